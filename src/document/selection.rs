//! Reads an operation's selections: which fields each type gets, and with which arguments.

use std::cell::Cell;

use apollo_compiler::executable::{self, DirectiveList, Operation, Selection, SelectionSet};
use apollo_compiler::{Name, Node, ast};
use hashbrown::HashSet;
use indexmap::IndexMap;

use super::{Arg, Document, Variables};
use crate::api::Api;
use crate::config::Limits;
use crate::error::{Error, Result};
use crate::model::Dialect;
use crate::value::Value;

/// The fields of a document that answer under one key. They have one name, and their selections are merged.
/// Only graph-node's dialect lets them differ, and there the first counts.
#[derive(Clone)]
pub struct Selected<'p> {
    nodes: Vec<&'p Node<executable::Field>>,
    selector: Selector<'p>,
}

impl<'p> Selected<'p> {
    pub fn node(&self) -> &'p Node<executable::Field> {
        self.nodes[0]
    }

    pub fn name(&self) -> &'p str {
        &self.node().name
    }

    pub fn offset(&self) -> usize {
        self.node().location().map_or(0, |span| span.offset())
    }

    /// The type of the field's value.
    pub fn type_name(&self) -> &'p str {
        &self.node().selection_set.ty
    }

    pub fn offsets(&self) -> Vec<usize> {
        self.nodes.iter().filter_map(|node| Some(node.location()?.offset())).collect()
    }

    /// The fields that it selects on a value of the type `type_name`.
    pub fn fields_on(&self, type_name: &str) -> Result<Vec<Self>> {
        self.selector.collect(type_name, self.nodes.iter().map(|field| &field.selection_set))
    }

    pub fn fields(&self) -> Result<Vec<Self>> {
        self.fields_on(self.type_name())
    }

    /// Its arguments as one object, in the order of their definition.
    pub fn arguments(&self) -> Result<Arg> {
        self.selector.arguments(self.node())
    }

    /// The values of the variables. Only a mutation's plan reads them, since that plan is not kept.
    pub fn holes(&self) -> &'p [Value] {
        &self.selector.variables.holes
    }
}

/// Roughly the bytes that an operation takes once it is expanded. A fragment or a variable can be
/// used many times, so that can be far more than its request.
pub struct Weight<'w> {
    bytes: Cell<usize>,
    limits: &'w Limits,
}

impl<'w> Weight<'w> {
    const HEAVIEST: usize = 64 << 20;

    pub fn new(limits: &'w Limits) -> Self {
        Self { bytes: Cell::new(0), limits }
    }

    pub fn bytes(&self) -> usize {
        self.bytes.get()
    }

    pub fn add(&self, bytes: usize) -> Result<()> {
        self.bytes.set(self.bytes() + bytes);
        if self.bytes() > Self::HEAVIEST.max(64 * self.limits.max_body_bytes) {
            return Err(self
                .limits
                .too_many_fields("fields and arguments, once interfaces and fragments are expanded,"));
        }
        Ok(())
    }
}

/// One operation, with the shape of its variables.
#[derive(Clone, Copy)]
pub struct Selector<'p> {
    pub api: &'p Api,
    pub document: &'p Document,
    pub operation: &'p Operation,
    pub variables: &'p Variables,
    pub weight: &'p Weight<'p>,
}

impl<'p> Selector<'p> {
    pub fn root_fields(&self) -> Result<Vec<Selected<'p>>> {
        let selection = &self.operation.selection_set;
        self.collect(&selection.ty, [selection])
    }

    /// The specification's `CollectFields`, for an object of the type `type_name`.
    fn collect(
        &self,
        type_name: &str,
        sets: impl IntoIterator<Item = &'p SelectionSet>,
    ) -> Result<Vec<Selected<'p>>> {
        let mut fields = IndexMap::new();
        let mut visited = HashSet::new();
        sets.into_iter().try_for_each(|set| self.collect_into(type_name, set, &mut fields, &mut visited))?;
        Ok(fields.into_values().map(|nodes| Selected { nodes, selector: *self }).collect())
    }

    fn collect_into(
        &self,
        type_name: &str,
        set: &'p SelectionSet,
        fields: &mut IndexMap<&'p Name, Vec<&'p Node<executable::Field>>>,
        visited: &mut HashSet<&'p Name>,
    ) -> Result<()> {
        self.weight.add(8 * set.selections.len())?;
        for selection in &set.selections {
            if !self.is_included(selection.directives())? {
                continue;
            }
            let fragment = match selection {
                Selection::Field(field) => {
                    let nodes = fields.entry(field.response_key()).or_default();
                    if nodes.first().is_none_or(|first| first.name == field.name) {
                        nodes.push(field);
                    }
                    continue;
                }
                Selection::InlineFragment(fragment) => &fragment.selection_set,
                Selection::FragmentSpread(spread) => {
                    let fragment = spread.fragment_def(&self.document.executable);
                    let Some(fragment) = fragment.filter(|_| visited.insert(&spread.fragment_name)) else {
                        continue;
                    };
                    &fragment.selection_set
                }
            };
            if fragment.ty == type_name || self.api.schema.is_subtype(&fragment.ty, type_name) {
                self.collect_into(type_name, fragment, fields, visited)?;
            }
        }
        Ok(())
    }

    fn is_included(&self, directives: &DirectiveList) -> Result<bool> {
        let mut included = true;
        for directive in directives.iter() {
            let Some(condition) = directive.specified_argument_by_name("if") else { continue };
            let condition = self.argument(condition)?;
            if condition.is_unset() && self.api.dialect == Dialect::Terrace {
                return Err(Error::input(format!("`if` of `@{}` cannot be null", directive.name)));
            }
            included &= condition.is_true() == (directive.name == "include");
        }
        Ok(included)
    }

    fn arguments(&self, field: &executable::Field) -> Result<Arg> {
        let mut entries = Vec::new();
        for definition in &field.definition.arguments {
            let Some(value) = field.specified_argument_by_name(&definition.name) else { continue };
            let arg = self.argument(value)?;
            let has_default = arg == Arg::Absent && definition.default_value.is_some();
            if definition.ty.is_non_null() && arg.is_unset() && !has_default {
                return Err(Error::input(format!("`{}` cannot be null", definition.name)));
            }
            entries.push((definition.name.clone(), arg));
        }
        Ok(Arg::Object(entries))
    }

    fn argument(&self, value: &ast::Value) -> Result<Arg> {
        // One literal can name a large variable many times, so the copies are paid for first.
        let copied = Cell::new(0);
        Arg::literal(value, &|name| {
            copied.set(
                copied.get() + if copied.get() < Weight::HEAVIEST { self.variable(name).weight() } else { 0 },
            );
            Arg::Absent
        });
        self.weight.add(copied.get())?;
        let arg = Arg::literal(value, &|name| self.variable(name).clone());
        self.weight.add(arg.weight())?;
        Ok(arg)
    }

    fn variable(&self, name: &Name) -> &Arg {
        let position = self.operation.variables.iter().position(|variable| variable.name == *name);
        position.and_then(|position| self.variables.shape.get(position)).unwrap_or(&Arg::Absent)
    }
}
