//! Windows: which rows to read for each parent, in which order, and which values of them.

use std::borrow::Cow;
use std::sync::Arc;

use super::order::Order;
use super::strategy::{self, Visit};
use super::{Arg, Filter, Hop, ParamId, ParentsId, Planner, Step, WindowId};
use crate::api::DEFAULT_FIRST;
use crate::error::Result;
use crate::model::layout::{Column, SqlType, Table, Wire};
use crate::model::{Type, TypeId};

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
    /// What is sent back, for each member. A summary has only one kind of row.
    pub cells: Vec<Vec<Cell>>,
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

/// A value that is computed from one row.
#[derive(Clone, Debug, PartialEq)]
pub enum Term {
    Column(Arc<Column>),
    Cast(Box<Term>, SqlType),
    /// The position of an enum's label among the schema's.
    Rank(Box<Term>, ParamId),
    /// The position of a type's name among those of an interface's members.
    Constant(usize),
    Holds(Box<Filter>),
    /// A value of the child of a single link, whichever member of its type that is.
    Linked(Vec<Linked>),
    /// The number of children of a list link.
    Count(Vec<Arc<Hop>>),
}

#[derive(Clone, Debug, PartialEq)]
pub struct Linked {
    pub hop: Arc<Hop>,
    pub term: Term,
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
    Rider(WindowId),
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Read {
    Term(usize),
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

/// Fields that agree in all of this read the same rows, and so share a window.
#[derive(PartialEq, Eq, Hash)]
pub struct Identity {
    pub parents: Option<ParentsId>,
    pub ty: TypeId,
    pub purpose: &'static str,
    pub arguments: Arg,
}

/// The rows that a field starts from: those of a type, under some parents or at the root.
#[derive(Clone, Copy)]
pub struct Scope<'p> {
    pub ty: &'p Type,
    pub parents: Option<ParentsId>,
    pub label: &'p str,
}

impl Term {
    pub fn ty(&self) -> Cow<'_, SqlType> {
        Cow::Owned(SqlType::of(match self {
            Self::Column(column) => return Cow::Borrowed(&column.ty),
            Self::Cast(_, ty) => return Cow::Borrowed(ty),
            Self::Linked(members) => match members.first() {
                Some(first) => return first.term.ty(),
                None => Wire::Text,
            },
            Self::Rank(..) | Self::Constant(_) => Wire::Int4,
            Self::Holds(_) => Wire::Bool,
            Self::Count(_) => Wire::Int8,
        }))
    }

    pub fn column(&self) -> Option<&Column> {
        match self {
            Self::Column(column) => Some(column),
            _ => None,
        }
    }

    pub(super) fn can_be_null(&self) -> bool {
        match self {
            Self::Column(column) => !column.not_null,
            Self::Cast(term, _) => term.can_be_null(),
            Self::Rank(..) | Self::Linked(_) => true,
            Self::Constant(_) | Self::Holds(_) | Self::Count(_) => false,
        }
    }
}

/// The position of `item` in `items`, to which it is added if it is new.
pub(super) fn intern<T: PartialEq>(items: &mut Vec<T>, item: T) -> usize {
    items.iter().position(|known| *known == item).unwrap_or_else(|| {
        items.push(item);
        items.len() - 1
    })
}

