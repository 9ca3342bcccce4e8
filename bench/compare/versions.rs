//! The same rows in plain tables and in a graph-node store, with one version of each and with ten.

use sqlx::{Executor, PgConnection};

use crate::load::{Client, measure};
use crate::servers::Server;
use crate::{CONNECTIONS, Outcome, ROUNDS, TURN};

const SCHEMA: &str = r#"
    type Author @entity(schema: "plain") { id: Int8! name: String! books: [Book!]! @derivedFrom(field: "author") }
    type Book @entity(schema: "plain") { id: Int8! title: String! pages: Int! author: Author! editors: [Author!]! }"#;

const WORKLOADS: [(&str, &str); 4] = [
    ("one row", "query($n: ID!) { book(id: $n) { id title pages } }"),
    (
        "link B",
        "query($n: Int8!) { authors(first: 50, where: {id_gt: $n}) { name books(first: 10) { id title pages } } }",
    ),
    ("link D", "query($n: Int8!) { books(first: 500, where: {id_gt: $n}) { title author { id name } } }"),
    (
        "three levels",
        "query($n: Int8!) { authors(first: 20, where: {id_gt: $n}) { name books(first: 10) { title editors { name } } } }",
    ),
];

pub async fn versions(connection: &mut PgConnection, url: &str) -> Outcome<()> {
    connection.execute(include_str!("../versions.sql")).await?;
    sqlx::query("update subgraphs.subgraph_manifest set schema = $1")
        .bind(SCHEMA)
        .execute(&mut *connection)
        .await?;
    connection.execute("vacuum analyze").await?;
    let schema = concat!(env!("CARGO_TARGET_TMPDIR"), "/versions.graphql");
    std::fs::write(schema, SCHEMA)?;
    let plain = Server::terrace_with(url, schema, &[]).await?;
    let store = Server::subgraphs(url).await?;
    let contenders =
        [(plain.port, "/graphql"), (store.port, "/subgraphs/id/Qm1"), (store.port, "/subgraphs/id/Qm10")];

    println!("\nRequests a second at {CONNECTIONS} connections, and their ratio to plain tables\n");
    println!("| | plain tables | one version | ten versions |\n| --- |{}", " ---: |".repeat(3));
    for (name, document) in WORKLOADS {
        let client = async |contender: usize| Client::document(contenders[contender], document).await;
        let mut rates = [const { Vec::new() }; 3];
        for turn in 0..(ROUNDS + 1) * 3 {
            if client(turn % 3).await?.data(12_345).await? != client(0).await?.data(12_345).await? {
                return Err(format!("the store gives a wrong answer to `{name}`").into());
            }
            rates[turn % 3]
                .push(measure(async |_| client(turn % 3).await, CONNECTIONS, TURN).await?.per_second);
        }
        // The first round only warms up.
        let [plain, one, ten] =
            rates.map(|mut rounds| *rounds[1..].select_nth_unstable_by(ROUNDS / 2, f64::total_cmp).1);
        println!("| {name} | {plain:.0} | {one:.0} ({:.2}) | {ten:.0} ({:.2}) |", one / plain, ten / plain);
    }
    Ok(())
}
