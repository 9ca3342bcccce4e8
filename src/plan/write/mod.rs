//! Mutations. A write is a step of the plan whose `returning` fills a window, so the selection on
//! its result is read by the same levels as a query's, in the same transaction.

mod change;
mod create;

use std::sync::Arc;

use apollo_compiler::Name;

use super::param::{cast_to, operand_wire};
use super::rows::Scope;
use super::select::Selected;
use super::strategy::Visit;
use super::{Arg, Origin, ParamId, Pick, Planner, Shape, Source, Step, Window, WindowId, unknown};
use crate::api::Mutation;
use crate::error::{Error, Result};
use crate::model::layout::{Column, SqlType, Table, Wire};
use crate::model::{Field, Scalar, Stored, Type};
use crate::value::{Datum, Value};
pub use change::{Change, Input, Insert, Pairs, Replacing, Soft, Write};

impl<'p> Planner<'p> {
    pub(super) fn mutation(&mut self, selected: &Selected<'p>) -> Result<Shape> {
        let name = selected.name();
        let &(ty, mutation) = self.api.meanings.mutations.get(name).ok_or_else(|| unknown(name))?;
        let scope = Scope { ty: &self.model[ty], parents: None, label: name };
        let arguments = self.arguments(selected.node())?;
        self.first_step = self.plan.steps.len();
        let key = selected.node().response_key().clone();
        self.plan.mutations.push(Origin { first_step: self.first_step, key, at: selected.offset() });
        let window = match mutation {
            Mutation::Create | Mutation::Upsert => {
                let input = arguments.get("input").value(self.holes(), self.limits)?;
                self.create(scope, input.items(), mutation == Mutation::Upsert)?
            }
            Mutation::Update => self.update(scope, &arguments)?,
            Mutation::Delete => {
                let rows = self.matching(scope, &arguments)?;
                self.schedule(rows)
            }
        };
        let item = self.entity(window, selected)?;
        // The rows and their children are read first, as they were.
        if mutation == Mutation::Delete {
            self.delete(scope.ty, window)?;
        }
        Ok(Shape::rows(window, Pick::All { item_non_null: true }, item))
    }

    /// The rows that an update or a delete is about, in the order of their keys.
    fn matching(&mut self, scope: Scope<'p>, arguments: &Arg) -> Result<Window> {
        let filter = arguments.get("where");
        let mut window = self.rows(scope, filter, Visit::All)?;
        let is_unconditional =
            window.members[0].filter == self.alive(scope.ty) || has_only_omissions(filter) == Some(true);
        if is_unconditional && *arguments.get("all").value(self.holes(), self.limits)? != Value::Boolean(true)
        {
            return Err(Error::input(
                "`where` is left with no condition: pass `all: true` to mean every row",
            ));
        }
        window.sort(self.order(scope.ty, &Arg::Absent, false)?);
        Ok(window)
    }

    fn update(&mut self, scope: Scope<'p>, arguments: &Arg) -> Result<WindowId> {
        let window = self.matching(scope, arguments)?;
        let table = self.layout.table(scope.ty);
        let mut set = Vec::<(Arc<Column>, ParamId)>::new();
        for (name, value) in arguments.get("set").value(self.holes(), self.limits)?.entries() {
            let field = &scope.ty.fields[name.as_str()];
            let stored = field.stored.as_ref().ok_or_else(|| unknown(name))?;
            let column = &table.columns[&stored.column];
            if set.iter().any(|(earlier, _)| earlier.name == column.name) {
                return Err(shared_column(field));
            }
            let (wire, mut bytes) = (input_wire(field, stored, column), Vec::new());
            let given = encode(field, stored, column, value, &mut bytes)?;
            self.spend(bytes.len())?;
            set.push((
                column.clone(),
                self.param(wire, false, cast_to(&column.ty, wire), Source::Ready(given.then_some(bytes))),
            ));
        }
        if set.is_empty() {
            return Ok(self.schedule(window));
        }
        let change = Change::Update { set, filter: window.members[0].filter.clone() };
        let window = self.written(window);
        self.write(table, change, Some(window));
        self.plan.windows[window].next_step = self.plan.steps.len();
        Ok(window)
    }

    fn delete(&mut self, entity: &'p Type, window: WindowId) -> Result<()> {
        let table = self.layout.table(entity);
        let soft = self.deletable(entity)?;
        let key = entity
            .key_columns()
            .into_iter()
            .map(|name| self.gather(window, &name, &table.columns[&name], None))
            .collect();
        let filter = self.plan.windows[window].members[0].filter.clone();
        self.write(table, Change::Delete { window, key, filter, soft }, None);
        Ok(())
    }

