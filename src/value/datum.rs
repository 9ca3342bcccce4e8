//! Reads a client's value as its scalar, and encodes it for PostgreSQL.

use std::borrow::Cow;

use uuid::Uuid;

use super::decimal::Decimal;
use super::{Value, time};
use crate::error::{Error, Result};
use crate::model::layout::Wire;
use crate::model::{Leaf, Scalar};
use crate::text::excerpt;

/// A value that is known to be a good one of its scalar.
#[derive(Debug, PartialEq)]
pub enum Datum<'v> {
    Boolean(bool),
    Integer(i64),
    Float(f64),
    Decimal(Decimal),
    Text(&'v str),
    Bytes(Vec<u8>),
    /// Microseconds since 1970.
    Moment(i64),
    /// Days since 1970.
    Day(i64),
    Uuid(Uuid),
    Json(String),
}

impl<'v> Datum<'v> {
    pub fn parse(leaf: &'v Leaf, value: &'v Value) -> Result<Self> {
        let datum = match (leaf, value) {
            (Leaf::Scalar(scalar), _) => Self::scalar(*scalar, value),
            (Leaf::Enum(of), Value::Enum(name)) => {
                of.values.iter().find(|known| *name == *known.name).map(|known| Self::Text(&known.label))
            }
            _ => None,
        };
        match datum {
            Some(Self::Text(text)) if text.contains('\0') => {
                Err(Error::input("a string cannot hold a NUL character"))
            }
            Some(Self::Json(text)) if has_nul_escape(&text) => {
                Err(Error::input("JSON cannot hold a NUL character"))
            }
            Some(datum) => Ok(datum),
            None => Err(Error::input(format!(
                "{} is not a valid {}",
                excerpt(&value.to_string(), 60),
                leaf.name()
            ))),
        }
    }

    /// Likewise, for a value that is to be stored, and so must be one that its scalar can show again.
    pub fn parse_to_store(leaf: &'v Leaf, value: &'v Value) -> Result<Self> {
        match Self::parse(leaf, value)? {
            Self::Moment(micros)
                if leaf.is(Scalar::DateTime) && time::write_moment(micros, &mut Vec::new()).is_none() =>
            {
                Err(Error::input(format!(
                    "{} is outside the years 0 to 9999 in UTC",
                    excerpt(&value.to_string(), 60)
                )))
            }
            datum => Ok(datum),
        }
    }

    fn scalar(scalar: Scalar, value: &'v Value) -> Option<Self> {
        use Value::{Number, String};
        Some(match (scalar, value) {
            (_, Value::Null) => return None,
            (Scalar::Json, _) => Self::Json(value.to_string()),
            (Scalar::Id | Scalar::String, String(text)) => Self::Text(text),
            (Scalar::Id, Number(digits)) if !digits.contains(['.', 'e', 'E']) => Self::Text(digits),
            (Scalar::Boolean, Value::Boolean(flag)) => Self::Boolean(*flag),
            (Scalar::Int, Number(_)) => Self::Integer(i32::try_from(value.as_i64()?).ok()?.into()),
            (Scalar::Int8, _) => Self::Integer(value.as_i64()?),
            (Scalar::Float, Number(digits)) => {
                Self::Float(digits.parse().ok().filter(|it: &f64| it.is_finite())?)
            }
            (Scalar::BigInt, Number(digits) | String(digits)) => {
                Self::Decimal(Decimal::parse(digits).filter(Decimal::is_whole)?)
            }
            (Scalar::BigDecimal, Number(digits) | String(digits)) => Self::Decimal(Decimal::parse(digits)?),
            (Scalar::Bytes, String(text) | Number(text)) => Self::Bytes(
                hex::decode(text.strip_prefix("0x").or(text.strip_prefix("0X")).unwrap_or(text)).ok()?,
            ),
            (Scalar::Timestamp, Number(text) | String(text)) => {
                let micros = value.as_i64().or_else(|| time::parse_moment(text));
                Self::Moment(micros.filter(|micros| *micros >= time::EARLIEST_MICROS)?)
            }
            (Scalar::DateTime, String(text)) => {
                Self::Moment(time::parse_moment(text).filter(|micros| *micros >= time::EARLIEST_MICROS)?)
            }
            (Scalar::Date, String(text)) => Self::Day(time::parse_day(text)?),
            (Scalar::Uuid, String(text)) => Self::Uuid(text.parse().ok()?),
            _ => return None,
        })
    }

