//! A level's statement, and the branch of each window in it.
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

use super::link::{Need, Parent};
use super::writer::{Writer, cast, commas, nested, union_all};
use super::{Bind, Outcome, Statement, Target};
use crate::model::Link;
use crate::plan::{Filter, Group, Limit, Member, ParentsId, Window, WindowId, cast_to};

/// The parents of a branch: how they reach their children, and the SQL of their keys.
type Above<'a> = Option<(&'a Group, &'a [String])>;

/// A window's rows, as an item of a `from`.
struct Body {
    from: String,
    cells: Cells,
    /// What follows the `from`.
    tail: String,
}

enum Cells {
    Plain(Vec<String>),
    /// The `member` and the record `cells` of the subquery with this alias.
    ByMember(String),
}

impl<'w> Writer<'w> {
    pub fn level(&mut self, windows: &[(usize, WindowId)]) -> Statement {
        let (mut branches, mut targets) = (Vec::new(), Vec::new());
        for &(plan, id) in windows {
            self.current = plan;
            let window = &self.plan().windows[id];
            for group in 0..window.parents.map_or(1, |parents| self.plan().parents[parents].groups.len()) {
                branches.push((targets.len(), self.branch(window, group)));
                targets.extend((0..window.cells.len()).map(|member| Target {
                    plan,
                    window: id,
                    group,
                    member,
                }));
            }
        }
        let tagged = !matches!(&branches[..], [(_, (_, Body { cells: Cells::Plain(_), .. }))]);
        let select = |(tag, (slot, Body { from, cells, tail })): (usize, (Option<String>, Body))| {
            let columns = match cells {
                Cells::Plain(cells) if !tagged => commas(slot.into_iter().chain(cells)),
                Cells::Plain(cells) => {
                    format!("{tag}, {}, row({})", slot.as_deref().unwrap_or("1::int8"), commas(cells))
                }
                Cells::ByMember(alias) => {
                    format!("{tag} + {alias}.member, {}, {alias}.cells", slot.as_deref().unwrap_or("1::int8"))
                }
            };
            let select = format!("select {columns}\nfrom {from}{tail}");
            if tagged && !tail.is_empty() { format!("({select})") } else { select }
        };
        self.finish(
            union_all(&branches.into_iter().map(select).collect::<Vec<_>>()),
            targets,
            tagged,
            Outcome::Rows,
        )
    }

    /// The slot, if there are parents, and the rows.
    fn branch(&mut self, window: &Window, group: usize) -> (Option<String>, Body) {
        let Some(parents) = window.parents else { return (None, self.body(window, None)) };
        let alias = self.alias('p');
        let (from, keys) = self.keys(parents, group, &alias);
        let body = self.body(window, Some((&self.plan().parents[parents].groups[group], &keys)));
        (
            Some(format!("{alias}.slot")),
            Body { from: format!("{from}\ncross join lateral {}", body.from), ..body },
        )
    }

    /// The distinct keys of the parents as a table, and the SQL of each key.
    fn keys(&mut self, parents: ParentsId, group: usize, alias: &str) -> (String, Vec<String>) {
        let terms = &self.plan().parents[parents].groups[group].keys;
        let (mut arrays, mut names, mut typed) = (Vec::new(), Vec::new(), Vec::new());
        for (key, ty) in terms.iter().map(|term| term.ty()).enumerate() {
            // The subquery hides the array's length. Seeing a short one, PostgreSQL would plan every
            // run afresh, only to find the same nested loop.
            let array = self.bind(Bind::Keys { plan: self.current, parents, group, key }, ty.carrier(), true);
            arrays.push(format!("(select {array})"));
            names.push(format!("k{key}"));
            typed.push(cast(format!("{alias}.k{key}"), cast_to(&ty, ty.carrier()).as_deref()));
        }
        let table = format!("unnest({}) with ordinality {alias}({}, slot)", commas(arrays), names.join(", "));
        if !terms.iter().any(|term| term.ty().array) {
            return (table, typed);
        }
        // PostgreSQL has no ragged matrix, so lists of keys come as their text. `offset 0` has each
        // parsed once, and not again for every child that it is tried on.
        let parsed = nested(&format!("select {}, {alias}.slot\nfrom {table}\noffset 0", commas(typed)));
        (format!("{parsed} {alias}"), names.iter().map(|name| format!("{alias}.{name}")).collect())
    }

