//! `terrace subgraphs`, on a store that graph-node 0.45 made. The answers in `answers.jsonl` are graph-node's.

use futures_util::future::join_all;
use serde_json::{Value, json};

use crate::support::{Bouncer, Db, Server, assert_contains, code, eventually, fails, message, terrace};

const TOKENS: &str = "QmTokens22222222222222222222222222222222222222";

pub async fn store() -> Db {
    Db::new(include_str!("../suites/store/store.sql")).await
}

pub async fn serve(db: &Db, flags: &[&str]) -> Server {
    let mut command = terrace(db.folder.path());
    command.args(["subgraphs", "--database-url", &db.url]).args(flags);
    Server::start(command).await
}

async fn send(server: &Server, name: &str, body: Value) -> Value {
    Server::send(server.post_to(&format!("/subgraphs/name/{name}"), &body)).await.1
}

pub async fn ask(server: &Server, query: &str) -> Value {
    send(server, "suite/tokens", json!({ "query": query })).await
}

/// The ids in the answer's first list.
async fn ids(server: &Server, query: &str, variables: Value) -> String {
    let answer = send(server, "suite/tokens", json!({ "query": query, "variables": variables })).await;
    let rows = answer["data"].as_object().and_then(|data| data.values().next()?.as_array());
    let rows = rows.unwrap_or_else(|| panic!("{query}: {answer}"));
    rows.iter().map(|row| row["id"].as_str().unwrap()).collect::<Vec<_>>().join(" ")
}

fn outcome(answer: &Value) -> (&Value, Vec<&Value>) {
    let errors = answer["errors"].as_array().into_iter().flatten();
    (&answer["data"], errors.map(|error| &error["message"]).collect())
}

async fn replay(server: &Server) {
    let cases: Vec<Value> = include_str!("../suites/store/answers.jsonl")
        .lines()
        .map(|line| serde_json::from_str(line).unwrap())
        .collect();
    assert!(cases.len() > 150);
    for case in &cases {
        let body = json!({ "query": case["query"], "variables": case["variables"] });
        let answer = send(server, case["subgraph"].as_str().unwrap(), body).await;
        assert_eq!(outcome(&answer), outcome(&case["answer"]), "{}", case["query"]);
    }
}

#[tokio::test]
async fn the_answers_are_graph_nodes_in_both_forms_of_a_read() {
    let db = store().await;
    replay(&serve(&db, &["--read-form", "levels", "--no-sharing"]).await).await;
    replay(&serve(&db, &["--read-form", "one-trip"]).await).await;
}

#[tokio::test]
async fn requests_for_different_blocks_share_a_statement() {
    let db = store().await;
    let server = serve(&db, &["--live-interval", "0.05"]).await;
    let mut socket =
        server.socket_at("/subgraphs/name/suite/tokens", "graphql-transport-ws", json!({})).await;
    socket.receive().await;
    let query =
        r#"subscription($n: Int) { token(id: "a", block: {number: $n}) { volumeUSD events { id } } }"#;
    for number in 2..=10 {
        let payload = json!({ "query": query, "variables": { "n": number } });
        socket.send(json!({ "type": "subscribe", "id": number.to_string(), "payload": payload })).await;
        socket.receive().await;
    }
    eventually("they share", async || server.metric("terrace_shared_statements_total").await > 2).await;
    // Had a shared statement given another answer, that would come before these.
    db.run(
        "update sgd2.token set volume_usd = 99 where id = 'a' and block_range @> 10;
         update subgraphs.deployment set earliest_block_number = 3",
    )
    .await;
    let mut changed = std::collections::BTreeMap::new();
    while !(changed.contains_key("2") && changed.contains_key("10")) {
        let sent = socket.receive().await;
        changed.insert(sent["id"].as_str().unwrap().to_owned(), sent["payload"].clone());
    }
    assert_contains(message(&changed.remove("2").unwrap()), &["only has data starting at block number 3"]);
    assert!(changed.values().all(|answer| answer["data"]["token"]["volumeUSD"] == "99"), "{changed:?}");
    assert!(!changed.contains_key("5"));
}

