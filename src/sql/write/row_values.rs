//! What the rows of one batch give each column: as new rows, and as changes to existing ones.

use super::unmarked;
use crate::db::STALE_DEFAULTS;
use crate::plan::{Batch, Input, Insert};
use crate::sql::cast::{convert, null};
use crate::sql::link::Rows;
use crate::sql::writer::{column, commas, quote};

/// What an upsert sets in an existing row.
pub struct Changes {
    names: String,
    values: String,
    /// `, seen = default`
    renewed: String,
}

impl Changes {
    /// The `set` of an update that has the input's row as `i`.
    pub fn beside_input(&self) -> String {
        format!("({}) = row({}){}", self.names, self.values, self.renewed)
    }

    /// The `set` of one that must find it, by what follows `from`.
    pub fn by_query(&self, from: &str) -> String {
        format!("({}) = (select {} from {from}){}", self.names, self.values, self.renewed)
    }
}

/// The conditions on the input's row `i` that put it in `batch`.
pub fn is_in(batch: &Batch) -> Vec<String> {
    let each = batch
        .gives
        .iter()
        .map(|(input, is_given)| format!("{}i.g{input}", if *is_given { "" } else { "not " }));
    each.collect()
}

/// `default` cannot stand in a select, so a row that leaves a column out gets its expression.
pub fn insert_from(source: &str, rows: &Rows, insert: &Insert, batch: &Batch) -> String {
    let mut names = Vec::new();
    let mut values = Vec::new();
    for (index, input) in insert.inputs.iter().enumerate() {
        let ty = &input.column.ty;
        let otherwise = match &input.column.default {
            _ if input.is_preset => format!("i.v{index}"),
            _ if batch.gives(index) == Some(false) => continue,
            Some(default) => convert(&format!("({default})"), ty, ty),
            None => null(ty),
        };
        names.push(quote(&input.column.name));
        values.push(value(index, input, batch, otherwise));
    }
    let names = if names.is_empty() { String::new() } else { format!(" ({})", commas(names)) };
    format!("insert into {} as {}{names}\nselect {} from {source} i", rows.table, rows.alias, commas(values))
}

/// A `where` that fails as for a missing table if a column whose default is copied has been altered
/// since the catalog was read. The write is then planned anew.
pub fn defaults_are_current(insert: &Insert) -> String {
    let is_copied = |(index, input): &(usize, &Input)| {
        let is_mixed = input.given.is_some() && insert.batches[0].gives(*index).is_none();
        is_mixed && !input.is_preset || input.values.is_none()
    };
    let versions = insert.inputs.iter().enumerate().filter(is_copied).map(|(_, input)| input.column.version);
    let rows: Vec<_> =
        versions.map(|[table, number, xmin]| format!("({table}::oid, {number}, '{xmin}')")).collect();
    if rows.is_empty() {
        return String::new();
    }
    format!(
        "\nwhere (select (case when count(*) < {} then '\"{STALE_DEFAULTS}\"' end)::regclass\n\
         from pg_catalog.pg_attribute where (attrelid, attnum, xmin::text) in ({})) is null",
        rows.len(),
        rows.join(", ")
    )
}

/// A deleted row comes back. A row that gives nothing but its key has that set, so that it is locked and returned.
pub fn changes(
    alias: &str,
    insert: &Insert,
    batch: &Batch,
    key: &[String],
    kept_parents: Option<&str>,
) -> Changes {
    let given = insert.inputs.iter().enumerate().filter(|(index, _)| batch.gives(*index) != Some(false));
    let (keys, others): (Vec<_>, Vec<_>) = given.partition(|(_, input)| key.contains(&input.column.name));
    let changed = if others.is_empty() { keys } else { others };
    let mut names = Vec::new();
    let mut values = Vec::new();
    let mut soft = insert.soft.as_ref();
    for (index, input) in changed {
        let name = &input.column.name;
        let kept = kept_parents.filter(|_| input.appended.is_some());
        let kept = kept.map_or_else(|| column(alias, name), str::to_owned);
        let otherwise = soft.take_if(|soft| soft.column.name == *name).map_or(kept, unmarked);
        names.push(name);
        values.push(value(index, input, batch, otherwise));
    }
    names.extend(soft.map(|soft| &soft.column.name));
    values.extend(soft.map(unmarked));
    let renewed =
        insert.renewed.iter().map(|it| &it.name).filter(|name| !names.contains(name) && !key.contains(name));
    Changes {
        renewed: renewed.map(|name| format!(", {} = default", quote(name))).collect(),
        names: commas(names.iter().map(|name| quote(name))),
        values: commas(values),
    }
}

/// What the row `i` gives a column, which is `otherwise` where it leaves the column out.
fn value(index: usize, input: &Input, batch: &Batch, otherwise: String) -> String {
    let is_mixed = input.given.is_some() && batch.gives(index).is_none();
    let own = match input.values {
        None => otherwise,
        Some(_) if is_mixed => format!("case when i.g{index} then i.v{index} else {otherwise} end"),
        Some(_) => format!("i.v{index}"),
    };
    if input.appended.is_none() {
        return own;
    }
    let element = input.column.ty.element();
    let key = convert(&format!("i.a{index}"), &element, &element);
    format!("array_append(array_remove({own}, {key}), {key})")
}
