//! Coerces a request's variables, and parts their shape from their values.
//!
//! The shape is all that a plan may depend on: which filter keys there are, which values are null,
//! the sort keys, the switches. Each other value is a numbered hole in it, filled in when binding.

use apollo_compiler::ast::Type;
use apollo_compiler::executable::Operation;
use apollo_compiler::schema::{ExtendedType, InputObjectType};
use serde::Deserialize;
use serde::de::{MapAccess, Visitor};
use serde_json::value::RawValue;

use super::arg::{Arg, Traits};
use super::usage::Usage;
use super::{Context, Document};
use crate::error::{Error, Location, Result, excerpt};
use crate::model::{Leaf, Scalar};
use crate::value::{Datum, Value};

#[derive(Default)]
pub struct Variables {
    /// One for each variable that the operation defines.
    pub shape: Vec<Arg>,
    pub holes: Vec<Value>,
}

struct Coercer<'c> {
    context: Context<'c>,
    holes: Vec<Value>,
}

impl Variables {
    /// `json` is read as text, so that no number loses a digit.
    pub fn coerce(context: Context, document: &Document, operation: &Operation, json: &str) -> Result<Self> {
        if operation.variables.is_empty() {
            return Ok(Self::default());
        }
        let mut given = match json.trim() {
            "" | "null" => Vec::new(),
            object => entries(object).ok_or_else(|| Error::input("`variables` must be a JSON object"))?,
        };
        given.sort_by(|a, b| a.0.cmp(&b.0));
        let mut coercer = Coercer { context, holes: Vec::new() };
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
        if ty.is_list() {
            let items: Vec<&RawValue> = match text.starts_with('[') {
                true => serde_json::from_str(text).map_err(|_| misfit())?,
                false => vec![json],
            };
            return items
                .into_iter()
                .map(|item| self.value(ty.item_type(), item, depth))
                .collect::<Result<_>>()
                .map(Value::List);
        }
        let (api, name) = (self.context.api, ty.inner_named_type());
        let string = || serde_json::from_str::<Box<str>>(text).map_err(|_| misfit());
        let Some(leaf @ Leaf::Scalar(scalar)) = api.meanings.leaves.get(name.as_str()) else {
            return match api.schema.types.get(name) {
                Some(ExtendedType::InputObject(input)) => {
                    self.object(input, entries(text).ok_or_else(misfit)?, depth + 1)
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
        Datum::parse(leaf, &value)?;
        Ok(value)
    }

    fn object(&self, input: &InputObjectType, entries: Vec<(Key, &RawValue)>, depth: usize) -> Result<Value> {
        if depth > self.context.limits.max_depth {
            return Err(self.context.limits.too_deep("the value"));
        }
        let mut object = Vec::with_capacity(entries.len());
        for (Key(key), json) in entries {
            let Some(field) = input.fields.get(&*key) else {
                return Err(Error::input(format!("`{}` has no field `{}`", input.name, excerpt(&key, 60))));
            };
            if object.iter().any(|(name, _)| *name == field.name) {
                return Err(Error::input(format!("`{key}` is given more than once")));
            }
            object.push((
                field.name.clone(),
                self.value(&field.ty, json, depth).map_err(|error| error.about(&field.name))?,
            ));
        }
        let is_missing = |name| !object.iter().any(|(given, _)| given == name);
        match input.fields.values().find(|field| field.is_required() && is_missing(&field.name)) {
            Some(field) => Err(Error::input(format!("`{}` needs the field `{}`", input.name, field.name))),
            None => Ok(Value::Object(object)),
        }
    }

    fn shape(&mut self, ty: &Type, value: Value, usage: Usage) -> Arg {
        let (api, name) = (self.context.api, ty.inner_named_type());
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
                let traits = Traits::of(&value, usage, is_big);
                self.holes.push(value);
                Arg::Hole(self.holes.len() - 1, traits)
            }
        }
    }
}

/// An object's key, borrowed unless it has an escape.
#[derive(Deserialize, PartialEq, Eq, PartialOrd, Ord)]
struct Key<'j>(#[serde(borrow)] std::borrow::Cow<'j, str>);

/// The entries of a JSON object, in order, with their values unread.
fn entries(json: &str) -> Option<Vec<(Key<'_>, &RawValue)>> {
    struct Entries;

    impl<'j> Visitor<'j> for Entries {
        type Value = Vec<(Key<'j>, &'j RawValue)>;

        fn expecting(&self, formatter: &mut std::fmt::Formatter) -> std::fmt::Result {
            formatter.write_str("an object")
        }

        fn visit_map<M: MapAccess<'j>>(self, mut map: M) -> Result<Self::Value, M::Error> {
            std::iter::from_fn(|| map.next_entry().transpose()).collect()
        }
    }

    let mut deserializer = serde_json::Deserializer::from_str(json);
    let entries = serde::Deserializer::deserialize_map(&mut deserializer, Entries).ok()?;
    deserializer.end().ok().map(|()| entries)
}