#[tokio::test]
async fn a_store_of_the_older_layout_is_read_with_only_select_and_through_a_pooler() {
    let mut db = store().await;
    db.run(&format!(
        "create table subgraphs.subgraph_deployment as
           select subgraph as deployment, block_number::numeric as latest_ethereum_block_number,
             block_hash as latest_ethereum_block_hash, earliest_block_number, health
           from subgraphs.head join subgraphs.deployment using (id);
         drop table subgraphs.head, subgraphs.deployment cascade;
         create role {0}_reader; grant usage on schema subgraphs, chain1, sgd1, sgd2 to {0}_reader;
         grant select on all tables in schema public, subgraphs, chain1, sgd1, sgd2 to {0}_reader;
         alter database {0} set role = {0}_reader; alter database {0} set default_transaction_read_only = on",
        db.name
    ))
    .await;
    let bouncer = Bouncer::before(&db).await;
    bouncer.iter().for_each(|bouncer| db.go_through(bouncer.port));
    replay(&serve(&db, &["--pgbouncer"]).await).await;
}

#[tokio::test]
async fn a_new_block_a_failure_and_a_new_version_are_followed() {
    let db = store().await;
    let server = serve(&db, &[]).await;
    let volume = async || {
        ask(&server, r#"{ token(id: "b") { volumeUSD } }"#).await["data"]["token"]["volumeUSD"].clone()
    };
    assert_eq!(volume().await, "3");
    db.run(
        "update sgd2.token set block_range = '[2,11)' where id = 'b';
         insert into sgd2.token (block_range, id, name, kind, address, volume_usd, tags)
         values ('[11,)', 'b', 'Beta', 'MEME', '', 2 / 3::numeric(50, 40), '{}');
         update subgraphs.head set block_number = 11",
    )
    .await;
    assert_eq!(volume().await, "0.6666666666666666666666666666666667");

    db.run(
        "update subgraphs.deployment set health = 'unhealthy';
         insert into subgraphs.subgraph_error (id, subgraph_id, message, block_range, deterministic)
         select id, subgraph, 'x', '[9,)', true from subgraphs.deployment",
    )
    .await;
    let failed = ask(
        &server,
        r#"{ denied: token(id: "a") { id } _meta { hasIndexingErrors }
             allowed: token(id: "a", subgraphError: allow) { id } before: token(id: "a", block: {number: 8}) { id } }"#,
    )
    .await;
    let kept =
        json!({ "_meta": { "hasIndexingErrors": true }, "allowed": { "id": "a" }, "before": { "id": "a" } });
    assert_eq!(outcome(&failed), (&kept, vec![&json!("indexing_error")]));
    assert_eq!(
        outcome(&ask(&server, "{ tokens { id } }").await),
        (&Value::Null, vec![&json!("indexing_error")])
    );

    db.run("update subgraphs.subgraph set current_version = (select current_version from subgraphs.subgraph where name = 'suite/main')")
        .await;
    let has_books =
        async || ask(&server, r#"{ __type(name: "Book") { name } }"#).await["data"]["__type"].is_object();
    eventually("the name leads to the new version", has_books).await;
}

#[tokio::test]
async fn a_deployment_that_cannot_be_served_says_why_and_the_others_are() {
    let refused = |db: &Db| {
        fails(terrace(db.folder.path()).args(["subgraphs", "--database-url", &db.url]).output().unwrap())
    };
    assert_contains(&refused(&Db::new("").await), &["no graph-node store that this user can read: relation"]);

    let faults = [
        ("update deployment_schemas set shard = 'cold' where id = 1", "is in the shard `cold`"),
        ("update subgraphs.head set block_number = null where id = 1", "has not started syncing yet"),
        (
            "update subgraphs.subgraph_manifest set schema = 'type {' where id = 1",
            "its schema cannot be parsed",
        ),
        (
            "update subgraphs.subgraph_manifest set schema = 'type Book @entity { id: Nope }' where id = 1",
            "`Nope`",
        ),
        ("alter table sgd1.book drop column title", "title"),
        ("alter table sgd1.book drop column block_range", "no column for the versions"),
        (
            "update deployment_schemas set active = false where id = 1",
            "deployment `suite/main` does not exist",
        ),
    ];
    join_all(faults.map(async |(fault, cause)| {
        let db = store().await;
        db.run(fault).await;
        let server = serve(&db, &[]).await;
        assert_contains(
            message(&send(&server, "suite/main", json!({ "query": "{ books { id } }" })).await),
            &[cause],
        );
        assert_eq!(ids(&server, "{ persons { id } }", json!({})).await, "p q r");
    }))
    .await;
}

#[tokio::test]
async fn the_routes_are_graph_nodes() {
    let db = store().await;
    let server = serve(&db, &["--max-deployments", "1"]).await;
    let body = json!({ "query": "{ persons(first: 1) { id } }" });
    let expected = (200, json!({ "data": { "persons": [{ "id": "p" }] } }));
    let plain = server.client.post(format!("{}/subgraphs/id/{TOKENS}", server.origin)).body(body.to_string());
    assert_eq!(Server::send(plain).await, expected);
    assert!(send(&server, "suite/main", json!({ "query": "{ books { id } }" })).await["data"].is_object());
    assert_eq!(Server::send(server.post_to("/subgraphs/name/suite/tokens/graphql", &body)).await, expected);
    assert_eq!(server.output().matches(TOKENS).count(), 2, "it gave way to the other, and was loaded again");
    assert_eq!(server.metric("terrace_requests_total").await, 3);
    assert_eq!(Server::send(server.post(&body)).await.0, 404);

    let invalid = server.post_to("/subgraphs/name/suite/tokens", &json!({ "query": "{ nope }" }));
    let response =
        invalid.header("accept", "application/graphql-response+json").header("origin", "http://a.test");
    let response = response.send().await.unwrap();
    assert_eq!(
        (response.status().as_u16(), &response.headers()["access-control-allow-origin"]),
        (200, &"*".parse().unwrap())
    );
    let page = server.get("/subgraphs/name/suite/tokens").send().await.unwrap();
    assert_eq!(page.url().path(), "/subgraphs/name/suite/tokens/graphql");
    assert_contains(&page.text().await.unwrap(), &["<title>Terrace", "tokens(first: 10)"]);
    assert!(!message(&send(&server, "a%00b", body).await).is_empty());
}

#[tokio::test]
async fn live_queries_of_two_deployments_stay_apart() {
    let db = store().await;
    let server = serve(&db, &["--live-interval", "0.05"]).await;
    let mut sockets = Vec::new();
    for (name, hash) in [("suite/main", "QmSuite"), ("suite/tokens", "QmTokens")] {
        let mut socket =
            server.socket_at(&format!("/subgraphs/name/{name}"), "graphql-transport-ws", json!({})).await;
        socket.receive().await;
        let payload = json!({ "query": "subscription { _meta { deployment block { number } } }" });
        socket.send(json!({ "type": "subscribe", "id": "1", "payload": payload })).await;
        assert_contains(&socket.text().await, &[hash, r#""number":10"#]);
        sockets.push(socket);
    }
    db.run("update subgraphs.head set block_number = 11 where id = 2").await;
    assert_contains(&sockets[1].text().await, &["QmTokens", r#""number":11"#]);
}

#[tokio::test]
async fn the_dialect_is_graph_nodes() {
    let db = store().await;
    let server = serve(&db, &[]).await;
    let variables = json!({ "by": "age", "way": "desc", "id": 5, "yes": true });
    for (query, expected) in [
        ("query($by: String, $way: String) { persons(orderBy: $by, orderDirection: $way) { id } }", "p r q"),
        (r#"query($order: String = "age") { persons(orderBy: $order) { id } }"#, "q r p"),
        ("{ persons(orderDirection: desc) { id } }", "p q r"),
        ("{ persons(nope: 1, first: 1, first: 2) @client { id } }", "p"),
        ("{ persons(where: {age_not: $undefined}) { id } }", "q r"),
        ("query($age: Int) { persons(where: {age_gt: $age}) { id } }", "p q r"),
        ("query($id: ID) { persons(where: {id_not: $id}) { id } }", "p q r"),
        ("query($policy: _SubgraphErrorPolicy_) { persons(subgraphError: $policy) { id } }", "p q r"),
        (
            "{ persons { ...F } } fragment F on Person { age } fragment F on Person { id } fragment G on Nope { x }",
            "p q r",
        ),
        ("{ persons { id id: age ... on Token { name } } }", "p q r"),
        (
            "query($no: Boolean) { persons { id @skip(if: $no) } nope: tokens @include(if: $no) { id } }",
            "p q r",
        ),
        ("{ persons(where: {id_not_in: []}) { id } }", ""),
        (r#"{ tokens(where: {name_contains: "D_gs"}) { id } }"#, "d"),
        (r#"{ tokens(where: {name_contains: "%og"}) { id } }"#, ""),
        (r#"{ tokens(where: {name_starts_with_nocase: "_og", name_ends_with: "g%"}) { id } }"#, "d"),
        (r#"{ tokens(where: {name_gte: "Beta", name_lt: "Dogs"}) { id } }"#, "b"),
        (r#"{ tokenSearch(text: "run:D | (") { id } }"#, "d"),
        (r#"{ tokenSearch(text: "run:A") { id } }"#, ""),
    ] {
        assert_eq!(ids(&server, query, variables.clone()).await, expected, "{query}");
    }
    for (query, cause) in [
        ("{ persons(block: {}) { id } }", "`block` needs"),
        ("{ persons(orderBy: \"no such\") { id } }", "Person_orderBy"),
        ("query($by: Person_orderBy) { tokens(orderBy: $by) { id } }", "cannot be sorted by `age`"),
        ("query($by: String) { persons(block: {number: $by}) { id } }", "block.number"),
        ("{ persons { ...F } } fragment F on Person { ...F }", "F"),
        ("{ tokenStats { id } }", "interval"),
        ("mutation { x }", "no mutations"),
    ] {
        let answer = send(&server, "suite/tokens", json!({ "query": query, "variables": variables })).await;
        assert_contains(message(&answer), &[cause]);
        assert_ne!(code(&answer), "INTERNAL");
    }
}

#[tokio::test]
async fn terraces_own_fields_work_at_any_block() {
    let db = store().await;
    let server = serve(&db, &[]).await;
    let query = r#"{
        old: tokensAggregate(block: {number: 4}) { count }
        new: tokensAggregate { count }
        tokensConnection(first: 1, block: {number: 4}) { totalCount nodes { eventsAggregate { sum { amount } } } }
        tokensGroups(by: [kind], block: {number: 4}, where: {events_having: {count: {gte: 2}}}) { count }
        tokenStatsAggregate(interval: hour, current: include) { sum { volume } }
        token(id: "a") { statsAggregate(interval: day) { count } stats(interval: hour, current: include, first: 1) { volume } }
    }"#;
    let expected = json!({ "data": {
        "old": { "count": 3 },
        "new": { "count": 5 },
        "tokensConnection": { "totalCount": 3, "nodes": [{ "eventsAggregate": { "sum": { "amount": "11" } } }] },
        "tokensGroups": [{ "count": 1 }],
        "tokenStatsAggregate": { "sum": { "volume": "15" } },
        "token": { "statsAggregate": { "count": 0 }, "stats": [{ "volume": "8" }] },
    } });
    assert_eq!(ask(&server, query).await, expected);
}

#[tokio::test]
async fn a_bucket_that_is_still_filling_has_every_aggregate() {
    let db = store().await;
    db.run(
        r#"update subgraphs.subgraph_manifest set schema = schema || '
             type Candle @aggregation(intervals: ["day"], source: "Trade") {
               id: Int8! timestamp: Timestamp!
               open: BigDecimal! @aggregate(fn: "first", arg: "amount")
               close: BigDecimal! @aggregate(fn: "last", arg: "amount")
               low: BigDecimal! @aggregate(fn: "min", arg: "amount", cumulative: true)
               high: Int! @aggregate(fn: "max", arg: "case when amount > 4 then 0 else amount * 2 end")
             }
             type Trick @aggregation(intervals: ["day"], source: "Trade") {
               id: Int8! timestamp: Timestamp! low: BigDecimal! @aggregate(fn: "min", arg: "(select 1)")
             }' where id = 2;
           create table sgd2.candle_day ("block$" int, id int8, timestamp timestamptz, open numeric, close numeric, low numeric, high int);
           insert into sgd2.candle_day values (2, 0, '2023-12-31Z', 0, 0, -5, 0);
           create table sgd2.trick_day as table sgd2.candle_day"#,
    )
    .await;
    let server = serve(&db, &[]).await;
    let answer =
        ask(&server, "{ candles(interval: day, current: include, first: 1) { id open close low high } }")
            .await;
    assert_eq!(
        answer["data"]["candles"],
        json!([{ "id": "4", "open": "1", "close": "8", "low": "-5", "high": 8 }])
    );
    assert_contains(
        message(&ask(&server, "{ candles(interval: hour) { id } }").await),
        &["no interval `hour`"],
    );
    assert_contains(
        message(&ask(&server, "{ tricks(interval: day, current: include) { id } }").await),
        &["`low`", "select"],
    );
    assert_eq!(ids(&server, "{ tricks(interval: day) { id } }", json!({})).await, "0");
}

#[tokio::test]
async fn the_indexes_of_prefixes_and_versions_are_used() {
    let db = store().await;
    db.run(
        "insert into sgd2.token (block_range, id, name, kind, address, volume_usd, tags)
         select '[2,)'::int4range, 't' || n, 'name ' || n, 'MEME'::sgd2.kind, int4send(n), 0, '{}'::text[] from generate_series(1, 20000) n
         union all select int4range(-n - 1, -n), 'a', '', 'MEME', '', 0, '{}' from generate_series(1, 20000) n;
         analyze sgd2.token",
    )
    .await;
    let rows_read = async || {
        eventually("the statistics are sent", async || db.sessions("pid <> pg_backend_pid()").await == 0)
            .await;
        let sql = "select (seq_tup_read + idx_tup_fetch)::text from pg_stat_user_tables where relid = 'sgd2.token'::regclass";
        db.value(sql).await.parse::<u64>().unwrap()
    };
    let before = rows_read().await;
    let server = serve(&db, &[]).await;
    for filter in [
        r#"name: "name 19999""#,
        r#"name_in: ["name 19999"]"#,
        r#"name_gte: "name 19999", name_lte: "name 19999""#,
        r#"address: "0x00004e1f""#,
        r#"id: "t19999""#,
        r#"id_gt: "t19998""#,
    ] {
        assert_eq!(
            ids(&server, &format!("{{ tokens(first: 1, where: {{{filter}}}) {{ id }} }}"), json!({})).await,
            "t19999"
        );
    }
    assert_eq!(ask(&server, r#"{ token(id: "a") { volumeUSD } }"#).await["data"]["token"]["volumeUSD"], "7");
    let earlier = r#"{ token(id: "a", block: {number: 4}) { volumeUSD }
        tokens(first: 1, where: {id_gt: "t19998"}, block: {number: 4}) { id } }"#;
    assert_eq!(
        ask(&server, earlier).await["data"],
        json!({ "token": { "volumeUSD": "1" }, "tokens": [{ "id": "t19999" }] })
    );
    drop(server);
    let read = rows_read().await - before;
    assert!((1..1000).contains(&read), "{read} rows were read");
}

#[tokio::test]
async fn trusted_documents_and_the_rate_limit_hold() {
    let db = store().await;
    let operations = db.file("operations.json", r#"{"people": "{ persons { id } }"}"#);
    let server = serve(&db, &["--operations", &operations]).await;
    assert_eq!(ids(&server, "{ persons { id } }", json!({})).await, "p q r");
    assert_eq!(code(&ask(&server, "{ tokens { id } }").await), "FORBIDDEN");

    let server = serve(&db, &["--rate-limit", "1"]).await;
    for name in [|_| "suite/tokens".to_owned(), |n: usize| format!("no/such{n}")] {
        let asked =
            (0..40).map(async |n| send(&server, &name(n), json!({ "query": "{ __typename }" })).await);
        assert!(
            join_all(asked).await.iter().any(|it| it["errors"][0]["extensions"]["code"] == "RATE_LIMITED")
        );
    }
}
