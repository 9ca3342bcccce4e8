//! Makes the window of a list or a single row, and gives every window its place among the levels.

use super::Planner;
use super::chain::Block;
use super::declared::SourceId;
use super::order::Order;
use super::source::Action;
use super::strategy::{self, Visit};
use crate::api::DEFAULT_FIRST;
use crate::document::Arg;
use crate::error::Result;
use crate::model::{Type, TypeId};
use crate::plan::{Cell, Filter, Limit, Member, ParentsId, Reading, Step, Window, WindowId};

/// Fields that agree in all of this read the same rows, and so share a window.
#[derive(PartialEq, Eq, Hash)]
pub struct Identity {
    pub parents: Option<ParentsId>,
    pub ty: TypeId,
    pub source: Option<SourceId>,
    pub block: Block,
    pub purpose: &'static str,
    pub arguments: Arg,
}

/// The rows that a field starts from: those of a type, under some parents or at the root.
#[derive(Clone, Copy)]
pub struct Scope<'p> {
    pub ty: &'p Type,
    pub parents: Option<ParentsId>,
    pub label: &'p str,
    pub action: Action,
    /// What gives the rows, if their table does not.
    pub source: Option<SourceId>,
}

impl<'p> Scope<'p> {
    pub fn root(ty: &'p Type, label: &'p str, action: Action) -> Self {
        Self { ty, parents: None, label, action, source: None }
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
        let identity = Identity {
            parents: scope.parents,
            ty: scope.ty.id,
            source: scope.source,
            block: self.block,
            purpose,
            arguments: arguments.clone(),
        };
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
        let id = self.plan.windows.next_key();
        let plan = &mut self.plan;
        let mut step = self.first_step;
        if let Some(parents) = window.parents {
            let above = &mut plan.windows[plan.parents[parents].window];
            step = above.next_step;
            window.most_rows =
                window.most_rows.zip(above.most_rows).map(|(each, parents)| each.saturating_mul(parents));
            if plan.parents[parents].reading == Reading::Inlined {
                above.cells.push(Cell::Inlined { window: id, parents });
                plan.windows.push(window);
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
            self.weight.add(1024)?;
            let mut asked = self.filter(scope.ty, entity, filter, visit)?;
            strategy::prefer_exists(&mut asked);
            let asked = self.guarded(entity, asked)?;
            members.push(Member {
                entity: entity.id,
                relation: self.rows_from(entity, scope.action, scope.source)?,
                filter: asked,
                ranges: Vec::new(),
                terms: Vec::new(),
                order: Vec::new(),
            });
        }
        Ok(Window {
            label: scope.label.to_owned(),
            ty: scope.ty.id,
            parents: scope.parents,
            members,
            cells: Vec::new(),
            summary: false,
            having: Vec::new(),
            first_order: None,
            descending: Vec::new(),
            limit: Limit::None,
            offset: None,
            ceiling: None,
            locks: false,
            next_step: 0,
            most_rows: None,
        })
    }

    /// The matching rows in `order`.
    pub(super) fn sorted_rows(&mut self, scope: Scope<'p>, filter: &Arg, order: Order) -> Result<Window> {
        let stops_early = scope.parents.is_some() || order.is_indexed;
        let mut window = self.rows(scope, filter, if stops_early { Visit::Few } else { Visit::All })?;
        self.prefer_scan(&mut window);
        window.sort(order.terms, order.descending);
        Ok(window)
    }

    pub(super) fn list(&mut self, scope: Scope<'p>, arguments: &Arg) -> Result<WindowId> {
        self.window(scope, "list", arguments, |this| {
            let order = match scope.source {
                Some(_) if this.model.intervals(scope.ty).is_none() => {
                    this.order_of_given_rows(scope.ty, arguments)?
                }
                _ => this.order(scope.ty, &this.order_arguments(scope.ty, arguments), false)?,
            };
            let mut window = this.sorted_rows(scope, arguments.get("where"), order)?;
            this.page(&mut window, arguments);
            Ok(window)
        })
    }

    /// A list's `first`, given or not.
    pub(super) fn first(&self, arguments: &Arg) -> Arg {
        arguments
            .given("first")
            .cloned()
            .unwrap_or_else(|| Arg::number(DEFAULT_FIRST.min(self.limits.max_first)))
    }

    /// Applies `first` and `skip`.
    pub(super) fn page(&mut self, window: &mut Window, arguments: &Arg) {
        let first = self.first(arguments);
        let skip = arguments.given("skip").filter(|skip| skip.at_most() != Some(0));
        window.limit = Limit::First(self.size("first", &first));
        window.offset = skip.map(|skip| self.size("skip", skip));
        let is_few = window.members.iter().all(|member| {
            strategy::leaves_few(&member.filter) || strategy::leaves_few(&member.relation.filter)
        });
        window.ceiling = first.at_most().filter(|_| skip.is_none() && !is_few);
        window.most_rows = first.at_most().map(u64::from);
    }

    /// The child of a single link, or the row that a lookup's arguments name: by its key, or by one of its unique keys.
    pub(super) fn single(
        &mut self,
        scope: Scope<'p>,
        unique_key: Option<usize>,
        arguments: &Arg,
    ) -> Result<WindowId> {
        self.window(scope, "single", arguments, |this| {
            let mut window = this.rows(scope, &Arg::Absent, Visit::Few)?;
            let mut unique = window.members.len() == 1 && scope.source.is_none();
            if let Some(parents) = scope.parents {
                unique &= this.plan.parents[parents]
                    .groups
                    .iter()
                    .flat_map(|group| &group.hops)
                    .all(|hop| hop.unique);
            } else if scope.source.is_none() {
                for (member, entity) in window.members.iter_mut().zip(this.model.members(scope.ty)) {
                    let key = unique_key.map_or(&entity.key, |position| &entity.unique_keys[position].fields);
                    member.filter =
                        Filter::all(vec![this.key_filter(entity, key, arguments)?, member.filter.clone()]);
                    unique &= member.relation.table.is_unique(&entity.columns_of(key));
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
