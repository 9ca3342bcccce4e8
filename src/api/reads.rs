//! The entities, interfaces and plain types themselves, and their connections.

use indexmap::IndexMap;

use super::names::Part;
use super::sdl::{described, member};
use super::{Generator, Returns};
use crate::model::{Field, Leaf, Scalar, Type, TypeKind};

/// A connection cannot do without these, so a field that declares one of them has none.
const CONNECTION_ARGUMENTS: [&str; 4] = ["first", "after", "last", "before"];

impl Generator<'_> {
    pub(super) fn list_arguments(&self, ty: &Type) -> String {
        format!("first: Int = {}, skip: Int = 0, {}", self.options.default_first, self.filter_and_order(ty))
    }

    /// Only a key makes an order total, so only rows that have one can be walked by cursor.
    pub(super) fn companion_kinds(&self, ty: &Type) -> Vec<(&'static str, Returns)> {
        [("Aggregate", Returns::Aggregate)]
            .into_iter()
            .chain(self.keyed(ty).map(|_| ("Connection", Returns::Connection)))
            .collect()
    }

    pub(super) fn companions(&mut self, ty: &Type) -> IndexMap<String, (String, Returns)> {
        let mut companions = IndexMap::new();
        for (link, target) in
            ty.links().filter(|(link, _)| link.wrapping.list && ty.kind != TypeKind::Mutation)
        {
            for (suffix, returns) in self.companion_kinds(&self.model[target.ty]) {
                let name = format!("{}{suffix}", link.name);
                // An interface can promise only what all of its implementers are free to generate.
                let mut holders = self
                    .model
                    .types
                    .iter()
                    .filter(|other| other.id == ty.id || other.interfaces.contains(&ty.id));
                let takes_its_arguments = returns == Returns::Connection
                    && CONNECTION_ARGUMENTS.iter().any(|name| link.argument(name).is_some());
                if takes_its_arguments {
                    continue;
                }
                if ty.fields.contains_key(&name)
                    || ty.is_interface() && holders.any(|it| it.fields.contains_key(&name))
                    || ty.is_root() && self.names.is_lookup_or_list(&name)
                {
                    self.collision(link.at, &name, &format!("`{}`", ty.name));
                } else {
                    companions.insert(name, (link.name.clone(), returns));
                }
            }
        }
        companions
    }

    /// The field `name`, which stands beside a list of `ty`: `link`, or the one at the root.
    pub(super) fn companion(&self, name: &str, returns: Returns, ty: &Type, link: Option<&Field>) -> String {
        let part = |part| self.names.part(ty, part);
        let filter = part(Part::Filter);
        let (arguments, result, description) = match returns {
            Returns::Connection => (
                format!(
                    "first: Int, after: String, last: Int, before: String, {}",
                    self.filter_and_order(ty)
                ),
                format!("{}!", part(Part::Connection)),
                "A page by cursor",
            ),
            Returns::Groups => {
                (self.group_arguments(ty), format!("[{}!]!", part(Part::Group)), "Aggregates for each group")
            }
            _ => (
                format!("where: {filter}"),
                format!("{}!", part(Part::Aggregate)),
                "The count and other aggregates",
            ),
        };
        let description = format!("{description} of the matching rows of `{}`.", ty.name);
        let arguments = if link.is_none() { arguments + &self.block_arguments(ty) } else { arguments };
        let text = format!("{name}{}: {result}", self.arguments_of(link, &arguments));
        member(text, Some(&description), link.and_then(|link| link.deprecated.as_deref()))
    }

    /// In brackets: the arguments that `field` declares, and those of the `generated` whose names it leaves free.
    fn arguments_of(&self, field: Option<&Field>, generated: &str) -> String {
        let declared = field.iter().flat_map(|field| &field.arguments).map(|argument| {
            let ty = argument.wrapping.wrap(&self.leaf(&argument.leaf));
            let default = argument.default.as_ref().map(|it| format!(" = {it}")).unwrap_or_default();
            let text = format!("{}: {ty}{default}", argument.name);
            member(text, argument.description.as_deref(), argument.deprecated.as_deref())
        });
        let is_free = |text: &&str| {
            let name = text.split(':').next().unwrap_or_default();
            !name.is_empty() && field.is_none_or(|field| field.argument(name).is_none())
        };
        let all: Vec<_> = declared.chain(generated.split(", ").filter(is_free).map(str::to_owned)).collect();
        if all.is_empty() { String::new() } else { format!("({})", all.join(", ")) }
    }

    /// The fields that `ty` declares, each with those that stand beside it.
    pub(super) fn fields(&self, ty: &Type) -> Vec<String> {
        let mut fields = Vec::new();
        for field in ty.fields.values() {
            let name = &field.name;
            let target = field.target().map(|target| &self.model[target.ty]);
            let Some(named) = target.map(|it| it.name.clone()).or_else(|| Some(self.leaf(field.leaf()?)))
            else {
                continue;
            };
            let paged = target.filter(|_| field.wrapping.list && ty.kind != TypeKind::Mutation);
            let generated = paged.map(|target| self.list_arguments(target)).unwrap_or_default();
            let text = format!(
                "{name}{}: {}",
                self.arguments_of(Some(field), &generated),
                field.wrapping.wrap(&named)
            );
            fields.push(member(text, field.description.as_deref(), field.deprecated.as_deref()));
            let companions =
                self.meanings.types[ty.id.0].companions.iter().filter(|(_, (link, _))| link == name);
            fields.extend(companions.filter_map(|(name, (_, returns))| {
                Some(self.companion(name, *returns, target?, Some(field)))
            }));
        }
        fields
    }

    pub(super) fn object(&mut self, ty: &Type) {
        let fields = self.fields(ty);
        let keyword = if ty.is_interface() { "interface" } else { "type" };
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
