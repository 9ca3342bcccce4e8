//! The inputs that narrow and order a list: `Book_filter`, `Book_orderBy` and `Book_sort`.

use apollo_compiler::Name;
use indexmap::IndexMap;

use super::chain::{CHANGED_FILTER, CHANGED_KEY};
use super::names::{JSON_PATH, Part};
use super::operators::{COMPARISONS, OPERATORS, Operand};
use super::sdl::described;
use super::{FilterKey, Generator, Quantifier, SortKey};
use crate::model::{Field, Scalar, Type};

impl Generator<'_> {
    pub(super) fn filter_keys(&mut self, ty: &Type) -> IndexMap<Name, FilterKey> {
        let mut wanted = Vec::new();
        let fields = || ty.fields.values().enumerate().filter(|(_, field)| !field.needs_arguments());
        for (index, field) in fields() {
            if let Some(leaf) = field.readable() {
                let operand = Self::operand(field.target().is_some(), leaf);
                let offered =
                    OPERATORS.iter().filter(|operator| operator.is_offered(&operand, field.wrapping.list));
                wanted.extend(
                    offered.map(|operator| (Some(field), operator.suffix, FilterKey::Test(index, operator))),
                );
            }
            if field.target().is_some() {
                let quantifiers =
                    [("_", Quantifier::Some), ("_none", Quantifier::None), ("_every", Quantifier::Every)];
                let offered = quantifiers.into_iter().take(if field.wrapping.list { 3 } else { 1 });
                wanted.extend(
                    offered.map(|(suffix, quantifier)| {
                        (Some(field), suffix, FilterKey::Link(index, quantifier))
                    }),
                );
            }
        }
        wanted.extend(
            [("and", FilterKey::And), ("or", FilterKey::Or), ("not", FilterKey::Not)]
                .map(|(name, key)| (None, name, key)),
        );
        wanted.extend(self.model.chain.is_some().then_some((None, CHANGED_KEY, FilterKey::Changed)));
        // These come last, so that they take no name from a key that the first release had.
        for (index, field) in fields() {
            match (field.leaf(), field.target(), field.wrapping.list) {
                (_, Some(_), true) => wanted.push((Some(field), "_having", FilterKey::Having(index))),
                (Some(leaf), None, false) if leaf.is(Scalar::Json) => {
                    wanted.push((Some(field), "_at", FilterKey::At(index)));
                }
                _ => {}
            }
        }

        let mut keys = IndexMap::with_capacity(wanted.len());
        for (field, suffix, key) in wanted {
            let name = format!("{}{suffix}", field.map_or("", |field| &field.name));
            let is_another_field =
                !suffix.is_empty() && ty.fields.get(&name).is_some_and(|it| it.readable().is_some());
            if is_another_field || keys.contains_key(name.as_str()) {
                self.collision(
                    field.map_or(ty.at, |field| field.at),
                    &name,
                    &self.names.part(ty, Part::Filter),
                );
            } else if !name.starts_with("__") {
                keys.insert(self.sdl.name(&name), key);
            }
        }
        keys
    }

    pub(super) fn filter(&mut self, ty: &Type) {
        let name = self.names.part(ty, Part::Filter);
        let operand = |key: &FilterKey| match *key {
            FilterKey::And | FilterKey::Or => Some(format!("[{name}]")),
            FilterKey::Not => Some(name.clone()),
            FilterKey::Changed => Some(CHANGED_FILTER.to_owned()),
            FilterKey::Link(field, _) => {
                Some(self.names.part(&self.model[ty.fields[field].target()?.ty], Part::Filter))
            }
            FilterKey::Having(field) => {
                Some(self.names.part(&self.model[ty.fields[field].target()?.ty], Part::Having))
            }
            FilterKey::At(_) => Some(format!("[{}!]", self.names.global(JSON_PATH))),
            FilterKey::Test(field, operator) => {
                let field = &ty.fields[field];
                let leaf = self.leaf(&Self::operand(field.target().is_some(), field.readable()?));
                Some(if field.wrapping.list || operator.operand == Operand::Many {
                    format!("[{leaf}!]")
                } else {
                    leaf
                })
            }
        };
        let keys = &self.meanings.types[ty.id.0].filter_keys;
        let keys: Vec<_> =
            keys.iter().filter_map(|(name, key)| Some((name.clone(), operand(key)?))).collect();
        let description = format!("Conditions on `{}`, all of which must hold.", ty.name);
        self.sdl.define_plain_input(&name, &description, keys);
        self.meanings.structural.insert(name);
    }

    pub(super) fn json_path(&mut self) {
        let name = self.names.global(JSON_PATH);
        let json = self.scalar(Scalar::Json);
        let path =
            described("path: [String!]!", "The keys to follow. In an array, a key is a position from 0.");
        let comparisons = COMPARISONS.map(|(key, _)| format!("{key}: {json}"));
        let fields = [path]
            .into_iter()
            .chain(comparisons)
            .chain([format!("in: [{json}!]"), "exists: Boolean".to_owned()]);
        let description =
            "Conditions on what is at a path. A value of another JSON type than the operand does not match.";
        self.sdl.define(&format!("input {name}"), Some(description), fields);
        self.meanings.structural.insert(name);
    }

    pub(super) fn sort_keys(&mut self, ty: &Type) -> IndexMap<String, SortKey> {
        let mut wanted: Vec<_> = sortable(ty)
            .map(|field| (field, field.name.clone(), SortKey::Value(field.name.clone())))
            .collect();
        for (link, target) in ty.links().filter(|(link, _)| !link.needs_arguments()) {
            if link.wrapping.list {
                wanted.push((link, format!("{}__count", link.name), SortKey::Count(link.name.clone())));
                continue;
            }
            for field in sortable(&self.model[target.ty]) {
                let key = SortKey::Linked { link: link.name.clone(), field: field.name.clone() };
                wanted.push((link, format!("{}__{}", link.name, field.name), key));
            }
        }
        let mut keys = IndexMap::new();
        for (field, name, key) in wanted {
            if keys.contains_key(&name) || !can_be_enum_value(&name) {
                self.collision(field.at, &name, &self.names.part(ty, Part::OrderBy));
            } else {
                keys.insert(name, key);
            }
        }
        keys
    }

    pub(super) fn order(&mut self, ty: &Type) {
        let keys = &self.meanings.types[ty.id.0].sort_keys;
        if keys.is_empty() {
            return;
        }
        let order_by = self.names.part(ty, Part::OrderBy);
        let sort = self.names.part(ty, Part::Sort);
        let description =
            format!("What a list of `{}` can be sorted by. Nulls sort as the largest value.", ty.name);
        self.sdl.define(&format!("enum {order_by}"), Some(&description), keys.keys().cloned());
        let fields = [
            format!("field: {order_by}!"),
            format!("direction: {} = asc", self.names.global("OrderDirection")),
        ];
        self.sdl.define(&format!("input {sort}"), Some("A further sort key, for rows that tie."), fields);
        self.meanings.structural.extend([order_by, sort]);
    }

    /// The arguments that say which rows of `ty`, and in which order.
    pub(super) fn filter_and_order(&self, ty: &Type) -> String {
        let part = |part| self.names.part(ty, part);
        let filter = part(Part::Filter);
        let direction = self.names.global("OrderDirection");
        if self.meanings.types[ty.id.0].sort_keys.is_empty() {
            return format!("where: {filter}, orderDirection: {direction}");
        }
        format!(
            "where: {filter}, orderBy: {}, orderDirection: {direction}, thenBy: [{}!]",
            part(Part::OrderBy),
            part(Part::Sort)
        )
    }
}

fn sortable(ty: &Type) -> impl Iterator<Item = &Field> {
    ty.single_values().filter(|(_, leaf)| !leaf.is(Scalar::Json)).map(|(field, _)| field)
}

pub(super) fn can_be_enum_value(name: &str) -> bool {
    !matches!(name, "true" | "false" | "null") && !name.starts_with("__")
}
