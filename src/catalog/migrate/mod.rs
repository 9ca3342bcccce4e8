//! Adds to a database what a model needs and it lacks. Nothing is ever dropped or rewritten: a
//! change that would take that is refused, with the SQL for a person to run.

mod enums;
mod existing;
pub(super) mod wanted;

use std::sync::Arc;

use tokio_postgres::{Client, IsolationLevel, Transaction};

use super::advice::create_index;
use super::{Catalog, matching};
use crate::db::{driver_cause, setup_error};
use crate::diagnostic::{Diagnostic, Report};
use crate::error::SetupError;
use crate::model::layout::{Access, Table, TableKind};
use crate::model::{Leaf, Model, Scalar, TableName};
use crate::sql::{qualified, quote};
use wanted::{Tables, WantedColumn, WantedIndex, WantedTable};

/// Makes migrations take turns. The number is "terrace" in ASCII.
const TAKE_TURN: &str = "select pg_advisory_xact_lock(32762643830104933)";

pub struct Migration {
    pub statements: Vec<String>,
    /// What was left as it is, though it may get in the way.
    pub warnings: Vec<Diagnostic>,
}

/// Works out the migration, and if `apply` runs it: all of it or none.
pub async fn migrate(connection: &mut Client, model: &Model, apply: bool) -> Result<Migration, SetupError> {
    // At this level the catalog is read as it is after the wait for the lock.
    let begin = connection.build_transaction().isolation_level(IsolationLevel::ReadCommitted);
    let transaction = begin.start().await.map_err(setup_error)?;
    transaction.batch_execute(TAKE_TURN).await.map_err(setup_error)?;
    let catalog = Catalog::of_model(&transaction, model).await?;
    let mut report = model.report();
    let wanted = wanted::tables(model, &mut report);
    let default_schema = catalog.current_schema.as_deref().unwrap_or("public");
    let mut planner = Planner {
        catalog: &catalog,
        wanted: &wanted,
        default_schema,
        report,
        phases: Default::default(),
        enums: Vec::new(),
    };
    for (name, table) in &wanted {
        planner.table(name, table, &transaction).await?;
    }
    let migration = Migration { statements: planner.phases.concat(), warnings: planner.report.finish()? };
    if apply {
        for statement in &migration.statements {
            let cannot = SetupError::cannot(format!(
                "migrate, and nothing was changed. PostgreSQL refused `{statement}`"
            ));
            transaction.batch_execute(statement).await.map_err(|error| cannot(driver_cause(&error)))?;
        }
        matching::match_model(model, &Catalog::of_model(&transaction, model).await?)?;
    }
    transaction.commit().await.map_err(setup_error)?;
    Ok(migration)
}

/// Statements run in this order.
#[derive(Clone, Copy)]
enum Phase {
    Schemas,
    Enums,
    Tables,
    Indexes,
    ForeignKeys,
}

struct Planner<'p> {
    catalog: &'p Catalog,
    wanted: &'p Tables<'p>,
    default_schema: &'p str,
    report: Report,
    phases: [Vec<String>; 5],
    /// The enum types that are seen to, each with the enum that it is for.
    enums: Vec<(String, String)>,
}

