//! Coerces a request's variables, and parts their shape from their values.
//!
//! The shape is all that a plan may depend on: which filter keys there are, which values are null,
//! the sort keys, the switches. Each other value is a numbered hole in it, filled in when binding.

use apollo_compiler::ast::Type;
use apollo_compiler::executable::Operation;
use apollo_compiler::schema::{ExtendedType, InputObjectType};
use serde::de::{MapAccess, Visitor};
use serde::{Deserialize, Deserializer};
use serde_json::value::RawValue;

use super::arg::{Arg, Traits};
use super::usage::Usage;
use super::{Document, representation};
use crate::api::{Api, federation};
use crate::config::Limits;
use crate::error::{Error, Result};
use crate::model::{Dialect, Leaf, Scalar};
use crate::text::{Location, excerpt};
use crate::value::{Datum, Value};

#[derive(Default)]
pub struct Variables {
    /// One for each variable that the operation defines.
    pub shape: Vec<Arg>,
    pub holes: Vec<Value>,
}

struct Coercer<'c> {
    api: &'c Api,
    limits: &'c Limits,
    holes: Vec<Value>,
}

impl Variables {
    /// `json` is read as text, so that no number loses a digit.
    pub fn coerce(
        api: &Api,
        limits: &Limits,
        document: &Document,
        operation: &Operation,
        json: &str,
    ) -> Result<Self> {
        if operation.variables.is_empty() {
            return Ok(Self::default());
        }
        let given = if json.trim().is_empty() { Ok(None) } else { serde_json::from_str(json) };
        let given: Option<Entries> = given.map_err(|_| Error::input("`variables` must be a JSON object"))?;
        let Entries(mut given) = given.unwrap_or_default();
        given.sort_by(|a, b| a.0.cmp(&b.0));
        let mut coercer = Coercer { api, limits, holes: Vec::new() };
        let mut shape = Vec::with_capacity(operation.variables.len());
        for variable in &operation.variables {
            let found = given.binary_search_by(|(name, _)| name.0.as_ref().cmp(variable.name.as_str()));
            let arg = match (found, &variable.default_value) {
                (Ok(index), _) => coercer.value(&variable.ty, given[index].1, 0).map(|value| {
                    let usage = document.usages.get(&variable.name).copied().unwrap_or_default();
                    coercer.shape(&variable.ty, value, usage)
                }),
                (Err(_), Some(default)) => Ok(Arg::literal(default, &|_| Arg::Absent)),
                (Err(_), None) if variable.ty.is_non_null() => {
                    Err(Error::input(format!("a `{}` is required", variable.ty)))
                }
                (Err(_), None) => Ok(Arg::Absent),
            };
            shape.push(arg.map_err(|error| {
                let offset = variable.location().map_or(0, |span| span.offset());
                error
                    .about(format_args!("variable `${}`", variable.name))
                    .at(Location::of(&document.source, offset))
            })?);
        }
        Ok(Self { shape, holes: coercer.holes })
    }
}

