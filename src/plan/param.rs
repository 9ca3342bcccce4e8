//! A plan's parameters, and binding: the only work that a cached plan does for a request.

use super::{Arg, ParamId, Plan, Planner, WindowId, cursor};
use crate::api::operators::Operand;
use crate::config::Limits;
use crate::error::{Error, Location, Result};
use crate::model::layout::{Class, SqlType, Wire};
use crate::model::{Leaf, Scalar};
use crate::value::wire::{self, ArrayWriter};
use crate::value::{Datum, Value};

#[derive(Debug)]
pub struct Param {
    /// The form in which it is sent.
    pub wire: Wire,
    pub array: bool,
    /// The type that it becomes in SQL, where that is another.
    pub cast: Option<String>,
    pub source: Source,
    /// The offset of its field in the document.
    at: usize,
}

#[derive(Debug)]
pub enum Source {
    /// A value or a list of them, under its key in the request.
    Value { key: String, arg: Arg, leaf: Leaf, operand: Operand },
    /// `first`, `last` or `skip`.
    Size { key: &'static str, arg: Arg },
    /// One of a cursor's values.
    Cursor { key: &'static str, arg: Arg, order: u64, index: usize },
    /// Encoded when the plan was made. `None` is null.
    Ready(Option<Vec<u8>>),
    /// A cell from each of some rows of an earlier step, so known only when that has run.
    Gathered { window: WindowId, cell: usize, rows: Option<Vec<usize>> },
}

/// The values of a plan's parameters, in PostgreSQL's binary form.
pub struct Bound {
    bytes: Vec<u8>,
    /// Where each parameter's bytes end.
    ends: Vec<usize>,
}

impl Bound {
    pub fn get(&self, param: ParamId) -> &[u8] {
        let start = param.checked_sub(1).map_or(0, |previous| self.ends[previous]);
        &self.bytes[start..self.ends[param]]
    }

    pub fn weight(&self) -> usize {
        self.bytes.len()
    }

    pub fn size(&self, param: ParamId) -> usize {
        wire::integer(self.get(param)).map_or(0, |size| size as usize)
    }
}

impl Plan {
    pub fn bind(&self, holes: &[Value], limits: &Limits) -> Result<Bound> {
        let mut bound = Bound { bytes: Vec::with_capacity(64), ends: Vec::with_capacity(self.params.len()) };
        for param in &self.params {
            param
                .encode(holes, limits, &mut bound.bytes)
                .map_err(|error| error.at(Location::of(&self.source, param.at)))?;
            bound.ends.push(bound.bytes.len());
            if bound.bytes.len() > limits.most_expanded_bytes() {
                return Err(limits.expands_too_far());
            }
        }
        Ok(bound)
    }
}

impl Param {
    fn encode(&self, holes: &[Value], limits: &Limits, out: &mut Vec<u8>) -> Result<()> {
        match &self.source {
            Source::Value { key, arg, leaf, operand } => {
                self.encode_value(&*arg.value(holes, limits)?, leaf, *operand, out)
                    .map_err(|error| error.about(key))?;
            }
            Source::Size { key, arg } => match arg.value(holes, limits)?.as_i64() {
                Some(size) if *key != "skip" && size > limits.max_first.into() => {
                    return Err(Error::limit(
                        &format!("`{key}: {size}` is more"),
                        limits.max_first,
                        "--max-first",
                    ));
                }
                Some(size @ 0..) => out.extend(size.to_be_bytes()),
                _ => return Err(Error::input(format!("`{key}` cannot be negative"))),
            },
            Source::Cursor { key, arg, order, index } => {
                cursor::read(&*arg.value(holes, limits)?, *order, *index, out)
                    .map_err(|error| error.about(key))?;
            }
            Source::Ready(_) | Source::Gathered { .. } => {}
        }
        Ok(())
    }

    fn encode_value(&self, value: &Value, leaf: &Leaf, operand: Operand, out: &mut Vec<u8>) -> Result<()> {
        if self.array {
            let mut array = ArrayWriter::new(self.wire);
            for item in value.items() {
                array.push_with(|out| Datum::parse(leaf, item)?.encode(self.wire, out))?;
            }
            out.extend(array.finish());
            return Ok(());
        }
        let start = out.len();
        Datum::parse(leaf, value)?.encode(self.wire, out)?;
        match operand {
            Operand::Plain(before, after) => {
                let plain = out.split_off(start);
                out.extend(before.bytes());
                for byte in plain {
                    out.extend(
                        matches!(byte, b'%' | b'_' | b'\\').then_some(b'\\').into_iter().chain([byte]),
                    );
                }
                out.extend(after.bytes());
            }
            Operand::Pattern
                if out[start..].iter().rev().take_while(|byte| **byte == b'\\').count() % 2 == 1 =>
            {
                return Err(Error::input("a pattern cannot end in a lone backslash"));
            }
            _ => {}
        }
        Ok(())
    }
}

/// The form in which a value of `leaf` is sent to meet a column, or an array's element, of type `ty`.
///
/// It is the column's own type, so that indexes apply, but for integers: they are sent as wide as
/// they can be, so that one which the column cannot hold matches no row rather than the wrong one.
pub fn operand_wire(leaf: &Leaf, ty: &SqlType, may_be_fraction_or_wide: bool) -> Wire {
    match ty.native() {
        Some(wire) if wire.is_integer() => {
            if may_be_fraction_or_wide {
                Wire::Numeric
            } else {
                Wire::Int8
            }
        }
        Some(wire) if wire == Wire::Uuid || !leaf.is_text() => wire,
        _ => Wire::Text,
    }
}

/// The cast that gives one value, sent as `wire`, the type `ty`.
pub fn cast_to(ty: &SqlType, wire: Wire) -> Option<String> {
    let is_native =
        matches!(ty.class, Class::Native(own) if own == wire || own.is_number() && wire.is_number());
    (ty.array || !is_native).then(|| ty.to_string())
}

impl Planner<'_> {
    pub(super) fn param(&mut self, wire: Wire, array: bool, cast: Option<String>, source: Source) -> ParamId {
        self.plan.weight += size_of::<Param>() + 64;
        self.plan.params.push(Param { wire, array, cast, source, at: self.at });
        self.plan.params.len() - 1
    }

    pub(super) fn size(&mut self, key: &'static str, arg: &Arg) -> ParamId {
        self.param(Wire::Int8, false, None, Source::Size { key, arg: arg.clone() })
    }

    pub(super) fn text(&mut self, key: &str, arg: &Arg) -> ParamId {
        let leaf = Leaf::Scalar(Scalar::String);
        let source = Source::Value { key: key.to_owned(), arg: arg.clone(), leaf, operand: Operand::Same };
        self.param(Wire::Text, false, None, source)
    }

    pub(super) fn array(&mut self, wire: Wire, array: ArrayWriter) -> ParamId {
        self.param(wire, true, None, Source::Ready(Some(array.finish())))
    }
}