    fn body(&mut self, window: &Window, above: Above) -> Body {
        match &window.members[..] {
            _ if window.summary => self.summary(window, above),
            [member] if member.ranges.is_empty() => self.plain(window, above),
            _ => self.merged(window, above),
        }
    }

    /// The rows of one table.
    ///
    /// A plan for any `limit $1` assumes a tenth of the table, and looks so dear that PostgreSQL
    /// plans every run afresh. So the page's class stands inside as a number, which it can reckon
    /// with, and the page's size outside.
    fn plain(&mut self, window: &Window, above: Above) -> Body {
        let (rows, alias) = (self.member_rows(window, 0, None, above), self.alias('w'));
        let page = self.page(window);
        let (inner, tail) = match window.ceiling.filter(|_| above.is_none()) {
            Some(ceiling) => (format!("\nlimit {ceiling}"), page),
            None => (page, String::new()),
        };
        let from = format!(
            "{} {alias}",
            nested(&format!("{rows}{}{inner}", order_by(window, &window.members[0].order)))
        );
        Body { from, cells: Cells::Plain(self.cells(window, 0, &alias)), tail }
    }

    /// Several sorted streams, ranked and paged together: the implementers of an interface, or the
    /// ranges that follow a cursor. Each is cut to the page's end first, and only what is left is
    /// made into a record.
    ///
    /// ```sql
    /// select 0 as member, row(w.v0, w.v1) as cells, w.v1 as s0 from (… order by v1 limit $1 + $2) w
    /// union all …
    /// order by s0 limit $1 offset $2
    /// ```
    fn merged(&mut self, window: &Window, above: Above) -> Body {
        let mut streams = Vec::new();
        for (index, member) in window.members.iter().enumerate() {
            let whole = member.ranges.is_empty().then_some(None);
            for range in member.ranges.iter().map(Some).chain(whole) {
                let (rows, alias) = (self.member_rows(window, index, range, above), self.alias('w'));
                let end = match (window.ceiling.filter(|_| above.is_none()), self.limit(window.limit)) {
                    (_, None) => String::new(),
                    (Some(ceiling), _) => format!("\nlimit {ceiling}"),
                    (None, Some(limit)) => format!(
                        "\nlimit {limit}{}",
                        window.offset.map(|it| format!(" + {}", self.param(it))).unwrap_or_default()
                    ),
                };
                let record =
                    format!("{index} as member, row({}) as cells", commas(self.cells(window, index, &alias)));
                let keys =
                    member.order.iter().enumerate().map(|(key, term)| format!("{alias}.v{term} as s{key}"));
                let sorted = nested(&format!("{rows}{}{end}", order_by(window, &member.order)));
                streams.push(format!(
                    "select {}\nfrom {sorted} {alias}",
                    commas([record].into_iter().chain(keys))
                ));
            }
        }
        let (all, alias) = (self.alias('u'), self.alias('w'));
        let order = sorted_by(window, (0..window.descending.len()).map(|key| format!("s{key}")));
        let paged = format!(
            "select member, cells\nfrom {} {all}{order}{}",
            nested(&union_all(&streams)),
            self.page(window)
        );
        Body {
            from: format!("{} {alias}", nested(&paged)),
            cells: Cells::ByMember(alias),
            tail: String::new(),
        }
    }

