//! The rows that a request has read, kept as PostgreSQL sent them: one buffer for each window.

use super::slots::Slots;
use crate::config::Limits;
use crate::plan::{Bound, Cell, Limit, ParentsId, Plan, Reading, WindowId};
use crate::value::wire;

/// All that has been read for one plan.
pub struct Fetched<'f> {
    pub plan: &'f Plan,
    pub bound: &'f Bound,
    /// By window.
    pub rows: Vec<Rows>,
    /// By parents, once a level has needed them.
    slots: Vec<Option<Slots>>,
}

#[derive(Default)]
pub struct Rows {
    bytes: Vec<u8>,
    cells: Vec<Span>,
    heads: Vec<Head>,
    /// The rows in the order of their slots, and where each slot starts in that.
    order: Vec<u32>,
    starts: Vec<u32>,
}

/// A cell's place in the buffer. A null has a range that no buffer holds.
#[derive(Clone, Copy)]
struct Span(u32, u32);

const NULL: Span = Span(1, 0);

struct Head {
    /// `u32::MAX` for a row that is not to be shown.
    slot: u32,
    member: u32,
    first_cell: u32,
}

#[derive(Clone, Copy)]
pub struct Row<'r> {
    rows: &'r Rows,
    pub index: u32,
    first_cell: u32,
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
        // Keys are read though they may not be shown, so a small limit needs some slack.
        Self { rows: limits.max_rows, bytes: limits.max_response_bytes + (64 << 10) }
    }

    pub fn bytes_left(&self) -> usize {
        self.bytes
    }
}

impl<'r> Row<'r> {
    #[inline]
    pub fn cell(self, cell: usize) -> Option<&'r [u8]> {
        let Span(start, end) = self.rows.cells[self.first_cell as usize + cell];
        self.rows.bytes.get(start as usize..end as usize)
    }

    pub fn member(self) -> usize {
        self.rows.heads[self.index as usize].member as usize
    }
}

impl Rows {
    pub fn len(&self) -> usize {
        self.heads.len()
    }

    pub fn get(&self, index: u32) -> Row<'_> {
        Row { rows: self, index, first_cell: self.heads[index as usize].first_cell }
    }

    pub fn iter(&self) -> impl Iterator<Item = Row<'_>> {
        (0..self.len() as u32).map(|index| self.get(index))
    }

    #[inline]
    fn push(&mut self, value: Option<&[u8]>) {
        let start = self.bytes.len() as u32;
        self.bytes.extend_from_slice(value.unwrap_or_default());
        self.cells.push(if value.is_some() { Span(start, self.bytes.len() as u32) } else { NULL });
    }

    /// Hides every row but those at `positions`.
    pub fn keep(&mut self, positions: &[usize]) {
        self.heads.iter_mut().for_each(|head| head.slot = u32::MAX);
        for &position in positions {
            if let Some(head) = self.heads.get_mut(position) {
                head.slot = 0;
            }
        }
    }

    pub(super) fn in_slot(&self, slot: usize) -> &[u32] {
        match self.starts.get(slot..slot + 2) {
            Some(&[start, end]) => &self.order[start as usize..end as usize],
            _ => &[],
        }
    }

    /// A guess at the size of the rows as JSON.
    pub(super) fn json_size(&self) -> usize {
        self.bytes.len() + 16 * self.cells.len()
    }

    /// A counting sort, which keeps the order of each slot's rows.
    fn group_by_slot(&mut self, slots: usize) {
        let shown = || self.heads.iter().enumerate().filter(|(_, head)| (head.slot as usize) < slots);
        let mut starts = vec![0; slots + 2];
        shown().for_each(|(_, head)| starts[head.slot as usize + 2] += 1);
        (2..starts.len()).for_each(|slot| starts[slot] += starts[slot - 1]);
        let mut order = vec![0; self.heads.len()];
        // Filling a slot moves its entry on to where the next slot starts.
        for (row, head) in shown() {
            let next = &mut starts[head.slot as usize + 1];
            order[*next as usize] = row as u32;
            *next += 1;
        }
        (self.order, self.starts) = (order, starts);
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
        let (planned, rows) = (&self.plan.windows[window], &mut self.rows[window]);
        let member =
            if planned.is_mixed() { cells.next().and_then(|(_, it)| wire::integer(it?)) } else { Some(0) };
        let (index, member) = (rows.heads.len(), member.ok_or(Refusal::ChangedType)?);
        rows.heads.push(Head {
            slot: slot as u32,
            member: member as u32,
            first_cell: rows.cells.len() as u32,
        });
        for expected in &planned.cells {
            let (oid, value) = cells.next().ok_or(Refusal::ChangedType)?;
            match *expected {
                Cell::Value { wire, array, .. } if oid == wire.oid(array) => {
                    let size = 4 + value.map_or(0, <[u8]>::len);
                    budget.bytes = budget.bytes.checked_sub(size).ok_or(Refusal::TooManyBytes)?;
                    self.rows[window].push(value);
                }
                Cell::Value { .. } => return Err(Refusal::ChangedType),
                Cell::Rider { window: rider, .. } => {
                    value.map_or(Ok(()), |bytes| self.receive_rider(rider, index, bytes, budget))?;
                    self.rows[window].push(None);
                }
            }
        }
        Ok(())
    }

    fn receive_rider(
        &mut self,
        rider: WindowId,
        parent: usize,
        bytes: &[u8],
        budget: &mut Budget,
    ) -> Result<(), Refusal> {
        if matches!(self.plan.windows[rider].limit, Limit::None) {
            return self.receive(rider, parent, wire::fields(bytes), budget);
        }
        let mut records = wire::elements(bytes).ok_or(Refusal::ChangedType)?.flatten();
        records.try_for_each(|record| self.receive(rider, parent, wire::fields(record), budget))
    }

    /// The slot of a row that came with `parent`: an ordinal among the keys of `group`, or a key.
    pub fn find_slot(&mut self, parents: ParentsId, group: usize, parent: i64) -> Option<usize> {
        match self.plan.parents[parents].reading {
            Reading::ByKey(_) => self.slots(parents).sorted.binary_search(&parent).ok(),
            _ => Some(self.slots(parents).groups[group].first_slot + usize::try_from(parent - 1).ok()?),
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
            .map_or(if of.reading == Reading::Rider { self.rows[of.window].len() } else { 0 }, |slots| {
                slots.count
            })
    }

    /// A parent with no key gets the slot after the last, in which there is no row.
    #[inline]
    pub(super) fn slot_of(&self, parents: ParentsId, row: u32) -> usize {
        match &self.slots[parents] {
            Some(slots) => slots.count.min(slots.of_row[row as usize] as usize),
            None if self.plan.parents[parents].reading == Reading::Rider => row as usize,
            None => 0,
        }
    }

    pub(super) fn slots_of_rows(&self, parents: ParentsId) -> impl Iterator<Item = usize> {
        (0..self.rows[self.plan.parents[parents].window].len() as u32)
            .map(move |row| self.slot_of(parents, row))
    }

    pub(super) fn group_by_slot(&mut self) {
        for (id, window) in self.plan.windows.iter().enumerate() {
            let slots = window.parents.map_or(1, |parents| self.slot_count(parents));
            self.rows[id].group_by_slot(slots);
        }
    }
}
