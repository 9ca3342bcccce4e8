//! The indexes of links, and `@unique`, `@index`, `@fulltext` and `@check`.
//!
//! What a directive made is known by its name ([`Managed`]), and goes with the directive. Nothing is
//! made where the table has the same under another name.

use super::names;
use super::plan::Phase;
use super::planner::{Comparison, Existing, Planner};
use super::probe::{self, bracketed};
use super::trial::Rule;
use super::wanted::WantedIndex;
use crate::catalog::advice::create_index;
use crate::error::SetupError;
use crate::model::layout::{Access, Index};
use crate::model::{Check, Managed, Search};
use crate::sql::{qualified, quote, search_document};

impl WantedIndex {
    fn is_covered_by(&self, columns: &[String], inverted: bool) -> bool {
        self.inverted == inverted && columns.starts_with(&self.columns)
    }

    fn is(&self, kind: Managed, index: &Index) -> bool {
        Managed::of(&index.name) == Some(kind)
            && self.columns == index.columns
            && self.inverted == index.inverted
    }
}

impl Planner<'_> {
    pub fn indexes(&mut self, table: Comparison) {
        let managed = table.existing.map_or(&[][..], |existing| &existing.details.managed_indexes);
        let others = table.existing.map_or(&[][..], |existing| &existing.table.indexes);
        let mut kept = Vec::new();
        // What makes an `@index` needless, whether or not it is there already.
        let mut covering = self.link_indexes(table);

        for unique in &table.wanted.unique_keys {
            let has_key = match table.existing {
                Some(existing) => existing.table.has_key(&unique.columns),
                None => have_the_same_members(&unique.columns, &table.wanted.key),
            };
            match managed.iter().find(|index| unique.is(Managed::Unique, index)) {
                Some(index) => kept.push(&index.name),
                None if has_key => continue,
                None => self.add_unique(table, unique),
            }
            covering.push(unique.clone());
        }
        for wanted in &table.wanted.declared_indexes {
            if covering.iter().any(|other| wanted.is_covered_by(&other.columns, other.inverted)) {
                continue;
            }
            let serves = |index: &Index| {
                index.serves_reads
                    && (index.ordered || index.inverted)
                    && wanted.is_covered_by(&index.columns, index.inverted)
            };
            let is_served = match table.existing {
                Some(_) => others.iter().any(serves),
                None => wanted.is_covered_by(&table.wanted.key, false),
            };
            match managed.iter().find(|index| wanted.is(Managed::Index, index)) {
                Some(index) => kept.push(&index.name),
                None if is_served => {}
                None => self.add_index(table, wanted),
            }
        }
        for (search, columns) in &table.wanted.searches {
            kept.extend(self.search_index(table, search, columns));
        }
        for index in managed.iter().filter(|index| !kept.contains(&&index.name)) {
            self.drop_object(table, &index.name);
        }
    }

    /// Makes it, or returns its name if it is there. Another expression has another name.
    fn search_index<'c>(
        &mut self,
        table: Comparison<'c>,
        search: &Search,
        columns: &[String],
    ) -> Option<&'c String> {
        let searched = match &search.column {
            Some(column) => quote(column),
            None => {
                let texts = columns.iter().map(|column| quote(column));
                search_document(&search.language, texts, self.current.catalog.is_unicode)
            }
        };
        let name = Managed::Search.name_for(&table.name.name, &searched);
        if let Some(Existing { table, details }) = table.existing {
            let own = details.managed_indexes.iter().find(|index| index.name == name);
            let has_other =
                search.column.iter().any(|column| table.led_by(column).any(|index| !index.ordered));
            if own.is_some() || has_other {
                return own.map(|index| &index.name);
            }
        }
        let statement =
            format!("create index {} on {} using gin ({searched})", quote(&name), table.name.sql());
        self.plan.add(Phase::Indexes, statement).declared(search.at, None);
        self.plan.lack(search.at, format!("the index of the search `{}`", search.name));
        None
    }

    /// Makes those that are missing, and returns them.
    fn link_indexes(&mut self, table: Comparison) -> Vec<WantedIndex> {
        let key = &table.wanted.key;
        let mut made = Vec::new();
        for index @ WantedIndex { columns, inverted, .. } in &table.wanted.indexes {
            let access = Access {
                table: table.written,
                columns: columns.iter().map(String::as_str).collect(),
                inverted: *inverted,
            };
            let is_served = match table.existing {
                Some(existing) => access.is_served_by(existing.table),
                None => key.first().is_some_and(|first| columns.contains(first)),
            };
            if !is_served {
                self.plan.add(Phase::Indexes, create_index(&table.name.sql(), &access, key));
                let order = key.iter().filter(|part| !inverted && !columns.contains(part));
                made.push(WantedIndex {
                    columns: columns.iter().chain(order).cloned().collect(),
                    ..index.clone()
                });
            }
        }
        for declared in &table.wanted.declared_indexes {
            if made.iter().any(|index| declared.is_covered_by(&index.columns, index.inverted)) {
                self.plan.lack(declared.at, described("the index", table, declared));
            }
        }
        made
    }

    fn add_unique(&mut self, table: Comparison, unique: &WantedIndex) {
        let name = quote(&Managed::Unique.name(&table.name.name, &unique.columns));
        let statement =
            format!("{} add constraint {name} unique ({})", table.alter(), names(&unique.columns));
        let trial = self.constraint_trial(table, Rule::Unique(unique.columns.clone()));
        self.plan.add(Phase::Constraints, statement).declared(unique.at, Some(trial));
        self.plan.lack(unique.at, described("the unique constraint", table, unique));
    }

    fn add_index(&mut self, table: Comparison, index: &WantedIndex) {
        let name = quote(&Managed::Index.name(&table.name.name, &index.columns));
        let method = if index.inverted { "using gin " } else { "" };
        let statement =
            format!("create index {name} on {} {method}({})", table.name.sql(), names(&index.columns));
        self.plan.add(Phase::Indexes, statement).declared(index.at, None);
        self.plan.lack(index.at, described("the index", table, index));
    }

    pub async fn checks(&mut self, table: Comparison<'_>) -> Result<(), SetupError> {
        let mut kept = Vec::new();
        for &check in &table.wanted.checks {
            let name = check.constraint_name(&table.name.name);
            if let Some(existing) = table.existing {
                // After a rename the same text can mean something else, or nothing.
                let constraint = existing.details.constraint(&name);
                if constraint.is_some_and(|it| !self.is_any_renamed(existing, &it.stored_columns)) {
                    kept.push(name);
                    continue;
                }
                if self.has_equal_check(existing, check).await? {
                    continue;
                }
            }
            let test = bracketed(&check.sql);
            let statement = format!("{} add constraint {} check {test}", table.alter(), quote(&name));
            let trial = self.constraint_trial(table, Rule::Check(test));
            self.plan.add(Phase::Constraints, statement).declared(check.at, Some(trial));
            self.plan.lack(check.at, format!("the check ({}) of `{}`", check.sql, table.name.name));
        }
        for constraint in table.existing.iter().flat_map(|existing| &existing.details.constraints) {
            if Managed::of(&constraint.name) == Some(Managed::Check) && !kept.contains(&constraint.name) {
                self.drop_object(table, &constraint.name);
            }
        }
        Ok(())
    }

    /// Whether any of the columns gets another name, or other labels.
    fn is_any_renamed(&self, existing: Existing, stored_columns: &[String]) -> bool {
        let mut columns =
            existing.details.columns.iter().filter(|(_, it)| stored_columns.contains(&it.stored_as));
        columns.any(|(name, column)| {
            *name != column.stored_as
                || existing.table.columns.get(name).is_some_and(|it| self.current.has_renamed_labels(it))
        })
    }

    /// A message is found by its constraint's name, so a check that has one needs a constraint of its own.
    async fn has_equal_check(&self, existing: Existing<'_>, check: &Check) -> Result<bool, SetupError> {
        if check.message.is_some() {
            return Ok(false);
        }
        for constraint in existing.details.constraints.iter().filter(|it| Managed::of(&it.name).is_none()) {
            let Some(expression) = constraint.expression.as_ref().filter(|_| constraint.is_validated) else {
                continue;
            };
            let table = existing.details.stored_as.sql();
            let queries = [expression, &check.sql].map(|test| {
                format!(
                    "select {} from (table {table} offset 0) as {}",
                    bracketed(test),
                    quote(&existing.table.name)
                )
            });
            if !self.is_any_renamed(existing, &constraint.stored_columns)
                && probe::are_the_same(self.transaction, queries).await? == Some(true)
            {
                return Ok(true);
            }
        }
        Ok(false)
    }

    /// Drops a constraint, or an index that belongs to none.
    pub fn drop_object(&mut self, table: Comparison, name: &str) {
        let statement = match table.existing.and_then(|existing| existing.details.constraint(name)) {
            Some(_) => format!("{} drop constraint {}", table.alter(), quote(name)),
            None => format!("drop index {}", qualified(&table.name.schema, name)),
        };
        self.plan.add(Phase::Drops, statement);
        self.dropped.insert((table.name.clone(), name.to_owned()));
    }
}

pub fn have_the_same_members(one: &[String], other: &[String]) -> bool {
    one.len() == other.len() && one.iter().all(|column| other.contains(column))
}

fn described(what: &str, table: Comparison, index: &WantedIndex) -> String {
    format!("{what} on ({}) of `{}`", index.columns.join(", "), table.name.name)
}
