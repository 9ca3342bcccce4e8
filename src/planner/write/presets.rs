//! The values that a rule's `set` gives a new row.
//!
//! A row that leaves such a column out gets the value of the first rule that sets it. A row then meets
//! a rule only if it has all of that rule's values.

use super::values::encode;
use crate::api::operators::EQUALS;
use crate::claims::Operand;
use crate::document::Arg;
use crate::error::{Error, Result};
use crate::model::{Field, FilterText, Permission, Rule, Stored, Type};
use crate::plan::Filter;
use crate::planner::{Planner, rules, unknown};
use crate::value::Value;

pub struct Preset<'p> {
    pub field: &'p Field,
    pub stored: &'p Stored,
    pub value: Value,
}

/// The rules by which the caller can create a row, each with its values. A rule that lacks a claim for one is left out.
pub struct Creators<'p>(Vec<(&'p Rule, Vec<Preset<'p>>)>);

impl<'p> Creators<'p> {
    pub fn is_empty(&self) -> bool {
        self.0.is_empty()
    }

    pub fn preset(&self, column: &str) -> Option<&Preset<'p>> {
        self.0.iter().flat_map(|(_, presets)| presets).find(|preset| preset.stored.column == column)
    }

    /// One for each column that some rule sets.
    pub fn presets(&self) -> impl Iterator<Item = &Preset<'p>> {
        let all = self.0.iter().flat_map(|(_, presets)| presets);
        all.filter(|preset| {
            self.preset(&preset.stored.column).is_some_and(|first| std::ptr::eq(first, *preset))
        })
    }
}

impl<'p> Planner<'p> {
    /// `None` where no rules are in force.
    pub(super) fn creators(&self, entity: &'p Type) -> Option<Creators<'p>> {
        let with_values = |rule: &'p Rule| {
            let presets = rule.set.iter().map(|(name, text)| self.preset(entity, name, text).ok());
            Some((rule, presets.collect::<Option<_>>()?))
        };
        Some(Creators(
            self.applying(&entity.rules, Permission::Create)?.into_iter().filter_map(with_values).collect(),
        ))
    }

    fn preset(&self, entity: &'p Type, name: &str, text: &FilterText) -> Result<Preset<'p>> {
        let field = &entity.fields[name];
        let stored = field.writable().ok_or_else(|| unknown(name))?;
        let column = &self.layout.table(entity).columns[&stored.column];
        let operand = rules::operand(&rules::literal(text), self.limits)?;
        let value_as = |leaf| operand.value(self.claims, leaf, field.wrapping.list);
        let strict = rules::leaf_of_claim(&stored.leaf, &column.ty);
        let value = value_as(&strict).and(value_as(&stored.leaf));
        let value = value.ok_or_else(|| Error::input("a claim is missing"))?;
        encode(field, stored, column, &value, &mut Vec::new())?;
        Ok(Preset { field, stored, value })
    }

    /// Finds what is wrong with a value of `set`, whoever the caller is.
    pub(in crate::planner) fn check_preset(
        &self,
        entity: &'p Type,
        name: &str,
        text: &FilterText,
    ) -> Result<()> {
        let field = &entity.fields[name];
        let stored = field.writable().ok_or_else(|| unknown(name))?;
        if self.layout.table(entity).columns[&stored.column].generated {
            return Err(Error::input(format!("`{name}` is generated, and cannot be set")));
        }
        match rules::operand(&rules::literal(text), self.limits)? {
            Operand::Literal(_) => self.preset(entity, name, text).map(drop),
            claimed => rules::check_operand(&claimed, &stored.leaf, field.wrapping.list)
                .map_err(|error| error.about(name)),
        }
    }

    /// What a new row must meet. `is_given` says whether a column may hold another value than its preset.
    pub(super) fn creatable(
        &mut self,
        entity: &'p Type,
        creators: &Creators<'p>,
        is_given: impl Fn(&str) -> bool,
    ) -> Result<Filter> {
        let mut alternatives = Vec::new();
        for (rule, presets) in &creators.0 {
            let mut parts = vec![self.rule(entity, rule)?];
            for Preset { field, stored, value } in presets {
                let is_filled_in = creators.preset(&stored.column).is_some_and(|first| first.value == *value);
                if is_given(&stored.column) || !is_filled_in {
                    let value = Arg::Constant(value.clone());
                    parts.push(
                        self.as_rule(|this| this.test(entity, &field.name, &EQUALS, &field.name, &value))?,
                    );
                }
            }
            alternatives.push(Filter::all(parts));
        }
        Ok(Filter::any(alternatives))
    }
}
