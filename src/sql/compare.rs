//! Comparisons, each by the operators of its own type.
//!
//! A plain `=` is looked up on the search path. Where a `citext` is not on it, two are silently
//! compared as `text`. So such an operator is named with its schema: `a operator("ext".=) b`.
//! Where even that is not allowed, the values go into arrays, which compare as their elements do.

use super::cast::without_domain;
use super::writer::quote;
use crate::api::operators::Condition;
use crate::model::Comparison;
use crate::model::layout::{Class, Operators, SqlType};

/// Every PostgreSQL that has nondeterministic collations has this deterministic one.
const PATTERN_COLLATION: &str = "pg_catalog.\"und-x-icu\"";

/// A filter's condition on `field`, which is of type `ty`.
pub fn test(condition: Condition, field: &str, ty: &SqlType, value: &str) -> String {
    let operators = ty.whole_operators();
    let can_be_composite = ty.class == Class::Opaque;
    match condition {
        Condition::Compare(comparison) => compare(field, comparison, value, operators),
        Condition::CompareJson(comparison) => {
            format!(
                "(jsonb_typeof({field}) = jsonb_typeof({value}) and {field} {} {value})",
                comparison.sql()
            )
        }
        Condition::ComparePrefix(comparison, length) => {
            format!("{} {} {}", prefix(field, ty, length), comparison.sql(), prefix(value, ty, length))
        }
        Condition::PrefixIn(length) => format!(
            "{} = any(array(select {} from unnest({value}) item))",
            prefix(field, ty, length),
            prefix("item", ty, length)
        ),
        Condition::In => is_among(field, value, operators),
        Condition::NotIn if *operators == Operators::BuiltIn => format!("{field} <> all({value})"),
        Condition::NotIn => format!("not ({})", is_among(field, value, operators)),
        // `is null` would ask about the parts of a composite.
        Condition::IsNull if can_be_composite => format!("{field} is not distinct from null"),
        Condition::IsNotNull if can_be_composite => format!("{field} is distinct from null"),
        Condition::IsNull => format!("{field} is null"),
        Condition::IsNotNull => format!("{field} is not null"),
        Condition::Like | Condition::NotLike | Condition::LikeInAnyCase | Condition::NotLikeInAnyCase => {
            matches_pattern(condition, field, ty, value)
        }
        // Split first: a column's name may itself hold `{v}`.
        Condition::Sql(sql) => {
            sql.split("{f}").map(|text| text.replace("{v}", value)).collect::<Vec<_>>().join(field)
        }
    }
}

/// As the indexes spell it.
fn prefix(value: &str, ty: &SqlType, length: u16) -> String {
    if ty.is_text() { format!("left({value}, {length})") } else { format!("substring({value}, 1, {length})") }
}

fn matches_pattern(condition: Condition, field: &str, ty: &SqlType, pattern: &str) -> String {
    let not = if matches!(condition, Condition::NotLike | Condition::NotLikeInAnyCase) { "not " } else { "" };
    let ignores_case =
        ty.is_citext() || matches!(condition, Condition::LikeInAnyCase | Condition::NotLikeInAnyCase);
    let field = match &ty.nondeterministic {
        Some(collation) if ignores_case || !collation.has_like => {
            format!("{field}::text collate {PATTERN_COLLATION}")
        }
        _ if ty.is_citext() => format!("{field}::text"),
        _ => field.to_owned(),
    };
    format!("{field} {not}{} {pattern}", if ignores_case { "ilike" } else { "like" })
}

pub fn compare(left: &str, comparison: Comparison, right: &str, operators: &Operators) -> String {
    let symbol = comparison.sql();
    match operators {
        Operators::BuiltIn => format!("{left} {symbol} {right}"),
        // Not every type has a `<>`.
        Operators::In(_) if comparison == Comparison::Ne => {
            format!("not ({})", equal(left, right, operators))
        }
        Operators::In(schema) => format!("{left} operator({}.{symbol}) {right}", quote(schema)),
        Operators::OutOfReach => format!(
            "case when {left} is not null and {right} is not null then array[{}] {symbol} array[{}] end",
            without_domain(left),
            without_domain(right),
        ),
    }
}

pub fn equal(left: &str, right: &str, operators: &Operators) -> String {
    compare(left, Comparison::Eq, right, operators)
}

/// As `is distinct from`.
pub fn differs(left: &str, right: &str, operators: &Operators) -> String {
    match operators {
        Operators::BuiltIn => format!("{left} is distinct from {right}"),
        _ => format!("not coalesce({}, {left} is null and {right} is null)", equal(left, right, operators)),
    }
}

pub fn is_among(value: &str, list: &str, operators: &Operators) -> String {
    match operators {
        Operators::BuiltIn | Operators::In(_) => equal(value, &format!("any({list})"), operators),
        Operators::OutOfReach => format!(
            "case when cardinality({list}) = 0 then false \
             when {value} is not null and {list} is not null then array_position({list}, {value}) is not null end"
        ),
    }
}
