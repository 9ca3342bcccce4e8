//! Walks a selection: each value becomes a cell, each link a window, and each field a shape.

use apollo_compiler::executable::{self, DirectiveList, Selection, SelectionSet};
use apollo_compiler::{Name, Node};
use hashbrown::HashSet;
use indexmap::IndexMap;

use super::rows::Scope;
use super::{Arg, Field, LinkShape, Pick, Planner, Shape, WindowId, unknown};
use crate::api::Role;
use crate::error::{Error, Result};
use crate::model::{Type, TypeId};
use crate::value::Codec;

/// The fields of a document that answer under one key. Validation has made sure that they agree
/// in name and arguments, and their selections are merged.
#[derive(Clone)]
pub struct Selected<'p>(Vec<&'p Node<executable::Field>>);

impl<'p> Selected<'p> {
    pub fn node(&self) -> &'p Node<executable::Field> {
        self.0[0]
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

    fn selections(&self) -> impl Iterator<Item = &'p SelectionSet> {
        self.0.iter().map(|field| &field.selection_set)
    }
}

/// A link that some members of a window select alike, and that is therefore planned once for all.
#[derive(PartialEq, Eq, Hash)]
struct SharedLink<'p> {
    offsets: Vec<usize>,
    link: &'p str,
    target: TypeId,
    role: Role,
    item_non_null: bool,
}

impl<'p> Planner<'p> {
    pub(super) fn root(
        &mut self,
        selection: &'p SelectionSet,
        field: fn(&mut Self, &Selected<'p>) -> Result<Shape>,
    ) -> Result<Shape> {
        let selected = self.collect(&selection.ty, [selection])?;
        self.fields(&selection.ty, &selected, field)
    }

    pub(super) fn query(&mut self, selected: &Selected<'p>) -> Result<Shape> {
        let name = selected.name();
        if name.starts_with("__") {
            return self.introspection(selected);
        }
        let &(ty, role) = self.api.meanings.queries.get(name).ok_or_else(|| unknown(name))?;
        let arguments = self.arguments(selected.node())?;
        let scope = Scope { ty: &self.model[ty], parents: None, label: name };
        self.reach(scope, role, true, selected, &arguments)
    }

    /// What a root field or a link makes of the rows in `scope`.
    fn reach(
        &mut self,
        scope: Scope<'p>,
        role: Role,
        item_non_null: bool,
        selected: &Selected<'p>,
        arguments: &Arg,
    ) -> Result<Shape> {
        let (window, pick) = match role {
            Role::Single => (self.single(scope, arguments)?, Pick::Only),
            Role::List => (self.list(scope, arguments)?, Pick::All { item_non_null }),
            Role::Aggregate => return self.aggregate(scope, arguments, selected),
            Role::Groups => return self.groups(scope, arguments, selected),
            Role::Connection => return self.connection(scope, arguments, selected),
        };
        Ok(Shape::rows(window, pick, self.entity(window, selected)?))
    }

    /// The shape of a row of `window`.
    pub(super) fn entity(&mut self, window: WindowId, selected: &Selected<'p>) -> Result<Shape> {
        let model = self.model;
        let entities: Vec<&Type> = model.members(&model[self.plan.windows[window].ty]).collect();
        let selections = entities.iter().map(|entity| self.collect(&entity.name, selected.selections()));
        let selections = selections.collect::<Result<Vec<_>>>()?;

        let mut sharing = IndexMap::<SharedLink, (&Selected, Vec<usize>)>::new();
        for (member, (entity, selection)) in entities.iter().zip(&selections).enumerate() {
            for field in selection {
                let Some(link) = self.shared_link(entity, field) else { continue };
                sharing.entry(link).or_insert((field, Vec::new())).1.push(member);
            }
        }
        let mut links = Vec::new();
        for (link, (field, members)) in &sharing {
            self.at = field.offset();
            let arguments = self.arguments(field.node())?;
            let reading = self.reading(window, link.link, link.role, &arguments)?;
            let parents = self.parents(window, link.link, members, reading)?;
            let scope = Scope { ty: &model[link.target], parents: Some(parents), label: field.name() };
            let shape = self.reach(scope, link.role, link.item_non_null, field, &arguments)?;
            self.plan.links.push(LinkShape { parents, inner: shape.links(), shape });
            links.push(self.plan.links.len() - 1);
        }

        let mut members = Vec::new();
        for (member, (entity, selection)) in entities.iter().zip(&selections).enumerate() {
            members.push(self.fields(&entity.name, selection, |this, field| {
                match this.shared_link(entity, field).and_then(|link| sharing.get_index_of(&link)) {
                    Some(link) => Ok(Shape::Link(links[link])),
                    None => this.value(window, member, entity, field.name()),
                }
            })?);
        }
        Ok(Shape::by_member(members))
    }

    fn shared_link(&self, entity: &'p Type, selected: &Selected<'p>) -> Option<SharedLink<'p>> {
        let (field, role) = match self.api.meanings.types[entity.id.0].companions.get(selected.name()) {
            Some((link, role)) => (&entity.fields[link], *role),
            None => entity
                .fields
                .get(selected.name())
                .map(|it| (it, if it.wrapping.list { Role::List } else { Role::Single }))?,
        };
        Some(SharedLink {
            target: field.target.as_ref()?.ty,
            offsets: selected.0.iter().filter_map(|node| Some(node.location()?.offset())).collect(),
            link: &field.name,
            role,
            item_non_null: role == Role::List && field.wrapping.item_non_null,
        })
    }

