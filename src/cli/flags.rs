//! The flags that several commands share.

use std::io::IsTerminal;
use std::path::PathBuf;
use std::time::Duration;

use clap::{Args, ValueEnum};
use tracing_subscriber::EnvFilter;

use crate::error::SetupError;
use crate::http::{AuthConfig, server};
use crate::{Config, HttpConfig, Limits, ReadForm, Schema};

#[derive(Args)]
pub struct SchemaFlag {
    /// A GraphQL SDL file, or a folder of .graphql files
    #[arg(long = "schema", value_name = "PATH")]
    pub path: PathBuf,
}

impl SchemaFlag {
    /// Shows the warnings too.
    pub fn load(&self) -> Result<Schema, SetupError> {
        Schema::load(&self.path).inspect(|schema| super::warn(schema.warnings()))
    }
}

#[derive(Args)]
pub struct DatabaseFlag {
    /// The database, as postgres://user:password@host:5432/name
    #[arg(long = "database-url", value_name = "URL")]
    pub url: String,
}

#[derive(Args)]
pub struct RoleFlag {
    /// Under @allow rules: as a caller with this role (repeatable)
    #[arg(long = "role", value_name = "ROLE")]
    pub roles: Vec<String>,
}

#[derive(Args)]
pub struct ReadFormFlag {
    /// How the levels of a read go to the database
    #[arg(long, value_name = "FORM", default_value = "auto")]
    read_form: Form,
}

#[derive(Clone, Copy, ValueEnum)]
enum Form {
    /// Whichever should be faster
    Auto,
    /// All levels in one statement
    OneTrip,
    /// One statement for each level
    Levels,
}

impl ReadFormFlag {
    pub fn get(&self) -> ReadForm {
        match self.read_form {
            Form::Auto => ReadForm::Auto,
            Form::OneTrip => ReadForm::OneTrip,
            Form::Levels => ReadForm::Levels,
        }
    }
}

/// What `serve` and `dev` have in common.
#[derive(Args)]
pub struct ServerFlags {
    /// The address to listen on
    #[arg(long, value_name = "ADDRESS", default_value = "127.0.0.1:8000")]
    pub listen: String,
    /// How long an idle HTTP connection stays open
    #[arg(long, value_name = "SECONDS", default_value = "75")]
    idle_timeout: Seconds,
    /// Keep each thread on a core of its own. For a machine that this server has to itself
    #[arg(long)]
    pin_threads: bool,
    /// An origin whose pages may call the API, or * (repeatable)
    #[arg(long, value_name = "ORIGIN", value_delimiter = ',')]
    cors_origin: Vec<String>,
    /// Refuse __schema and __type
    #[arg(long)]
    no_introspection: bool,
    /// Serve as an Apollo Federation 2 subgraph
    #[arg(long)]
    federation: bool,
    /// Serve no page to browsers
    #[arg(long)]
    no_graphiql: bool,
    /// Serve GraphiQL's scripts from this node_modules folder, and not from a CDN
    #[arg(long, value_name = "DIR")]
    graphiql_assets: Option<PathBuf>,
    /// How often a live query is run again
    #[arg(long, value_name = "SECONDS", default_value_t = Seconds(Config::default().live_interval))]
    live_interval: Seconds,
    #[command(flatten, next_help_heading = "Database")]
    database: DatabaseFlags,
    #[command(flatten, next_help_heading = "Limits")]
    limits: LimitFlags,
    #[command(flatten, next_help_heading = "Roles")]
    auth: AuthFlags,
    #[command(flatten, next_help_heading = "Public traffic")]
    traffic: TrafficFlags,
    #[command(flatten, next_help_heading = "Logs")]
    pub logs: LogFlags,
}

#[derive(Args)]
struct DatabaseFlags {
    /// The most connections to each database server: 4 for each core, up to 32
    #[arg(long, value_name = "N", default_value_t = Config::default().pool_size)]
    pool_size: usize,
    /// How many requests may wait for a connection
    #[arg(long, value_name = "N", default_value_t = Config::default().max_queue)]
    max_queue: usize,
    /// Work through a transaction pooler, such as PgBouncer
    #[arg(long)]
    pgbouncer: bool,
    #[command(flatten)]
    read_form: ReadFormFlag,
    /// Give every request statements of its own
    #[arg(long)]
    no_sharing: bool,
    /// A streaming replica to read from (repeatable)
    #[arg(long, value_name = "URL")]
    replica_url: Vec<String>,
    /// How far a replica may fall behind and still be read
    #[arg(long, value_name = "SECONDS", default_value_t = Seconds(Config::default().max_replica_lag))]
    max_replica_lag: Seconds,
}

