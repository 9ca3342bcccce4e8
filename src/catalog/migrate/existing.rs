//! A table that exists already: what can be added to it, and what is left for a person to change.

use super::wanted::{WantedColumn, WantedTable};
use super::{Phase, Planner, names};
use crate::model::layout::{Class, Column, ForeignKey, Table, Wire};
use crate::model::{Leaf, Scalar};
use crate::sql::{qualified, quote};

impl Planner<'_> {
    pub(super) fn extend(&mut self, table: &Table, wanted: &WantedTable, has_rows: bool) {
        for (&name, column) in &wanted.columns {
            match table.columns.get(name) {
                Some(existing) => self.keep(table, existing, column),
                None if column.not_null && has_rows => self.refuse_required(table, name, column),
                None => {
                    let definition = self.definition(name, column);
                    self.add(Phase::Tables, format!("{} add column {definition}", alter(table)));
                }
            }
        }
        if !wanted.key.is_empty() && !wanted.is_join_table && !table.is_unique(&wanted.key) {
            let name = qualified(&table.schema, &table.name);
            let key = names(&wanted.key);
            let message = format!("nothing keeps the key of `{}` unique", table.name);
            self.report.warn(None, message).hint(format!("create unique index on {name} ({key});"));
        }
        table.foreign_keys.iter().for_each(|key| self.compare_target(table, key, wanted));
        table.columns.values().for_each(|it| self.compare_nulls(table, it, wanted.columns.get(&*it.name)));
    }

    fn refuse_required(&mut self, table: &Table, name: &str, wanted: &WantedColumn) {
        let message =
            format!("`{}` has rows, which have no value for the new required column `{name}`", table.name);
        let alter = alter(table);
        let name = quote(name);
        let ty = self.column_type(wanted);
        let statements = [
            format!("{alter} add column {name} {ty}"),
            format!("update {} set {name} = …", qualified(&table.schema, &table.name)),
            format!("{alter} alter column {name} set not null"),
        ];
        let choices = "make the field nullable, give it its old column with `@column(name: …)`, or";
        self.report.error(wanted.at, message).hint(format!("{choices} {}", by_hand(&statements)));
    }

    fn keep(&mut self, table: &Table, existing: &Column, wanted: &WantedColumn) {
        let name = &existing.name;
        let declared = &existing.declared;
        if !wanted.any_type && existing.ty.read_as(&wanted.leaf, wanted.list).is_none() {
            let ty = self.column_type(wanted);
            let message =
                format!("the column `{name}` is {declared}, and changing it to {ty} would rewrite its data");
            let statements = conversion(table, existing, &ty, wanted.list);
            self.report.error(wanted.at, message).hint(format!("if you mean that, {}", by_hand(&statements)));
        } else if let (Leaf::Enum(of), Class::Enum(labels)) = (&wanted.leaf, &existing.ty.class) {
            self.add_labels(&existing.ty.name, labels, of);
        } else if !wanted.any_type && wanted.copies.is_none() && is_narrower(existing, &wanted.leaf) {
            let message = format!(
                "the column `{name}` stays {declared}, which cannot hold every `{}`",
                wanted.leaf.name()
            );
            let statements = conversion(table, existing, &self.column_type(wanted), wanted.list);
            self.report.warn(wanted.at, message).hint(format!("to change it, {}", by_hand(&statements)));
        }
    }

    fn compare_target(&mut self, table: &Table, key: &ForeignKey, wanted: &WantedTable) {
        let leads_elsewhere = |name: &String| {
            let is_link = wanted.columns.get(name.as_str()).is_some_and(|column| column.copies.is_some());
            let mut links = wanted.foreign_keys.iter().filter(|ours| ours.columns.contains(name));
            is_link && !links.any(|ours| ours.target.name == key.target_table)
        };
        if key.columns.iter().all(leads_elsewhere) {
            let columns = names(&key.columns);
            let target = &key.target_table;
            let message = format!(
                "({columns}) of `{}` has a foreign key to `{target}`, but its link can lead elsewhere",
                table.name
            );
            let keep = format!("a renamed type keeps its rows with `@entity(table: \"{target}\")`");
            self.report
                .warn(None, message)
                .hint(format!("{keep}; or else {}", by_hand(&[drop_key(table, key)])));
        }
    }

    fn compare_nulls(&mut self, table: &Table, existing: &Column, wanted: Option<&WantedColumn>) {
        let (verb, problem) = match (existing.not_null, wanted.is_some_and(|wanted| wanted.not_null)) {
            (true, false) if existing.default.is_none() => {
                ("drop", "is `not null`, and no required field fills it: new rows may be refused")
            }
            (false, true) => ("set", "can be null, and its field cannot: such rows fail when they are read"),
            _ => return,
        };
        let message = format!("`{}.{}` {problem}", table.name, existing.name);
        let statement = format!("{} alter column {} {verb} not null;", alter(table), quote(&existing.name));
        self.report.warn(wanted.and_then(|wanted| wanted.at), message).hint(statement);
    }
}

/// The statements that give a column the type `ty`, with what stands in their way dropped first.
fn conversion(table: &Table, existing: &Column, ty: &str, is_list: bool) -> Vec<String> {
    let name = quote(&existing.name);
    let keys = table.foreign_keys.iter().filter(|key| key.columns.contains(&existing.name));
    let mut statements: Vec<_> = keys.map(|key| drop_key(table, key)).collect();
    let column = format!("{} alter column {name}", alter(table));
    if existing.default.is_some() {
        statements
            .extend(["drop identity if exists", "drop default"].map(|action| format!("{column} {action}")));
    }
    let value = match (existing.ty.array, is_list) {
        (false, true) => format!("case when {name} is not null then array[{name}] end"),
        // Which element to keep is not for Terrace to say.
        (true, false) => format!("{name}[…]"),
        _ => name,
    };
    statements.push(format!("{column} type {ty} using {value}::text::{ty}"));
    statements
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

fn alter(table: &Table) -> String {
    format!("alter table {}", qualified(&table.schema, &table.name))
}

fn drop_key(table: &Table, key: &ForeignKey) -> String {
    format!("{} drop constraint {}", alter(table), quote(&key.name))
}

fn by_hand(statements: &[String]) -> String {
    statements.iter().fold("run by hand:".to_owned(), |text, statement| format!("{text}\n    {statement};"))
}
