//! Mutations. A write is a step of the plan whose `returning` fills a window, so the selection on
//! its result is read by the same levels as a query's, in the same transaction.

mod call;
mod checks;
mod create;
mod delete;
mod guard;
mod nested;
mod pairs;
mod presets;
mod prune;
mod update;
mod values;

use std::sync::Arc;

use super::link::ITSELF;
use super::rows::Scope;
use super::source::Action;
use super::strategy::Visit;
use super::{Planner, unknown};
use crate::access::Extent;
use crate::api::Mutation;
use crate::document::{Arg, Selected};
use crate::error::{Error, Result};
use crate::model::layout::Column;
use crate::model::{Permission, Type, TypeKind};
use crate::plan::{
    Count, Input, Limit, ParamId, Pick, Reading, Shape, Soft, Source, Step, Term, Window, WindowId, Write,
};
use crate::value::Value;
pub(super) use prune::Deferred;

const EVERY_ROW: Pick = Pick::All { item_non_null: true };

/// A mutation's arguments. Its plan serves one request, and so can hold their values.
struct Arguments<'a> {
    /// `where`, with holes as in a query.
    filter: &'a Arg,
    values: Vec<(&'a str, std::borrow::Cow<'a, Value>)>,
}

impl Arguments<'_> {
    /// Null if it is not given.
    fn get(&self, name: &str) -> &Value {
        self.values.iter().find(|(own, _)| *own == name).map_or(&Value::Null, |(_, value)| value)
    }

    fn is_true(&self, name: &str) -> bool {
        *self.get(name) == Value::Boolean(true)
    }

    fn count(&self) -> Result<Count> {
        let Some(expected) = self.get("expect").as_i64() else { return Ok(Count::Any) };
        expected.try_into().map(Count::Expected).map_err(|_| Error::input("`expect` cannot be negative"))
    }
}

impl<'p> Planner<'p> {
    pub(super) fn mutation(&mut self, selected: &Selected<'p>) -> Result<Shape> {
        let name = selected.name();
        if let Some(root) = self.model.root(TypeKind::Mutation)
            && let Some(field) = root.fields.get(name)
        {
            return self.call(root, field, selected);
        }
        let &(ty, mutation) = self.api.meanings.mutations.get(name).ok_or_else(|| unknown(name))?;
        let scope = |action| Scope::root(&self.model[ty], name, action);
        let written = selected.arguments()?;
        let mut arguments = Arguments { filter: written.get("where"), values: Vec::new() };
        for (name, arg) in written.entries().iter().filter(|(name, _)| name != "where") {
            arguments.values.push((name, arg.value(selected.holes(), self.limits)?));
        }
        let (scope, window) = match mutation {
            Mutation::Delete => return self.delete(scope(Action::Delete), &arguments, selected),
            Mutation::Update => {
                let scope = scope(Action::Update);
                (scope, self.update(scope, &arguments)?)
            }
            Mutation::Create | Mutation::Upsert => {
                let scope = scope(Action::Create);
                (scope, self.create(scope, mutation, &arguments)?)
            }
        };
        self.check_written();
        self.plan.windows[window].next_step = self.plan.steps.len();
        let selects_sql = |it: &Selected| scope.ty.fields.get(it.name()).is_some_and(|it| it.sql().is_some());
        let needs_own_read = !self.shows_all_of(scope.ty) || selected.fields()?.iter().any(selects_sql);
        let shape = match needs_own_read {
            true => self.read_again(scope, window, selected)?,
            false => Shape::rows(window, EVERY_ROW, self.entity(window, selected)?),
        };
        if mutation == Mutation::Update {
            self.sort_by_key(scope.ty, window)?;
        }
        Ok(shape)
    }

    /// Whether the caller may read all that the API offers of every row.
    fn shows_all_of(&self, entity: &'p Type) -> bool {
        self.grants.is_none_or(|grants| {
            grants.on_type(entity, Permission::Read) == Extent::Always
                && entity
                    .fields
                    .values()
                    .all(|field| grants.on_field(field, Permission::Read) != Extent::Sometimes)
        })
    }

