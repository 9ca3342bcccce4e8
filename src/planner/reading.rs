//! Chooses how a link's rows are read, and so how each finds its parent.

use std::ops::Range;

use super::Planner;
use crate::api::Returns;
use crate::error::Result;
use crate::model::layout::Table;
use crate::model::{Link, Pair};
use crate::plan::{Hop, Reading, WindowId};

const MOST_PARENTS_TO_INLINE: u64 = 128;

/// Each takes one of the 1,664 columns that a statement can have.
const MOST_INLINED_LINKS: usize = 32;
/// PostgreSQL may scan a table of this many rows, and try every key on every row. A larger one it
/// reads by its index, and in a smaller one that costs little.
const ROWS_UNFIT_FOR_KEYS: Range<f64> = 64.0..10_000.0;

impl Planner<'_> {
    /// `is_leaf` says that no link is selected below this one.
    pub(super) fn reading(
        &mut self,
        window: WindowId,
        link: &str,
        returns: Returns,
        is_leaf: bool,
    ) -> Result<Reading> {
        let ([member], Returns::Single) = (&self.plan.windows[window].members[..], returns) else {
            return Ok(Reading::BySlot);
        };
        if self.model[member.entity].fields[link].sql().is_some() {
            return Ok(Reading::BySlot);
        }
        let table = member.relation.table.clone();
        let [(_, hop)] = &self.hops(&self.model[member.entity], link)?[..] else {
            return Ok(Reading::BySlot);
        };
        let above = &self.plan.windows[window];
        let has_few_parents = above.most_rows.is_some_and(|parents| parents <= MOST_PARENTS_TO_INLINE);
        if is_leaf && hop.unique && has_few_parents && above.inlined_links() < MOST_INLINED_LINKS {
            return Ok(Reading::Inlined);
        }
        Ok(by_key(&table, hop).unwrap_or(Reading::BySlot))
    }
}

/// Only for integers: which other values are equal, and in which order they sort, is PostgreSQL's to say.
fn by_key(parents: &Table, hop: &Hop) -> Option<Reading> {
    let (Link::ParentHoldsKey(pair) | Link::ChildHoldsKey(pair)) = &hop.link else { return None };
    let Pair { parent, child } = pair;
    let is_integer = |table: &Table, column: &str| table.columns[column].ty.carrier().is_integer();
    // Every partition would be searched for every key.
    let is_one_pass =
        !hop.children.table.is_partitioned && !ROWS_UNFIT_FOR_KEYS.contains(&hop.children.table.rows?);
    let fits = hop.unique
        && hop.parent_filter.is_none()
        && is_integer(parents, parent)
        && is_integer(&hop.children.table, child);
    (fits && is_one_pass).then(|| Reading::ByKey(child.clone()))
}
