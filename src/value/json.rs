//! PostgreSQL's binary values to JSON, with no allocation on the way.

use super::decimal::{self, Decimal};
use super::{time, wire};
use crate::model::layout::Wire;
use crate::model::{Leaf, Scalar};
use crate::text::excerpt;

/// How to write one value: the form that it arrives in, and the type that it is served as.
#[derive(Clone, Debug, PartialEq)]
pub struct Codec {
    pub leaf: Leaf,
    pub wire: Wire,
    /// A decimal is shown as graph-node shows it, with 34 digits at most.
    pub rounds: bool,
}

impl Codec {
    pub const COUNT: Self = Self::new(Leaf::Scalar(Scalar::Int), Wire::Int8);

    pub const fn new(leaf: Leaf, wire: Wire) -> Self {
        Self { leaf, wire, rounds: false }
    }

    /// An error says why the value does not fit, and may leave a part of it in `out`.
    #[inline]
    pub fn write(&self, bytes: &[u8], out: &mut Vec<u8>) -> Result<(), String> {
        let written = match &self.leaf {
            Leaf::Scalar(Scalar::Id | Scalar::String) => {
                write_string(bytes, out);
                Some(())
            }
            Leaf::Scalar(_) if self.rounds && self.wire == Wire::Numeric => write_rounded(bytes, out),
            Leaf::Scalar(scalar) => write_scalar(*scalar, self.wire, bytes, out),
            Leaf::Enum(of) => {
                let value = of.values.iter().find(|value| value.label.as_bytes() == bytes);
                value.map(|value| write_string(value.name.as_bytes(), out))
            }
        };
        written.ok_or_else(|| self.misfit(bytes))
    }

    #[cold]
    fn misfit(&self, bytes: &[u8]) -> String {
        let mut text = Vec::new();
        match self.wire {
            Wire::Text => text.extend_from_slice(bytes),
            Wire::Float4 | Wire::Float8 => text.extend(float(bytes).unwrap_or(f64::NAN).to_string().bytes()),
            wire if wire.is_number() => _ = write_number(wire, bytes, &mut text),
            _ => return format!("the stored value is outside the range of {}", self.leaf.name()),
        }
        format!(
            "the stored value `{}` is not a valid {}",
            excerpt(&String::from_utf8_lossy(&text), 60),
            self.leaf.name()
        )
    }
}

fn write_scalar(scalar: Scalar, wire: Wire, bytes: &[u8], out: &mut Vec<u8>) -> Option<()> {
    let start = out.len();
    match (scalar, wire) {
        (Scalar::Int, Wire::Numeric) => {
            decimal::write(bytes, out)?;
            let number = written::<i32>(out, start)?;
            out.truncate(start);
            write_integer(number, out);
        }
        (Scalar::Int, _) => write_integer(i32::try_from(wire::integer(bytes)?).ok()?, out),
        (Scalar::Float, Wire::Float4) => {
            write_float(Some(f32::from_be_bytes(bytes.try_into().ok()?)).filter(|it| it.is_finite())?, out)
        }
        (Scalar::Float, Wire::Float8) => write_float(float(bytes).filter(|it| it.is_finite())?, out),
        (Scalar::Float, _) => {
            write_number(wire, bytes, out)?;
            let number = written::<f64>(out, start).filter(|it| it.is_finite())?;
            out.truncate(start);
            write_float(number, out);
        }
        (Scalar::Boolean, _) => out.extend_from_slice(if bytes == [0] { b"false" } else { b"true" }),
        (Scalar::Json, Wire::Jsonb) => out.extend_from_slice(bytes.strip_prefix(&[1])?),
        (Scalar::Json, _) => out.extend_from_slice(bytes.trim_ascii()),
        _ => {
            out.push(b'"');
            write_unquoted(scalar, wire, bytes, out)?;
            out.push(b'"');
        }
    }
    Some(())
}

fn write_rounded(bytes: &[u8], out: &mut Vec<u8>) -> Option<()> {
    const DIGITS: usize = 34;
    out.push(b'"');
    let start = out.len();
    decimal::write(bytes, out)?;
    if out.len() - start > DIGITS {
        let mut rounded = Vec::new();
        Decimal::parse(str::from_utf8(&out[start..]).ok()?)?.rounded(DIGITS)?.encode(&mut rounded);
        out.truncate(start);
        decimal::write(&rounded, out)?;
    }
    out.push(b'"');
    Some(())
}

