//! The rows that a request has read, kept as PostgreSQL sent them: one buffer for each window.

#[derive(Default)]
pub struct Rows {
    bytes: Vec<u8>,
    cells: Vec<Span>,
    heads: Vec<Head>,
    /// The rows in the order of their slots, and where each slot starts in that.
    order: Vec<u32>,
    starts: Vec<u32>,
    /// Where several statements write one input: the position of each row in it, ascending.
    places: Vec<usize>,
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

    /// Begins a row, whose cells are then pushed. Returns its index.
    #[inline]
    pub(super) fn begin(&mut self, slot: usize, member: usize) -> usize {
        self.heads.push(Head {
            slot: slot as u32,
            member: member as u32,
            first_cell: self.cells.len() as u32,
        });
        self.heads.len() - 1
    }

    #[inline]
    pub(super) fn push(&mut self, value: Option<&[u8]>) {
        let start = self.bytes.len() as u32;
        self.bytes.extend_from_slice(value.unwrap_or_default());
        self.cells.push(if value.is_some() { Span(start, self.bytes.len() as u32) } else { NULL });
    }

    pub fn shown(&self) -> usize {
        self.heads.iter().filter(|head| head.slot != u32::MAX).count()
    }

    pub fn has_place(&self, place: usize) -> bool {
        self.places.binary_search(&place).is_ok()
    }

    /// Gives the newest rows their `places` in an input, and puts all rows in its order.
    pub fn arrange(&mut self, places: Vec<usize>) {
        self.places.extend(places);
        self.places.resize(self.heads.len(), usize::MAX);
        let mut rows: Vec<_> = self.places.drain(..).zip(self.heads.drain(..)).collect();
        rows.sort_by_key(|(place, _)| *place);
        (self.places, self.heads) = rows.into_iter().unzip();
    }

    /// The last rows take the place of those at `positions`. False if one differs from its predecessor in `keys`.
    pub fn replace(&mut self, positions: &[usize], keys: &[usize]) -> bool {
        let first_new = self.heads.len() - positions.len();
        let mut has_same_keys = true;
        for (new, &old) in (first_new..).zip(positions).filter(|(_, old)| **old < first_new) {
            has_same_keys &=
                keys.iter().all(|&key| self.get(old as u32).cell(key) == self.get(new as u32).cell(key));
            self.heads[old].first_cell = self.heads[new].first_cell;
        }
        self.heads.truncate(first_new);
        has_same_keys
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
    pub(super) fn group_by_slot(&mut self, slots: usize) {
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
