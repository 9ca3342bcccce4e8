//! The types of aggregates and groups, and the inputs that filter and sort by them.

use indexmap::IndexMap;

use super::filters::can_be_enum_value;
use super::names::{Part, TIME_BUCKET};
use super::operators::COMPARISONS;
use super::{Generator, GroupOrder};
use crate::model::{Field, Leaf, Scalar, Type};

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Aggregate {
    Sum,
    Avg,
    Min,
    Max,
}

/// In lower case, each is a unit of PostgreSQL's `date_trunc`.
const BUCKETS: [&str; 6] = ["HOUR", "DAY", "WEEK", "MONTH", "QUARTER", "YEAR"];

impl Aggregate {
    pub const ALL: [Self; 4] = [Self::Sum, Self::Avg, Self::Min, Self::Max];

    /// In the API, and in SQL.
    pub fn name(self) -> &'static str {
        match self {
            Self::Sum => "sum",
            Self::Avg => "avg",
            Self::Min => "min",
            Self::Max => "max",
        }
    }

    pub fn named(name: &str) -> Option<Self> {
        Self::ALL.into_iter().find(|aggregate| aggregate.name() == name)
    }

    /// Its scalar over values of `leaf`, if those have it.
    pub fn over(self, leaf: &Leaf) -> Option<Scalar> {
        let scalar = leaf.scalar()?;
        match self {
            Self::Sum => scalar.sum(),
            Self::Avg => scalar.sum().map(|_| Scalar::Float),
            Self::Min | Self::Max => scalar.has_extremes().then_some(scalar),
        }
    }

    /// The type that shows it, and the input that tests it.
    fn parts(self) -> (Part, Part) {
        match self {
            Self::Sum => (Part::Sum, Part::SumHaving),
            Self::Avg => (Part::Avg, Part::AvgHaving),
            Self::Min => (Part::Min, Part::ExtremeHaving),
            Self::Max => (Part::Max, Part::ExtremeHaving),
        }
    }

    /// The fields of `ty` that have it, each with its scalar.
    fn of(self, ty: &Type) -> impl Iterator<Item = (&Field, Scalar)> {
        ty.single_values().filter_map(move |(field, leaf)| Some((field, self.over(leaf)?)))
    }
}

/// The values and the stored links that are not lists.
fn groupable(ty: &Type) -> impl Iterator<Item = &Field> {
    let singles = ty.fields.values().filter(|field| field.readable().is_some() && !field.wrapping.list);
    singles.filter(|field| can_be_enum_value(&field.name))
}

pub(super) fn has_groups(ty: &Type) -> bool {
    ty.is_listed() && groupable(ty).next().is_some()
}

pub(super) fn group_orders(ty: &Type) -> IndexMap<String, GroupOrder> {
    let mut orders = IndexMap::new();
    if !has_groups(ty) {
        return orders;
    }
    let position = |field: &Field| ty.fields.get_index_of(&field.name).unwrap_or_default();
    orders.insert("count".to_owned(), GroupOrder::Count);
    for aggregate in Aggregate::ALL {
        let order = |(field, _): (&Field, _)| {
            (
                format!("{}__{}", aggregate.name(), field.name),
                GroupOrder::Aggregate(aggregate, position(field)),
            )
        };
        orders.extend(aggregate.of(ty).map(order));
    }
    orders.extend(groupable(ty).map(|field| (field.name.clone(), GroupOrder::Key(position(field)))));
    orders
}

