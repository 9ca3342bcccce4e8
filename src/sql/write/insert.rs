//! Creates and upserts.

use super::unmarked;
use crate::db::STALE_DEFAULTS;
use crate::model::layout::{Column, Table};
use crate::plan::{Input, Insert, Window};
use crate::sql::link::Rows;
use crate::sql::writer::{Writer, column, commas, quote};

impl Writer<'_> {
    /// The parts of a `with` that end in `written`, which has the rows in the order of the input.
    pub(super) fn create(
        &mut self,
        table: &Table,
        rows: &Rows,
        insert: &Insert,
        window: Option<&Window>,
    ) -> String {
        let input = self.input(&insert.inputs, Some(insert.count));
        let written = match &insert.key {
            Some(key) => self.upsert(table, rows, insert, key, window),
            None => format!(
                "written as ({}\n{})",
                insert_from("input", rows, insert),
                self.returning(window, &rows.alias)
            ),
        };
        format!("input as ({input}{}),\n{written}", defaults_are_current(insert))
    }

    /// An update of the rows that exist, and an insert of the rest. `on conflict` alone would not do:
    /// it holds a partial row to `not null` before it looks for the existing one. It is kept for a
    /// row that another transaction adds in between.
    fn upsert(
        &mut self,
        table: &Table,
        rows: &Rows,
        insert: &Insert,
        key: &[String],
        window: Option<&Window>,
    ) -> String {
        let Rows { table: name, alias, .. } = rows;
        let keys = insert.inputs.iter().enumerate().filter(|(_, input)| key.contains(&input.column.name));
        let same_key: Vec<_> =
            keys.map(|(index, it)| format!("{} = i.v{index}", column(alias, &it.column.name))).collect();
        let same_key = same_key.join(" and ");
        let exists: String = rows.conditions.iter().map(|condition| format!(" and {condition}")).collect();
        let (names, values) = changes(alias, insert, key);
        let on_conflict = match table.has_key(key) {
            true => format!(
                "\non conflict ({}) do update set ({names}) = (select {values} from fresh i where {same_key})\
                 \nwhere exists (select from fresh i where {same_key}){exists}",
                commas(key.iter().map(|name| quote(name))),
            ),
            false => String::new(),
        };
        let returning_old = self.returning(window, alias);
        self.is_inserting = true;
        let returning_new = self.returning(window, alias);
        // The new rows come back in the order of `fresh`, which gives each its number without a join.
        format!(
            "updated as (update {name} as {alias} set ({names}) = row({values})\n\
             from input i where {same_key}{exists}\n{returning_old}, i.n),\n\
             fresh as (select * from input where n not in (select n from updated)),\n\
             inserted as ({insert} order by i.n{on_conflict}\n{returning_new}),\n\
             written as (select * from updated union all\n\
             select *, (select array_agg(n order by n) from fresh)[row_number() over ()] from inserted)",
            insert = insert_from("fresh", rows, insert),
        )
    }
}

/// `default` cannot stand in a select, so a row that leaves a column out gets its expression.
fn insert_from(source: &str, rows: &Rows, insert: &Insert) -> String {
    let default =
        |column: &Column| format!("({})::{}", column.default.as_deref().unwrap_or("null"), column.ty);
    let otherwise =
        |index, input: &Input| if input.is_preset { format!("i.v{index}") } else { default(&input.column) };
    let values =
        commas(insert.inputs.iter().enumerate().map(|(index, it)| value(index, it, otherwise(index, it))));
    let names = commas(insert.inputs.iter().map(|input| quote(&input.column.name)));
    let names = if names.is_empty() { names } else { format!(" ({names})") };
    format!("insert into {} as {}{names}\nselect {values} from {source} i", rows.table, rows.alias)
}

/// A `where` that fails as for a missing table if a column whose default is copied has been altered
/// since the catalog was read. The write is then planned anew.
fn defaults_are_current(insert: &Insert) -> String {
    let copied = insert
        .inputs
        .iter()
        .filter(|input| input.given.is_some() && !input.is_preset || input.values.is_none());
    let versions = copied.map(|input| input.column.version);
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

/// The columns that an upsert sets in an existing row, and their values. A deleted row comes back.
fn changes(alias: &str, insert: &Insert, key: &[String]) -> (String, String) {
    let is_key = |input: &Input| key.contains(&input.column.name);
    let only_keys = insert.inputs.iter().all(is_key);
    let mut names = Vec::new();
    let mut values = Vec::new();
    let mut soft = insert.soft.as_ref();
    for (index, input) in insert.inputs.iter().enumerate().filter(|(_, input)| only_keys || !is_key(input)) {
        let name = &input.column.name;
        let otherwise =
            soft.take_if(|soft| soft.column.name == *name).map_or_else(|| column(alias, name), unmarked);
        names.push(quote(name));
        values.push(value(index, input, otherwise));
    }
    names.extend(soft.map(|soft| quote(&soft.column.name)));
    values.extend(soft.map(unmarked));
    (commas(names), commas(values))
}

/// What the row `i` gives a column, which is `otherwise` where it leaves the column out.
fn value(index: usize, input: &Input, otherwise: String) -> String {
    let own = match (input.values, input.given) {
        (None, _) => otherwise,
        (_, None) => format!("i.v{index}"),
        (_, Some(_)) => format!("case when i.g{index} then i.v{index} else {otherwise} end"),
    };
    let key = format!("i.a{index}::{}", input.column.ty.name);
    if input.appended.is_some() { format!("array_append(array_remove({own}, {key}), {key})") } else { own }
}