impl Planner<'_> {
    fn add(&mut self, phase: Phase, statement: String) {
        let statements = &mut self.phases[phase as usize];
        if !statements.contains(&statement) {
            statements.push(statement);
        }
    }

    fn sql_name(&self, name: &TableName) -> String {
        let schema = self.catalog.find(name).map(|table| &table.schema).or(name.schema.as_ref());
        qualified(schema.map_or(self.default_schema, String::as_str), &name.name)
    }

    async fn table(
        &mut self,
        name: &TableName,
        wanted: &WantedTable<'_>,
        transaction: &Transaction<'_>,
    ) -> Result<(), SetupError> {
        let sql_name = self.sql_name(name);
        let existing = self.catalog.find(name);
        match existing {
            None => self.create(name, wanted),
            Some(table) if table.kind == TableKind::Table => {
                let lacks_required =
                    wanted.columns.iter().any(|(name, it)| it.not_null && !table.columns.contains_key(*name));
                let any_row = format!("select from {sql_name} limit 1");
                let has_rows = lacks_required
                    && !transaction.query_typed(&any_row, &[]).await.map_err(setup_error)?.is_empty();
                self.extend(table, wanted, has_rows);
            }
            // A view is its owner's to define.
            Some(_) => return Ok(()),
        }
        self.indexes(name, wanted, existing);
        self.foreign_keys(&sql_name, wanted, existing);
        Ok(())
    }

    fn create(&mut self, name: &TableName, wanted: &WantedTable) {
        let schema = name.schema.as_deref().unwrap_or(self.default_schema);
        if !self.catalog.schemas.iter().any(|known| known == schema) {
            self.add(Phase::Schemas, format!("create schema {}", quote(schema)));
        }
        let mut lines: Vec<_> =
            wanted.columns.iter().map(|(name, column)| self.definition(name, column)).collect();
        if !wanted.key.is_empty() {
            lines.push(format!("primary key ({})", names(&wanted.key)));
        }
        self.add(
            Phase::Tables,
            format!("create table {} (\n  {}\n)", self.sql_name(name), lines.join(",\n  ")),
        );
    }

    fn definition(&mut self, name: &str, column: &WantedColumn) -> String {
        let default = match column.leaf.scalar().filter(|_| column.is_id) {
            Some(Scalar::Int | Scalar::Int8) => " generated by default as identity",
            Some(Scalar::Uuid) => " default gen_random_uuid()",
            Some(Scalar::Id) => " default gen_random_uuid()::text",
            _ => "",
        };
        format!(
            "{} {}{}{default}",
            quote(name),
            self.column_type(column),
            if column.not_null { " not null" } else { "" }
        )
    }

    fn column_type(&mut self, column: &WantedColumn) -> String {
        let copied =
            column.copies.as_ref().and_then(|(table, key)| self.catalog.find(table)?.columns.get(key));
        let name = match (copied.filter(|key| key.ty.read_as(&column.leaf, false).is_some()), &column.leaf) {
            (Some(key), _) => key.ty.name.clone(),
            (None, Leaf::Scalar(scalar)) => scalar.spec().column.name().to_owned(),
            (None, Leaf::Enum(of)) => self.enum_type(of),
        };
        if column.list { name + "[]" } else { name }
    }

    fn indexes(&mut self, name: &TableName, wanted: &WantedTable, existing: Option<&Arc<Table>>) {
        for WantedIndex { columns, inverted } in &wanted.indexes {
            let access = Access {
                table: name,
                columns: columns.iter().map(String::as_str).collect(),
                inverted: *inverted,
            };
            let is_served = match existing {
                Some(table) => access.is_served_by(table),
                None => wanted.key.first().is_some_and(|first| columns.contains(first)),
            };
            if !is_served {
                self.add(Phase::Indexes, create_index(&self.sql_name(name), &access, &wanted.key));
            }
        }
    }

    /// They are checked at commit, so that rows which need each other can be written in one request.
    fn foreign_keys(&mut self, sql_name: &str, wanted: &WantedTable, existing: Option<&Arc<Table>>) {
        for key in &wanted.foreign_keys {
            let can_be_referenced = match self.catalog.find(key.target) {
                Some(target) => target.kind == TableKind::Table && target.has_key(&key.target_columns),
                None => self.wanted[key.target].key == key.target_columns,
            };
            let is_ambiguous = wanted
                .foreign_keys
                .iter()
                .any(|other| other.columns == key.columns && other.target != key.target);
            if !can_be_referenced
                || is_ambiguous
                || existing.is_some_and(|table| table.foreign_keys.iter().any(|it| it.columns == key.columns))
            {
                continue;
            }
            let on_delete = if wanted.is_join_table { " on delete cascade" } else { "" };
            // Keys that are stored already may dangle. They stay, and only new ones are checked.
            let is_filled =
                existing.is_some_and(|table| key.columns.iter().any(|name| table.columns.contains_key(name)));
            let own = names(&key.columns);
            let target = self.sql_name(key.target);
            let theirs = names(&key.target_columns);
            let checked = if is_filled {
                "deferrable initially deferred not valid"
            } else {
                "deferrable initially deferred"
            };
            let key = format!("foreign key ({own}) references {target} ({theirs}){on_delete} {checked}");
            self.add(Phase::ForeignKeys, format!("alter table {sql_name} add {key}"));
        }
    }
}

fn names(columns: &[String]) -> String {
    columns.iter().map(|name| quote(name)).collect::<Vec<_>>().join(", ")
}
