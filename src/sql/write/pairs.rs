//! The rows of a join table, for a `@through` link.
//!
//! ```sql
//! with input as (…),
//! removed as (delete from book_tag t where t.book in (…) and (t.book, t.tag) not in (select … from input)),
//! added as (insert into book_tag select distinct … from input i where not exists (…))
//! select from input i where false
//! ```

use indexmap::IndexMap;

use super::{mark_deleted, unmarked};
use crate::model::{Link, Pair};
use crate::plan::{Hop, Pairs, Replacing, Window};
use crate::sql::link::Rows;
use crate::sql::writer::{Writer, column, commas, quote};

impl Writer<'_> {
    /// The parts of a `with`, and a `from` of the pairs that cannot be: the two keys can share a column,
    /// such as a tenant's, and must then agree in it. `window` is for the new pairs, if they are to be returned.
    pub(super) fn pairs(&mut self, rows: &Rows, pairs: &Pairs, window: Option<&Window>) -> (String, String) {
        let returning =
            window.map(|_| format!("\n{}", self.returning(window, &rows.alias))).unwrap_or_default();
        let as_alias = window.map(|_| format!(" as {}", rows.alias)).unwrap_or_default();
        let Rows { table: name, alias, .. } = rows;
        let mut columns = IndexMap::new();
        let mut mismatch = "false".to_owned();
        for (index, input) in pairs.parent.iter().chain(&pairs.child).enumerate() {
            let first = *columns.entry(&input.column.name).or_insert(index);
            if first != index {
                mismatch += &format!(" or i.v{first} <> i.v{index}");
            }
        }
        let names = commas(columns.keys().map(|name| quote(name)));
        let pair = commas(columns.keys().map(|name| column(alias, name)));
        let given = commas(columns.values().map(|index| format!("i.v{index}")));
        let wanted = format!("(select {given} from input i)");
        let alive = rows.condition();

        let mut parts =
            vec![format!("input as ({})", self.input(pairs.parent.iter().chain(&pairs.child), None))];
        if let Some(replacing) = &pairs.replacing {
            let action = match &pairs.soft {
                None => format!("delete from {name} {alias}"),
                Some(soft) => format!("update {name} {alias} set {}", mark_deleted(soft)),
            };
            let replaced = self.is_replaced(alias, replacing);
            let removable = self.plain_condition(alias, &replacing.removable.filter);
            parts.push(format!(
                "removed as ({action}\nwhere {removable} and ({pair}) not in {wanted}\nand {replaced})"
            ));
        }
        let mut counts = alive.clone();
        let preset: Vec<_> =
            pairs.preset.iter().map(|(column, value)| (quote(&column.name), self.param(*value))).collect();
        let other_names: String = preset.iter().map(|(name, _)| format!(", {name}")).collect();
        let other_values: String = preset.iter().map(|(_, value)| format!(", {value}")).collect();
        if let Some((soft, revived)) = pairs.soft.as_ref().zip(pairs.revived.as_ref()) {
            counts = self.plain_condition(alias, &revived.filter);
            let unmark = (quote(&soft.column.name), unmarked(soft));
            let others = preset.iter().filter(|(name, _)| *name != unmark.0);
            let set =
                commas([&unmark].into_iter().chain(others).map(|(name, value)| format!("{name} = {value}")));
            parts.push(format!(
        "revived as (update {name} {alias} set {set} where {counts} and not ({alive}) and ({pair}) in {wanted}{returning})"
    ));
        }
        parts.push(format!(
            "added as (insert into {name}{as_alias} ({names}{other_names})\nselect distinct {given}{other_values} from input i\n\
             where not exists (select from {name} {alias} where {counts} and ({pair}) = ({given})){returning})"
        ));
        (parts.join(",\n"), format!("from input i where {mismatch}"))
    }

    /// Whether the join table's row `alias` is of one of the parents, and their link shows it.
    fn is_replaced(&mut self, alias: &str, Replacing { parents, hops, .. }: &Replacing) -> String {
        let own = commas(parents.iter().map(|input| column(alias, &input.column.name)));
        let given = commas((0..parents.len()).map(|index| format!("i.v{index}")));
        let shown: Vec<_> = hops.iter().map(|hop| self.has_child(hop, alias)).collect();
        format!(
            "({own}) in (select {given} from ({}) i)\nand ({})",
            self.input(parents, None),
            shown.join(" or ")
        )
    }

    fn has_child(&mut self, hop: &Hop, alias: &str) -> String {
        let mut child = self.rows(&hop.children);
        if let Link::Through(through) = &hop.link {
            let same =
                |it: &Pair| format!("{} = {}", column(&child.alias, &it.child), column(alias, &it.parent));
            let linked = through.from_table.iter().map(same).collect();
            child.require_first(linked);
        }
        self.restrict(&mut child, &hop.filter);
        format!("exists ({})", child.select("1"))
    }
}
