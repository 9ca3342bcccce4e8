//! Mutations. A write is a step of the plan whose `returning` fills a window, so the selection on
//! its result is read by the same levels as a query's, in the same transaction.

mod checks;
mod create;
mod guard;
mod pairs;
mod presets;

use std::sync::Arc;

use super::link::ITSELF;
use super::param::operand_wire;
use super::rows::Scope;
use super::source::Action;
use super::strategy::Visit;
use super::{Planner, unknown};
use crate::access::Extent;
use crate::api::Mutation;
use crate::document::{Arg, Selected};
use crate::error::{Error, Result};
use crate::model::layout::{Column, SqlType, Wire};
use crate::model::{Field, Permission, Scalar, Stored, Type};
use crate::plan::{
    Change, Filter, Input, Limit, LinkShape, Member, Origin, ParamId, Pick, Reading, Relation, Shape, Soft,
    Source, Step, Window, WindowId, Write, cast_to,
};
use crate::value::{Datum, Value};

impl<'p> Planner<'p> {
    pub(super) fn mutation(&mut self, selected: &Selected<'p>) -> Result<Shape> {
        let name = selected.name();
        let &(ty, mutation) = self.api.meanings.mutations.get(name).ok_or_else(|| unknown(name))?;
        let action = match mutation {
            Mutation::Create => Action::Create,
            Mutation::Upsert => Action::Upsert,
            Mutation::Update => Action::Update,
            Mutation::Delete => Action::Delete,
        };
        let scope = Scope { ty: &self.model[ty], parents: None, label: name, action };
        let holes = selected.holes();
        let arguments = selected.arguments()?;
        self.first_step = self.plan.steps.len();
        let key = selected.node().response_key().clone();
        self.plan.mutations.push(Origin { first_step: self.first_step, key, at: selected.offset() });
        let window = match mutation {
            Mutation::Create | Mutation::Upsert => {
                let input = arguments.get("input").value(holes, self.limits)?;
                self.create(scope, input.items())?
            }
            Mutation::Update => self.update(scope, &arguments, holes)?,
            Mutation::Delete => {
                let rows = self.matching(scope, &arguments, holes)?;
                self.schedule(rows)
            }
        };
        if mutation != Mutation::Delete && !self.shows_all_of(scope.ty) {
            return self.read_again(scope, window, selected);
        }
        let item = self.entity(window, selected)?;
        // The rows and their children are read first, as they were.
        if mutation == Mutation::Delete {
            self.delete(scope.ty, window)?;
        }
        Ok(Shape::rows(window, Pick::All { item_non_null: true }, item))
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

    /// The written rows that the caller may read. A write's own statement could not tell, since it sees
    /// neither the write nor those of its children.
    fn read_again(&mut self, scope: Scope<'p>, written: WindowId, selected: &Selected<'p>) -> Result<Shape> {
        let parents = self.parents(written, ITSELF, &[0], Reading::BySlot)?;
        let rows = self.rows(
            Scope { parents: Some(parents), action: Action::Read, ..scope },
            &Arg::Absent,
            Visit::Few,
        )?;
        let window = self.schedule(Window { limit: Limit::Fixed(1), ..rows });
        let shape = Shape::rows(window, Pick::First, self.entity(window, selected)?);
        let link = self.plan.links.push_and_get_key(LinkShape { parents, inner: shape.links(), shape });
        Ok(Shape::rows(written, Pick::Found(link), Shape::Link(link)))
    }

    /// The rows that an update or a delete is about, in the order of their keys.
    fn matching(&mut self, scope: Scope<'p>, arguments: &Arg, holes: &[Value]) -> Result<Window> {
        let filter = arguments.get("where");
        let mut window = self.rows(scope, filter, Visit::All)?;
        let is_unconditional = guard::is_unconditional(filter, &window.members[0].filter);
        if is_unconditional && *arguments.get("all").value(holes, self.limits)? != Value::Boolean(true) {
            return Err(Error::input(
                "`where` is left with no condition: pass `all: true` to mean every row",
            ));
        }
        let order = self.order(scope.ty, &Arg::Absent, false)?;
        window.sort(order.terms, order.descending);
        Ok(window)
    }

    fn update(&mut self, scope: Scope<'p>, arguments: &Arg, holes: &[Value]) -> Result<WindowId> {
        let window = self.matching(scope, arguments, holes)?;
        let table = self.layout.table(scope.ty);
        let mut set = Vec::<(Arc<Column>, ParamId)>::new();
        let mut fields = Vec::new();
        for (name, value) in arguments.get("set").value(holes, self.limits)?.entries() {
            let field = &scope.ty.fields[name.as_str()];
            let stored = field.writable().ok_or_else(|| unknown(name))?;
            let column = &table.columns[&stored.column];
            if set.iter().any(|(earlier, _)| earlier.name == column.name) {
                return Err(shared_column(field));
            }
            set.push((column.clone(), self.new_value(field, stored, column, value)?));
            fields.push(field);
        }
        if set.is_empty() {
            return Ok(self.schedule(window));
        }
        let may_change = self.check_before_update(scope.ty, &window.members[0], &fields)?;
        let change =
            Change::Update { set, filter: Filter::all(vec![window.members[0].filter.clone(), may_change]) };
        let relation = window.members[0].relation.clone();
        let window = self.written(window);
        self.write(relation, change, Some(window));
        self.check_after_update(scope.ty, window, &fields)?;
        self.check_written();
        self.plan.windows[window].next_step = self.plan.steps.len();
        Ok(window)
    }

    /// One value for a column, as a parameter.
    fn new_value(
        &mut self,
        field: &Field,
        stored: &Stored,
        column: &Column,
        value: &Value,
    ) -> Result<ParamId> {
        let wire = input_wire(field, stored, column);
        let mut bytes = Vec::new();
        let given = encode(field, stored, column, value, &mut bytes)?;
        self.weight.add(bytes.len())?;
        Ok(self.param(wire, false, cast_to(&column.ty, wire), Source::Ready(given.then_some(bytes))))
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

    fn delete(&mut self, entity: &'p Type, window: WindowId) -> Result<()> {
        let soft = self.deletable(entity)?;
        let key = self.keys_of(entity, window);
        let Member { relation, filter, .. } = &self.plan.windows[window].members[0];
        self.write(relation.clone(), Change::Delete { window, key, filter: filter.clone(), soft }, None);
        Ok(())
    }

    fn soft(&self, entity: &Type) -> Option<Soft> {
        let column = self.layout.table(entity).columns[entity.soft_delete.as_ref()?].clone();
        Some(Soft { column })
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

    /// Adds a window that a write fills. No link is inlined in it: the write's own statement cannot see the write.
    fn written(&mut self, window: Window) -> WindowId {
        self.plan.windows.push_and_get_key(window)
    }

    fn write(&mut self, relation: Arc<Relation>, change: Change, returning: Option<WindowId>) {
        self.plan.steps.push(Step::Write(Box::new(Write { relation, change, returning })));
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
        let wire = term.ty().carrier();
        let cell = self.plan.windows[window].carry(0, term);
        Input::new(into, self.param(wire, true, None, Source::Gathered { window, cell, rows }))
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
