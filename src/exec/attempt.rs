//! Runs jobs: on which server, in which transaction, and how often.

use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};
use std::time::Duration;

use apollo_compiler::executable::OperationType;
use sqlx::PgConnection;
use tokio::time::{Instant, timeout_at};

use super::retry::{self, History, Next};
use super::run::{Runner, blamed};
use super::share::{self, Answer, Outcome};
use super::{Executor, Job, form};
use crate::config::ReadForm;
use crate::db::{Access, Failure, Pool, Transaction, Within};
use crate::request::Caller;
use crate::response::Response;

/// What the operations of one request share.
pub struct Execution<'e> {
    pub executor: &'e Arc<Executor>,
    /// The request has one operation, so nothing else needs its snapshot or its limits.
    pub is_alone: bool,
    pub caller: Option<&'e Caller>,
    /// A transaction of the library's user, to run in.
    pub outer: Option<&'e mut PgConnection>,
    pub deadline: Instant,
    pub runner: Runner<'e>,
    pub has_written: bool,
    /// How long the last attempt took, without waiting for a connection and without its round trips.
    pub work_time: Option<Duration>,
}

/// How one attempt is made.
#[derive(Clone, Copy)]
struct Attempt<'a> {
    pool: &'a Arc<Pool>,
    access: Access,
    /// Each job has statements of its own.
    apart: bool,
    is_one_trip: bool,
}

impl Execution<'_> {
    /// Answers one mutation or some queries. With `can_replan`, stale plans end it at once.
    pub async fn run(&mut self, jobs: &[&Job], can_replan: bool) -> Result<Vec<Response>, Failure> {
        let executor = self.executor;
        let shareable = jobs.first().filter(|job| self.can_share(job));
        let mut running = None;
        if let Some(job) = shareable {
            match share::share(executor, job, self.caller, self.deadline).await {
                Outcome::Answered(Answer { response, statements, rows }) => {
                    self.runner.statements += statements;
                    self.runner.rows += rows;
                    return Ok(vec![response]);
                }
                Outcome::Alone(ahead) => running = ahead,
                Outcome::TimedOut => return Err(Failure::timeout(&executor.limits)),
            }
        }
        let mut turn = None;
        if jobs.iter().any(|job| job.kind == OperationType::Subscription) {
            turn = Box::pin(executor.live_turn()).await;
            // Its time begins with its turn.
            self.deadline = Instant::now() + executor.limits.timeout;
        }
        let answers = self.run_alone(jobs, can_replan).await;
        if let Some(job) = shareable {
            job.compiled.lanes.lock().cost.note_alone(&job.bound, self.work_time.filter(|_| answers.is_ok()));
        }
        drop(turn);
        drop(running);
        answers
    }

    fn can_share(&self, job: &Job) -> bool {
        let fits_one_statement = match job.compiled.statements.len() {
            0 => false,
            1 => true,
            _ => self.executor.read_form != ReadForm::Levels,
        };
        let is_read = job.kind != OperationType::Mutation;
        self.executor.shares_statements
            && self.is_alone
            && self.outer.is_none()
            && is_read
            && !job.compiled.plan.is_volatile
            && fits_one_statement
    }

    async fn run_alone(&mut self, jobs: &[&Job], can_replan: bool) -> Result<Vec<Response>, Failure> {
        let executor = self.executor;
        let database = &executor.database;
        let mut history = History {
            is_within: self.outer.is_some(),
            can_replan,
            reconnects_left: database.pools().count(),
            ..History::default()
        };
        // Replicas are not all equally far along, and a live query must never go back in time.
        let mut needs_primary = history.is_within || jobs.iter().any(|job| job.kind != OperationType::Query);
        let mut apart = false;
        loop {
            let pool = if needs_primary { &database.primary } else { database.reader() };
            let is_one_trip = !apart && form::is_one_trip(executor.read_form, jobs, pool.distance());
            let Some(access) = access(jobs, apart, is_one_trip) else {
                return Ok(self.runner.answer_without_rows(jobs));
            };
            self.runner.checkpoint();
            let failure = match self.attempt(jobs, Attempt { pool, access, apart, is_one_trip }).await {
                Ok(responses) => return Ok(responses),
                Err(failure) => failure,
            };
            self.runner.rewind();
            history.is_on_replica = pool.is_replica;
            history.is_shared = jobs.len() > 1 && !apart;
            match retry::next(&failure, history) {
                Next::Reconnect => {
                    // Where one connection has died, the idle ones have too.
                    pool.reset();
                    pool.is_fit.store(!history.is_on_replica, Relaxed);
                    history.reconnects_left -= 1;
                }
                Next::UsePrimary => needs_primary = true,
                Next::SeekWriter => {
                    pool.seek_writer();
                    history.has_sought_writer = true;
                }
                Next::Repeat => history.conflicts += 1,
                Next::RunApart => apart = true,
                Next::Replan | Next::GiveUp => return Err(failure),
            }
        }
    }

    async fn attempt(&mut self, jobs: &[&Job], attempt: Attempt<'_>) -> Result<Vec<Response>, Failure> {
        let Self { executor, caller, deadline, .. } = *self;
        let Executor { database, limits, .. } = &**executor;
        // The earlier members of a batch can have used all of its time.
        if Instant::now() >= deadline {
            return Err(Failure::timeout(limits));
        }
        let is_committing = AtomicBool::new(false);
        // The work's own outcome, or else what interrupted it: a silence, or with `None` the deadline.
        let ended = if let Some(outer) = self.outer.as_deref_mut() {
            let work = async {
                let transaction = Within::begin(outer, attempt.access, limits).await?;
                transact(transaction, &mut self.runner, jobs, attempt, &is_committing).await
            };
            Box::pin(timeout_at(deadline, work)).await.map_err(|_| None)
        } else {
            let transaction = database.begin(attempt.pool, attempt.access, caller, limits, deadline).await?;
            let vitals = transaction.vitals();
            let began = Instant::now();
            let statements_before = self.runner.statements;
            let ended = tokio::select! {
                biased;
                outcome = transact(transaction, &mut self.runner, jobs, attempt, &is_committing) => Ok(outcome),
                silence = attempt.pool.interruption(&vitals, deadline) => Err(silence),
            };
            let round_trips = (self.runner.statements - statements_before) as u32;
            self.work_time = Some(began.elapsed().saturating_sub(round_trips * attempt.pool.distance()));
            ended
        };
        let is_committing = is_committing.into_inner();
        self.has_written |= is_committing;
        ended.unwrap_or_else(|silence| {
            let failure = silence.unwrap_or_else(|| Failure::timeout(limits));
            match is_committing {
                true => Err(failure.into_error().about("the write may or may not have happened").into()),
                false => Err(failure),
            }
        })
    }
}

