//! The settings of an engine.

use std::time::Duration;

use crate::error::{Error, SetupError};

/// How an [`Engine`](crate::Engine) behaves. Start from [`Config::default`] and change fields.
#[derive(Clone)]
#[non_exhaustive]
pub struct Config {
    /// What one request may cost.
    pub limits: Limits,
    /// Whether the API has mutations. Off by default.
    pub allow_writes: bool,
    /// Whether, under `@allow` rules, a request also runs as its caller's PostgreSQL role. Off by default.
    pub database_roles: bool,
    /// Whether `__schema` and `__type` may be selected. On by default.
    pub introspection: bool,
    /// Whether the API is an Apollo Federation 2 subgraph, with `_service` and `_entities`. Off by default.
    pub federation: bool,
    /// The most connections to each database server. By default 4 for each core, and 32 at most.
    pub pool_size: usize,
    /// How many requests may wait for a connection before others are `OVERLOADED`.
    pub max_queue: usize,
    /// Whether connections pass through a transaction pooler, where a session keeps no state. Most
    /// poolers are noticed without it.
    pub pgbouncer: bool,
    /// Whether a read of several levels is sent as one statement.
    pub read_form: ReadForm,
    /// Whether concurrent requests of one plan share their statements. On by default.
    pub share_statements: bool,
    /// Streaming replicas, over which reads are spread.
    pub replica_urls: Vec<String>,
    /// How far a replica may fall behind and still be read.
    pub max_replica_lag: Duration,
    /// How often a live query is run again.
    pub live_interval: Duration,
    /// The most subscriptions at a time. With 0, the API has no `Subscription`.
    pub max_subscriptions: usize,
    /// A request that takes longer than this is logged.
    pub slow_query: Duration,
}

impl Default for Config {
    fn default() -> Self {
        Self {
            limits: Limits::default(),
            allow_writes: false,
            database_roles: false,
            introspection: true,
            federation: false,
            pool_size: default_pool_size(std::thread::available_parallelism().map_or(1, usize::from)),
            max_queue: 1024,
            pgbouncer: false,
            read_form: ReadForm::Auto,
            share_statements: true,
            replica_urls: Vec::new(),
            max_replica_lag: Duration::from_secs(5),
            live_interval: Duration::from_secs(1),
            max_subscriptions: 10_000,
            slow_query: Duration::from_secs(1),
        }
    }
}

/// How the levels of a read go to the database. The answer is the same in either form.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum ReadForm {
    /// Whichever should be faster, by the distance to the database and the rows expected.
    Auto,
    /// All levels in one statement, and so in one round trip.
    OneTrip,
    /// One statement for each level.
    Levels,
}

/// PostgreSQL allows 100 connections by default, which two servers and an administrator must fit into.
fn default_pool_size(cores: usize) -> usize {
    const FOR_EACH_CORE: usize = 4;
    const MOST: usize = 32;
    MOST.min(FOR_EACH_CORE * cores)
}

/// What one request may cost. A request that passes a limit gets `LIMIT_EXCEEDED` or `TIMEOUT`.
#[derive(Clone, Copy, Debug)]
#[non_exhaustive]
pub struct Limits {
    /// The size of a request's body, or of a WebSocket message.
    pub max_body_bytes: usize,
    /// The largest `first` or `last`.
    pub max_first: u32,
    /// The nesting of selections, and of filters.
    pub max_depth: usize,
    /// The fields of a request after fragments are expanded, and the conditions of its filters.
    pub max_fields: usize,
    /// The operations in a batch.
    pub max_batch: usize,
    /// The rows read for a request.
    pub max_rows: usize,
    /// The size of a response. Over HTTP, an introspection that describes the API once may be larger.
    pub max_response_bytes: usize,
    /// The time for a request, from its arrival.
    pub timeout: Duration,
}

impl Default for Limits {
    fn default() -> Self {
        Self {
            max_body_bytes: 1 << 20,
            max_first: 1000,
            max_depth: 20,
            max_fields: 10_000,
            max_batch: 50,
            max_rows: 500_000,
            max_response_bytes: 64 << 20,
            timeout: Duration::from_secs(30),
        }
    }
}

impl Limits {
    /// Every stage recurses over the nesting, and must stay within a thread's stack.
    pub(crate) const DEEPEST: usize = 64;
    /// Rows are addressed by 32-bit offsets.
    const LARGEST_RESPONSE: usize = 1 << 30;

    pub(crate) fn too_deep(&self, what: &str) -> Error {
        Error::limit(&format!("{what} is nested deeper"), self.max_depth, "--max-depth")
    }

    pub(crate) fn too_many_fields(&self, what: &str) -> Error {
        Error::limit(&format!("the request has more {what}"), self.max_fields, "--max-fields")
    }

    /// A variable, a fragment or a persisted query can be used many times, so what a request stands
    /// for can be far more than its body. This is how much more.
    pub(crate) fn most_expanded_bytes(&self) -> usize {
        self.max_body_bytes.saturating_mul(32).max(32 << 20)
    }

    pub(crate) fn expands_too_far(&self) -> Error {
        let what = "the request, with each value counted wherever it is used, takes many times more bytes";
        Error::limit(what, self.max_body_bytes, "--max-body-bytes")
    }

    pub(crate) fn too_many_operations(&self) -> Error {
        Error::limit("the batch has more operations", self.max_batch, "--max-batch")
    }

    pub(crate) fn too_large(&self) -> Error {
        Error::limit("the answer takes more bytes", self.max_response_bytes, "--max-response-bytes")
    }
}

impl Config {
    pub(crate) fn validate(&self) -> Result<(), SetupError> {
        let rules = [
            (self.pool_size > 0, "--pool-size must be at least 1"),
            (!self.limits.timeout.is_zero(), "--timeout must be more than 0"),
            (self.limits.timeout.as_secs() <= 86_400, "--timeout can be a day at most"),
            (!self.live_interval.is_zero(), "--live-interval must be more than 0"),
            (self.limits.max_depth <= Limits::DEEPEST, "--max-depth can be 64 at most"),
            (
                self.limits.max_response_bytes <= Limits::LARGEST_RESPONSE,
                "--max-response-bytes can be 1 GiB at most",
            ),
        ];
        match rules.into_iter().find(|(holds, _)| !holds) {
            Some((_, rule)) => Err(SetupError::Other(rule.to_owned())),
            None => Ok(()),
        }
    }
}