    /// Appends the binary form. A column can be narrower than its scalar, so this too can refuse.
    pub fn encode(&self, wire: Wire, out: &mut Vec<u8>) -> Result<()> {
        let text = || self.text();
        let misfit =
            || Error::input(format!("`{}` does not fit the type of its column", excerpt(&text(), 60)));
        match (self, wire) {
            (_, Wire::Text) => out.extend_from_slice(text().as_bytes()),
            (Self::Boolean(flag), _) => out.push(u8::from(*flag)),
            (Self::Integer(number), Wire::Int8) => out.extend(number.to_be_bytes()),
            (Self::Decimal(number), Wire::Int8) => {
                out.extend(number.to_i64().ok_or_else(misfit)?.to_be_bytes())
            }
            (_, Wire::Int8) => out.extend(text().parse::<i64>().map_err(|_| misfit())?.to_be_bytes()),
            (Self::Decimal(number), Wire::Numeric) => number.encode(out),
            (_, Wire::Numeric) => Decimal::parse(&text()).ok_or_else(misfit)?.encode(out),
            (Self::Float(number), Wire::Float8) => out.extend(number.to_be_bytes()),
            (_, Wire::Float8) => out.extend(text().parse::<f64>().map_err(|_| misfit())?.to_be_bytes()),
            (_, Wire::Float4) => out.extend(text().parse::<f32>().map_err(|_| misfit())?.to_be_bytes()),
            (Self::Bytes(bytes), _) => out.extend_from_slice(bytes),
            (Self::Moment(micros), _) => out.extend((micros - time::POSTGRES_EPOCH_MICROS).to_be_bytes()),
            (Self::Day(days), _) => out.extend(((days - time::POSTGRES_EPOCH_DAYS) as i32).to_be_bytes()),
            (Self::Uuid(uuid), _) => out.extend_from_slice(uuid.as_bytes()),
            (Self::Text(text), Wire::Uuid) => {
                out.extend_from_slice(Uuid::parse_str(text).map_err(|_| misfit())?.as_bytes())
            }
            // The first byte is the version of the format.
            (Self::Json(text), _) => out.extend([1].iter().chain(text.as_bytes())),
            _ => return Err(misfit()),
        }
        Ok(())
    }

    /// The text that PostgreSQL reads as this value.
    pub fn text(&self) -> Cow<'_, str> {
        let written = |write: fn(i64, &mut Vec<u8>) -> Option<()>, count: i64| {
            let mut out = Vec::new();
            write(count, &mut out)
                .and_then(|()| String::from_utf8(out).ok())
                .unwrap_or("out of range".to_owned())
        };
        Cow::Owned(match self {
            Self::Text(text) => return Cow::Borrowed(text),
            Self::Json(text) => return Cow::Borrowed(text),
            Self::Boolean(flag) => flag.to_string(),
            Self::Integer(number) => number.to_string(),
            Self::Float(number) => number.to_string(),
            Self::Decimal(number) => number.to_string(),
            Self::Bytes(bytes) => format!("\\x{}", hex::encode(bytes)),
            Self::Moment(micros) => written(time::write_moment, *micros),
            Self::Day(days) => written(time::write_day, *days),
            Self::Uuid(uuid) => uuid.to_string(),
        })
    }

    /// A list as the text of an array, which is how one travels inside another array.
    pub fn array_text(leaf: &Leaf, items: &[Value]) -> Result<String> {
        let element = |item: &Value| match item {
            Value::Null => Ok("NULL".to_owned()),
            _ => Ok(format!(
                "\"{}\"",
                Datum::parse_to_store(leaf, item)?.text().replace('\\', "\\\\").replace('"', "\\\"")
            )),
        };
        Ok(format!("{{{}}}", items.iter().map(element).collect::<Result<Vec<_>>>()?.join(",")))
    }
}

fn has_nul_escape(json: &str) -> bool {
    json.split("\\\\").any(|between_backslashes| between_backslashes.contains("\\u0000"))
}
