//! `_entities` in a plan: a window for each key in use, and the arrays that the representations become.

use std::sync::Arc;

use apollo_compiler::Name;

use super::ids::WindowId;
use super::shape::Shape;
use crate::api::federation::{Federation, REPRESENTATIONS};
use crate::config::Limits;
use crate::document::Arg;
use crate::document::representation::{KeyId, key_of, typename, value_at};
use crate::error::{Error, Result};
use crate::model::Leaf;
use crate::model::layout::Wire;
use crate::value::wire::ArrayWriter;
use crate::value::{Datum, Value};

/// The rows that the representations of one key find.
#[derive(Debug)]
pub struct Lookup {
    pub window: WindowId,
    /// The cell with the position of a row's representation.
    pub position: usize,
    pub item: Shape,
}

/// A parameter that is made of the representations.
#[derive(Debug)]
pub struct Represented {
    pub federation: Arc<Federation>,
    pub arg: Arg,
    pub extract: Extract,
}

#[derive(Debug)]
pub enum Extract {
    /// How many there are. Binding it refuses any that uses none of these keys, which are sorted.
    Count(Vec<KeyId>),
    /// The positions of those that use the key.
    Positions(KeyId),
    /// Their values for one field of the key.
    Values { key: KeyId, field: usize, leaf: Leaf },
}

impl Represented {
    pub(super) fn encode(
        &self,
        wire: Wire,
        holes: &[Value],
        limits: &Limits,
        out: &mut Vec<u8>,
    ) -> Result<()> {
        let given = self.arg.value(holes, limits)?;
        let all = given.items();
        let mut array = ArrayWriter::new(wire);
        match &self.extract {
            Extract::Count(planned) => {
                self.check(all, planned)?;
                out.extend((all.len() as i64).to_be_bytes());
                return Ok(());
            }
            Extract::Positions(key) => {
                for (position, _) in self.using(*key, all) {
                    array.push(Some(&(position as i64).to_be_bytes()));
                }
            }
            Extract::Values { key, field, leaf } => {
                let path = &self.federation.entities[key.entity].keys[key.key].paths[*field];
                for (position, representation) in self.using(*key, all) {
                    let value = value_at(representation, path).unwrap_or(&Value::Null);
                    let bytes = encoded(value, leaf, wire);
                    array.push(bytes.map_err(|error| at(position, error.about(path.join("."))))?.as_deref());
                }
            }
        }
        out.extend(array.finish());
        Ok(())
    }

    fn check(&self, all: &[Value], planned: &[KeyId]) -> Result<()> {
        for (position, representation) in all.iter().enumerate() {
            let key = key_of(&self.federation, representation).map_err(|error| at(position, error))?;
            if planned.binary_search(&key).is_err() {
                let message = "`__typename` cannot be a variable: make the whole representation one";
                return Err(at(position, Error::input(message)));
            }
        }
        Ok(())
    }

    fn using<'v>(&self, key: KeyId, all: &'v [Value]) -> impl Iterator<Item = (usize, &'v Value)> {
        let name = self.federation.entities.get_index(key.entity).map(|(name, _)| name.as_str());
        all.iter().enumerate().filter(move |(_, representation)| {
            typename(representation) == name
                && key_of(&self.federation, representation).is_ok_and(|own| own == key)
        })
    }
}

fn at(position: usize, error: Error) -> Error {
    error.about(format_args!("{REPRESENTATIONS}[{position}]"))
}

/// `None` finds no row. That is so for a null, and for a good value of the scalar that its column cannot hold.
fn encoded(value: &Value, leaf: &Leaf, wire: Wire) -> Result<Option<Vec<u8>>> {
    let as_enum = match (leaf, value) {
        (_, Value::Null) => return Ok(None),
        (Leaf::Enum(_), Value::String(name)) => Name::new(name).ok().map(Value::Enum),
        _ => None,
    };
    let mut bytes = Vec::new();
    let fits = Datum::parse(leaf, as_enum.as_ref().unwrap_or(value))?.encode(wire, &mut bytes).is_ok();
    Ok(fits.then_some(bytes))
}