    fn soft(&self, entity: &Type) -> Option<Soft> {
        let column = self.layout.table(entity).columns[entity.soft_delete.as_ref()?].clone();
        Some(Soft { column, alive: self.alive(entity) })
    }

    /// The entity's `softDelete` column, unless it is one that a delete has no value for.
    fn deletable(&self, entity: &Type) -> Result<Option<Soft>> {
        let can_mark = |ty: &SqlType| {
            let wire = ty.carrier();
            ty.is_text()
                || wire.is_number()
                || matches!(wire, Wire::Bool | Wire::Timestamp | Wire::Timestamptz | Wire::Date)
        };
        match self.soft(entity) {
            Some(soft) if soft.column.generated || !can_mark(&soft.column.ty) => Err(Error::input(format!(
                "`{}` cannot be deleted: there is no value to give its softDelete column",
                entity.name
            ))),
            soft => Ok(soft),
        }
    }

    /// Adds a window that a write fills. No link rides in it: the write's own statement cannot see the write.
    fn written(&mut self, window: Window) -> WindowId {
        self.plan.windows.push(window);
        self.plan.windows.len() - 1
    }

    fn write(&mut self, table: &Arc<Table>, change: Change, returning: Option<WindowId>) {
        self.plan.steps.push(Step::Write(Box::new(Write { table: table.clone(), change, returning })));
    }

    /// The column `from` of some rows of `window`, or of all, as the values of the column `into`.
    fn gather(
        &mut self,
        window: WindowId,
        from: &str,
        into: &Arc<Column>,
        rows: Option<Vec<usize>>,
    ) -> Input {
        let term = self.column(&self.model[self.plan.windows[window].ty], from);
        let wire = term.ty().carrier();
        let cell = self.plan.windows[window].carry(0, term);
        Input::new(into, self.param(wire, true, None, Source::Gathered { window, cell, rows }))
    }
}

/// Whether a filter, or one branch of an `or` in it, had its variables all left out. `None` if it has
/// neither values nor variables.
fn has_only_omissions(filter: &Arg) -> Option<bool> {
    let entry = |(key, arg): &(Name, Arg)| match arg {
        Arg::List(branches) if key == "or" => branches.iter().filter_map(has_only_omissions).max(),
        _ => has_only_omissions(arg),
    };
    match filter {
        Arg::Absent => Some(true),
        Arg::Object(entries) => entries.iter().filter_map(entry).min(),
        Arg::List(items) => items.iter().filter_map(has_only_omissions).min(),
        _ => Some(false),
    }
}

fn shared_column(field: &Field) -> Error {
    Error::input(format!("`{}` shares its column with another value of this row: give only one", field.name))
}

/// A list travels as its text, since an array of arrays cannot be ragged. A number travels as wide as
/// its scalar, so that it is PostgreSQL which rounds or refuses it, for the column as it is now.
fn input_wire(field: &Field, stored: &Stored, column: &Column) -> Wire {
    match operand_wire(&stored.leaf, &column.ty, false) {
        _ if field.wrapping.list || column.ty.array => Wire::Text,
        Wire::Float4 | Wire::Float8 if stored.leaf.is(Scalar::Float) => Wire::Float8,
        Wire::Float4 | Wire::Float8 => Wire::Numeric,
        wire => wire,
    }
}

/// Appends a field's new value, and says whether there is one: null has no bytes.
fn encode(field: &Field, stored: &Stored, column: &Column, value: &Value, out: &mut Vec<u8>) -> Result<bool> {
    let encoded = match value {
        // Where the column is `not null`, it is the constraint that refuses.
        Value::Null if field.wrapping.non_null && !column.not_null => Err(Error::input("it cannot be null")),
        Value::Null => return Ok(false),
        _ if field.wrapping.list
            && field.wrapping.item_non_null
            && value.items().iter().any(Value::is_null) =>
        {
            Err(Error::input("it cannot hold null"))
        }
        _ if field.wrapping.list => {
            Datum::array_text(&stored.leaf, value.items()).map(|text| out.extend(text.bytes()))
        }
        _ => Datum::parse(&stored.leaf, value)
            .and_then(|datum| datum.encode(input_wire(field, stored, column), out)),
    };
    encoded.map(|()| true).map_err(|error| error.about(&field.name))
}
