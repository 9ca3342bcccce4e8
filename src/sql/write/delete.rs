//! Deletes. One whose selection has links comes after the levels that read those.

use super::{has_values, mark_deleted, removal};
use crate::plan::{Filter, Input, Soft, Write};
use crate::sql::writer::Writer;
use crate::sql::{Outcome, Statement};

impl Writer<'_> {
    /// `with written as (delete from book t where … returning …) select … from written w`
    pub(super) fn delete(&mut self, write: &Write, filter: &Filter) -> Statement {
        let mut rows = self.rows(&write.relation);
        self.restrict(&mut rows, filter);
        let written =
            format!("written as ({}\n{})", removal(&rows, None), self.returning(write, &rows.alias));
        self.select_sorted(write, &[written])
    }

    /// `delete from book t using (<the keys>) i where … returning i.n, <cells>`
    ///
    /// A row can have changed since it was read, so it is returned again. A soft delete would return
    /// the marked row, and has instead locked its rows as it read them.
    pub(super) fn delete_read(
        &mut self,
        write: &Write,
        key: &[Input],
        filter: &Filter,
        soft: Option<&Soft>,
    ) -> Statement {
        let writes = write.relation.table.writes;
        let mut rows = self.rows(&write.relation);
        self.restrict(&mut rows, filter);
        rows.conditions.push(has_values(&rows.alias, key.iter().enumerate()));
        let matching = format!("({}) i{}", self.input(key, None), rows.where_clause());
        let outcome = write.returning.map_or(Outcome::Rows, Outcome::Deleted);
        let Some(soft) = soft else {
            let delete = format!("delete from {} using {matching}", rows.from);
            return self.alone(write, delete, &rows, writes.delete, outcome);
        };
        let update = format!("update {} set {} from {matching}", rows.from, mark_deleted(soft));
        match writes.update.can_return {
            true => self.finish(format!("{update}\nreturning i.n"), Vec::new(), outcome),
            false => self.finish(update, Vec::new(), Outcome::Rows),
        }
    }
}
