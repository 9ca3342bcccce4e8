//! Runs the statements of some jobs in order, and merges their rows.

use std::slice;
use std::time::{Duration, Instant};

use tracing::{Instrument, debug_span, field};

use super::Job;
use super::arguments::arguments;
use super::receive::Arrivals;
use crate::config::Limits;
use crate::db::{Failure, Query, Transaction};
use crate::merge::{self, Budget, Fetched, TooLarge};
use crate::plan::Plan;
use crate::response::Response;
use crate::sql::{self, Statement, Target};

pub struct Runner<'r> {
    limits: &'r Limits,
    budget: Budget,
    saved: Budget,
    /// What is left of the limit on the response's size.
    bytes_left: usize,
    /// More follows the last statement of these jobs, so it must not end the transaction.
    keeps_open: bool,
    pub statements: u64,
    pub rows: u64,
    /// If present, it gets an entry for each statement: `None` where there were no parents.
    pub analyses: Option<Vec<Option<Analysis>>>,
}

pub struct Analysis {
    pub rows: u64,
    pub time: Duration,
    /// PostgreSQL's plan, from a second run under `explain analyze`.
    pub plan: Vec<String>,
}

impl<'r> Runner<'r> {
    pub fn new(limits: &'r Limits) -> Self {
        let budget = Budget::new(limits);
        Self {
            limits,
            budget,
            saved: budget,
            bytes_left: limits.max_response_bytes,
            keeps_open: false,
            statements: 0,
            rows: 0,
            analyses: None,
        }
    }

    pub fn checkpoint(&mut self) {
        self.saved = self.budget;
        self.keeps_open = false;
    }

    /// The rows of a failed try are gone, so they do not count against the next.
    pub fn rewind(&mut self) {
        self.budget = self.saved;
    }

    /// One statement for each level of all the jobs together, or with `is_one_trip` one for all levels. Then the merge.
    pub async fn answer(
        &mut self,
        transaction: &mut impl Transaction,
        jobs: &[&Job],
        is_one_trip: bool,
    ) -> Result<Vec<Response>, Failure> {
        let plans = || jobs.iter().map(|job| &job.compiled.plan).collect::<Vec<_>>();
        let written;
        let statements = match (jobs, is_one_trip) {
            ([only], false) => &only.compiled.statements[..],
            ([only], true) => slice::from_ref(only.compiled.one_trip(self.limits)),
            (_, false) => {
                written = sql::statements(&plans(), self.limits.max_response_bytes);
                &written
            }
            (_, true) => {
                written = vec![sql::one_trip(&plans(), self.limits)];
                &written
            }
        };
        let mut fetched: Vec<_> =
            jobs.iter().map(|job| Fetched::new(&job.compiled.plan, &job.bound)).collect();
        self.run(transaction, statements, &mut fetched).await?;
        Ok(jobs.iter().zip(fetched).map(|(job, fetched)| self.respond(job, fetched)).collect())
    }

    /// One statement for several requests of one plan. Together they may read and answer what one of them may.
    pub async fn answer_shared(
        &mut self,
        transaction: &mut impl Transaction,
        jobs: &[&Job],
    ) -> Result<Vec<Response>, Failure> {
        let compiled = &jobs[0].compiled;
        if jobs.len() == 1 {
            return self.answer(transaction, jobs, compiled.statements.len() > 1).await;
        }
        let mut fetched: Vec<_> = jobs.iter().map(|job| Fetched::new(&compiled.plan, &job.bound)).collect();
        self.run(transaction, slice::from_ref(compiled.shared(self.limits)), &mut fetched).await?;
        let merged = jobs.iter().zip(fetched).map(|(job, fetched)| self.merge(job, fetched));
        merged.collect::<Result<_, _>>().map_err(|TooLarge| self.limits.too_large().into())
    }

    /// Runs each job in a savepoint of one snapshot, so that one which PostgreSQL refuses fails alone.
    pub async fn answer_apart(
        &mut self,
        transaction: &mut impl Transaction,
        jobs: &[&Job],
    ) -> Result<Vec<Response>, Failure> {
        self.keeps_open = true;
        let mut responses = Vec::new();
        transaction.command("savepoint member").await?;
        for job in jobs {
            match self.answer(transaction, &[job], false).await {
                Ok(answered) => responses.extend(answered),
                Err(failure) if failure.is_own_fault() => {
                    transaction.command("rollback to member").await?;
                    responses.push(Response::failed(&failure.into_error()));
                }
                Err(failure) => return Err(failure),
            }
        }
        Ok(responses)
    }

