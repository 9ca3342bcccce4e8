//! Gives each distinct parent key a slot, and packs those keys as the next level's parameters.

use std::hash::{BuildHasher, Hasher};

use hashbrown::hash_table::Entry;
use hashbrown::{DefaultHashBuilder, HashTable};

use super::rows::{Row, Rows};
use crate::plan::{Group, Parents, Reading, Term};
use crate::value::wire::{self, ArrayWriter};

/// Up to this many distinct keys, a scan finds one faster than a hash does (`cargo bench --bench stages`).
pub const MOST_KEYS_TO_SCAN: usize = 4;

pub struct Slots {
    /// `u32::MAX` for a parent that has no key.
    pub(super) of_row: Vec<u32>,
    pub count: usize,
    pub groups: Vec<Keys>,
    /// Where children are read by key: the key of each slot, in ascending order.
    pub(super) sorted: Vec<i64>,
}

/// The distinct keys of one group of parents.
pub struct Keys {
    pub first_slot: usize,
    /// One array for each column of the key.
    pub arrays: Vec<Vec<u8>>,
}

/// A key is some cells of a row. Keys are told apart by their bytes: two that only PostgreSQL finds
/// equal get a slot each, and the same children in both.
#[derive(Clone, Copy)]
struct Key<'r>(Row<'r>, &'r [usize]);

impl<'r> Key<'r> {
    fn values(self) -> impl Iterator<Item = Option<&'r [u8]>> {
        self.1.iter().map(move |&cell| self.0.cell(cell))
    }

    fn hash(self, seed: &DefaultHashBuilder) -> u64 {
        let mut hasher = seed.build_hasher();
        self.values().for_each(|value| hasher.write(value.unwrap_or_default()));
        hasher.finish()
    }
}

/// The keys met so far. It scans them until there are too many, and hashes from then on.
struct Distinct<'r> {
    keys: Vec<Key<'r>>,
    table: HashTable<u32>,
    seed: DefaultHashBuilder,
    most_to_scan: usize,
}

impl<'r> Distinct<'r> {
    fn position(&mut self, key: Key<'r>, expected: usize) -> usize {
        let Self { keys, table, seed, .. } = self;
        let rehash = |&position: &u32| keys[position as usize].hash(seed);
        if keys.len() <= self.most_to_scan {
            if let Some(known) = keys.iter().position(|known| known.values().eq(key.values())) {
                return known;
            }
        } else {
            if table.is_empty() {
                *table = HashTable::with_capacity(expected.min(1024));
                (0..keys.len() as u32)
                    .for_each(|position| _ = table.insert_unique(rehash(&position), position, rehash));
            }
            match table.entry(key.hash(seed), |&known| keys[known as usize].values().eq(key.values()), rehash)
            {
                Entry::Occupied(known) => return *known.get() as usize,
                Entry::Vacant(new) => _ = new.insert(keys.len() as u32),
            }
        }
        keys.push(key);
        keys.len() - 1
    }
}

impl Slots {
    pub(super) fn assign(parents: &Parents, rows: &Rows) -> Self {
        match parents.reading {
            Reading::ByKey(_) => Self::assign_sorting(&parents.groups[0], rows),
            _ => Self::assign_scanning(parents, rows, MOST_KEYS_TO_SCAN),
        }
    }

    /// PostgreSQL has to sort the keys of an `= any` unless they come sorted, and is slower at it.
    fn assign_sorting(group: &Group, rows: &Rows) -> Self {
        let cell = group.members[0].places[0];
        let keyed = rows.iter().filter_map(|row| Some((wire::integer(row.cell(cell)?)?, row.index)));
        let mut keyed: Vec<_> = keyed.collect();
        keyed.sort_unstable_by_key(|&(key, _)| key);
        let mut of_row = vec![u32::MAX; rows.len()];
        let mut sorted = Vec::with_capacity(keyed.len());
        let mut array = ArrayWriter::new(group.keys[0].ty().carrier());
        for (key, row) in keyed {
            if sorted.last() != Some(&key) {
                sorted.push(key);
                array.push(rows.get(row).cell(cell));
            }
            of_row[row as usize] = sorted.len() as u32 - 1;
        }
        let groups = vec![Keys { first_slot: 0, arrays: vec![array.finish()] }];
        Self { of_row, count: sorted.len(), groups, sorted }
    }

    /// The threshold is an argument so that the benchmark can try others.
    pub fn assign_scanning(parents: &Parents, rows: &Rows, most_to_scan: usize) -> Self {
        let mut slots =
            Self { of_row: vec![u32::MAX; rows.len()], count: 0, groups: Vec::new(), sorted: Vec::new() };
        for group in &parents.groups {
            let mut distinct = Distinct {
                keys: Vec::new(),
                table: HashTable::new(),
                seed: DefaultHashBuilder::default(),
                most_to_scan,
            };
            for row in rows.iter() {
                let key = group
                    .members
                    .iter()
                    .find(|keys| keys.member == row.member())
                    .map(|keys| Key(row, &keys.places));
                if let Some(key) = key.filter(|key| key.values().any(|value| value.is_some())) {
                    slots.of_row[row.index as usize] =
                        (slots.count + distinct.position(key, rows.len())) as u32;
                }
            }
            let column = |(index, term): (usize, &Term)| {
                let mut array = ArrayWriter::new(term.ty().carrier());
                distinct.keys.iter().for_each(|Key(row, cells)| array.push(row.cell(cells[index])));
                array.finish()
            };
            slots.groups.push(Keys {
                first_slot: slots.count,
                arrays: group.keys.iter().enumerate().map(column).collect(),
            });
            slots.count += distinct.keys.len();
        }
        slots
    }
}
