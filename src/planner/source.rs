//! The one source of an entity's rows and of a field's value.
//!
//! Every read, filter, sort, count and write gets its table from [`Planner::rows_of`], and its
//! values from [`Planner::value_of`]. So what is hidden here is hidden everywhere.

use std::sync::Arc;

use super::{Planner, unknown};
use crate::error::Result;
use crate::model::layout::{Table, Wire};
use crate::model::{Leaf, TableName, Type};
use crate::plan::{Filter, Relation, Term};

/// What rows are wanted for.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum Action {
    Read,
    Create,
    Upsert,
    Update,
    Delete,
}

impl<'p> Planner<'p> {
    /// The rows of `entity` that exist for `action`.
    pub(super) fn rows_of(&mut self, entity: &'p Type, action: Action) -> Result<Arc<Relation>> {
        let table = self.layout.table(entity);
        let filter = match action {
            Action::Create => Filter::TRUE,
            // A deleted row still holds its unique key, so an upsert brings it back.
            // Where a key can repeat, its deleted rows are its history, and stay so.
            Action::Upsert if table.refuses_repeats(&entity.key_columns()) => Filter::TRUE,
            Action::Read | Action::Upsert | Action::Update | Action::Delete => self.alive(entity),
        };
        Ok(Arc::new(Relation { table: table.clone(), filter }))
    }

    /// The rows of a join table that exist for `action`. The table can be an entity's too.
    pub(super) fn pairs_of(&mut self, name: &TableName, action: Action) -> Result<Arc<Relation>> {
        let table = &self.layout.tables[name];
        let mut filters = Vec::new();
        for entity in self.entities_in(table) {
            filters.push(self.rows_of(entity, action)?.filter.clone());
        }
        Ok(Arc::new(Relation { table: table.clone(), filter: Filter::all(filters) }))
    }

    /// The value of the field `name` in a row of `entity`, and its type.
    pub(super) fn value_of(&mut self, entity: &'p Type, name: &str) -> Result<(Term, &'p Leaf)> {
        let stored = entity.fields.get(name).and_then(|field| field.stored()).ok_or_else(|| unknown(name))?;
        Ok((self.link_column(entity, &stored.column), &stored.leaf))
    }

    /// A column that ties rows together. It is never shown to a client.
    pub(super) fn link_column(&self, entity: &Type, name: &str) -> Term {
        Term::Column(self.layout.table(entity).columns[name].clone())
    }

    pub(super) fn entities_in(&self, table: &'p Arc<Table>) -> impl Iterator<Item = &'p Type> + use<'p> {
        let entities = self.model.entities().map(|(entity, _)| entity);
        let layout = self.layout;
        entities.filter(move |entity| Arc::ptr_eq(layout.table(entity), table))
    }

    /// Holds for the rows of `entity` that are not soft-deleted.
    fn alive(&self, entity: &Type) -> Filter {
        let Some(name) = &entity.soft_delete else { return Filter::TRUE };
        let column = self.link_column(entity, name);
        let sql = if column.ty().carrier() == Wire::Bool { "{f} is not true" } else { "{f} is null" };
        Filter::unary(sql, column)
    }
}
