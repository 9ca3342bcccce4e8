//! Compares the wanted tables with the database's, once the renames are played, and makes those that are missing.

use hashbrown::HashSet;
use indexmap::IndexMap;
use tokio_postgres::Transaction;

use super::current::{Current, Details, Name};
use super::plan::{Phase, Plan};
use super::wanted::{Tables, WantedColumn, WantedTable};
use super::{Mode, defaults, marks, names};
use crate::error::SetupError;
use crate::model::layout::{Table, TableKind};
use crate::model::{Enum, Leaf, Model, TableName};
use crate::sql::quote;

/// The other files of this module add the methods for their part of a table.
pub struct Planner<'p> {
    pub transaction: &'p Transaction<'p>,
    pub wanted: &'p Tables<'p>,
    pub mode: Mode,
    pub current: &'p Current,
    pub plan: &'p mut Plan,
    /// The enum type that each enum's new columns get, by the enum's name.
    pub enum_types: IndexMap<String, String>,
    /// The constraints and indexes that go, each with its table.
    pub dropped: HashSet<(Name, String)>,
}

/// One wanted table, beside what the database has of it.
#[derive(Clone, Copy)]
pub struct Comparison<'c> {
    pub written: &'c TableName,
    pub name: &'c Name,
    pub wanted: &'c WantedTable<'c>,
    pub existing: Option<Existing<'c>>,
}

#[derive(Clone, Copy)]
pub struct Existing<'e> {
    pub table: &'e Table,
    pub details: &'e Details,
}

impl Comparison<'_> {
    pub fn alter(&self) -> String {
        format!("alter table {}", self.name.sql())
    }
}

pub async fn plan(
    transaction: &Transaction<'_>,
    model: &Model,
    wanted: &Tables<'_>,
    mode: Mode,
    current: &Current,
    plan: &mut Plan,
) -> Result<(), SetupError> {
    let mut planner = Planner {
        transaction,
        wanted,
        mode,
        current,
        plan,
        enum_types: IndexMap::new(),
        dropped: HashSet::new(),
    };
    for (written, wanted) in wanted {
        let name = &current.name_of(written);
        let table = current.table(name);
        // A view is its owner's to define.
        if table.is_some_and(|table| table.kind != TableKind::Table) {
            continue;
        }
        let existing =
            table.zip(current.details.get(name)).map(|(table, details)| Existing { table, details });
        planner.table(Comparison { written, name, wanted, existing }).await?;
    }
    planner.labels(model);
    planner.warn_of_tables_left_behind();
    planner.rename_objects();
    Ok(())
}

impl Planner<'_> {
    async fn table(&mut self, table: Comparison<'_>) -> Result<(), SetupError> {
        match table.existing {
            None => self.create(table),
            Some(existing) => self.extend(table, existing).await?,
        }
        self.defaults_and_marks(table).await?;
        self.indexes(table);
        self.checks(table).await?;
        self.foreign_keys(table);

        let will_exist = |old: &str| {
            let old = TableName { schema: table.written.schema.clone(), name: old.to_owned() };
            let is_wanted =
                self.wanted.keys().any(|it| self.current.name_of(it) == self.current.name_of(&old));
            is_wanted || self.current.catalog.find(&old).is_some_and(|it| it.kind == TableKind::Table)
        };
        let mark = table.wanted.former.as_ref().and_then(|it| it.needed_mark(&table.name.name, will_exist));
        let comment = table.existing.and_then(|existing| existing.details.comment.as_deref());
        marks::write(self.plan, &format!("table {}", table.name.sql()), comment, mark.as_slice());
        Ok(())
    }

    fn create(&mut self, table: Comparison) {
        let Comparison { name, wanted, .. } = table;
        if !self.current.catalog.schemas.contains(&name.schema) {
            self.plan.add(Phase::Schemas, format!("create schema {}", quote(&name.schema)));
        }
        self.warn_of_table_in_another_schema(table);
        let mut lines = Vec::new();
        for (column_name, column) in &wanted.columns {
            let definition = self.definition(column_name, column);
            lines.push(match column.default {
                Some(default) if default.is_constant => format!("{definition} default {}", default.sql),
                _ => definition,
            });
        }
        if !wanted.key.is_empty() {
            lines.push(format!("primary key ({})", names(&wanted.key)));
        }
        self.plan.add(Phase::Tables, format!("create table {} (\n  {}\n)", name.sql(), lines.join(",\n  ")));
    }

    /// Without its `@default`.
    pub fn definition(&mut self, name: &str, column: &WantedColumn) -> String {
        let not_null = if column.not_null { " not null" } else { "" };
        let filling = defaults::Filling::of(column).filter(|_| column.default.is_none());
        let filling = filling.map(|filling| format!(" {}", filling.clause())).unwrap_or_default();
        format!("{} {}{not_null}{filling}", quote(name), self.column_type(column))
    }

    pub fn column_type(&mut self, column: &WantedColumn) -> String {
        let catalog = &self.current.catalog;
        let copied = column.copies.as_ref().and_then(|(table, key)| catalog.find(table)?.columns.get(key));
        let name = match (copied.filter(|key| key.ty.read_as(&column.leaf, false).is_some()), &column.leaf) {
            (Some(key), _) => key.ty.name.clone(),
            (None, Leaf::Scalar(scalar)) => scalar.spec().column.name().to_owned(),
            (None, Leaf::Enum(of)) => self.enum_type(of),
        };
        if column.list { name + "[]" } else { name }
    }

    /// Whether the column is of an enum whose type cannot be used as it is, before the migration.
    pub fn has_changing_enum(&self, table: Comparison, column: &str) -> bool {
        let Some(Leaf::Enum(of)) = table.wanted.columns.get(column).map(|column| &column.leaf) else {
            return false;
        };
        let Some(existing) = table.existing.and_then(|existing| existing.table.columns.get(column)) else {
            return true;
        };
        let lacks_a_label = |of: &Enum, labels: &IndexMap<String, String>| {
            of.values.iter().any(|value| !labels.contains_key(&value.label))
        };
        let ty = self.current.enums.get(&existing.ty.name);
        ty.is_some_and(|ty| ty.has_renamed_labels() || lacks_a_label(of, &ty.labels))
    }
}
