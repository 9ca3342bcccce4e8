//! The checks of a write against its caller's rules. Each that fails gives a row with its position.
//!
//! ```sql
//! select 0 from (select unnest($1) as v0) i
//! where (select bool_and(ok) from (select t.owner = $2 is true as ok from doc t where t.id = i.v0) u) is not true
//! union all …
//! limit 1
//! ```

use crate::plan::{Check, Input, Judged};
use crate::sql::compare::{differs, equal};
use crate::sql::writer::{Writer, column, nested, union_all};
use crate::sql::{Outcome, Statement};

impl Writer<'_> {
    pub fn checks(&mut self, checks: &[Check], step: usize) -> Statement {
        let each: Vec<_> = checks.iter().enumerate().map(|(index, check)| self.check(index, check)).collect();
        self.finish(format!("{}\nlimit 1", union_all(&each)), Vec::new(), Outcome::FailedChecks { step })
    }

    fn check(&mut self, index: usize, check: &Check) -> String {
        let verdicts: Vec<_> = check.judged.iter().map(|judged| self.verdicts(judged, &check.keys)).collect();
        let all = nested(&format!(
            "select bool_and(ok) from {} {}",
            nested(&union_all(&verdicts)),
            self.alias('u')
        ));
        // Over no rows, `bool_and` is null.
        let fails = format!("{all} {}", if check.may_be_absent { "is false" } else { "is not true" });
        if check.keys.is_empty() {
            return format!("select {index}\nwhere {fails}");
        }
        let mut input = self.input(&check.keys, None);
        let mut conditions = String::new();
        for (position, (flags, wanted)) in check.only.iter().enumerate() {
            input += &format!(", unnest({}) as f{position}", self.param(*flags));
            conditions += &format!("i.f{position} = {wanted} and ");
        }
        format!("select {index} from ({input}) i\nwhere {conditions}{fails}")
    }

    /// Whether each row with the key `i` meets its condition.
    fn verdicts(&mut self, judged: &Judged, keys: &[Input]) -> String {
        let mut rows = self.rows(&judged.relation);
        let mut each = judged.columns.iter().chain(&judged.changing).zip(keys).enumerate().map(
            |(index, (name, key))| {
                let operators = judged.relation.table.columns[name].ty.operators_with(&key.column.ty);
                let test = if index < judged.columns.len() { equal } else { differs };
                test(&column(&rows.alias, name), &format!("i.v{index}"), operators)
            },
        );
        let has_key = each.by_ref().take(judged.columns.len()).collect();
        let differences: Vec<_> = each.collect();
        rows.require_first(has_key);
        if !differences.is_empty() {
            rows.conditions.push(format!("({})", differences.join(" or ")));
        }
        self.restrict(&mut rows, &judged.filter);
        let meets = self.plain_condition(&rows.alias, &judged.must_meet);
        rows.select(&format!("({meets}) is true as ok"))
    }
}
