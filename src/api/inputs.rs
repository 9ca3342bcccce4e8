//! The inputs of the mutations.
//!
//! No field of an input is required. Whether a row may do without a column is the database's to
//! say, through defaults and triggers, and an upsert gives only the fields that it changes.

use indexmap::IndexSet;

use super::filters::can_be_enum_value;
use super::names::Part;
use super::sdl::{described, member};
use super::{Generator, Mutation, PLACEHOLDER};
use crate::model::layout::Class;
use crate::model::{Field, Link, Model, Pair, Route, Scalar, Through, Type, Wrapping};

/// What a list link takes in `Book_create`, when it stores no keys itself.
pub enum Nested<'m> {
    /// New children, whose columns take the parent's.
    Children(&'m Route, Vec<&'m Pair>),
    /// New children, and a row of the join table for each.
    ChildrenThrough(&'m Route, &'m Through),
    /// The keys of existing rows, which get a row of the join table each.
    Keys(&'m Route, &'m Through),
}

/// The names of an entity's inputs. One that would be empty does not exist.
#[derive(Default)]
pub struct Inputs {
    pub set: Option<String>,
    pub add: Option<String>,
    pub link: Option<String>,
    pub unique: Option<String>,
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
    /// Defines the inputs that the mutations of `ty` need.
    pub(super) fn inputs(&mut self, ty: &Type) -> Inputs {
        let left_out = "A field that is left out keeps its default or its value. Null sets null.";
        let settable = self.each_field(ty, Self::settable);
        let mut inputs = Inputs::default();
        if self.takes_new_rows(ty) {
            let mut create = [settable.clone(), self.each_field(ty, Self::nested)].concat();
            if create.is_empty() {
                create.push(described(
                    format!("{PLACEHOLDER}: Boolean"),
                    "Ignored. The database fills in every column.",
                ));
            }
            self.define("input", ty, Part::Create, left_out, create);
        }
        if self.can(ty, Mutation::Update) {
            let amounts = self.each_field(ty, Self::amount);
            let members = self.each_field(ty, Self::members);
            inputs.set = self.define("input", ty, Part::Set, left_out, settable);
            inputs.add =
                self.define("input", ty, Part::Add, "What to add to each number. Null stays null.", amounts);
            inputs.link = self.define(
                "input",
                ty,
                Part::Link,
                "The members to put in each list, or take out.",
                members,
            );
        }
        if self.can(ty, Mutation::Upsert) {
            let is_usable = |name: &String| can_be_enum_value(name) && self.is_settable(ty, &ty.fields[name]);
            let fields: IndexSet<_> =
                ty.all_keys().filter(|key| key.iter().all(is_usable)).flatten().cloned().collect();
            let description = "The fields of the keys by which an upsert can find a row.";
            inputs.unique = self.define("enum", ty, Part::Unique, description, fields.into_iter().collect());
        }
        inputs
    }

    fn takes_new_rows(&self, ty: &Type) -> bool {
        self.can(ty, Mutation::Create) || self.can(ty, Mutation::Upsert)
    }

    fn each_field(&self, ty: &Type, member: fn(&Self, &Type, &Field) -> Option<String>) -> Vec<String> {
        ty.fields.values().filter_map(|field| member(self, ty, field)).collect()
    }

    fn define(
        &mut self,
        keyword: &str,
        ty: &Type,
        part: Part,
        description: &str,
        members: Vec<String>,
    ) -> Option<String> {
        if members.is_empty() {
            return None;
        }
        let name = self.names.part(ty, part);
        self.sdl.define(&format!("{keyword} {name}"), Some(description), members);
        Some(name)
    }

    pub(super) fn is_settable(&self, ty: &Type, field: &Field) -> bool {
        field.writable().is_some_and(|stored| {
            self.options.layout.is_none_or(|layout| !layout.table(ty).columns[&stored.column].generated)
        })
    }

    /// The type in which a client gives the field's value, or an item of it.
    fn value_type(&self, ty: &Type, field: &Field) -> Option<String> {
        let stored = field.writable().filter(|_| self.is_settable(ty, field))?;
        Some(self.leaf(&Self::operand(field.target().is_some(), &stored.leaf)))
    }

    fn settable(&self, ty: &Type, field: &Field) -> Option<String> {
        let optional = Wrapping { non_null: false, ..field.wrapping };
        let text = format!("{}: {}", field.name, optional.wrap(&self.value_type(ty, field)?));
        Some(member(text, field.description.as_deref(), field.deprecated.as_deref()))
    }

    fn amount(&self, ty: &Type, field: &Field) -> Option<String> {
        let is_number = field.writable()?.leaf.scalar().and_then(Scalar::sum).is_some();
        self.settable(ty, field).filter(|_| is_number && !field.wrapping.list && field.target().is_none())
    }

    fn members(&self, ty: &Type, field: &Field) -> Option<String> {
        let Some(stored) = field.writable() else {
            return self
                .nested(ty, field)
                .filter(|_| matches!(Nested::of(self.model, field), Some(Nested::Keys(..))));
        };
        let has_equality = self.options.layout.is_none_or(|layout| {
            !matches!(layout.table(ty).columns[&stored.column].ty.class, Class::Json | Class::Opaque)
        });
        let item = self.value_type(ty, field).filter(|_| field.wrapping.list && has_equality)?;
        Some(member(format!("{}: [{item}!]", field.name), None, field.deprecated.as_deref()))
    }

    fn nested(&self, _: &Type, field: &Field) -> Option<String> {
        let (item, description) =
            match Nested::of(self.model, field).filter(|nested| self.can_link(nested))? {
                Nested::Keys(route, _) => {
                    (self.key_input(&self.model[route.child])?, "The keys of the linked rows.")
                }
                Nested::Children(route, _) | Nested::ChildrenThrough(route, _) => {
                    let child = Some(&self.model[route.child]).filter(|child| self.takes_new_rows(child))?;
                    (self.names.part(child, Part::Create), "New rows, which are linked to this one.")
                }
            };
        Some(described(format!("{}: [{item}!]", field.name), description))
    }

    /// Whether the columns that would tie nested rows to their parent can be written.
    fn can_link(&self, nested: &Nested) -> bool {
        self.options.layout.is_none_or(|layout| match nested {
            Nested::Children(route, pairs) => pairs
                .iter()
                .all(|pair| !layout.table(&self.model[route.child]).columns[&pair.child].generated),
            Nested::ChildrenThrough(_, through) | Nested::Keys(_, through) => {
                layout.tables[&through.table].writes.insert.is_possible
            }
        })
    }

    fn key_input(&self, entity: &Type) -> Option<String> {
        match entity.key.len() {
            1 => entity.key_fields().next().map(|(_, stored)| self.leaf(&Self::operand(true, &stored.leaf))),
            _ => Some(self.names.part(entity, Part::Key)),
        }
    }

    pub(super) fn composite_key(&mut self, ty: &Type) {
        if ty.table.is_some() && ty.key.len() > 1 {
            let fields: Vec<_> = ty
                .key_fields()
                .map(|(field, stored)| format!("{}: {}!", field.name, self.leaf(&stored.leaf)))
                .collect();
            self.sdl.define(&format!("input {}", self.names.part(ty, Part::Key)), None, fields);
        }
    }
}
