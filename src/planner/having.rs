//! Conditions on aggregates: `f_having` on a link's children, and `having` on groups.

use super::filter::{comparison, given_entries, refuse_null};
use super::param::operand_wire;
use super::strategy::Visit;
use super::summary::{fields_named, wire_of_total};
use super::{Planner, unknown};
use crate::api::operators::{Condition, Operand};
use crate::document::Arg;
use crate::error::{Error, Result};
use crate::model::layout::{SqlType, Wire};
use crate::model::{Field, Leaf, Scalar, Type};
use crate::plan::{Aggregate, Filter, Having, Measure, MeasureTest, Measured, Term, intern};

/// Keeps one term for each member of a type, and says at which position.
pub type Place<'a> = &'a mut dyn FnMut(Vec<Term>) -> usize;

/// A measure, with the type of its value in the API and in SQL.
pub struct Typed {
    pub measure: Measure,
    scalar: Scalar,
    ty: SqlType,
}

impl Typed {
    fn count() -> Self {
        Self { measure: Measure::Count, scalar: Scalar::Int, ty: SqlType::of(Wire::Int8) }
    }
}

impl<'p> Planner<'p> {
    pub(super) fn having_children(&mut self, link: &'p Field, entity: &'p Type, arg: &Arg) -> Result<Filter> {
        let target = &self.model[link.target().ok_or_else(|| unknown(&link.name))?.ty];
        let mut columns = Vec::new();
        let tests = self.measure_tests(target, arg, &mut |terms| intern(&mut columns, terms))?;
        let asked = arg.get("where");
        if *asked != Arg::Absent {
            refuse_null("where", asked)?;
        }
        let mut members = Vec::new();
        for (position, (child, hop)) in self.hops(entity, &link.name)?.into_iter().enumerate() {
            let filter = self.filter(target, child, asked, Visit::All)?;
            let terms = columns.iter().map(|terms| terms[position].clone()).collect();
            members.push(Measured { hop, filter: self.guarded(child, filter)?, terms });
        }
        Ok(if tests.is_empty() { Filter::TRUE } else { Filter::Having(Box::new(Having { members, tests })) })
    }

    /// The tests in a `having` on the rows of `ty`.
    pub(super) fn measure_tests(
        &mut self,
        ty: &'p Type,
        having: &Arg,
        place: Place,
    ) -> Result<Vec<MeasureTest>> {
        let mut tests = Vec::new();
        for (key, entry) in given_entries("having", having)?.filter(|(key, _)| *key != "where") {
            if key == "count" {
                tests.extend(self.compared(key, Some(Typed::count()), entry)?);
                continue;
            }
            let aggregate =
                Aggregate::named(key).ok_or_else(|| Error::input(format!("`{key}` is no aggregate")))?;
            for (name, comparisons) in given_entries(key, entry)? {
                let leaf = ty.single_values().find(|(field, _)| field.name == name).map(|(_, leaf)| leaf);
                if leaf.and_then(|leaf| Aggregate::Sum.over(leaf)).is_none() {
                    return Err(Error::input(format!("`{}` has no number `{name}`", ty.name)));
                }
                let measure = self.measure(ty, aggregate, name, place)?;
                tests.extend(self.compared(name, measure, comparisons)?);
            }
        }
        Ok(tests)
    }

    /// An aggregate over the field `name`. `None` for an interface that nothing implements.
    pub(super) fn measure(
        &mut self,
        ty: &'p Type,
        aggregate: Aggregate,
        name: &str,
        place: Place,
    ) -> Result<Option<Typed>> {
        let (terms, Some(leaf)) = self.values(&fields_named(self.model.members(ty), name))? else {
            return Ok(None);
        };
        let scalar = aggregate.over(&leaf).ok_or_else(|| unknown(name))?;
        let own = terms[0].ty().into_owned();
        let wire = wire_of_total(&own, &leaf);
        let ty = match aggregate {
            Aggregate::Sum => SqlType::of(wire),
            // It is compared as it is shown.
            Aggregate::Avg => SqlType::of(Wire::Float8),
            Aggregate::Min | Aggregate::Max => own,
        };
        Ok(Some(Typed { measure: Measure::Of { aggregate, term: place(terms), wire }, scalar, ty }))
    }

    fn compared(&mut self, name: &str, typed: Option<Typed>, comparisons: &Arg) -> Result<Vec<MeasureTest>> {
        let mut tests = Vec::new();
        for (key, operand) in given_entries(name, comparisons)? {
            self.count_condition()?;
            let compare = Condition::Compare(comparison(key)?);
            let condition = compare.with_null().filter(|_| operand.is_unset()).unwrap_or(compare);
            if condition == compare {
                refuse_null(key, operand)?;
            }
            let Some(Typed { measure, scalar, ty }) = &typed else {
                let outcome = if condition == Condition::IsNull { "{f} = 0" } else { "{f} <> 0" };
                tests.push(MeasureTest {
                    measure: Measure::Count,
                    condition: Condition::Sql(outcome),
                    param: None,
                });
                continue;
            };
            let mut param = None;
            if condition == compare {
                let leaf = Leaf::Scalar(*scalar);
                let wire = operand_wire(&leaf, ty, !matches!(scalar, Scalar::Int | Scalar::Int8));
                let source = self.operand(key, operand, leaf, Operand::Same, false)?;
                param = Some(self.param(wire, false, None, source));
            }
            tests.push(MeasureTest { measure: *measure, condition, param });
        }
        Ok(tests)
    }
}