/// The scalars that are strings in JSON, and never need an escape.
fn write_unquoted(scalar: Scalar, wire: Wire, bytes: &[u8], out: &mut Vec<u8>) -> Option<()> {
    let start = out.len();
    // The two ends of the range stand for `-infinity` and `infinity`.
    let moment =
        || wire::integer(bytes).filter(|it| *it != i64::MIN)?.checked_add(time::POSTGRES_EPOCH_MICROS);
    match scalar {
        Scalar::Int8 | Scalar::BigInt | Scalar::BigDecimal => {
            write_number(wire, bytes, out)?;
            match (scalar, wire) {
                (Scalar::Int8, Wire::Numeric) => _ = written::<i64>(out, start)?,
                (Scalar::BigInt, Wire::Numeric) if out[start..].contains(&b'.') => return None,
                _ => {}
            }
        }
        Scalar::Bytes => {
            out.extend_from_slice(b"0x");
            out.resize(start + 2 + 2 * bytes.len(), 0);
            hex::encode_to_slice(bytes, &mut out[start + 2..]).ok()?;
        }
        Scalar::Timestamp => write_integer(moment()?, out),
        Scalar::DateTime => time::write_moment(moment()?, out)?,
        Scalar::Date => time::write_day(wire::integer(bytes)?.checked_add(time::POSTGRES_EPOCH_DAYS)?, out)?,
        Scalar::Uuid => {
            let uuid = if wire == Wire::Uuid {
                uuid::Uuid::from_slice(bytes)
            } else {
                uuid::Uuid::try_parse_ascii(bytes)
            };
            out.extend_from_slice(uuid.ok()?.hyphenated().encode_lower(&mut [0; 36]).as_bytes());
        }
        Scalar::Id | Scalar::String | Scalar::Int | Scalar::Float | Scalar::Boolean | Scalar::Json => {
            return None;
        }
    }
    Some(())
}

fn write_number(wire: Wire, bytes: &[u8], out: &mut Vec<u8>) -> Option<()> {
    match wire {
        Wire::Numeric => decimal::write(bytes, out),
        _ => wire::integer(bytes).map(|number| write_integer(number, out)),
    }
}

/// Reads back the number that `out` holds from `start` on.
fn written<T: std::str::FromStr>(out: &[u8], start: usize) -> Option<T> {
    str::from_utf8(&out[start..]).ok()?.parse().ok()
}

fn float(bytes: &[u8]) -> Option<f64> {
    let narrow = bytes.try_into().ok().map(|bytes| f32::from_be_bytes(bytes).into());
    narrow.or_else(|| bytes.try_into().ok().map(f64::from_be_bytes))
}

fn write_integer(number: impl itoa::Integer, out: &mut Vec<u8>) {
    out.extend_from_slice(itoa::Buffer::new().format(number).as_bytes());
}

fn write_float(finite: impl zmij::Float, out: &mut Vec<u8>) {
    out.extend_from_slice(zmij::Buffer::new().format_finite(finite).as_bytes());
}

/// Writes text as a JSON string. PostgreSQL has already checked that it is UTF-8.
pub fn write_string(text: &[u8], out: &mut Vec<u8>) {
    let needs_escape = |byte: u8| (byte < 0x20) | (byte == b'"') | (byte == b'\\');
    out.reserve(text.len() + 2);
    out.push(b'"');
    // With no early exit the compiler vectorizes this loop, and most text needs no escape.
    if !text.iter().fold(false, |found, &byte| found | needs_escape(byte)) {
        out.extend_from_slice(text);
    } else {
        for &byte in text {
            match byte {
                b'"' | b'\\' => out.extend_from_slice(&[b'\\', byte]),
                b'\n' => out.extend_from_slice(b"\\n"),
                b'\r' => out.extend_from_slice(b"\\r"),
                b'\t' => out.extend_from_slice(b"\\t"),
                ..0x20 => out.extend(
                    b"\\u00".iter().chain(&[b'0' + (byte >> 4), b"0123456789abcdef"[usize::from(byte & 15)]]),
                ),
                _ => out.push(byte),
            }
        }
    }
    out.push(b'"');
}