impl Coercer<'_> {
    fn value(&self, ty: &Type, json: &RawValue, depth: usize) -> Result<Value> {
        let text = json.get();
        let misfit = || Error::input(format!("{} is not a valid {}", excerpt(text, 60), ty));
        if text == "null" {
            return if ty.is_non_null() { Err(misfit()) } else { Ok(Value::Null) };
        }
        let api = self.api;
        let name = ty.inner_named_type();
        if ty.is_list() {
            // The rows of a large write are read in one pass. What is wrong with a list is found below.
            if let Some(input) = api.schema.get_input_object(name).filter(|_| !ty.item_type().is_list())
                && let Ok(objects) = serde_json::from_str::<Vec<Entries>>(text)
            {
                return list(objects.into_iter().map(|entries| self.object(input, entries, depth + 1)));
            }
            let items = if text.starts_with('[') {
                serde_json::from_str(text).map_err(|_| misfit())?
            } else {
                vec![json]
            };
            return list(items.into_iter().map(|item| self.value(ty.item_type(), item, depth)));
        }
        if name == federation::ANY && api.federation.is_some() {
            return representation::read(json, depth, self.limits);
        }
        let string = || serde_json::from_str::<Box<str>>(text).map_err(|_| misfit());
        let Some(leaf @ Leaf::Scalar(scalar)) = api.meanings.leaves.get(name.as_str()) else {
            return match api.schema.types.get(name) {
                Some(ExtendedType::InputObject(input)) => {
                    self.object(input, serde_json::from_str(text).map_err(|_| misfit())?, depth + 1)
                }
                Some(ExtendedType::Enum(of)) => {
                    Ok(Value::Enum(of.values.get(&*string()?).ok_or_else(misfit)?.value.clone()))
                }
                _ => Err(misfit()),
            };
        };
        let value = match text.as_bytes().first() {
            _ if *scalar == Scalar::Json => Value::Json(text.into()),
            Some(b'"') => Value::String(string()?),
            Some(b't' | b'f') => Value::Boolean(text == "true"),
            Some(b'-' | b'0'..=b'9') => Value::Number(text.into()),
            _ => return Err(misfit()),
        };
        match (api.dialect, value) {
            (Dialect::Terrace, value) => Datum::parse(leaf, &value).map(drop).map(|()| value),
            (Dialect::GraphNode, Value::Number(digits)) if *scalar == Scalar::Id => Ok(Value::String(digits)),
            // It is read when it is bound, as the scalar that its place needs.
            (Dialect::GraphNode, value) => Ok(value),
        }
    }

    fn object(&self, input: &InputObjectType, Entries(entries): Entries, depth: usize) -> Result<Value> {
        if depth > self.limits.max_depth {
            return Err(self.limits.too_deep("the value"));
        }
        let mut object = Vec::with_capacity(entries.len());
        for (Key(key), json) in entries {
            let Some(field) = input.fields.get(&*key) else {
                return Err(Error::input(format!("`{}` has no field `{}`", input.name, excerpt(&key, 60))));
            };
            if object.iter().any(|(name, _)| *name == field.name) {
                return Err(Error::input(format!("`{key}` is given more than once")));
            }
            let value = self.value(&field.ty, json, depth).map_err(|error| error.about(&field.name))?;
            object.push((field.name.clone(), value));
        }
        let is_missing = |name| !object.iter().any(|(given, _)| given == name);
        match input.fields.values().find(|field| field.is_required() && is_missing(&field.name)) {
            Some(field) => Err(Error::input(format!("`{}` needs the field `{}`", input.name, field.name))),
            None => Ok(Value::Object(object)),
        }
    }

    fn shape(&mut self, ty: &Type, value: Value, usage: Usage) -> Arg {
        let api = self.api;
        let name = ty.inner_named_type();
        let is_structural = || api.meanings.structural.contains(name.as_str());
        match value {
            Value::Null => Arg::Constant(Value::Null),
            Value::Boolean(_) if usage.switch => Arg::Constant(value),
            Value::Enum(_) if is_structural() => Arg::Constant(value),
            Value::List(items) if is_structural() => {
                Arg::List(items.into_iter().map(|item| self.shape(ty, item, usage)).collect())
            }
            Value::Object(entries) if is_structural() => {
                let fields = api.schema.get_input_object(name).map(|input| &input.fields);
                let entry = |(key, value)| {
                    let ty = fields.and_then(|fields| fields.get(&key)).map_or(ty, |field| &*field.ty);
                    (key, self.shape(ty, value, usage))
                };
                Arg::Object(entries.into_iter().map(entry).collect())
            }
            _ => {
                let is_big =
                    api.meanings.leaves.get(name.as_str()).is_some_and(|leaf| leaf.is(Scalar::BigInt));
                let mut traits = Traits::of(&value, usage, is_big);
                if let Some(federation) = api.federation.as_ref().filter(|_| name == federation::ANY) {
                    traits.keys = representation::keys_used(federation, &value);
                }
                self.holes.push(value);
                Arg::Hole(self.holes.len() - 1, traits)
            }
        }
    }
}

fn list(items: impl Iterator<Item = Result<Value>>) -> Result<Value> {
    items.collect::<Result<_>>().map(Value::List)
}

/// An object's key, borrowed unless it has an escape.
#[derive(Deserialize, PartialEq, Eq, PartialOrd, Ord)]
struct Key<'j>(#[serde(borrow)] std::borrow::Cow<'j, str>);

/// The entries of a JSON object, in order, with their values unread.
#[derive(Default)]
struct Entries<'j>(Vec<(Key<'j>, &'j RawValue)>);

impl<'j> Deserialize<'j> for Entries<'j> {
    fn deserialize<D: Deserializer<'j>>(deserializer: D) -> Result<Self, D::Error> {
        deserializer.deserialize_map(Self::default())
    }
}

impl<'j> Visitor<'j> for Entries<'j> {
    type Value = Self;

    fn expecting(&self, formatter: &mut std::fmt::Formatter) -> std::fmt::Result {
        formatter.write_str("an object")
    }

    fn visit_map<M: MapAccess<'j>>(mut self, mut map: M) -> Result<Self, M::Error> {
        while let Some(entry) = map.next_entry()? {
            self.0.push(entry);
        }
        Ok(self)
    }
}
