//! Updates.
//!
//! ```sql
//! with written as (update product t set stock = t.stock + $1 where t.stock >= $2 returning …)
//! select <cells> from written w
//! ```
//!
//! The condition and each new value stand on the row itself. If the row changes while the statement
//! waits for its lock, PostgreSQL works both out again.

use std::sync::Arc;

use crate::model::layout::{Column, TableKind};
use crate::plan::{Filter, NewValue, ParamId, Write};
use crate::sql::writer::{Writer, column, commas, quote};
use crate::sql::{Outcome, Statement};

impl Writer<'_> {
    pub(super) fn update(
        &mut self,
        write: &Write,
        set: &[(Arc<Column>, NewValue)],
        filter: &Filter,
    ) -> Statement {
        let table = &write.relation.table;
        let mut rows = self.rows(&write.relation);
        self.restrict(&mut rows, filter);
        let alias = &rows.alias;
        if set.is_empty() {
            let matching = rows.select(&self.written_terms(write, alias));
            return self.select_sorted(write, &[format!("written as ({matching})")]);
        }
        let each = set
            .iter()
            .map(|(own, value)| format!("{} = {}", quote(&own.name), self.new_value(alias, own, value)));
        let update = format!("update {} set {}{}", rows.from, commas(each), rows.where_clause());
        if table.writes.update.has_rules {
            return self.alone(write, update, &rows, table.writes.update, Outcome::Rows);
        }
        let update = format!("{update}\n{}", self.returning(write, alias));
        if !(table.writes.update.skips_unchanged_rows && table.kind == TableKind::Table) {
            return self.select_sorted(write, &[format!("written as ({update})")]);
        }
        // A lock passes over the rows that this statement has changed by then, and so finds the others.
        let parts = [
            format!("updated as ({update})"),
            format!(
                "kept as (select {} from {}\nwhere (select count(*) from updated) >= 0 and {} for no key update of {alias})",
                self.written_terms(write, alias),
                rows.from,
                rows.condition(),
            ),
            "written as (table updated union all table kept)".to_owned(),
        ];
        self.select_sorted(write, &parts)
    }

    fn new_value(&mut self, alias: &str, own: &Column, value: &NewValue) -> String {
        let old = column(alias, &own.name);
        match *value {
            NewValue::Given(value) => self.param(value),
            NewValue::Default => "default".to_owned(),
            NewValue::Plus(amount) => format!("{old} + {}", self.param(amount)),
            NewValue::Members { added, removed } => self.members(&old, added, removed),
        }
    }

    /// The members that stay keep their order, and new ones follow. One that is both added and removed stays.
    /// `array_position` compares by the type's own equality.
    fn members(&mut self, old: &str, added: Option<ParamId>, removed: Option<ParamId>) -> String {
        let those = |list: &str, condition: String| {
            format!(
                "array(select item from unnest({list}) with ordinality items(item, n) where {condition} order by n)"
            )
        };
        let added = added.map(|added| self.param(added));
        let mut list = old.to_owned();
        if let Some(removed) = removed {
            let mut stays = format!("array_position({}, item) is null", self.param(removed));
            if let Some(added) = &added {
                stays += &format!(" or array_position({added}, item) is not null");
            }
            list = format!("case when {old} is not null then {} end", those(old, stays));
        }
        if let Some(added) = &added {
            let is_new = format!("array_position({added}, item) = n and array_position({old}, item) is null");
            list = format!("array_cat({list}, {})", those(added, is_new));
        }
        list
    }
}
