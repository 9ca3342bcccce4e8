//! The mutations and their inputs.
//!
//! No field of an input is required. Whether a row may do without a column is the database's to
//! say, through defaults and triggers, and an upsert gives only the fields that it changes.

use super::names::Part;
use super::sdl::{described, member};
use super::{Generator, Mutation};
use crate::model::layout::TableKind;
use crate::model::{Field, Link, Model, Pair, Route, Through, Type, Wrapping};

const MUTATIONS: [(Mutation, &str, &str); 4] = [
    (Mutation::Create, "create", "Adds rows, and returns them in the order of the input."),
    (Mutation::Upsert, "upsert", "Adds rows, or changes the given fields of those whose key exists."),
    (Mutation::Update, "update", "Changes the matching rows, and returns them."),
    (Mutation::Delete, "delete", "Deletes the matching rows, and returns them as they were."),
];

/// What a list link takes in `Book_create`, when it stores no keys itself.
pub enum Nested<'m> {
    /// New children, whose columns take the parent's.
    Children(&'m Route, Vec<&'m Pair>),
    /// New children, and a row of the join table for each.
    ChildrenThrough(&'m Route, &'m Through),
    /// The keys of existing rows, which get a row of the join table each.
    Keys(&'m Route, &'m Through),
}

impl<'m> Nested<'m> {
    pub fn of(model: &Model, field: &'m Field) -> Option<Self> {
        let target = field.target().filter(|_| field.wrapping.list)?;
        // New rows need one table to go to, which an interface does not give.
        let creates = target.is_reverse && model[target.ty].table.is_some();
        let route = target.routes.first()?;
        match &route.link {
            Link::Through(through) if !target.is_reverse => Some(Self::Keys(route, through)),
            _ if !creates => None,
            Link::Through(through) => Some(Self::ChildrenThrough(route, through)),
            Link::ChildHoldsKey(pair) | Link::ChildHoldsList(pair) => Some(Self::Children(route, vec![pair])),
            Link::Join(on) if route.link.equalities().len() == on.len() => {
                Some(Self::Children(route, route.link.equalities()))
            }
            _ => None,
        }
    }
}

impl Generator<'_> {
    /// Defines the root type, unless nothing can be written.
    pub(super) fn mutations(&mut self, root: &str) -> bool {
        let mut fields = Vec::new();
        for ty in &self.model.types {
            if !self.is_writable(ty) {
                continue;
            }
            let [create, set, filter] =
                [Part::Create, Part::Set, Part::Filter].map(|part| self.names.part(ty, part));
            let has_inputs = self.inputs(ty);
            for (mutation, verb, description) in MUTATIONS {
                let arguments = match mutation {
                    Mutation::Delete => format!("where: {filter}!, all: Boolean = false"),
                    _ if !has_inputs => continue,
                    Mutation::Update => format!("where: {filter}!, set: {set}!, all: Boolean = false"),
                    Mutation::Create | Mutation::Upsert => format!("input: [{create}!]!"),
                };
                let name = self.names.mutation(verb, ty);
                if self.meanings.mutations.try_insert(name.clone(), (ty.id, mutation)).is_ok() {
                    fields.push(described(format!("{name}({arguments}): [{}!]!", ty.name), description));
                } else {
                    self.collision(ty.at, &name, "the mutations");
                }
            }
        }
        for ty in &self.model.types {
            self.composite_key(ty);
        }
        let any = !fields.is_empty();
        if any {
            self.sdl.define(
                &format!("type {root}"),
                Some("The mutations of one request are one transaction."),
                fields,
            );
        }
        any
    }

    fn is_writable(&self, ty: &Type) -> bool {
        let is_table = || self.options.layout.is_none_or(|layout| layout.table(ty).kind == TableKind::Table);
        ty.table.is_some() && !ty.key.is_empty() && is_table()
    }

    /// Whether the columns that would tie nested rows to their parent can be written.
    fn can_link(&self, nested: &Nested) -> bool {
        self.options.layout.is_none_or(|layout| match nested {
            Nested::Children(route, pairs) => pairs
                .iter()
                .all(|pair| !layout.table(&self.model[route.child]).columns[&pair.child].generated),
            Nested::ChildrenThrough(_, through) | Nested::Keys(_, through) => {
                layout.tables[&through.table].kind != TableKind::MaterializedView
            }
        })
    }

    fn settable(&self, ty: &Type) -> Vec<String> {
        let is_generated = |column: &str| {
            self.options.layout.is_some_and(|layout| layout.table(ty).columns[column].generated)
        };
        let settable = ty.fields.values().filter_map(|field| Some((field, field.writable()?)));
        settable
            .filter(|(_, stored)| !is_generated(&stored.column))
            .map(|(field, stored)| {
                let leaf = self.leaf(&Self::operand(field.target().is_some(), &stored.leaf));
                let optional = Wrapping { non_null: false, ..field.wrapping };
                member(
                    format!("{}: {}", field.name, optional.wrap(&leaf)),
                    field.description.as_deref(),
                    field.deprecated.as_deref(),
                )
            })
            .collect()
    }

    /// Defines `Book_create` and `Book_set`, unless every column is generated.
    fn inputs(&mut self, ty: &Type) -> bool {
        let settable = self.settable(ty);
        if settable.is_empty() {
            return false;
        }
        let nested = ty.fields.values().filter_map(|field| {
            let (item, description) =
                match Nested::of(self.model, field).filter(|nested| self.can_link(nested))? {
                    Nested::Keys(route, _) => {
                        (self.key_input(&self.model[route.child])?, "The keys of the rows to link to.")
                    }
                    Nested::Children(route, _) | Nested::ChildrenThrough(route, _) => {
                        let child = Some(&self.model[route.child])
                            .filter(|child| self.is_writable(child) && !self.settable(child).is_empty())?;
                        (self.names.part(child, Part::Create), "New rows, which are linked to this one.")
                    }
                };
            Some(described(format!("{}: [{item}!]", field.name), description))
        });
        let create: Vec<_> = settable.iter().cloned().chain(nested).collect();
        let description = "A field that is left out keeps its default or its value. Null sets null.";
        self.sdl.define(&format!("input {}", self.names.part(ty, Part::Create)), Some(description), create);
        self.sdl.define(&format!("input {}", self.names.part(ty, Part::Set)), Some(description), settable);
        true
    }

    fn key_input(&self, entity: &Type) -> Option<String> {
        match entity.key.len() {
            1 => entity.key_fields().next().map(|(_, stored)| self.leaf(&Self::operand(true, &stored.leaf))),
            _ => Some(self.names.part(entity, Part::Key)),
        }
    }

    fn composite_key(&mut self, ty: &Type) {
        if ty.table.is_some() && ty.key.len() > 1 {
            let fields: Vec<_> = ty
                .key_fields()
                .map(|(field, stored)| format!("{}: {}!", field.name, self.leaf(&stored.leaf)))
                .collect();
            self.sdl.define(&format!("input {}", self.names.part(ty, Part::Key)), None, fields);
        }
    }
}
