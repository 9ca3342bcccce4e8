//! Renames the indexes, constraints and sequences that are called after a renamed table or column.
//!
//! So an error names today's table, and a database has the same names however it came to be. A name
//! that someone chose stays.

use indexmap::IndexMap;

use super::current::{Details, Name};
use super::plan::Phase;
use super::planner::Planner;
use super::renames::order::{self, Move};
use crate::model::Managed;
use crate::model::names::identifier;
use crate::sql::{qualified, quote};

impl Planner<'_> {
    pub fn rename_objects(&mut self) {
        let current = self.current;
        let mut indexes = IndexMap::<&str, Vec<Move>>::new();
        let mut sequences = IndexMap::<&str, Vec<Move>>::new();
        for (name, details) in &current.details {
            let Some(table) = current.table(name) else { continue };
            let is_wanted = self.wanted.keys().any(|it| current.name_of(it) == *name);
            if !is_wanted && *name == details.stored_as {
                continue;
            }
            let new_name = |object: &str, columns: &[String], ending: &str| {
                let is_dropped = self.dropped.contains(&(name.clone(), object.to_owned()));
                moved(name, details, object, columns, ending).filter(|_| !is_dropped)
            };
            for index in table.indexes.iter().chain(&details.managed_indexes) {
                let change = match index.primary {
                    true => new_name(&index.name, &[], "pkey"),
                    false => new_name(&index.name, &index.columns, "idx"),
                };
                indexes.entry(&name.schema).or_default().extend(change);
            }
            for (column, existing) in &details.columns {
                let Some(sequence) = &existing.sequence else { continue };
                let is_dropped = self.wanted.iter().any(|(it, wanted)| {
                    current.name_of(it) == *name
                        && wanted.columns.get(column.as_str()).is_some_and(|it| it.default.is_some())
                });
                let change = new_name(sequence, std::slice::from_ref(column), "seq").filter(|_| !is_dropped);
                sequences.entry(&name.schema).or_default().extend(change);
            }
            let keys = table.foreign_keys.iter().filter(|key| details.constraint(&key.name).is_some());
            let keys = keys.filter_map(|key| new_name(&key.name, &key.columns, "fkey")).collect();
            let is_taken = |it: &str| {
                details.constraint(it).is_some() && !self.dropped.contains(&(name.clone(), it.to_owned()))
            };
            for Move { from, to } in possible(keys, is_taken) {
                let statement = format!(
                    "alter table {} rename constraint {} to {}",
                    name.sql(),
                    quote(&from),
                    quote(&to)
                );
                self.plan.add(Phase::ObjectNames, statement);
            }
        }
        for (kind, in_schemas) in [("index", indexes), ("sequence", sequences)] {
            for (schema, moves) in in_schemas {
                let is_taken = |name: &str| {
                    current.relations.iter().any(|it| it.name.schema == schema && it.name.name == name)
                        && !self
                            .dropped
                            .iter()
                            .any(|(table, dropped)| table.schema == schema && dropped == name)
                };
                for Move { from, to } in possible(moves, is_taken) {
                    let statement =
                        format!("alter {kind} {} rename to {}", qualified(schema, &from), quote(&to));
                    self.plan.add(Phase::ObjectNames, statement);
                }
            }
        }
    }
}

/// PostgreSQL calls an object `table_columns_ending`, unless that is too long or is taken.
fn moved(table: &Name, details: &Details, object: &str, columns: &[String], ending: &str) -> Option<Move> {
    let new_name = match Managed::of(object) {
        // It is named after its expression, and made anew when that changes.
        Some(Managed::Search) => return None,
        Some(kind) => kind.name(&table.name, columns),
        None => {
            let stored = columns.iter().map(|name| Some(details.columns.get(name)?.stored_as.clone()));
            let stored = stored.collect::<Option<Vec<_>>>()?;
            let called = |table: &str, columns: &[String]| {
                [&[table.to_owned()], columns, &[ending.to_owned()]].concat().join("_")
            };
            let new_name = called(&table.name, columns);
            (object == called(&details.stored_as.name, &stored) && identifier(&new_name) == new_name)
                .then_some(new_name)?
        }
    };
    (new_name != object).then(|| Move::new(object, &new_name))
}

/// In order, and without those whose new name is not to be had.
fn possible(wished: Vec<Move>, is_taken: impl Fn(&str) -> bool) -> Vec<Move> {
    let mut moves = Vec::<Move>::new();
    for change in wished {
        if moves.iter().all(|other| other.to != change.to) {
            moves.push(change);
        }
    }
    while let Some(index) = order::blocked(&moves, &is_taken) {
        moves.remove(index);
    }
    order::in_order(moves)
}
