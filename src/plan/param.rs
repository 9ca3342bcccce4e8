//! A plan's parameters, and binding: the only work that a cached plan does for a request.

use typed_index_collections::{TiSlice, TiVec};

use super::federation::Represented;
use super::ids::{ParamId, WindowId};
use crate::api::operators::Operand;
use crate::claims;
use crate::config::Limits;
use crate::document::Arg;
use crate::error::{Error, Result};
use crate::model::layout::{Class, SqlType, Wire};
use crate::model::{Leaf, Scalar};
use crate::text::Location;
use crate::value::wire::{self, ArrayWriter};
use crate::value::{Datum, Value, cursor};

#[derive(Debug)]
pub struct Param {
    /// The form in which it is sent.
    pub wire: Wire,
    pub array: bool,
    /// The type that it becomes in SQL, where that is another.
    pub cast: Option<SqlType>,
    pub source: Source,
    /// The offset of its field in the document.
    pub at: usize,
}

#[derive(Debug)]
pub enum Source {
    /// A value or a list of them, under its key in the request.
    Value { key: String, arg: Arg, leaf: Leaf, operand: Operand },
    /// An argument of an `@sql`. It can be a list with nulls in it.
    Argument { key: String, arg: Arg, leaf: Leaf },
    /// A string that a function puts in PostgreSQL's words.
    Rewritten { key: &'static str, arg: Arg, rewrite: fn(&str) -> String },
    /// All the caller's claims, as JSON.
    Claims,
    /// A rule's value, which is null if a claim in it is absent or unfit.
    Claimed { value: claims::Operand, leaf: Leaf, operand: Operand },
    /// `first`, `last` or `skip`.
    Size { key: &'static str, arg: Arg },
    /// One of a cursor's values.
    Cursor { key: &'static str, arg: Arg, order: u64, index: usize },
    /// Made of the representations of `_entities`.
    Represented(Box<Represented>),
    /// Never sent: it is an element of the array at this position in a [`Term::Representation`](super::Term).
    Element(usize),
    /// Encoded when the plan was made. `None` is null.
    Ready(Option<Vec<u8>>),
    /// A cell from each of some rows of an earlier step, so known only when that has run.
    Gathered { window: WindowId, cell: usize, rows: Option<Vec<usize>> },
}

/// The values of a plan's parameters, in PostgreSQL's binary form.
#[derive(Clone, Hash)]
pub struct Bound {
    bytes: Vec<u8>,
    /// `None` is null.
    ranges: TiVec<ParamId, Option<std::ops::Range<usize>>>,
}

impl Bound {
    pub fn get(&self, param: ParamId) -> Option<&[u8]> {
        Some(&self.bytes[self.ranges[param].clone()?])
    }

    pub fn weight(&self) -> usize {
        self.bytes.len()
    }

    pub fn size(&self, param: ParamId) -> usize {
        self.get(param).and_then(wire::integer).map_or(0, |size| size as usize)
    }

    /// `source` is the document, in which an error is located.
    pub(super) fn new(
        params: &TiSlice<ParamId, Param>,
        source: &str,
        holes: &[Value],
        claims: &str,
        limits: &Limits,
    ) -> Result<Self> {
        let mut bytes = Vec::with_capacity(64);
        let mut ranges = TiVec::with_capacity(params.len());
        for param in params {
            let start = bytes.len();
            let encoded = param.encode(holes, claims, limits, &mut bytes);
            let has_value = encoded.map_err(|error| error.at(Location::of(source, param.at)))?;
            ranges.push(has_value.then_some(start..bytes.len()));
            if bytes.len() > limits.most_expanded_bytes() {
                return Err(limits.expands_too_far());
            }
        }
        Ok(Self { bytes, ranges })
    }
}

impl Param {
    /// Whether two requests of one plan can have different values for it.
    pub fn varies(&self) -> bool {
        match &self.source {
            Source::Value { arg, .. } | Source::Size { arg, .. } | Source::Cursor { arg, .. } => {
                arg.has_holes()
            }
            Source::Argument { arg, .. } | Source::Rewritten { arg, .. } => arg.has_holes(),
            Source::Claims | Source::Claimed { .. } | Source::Gathered { .. } => true,
            Source::Represented(represented) => represented.arg.has_holes(),
            Source::Ready(_) | Source::Element(_) => false,
        }
    }

    /// Whether PostgreSQL may find a client's value malformed.
    pub fn is_parsed(&self) -> bool {
        self.cast.is_some() || matches!(self.source, Source::Argument { .. } | Source::Rewritten { .. })
    }

    /// Says whether there is a value.
    fn encode(&self, holes: &[Value], claims: &str, limits: &Limits, out: &mut Vec<u8>) -> Result<bool> {
        match &self.source {
            Source::Claimed { value, leaf, operand } => {
                let value = value.value(claims, leaf, self.array);
                return Ok(value.is_some_and(|value| self.encode_value(&value, leaf, *operand, out).is_ok()));
            }
            Source::Value { key, arg, leaf, operand } => {
                self.encode_value(&*arg.value(holes, limits)?, leaf, *operand, out)
                    .map_err(|error| error.about(key))?;
            }
            Source::Argument { key, arg, leaf } => {
                let value = arg.value(holes, limits)?;
                if value.is_null() {
                    return Ok(false);
                }
                self.encode_argument(&value, leaf, out).map_err(|error| error.about(key))?;
            }
            Source::Rewritten { key, arg, rewrite } => {
                let value = arg.value(holes, limits)?;
                let leaf = Leaf::Scalar(Scalar::String);
                let text = Datum::parse(&leaf, &value).map_err(|error| error.about(key))?;
                out.extend(rewrite(&text.text()).bytes());
            }
            Source::Claims => Datum::Json(claims.to_owned()).encode(self.wire, out)?,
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
            Source::Represented(represented) => represented.encode(self.wire, holes, limits, out)?,
            Source::Ready(_) | Source::Gathered { .. } | Source::Element(_) => {}
        }
        Ok(true)
    }

    fn encode_argument(&self, value: &Value, leaf: &Leaf, out: &mut Vec<u8>) -> Result<()> {
        if !self.array {
            return Datum::parse(leaf, value)?.encode(self.wire, out);
        }
        let mut array = ArrayWriter::new(self.wire);
        for item in value.items() {
            match item {
                Value::Null => array.push(None),
                _ => array.push_with(|out| Datum::parse(leaf, item)?.encode(self.wire, out))?,
            }
        }
        out.extend(array.finish());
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

/// The cast that gives one value, sent as `wire`, the type `ty`.
pub fn cast_to(ty: &SqlType, wire: Wire) -> Option<SqlType> {
    let is_native =
        matches!(ty.class, Class::Native(own) if own == wire || own.is_number() && wire.is_number());
    (ty.array || !is_native).then(|| ty.clone())
}