impl Generator<'_> {
    pub(super) fn summaries(&mut self, ty: &Type) {
        let mut aggregates = vec!["count: Int!".to_owned()];
        for aggregate in Aggregate::ALL {
            let fields =
                aggregate.of(ty).map(|(field, scalar)| format!("{}: {}", field.name, self.scalar(scalar)));
            let fields: Vec<_> = fields.collect();
            if !fields.is_empty() {
                let name = self.names.part(ty, aggregate.parts().0);
                self.sdl.define(&format!("type {name}"), Some("Each is null over no values."), fields);
                aggregates.push(format!("{}: {name}!", aggregate.name()));
            }
        }
        self.sdl.define(&format!("type {}", self.names.part(ty, Part::Aggregate)), None, aggregates.clone());
        let tests = self.aggregate_tests(ty);
        let filter = ("where".to_owned(), self.names.part(ty, Part::Filter));
        let description = "Conditions on the aggregates over the children that match `where`.";
        self.structural_input(
            ty,
            Part::Having,
            description,
            [filter].into_iter().chain(tests.clone()).collect(),
        );
        if has_groups(ty) {
            self.structural_input(ty, Part::GroupHaving, "Conditions on the aggregates of a group.", tests);
            self.groups(ty, aggregates);
        }
    }

    /// The fields of a `having`, whose inputs are defined here.
    fn aggregate_tests(&mut self, ty: &Type) -> Vec<(String, String)> {
        let mut tests = vec![("count".to_owned(), self.names.comparison(Scalar::Int))];
        for aggregate in Aggregate::ALL {
            let numbers = aggregate.of(ty).filter(|(_, scalar)| scalar.sum().is_some());
            let fields: Vec<_> =
                numbers.map(|(field, scalar)| (field.name.clone(), self.names.comparison(scalar))).collect();
            if fields.is_empty() {
                continue;
            }
            let (_, part) = aggregate.parts();
            tests.push((aggregate.name().to_owned(), self.names.part(ty, part)));
            if aggregate != Aggregate::Max {
                self.structural_input(ty, part, "Over no values, each is null.", fields);
            }
        }
        tests
    }

    fn structural_input(&mut self, ty: &Type, part: Part, description: &str, fields: Vec<(String, String)>) {
        let name = self.names.part(ty, part);
        let fields = fields.into_iter().map(|(name, ty)| (self.sdl.name(&name), ty)).collect();
        self.sdl.define_plain_input(&name, description, fields);
        self.meanings.structural.insert(name);
    }

    fn groups(&mut self, ty: &Type, aggregates: Vec<String>) {
        let [group, by, key, order] = [Part::Group, Part::GroupBy, Part::GroupKey, Part::GroupOrderBy]
            .map(|part| self.names.part(ty, part));
        let key_field = |field: &Field| {
            let target = field.target().map(|target| self.model[target.ty].name.clone());
            Some(format!("{}: {}", field.name, target.or_else(|| Some(self.leaf(field.readable()?)))?))
        };
        let key_fields: Vec<_> = groupable(ty).filter_map(key_field).collect();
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
        self.sdl.define(&format!("enum {by}"), None, groupable(ty).map(|field| field.name.clone()));
        self.sdl.define(
            &format!("enum {order}"),
            None,
            self.meanings.types[ty.id.0].group_orders.keys().cloned(),
        );
        self.meanings.structural.extend([by, order]);
    }

    pub(super) fn group_arguments(&self, ty: &Type) -> String {
        let [by, filter, having, order] =
            [Part::GroupBy, Part::Filter, Part::GroupHaving, Part::GroupOrderBy]
                .map(|part| self.names.part(ty, part));
        let [direction, bucket] = ["OrderDirection", TIME_BUCKET].map(|name| self.names.global(name));
        format!(
            "by: [{by}!]!, where: {filter}, first: Int = {}, skip: Int = 0, having: {having}, orderBy: {order}, \
             orderDirection: {direction}, bucket: {bucket}, timeZone: String = \"UTC\"",
            self.options.default_first,
        )
    }

    pub(super) fn shared_by_summaries(&mut self) {
        let bucket = self.names.global(TIME_BUCKET);
        let description = "What the dates and times in `by` are rounded down to. A week begins on Monday.";
        self.sdl.define(&format!("enum {bucket}"), Some(description), BUCKETS.map(str::to_owned));
        self.meanings.structural.insert(bucket);
        for scalar in Scalar::ALL.into_iter().filter(|scalar| scalar.sum().is_some()) {
            let name = self.names.comparison(scalar);
            let fields = COMPARISONS.map(|(key, _)| format!("{key}: {}", self.scalar(scalar)));
            self.sdl.define(&format!("input {name}"), None, fields);
            self.meanings.structural.insert(name);
        }
    }
}
