//! Mutations. A write is a step of the plan whose `returning` fills a window, so the selection on
//! its result is read by the same levels as a query's, in the same transaction.

mod create;

use std::sync::Arc;

use super::param::{cast_to, operand_wire};
use super::rows::Scope;
use super::select::Selected;
use super::strategy::Visit;
use super::{Arg, Filter, Hop, ParamId, Pick, Planner, Shape, Source, Step, Window, WindowId, unknown};
use crate::api::Mutation;
use crate::error::{Error, Result};
use crate::model::layout::{Column, Table, Wire};
use crate::model::{Field, Stored, Type};
use crate::value::{Datum, Value};

#[derive(Debug)]
pub struct Write {
    pub table: Arc<Table>,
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
        soft: Option<Arc<Column>>,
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
    pub soft: Option<Arc<Column>>,
}

/// Rows of a join table.
#[derive(Debug)]
pub struct Pairs {
    pub parent: Vec<Input>,
    pub child: Vec<Input>,
    /// The parents that lose every other pair that they have.
    pub replacing: Option<Vec<Input>>,
    /// The link's hops, if they hide some children. A pair that the link does not show stays.
    pub shown: Vec<Arc<Hop>>,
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
    fn new(column: &Arc<Column>, values: ParamId) -> Self {
        Self { column: column.clone(), values: Some(values), given: None, appended: None }
    }
}

impl<'p> Planner<'p> {
    pub(super) fn mutation(&mut self, selected: &Selected<'p>) -> Result<Shape> {
        let name = selected.name();
        let &(ty, mutation) = self.api.meanings.mutations.get(name).ok_or_else(|| unknown(name))?;
        let scope = Scope { ty: &self.model[ty], parents: None, label: name };
        let arguments = self.arguments(selected.node())?;
        self.first_step = self.plan.steps.len();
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
        let soft = entity.soft_delete.as_ref().map(|name| table.columns[name].clone());
        if let Some(column) = &soft
            && !matches!(column.ty.carrier(), Wire::Bool | Wire::Timestamp | Wire::Timestamptz | Wire::Date)
            && !column.ty.is_text()
            && !column.ty.carrier().is_number()
        {
            let message = format!(
                "`{}` cannot be deleted: there is no value to give its softDelete column",
                entity.name
            );
            return Err(Error::input(message));
        }
        let key = entity
            .key_columns()
            .into_iter()
            .map(|name| self.gather(window, &name, &table.columns[&name], None))
            .collect();
        let filter = self.plan.windows[window].members[0].filter.clone();
        self.write(table, Change::Delete { window, key, filter, soft }, None);
        Ok(())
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

/// Whether a filter's variables were all left out. `None` if it has neither values nor variables.
fn has_only_omissions(filter: &Arg) -> Option<bool> {
    let all =
        |parts: &mut dyn Iterator<Item = &Arg>| parts.filter_map(has_only_omissions).reduce(|a, b| a && b);
    match filter {
        Arg::Absent => Some(true),
        Arg::Object(entries) => all(&mut entries.iter().map(|(_, arg)| arg)),
        Arg::List(items) if !items.is_empty() => all(&mut items.iter()),
        _ => Some(false),
    }
}

fn shared_column(field: &Field) -> Error {
    Error::input(format!("`{}` shares its column with another value of this row: give only one", field.name))
}

/// A list travels as its text, since an array of arrays cannot be ragged.
fn input_wire(field: &Field, stored: &Stored, column: &Column) -> Wire {
    if field.wrapping.list || column.ty.array {
        Wire::Text
    } else {
        operand_wire(&stored.leaf, &column.ty, false)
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