    fn value(&mut self, window: WindowId, member: usize, entity: &Type, name: &str) -> Result<Shape> {
        let field = entity.fields.get(name).ok_or_else(|| unknown(name))?;
        let (stored, wrapping) = (field.stored.as_ref().ok_or_else(|| unknown(name))?, field.wrapping);
        let column = self.column(entity, &stored.column).unpadded_for(&stored.leaf);
        let wire = column.ty().read_as(&stored.leaf, wrapping.list).ok_or_else(|| unknown(name))?;
        let cell = self.plan.windows[window].cell(member, column, wire, wrapping.list);
        let codec = Codec { leaf: stored.leaf.clone(), wire };
        Ok(if wrapping.list {
            Shape::List { cell, codec, item_non_null: wrapping.item_non_null }
        } else {
            Shape::Cell(cell, codec)
        })
    }

    /// An object of one of the generated types, with `field` giving the shape of each selected field.
    pub(super) fn object(
        &mut self,
        selected: &Selected<'p>,
        field: impl FnMut(&mut Self, &Selected<'p>) -> Result<Shape>,
    ) -> Result<Shape> {
        let selection = self.subfields(selected)?;
        self.fields(selected.type_name(), &selection, field)
    }

    pub(super) fn subfields(&mut self, selected: &Selected<'p>) -> Result<Vec<Selected<'p>>> {
        self.collect(selected.type_name(), selected.selections())
    }

    fn fields(
        &mut self,
        type_name: &str,
        selection: &[Selected<'p>],
        mut field: impl FnMut(&mut Self, &Selected<'p>) -> Result<Shape>,
    ) -> Result<Shape> {
        let mut fields = Vec::with_capacity(selection.len());
        for selected in selection {
            let (key, at) = (selected.node().response_key(), selected.offset());
            self.at = at;
            self.spend(256 + key.len())?;
            let shape = match selected.name() {
                "__typename" => Shape::Constant(format!("\"{type_name}\"")),
                _ => field(self, selected)?,
            };
            // An implementer may promise more than the interface on which the field was selected.
            let definition = self.api.schema.type_field(type_name, selected.name());
            let non_null = definition.is_ok_and(|definition| definition.ty.is_non_null());
            let prefix =
                format!("{}\"{key}\":", if fields.is_empty() { '{' } else { ',' }).into_bytes().into();
            fields.push(Field { key: key.clone(), prefix, non_null, at, shape });
        }
        Ok(if fields.is_empty() { Shape::Constant("{}".to_owned()) } else { Shape::Object(fields) })
    }

    /// The specification's `CollectFields`, for an object of the type `type_name`.
    fn collect(
        &mut self,
        type_name: &str,
        sets: impl IntoIterator<Item = &'p SelectionSet>,
    ) -> Result<Vec<Selected<'p>>> {
        let (mut fields, mut visited) = (IndexMap::new(), HashSet::new());
        sets.into_iter().try_for_each(|set| self.collect_into(type_name, set, &mut fields, &mut visited))?;
        Ok(fields.into_values().map(Selected).collect())
    }

    fn collect_into(
        &mut self,
        type_name: &str,
        set: &'p SelectionSet,
        fields: &mut IndexMap<&'p Name, Vec<&'p Node<executable::Field>>>,
        visited: &mut HashSet<&'p Name>,
    ) -> Result<()> {
        self.spend(8 * set.selections.len())?;
        for selection in &set.selections {
            if !self.is_included(selection.directives())? {
                continue;
            }
            let fragment = match selection {
                Selection::Field(field) => {
                    fields.entry(field.response_key()).or_default().push(field);
                    continue;
                }
                Selection::InlineFragment(fragment) => &fragment.selection_set,
                Selection::FragmentSpread(spread) => {
                    let fragment =
                        self.operation.and_then(|(document, ..)| spread.fragment_def(&document.executable));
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

    fn is_included(&mut self, directives: &DirectiveList) -> Result<bool> {
        let mut included = true;
        for directive in directives.iter() {
            let Some(condition) = directive.specified_argument_by_name("if") else { continue };
            let condition = self.argument(condition)?;
            if condition.is_unset() {
                return Err(Error::input(format!("`if` of `@{}` cannot be null", directive.name)));
            }
            included &= condition.is_true() == (directive.name == "include");
        }
        Ok(included)
    }
}
