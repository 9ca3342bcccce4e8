//! Many clients, signed-in callers and distinct subscribers. The peers are not set up for these, so Terrace
//! is shown beside the bare statement, and beside itself with no sharing.

use std::time::{Duration, Instant};

use futures_util::{SinkExt, StreamExt};
use jsonwebtoken::{EncodingKey, Header};
use serde_json::{Value, json};
use tokio::net::TcpStream;
use tokio_tungstenite::WebSocketStream;
use tokio_tungstenite::tungstenite::Message;
use tokio_tungstenite::tungstenite::client::IntoClientRequest;
use tokio_tungstenite::tungstenite::protocol::WebSocketConfig;

use crate::load::{Client, Http, measure};
use crate::servers::Server;
use crate::workloads::{NESTED, ONE_ROW};
use crate::{Outcome, ROUNDS, TURN};

const SECRET: &str = "the-secret-of-the-benchmark-and-of-nothing-else";
const CLIENTS: usize = 64;
/// The bare statement gets as many connections as Terrace's pool has on two cores.
const CONNECTIONS: usize = 8;
const SUBSCRIBERS: usize = 10_000;
const WATCH: Duration = Duration::from_secs(5);

/// Each caller is kept from a row that does not exist. The test is real, and the answers stay the same.
const RULE: &str = r#"@entity @allow(roles: "member", where: {id_not: {claim: "sub"}})"#;
pub const POLICIES: &str = "create role member; grant select on author, book to member;
    alter table author enable row level security; alter table book enable row level security;
    create policy own on author to member using (id <> (select (current_setting('request.jwt.claims')::json ->> 'sub')::int));
    create policy own on book to member using (id <> (select (current_setting('request.jwt.claims')::json ->> 'sub')::int))";

fn bearer(caller: usize) -> Outcome<String> {
    let claims = json!({"role": "member", "sub": -1 - caller as i64});
    Ok(format!(
        "Bearer {}",
        jsonwebtoken::encode(&Header::default(), &claims, &EncodingKey::from_secret(SECRET.as_bytes())?)?
    ))
}

async fn with_rules(url: &str) -> Outcome<Server> {
    let path = concat!(env!("CARGO_TARGET_TMPDIR"), "/rules.graphql");
    std::fs::write(path, include_str!("../schema.graphql").replace("@entity", RULE))?;
    Server::terrace_with(url, path, &["--jwt-secret", SECRET]).await
}

pub async fn many_clients(url: &str) -> Outcome<()> {
    let plain = async |flags| Server::terrace_with(url, "schema.graphql", flags).await;
    // Each with whether its clients sign in.
    let servers = [
        (plain(&[]).await?, false),
        (plain(&["--no-sharing"]).await?, false),
        (with_rules(url).await?, true),
        (plain(&["--jwt-secret", SECRET, "--anon-role", "member"]).await?, true),
    ];
    println!("\nRequests a second at {CLIENTS} clients, and their ratio to the bare statement\n");
    println!("| | one statement | anonymous | `--no-sharing` | `@allow` | row-level security |");
    println!("| --- |{}", " ---: |".repeat(5));
    for workload in [ONE_ROW, NESTED] {
        let mut rates = vec![Vec::new(); servers.len() + 1];
        for _ in 0..=ROUNDS {
            rates[0].push(
                measure(async |_| Client::sql(url, workload.sql).await, CONNECTIONS, TURN).await?.per_second,
            );
            for (index, (server, signs_in)) in servers.iter().enumerate() {
                let client = async |caller| {
                    Ok(Client::http(server.port, workload.query)
                        .await?
                        .signed(signs_in.then(|| bearer(caller)).transpose()?))
                };
                rates[index + 1].push(measure(client, CLIENTS, TURN).await?.per_second);
            }
        }
        // The first round only warms up.
        let median =
            |rounds: &mut Vec<f64>| *rounds[1..].select_nth_unstable_by(ROUNDS / 2, f64::total_cmp).1;
        let rates: Vec<_> = rates.iter_mut().map(median).collect();
        let cells: Vec<_> =
            rates[1..].iter().map(|rate| format!("{rate:.0} ({:.2})", rate / rates[0])).collect();
        println!("| {} | {:.0} | {} |", workload.name, rates[0], cells.join(" | "));
    }
    Ok(())
}

async fn subscriber(port: u16, caller: usize) -> Outcome<WebSocketStream<TcpStream>> {
    let mut request = format!("ws://127.0.0.1:{port}/graphql").into_client_request()?;
    request.headers_mut().insert("sec-websocket-protocol", "graphql-transport-ws".parse()?);
    let stream = TcpStream::connect(("127.0.0.1", port)).await?;
    stream.set_nodelay(true)?;
    let small = WebSocketConfig::default().read_buffer_size(1024);
    let (mut socket, _) = tokio_tungstenite::client_async_with_config(request, stream, Some(small)).await?;
    let query = "subscription($n: Int!) { author(id: $n) { id books(first: 3) { title } } }";
    let messages = [
        json!({"type": "connection_init", "payload": {"authorization": bearer(caller)?}}),
        json!({"type": "subscribe", "id": "1", "payload": {"query": query, "variables": {"n": caller + 1}}}),
    ];
    let mut reply = Value::Null;
    for message in messages {
        socket.send(Message::text(message.to_string())).await?;
        reply = serde_json::from_slice(&socket.next().await.ok_or("the socket was closed")??.into_data())?;
    }
    if reply["payload"]["data"]["author"]["id"] != caller + 1 {
        return Err(format!("subscriber {caller} got {reply}").into());
    }
    Ok(socket)
}

pub async fn subscribers(url: &str) -> Outcome<()> {
    use rustix::process::{Resource, Rlimit, getrlimit, setrlimit};
    let limit = getrlimit(Resource::Nofile);
    setrlimit(Resource::Nofile, Rlimit { current: limit.maximum, ..limit })?;

    let server = with_rules(url).await?;
    let mut listeners = tokio::task::JoinSet::new();
    for caller in 0..SUBSCRIBERS {
        // A socket answers pings only while it is read.
        listeners.spawn(subscriber(server.port, caller).await?.count());
    }
    let mut writer = Http::connect(server.port).await?;
    writer.authorization = Some(bearer(0)?);
    let mut rates = Vec::new();
    for writes in [false, true] {
        let before = server.metric("terrace_statements_total").await?;
        let began = Instant::now();
        let mut own_statements = 0;
        while began.elapsed() < WATCH {
            if writes {
                writer.post(r#"{"query": "mutation { deleteNotes(where: {id: 0}) { id } }"}"#).await?;
                own_statements += 1;
            }
            tokio::time::sleep(Duration::from_millis(5)).await;
        }
        let all = server.metric("terrace_statements_total").await? - before;
        let statements = all.checked_sub(own_statements).ok_or("a write took no statement")?;
        rates.push(statements as f64 / began.elapsed().as_secs_f64());
    }
    if server.metric("terrace_live_queries").await? != SUBSCRIBERS as u64 {
        return Err("some subscriptions have ended".into());
    }
    let memory = server.peak_megabytes().map_or("?".to_owned(), |peak| peak.to_string());
    println!(
        "\n- {SUBSCRIBERS} subscribers, each with variables and claims of its own: {:.0} statements a second, {:.0} during a stream of writes, and {memory} MB",
        rates[0], rates[1],
    );
    Ok(())
}
