//! Aggregates and groups: windows whose rows are aggregates. Only the selected aggregates are computed.

use super::rows::Scope;
use super::strategy::Visit;
use super::{Planner, unknown};
use crate::document::{Arg, Selected};
use crate::error::{Error, Result};
use crate::model::layout::Wire;
use crate::model::{Leaf, Scalar, Type};
use crate::plan::{Aggregate, Cell, Pick, Read, Shape, Term, Window, WindowId, intern};
use crate::value::Codec;

impl Window {
    /// The position of a value in every member's terms, which a summary keeps in step.
    fn common_term(&mut self, terms: Vec<Term>) -> usize {
        let count = self.members.first().map_or(0, |member| member.terms.len());
        let is_at =
            |index: usize| self.members.iter().zip(&terms).all(|(member, term)| member.terms[index] == *term);
        (0..count).find(|&index| is_at(index)).unwrap_or_else(|| {
            self.members.iter_mut().zip(terms).for_each(|(member, term)| member.terms.push(term));
            count
        })
    }

    fn summary_cell(&mut self, read: Read, wire: Wire) -> usize {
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

    fn summary(&mut self, scope: Scope<'p>, filter: &Arg) -> Result<Window> {
        let visit = if scope.parents.is_some() { Visit::Few } else { Visit::All };
        Ok(Window { summary: true, ..self.rows(scope, filter, visit)? })
    }

    pub(super) fn groups(
        &mut self,
        scope: Scope<'p>,
        arguments: &Arg,
        selected: &Selected<'p>,
    ) -> Result<Shape> {
        let names = arguments
            .get("by")
            .items()
            .iter()
            .map(|field| field.as_enum().ok_or_else(|| Error::input("`by` cannot hold null")));
        let mut by = Vec::new();
        for name in names {
            intern(&mut by, name?);
        }
        let window = self.window(scope, "groups", arguments, |this| {
            let mut window = this.summary(scope, arguments.get("where"))?;
            let mut keys = Vec::new();
            for name in &by {
                let fields = fields_named(this.model.members(scope.ty), name);
                // An enum's rank orders the groups, and its label is their key.
                for terms in [this.ordered_values(&fields)?, this.values(&fields)?.0] {
                    intern(&mut keys, window.common_term(terms));
                }
            }
            window.members.iter_mut().for_each(|member| member.order = keys.clone());
            window.descending = vec![false; keys.len()];
            window.summary_cell(Read::Count, Wire::Int8);
            this.page(&mut window, arguments);
            Ok(window)
        })?;
        let group = self.object(selected, |this, field| match field.name() {
            "key" => this.object(field, |this, key| match by.contains(&key.name()) {
                true => this.summed_value(window, None, key.name()),
                false => Ok(Shape::Null),
            }),
            _ => this.aggregates(window, field),
        })?;
        Ok(Shape::rows(window, Pick::All { item_non_null: true }, group))
    }

    fn count(&mut self, window: WindowId) -> Shape {
        Shape::Count(self.plan.windows[window].summary_cell(Read::Count, Wire::Int8))
    }

    fn aggregates(&mut self, window: WindowId, selected: &Selected<'p>) -> Result<Shape> {
        let aggregate = match selected.name() {
            "count" => return Ok(self.count(window)),
            "sum" => Aggregate::Sum,
            "avg" => Aggregate::Avg,
            "min" => Aggregate::Min,
            "max" => Aggregate::Max,
            other => return Err(unknown(other)),
        };
        self.object(selected, |this, field| this.summed_value(window, Some(aggregate), field.name()))
    }

    /// An aggregate over the field `name`, or with no aggregate the field as a group's key.
    fn summed_value(&mut self, window: WindowId, aggregate: Option<Aggregate>, name: &str) -> Result<Shape> {
        let ty = &self.model[self.plan.windows[window].ty];
        let (terms, leaf) = self.values(&fields_named(self.model.members(ty), name))?;
        let (Some(leaf), Some(ty)) = (leaf, terms.first().map(|term| term.ty().into_owned())) else {
            return Ok(Shape::Null);
        };
        let is_float = matches!(ty.native(), Some(Wire::Float4 | Wire::Float8)) && leaf.is(Scalar::Float);
        let exact = if is_float { Wire::Float8 } else { Wire::Numeric };
        let (leaf, wire) = match (aggregate, leaf.scalar().and_then(Scalar::sum)) {
            (Some(Aggregate::Sum), Some(sum)) => (Leaf::Scalar(sum), exact),
            (Some(Aggregate::Avg), _) => (Leaf::Scalar(Scalar::Float), exact),
            _ => (leaf.clone(), ty.read_as(&leaf, false).ok_or_else(|| unknown(name))?),
        };
        let window = &mut self.plan.windows[window];
        let term = window.common_term(terms);
        let read = match aggregate {
            Some(aggregate) => Read::Aggregate(aggregate, term),
            None => Read::Terms(vec![Some(term); window.members.len()]),
        };
        let cell = window.summary_cell(read, wire);
        Ok(Shape::Cell(cell, Codec { leaf, wire }))
    }
}

fn fields_named<'t, 'n>(members: impl Iterator<Item = &'t Type>, name: &'n str) -> Vec<(&'t Type, &'n str)> {
    members.map(|member| (member, name)).collect()
}
