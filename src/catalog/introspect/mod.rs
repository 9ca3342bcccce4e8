//! Writes a schema for the tables, views and functions that a database has. What it leaves out, it says.

mod english;
mod entity;
mod functions;
mod link_names;
mod links;
mod noun;
mod reference;
mod scope;
mod sdl;
mod spelling;
mod unique;
mod values;

use tokio_postgres::Client;

use super::read::Found;
use super::{Catalog, MIGRATIONS_TABLE, is_system_schema};
use crate::db::setup_error;
use crate::error::SetupError;
use crate::model::Scalar;
use crate::model::layout::Table;
use entity::Entity;
use functions::Functions;
use reference::Reference;
use scope::Scope;
use sdl::string;
use values::Enums;

/// The schema for the tables of `schemas`, or with none for those of the search path.
pub async fn introspect(
    connection: &mut Client,
    schemas: &[String],
    with_functions: bool,
) -> Result<String, SetupError> {
    let transaction = connection.transaction().await.map_err(setup_error)?;
    let known = Catalog::read(&transaction, &[], &[]).await?;
    if let Some(missing) = schemas.iter().find(|schema| !known.schemas.contains(schema)) {
        return Err(SetupError::Other(format!("the database has no schema `{missing}`")));
    }
    let schemas = if schemas.is_empty() { &known.search_path } else { schemas };
    // The search path is read too, to tell which names it would resolve elsewhere.
    let catalog = Catalog::read(&transaction, &[], &[schemas, &known.search_path].concat()).await?;
    let functions = if with_functions { Some(Functions::read(&transaction, schemas).await?) } else { None };
    transaction.commit().await.map_err(setup_error)?;

    write_schema(&catalog, schemas, functions.as_ref()).ok_or_else(|| {
        SetupError::Other(format!(
            "there is no table or view to serve in {}: name other schemas with --db-schema",
            schemas.join(", ")
        ))
    })
}

/// `None` if there is nothing to serve.
fn write_schema(catalog: &Catalog, schemas: &[String], functions: Option<&Functions>) -> Option<String> {
    let unread = catalog.schemas.iter().filter(|it| !schemas.contains(it) && !is_system_schema(it));
    let mut left_out: Vec<_> =
        unread.map(|schema| format!("the schema {}: add it with --db-schema", string(schema))).collect();

    let mut found: Vec<_> = catalog.tables.iter().filter(|it| schemas.contains(&it.table.schema)).collect();
    found.sort_by_key(|found| !catalog.search_path.contains(&found.table.schema));
    let mut entities = Vec::new();
    for found in found {
        match reason_to_leave_out(found) {
            Some(reason) => left_out.push(format!("{}: {reason}", label(&found.table))),
            None => entities.push(Entity::new(&found.table, catalog)),
        }
    }
    let mut types = Scope::default();
    Scalar::ALL.iter().for_each(|scalar| types.reserve(scalar.spec().name.to_owned()));
    if functions.is_some() {
        functions::ROOT_TYPES.iter().for_each(|name| types.reserve(name.to_string()));
    }
    let mut enums = add_fields(&mut entities, &mut types);
    entities.iter_mut().for_each(unique::add_unique_keys);
    let mut of_functions = Vec::new();
    if let Some(functions) = functions {
        let added = functions::add(functions, &mut entities, &mut enums, &mut types);
        left_out.extend(added.left_out);
        of_functions = added.definitions;
    }

    let (served, join_tables): (Vec<_>, Vec<_>) = entities.iter().partition(|entity| entity.is_served);
    left_out.extend(join_tables.iter().map(|entity| {
        format!("{}: it only joins two tables, and is served as their @through links", label(entity.table))
    }));
    let mut parts = vec![left_out.iter().map(|what| sdl::left_out(what)).collect::<String>()];
    parts.extend(enums.definitions());
    parts.extend(served.iter().map(|entity| sdl::entity(entity)));
    let has_something =
        !served.is_empty() || of_functions.iter().any(|it| it.starts_with("extend type Query"));
    parts.extend(of_functions);
    parts.retain(|part| !part.is_empty());
    has_something.then(|| parts.join("\n"))
}

fn reason_to_leave_out(found: &Found) -> Option<&'static str> {
    let reasons = [
        (found.is_extensions, "it belongs to an extension"),
        (found.table.name == MIGRATIONS_TABLE, "it is the record of migrations"),
        (!found.is_readable, "this user may not read it"),
        (found.table.columns.is_empty(), "it has no columns"),
    ];
    reasons.into_iter().find_map(|(holds, reason)| holds.then_some(reason))
}

/// Names the entities, and gives them their fields. The nearer a field is to a column, the earlier it
/// chooses its name: values, then links, then the ways back, then `@through`.
fn add_fields(entities: &mut [Entity], types: &mut Scope) -> Enums {
    let references: Vec<_> =
        (0..entities.len()).map(|owner| reference::references(entities, owner)).collect();
    let join_tables = find_join_tables(entities, &references);
    let served: Vec<usize> = (0..entities.len()).filter(|&index| entities[index].is_served).collect();

    entity::name_entities(entities, types);

    let mut enums = Enums::default();
    for &owner in &served {
        let values = values::values(entities, owner, &references);
        values::add_values(&mut entities[owner], &values, &mut enums, types);
    }
    let mut forward_links = Vec::new();
    for &owner in &served {
        for reference in &references[owner] {
            forward_links.push((owner, reference, links::add_forward(entities, owner, reference)));
        }
    }
    for (owner, reference, name) in forward_links {
        links::add_back(entities, owner, reference, &name);
    }
    for (between, sides) in join_tables {
        links::add_through(entities, between, sides);
    }
    enums
}

/// Each join table with its two sides. One that holds only its key, and that nothing refers to, is not served.
fn find_join_tables<'r, 't>(
    entities: &mut [Entity],
    references: &'r [Vec<Reference<'t>>],
) -> Vec<(usize, [&'r Reference<'t>; 2])> {
    let mut join_tables = Vec::new();
    for (index, own) in references.iter().enumerate() {
        let Some(sides) = reference::join_sides(&entities[index], own, entities) else { continue };
        let entity = &mut entities[index];
        let is_a_target = references.iter().flatten().any(|it| it.target == index);
        entity.is_served = is_a_target || entity.table.columns.len() > entity.key.len();
        join_tables.push((index, sides));
    }
    join_tables
}

fn label(table: &Table) -> String {
    string(&format!("{}.{}", table.schema, table.name))
}
