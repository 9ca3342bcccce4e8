//! The root types. A root field that the schema declares wins over a generated one of the same name.

use super::names::Part;
use super::sdl::described;
use super::summaries::has_groups;
use super::{Generator, Returns};
use crate::diagnostic::Position;
use crate::model::{Scalar, SearchSyntax, Type, TypeKind};

impl Generator<'_> {
    pub(super) fn roots(&mut self) {
        let model = self.model;
        let listed = || model.types.iter().filter(|ty| ty.is_listed());
        // The earlier kinds have first choice of the names.
        let kinds = [Self::lookup_and_list, Self::beside_list, Self::unique_lookups, Self::searches];
        let mut fields = Vec::new();
        for fields_of in kinds {
            for ty in listed() {
                fields.extend(fields_of(self, ty).into_iter().map(|field| (ty.id, field)));
            }
        }
        fields.sort_by_key(|(ty, _)| ty.0);
        let mut fields: Vec<_> = fields.into_iter().map(|(_, field)| field).collect();
        self.respell_queries(&mut fields);
        fields.extend(model.root(TypeKind::Query).map(|root| self.fields(root)).unwrap_or_default());
        fields.extend(self.blocks());
        let fields = || fields.iter().cloned();

        if fields().next().is_none() {
            self.report
                .error(None, "there is nothing to query")
                .hint("start with `type Book @entity { id: ID! }`");
        }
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

    /// Gives the root field `name` its meaning, unless that name is taken.
    pub(super) fn claim(&mut self, name: &str, ty: &Type, returns: Returns, at: Position) -> bool {
        let is_declared = self.model.root(TypeKind::Query).is_some_and(|root| {
            root.fields.contains_key(name) || self.meanings.types[root.id.0].companions.contains_key(name)
        });
        let is_free =
            !is_declared && self.meanings.queries.try_insert(name.to_owned(), (ty.id, returns)).is_ok();
        if !is_free {
            self.collision(at, name, "the root fields");
        }
        is_free
    }

    fn lookup_and_list(&mut self, ty: &Type) -> Vec<String> {
        let mut fields = Vec::new();
        let block = self.block_arguments(ty);
        // An aggregation has a key in each of its intervals.
        if let Some(arguments) = self.key_arguments(ty).filter(|_| self.model.intervals(ty).is_none()) {
            let lookup = self.names.lookup(ty).to_owned();
            let description = format!("The `{}` with this key, if there is one.", ty.name);
            fields.push(described(format!("{lookup}({arguments}{block}): {}", ty.name), &description));
            self.meanings.queries.insert(lookup, (ty.id, Returns::Single));
        }
        let list = self.names.list(ty).to_owned();
        let description = format!("A page of the rows of `{}`.", ty.name);
        fields.push(described(
            format!("{list}({}{block}): [{}!]!", self.list_arguments(ty), ty.name),
            &description,
        ));
        self.meanings.queries.insert(list, (ty.id, Returns::List));
        fields
    }

    fn key_arguments(&self, ty: &Type) -> Option<String> {
        let arguments = self.keyed(ty)?.key_fields().map(|(field, stored)| {
            let is_id = field.name == "id"
                && matches!(stored.leaf.scalar(), Some(Scalar::String | Scalar::Bytes | Scalar::Int8));
            format!("{}: {}!", field.name, if is_id { "ID".to_owned() } else { self.leaf(&stored.leaf) })
        });
        Some(arguments.collect::<Vec<_>>().join(", ")).filter(|arguments| !arguments.is_empty())
    }

    fn beside_list(&mut self, ty: &Type) -> Vec<String> {
        let groups = has_groups(ty).then_some(("Groups", Returns::Groups));
        let mut fields = Vec::new();
        for (suffix, returns) in self.companion_kinds(ty).into_iter().chain(groups) {
            let name = format!("{}{suffix}", self.names.list(ty));
            if self.claim(&name, ty, returns, ty.at) {
                fields.push(self.companion(&name, returns, ty, None));
            }
        }
        fields
    }

    fn unique_lookups(&mut self, ty: &Type) -> Vec<String> {
        let mut lookups = Vec::new();
        for (position, key) in ty.unique_keys.iter().enumerate() {
            let name = self.names.unique_lookup(ty, &key.fields);
            if !self.claim(&name, ty, Returns::ByUniqueKey(position), key.at) {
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

    fn searches(&mut self, ty: &Type) -> Vec<String> {
        let mut fields = Vec::new();
        for (position, search) in ty.searches.iter().enumerate() {
            if !self.claim(&search.name, ty, Returns::Search(position), search.at) {
                continue;
            }
            let arguments = format!(
                "text: String!, first: Int = {}, skip: Int = 0, where: {}{}",
                self.options.default_first,
                self.names.part(ty, Part::Filter),
                self.block_arguments(ty),
            );
            let syntax = match search.syntax {
                SearchSyntax::Web => "words, `\"a phrase\"`, `or` and `-word`",
                SearchSyntax::Operators => "words, with `&`, `|`, `!`, `<->` and `:*`",
            };
            let description =
                format!("The rows of `{}` that match, the best first. `text` is {syntax}.", ty.name);
            fields.push(described(format!("{}({arguments}): [{}!]!", search.name, ty.name), &description));
        }
        fields
    }
}
