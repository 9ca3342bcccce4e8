//! [`Engine`], the library's front door, and the pipeline behind it.

mod cache;
mod executor;
mod explain;
mod introspection;
mod metrics;
mod served;
mod session;
#[cfg(test)]
mod snapshots;
pub(crate) mod stages;
mod subscription;
mod typed;
mod violation;

use std::sync::Arc;

use apollo_compiler::executable::{Operation, OperationType};
use futures_util::Stream;
use serde::de::DeserializeOwned;
use sqlx::PgTransaction;
use tokio::time::Instant;

use crate::config::Config;
use crate::db::{self, Access, Database, Failure, Pipelined, Transaction};
use crate::document::{Document, Variables};
use crate::error::{Code, Error, SetupError};
use crate::exec::{Compiled, Executor, Job, live};
use crate::planner::{self, Context};
use crate::request::{Caller, Request};
use crate::response::{QueryError, Response};
use crate::schema::Schema;
pub(crate) use introspection::Delivery;
pub(crate) use metrics::in_prometheus_format;
pub(crate) use served::Served;
pub(crate) use session::Permit;
pub use session::Session;
pub use typed::Batch;

/// Answers GraphQL requests from a PostgreSQL database. A clone is cheap, and shares everything.
///
/// It implements async-graphql's [`Executor`](async_graphql::Executor), so any of that crate's
/// integrations can mount it. [`router`](crate::router) is the faster way to serve it.
#[derive(Clone)]
pub struct Engine(Arc<Shared>);

struct Shared {
    config: Config,
    executor: Arc<Executor>,
    served: served::Current,
    live: Arc<live::Hub>,
    metrics: Arc<metrics::Metrics>,
}

/// The pipeline's first half, which needs no database: document, variables, plan, SQL, values.
/// For a request of a known shape, all but the variables and the values come from the cache.
///
/// The second half is [`Runner::answer`](crate::exec::Runner::answer): the statements, then the merge.
pub(crate) fn prepare(
    served: &Served,
    request: &Request,
    caller: Option<&Caller>,
) -> Result<Job, Vec<Error>> {
    let caller = caller.unwrap_or_else(|| Caller::anonymous());
    let api = served.api_for(caller);
    let context = served.context(&api);
    let parse = || Document::parse(context.api, context.limits, &request.query);
    let (document, is_kept) = served.cache.document(api.id, &request.query, parse)?;
    let job = || {
        let (position, operation) = document.operation(request.operation_name.as_deref())?;
        let json = request.variables.as_deref().map_err(|cause| Error::input(cause).about("`variables`"))?;
        let variables = Variables::coerce(context.api, context.limits, &document, operation, json)?;
        let compile = || compile(context, &document, operation, &variables, &caller.claims);
        let compiled = match operation.operation_type {
            // Its plan holds its rows, and which columns they give.
            OperationType::Mutation => Arc::new(compile()?),
            _ => served.cache.plan((document.id, position, &variables.shape), is_kept, compile)?,
        };
        let bound = compiled.plan.bind(&variables.holes, &caller.claims, context.limits)?;
        Ok(Job { kind: operation.operation_type, fields: document.fields, api: api.clone(), compiled, bound })
    };
    job().map_err(|error| vec![error])
}

fn compile(
    context: Context,
    document: &Document,
    operation: &Operation,
    variables: &Variables,
    claims: &str,
) -> Result<Compiled, Error> {
    let plan = planner::plan(context, document, operation, variables, claims)?;
    Ok(Compiled::new(plan, context.limits))
}

impl Engine {
    /// Connects to the database at `url`, and matches `schema` against its tables.
    ///
    /// # Errors
    ///
    /// If the database cannot be reached, or with every mismatch between it and the schema.
    pub async fn connect(schema: Schema, url: &str, config: Config) -> Result<Self, SetupError> {
        config.validate()?;
        let database = Database::new(url, &config).await?;
        let served = served::Current::load(schema, &database, &config, Arc::default()).await?;
        let executor = Executor::new(database, &config);
        let live = live::Hub::new(&config, executor.live_runs.clone());
        let metrics = Arc::new(metrics::Metrics::new());
        Ok(Self(Arc::new(Shared { config, executor, served, live, metrics })))
    }

