//! The routes: GraphQL over HTTP, and what an operator looks at.

use serde_json::{Value, json};
use sha2::{Digest, Sha256};

use crate::support::{Db, PETS, PETS_SQL, Server, assert_contains, client, code, host};

const STRICT: &str = "application/graphql-response+json";

#[tokio::test]
async fn the_status_follows_the_media_type() {
    let db = Db::new(PETS_SQL).await;
    let server = db.serve(PETS, &["--allow-writes"]).await;
    let cases = [
        (json!({"query": "{ __typename }"}), 200, 200),
        (json!({"query": "{ nope }"}), 200, 400),
        (json!({"query": "{ badge(id: 8) { owner { id } } }"}), 200, 200),
        (json!({"query": 1}), 400, 400),
        (json!({"query": "{ __typename }", "variables": []}), 400, 400),
        (json!([]), 400, 400),
    ];
    for (body, plain, strict) in cases {
        for (accept, status) in [("application/json", plain), (STRICT, strict)] {
            let response = server.post(&body).header("accept", accept).send().await.unwrap();
            assert_eq!(response.status(), status, "{body} as {accept}");
            assert_eq!(response.headers()["content-type"], format!("{accept}; charset=utf-8"));
        }
    }
    assert_eq!(Server::send(server.post(&json!({})).header("accept", "text/xml")).await.0, 406);
    let form = server
        .client
        .post(format!("{}/graphql", server.origin))
        .header("content-type", "text/plain")
        .body(r#"{"query":"{ __typename }"}"#);
    assert_eq!(Server::send(form).await.0, 415);

    let get = "/graphql?query=query A{__typename} query B($n:Int!){pet(id:$n){id}}&operationName=B&variables={\"n\":4}";
    assert_eq!(Server::send(server.get(get)).await, (200, json!({"data": {"pet": {"id": 4}}})));
    assert_eq!(
        Server::send(server.get("/graphql?query=mutation{deletePets(where:{id:1}){id}}")).await.0,
        405
    );
    let (_, batch) =
        Server::send(server.post(&json!([{"query": "{ pet(id: 1) { id } }"}, 7, {"query": "{"}]))).await;
    assert_eq!(
        (&batch[0], code(&batch[1]), code(&batch[2])),
        (&json!({"data": {"pet": {"id": 1}}}), "BAD_USER_INPUT", "GRAPHQL_PARSE_FAILED")
    );
}

#[tokio::test]
async fn a_persisted_query_is_learned_under_its_own_hash_only() {
    let db = Db::new(PETS_SQL).await;
    let server = db.serve(PETS, &[]).await;
    let query = "{ pet(id: 1) { id } }";
    let extensions =
        json!({"persistedQuery": {"version": 1, "sha256Hash": hex::encode(Sha256::digest(query))}});
    let send = async |query: Option<&str>| {
        Server::send(server.post(&json!({"query": query, "extensions": extensions}))).await.1
    };
    assert_eq!(code(&send(Some("{ __typename }")).await), "BAD_USER_INPUT");
    assert_eq!(code(&send(None).await), "PERSISTED_QUERY_NOT_FOUND");
    assert_eq!(send(Some(query)).await, json!({"data": {"pet": {"id": 1}}}));
    assert_eq!(
        Server::send(server.get(&format!("/graphql?extensions={extensions}"))).await.1,
        json!({"data": {"pet": {"id": 1}}})
    );
}

#[tokio::test]
async fn compression_cors_and_request_ids() {
    let db = Db::new(PETS_SQL).await;
    let server = db.serve(PETS, &["--cors-origin", "https://app.example"]).await;
    let request = || server.post(&json!({"query": "{ pets(first: 500) { id } }"}));
    let response = request()
        .header("accept-encoding", "gzip")
        .header("origin", "https://app.example")
        .header("x-request-id", "abc")
        .send()
        .await
        .unwrap();
    let headers = ["content-encoding", "access-control-allow-origin", "x-request-id"]
        .map(|name| &response.headers()[name]);
    assert_eq!(headers, ["gzip", "https://app.example", "abc"]);
    let response = request().header("origin", "https://other.example").send().await.unwrap();
    assert!(
        response.headers().contains_key("x-request-id")
            && !response.headers().contains_key("access-control-allow-origin")
    );
    assert_eq!(
        server
            .get("/graphql")
            .header("upgrade", "websocket")
            .header("origin", "https://other.example")
            .send()
            .await
            .unwrap()
            .status(),
        403
    );
}

#[tokio::test]
async fn the_server_and_the_librarys_router_answer_a_post_alike() {
    let db = Db::new(PETS_SQL).await;
    let origin = "https://app.example";
    for cors_origins in [vec![], vec![origin.to_owned()]] {
        let flags: Vec<_> = cors_origins.iter().flat_map(|origin| ["--cors-origin", origin]).collect();
        let server = db.serve(PETS, &flags).await;
        let mut config = terrace::HttpConfig::default();
        config.cors_origins = cors_origins;
        let mounted = host(terrace::router_with(db.engine(PETS).await, config).unwrap()).await;
        let cases = [
            ("/graphql", "{ pet(id: 1) { id } }", "gzip", 200),
            ("/graphql", "{ pets(first: 500) { id } }", "gzip", 200),
            ("/graphql?trace=1", "{ pets(first: 500) { id } }", "identity", 200),
            ("/graphql", "{ nope }", "identity", 400),
            ("/graphql/", "{ __typename }", "identity", 404),
        ];
        for (path, query, encoding, status) in cases {
            let answer = async |host: &str| {
                let request = client()
                    .post(format!("{host}{path}"))
                    .header("content-type", "application/json")
                    .header("accept", STRICT)
                    .header("accept-encoding", encoding)
                    .header("origin", origin)
                    .header("x-request-id", "abc")
                    .body(json!({"query": query}).to_string());
                let mut response = request.send().await.unwrap();
                response.headers_mut().remove("date");
                assert_eq!(response.status(), status, "{host}{path} {query}");
                (response.headers().clone(), response.bytes().await.unwrap())
            };
            assert_eq!(answer(&server.origin).await, answer(&mounted).await, "{path} {query}");
        }
    }
}

#[tokio::test]
async fn metrics_and_logs_tell_what_happened_and_no_secret() {
    let db = Db::new(PETS_SQL).await;
    let server = db.serve(PETS, &["--log-format", "json", "--log", "debug", "--slow-query", "0"]).await;
    let query = json!({"query": r#"{ owners(first: 500, where: {id_lt: 3, name_not: "hunter2"}) { pets(first: 3) { id } } }"#});
    for _ in 0..2 {
        Server::send(
            server.post(&query).header("x-request-id", "r1").header("authorization", "Bearer hunter2"),
        )
        .await;
    }
    server.ask("{ nope }").await;
    let expected = [
        ("requests_total", 3),
        ("errors_total{code=\"GRAPHQL_VALIDATION_FAILED\"}", 1),
        ("statements_total", 4),
        ("rows_total", 16),
        ("plan_cache_hits_total", 1),
        ("request_duration_seconds_count", 3),
        ("pool_connections{server=\"primary\",state=\"busy\"}", 0),
    ];
    for (series, value) in expected {
        assert_eq!(server.metric(&format!("terrace_{series}")).await, value, "{series}");
    }
    for route in ["/healthz", "/readyz"] {
        assert_eq!(server.get(route).send().await.unwrap().status(), 200);
    }
    let log = server.output();
    let password = db.url.split([':', '@']).nth(2).unwrap();
    let lines: Vec<Value> = log.lines().map(|line| serde_json::from_str(line).unwrap()).collect();
    assert!(
        lines.iter().any(|line| line["message"] == "slow query"
            && line["request_id"] == "r1"
            && line["windows"] == "owners { pets }"),
        "{log}"
    );
    assert!(lines.iter().any(|line| line["span"]["name"] == "level" && line["span"]["rows"] == 6), "{log}");
    assert!(!log.contains("hunter2") && !log.contains(password), "{log}");
}

#[tokio::test]
async fn the_router_mounts_under_a_prefix_and_escapes_its_page() {
    let mut config = terrace::HttpConfig::default();
    config.starter_query = Some("</script><script>alert(1)".to_owned());
    let router = terrace::router_with(Db::new(PETS_SQL).await.engine(PETS).await, config).unwrap();
    let url = format!("{}/api/graphql", host(axum::Router::new().nest("/api", router)).await);
    assert_eq!(
        Server::send(client().get(format!("{url}?query={{pet(id:1){{id}}}}"))).await.1,
        json!({"data": {"pet": {"id": 1}}})
    );
    let page = client().get(url).header("accept", "text/html").send().await.unwrap().text().await.unwrap();
    assert_contains(&page, &["graphiql@3.9.0", "sha384-", r"\u003c/script>\u003cscript>alert(1)"]);
}

#[tokio::test]
async fn get_runs_no_mutation() {
    let db = Db::new(PETS_SQL).await;
    let server = db.serve(PETS, &["--allow-writes"]).await;
    let response = server.get("/graphql?query=mutation{deletePets(where:{id:1}){id}}").send().await.unwrap();
    assert_eq!((response.status().as_u16(), response.headers()["allow"].as_bytes()), (405, &b"POST"[..]));
    assert_eq!(db.value("select count(*) from pet").await, "2000");
}

#[tokio::test]
async fn documents_that_come_only_once_do_not_fill_the_cache() {
    let db = Db::new(PETS_SQL).await;
    let server = db.serve(PETS, &[]).await;
    let padded = |id: usize| format!("{{ pet(id: {id}) {{ id }} }}{}", " ".repeat(2000));
    for id in 0..100 {
        server.ask(&padded(id)).await;
    }
    assert!(server.metric("terrace_plan_cache_bytes").await < 2 << 20);
    for _ in 0..3 {
        assert_eq!(server.ask(&padded(500)).await["data"]["pet"]["id"], 500);
    }
    assert_eq!(server.metric("terrace_plan_cache_hits_total").await, 1);
}

#[tokio::test]
async fn metrics_are_valid_in_both_formats() {
    let db = Db::new(PETS_SQL).await;
    let server = db.serve(PETS, &[]).await;
    let text = async |accept| {
        server.get("/metrics").header("accept", accept).send().await.unwrap().text().await.unwrap()
    };
    let open = text("application/openmetrics-text").await;
    assert!(
        open.contains("# TYPE terrace_requests counter\nterrace_requests_total ")
            && open.ends_with("# EOF\n")
    );
    let older = text("text/plain").await;
    assert!(
        older.contains("# TYPE terrace_requests_total counter\nterrace_requests_total ")
            && !older.contains("EOF")
    );
}

#[tokio::test]
async fn an_idle_connection_is_closed_when_the_flag_says() {
    use tokio::io::{AsyncReadExt, AsyncWriteExt};
    let db = Db::new(PETS_SQL).await;
    let server = db.serve(PETS, &["--idle-timeout", "0.3"]).await;
    let mut client =
        tokio::net::TcpStream::connect(server.origin.trim_start_matches("http://")).await.unwrap();
    client.write_all(b"GET /healthz HTTP/1.1\r\nhost: x\r\n\r\n").await.unwrap();
    let mut all = String::new();
    let closed =
        tokio::time::timeout(std::time::Duration::from_secs(20), client.read_to_string(&mut all)).await;
    assert!(closed.is_ok() && all.starts_with("HTTP/1.1 200"), "{all}");
}
