//! The API of a set of roles: the whole API, without what those roles can never use.
//!
//! It is cut from the whole and not generated anew, so a name means the same for every caller.

use apollo_compiler::Schema;
use apollo_compiler::validation::Valid;
use hashbrown::HashSet;

use super::names::Part;
use super::{Api, FilterKey, GroupOrder, Meanings, Mutation, Nested, Returns, SortKey, next_id, prune};
use crate::access::{Extent, Grants};
use crate::model::Permission::{Create, Delete, Read, Update};
use crate::model::{Field, Type, TypeId, TypeKind};

struct Restrictor<'r> {
    grants: Grants<'r>,
    meanings: &'r Meanings,
    schema: Schema,
}

impl Api {
    pub fn restricted(&self, grants: Grants) -> Self {
        let schema = self.schema.clone().into_inner();
        let mut restrictor = Restrictor { grants, meanings: &self.meanings, schema };
        restrictor.roots();
        let returned = restrictor.returned_by_mutations();
        for ty in grants.model.types.iter().filter(|ty| !ty.is_root()) {
            if restrictor.is_readable(ty) || restrictor.is_creatable(ty) || returned.contains(&ty.id) {
                restrictor.ty(ty);
            }
        }
        restrictor.keep_interfaces();
        prune::tidy(&mut restrictor.schema);
        Self {
            dialect: self.dialect,
            id: next_id(),
            schema: Valid::assume_valid(restrictor.schema),
            meanings: self.meanings.clone(),
            roles: Some(grants.roles.to_vec()),
            warnings: Vec::new(),
            federation: None,
            outline: Default::default(),
        }
    }

    /// Whether its callers know of the field `name` of `entity`, as one to read or to write.
    pub fn has_field(&self, entity: &Type, name: &str) -> bool {
        let inputs = [Part::Create, Part::Set].map(|part| self.meanings.names.part(entity, part));
        let types = inputs.iter().chain([&entity.name]).filter_map(|ty| self.schema.types.get(ty.as_str()));
        types.flat_map(prune::members).any(|member| member == name)
    }

    /// Roughly the bytes that it holds beside those that it shares with `whole`.
    pub fn own_weight(&self, whole: &Self) -> usize {
        const BYTES_PER_ENTRY: usize = 80;
        let changed = self.schema.types.iter().filter(|(name, ty)| whole.schema.types.get(*name) != Some(ty));
        BYTES_PER_ENTRY
            * (self.schema.types.len() + changed.map(|(_, ty)| prune::members(ty).count()).sum::<usize>())
    }
}

impl<'r> Restrictor<'r> {
    fn is_readable(&self, ty: &'r Type) -> bool {
        self.grants.on_type(ty, Read).is_possible()
    }

    fn is_creatable(&self, ty: &'r Type) -> bool {
        ty.table.is_some() && self.grants.on_type(ty, Create).is_possible()
    }

    fn returned_by_mutations(&self) -> HashSet<TypeId> {
        let Some(root) = self.grants.model.root(TypeKind::Mutation) else { return HashSet::new() };
        root.links()
            .filter(|(field, _)| self.grants.may_use(root, field))
            .map(|(_, target)| target.ty)
            .collect()
    }

