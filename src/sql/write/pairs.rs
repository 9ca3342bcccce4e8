//! The rows of a join table, for a `@through` link.
//!
//! ```sql
//! with input as (…),
//! removed as (delete from book_tag t where <of one of the books> and not exists (<in the input>)),
//! added as (insert into book_tag select distinct … from input i where not exists (…) on conflict do nothing)
//! select from input i where false
//! ```

use indexmap::IndexMap;

use super::{has_values, removal, unmarked};
use crate::model::Link;
use crate::plan::{Hop, Input, Pairs, Part, Removing, Write};
use crate::sql::compare::differs;
use crate::sql::link::{Rows, pair_to_child};
use crate::sql::writer::{Writer, commas, quote};
use crate::sql::{Outcome, Statement};

impl Writer<'_> {
    pub(super) fn pairs(&mut self, write: &Write, pairs: &Pairs) -> Statement {
        let rows = self.rows(&write.relation);
        let mut parts = vec![format!("input as ({})", self.given_pairs(pairs))];
        if let Some(removing) = &pairs.removing {
            parts.push(format!("removed as ({})", self.remove_pairs(pairs, removing, "input")));
        }
        let returning =
            write.returning.map(|_| format!("\n{}", self.returning(write, &rows.alias))).unwrap_or_default();
        let mut results = Vec::new();
        if let Some(revive) = self.revive_pairs(&rows, pairs, "input") {
            parts.push(format!("revived as ({revive}{returning})"));
            results.push("table revived".to_owned());
        }
        if pairs.adds {
            parts.push(format!("added as ({}{returning})", self.add_pairs(write, &rows, pairs, "input")));
            results.push("table added".to_owned());
        }
        let mismatched = mismatched(pairs, "input");
        let Some(window) = self.window_of(write) else {
            let text = format!("with {}\nselect {mismatched} limit 1", parts.join(",\n"));
            return self.finish(text, Vec::new(), Outcome::Mismatches);
        };
        // A pair that cannot be is returned with no key, and so meets no rule.
        let nulls = commas((0..window.members[0].terms.len().max(1)).map(|_| "null".to_owned()));
        results.push(format!("select {nulls} {mismatched}"));
        parts.push(format!("written as ({})", results.join(" union all ")));
        self.select_written(write, &parts, "")
    }

    pub(super) fn pairs_part(&mut self, write: &Write, pairs: &Pairs, part: Part) -> Statement {
        let writes = write.relation.table.writes;
        let input = format!("({})", self.given_pairs(pairs));
        match (part, &pairs.removing) {
            (Part::Remove, Some(removing)) => {
                let text = self.remove_pairs(pairs, removing, &input);
                self.finish(text, Vec::new(), Outcome::Rows)
            }
            (Part::Change(_), _) => {
                let rows = self.rows(&write.relation);
                let revive = self.revive_pairs(&rows, pairs, &input).unwrap_or_default();
                self.alone(write, revive, &rows, writes.update, Outcome::Rows)
            }
            (Part::Add(_), _) => {
                let rows = self.rows(&write.relation);
                let add = self.add_pairs(write, &rows, pairs, &input);
                self.alone(write, add, &rows, writes.insert, Outcome::Rows)
            }
            _ => self.finish(
                format!("select {} limit 1", mismatched(pairs, &input)),
                Vec::new(),
                Outcome::Mismatches,
            ),
        }
    }

    /// A row for each pair, with the parent's values and then the child's.
    fn given_pairs(&mut self, pairs: &Pairs) -> String {
        if !pairs.is_product {
            return self.input(pairs.parent.iter().chain(&pairs.child), None);
        }
        let of_parent = (0..pairs.parent.len()).map(|index| format!("p.v{index}"));
        let of_child =
            (0..pairs.child.len()).map(|index| format!("c.v{index} as v{}", pairs.parent.len() + index));
        let parents = self.input(&pairs.parent, None);
        let children = self.input(&pairs.child, None);
        format!("select {} from ({parents}) p, ({children}) c", commas(of_parent.chain(of_child)))
    }

    fn remove_pairs(&mut self, pairs: &Pairs, removing: &Removing, input: &str) -> String {
        let mut rows = self.rows(&removing.removable);
        for side in [&removing.parents].into_iter().chain(&removing.children) {
            let is_of_side = has_values(&rows.alias, side.iter().enumerate());
            rows.conditions
                .push(format!("exists (select from ({}) i where {is_of_side})", self.input(side, None)));
        }
        rows.conditions.push(format!("not {}", is_given(&rows.alias, pairs, input)));
        let shown: Vec<_> = removing.hops.iter().map(|hop| self.has_child(hop, &rows.alias)).collect();
        rows.conditions.push(format!("({})", shown.join(" or ")));
        removal(&rows, pairs.soft.as_ref())
    }

    fn revive_pairs(&mut self, rows: &Rows, pairs: &Pairs, input: &str) -> Option<String> {
        let (soft, revived) = pairs.soft.as_ref().zip(pairs.revived.as_ref())?;
        let mut set = vec![format!("{} = {}", quote(&soft.column.name), unmarked(soft))];
        for (column, value) in pairs.preset.iter().filter(|(column, _)| column.name != soft.column.name) {
            set.push(format!("{} = {}", quote(&column.name), self.param(*value)));
        }
        Some(format!(
            "update {} set {} where {} and not ({}) and {}",
            rows.from,
            commas(set),
            self.plain_condition(&rows.alias, &revived.filter),
            rows.condition(),
            is_given(&rows.alias, pairs, input),
        ))
    }

    fn add_pairs(&mut self, write: &Write, rows: &Rows, pairs: &Pairs, input: &str) -> String {
        let table = &write.relation.table;
        let columns = columns(pairs);
        let key: Vec<_> = columns.iter().map(|(_, input)| input.column.name.clone()).collect();
        let names = key.iter().chain(pairs.preset.iter().map(|(column, _)| &column.name));
        let mut values: Vec<_> = columns.iter().map(|(index, _)| format!("i.v{index}")).collect();
        values.extend(pairs.preset.iter().map(|(_, value)| self.param(*value)));
        let counts = match &pairs.revived {
            Some(revived) => self.plain_condition(&rows.alias, &revived.filter),
            None => rows.condition(),
        };
        // For a pair that another transaction adds meanwhile. One that stays soft-deleted must still be refused.
        let can_yield = table.has_key(&key)
            && !table.writes.have_rules()
            && pairs.soft.is_some() == pairs.revived.is_some();
        let on_conflict = match can_yield {
            true => format!("\non conflict ({}) do nothing", commas(key.iter().map(|name| quote(name)))),
            false => String::new(),
        };
        format!(
            "insert into {} as {} ({})\nselect distinct {} from {input} i\n\
             where not exists (select from {} where {counts} and {}){on_conflict}",
            rows.table,
            rows.alias,
            commas(names.map(|name| quote(name))),
            commas(values),
            rows.from,
            has_values(&rows.alias, columns),
        )
    }

    /// Whether the link shows the child of the join table's row `alias`.
    fn has_child(&mut self, hop: &Hop, alias: &str) -> String {
        let mut child = self.rows(&hop.children);
        if let Link::Through(through) = &hop.link {
            child.require_first(pair_to_child(hop, through, alias, &child.alias));
        }
        self.restrict(&mut child, &hop.filter);
        format!("exists ({})", child.select("1"))
    }
}

/// The first input for each column, with its position. The two keys can share a column, such as a tenant's.
fn columns(pairs: &Pairs) -> Vec<(usize, &Input)> {
    let mut first = IndexMap::new();
    for (index, input) in pairs.parent.iter().chain(&pairs.child).enumerate() {
        first.entry(&input.column.name).or_insert((index, input));
    }
    first.into_values().collect()
}

fn is_given(alias: &str, pairs: &Pairs, input: &str) -> String {
    format!("exists (select from {input} i where {})", has_values(alias, columns(pairs)))
}

/// A `from` of the pairs that cannot be: those whose keys differ in a column that they share.
fn mismatched(pairs: &Pairs, input: &str) -> String {
    let mut conditions = vec!["false".to_owned()];
    for (first, own) in columns(pairs) {
        let later = pairs.parent.iter().chain(&pairs.child).enumerate().skip(first + 1);
        for (index, _) in later.filter(|(_, other)| other.column.name == own.column.name) {
            conditions.push(differs(
                &format!("i.v{first}"),
                &format!("i.v{index}"),
                own.column.ty.whole_operators(),
            ));
        }
    }
    format!("from {input} i where {}", conditions.join(" or "))
}
