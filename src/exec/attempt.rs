//! Runs jobs: on which server, in which transaction, and how often.

use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;

use apollo_compiler::executable::OperationType;
use sqlx::PgConnection;
use tokio::time::Instant;

use super::Job;
use super::retry::{self, History, Next};
use super::run::{Runner, blamed};
use crate::config::Limits;
use crate::db::{Access, Database, Failure, Lease, Pool, Transaction};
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
        let is_mutation = jobs.iter().any(|job| job.kind == OperationType::Mutation);
        let mut apart = false;
        loop {
            let Some(access) = access(jobs, apart) else { return Ok(self.runner.answer_without_rows(jobs)) };
            let pool = self.database.pool(if is_mutation { Access::Write } else { access });
            self.runner.checkpoint();
            let failure = match self.attempt(jobs, Attempt { pool, access, apart }).await {
                Ok(responses) => return Ok(responses),
                Err(failure) => failure,
            };
            self.runner.rewind();
            history.is_on_replica = !Arc::ptr_eq(pool, &self.database.primary);
            history.is_shared = jobs.len() > 1 && !apart;
            match retry::next(&failure, history) {
                Next::Reconnect => {
                    // Where one connection has died, the idle ones have too.
                    pool.reset();
                    pool.is_fit.store(!history.is_on_replica, Relaxed);
                    history.reconnects_left -= 1;
                }
                Next::Repeat => history.conflicts += 1,
                Next::RunApart => apart = true,
                Next::Replan | Next::GiveUp => return Err(failure),
            }
        }
    }

    async fn attempt(&mut self, jobs: &[&Job], attempt: Attempt<'_>) -> Result<Vec<Response>, Failure> {
        let Attempt { pool, access, apart } = attempt;
        let limits = self.limits;
        let deadline = self.deadline;
        // The earlier members of a batch can have used all of its time.
        if Instant::now() >= deadline {
            return Err(Failure::timeout(limits));
        }
        let lease = if self.outer.is_none() { Some(Lease::acquire(pool, deadline).await?) } else { None };
        let mut is_committing = false;
        let work = async {
            let mut transaction = match (lease, &mut self.outer) {
                (Some(lease), _) => Transaction::pooled(lease, access, self.caller, limits).await?,
                (None, outer) => {
                    let outer = outer.as_deref_mut().ok_or(Failure::Disconnected)?;
                    Box::pin(Transaction::within(outer, access, limits)).await?
                }
            };
            let responses = match apart {
                true => Box::pin(self.runner.answer_apart(&mut transaction, jobs)).await?,
                false => self.runner.answer(&mut transaction, jobs).await?,
            };
            let at_commit = |failure| blamed(failure, &jobs[0].compiled.plan, None);
            // A write whose answer is lost is rolled back. If a deferred constraint is why, it is named.
            if access == Access::Write
                && responses.iter().any(|response| response.raw_data() == Some(b"null"))
            {
                transaction.command("set constraints all immediate", limits).await.map_err(at_commit)?;
                return Ok(responses);
            }
            is_committing = access == Access::Write;
            transaction.commit(limits).await.map_err(at_commit)?;
            self.has_written |= access == Access::Write;
            Ok(responses)
        };
        let interruption = tokio::select! {
            biased;
            outcome = work => return outcome,
            is_silent = pool.interruption(deadline) => {
                if is_silent { Failure::Disconnected } else { Failure::timeout(limits) }.into_error()
            }
        };
        match is_committing {
            true => Err(interruption.about("the write may or may not have happened").into()),
            false => Err(interruption.into()),
        }
    }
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
