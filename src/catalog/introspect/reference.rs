//! Which foreign keys can be links, and what the catalog proves of each.

use super::entity::Entity;
use super::link_names::{self, ColumnPair, KeysToTarget};
use super::sdl::{string, strings};
use super::spelling::field_name;
use super::values::scalar_of;
use crate::model::Leaf;
use crate::model::layout::{ForeignKey, Table};

/// What frameworks call a `softDelete` column, as a field's name.
const SOFT_DELETE_NAMES: [&str; 5] = ["deleted", "deletedAt", "deletedOn", "discardedAt", "isDeleted"];

/// A foreign key whose target is among the entities.
pub struct Reference<'t> {
    pub key: &'t ForeignKey,
    /// The target's index among the entities.
    pub target: usize,
    /// Its one column holds the target's whole key, so the link can stand in the column's place.
    pub is_stored: bool,
    /// Every row has a target, and whoever may read the target's table sees it.
    pub is_required: bool,
    pub keys_to_target: KeysToTarget,
}

/// The foreign keys of `owner` that can be links. It notes the others as left out.
pub fn references<'t>(entities: &mut [Entity<'t>], owner: usize) -> Vec<Reference<'t>> {
    let table = entities[owner].table;
    let mut references = Vec::<Reference>::new();
    for key in &table.foreign_keys {
        match Reference::new(table, key, entities) {
            Ok(new) => match references.iter_mut().find(|earlier| earlier.is_same(&new)) {
                Some(earlier) => earlier.is_required |= new.is_required,
                None => references.push(new),
            },
            Err(reason) => {
                let from = strings(&key.columns);
                let to = string(&format!("{}.{}", key.target_schema, key.target_table));
                entities[owner].left_out.push(format!("the link from {from} to {to}: {reason}"));
            }
        }
    }
    let targets: Vec<usize> = references.iter().map(|reference| reference.target).collect();
    for reference in &mut references {
        if targets.iter().filter(|target| **target == reference.target).count() > 1 {
            reference.keys_to_target = KeysToTarget::Several;
        }
    }
    references
}

impl<'t> Reference<'t> {
    /// An error says why the foreign key cannot be a link.
    fn new(table: &Table, key: &'t ForeignKey, entities: &[Entity]) -> Result<Self, &'static str> {
        if key.has_period {
            return Err("it is over a period, and no link matches periods that overlap");
        }
        let is_target = |entity: &Entity| {
            (&entity.table.schema, &entity.table.name) == (&key.target_schema, &key.target_table)
        };
        let target =
            entities.iter().position(is_target).ok_or("its target is not among the tables that were read")?;
        let target_table = entities[target].table;
        let pairs = || {
            let ours = key.columns.iter().map(|name| &table.columns[name].ty);
            ours.zip(key.target_columns.iter().map(|name| &target_table.columns[name]))
        };
        if pairs().any(|(ours, theirs)| ours.array || !ours.compares_with(&theirs.ty)) {
            return Err("its columns cannot be compared with its target's");
        }
        let can_read = pairs().all(|(ours, theirs)| {
            scalar_of(theirs).is_none_or(|scalar| ours.read_as(&Leaf::Scalar(scalar), false).is_some())
        });
        Ok(Self {
            key,
            target,
            is_stored: can_read && key.columns.len() == 1 && key.target_columns == entities[target].key,
            is_required: always_finds_one_row(table, key, target_table),
            keys_to_target: KeysToTarget::One,
        })
    }

    /// A table can have one foreign key under two names.
    fn is_same(&self, other: &Self) -> bool {
        self.target == other.target
            && self.key.columns == other.key.columns
            && self.key.target_columns == other.key.target_columns
    }

    pub fn pairs(&self) -> Vec<ColumnPair<'t>> {
        let pairs = self.key.columns.iter().zip(&self.key.target_columns);
        pairs.map(|(ours, theirs)| ColumnPair { ours, theirs }).collect()
    }

    /// The name that its link wants.
    pub fn name(&self, entities: &[Entity]) -> String {
        link_names::forward(&self.pairs(), &entities[self.target].noun, self.keys_to_target)
    }

    /// The columns that hold the target's key, in that key's order.
    pub fn key_holders(&self, entities: &[Entity]) -> Option<Vec<&'t String>> {
        let key = &entities[self.target].key;
        let holder =
            |name| Some(&self.key.columns[self.key.target_columns.iter().position(|target| target == name)?]);
        (key.len() == self.key.columns.len()).then(|| key.iter().map(holder).collect())?
    }
}

fn always_finds_one_row(table: &Table, key: &ForeignKey, target: &Table) -> bool {
    let is_always_set = key.columns.iter().all(|column| table.columns[column].not_null);
    // Naming the column as `softDelete` must not break the links to its table.
    let may_soft_delete =
        target.columns.keys().any(|column| SOFT_DELETE_NAMES.contains(&&*field_name(column)));
    // A table's heirs can repeat its keys.
    let has_one_target = target.is_unique(&key.target_columns);
    is_always_set && key.is_proven && has_one_target && !target.row_security && !may_soft_delete
}

/// The two foreign keys of a join table: those that make up its key, or else all that it has beside a key.
pub fn join_sides<'r, 't>(
    entity: &Entity,
    references: &'r [Reference<'t>],
    entities: &[Entity],
) -> Option<[&'r Reference<'t>; 2]> {
    let sides_of = |columns: &[String]| {
        let is_side = |it: &&Reference| {
            it.key.columns.iter().all(|column| columns.contains(column)) && it.key_holders(entities).is_some()
        };
        let sides: [&Reference; 2] = references.iter().filter(is_side).collect::<Vec<_>>().try_into().ok()?;
        let is_in_one_side =
            |column| sides.iter().filter(|side| side.key.columns.contains(column)).count() == 1;
        columns.iter().all(is_in_one_side).then_some(sides)
    };
    // Django gives a join table an `id` and a unique pair, and Rails gives it no key at all.
    let others: Vec<String> =
        entity.table.columns.keys().filter(|it| !entity.key.contains(it)).cloned().collect();
    let are_pairs = entity.key.is_empty() || entity.table.has_key(&others);
    sides_of(&entity.key).or_else(|| sides_of(&others).filter(|_| are_pairs))
}