    /// For jobs that have no statement, such as introspection.
    pub fn answer_without_rows(&mut self, jobs: &[&Job]) -> Vec<Response> {
        jobs.iter().map(|job| self.respond(job, Fetched::new(&job.compiled.plan, &job.bound))).collect()
    }

    fn respond(&mut self, job: &Job, fetched: Fetched) -> Response {
        self.merge(job, fetched).unwrap_or_else(|TooLarge| Response::failed(&self.limits.too_large()))
    }

    fn merge(&mut self, job: &Job, mut fetched: Fetched) -> Result<Response, TooLarge> {
        let response = merge::merge(&mut fetched, &job.api, self.bytes_left)?;
        self.bytes_left = self.bytes_left.saturating_sub(response.as_bytes().len());
        Ok(response)
    }

    pub async fn run(
        &mut self,
        transaction: &mut impl Transaction,
        statements: &[Statement],
        fetched: &mut [Fetched<'_>],
    ) -> Result<(), Failure> {
        for (level, statement) in statements.iter().enumerate() {
            if !has_parents(statement, fetched) {
                self.analyses.iter_mut().for_each(|analyses| analyses.push(None));
                continue;
            }
            let span = debug_span!("level", level, windows = statement.targets.len(), rows = field::Empty);
            let began = self.analyses.is_some().then(Instant::now);
            let is_last = level + 1 == statements.len() && !self.keeps_open && self.analyses.is_none();
            let rows = self.fetch(transaction, statement, is_last, fetched).instrument(span.clone()).await;
            let rows = rows.map_err(|failure| blamed(failure, fetched[0].plan, Some(level)))?;
            span.record("rows", rows);
            if let Some((analyses, began)) = self.analyses.as_mut().zip(began) {
                let time = began.elapsed();
                let plan = Box::pin(analyze(transaction, statement, fetched)).await?;
                analyses.push(Some(Analysis { rows, time, plan }));
            }
        }
        Ok(())
    }

    /// Returns the number of rows.
    async fn fetch(
        &mut self,
        transaction: &mut impl Transaction,
        statement: &Statement,
        is_last: bool,
        fetched: &mut [Fetched<'_>],
    ) -> Result<u64, Failure> {
        let params = arguments(statement, fetched)?;
        let query = Query { text: &statement.text, params, parses_values: statement.parses_values, is_last };
        let mut arrivals = Arrivals::new(statement, fetched, &mut self.budget, self.limits);
        self.statements += 1;
        let outcome = transaction.query(query, &mut arrivals).await;
        let count = arrivals.count;
        self.rows += count;
        outcome.and_then(|()| arrivals.finish()).map(|()| count)
    }
}

/// PostgreSQL's plan for a statement, with its times.
async fn analyze(
    transaction: &mut impl Transaction,
    statement: &Statement,
    fetched: &mut [Fetched<'_>],
) -> Result<Vec<String>, Failure> {
    let text = format!("explain (analyze, buffers) {}", statement.text).into();
    let query =
        Query { text: &text, params: arguments(statement, fetched)?, parses_values: false, is_last: false };
    let mut lines = Vec::new();
    transaction.query(query, &mut lines).await?;
    Ok(lines)
}

/// A level with no parents costs no statement. One that has a root window starts with it, and always runs.
fn has_parents(statement: &Statement, fetched: &mut [Fetched]) -> bool {
    let has_some = |target: &Target| {
        let fetched = &mut fetched[target.plan];
        fetched.plan.windows[target.window].parents.is_none_or(|parents| fetched.slots(parents).count > 0)
    };
    statement.targets.is_empty() || statement.targets.iter().any(has_some)
}

/// See [`Plan::blame`].
pub fn blamed(failure: Failure, plan: &Plan, step: Option<usize>) -> Failure {
    let is_of_a_field = failure.is_own_fault();
    match failure {
        Failure::Final(error) if is_of_a_field => plan.blame(step, error).into(),
        other => other,
    }
}
