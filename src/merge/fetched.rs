//! All that a request has read: the rows of each window, and the slots that tie them together.

use typed_index_collections::TiVec;

use super::rows::Rows;
use super::slots::Slots;
use crate::config::Limits;
use crate::plan::{Bound, Cell, ParentsId, Plan, Reading, WindowId};
use crate::value::wire;

/// Keys are read though they may not be shown, so a small limit on the response needs some slack.
const SLACK_BYTES: usize = 64 << 10;

/// All that has been read for one plan.
pub struct Fetched<'f> {
    pub plan: &'f Plan,
    pub bound: &'f Bound,
    pub rows: TiVec<WindowId, Rows>,
    /// Each is made when a level first needs it.
    slots: TiVec<ParentsId, Option<Slots>>,
}

/// What a request may still read.
#[derive(Clone, Copy)]
pub struct Budget {
    rows: usize,
    bytes: usize,
}

/// Why a row was not taken.
#[derive(Debug)]
pub enum Refusal {
    TooManyRows,
    TooManyBytes,
    /// A column is no longer of the type that the plan was made for.
    ChangedType,
}

impl Budget {
    pub fn new(limits: &Limits) -> Self {
        Self { rows: limits.max_rows, bytes: limits.max_response_bytes + SLACK_BYTES }
    }
}

impl<'f> Fetched<'f> {
    pub fn new(plan: &'f Plan, bound: &'f Bound) -> Self {
        let rows = plan.windows.iter().map(|_| Rows::default()).collect();
        Self { plan, bound, rows, slots: plan.parents.iter().map(|_| None).collect() }
    }

    /// Takes one row. `cells` are its values, each with the OID of its type.
    pub fn receive<'c>(
        &mut self,
        window: WindowId,
        slot: usize,
        mut cells: impl Iterator<Item = (u32, Option<&'c [u8]>)>,
        budget: &mut Budget,
    ) -> Result<(), Refusal> {
        budget.rows = budget.rows.checked_sub(1).ok_or(Refusal::TooManyRows)?;
        let planned = &self.plan.windows[window];
        let rows = &mut self.rows[window];
        let member =
            if planned.is_mixed() { cells.next().and_then(|(_, it)| wire::integer(it?)) } else { Some(0) };
        let index = rows.begin(slot, member.ok_or(Refusal::ChangedType)? as usize);
        for expected in &planned.cells {
            let (oid, value) = cells.next().ok_or(Refusal::ChangedType)?;
            match *expected {
                Cell::Value { wire, array, .. } if oid == wire.oid(array) => {
                    let size = 4 + value.map_or(0, <[u8]>::len);
                    budget.bytes = budget.bytes.checked_sub(size).ok_or(Refusal::TooManyBytes)?;
                    self.rows[window].push(value);
                }
                Cell::Value { .. } => return Err(Refusal::ChangedType),
                Cell::Inlined { window: inlined, .. } => {
                    if let Some(record) = value {
                        self.receive(inlined, index, wire::fields(record), budget)?;
                    }
                    self.rows[window].push(None);
                }
            }
        }
        Ok(())
    }

    /// The slot of a row that came with `parent`. That is a key, if the rows are read by key. Otherwise it counts
    /// from 1: among the keys of `group`, or with no group among the parents' rows.
    pub fn find_slot(&mut self, parents: ParentsId, group: Option<usize>, parent: i64) -> Option<usize> {
        let is_key = matches!(self.plan.parents[parents].reading, Reading::ByKey(_));
        let slots = self.slots(parents);
        if is_key {
            return slots.sorted.binary_search(&parent).ok();
        }
        let position = usize::try_from(parent).ok()?.checked_sub(1)?;
        match group {
            Some(group) => Some(slots.groups[group].first_slot + position),
            None => slots.of_row.get(position).map(|slot| *slot as usize),
        }
    }

    /// The slots of `parents`, whose rows must all have arrived.
    pub fn slots(&mut self, parents: ParentsId) -> &Slots {
        let of = &self.plan.parents[parents];
        self.slots[parents].get_or_insert_with(|| Slots::assign(of, &self.rows[of.window]))
    }

    pub(super) fn slot_count(&self, parents: ParentsId) -> usize {
        let of = &self.plan.parents[parents];
        self.slots[parents]
            .as_ref()
            .map_or(if of.reading == Reading::Inlined { self.rows[of.window].len() } else { 0 }, |slots| {
                slots.count
            })
    }

    /// A parent with no key gets the slot after the last, in which there is no row.
    #[inline]
    pub(super) fn slot_of(&self, parents: ParentsId, row: u32) -> usize {
        match &self.slots[parents] {
            Some(slots) => slots.count.min(slots.of_row[row as usize] as usize),
            None if self.plan.parents[parents].reading == Reading::Inlined => row as usize,
            None => 0,
        }
    }

    pub(super) fn slots_of_rows(&self, parents: ParentsId) -> impl Iterator<Item = usize> {
        (0..self.rows[self.plan.parents[parents].window].len() as u32)
            .map(move |row| self.slot_of(parents, row))
    }

    pub(super) fn group_by_slot(&mut self) {
        for (id, window) in self.plan.windows.iter_enumerated() {
            let slots = window.parents.map_or(1, |parents| self.slot_count(parents));
            self.rows[id].group_by_slot(slots);
        }
    }
}
