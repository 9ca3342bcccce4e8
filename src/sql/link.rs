//! The SQL that leads from a parent to its children, for each kind of link.

use super::writer::{Writer, column, nested, qualified};
use crate::model::{Link, Pair, Through};
use crate::plan::{Filter, Hop, Relation, Term};

/// A `from` and a `where` in the making.
pub struct Rows {
    /// The table's name, for a write.
    pub table: String,
    /// The alias of the table whose rows these are.
    pub alias: String,
    pub from: String,
    pub conditions: Vec<String>,
}

/// Where the parent's side of a link is read.
#[derive(Clone, Copy)]
pub enum Parent<'p> {
    /// In a row of its table, under this alias.
    Row(&'p str),
    /// In its keys alone, each with its SQL.
    Keys(&'p [Term], &'p [String]),
}

/// What the children are wanted for.
#[derive(Clone, Copy, PartialEq)]
pub enum Need {
    /// Each child once.
    Each,
    /// Only whether there is one, so a child may repeat.
    Any,
    /// Likewise, and PostgreSQL may want to go from the children to the parents.
    AnyFromEitherSide,
}

impl Rows {
    pub fn select(&self, columns: &str) -> String {
        format!("select {columns}\nfrom {}{}", self.from, self.where_clause())
    }

    /// Adds conditions before those that it has, so that a link's condition is read first.
    pub fn require_first(&mut self, conditions: Vec<String>) {
        self.conditions.splice(..0, conditions);
    }

    /// All its conditions as one.
    pub fn condition(&self) -> String {
        if self.conditions.is_empty() { "true".to_owned() } else { self.conditions.join(" and ") }
    }

    pub fn where_clause(&self) -> String {
        if self.conditions.is_empty() {
            String::new()
        } else {
            format!("\nwhere {}", self.conditions.join(" and "))
        }
    }
}

impl Parent<'_> {
    fn key(self, is_wanted: impl Fn(&Term) -> bool) -> Option<String> {
        let Self::Keys(terms, sql) = self else { return None };
        terms.iter().position(is_wanted).map(|key| sql[key].clone())
    }

    fn column(self, name: &str) -> String {
        match self {
            Self::Row(alias) => column(alias, name),
            Self::Keys(..) => {
                self.key(|term| term.column().is_some_and(|it| it.name == name)).unwrap_or_default()
            }
        }
    }
}

impl Writer<'_> {
    /// The only way to name a table.
    pub fn rows(&mut self, relation: &Relation) -> Rows {
        let table = qualified(&relation.table.schema, &relation.table.name);
        let alias = self.alias('t');
        let mut rows = Rows { from: format!("{table} {alias}"), table, alias, conditions: Vec::new() };
        self.restrict(&mut rows, &relation.filter);
        rows
    }

    pub fn children(&mut self, hop: &Hop, parent: Parent, need: Need) -> Rows {
        let mut rows = self.rows(&hop.children);
        let sides = |pair: &Pair| (parent.column(&pair.parent), column(&rows.alias, &pair.child));
        // A B-tree on the key serves `= any`, and only `@>` is served by a GIN index on the list.
        let by_key = |key: &str, list: &str| format!("{key} = any({list})");
        let by_list = |key: &str, list: &str| {
            hop.element_type.as_ref().map(|ty| format!("{list} @> array[{key}::{ty}]"))
        };
        let both_ways = need == Need::AnyFromEitherSide;
        let linked = match &hop.link {
            Link::ChildHoldsKey(pair) | Link::ParentHoldsKey(pair) => {
                let (ours, theirs) = sides(pair);
                vec![format!("{theirs} = {ours}")]
            }
            Link::ChildHoldsList(pair) => {
                let (key, list) = sides(pair);
                let plain = (both_ways || hop.element_type.is_none()).then(|| by_key(&key, &list));
                by_list(&key, &list).into_iter().chain(plain).collect()
            }
            Link::ParentHoldsList(pair) => {
                let (list, key) = sides(pair);
                [by_key(&key, &list)].into_iter().chain(by_list(&key, &list).filter(|_| both_ways)).collect()
            }
            Link::Join(on) => on
                .iter()
                .map(|(pair, op)| (sides(pair), op.sql()))
                .map(|((ours, theirs), op)| format!("{theirs} {op} {ours}"))
                .collect(),
            Link::Through(through) => self.through(hop, through, parent, need, &mut rows),
        };
        rows.require_first(linked);
        self.restrict(&mut rows, &hop.filter);
        if let Some(filter) = &hop.parent_filter {
            rows.conditions.extend(match parent {
                Parent::Row(alias) => Some(self.plain_condition(alias, filter)),
                Parent::Keys(..) => parent.key(|term| matches!(term, Term::Holds(held) if **held == *filter)),
            });
        }
        rows
    }

    /// A plain join, unless a pair that repeats in the join table would repeat a child.
    fn through(
        &mut self,
        hop: &Hop,
        through: &Through,
        parent: Parent,
        need: Need,
        rows: &mut Rows,
    ) -> Vec<String> {
        let Some(join_table) = &hop.join_table else {
            return vec![self.plain_condition(&rows.alias, &Filter::FALSE)];
        };
        let mut pairs = self.rows(&join_table.pairs);
        let to = through
            .to_table
            .iter()
            .map(|it| format!("{} = {}", column(&pairs.alias, &it.child), parent.column(&it.parent)));
        let from = through
            .from_table
            .iter()
            .map(|it| format!("{} = {}", column(&rows.alias, &it.child), column(&pairs.alias, &it.parent)));
        let linked = to.chain(from).collect();
        pairs.require_first(linked);
        if need == Need::Each && !join_table.distinct {
            return vec![format!("exists {}", nested(&pairs.select("1")))];
        }
        rows.from = format!("{} cross join {}", pairs.from, rows.from);
        pairs.conditions
    }
}
