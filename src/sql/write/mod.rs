//! Writes. However many rows there are, they go as one array for each column, in one statement:
//!
//! ```sql
//! with input as (select unnest($1) as v0, unnest($2) as v1),
//! written as (insert into book as t (id, title) select i.v0, i.v1 from input i returning …)
//! select <cells> from written w
//! ```
//!
//! A table with PostgreSQL's rules (`create rule`) cannot be written in a `with`. There each part
//! is a statement of its own, and returns its cells itself.

mod check;
mod delete;
mod insert;
mod pairs;
mod prune;
mod row_values;
mod update;

use super::cast::{null, received};
use super::compare::equal;
use super::link::Rows;
use super::window::order_by;
use super::writer::{Writer, column, commas, quote};
use super::{Outcome, Statement, Target};
use crate::model::layout::{Handling, SqlType, Wire};
use crate::plan::{Change, Input, ParamId, Part, Soft, Window, Write, cast_to};

impl<'w> Writer<'w> {
    pub fn write(&mut self, write: &Write, part: Part) -> Statement {
        let statement = match &write.change {
            Change::Insert(insert) if part == Part::Whole => self.insert(write, insert),
            Change::Insert(insert) => self.insert_part(write, insert, part),
            Change::Pairs(pairs) if part == Part::Whole => self.pairs(write, pairs),
            Change::Pairs(pairs) => self.pairs_part(write, pairs, part),
            Change::Prune { pruning, kept } => self.prune_unwritten(pruning, kept),
            Change::Update { set, filter } => self.update(write, set, filter),
            Change::Delete { filter } => self.delete(write, filter),
            Change::DeleteRead { key, filter, soft } => self.delete_read(write, key, filter, soft.as_ref()),
        };
        let is_last = write.parts().last() == Some(&part);
        Statement {
            count: write.returning.filter(|_| is_last).map(|window| (window, write.count)),
            ..statement
        }
    }

    fn window_of(&self, write: &Write) -> Option<&'w Window> {
        write.returning.map(|id| &self.plan().windows[id])
    }

    /// The `returning` of a part of a `with`.
    fn returning(&mut self, write: &Write, alias: &str) -> String {
        format!("returning {}", self.written_terms(write, alias))
    }

    fn written_terms(&mut self, write: &Write, alias: &str) -> String {
        let terms = self.window_of(write).map(|window| self.terms(&window.members[0], alias));
        or_null(terms.unwrap_or_default())
    }

    /// A `with` whose `parts` end in `written`, and the cells of those rows.
    fn select_written(&mut self, write: &Write, parts: &[String], order: &str) -> Statement {
        let parts = parts.join(",\n");
        let Some(window) = self.window_of(write) else {
            return self.finish(format!("with {parts}\nselect where false"), Vec::new(), Outcome::Rows);
        };
        let text = format!("with {parts}\nselect {}\nfrom written w{order}", commas(self.cells(window, "w")));
        self.finish(text, targets(write), Outcome::Rows)
    }

    /// Likewise, in the order that the window has.
    fn select_sorted(&mut self, write: &Write, parts: &[String]) -> Statement {
        let order = self.window_of(write).map(|window| order_by(window, &window.members[0].order));
        self.select_written(write, parts, &order.unwrap_or_default())
    }

    /// `action` as a statement with no `with`. It returns the cells of `rows`, after `i.n` if `outcome` has numbers.
    fn alone(
        &mut self,
        write: &Write,
        action: String,
        rows: &Rows,
        handling: Handling,
        outcome: Outcome,
    ) -> Statement {
        let Some(window) = self.window_of(write).filter(|_| handling.can_return) else {
            return self.finish(action, Vec::new(), Outcome::Rows);
        };
        let number = matches!(outcome, Outcome::Numbered(_) | Outcome::Deleted(_)).then(|| "i.n".to_owned());
        let returned = number.into_iter().chain(self.cells_of_row(window, &rows.alias)).collect();
        self.finish(format!("{action}\nreturning {}", or_null(returned)), targets(write), outcome)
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
                columns.push(format!("{} as {letter}{index}", self.each_of(param, ty)));
                count.get_or_insert_with(|| format!("cardinality({})", self.param(param)));
            }
        }
        columns.extend(count.map(|count| format!("generate_series(1, {count}) as n")));
        format!("select {}", commas(columns))
    }

    /// Each item of the array `param`, as a value of type `ty`.
    pub fn each_of(&mut self, param: ParamId, ty: &SqlType) -> String {
        let wire = self.plan().params[param].wire;
        self.parses_values |= cast_to(ty, wire).is_some();
        received(format!("unnest({})", self.param(param)), wire, ty)
    }
}

fn targets(write: &Write) -> Vec<Target> {
    write.returning.map(|window| Target { plan: 0, window, group: None }).into_iter().collect()
}

/// A `returning` cannot be empty.
fn or_null(values: Vec<String>) -> String {
    if values.is_empty() { "null::int4".to_owned() } else { commas(values) }
}

/// That the table's row `alias` has the values of the input's row `i`. Each input comes with its position.
fn has_values<'i>(alias: &str, inputs: impl IntoIterator<Item = (usize, &'i Input)>) -> String {
    let each = inputs.into_iter().map(|(index, Input { column: own, .. })| {
        equal(&column(alias, &own.name), &format!("i.v{index}"), own.ty.whole_operators())
    });
    each.collect::<Vec<_>>().join(" and ")
}

/// Deletes `rows`, or marks them as deleted.
fn removal(rows: &Rows, soft: Option<&Soft>) -> String {
    match soft {
        None => format!("delete from {}{}", rows.from, rows.where_clause()),
        Some(soft) => format!("update {} set {}{}", rows.from, mark_deleted(soft), rows.where_clause()),
    }
}

/// The assignment that soft-deletes a row.
fn mark_deleted(soft: &Soft) -> String {
    let mark = match soft.column.ty.carrier() {
        Wire::Bool => "true",
        number if number.is_number() => "1",
        Wire::Timestamp | Wire::Date => "now() at time zone 'UTC'",
        _ => "now()",
    };
    format!("{} = {mark}", quote(&soft.column.name))
}

/// What the `softDelete` column holds for a row that is there.
fn unmarked(soft: &Soft) -> String {
    let ty = &soft.column.ty;
    if ty.carrier() == Wire::Bool { "false::bool".to_owned() } else { null(ty) }
}
