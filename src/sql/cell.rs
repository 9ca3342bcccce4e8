//! The values that a row is sent back with, each in the form that its plan expects.

use super::cast::convert;
use super::writer::{Writer, commas};
use crate::model::layout::{Class, SqlType, Wire};
use crate::plan::{Aggregate, Cell, Read, Window};

/// No method of PostgreSQL's compresses a value by more than this.
const BEST_COMPRESSION: usize = 256;

/// What a row of one member puts in its window's cells.
pub struct Values {
    pub cells: Vec<String>,
    /// The size of the largest, if any can be too large.
    pub size: Option<String>,
}

impl Writer<'_> {
    /// The cells of a window whose rows are of one kind. One more may follow them, which is always null.
    pub fn cells(&mut self, window: &Window, alias: &str) -> Vec<String> {
        let Values { mut cells, size } = self.values(window, 0, alias);
        cells.extend(size.map(|size| self.refuse_huge(&size)));
        cells
    }

    /// Likewise, straight from the table's row `alias`. Such a window has no inlined link.
    pub fn cells_of_row(&mut self, window: &Window, alias: &str) -> Vec<String> {
        let terms: Vec<_> = window.members[0].terms.iter().map(|term| self.term(alias, term)).collect();
        let Values { mut cells, size } = self.values_from(window, 0, alias, |term| terms[term].clone());
        cells.extend(size.map(|size| self.refuse_huge(&size)));
        cells
    }

    /// The terms of `member` are the columns of `alias`.
    pub fn values(&mut self, window: &Window, member: usize, alias: &str) -> Values {
        self.values_from(window, member, alias, |term| format!("{alias}.v{term}"))
    }

    fn values_from(
        &mut self,
        window: &Window,
        member: usize,
        alias: &str,
        sql: impl Fn(usize) -> String,
    ) -> Values {
        let term = |term: usize| (sql(term), window.members[member].terms[term].ty());
        let mut cells = Vec::new();
        let mut sizes = Vec::new();
        for cell in &window.cells {
            cells.push(match *cell {
                Cell::Inlined { window, parents } => {
                    self.inlined(&self.plan().windows[window], parents, alias)
                }
                Cell::Value { read: Read::Count, .. } => "count(*)".to_owned(),
                Cell::Value { read: Read::Terms(ref terms), wire, array } => match terms[member].map(term) {
                    Some((value, ty)) => {
                        sizes.extend(ty.unbounded.then(|| self.size(&value, &ty)));
                        sent_as(value, &ty, wire, array)
                    }
                    None => format!("null::{}", wire.type_name(array)),
                },
                Cell::Value { read: Read::Aggregate(how, of), wire, .. } => {
                    let (value, ty) = term(of);
                    aggregate(how, &value, &ty, wire)
                }
            });
        }
        let size = if sizes.len() > 1 { Some(format!("greatest({})", commas(sizes))) } else { sizes.pop() };
        Values { cells, size }
    }

    /// Null, or an error if `size` is too large. The driver reads a row whole before it can be
    /// measured, so PostgreSQL has to refuse a huge one. SQL cannot raise an error of its own, but
    /// `repeat` does for such a count.
    pub fn refuse_huge(&self, size: &str) -> String {
        format!("repeat(' ', case when {size} > {} then 2147483647 end)", self.largest_value)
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
}

fn sent_as(value: String, ty: &SqlType, wire: Wire, array: bool) -> String {
    match ty.class {
        Class::Native(own) if own == wire && ty.array == array && !ty.domain => value,
        // A plain cast would take the padding off a `char(n)`.
        _ if ty.is_padded() && array => format!("{value}::text::text[]"),
        _ if ty.is_padded() && !ty.array => format!("textin(bpcharout({value}))"),
        _ => convert(&value, ty, &SqlType { array, ..SqlType::of(wire) }),
    }
}

fn aggregate(aggregate: Aggregate, value: &str, ty: &SqlType, wire: Wire) -> String {
    match aggregate {
        Aggregate::Sum | Aggregate::Avg => total(aggregate, value, ty, wire),
        Aggregate::Min | Aggregate::Max => {
            sent_as(extreme(aggregate, value, ty), &SqlType { domain: true, ..ty.clone() }, wire, false)
        }
    }
}

/// A float is summed as the number that it prints as, and a `real` with more than its own six digits.
pub fn total(aggregate: Aggregate, value: &str, ty: &SqlType, wire: Wire) -> String {
    let function = aggregate.name();
    match ty.native() {
        Some(own) if ty.is_float() && own != wire => {
            format!("{function}({value}::text::{0})::{0}", wire.name())
        }
        _ => format!("{function}({value})::{}", wire.name()),
    }
}

pub fn extreme(aggregate: Aggregate, value: &str, ty: &SqlType) -> String {
    let function = aggregate.name();
    match ty.native() {
        // A UUID's text sorts as its bytes do.
        Some(Wire::Uuid) => format!("{function}({value}::text collate \"C\")"),
        // The type has no such aggregate, or maybe none on the search path. Arrays have, in their elements' order.
        Some(Wire::Bool | Wire::Bytea | Wire::Jsonb) | None if !ty.is_text() || ty.is_citext() => {
            format!("({function}(array[{value}]) filter (where {value} is not null))[1]")
        }
        _ => format!("{function}({value})"),
    }
}