#[derive(Args)]
struct LimitFlags {
    /// The size of a request's body
    #[arg(long, value_name = "BYTES", default_value_t = Limits::default().max_body_bytes)]
    max_body_bytes: usize,
    /// The largest `first` or `last`
    #[arg(long, value_name = "N", default_value_t = Limits::default().max_first)]
    max_first: u32,
    /// The nesting of selections, and of filters
    #[arg(long, value_name = "N", default_value_t = Limits::default().max_depth)]
    max_depth: usize,
    /// The fields in a request, after fragments are expanded
    #[arg(long, value_name = "N", default_value_t = Limits::default().max_fields)]
    max_fields: usize,
    /// The operations in a batch
    #[arg(long, value_name = "N", default_value_t = Limits::default().max_batch)]
    max_batch: usize,
    /// The rows read for a request
    #[arg(long, value_name = "N", default_value_t = Limits::default().max_rows)]
    max_rows: usize,
    /// The size of a response
    #[arg(long, value_name = "BYTES", default_value_t = Limits::default().max_response_bytes)]
    max_response_bytes: usize,
    /// The open subscriptions; 0 turns live queries off
    #[arg(long, value_name = "N", default_value_t = Config::default().max_subscriptions)]
    max_subscriptions: usize,
    /// The time for a request
    #[arg(long, value_name = "SECONDS", default_value_t = Seconds(Limits::default().timeout))]
    timeout: Seconds,
}

#[derive(Args)]
struct AuthFlags {
    /// Accept tokens signed with this secret
    #[arg(long, value_name = "SECRET")]
    jwt_secret: Option<String>,
    /// Likewise for tokens signed with the keys published here
    #[arg(long, value_name = "URL")]
    jwks_url: Option<String>,
    /// Accept only tokens for this audience
    #[arg(long, value_name = "AUDIENCE")]
    jwt_audience: Option<String>,
    /// Accept only tokens from this issuer
    #[arg(long, value_name = "ISSUER")]
    jwt_issuer: Option<String>,
    /// The role of requests with no token
    #[arg(long, value_name = "ROLE")]
    anon_role: Option<String>,
    /// Where a token has its roles: a name, a dotted path, or a JSON list of keys [default: role]
    #[arg(long, value_name = "PATH")]
    role_claim: Option<String>,
    /// Under @allow rules, also run each request as its caller's PostgreSQL role
    #[arg(long)]
    database_roles: bool,
}

#[derive(Args)]
struct TrafficFlags {
    /// Run only the documents in this file: Apollo's persisted query manifest, or a JSON map of ids to documents
    #[arg(long, value_name = "FILE")]
    operations: Option<PathBuf>,
    /// With --operations: a role that may send any document (repeatable)
    #[arg(long, value_name = "ROLE", value_delimiter = ',')]
    trusted_role: Vec<String>,
    /// The operations that each caller may send in a second, in bursts of twice as many
    #[arg(long, value_name = "N")]
    rate_limit: Option<u32>,
    /// With --rate-limit: take a caller's address from the last entry of X-Forwarded-For
    #[arg(long)]
    trust_proxy: bool,
}

#[derive(Args)]
pub struct LogFlags {
    /// What to log: a level such as debug, or a filter such as terrace=debug
    #[arg(long, value_name = "FILTER", default_value = "info")]
    log: String,
    /// How to write the log, which goes to standard error
    #[arg(long, value_name = "FORMAT", default_value = "text")]
    log_format: LogFormat,
    /// Log the requests that take longer than this
    #[arg(long, value_name = "SECONDS", default_value_t = Seconds(Config::default().slow_query))]
    slow_query: Seconds,
}

#[derive(Clone, Copy, PartialEq, ValueEnum)]
enum LogFormat {
    Text,
    Json,
}

/// `30` or `0.25`, and also `30s` or `250ms`.
#[derive(Clone, Copy)]
pub struct Seconds(pub Duration);

