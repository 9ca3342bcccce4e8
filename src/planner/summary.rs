//! Summaries: windows whose rows are aggregates. Only the selected aggregates are computed.

use super::rows::Scope;
use super::strategy::Visit;
use super::{Planner, unknown};
use crate::document::{Arg, Selected};
use crate::error::Result;
use crate::model::layout::{SqlType, Wire};
use crate::model::{Leaf, Scalar, Type};
use crate::plan::{Aggregate, Cell, Pick, Read, Shape, Term, Window, WindowId, intern};
use crate::value::Codec;

impl Window {
    /// The position of a value in every member's terms, which a summary keeps in step.
    pub(super) fn common_term(&mut self, terms: Vec<Term>) -> usize {
        let count = self.members.first().map_or(0, |member| member.terms.len());
        let is_at =
            |index: usize| self.members.iter().zip(&terms).all(|(member, term)| member.terms[index] == *term);
        (0..count).find(|&index| is_at(index)).unwrap_or_else(|| {
            self.members.iter_mut().zip(terms).for_each(|(member, term)| member.terms.push(term));
            count
        })
    }

    pub(super) fn summary_cell(&mut self, read: Read, wire: Wire) -> usize {
        intern(&mut self.cells, Cell::Value { read, wire, array: false })
    }
}

impl<'p> Planner<'p> {
    pub(super) fn aggregate(
        &mut self,
        scope: Scope<'p>,
        arguments: &Arg,
        selected: &Selected<'p>,
    ) -> Result<Shape> {
        let window = self.totals(scope, arguments.get("where"))?;
        let aggregates = self.object(selected, |this, field| this.aggregates(window, field))?;
        Ok(Shape::rows(window, Pick::Summary, aggregates))
    }

    /// A connection's `totalCount`.
    pub(super) fn total_count(&mut self, scope: Scope<'p>, filter: &Arg) -> Result<Shape> {
        let window = self.totals(scope, filter)?;
        Ok(Shape::rows(window, Pick::Summary, self.count(window)))
    }

    fn totals(&mut self, scope: Scope<'p>, filter: &Arg) -> Result<WindowId> {
        self.window(scope, "totals", filter, |this| {
            let mut window = this.summary(scope, filter)?;
            // With no aggregate at all, the SQL would give a row for every child.
            window.summary_cell(Read::Count, Wire::Int8);
            Ok(window)
        })
    }

    pub(super) fn summary(&mut self, scope: Scope<'p>, filter: &Arg) -> Result<Window> {
        let visit = if scope.parents.is_some() { Visit::Few } else { Visit::All };
        let mut window = self.rows(scope, filter, visit)?;
        self.prefer_scan(&mut window);
        Ok(Window { summary: true, ..window })
    }

    fn count(&mut self, window: WindowId) -> Shape {
        Shape::Count(self.plan.windows[window].summary_cell(Read::Count, Wire::Int8))
    }

    pub(super) fn aggregates(&mut self, window: WindowId, selected: &Selected<'p>) -> Result<Shape> {
        let aggregate = match selected.name() {
            "count" => return Ok(self.count(window)),
            name => Aggregate::named(name).ok_or_else(|| unknown(name))?,
        };
        self.object(selected, |this, field| this.aggregate_over(window, aggregate, field.name()))
    }

    fn aggregate_over(&mut self, window: WindowId, aggregate: Aggregate, name: &str) -> Result<Shape> {
        let ty = &self.model[self.plan.windows[window].ty];
        let (terms, Some(leaf)) = self.values(&fields_named(self.model.members(ty), name))? else {
            return Ok(Shape::Null);
        };
        let wire = match aggregate {
            Aggregate::Sum | Aggregate::Avg => Some(wire_of_total(&terms[0].ty(), &leaf)),
            Aggregate::Min | Aggregate::Max => terms[0].ty().read_as(&leaf, false),
        };
        let (wire, scalar) = wire.zip(aggregate.over(&leaf)).ok_or_else(|| unknown(name))?;
        let window = &mut self.plan.windows[window];
        let term = window.common_term(terms);
        let cell = window.summary_cell(Read::Aggregate(aggregate, term), wire);
        Ok(Shape::Cell(cell, Codec::new(Leaf::Scalar(scalar), wire)))
    }
}

/// The type in which values of `ty` are summed or averaged, for a field of `leaf`.
pub fn wire_of_total(ty: &SqlType, leaf: &Leaf) -> Wire {
    if ty.is_float() && leaf.is(Scalar::Float) { Wire::Float8 } else { Wire::Numeric }
}

pub fn fields_named<'t, 'n>(
    members: impl Iterator<Item = &'t Type>,
    name: &'n str,
) -> Vec<(&'t Type, &'n str)> {
    members.map(|member| (member, name)).collect()
}