/// Answers the jobs, and commits. `is_committing` is set when a write's commit is sent.
async fn transact(
    mut transaction: impl Transaction,
    runner: &mut Runner<'_>,
    jobs: &[&Job],
    attempt: Attempt<'_>,
    is_committing: &AtomicBool,
) -> Result<Vec<Response>, Failure> {
    let responses = match attempt.apart {
        true => Box::pin(runner.answer_apart(&mut transaction, jobs)).await?,
        false => runner.answer(&mut transaction, jobs, attempt.is_one_trip).await?,
    };
    let at_commit = |failure| blamed(failure, &jobs[0].compiled.plan, None);
    let is_write = attempt.access == Access::Write;
    // A write whose answer is lost is rolled back. If a deferred constraint is why, it is named.
    if is_write && responses.iter().any(|response| response.raw_data() == Some(b"null")) {
        Box::pin(transaction.command("set constraints all immediate")).await.map_err(at_commit)?;
        return Ok(responses);
    }
    is_committing.store(is_write, Relaxed);
    transaction.commit().await.map_err(at_commit)?;
    Ok(responses)
}

/// The transaction that `jobs` need. `None` if they have no statement.
pub(super) fn access(jobs: &[&Job], apart: bool, is_one_trip: bool) -> Option<Access> {
    if jobs.iter().any(|job| job.compiled.plan.writes()) {
        return Some(Access::Write);
    }
    match jobs.iter().map(|job| job.compiled.statements.len()).max()? {
        0 => None,
        _ if jobs.iter().any(|job| !job.compiled.plan.declared_sql.is_empty()) => Some(Access::ReadOnly),
        _ if is_one_trip => Some(Access::Single),
        1 if !apart => Some(Access::Single),
        _ => Some(Access::Snapshot),
    }
}
