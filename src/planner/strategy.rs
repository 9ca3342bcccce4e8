//! Chooses the SQL for a condition on a row's children, from the indexes and statistics.
//!
//! A lateral subquery visits the parents one by one, so a page ends as soon as it is full, and all
//! conditions on one link share one pass over its children. Given `exists`, PostgreSQL may instead
//! join whole tables from their start. But `exists` can begin at the children, and stops at the
//! first match.

use crate::api::operators::Reach;
use crate::model::layout::Table;
use crate::plan::{Filter, Hop, Strategy};

/// With more children than this to each parent, stopping at the first match is what counts.
const MOST_CHILDREN_TO_SCAN: f64 = 1000.0;
/// An index narrows a table if each value has no more than this share of its rows.
const NARROW_SHARE: f64 = 0.01;

/// How many rows a filter is tried on.
#[derive(Clone, Copy, PartialEq)]
pub enum Visit {
    /// The children of some parents, or a table in an index's order until a page is full.
    Few,
    All,
}

pub fn choose(hop: &Hop, is_narrow: bool, visit: Visit) -> Strategy {
    let reasons = [
        (hop.children.source.is_some(), "`@sql` gives the children"),
        (hop.unique, "there is one child at most"),
        (is_narrow, "an index narrows the children"),
        (!hop.indexed, "no index leads to the children"),
        (visit == Visit::All, "every parent is tested"),
        (hop.fan_out.is_some_and(|each| each > MOST_CHILDREN_TO_SCAN), "each parent has many children"),
    ];
    reasons
        .into_iter()
        .find(|(holds, _)| *holds)
        .map_or(Strategy::Lateral, |(_, reason)| Strategy::Exists(reason))
}

/// Where one condition on children leaves only a few parents, there is no page to end early, and
/// the conditions beside it do better to stop at their first match.
pub fn prefer_exists(filter: &mut Filter) {
    if leaves_few(filter)
        && let Filter::All(parts) = filter
    {
        for part in parts {
            if let Filter::Children(children) = part
                && children.strategy == Strategy::Lateral
            {
                children.strategy = Strategy::Exists("another condition leaves few parents");
            }
        }
    }
}

/// Whether a condition on children, which an index narrows, leaves only a few parents.
pub fn leaves_few(filter: &Filter) -> bool {
    match filter {
        Filter::All(parts) => parts.iter().any(leaves_few),
        Filter::Children(children) => children.is_narrow,
        _ => filter.narrow_alternatives().is_some(),
    }
}

/// Whether indexes find the few rows of `table` that `filter` can match.
pub fn narrows(filter: &Filter, table: &Table) -> bool {
    match filter {
        Filter::All(parts) => {
            let bounded = |reach| parts.iter().filter_map(move |part| indexed_column(part, reach, table));
            parts.iter().any(|part| narrows(part, table))
                || bounded(Reach::Above).any(|column| bounded(Reach::Below).any(|other| other == column))
        }
        Filter::Any(parts) => parts.iter().all(|part| narrows(part, table)),
        Filter::Children(children) => children.is_narrow,
        _ => indexed_column(filter, Reach::Points, table).is_some_and(|name| {
            let known = table.columns[name].rows_per_value.zip(table.rows);
            known.is_none_or(|(each, all)| each <= (all * NARROW_SHARE).max(1.0))
        }),
    }
}

fn indexed_column<'f>(filter: &'f Filter, wanted: Reach, table: &Table) -> Option<&'f str> {
    let Filter::Test { term, reach, .. } = filter else { return None };
    let name = &term.column()?.name;
    (*reach == wanted && table.led_by(name).next().is_some()).then_some(name)
}
