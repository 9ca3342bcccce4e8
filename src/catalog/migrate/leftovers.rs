//! Warns of the tables, columns and labels that the database has and the schema does not.

use std::sync::Arc;

use heck::{ToLowerCamelCase, ToUpperCamelCase};

use super::current::{EnumType, Name};
use super::enums::first_label;
use super::listed;
use super::planner::{Comparison, Planner};
use crate::model::names::snake_case;
use crate::model::{Enum, TableName};
use crate::sql::{commas, quote};

const MOST_NAMED: usize = 20;

impl Planner<'_> {
    pub fn warn_of_tables_left_behind(&mut self) {
        let wanted: Vec<Name> = self.wanted.keys().map(|name| self.current.name_of(name)).collect();
        let left = self.current.relations.iter().filter(|it| it.is_users_table && !wanted.contains(&it.name));
        let left: Vec<&str> = left.map(|it| &*it.name.name).collect();
        let Some(first) = left.first() else { return };
        let is_new = |name: &&_| self.current.catalog.find(name).is_none();
        let at = self.wanted.iter().find(|(name, _)| is_new(name)).and_then(|(_, table)| table.at);
        let directive = directive(first, first.to_upper_camel_case());
        self.plan
            .report
            .warn(at, format!("no type stands for {}, whose rows stay", named("table", &left)))
            .hint(format!("if a type has a new name, {directive} on it keeps its rows"));
    }

    /// `table` is about to be made, and may be one that was given a `schema`.
    pub fn warn_of_table_in_another_schema(&mut self, table: Comparison) {
        let former_names = table.wanted.former.iter().flat_map(|former| &former.names);
        let on_search_path =
            |name: &String| self.current.catalog.find(&TableName { schema: None, name: name.clone() });
        let Some(other) = former_names.chain([&table.name.name]).find_map(on_search_path) else { return };
        let other = Name::of(other);
        if other.schema != table.name.schema && self.wanted.keys().all(|it| self.current.name_of(it) != other)
        {
            let message = format!(
                "`{}` is a new table, and `{}.{}` keeps its rows",
                table.written, other.schema, other.name
            );
            let statement = format!("alter table {} set schema {}", other.sql(), quote(&table.name.schema));
            let hint = format!(
                "`@renamed` works within one schema. To move a table, first run:{}",
                listed(&[statement])
            );
            self.plan.report.warn(table.wanted.at, message).hint(hint);
        }
    }

    pub fn warn_of_columns_left_behind(&mut self, table: Comparison) {
        let left = columns_left_behind(table);
        if !left.is_empty() {
            let message = format!(
                "no field stands for {} of `{}`, whose values stay",
                named("column", &left),
                table.name.name
            );
            let hint =
                format!("if a field has a new name, {} on it keeps its values", field_directive(table));
            self.plan.report.warn(table.wanted.at, message).hint(hint);
        }
    }

    pub fn warn_of_labels_left_behind(&mut self, ty: &EnumType, served: &[Arc<Enum>]) {
        let is_wanted = |label: &String| {
            served.iter().any(|of| {
                of.values.iter().any(|it| it.label == *label || first_label(of, &it.label) == *label)
            })
        };
        let left: Vec<&str> =
            ty.labels.keys().filter(|label| !is_wanted(label)).map(String::as_str).collect();
        let (Some(first), Some(of)) = (left.first(), served.first()) else { return };
        let message = format!(
            "`{}` has no value for {}: rows that hold it fail when they are read",
            of.name,
            named("label", &left)
        );
        let hint = format!("if a value has a new name, `@renamed(from: \"{first}\")` on it keeps its rows");
        self.plan.report.warn(of.at, message).hint(hint);
    }
}

pub fn columns_left_behind<'t>(table: Comparison<'t>) -> Vec<&'t str> {
    let existing = table.existing.into_iter().flat_map(|existing| existing.table.columns.keys());
    existing.map(String::as_str).filter(|name| !table.wanted.columns.contains_key(name)).collect()
}

/// The `@renamed` that a field of this table is likeliest to need.
pub fn field_directive(table: Comparison) -> String {
    let column = columns_left_behind(table).first().copied().unwrap_or("…");
    directive(column, column.to_lower_camel_case())
}

/// `from` is the old name in GraphQL if that can be guessed, or else the name in SQL, which does as well.
fn directive(sql_name: &str, guess: String) -> String {
    format!("`@renamed(from: \"{}\")`", if snake_case(&guess) == sql_name { &guess } else { sql_name })
}

fn named(kind: &str, names: &[&str]) -> String {
    let list = commas(names.iter().take(MOST_NAMED).map(|name| format!("`{name}`")));
    match names.len() {
        1 => format!("the {kind} {list}"),
        count if count <= MOST_NAMED => format!("the {kind}s {list}"),
        count => format!("the {kind}s {list} and {} more", count - MOST_NAMED),
    }
}
