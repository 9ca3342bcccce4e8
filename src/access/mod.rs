//! What a set of roles may do, as far as that is known without a row or a claim.
//!
//! The API of those roles is cut from this. The [`planner`](crate::planner) turns the same rules into
//! conditions, and does not rely on the API to keep anything out.

mod summary;

use crate::model::layout::Layout;
use crate::model::{Field, Link, Model, Permission, RoleId, Route, Rule, Through, Type};
pub use summary::summary;

/// A caller's roles, without those that no rule names, in ascending order.
pub type Roles = Vec<RoleId>;

/// In which rows something is allowed.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Extent {
    Never,
    Sometimes,
    Always,
}

#[derive(Clone, Copy)]
pub struct Grants<'g> {
    pub model: &'g Model,
    pub layout: &'g Layout,
    pub roles: &'g [RoleId],
}

pub fn roles(model: &Model, names: &[String]) -> Roles {
    let mut roles: Roles =
        names.iter().filter_map(|name| model.roles.get_index_of(name).map(RoleId)).collect();
    roles.sort_unstable();
    roles.dedup();
    roles
}

impl Extent {
    pub fn is_possible(self) -> bool {
        self != Self::Never
    }
}

impl<'g> Grants<'g> {
    pub fn applying(
        self,
        rules: &'g [Rule],
        permission: Permission,
    ) -> impl Iterator<Item = &'g Rule> + Clone {
        rules.iter().filter(move |rule| rule.applies(self.roles, permission))
    }

    fn extent(self, rules: &'g [Rule], permission: Permission) -> Extent {
        let of_rule = |rule: &Rule| if rule.filter.is_some() { Extent::Sometimes } else { Extent::Always };
        self.applying(rules, permission).map(of_rule).max().unwrap_or(Extent::Never)
    }

    /// For an interface, the most that any implementer allows.
    pub fn on_type(self, ty: &'g Type, permission: Permission) -> Extent {
        self.model
            .members(ty)
            .map(|entity| self.extent(&entity.rules, permission))
            .max()
            .unwrap_or(Extent::Never)
    }

    /// What a field's own rules allow.
    pub fn on_field(self, field: &'g Field, permission: Permission) -> Extent {
        if field.rules.is_empty() { Extent::Always } else { self.extent(&field.rules, permission) }
    }

    /// A field of a root type needs a rule of its own.
    pub fn may_use(self, root: &Type, field: &'g Field) -> bool {
        root.root_permissions().iter().any(|permission| self.extent(&field.rules, *permission).is_possible())
    }

    /// In which of the readable rows of `ty` the field `name` shows all that it has. An interface has
    /// only the fields that each of its readable implementers has.
    pub fn shows(self, ty: &'g Type, name: &str) -> Extent {
        let readable =
            self.model.members(ty).filter(|entity| self.on_type(entity, Permission::Read).is_possible());
        readable
            .map(|entity| self.shows_in_entity(entity, &entity.fields[name]))
            .min()
            .unwrap_or(Extent::Never)
    }

    fn shows_in_entity(self, entity: &'g Type, field: &'g Field) -> Extent {
        if field.target().is_none() {
            return self.on_field(field, Permission::Read);
        }
        let routes = field.routes().iter().map(|route| self.follows(entity, route));
        let extent =
            routes.reduce(|a, b| if a == b { a } else { Extent::Sometimes }).unwrap_or(Extent::Never);
        // A `@where` sees only what the caller does, so a rule anywhere can leave a required link with no row.
        let has_where = |route: &Route| !route.child_filters.is_empty() || !route.parent_filters.is_empty();
        let is_required = field.wrapping.non_null && !field.wrapping.list;
        if is_required && field.routes().iter().any(has_where) && !self.reads_everything() {
            return extent.min(Extent::Sometimes);
        }
        extent
    }

    fn reads_everything(self) -> bool {
        self.model.row_types().all(|entity| {
            self.on_type(entity, Permission::Read) == Extent::Always
                && entity
                    .fields
                    .values()
                    .all(|field| self.on_field(field, Permission::Read) == Extent::Always)
        })
    }

    fn follows(self, parent: &'g Type, route: &'g Route) -> Extent {
        let child = &self.model[route.child];
        let of_parent = route.parent_fields.iter().map(|name| &parent.fields[name]);
        let of_child = route.child_fields.iter().map(|name| &child.fields[name]);
        let fields = of_parent.chain(of_child).map(|field| self.on_field(field, Permission::Read));
        let pairs = match &route.link {
            Link::Through(through) => self.on_join_table(through, Permission::Read),
            _ => Extent::Always,
        };
        fields.fold(self.on_type(child, Permission::Read).min(pairs), Extent::min)
    }

    /// A join table has rules only if it is an entity too.
    pub fn on_join_table(self, through: &Through, permission: Permission) -> Extent {
        let on_entity = |entity: &'g Type| {
            let fields = entity.pair_fields(through).map(|field| self.on_field(field, permission));
            fields.fold(self.on_type(entity, permission), Extent::min)
        };
        let entities = self.layout.entities_in(self.model, &self.layout.tables[&through.table]);
        entities.map(on_entity).min().unwrap_or(Extent::Always)
    }

    /// Whether a create, or an update, can give this field a value of the caller's.
    pub fn takes(self, entity: &'g Type, field: &'g Field, permission: Permission) -> bool {
        let leaves_it =
            |rule: &Rule| !field.writable().is_some_and(|stored| entity.is_set_by(rule, &stored.column));
        self.on_field(field, permission).is_possible()
            && self.applying(&entity.rules, permission).any(leaves_it)
    }

    /// Whether the roles can change or delete some row. That takes seeing it, too.
    pub fn reaches(self, entity: &'g Type, permission: Permission) -> bool {
        self.on_type(entity, permission).is_possible() && self.on_type(entity, Permission::Read).is_possible()
    }
}
