//! Live queries.

use futures_util::StreamExt;
use futures_util::future::join_all;
use serde_json::{Value, json};
use sha2::{Digest, Sha256};

use crate::roles::{SECRET, guarded, now, token};
use crate::support::{Db, PETS, PETS_SQL, Server, code, data, eventually, json};

const TOTAL: &str = "subscription { owner(id: 1) { total } }";

fn total(total: i32) -> Value {
    json!({"data": {"owner": {"total": total}}})
}

#[tokio::test]
async fn both_protocols_see_any_clients_change() {
    let db = Db::new(PETS_SQL).await;
    let server = db.serve(PETS, &["--live-interval", "0.05"]).await;
    for (protocol, start, next, stop) in
        [("graphql-transport-ws", "subscribe", "next", "complete"), ("graphql-ws", "start", "data", "stop")]
    {
        db.run("update owner set total = 1").await;
        let mut socket = server.socket(protocol, json!({})).await;
        assert_eq!(socket.receive().await["type"], "connection_ack");
        socket.send(json!({"type": start, "id": "a", "payload": {"query": TOTAL}})).await;
        assert_eq!(socket.receive().await, json!({"type": next, "id": "a", "payload": total(1)}));
        db.run("update owner set name = 'unseen'").await;
        db.run("update owner set total = 2").await;
        assert_eq!(socket.receive().await["payload"], total(2));
        socket.send(json!({"type": stop, "id": "a"})).await;
        eventually("the feed ends", async || server.metric("terrace_live_queries").await == 0).await;
    }
}

#[tokio::test]
async fn subscribers_share_one_run_and_a_write_wakes_it() {
    let db = Db::new(PETS_SQL).await;
    let mut log = db.log().await;
    let engine = db
        .engine_with(PETS, |config| {
            (config.live_interval, config.max_subscriptions) = (std::time::Duration::from_secs(3600), 200)
        })
        .await;
    let mut streams: Vec<_> = (0..200).map(|_| Box::pin(engine.subscribe(TOTAL, None))).collect();
    log.statements();
    let answers = join_all(streams.iter_mut().map(StreamExt::next)).await;
    assert!(answers.iter().flatten().map(json).eq(vec![total(100); 200]));
    assert_eq!(log.statements().len(), 1);
    assert_eq!(code(&json(&Box::pin(engine.subscribe(TOTAL, None)).next().await.unwrap())), "LIMIT_EXCEEDED");

    for value in 1..=3 {
        data(
            &engine,
            format!("mutation {{ updateOwners(where: {{id: 1}}, set: {{total: {value}}}) {{ id }} }}"),
        )
        .await;
        assert_eq!(json(&streams[0].next().await.unwrap()), total(value));
    }
    assert_eq!(json(&streams[1].next().await.unwrap()), total(3), "a slow reader gets only the latest");
}

#[tokio::test]
async fn a_subscription_runs_as_its_token_and_ends_with_it() {
    let (db, member, _) = guarded().await;
    let server = db.serve(PETS, &["--jwt-secret", SECRET]).await;
    assert_eq!(
        server.socket("graphql-transport-ws", json!({"Authorization": "Bearer x"})).await.receive().await,
        json!({"closed": 4403})
    );
    let mut sockets = Vec::new();
    for (owner, lasts) in [(1, 600), (2, 4)] {
        let bearer =
            format!("Bearer {}", token(&json!({"role": member, "sub": owner, "exp": now() + lasts}), SECRET));
        let mut socket =
            server.socket("graphql-transport-ws", json!({"headers": {"authorization": bearer}})).await;
        socket.receive().await;
        socket.send(json!({"type": "subscribe", "id": "a", "payload": {"query": "subscription { pets(first: 1) { id } }"}})).await;
        assert_eq!(socket.receive().await["payload"]["data"]["pets"][0]["id"], owner * 100 - 99);
        sockets.push(socket);
    }
    assert_eq!(code(&sockets[1].receive().await["payload"]), "UNAUTHENTICATED");
    assert_eq!(sockets[1].receive().await["type"], "complete");
}

