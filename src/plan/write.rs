//! What a write does to its table.

use std::sync::Arc;

use super::ids::{ParamId, WindowId};
use super::relation::{Filter, Hop, Relation, Term};
use crate::model::layout::Column;

#[derive(Debug)]
pub struct Write {
    /// The rows that it may change.
    pub relation: Arc<Relation>,
    pub change: Change,
    /// The window that the written rows fill, if anything reads them.
    pub returning: Option<WindowId>,
    pub count: Count,
}

/// How many rows a write must return.
#[derive(Clone, Copy, Debug)]
pub enum Count {
    Any,
    /// One for each row of its input.
    OfInput(usize),
    /// The request's `expect`.
    Expected(usize),
}

/// A write is one statement, unless its table has PostgreSQL's rules, which cannot stand in a `with`.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Part {
    Whole,
    /// The pruned rows, or the unlinked pairs.
    Remove,
    /// Those rows of a batch that exist, or the pairs that come back.
    Change(usize),
    /// The new rows of a batch, or the new pairs.
    Add(usize),
    /// Finds the pairs that cannot be.
    Verify,
}

#[derive(Debug)]
pub enum Change {
    Insert(Box<Insert>),
    Pairs(Pairs),
    /// Deletes the children that have none of the `kept` keys.
    Prune {
        pruning: Pruning,
        kept: Vec<Vec<Input>>,
    },
    /// With nothing to set, it only returns its rows.
    Update {
        set: Vec<(Arc<Column>, NewValue)>,
        filter: Filter,
    },
    Delete {
        filter: Filter,
    },
    /// Deletes the rows that the write's window has read, or sets their `soft` column. Those that
    /// no longer match are dropped from the window.
    DeleteRead {
        key: Vec<Input>,
        filter: Filter,
        soft: Option<Soft>,
    },
}

#[derive(Debug)]
pub enum NewValue {
    Given(ParamId),
    Default,
    /// The number that it has, and this one.
    Plus(ParamId),
    /// The list that it has, with some members more and some fewer.
    Members {
        added: Option<ParamId>,
        removed: Option<ParamId>,
    },
}

/// Any number of rows, as one array for each column.
#[derive(Debug)]
pub struct Insert {
    /// The number of rows, for an insert in which every column takes its default.
    pub count: ParamId,
    pub inputs: Vec<Input>,
    /// There is at least one.
    pub batches: Vec<Batch>,
    /// For an upsert, the key by which an existing row is found.
    pub key: Option<Vec<String>>,
    /// What an existing row must meet as well, to be changed.
    pub may_change: Filter,
    /// An upsert brings a soft-deleted row back.
    pub soft: Option<Soft>,
    /// The columns that an existing row sets to their default again, unless it gives them.
    pub renewed: Vec<Arc<Column>>,
    pub pruning: Option<Pruning>,
    /// Where rows store a list of their parents: those that an existing row leaves, unless it is nested in them.
    pub leaving: Option<Pruning>,
}

/// The rows that give the same of those columns which SQL can leave out only by not naming them.
#[derive(Debug)]
pub struct Batch {
    /// Positions among the inputs, each with whether these rows give it.
    pub gives: Vec<(usize, bool)>,
    /// Positions among the rows.
    pub rows: Arc<[usize]>,
}

/// The children of some parents are deleted, unless the insert gives their keys.
#[derive(Clone, Debug)]
pub struct Pruning {
    pub hop: Arc<Hop>,
    /// What the hop reads of a parent, and beside each the values of all the parents.
    pub keys: Vec<Term>,
    pub values: Vec<ParamId>,
    /// The children that may be deleted.
    pub removable: Arc<Relation>,
    pub soft: Option<Soft>,
}

/// Rows of a join table.
#[derive(Debug)]
pub struct Pairs {
    pub parent: Vec<Input>,
    pub child: Vec<Input>,
    /// Every parent goes with every child. Otherwise each goes with the one beside it.
    pub is_product: bool,
    /// It is false for an update that only unlinks.
    pub adds: bool,
    pub removing: Option<Removing>,
    /// The other columns that a rule gives each new pair.
    pub preset: Vec<(Arc<Column>, ParamId)>,
    pub soft: Option<Soft>,
    /// The soft-deleted pairs come back from among these, where a unique index allows no new one beside them.
    pub revived: Option<Arc<Relation>>,
}

/// The parents that lose every other pair that their link shows. A pair whose child is hidden, by
/// a filter or by a policy, stays.
#[derive(Debug)]
pub struct Removing {
    pub parents: Vec<Input>,
    /// If present, they lose only the pairs with these children.
    pub children: Option<Vec<Input>>,
    pub hops: Vec<Arc<Hop>>,
    /// The pairs that may be deleted.
    pub removable: Arc<Relation>,
}

/// A `softDelete` column.
#[derive(Clone, Debug)]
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

impl Write {
    /// Its statements, in order.
    pub fn parts(&self) -> Vec<Part> {
        let mut parts = Vec::new();
        match &self.change {
            Change::Insert(insert) if self.relation.table.writes.have_rules() => {
                parts.extend(insert.pruning.as_ref().map(|_| Part::Remove));
                for batch in 0..insert.batches.len() {
                    parts.extend(insert.key_of(batch).map(|_| Part::Change(batch)));
                    parts.push(Part::Add(batch));
                }
            }
            Change::Pairs(pairs) if self.relation.table.writes.have_rules() => {
                parts.push(Part::Verify);
                parts.extend(pairs.removing.as_ref().map(|_| Part::Remove));
                parts.extend(pairs.revived.as_ref().map(|_| Part::Change(0)));
                parts.extend(pairs.adds.then_some(Part::Add(0)));
            }
            _ => parts.push(Part::Whole),
        }
        parts
    }
}

impl Insert {
    /// The key by which the rows of a batch can find existing ones. Rows that leave a part of it out are new.
    pub fn key_of(&self, batch: usize) -> Option<&[String]> {
        let key = self.key.as_deref()?;
        let is_left_out = |(position, input): (usize, &Input)| {
            key.contains(&input.column.name)
                && !input.is_preset
                && self.batches[batch].gives(position) == Some(false)
        };
        (!self.inputs.iter().enumerate().any(is_left_out)).then_some(key)
    }
}

impl Batch {
    /// Whether all its rows give the input at `position`, or none does. `None` if that may differ.
    pub fn gives(&self, position: usize) -> Option<bool> {
        self.gives.iter().find(|(input, _)| *input == position).map(|(_, is_given)| *is_given)
    }
}

impl Input {
    pub fn new(column: &Arc<Column>, values: ParamId) -> Self {
        Self { column: column.clone(), values: Some(values), given: None, appended: None, is_preset: false }
    }
}
