//! Connections to the database: pools, replicas, transactions, and what its errors mean.

pub(crate) mod connect;
mod connection;
mod failure;
mod lease;
mod pipelined;
mod pool;
mod queue;
mod replicas;
mod roles;
mod settings;
mod silence;
mod sqlstate;
mod transaction;
mod within;

use std::sync::Arc;

use tokio::time::{Instant, timeout};

use crate::config::{Config, Limits};
use crate::error::SetupError;
use crate::request::Caller;
pub use connect::{Target, connect, driver_cause, open, setup_error, split_urls};
use connection::Connection;
pub use failure::{Failure, Staleness};
pub use lease::{Lease, answers};
pub use pipelined::Pipelined;
pub use pool::Pool;
use replicas::Replicas;
use roles::RoleSettings;
pub use sqlstate::STALE_DEFAULTS;
pub use transaction::{Access, Param, Query, Receiver, Row, Transaction};
pub use within::Within;

/// The primary and its replicas.
pub struct Database {
    pub primary: Arc<Pool>,
    replicas: Arc<Replicas>,
    roles: Arc<RoleSettings>,
}

impl Database {
    pub async fn new(url: &str, config: &Config) -> Result<Self, SetupError> {
        let pool = |url: &str, is_replica| {
            let target = Target::parse(url)?;
            target.warnings().iter().for_each(|warning| tracing::warn!("{warning}"));
            Ok::<_, SetupError>(Pool::new(target, is_replica, config))
        };
        let primary = pool(url, false)?;
        let replicas = config.replica_urls.iter().map(|url| pool(url, true)).collect::<Result<_, _>>()?;
        let roles = Arc::new(RoleSettings::new());
        survey(&primary, &roles).await?;
        let replicas = Replicas::watch(primary.clone(), replicas, config.max_replica_lag).await;
        Ok(Self { primary, replicas, roles })
    }

    /// Reads take turns among the replicas that are fit, if there are any.
    pub fn reader(&self) -> &Arc<Pool> {
        self.replicas.next().unwrap_or(&self.primary)
    }

    /// The primary first.
    pub fn pools(&self) -> impl Iterator<Item = &Arc<Pool>> {
        [&self.primary].into_iter().chain(&self.replicas.pools)
    }

    /// A transaction on one of `pool`'s connections.
    pub async fn begin<'b>(
        &self,
        pool: &Arc<Pool>,
        access: Access,
        caller: Option<&'b Caller>,
        limits: &'b Limits,
        deadline: Instant,
    ) -> Result<Pipelined<'b>, Failure> {
        if caller.is_some() && self.roles.take_due() {
            tokio::spawn(refresh_roles(pool.clone(), self.roles.clone(), deadline));
        }
        Pipelined::new(Lease::acquire(pool, deadline).await?, access, caller, &self.roles, limits)
    }
}

/// Reads the roles' settings, and measures how far away the server is.
async fn survey(pool: &Pool, roles: &RoleSettings) -> Result<(), SetupError> {
    const ROUND_TRIPS: usize = 4;
    let target = &pool.target;
    let cannot = || format!("connect to the database at {}", target.address());
    let mut connection = Connection::new(target.connect().await.map_err(SetupError::cannot(cannot()))?);
    let read = async {
        roles.read(&mut connection).await?;
        pool.measure(&mut connection, ROUND_TRIPS).await
    };
    let read = timeout(2 * silence::SIGN_OF_LIFE, read).await;
    read.map_err(|_| "it does not answer".to_owned())
        .and_then(|read| read.map_err(|broken| broken.to_string()))
        .map_err(SetupError::cannot(cannot()))
}

/// If this fails, the last settings stay in use.
async fn refresh_roles(pool: Arc<Pool>, roles: Arc<RoleSettings>, deadline: Instant) {
    let Ok(mut lease) = Lease::acquire(&pool, deadline).await else { return };
    lease.state = lease::State::Busy { in_transaction: false };
    if let Ok(Ok(())) = timeout(silence::SIGN_OF_LIFE, roles.read(&mut lease.loan().connection)).await {
        lease.state = lease::State::Idle;
    }
}
