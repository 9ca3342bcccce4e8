//! Groups: their keys, their order, and the links that a key leads on by.

use std::sync::Arc;

use super::order::is_descending;
use super::rows::Scope;
use super::source::Action;
use super::strategy::Visit;
use super::summary::fields_named;
use super::{Planner, unknown};
use crate::api::{GroupOrder, Quantifier, Returns};
use crate::document::{Arg, Selected};
use crate::error::{Error, Result};
use crate::model::layout::{Column, SqlType, Wire};
use crate::model::{Field, Leaf, Link, Pair, Route, Scalar, Type};
use crate::plan::{
    Group, Measure, MemberKeys, Parents, Pick, Read, Reading, Shape, Source, Term, Window, WindowId, intern,
};
use crate::value::{Codec, Value, zone_for_postgres};

/// A field in `by`. Its terms are given by their positions.
struct Key<'p> {
    field: &'p Field,
    /// What the groups are sorted by: an enum's rank, or else the value.
    order: usize,
    value: usize,
}

impl<'p> Planner<'p> {
    pub(super) fn groups(
        &mut self,
        scope: Scope<'p>,
        arguments: &Arg,
        selected: &Selected<'p>,
    ) -> Result<Shape> {
        let mut window = self.summary(scope, arguments.get("where"))?;
        let mut keys = Vec::<Key>::new();
        for name in arguments.get("by").items() {
            let name = name.as_enum().ok_or_else(|| Error::input("`by` cannot hold null"))?;
            let field = scope.ty.fields.get(name).ok_or_else(|| unknown(name))?;
            if !keys.iter().any(|key| key.field.name == name) {
                keys.push(self.group_key(scope.ty, field, arguments, &mut window)?);
            }
        }
        self.sort_groups(scope.ty, &mut keys, arguments, &mut window)?;
        if let Some(having) = arguments.given("having") {
            window.having = self.measure_tests(scope.ty, having, &mut |terms| window.common_term(terms))?;
        }
        window.summary_cell(Read::Count, Wire::Int8);
        self.page(&mut window, arguments);
        let window = self.schedule(window);
        let group = self.object(selected, |this, part| match part.name() {
            "key" => this.object(part, |this, selected| {
                let key = keys.iter().find(|key| key.field.name == selected.name());
                key.map_or(Ok(Shape::Null), |key| this.shown_key(window, key, selected))
            }),
            _ => this.aggregates(window, part),
        })?;
        Ok(Shape::rows(window, Pick::All { item_non_null: true }, group))
    }