#[tokio::test]
async fn large_numbers_keep_their_digits_both_ways() {
    let sdl = "type Coin @entity { id: BigInt! note: JSON }";
    let db = Db::migrated(sdl).await;
    db.run("insert into coin values (1e30 + 1, to_jsonb(1e30 + 2))").await;
    let server = db.serve(sdl, &[]).await;
    let mut socket = server.socket("graphql-transport-ws", json!({})).await;
    socket.receive().await;
    let payload = r#"{"query": "subscription($id: BigInt!) { coin(id: $id) { note } }", "variables": {"id": 1000000000000000000000000000001}}"#;
    socket.send(format!(r#"{{"type": "subscribe", "id": "a", "payload": {payload}}}"#)).await;
    assert_eq!(
        socket.text().await,
        r#"{"type":"next","id":"a","payload":{"data":{"coin":{"note":1000000000000000000000000000002}}}}"#
    );
}

#[tokio::test]
async fn a_reader_that_stops_polling_holds_no_connection() {
    let db = Db::new(PETS_SQL).await;
    let engine = db.engine_with(PETS, |config| config.pool_size = 1).await;
    let mut stalled = Box::pin(engine.subscribe("{ nap(id: 1) { slept } }", None));
    tokio::select! {
        _ = stalled.next() => {}
        () = eventually("it is at work", async || db.sessions("wait_event = 'PgSleep'").await == 1) => {}
    }
    assert_eq!(json!({"data": data(&engine, "{ owner(id: 1) { total } }").await}), total(100));
}

#[tokio::test]
async fn the_answers_that_feeds_keep_are_bounded() {
    let engine =
        Db::new(PETS_SQL).await.engine_with(PETS, |config| config.limits.max_response_bytes = 1000).await;
    let mut streams = Vec::new();
    let mut codes = Vec::new();
    for n in 0..5 {
        let mut stream = Box::pin(
            engine
                .subscribe(format!("subscription {{ owner(id: 1) {{ {}{n}: id }} }}", "a".repeat(900)), None),
        );
        codes.push(code(&json(&stream.next().await.unwrap())).to_owned());
        streams.push(stream);
    }
    assert_eq!(codes, ["no error", "no error", "no error", "no error", "LIMIT_EXCEEDED"]);
}

#[tokio::test]
async fn a_socket_is_closed_with_the_protocols_codes() {
    let db = Db::new(PETS_SQL).await;
    let server = db.serve(PETS, &["--max-body-bytes", "2000"]).await;
    let subscribe = json!({"type": "subscribe", "id": "a", "payload": {"query": TOTAL}}).to_string();
    for (message, closed) in [(subscribe.clone(), 4409), (" ".repeat(3000), 1009), ("{".to_owned(), 4400)] {
        let mut socket = server.socket("graphql-transport-ws", json!({})).await;
        socket.receive().await;
        socket.send(&subscribe).await;
        assert_eq!(socket.receive().await["payload"], total(100));
        socket.send(json!({"type": "complete", "id": "a"})).await;
        socket.receive().await;
        socket.send(&subscribe).await;
        assert_eq!(
            socket.receive().await["payload"],
            total(100),
            "an id is free once its operation has ended"
        );
        socket.send(message).await;
        assert_eq!(socket.receive().await, json!({ "closed": closed }));
    }
}

#[tokio::test]
async fn a_persisted_query_takes_the_places_of_its_text() {
    let db = Db::new(PETS_SQL).await;
    let server = db.serve(PETS, &["--max-subscriptions", "99999"]).await;
    let query = format!("{TOTAL}{}", " ".repeat(900_000));
    let extensions =
        json!({"persistedQuery": {"version": 1, "sha256Hash": hex::encode(Sha256::digest(&query))}});
    Server::send(server.post(&json!({"query": query, "extensions": extensions}))).await;
    let mut socket = server.socket("graphql-transport-ws", json!({})).await;
    let mut open = 0;
    while socket.receive().await["closed"].is_null() && open < 50 {
        socket
            .send(json!({"type": "subscribe", "id": open.to_string(), "payload": {"extensions": extensions}}))
            .await;
        open += 1;
    }
    assert_eq!(open, 4096 / (1 + query.len() / 8192) + 1);
}

#[tokio::test]
async fn sigterm_closes_a_socket_once_its_request_is_answered() {
    let db = Db::new(PETS_SQL).await;
    let mut server = db.serve(PETS, &[]).await;
    let mut socket = server.socket("graphql-transport-ws", json!({})).await;
    socket.receive().await;
    socket
        .send(json!({"type": "subscribe", "id": "a", "payload": {"query": "{ nap(id: 1) { id slept } }"}}))
        .await;
    eventually("it is at work", async || db.sessions("wait_event = 'PgSleep'").await == 1).await;
    server.signal(rustix::process::Signal::TERM);
    assert_eq!(socket.receive().await["payload"]["data"]["nap"]["id"], 1);
    assert_eq!(socket.receive().await["type"], "complete");
    assert_eq!(socket.receive().await, json!({"closed": 1001}));
    assert!(server.ended().await.success());
}

#[tokio::test]
async fn an_invalid_operation_gets_the_protocols_error_message() {
    let db = Db::new(PETS_SQL).await;
    let server = db.serve(PETS, &[]).await;
    for (protocol, start, place) in
        [("graphql-transport-ws", "subscribe", "/payload/0"), ("graphql-ws", "start", "/payload")]
    {
        let mut socket = server.socket(protocol, json!({})).await;
        socket.receive().await;
        socket.send(json!({"type": start, "id": "a", "payload": {"query": "subscription { nope }"}})).await;
        let refusal = socket.receive().await;
        assert_eq!((&refusal["type"], &refusal["id"]), (&json!("error"), &json!("a")));
        assert_eq!(refusal.pointer(place).unwrap()["extensions"]["code"], "GRAPHQL_VALIDATION_FAILED");
        socket.send(json!({"type": start, "id": "a", "payload": {"query": TOTAL}})).await;
        assert_eq!(
            socket.receive().await["payload"],
            total(100),
            "no `complete` follows, and the id is free"
        );
    }
}
