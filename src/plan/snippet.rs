//! The schema's own SQL, as a plan uses it.

use std::sync::Arc;

use super::ids::{ParamId, WindowId};
use super::relation::Term;
use crate::model::layout::{Column, Table};
use crate::model::sql_text::{SqlPart, SqlText};

/// An `@sql`, with its arguments.
#[derive(Debug)]
pub struct Snippet {
    pub text: Arc<SqlText>,
    /// What `this` is a row of.
    pub row: Arc<Table>,
    /// One for each use of an argument, or of the claims.
    pub params: Vec<ParamId>,
    /// An index has its value for every row.
    pub is_indexed: bool,
}

/// Rows that stand in for those of a table, and have its columns.
#[derive(Debug, PartialEq)]
pub enum RowSource {
    Query {
        snippet: Arc<Snippet>,
        /// Where some column comes as another type than the table's: each that is needed, with its value.
        converted: Vec<(String, Term)>,
    },
    /// What a [`Call`] has returned, as an array for each column.
    Returned(Vec<(Arc<Column>, ParamId)>),
    /// One row with no column, for a value at the root.
    OneRow,
}

/// The SQL of a mutation. It runs once, and its rows fill a window.
#[derive(Debug)]
pub struct Call {
    pub snippet: Arc<Snippet>,
    pub window: WindowId,
    /// It gives one column, which the window knows under this name.
    pub column: Option<&'static str>,
}

impl Snippet {
    /// Those that it reads of `this`.
    pub fn columns(&self) -> impl Iterator<Item = &Arc<Column>> {
        let is_whole = self.text.parts.contains(&SqlPart::Row);
        self.row
            .columns
            .values()
            .filter(move |column| is_whole || self.text.columns().any(|it| *it == column.name))
    }
}

impl PartialEq for Snippet {
    fn eq(&self, other: &Self) -> bool {
        self.text.id == other.text.id && self.params == other.params
    }
}
