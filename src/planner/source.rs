//! The one source of an entity's rows and of a field's value.
//!
//! Every read, filter, sort, count and write gets its table from [`Planner::rows_of`], and its
//! values from [`Planner::value_of`]. So what is hidden here is hidden everywhere.

use std::sync::Arc;

use super::declared::SourceId;
use super::{Planner, unknown};
use crate::api::operators::Condition;
use crate::document::Arg;
use crate::error::Result;
use crate::model::layout::{Table, Wire};
use crate::model::{FieldKind, Leaf, Permission, TableName, Through, Type};
use crate::plan::{Filter, Relation, Term};

/// What rows are wanted for.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum Action {
    Read,
    Create,
    Upsert(Deleted),
    Update,
    Delete,
    /// To be held to a rule, and never to be shown: the rows, whoever may see them.
    Judge(Deleted),
}

/// Whether soft-deleted rows count.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum Deleted {
    LeftOut,
    Included,
}

impl<'p> Planner<'p> {
    /// The rows of `entity` that exist for `action`.
    pub(super) fn rows_of(&mut self, entity: &'p Type, action: Action) -> Result<Arc<Relation>> {
        let table = self.layout.table(entity);
        self.note_use(table);
        let stored = match action {
            Action::Create | Action::Upsert(Deleted::Included) | Action::Judge(Deleted::Included) => {
                Filter::TRUE
            }
            _ => self.alive(entity),
        };
        let allowed = match action {
            // A new row is held to the rules once it is written.
            Action::Create | Action::Judge(_) => Filter::TRUE,
            Action::Read => self.permitted(entity, Permission::Read)?,
            Action::Upsert(_) | Action::Update => self.reachable(entity, Permission::Update)?,
            Action::Delete => self.reachable(entity, Permission::Delete)?,
        };
        Ok(Relation::new(table, Filter::all(vec![self.at_block(table), stored, allowed])))
    }

    /// Likewise, among those that `source` gives in place of its table.
    pub(super) fn rows_from(
        &mut self,
        entity: &'p Type,
        action: Action,
        source: Option<SourceId>,
    ) -> Result<Arc<Relation>> {
        let rows = self.rows_of(entity, action)?;
        let Some(SourceId(source)) = source else { return Ok(rows) };
        // A function that returns null, like an outer join that finds nothing, gives a row of nulls.
        let key = entity.key_columns().into_iter().map(|name| self.link_column(entity, &name));
        let is_a_row =
            key.filter(|column| !column.can_be_null()).map(|it| Filter::unary(Condition::IsNotNull, it));
        Ok(Arc::new(Relation {
            table: rows.table.clone(),
            source: Some(self.sources[source].clone()),
            filter: Filter::all(is_a_row.take(1).chain([rows.filter.clone()]).collect()),
        }))
    }

    /// A deleted row still holds a unique key, so an upsert by that key brings it back.
    /// Where a key can repeat, its deleted rows are its history, and stay so.
    pub(super) fn deleted_for(&self, entity: &Type, key: &[String]) -> Deleted {
        match self.layout.table(entity).refuses_repeats(&entity.columns_of(key)) {
            true => Deleted::Included,
            false => Deleted::LeftOut,
        }
    }

    fn note_use(&mut self, table: &Arc<Table>) {
        let Some(origin) = self.plan.origins.last_mut() else { return };
        if !origin.tables.iter().any(|known| Arc::ptr_eq(known, table)) {
            origin.tables.push(table.clone());
        }
    }

    /// The rows that the caller may both see and change.
    fn reachable(&mut self, entity: &'p Type, permission: Permission) -> Result<Filter> {
        let rules = self.applying(&entity.rules, permission).unwrap_or_default();
        let is_implied = rules.iter().all(|rule| rule.permissions.contains(&Permission::Read));
        let readable = if is_implied { Filter::TRUE } else { self.permitted(entity, Permission::Read)? };
        Ok(Filter::all(vec![self.permitted(entity, permission)?, readable]))
    }

    /// The rows of a join table that exist for `action`. The table can be an entity's too.
    pub(super) fn pairs_of(&mut self, name: &TableName, action: Action) -> Result<Arc<Relation>> {
        let table = &self.layout.tables[name];
        self.note_use(table);
        let mut filters = Vec::new();
        for entity in self.entities_in(table) {
            filters.push(self.rows_of(entity, action)?.filter.clone());
        }
        Ok(Relation::new(table, Filter::all(filters)))
    }

    /// Likewise, without the pairs in which a field's rule hides one of the two keys.
    pub(super) fn shown_pairs_of(&mut self, through: &Through, action: Action) -> Result<Arc<Relation>> {
        let table = &self.layout.tables[&through.table];
        let mut filters = vec![self.pairs_of(&through.table, action)?.filter.clone()];
        for entity in self.entities_in(table) {
            for field in entity.pair_fields(through) {
                filters.push(self.field_permitted(entity, field, Permission::Read)?);
            }
        }
        Ok(Relation::new(table, Filter::all(filters)))
    }

    /// The value of the field `name` in a row of `entity`, and its type. It is null where the caller may not read it.
    pub(super) fn value_of(&mut self, entity: &'p Type, name: &str) -> Result<(Term, &'p Leaf)> {
        self.value_with(entity, name, &Arg::Absent)
    }

    /// Likewise, with arguments for its `@sql`.
    pub(super) fn value_with(
        &mut self,
        entity: &'p Type,
        name: &str,
        given: &Arg,
    ) -> Result<(Term, &'p Leaf)> {
        let field = entity.fields.get(name).ok_or_else(|| unknown(name))?;
        let (value, leaf) = match &field.kind {
            FieldKind::Column(stored) | FieldKind::StoredLink(stored, _) => {
                (self.link_column(entity, &stored.column), &stored.leaf)
            }
            FieldKind::SqlValue(leaf, sql) => (self.sql_value(entity, field, sql, given)?, leaf),
            FieldKind::DerivedLink(_) | FieldKind::SqlLink(..) => return Err(unknown(name)),
        };
        let mask = self.field_permitted(entity, field, Permission::Read)?;
        Ok((value.masked(mask), leaf))
    }

    /// A column that ties rows together. It is never shown to a client.
    pub(super) fn link_column(&self, entity: &Type, name: &str) -> Term {
        Term::Column(self.layout.table(entity).columns[name].clone())
    }

    pub(super) fn entities_in(&self, table: &'p Arc<Table>) -> impl Iterator<Item = &'p Type> + use<'p> {
        self.layout.entities_in(self.model, table)
    }

    /// Holds for the rows of `entity` that are not soft-deleted.
    fn alive(&self, entity: &Type) -> Filter {
        let Some(name) = &entity.soft_delete else { return Filter::TRUE };
        let column = self.link_column(entity, name);
        let is_flag = column.ty().carrier() == Wire::Bool;
        Filter::unary(if is_flag { Condition::Sql("{f} is not true") } else { Condition::IsNull }, column)
    }
}
