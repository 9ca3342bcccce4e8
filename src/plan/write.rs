//! What a write does to its table.

use std::sync::Arc;

use super::ids::{ParamId, WindowId};
use super::relation::{Filter, Hop, Relation};
use crate::model::layout::Column;

#[derive(Debug)]
pub struct Write {
    /// The rows that it may change.
    pub relation: Arc<Relation>,
    pub change: Change,
    /// The window that the written rows fill, if anything reads them.
    pub returning: Option<WindowId>,
}

#[derive(Debug)]
pub enum Change {
    Insert(Insert),
    Pairs(Pairs),
    Update {
        set: Vec<(Arc<Column>, ParamId)>,
        filter: Filter,
    },
    /// Deletes the rows that `window` has read, or sets their `soft` column. Those that another
    /// transaction has changed meanwhile are dropped from the window.
    Delete {
        window: WindowId,
        key: Vec<Input>,
        filter: Filter,
        soft: Option<Soft>,
    },
}

/// Any number of rows, as one array for each column.
#[derive(Debug)]
pub struct Insert {
    pub rows: usize,
    /// The size of `rows`, for an insert in which every column takes its default.
    pub count: ParamId,
    pub inputs: Vec<Input>,
    /// For an upsert, the key by which an existing row is found.
    pub key: Option<Vec<String>>,
    /// An upsert brings a soft-deleted row back.
    pub soft: Option<Soft>,
}

/// Rows of a join table.
#[derive(Debug)]
pub struct Pairs {
    pub parent: Vec<Input>,
    pub child: Vec<Input>,
    pub replacing: Option<Replacing>,
    pub soft: Option<Soft>,
    /// The soft-deleted pairs come back from among these, where a unique index allows no new one beside them.
    pub revived: Option<Arc<Relation>>,
}

/// The parents that lose every other pair that their link shows. A pair whose child is hidden, by
/// a filter or by a policy, stays.
#[derive(Debug)]
pub struct Replacing {
    pub parents: Vec<Input>,
    pub hops: Vec<Arc<Hop>>,
}

/// A `softDelete` column.
#[derive(Debug)]
pub struct Soft {
    pub column: Arc<Column>,
}

/// A column's value in each row.
#[derive(Debug)]
pub struct Input {
    pub column: Arc<Column>,
    pub values: Option<ParamId>,
    /// Which rows give a value, where only some do.
    pub given: Option<ParamId>,
    /// For a list of keys: the key of the parent, to add to it.
    pub appended: Option<ParamId>,
}

impl Input {
    pub fn new(column: &Arc<Column>, values: ParamId) -> Self {
        Self { column: column.clone(), values: Some(values), given: None, appended: None }
    }
}
