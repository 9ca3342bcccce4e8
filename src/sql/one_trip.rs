//! All the levels of a read in one statement. A window that has children is a CTE, which they read
//! their keys from:
//!
//! ```sql
//! with r1 as materialized (select row_number() over () as n, * from (<the root's rows>) u(parent, c0, c1))
//! select 0, parent, row(c0, c1) from r1
//! union all
//! select 1, p.slot, row(w.v0)
//! from (select min(n) as slot, k0 from (select n, c0 as k0 from r1) k group by k0) p cross join lateral (…) w
//! ```
//!
//! As in a level, a child is read once for each distinct key. It comes back with the number of the first
//! parent that has the key, so no cycle of links multiplies.
//!
//! PostgreSQL runs the branches in order, since none that reads a CTE can be parallel. So parents arrive
//! before their children. A CTE is filled only as it is sent, and a request that reads too much is
//! stopped as early as it would be level by level.

use hashbrown::HashMap;

use super::cast::received;
use super::level::{Branch, Keys};
use super::window::Body;
use super::writer::{Writer, commas, nested, union_all};
use super::{Outcome, Statement, Target};
use crate::model::layout::Wire;
use crate::plan::{Group, Parents, Reading, Window, WindowId};

impl Writer<'_> {
    /// `windows` has parents before their children. No CTE gets more than `most_rows` rows.
    pub fn one_trip(&mut self, windows: &[(usize, WindowId)], most_rows: usize) -> Statement {
        let mut names = HashMap::<(usize, WindowId), String>::new();
        let mut definitions = Vec::new();
        let mut selects = Vec::new();
        let mut targets = Vec::new();
        for (tag, &(plan, id)) in windows.iter().enumerate() {
            self.current = plan;
            targets.push(Target { plan, window: id, group: None });
            let window = &self.plan().windows[id];
            let branches = match window.parents.map(|parents| &self.plan().parents[parents]) {
                Some(parents) => self.branches(window, parents, &names[&(plan, parents.window)]),
                None => vec![self.branch(window, 0, Keys::None)],
            };
            if !self
                .plan()
                .parents
                .iter()
                .any(|parents| parents.window == id && parents.reading != Reading::Inlined)
            {
                selects.extend(branches.into_iter().map(|branch| branch.tagged(tag)));
                continue;
            }
            let name = self.alias('r');
            let cells = commas((0..branches[0].body.cells.len()).map(|cell| format!("c{cell}")));
            let rows: Vec<_> = branches.into_iter().map(with_parent).collect();
            let numbered = format!(
                "select row_number() over () as n, *\nfrom {} {}(parent, {cells})\nlimit {most_rows}",
                nested(&union_all(&rows)),
                self.alias('u'),
            );
            definitions.push(format!("{name} as materialized {}", nested(&numbered)));
            selects.push(format!("select {tag}, parent, row({cells}) from {name}"));
            names.insert((plan, id), name);
        }
        self.finish(
            format!("with {}\n{}", definitions.join(",\n"), union_all(&selects)),
            targets,
            Outcome::Rows,
        )
    }

    /// The rows of `window`, whose parents are in the CTE `above`.
    fn branches(&mut self, window: &Window, parents: &Parents, above: &str) -> Vec<Branch> {
        let is_mixed = self.plan().windows[parents.window].is_mixed();
        let each = parents.groups.iter().enumerate().map(|(index, group)| {
            let keys = match parents.reading {
                Reading::ByKey(_) => Keys::Array(format!(
                    "array(select distinct c{} from {above})",
                    group.members[0].places[0]
                )),
                _ => self.distinct_keys(group, above, is_mixed),
            };
            self.branch(window, index, keys)
        });
        each.collect()
    }

    /// Keys are told apart by their bytes, as the merge tells them apart.
    fn distinct_keys(&mut self, group: &Group, above: &str, is_mixed: bool) -> Keys {
        let alias = self.alias('p');
        let wires: Vec<Wire> = group.keys.iter().map(|term| term.ty().carrier()).collect();
        let of_members = group.members.iter().map(|keys| {
            let parts = keys.places.iter().zip(&wires).enumerate().map(|(index, (place, wire))| {
                // The default collation gives way to the child's, as a parameter's does.
                let collation = if *wire == Wire::Text { " collate \"default\"" } else { "" };
                format!("c{}{collation} as k{index}", place + usize::from(is_mixed))
            });
            let of_member = if is_mixed { format!(" where c0 = {}", keys.member) } else { String::new() };
            format!("select n, {} from {above}{of_member}", commas(parts))
        });
        let all = nested(&union_all(&of_members.collect::<Vec<_>>()));
        let typed = group.keys.iter().enumerate().map(|(index, term)| {
            let ty = term.ty();
            format!("{} as k{index}", received(format!("k.k{index}"), ty.carrier(), &ty))
        });
        let is_given: Vec<_> = (0..wires.len()).map(|index| format!("k.k{index} is not null")).collect();
        let exactly = wires.iter().enumerate().map(|(index, wire)| match wire {
            // These have equal values that are spelled differently, such as 1.0 and 1.00.
            Wire::Numeric | Wire::Float4 | Wire::Float8 | Wire::Jsonb => {
                format!("k.k{index}, k.k{index}::text")
            }
            _ => format!("k.k{index}"),
        });
        let distinct = format!(
            "select min(n) as slot, {}\nfrom {all} k\nwhere {}\ngroup by {}",
            commas(typed),
            is_given.join(" or "),
            commas(exactly),
        );
        let parts = (0..wires.len()).map(|index| format!("{alias}.k{index}")).collect();
        Keys::Table { from: format!("{} {alias}", nested(&distinct)), alias, parts }
    }
}

/// Only a window at the root has a tail, and it has one branch.
fn with_parent(Branch { parent, body: Body { from, cells, tail } }: Branch) -> String {
    format!("select {}, {}\nfrom {from}{tail}", parent.as_deref().unwrap_or("null::int8"), commas(cells))
}
