//! Decides which links ride in their parent's statement, as a subquery in its select list.
//!
//! That saves a round trip, and for a query of two levels the transaction too. But a rider is read
//! once for each parent, where a level reads it once for each distinct key. So it pays only under a
//! few parents.

use super::{Arg, Cell, Planner, WindowId};
use crate::api::Role;
use crate::error::Result;

const MOST_PARENTS_OF_SINGLE: u64 = 128;
const MOST_PARENTS_OF_LIST: u64 = 32;
/// A list arrives as one value, so it must be a short one.
const LONGEST_LIST: u32 = 128;
/// Each takes one of the 1,664 columns that a statement can have.
const MOST_RIDERS: usize = 32;

impl Planner<'_> {
    pub(super) fn rides(
        &mut self,
        window: WindowId,
        link: &str,
        role: Role,
        arguments: &Arg,
    ) -> Result<bool> {
        let above = &self.plan.windows[window];
        let ([member], [cells], Some(parents)) = (&above.members[..], &above.cells[..], above.most_rows)
        else {
            return Ok(false);
        };
        let has_room = cells.iter().filter(|cell| matches!(cell, Cell::Rider(_))).count() < MOST_RIDERS;
        // Below the root, the same row can be a parent many times over.
        let are_distinct = above.parents.is_none() || parents <= 1;
        let hops = self.hops(&self.model[member.entity], link)?;
        let ([(_, hop)], true) = (&hops[..], has_room) else { return Ok(false) };
        Ok(match role {
            Role::Single => hop.unique && parents <= MOST_PARENTS_OF_SINGLE,
            Role::List => {
                let first =
                    arguments.given("first").map_or_else(|| self.default_first().at_most(), Arg::at_most);
                are_distinct
                    && parents <= MOST_PARENTS_OF_LIST
                    && first.is_some_and(|first| first <= LONGEST_LIST)
            }
            Role::Aggregate | Role::Connection | Role::Groups => false,
        })
    }
}
