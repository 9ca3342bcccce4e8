//! Finds the tables and columns that a model does not serve.

use std::fmt;

use hashbrown::{HashMap, HashSet};
use tokio_postgres::Client;

use super::{Catalog, MIGRATIONS_TABLE, is_system_schema};
use crate::db::setup_error;
use crate::error::SetupError;
use crate::model::layout::{Layout, Table};
use crate::model::{Link, Model};
use crate::sql::quote;

/// Full names, as SQL.
#[derive(Default)]
pub struct Unserved {
    tables: Vec<String>,
    /// Only of the tables that are served.
    columns: Vec<String>,
}

/// Looks in every schema but PostgreSQL's own. Partitions and extensions' tables do not count.
pub async fn unserved(
    connection: &mut Client,
    model: &Model,
    layout: &Layout,
) -> Result<Unserved, SetupError> {
    let transaction = connection.transaction().await.map_err(setup_error)?;
    let mut schemas = Catalog::read(&transaction, &[], &[]).await?.schemas;
    schemas.retain(|schema| !is_system_schema(schema));
    let catalog = Catalog::read(&transaction, &[], &schemas).await?;
    transaction.commit().await.map_err(setup_error)?;

    let used = used_columns(model, layout);
    let others = catalog.tables.iter().filter(|found| !found.is_extensions).map(|found| &*found.table);
    // A model can also name a partition, or a table of an extension.
    let mut tables: Vec<&Table> = layout.tables.values().map(|table| &**table).chain(others).collect();
    tables.sort_by_key(|table| identity(table));
    tables.dedup_by_key(|table| identity(table));

    let mut unserved = Unserved::default();
    for table in tables {
        let name = format!("{}.{}", shown(&table.schema), shown(&table.name));
        match used.get(&identity(table)) {
            Some(used) => {
                let unused = table.columns.keys().filter(|column| !used.contains(column.as_str()));
                unserved.columns.extend(unused.map(|column| format!("{name}.{}", shown(column))));
            }
            None if table.name == MIGRATIONS_TABLE => {}
            None => unserved.tables.push(name),
        }
    }
    Ok(unserved)
}

/// A schema and a name. A model can spell one table in two ways.
type Identity<'t> = (&'t str, &'t str);

fn identity(table: &Table) -> Identity<'_> {
    (&table.schema, &table.name)
}

/// The columns that a field, a `softDelete` or a `@through` names.
fn used_columns<'m>(model: &'m Model, layout: &'m Layout) -> HashMap<Identity<'m>, HashSet<&'m str>> {
    let mut used = HashMap::<_, HashSet<&str>>::new();
    for (entity, name) in model.entities() {
        let own = used.entry(identity(&layout.tables[name])).or_default();
        own.extend(entity.stored_fields().map(|(_, stored)| stored.column.as_str()));
        own.extend(entity.soft_delete.as_deref());
        for (_, route) in entity.routes() {
            let Link::Through(through) = &route.link else { continue };
            let table = &layout.tables[&through.table];
            let pair = table.columns.keys().map(String::as_str).filter(|column| through.goes_by(column));
            used.entry(identity(table)).or_default().extend(pair);
        }
    }
    used
}

/// In quotes only if its characters need them.
fn shown(name: &str) -> String {
    let is_plain = name.chars().all(|it| matches!(it, 'a'..='z' | '0'..='9' | '_'));
    if is_plain { name.to_owned() } else { quote(name) }
}

impl fmt::Display for Unserved {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        if self.tables.is_empty() && self.columns.is_empty() {
            return writeln!(out, "Every table and column is served.");
        }
        for (heading, names) in [("Tables and views", &self.tables), ("Columns", &self.columns)] {
            if !names.is_empty() {
                writeln!(out, "{heading} that are not served:")?;
                names.iter().try_for_each(|name| writeln!(out, "  {name}"))?;
            }
        }
        Ok(())
    }
}