impl Window {
    /// Has `term` sent back for the rows of `member`, and says in which cell.
    pub(super) fn cell(&mut self, member: usize, term: Term, wire: Wire, array: bool) -> usize {
        let read = Read::Term(intern(&mut self.members[member].terms, term));
        intern(&mut self.cells[member], Cell::Value { read, wire, array })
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

impl<'p> Planner<'p> {
    /// The window that `build` makes, or the one that an earlier field with the same arguments made.
    pub(super) fn window(
        &mut self,
        scope: Scope<'p>,
        purpose: &'static str,
        arguments: &Arg,
        build: impl FnOnce(&mut Self) -> Result<Window>,
    ) -> Result<WindowId> {
        let identity =
            Identity { parents: scope.parents, ty: scope.ty.id, purpose, arguments: arguments.clone() };
        if let Some(&shared) = self.shared.get(&identity) {
            return Ok(shared);
        }
        let window = build(self)?;
        let id = self.schedule(window);
        self.shared.insert(identity, id);
        Ok(id)
    }

    /// Puts a window in its level, or in its parent's rows.
    pub(super) fn schedule(&mut self, mut window: Window) -> WindowId {
        let (id, plan) = (self.plan.windows.len(), &mut self.plan);
        let mut step = self.first_step;
        if let Some(parents) = window.parents {
            let above = &mut plan.windows[plan.parents[parents].window];
            step = above.next_step;
            window.most_rows =
                window.most_rows.zip(above.most_rows).map(|(each, parents)| each.saturating_mul(parents));
            if plan.parents[parents].riding {
                above.cells[0].push(Cell::Rider(id));
                plan.windows.push(Window { next_step: step, ..window });
                return id;
            }
        }
        // An interface that nothing implements has no rows to read.
        if !window.members.is_empty() {
            match plan.steps.get_mut(step) {
                Some(Step::Level(windows)) => windows.push(id),
                _ => plan.steps.push(Step::Level(vec![id])),
            }
        }
        plan.windows.push(Window { next_step: step + 1, ..window });
        id
    }

    /// All the rows in `scope` that match `filter`, in no order.
    pub(super) fn rows(&mut self, scope: Scope<'p>, filter: &Arg, visit: Visit) -> Result<Window> {
        let mut members = Vec::new();
        for entity in self.model.members(scope.ty) {
            self.spend(1024)?;
            let mut asked = self.filter(scope.ty, entity, filter, visit)?;
            strategy::settle(&mut asked);
            // Under a parent, it is the hop that keeps soft-deleted rows out.
            let filter =
                if scope.parents.is_none() { Filter::all(vec![self.alive(entity), asked]) } else { asked };
            let table = self.layout.table(entity).clone();
            members.push(Member {
                entity: entity.id,
                table,
                filter,
                ranges: Vec::new(),
                terms: Vec::new(),
                order: Vec::new(),
            });
        }
        Ok(Window {
            label: scope.label.to_owned(),
            ty: scope.ty.id,
            parents: scope.parents,
            cells: vec![Vec::new(); members.len()],
            members,
            summary: false,
            descending: Vec::new(),
            limit: Limit::None,
            offset: None,
            ceiling: None,
            next_step: 0,
            most_rows: None,
        })
    }

    /// The matching rows in `order`.
    pub(super) fn sorted_rows(&mut self, scope: Scope<'p>, filter: &Arg, order: Order) -> Result<Window> {
        let stops_early = scope.parents.is_some() || order.is_indexed;
        let mut window = self.rows(scope, filter, if stops_early { Visit::Few } else { Visit::All })?;
        window.sort(order);
        Ok(window)
    }

    pub(super) fn list(&mut self, scope: Scope<'p>, arguments: &Arg) -> Result<WindowId> {
        self.window(scope, "list", arguments, |this| {
            let order = this.order(scope.ty, arguments, false)?;
            let mut window = this.sorted_rows(scope, arguments.get("where"), order)?;
            this.page(&mut window, arguments);
            Ok(window)
        })
    }

    pub(super) fn default_first(&self) -> Arg {
        Arg::number(DEFAULT_FIRST.min(self.limits.max_first))
    }

    /// Applies `first` and `skip`.
    pub(super) fn page(&mut self, window: &mut Window, arguments: &Arg) {
        let first = arguments.given("first").cloned().unwrap_or_else(|| self.default_first());
        let skip = arguments.given("skip").filter(|skip| skip.at_most() != Some(0));
        window.limit = Limit::First(self.size("first", &first));
        window.offset = skip.map(|skip| self.size("skip", skip));
        let is_few = window.members.iter().all(|member| strategy::leaves_few(&member.filter));
        window.ceiling = first.at_most().filter(|_| skip.is_none() && !is_few);
        window.most_rows = first.at_most().map(u64::from);
    }

    /// The child of a single link, or the row that a lookup's arguments name.
    pub(super) fn single(&mut self, scope: Scope<'p>, arguments: &Arg) -> Result<WindowId> {
        self.window(scope, "single", arguments, |this| {
            let mut window = this.rows(scope, &Arg::Absent, Visit::Few)?;
            let mut unique = window.members.len() == 1;
            if let Some(parents) = scope.parents {
                unique &= this.plan.parents[parents]
                    .groups
                    .iter()
                    .flat_map(|group| &group.hops)
                    .all(|hop| hop.unique);
            } else {
                for (member, entity) in window.members.iter_mut().zip(this.model.members(scope.ty)) {
                    member.filter =
                        Filter::all(vec![this.key_filter(entity, arguments)?, member.filter.clone()]);
                    unique &= member.table.is_unique(
                        &entity.key_fields().map(|(_, stored)| &*stored.column).collect::<Vec<_>>(),
                    );
                }
            }
            Ok(Window {
                limit: if unique { Limit::None } else { Limit::Fixed(2) },
                most_rows: Some(1),
                ..window
            })
        })
    }
}