    /// `select count(*) as c0, sum(u.v0) as c1 from (<each member's rows>) u group by …`
    fn summary(&mut self, window: &Window, above: Above) -> Body {
        let members: Vec<_> =
            (0..window.members.len()).map(|member| self.member_rows(window, member, None, above)).collect();
        let (all, alias) = (self.alias('u'), self.alias('w'));
        let figures = self.cells(window, 0, &all);
        let cells = (0..figures.len()).map(|cell| format!("{alias}.c{cell}")).collect();
        let keys = || window.members[0].order.iter().map(|term| format!("{all}.v{term}"));
        let groups = if window.descending.is_empty() {
            String::new()
        } else {
            format!("\ngroup by {}", commas(keys()))
        };
        let query = format!(
            "select {}\nfrom {} {all}{groups}{}{}",
            commas(figures.iter().enumerate().map(|(cell, figure)| format!("{figure} as c{cell}"))),
            nested(&union_all(&members)),
            sorted_by(window, keys()),
            self.page(window),
        );
        Body { from: format!("{} {alias}", nested(&query)), cells: Cells::Plain(cells), tail: String::new() }
    }

    /// The rows of a window that rides in its parent's row: a record, or an array of them.
    pub fn rider(&mut self, window: &Window, group: &Group, keys: &[String]) -> String {
        let Body { from, cells: Cells::Plain(cells), .. } = self.plain(window, Some((group, keys))) else {
            return "null".to_owned();
        };
        let records = nested(&format!("select row({})\nfrom {from}", commas(cells)));
        if matches!(window.limit, Limit::None) { records } else { self.short_array(window, &records) }
    }

    /// `select <terms> from <table> where <link> and <filter>`
    fn member_rows(&mut self, window: &Window, index: usize, range: Option<&Filter>, above: Above) -> String {
        let member = &window.members[index];
        let mut rows = match above {
            Some((group, keys)) => {
                self.children(&group.hops[index], Parent::Keys(&group.keys, keys), Need::Each)
            }
            None => self.table(&member.table),
        };
        for filter in [&member.filter].into_iter().chain(range) {
            self.restrict(&mut rows, filter);
        }
        let select = rows.select(&commas(self.terms(member, &rows.alias)));
        // PostgreSQL takes one row in 200 to hold any key in its list. For a sorted page it would
        // then walk the whole table in order, and leave the GIN index unused.
        match above.map(|(group, _)| &group.hops[index]) {
            Some(hop) if hop.indexed && matches!(hop.link, Link::ChildHoldsList(_)) => {
                format!("select *\nfrom {} {}", nested(&format!("{select}\noffset 0")), self.alias('f'))
            }
            _ => select,
        }
    }

    pub fn terms(&mut self, member: &Member, alias: &str) -> Vec<String> {
        member
            .terms
            .iter()
            .enumerate()
            .map(|(index, term)| format!("{} as v{index}", self.term(alias, term)))
            .collect()
    }

    fn limit(&mut self, limit: Limit) -> Option<String> {
        match limit {
            Limit::None => None,
            Limit::Fixed(rows) => Some(rows.to_string()),
            Limit::First(first) => Some(self.param(first)),
            Limit::Page { first, last } => Some(format!(
                "greatest({}) + 1",
                commas(first.into_iter().chain(last).map(|size| self.param(size)))
            )),
        }
    }

    fn page(&mut self, window: &Window) -> String {
        let limit = self.limit(window.limit).map(|limit| format!("\nlimit {limit}"));
        let offset = window.offset.map(|offset| format!(" offset {}", self.param(offset)));
        limit.into_iter().chain(offset).collect()
    }
}

pub fn order_by(window: &Window, terms: &[usize]) -> String {
    sorted_by(window, terms.iter().map(|term| format!("v{term}")))
}

/// PostgreSQL's default for nulls is the API's: they are the largest value.
fn sorted_by(window: &Window, keys: impl Iterator<Item = String>) -> String {
    let keys = commas(
        keys.zip(&window.descending).map(|(key, &descending)| if descending { key + " desc" } else { key }),
    );
    if keys.is_empty() { keys } else { format!("\norder by {keys}") }
}
