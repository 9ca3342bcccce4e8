//! Windows: which rows to read for each parent, in which order, and which values of them.

use std::sync::Arc;

use super::order::Order;
use super::{Filter, ParamId, ParentsId, Term, WindowId};
use crate::model::TypeId;
use crate::model::layout::{Table, Wire};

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
    /// Whether it gives figures over the members' rows, grouped by their `order`, in place of those rows.
    pub summary: bool,
    /// The direction of each sort key.
    pub descending: Vec<bool>,
    pub limit: Limit,
    pub offset: Option<ParamId>,
    /// The class of `limit`, where nothing is skipped and many rows may match. See [`sql`](crate::sql) for its use.
    pub ceiling: Option<u32>,
    /// The step that reads the windows below this one.
    pub(super) next_step: usize,
    /// The most rows that it can have, where that is known and links may ride with them.
    pub(super) most_rows: Option<u64>,
}

#[derive(Debug)]
pub struct Member {
    pub entity: TypeId,
    pub table: Arc<Table>,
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
    /// The rows of a window below: a record, or for a list an array of records.
    Rider {
        window: WindowId,
        parents: ParentsId,
    },
}

#[derive(Clone, Debug, PartialEq)]
pub enum Read {
    /// For each member, a position in its terms. The cell is null for one that has no use for it.
    Terms(Vec<Option<usize>>),
    Count,
    Figure(Figure, usize),
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Figure {
    Sum,
    Avg,
    Min,
    Max,
}

/// The position of `item` in `items`, to which it is added if it is new.
pub(super) fn intern<T: PartialEq>(items: &mut Vec<T>, item: T) -> usize {
    items.iter().position(|known| *known == item).unwrap_or_else(|| {
        items.push(item);
        items.len() - 1
    })
}

impl Member {
    /// Whether some index might give its rows in order.
    pub fn may_come_sorted(&self) -> bool {
        let first = self.order.first().and_then(|&term| self.terms[term].column());
        first
            .is_some_and(|column| self.table.indexes.iter().any(|index| index.columns.contains(&column.name)))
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

    pub fn riders(&self) -> usize {
        self.cells.iter().filter(|cell| matches!(cell, Cell::Rider { .. })).count()
    }

    /// Has `term` sent back for the rows of `member`, and says in which cell.
    pub(super) fn cell(&mut self, member: usize, term: Term, wire: Wire, array: bool) -> usize {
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
    pub(super) fn carry(&mut self, member: usize, term: Term) -> usize {
        let wire = term.ty().carrier();
        self.cell(member, term, wire, false)
    }

    pub(super) fn sort(&mut self, order: Order) {
        self.descending = order.descending;
        for (member, terms) in self.members.iter_mut().zip(order.terms) {
            member.order = terms.into_iter().map(|term| intern(&mut member.terms, term)).collect();
        }
    }
}
