//! The values that a row is sent back with, each in the form that its plan expects.

use super::writer::{Writer, commas};
use crate::model::layout::{Class, SqlType, Wire};
use crate::plan::{Cell, Figure, Read, Window, WindowId};

/// No method of PostgreSQL's compresses a value by more than this.
const BEST_COMPRESSION: usize = 256;

impl Writer<'_> {
    /// The cells of `member`, whose terms are the columns of `alias`. One more may follow them.
    pub fn cells(&mut self, window: &Window, member: usize, alias: &str) -> Vec<String> {
        let terms = &window.members[member].terms;
        let (mut cells, mut sizes) = (Vec::new(), Vec::new());
        for cell in &window.cells[member] {
            cells.push(match *cell {
                Cell::Rider(rider) => self.ride(window, rider, alias),
                Cell::Value { read: Read::Count, .. } => "count(*)".to_owned(),
                Cell::Value { read: Read::Term(term), wire, array } => {
                    let (value, ty) = (format!("{alias}.v{term}"), terms[term].ty());
                    sizes.extend(ty.unbounded.then(|| self.size(&value, &ty)));
                    sent_as(value, &ty, wire, array)
                }
                Cell::Value { read: Read::Figure(how, term), wire, .. } => {
                    figure(how, &format!("{alias}.v{term}"), &terms[term].ty(), wire)
                }
            });
        }
        cells.extend((!sizes.is_empty()).then(|| self.refuse_huge(&format!("greatest({})", commas(sizes)))));
        cells
    }

    /// Null, or an error if `size` is too large. The driver reads a row whole before it can be
    /// measured, so PostgreSQL has to refuse a huge one. SQL cannot raise an error of its own, but
    /// `repeat` does for such a count.
    fn refuse_huge(&self, size: &str) -> String {
        format!("repeat(' ', case when {size} > {} then 2147483647 end)", self.largest_value)
    }

    /// The records of `window` as one array. Values that are each small enough can be too much together.
    pub fn short_array(&mut self, window: &Window, records: &str) -> String {
        let has_riders = window.cells[0].iter().any(|cell| matches!(cell, Cell::Rider(_)));
        if !has_riders && !window.members[0].terms.iter().any(|term| term.ty().unbounded) {
            return format!("array{records}");
        }
        let (alias, check) = (self.alias('a'), self.refuse_huge("pg_column_size(records)"));
        format!(
            "(select records from (select array{records} as records offset 0) {alias} where {check} is null)"
        )
    }

    /// Text and bytes know their size. Other values are measured only if they might be too large.
    fn size(&self, value: &str, ty: &SqlType) -> String {
        if !ty.array && (ty.is_text() || ty.native() == Some(Wire::Bytea)) {
            return format!("octet_length({value})");
        }
        format!(
            "case when pg_column_size({value}) > {} then octet_length({value}::text) end",
            self.largest_value / BEST_COMPRESSION
        )
    }

    fn ride(&mut self, carrier: &Window, rider: WindowId, alias: &str) -> String {
        let (plan, window) = (self.plan(), &self.plan().windows[rider]);
        let Some(group) = window.parents.and_then(|parents| plan.parents[parents].groups.first()) else {
            return "null".to_owned();
        };
        let position = |key| carrier.members[0].terms.iter().position(|term| term == key);
        let keys: Vec<_> =
            group.keys.iter().filter_map(position).map(|term| format!("{alias}.v{term}")).collect();
        self.rider(window, group, &keys)
    }
}

fn sent_as(value: String, ty: &SqlType, wire: Wire, array: bool) -> String {
    let brackets = if array { "[]" } else { "" };
    match ty.class {
        Class::Native(own) if own == wire && ty.array == array && !ty.domain => value,
        // Made text, a `char(n)` would lose its padding.
        Class::Textual if ty.name == "bpchar" && ty.array == array => format!("{value}::bpchar{brackets}"),
        _ => format!("{value}::{}{brackets}", wire.name()),
    }
}

fn figure(figure: Figure, value: &str, ty: &SqlType, wire: Wire) -> String {
    let extreme = |function: &str, direction: &str| match ty.native() {
        // A UUID's text sorts as its bytes do.
        Some(Wire::Uuid) => format!("{function}({value}::text collate \"C\")"),
        Some(Wire::Bool | Wire::Bytea | Wire::Jsonb) | None if !ty.is_text() => {
            format!("(array_agg({value} order by {value} {direction}) filter (where {value} is not null))[1]")
        }
        _ => format!("{function}({value})"),
    };
    // A `real` is summed as the number that it prints as, and with more than its own six digits.
    let number = match ty.native() {
        Some(Wire::Float4) => format!("{value}::text::{}", wire.name()),
        Some(Wire::Float8) if wire == Wire::Numeric => format!("{value}::numeric"),
        _ => value.to_owned(),
    };
    let figure = match figure {
        Figure::Sum => format!("sum({number})"),
        Figure::Avg => format!("avg({number})"),
        Figure::Min => extreme("min", "asc"),
        Figure::Max => extreme("max", "desc"),
    };
    sent_as(figure, &SqlType { domain: true, ..ty.clone() }, wire, false)
}
