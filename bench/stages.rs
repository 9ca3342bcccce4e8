//! Planning and merging on their own, with no database in the measurement: `cargo bench --bench stages`.

use std::time::Duration;

use criterion::{BenchmarkId, Criterion};
use sqlx::{Connection, Executor, PgConnection};
use terrace::internal::{Cluster, Lifetime, Stage, with_stages};
use terrace::{Config, Engine, Request, Schema};

#[global_allocator]
static ALLOCATOR: mimalloc::MiMalloc = mimalloc::MiMalloc;

#[tokio::main(flavor = "current_thread")]
async fn main() -> Result<(), Box<dyn std::error::Error>> {
    let cluster = Cluster::start(&tempfile::tempdir()?.keep(), Lifetime::Temporary, &[]).await?;
    let url = cluster.database("bench").await?;
    PgConnection::connect(&url).await?.execute(concat!(include_str!("data.sql"), "analyze")).await?;
    let engine =
        Engine::connect(Schema::parse(include_str!("schema.graphql"))?, &url, Config::default()).await?;
    let quick = Criterion::default()
        .warm_up_time(Duration::from_millis(200))
        .measurement_time(Duration::from_secs(1));
    let mut criterion = quick.nresamples(10_000).configure_from_args();

    let nested = "query($n: Int!) { authors(first: 20, where: {id_gt: $n}) { name books(first: 10) { title editors { name } } } }";
    let request = Request::new(nested).variables(serde_json::json!({"n": 7}));
    with_stages(&engine, &request, |run| {
        for (name, stage) in [("plan", Stage::Plan), ("bind", Stage::Bind), ("merge", Stage::Merge)] {
            criterion.bench_function(name, |bencher| bencher.iter(|| run(stage)));
        }
    })
    .await;

    for keys in [2, 4, 8, 16, 32] {
        let request = Request::new(format!("{{ authors(first: {keys}) {{ books(first: 1000) {{ id }} }} }}"));
        with_stages(&engine, &request, |run| {
            let mut group = criterion.benchmark_group("slots");
            for (name, most_to_scan) in [("scan", usize::MAX), ("hash", 0)] {
                group.bench_function(BenchmarkId::new(name, keys), |bencher| {
                    bencher.iter(|| run(Stage::Slots(most_to_scan)))
                });
            }
        })
        .await;
    }
    criterion.final_summary();
    Ok(())
}
