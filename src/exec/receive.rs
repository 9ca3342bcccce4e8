//! Hands a statement's rows to the merge as they arrive.

use crate::config::Limits;
use crate::db::{Failure, Receiver, Row};
use crate::error::{Code, Error};
use crate::merge::{Budget, Fetched, Refusal};
use crate::plan::Step;
use crate::sql::{Outcome, Statement, Target};
use crate::value::wire;

/// The rows of one statement.
pub struct Arrivals<'a, 'f> {
    statement: &'a Statement,
    fetched: &'a mut [Fetched<'f>],
    budget: &'a mut Budget,
    limits: &'a Limits,
    pub count: u64,
    deleted: Vec<usize>,
}

impl<'a, 'f> Arrivals<'a, 'f> {
    pub fn new(
        statement: &'a Statement,
        fetched: &'a mut [Fetched<'f>],
        budget: &'a mut Budget,
        limits: &'a Limits,
    ) -> Self {
        Self { statement, fetched, budget, limits, count: 0, deleted: Vec::new() }
    }

    /// Once all rows are there.
    pub fn finish(self) -> Result<(), Failure> {
        let count = self.count;
        match self.statement.outcome {
            Outcome::Deleted(window) => self.fetched[0].rows[window].keep(&self.deleted),
            Outcome::Inserted(rows) if rows as u64 != count => {
                let message = format!(
                    "{count} of {rows} rows were written: a trigger, or a key that is taken, refused the others"
                );
                return Err(Error::new(Code::ConstraintViolation, message).into());
            }
            _ => {}
        }
        Ok(())
    }

    /// A row's columns are its request, its target and its parent, each only if there are several, and then its cells.
    fn store(&mut self, row: &impl Row) -> Result<(), Refusal> {
        let Statement { targets, is_shared, .. } = self.statement;
        let mut column = 0;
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
            Outcome::Rows | Outcome::Inserted(_) => {
                self.store(row).map_err(|refusal| refused(refusal, self.limits))
            }
            Outcome::Deleted(_) => {
                self.deleted.extend(integer(row, 0).and_then(|ordinal| usize::try_from(ordinal - 1).ok()));
                Ok(())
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

fn integer(row: &impl Row, index: usize) -> Option<i64> {
    wire::integer(row.cell(index)?)
}

fn refused(refusal: Refusal, limits: &Limits) -> Failure {
    match refusal {
        Refusal::TooManyRows => {
            Error::limit("the request reads more rows", limits.max_rows, "--max-rows").into()
        }
        Refusal::TooManyBytes => limits.too_large().into(),
        Refusal::ChangedType => Failure::Stale("a column has changed its type".to_owned()),
    }
}
