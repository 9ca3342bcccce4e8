//! The types of aggregates and groups.

use super::Generator;
use super::filters::can_be_enum_value;
use super::names::Part;
use crate::model::{Scalar, Type};

/// The scalar of an aggregate over values of some scalar, if those have the aggregate.
type AggregateScalar = fn(Scalar) -> Option<Scalar>;

const AGGREGATES: [(&str, Part, AggregateScalar); 4] = [
    ("sum", Part::Sum, Scalar::sum),
    ("avg", Part::Avg, |scalar| scalar.sum().map(|_| Scalar::Float)),
    ("min", Part::Min, |scalar| scalar.has_extremes().then_some(scalar)),
    ("max", Part::Max, |scalar| scalar.has_extremes().then_some(scalar)),
];

impl Generator<'_> {
    pub(super) fn has_groups(&self, ty: &Type) -> bool {
        ty.single_values().any(|(field, _)| can_be_enum_value(&field.name))
    }

    pub(super) fn summaries(&mut self, ty: &Type) {
        let mut aggregates = vec!["count: Int!".to_owned()];
        for (aggregate, part, scalar_of) in AGGREGATES {
            let fields: Vec<_> = ty
                .single_values()
                .filter_map(|(field, leaf)| {
                    Some(format!("{}: {}", field.name, self.scalar(scalar_of(leaf.scalar()?)?)))
                })
                .collect();
            if !fields.is_empty() {
                let name = self.names.part(ty, part);
                self.sdl.define(&format!("type {name}"), Some("Each is null over no values."), fields);
                aggregates.push(format!("{aggregate}: {name}!"));
            }
        }
        self.sdl.define(&format!("type {}", self.names.part(ty, Part::Aggregate)), None, aggregates.clone());
        if !self.has_groups(ty) {
            return;
        }
        let [group, by, key] =
            [Part::Group, Part::GroupBy, Part::GroupKey].map(|part| self.names.part(ty, part));
        let groupable = || ty.single_values().filter(|(field, _)| can_be_enum_value(&field.name));
        let key_fields: Vec<_> =
            groupable().map(|(field, leaf)| format!("{}: {}", field.name, self.leaf(leaf))).collect();
        self.sdl.define(
            &format!("type {group}"),
            None,
            [format!("key: {key}!")].into_iter().chain(aggregates),
        );
        self.sdl.define(
            &format!("type {key}"),
            Some("The fields named in `by`. The others are null."),
            key_fields,
        );
        self.sdl.define(&format!("enum {by}"), None, groupable().map(|(field, _)| field.name.clone()));
        self.meanings.structural.insert(by);
    }
}
