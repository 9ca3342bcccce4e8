//! The foreign keys of links, and `@onDelete`.
//!
//! They are checked at commit, so that rows which need each other can be written in one request.

use super::constraints::have_the_same_members;
use super::current::{Constraint, Name};
use super::plan::Phase;
use super::planner::{Comparison, Planner};
use super::wanted::WantedForeignKey;
use super::{listed, names};
use crate::model::layout::{ForeignKey, TableKind};
use crate::model::{DeleteAction, Managed, OnDelete};
use crate::sql::quote;

struct NewKey<'k> {
    columns: &'k [String],
    target: Name,
    target_columns: &'k [String],
    on_delete: Option<OnDelete>,
    /// Keys that are stored already may dangle. Those stay, and only new ones are checked.
    may_dangle: bool,
}

impl Planner<'_> {
    pub fn foreign_keys(&mut self, table: Comparison) {
        let mut existing = Vec::new();
        if let Some(found) = table.existing {
            let keys = found.table.foreign_keys.iter();
            existing.extend(keys.map(|key| (key, found.details.constraint(&key.name))));
        }
        let mut possible = Vec::new();
        for wanted in &table.wanted.foreign_keys {
            if self.is_possible(table, wanted) {
                possible.push(&wanted.columns);
                let on_its_columns = existing.iter().filter(|(key, _)| key.columns == wanted.columns);
                self.foreign_key(table, wanted, &on_its_columns.copied().collect::<Vec<_>>());
            } else if let Some(OnDelete { at, .. }) = wanted.on_delete {
                self.plan
                    .report
                    .warn(
                        at,
                        format!(
                            "`@onDelete` does nothing: there can be no foreign key to `{}`",
                            wanted.target
                        ),
                    )
                    .hint("that needs a table whose key is unique, and a column that links to it alone");
            }
        }
        // A link that has gone leaves its foreign key, but no longer deletes or changes rows.
        for (key, constraint) in existing {
            if is_managed(key) && !possible.contains(&&key.columns) {
                self.drop_object(table, &key.name);
                let plain = NewKey {
                    columns: &key.columns,
                    target: target_of(key),
                    target_columns: &key.target_columns,
                    on_delete: None,
                    may_dangle: !constraint.is_some_and(|it| it.is_validated),
                };
                self.add_key(table, &plain);
            }
        }
    }

    fn is_possible(&self, table: Comparison, key: &WantedForeignKey) -> bool {
        let wanted = &self.wanted[key.target];
        let is_declared =
            wanted.unique_keys.iter().any(|it| have_the_same_members(&it.columns, &key.target_columns));
        let can_be_referenced = match self.current.catalog.find(key.target) {
            Some(target) => {
                target.kind == TableKind::Table && (is_declared || target.has_key(&key.target_columns))
            }
            None => is_declared || wanted.key == key.target_columns,
        };
        let mut others = table.wanted.foreign_keys.iter();
        can_be_referenced && !others.any(|other| other.columns == key.columns && other.target != key.target)
    }

    fn foreign_key(
        &mut self,
        table: Comparison,
        wanted: &WantedForeignKey,
        existing: &[(&ForeignKey, Option<&Constraint>)],
    ) {
        let target = self.current.name_of(wanted.target);
        let action = wanted.on_delete.map(|it| it.action);
        let leads_there =
            |key: &ForeignKey| target_of(key) == target && key.target_columns == wanted.target_columns;
        let mut is_in_place = false;
        for &(key, constraint) in existing {
            let fits = leads_there(key) && constraint.is_some_and(|it| it.acts_by(action));
            if fits || action.is_none() && !is_managed(key) {
                is_in_place = true;
            } else if is_managed(key) || constraint.is_some_and(is_as_migrate_makes_it) {
                self.drop_object(table, &key.name);
            } else {
                let statement = format!("{} drop constraint {}", table.alter(), quote(&key.name));
                self.plan
                    .report
                    .error(
                        wanted.on_delete.and_then(|it| it.at),
                        format!(
                            "the foreign key `{}` says otherwise, and `migrate` did not make it",
                            key.name
                        ),
                    )
                    .hint(format!("to let `migrate` make a new one, drop it:{}", listed(&[statement])));
            }
        }
        if is_in_place {
            return;
        }
        let is_filled = table
            .existing
            .is_some_and(|it| wanted.columns.iter().any(|name| it.table.columns.contains_key(name)));
        let is_proven =
            existing.iter().any(|(key, it)| leads_there(key) && it.is_some_and(|it| it.is_validated));
        let key = NewKey {
            columns: &wanted.columns,
            target: target.clone(),
            target_columns: &wanted.target_columns,
            on_delete: wanted.on_delete,
            may_dangle: is_filled && !is_proven,
        };
        self.add_key(table, &key);
    }

    fn add_key(&mut self, table: Comparison, key: &NewKey) {
        let action = match key.on_delete.map(|it| it.action) {
            Some(DeleteAction::SetNull) => " on delete set null",
            Some(DeleteAction::Cascade) => " on delete cascade",
            None if table.wanted.is_join_table => " on delete cascade",
            None => "",
        };
        let name = match key.on_delete {
            Some(_) => {
                format!("constraint {} ", quote(&Managed::OnDelete.name(&table.name.name, key.columns)))
            }
            None => String::new(),
        };
        let own = names(key.columns);
        let target = format!("{} ({})", key.target.sql(), names(key.target_columns));
        let checked = if key.may_dangle {
            "deferrable initially deferred not valid"
        } else {
            "deferrable initially deferred"
        };
        let statement =
            format!("{} add {name}foreign key ({own}) references {target}{action} {checked}", table.alter());
        // A new column's default may be the key of no row.
        let default = key.columns.iter().find_map(|name| table.wanted.columns.get(name.as_str())?.default);
        let at = default.map(|default| default.at).or(key.on_delete.map(|it| it.at)).flatten();
        self.plan.add(Phase::ForeignKeys, statement).declared(at, None);
        if let Some(OnDelete { at, .. }) = key.on_delete {
            let columns = key.columns.join(", ");
            self.plan.lack(
                at,
                format!("a foreign key with `{}` on ({columns}) of `{}`", action.trim(), table.name.name),
            );
        }
    }
}

fn is_managed(key: &ForeignKey) -> bool {
    Managed::of(&key.name) == Some(Managed::OnDelete)
}

/// A link's plain foreign key has no name of ours, so it is known by its form.
fn is_as_migrate_makes_it(constraint: &Constraint) -> bool {
    let has_default_name =
        constraint.name.trim_end_matches(|it: char| it.is_ascii_digit()).ends_with("_fkey");
    has_default_name && constraint.is_deferred && constraint.acts_by(None)
}

fn target_of(key: &ForeignKey) -> Name {
    Name::new(&key.target_schema, &key.target_table)
}
