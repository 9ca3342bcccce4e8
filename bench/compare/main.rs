//! Terrace beside its peers, in one run on generated data: `cargo bench --bench compare`.
//!
//! Every contender must first give the answers that the SQL gives. Then they take turns, and each
//! one's median round counts. Arguments after `--` choose workloads by name, and `versions` runs only those on a graph-node store.

mod chart;
mod costs;
mod crowds;
mod dataloaders;
mod load;
mod servers;
mod versions;
mod workloads;

use std::time::Duration;

use load::{Client, Throughput, measure};
use servers::Server;
use sqlx::{Connection, Executor, PgConnection};
use terrace::internal::{Cluster, Lifetime};
use workloads::{WORKLOADS, Workload};

#[global_allocator]
static ALLOCATOR: mimalloc::MiMalloc = mimalloc::MiMalloc;

type Outcome<T> = Result<T, Box<dyn std::error::Error>>;

const CONTENDERS: [&str; 4] = ["Terrace", "one statement", "PostGraphile 5", "DataLoaders"];
const CONNECTIONS: usize = 8;
const ROUNDS: usize = 3;
const TURN: Duration = Duration::from_secs(1);
/// Node.js needs this long to compile what it runs.
const NODE_WARM_UP: Duration = Duration::from_secs(4);

/// The contenders, on one way to the database.
struct Field {
    url: String,
    servers: [Server; 3],
}

fn main() -> Outcome<()> {
    let arguments: Vec<_> = std::env::args().skip(1).filter(|argument| !argument.starts_with("--")).collect();
    match &arguments[..] {
        [role, url, port] if role == "dataloaders" => {
            tokio::runtime::Runtime::new()?.block_on(dataloaders::serve(url, port.parse()?))
        }
        chosen => {
            tokio::runtime::Builder::new_current_thread().enable_all().build()?.block_on(compare(chosen))
        }
    }
}

async fn compare(chosen: &[String]) -> Outcome<()> {
    let cluster = Cluster::start(
        &tempfile::tempdir()?.keep(),
        Lifetime::Temporary,
        &["shared_buffers=512MB", "jit=off"],
    )
    .await?;
    let url = cluster.database("bench").await?;
    let mut connection = PgConnection::connect(&url).await?;
    connection.execute(include_str!("../data.sql")).await?;
    connection.execute("vacuum analyze").await?;

    if chosen == ["versions"] {
        return versions::versions(&mut connection, &url).await;
    }
    let near = Field::start(url.clone()).await?;
    let far = Field::start(servers::distant(&url)?).await?;
    println!(
        "Requests a second at {CONNECTIONS} connections, with the median and 99th percentile in milliseconds\n"
    );
    println!("| | {} |\n| --- |{}", CONTENDERS.join(" | "), " ---: |".repeat(4));
    let mut rows = Vec::new();
    for workload in WORKLOADS
        .iter()
        .filter(|workload| chosen.is_empty() || chosen.iter().any(|name| name == workload.name))
    {
        let measured = if workload.distant { &far } else { &near }.race(workload).await?;
        let cell = |it: Throughput| {
            format!(
                "{:.0} ({:.1}, {:.1})",
                it.per_second,
                it.p50.as_secs_f64() * 1e3,
                it.p99.as_secs_f64() * 1e3
            )
        };
        println!("| {} | {} |", workload.name, measured.map(cell).join(" | "));
        rows.push((workload.name, measured.map(|it| it.per_second)));
    }
    let [ours, postgraphile, dataloaders] = near
        .servers
        .each_ref()
        .map(|it| it.peak_megabytes().map_or("?".to_owned(), |peak| format!("{peak} MB")));
    println!("| peak memory | {ours} | | {postgraphile} | {dataloaders} |\n");
    costs::deep_page(near.servers[0].port).await?;
    costs::large_inserts(near.servers[0].port, &url).await?;
    drop(near);
    drop(far);
    connection.execute(crowds::POLICIES).await?;
    crowds::many_clients(&url).await?;
    crowds::subscribers(&url).await?;
    versions::versions(&mut connection, &url).await?;
    let path = concat!(env!("CARGO_TARGET_TMPDIR"), "/performance.svg");
    std::fs::write(path, chart::chart(&rows))?;
    println!("\nThe chart is {path}");
    Ok(())
}

impl Field {
    async fn start(url: String) -> Outcome<Self> {
        Ok(Self {
            servers: [
                Server::terrace(&url).await?,
                Server::postgraphile(&url).await?,
                Server::dataloaders(&url).await?,
            ],
            url,
        })
    }

    async fn client(&self, contender: usize, workload: &Workload) -> Outcome<Client> {
        match contender {
            0 => Client::http(self.servers[0].port, workload.query).await,
            1 => Client::sql(&self.url, workload.sql).await,
            2 => Client::http(self.servers[1].port, workload.postgraphile).await,
            _ => Client::http(self.servers[2].port, workload.query).await,
        }
    }

    async fn race(&self, workload: &Workload) -> Outcome<[Throughput; 4]> {
        for (contender, name) in CONTENDERS.iter().enumerate() {
            let mut client = self.client(contender, workload).await?;
            let mut reference = self.client(1, workload).await?;
            for key in [7, 12_345] {
                if client.data(key).await? != reference.data(key).await? {
                    return Err(format!("{name} gives a wrong answer to `{}`", workload.name).into());
                }
            }
            measure(
                async |_| self.client(contender, workload).await,
                CONNECTIONS,
                if contender == 2 { NODE_WARM_UP } else { TURN / 4 },
            )
            .await?;
        }
        let mut rounds: [Vec<Throughput>; 4] = Default::default();
        for turn in 0..ROUNDS * 4 {
            rounds[turn % 4]
                .push(measure(async |_| self.client(turn % 4, workload).await, CONNECTIONS, TURN).await?);
        }
        Ok(rounds.map(|mut rounds| {
            *rounds.select_nth_unstable_by(ROUNDS / 2, |a, b| a.per_second.total_cmp(&b.per_second)).1
        }))
    }
}
