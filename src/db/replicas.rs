//! Spreads reads over streaming replicas, and steps round those that are down or behind.
//!
//! Lag is not the age of a replica's last transaction, which grows while nothing is written. A
//! replica is fit if it has replayed all that the primary had written `max_lag` ago.

use std::collections::VecDeque;
use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};
use std::time::Duration;

use futures_util::future::{join, join_all};
use sqlx::{Executor, PgConnection, Row};
use tokio::time::{Instant, sleep, timeout};

use super::Pool;

const CHECK_INTERVAL: Duration = Duration::from_millis(500);
const CHECK_TIMEOUT: Duration = Duration::from_secs(2);
/// A server that is not in recovery has its own position, so naming the primary as a replica works.
const POSITION: &str = "select (case when pg_is_in_recovery() then pg_last_wal_replay_lsn() \
                        else pg_current_wal_flush_lsn() end - '0/0')::int8";

pub struct Replicas {
    pub pools: Vec<Arc<Pool>>,
    turn: AtomicUsize,
}

/// Reads a server's position in the log, over a connection that no request waits for.
struct Gauge {
    pool: Arc<Pool>,
    connection: Option<PgConnection>,
}

struct Monitor {
    primary: Gauge,
    replicas: Vec<Gauge>,
    max_lag: Duration,
    /// The primary's positions, from the one that a replica must have reached.
    history: VecDeque<(Instant, i64)>,
}

impl Replicas {
    /// Checks the replicas once, and goes on checking for as long as the result lives.
    pub async fn watch(primary: Arc<Pool>, pools: Vec<Arc<Pool>>, max_lag: Duration) -> Arc<Self> {
        let replicas = Arc::new(Self { pools, turn: AtomicUsize::new(0) });
        if !replicas.pools.is_empty() {
            let gauge = |pool| Gauge { pool, connection: None };
            let gauges = replicas.pools.iter().cloned().map(gauge).collect();
            let mut monitor =
                Monitor { primary: gauge(primary), replicas: gauges, max_lag, history: VecDeque::new() };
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
        self.history.extend(written.map(|position| (Instant::now(), position)));
        while self.history.get(1).is_some_and(|(at, _)| at.elapsed() >= self.max_lag) {
            self.history.pop_front();
        }
        let needed = self.history.front().map_or(0, |(_, position)| *position);
        for (Gauge { pool, .. }, replayed) in self.replicas.iter().zip(replayed) {
            let is_fit = replayed.is_some_and(|position| position >= needed);
            match (pool.is_fit.swap(is_fit, Relaxed), is_fit) {
                (true, false) => tracing::warn!(
                    replica = pool.address(),
                    reachable = replayed.is_some(),
                    "a replica is down or behind"
                ),
                (false, true) => tracing::info!(replica = pool.address(), "a replica is back in use"),
                _ => {}
            }
        }
    }
}

impl Gauge {
    async fn read(&mut self) -> Option<i64> {
        let read = async {
            let mut connection = match self.connection.take() {
                Some(connection) => connection,
                None => self.pool.open().await.ok()?,
            };
            let position = connection.fetch_one(POSITION).await.ok()?.try_get(0).ok()?;
            self.connection = Some(connection);
            Some(position)
        };
        timeout(CHECK_TIMEOUT, read).await.ok()?
    }
}
