//! Walks a selection: each value becomes a cell, each link a window, and each field a shape.

use indexmap::IndexMap;

use super::rows::Scope;
use super::source::Action;
use super::{Planner, unknown};
use crate::api::{PLACEHOLDER, Returns};
use crate::document::{Arg, Selected, Selector};
use crate::error::Result;
use crate::model::{Type, TypeId};
use crate::plan::{Field, LinkShape, Origin, Pick, Shape, WindowId};
use crate::value::Codec;

/// A link that some members of a window select alike, and that is therefore planned once for all.
#[derive(PartialEq, Eq, Hash)]
struct SharedLink<'p> {
    offsets: Vec<usize>,
    link: &'p str,
    target: TypeId,
    returns: Returns,
    item_non_null: bool,
}

impl<'p> Planner<'p> {
    pub(super) fn root(
        &mut self,
        selector: Selector<'p>,
        field: fn(&mut Self, &Selected<'p>) -> Result<Shape>,
    ) -> Result<Shape> {
        self.fields(&selector.operation.selection_set.ty, &selector.root_fields()?, |this, selected| {
            if this.plan.is_mutation {
                this.first_step = this.plan.steps.len();
            }
            this.plan.origins.push(Origin {
                key: selected.node().response_key().clone(),
                at: selected.offset(),
                first_step: this.first_step,
                tables: Vec::new(),
            });
            field(this, selected)
        })
    }

    pub(super) fn query(&mut self, selected: &Selected<'p>) -> Result<Shape> {
        let name = selected.name();
        if name.starts_with("__") {
            return self.introspection(selected);
        }
        if name == PLACEHOLDER && !self.api.meanings.queries.contains_key(name) {
            return Ok(Shape::Null);
        }
        let &(ty, returns) = self.api.meanings.queries.get(name).ok_or_else(|| unknown(name))?;
        let arguments = selected.arguments()?;
        let scope = Scope { ty: &self.model[ty], parents: None, label: name, action: Action::Read };
        self.reach(scope, returns, true, selected, &arguments)
    }

    /// What a root field or a link makes of the rows in `scope`.
    fn reach(
        &mut self,
        scope: Scope<'p>,
        returns: Returns,
        item_non_null: bool,
        selected: &Selected<'p>,
        arguments: &Arg,
    ) -> Result<Shape> {
        let (window, pick) = match returns {
            Returns::Single => (self.single(scope, None, arguments)?, Pick::Only),
            Returns::ByUniqueKey(position) => (self.single(scope, Some(position), arguments)?, Pick::Only),
            Returns::List => (self.list(scope, arguments)?, Pick::All { item_non_null }),
            Returns::Aggregate => return self.aggregate(scope, arguments, selected),
            Returns::Groups => return self.groups(scope, arguments, selected),
            Returns::Connection => return self.connection(scope, arguments, selected),
        };
        Ok(Shape::rows(window, pick, self.entity(window, selected)?))
    }

    /// The shape of a row of `window`.
    pub(super) fn entity(&mut self, window: WindowId, selected: &Selected<'p>) -> Result<Shape> {
        let model = self.model;
        let entities: Vec<&Type> = model.members(&model[self.plan.windows[window].ty]).collect();
        let selections = entities.iter().map(|entity| selected.fields_on(&entity.name));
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
            let arguments = field.arguments()?;
            let is_leaf = link.returns == Returns::Single && self.is_leaf(&model[link.target], field)?;
            let reading = self.reading(window, link.link, link.returns, is_leaf)?;
            let parents = self.parents(window, link.link, members, reading)?;
            let scope = Scope {
                ty: &model[link.target],
                parents: Some(parents),
                label: field.name(),
                action: Action::Read,
            };
            let shape = self.reach(scope, link.returns, link.item_non_null, field, &arguments)?;
            links.push(self.plan.links.push_and_get_key(LinkShape { parents, inner: shape.links(), shape }));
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

    /// Whether `selected` asks for nothing but values of `ty`.
    pub(super) fn is_leaf(&self, ty: &'p Type, selected: &Selected<'p>) -> Result<bool> {
        for entity in self.model.members(ty) {
            if selected.fields_on(&entity.name)?.iter().any(|field| self.shared_link(entity, field).is_some())
            {
                return Ok(false);
            }
        }
        Ok(true)
    }

    fn shared_link(&self, entity: &'p Type, selected: &Selected<'p>) -> Option<SharedLink<'p>> {
        let (field, returns) = match self.api.meanings.types[entity.id.0].companions.get(selected.name()) {
            Some((link, returns)) => (&entity.fields[link], *returns),
            None => entity
                .fields
                .get(selected.name())
                .map(|it| (it, if it.wrapping.list { Returns::List } else { Returns::Single }))?,
        };
        Some(SharedLink {
            target: field.target()?.ty,
            offsets: selected.offsets(),
            link: &field.name,
            returns,
            item_non_null: returns == Returns::List && field.wrapping.item_non_null,
        })
    }

    fn value(&mut self, window: WindowId, member: usize, entity: &'p Type, name: &str) -> Result<Shape> {
        if name == PLACEHOLDER && !entity.fields.contains_key(name) {
            return Ok(Shape::Null);
        }
        let (value, leaf) = self.value_of(entity, name)?;
        let wrapping = entity.fields[name].wrapping;
        let column = value.unpadded_for(leaf);
        let wire = column.ty().read_as(leaf, wrapping.list).ok_or_else(|| unknown(name))?;
        let cell = self.plan.windows[window].cell(member, column, wire, wrapping.list);
        let codec = Codec { leaf: leaf.clone(), wire };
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
        let selection = selected.fields()?;
        self.fields(selected.type_name(), &selection, field)
    }

    fn fields(
        &mut self,
        type_name: &str,
        selection: &[Selected<'p>],
        mut field: impl FnMut(&mut Self, &Selected<'p>) -> Result<Shape>,
    ) -> Result<Shape> {
        let mut fields = Vec::with_capacity(selection.len());
        for selected in selection {
            let key = selected.node().response_key();
            let at = selected.offset();
            self.at = at;
            self.weight.add(256 + key.len())?;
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
}
