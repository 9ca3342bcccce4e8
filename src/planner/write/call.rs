//! A mutation with `@sql`. Its SQL is a step of its own, so that it runs once.
//!
//! What it returns is read in the next step like any other rows: under the rules, and seeing the write.

use std::sync::Arc;

use crate::document::{Arg, Selected};
use crate::error::Result;
use crate::model::layout::{Column, Described, SqlType, Wire};
use crate::model::{Field, Type, Wrapping};
use crate::plan::{Call, Filter, Limit, Pick, RowSource, Shape, Step, Term, Window, WindowId};
use crate::planner::rows::Scope;
use crate::planner::source::Action;
use crate::planner::strategy::Visit;
use crate::planner::{Planner, unknown};

/// The name of the one column of a value.
const VALUE: &str = "value";

impl<'p> Planner<'p> {
    pub(super) fn call(
        &mut self,
        root: &'p Type,
        field: &'p Field,
        selected: &Selected<'p>,
    ) -> Result<Shape> {
        self.require_rule(root, field)?;
        let sql = field.sql().ok_or_else(|| unknown(&field.name))?;
        let described = &self.layout.sql[&sql.id];
        let snippet = self.snippet(root, field, sql, &selected.arguments()?)?;
        let window = self.inserted(root, &field.name)?;
        let column = field.target().is_none().then_some(VALUE);
        self.plan.steps.push(Step::Call(Call { snippet, window, column }));
        self.first_step = self.plan.steps.len();
        match field.target() {
            Some(target) => self.returned_rows(window, field, &self.model[target.ty], described, selected),
            None => self.returned_value(window, field, described),
        }
    }

    fn returned_value(&mut self, window: WindowId, field: &Field, described: &Described) -> Result<Shape> {
        let leaf = field.leaf().ok_or_else(|| unknown(&field.name))?;
        let ty = &described.columns[0].ty;
        let value = match ty.is_built_in("void") && !leaf.is_text() {
            true => Term::Holds(Box::new(Filter::TRUE)),
            false => Term::Column(Arc::new(Column::computed(VALUE, ty.clone()))),
        };
        let (pick, wrapping) = match described.gives_items_of(field) {
            true => (every_row(field), Wrapping { list: false, ..field.wrapping }),
            false => (Pick::Only, field.wrapping),
        };
        Ok(Shape::rows(window, pick, self.cell(window, 0, value, leaf, wrapping)?))
    }

    fn returned_rows(
        &mut self,
        returned: WindowId,
        field: &'p Field,
        ty: &'p Type,
        described: &'p Described,
        selected: &Selected<'p>,
    ) -> Result<Shape> {
        let mut values: Vec<_> =
            self.given_columns(ty, described).map(|(column, it)| (column.clone(), it)).collect();
        // Rows with no column still have to be counted.
        if values.is_empty() {
            let column = Column::computed(VALUE, SqlType::of(Wire::Bool));
            values.push((Arc::new(column), Term::Holds(Box::new(Filter::TRUE))));
        }
        let arrays =
            values.into_iter().map(|(column, value)| (column, self.gather_term(returned, value, None)));
        let source = RowSource::Returned(arrays.collect());
        let scope =
            Scope { source: Some(self.add_source(source)), ..Scope::root(ty, &field.name, Action::Read) };
        let rows = self.rows(scope, &Arg::Absent, Visit::Few)?;
        let (limit, pick) =
            if field.wrapping.list { (Limit::None, every_row(field)) } else { (Limit::Fixed(2), Pick::Only) };
        let window = self.schedule(Window { limit, ..rows });
        Ok(Shape::rows(window, pick, self.entity(window, selected)?))
    }
}

fn every_row(field: &Field) -> Pick {
    Pick::All { item_non_null: field.wrapping.item_non_null }
}
