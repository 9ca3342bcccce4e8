//! Single values, on their way in and out.
//!
//! In: a [`Value`] is what the client wrote, a [`Datum`] is what it means for its scalar, and
//! [`Datum::encode`] gives PostgreSQL's binary form. Out: a [`Codec`] turns that form into JSON.

pub mod cursor;
mod datum;
mod decimal;
pub mod json;
pub mod search;
mod time;
pub mod wire;

use apollo_compiler::{Name, ast};

pub use datum::Datum;
pub use json::Codec;
pub use time::zone_for_postgres;

/// An input value. Numbers keep their digits as written.
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub enum Value {
    Null,
    Boolean(bool),
    Number(Box<str>),
    String(Box<str>),
    Enum(Name),
    /// The text of a variable of type `JSON`.
    Json(Box<str>),
    List(Vec<Value>),
    Object(Vec<(Name, Value)>),
}

impl Value {
    /// `None` if it holds a variable.
    pub fn literal(value: &ast::Value) -> Option<Self> {
        Some(match value {
            ast::Value::Variable(_) => return None,
            ast::Value::Null => Self::Null,
            ast::Value::Boolean(flag) => Self::Boolean(*flag),
            ast::Value::Int(number) => Self::Number(number.as_str().into()),
            ast::Value::Float(number) => Self::Number(number.as_str().into()),
            ast::Value::String(text) => Self::String(text.as_str().into()),
            ast::Value::Enum(name) => Self::Enum(name.clone()),
            ast::Value::List(items) => {
                Self::List(items.iter().map(|item| Self::literal(item)).collect::<Option<_>>()?)
            }
            ast::Value::Object(entries) => Self::Object(
                entries
                    .iter()
                    .map(|(name, entry)| Some((name.clone(), Self::literal(entry)?)))
                    .collect::<Option<_>>()?,
            ),
        })
    }

    /// As everywhere in GraphQL, one value stands for a list of one.
    pub fn items(&self) -> &[Self] {
        match self {
            Self::List(items) => items,
            single => std::slice::from_ref(single),
        }
    }

    pub fn entries(&self) -> &[(Name, Self)] {
        match self {
            Self::Object(entries) => entries,
            _ => &[],
        }
    }

    pub fn get(&self, key: &str) -> Option<&Self> {
        self.entries().iter().find(|(name, _)| name == key).map(|(_, value)| value)
    }

    /// Roughly the bytes that it holds.
    pub fn weight(&self) -> usize {
        size_of::<Self>()
            + match self {
                Self::Number(text) | Self::String(text) | Self::Json(text) => text.len(),
                Self::List(items) => items.iter().map(Self::weight).sum(),
                Self::Object(entries) => entries.iter().map(|(_, value)| value.weight()).sum(),
                Self::Null | Self::Boolean(_) | Self::Enum(_) => 0,
            }
    }

    pub fn is_null(&self) -> bool {
        matches!(self, Self::Null)
    }

    pub fn as_i64(&self) -> Option<i64> {
        match self {
            Self::Number(digits) | Self::String(digits) => {
                digits.parse().ok().or_else(|| decimal::Decimal::parse(digits)?.to_i64())
            }
            _ => None,
        }
    }
}

/// As JSON.
impl std::fmt::Display for Value {
    fn fmt(&self, out: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        let comma = |index| if index == 0 { "" } else { "," };
        match self {
            Self::Null => out.write_str("null"),
            Self::Boolean(flag) => write!(out, "{flag}"),
            Self::Number(text) | Self::Json(text) => out.write_str(text),
            Self::String(text) => write!(out, "{}", serde_json::Value::from(&**text)),
            Self::Enum(name) => write!(out, "\"{name}\""),
            Self::List(items) => {
                out.write_str("[")?;
                items
                    .iter()
                    .enumerate()
                    .try_for_each(|(index, item)| write!(out, "{}{item}", comma(index)))?;
                out.write_str("]")
            }
            Self::Object(entries) => {
                out.write_str("{")?;
                for (index, (name, value)) in entries.iter().enumerate() {
                    write!(out, "{}\"{name}\":{value}", comma(index))?;
                }
                out.write_str("}")
            }
        }
    }
}

#[cfg(test)]
mod tests;