impl std::str::FromStr for Seconds {
    type Err = &'static str;

    fn from_str(text: &str) -> Result<Self, Self::Err> {
        let (number, unit) =
            text.strip_suffix("ms").map_or((text.trim_end_matches('s'), 1.0), |number| (number, 0.001));
        let time =
            number.parse().ok().and_then(|number: f64| Duration::try_from_secs_f64(number * unit).ok());
        time.map(Self).ok_or("expected a number of seconds, such as 30 or 0.25")
    }
}

impl std::fmt::Display for Seconds {
    fn fmt(&self, formatter: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        self.0.as_secs_f64().fmt(formatter)
    }
}

impl ServerFlags {
    pub fn engine(&self, allow_writes: bool) -> Config {
        let LimitFlags {
            max_body_bytes,
            max_first,
            max_depth,
            max_fields,
            max_batch,
            max_rows,
            max_response_bytes,
            max_subscriptions,
            timeout,
        } = self.limits;
        Config {
            limits: Limits {
                max_body_bytes,
                max_first,
                max_depth,
                max_fields,
                max_batch,
                max_rows,
                max_response_bytes,
                timeout: timeout.0,
            },
            allow_writes,
            database_roles: self.auth.database_roles,
            introspection: !self.no_introspection,
            federation: self.federation,
            pool_size: self.database.pool_size,
            max_queue: self.database.max_queue,
            pgbouncer: self.database.pgbouncer,
            read_form: self.database.read_form.get(),
            share_statements: !self.database.no_sharing,
            replica_urls: self
                .database
                .replica_url
                .iter()
                .flat_map(|list| crate::db::split_urls(list))
                .collect(),
            max_replica_lag: self.database.max_replica_lag.0,
            live_interval: self.live_interval.0,
            max_subscriptions,
            slow_query: self.logs.slow_query.0,
        }
    }

    pub fn serving(&self) -> Result<server::Options, SetupError> {
        const LONGEST_IDLE: Duration = Duration::from_secs(86_400);
        if self.idle_timeout.0.is_zero() || self.idle_timeout.0 > LONGEST_IDLE {
            return Err(SetupError::Other(
                "--idle-timeout must be more than 0, and a day at most".to_owned(),
            ));
        }
        Ok(server::Options {
            idle_timeout: self.idle_timeout.0,
            pin_threads: self.pin_threads,
            grace: self.limits.timeout.0 + Duration::from_secs(1),
        })
    }

    pub fn http(&self) -> HttpConfig {
        let AuthFlags { jwt_secret, jwks_url, jwt_audience, jwt_issuer, anon_role, role_claim, .. } =
            &self.auth;
        HttpConfig {
            graphiql: !self.no_graphiql,
            graphiql_assets: self.graphiql_assets.clone(),
            starter_query: None,
            dev_tools: None,
            cors_origins: self.cors_origin.clone(),
            operations: self.traffic.operations.clone(),
            trusted_roles: self.traffic.trusted_role.clone(),
            rate_limit: self.traffic.rate_limit,
            trust_proxy: self.traffic.trust_proxy,
            auth: AuthConfig {
                jwt_secret: jwt_secret.clone(),
                jwks_url: jwks_url.clone(),
                audience: jwt_audience.clone(),
                issuer: jwt_issuer.clone(),
                anon_role: anon_role.clone(),
                role_claim: role_claim.clone(),
                dev_secret: Default::default(),
            },
        }
    }
}

impl LogFlags {
    pub fn start(&self) -> Result<(), SetupError> {
        // The other crates stay at `warn` unless they are named: at `trace` they log what they send.
        let own = if self.log.contains('=') { self.log.clone() } else { format!("terrace={}", self.log) };
        let filter =
            EnvFilter::try_new(format!("warn,sqlx=error,{own}")).map_err(SetupError::cannot("use --log"))?;
        let logs = tracing_subscriber::fmt().with_env_filter(filter).with_writer(std::io::stderr);
        let logs = logs.with_span_events(tracing_subscriber::fmt::format::FmtSpan::CLOSE);
        match self.log_format {
            LogFormat::Json => logs.json().flatten_event(true).init(),
            LogFormat::Text => logs.with_ansi(std::io::stderr().is_terminal()).with_target(false).init(),
        }
        Ok(())
    }
}
