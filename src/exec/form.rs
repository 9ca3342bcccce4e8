//! Chooses between one statement for each level of a read, and one for all.

use std::time::Duration;

use super::Job;
use crate::config::ReadForm;
use crate::plan::{Bound, Limit, Plan, Reading, WindowId};

/// What a statement costs beside its round trip: waking both sides, and a share of the transaction.
const STATEMENT_COST: Duration = Duration::from_micros(150);
/// What a row costs more in one statement, where PostgreSQL stores it, groups it and makes a record of it.
const ROW_COST: Duration = Duration::from_micros(1);

/// Whether `jobs` should go in one statement to a database that is `distance` away.
pub fn is_one_trip(form: ReadForm, jobs: &[&Job], distance: Duration) -> bool {
    let levels = jobs.iter().map(|job| job.compiled.plan.steps.len()).max().unwrap_or(0);
    if levels < 2 || jobs.iter().any(|job| job.compiled.plan.writes()) {
        return false;
    }
    match form {
        ReadForm::OneTrip => true,
        ReadForm::Levels => false,
        ReadForm::Auto => saves_time(
            levels,
            jobs.iter().map(|job| expected_rows(&job.compiled.plan, &job.bound)).sum(),
            distance,
        ),
    }
}

fn saves_time(levels: usize, rows: f64, distance: Duration) -> bool {
    (levels - 1) as f64 * (distance + STATEMENT_COST).as_secs_f64() > rows * ROW_COST.as_secs_f64()
}

/// From the pages that are asked for, and from PostgreSQL's statistics.
pub fn expected_rows(plan: &Plan, bound: &Bound) -> f64 {
    // A window comes after its parents.
    let mut rows = typed_index_collections::TiVec::<WindowId, f64>::with_capacity(plan.windows.len());
    for window in &plan.windows {
        let page = match window.limit {
            Limit::None | Limit::Fixed(_) => 1.0,
            Limit::First(size) => bound.size(size) as f64,
            Limit::Page { first, last } => first.or(last).map_or(0, |size| bound.size(size)) as f64,
        };
        let expected = match window.parents.map(|parents| &plan.parents[parents]) {
            None => page,
            Some(parents) if parents.reading == Reading::Inlined => 0.0,
            Some(parents) => {
                let hops = parents.groups.iter().take(1).flat_map(|group| &group.hops);
                rows[parents.window] * page.min(hops.map(|hop| hop.fan_out.unwrap_or(page)).sum())
            }
        };
        let stored: Option<f64> = window.members.iter().map(|member| member.relation.table.rows).sum();
        rows.push(stored.map_or(expected, |stored| expected.min(stored)));
    }
    rows.iter().sum()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn one_trip_is_for_few_rows_or_a_far_database() {
        let near = Duration::from_micros(30);
        let far = Duration::from_millis(1);
        assert!(saves_time(2, 20.0, near));
        assert!(!saves_time(4, 3000.0, near));
        assert!(saves_time(4, 3000.0, far));
        assert!(!saves_time(3, 30_000.0, far));
    }
}
