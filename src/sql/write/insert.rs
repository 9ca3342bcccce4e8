//! Creates and upserts.
//!
//! An upsert is an update of the rows that exist, and an insert of the rest. `on conflict` alone would
//! not do: it holds a partial row to `not null` before it looks for the existing one. It is kept for a
//! row that another transaction adds in between.
//!
//! ```sql
//! with input as (…),
//! updated as (update book t set … from input i where t.id = i.v0 returning …, i.n),
//! fresh as (select * from input where n not in (select n from updated)),
//! inserted as (insert into book as t select … from fresh i on conflict (id) do update set … returning …),
//! written as (table updated union all select *, <its n> from inserted)
//! ```

use super::row_values::{Changes, changes, defaults_are_current, insert_from, is_in};
use super::{has_values, removal};
use crate::model::layout::TableKind;
use crate::plan::{Insert, Part, Pruning, Write};
use crate::sql::link::Rows;
use crate::sql::writer::{Writer, commas, quote};
use crate::sql::{Outcome, Statement};

/// A `with` in the making.
struct With {
    parts: Vec<String>,
    /// The queries whose rows together are the written ones, each row with its `n`.
    results: Vec<String>,
}

impl Writer<'_> {
    pub(super) fn insert(&mut self, write: &Write, insert: &Insert) -> Statement {
        let rows = self.changeable(write, insert);
        let mut with =
            With { parts: vec![format!("input as ({})", self.all_input(insert))], results: Vec::new() };
        if let Some(pruning) = &insert.pruning {
            with.parts.push(format!("pruned as ({}\nreturning 1)", self.prune(pruning, insert, "input")));
        }
        for (number, batch) in insert.batches.iter().enumerate() {
            let suffix = if insert.batches.len() > 1 { number.to_string() } else { String::new() };
            let mut conditions = is_in(batch);
            // The pruned rows go first, since a new row can take a unique value of theirs.
            conditions
                .extend(insert.pruning.as_ref().map(|_| "(select count(*) from pruned) >= 0".to_owned()));
            let mut source = "input".to_owned();
            if !conditions.is_empty() {
                source = format!("batch{suffix}");
                with.parts
                    .push(format!("{source} as (select * from input i where {})", conditions.join(" and ")));
            }
            if insert.key.is_none() && insert.batches.len() == 1 {
                let returning = self.returning(write, &rows.alias);
                with.parts.push(format!(
                    "written as ({}\n{returning})",
                    insert_from(&source, &rows, insert, batch)
                ));
                return self.select_written(write, &with.parts, "");
            }
            let kept_parents = insert.key_of(number).and_then(|_| self.kept_parents(insert, &rows));
            let target = BatchOf { write, insert, rows: &rows, number, suffix, kept_parents };
            self.write_batch(&target, source, &mut with);
        }
        with.parts.push(format!("written as ({})", with.results.join(" union all\n")));
        self.select_written(write, &with.parts, "\norder by w.n")
    }

    fn write_batch(&mut self, target: &BatchOf, mut source: String, with: &mut With) {
        let BatchOf { write, insert, rows, number, suffix, .. } = target;
        let batch = &insert.batches[*number];
        let mut on_conflict = String::new();
        if let Some(key) = insert.key_of(*number) {
            source = self.update_existing(target, key, &source, with);
            if write.relation.table.has_key(key) {
                let found = format!("{source} i where {}", has_key(&rows.alias, insert, key));
                on_conflict = format!(
                    "\non conflict ({}) do update set {}\nwhere exists (select from {found}) and {}",
                    commas(key.iter().map(|name| quote(name))),
                    target.changes(key).by_query(&found),
                    rows.condition(),
                );
            }
        }
        self.is_inserting = true;
        let returning = self.returning(write, &rows.alias);
        self.is_inserting = false;
        let action = insert_from(&source, rows, insert, batch);
        with.parts.push(format!("inserted{suffix} as ({action} order by i.n{on_conflict}\n{returning})"));
        // The new rows come back in the order of their source, which gives each its number without a join.
        with.results.push(format!(
            "select *, (select array_agg(n order by n) from {source})[row_number() over ()] as n from inserted{suffix}"
        ));
    }

    /// Updates the rows of `source` that exist. Returns the name of the others.
    fn update_existing(&mut self, target: &BatchOf, key: &[String], source: &str, with: &mut With) -> String {
        let BatchOf { write, insert, rows, suffix, .. } = target;
        let table = &write.relation.table;
        let terms = self.written_terms(write, &rows.alias);
        let not_in = |name: &str| format!("i.n not in (select n from {name}{suffix})");
        with.parts
            .push(format!("updated{suffix} as ({}\nreturning {terms}, i.n)", target.update(key, source)));
        with.results.push(format!("table updated{suffix}"));
        let mut is_fresh = not_in("updated");
        // A trigger can skip the update, as when nothing would change. The row is there all the same.
        if table.writes.update.may_skip_rows {
            let lock = if table.kind == TableKind::Table {
                format!(" for no key update of {}", rows.alias)
            } else {
                String::new()
            };
            with.parts.push(format!(
                "kept{suffix} as (select {terms}, i.n from {}, {source} i\nwhere {is_fresh} and {} and {}{lock})",
                rows.from,
                has_key(&rows.alias, insert, key),
                rows.condition(),
            ));
            with.results.push(format!("table kept{suffix}"));
            is_fresh += &format!(" and {}", not_in("kept"));
        }
        with.parts.push(format!("fresh{suffix} as (select * from {source} i where {is_fresh})"));
        format!("fresh{suffix}")
    }

    pub(super) fn insert_part(&mut self, write: &Write, insert: &Insert, part: Part) -> Statement {
        let input = format!("({})", self.all_input(insert));
        let (Part::Change(number) | Part::Add(number)) = part else {
            let text = insert.pruning.as_ref().map(|pruning| self.prune(pruning, insert, &input));
            return self.finish(text.unwrap_or_default(), Vec::new(), Outcome::Rows);
        };
        let writes = write.relation.table.writes;
        let batch = &insert.batches[number];
        let rows = self.changeable(write, insert);
        let mut source = Rows::of(&input, "i".to_owned());
        source.conditions = is_in(batch);
        if let Some(key) = insert.key_of(number) {
            if part == Part::Change(number) {
                let kept_parents = self.kept_parents(insert, &rows);
                let target =
                    BatchOf { write, insert, rows: &rows, number, suffix: String::new(), kept_parents };
                let update = target.update(key, &format!("({})", source.select("*")));
                let outcome = write.returning.map_or(Outcome::Rows, Outcome::Numbered);
                return self.alone(write, update, &rows, writes.update, outcome);
            }
            let mut existing = self.rows(&write.relation);
            existing.conditions.push(has_key(&existing.alias, insert, key));
            source.conditions.push(format!("not exists ({})", existing.select("1")));
        }
        let action = insert_from(&format!("({})", source.select("*")), &rows, insert, batch);
        let outcome =
            write.returning.map_or(Outcome::Rows, |window| Outcome::Remaining(window, batch.rows.clone()));
        self.is_inserting = true;
        self.alone(write, format!("{action} order by i.n"), &rows, writes.insert, outcome)
    }

    fn all_input(&mut self, insert: &Insert) -> String {
        self.input(&insert.inputs, Some(insert.count)) + &defaults_are_current(insert)
    }

    /// The existing rows that an upsert may change.
    fn changeable(&mut self, write: &Write, insert: &Insert) -> Rows {
        let mut rows = self.rows(&write.relation);
        self.restrict(&mut rows, &insert.may_change);
        rows
    }

    /// `delete from line t where exists (<a parent of t>) and not exists (select from input i where t.id = i.v0)`
    fn prune(&mut self, pruning: &Pruning, insert: &Insert, input: &str) -> String {
        let mut rows = self.prunable(pruning);
        if let Some(key) = &insert.key {
            let is_given = has_key(&rows.alias, insert, key);
            rows.conditions.push(format!("not exists (select from {input} i where {is_given})"));
        }
        removal(&rows, pruning.soft.as_ref())
    }

    /// What an existing row keeps of its list of parents, if that is not all of it.
    fn kept_parents(&mut self, insert: &Insert, rows: &Rows) -> Option<String> {
        let list = insert.inputs.iter().find(|input| input.appended.is_some())?;
        Some(self.without_parents(insert.leaving.as_ref()?, &rows.alias, &list.column))
    }
}

/// One batch of an insert, with the rows of its table.
struct BatchOf<'b> {
    write: &'b Write,
    insert: &'b Insert,
    rows: &'b Rows,
    number: usize,
    /// What ends the names of its parts in the `with`.
    suffix: String,
    kept_parents: Option<String>,
}

impl BatchOf<'_> {
    fn changes(&self, key: &[String]) -> Changes {
        let batch = &self.insert.batches[self.number];
        changes(&self.rows.alias, self.insert, batch, key, self.kept_parents.as_deref())
    }

    fn update(&self, key: &[String], source: &str) -> String {
        let Self { insert, rows, .. } = self;
        format!(
            "update {} set {}\nfrom {source} i where {} and {}",
            rows.from,
            self.changes(key).beside_input(),
            has_key(&rows.alias, insert, key),
            rows.condition(),
        )
    }
}

/// That the table's row `alias` has the key of the input's row `i`.
fn has_key(alias: &str, insert: &Insert, key: &[String]) -> String {
    has_values(alias, insert.inputs.iter().enumerate().filter(|(_, input)| key.contains(&input.column.name)))
}
