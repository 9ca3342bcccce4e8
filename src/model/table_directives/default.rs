//! `@default`: its value or its SQL, as a column's default.

use apollo_compiler::ast::{self, Directive};
use apollo_compiler::{Name, Node};

use super::{stored, text};
use crate::diagnostic::Report;
use crate::model::{Field, FieldDefault, Leaf, Scalar, Type, Wrapping, directives};
use crate::text::literal;
use crate::value::{Datum, Value};

pub fn default(
    entity: &Type,
    field: &Field,
    directive: &Node<Directive>,
    report: &mut Report,
) -> Option<FieldDefault> {
    let at = directive.location();
    let stored = stored(field, directive, at, report)?;
    let on_update = match directives::argument(directive, "onUpdate").map(|it| (it.to_bool(), it.location()))
    {
        None => false,
        Some((Some(true), at)) if entity.key_columns().contains(&stored.column) => {
            report.error(at, format!("`{}` is part of the key, which no update may set anew", field.name));
            false
        }
        Some((Some(flag), _)) => flag,
        Some((None, at)) => {
            report.error(at, "`onUpdate` is `true` or `false`, unquoted");
            false
        }
    };
    let value = directives::argument(directive, "value");
    let sql = match (value, directives::argument(directive, "sql")) {
        (Some(value), None) => constant(value, &stored.leaf, field.wrapping)
            .map_err(|cause| {
                report.error(
                    value.location(),
                    format!("this cannot be the default of `{}`: {cause}", field.name),
                );
            })
            .ok()?,
        (None, Some(sql)) => text(sql, "sql", report)?,
        _ => {
            report
                .error(at, "`@default` takes either a `value`, which is not null, or `sql`")
                .hint("for example `@default(value: 0)` or `@default(sql: \"now()\")`");
            return None;
        }
    };
    Some(FieldDefault { sql, is_constant: value.is_some(), on_update, at })
}

/// The value as a literal with no type, which any column that the field can read will take.
fn constant(value: &ast::Value, leaf: &Leaf, wrapping: Wrapping) -> Result<String, String> {
    let value = match Value::literal(value).ok_or("a schema has no variables")? {
        Value::List(items) if wrapping.list => {
            Value::List(items.into_iter().map(|it| unquoted(it, leaf)).collect())
        }
        single => unquoted(single, leaf),
    };
    if wrapping.list && wrapping.item_non_null && value.items().iter().any(Value::is_null) {
        return Err("its items cannot be null".to_owned());
    }
    let sql = match wrapping.list {
        true => Datum::array_text(leaf, value.items()).map(|array| literal(&array)),
        false => Datum::parse(leaf, &value).map(|datum| match datum {
            Datum::Boolean(_) | Datum::Integer(0..) => datum.text().into_owned(),
            _ => literal(&datum.text()),
        }),
    };
    sql.map_err(|error| error.message().to_owned())
}

/// Other tools' `@default` takes every value as a string, and the first release loaded such schemas.
fn unquoted(value: Value, leaf: &Leaf) -> Value {
    let Value::String(text) = &value else { return value };
    let meant = match leaf {
        Leaf::Enum(_) => Name::new(text).ok().map(Value::Enum),
        Leaf::Scalar(Scalar::Boolean) => text.parse().ok().map(Value::Boolean),
        Leaf::Scalar(Scalar::Int | Scalar::Float) => {
            text.parse::<f64>().ok().map(|_| Value::Number(text.clone()))
        }
        Leaf::Scalar(_) => None,
    };
    meant.unwrap_or(value)
}
