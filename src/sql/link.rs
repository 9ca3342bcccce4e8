//! The SQL that leads from a parent to its children, for each kind of link.

use super::cast::convert;
use super::compare::{compare, equal, is_among};
use super::writer::{Writer, column, nested, qualified};
use crate::model::{Link, Pair, Through};
use crate::plan::{Comparing, Conversion, Filter, Hop, Relation, Term};

/// A `from` and a `where` in the making.
pub struct Rows {
    /// The table's name, for a write.
    pub table: String,
    /// The alias of the table whose rows these are.
    pub alias: String,
    pub from: String,
    pub conditions: Vec<String>,
    /// They come in an order of their own, which no condition may change.
    pub keeps_order: bool,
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
    /// All the rows of a table or a subquery.
    pub fn of(table: &str, alias: String) -> Self {
        Self {
            from: format!("{table} {alias}"),
            table: table.to_owned(),
            alias,
            conditions: Vec::new(),
            keeps_order: false,
        }
    }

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

    pub fn column(self, name: &str) -> String {
        match self {
            Self::Row(alias) => column(alias, name),
            Self::Keys(..) => {
                self.key(|term| term.column().is_some_and(|it| it.name == name)).unwrap_or_default()
            }
        }
    }
}

impl Writer<'_> {
    pub fn rows(&mut self, relation: &Relation) -> Rows {
        self.rows_under(relation, None)
    }

    /// The only way to name a table. An `@sql` that stands in for one can read `parent`.
    fn rows_under(&mut self, relation: &Relation, parent: Option<Parent>) -> Rows {
        let table = match &relation.source {
            Some(source) => self.source(source, parent),
            None => qualified(&relation.table.schema, &relation.table.name),
        };
        let mut rows = Rows { keeps_order: relation.source.is_some(), ..Rows::of(&table, self.alias('t')) };
        self.restrict(&mut rows, &relation.filter);
        rows
    }

    pub fn children(&mut self, hop: &Hop, parent: Parent, need: Need) -> Rows {
        let mut rows = self.rows_under(&hop.children, Some(parent));
        self.link(hop, parent, need, &mut rows);
        self.restrict(&mut rows, &hop.filter);
        self.restrict_parent(hop, parent, &mut rows);
        rows
    }

    /// Narrows `rows` to those that the link's columns tie to `parent`.
    pub fn link(&mut self, hop: &Hop, parent: Parent, need: Need, rows: &mut Rows) {
        let sides = |pair: &Pair, how: &Comparing| {
            (
                converted(parent.column(&pair.parent), &how.parent),
                converted(column(&rows.alias, &pair.child), &how.child),
            )
        };
        let Some(how) = hop.comparing.first() else { return };
        // A B-tree on the key serves `= any`, and only `@>` is served by a GIN index on the list.
        let by_key = |key: &str, list: &str| is_among(key, list, &how.operators);
        let by_list = |key: &str, list: &str| {
            hop.element_type.as_ref().map(|ty| format!("{list} @> array[{}]", convert(key, ty, ty)))
        };
        let both_ways = need == Need::AnyFromEitherSide;
        let linked = match &hop.link {
            Link::ChildHoldsKey(pair) | Link::ParentHoldsKey(pair) => {
                let (ours, theirs) = sides(pair, how);
                vec![equal(&theirs, &ours, &how.operators)]
            }
            Link::ChildHoldsList(pair) => {
                let (key, list) = sides(pair, how);
                let plain = (both_ways || hop.element_type.is_none()).then(|| by_key(&key, &list));
                by_list(&key, &list).into_iter().chain(plain).collect()
            }
            Link::ParentHoldsList(pair) => {
                let (list, key) = sides(pair, how);
                [by_key(&key, &list)].into_iter().chain(by_list(&key, &list).filter(|_| both_ways)).collect()
            }
            Link::Join(on) => {
                let each = on.iter().zip(&hop.comparing).map(|((pair, comparison), how)| {
                    let (ours, theirs) = sides(pair, how);
                    compare(&theirs, *comparison, &ours, &how.operators)
                });
                each.collect()
            }
            Link::Through(through) => self.through(hop, through, parent, need, rows),
            Link::Sql => Vec::new(),
        };
        rows.require_first(linked);
    }

    /// Leaves no row where `parent` can have no children at all.
    pub fn restrict_parent(&mut self, hop: &Hop, parent: Parent, rows: &mut Rows) {
        if let Some(filter) = &hop.parent_filter {
            rows.conditions.extend(match parent {
                Parent::Row(alias) => Some(self.plain_condition(alias, filter)),
                Parent::Keys(..) => parent.key(|term| matches!(term, Term::Holds(held) if **held == *filter)),
            });
        }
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
        let to = through.to_table.iter().zip(&hop.comparing);
        let to = to.map(|(pair, how)| {
            are_linked(parent.column(&pair.parent), column(&pairs.alias, &pair.child), how)
        });
        let linked = to.chain(pair_to_child(hop, through, &pairs.alias, &rows.alias)).collect();
        pairs.require_first(linked);
        if need == Need::Each && !join_table.distinct {
            return vec![format!("exists {}", nested(&pairs.select("1")))];
        }
        rows.from = format!("{} cross join {}", pairs.from, rows.from);
        pairs.conditions
    }
}

/// The conditions that tie the join table's row `pair` to the row `child`.
pub fn pair_to_child(hop: &Hop, through: &Through, pair: &str, child: &str) -> Vec<String> {
    let each = through.from_table.iter().zip(&hop.comparing[through.to_table.len()..]);
    each.map(|(it, how)| are_linked(column(pair, &it.parent), column(child, &it.child), how)).collect()
}

fn are_linked(parent: String, child: String, how: &Comparing) -> String {
    equal(&converted(child, &how.child), &converted(parent, &how.parent), &how.operators)
}

fn converted(value: String, conversion: &Option<Conversion>) -> String {
    match conversion {
        Some(Conversion::Cast { from, to }) => convert(&value, from, to),
        Some(Conversion::Collate(collation)) => format!("{value} collate {collation}"),
        None => value,
    }
}
