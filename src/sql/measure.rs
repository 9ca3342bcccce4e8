//! Aggregates that are tested or sorted by.
//!
//! ```sql
//! where (select count(*) > $1 and sum(u.v0) >= $2 from (select t2.price as v0 from book t2 where t2.author = t1.id) u)
//! ```

use super::cell::{extreme, total};
use super::compare::test;
use super::link::{Need, Parent};
use super::writer::{Writer, commas, nested, union_all};
use crate::model::layout::{SqlType, Wire};
use crate::plan::{Aggregate, Having, Measure, MeasureTest, Measured, Term};

impl Writer<'_> {
    /// The condition on the children of the row `alias`.
    pub fn having(&mut self, alias: &str, having: &Having) -> String {
        let mut members = Vec::new();
        for Measured { hop, filter, terms } in &having.members {
            let mut rows = self.children(hop, Parent::Row(alias), Need::Each);
            self.restrict(&mut rows, filter);
            let terms = terms
                .iter()
                .enumerate()
                .map(|(index, it)| format!("{} as v{index}", self.term(&rows.alias, it)));
            members.push(rows.select(&commas(terms)));
        }
        let children = if members.is_empty() { "select where false".to_owned() } else { union_all(&members) };
        let all = self.alias('u');
        let terms = having.members.first().map_or(&[][..], |member| &member.terms);
        nested(&format!(
            "select {}\nfrom {} {all}",
            self.tests(&having.tests, &all, terms),
            nested(&children)
        ))
    }

    /// `terms` are the columns of `alias`.
    pub fn tests(&mut self, tests: &[MeasureTest], alias: &str, terms: &[Term]) -> String {
        let each = tests.iter().map(|MeasureTest { measure: tested, condition, param }| {
            let operand = param.map(|param| self.param(param)).unwrap_or_default();
            test(*condition, &measure(*tested, alias, terms), &SqlType::of(Wire::Numeric), &operand)
        });
        each.collect::<Vec<_>>().join(" and ")
    }
}

pub fn measure(measure: Measure, alias: &str, terms: &[Term]) -> String {
    let Measure::Of { aggregate, term, wire } = measure else { return "count(*)".to_owned() };
    let value = format!("{alias}.v{term}");
    let ty = terms[term].ty();
    match aggregate {
        Aggregate::Sum | Aggregate::Avg => total(aggregate, &value, &ty, wire),
        Aggregate::Min | Aggregate::Max => extreme(aggregate, &value, &ty),
    }
}
