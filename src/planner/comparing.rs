//! How the two columns of a link are compared where their types differ: as a foreign key would have it.

use crate::model::Pair;
use crate::model::layout::{SqlType, Table, Wire};
use crate::plan::{Comparing, Conversion};

pub fn comparing(parent: &Table, child: &Table, pair: &Pair) -> Comparing {
    let ours = &parent.columns[&pair.parent].ty;
    let theirs = &child.columns[&pair.child].ty;
    let is_parents_key = is_key(parent, &pair.parent);
    let is_childs_key = is_key(child, &pair.child);
    let mut how = Comparing { parent: None, child: None, operators: ours.operators_with(theirs).clone() };
    if meets_other_zone(ours, theirs) {
        // The parent's side changes if it can, so that the child's index serves.
        match ours.array {
            false => how.parent = Some(to_other_zone(ours)),
            true => how.child = Some(to_other_zone(theirs)),
        }
    } else if ours.name == "text" && theirs.is_padded() && (is_childs_key || !is_parents_key) {
        how.parent = Some(to_padded(ours, theirs));
    } else if theirs.name == "text" && ours.is_padded() && (is_parents_key || !is_childs_key) {
        how.child = Some(to_padded(theirs, ours));
    } else if let Some(collation) = ours.nondeterministic.as_ref().filter(|_| theirs.collation.is_none()) {
        // As a parameter, the parent's key has lost its collation.
        how.parent = Some(Conversion::Collate(collation.name.clone()));
    }
    how
}

fn is_key(table: &Table, column: &String) -> bool {
    table.unique_indexes().any(|index| index.columns.contains(column))
}

/// Whether PostgreSQL would compare the two in the session's time zone.
fn meets_other_zone(ours: &SqlType, theirs: &SqlType) -> bool {
    let has_zone = |ty: &SqlType| ty.native() == Some(Wire::Timestamptz);
    has_zone(ours) != has_zone(theirs)
}

fn to_other_zone(ty: &SqlType) -> Conversion {
    let to = if ty.native() == Some(Wire::Timestamptz) { Wire::Timestamp } else { Wire::Timestamptz };
    Conversion::Cast { from: ty.clone(), to: SqlType::of(to) }
}

/// Beside a `char(n)`, a `text` keeps its last spaces while the other loses its own.
fn to_padded(text: &SqlType, padded: &SqlType) -> Conversion {
    Conversion::Cast { from: text.clone(), to: SqlType { array: text.array, ..padded.clone() } }
}
