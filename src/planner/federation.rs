//! Federation's `_service` and `_entities`.
//!
//! Each key that the representations use gets one window at the root, and their values are its
//! parameters. So they are all one level, and their number and order do not bear on the plan.

use std::collections::BTreeSet;
use std::sync::Arc;

use super::rows::Scope;
use super::source::Action;
use super::strategy::Visit;
use super::{Planner, unknown};
use crate::api::federation::{ENTITIES, Federation, REPRESENTATIONS, SERVICE};
use crate::api::operators::EQUALS;
use crate::document::representation::{KeyId, TYPENAME, keys_used};
use crate::document::{Arg, Selected};
use crate::error::Result;
use crate::model::layout::Wire;
use crate::plan::{Extract, Filter, Lookup, ParamId, Represented, Shape, Source, Term};
use crate::value::Value;

struct Representations<'r> {
    federation: &'r Arc<Federation>,
    arg: &'r Arg,
}

impl<'p> Planner<'p> {
    /// `None` if `selected` is not one of Federation's root fields.
    pub(super) fn federation(&mut self, selected: &Selected<'p>) -> Option<Result<Shape>> {
        let federation = self.api.federation.as_ref()?;
        match selected.name() {
            SERVICE => Some(self.object(selected, |this, _| this.sdl())),
            ENTITIES => Some(self.represented_entities(federation, selected)),
            _ => None,
        }
    }

    fn sdl(&self) -> Result<Shape> {
        let sdl = self.api.federation_sdl().ok_or_else(|| unknown(SERVICE))?;
        self.weight.add(sdl.len())?;
        Ok(Shape::Constant(serde_json::Value::from(sdl).to_string()))
    }

    fn represented_entities(
        &mut self,
        federation: &Arc<Federation>,
        selected: &Selected<'p>,
    ) -> Result<Shape> {
        let arguments = selected.arguments()?;
        let given = Representations { federation, arg: arguments.get(REPRESENTATIONS) };
        let keys = self.keys_to_plan(&given)?;
        let count = self.extract(&given, Wire::Int8, Extract::Count(keys.clone()))?;
        let lookups = keys.into_iter().map(|key| self.lookup(&given, key, selected));
        Ok(Shape::Entities { count, lookups: lookups.collect::<Result<_>>()? })
    }

    /// What is malformed is left out here, and refused in binding.
    fn keys_to_plan(&self, given: &Representations) -> Result<Vec<KeyId>> {
        let mut keys = BTreeSet::new();
        for item in given.arg.items() {
            if let Arg::Hole(_, traits) = item {
                keys.extend(&traits.keys);
            } else if !item.has_holes() {
                keys.extend(keys_used(given.federation, &*item.value(&[], self.limits)?));
            } else if let Arg::Constant(Value::String(name)) = item.get(TYPENAME)
                && let Some((entity, _, of)) = given.federation.entities.get_full(&**name)
            {
                // A literal with variables in it may prove to use any of its type's keys.
                keys.extend((0..of.keys.len()).map(|key| KeyId { entity, key }));
            }
        }
        Ok(keys.into_iter().collect())
    }

    fn lookup(&mut self, given: &Representations, key: KeyId, selected: &Selected<'p>) -> Result<Lookup> {
        self.at = selected.offset();
        let of = &given.federation.entities[key.entity];
        let entity = &self.model[of.ty];
        let mut arrays = vec![self.extract(given, Wire::Int8, Extract::Positions(key))?];
        let mut tests = Vec::new();
        for (field, path) in of.keys[key.key].paths.iter().enumerate() {
            // The test that a lookup by this key has, with an array's element as its operand.
            let name = &path[0];
            tests.push(self.test(entity, name, &EQUALS, name, &Arg::Hole(0, Default::default()))?);
            let operand = self.plan.params.last_mut().ok_or_else(|| unknown(name))?;
            let wire = operand.wire;
            let replaced = std::mem::replace(&mut operand.source, Source::Element(arrays.len()));
            let Source::Value { leaf, .. } = replaced else { return Err(unknown(name)) };
            arrays.push(self.extract(given, wire, Extract::Values { key, field, leaf })?);
        }
        let mut window = self.rows(Scope::root(entity, ENTITIES, Action::Read), &Arg::Absent, Visit::Few)?;
        window.members[0].filter = self.guarded(entity, Filter::all(tests))?;
        let position = window.carry(0, Term::Representation(arrays));
        let window = self.schedule(window);
        Ok(Lookup { window, position, item: self.entity(window, selected)? })
    }

    fn extract(&mut self, given: &Representations, wire: Wire, extract: Extract) -> Result<ParamId> {
        self.weight.add(given.arg.weight())?;
        let is_array = !matches!(extract, Extract::Count(_));
        let represented =
            Represented { federation: given.federation.clone(), arg: given.arg.clone(), extract };
        Ok(self.param(wire, is_array, None, Source::Represented(Box::new(represented))))
    }
}
