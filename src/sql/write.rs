//! Writes. However many rows there are, they go as one array for each column, in one statement:
//!
//! ```sql
//! with input as (select * from unnest($1, $2) with ordinality i(v0, v1, n)),
//! written as (insert into book as t (id, title) select i.v0, i.v1 from input i order by i.n returning …)
//! select <cells> from written w
//! ```

use super::link::Rows;
use super::window::order_by;
use super::writer::{self, Writer, cast, column, commas, quote};
use super::{Outcome, Statement, Target};
use crate::model::layout::{Column, SqlType, Wire};
use crate::model::{Link, Pair};
use crate::plan::{Change, Hop, Input, Insert, Pairs, ParamId, Write, cast_to};

impl Writer<'_> {
    pub fn write(&mut self, write: &Write) -> Statement {
        let mut rows = self.table(&write.table);
        let window = write.returning.map(|id| &self.plan().windows[id]);
        let terms = window.map(|window| self.terms(&window.members[0], &rows.alias)).unwrap_or_default();
        let returning =
            format!("returning {}", if terms.is_empty() { "null::int4".to_owned() } else { commas(terms) });
        let (written, order, outcome) = match &write.change {
            Change::Pairs(pairs) => return self.finish_plain(|this| this.pairs(&rows, pairs), Outcome::Rows),
            Change::Delete { window, key, filter, soft } => {
                self.restrict(&mut rows, filter);
                return self
                    .finish_plain(|this| this.delete(rows, key, soft.as_deref()), Outcome::Deleted(*window));
            }
            Change::Update { set, filter } => {
                // The condition stands on the row itself, so that it is checked again if the row
                // changes while this waits for its lock.
                self.restrict(&mut rows, filter);
                let set = commas(
                    set.iter()
                        .map(|(column, value)| format!("{} = {}", quote(&column.name), self.param(*value))),
                );
                let order = window.map(|window| order_by(window, &window.members[0].order));
                (
                    format!(
                        "written as (update {} set {set}{}\n{returning})",
                        rows.from,
                        rows.where_clause()
                    ),
                    order,
                    Outcome::Rows,
                )
            }
            Change::Insert(insert) => {
                let input = format!("input as ({})", self.input(&insert.inputs, Some(insert.count)));
                let (written, order) = match &insert.key {
                    Some(key) => (
                        self.upsert(write, &rows.alias, insert, key, &returning),
                        Some("\norder by w.n".to_owned()),
                    ),
                    None => (
                        format!(
                            "written as ({}\n{returning})",
                            self.insert(write, &rows.alias, insert, "input")
                        ),
                        None,
                    ),
                };
                (format!("{input},\n{written}"), order, Outcome::Inserted(insert.rows))
            }
        };
        let Some((id, window)) = write.returning.zip(window) else {
            return self.finish_plain(|_| format!("with {written}\nselect where false"), Outcome::Rows);
        };
        let text = format!(
            "with {written}\nselect {}\nfrom written w{}",
            commas(self.cells(window, "w")),
            order.unwrap_or_default()
        );
        self.finish(text, vec![Target { plan: 0, window: id, group: 0 }], outcome)
    }

    fn finish_plain(&mut self, text: impl FnOnce(&mut Self) -> String, outcome: Outcome) -> Statement {
        let text = text(self);
        self.finish(text, Vec::new(), outcome)
    }

    /// A row for each row of the input, numbered `n`. For the input at position 0, `v0` is its value,
    /// `g0` whether that is given, and `a0` the key to append to it.
    fn input<'i>(&mut self, inputs: impl IntoIterator<Item = &'i Input>, count: Option<ParamId>) -> String {
        let (mut arrays, mut names, mut columns) = (Vec::new(), Vec::new(), Vec::new());
        for (index, input) in inputs.into_iter().enumerate() {
            let ty = &input.column.ty;
            for (letter, param, ty) in [
                ('v', input.values, ty),
                ('g', input.given, &SqlType::of(Wire::Bool)),
                ('a', input.appended, &ty.element()),
            ] {
                let Some(param) = param else { continue };
                arrays.push(self.param(param));
                names.push(format!("{letter}{index}"));
                columns.push(cast(
                    format!("{letter}{index}"),
                    cast_to(ty, self.plan().params[param].wire).as_deref(),
                ));
            }
        }
        match count.filter(|_| arrays.is_empty()) {
            Some(count) => format!("select n from generate_series(1, {}) n", self.param(count)),
            None => format!(
                "select {}, n from unnest({}) with ordinality i({}, n)",
                commas(columns),
                commas(arrays),
                commas(names)
            ),
        }
    }

    fn insert(&self, write: &Write, alias: &str, insert: &Insert, source: &str) -> String {
        let names = commas(insert.inputs.iter().map(|input| quote(&input.column.name)));
        // `default` cannot stand in a select, so a row that leaves a column out gets its expression.
        let default =
            |column: &Column| format!("({})::{}", column.default.as_deref().unwrap_or("null"), column.ty);
        let values = commas(
            insert
                .inputs
                .iter()
                .enumerate()
                .map(|(index, input)| value(index, input, default(&input.column))),
        );
        let names = if names.is_empty() { names } else { format!(" ({names})") };
        format!(
            "insert into {} as {alias}{names}\nselect {values} from {source} i order by i.n",
            writer::table(&write.table)
        )
    }

    /// An update of the rows that exist, and an insert of the rest. `on conflict` alone would not do:
    /// it holds a partial row to `not null` before it looks for the existing one. It is kept for a
    /// row that another transaction adds in between.
    fn upsert(&self, write: &Write, alias: &str, insert: &Insert, key: &[String], returning: &str) -> String {
        let inputs = || insert.inputs.iter().enumerate();
        let is_key = |input: &Input| key.contains(&input.column.name);
        let same_key = inputs()
            .filter(|(_, input)| is_key(input))
            .map(|(index, it)| format!("{} = i.v{index}", column(alias, &it.column.name)));
        let same_key = same_key.collect::<Vec<_>>().join(" and ");
        let only_keys = insert.inputs.iter().all(is_key);
        let changed = inputs().filter(|(_, input)| only_keys || !is_key(input));
        let revived = insert
            .soft
            .iter()
            .filter(|soft| insert.inputs.iter().all(|input| input.column.name != soft.name));
        let (names, values): (Vec<_>, Vec<_>) = changed
            .map(|(index, input)| {
                (quote(&input.column.name), value(index, input, column(alias, &input.column.name)))
            })
            .chain(revived.map(|soft| {
                (quote(&soft.name), format!("{}::{}", if is_flag(soft) { "false" } else { "null" }, soft.ty))
            }))
            .unzip();
        let (names, values) = (commas(names), commas(values));
        let on_conflict = match write.table.has_key(key) {
            true => format!(
                "\non conflict ({}) do update set ({names}) = (select {values} from fresh i where {same_key})\
                 \nwhere exists (select from fresh i where {same_key})",
                commas(key.iter().map(|name| quote(name))),
            ),
            false => String::new(),
        };
        // The new rows come back in the order of `fresh`, which gives each its number without a join.
        format!(
            "updated as (update {table} as {alias} set ({names}) = row({values})\nfrom input i where {same_key}\n{returning}, i.n),\n\
             fresh as (select * from input where n not in (select n from updated)),\n\
             inserted as ({insert}{on_conflict}\n{returning}),\n\
             written as (select * from updated union all\n\
             select *, (select array_agg(n order by n) from fresh)[row_number() over ()] from inserted)",
            table = writer::table(&write.table),
            insert = self.insert(write, alias, insert, "fresh"),
        )
    }

    fn pairs(&mut self, rows: &Rows, pairs: &Pairs) -> String {
        let (alias, inputs) = (&rows.alias, || pairs.parent.iter().chain(&pairs.child));
        let own = |inputs: &mut dyn Iterator<Item = &Input>| {
            commas(inputs.map(|input| column(alias, &input.column.name)))
        };
        let values = |count: usize| commas((0..count).map(|index| format!("i.v{index}")));
        let (pair, given) = (own(&mut inputs()), values(inputs().count()));
        let mut text = format!("with input as ({})", self.input(inputs(), None));
        if let Some(replacing) = &pairs.replacing {
            let shown: Vec<_> = pairs.shown.iter().map(|hop| self.shows_pair(hop, alias)).collect();
            let shown =
                if shown.is_empty() { String::new() } else { format!("\nand ({})", shown.join(" or ")) };
            text += &format!(
                ",\nremoved as (delete from {} where ({}) in (select {} from ({}) i)\nand ({pair}) not in (select {given} from input i){shown})",
                rows.from,
                own(&mut replacing.iter()),
                values(replacing.len()),
                self.input(replacing, None),
            );
        }
        let table = rows.from.strip_suffix(alias.as_str()).unwrap_or_default();
        let names = commas(inputs().map(|input| quote(&input.column.name)));
        format!(
            "{text}\ninsert into {table}({names})\nselect distinct {given} from input i\nwhere not exists (select from {} where ({pair}) = ({given}))",
            rows.from
        )
    }

    /// Whether the join table's row `alias` leads to a child that the hop's filter lets through.
    fn shows_pair(&mut self, hop: &Hop, alias: &str) -> String {
        let mut child = self.table(&hop.table);
        if let Link::Through(through) = &hop.link {
            let same =
                |it: &Pair| format!("{} = {}", column(&child.alias, &it.child), column(alias, &it.parent));
            child.conditions = through.from_table.iter().map(same).collect();
        }
        self.restrict(&mut child, &hop.filter);
        format!("exists ({})", child.select("1"))
    }

    fn delete(&mut self, mut rows: Rows, key: &[Input], soft: Option<&Column>) -> String {
        let same_key = key
            .iter()
            .enumerate()
            .map(|(index, input)| format!("{} = i.v{index}", column(&rows.alias, &input.column.name)));
        rows.conditions.extend(same_key);
        let action = match soft {
            None => format!("delete from {} using", rows.from),
            Some(soft) => {
                let mark = match soft.ty.carrier() {
                    Wire::Bool => "true",
                    number if number.is_number() => "1",
                    _ => "now()",
                };
                format!("update {} set {} = {mark} from", rows.from, quote(&soft.name))
            }
        };
        format!("{action} ({}) i{}\nreturning i.n", self.input(key, None), rows.where_clause())
    }
}

fn is_flag(column: &Column) -> bool {
    column.ty.carrier() == Wire::Bool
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
