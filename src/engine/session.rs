//! Takes requests through the pipeline: which of them run together, where, and when to try again.

use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;

use apollo_compiler::executable::OperationType;
use serde::de::DeserializeOwned;
use sqlx::PgConnection;
use tokio::time::{Instant, timeout_at};

use super::{Batch, Engine, Job, Served, execute, explain, prepare, respond};
use crate::db::{Access, Failure, Pool, Runner, Transaction};
use crate::error::{Code, Error};
use crate::merge::Fetched;
use crate::request::{Caller, Request};
use crate::response::{QueryError, Response};

/// A larger request is prepared on a thread that may block, so that it holds up no other.
const LARGE_REQUEST_BYTES: usize = 32 << 10;
/// How often a transaction that lost to another is tried in all.
const TRIES_ON_CONFLICT: usize = 3;

/// An [`Engine`] that runs requests as some caller, or inside some transaction.
///
/// See [`Engine::as_caller`] and [`Engine::within`]. The methods are those of the engine.
pub struct Session<'s> {
    engine: &'s Engine,
    caller: Option<Caller>,
    transaction: Option<&'s mut PgConnection>,
    /// For the slow-query log.
    pub(crate) request_id: Option<&'s str>,
    pub(crate) permit: Permit,
}

/// The kinds of operation that the way in can carry.
#[derive(Clone, Copy, PartialEq)]
pub(crate) enum Permit {
    Queries,
    QueriesAndMutations,
    /// One run of a live query.
    Subscriptions,
}

/// What the members of a batch have asked for so far. The limits are on all of them together.
#[derive(Default)]
struct Total {
    fields: usize,
    bytes: usize,
}

/// What the parts of one request share.
struct Progress<'p> {
    deadline: Instant,
    /// What is left of the limit on the response's size.
    room: usize,
    runner: Runner<'p>,
}

impl Engine {
    pub(crate) fn session(&self, caller: Option<Caller>) -> Session<'_> {
        Session {
            engine: self,
            caller,
            transaction: None,
            request_id: None,
            permit: Permit::QueriesAndMutations,
        }
    }

    /// The kind of a request's operation, if it is valid enough to have one.
    pub(crate) async fn operation_type(&self, request: &Request) -> Option<OperationType> {
        prepare_aside(&self.served(), request, Instant::now() + self.config().limits.timeout)
            .await
            .ok()
            .map(|job| job.kind)
    }
}

async fn prepare_aside(
    served: &Arc<Served>,
    request: &Request,
    deadline: Instant,
) -> Result<Job, Vec<Error>> {
    if request.size() < LARGE_REQUEST_BYTES {
        return prepare(served, request);
    }
    // One at a time: each can take a hundred times its size in memory.
    static TURN: tokio::sync::Semaphore = tokio::sync::Semaphore::const_new(1);
    let Ok(turn) = timeout_at(deadline, TURN.acquire()).await else {
        return Err(vec![Error::new(Code::Overloaded, "too many large requests are waiting to be read")]);
    };
    let (served, request) = (served.clone(), request.clone());
    let prepared = tokio::task::spawn_blocking(move || (prepare(&served, &request), turn).0).await;
    prepared.unwrap_or_else(|panic| Err(vec![Error::internal(panic)]))
}

impl<'s> Session<'s> {
    pub(super) fn within(engine: &'s Engine, transaction: &'s mut PgConnection) -> Self {
        Self { transaction: Some(transaction), ..engine.session(None) }
    }

    /// See [`Engine::execute`].
    pub async fn execute(&mut self, request: impl Into<Request>) -> Response {
        let mut responses = self.execute_batch(&[request.into()]).await;
        responses.pop().unwrap_or_else(|| Error::internal("a request got no response").into())
    }

    /// See [`Engine::query`].
    ///
    /// # Errors
    ///
    /// If the response has an error, or does not fit `T`.
    pub async fn query<T: DeserializeOwned>(&mut self, request: impl Into<Request>) -> Result<T, QueryError> {
        self.execute(request).await.data()
    }

    /// See [`Engine::batch`].
    pub async fn batch<B: Batch>(&mut self, requests: B::Requests) -> B::Results {
        B::read(&self.execute_batch(requests.as_ref()).await)
    }

