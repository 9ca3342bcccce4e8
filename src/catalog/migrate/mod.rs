//! Adds to a database what a model needs and it lacks. Nothing is ever dropped or rewritten: a
//! change that would take that is refused, with the SQL for a person to run.

pub(super) mod wanted;

use std::sync::Arc;

use sqlx::{AssertSqlSafe, Connection, Executor, PgConnection, PgTransaction, Row};

use super::advice::create_index;
use super::{Catalog, matching};
use crate::error::SetupError;
use crate::model::layout::{Access, Class, Column, Table, TableKind, Wire};
use crate::model::names::{identifier, snake_case};
use crate::model::{Enum, Leaf, Mistake, Model, Report, Scalar, TableName};
use crate::sql::{literal, qualified, quote};
use wanted::{Tables, WantedColumn, WantedTable};

/// Makes migrations take turns. The number is "terrace" in ASCII.
const TAKE_TURN: &str = "select pg_advisory_xact_lock(32762643830104933)";

pub struct Migration {
    pub statements: Vec<String>,
    /// What was left as it is, though it may get in the way.
    pub warnings: Vec<Mistake>,
}

/// Works out the migration, and if `apply` runs it: all of it or none.
pub async fn migrate(
    connection: &mut PgConnection,
    model: &Model,
    apply: bool,
) -> Result<Migration, SetupError> {
    // At this level the catalog is read as it is after the wait for the lock.
    let mut transaction = connection.begin_with("begin isolation level read committed").await?;
    transaction.execute(TAKE_TURN).await?;
    let catalog = Catalog::of_model(&mut transaction, model).await?;
    let mut report = model.report();
    let wanted = wanted::tables(model, &mut report);
    let default_schema = catalog.search_path.first().map_or("public", String::as_str);
    let mut planner = Planner {
        catalog: &catalog,
        wanted: &wanted,
        default_schema,
        report,
        steps: Default::default(),
        enums: Vec::new(),
    };
    for (name, table) in &wanted {
        planner.table(name, table, &mut transaction).await?;
    }
    let migration = Migration { statements: planner.steps.concat(), warnings: planner.report.finish()? };
    if apply {
        for statement in &migration.statements {
            let doing = SetupError::cannot(format!(
                "migrate, and nothing was changed. PostgreSQL refused `{statement}`"
            ));
            let cause = |error: sqlx::Error| {
                error.as_database_error().map_or(error.to_string(), |it| it.message().to_owned())
            };
            transaction.execute(AssertSqlSafe(statement.as_str())).await.map_err(cause).map_err(doing)?;
        }
        matching::match_model(model, &Catalog::of_model(&mut transaction, model).await?)?;
    }
    transaction.commit().await?;
    Ok(migration)
}

/// Statements run in this order.
#[derive(Clone, Copy)]
enum Step {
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
    steps: [Vec<String>; 5],
    /// The enum types that are seen to, each with the enum that it is for.
    enums: Vec<(String, String)>,
}

