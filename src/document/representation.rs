//! Federation's representations: objects that name an entity by `__typename` and one of its keys.

use apollo_compiler::Name;
use indexmap::IndexMap;
use serde_json::value::RawValue;

use crate::api::federation::{Entity, Federation, KeyPath};
use crate::config::Limits;
use crate::error::{Error, Result};
use crate::text::excerpt;
use crate::value::Value;

pub const TYPENAME: &str = "__typename";

/// Positions among the federated entities, and among that entity's keys.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct KeyId {
    pub entity: usize,
    pub key: usize,
}

/// Reads a variable of type `_Any`. No key is a list, so lists stay unread.
pub(super) fn read(json: &RawValue, depth: usize, limits: &Limits) -> Result<Value> {
    let text = json.get();
    let misfit = |_| Error::input(format!("{} is not a valid _Any", excerpt(text, 60)));
    Ok(match text.as_bytes().first() {
        Some(b'{') if depth >= limits.max_depth => return Err(limits.too_deep("the value")),
        Some(b'{') => {
            let entries: IndexMap<String, &RawValue> = serde_json::from_str(text).map_err(misfit)?;
            let named = entries.iter().filter_map(|(name, json)| Some((Name::new(name).ok()?, json)));
            let each = named.map(|(name, json)| Ok((name, read(json, depth + 1, limits)?)));
            Value::Object(each.collect::<Result<_>>()?)
        }
        Some(b'"') => Value::String(serde_json::from_str(text).map_err(misfit)?),
        Some(b't' | b'f') => Value::Boolean(text == "true"),
        Some(b'n') => Value::Null,
        Some(b'[') => Value::Json(text.into()),
        _ => Value::Number(text.into()),
    })
}

/// The distinct keys that the well-formed among `representations` use. A plan depends on nothing else of them.
pub fn keys_used(federation: &Federation, representations: &Value) -> Box<[KeyId]> {
    let mut keys: Vec<_> =
        representations.items().iter().filter_map(|it| key_of(federation, it).ok()).collect();
    keys.sort_unstable();
    keys.dedup();
    keys.into()
}

pub fn typename(representation: &Value) -> Option<&str> {
    match representation.get(TYPENAME)? {
        Value::String(name) => Some(name),
        _ => None,
    }
}

/// The first key that `representation` has all the values of. Failing that, one with a null, which finds no row.
pub fn key_of(federation: &Federation, representation: &Value) -> Result<KeyId> {
    let name =
        typename(representation).ok_or_else(|| Error::input("it must be an object with a `__typename`"))?;
    let Some((entity, _, Entity { keys, .. })) = federation.entities.get_full(name) else {
        return Err(Error::input(format!("`{}` is not a type with a `@key`", excerpt(name, 60))));
    };
    let first_with = |fits: fn(&Value) -> bool| {
        keys.iter()
            .position(|key| key.paths.iter().all(|path| value_at(representation, path).is_some_and(fits)))
    };
    let key = first_with(|value| !value.is_null()).or_else(|| first_with(|_| true)).ok_or_else(|| {
        let each: Vec<_> = keys.iter().map(|key| format!("`{key}`")).collect();
        Error::input(format!("it must have the fields of a key of `{name}`: {}", each.join(" or ")))
    })?;
    Ok(KeyId { entity, key })
}

/// Null if a link on the way is.
pub fn value_at<'v>(representation: &'v Value, path: &KeyPath) -> Option<&'v Value> {
    path.iter()
        .try_fold(representation, |value, name| if value.is_null() { Some(value) } else { value.get(name) })
}
