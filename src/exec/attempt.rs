//! Runs jobs: on which server, in which transaction, and how often.

use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};

use apollo_compiler::executable::OperationType;
use sqlx::PgConnection;
use tokio::time::{Instant, timeout_at};

use super::Job;
use super::retry::{self, History, Next};
use super::run::{Runner, blamed};
use crate::config::Limits;
use crate::db::{Access, Database, Failure, Pool, Transaction, Within};
use crate::request::Caller;
use crate::response::Response;

/// What the operations of one request share.
pub struct Execution<'e> {
    pub database: &'e Database,
    pub limits: &'e Limits,
    pub caller: Option<&'e Caller>,
    /// A transaction of the library's user, to run in.
    pub outer: Option<&'e mut PgConnection>,
    pub deadline: Instant,
    pub runner: Runner<'e>,
    pub has_written: bool,
}

/// How one attempt is made.
#[derive(Clone, Copy)]
struct Attempt<'a> {
    pool: &'a Arc<Pool>,
    access: Access,
    /// Each job has statements of its own.
    apart: bool,
}

impl Execution<'_> {
    /// Answers one mutation or some queries. With `can_replan`, stale plans end it at once.
    pub async fn run(&mut self, jobs: &[&Job], can_replan: bool) -> Result<Vec<Response>, Failure> {
        let mut history = History {
            is_within: self.outer.is_some(),
            can_replan,
            reconnects_left: self.database.pools().count(),
            ..History::default()
        };
        // Replicas are not all equally far along, and a live query must never go back in time.
        let mut needs_primary = history.is_within || jobs.iter().any(|job| job.kind != OperationType::Query);
        let mut apart = false;
        loop {
            let Some(access) = access(jobs, apart) else { return Ok(self.runner.answer_without_rows(jobs)) };
            let pool = if needs_primary { &self.database.primary } else { self.database.reader() };
            self.runner.checkpoint();
            let failure = match self.attempt(jobs, Attempt { pool, access, apart }).await {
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
        let Self { database, limits, caller, deadline, .. } = *self;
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
            tokio::select! {
                biased;
                outcome = transact(transaction, &mut self.runner, jobs, attempt, &is_committing) => Ok(outcome),
                silence = attempt.pool.interruption(&vitals, deadline) => Err(silence),
            }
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
        false => runner.answer(&mut transaction, jobs).await?,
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
fn access(jobs: &[&Job], apart: bool) -> Option<Access> {
    if jobs.iter().any(|job| job.compiled.plan.writes()) {
        return Some(Access::Write);
    }
    match jobs.iter().map(|job| job.compiled.statements.len()).max()? {
        0 => None,
        1 if !apart => Some(Access::Single),
        _ => Some(Access::Snapshot),
    }
}
