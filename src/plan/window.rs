//! Windows: which rows to read for each parent, in which order, and which values of them.

use std::sync::Arc;

use super::Aggregate;
use super::ids::{ParamId, ParentsId, WindowId};
use super::measure::{Measure, MeasureTest};
use super::relation::{Filter, Hop, Relation, Term};
use crate::model::TypeId;
use crate::model::layout::Wire;

/// The children that each parent sees through one selected link, or the rows of a root field.
#[derive(Debug)]
pub struct Window {
    /// The field that first asked for it.
    pub label: String,
    pub ty: TypeId,
    /// `None` at the root.
    pub parents: Option<ParentsId>,
    /// One for an entity, or one for each implementer.
    pub members: Vec<Member>,
    /// What is sent back for a row. The members of an interface share the cells that are of one type.
    pub cells: Vec<Cell>,
    /// Whether it gives aggregates over the members' rows, grouped by their `order`, in place of those rows.
    pub summary: bool,
    /// What a summary's groups must pass.
    pub having: Vec<MeasureTest>,
    /// What they are sorted by before their keys, and whether that descends.
    pub first_order: Option<(Measure, bool)>,
    /// The direction of each sort key.
    pub descending: Vec<bool>,
    pub limit: Limit,
    pub offset: Option<ParamId>,
    /// The class of `limit`, where nothing is skipped and many rows may match. See [`sql`](crate::sql) for its use.
    pub ceiling: Option<u32>,
    /// Its rows are locked as they are read, for a write that follows.
    pub locks: bool,
    /// The step that reads the windows below this one.
    pub next_step: usize,
    /// The most rows that it can have, where that is known and links may be inlined in them.
    pub most_rows: Option<u64>,
}

#[derive(Debug)]
pub struct Member {
    pub entity: TypeId,
    pub relation: Arc<Relation>,
    /// What the request asks of a row.
    pub filter: Filter,
    /// Where a cursor leaves several ranges of an index to read: a row is in one of them. Else empty.
    pub ranges: Vec<Filter>,
    /// All that is computed for a row, whether it is sent back or only sorted by.
    pub terms: Vec<Term>,
    /// The sort keys, as positions in `terms`.
    pub order: Vec<usize>,
}

#[derive(Clone, Copy, Debug)]
pub enum Limit {
    /// Every row: there is one at most, or they are summed up.
    None,
    /// One row says that there are any, and two that a single link has too many.
    Fixed(u8),
    First(ParamId),
    /// A connection's page, with one row more to tell whether it is the last.
    /// Without `first` it is read backwards.
    Page {
        first: Option<ParamId>,
        last: Option<ParamId>,
    },
}

/// One value of a row as it is sent back.
#[derive(Clone, Debug, PartialEq)]
pub enum Cell {
    Value {
        read: Read,
        wire: Wire,
        array: bool,
    },
    /// The one row of a window below, as a record.
    Inlined {
        window: WindowId,
        parents: ParentsId,
    },
}

#[derive(Clone, Debug, PartialEq)]
pub enum Read {
    /// For each member, a position in its terms. The cell is null for one that has no use for it.
    Terms(Vec<Option<usize>>),
    Count,
    Aggregate(Aggregate, usize),
}

/// The rows of a window that one link is followed from. All windows on that link share them, and
/// so share their slots: a slot is the position of a parent's key among the distinct keys.
#[derive(Debug)]
pub struct Parents {
    pub window: WindowId,
    pub field: String,
    pub members: Vec<usize>,
    /// Parents of different types may reach their children in different ways.
    pub groups: Vec<Group>,
    pub reading: Reading,
}

/// The parents that reach their children in one way.
#[derive(Debug)]
pub struct Group {
    /// One for each member of the children's type.
    pub hops: Vec<Arc<Hop>>,
    /// What the hops read of a parent.
    pub keys: Vec<Term>,
    pub members: Vec<MemberKeys>,
}

/// Where one member of the parents' window has its keys.
#[derive(Debug)]
pub struct MemberKeys {
    pub member: usize,
    /// Positions among the cells. An inlined link reads its keys in place, so there they are positions among the terms.
    pub places: Vec<usize>,
}

/// How a link's rows are read, and so how each finds its parent.
#[derive(Clone, Debug, PartialEq)]
pub enum Reading {
    /// In the next level, once for each distinct key of the parents. A row brings that key's slot.
    BySlot,
    /// In the next level, by one pass over the index of this integer column. A row brings its value.
    ByKey(String),
    /// In the parent's own rows, so that each parent is a slot of its own. That saves a level. But it costs more
    /// for each row, and a child is read again for every parent that it has, so it pays only under a few parents.
    Inlined,
}

/// The position of `item` in `items`, to which it is added if it is new.
pub fn intern<T: PartialEq>(items: &mut Vec<T>, item: T) -> usize {
    items.iter().position(|known| *known == item).unwrap_or_else(|| {
        items.push(item);
        items.len() - 1
    })
}

impl Member {
    /// Whether some index might give its rows in order.
    pub fn may_come_sorted(&self) -> bool {
        let first = self.order.first().and_then(|&term| self.terms[term].column());
        first.is_some_and(|column| {
            self.relation.table.indexes.iter().any(|index| index.columns.contains(&column.name))
        })
    }
}

impl Window {
    /// Whether its rows are of several entities. Each then names its member, before its cells.
    pub fn is_mixed(&self) -> bool {
        !self.summary && self.members.len() > 1
    }

    /// Whether some value that it computes can be of any size.
    pub fn is_unbounded(&self) -> bool {
        self.members.iter().flat_map(|member| &member.terms).any(|term| term.ty().unbounded)
    }

    pub fn inlined_links(&self) -> usize {
        self.cells.iter().filter(|cell| matches!(cell, Cell::Inlined { .. })).count()
    }

    /// Has `term` sent back for the rows of `member`, and says in which cell.
    pub fn cell(&mut self, member: usize, term: Term, wire: Wire, array: bool) -> usize {
        let term = Some(intern(&mut self.members[member].terms, term));
        // A member takes the cells of a type in order, so the term is in none after the first free one.
        for (index, cell) in self.cells.iter_mut().enumerate() {
            if let Cell::Value { read: Read::Terms(terms), wire: its_wire, array: is_array } = cell
                && (*its_wire, *is_array) == (wire, array)
                && (terms[member] == term || terms[member].is_none())
            {
                terms[member] = term;
                return index;
            }
        }
        let mut terms = vec![None; self.members.len()];
        terms[member] = term;
        self.cells.push(Cell::Value { read: Read::Terms(terms), wire, array });
        self.cells.len() - 1
    }

    /// Likewise, in a form that can go back to PostgreSQL as a parameter.
    pub fn carry(&mut self, member: usize, term: Term) -> usize {
        let wire = term.ty().carrier();
        self.cell(member, term, wire, false)
    }

    /// `terms` has the sort keys of each member.
    pub fn sort(&mut self, terms: Vec<Vec<Term>>, descending: Vec<bool>) {
        self.descending = descending;
        for (member, terms) in self.members.iter_mut().zip(terms) {
            member.order = terms.into_iter().map(|term| intern(&mut member.terms, term)).collect();
        }
    }
}
