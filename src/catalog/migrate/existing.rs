//! A table that exists already: what can be added to it, and what is left for a person to change.

use super::plan::Phase;
use super::planner::{Comparison, Existing, Planner};
use super::wanted::{WantedColumn, WantedTable};
use super::{Mode, defaults, leftovers, listed, names, probe};
use crate::error::SetupError;
use crate::model::layout::{Column, ForeignKey, Table, Wire};
use crate::model::{DeleteAction, Enum, Leaf, Managed, Scalar};
use crate::sql::{commas, literal, qualified, quote};

impl Planner<'_> {
    pub async fn extend(
        &mut self,
        compared: Comparison<'_>,
        existing: Existing<'_>,
    ) -> Result<(), SetupError> {
        let wanted = compared.wanted;
        let table = existing.table;
        let stored_name = existing.details.stored_as.sql();
        for (&name, column) in &wanted.columns {
            let needs_values = column.not_null && column.default.is_none();
            match table.columns.get(name) {
                Some(existing) => self.keep(table, existing, column),
                None if needs_values && self.mode == Mode::Replay => {
                    let message = format!(
                        "the new required column `{name}` cannot be added where `{}` has rows",
                        table.name
                    );
                    self.plan.report.warn(column.at, message).hint(choices_for_required(compared));
                    self.add_column(compared, name, column);
                }
                None if needs_values && probe::has_rows(self.transaction, &stored_name).await? => {
                    self.refuse_required(compared, name, column);
                }
                None => self.add_column(compared, name, column),
            }
        }
        let is_declared =
            wanted.unique_keys.iter().any(|it| it.columns.iter().all(|name| wanted.key.contains(name)));
        if !wanted.key.is_empty() && !wanted.is_join_table && !table.is_unique(&wanted.key) && !is_declared {
            let message = format!("nothing keeps the key of `{}` unique", table.name);
            let hint = "`@unique` on its field does, or `@unique(fields: […])` on the type";
            self.plan.report.warn(wanted.at, message).hint(hint);
        }
        table.foreign_keys.iter().for_each(|key| self.compare_target(table, key, wanted));
        table.columns.values().for_each(|column| self.compare_nulls(table, column, wanted));
        self.warn_of_columns_left_behind(compared);
        Ok(())
    }

    fn add_column(&mut self, table: Comparison, name: &str, column: &WantedColumn) {
        let statement = format!("{} add column {}", table.alter(), self.definition(name, column));
        match column.default {
            None => _ = self.plan.add(Phase::Tables, statement),
            Some(default) => {
                let statement = format!("{statement} default {}", defaults::expression(default));
                let trial = self.default_trial(table, name, default);
                self.plan.add(Phase::Tables, statement).declared(default.at, Some(trial));
            }
        }
    }

    fn refuse_required(&mut self, table: Comparison, name: &str, wanted: &WantedColumn) {
        let message = format!(
            "`{}` has rows, which have no value for the new required column `{name}`",
            table.name.name
        );
        let alter = table.alter();
        let name = quote(name);
        let ty = self.column_type(wanted);
        let statements = [
            format!("{alter} add column {name} {ty}"),
            format!("update {} set {name} = …", table.name.sql()),
            format!("{alter} alter column {name} set not null"),
        ];
        let choices = choices_for_required(table);
        let hint =
            format!("{choices}. Only a value of its own for each row takes SQL:{}", listed(&statements));
        self.plan.report.error(wanted.at, message).hint(hint);
    }

    /// A text column holds its labels in the rows, which `migrate` does not rewrite.
    fn warn_of_renames_in_text(&mut self, table: &Table, column: &Column, of: &Enum) {
        for value in &of.values {
            let (Some(renamed), Some(old)) = (&value.renamed, value.former_label()) else { continue };
            let name = quote(&column.name);
            let labels = commas([literal(&old), literal(&value.label)]);
            let change = match column.ty.array {
                true => format!("{name} = array_replace({name}, {labels})"),
                false => format!("{name} = {} where {name} = {}", literal(&value.label), literal(&old)),
            };
            let statement = format!("update {} set {change}", qualified(&table.schema, &table.name));
            self.plan
                .report
                .warn(
                    renamed.at,
                    format!("`{}.{}` is text, so its rows keep the label '{old}'", table.name, column.name),
                )
                .hint(format!(
                    "read them with `@column(name: \"{old}\")` on the value, or {}",
                    by_hand(&[statement])
                ));
        }
    }

    fn keep(&mut self, table: &Table, existing: &Column, wanted: &WantedColumn) {
        let name = &existing.name;
        let declared = &existing.declared;
        if !wanted.any_type && existing.ty.read_as(&wanted.leaf, wanted.list).is_none() {
            let ty = self.column_type(wanted);
            let message =
                format!("the column `{name}` is {declared}, and changing it to {ty} would rewrite its data");
            let statements = conversion(table, existing, &ty, wanted.list);
            self.plan
                .report
                .error(wanted.at, message)
                .hint(format!("if you mean that, {}", by_hand(&statements)));
        } else if let (Leaf::Enum(of), true) = (&wanted.leaf, existing.ty.is_text()) {
            self.warn_of_renames_in_text(table, existing, of);
        } else if !wanted.any_type && wanted.copies.is_none() && is_narrower(existing, &wanted.leaf) {
            let message = format!(
                "the column `{name}` stays {declared}, which cannot hold every `{}`",
                wanted.leaf.name()
            );
            let statements = conversion(table, existing, &self.column_type(wanted), wanted.list);
            self.plan.report.warn(wanted.at, message).hint(format!("to change it, {}", by_hand(&statements)));
        }
    }

    fn compare_target(&mut self, table: &Table, key: &ForeignKey, wanted: &WantedTable) {
        let leads_elsewhere = |name: &String| {
            let is_link = wanted.columns.get(name.as_str()).is_some_and(|column| column.copies.is_some());
            let mut links = wanted.foreign_keys.iter().filter(|ours| ours.columns.contains(name));
            is_link && !links.any(|ours| ours.target.name == key.target_table)
        };
        let mut links = wanted.foreign_keys.iter().filter(|ours| ours.columns == key.columns);
        let is_made_anew = links.any(|ours| ours.on_delete.is_some() || Managed::of(&key.name).is_some());
        if !is_made_anew && key.columns.iter().all(leads_elsewhere) {
            let columns = names(&key.columns);
            let target = &key.target_table;
            let message = format!(
                "({columns}) of `{}` has a foreign key to `{target}`, but its link can lead elsewhere",
                table.name
            );
            let keep = format!("a renamed type keeps its rows with `@renamed(from: \"{target}\")`");
            self.plan
                .report
                .warn(wanted.at, message)
                .hint(format!("{keep}; or else {}", by_hand(&[drop_key(table, key)])));
        }
    }

    fn compare_nulls(&mut self, table: &Table, existing: &Column, in_table: &WantedTable) {
        let wanted = in_table.columns.get(&*existing.name);
        let mut links = in_table.foreign_keys.iter().filter(|key| key.columns.contains(&existing.name));
        let sets_null = links.find_map(|key| key.on_delete).filter(|it| it.action == DeleteAction::SetNull);
        if let Some(on_delete) = sets_null.filter(|_| existing.not_null) {
            let statement = format!("{} alter column {} drop not null", alter(table), quote(&existing.name));
            self.plan.add(Phase::Tables, statement).declared(on_delete.at, None);
            return;
        }
        let has_default = existing.default.is_some() || wanted.is_some_and(|wanted| wanted.default.is_some());
        let (verb, problem) = match (existing.not_null, wanted.is_some_and(|wanted| wanted.not_null)) {
            (true, false) if !has_default => {
                ("drop", "is `not null`, and no required field fills it: new rows may be refused")
            }
            (false, true) => ("set", "can be null, and its field cannot: such rows fail when they are read"),
            _ => return,
        };
        let message = format!("`{}.{}` {problem}", table.name, existing.name);
        let statement = format!("{} alter column {} {verb} not null;", alter(table), quote(&existing.name));
        self.plan.report.warn(wanted.and_then(|wanted| wanted.at), message).hint(statement);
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
    format!("run by hand:{}", listed(statements))
}

fn choices_for_required(table: Comparison) -> String {
    let renamed = leftovers::field_directive(table);
    format!("give the field a `@default(value: …)`, or {renamed} if it had another name, or make it nullable")
}
