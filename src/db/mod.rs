//! Connections to the database: pools, replicas, transactions, and what its errors mean.

pub mod connect;
mod failure;
mod lease;
mod pool;
mod pulse;
mod queue;
mod replicas;

mod settings;
mod transaction;

use std::str::FromStr;
use std::sync::Arc;
use std::time::Duration;

use sqlx::postgres::PgConnectOptions;
use sqlx::{ConnectOptions, PgConnection};

use crate::config::Config;
use crate::error::SetupError;
pub use connect::{Target, connect, driver_cause, open, setup_error, split_urls};
pub use failure::Failure;
pub use lease::{Lease, answers};
pub use pool::Pool;
use replicas::Replicas;
pub use transaction::{Access, Transaction};

const CONNECT_TIMEOUT: Duration = Duration::from_secs(4);

/// The primary and its replicas.
pub struct Database {
    pub primary: Arc<Pool>,
    /// The primary, for connections outside the pool.
    pub target: Target,
    replicas: Arc<Replicas>,
}

impl Database {
    pub async fn new(url: &str, config: &Config) -> Result<Self, SetupError> {
        let pool = |url: &str| options(url).map(|options| Pool::new(options, config));
        let target = Target::parse(url)?;
        let primary = pool(url)?;
        let replicas = config.replica_urls.iter().map(|url| pool(url)).collect::<Result<_, _>>()?;
        Ok(Self {
            replicas: Replicas::watch(primary.clone(), replicas, config.max_replica_lag).await,
            primary,
            target,
        })
    }

    /// Writes go to the primary. Reads take turns among the replicas that are fit, if there are any.
    pub fn pool(&self, access: Access) -> &Arc<Pool> {
        if access == Access::Write { &self.primary } else { self.replicas.next().unwrap_or(&self.primary) }
    }

    /// The primary first.
    pub fn pools(&self) -> impl Iterator<Item = &Arc<Pool>> {
        [&self.primary].into_iter().chain(&self.replicas.pools)
    }
}

/// An error never quotes the URL, which may hold a password.
fn options(url: &str) -> Result<PgConnectOptions, SetupError> {
    let malformed = |cause: &dyn std::fmt::Display| {
        SetupError::Other(format!(
            "a database URL looks like postgres://user:password@host:5432/name ({cause})"
        ))
    };
    if !url.starts_with("postgres://") && !url.starts_with("postgresql://") {
        return Err(malformed(&"this one does not start so"));
    }
    let options = PgConnectOptions::from_str(url).map_err(|error| malformed(&error))?;
    let name = options.get_application_name().unwrap_or("terrace").to_owned();
    // PostgreSQL prints floats exactly by default, and PgBouncer refuses to be asked to.
    Ok(options.application_name(&name).extra_float_digits(None).disable_statement_logging())
}

async fn open_pooled(options: &PgConnectOptions) -> sqlx::Result<PgConnection> {
    let timed_out = |_| std::io::Error::new(std::io::ErrorKind::TimedOut, "it does not answer");
    tokio::time::timeout(CONNECT_TIMEOUT, options.connect()).await.map_err(timed_out)?
}

fn address(options: &PgConnectOptions) -> String {
    let host = options.get_socket().map_or(options.get_host().into(), |socket| socket.to_string_lossy());
    format!("{host}:{}", options.get_port())
}
