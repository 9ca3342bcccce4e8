//! Unique indexes become `@unique`.

use std::collections::BTreeSet;

use indexmap::IndexSet;

use super::entity::Entity;
use super::sdl::strings;

/// Marks each unique index that holds of every row at all times, unless it repeats the key or another.
pub fn add_unique_keys(entity: &mut Entity) {
    let table = entity.table;
    let key = entity.key.clone();
    let mut seen = vec![BTreeSet::from_iter(&key)];
    for index in table.unique_indexes() {
        let columns = BTreeSet::from_iter(&index.columns);
        // An expression is no column, and a list cannot be looked up.
        let field = |name: &String| {
            table.columns.get(name).filter(|column| !column.ty.array)?;
            entity.field_of(name).cloned()
        };
        let Some(fields) = index.columns.iter().map(field).collect::<Option<IndexSet<_>>>() else { continue };
        if seen.contains(&columns) {
            continue;
        }
        seen.push(columns);
        match entity.fields.iter_mut().find(|field| fields.len() == 1 && fields.contains(&field.name)) {
            Some(only) => only.directives.push("@unique".to_owned()),
            None => entity.directives.push(format!("@unique(fields: {})", strings(&fields))),
        }
    }
}