impl Planner<'_> {
    fn add(&mut self, step: Step, statement: String) {
        let statements = &mut self.steps[step as usize];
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
        transaction: &mut PgTransaction<'_>,
    ) -> Result<(), SetupError> {
        let (sql_name, existing) = (self.sql_name(name), self.catalog.find(name));
        match existing {
            None => self.create(name, wanted),
            Some(table) if table.kind == TableKind::Table => {
                let lacks_required =
                    wanted.columns.iter().any(|(name, it)| it.not_null && !table.columns.contains_key(*name));
                let any_row = AssertSqlSafe(format!("select exists (select from {sql_name})"));
                let has_rows = lacks_required && transaction.fetch_one(any_row).await?.try_get(0)?;
                self.extend(&sql_name, table, wanted, has_rows);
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
            self.add(Step::Schemas, format!("create schema {}", quote(schema)));
        }
        let mut lines: Vec<_> =
            wanted.columns.iter().map(|(name, column)| self.definition(name, column)).collect();
        if !wanted.key.is_empty() {
            lines.push(format!("primary key ({})", names(&wanted.key)));
        }
        self.add(
            Step::Tables,
            format!("create table {} (\n  {}\n)", self.sql_name(name), lines.join(",\n  ")),
        );
    }

    fn extend(&mut self, sql_name: &str, table: &Table, wanted: &WantedTable, has_rows: bool) {
        for (&name, column) in &wanted.columns {
            let quoted = quote(name);
            match table.columns.get(name) {
                Some(existing) => self.keep(sql_name, existing, column),
                None if column.not_null && has_rows => {
                    let ty = self.column_type(column);
                    self.report.error(column.at, format!("`{}` has rows, which have no value for the new required column `{name}`", table.name)).hint(format!(
                        "make the field nullable, or run by hand:\n    alter table {sql_name} add column {quoted} {ty};\n    \
                         update {sql_name} set {quoted} = …;\n    alter table {sql_name} alter column {quoted} set not null;"
                    ));
                }
                None => {
                    let definition = self.definition(name, column);
                    self.add(Step::Tables, format!("alter table {sql_name} add column {definition}"));
                }
            }
        }
        if !wanted.key.is_empty() && !wanted.is_join_table && !table.is_unique(&wanted.key) {
            self.report
                .warn(None, format!("nothing keeps the key of `{}` unique", table.name))
                .hint(format!("create unique index on {sql_name} ({});", names(&wanted.key)));
        }
        for key in &table.foreign_keys {
            let leads_elsewhere = |name: &String| {
                let is_link = wanted.columns.get(name.as_str()).is_some_and(|column| column.copies.is_some());
                is_link
                    && !wanted
                        .foreign_keys
                        .iter()
                        .any(|ours| ours.columns.contains(name) && ours.target.name == key.target_table)
            };
            if key.columns.iter().all(leads_elsewhere) {
                let message = format!(
                    "({}) of `{}` has a foreign key to `{}`, but its link leads elsewhere too",
                    names(&key.columns),
                    table.name,
                    key.target_table
                );
                self.report.warn(None, message).hint("drop that constraint by hand");
            }
        }
        let is_in_the_way = |it: &&Arc<Column>| {
            it.not_null
                && it.default.is_none()
                && wanted.columns.get(&*it.name).is_none_or(|ours| !ours.not_null)
        };
        for column in table.columns.values().filter(is_in_the_way) {
            self.report
                .warn(
                    None,
                    format!(
                        "`{}.{}` is `not null`, and no required field fills it: new rows may be refused",
                        table.name, column.name
                    ),
                )
                .hint(format!("alter table {sql_name} alter column {} drop not null;", quote(&column.name)));
        }
    }

    fn keep(&mut self, table: &str, existing: &Column, wanted: &WantedColumn) {
        if !wanted.any_type && existing.ty.read_as(&wanted.leaf, wanted.list).is_none() {
            let (name, ty) = (quote(&existing.name), self.column_type(wanted));
            self.report
                .error(wanted.at, format!("the column `{}` is {}, and changing it to {ty} would rewrite its data", existing.name, existing.declared))
                .hint(format!("if you mean that, run by hand:\n    alter table {table} alter column {name} type {ty} using {name}::text::{ty};"));
        } else if let (Leaf::Enum(of), Class::Enum(labels)) = (&wanted.leaf, &existing.ty.class) {
            self.add_labels(&existing.ty.name, labels, of);
        } else if !wanted.any_type && wanted.copies.is_none() && is_narrower(existing, &wanted.leaf) {
            let (name, ty, scalar) = (quote(&existing.name), self.column_type(wanted), wanted.leaf.name());
            self.report
                .warn(
                    wanted.at,
                    format!(
                        "the column `{}` stays {}, which cannot hold every `{scalar}`",
                        existing.name, existing.declared
                    ),
                )
                .hint(format!(
                    "to change it, run by hand:\n    alter table {table} alter column {name} type {ty};"
                ));
        }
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
        let name = match (copied, &column.leaf) {
            (Some(key), _) => key.ty.name.clone(),
            (None, Leaf::Scalar(scalar)) => scalar.spec().column.name().to_owned(),
            (None, Leaf::Enum(of)) => self.enum_type(of),
        };
        if column.list { name + "[]" } else { name }
    }

    fn enum_type(&mut self, of: &Enum) -> String {
        if let Some((name, _)) = self.enums.iter().find(|(_, owner)| *owner == of.name) {
            return name.clone();
        }
        // A table has a type of its own name, and two enums may be one in snake_case.
        let is_free = |name: &String| {
            let sql_name = qualified(self.default_schema, name);
            self.wanted.keys().all(|table| table.name != *name)
                && self.enums.iter().all(|(taken, _)| *taken != sql_name)
        };
        let base = identifier(&snake_case(&of.name));
        let numbered = (1..).map(|number| format!("{}_enum{number}", &base[..base.len().min(54)]));
        let name = qualified(
            self.default_schema,
            &[base.clone()].into_iter().chain(numbered).find(is_free).unwrap_or_default(),
        );
        self.enums.push((name.clone(), of.name.clone()));
        match self.catalog.enums.get(&name) {
            Some(labels) => self.add_labels(&name, labels, of),
            None => {
                let labels: Vec<_> = of.values.iter().map(|value| literal(&value.label)).collect();
                self.add(Step::Enums, format!("create type {name} as enum ({})", labels.join(", ")));
            }
        }
        name
    }

    /// Each new label goes where the schema has it, so that an index still gives the enum's order.
    fn add_labels(&mut self, ty: &str, labels: &[String], of: &Enum) {
        for (index, value) in of.values.iter().enumerate().filter(|(_, value)| !labels.contains(&value.label))
        {
            let next = of.values[index..].iter().find(|later| labels.contains(&later.label));
            let place = next.map(|next| format!(" before {}", literal(&next.label))).unwrap_or_default();
            self.add(
                Step::Enums,
                format!("alter type {ty} add value if not exists {}{place}", literal(&value.label)),
            );
        }
    }

    fn indexes(&mut self, name: &TableName, wanted: &WantedTable, existing: Option<&Arc<Table>>) {
        for (columns, inverted) in &wanted.indexes {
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
                self.add(Step::Indexes, create_index(&self.sql_name(name), &access, &wanted.key));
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
            let (own, target, theirs) =
                (names(&key.columns), self.sql_name(key.target), names(&key.target_columns));
            self.add(Step::ForeignKeys, format!(
                "alter table {sql_name} add foreign key ({own}) references {target} ({theirs}){on_delete} deferrable initially deferred{}",
                if is_filled { " not valid" } else { "" }
            ));
        }
    }
}

/// Whether the scalar can read the column, but has values that the column would refuse.
fn is_narrower(column: &Column, leaf: &Leaf) -> bool {
    match (column.ty.native(), leaf.scalar()) {
        (Some(wire), Some(Scalar::String)) => wire != Wire::Text,
        (Some(wire), Some(Scalar::Int8)) => matches!(wire, Wire::Int2 | Wire::Int4),
        (Some(wire), Some(Scalar::BigInt | Scalar::BigDecimal | Scalar::Float)) => wire.is_integer(),
        _ => false,
    }
}

fn names(columns: &[String]) -> String {
    columns.iter().map(|name| quote(name)).collect::<Vec<_>>().join(", ")
}
