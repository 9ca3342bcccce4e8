//! The recorded suites: each answer, and PostgreSQL's own count of the statements that it took.
//!
//! The answers in `dialect.jsonl` are graph-node's. The others are a naive interpreter's.

use futures_util::future::join_all;
use indexmap::IndexMap;
use serde::Deserialize;
use serde_json::value::RawValue;
use terrace::Request;

use crate::support::Db;

#[derive(Deserialize)]
pub struct Case {
    pub query: String,
    pub variables: Box<RawValue>,
    levels: usize,
    data: Ordered,
}

/// JSON in which the order of keys counts, and numbers are equal if they are close.
#[derive(Debug, Deserialize)]
#[serde(untagged)]
enum Ordered {
    Object(IndexMap<String, Ordered>),
    List(Vec<Ordered>),
    Other(serde_json::Value),
}

impl PartialEq for Ordered {
    fn eq(&self, other: &Self) -> bool {
        match (self, other) {
            (Self::Object(ours), Self::Object(theirs)) => ours.iter().eq(theirs),
            (Self::List(ours), Self::List(theirs)) => ours == theirs,
            (Self::Other(ours), Self::Other(theirs)) => match (ours.as_f64(), theirs.as_f64()) {
                (Some(a), Some(b)) if theirs.is_f64() => (a - b).abs() <= 1e-9 * b.abs(),
                _ => ours == theirs,
            },
            _ => false,
        }
    }
}

fn read(suite: &str, file: &str) -> String {
    std::fs::read_to_string(format!("{}/tests/suites/{suite}/{file}", env!("CARGO_MANIFEST_DIR"))).unwrap()
}

pub fn cases(suite: &str, file: &str) -> Vec<Case> {
    read(suite, file).lines().map(|line| serde_json::from_str(line).unwrap()).collect()
}

/// The suite's database and schema.
pub async fn load(suite: &str) -> (Db, String) {
    let sdl = read(suite, "schema.graphql");
    let sql = read(suite, "data.sql");
    let db = if sql.contains("create table") { Db::new("").await } else { Db::migrated(&sdl).await };
    db.run(&sql).await;
    (db, sdl)
}

async fn replay(suite: &str, files: &[&str], settings: &[&str]) {
    let (db, sdl) = load(suite).await;
    for setting in settings {
        db.run(&format!("analyze; alter database {} set {setting}", db.name)).await;
    }
    let mut log = db.log().await;
    let [engine, one_trip] = db.engines(&sdl).await;
    let mut total = 0;
    for case in files.iter().flat_map(|file| cases(suite, file)) {
        log.statements();
        let answer: Ordered =
            engine.query(Request::new(&case.query).variables(&case.variables)).await.unwrap();
        assert_eq!(answer, case.data, "{}", case.query);
        let statements = log.statements().len();
        assert!(
            statements <= case.levels,
            "{statements} statements for {} levels in {}",
            case.levels,
            case.query
        );
        total += statements;

        // The first of these goes alone, and the others share a statement unless the query is slow.
        let request = Request::new(&case.query).variables(&case.variables);
        for answer in join_all([0; 3].map(|_| one_trip.query::<Ordered>(request.clone()))).await {
            assert_eq!(answer.unwrap(), case.data, "in one round trip: {}", case.query);
        }
        assert!(log.statements().len() <= 3, "{}", case.query);
    }
    assert!(total >= 150, "only {total} statements reached the log");
}

#[tokio::test]
async fn the_subgraph_suite_passes() {
    replay("subgraph", &["dialect.jsonl", "links.jsonl", "summaries.jsonl"], &[]).await;
}

#[tokio::test]
async fn the_shop_suite_passes() {
    replay("shop", &["links.jsonl", "summaries.jsonl"], &[]).await;
}

#[tokio::test]
async fn order_survives_parallel_plans() {
    let eager = ["parallel_setup_cost = 0", "parallel_tuple_cost = 0", "min_parallel_table_scan_size = 0"];
    replay("subgraph", &["links.jsonl"], &eager).await;
}
