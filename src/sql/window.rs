//! The rows of one window, for one parent or for none: filtered, sorted and paged.

use super::cell::Values;
use super::link::{Need, Parent};
use super::measure::measure;
use super::writer::{Writer, commas, nested, union_all};
use crate::model::Link;
use crate::plan::{Filter, Group, Limit, Member, ParentsId, Window};

/// With no more children than this to each parent, one sort of all members beats one for each first.
const MOST_CHILDREN_TO_SORT_AT_ONCE: f64 = 64.0;

/// The parents of a window: how they reach their children, and the SQL of their keys.
type Above<'a> = Option<(&'a Group, &'a [String])>;

/// A window's rows, as the parts of a `select`.
pub struct Body {
    pub cells: Vec<String>,
    pub from: String,
    /// What follows the `from`. Only a window at the root has any.
    pub tail: String,
}

impl Body {
    pub fn new(from: String, cells: Vec<String>) -> Self {
        Self { cells, from, tail: String::new() }
    }
}

impl Writer<'_> {
    pub fn body(&mut self, window: &Window, above: Above) -> Body {
        match &window.members[..] {
            _ if window.summary => self.summary(window, above),
            [member] if member.ranges.is_empty() => self.plain(window, above),
            [_] => self.ranged(window, above),
            _ => self.mixed(window, above),
        }
    }

    /// The one row of a window that is inlined in the row `alias`, as a record.
    pub fn inlined(&mut self, window: &Window, parents: ParentsId, alias: &str) -> String {
        let group = &self.plan().parents[parents].groups[0];
        let keys: Vec<_> = group.members[0].places.iter().map(|term| format!("{alias}.v{term}")).collect();
        let Body { from, cells, .. } = self.body(window, Some((group, &keys)));
        nested(&format!("select row({})\nfrom {from}", commas(cells)))
    }

    /// The rows of one table.
    ///
    /// A plan for any `limit $1` assumes a tenth of the table, and looks so dear that PostgreSQL
    /// plans every run afresh. So the page's class stands inside as a number, which it can reckon
    /// with, and the page's size outside.
    fn plain(&mut self, window: &Window, above: Above) -> Body {
        let rows = self.member_rows(window, 0, None, above);
        let alias = self.alias('w');
        let page = self.page(window);
        let (inner, tail) = match window.ceiling.filter(|_| above.is_none()) {
            Some(ceiling) => (format!("\nlimit {ceiling}"), page),
            None => (page, String::new()),
        };
        let lock = if window.locks { "\nfor no key update" } else { "" };
        let sorted = format!("{rows}{}{inner}{lock}", order_by(window, &window.members[0].order));
        Body { from: format!("{} {alias}", nested(&sorted)), cells: self.cells(window, &alias), tail }
    }

    /// The rows of one table that follow a cursor, where those are several ranges of an index.
    ///
    /// ```sql
    /// select * from ((… limit $1) union all (… limit $1)) u order by v0, v1 limit $1
    /// ```
    fn ranged(&mut self, window: &Window, above: Above) -> Body {
        let streams: Vec<_> = self.streams(window, 0, above).iter().map(|stream| nested(stream)).collect();
        let (from, alias) = self.paged(window, &streams, &order_by(window, &window.members[0].order));
        Body::new(from, self.cells(window, &alias))
    }

    /// The implementers of an interface, ranked and paged together. Their values pass through the
    /// sort as they are stored, so a long one is fetched only if its row is on the page.
    ///
    /// ```sql
    /// select * from (
    ///   select 0 as member, w.v0 as c0, w.v1 as s0 from (… order by v1 limit $1 + $2) w
    ///   union all …
    /// ) u order by s0 limit $1 offset $2
    /// ```
    fn mixed(&mut self, window: &Window, above: Above) -> Body {
        let mut streams = Vec::new();
        let is_unbounded = window.is_unbounded();
        for (index, member) in window.members.iter().enumerate() {
            for stream in self.streams(window, index, above) {
                let alias = self.alias('w');
                let Values { cells, size } = self.values(window, index, &alias);
                let size = is_unbounded.then(|| format!("{} as size", size.as_deref().unwrap_or("0")));
                let keys = named('s', member.order.iter().map(|term| format!("{alias}.v{term}")));
                let columns = [format!("{index} as member")]
                    .into_iter()
                    .chain(named('c', cells))
                    .chain(size)
                    .chain(keys);
                streams.push(format!("select {}\nfrom {} {alias}", commas(columns), nested(&stream)));
            }
        }
        let order = sorted_by(window, (0..window.descending.len()).map(|key| format!("s{key}")));
        let (from, alias) = self.paged(window, &streams, &order);
        let mut cells = vec![format!("{alias}.member")];
        cells.extend((0..window.cells.len()).map(|cell| format!("{alias}.c{cell}")));
        cells.extend(is_unbounded.then(|| self.refuse_huge(&format!("{alias}.size"))));
        Body::new(from, cells)
    }

    /// The rows of a member, range by range, each sorted and cut where the page ends at the latest.
    fn streams(&mut self, window: &Window, index: usize, above: Above) -> Vec<String> {
        let member = &window.members[index];
        let fan_out = above.and_then(|(group, _)| group.hops[index].fan_out);
        let end = match (window.ceiling.filter(|_| above.is_none()), self.limit(window.limit)) {
            _ if !member.may_come_sorted()
                && fan_out.is_some_and(|it| it <= MOST_CHILDREN_TO_SORT_AT_ONCE) =>
            {
                None
            }
            (Some(ceiling), _) => Some(ceiling.to_string()),
            (None, limit) => limit.map(|limit| match window.offset {
                Some(offset) => format!("{limit} + {}", self.param(offset)),
                None => limit,
            }),
        };
        let cut =
            end.map(|end| format!("{}\nlimit {end}", order_by(window, &member.order))).unwrap_or_default();
        let ranges = member.ranges.iter().map(Some).chain(member.ranges.is_empty().then_some(None));
        ranges.map(|range| self.member_rows(window, index, range, above) + &cut).collect()
    }

    /// The window's page of all `streams` together, as an item of a `from`, and its alias.
    fn paged(&mut self, window: &Window, streams: &[String], order: &str) -> (String, String) {
        let all = self.alias('u');
        let alias = self.alias('w');
        let page =
            format!("select *\nfrom {} {all}{order}{}", nested(&union_all(streams)), self.page(window));
        (format!("{} {alias}", nested(&page)), alias)
    }

    /// `select count(*) as c0, sum(u.v0) as c1 from (<each member's rows>) u group by …`
    fn summary(&mut self, window: &Window, above: Above) -> Body {
        let members: Vec<_> =
            (0..window.members.len()).map(|member| self.member_rows(window, member, None, above)).collect();
        let all = self.alias('u');
        let alias = self.alias('w');
        let aggregates = self.cells(window, &all);
        let cells = (0..aggregates.len()).map(|cell| format!("{alias}.c{cell}")).collect();
        let keys = || window.members[0].order.iter().map(|term| format!("{all}.v{term}"));
        let groups = if window.descending.is_empty() {
            String::new()
        } else {
            format!("\ngroup by {}", commas(keys()))
        };
        let terms = &window.members[0].terms;
        let having = match window.having.is_empty() {
            true => String::new(),
            false => format!("\nhaving {}", self.tests(&window.having, &all, terms)),
        };
        let first = window.first_order.map(|(first, descending)| (measure(first, &all, terms), descending));
        let order = sorted(first.into_iter().chain(keys().zip(window.descending.iter().copied())));
        let query = format!(
            "select {}\nfrom {} {all}{groups}{having}{order}{}",
            commas(named('c', aggregates)),
            nested(&union_all(&members)),
            self.page(window),
        );
        Body::new(format!("{} {alias}", nested(&query)), cells)
    }

    /// `select <terms> from <table> where <link> and <filter>`
    fn member_rows(&mut self, window: &Window, index: usize, range: Option<&Filter>, above: Above) -> String {
        let member = &window.members[index];
        let mut rows = match above {
            Some((group, keys)) => {
                self.children(&group.hops[index], Parent::Keys(&group.keys, keys), Need::Each)
            }
            None => self.rows(&member.relation),
        };
        self.join_representations(member, &mut rows);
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
        named('v', member.terms.iter().map(|term| self.term(alias, term))).collect()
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

fn sorted_by(window: &Window, keys: impl Iterator<Item = String>) -> String {
    sorted(keys.zip(window.descending.iter().copied()))
}

/// Each key comes with whether it descends. PostgreSQL's default for nulls is the API's: they are the largest value.
fn sorted(keys: impl Iterator<Item = (String, bool)>) -> String {
    let keys = commas(keys.map(|(key, descending)| if descending { key + " desc" } else { key }));
    if keys.is_empty() { keys } else { format!("\norder by {keys}") }
}

/// `a as c0, b as c1`, for the letter `c`.
fn named(letter: char, values: impl IntoIterator<Item = String>) -> impl Iterator<Item = String> {
    values.into_iter().enumerate().map(move |(index, value)| format!("{value} as {letter}{index}"))
}