    fn roots(&mut self) {
        let Self { grants, meanings, .. } = *self;
        let is_allowed = |kind, name: &str| {
            grants.model.root(kind).is_some_and(|root| {
                let link = meanings.types[root.id.0].companions.get(name).map(|(link, _)| link.as_str());
                root.fields.get(link.unwrap_or(name)).is_some_and(|field| {
                    let is_useful = kind == TypeKind::Mutation || reach(grants, field).is_possible();
                    grants.may_use(root, field) && is_useful
                })
            })
        };
        let reads = |name: &str| {
            let Some(&(ty, returns)) = meanings.queries.get(name) else {
                return is_allowed(TypeKind::Query, name);
            };
            let ty = &grants.model[ty];
            let is_shown = |name: &String| grants.shows(ty, name).is_possible();
            grants.on_type(ty, Read).is_possible()
                && match returns {
                    Returns::ByUniqueKey(position) => ty.unique_keys[position].fields.iter().all(is_shown),
                    Returns::Search(position) => match &ty.searches[position] {
                        search if search.column.is_some() => ty.searched_fields(search).all(is_shown),
                        search => search.fields.iter().any(is_shown),
                    },
                    _ => true,
                }
        };
        let writes = |name: &str| {
            is_allowed(TypeKind::Mutation, name)
                || meanings.mutations.get(name).is_some_and(|&(ty, mutation)| match mutation {
                    Mutation::Create | Mutation::Upsert => {
                        grants.on_type(&grants.model[ty], Create).is_possible()
                    }
                    Mutation::Update => {
                        let entity = &grants.model[ty];
                        grants.reaches(entity, Update)
                            && entity.fields.values().any(|field| can_update(grants, entity, field))
                    }
                    Mutation::Delete => grants.reaches(&grants.model[ty], Delete),
                })
        };
        let [query, mutation, subscription] =
            ["Query", "Mutation", "Subscription"].map(|root| meanings.names.global(root));
        prune::retain(&mut self.schema, &query, reads);
        prune::retain(&mut self.schema, &subscription, reads);
        prune::retain(&mut self.schema, &mutation, writes);
        prune::keep_from_being_empty(&mut self.schema, &query);
        let declared =
            [(TypeKind::Query, query), (TypeKind::Query, subscription), (TypeKind::Mutation, mutation)];
        for (kind, name) in declared {
            let fields = grants.model.root(kind).into_iter().flat_map(|root| root.fields.values());
            for field in fields.filter(|field| !field.wrapping.list && reach(grants, field) != Extent::Always)
            {
                prune::make_nullable(&mut self.schema, &name, &field.name);
            }
        }
    }

    fn ty(&mut self, ty: &'r Type) {
        let grants = self.grants;
        let meanings = &self.meanings.types[ty.id.0];
        let shown = ty.fields.keys().map(String::as_str).filter(|name| grants.shows(ty, name).is_possible());
        let shown: HashSet<&str> = shown.collect();
        let is_shown = |name: &str| shown.contains(name);
        self.object(ty, is_shown);

        let in_filter = |name: &str| match meanings.filter_keys[name] {
            FilterKey::And | FilterKey::Or | FilterKey::Not | FilterKey::Changed => true,
            FilterKey::Test(field, _)
            | FilterKey::Link(field, _)
            | FilterKey::At(field)
            | FilterKey::Having(field) => is_shown(&ty.fields[field].name),
        };
        let in_order = |name: &str| match &meanings.sort_keys[name] {
            SortKey::Value(field) | SortKey::Count(field) => is_shown(field),
            SortKey::Linked { link, field } => {
                let target = ty.fields[link].target().map(|target| &grants.model[target.ty]);
                is_shown(link) && target.is_some_and(|target| grants.shows(target, field).is_possible())
            }
        };
        let in_group_order = |name: &str| match meanings.group_orders[name] {
            GroupOrder::Count => true,
            GroupOrder::Aggregate(_, field) | GroupOrder::Key(field) => is_shown(&ty.fields[field].name),
        };
        let in_create = |name: &str| match ty.fields.get(name) {
            Some(field) if field.writable().is_some() => grants.takes(ty, field, Create),
            Some(link) => can_nest(grants, ty, link),
            None => true,
        };
        let in_update = |name: &str| can_update(grants, ty, &ty.fields[name]);
        let in_unique = |name: &str| ty.key.iter().any(|key| key == name) || is_shown(name);
        for part in Part::ALL {
            let keeps: &dyn Fn(&str) -> bool = match part {
                Part::Filter => &in_filter,
                Part::OrderBy => &in_order,
                Part::Sum | Part::Avg | Part::Min | Part::Max | Part::GroupBy | Part::GroupKey => &is_shown,
                Part::SumHaving | Part::AvgHaving | Part::ExtremeHaving => &is_shown,
                Part::GroupOrderBy => &in_group_order,
                Part::Create => &in_create,
                Part::Set | Part::Add | Part::Link => &in_update,
                Part::Unique => &in_unique,
                // These name no field but the key's.
                Part::Sort
                | Part::Connection
                | Part::Edge
                | Part::Aggregate
                | Part::Group
                | Part::Key
                | Part::Having
                | Part::GroupHaving => {
                    continue;
                }
            };
            prune::retain(&mut self.schema, &self.meanings.names.part(ty, part), keeps);
        }
        // A rule can set all that a new row has.
        if self.is_creatable(ty) {
            prune::keep_from_being_empty(&mut self.schema, &self.meanings.names.part(ty, Part::Create));
        }
    }

