//! An engine's metrics, in Prometheus's text format. Each engine has its own, so none is global.

use std::sync::atomic::Ordering::Relaxed;
use std::time::Duration;

use prometheus_client::metrics::counter::{ConstCounter, Counter};
use prometheus_client::metrics::family::Family;
use prometheus_client::metrics::gauge::{ConstGauge, Gauge};
use prometheus_client::metrics::histogram::Histogram;
use prometheus_client::registry::Registry;

use super::Engine;
use crate::error::Code;

const LATENCY_BUCKETS: [f64; 13] =
    [0.0005, 0.001, 0.0025, 0.005, 0.01, 0.025, 0.05, 0.1, 0.25, 0.5, 1.0, 5.0, 30.0];

type Labels = Vec<(&'static str, String)>;

pub struct Metrics {
    requests: Counter,
    errors: Family<Labels, Counter>,
    latency: Histogram,
    statements: Counter,
    rows: Counter,
}

impl Metrics {
    pub fn new() -> Self {
        let (requests, errors, statements, rows) = Default::default();
        Self { requests, errors, latency: Histogram::new(LATENCY_BUCKETS), statements, rows }
    }

    /// Counts one operation, and its errors.
    pub fn count(&self, codes: &[Code]) {
        self.requests.inc();
        for same in codes.chunk_by(PartialEq::eq) {
            self.errors.get_or_create(&vec![("code", same[0].to_string())]).inc_by(same.len() as u64);
        }
    }

    pub fn record<'c>(
        &self,
        operations: impl Iterator<Item = &'c [Code]>,
        time: Duration,
        statements: u64,
        rows: u64,
    ) {
        operations.for_each(|codes| self.count(codes));
        self.latency.observe(time.as_secs_f64());
        self.statements.inc_by(statements);
        self.rows.inc_by(rows);
    }
}

impl Engine {
    pub(crate) fn metrics(&self) -> String {
        let metrics = &self.0.metrics;
        let mut registry = Registry::with_prefix("terrace");
        let Metrics { requests, errors, latency, statements, rows } = &**metrics;
        registry.register("requests", "Operations answered", requests.clone());
        registry.register("errors", "Errors in responses, by code", errors.clone());
        registry.register(
            "request_duration_seconds",
            "The time to answer a request or a batch",
            latency.clone(),
        );
        registry.register("statements", "SQL statements run for levels and writes", statements.clone());
        registry.register("rows", "Rows received from PostgreSQL", rows.clone());

        let shared = &self.0.executor.shared;
        let [statements, requests] =
            [&shared.statements, &shared.requests].map(|it| ConstCounter::new(it.load(Relaxed)));
        registry.register("shared_statements", "Statements that answered several requests", statements);
        registry.register(
            "shared_requests",
            "Requests and runs of live queries that those answered",
            requests,
        );

        let [connections, waiting, fit] = std::array::from_fn(|_| Family::<Labels, Gauge>::default());
        for (index, pool) in self.0.executor.database.pools().enumerate() {
            let server =
                ("server", if index == 0 { "primary".to_owned() } else { format!("replica{index}") });
            let (idle, busy) = pool.counts();
            for (state, count) in [("idle", idle), ("busy", busy)] {
                connections
                    .get_or_create(&vec![server.clone(), ("state", state.to_owned())])
                    .set(count as i64);
            }
            waiting.get_or_create(&vec![server.clone()]).set(pool.waiting() as i64);
            if index > 0 {
                fit.get_or_create(&vec![server]).set(pool.is_fit.load(Relaxed).into());
            }
        }
        registry.register("pool_connections", "Database connections", connections);
        registry.register("pool_waiting", "Requests that wait for a connection", waiting);
        registry.register("replica_in_use", "1 if the replica is up and within the lag", fit);

        let served = self.served();
        let (subscriptions, feeds) = self.0.live.counts();
        let [hits, misses] = [&served.cache.lookups.hits, &served.cache.lookups.misses]
            .map(|it| ConstCounter::new(it.load(Relaxed)));
        let [bytes, subscriptions, feeds] =
            [served.cache.bytes() as i64, subscriptions as i64, feeds as i64].map(ConstGauge::new);
        registry.register("plan_cache_hits", "Queries whose plan was cached", hits);
        registry.register("plan_cache_misses", "Queries that were planned", misses);
        registry.register("plan_cache_bytes", "The estimated size of cached documents and plans", bytes);
        registry.register("subscriptions", "Open subscriptions", subscriptions);
        registry.register("live_queries", "Distinct queries that subscriptions share", feeds);

        let mut text = String::new();
        prometheus_client::encoding::text::encode(&mut text, &registry).ok();
        text
    }
}

/// OpenMetrics text in Prometheus's older format. There a counter's `HELP` and `TYPE` name its
/// sample, which ends in `_total`, and no line marks the end.
pub fn in_prometheus_format(open_metrics: &str) -> String {
    let lines = || open_metrics.lines().filter(|line| *line != "# EOF");
    let counters: Vec<_> =
        lines().filter_map(|line| line.strip_prefix("# TYPE ")?.strip_suffix(" counter")).collect();
    let convert = |line: &str| match line.splitn(4, ' ').collect::<Vec<_>>()[..] {
        ["#", keyword, name, rest] if counters.contains(&name) => {
            format!("# {keyword} {name}_total {rest}\n")
        }
        _ => format!("{line}\n"),
    };
    lines().map(convert).collect()
}