    fn group_key(
        &mut self,
        ty: &'p Type,
        field: &'p Field,
        arguments: &Arg,
        window: &mut Window,
    ) -> Result<Key<'p>> {
        let fields = fields_named(self.model.members(ty), &field.name);
        let (mut values, leaf) = self.values(&fields)?;
        let scalar = leaf.as_ref().and_then(Leaf::scalar);
        let has_time = matches!(scalar, Some(Scalar::Date | Scalar::DateTime | Scalar::Timestamp));
        if field.target().is_some() {
            let each = values
                .into_iter()
                .zip(&fields)
                .map(|(key, (entity, _))| self.key_of_shown_row(entity, field, key));
            values = each.collect::<Result<_>>()?;
        } else if let Some(unit) = arguments.get("bucket").as_enum().filter(|_| has_time) {
            values = self.rounded(values, unit, arguments.given("timeZone"));
        }
        let value = window.common_term(values);
        let order = match leaf {
            Some(Leaf::Enum(_)) => window.common_term(self.ordered_values(&fields)?),
            _ => value,
        };
        Ok(Key { field, order, value })
    }

    /// A key whose row is hidden or soft-deleted is grouped as no key at all.
    fn key_of_shown_row(&mut self, entity: &'p Type, link: &'p Field, key: Term) -> Result<Term> {
        let hops = self.hops(entity, &link.name)?;
        let shows_all = hops.iter().all(|(_, hop)| {
            hop.filter.is_true() && hop.children.filter.is_true() && !hop.children.table.row_security
        });
        if shows_all {
            return Ok(key);
        }
        Ok(key.masked(self.through_link(link, entity, Quantifier::Some, &Arg::Absent, Visit::All)?))
    }

    fn rounded(&mut self, values: Vec<Term>, unit: &str, zone: Option<&Arg>) -> Vec<Term> {
        let arg = zone.cloned().unwrap_or_else(|| Arg::Constant(Value::String("UTC".into())));
        let zone = self.param(
            Wire::Text,
            false,
            None,
            Source::Rewritten { key: "timeZone", arg, rewrite: zone_for_postgres },
        );
        let round = |value: Term| {
            let (term, zone) = match value.ty().native() {
                Some(Wire::Date) => (value, None),
                Some(Wire::Timestamptz) => (value, Some(zone)),
                _ => (Term::Cast(Box::new(value), SqlType::of(Wire::Timestamptz)), Some(zone)),
            };
            Term::Bucket { term: Box::new(term), unit: unit.to_lowercase(), zone }
        };
        values.into_iter().map(round).collect()
    }

    /// Ties go by the keys, in the same direction.
    fn sort_groups(
        &mut self,
        ty: &'p Type,
        keys: &mut [Key],
        arguments: &Arg,
        window: &mut Window,
    ) -> Result<()> {
        let descending = is_descending(arguments.get("orderDirection"));
        if let Some(name) = arguments.get("orderBy").as_enum() {
            let order =
                self.api.meanings.types[ty.id.0].group_orders.get(name).ok_or_else(|| unknown(name))?;
            let position = keys.iter().position(|key| key.field.name == name);
            let measure = match (*order, position) {
                (GroupOrder::Key(_), Some(position)) => {
                    keys[..=position].rotate_right(1);
                    None
                }
                // A field of that name stands for itself only where it is in `by`.
                _ if name == "count" => Some(Measure::Count),
                (GroupOrder::Aggregate(aggregate, field), _) => {
                    let place = &mut |terms| window.common_term(terms);
                    self.measure(ty, aggregate, &ty.fields[field].name, place)?.map(|typed| typed.measure)
                }
                _ => {
                    return Err(Error::input(format!(
                        "groups can be sorted by `{name}` only if it is in `by`"
                    )));
                }
            };
            window.first_order = measure.map(|measure| (measure, descending));
        }
        let mut order = Vec::new();
        for term in keys.iter().flat_map(|key| [key.order, key.value]) {
            intern(&mut order, term);
        }
        window.descending = vec![descending; order.len()];
        window.members.iter_mut().for_each(|member| member.order = order.clone());
        Ok(())
    }

    fn shown_key(&mut self, id: WindowId, key: &Key<'p>, selected: &Selected<'p>) -> Result<Shape> {
        let window = &mut self.plan.windows[id];
        let (Some(first), Some(leaf)) = (window.members.first(), key.field.leaf()) else {
            return Ok(Shape::Null);
        };
        let holder = &self.model[first.entity];
        let ty = first.terms[key.value].ty().into_owned();
        let read = Read::Terms(vec![Some(key.value); window.members.len()]);
        let Some(target) = key.field.target().map(|target| &self.model[target.ty]) else {
            let wire = ty.read_as(leaf, false).ok_or_else(|| unknown(&key.field.name))?;
            return Ok(Shape::Cell(window.summary_cell(read, wire), Codec::new(leaf.clone(), wire)));
        };
        let cell = window.summary_cell(read, ty.carrier());
        let column = holder.columns_of(std::slice::from_ref(&key.field.name)).concat();
        // The link's rules and its `@where` have had their say in the key, so this one goes by the key alone.
        let mut hops = Vec::new();
        for child in self.model.members(target) {
            let pair = Pair { parent: column.clone(), child: child.key_columns().concat() };
            let route = Route::plain(child.id, Link::ParentHoldsKey(pair));
            hops.push(self.hop(holder, &format!("the key {}", key.field.name), &route)?);
        }
        let group = Group {
            hops,
            keys: vec![Term::Column(Arc::new(Column::computed(&column, ty)))],
            members: vec![MemberKeys { member: 0, places: vec![cell] }],
        };
        let parents = self.plan.parents.push_and_get_key(Parents {
            window: id,
            field: key.field.name.clone(),
            members: vec![0],
            groups: vec![group],
            reading: Reading::BySlot,
        });
        let scope = Scope { parents: Some(parents), ..Scope::root(target, selected.name(), Action::Read) };
        let shape = self.reach(scope, Returns::Single, false, selected, &Arg::Absent)?;
        Ok(Shape::Link(self.add_link(parents, shape)))
    }
}
