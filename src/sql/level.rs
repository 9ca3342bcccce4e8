//! A level's statement, and how each branch in it starts from its parents' keys.
//!
//! `first` and `skip` count for each parent, so a window is a lateral join over the distinct keys:
//!
//! ```sql
//! select p.slot, w.v0, w.v1
//! from unnest($1) with ordinality p(k0, slot) cross join lateral (
//!   select t.id as v0, t.title as v1 from book t where t.author = p.k0 order by v1, v0 limit $2
//! ) w
//! ```
//!
//! A row comes back with its parent's slot, so that it is PostgreSQL's equality which links them.
//! The rows of one slot come from one run of one sorted subquery, and so in order. Nothing else is
//! assumed: the merge regroups the slots and branches, which a parallel plan may interleave.

use super::cast::received;
use super::window::Body;
use super::writer::{Writer, column, commas, nested, union_all};
use super::{Bind, Outcome, Statement, Target};
use crate::plan::{Group, Parents, ParentsId, Reading, Window, WindowId};

/// A window's rows for one group of parents.
pub struct Branch {
    /// What leads from a row to its parent, if there are parents.
    pub parent: Option<String>,
    pub body: Body,
}

/// Where a branch gets its parents' keys.
pub enum Keys {
    None,
    /// An array of the integers that its rows are read by.
    Array(String),
    /// A table `alias` with a `slot` for each distinct key, and the SQL of each part of that key.
    Table {
        alias: String,
        from: String,
        parts: Vec<String>,
    },
}

impl Branch {
    /// Its rows among those of other branches, each with `tag`.
    pub fn tagged(self, tag: usize) -> String {
        let Body { from, cells, tail } = self.body;
        let parent = self.parent.as_deref().unwrap_or("null::int8");
        let select = format!("select {tag}, {parent}, row({})\nfrom {from}{tail}", commas(cells));
        if tail.is_empty() { select } else { format!("({select})") }
    }

    pub fn plain(self) -> String {
        let Body { from, cells, tail } = self.body;
        format!("select {}\nfrom {from}{tail}", commas(self.parent.into_iter().chain(cells)))
    }
}

impl Writer<'_> {
    pub fn level(&mut self, windows: &[(usize, WindowId)]) -> Statement {
        let mut branches = Vec::new();
        let mut targets = Vec::new();
        for &(plan, id) in windows {
            self.current = plan;
            let window = &self.plan().windows[id];
            for group in 0..window.parents.map_or(1, |parents| self.plan().parents[parents].groups.len()) {
                let keys = window.parents.map_or(Keys::None, |parents| self.bound_keys(parents, group));
                branches.push(self.branch(window, group, keys));
                targets.push(Target { plan, window: id, group: Some(group) });
            }
        }
        let selects: Vec<_> = match branches.len() {
            1 => branches.into_iter().map(Branch::plain).collect(),
            _ => branches.into_iter().enumerate().map(|(tag, branch)| branch.tagged(tag)).collect(),
        };
        self.finish(union_all(&selects), targets, Outcome::Rows)
    }

    pub fn branch(&mut self, window: &Window, group: usize, keys: Keys) -> Branch {
        let parents = window.parents.map(|id| &self.plan().parents[id]);
        match (keys, parents) {
            (Keys::Array(array), Some(Parents { groups, reading: Reading::ByKey(key), .. })) => {
                self.by_key(window, &groups[group], key, &array)
            }
            (Keys::Table { alias, from, parts }, Some(parents)) => {
                let mut body = self.body(window, Some((&parents.groups[group], &parts)));
                body.from = format!("{from}\ncross join lateral {}", body.from);
                Branch { parent: Some(format!("{alias}.slot")), body }
            }
            _ => Branch { parent: None, body: self.body(window, None) },
        }
    }

    /// `select w.key, w.v0 from (select t.id as key, t.name as v0 from author t where t.id = any($1)) w`
    fn by_key(&mut self, window: &Window, group: &Group, key: &str, array: &str) -> Branch {
        let member = &window.members[0];
        let mut rows = self.rows(&group.hops[0].children);
        let alias = self.alias('w');
        let key = column(&rows.alias, key);
        rows.require_first(vec![format!("{key} = any({array}::{}[])", group.keys[0].ty().carrier().name())]);
        self.restrict(&mut rows, &group.hops[0].filter);
        self.restrict(&mut rows, &member.filter);
        let columns = [format!("{key} as key")].into_iter().chain(self.terms(member, &rows.alias));
        let from = format!("{} {alias}", nested(&rows.select(&commas(columns))));
        Branch { parent: Some(format!("{alias}.key")), body: Body::new(from, self.cells(window, &alias)) }
    }

    /// The distinct keys of the parents, as parameters.
    fn bound_keys(&mut self, parents: ParentsId, group: usize) -> Keys {
        if matches!(self.plan().parents[parents].reading, Reading::ByKey(_)) {
            return Keys::Array(self.key_array(parents, group, 0));
        }
        let alias = self.alias('p');
        let terms = &self.plan().parents[parents].groups[group].keys;
        let mut arrays = Vec::new();
        let mut names = Vec::new();
        let mut typed = Vec::new();
        for (key, ty) in terms.iter().map(|term| term.ty()).enumerate() {
            arrays.push(self.key_array(parents, group, key));
            names.push(format!("k{key}"));
            typed.push(received(format!("{alias}.k{key}"), ty.carrier(), &ty));
        }
        let table = format!("unnest({}) with ordinality {alias}({}, slot)", commas(arrays), names.join(", "));
        if !terms.iter().any(|term| term.ty().array) {
            return Keys::Table { alias, from: table, parts: typed };
        }
        // PostgreSQL has no ragged matrix, so lists of keys come as their text. `offset 0` has each
        // parsed once, and not again for every child that it is tried on.
        let named = commas(typed.iter().zip(&names).map(|(value, name)| format!("{value} as {name}")));
        let parsed = nested(&format!("select {named}, {alias}.slot\nfrom {table}\noffset 0"));
        let parts = names.iter().map(|name| format!("{alias}.{name}")).collect();
        Keys::Table { from: format!("{parsed} {alias}"), alias, parts }
    }

    /// One column of the keys. The subquery hides the array's length: seeing a short one, PostgreSQL
    /// would plan every run afresh, only to find the same plan.
    fn key_array(&mut self, parents: ParentsId, group: usize, key: usize) -> String {
        let wire = self.plan().parents[parents].groups[group].keys[key].ty().carrier();
        format!("(select {})", self.bind(Bind::Keys { plan: self.current, parents, group, key }, wire, true))
    }
}
