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
    /// What an existing row must meet as well, to be changed.
    pub may_change: Filter,
    /// An upsert brings a soft-deleted row back.
    pub soft: Option<Soft>,
}

/// Rows of a join table.
#[derive(Debug)]
pub struct Pairs {
    pub parent: Vec<Input>,
    pub child: Vec<Input>,
    pub replacing: Option<Replacing>,
    /// The other columns that a rule gives each new pair.
    pub preset: Vec<(Arc<Column>, ParamId)>,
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
    /// The pairs that may be deleted.
    pub removable: Arc<Relation>,
}

/// A `softDelete` column.
#[derive(Debug)]
pub struct Soft {
    pub column: Arc<Column>,
}

/// A column's value in each row.
#[derive(Clone, Debug)]
pub struct Input {
    pub column: Arc<Column>,
    pub values: Option<ParamId>,
    /// Which rows give a value, where only some do.
    pub given: Option<ParamId>,
    /// For a list of keys: the key of the parent, to add to it.
    pub appended: Option<ParamId>,
    /// A row that gives no value has a rule's in `values`. Only a new row takes that.
    pub is_preset: bool,
}

/// What a write needs of some rows, by the caller's rules.
#[derive(Debug)]
pub struct Check {
    /// The keys of the rows. With none, it is about all of `judged`.
    pub keys: Vec<Input>,
    /// Arrays of flags beside the keys, each with the value that it must have for a key to count.
    pub only: Vec<(ParamId, bool)>,
    /// One for each table that the rows can be in.
    pub judged: Vec<Judged>,
    /// Whether a key with no row passes.
    pub may_be_absent: bool,
    /// For the client, if it fails.
    pub refusal: String,
}

#[derive(Debug)]
pub struct Judged {
    pub relation: Arc<Relation>,
    /// The columns that hold the keys.
    pub columns: Vec<String>,
    /// If there are any, a row is meant only where these columns differ from the values after its key.
    pub changing: Vec<String>,
    /// Which of its rows are meant.
    pub filter: Filter,
    pub must_meet: Filter,
}

impl Input {
    pub fn new(column: &Arc<Column>, values: ParamId) -> Self {
        Self { column: column.clone(), values: Some(values), given: None, appended: None, is_preset: false }
    }
}
