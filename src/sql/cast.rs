//! From one type to another, with no digit lost and whatever the session's time zone is.

use super::writer::{literal, quote};
use crate::model::layout::{Class, SqlType, StandIn, Wire};
use crate::plan::cast_to;

/// A value that was sent as `wire`, as one of type `ty`.
pub fn received(value: String, wire: Wire, ty: &SqlType) -> String {
    match cast_to(ty, wire) {
        Some(ty) => convert(&value, &SqlType::of(wire), &ty),
        None => value,
    }
}

pub fn null(ty: &SqlType) -> String {
    match &ty.stand_in {
        Some(stand_in) => through_column("null", stand_in, ty),
        None => format!("null::{ty}"),
    }
}

pub fn convert(value: &str, from: &SqlType, to: &SqlType) -> String {
    if let Some(stand_in) = &to.stand_in {
        return if from.same_base(to) { without_domain(value) } else { through_column(value, stand_in, to) };
    }
    match (from.native(), to.native()) {
        // A plain cast keeps 6 digits of a `real`, and 15 of a `float8`.
        (Some(Wire::Float4 | Wire::Float8), Some(Wire::Numeric)) => format!("{value}::text::{to}"),
        // It would also turn a `real` 0.1 into 0.10000000149.
        (Some(Wire::Float4), Some(Wire::Float8)) => format!("{value}::text::{to}"),
        _ if from.array || to.array => format!("{value}::{to}"),
        // A `timestamp` is in UTC. A plain cast would take it to be in the session's zone.
        (Some(Wire::Timestamp | Wire::Date), Some(Wire::Timestamptz)) => {
            format!("({value}::timestamp at time zone 'UTC')")
        }
        (Some(Wire::Timestamptz), Some(Wire::Timestamp | Wire::Date)) => {
            format!("({value} at time zone 'UTC')::{to}")
        }
        _ => format!("{value}::{to}"),
    }
}

/// PostgreSQL gives the base type to a domain's value that stands beside one of no type.
pub fn without_domain(value: &str) -> String {
    format!("greatest({value}, null)")
}

/// Naming a type takes the `usage` privilege on its schema. Filling a column of that type does not:
///
/// ```sql
/// (json_populate_record(<a row of nulls>, json_build_object('state', $1::text)))."state"
/// ```
fn through_column(value: &str, stand_in: &StandIn, ty: &SqlType) -> String {
    let StandIn { row_type, column, array } = stand_in;
    // Starting from a plain null, the other columns' domains would be checked.
    let fill = |text: &str| {
        format!(
            "(json_populate_record(row((null::{row_type}).*)::{row_type}, json_build_object({}, {text}::text))).{}",
            literal(column),
            quote(column),
        )
    };
    let single =
        |filled: String| if matches!(ty.class, Class::Enum(_)) { without_domain(&filled) } else { filled };
    match (array, ty.array) {
        (true, true) => fill(value),
        (true, false) => single(format!("({})[1]", fill(&format!("array[{value}::text]")))),
        (false, false) => single(fill(value)),
        (false, true) => format!(
            "(case when {value} is not null then array(select {} from unnest({value}::text[]) item) end)",
            single(fill("item")),
        ),
    }
}