    /// An interface with no field left still leads to its implementers, which must have all of its fields.
    fn keep_interfaces(&mut self) {
        let types = &self.grants.model.types;
        let is_empty = |ty: &&Type| ty.is_interface() && prune::is_empty(&self.schema, &ty.name);
        let empty: HashSet<_> = types.iter().filter(is_empty).map(|ty| ty.id).collect();
        for ty in types {
            if ty.interfaces.iter().chain([&ty.id]).any(|id| empty.contains(id)) && self.is_readable(ty) {
                prune::add_placeholder(&mut self.schema, &ty.name);
            }
        }
    }

    fn object(&mut self, ty: &'r Type, is_shown: impl Fn(&str) -> bool) {
        if self.is_readable(ty) {
            let companions = &self.meanings.types[ty.id.0].companions;
            let keeps = |name: &str| is_shown(companions.get(name).map_or(name, |(link, _)| link));
            prune::retain(&mut self.schema, &ty.name, keeps);
        } else {
            // Only a mutation leads to it. That needs a type, though it returns no row of it.
            prune::retain(&mut self.schema, &ty.name, |name| {
                ty.key.iter().any(|key| key == name && ty.fields[key].target().is_none())
            });
            prune::retain_interfaces(&mut self.schema, &ty.name, |_| false);
        }
        if !ty.is_interface() {
            prune::keep_from_being_empty(&mut self.schema, &ty.name);
        }
        // A hidden list link is empty, and anything else is null.
        for field in ty.fields.values().filter(|field| !(field.wrapping.list && field.target().is_some())) {
            if self.grants.shows(ty, &field.name) == Extent::Sometimes {
                prune::make_nullable(&mut self.schema, &ty.name, &field.name);
            }
        }
    }
}

/// How much the caller may read of what the root field `field` gives.
fn reach<'g>(grants: Grants<'g>, field: &'g Field) -> Extent {
    field.target().map_or(Extent::Always, |target| grants.on_type(&grants.model[target.ty], Read))
}

/// Whether an update can change the column of `field`, or link or unlink by it.
fn can_update<'g>(grants: Grants<'g>, entity: &'g Type, field: &'g Field) -> bool {
    if let Some(stored) = field.writable() {
        return !grants.layout.table(entity).columns[&stored.column].generated
            && grants.takes(entity, field, Update);
    }
    let Some(Nested::Keys(_, through)) = Nested::of(grants.model, field) else { return false };
    let may_pair = [Create, Delete]
        .into_iter()
        .any(|permission| grants.on_join_table(through, permission).is_possible());
    may_pair && can_link_by(grants, entity, field)
}

/// Linking by `@through` is an update of the parent, and takes seeing the child.
fn can_link_by<'g>(grants: Grants<'g>, entity: &'g Type, link: &'g Field) -> bool {
    let sees_some =
        link.routes().iter().any(|route| grants.on_type(&grants.model[route.child], Read).is_possible());
    sees_some && grants.on_field(link, Update).is_possible() && grants.on_type(entity, Update).is_possible()
}

/// Whether a new row of `entity` can bring children or keys for `link`.
fn can_nest<'g>(grants: Grants<'g>, entity: &'g Type, link: &'g Field) -> bool {
    let Some(nested) = Nested::of(grants.model, link) else { return false };
    let may = |ty, permission| grants.on_type(ty, permission).is_possible();
    let may_give = |field, permission| grants.on_field(field, permission).is_possible();
    let may_pair = |through: &crate::model::Through| grants.on_join_table(through, Create).is_possible();
    match nested {
        Nested::Children(route, _) => {
            let child = &grants.model[route.child];
            let mut copied = route.parent_fields.iter().map(|name| &entity.fields[name]);
            may_give(link, Create)
                && copied.all(|field| field.stored().is_none() || grants.on_field(field, Read).is_possible())
                && may(child, Create)
                && route.child_fields.iter().all(|name| may_give(&child.fields[name], Create))
        }
        Nested::ChildrenThrough(route, through) => {
            let child = &grants.model[route.child];
            let may_link = may(child, Update)
                && route.child_fields.iter().all(|name| may_give(&child.fields[name], Update));
            may_give(link, Create) && may(child, Create) && may_link && may(entity, Read) && may_pair(through)
        }
        Nested::Keys(_, through) => can_link_by(grants, entity, link) && may_pair(through),
    }
}
