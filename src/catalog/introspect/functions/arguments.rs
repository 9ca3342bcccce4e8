//! A function's parameters become a field's arguments.

use super::read::Parameter;
use crate::catalog::introspect::sdl::string;
use crate::model::Scalar;
use crate::model::layout::{Class, SqlType};

pub struct Argument {
    /// As the field declares it.
    pub sdl: String,
    /// As the call passes it on.
    pub sql: String,
}

/// `named` is the type in GraphQL of a value of `ty`. `scalar` is `None` for an enum.
pub fn argument(
    name: &str,
    parameter: &Parameter,
    (named, scalar): (&str, Option<Scalar>),
    ty: &SqlType,
    is_overloaded: bool,
) -> Argument {
    let is_usual = scalar.is_some_and(|scalar| ty.class == Class::Native(scalar.spec().column)) && !ty.domain;
    let sql = if is_usual && !is_overloaded {
        format!("${name}")
    } else {
        format!("${name}::{}", parameter.ty.sql)
    };
    let plain = format!("{name}: {named}");
    let Some(default) = &parameter.default else { return Argument { sdl: plain + "!", sql } };
    if default.starts_with("NULL::") {
        return Argument { sdl: plain, sql };
    }
    match scalar.filter(|_| !ty.array).and_then(|scalar| literal(default, scalar)) {
        Some(literal) => Argument { sdl: format!("{plain} = {literal}"), sql },
        // One call cannot both give an argument and leave it out, so here null stands for the default.
        None => Argument { sdl: plain, sql: format!("coalesce({sql}, {default})") },
    }
}

/// A default as GraphQL spells it, if it is a plain constant. PostgreSQL prints one as `1` or `'a'::text`.
fn literal(default: &str, scalar: Scalar) -> Option<String> {
    let text = match default.strip_prefix('\'') {
        Some(quoted) => quoted.rsplit_once("'::")?.0.replace("''", "'"),
        None if scalar == Scalar::String => return None,
        None => default.to_owned(),
    };
    let is_number = serde_json::from_str::<serde_json::Number>(&text).is_ok();
    match scalar {
        Scalar::String => Some(string(&text)),
        Scalar::Boolean => matches!(&*text, "true" | "false").then_some(text),
        Scalar::Int => text.parse::<i32>().is_ok().then_some(text),
        Scalar::Int8 => text.parse::<i64>().is_ok().then(|| string(&text)),
        Scalar::Float => is_number.then_some(text),
        Scalar::BigDecimal => is_number.then(|| string(&text)),
        _ => None,
    }
}
