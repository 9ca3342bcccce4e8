//! Runs prepared requests: on which server, in which transaction, and when to try again.

use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;

use apollo_compiler::executable::OperationType;
use tokio::time::{Instant, timeout_at};

use super::{Job, Served, Session, execute, prepare, respond};
use crate::db::{Access, Failure, Pool, Runner, Transaction};
use crate::error::Code;
use crate::merge::Fetched;
use crate::request::Request;
use crate::response::Response;

/// How often a transaction that lost to another is tried in all.
const TRIES_ON_CONFLICT: usize = 3;

/// What the parts of one request share.
pub struct Progress<'p> {
    pub deadline: Instant,
    /// What is left of the limit on the response's size.
    pub room: usize,
    pub runner: Runner<'p>,
}

impl Session<'_> {
    /// Answers one mutation or some queries. Only what is known not to have happened is tried again.
    pub(super) async fn run(
        &mut self,
        first: &Arc<Served>,
        unit: &[(usize, &Request, Job)],
        progress: &mut Progress<'_>,
    ) -> Vec<Response> {
        let shared = &*self.engine.0;
        let mut replanned: Option<(Arc<Served>, Vec<Job>)> = None;
        let (mut reconnects, mut conflicts, mut apart) = (0, 0, false);
        loop {
            let (served, jobs): (_, Vec<&Job>) = match &replanned {
                Some((served, jobs)) => (served, jobs.iter().collect()),
                None => (first, unit.iter().map(|(.., job)| job).collect()),
            };
            let access = match jobs.iter().map(|job| job.compiled.statements.len()).max() {
                _ if jobs.iter().any(|job| job.compiled.plan.writes()) => Access::Write,
                Some(1) if !apart => Access::Single,
                Some(1..) => Access::Snapshot,
                _ => {
                    let nothing = |job: &&Job| {
                        respond(served, Fetched::new(&job.compiled.plan, &job.bound), &mut progress.room)
                    };
                    return jobs.iter().map(nothing).collect();
                }
            };
            let is_mutation = jobs[0].kind == OperationType::Mutation;
            let pool = shared.database.pool(if is_mutation { Access::Write } else { access });
            progress.runner.checkpoint();
            let failure = match self.attempt(served, &jobs, (pool, access, apart), progress).await {
                Ok(responses) => return responses,
                Err(failure) => failure,
            };
            progress.runner.rewind();
            let (is_pooled, is_replica) =
                (self.transaction.is_none(), !Arc::ptr_eq(pool, &shared.database.primary));
            let is_unavailable =
                matches!(&failure, Failure::Final(error) if error.code() == Code::DatabaseUnavailable);
            match &failure {
                _ if is_pooled
                    && (matches!(failure, Failure::Disconnected) || is_unavailable && is_replica) =>
                {
                    // Where one connection has died, the idle ones have too.
                    pool.reset();
                    pool.is_fit.store(!is_replica, Relaxed);
                    reconnects += 1;
                    if reconnects <= shared.database.pools().count() {
                        continue;
                    }
                }
                Failure::Conflict if is_pooled && conflicts + 1 < TRIES_ON_CONFLICT => {
                    conflicts += 1;
                    continue;
                }
                Failure::Stale(_) if replanned.is_none() => {
                    replanned = Box::pin(self.replan(unit, progress.deadline)).await;
                    if replanned.is_some() {
                        continue;
                    }
                }
                // One member's values or privileges can fail the statement that all of them share.
                _ if jobs.len() > 1 && !apart && failure.is_own_fault() => {
                    apart = true;
                    continue;
                }
                _ => {}
            }
            return vec![Response::failed(&failure.into_error()); unit.len()];
        }
    }

    /// Plans the requests anew, for the tables as they are now.
    async fn replan(
        &mut self,
        unit: &[(usize, &Request, Job)],
        deadline: Instant,
    ) -> Option<(Arc<Served>, Vec<Job>)> {
        let shared = &*self.engine.0;
        timeout_at(deadline, shared.served.refresh(Instant::now(), &shared.database, &shared.config))
            .await
            .ok()?;
        // A prepared statement that returns an old type stays broken, on whichever connection it is.
        shared.database.pools().for_each(|pool| pool.reset());
        let served = self.engine.served();
        let jobs =
            unit.iter().map(|(_, request, _)| prepare(&served, request).ok()).collect::<Option<_>>()?;
        Some((served, jobs))
    }

    async fn attempt(
        &mut self,
        served: &Served,
        jobs: &[&Job],
        (pool, access, apart): (&Arc<Pool>, Access, bool),
        progress: &mut Progress<'_>,
    ) -> Result<Vec<Response>, Failure> {
        let (limits, deadline, is_pooled) = (&served.limits, progress.deadline, self.transaction.is_none());
        // The earlier members of a batch can have used all of its time.
        if Instant::now() >= deadline {
            return Err(Failure::timeout(limits));
        }
        let lease = if is_pooled { Some(pool.acquire(deadline).await?) } else { None };
        let mut is_committing = false;
        let work = async {
            let mut transaction = match (lease, &mut self.transaction) {
                (Some(lease), _) => Transaction::pooled(lease, access, self.caller.as_ref(), limits).await?,
                (None, outer) => {
                    let outer = outer.as_deref_mut().ok_or(Failure::Disconnected)?;
                    Box::pin(Transaction::within(outer, access, limits)).await?
                }
            };
            let responses = match apart {
                true => Box::pin(execute_apart(served, jobs, &mut transaction, progress)).await?,
                false => {
                    execute(served, jobs, &mut transaction, &mut progress.runner, &mut progress.room).await?
                }
            };
            let at_commit = |failure: Failure| failure.blamed(&jobs[0].compiled.plan, None);
            // A write whose answer is lost is rolled back. If a deferred constraint is why, it is named.
            if access == Access::Write
                && responses.iter().any(|response| response.raw_data() == Some(b"null"))
            {
                transaction.command("set constraints all immediate", limits).await.map_err(at_commit)?;
                return Ok(responses);
            }
            is_committing = access == Access::Write;
            transaction.commit(limits).await.map_err(at_commit)?;
            if access == Access::Write {
                self.engine.0.live.wake();
            }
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

/// Runs each job in a savepoint of one snapshot, so that one which PostgreSQL refuses fails alone.
async fn execute_apart(
    served: &Served,
    jobs: &[&Job],
    transaction: &mut Transaction<'_>,
    progress: &mut Progress<'_>,
) -> Result<Vec<Response>, Failure> {
    let mut responses = Vec::new();
    transaction.command("savepoint member", &served.limits).await?;
    for job in jobs {
        match execute(served, &[job], transaction, &mut progress.runner, &mut progress.room).await {
            Ok(answered) => responses.extend(answered),
            Err(failure) if failure.is_own_fault() => {
                transaction.command("rollback to member", &served.limits).await?;
                responses.push(Response::failed(&failure.into_error()));
            }
            Err(failure) => return Err(failure),
        }
    }
    Ok(responses)
}
