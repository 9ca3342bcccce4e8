//! Writes. However many rows there are, they go as one array for each column, in one statement:
//!
//! ```sql
//! with input as (select unnest($1) as v0, unnest($2) as v1),
//! written as (insert into book as t (id, title) select i.v0, i.v1 from input i returning …)
//! select <cells> from written w
//! ```

mod check;
mod insert;
mod pairs;

use super::link::Rows;
use super::window::order_by;
use super::writer::{Writer, cast, column, commas, quote};
use super::{Outcome, Statement, Target};
use crate::model::layout::{SqlType, Wire};
use crate::plan::{Change, Input, ParamId, Soft, Window, Write, cast_to};

impl Writer<'_> {
    pub fn write(&mut self, write: &Write) -> Statement {
        let mut rows = self.rows(&write.relation);
        let window = write.returning.map(|id| &self.plan().windows[id]);

        let (written, order, outcome) = match &write.change {
            Change::Pairs(pairs) => {
                let (parts, mismatched) = self.pairs(&rows, pairs, window);
                let Some(window) = window else {
                    return self.finish(
                        format!("with {parts}\nselect {mismatched} limit 1"),
                        Vec::new(),
                        Outcome::Mismatches,
                    );
                };
                // A pair that cannot be is returned with no key, and so meets no rule.
                let nulls = commas(window.members[0].terms.iter().map(|_| "null".to_owned()));
                let revived = if pairs.revived.is_some() { "table revived union all " } else { "" };
                let written = format!(
                    "{parts},\nwritten as ({revived}table added union all select {nulls} {mismatched})"
                );
                (written, String::new(), Outcome::Rows)
            }
            Change::Delete { window, key, filter, soft } => {
                self.restrict(&mut rows, filter);
                let text = self.delete(rows, key, soft.as_ref());
                return self.finish(text, Vec::new(), Outcome::Deleted(*window));
            }
            Change::Update { set, filter } => {
                // The condition stands on the row itself, so that it is checked again if the row
                // changes while this waits for its lock.
                self.restrict(&mut rows, filter);
                let set = commas(
                    set.iter()
                        .map(|(column, value)| format!("{} = {}", quote(&column.name), self.param(*value))),
                );
                let returning = self.returning(window, &rows.alias);
                let update = format!("update {} set {set}{}\n{returning}", rows.from, rows.where_clause());
                let order = window.map(|window| order_by(window, &window.members[0].order));
                (format!("written as ({update})"), order.unwrap_or_default(), Outcome::Rows)
            }
            Change::Insert(insert) => {
                let order = if insert.key.is_some() { "\norder by w.n" } else { "" };
                self.restrict(&mut rows, &insert.may_change);
                let written = self.create(&write.relation.table, &rows, insert, window);
                (written, order.to_owned(), Outcome::Inserted(insert.rows))
            }
        };
        let Some((id, window)) = write.returning.zip(window) else {
            return self.finish(format!("with {written}\nselect where false"), Vec::new(), Outcome::Rows);
        };
        let text =
            format!("with {written}\nselect {}\nfrom written w{order}", commas(self.cells(window, "w")));
        self.finish(text, vec![Target { plan: 0, window: id, group: None }], outcome)
    }

    fn returning(&mut self, window: Option<&Window>, alias: &str) -> String {
        let terms = window.map(|window| self.terms(&window.members[0], alias)).unwrap_or_default();
        format!("returning {}", if terms.is_empty() { "null::int4".to_owned() } else { commas(terms) })
    }

    /// A row for each row of the input, numbered `n`. For the input at position 0, `v0` is its value,
    /// `g0` whether that is given, and `a0` the key to append to it.
    ///
    /// In a select list, arrays are read side by side as the rows are needed. In a `from`, each would
    /// first be copied whole.
    fn input<'i>(&mut self, inputs: impl IntoIterator<Item = &'i Input>, count: Option<ParamId>) -> String {
        let mut count = count.map(|count| self.param(count));
        let mut columns = Vec::new();
        for (index, input) in inputs.into_iter().enumerate() {
            let ty = &input.column.ty;
            let parts = [
                ('v', input.values, ty),
                ('g', input.given, &SqlType::of(Wire::Bool)),
                ('a', input.appended, &ty.element()),
            ];
            for (letter, param, ty) in parts {
                let Some(param) = param else { continue };
                let array = self.param(param);
                let ty = cast_to(ty, self.plan().params[param].wire);
                self.parses_values |= ty.is_some();
                columns
                    .push(format!("{} as {letter}{index}", cast(format!("unnest({array})"), ty.as_deref())));
                count.get_or_insert_with(|| format!("cardinality({array})"));
            }
        }
        columns.extend(count.map(|count| format!("generate_series(1, {count}) as n")));
        format!("select {}", commas(columns))
    }

    fn delete(&mut self, mut rows: Rows, key: &[Input], soft: Option<&Soft>) -> String {
        for (index, input) in key.iter().enumerate() {
            rows.conditions.push(format!("{} = i.v{index}", column(&rows.alias, &input.column.name)));
        }
        let action = match soft {
            None => format!("delete from {} using", rows.from),
            Some(soft) => format!("update {} set {} from", rows.from, mark_deleted(soft)),
        };
        format!("{action} ({}) i{}\nreturning i.n", self.input(key, None), rows.where_clause())
    }
}

/// The assignment that soft-deletes a row.
fn mark_deleted(soft: &Soft) -> String {
    let mark = match soft.column.ty.carrier() {
        Wire::Bool => "true",
        number if number.is_number() => "1",
        _ => "now()",
    };
    format!("{} = {mark}", quote(&soft.column.name))
}

/// What the `softDelete` column holds for a row that is there.
fn unmarked(soft: &Soft) -> String {
    let ty = &soft.column.ty;
    format!("{}::{ty}", if ty.carrier() == Wire::Bool { "false" } else { "null" })
}
