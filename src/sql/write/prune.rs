//! What `prune` takes from the parents whose lists an upsert gives.

use super::{has_values, removal};
use crate::model::layout::Column;
use crate::plan::{Input, Pruning};
use crate::sql::cast::convert;
use crate::sql::link::{Need, Parent, Rows};
use crate::sql::writer::{Writer, column, commas};
use crate::sql::{Outcome, Statement};

impl Writer<'_> {
    /// `delete from line t where exists (<a parent of t>) and not exists (<its key among the written ones>)`
    pub(super) fn prune_unwritten(&mut self, pruning: &Pruning, kept: &[Vec<Input>]) -> Statement {
        let mut rows = self.prunable(pruning);
        for key in kept {
            let is_written = has_values(&rows.alias, key.iter().enumerate());
            let written = self.input(key, None);
            rows.conditions.push(format!("not exists (select from ({written}) i where {is_written})"));
        }
        self.finish(removal(&rows, pruning.soft.as_ref()), Vec::new(), Outcome::Rows)
    }

    /// All the children of the parents that may be deleted.
    pub(super) fn prunable(&mut self, pruning: &Pruning) -> Rows {
        let mut rows = self.rows(&pruning.removable);
        self.restrict(&mut rows, &pruning.hop.filter);
        let mut parents = self.pruned_parents(pruning, &rows.alias);
        let names = key_names(pruning);
        let parent = Parent::Keys(&pruning.keys, &names);
        self.link(&pruning.hop, parent, Need::Any, &mut parents);
        self.restrict_parent(&pruning.hop, parent, &mut parents);
        rows.conditions.push(format!("exists ({})", parents.select("1")));
        rows
    }

    /// The `list` of parents that the child `alias` stores, without those whose link is given and shows it.
    pub(super) fn without_parents(&mut self, pruning: &Pruning, alias: &str, list: &Column) -> String {
        let mut parents = self.pruned_parents(pruning, alias);
        let names = key_names(pruning);
        self.restrict_parent(&pruning.hop, Parent::Keys(&pruning.keys, &names), &mut parents);
        let keys = parents.select(&convert(&names[0], &pruning.keys[0].ty(), &list.ty.element()));
        let is_shown = self.plain_condition(alias, &pruning.hop.filter);
        format!(
            "array(select item from unnest({}) with ordinality items(item, n)\n\
             where array_position(array({keys}), item) is null or ({is_shown}) is not true order by n)",
            column(alias, &list.name),
        )
    }

    /// A row `parent` for each, to be joined to the child `alias`.
    fn pruned_parents(&mut self, pruning: &Pruning, alias: &str) -> Rows {
        let each = pruning.keys.iter().zip(&pruning.values).enumerate();
        let columns = commas(
            each.map(|(index, (key, values))| format!("{} as k{index}", self.each_of(*values, &key.ty()))),
        );
        Rows { from: format!("(select {columns}) parent"), ..Rows::of("", alias.to_owned()) }
    }
}

fn key_names(pruning: &Pruning) -> Vec<String> {
    (0..pruning.keys.len()).map(|index| format!("parent.k{index}")).collect()
}
