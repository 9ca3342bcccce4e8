//! Runs statements in order, and hands their rows to the merge as they arrive.

use std::time::{Duration, Instant};

use futures_util::TryStreamExt;
use sqlx::postgres::PgRow;
use sqlx::{AssertSqlSafe, Column, Connection, Executor, PgConnection, Row};
use tracing::{Instrument, debug_span, field};

use super::Job;
use super::arguments::arguments;
use crate::config::Limits;
use crate::db::{Access, Failure, Transaction};
use crate::error::{Code, Error};
use crate::merge::{self, Budget, Fetched, Refusal, TooLarge};
use crate::plan::Plan;
use crate::response::Response;
use crate::sql::{self, Outcome, Statement, Target};
use crate::value::wire;

/// A longer statement is not kept prepared: it would hold much memory on every connection.
const LONGEST_PREPARED: usize = 32 << 10;
/// After more bytes than this have gone and come, the connection gives its buffers back.
const LARGE_BYTES: usize = 4 << 20;

pub struct Runner<'r> {
    limits: &'r Limits,
    budget: Budget,
    saved: Budget,
    /// What is left of the limit on the response's size.
    bytes_left: usize,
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
            statements: 0,
            rows: 0,
            analyses: None,
        }
    }

    pub fn checkpoint(&mut self) {
        self.saved = self.budget;
    }

    /// The rows of a failed try are gone, so they do not count against the next.
    pub fn rewind(&mut self) {
        self.budget = self.saved;
    }

    /// One statement for each level of all the jobs together, then the merge.
    pub async fn answer(
        &mut self,
        transaction: &mut Transaction<'_>,
        jobs: &[&Job],
    ) -> Result<Vec<Response>, Failure> {
        let mut fetched: Vec<_> =
            jobs.iter().map(|job| Fetched::new(&job.compiled.plan, &job.bound)).collect();
        if let [only] = jobs {
            self.run(transaction, &only.compiled.statements, &mut fetched).await?;
        } else {
            let plans: Vec<_> = jobs.iter().map(|job| &job.compiled.plan).collect();
            let statements = sql::statements(&plans, self.limits.max_response_bytes);
            self.run(transaction, &statements, &mut fetched).await?;
        }
        Ok(jobs.iter().zip(fetched).map(|(job, fetched)| self.respond(job, fetched)).collect())
    }

    /// Runs each job in a savepoint of one snapshot, so that one which PostgreSQL refuses fails alone.
    pub async fn answer_apart(
        &mut self,
        transaction: &mut Transaction<'_>,
        jobs: &[&Job],
    ) -> Result<Vec<Response>, Failure> {
        let mut responses = Vec::new();
        transaction.command("savepoint member", self.limits).await?;
        for job in jobs {
            match self.answer(transaction, &[job]).await {
                Ok(answered) => responses.extend(answered),
                Err(failure) if failure.is_own_fault() => {
                    transaction.command("rollback to member", self.limits).await?;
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

    fn respond(&mut self, job: &Job, mut fetched: Fetched) -> Response {
        match merge::merge(&mut fetched, &job.api.schema, self.bytes_left) {
            Ok(response) => {
                self.bytes_left -= response.as_bytes().len();
                response
            }
            Err(TooLarge) => Response::failed(&self.limits.too_large()),
        }
    }

    pub async fn run(
        &mut self,
        transaction: &mut Transaction<'_>,
        statements: &[Statement],
        fetched: &mut [Fetched<'_>],
    ) -> Result<(), Failure> {
        let access = transaction.access();
        let bytes_before = self.budget.bytes_left();
        let role = transaction.role();
        let connection = transaction.connection();
        for (level, statement) in statements.iter().enumerate() {
            if !has_parents(statement, fetched) {
                self.analyses.iter_mut().for_each(|analyses| analyses.push(None));
                continue;
            }
            let span = debug_span!("level", level, windows = statement.targets.len(), rows = field::Empty);
            let began = self.analyses.is_some().then(Instant::now);
            let rows =
                self.fetch(connection, access, role, statement, fetched).instrument(span.clone()).await;
            let rows = rows.map_err(|failure| blamed(failure, fetched[0].plan, Some(level)))?;
            span.record("rows", rows);
            if let Some((analyses, time)) = self.analyses.as_mut().zip(began.map(|began| began.elapsed())) {
                let explain = AssertSqlSafe(format!("explain (analyze, buffers) {}", statement.text));
                let explain =
                    sqlx::query_scalar_with(explain, arguments(statement, fetched)?).persistent(false);
                let plan = Box::pin(explain.fetch_all(&mut *connection)).await;
                let plan = plan.map_err(|error| Failure::of(&error, access, self.limits))?;
                analyses.push(Some(Analysis { rows, time, plan }));
            }
        }
        let sent =
            fetched.iter().map(|it| it.bound.weight()).chain(statements.iter().map(|it| it.text.len()));
        if access == Access::Write
            || sent.sum::<usize>() + bytes_before - self.budget.bytes_left() > LARGE_BYTES
        {
            connection.shrink_buffers();
        }
        Ok(())
    }

    /// Returns the number of rows.
    async fn fetch(
        &mut self,
        connection: &mut PgConnection,
        access: Access,
        role: Option<&str>,
        statement: &Statement,
        fetched: &mut [Fetched<'_>],
    ) -> Result<u64, Failure> {
        let limits = self.limits;
        // PostgreSQL checks some privileges only when it parses or plans, and the driver keeps a
        // prepared statement by its text. So each role gets a text of its own.
        let text = match role {
            Some(role) => format!("{} /* {} */", statement.text, hex::encode(role)).into(),
            None => statement.text.clone(),
        };
        let query = sqlx::query_with(AssertSqlSafe(text), arguments(statement, fetched)?);
        let mut results = connection.fetch_many(query.persistent(statement.text.len() <= LONGEST_PREPARED));
        let mut count = 0;
        let mut types = Vec::new();
        let mut deleted = Vec::new();
        self.statements += 1;
        while let Some(result) =
            results.try_next().await.map_err(|error| Failure::of(&error, access, limits))?
        {
            let Some(row) = result.right() else { continue };
            if count == 0 {
                types.extend(
                    row.columns().iter().map(|column| column.type_info().oid().map_or(0, |oid| oid.0)),
                );
            }
            count += 1;
            self.rows += 1;
            match statement.outcome {
                Outcome::Deleted(_) => {
                    deleted.extend(integer(&row, 0).and_then(|ordinal| usize::try_from(ordinal - 1).ok()))
                }
                Outcome::Mismatches => {
                    let message = "two rows cannot be linked: their keys differ in a column that the join table has once for both";
                    return Err(Error::input(message).into());
                }
                _ => self
                    .receive(statement, &row, &types, fetched)
                    .map_err(|refusal| refused(refusal, limits))?,
            }
        }
        match statement.outcome {
            Outcome::Deleted(window) => fetched[0].rows[window].keep(&deleted),
            Outcome::Inserted(rows) if rows as u64 != count => {
                let message = format!(
                    "{count} of {rows} rows were written: a trigger, or a key that is taken, refused the others"
                );
                return Err(Error::new(Code::ConstraintViolation, message).into());
            }
            _ => {}
        }
        Ok(count)
    }

    fn receive(
        &mut self,
        statement: &Statement,
        row: &PgRow,
        types: &[u32],
        fetched: &mut [Fetched],
    ) -> Result<(), Refusal> {
        let is_tagged = statement.targets.len() > 1;
        let tag = if is_tagged { integer(row, 0) } else { Some(0) };
        let target = tag.and_then(|tag| statement.targets.get(tag as usize));
        let &Target { plan, window, group } = target.ok_or(Refusal::ChangedType)?;
        let fetched = &mut fetched[plan];
        let parents = fetched.plan.windows[window].parents;
        let slot =
            parents.map_or(Some(0), |it| fetched.find_slot(it, group, integer(row, is_tagged.into())?));
        let slot = slot.ok_or(Refusal::ChangedType)?;
        if is_tagged {
            return fetched.receive(
                window,
                slot,
                wire::fields(cell(row, 2).unwrap_or_default()),
                &mut self.budget,
            );
        }
        let cells = types.iter().enumerate().skip(parents.is_some().into());
        fetched.receive(window, slot, cells.map(|(index, &oid)| (oid, cell(row, index))), &mut self.budget)
    }
}

/// A level with no parents costs no statement.
fn has_parents(statement: &Statement, fetched: &mut [Fetched]) -> bool {
    let has_some = |target: &Target| {
        let fetched = &mut fetched[target.plan];
        fetched.plan.windows[target.window].parents.is_none_or(|parents| fetched.slots(parents).count > 0)
    };
    statement.targets.is_empty() || statement.targets.iter().any(has_some)
}

#[inline(always)]
fn cell(row: &PgRow, index: usize) -> Option<&[u8]> {
    row.try_get_raw(index).ok()?.as_bytes().ok()
}

fn integer(row: &PgRow, index: usize) -> Option<i64> {
    wire::integer(cell(row, index)?)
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

/// See [`Plan::blame`].
pub fn blamed(failure: Failure, plan: &Plan, step: Option<usize>) -> Failure {
    let is_of_a_field = failure.is_own_fault();
    match failure {
        Failure::Final(error) if is_of_a_field => plan.blame(step, error).into(),
        other => other,
    }
}
