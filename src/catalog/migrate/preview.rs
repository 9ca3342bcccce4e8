//! A table's rows as they will be after the migration, as a query that can run before it.

use super::planner::{Comparison, Planner};
use super::trial::{Rows, Rule, Subject, Trial};
use crate::sql::{commas, quote};

impl Planner<'_> {
    pub fn constraint_trial(&mut self, table: Comparison, rule: Rule) -> Trial {
        let existing = table.existing.iter().flat_map(|existing| existing.details.columns.keys());
        let mut columns: Vec<String> = table.wanted.columns.keys().map(|&name| name.to_owned()).collect();
        columns.extend(existing.filter(|name| !table.wanted.columns.contains_key(name.as_str())).cloned());
        let used: Vec<String> = match &rule {
            Rule::Unique(columns) => columns.clone(),
            Rule::Check(test) => columns.iter().filter(|name| mentions(test, name)).cloned().collect(),
        };
        let is_exact =
            matches!(rule, Rule::Unique(_)) || used.iter().all(|name| self.has_exact_preview(table, name));

        let cells = commas(
            columns.iter().map(|name| format!("{} as {}", self.preview_cell(table, name), quote(name))),
        );
        let preview = match table.existing {
            Some(existing) => format!("(select {cells} from {})", existing.details.stored_as.sql()),
            None => format!("(select {cells} where false)"),
        };
        let mut shown = table.wanted.key.clone();
        shown.extend(used.into_iter().filter(|name| !table.wanted.key.contains(name)));
        let rows = Rows { alias: table.name.name.clone(), shown, preview, table: table.name.sql() };
        Trial { subject: Subject::Constraint { rule, rows }, is_exact }
    }

    fn has_exact_preview(&self, table: Comparison, column: &str) -> bool {
        let is_new = table.existing.is_some_and(|existing| !existing.details.columns.contains_key(column));
        let default = table.wanted.columns.get(column).and_then(|wanted| wanted.default);
        let is_computed_later = is_new && default.is_some_and(|it| !it.is_constant);
        !self.has_changing_enum(table, column) && !is_computed_later
    }

    fn preview_cell(&mut self, table: Comparison, column: &str) -> String {
        let value = match table.existing.and_then(|existing| existing.details.columns.get(column)) {
            Some(existing) if !self.has_changing_enum(table, column) => return quote(&existing.stored_as),
            Some(existing) => quote(&existing.stored_as),
            None => {
                let default = table.wanted.columns[column].default.filter(|default| default.is_constant);
                default.map_or("null".to_owned(), |default| default.sql.clone())
            }
        };
        format!("{value}::{}", self.preview_type(table, column))
    }

    /// The type of a wanted column, or one that can stand in for it until the migration has run.
    pub fn preview_type(&mut self, table: Comparison, column: &str) -> String {
        let wanted = &table.wanted.columns[column];
        match table.existing.and_then(|existing| existing.table.columns.get(column)) {
            _ if self.has_changing_enum(table, column) => {
                if wanted.list { "text[]" } else { "text" }.to_owned()
            }
            Some(existing) => existing.declared.clone(),
            None => self.column_type(wanted),
        }
    }
}

/// Whether `name` stands in `sql` as a word of its own.
fn mentions(sql: &str, name: &str) -> bool {
    let sql = sql.to_lowercase();
    let is_in_word = |character: char| character.is_alphanumeric() || character == '_';
    sql.match_indices(&name.to_lowercase()).any(|(start, found)| {
        !sql[..start].ends_with(is_in_word) && !sql[start + found.len()..].starts_with(is_in_word)
    })
}
