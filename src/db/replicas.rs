//! Spreads reads over streaming replicas, and steps round those that are down or behind.
//!
//! Lag is not the age of a replica's last transaction, which grows while nothing is written. A
//! replica is fit if it has replayed all that the primary had written `max_lag` ago.

use std::collections::VecDeque;
use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};
use std::time::Duration;

use futures_util::future::{join, join_all};
use tokio::time::{Instant, sleep, timeout};

use super::connection::Connection;
use super::pool::Pool;
use super::silence::STARTED_AT;

const CHECK_INTERVAL: Duration = Duration::from_millis(500);
const CHECK_TIMEOUT: Duration = Duration::from_secs(2);
const POSITION: &str =
    "case when pg_is_in_recovery() then pg_last_wal_replay_lsn() else pg_current_wal_flush_lsn() end - '0/0'";

pub struct Replicas {
    pub pools: Vec<Arc<Pool>>,
    turn: AtomicUsize,
}

/// Reads a server's position in the log, over a connection that no request waits for.
struct Gauge {
    pool: Arc<Pool>,
    connection: Option<Connection>,
}

struct Reading {
    position: i64,
    is_in_recovery: bool,
    started_at: String,
}

struct Monitor {
    primary: Gauge,
    replicas: Vec<Gauge>,
    max_lag: Duration,
    /// The primary's positions, from the one that a replica must have reached.
    history: VecDeque<(Instant, i64)>,
    /// When the primary started, as it last said.
    primary_started_at: Option<String>,
}

impl Replicas {
    /// Checks the replicas once, and goes on checking for as long as the result lives.
    pub async fn watch(primary: Arc<Pool>, pools: Vec<Arc<Pool>>, max_lag: Duration) -> Arc<Self> {
        let replicas = Arc::new(Self { pools, turn: AtomicUsize::new(0) });
        if !replicas.pools.is_empty() {
            let gauge = |pool| Gauge { pool, connection: None };
            let gauges = replicas.pools.iter().cloned().map(gauge).collect();
            let mut monitor = Monitor {
                primary: gauge(primary),
                replicas: gauges,
                max_lag,
                history: VecDeque::new(),
                primary_started_at: None,
            };
            monitor.check().await;
            let watched = Arc::downgrade(&replicas);
            tokio::spawn(async move {
                while watched.strong_count() > 0 {
                    sleep(CHECK_INTERVAL).await;
                    monitor.check().await;
                }
            });
        }
        replicas
    }

    pub fn next(&self) -> Option<&Arc<Pool>> {
        let fit = || self.pools.iter().filter(|pool| pool.is_fit.load(Relaxed));
        let count = Some(fit().count()).filter(|count| *count > 0)?;
        fit().nth(self.turn.fetch_add(1, Relaxed) % count)
    }
}

impl Monitor {
    async fn check(&mut self) {
        let (written, replayed) =
            join(self.primary.read(), join_all(self.replicas.iter_mut().map(Gauge::read))).await;
        if let Some(Reading { position, started_at, .. }) = written {
            self.history.push_back((Instant::now(), position));
            self.primary_started_at = Some(started_at);
        }
        while self.history.get(1).is_some_and(|(at, _)| at.elapsed() >= self.max_lag) {
            self.history.pop_front();
        }
        let needed = self.history.front().map_or(0, |(_, position)| *position);
        for (Gauge { pool, .. }, replayed) in self.replicas.iter().zip(replayed) {
            let is_fit = replayed.as_ref().is_some_and(|reading| {
                // One that was promoted has a log of its own, however far along. But the primary may be named as a replica.
                let follows =
                    reading.is_in_recovery || self.primary_started_at.as_ref() == Some(&reading.started_at);
                follows && reading.position >= needed
            });
            match (pool.is_fit.swap(is_fit, Relaxed), is_fit) {
                (true, false) => tracing::warn!(
                    replica = pool.target.address(),
                    reachable = replayed.is_some(),
                    "a replica is down, behind or promoted"
                ),
                (false, true) => tracing::info!(replica = pool.target.address(), "a replica is back in use"),
                _ => {}
            }
        }
    }
}

impl Gauge {
    async fn read(&mut self) -> Option<Reading> {
        let read = async {
            let mut connection = match self.connection.take() {
                Some(connection) => connection,
                None => Connection::new(self.pool.target.connect().await.ok()?),
            };
            let sql = format!("select {POSITION}, pg_is_in_recovery(), {STARTED_AT}");
            let row = connection.simple_query(&sql).await.ok()?.pop()?;
            self.connection = Some(connection);
            let text = |column| row.try_get(column).ok().flatten();
            Some(Reading {
                position: text(0)?.parse().ok()?,
                is_in_recovery: text(1)? == "t",
                started_at: text(2)?.to_owned(),
            })
        };
        timeout(CHECK_TIMEOUT, read).await.ok()?
    }
}
