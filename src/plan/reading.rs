//! Chooses how a link's rows are read, and so how each finds its parent.

use std::ops::Range;

use super::{Arg, Hop, Planner, WindowId};
use crate::api::Role;
use crate::error::Result;
use crate::model::layout::Table;
use crate::model::{Link, Pair};

const MOST_PARENTS_OF_RIDER: u64 = 128;
/// A riding list arrives as one value, so it must be a short one.
const LONGEST_LIST: u32 = 128;
/// Each takes one of the 1,664 columns that a statement can have.
const MOST_RIDERS: usize = 32;
/// PostgreSQL may scan a table of this many rows, and try every key on every row. A larger one it
/// reads by its index, and in a smaller one that costs little.
const ROWS_UNFIT_FOR_KEYS: Range<f64> = 64.0..10_000.0;

#[derive(Clone, Debug, PartialEq)]
pub enum Reading {
    /// In the next level, once for each distinct key of the parents. A row brings that key's slot.
    BySlot,
    /// In the next level, by one pass over the index of this integer column. A row brings its value.
    ByKey(String),
    /// In the parent's own statement, so that each parent is a slot of its own. That saves a round
    /// trip, and for a query of two levels the transaction too. But it costs more for each row, and
    /// a child is read again for every parent that it has, so it pays only under a few parents.
    Rider,
}

impl Planner<'_> {
    pub(super) fn reading(
        &mut self,
        window: WindowId,
        link: &str,
        role: Role,
        arguments: &Arg,
    ) -> Result<Reading> {
        let [member] = &self.plan.windows[window].members[..] else { return Ok(Reading::BySlot) };
        let table = member.table.clone();
        let hops = self.hops(&self.model[member.entity], link)?;

        let above = &self.plan.windows[window];
        let parents = above.most_rows.unwrap_or(u64::MAX);
        // Below the root, the same row can be a parent many times over.
        let are_distinct = above.parents.is_none() || parents <= 1;
        let suits = match role {
            Role::Single => hops.iter().all(|(_, hop)| hop.unique),
            Role::List => {
                are_distinct && self.first(arguments).at_most().is_some_and(|first| first <= LONGEST_LIST)
            }
            Role::Aggregate => are_distinct,
            Role::Connection | Role::Groups => false,
        };
        Ok(match &hops[..] {
            [_, ..] if suits && parents <= MOST_PARENTS_OF_RIDER && above.riders() < MOST_RIDERS => {
                Reading::Rider
            }
            [(_, hop)] if role == Role::Single => by_key(&table, hop).unwrap_or(Reading::BySlot),
            _ => Reading::BySlot,
        })
    }
}

/// Only for integers: which other values are equal, and in which order they sort, is PostgreSQL's to say.
fn by_key(parents: &Table, hop: &Hop) -> Option<Reading> {
    let (Link::ParentHoldsKey(pair) | Link::ChildHoldsKey(pair)) = &hop.link else { return None };
    let Pair { parent, child } = pair;
    let is_integer = |table: &Table, column: &str| table.columns[column].ty.carrier().is_integer();
    // Every partition would be searched for every key.
    let is_one_pass = !hop.table.is_partitioned && !ROWS_UNFIT_FOR_KEYS.contains(&hop.table.rows?);
    let fits = hop.unique
        && hop.parent_filter.is_none()
        && is_integer(parents, parent)
        && is_integer(&hop.table, child);
    (fits && is_one_pass).then(|| Reading::ByKey(child.clone()))
}
