//! Takes requests in: holds a batch to its limits, and says which of its members run together.

use std::sync::Arc;

use apollo_compiler::executable::OperationType;
use serde::de::DeserializeOwned;
use sqlx::PgConnection;
use tokio::time::{Instant, timeout_at};

use super::introspection::{self, Delivery};
use super::{Batch, Engine, Served, explain, prepare, violation};
use crate::db::Failure;
use crate::error::{Code, Error};
use crate::exec::{Execution, Job, Runner};
use crate::request::{Caller, Request};
use crate::response::{QueryError, Response};
use crate::text::excerpt;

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
    pub(crate) delivery: Delivery,
    /// False for a request of the server's own, which the metrics leave out.
    pub(crate) is_counted: bool,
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

/// A member of a batch that has been admitted.
struct Member<'m> {
    position: usize,
    request: &'m Request,
    job: Job,
}

impl Engine {
    pub(crate) fn session(&self, caller: Option<Caller>) -> Session<'_> {
        Session {
            engine: self,
            caller,
            transaction: None,
            request_id: None,
            permit: Permit::QueriesAndMutations,
            delivery: Delivery::Whole,
            is_counted: true,
            has_barred_mutation: false,
        }
    }

    /// Answers one mutation or some queries. If the tables have changed, they are planned once more.
    async fn answer_together(
        &self,
        members: &[Member<'_>],
        caller: Option<&Caller>,
        execution: &mut Execution<'_>,
    ) -> Vec<Response> {
        let jobs: Vec<_> = members.iter().map(|member| &member.job).collect();
        let mut answers = execution.run(&jobs, true).await;
        if matches!(answers, Err(Failure::Stale(_)))
            && let Some(jobs) = Box::pin(self.replan(members, caller, execution.deadline)).await
        {
            answers = Box::pin(execution.run(&jobs.iter().collect::<Vec<_>>(), false)).await;
        }
        if std::mem::take(&mut execution.has_written) {
            self.0.live.wake();
        }
        answers.unwrap_or_else(|failure| {
            let served = self.served();
            let error =
                violation::describe(failure.into_error(), &served.schema.model, &served.layout, &jobs[0].api);
            // The driver can stall on a large result of a type that it does not know, which a column may have become.
            if matches!(error.code(), Code::Timeout | Code::DatabaseUnavailable) {
                self.0.served.read_soon();
            }
            vec![Response::failed(&error); members.len()]
        })
    }

    /// Plans the requests anew, for the tables as they are now.
    async fn replan(
        &self,
        members: &[Member<'_>],
        caller: Option<&Caller>,
        deadline: Instant,
    ) -> Option<Vec<Job>> {
        let shared = &*self.0;
        timeout_at(
            deadline,
            shared.served.refresh(Instant::now(), &shared.executor.database, &shared.config),
        )
        .await
        .ok()?;
        shared.executor.database.pools().for_each(|pool| pool.forget_statements());
        let served = self.served();
        members.iter().map(|member| prepare(&served, member.request, caller).ok()).collect()
    }

    /// The kind of a request's operation, if it is valid enough to have one.
    pub(super) async fn operation_type(
        &self,
        request: &Request,
        caller: Option<&Caller>,
    ) -> Option<OperationType> {
        let deadline = Instant::now() + self.config().limits.timeout;
        Some(prepare_aside(&self.served(), request, caller, deadline).await.ok()?.kind)
    }
}

async fn prepare_aside(
    served: &Arc<Served>,
    request: &Request,
    caller: Option<&Caller>,
    deadline: Instant,
) -> Result<Job, Vec<Error>> {
    if request.size() < LARGE_REQUEST_BYTES {
        return prepare(served, request, caller);
    }
    // One at a time: each can take a hundred times its size in memory.
    static TURN: tokio::sync::Semaphore = tokio::sync::Semaphore::const_new(1);
    let Ok(turn) = timeout_at(deadline, TURN.acquire()).await else {
        return Err(vec![Error::new(Code::Overloaded, "too many large requests are waiting to be read")]);
    };
    let served = served.clone();
    let request = request.clone();
    let caller = caller.cloned();
    let prepared = tokio::task::spawn_blocking(move || {
        let _turn = turn;
        prepare(&served, &request, caller.as_ref())
    })
    .await;
    prepared.unwrap_or_else(|panic| Err(vec![Error::internal(panic)]))
}

impl<'s> Session<'s> {
    pub(super) fn within(engine: &'s Engine, transaction: &'s mut PgConnection) -> Self {
        Self { transaction: Some(transaction), ..engine.session(None) }
    }

    pub(crate) fn caller(&self) -> Option<&Caller> {
        self.caller.as_ref()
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
        let shared = &*self.engine.0;
        let began = Instant::now();
        let limits = &shared.config.limits;
        let served = self.engine.served();
        if shared.served.take_due(began) {
            let shared = self.engine.0.clone();
            tokio::spawn(async move {
                shared.served.refresh(began, &shared.executor.database, &shared.config).await
            });
        }
        let deadline = began + limits.timeout;

        let mut responses = Vec::new();
        let mut jobs = Vec::new();
        let mut total = Total::default();
        for (position, request) in requests.iter().enumerate() {
            let job = if requests.len() > limits.max_batch.max(1) {
                Err(vec![limits.too_many_operations()])
            } else if total.bytes > limits.most_expanded_bytes() {
                Err(vec![limits.expands_too_far()])
            } else {
                // Parsed, a text takes many times its size, even if it then proves invalid.
                total.bytes += 8 * request.size();
                prepare_aside(&served, request, self.caller.as_ref(), deadline)
                    .await
                    .and_then(|job| self.admit(job, &mut total))
            };
            match job {
                Ok(job) => jobs.push(Member { position, request, job }),
                Err(errors) => responses.push((position, Response::refused(&errors))),
            }
        }
        let mut execution = Execution {
            executor: &shared.executor,
            is_alone: requests.len() == 1,
            caller: served.database_caller(self.caller.as_ref()),
            outer: self.transaction.as_deref_mut(),
            deadline,
            runner: Runner::new(limits),
            has_written: false,
            work_time: None,
        };
        // Each mutation alone and in order, then all the queries together.
        let is_mutation = |member: &Member| member.job.kind == OperationType::Mutation;
        jobs.sort_by_key(|member| !is_mutation(member));
        for members in jobs.chunk_by(|a, b| !is_mutation(a) && !is_mutation(b)) {
            let answers = self.engine.answer_together(members, self.caller.as_ref(), &mut execution).await;
            responses.extend(members.iter().map(|member| member.position).zip(answers));
        }
        responses.sort_by_key(|(position, _)| *position);
        let mut responses: Vec<_> = responses.into_iter().map(|(_, response)| response).collect();
        if !responses.iter().all(Response::is_written) {
            Box::pin(introspection::complete(&mut responses, self.delivery, limits, deadline)).await;
        }

        let time = began.elapsed();
        let Runner { statements, rows, .. } = execution.runner;
        if self.is_counted {
            shared.metrics.record(responses.iter().map(Response::codes), time, statements, rows);
        }
        if time >= shared.config.slow_query {
            // The outline, and not the document or the variables: those can hold secrets.
            let outline: Vec<_> =
                jobs.iter().map(|member| explain::outline(&member.job.compiled.plan)).collect();
            let operation = requests.first().and_then(|it| Some(excerpt(it.operation_name.as_deref()?, 80)));
            let request_id = self.request_id;
            let ms = time.as_millis() as u64;
            let windows = outline.join("; ");
            tracing::warn!(request_id, operation, ms, statements, rows, windows, "slow query");
        }
        responses
    }

    fn admit(&mut self, job: Job, total: &mut Total) -> Result<Job, Vec<Error>> {
        let limits = &self.engine.config().limits;
        total.bytes += job.compiled.plan.weight + job.bound.weight();
        let refusal = match (job.kind, self.permit) {
            _ if total.fields + job.fields > limits.max_fields => {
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
                total.fields += job.fields;
                return Ok(job);
            }
        };
        Err(vec![refusal])
    }
}
