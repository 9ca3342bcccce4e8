//! Walks a selection: each value becomes a cell, each link a window, and each field a shape.

use indexmap::IndexMap;

use super::rows::Scope;
use super::source::Action;
use super::{Planner, unknown};
use crate::api::{META_FIELD, PLACEHOLDER, Returns};
use crate::document::{Arg, Selected, Selector};
use crate::error::Result;
use crate::model::{self, Dialect, Leaf, Scalar, Type, TypeId, TypeKind, Wrapping};
use crate::plan::{Field, LinkId, LinkShape, Origin, ParentsId, Pick, Shape, Term, WindowId};
use crate::value::Codec;

/// A link that some members of a window select alike, and that is therefore planned once for all.
#[derive(PartialEq, Eq, Hash)]
struct SharedLink<'p> {
    offsets: Vec<usize>,
    link: &'p str,
    target: TypeId,
    /// The entity, if the link has `@sql`. No other has the same.
    declared_by: Option<TypeId>,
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
        if let Some(shape) = self.federation(selected) {
            return shape;
        }
        if let Some(chain) = &self.model.chain {
            let status = self.enter_block(chain, selected)?;
            if name == META_FIELD {
                return self.meta(status, selected);
            }
        }
        if let Some(root) = self.model.root(TypeKind::Query)
            && let Some(meaning) = self.meaning(root, name)
        {
            return self.declared_query(root, meaning, selected);
        }
        if name == PLACEHOLDER && !self.api.meanings.queries.contains_key(name) {
            return Ok(Shape::Null);
        }
        let &(ty, returns) = self.api.meanings.queries.get(name).ok_or_else(|| unknown(name))?;
        let arguments = selected.arguments()?;
        let ty = &self.model[ty];
        let scope =
            Scope { source: self.interval_source(ty, &arguments)?, ..Scope::root(ty, name, Action::Read) };
        self.reach(scope, returns, true, selected, &arguments)
    }

    /// What a root field or a link makes of the rows in `scope`.
    pub(super) fn reach(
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
            Returns::Search(position) => {
                (self.search(scope, position, arguments)?, Pick::All { item_non_null })
            }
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
            let owner = entities[members[0]];
            let declared = &owner.fields[link.link];
            let given = field.arguments()?;
            let source = self.source_of(owner, declared, &given)?;
            let arguments = self.generated_arguments(declared, given);
            let is_leaf = link.returns == Returns::Single && self.is_leaf(&model[link.target], field)?;
            let reading = self.reading(window, link.link, link.returns, is_leaf)?;
            let parents = self.parents(window, link.link, source, members, reading)?;
            let scope = Scope {
                parents: Some(parents),
                source,
                ..Scope::root(&model[link.target], field.name(), Action::Read)
            };
            let shape = self.reach(scope, link.returns, link.item_non_null, field, &arguments)?;
            links.push(self.add_link(parents, shape));
        }

        let mut members = Vec::new();
        for (member, (entity, selection)) in entities.iter().zip(&selections).enumerate() {
            members.push(self.fields(&entity.name, selection, |this, field| {
                match this.shared_link(entity, field).and_then(|link| sharing.get_index_of(&link)) {
                    Some(link) => Ok(Shape::Link(links[link])),
                    None => this.value(window, member, entity, field),
                }
            })?);
        }
        Ok(Shape::by_member(members))
    }

    pub(super) fn add_link(&mut self, parents: ParentsId, shape: Shape) -> LinkId {
        self.plan.links.push_and_get_key(LinkShape { parents, inner: shape.links(), shape })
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

    /// The field of `ty` that `name` is, or stands beside, and what it makes of a link's rows.
    fn meaning(&self, ty: &'p Type, name: &str) -> Option<(&'p model::Field, Returns)> {
        match self.api.meanings.types[ty.id.0].companions.get(name) {
            Some((link, returns)) => Some((&ty.fields[link], *returns)),
            None => ty
                .fields
                .get(name)
                .map(|it| (it, if it.wrapping.list { Returns::List } else { Returns::Single })),
        }
    }

    fn shared_link(&self, entity: &'p Type, selected: &Selected<'p>) -> Option<SharedLink<'p>> {
        let (field, returns) = self.meaning(entity, selected.name())?;
        Some(SharedLink {
            declared_by: field.sql().map(|_| entity.id),
            target: field.target()?.ty,
            offsets: selected.offsets(),
            link: &field.name,
            returns,
            item_non_null: returns == Returns::List && field.wrapping.item_non_null,
        })
    }

    pub(super) fn value(
        &mut self,
        window: WindowId,
        member: usize,
        entity: &'p Type,
        selected: &Selected<'p>,
    ) -> Result<Shape> {
        let name = selected.name();
        if name == PLACEHOLDER && !entity.fields.contains_key(name) {
            return Ok(Shape::Null);
        }
        let (value, leaf) = self.value_with(entity, name, &selected.arguments()?)?;
        self.cell(window, member, value, leaf, entity.fields[name].wrapping)
    }

    /// Has `value` sent back, to be shown as a `leaf` or a list of them.
    pub(super) fn cell(
        &mut self,
        window: WindowId,
        member: usize,
        value: Term,
        leaf: &Leaf,
        wrapping: Wrapping,
    ) -> Result<Shape> {
        let column = value.unpadded_for(leaf);
        let wire = column.ty().read_as(leaf, wrapping.list).ok_or_else(|| unknown(leaf.name()))?;
        let cell = self.plan.windows[window].cell(member, column, wire, wrapping.list);
        let rounds = self.model.dialect == Dialect::GraphNode && leaf.is(Scalar::BigDecimal);
        let codec = Codec { leaf: leaf.clone(), wire, rounds };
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
            let prefix = format!(",\"{key}\":").into_bytes().into();
            fields.push(Field { key: key.clone(), prefix, non_null, at, shape });
        }
        Ok(if fields.is_empty() { Shape::Constant("{}".to_owned()) } else { Shape::Object(fields) })
    }
}
