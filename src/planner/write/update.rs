//! Updates: `set` and `add` for values, and `link` and `unlink` for the members of lists.

use std::sync::Arc;

use super::values::shared_column;
use super::{Arguments, returns_nothing};
use crate::error::{Error, Result};
use crate::model::layout::Column;
use crate::model::{Field, Type};
use crate::plan::{Change, Count, Filter, NewValue, WindowId, Write};
use crate::planner::rows::Scope;
use crate::planner::{Planner, unknown};
use crate::value::Value;

/// What an update does to each of its rows.
#[derive(Default)]
struct Changes<'p> {
    set: Vec<(Arc<Column>, NewValue)>,
    /// The fields that the request names, with or without a column.
    fields: Vec<&'p Field>,
}

impl<'p> Planner<'p> {
    pub(super) fn update(&mut self, scope: Scope<'p>, arguments: &Arguments) -> Result<WindowId> {
        let entity = scope.ty;
        let table = self.layout.table(entity);
        let rows = self.matching(scope, arguments)?;
        let Changes { set, fields } = self.changes(entity, arguments)?;
        let count = arguments.count()?;
        let needs_rows = self.grants.is_some()
            || matches!(count, Count::Expected(_))
            || fields.iter().any(|field| field.writable().is_none());
        if needs_rows && !set.is_empty() && !table.writes.update.can_return {
            return Err(returns_nothing(&table.name));
        }
        let may_change = self.check_before_update(entity, &rows.members[0], &fields)?;
        let filter = Filter::all(vec![rows.members[0].filter.clone(), may_change]);
        let relation = rows.members[0].relation.clone();
        let window = self.written(rows);
        self.write(Write {
            relation,
            change: Change::Update { set, filter },
            returning: Some(window),
            count,
        });
        for link in fields.iter().filter(|field| field.writable().is_none()) {
            self.relink(window, link, members(arguments, "link", link), members(arguments, "unlink", link))?;
        }
        if !fields.is_empty() {
            self.check_after_update(entity, window, &fields)?;
        }
        Ok(window)
    }

    fn changes(&mut self, entity: &'p Type, arguments: &Arguments) -> Result<Changes<'p>> {
        let columns = &self.layout.table(entity).columns;
        let mut changes = Changes::default();
        for argument in ["set", "add"] {
            for (name, value) in arguments.get(argument).entries() {
                let field = entity.fields.get(name.as_str()).ok_or_else(|| unknown(name))?;
                let stored = field.writable().ok_or_else(|| unknown(name))?;
                let column = &columns[&stored.column];
                let value = match argument {
                    "add" if value.is_null() => return Err(Error::input("null cannot be added").about(name)),
                    "add" => NewValue::Plus(self.new_value(field, stored, column, value)?),
                    _ => NewValue::Given(self.new_value(field, stored, column, value)?),
                };
                changes.assign(field, column, value)?;
            }
        }
        for field in entity.fields.values() {
            let [added, removed] = ["link", "unlink"].map(|argument| members(arguments, argument, field));
            if added.is_none() && removed.is_none() {
                continue;
            }
            let Some(stored) = field.writable() else {
                changes.fields.push(field);
                continue;
            };
            let column = &columns[&stored.column];
            let mut list =
                |items: Option<&Value>| items.map(|it| self.new_value(field, stored, column, it)).transpose();
            changes.assign(
                field,
                column,
                NewValue::Members { added: list(added)?, removed: list(removed)? },
            )?;
        }
        if !changes.fields.is_empty() {
            let renewed = self.renewed(entity).into_iter().filter(|column| !changes.sets(column));
            let renewed: Vec<_> = renewed.map(|column| (column, NewValue::Default)).collect();
            changes.set.extend(renewed);
        }
        Ok(changes)
    }
}

impl<'p> Changes<'p> {
    fn sets(&self, column: &Column) -> bool {
        self.set.iter().any(|(own, _)| own.name == column.name)
    }

    fn assign(&mut self, field: &'p Field, column: &Arc<Column>, value: NewValue) -> Result<()> {
        if self.fields.iter().any(|earlier| earlier.name == field.name) {
            return Err(Error::input(format!(
                "`{}` is in `set`, so it cannot also be added to or linked",
                field.name
            )));
        }
        if self.sets(column) {
            return Err(shared_column(field));
        }
        self.set.push((column.clone(), value));
        self.fields.push(field);
        Ok(())
    }
}

/// What `link` or `unlink` gives for a list, unless that is nothing.
fn members<'a>(arguments: &'a Arguments, argument: &str, field: &Field) -> Option<&'a Value> {
    arguments.get(argument).get(&field.name).filter(|list| !list.is_null() && !list.items().is_empty())
}
