//! Puts a refused write in the schema's words, so that a form can mark its fields.

use crate::api::Api;
use crate::error::{Error, SqlDetails};
use crate::model::layout::Layout;
use crate::model::{Model, Type};

/// Adds the fields that `api` has, and the message of a `@check`.
pub fn describe(error: Error, model: &Model, layout: &Layout, api: &Api) -> Error {
    let Some(details) = error.details().cloned() else { return error };
    let is_in_table = |entity: &&Type| {
        let table = layout.table(entity);
        details.table.as_ref().is_some_and(|(schema, name)| table.schema == *schema && table.name == *name)
    };
    let entities = || model.entities().map(|(entity, _)| entity);
    let each = entities().filter(is_in_table).map(|entity| fields(entity, &details, layout, api));
    let fields = each.max_by_key(Vec::len).unwrap_or_default();
    // PostgreSQL names a partition in place of its table, so the other entities are asked too.
    let mut checks = entities().filter(is_in_table).chain(entities()).flat_map(|entity| &entity.checks);
    let check = details.constraint.as_ref().and_then(|name| checks.find(|check| check.is_named(name)));
    let message = check.and_then(|check| check.message.clone()).unwrap_or_else(|| error.message().to_owned());
    error.with_message(message).with_details(SqlDetails { fields, ..details })
}

fn fields(entity: &Type, details: &SqlDetails, layout: &Layout, api: &Api) -> Vec<String> {
    let constrained = details.constraint.as_ref().and_then(|name| layout.table(entity).constrained_by(name));
    let columns = constrained.unwrap_or(details.column.as_slice());
    let each = columns
        .iter()
        .flat_map(|column| entity.stored_fields().filter(move |(_, stored)| stored.column == *column));
    each.map(|(field, _)| field.name.clone()).filter(|name| api.has_field(entity, name)).collect()
}
