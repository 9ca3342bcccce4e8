//! Takes requests in: holds a batch to its limits, and says which of its members run together.

use std::sync::Arc;

use apollo_compiler::executable::OperationType;
use serde::de::DeserializeOwned;
use sqlx::PgConnection;
use tokio::time::{Instant, timeout_at};

use super::attempt::Progress;
use super::{Batch, Engine, Job, Served, explain, prepare};
use crate::db::Runner;
use crate::error::{Code, Error, excerpt};
use crate::request::{Caller, Request};
use crate::response::{QueryError, Response};

/// A larger request is prepared on a thread that may block, so that it holds up no other.
const LARGE_REQUEST_BYTES: usize = 32 << 10;

/// An [`Engine`] that runs requests as some caller, or inside some transaction.
///
/// See [`Engine::as_caller`] and [`Engine::within`]. The methods are those of the engine.
pub struct Session<'s> {
    pub(super) engine: &'s Engine,
    pub(super) caller: Option<Caller>,
    pub(super) transaction: Option<&'s mut PgConnection>,
    /// For the slow-query log.
    pub(crate) request_id: Option<&'s str>,
    pub(crate) permit: Permit,
    /// Whether `permit` has kept a mutation from running.
    pub(crate) has_barred_mutation: bool,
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

impl Engine {
    pub(crate) fn session(&self, caller: Option<Caller>) -> Session<'_> {
        Session {
            engine: self,
            caller,
            transaction: None,
            request_id: None,
            permit: Permit::QueriesAndMutations,
            has_barred_mutation: false,
        }
    }

    /// The kind of a request's operation, if it is valid enough to have one.
    pub(super) async fn operation_type(&self, request: &Request) -> Option<OperationType> {
        let deadline = Instant::now() + self.config().limits.timeout;
        Some(prepare_aside(&self.served(), request, deadline).await.ok()?.kind)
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
            let answers = self.run(&served, unit, &mut progress).await;
            responses.extend(unit.iter().map(|(position, ..)| *position).zip(answers));
        }
        responses.sort_by_key(|(position, _)| *position);

        let (time, Runner { statements, rows, .. }) = (began.elapsed(), progress.runner);
        shared.metrics.record(responses.iter().map(|(_, response)| response.codes()), time, statements, rows);
        if time >= shared.config.slow_query {
            // The outline, and not the document or the variables: those can hold secrets.
            let outline: Vec<_> = jobs.iter().map(|(.., job)| explain::outline(&job.compiled.plan)).collect();
            let operation = requests.first().and_then(|it| Some(excerpt(it.operation_name.as_deref()?, 80)));
            let (request_id, ms, windows) = (self.request_id, time.as_millis() as u64, outline.join("; "));
            tracing::warn!(request_id, operation, ms, statements, rows, windows, "slow query");
        }
        responses.into_iter().map(|(_, response)| response).collect()
    }

    fn admit(&mut self, job: Job, total: &mut Total) -> Result<Job, Vec<Error>> {
        let limits = &self.engine.config().limits;
        total.bytes += job.compiled.plan.weight + job.bound.weight();
        let refusal = match (job.kind, self.permit) {
            _ if total.fields + job.document.fields > limits.max_fields => {
                limits.too_many_fields("fields, in all the operations of its batch,")
            }
            (OperationType::Mutation, Permit::Queries | Permit::Subscriptions) => {
                self.has_barred_mutation = true;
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
}
