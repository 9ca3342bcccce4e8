//! Deletes, which answer with their rows as they were.

use super::{Arguments, EVERY_ROW};
use crate::document::Selected;
use crate::error::Result;
use crate::model::layout::TableKind;
use crate::plan::{Change, Shape, Window, Write};
use crate::planner::Planner;
use crate::planner::rows::Scope;

impl<'p> Planner<'p> {
    pub(super) fn delete(
        &mut self,
        scope: Scope<'p>,
        arguments: &Arguments,
        selected: &Selected<'p>,
    ) -> Result<Shape> {
        let entity = scope.ty;
        let table = self.layout.table(entity);
        let soft = self.deletable(entity)?;
        let rows = self.matching(scope, arguments)?;
        let relation = rows.members[0].relation.clone();
        let filter = rows.members[0].filter.clone();
        // Links are gone afterwards, and a marked row is not as it was. So such rows are read first.
        let reads_first =
            soft.is_some() || table.writes.delete.has_rules || !self.is_leaf(entity, selected)?;
        let window = match reads_first {
            true => self.schedule(Window { locks: soft.is_some() && table.kind == TableKind::Table, ..rows }),
            false => self.written(rows),
        };
        let item = self.entity(window, selected)?;
        let change = match reads_first {
            true => Change::DeleteRead { key: self.keys_of(entity, window), filter, soft },
            false => Change::Delete { filter },
        };
        self.sort_by_key(entity, window)?;
        self.write(Write { relation, change, returning: Some(window), count: arguments.count()? });
        Ok(Shape::rows(window, EVERY_ROW, item))
    }
}
