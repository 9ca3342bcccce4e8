//! The root types, the entities and interfaces themselves, and their connections.

use indexmap::IndexMap;

use super::names::Part;
use super::sdl::{described, member};
use super::{Generator, Returns};
use crate::model::{Leaf, Scalar, Type};

impl Generator<'_> {
    pub(super) fn roots(&mut self) {
        let mut fields = Vec::new();
        for ty in &self.model.types {
            let list = self.names.list(ty).to_owned();
            if let Some(arguments) = self.key_arguments(ty) {
                let lookup = self.names.lookup(ty).to_owned();
                let description = format!("The `{}` with this key, if there is one.", ty.name);
                fields.push((ty.id, described(format!("{lookup}({arguments}): {}", ty.name), &description)));
                self.meanings.queries.insert(lookup, (ty.id, Returns::Single));
            }
            let description = format!("A page of the rows of `{}`.", ty.name);
            fields.push((
                ty.id,
                described(format!("{list}({}): [{}!]!", self.list_arguments(ty), ty.name), &description),
            ));
            self.meanings.queries.insert(list, (ty.id, Returns::List));
        }
        for ty in &self.model.types {
            for (suffix, returns) in self
                .companion_kinds(ty)
                .into_iter()
                .chain(self.has_groups(ty).then_some(("Groups", Returns::Groups)))
            {
                let name = format!("{}{suffix}", self.names.list(ty));
                if self.meanings.queries.contains_key(&name) {
                    self.collision(ty.at, &name, "the root fields");
                } else {
                    fields.push((ty.id, self.companion(&name, returns, ty, None)));
                    self.meanings.queries.insert(name, (ty.id, returns));
                }
            }
        }
        for ty in &self.model.types {
            fields.extend(self.unique_lookups(ty).into_iter().map(|field| (ty.id, field)));
        }
        fields.sort_by_key(|(ty, _)| ty.0);
        let fields = || fields.iter().map(|(_, field)| field.clone());

        let [query, mutation, subscription] =
            ["Query", "Mutation", "Subscription"].map(|root| self.names.global(root));
        self.sdl.define(&format!("type {query}"), None, fields());
        let mut roots = vec![format!("query: {query}")];
        if self.options.mutations && self.mutations(&mutation) {
            roots.push(format!("mutation: {mutation}"));
        }
        if self.options.subscriptions {
            let description = "Live queries: the answer is sent at once, and again whenever it has changed.";
            self.sdl.define(&format!("type {subscription}"), Some(description), fields());
            roots.push(format!("subscription: {subscription}"));
        }
        self.sdl.define("schema", None, roots);
    }

    fn unique_lookups(&mut self, ty: &Type) -> Vec<String> {
        let mut lookups = Vec::new();
        for (position, key) in ty.unique_keys.iter().enumerate() {
            let name = self.names.unique_lookup(ty, &key.fields);
            if self
                .meanings
                .queries
                .try_insert(name.clone(), (ty.id, Returns::ByUniqueKey(position)))
                .is_err()
            {
                self.collision(key.at, &name, "the root fields");
                continue;
            }
            let argument =
                |name: &String| Some(format!("{name}: {}!", self.leaf(ty.fields[name].readable()?)));
            let arguments: Vec<_> = key.fields.iter().filter_map(argument).collect();
            let description = format!("The `{}` with this unique key, if there is one.", ty.name);
            lookups.push(described(format!("{name}({}): {}", arguments.join(", "), ty.name), &description));
        }
        lookups
    }

    fn key_arguments(&self, ty: &Type) -> Option<String> {
        let arguments = self.keyed(ty)?.key_fields().map(|(field, stored)| {
            let is_id = field.name == "id"
                && matches!(stored.leaf.scalar(), Some(Scalar::String | Scalar::Bytes | Scalar::Int8));
            format!("{}: {}!", field.name, if is_id { "ID".to_owned() } else { self.leaf(&stored.leaf) })
        });
        Some(arguments.collect::<Vec<_>>().join(", ")).filter(|arguments| !arguments.is_empty())
    }

    fn list_arguments(&self, ty: &Type) -> String {
        format!("first: Int = {}, skip: Int = 0, {}", self.options.default_first, self.filter_and_order(ty))
    }

    /// Only a key makes an order total, so only rows that have one can be walked by cursor.
    fn companion_kinds(&self, ty: &Type) -> Vec<(&'static str, Returns)> {
        [("Aggregate", Returns::Aggregate)]
            .into_iter()
            .chain(self.keyed(ty).map(|_| ("Connection", Returns::Connection)))
            .collect()
    }

    pub(super) fn companions(&mut self, ty: &Type) -> IndexMap<String, (String, Returns)> {
        let mut companions = IndexMap::new();
        for (link, target) in ty.links().filter(|(link, _)| link.wrapping.list) {
            for (suffix, returns) in self.companion_kinds(&self.model[target.ty]) {
                let name = format!("{}{suffix}", link.name);
                // An interface can promise only what all of its implementers are free to generate.
                let mut holders = self
                    .model
                    .types
                    .iter()
                    .filter(|other| other.id == ty.id || other.interfaces.contains(&ty.id));
                if ty.fields.contains_key(&name)
                    || ty.table.is_none() && holders.any(|it| it.fields.contains_key(&name))
                {
                    self.collision(link.at, &name, &format!("`{}`", ty.name));
                } else {
                    companions.insert(name, (link.name.clone(), returns));
                }
            }
        }
        companions
    }

    /// The field `name`, which stands beside a list of `ty`.
    fn companion(&self, name: &str, returns: Returns, ty: &Type, deprecated: Option<&str>) -> String {
        let part = |part| self.names.part(ty, part);
        let filter = part(Part::Filter);
        let first = self.options.default_first;
        let (arguments, result, description) = match returns {
            Returns::Connection => (
                format!(
                    "first: Int, after: String, last: Int, before: String, {}",
                    self.filter_and_order(ty)
                ),
                format!("{}!", part(Part::Connection)),
                "A page by cursor",
            ),
            Returns::Groups => (
                format!(
                    "by: [{}!]!, where: {filter}, first: Int = {first}, skip: Int = 0",
                    part(Part::GroupBy)
                ),
                format!("[{}!]!", part(Part::Group)),
                "Aggregates for each group",
            ),
            _ => (
                format!("where: {filter}"),
                format!("{}!", part(Part::Aggregate)),
                "The count and other aggregates",
            ),
        };
        let description = format!("{description} of the matching rows of `{}`.", ty.name);
        member(format!("{name}({arguments}): {result}"), Some(&description), deprecated)
    }

    pub(super) fn object(&mut self, ty: &Type) {
        let mut fields = Vec::new();
        for field in ty.fields.values() {
            let name = &field.name;
            let wrapping = field.wrapping;
            let deprecated = field.deprecated.as_deref();
            let target = field.target().map(|target| &self.model[target.ty]);
            let text = match (target, field.readable()) {
                (Some(target), _) if wrapping.list => {
                    format!("{name}({}): {}", self.list_arguments(target), wrapping.wrap(&target.name))
                }
                (Some(target), _) => format!("{name}: {}", wrapping.wrap(&target.name)),
                (None, Some(leaf)) => format!("{name}: {}", wrapping.wrap(&self.leaf(leaf))),
                (None, None) => continue,
            };
            fields.push(member(text, field.description.as_deref(), deprecated));
            let companions =
                self.meanings.types[ty.id.0].companions.iter().filter(|(_, (link, _))| link == name);
            fields.extend(companions.filter_map(|(name, (_, returns))| {
                Some(self.companion(name, *returns, target?, deprecated))
            }));
        }
        let keyword = if ty.table.is_some() { "type" } else { "interface" };
        let interfaces: Vec<_> =
            ty.interfaces.iter().map(|&interface| &*self.model[interface].name).collect();
        let implements = if interfaces.is_empty() { "" } else { "implements" };
        let head = format!("{keyword} {} {implements} {}", ty.name, interfaces.join(" & "));
        self.sdl.define(&head, ty.description.as_deref(), fields);
    }

    pub(super) fn connection(&mut self, ty: &Type) {
        if self.keyed(ty).is_none() {
            return;
        }
        let name = &ty.name;
        let edge = self.names.part(ty, Part::Edge);
        let fields = [
            format!("edges: [{edge}!]!"),
            format!("nodes: [{name}!]!"),
            format!("pageInfo: {}!", self.names.global("PageInfo")),
            described("totalCount: Int!", "How many rows match `where`, on all pages."),
        ];
        self.sdl.define(&format!("type {}", self.names.part(ty, Part::Connection)), None, fields);
        self.sdl.define(
            &format!("type {edge}"),
            None,
            ["cursor: String!".to_owned(), format!("node: {name}!")],
        );
    }

    /// The enums and scalars, and the two types that all lists share.
    pub(super) fn leaves(&mut self) {
        for of in &self.model.enums {
            let values = of
                .values
                .iter()
                .map(|it| member(it.name.clone(), it.description.as_deref(), it.deprecated.as_deref()));
            self.sdl.define(&format!("enum {}", of.name), of.description.as_deref(), values);
            self.meanings.leaves.insert(of.name.clone(), Leaf::Enum(of.clone()));
        }
        for scalar in Scalar::ALL {
            let name = self.scalar(scalar);
            if let Some(description) = scalar.spec().description {
                self.sdl.declare(&format!("scalar {name}"), Some(description));
            }
            self.meanings.leaves.insert(name, Leaf::Scalar(scalar));
        }
        let direction = self.names.global("OrderDirection");
        self.sdl.define(&format!("enum {direction}"), None, ["asc", "desc"].map(str::to_owned));
        self.meanings.structural.insert(direction);
        let fields = [
            "hasNextPage: Boolean!",
            "hasPreviousPage: Boolean!",
            "startCursor: String",
            "endCursor: String",
        ];
        self.sdl.define(&format!("type {}", self.names.global("PageInfo")), None, fields.map(str::to_owned));
    }
}
