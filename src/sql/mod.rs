//! From plans to SQL: **one statement for each level**, whatever the number of parents, sibling
//! fields, aliases, implementers, root fields or members of a batch.
//!
//! A level is a `union all` of branches, one for each window and way of reaching it. Every row says
//! which branch it is from and which parent it is for, so the branches may arrive in any mix:
//!
//! ```sql
//! select 0, p.slot, row(w.v0, w.v1) from unnest($1) with ordinality p(k0, slot) cross join lateral (…) w
//! union all
//! select 1, p.slot, row(w.v0) from unnest($2) with ordinality p(k0, slot) cross join lateral (…) w
//! ```
//!
//! A level of one branch needs neither the tag nor the record, and sends plain columns.
//!
//! The same branches also make [one statement for all levels](mod@one_trip), and that can be [`shared`](mod@shared) by
//! many requests.

mod cast;
mod cell;
mod compare;
mod federation;
mod filter;
mod level;
mod link;
mod measure;
mod one_trip;
mod search;
mod shared;
mod snippet;
mod window;
mod write;
mod writer;

use std::sync::Arc;

use crate::config::Limits;
use crate::plan::{Count, ParamId, ParentsId, Plan, Step, WindowId};
pub use cast::null;
pub use search::search_document;
pub use snippet::Filled;
use writer::Writer;
pub use writer::{commas, literal, qualified, quote};

#[derive(Debug)]
pub struct Statement {
    pub text: Arc<str>,
    /// What `$1`, `$2` and so on stand for.
    pub binds: Vec<Bind>,
    /// Where the rows go. If there are several, a row starts with the position of its own.
    pub targets: Vec<Target>,
    pub outcome: Outcome,
    /// How many rows a write's window must have afterwards.
    pub count: Option<(WindowId, Count)>,
    /// PostgreSQL reads some client's value as a type that only it knows.
    pub parses_values: bool,
    /// It answers several requests of one plan, and a row starts with the number of its request.
    pub is_shared: bool,
}

/// `plan` is a position among the plans that share the statement.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum Bind {
    Param {
        plan: usize,
        param: ParamId,
    },
    /// One column of the distinct keys of a group of parents.
    Keys {
        plan: usize,
        parents: ParentsId,
        group: usize,
        key: usize,
    },
    /// A parameter of all the requests that share the statement.
    OfRequests(ParamId, Spread),
    RequestCount,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum Spread {
    /// Each request's value, or the items of each request's list.
    Values,
    /// Where each request's list starts among those items, and where it ends.
    Starts,
    Ends,
}

#[derive(Clone, Copy, Debug)]
pub struct Target {
    pub plan: usize,
    pub window: WindowId,
    /// The group of parents whose keys a row's slot counts. With none, it counts the parents' rows.
    pub group: Option<usize>,
}

/// What a statement's rows mean.
#[derive(Clone, Debug)]
pub enum Outcome {
    Rows,
    /// Some rows of an input, each after its number in that.
    Numbered(WindowId),
    /// Those of an input's rows at these positions that no earlier statement has returned.
    Remaining(WindowId, Arc<[usize]>),
    /// The numbers of those rows of the window that were deleted. If the statement has a target, each is
    /// followed by the row as it was deleted.
    Deleted(WindowId),
    /// Pairs that their join table cannot hold, of which there must be none.
    Mismatches,
    /// The positions of the checks of this step that have failed.
    FailedChecks {
        step: usize,
    },
}

/// The statements that answer `plans` together. A plan that writes must be alone.
///
/// No value of more than `largest_value` bytes will be sent.
pub fn statements(plans: &[&Plan], largest_value: usize) -> Vec<Statement> {
    let statement = |step: usize| {
        let mut writer = Writer::new(plans, largest_value);
        let mut windows = Vec::new();
        for (index, plan) in plans.iter().enumerate() {
            match plan.steps.get(step) {
                Some(Step::Write(write, part)) => return writer.write(write, *part),
                Some(Step::Call(call)) => return writer.call(call),
                Some(Step::Checks(checks)) => return writer.checks(checks, step),
                Some(Step::Level(level)) => windows.extend(level.iter().map(|&window| (index, window))),
                None => {}
            }
        }
        writer.level(&windows)
    };
    (0..plans.iter().map(|plan| plan.steps.len()).max().unwrap_or(0)).map(statement).collect()
}

/// The one statement that answers the reads `plans` together.
pub fn one_trip(plans: &[&Plan], limits: &Limits) -> Statement {
    whole_read(&mut Writer::new(plans, limits.max_response_bytes), plans, limits)
}

/// The one statement that answers any number of requests of the read `plan`.
pub fn shared(plan: &Plan, limits: &Limits) -> Statement {
    let plans = [plan];
    let mut writer = Writer::new(&plans, limits.max_response_bytes);
    writer.varying = Some(Default::default());
    let read = whole_read(&mut writer, &plans, limits);
    writer.shared(read)
}

fn whole_read(writer: &mut Writer, plans: &[&Plan], limits: &Limits) -> Statement {
    let depth = plans.iter().map(|plan| plan.steps.len()).max().unwrap_or(0);
    let mut windows = Vec::new();
    for step in 0..depth {
        for (index, plan) in plans.iter().enumerate() {
            if let Some(Step::Level(level)) = plan.steps.get(step) {
                windows.extend(level.iter().map(|&window| (index, window)));
            }
        }
    }
    // One row more than the limit is what has the request refused.
    let most_rows = limits.max_rows.saturating_add(1).min(i64::MAX as usize);
    if depth > 1 { writer.one_trip(&windows, most_rows) } else { writer.level(&windows) }
}
