//! Hands a statement's rows to the merge as they arrive.

use crate::config::Limits;
use crate::db::{Failure, Receiver, Row, Staleness};
use crate::error::{Code, Error};
use crate::merge::{Budget, Fetched, Refusal};
use crate::plan::{Count, Plan, Step, WindowId};
use crate::sql::{Outcome, Statement, Target};
use crate::value::wire;

/// The rows of one statement.
pub struct Arrivals<'a, 'f> {
    statement: &'a Statement,
    fetched: &'a mut [Fetched<'f>],
    budget: &'a mut Budget,
    limits: &'a Limits,
    pub count: u64,
    /// For rows that come with their number: the position of each.
    positions: Vec<usize>,
}

impl<'a, 'f> Arrivals<'a, 'f> {
    pub fn new(
        statement: &'a Statement,
        fetched: &'a mut [Fetched<'f>],
        budget: &'a mut Budget,
        limits: &'a Limits,
    ) -> Self {
        Self { statement, fetched, budget, limits, count: 0, positions: Vec::new() }
    }

    /// Once all rows are there.
    pub fn finish(self) -> Result<(), Failure> {
        let Fetched { plan, rows, .. } = &mut self.fetched[0];
        match &self.statement.outcome {
            Outcome::Numbered(window) => rows[*window].arrange(self.positions),
            Outcome::Remaining(window, positions) => {
                let rows = &mut rows[*window];
                rows.arrange(
                    positions.iter().copied().filter(|position| !rows.has_place(*position)).collect(),
                );
            }
            Outcome::Deleted(window) => {
                let rows = &mut rows[*window];
                // Its links were read for keys that it no longer had.
                if !self.statement.targets.is_empty()
                    && !rows.replace(&self.positions, &link_keys(plan, *window))
                {
                    return Err(Failure::Conflict);
                }
                rows.keep(&self.positions);
            }
            Outcome::Rows | Outcome::Mismatches | Outcome::FailedChecks { .. } => {}
        }
        let Some((window, count)) = self.statement.count else { return Ok(()) };
        check_count(count, rows[window].shown()).map_err(Failure::from)
    }

    /// From `column` on, a row has its request, its target and its parent, each only if there are several, and then its cells.
    fn store(&mut self, row: &impl Row, mut column: usize) -> Result<(), Refusal> {
        let Statement { targets, is_shared, .. } = self.statement;
        let mut next = || {
            column += 1;
            integer(row, column - 1)
        };
        let request =
            if *is_shared { next().and_then(|number| usize::try_from(number - 1).ok()) } else { Some(0) };
        let is_tagged = targets.len() > 1;
        let tag = if is_tagged { next() } else { Some(0) };
        let &Target { plan, window, group } =
            tag.and_then(|tag| targets.get(tag as usize)).ok_or(Refusal::ChangedType)?;
        let fetched =
            request.and_then(|request| self.fetched.get_mut(request + plan)).ok_or(Refusal::ChangedType)?;
        let parents = fetched.plan.windows[window].parents;
        let parent = if is_tagged || parents.is_some() { next() } else { None };
        let slot = parents.map_or(Some(0), |parents| fetched.find_slot(parents, group, parent?));
        let slot = slot.ok_or(Refusal::ChangedType)?;
        if is_tagged {
            return fetched.receive(
                window,
                slot,
                wire::fields(row.cell(column).unwrap_or_default()),
                self.budget,
            );
        }
        let cells = (column..).map_while(|index| Some((row.oid(index)?, row.cell(index))));
        fetched.receive(window, slot, cells, self.budget)
    }
}

impl Receiver for Arrivals<'_, '_> {
    fn receive(&mut self, row: &impl Row) -> Result<(), Failure> {
        self.count += 1;
        match self.statement.outcome {
            Outcome::Rows | Outcome::Remaining(..) => {
                self.store(row, 0).map_err(|refusal| refused(refusal, self.limits))
            }
            Outcome::Numbered(_) | Outcome::Deleted(_) => {
                let position = integer(row, 0).and_then(|number| usize::try_from(number - 1).ok());
                self.positions.push(position.unwrap_or(usize::MAX));
                match self.statement.targets.is_empty() {
                    true => Ok(()),
                    false => self.store(row, 1).map_err(|refusal| refused(refusal, self.limits)),
                }
            }
            Outcome::FailedChecks { step } => {
                let Step::Checks(checks) = &self.fetched[0].plan.steps[step] else {
                    return Err(Error::internal("a step has no checks").into());
                };
                let failed = integer(row, 0).and_then(|index| checks.get(index as usize));
                Err(Error::new(Code::Forbidden, failed.map_or("", |check| &check.refusal)).into())
            }
            Outcome::Mismatches => {
                let cause = "their keys differ in a column that the join table has once for both";
                Err(Error::input(format!("two rows cannot be linked: {cause}")).into())
            }
        }
    }
}

/// The cells of `window` that its links go by.
fn link_keys(plan: &Plan, window: WindowId) -> Vec<usize> {
    let groups =
        plan.parents.iter().filter(|parents| parents.window == window).flat_map(|parents| &parents.groups);
    groups.flat_map(|group| &group.members).flat_map(|member| &member.places).copied().collect()
}

fn check_count(count: Count, written: usize) -> Result<(), Error> {
    match count {
        Count::OfInput(rows) if rows != written => Err(Error::new(
            Code::ConstraintViolation,
            format!(
                "{written} of {rows} rows were written: a trigger, or a key that is taken, refused the others"
            ),
        )),
        Count::Expected(rows) if rows != written => Err(Error::new(
            Code::UnexpectedCount,
            format!(
                "`expect` is {rows}, but the number of rows that match is {written}, so nothing was written"
            ),
        )),
        _ => Ok(()),
    }
}

fn integer(row: &impl Row, index: usize) -> Option<i64> {
    wire::integer(row.cell(index)?)
}

fn refused(refusal: Refusal, limits: &Limits) -> Failure {
    match refusal {
        Refusal::TooManyRows => {
            Error::limit("the request reads more rows", limits.max_rows, "--max-rows").into()
        }
        Refusal::TooManyBytes => limits.too_large().into(),
        Refusal::ChangedType => {
            Failure::Stale(Staleness::Certain("a column has changed its type".to_owned()))
        }
    }
}
