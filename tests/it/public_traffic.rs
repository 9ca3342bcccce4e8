//! Trusted documents and rate limits, on every way in.

use std::net::SocketAddr;

use serde_json::{Value, json};
use sha2::{Digest, Sha256};
use terrace::HttpConfig;

use crate::roles::{SECRET, token};
use crate::support::{Db, Server, assert_contains, client, code, fails};

const SDL: &str = r#"type Note @entity @allow(to: READ) { id: Int! secret: String @allow(roles: "admin") }"#;
const SQL: &str = "create table note (id int primary key, secret text); insert into note values (1, 's')";
const LISTED: &str = "query Notes { notes { id } }";
const OTHER: &str = "{ notes { __typename } }";

fn hash(text: &str) -> String {
    hex::encode(Sha256::digest(text))
}

fn persisted(hash: &str) -> Value {
    json!({"persistedQuery": {"version": 1, "sha256Hash": hash}})
}

fn bearer(claims: Value) -> String {
    format!("Bearer {}", token(&claims, SECRET))
}

/// The code that `body` gets by POST, by GET, in a batch and over each WebSocket protocol, where all must agree.
async fn code_everywhere(server: &Server, body: &Value, authorization: &str) -> String {
    let send = async |request: reqwest::RequestBuilder| {
        Server::send(request.header("authorization", authorization)).await.1
    };
    let mut url = reqwest::Url::parse(&format!("{}/graphql", server.origin)).unwrap();
    for (name, value) in body.as_object().unwrap() {
        url.query_pairs_mut()
            .append_pair(name, &value.as_str().map_or_else(|| value.to_string(), str::to_owned));
    }
    let mut answers = vec![
        send(server.post(body)).await,
        send(server.client.get(url).header("accept", "text/html, */*")).await,
        send(server.post(&json!([body]))).await[0].take(),
    ];
    for (protocol, start) in [("graphql-transport-ws", "subscribe"), ("graphql-ws", "start")] {
        let mut socket = server.socket(protocol, json!({ "authorization": authorization })).await;
        socket.send(json!({"type": start, "id": "a", "payload": body})).await;
        assert_eq!(socket.receive().await["type"], "connection_ack");
        let message = socket.receive().await;
        answers.push(match &message["payload"] {
            payload if message["type"] != "error" => payload.clone(),
            Value::Array(errors) => json!({ "errors": errors }),
            error => json!({"errors": [error]}),
        });
    }
    assert!(answers.iter().all(|answer| *answer == answers[0]), "{body}: {answers:?}");
    code(&answers[0]).to_owned()
}

#[tokio::test]
async fn only_trusted_documents_run_whatever_the_way_in() {
    let db = Db::new(SQL).await;
    let map = json!({"Short1": LISTED, "sha256:admins": "{ notes { secret } }"});
    let file = db.file("operations.json", format!("\u{feff}{map:#}\n").replace('\n', "\r\n"));
    let server =
        db.serve(SDL, &["--operations", &file, "--jwt-secret", SECRET, "--trusted-role", "admin"]).await;
    let admin = bearer(json!({"role": ["member", "admin"]}));
    let member = bearer(json!({"role": "member"}));

    for body in [
        json!({ "query": LISTED }),
        json!({"documentId": "Short1"}),
        json!({"documentId": format!("sha256:{}", hash(LISTED))}),
        json!({"extensions": persisted("Short1")}),
        json!({"extensions": persisted(&hash(LISTED).to_uppercase())}),
    ] {
        assert_eq!(code_everywhere(&server, &body, "").await, "no error");
    }
    let by_hash = json!({"extensions": persisted(&hash(OTHER))});
    let registering = json!({"query": OTHER, "extensions": persisted(&hash(OTHER))});
    assert_eq!(code_everywhere(&server, &by_hash, &admin).await, "PERSISTED_QUERY_NOT_FOUND");
    assert_eq!(code_everywhere(&server, &registering, &admin).await, "no error");
    assert_eq!(code_everywhere(&server, &by_hash, &admin).await, "no error");
    for body in [
        by_hash,
        registering,
        json!({ "query": OTHER }),
        json!({"query": OTHER, "documentId": "Short1"}),
        json!({"query": OTHER, "extensions": persisted(&hash(LISTED))}),
        json!({"documentId": "unknown"}),
    ] {
        for authorization in ["", &member] {
            assert_eq!(code_everywhere(&server, &body, authorization).await, "FORBIDDEN");
        }
    }
    assert_eq!(Server::send(server.post(&json!({ "query": OTHER }))).await.0, 403);

    let of_admins = json!({"documentId": "admins"});
    assert_eq!(code_everywhere(&server, &of_admins, &admin).await, "no error");
    assert_eq!(code_everywhere(&server, &of_admins, &member).await, "GRAPHQL_VALIDATION_FAILED");
}