    /// The written rows, for a rule or an `@sql` to look at. A write's own statement sees neither the write
    /// nor those of its children.
    fn read_again(&mut self, scope: Scope<'p>, written: WindowId, selected: &Selected<'p>) -> Result<Shape> {
        let parents = self.parents(written, ITSELF, None, &[0], Reading::BySlot)?;
        let rows = self.rows(
            Scope { parents: Some(parents), action: Action::Read, ..scope },
            &Arg::Absent,
            Visit::Few,
        )?;
        let window = self.schedule(Window { limit: Limit::Fixed(1), ..rows });
        let shape = Shape::rows(window, Pick::First, self.entity(window, selected)?);
        let link = self.add_link(parents, shape);
        Ok(Shape::rows(written, Pick::Found(link), Shape::Link(link)))
    }

    /// The rows that an update or a delete is about.
    fn matching(&mut self, scope: Scope<'p>, arguments: &Arguments) -> Result<Window> {
        let window = self.rows(scope, arguments.filter, Visit::All)?;
        if guard::is_unconditional(arguments.filter, &window.members[0].filter) && !arguments.is_true("all") {
            return Err(Error::input(
                "`where` is left with no condition: pass `all: true` to mean every row",
            ));
        }
        Ok(window)
    }

    /// Puts the rows of an update or a delete in the order of their keys, unless only that would read a write-only column.
    fn sort_by_key(&mut self, entity: &'p Type, window: WindowId) -> Result<()> {
        let order = self.order(entity, &Arg::Absent, false)?;
        let window = &mut self.plan.windows[window];
        let is_read = |name: &String| {
            window.members[0]
                .terms
                .iter()
                .any(|term| term.column().is_some_and(|column| column.name == *name))
        };
        let columns = &self.layout.table(entity).columns;
        if entity.key_columns().iter().all(|name| !columns[name].is_write_only || is_read(name)) {
            window.sort(order.terms, order.descending);
        }
        Ok(())
    }

    /// The keys of all the rows of `window`.
    fn keys_of(&mut self, entity: &Type, window: WindowId) -> Vec<Input> {
        let table = self.layout.table(entity);
        entity
            .key_columns()
            .iter()
            .map(|name| self.gather(window, name, &table.columns[name], None))
            .collect()
    }

    fn soft(&self, entity: &Type) -> Option<Soft> {
        let column = self.layout.table(entity).columns[entity.soft_delete.as_ref()?].clone();
        Some(Soft { column })
    }

    /// The entity's `softDelete` column, unless it is one that a delete has no value for.
    fn deletable(&self, entity: &Type) -> Result<Option<Soft>> {
        match self.soft(entity) {
            Some(soft) if !soft.column.can_mark_deleted() => Err(Error::input(format!(
                "`{}` cannot be deleted: there is no value to give its softDelete column",
                entity.name
            ))),
            soft => Ok(soft),
        }
    }

    /// The columns that an update sets to their default again.
    fn renewed(&self, entity: &Type) -> Vec<Arc<Column>> {
        let columns = &self.layout.table(entity).columns;
        let fields =
            entity.stored_fields().filter(|(field, _)| field.default.as_ref().is_some_and(|it| it.on_update));
        let mut renewed = Vec::new();
        for column in fields.map(|(_, stored)| &columns[&stored.column]).filter(|column| !column.generated) {
            crate::plan::intern(&mut renewed, column.clone());
        }
        renewed
    }

    /// Adds a window that a write fills. No link is inlined in it: the write's own statement cannot see the write.
    fn written(&mut self, window: Window) -> WindowId {
        self.plan.windows.push_and_get_key(window)
    }

    fn write(&mut self, write: Write) {
        let write = Arc::new(write);
        self.plan.steps.extend(write.parts().into_iter().map(|part| Step::Write(write.clone(), part)));
    }

    /// The column `from` of some rows of `window`, or of all, as the values of the column `into`.
    fn gather(
        &mut self,
        window: WindowId,
        from: &str,
        into: &Arc<Column>,
        rows: Option<Vec<usize>>,
    ) -> Input {
        let term = self.link_column(&self.model[self.plan.windows[window].ty], from);
        Input::new(into, self.gather_term(window, term, rows))
    }

    fn gather_term(&mut self, window: WindowId, term: Term, rows: Option<Vec<usize>>) -> ParamId {
        let wire = term.ty().carrier();
        let cell = self.plan.windows[window].carry(0, term);
        self.param(wire, true, None, Source::Gathered { window, cell, rows })
    }
}

/// For a write whose rows must be counted or checked, where a rule of PostgreSQL's does something else instead.
fn returns_nothing(table: &str) -> Error {
    Error::input(format!(
        "the rows written to `{table}` cannot be counted or checked: a rule on it has no `returning`"
    ))
}