    /// See [`Engine::execute_batch`].
    pub async fn execute_batch(&mut self, requests: &[Request]) -> Vec<Response> {
        let (shared, began) = (&*self.engine.0, Instant::now());
        let (limits, served) = (&shared.config.limits, self.engine.served());
        if shared.served.take_due(began) {
            let shared = self.engine.0.clone();
            tokio::spawn(async move { shared.served.refresh(began, &shared.database, &shared.config).await });
        }
        let mut progress = Progress {
            deadline: began + limits.timeout,
            room: limits.max_response_bytes,
            runner: Runner::new(limits),
        };

        let (mut responses, mut jobs, mut total) = (Vec::new(), Vec::new(), Total::default());
        for (position, request) in requests.iter().enumerate() {
            let job = if requests.len() > limits.max_batch.max(1) {
                Err(vec![limits.too_many_operations()])
            } else if total.bytes > limits.most_expanded_bytes() {
                Err(vec![limits.expands_too_far()])
            } else {
                // Parsed, a text takes many times its size, even if it then proves invalid.
                total.bytes += 8 * request.size();
                prepare_aside(&served, request, progress.deadline)
                    .await
                    .and_then(|job| self.admit(job, &mut total))
            };
            match job {
                Ok(job) => jobs.push((position, request, job)),
                Err(errors) => responses.push((position, Response::refused(&errors))),
            }
        }
        // Each mutation alone and in order, then all the queries together.
        let is_mutation = |(.., job): &(_, _, Job)| job.kind == OperationType::Mutation;
        jobs.sort_by_key(|job| !is_mutation(job));
        for unit in jobs.chunk_by(|a, b| !is_mutation(a) && !is_mutation(b)) {
            responses.extend(
                unit.iter().map(|(position, ..)| *position).zip(self.run(&served, unit, &mut progress).await),
            );
        }
        responses.sort_by_key(|(position, _)| *position);

        let (time, Runner { statements, rows, .. }) = (began.elapsed(), progress.runner);
        shared.metrics.record(responses.iter().map(|(_, response)| response.codes()), time, statements, rows);
        if time >= shared.config.slow_query {
            // The outline, and not the document or the variables: those can hold secrets.
            let outline: Vec<_> = jobs.iter().map(|(.., job)| explain::outline(&job.compiled.plan)).collect();
            let operation = requests.first().and_then(|request| request.operation_name.as_deref());
            let (request_id, operation) =
                (self.request_id, operation.map(|name| crate::error::excerpt(name, 80)));
            tracing::warn!(
                request_id,
                operation,
                ms = time.as_millis() as u64,
                statements,
                rows,
                windows = outline.join("; "),
                "slow query"
            );
        }
        responses.into_iter().map(|(_, response)| response).collect()
    }

    fn admit(&self, job: Job, total: &mut Total) -> Result<Job, Vec<Error>> {
        let limits = &self.engine.config().limits;
        total.bytes += job.compiled.plan.weight + job.bound.weight();
        let refusal = match (job.kind, self.permit) {
            _ if total.fields + job.document.fields > limits.max_fields => {
                limits.too_many_fields("fields, in all the operations of its batch,")
            }
            (OperationType::Mutation, Permit::Queries | Permit::Subscriptions) => {
                Error::input("a mutation must be sent by POST")
            }
            (OperationType::Subscription, Permit::Queries | Permit::QueriesAndMutations) => {
                Error::input("a subscription needs a WebSocket, or in the library `Engine::subscribe`")
            }
            _ => {
                total.fields += job.document.fields;
                return Ok(job);
            }
        };
        Err(vec![refusal])
    }

    /// Answers one mutation or some queries. Only what is known not to have happened is tried again.
    async fn run(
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
        let lease = if is_pooled { Some(pool.acquire(deadline).await?) } else { None };
        let mut is_committing = false;
        let work = async {
            let mut transaction = match (lease, &mut self.transaction) {
                (Some(lease), _) => Transaction::pooled(lease, access, self.caller.as_ref(), limits).await?,
                (None, outer) => {
                    Box::pin(Transaction::within(
                        outer.as_deref_mut().ok_or(Failure::Disconnected)?,
                        access,
                        limits,
                    ))
                    .await?
                }
            };
            let responses = match apart {
                true => Box::pin(execute_apart(served, jobs, &mut transaction, progress)).await?,
                false => {
                    execute(served, jobs, &mut transaction, &mut progress.runner, &mut progress.room).await?
                }
            };
            // A write whose answer is lost is rolled back. If a deferred constraint is why, it is named.
            if access == Access::Write
                && responses.iter().any(|response| response.raw_data() == Some(b"null"))
            {
                transaction.command("set constraints all immediate", limits).await?;
                return Ok(responses);
            }
            is_committing = access == Access::Write;
            transaction.commit(limits).await?;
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
        Err(if is_committing {
            interruption.about("the write may or may not have happened")
        } else {
            interruption
        }
        .into())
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
