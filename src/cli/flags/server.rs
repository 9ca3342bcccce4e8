//! The flags of the commands that serve, and the settings that they become.

use std::path::PathBuf;
use std::time::Duration;

use clap::Args;

use super::logs::LogFlags;
use super::{ReadFormFlag, Seconds};
use crate::error::SetupError;
use crate::http::{AuthConfig, server};
use crate::{Config, HttpConfig, Limits};

/// What `serve`, `dev` and `subgraphs` have in common.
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