    /// An engine for another schema in the same database, with the same pools, limits and metrics.
    pub(crate) async fn sibling(&self, schema: Schema) -> Result<Self, SetupError> {
        let Shared { config, executor, live, metrics, .. } = &*self.0;
        let lookups = self.served().cache.lookups.clone();
        Ok(Self(Arc::new(Shared {
            served: served::Current::load(schema, &executor.database, config, lookups).await?,
            config: config.clone(),
            executor: executor.clone(),
            live: live.sibling(config),
            metrics: metrics.clone(),
        })))
    }

    /// Runs a query or a mutation. Dropping the future stops the work in PostgreSQL too.
    pub async fn execute(&self, request: impl Into<Request>) -> Response {
        self.session(None).execute(request).await
    }

    /// Runs a request, and reads its data as a `T`.
    ///
    /// # Errors
    ///
    /// If the response has an error, or does not fit `T`.
    pub async fn query<T: DeserializeOwned>(&self, request: impl Into<Request>) -> Result<T, QueryError> {
        self.execute(request).await.data()
    }

    /// Runs several requests, and answers each in its place. The mutations run first, in order and
    /// each in its own transaction. The queries then share one snapshot and one statement a level.
    pub async fn execute_batch(&self, requests: &[Request]) -> Vec<Response> {
        self.session(None).execute_batch(requests).await
    }

    /// Like [`execute_batch`](Self::execute_batch), with each answer read as its own type.
    ///
    /// ```no_run
    /// # async fn example(engine: terrace::Engine) -> Result<(), terrace::QueryError> {
    /// # type Books = serde_json::Value; type Authors = serde_json::Value;
    /// let requests = ["{ books { title } }".into(), "{ authors { name } }".into()];
    /// let (books, authors) = engine.batch::<(Books, Authors)>(requests).await;
    /// let (books, authors) = (books?, authors?);
    /// # Ok(()) }
    /// ```
    pub async fn batch<B: Batch>(&self, requests: B::Requests) -> B::Results {
        self.session(None).batch::<B>(requests).await
    }

    /// Runs a `subscription`: the answer comes at once, and again whenever it has changed. A reader
    /// that falls behind gets the latest answer. A query or a mutation gives one answer.
    pub fn subscribe(
        &self,
        request: impl Into<Request>,
        caller: Option<Caller>,
    ) -> impl Stream<Item = Response> + Send + 'static {
        subscription::subscribe(self.clone(), request.into(), caller)
    }

    /// Runs requests for a caller: under the schema's `@allow` rules, or else as its PostgreSQL role.
    pub fn as_caller(&self, caller: Caller) -> Session<'_> {
        self.session(Some(caller))
    }

    /// Runs requests inside a transaction of yours, where they see its uncommitted rows.
    ///
    /// A request runs in a savepoint, so one that fails leaves your transaction usable. The levels of
    /// a query share a snapshot only if your transaction is `repeatable read` or stricter.
    pub fn within<'s>(&'s self, transaction: &'s mut PgTransaction<'_>) -> Session<'s> {
        Session::within(self, transaction)
    }

    pub(crate) fn config(&self) -> &Config {
        &self.0.config
    }

    pub(crate) fn served(&self) -> Arc<Served> {
        self.0.served.get()
    }

    pub(crate) fn has_rules(&self) -> bool {
        self.0.served.has_rules()
    }

    /// Serves another schema from now on, if it matches the database.
    pub(crate) async fn reload(&self, schema: Schema) -> Result<(), SetupError> {
        self.0.served.replace(schema, &self.0.executor.database, &self.0.config).await
    }

    /// Whether some server would answer a read.
    pub(crate) async fn is_ready(&self) -> bool {
        db::answers(self.0.executor.database.reader()).await
    }

    /// Whether requests could run as `role`.
    pub(crate) async fn try_role(&self, role: &str) -> Result<(), Error> {
        let caller = Caller::new(role, &serde_json::Value::Null);
        let tried = async { self.snapshot(Some(&caller)).await?.command("select").await };
        tried.await.map_err(Failure::into_error)
    }

    /// A transaction on the primary, for work that is no client's request.
    async fn snapshot<'c>(&'c self, caller: Option<&'c Caller>) -> Result<Pipelined<'c>, Failure> {
        let Executor { database, limits, .. } = &*self.0.executor;
        database
            .begin(&database.primary, Access::Snapshot, caller, limits, Instant::now() + limits.timeout)
            .await
    }

    /// Counts a request that was refused before it reached the engine.
    pub(crate) fn count_refusal(&self, code: Code) {
        self.0.metrics.count(&[code]);
    }
}