#[tokio::test]
async fn a_bad_file_or_setting_stops_the_start() {
    let db = Db::new(SQL).await;
    let refusal =
        |flags: &[&str]| fails(db.terrace("serve", SDL, &[&["--listen", "127.0.0.1:0"], flags].concat()));
    let manifest = |version, operations| {
        json!({"format": "apollo-persisted-query-manifest", "version": version, "operations": operations})
            .to_string()
    };
    for (contents, expected) in [
        (json!({"a": LISTED, "b": "query Old { notes { title } }"}).to_string(), "`Old` (id b) at 1:21: "),
        (json!({"c": "{"}).to_string(), "id c at 1:"),
        (json!({"d": 1}).to_string(), "the id `d` is not a string"),
        (
            manifest(1, json!([{"id": "e", "body": LISTED}, {"id": "e", "body": OTHER}])),
            "id e: another document",
        ),
        (manifest(2, json!([])), "only version 1"),
        ("[]".to_owned(), "it must be Apollo's manifest"),
        (LISTED.to_owned(), "it is not JSON"),
    ] {
        assert_contains(&refusal(&["--operations", &db.file("bad.json", contents)]), &["bad.json", expected]);
    }
    let file = db.file("empty.json", "{}");
    assert_contains(&refusal(&["--operations", "absent.json"]), &["cannot read absent.json"]);
    assert_contains(&refusal(&["--trusted-role", "admin"]), &["needs --operations"]);
    assert_contains(
        &refusal(&["--operations", &file, "--trusted-role", "a", "--anon-role", "a"]),
        &["--anon-role"],
    );
    assert_contains(&refusal(&["--rate-limit", "0"]), &["at least 1"]);
}

/// Sends until a request is refused for its rate, and says how many were not. At one a second,
/// that comes long before the bound.
async fn until_limited(request: impl Fn(usize) -> reqwest::RequestBuilder) -> usize {
    for sent in 0..200 {
        let response = request(sent).send().await.unwrap();
        if response.status() == 429 {
            assert!(["1", "2"].contains(&response.headers()["retry-after"].to_str().unwrap()));
            assert_eq!(
                code(&serde_json::from_slice(&response.bytes().await.unwrap()).unwrap()),
                "RATE_LIMITED"
            );
            return sent;
        }
    }
    panic!("no request was limited");
}

#[tokio::test]
async fn each_caller_has_a_rate_whatever_the_way_in() {
    let db = Db::new(SQL).await;
    let server = db.serve(SDL, &["--rate-limit", "1", "--jwt-secret", SECRET]).await;
    let body = json!({ "query": LISTED });
    let of = |sub: &str, sent: usize| bearer(json!({"sub": sub, "jti": sent}));
    assert!(until_limited(|sent| server.post(&body).header("authorization", of("a", sent))).await >= 2);
    let get = || server.get("/graphql?query={__typename}");
    assert!(until_limited(|sent| get().header("authorization", of("b", sent))).await >= 2);
    let batch = |size| server.post(&json!(vec![&body; size])).header("authorization", of("c", 0));
    assert_eq!(until_limited(|_| batch(3)).await, 0);
    assert!(until_limited(|_| batch(2)).await >= 1);

    // These all count for the one address.
    assert!(until_limited(|sent| get().header("x-forwarded-for", format!("192.0.2.{sent}"))).await >= 2);
    until_limited(|sent| get().header("authorization", of(&sent.to_string(), 0) + "x")).await;
    until_limited(|_| server.post(&json!([]))).await;
    assert_eq!(server.get("/healthz").send().await.unwrap().status(), 200);

    let mut socket = server.socket("graphql-transport-ws", json!({"authorization": of("d", 0)})).await;
    assert_eq!(socket.receive().await["type"], "connection_ack");
    for sent in 0.. {
        socket.send(json!({"type": "subscribe", "id": sent.to_string(), "payload": body})).await;
        let message = socket.receive().await;
        if message["type"] == "error" {
            assert_eq!(message["payload"][0]["extensions"]["code"], "RATE_LIMITED");
            assert!(sent >= 2);
            break;
        }
        assert!(sent < 200, "no operation was limited");
        assert_eq!(socket.receive().await["type"], "complete");
    }
}

#[tokio::test]
async fn the_library_has_both_and_can_trust_a_proxy() {
    let db = Db::new(SQL).await;
    let mut config = HttpConfig::default();
    config.operations = Some(db.file("operations.json", json!({ "a": LISTED }).to_string()).into());
    config.rate_limit = Some(1);
    config.trust_proxy = true;
    let router = terrace::router_with(db.engine(SDL).await, config).unwrap();
    let listener = tokio::net::TcpListener::bind("127.0.0.1:0").await.unwrap();
    let url = format!("http://{}/graphql", listener.local_addr().unwrap());
    tokio::spawn(
        axum::serve(listener, router.into_make_service_with_connect_info::<SocketAddr>()).into_future(),
    );

    let client = client();
    let get = |id: &str| client.get(format!("{url}?documentId={id}"));
    let from = |addresses: String| get("a").header("x-forwarded-for", addresses);
    assert!(until_limited(|sent| from(format!("192.0.2.{sent}, 2001:db8::{sent}"))).await >= 2);
    for other in 1..10 {
        let answer = Server::send(from(format!("2001:db8::1, 192.0.2.{other}"))).await;
        assert_eq!(answer, (200, json!({"data": {"notes": [{"id": 1}]}})));
    }
    assert_eq!(Server::send(get("b")).await.0, 403);
    assert!(until_limited(|_| get("a")).await >= 1);
}
