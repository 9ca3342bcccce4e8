//! Clients, and what they measure.

use std::time::{Duration, Instant};

use futures_util::future::try_join_all;
use serde_json::{Value, json};
use sqlx::{Connection, PgConnection, Row};
use tokio::io::{AsyncBufReadExt, AsyncReadExt, AsyncWriteExt, BufReader};
use tokio::net::TcpStream;

use crate::Outcome;

/// One connection, that asks one question with changing keys.
pub enum Client {
    Http(Http, String),
    Sql(PgConnection, &'static str),
}

/// Just enough HTTP, so that the load costs less than what it measures.
pub struct Http {
    stream: BufReader<TcpStream>,
    path: &'static str,
    pub authorization: Option<String>,
}

#[derive(Clone, Copy)]
pub struct Throughput {
    pub per_second: f64,
    pub p50: Duration,
    pub p99: Duration,
}

impl Http {
    pub async fn connect(port: u16) -> Outcome<Self> {
        let stream = TcpStream::connect(("127.0.0.1", port)).await?;
        stream.set_nodelay(true)?;
        Ok(Self { stream: BufReader::with_capacity(64 << 10, stream), path: "/graphql", authorization: None })
    }

    pub async fn post(&mut self, body: &str) -> Outcome<Vec<u8>> {
        let path = self.path;
        let head = "host: 127.0.0.1\r\ncontent-type: application/json\r\ncontent-length";
        let signed = self
            .authorization
            .as_ref()
            .map(|value| format!("authorization: {value}\r\n"))
            .unwrap_or_default();
        self.stream
            .write_all(
                format!("POST {path} HTTP/1.1\r\n{head}: {}\r\n{signed}\r\n{body}", body.len()).as_bytes(),
            )
            .await?;
        let mut line = String::new();
        let mut length = None;
        while line != "\r\n" {
            line.clear();
            if self.stream.read_line(&mut line).await? == 0 {
                return Err("the server hung up".into());
            }
            line.make_ascii_lowercase();
            length = line.strip_prefix("content-length:").map(|digits| digits.trim().parse()).or(length);
        }
        let mut answer = vec![0; length.ok_or("the answer has no length")??];
        self.stream.read_exact(&mut answer).await?;
        if !answer.starts_with(b"{\"data\":{") || answer.ends_with(b"]}") {
            return Err(format!("the request failed: {:.300}", String::from_utf8_lossy(&answer)).into());
        }
        Ok(answer)
    }
}

impl Client {
    pub async fn http(port: u16, query: &str) -> Outcome<Self> {
        Self::document((port, "/graphql"), &format!("query($n: Int!) {query}")).await
    }

    pub async fn document((port, path): (u16, &'static str), document: &str) -> Outcome<Self> {
        Ok(Self::Http(Http { path, ..Http::connect(port).await? }, json!(document).to_string()))
    }

    pub async fn sql(url: &str, statement: &'static str) -> Outcome<Self> {
        Ok(Self::Sql(PgConnection::connect(url).await?, statement))
    }

    pub fn signed(mut self, authorization: Option<String>) -> Self {
        if let Self::Http(http, _) = &mut self {
            http.authorization = authorization;
        }
        self
    }

    async fn ask(&mut self, key: i32) -> Outcome<Vec<u8>> {
        match self {
            Self::Http(http, query) => {
                http.post(&format!(r#"{{"query":{query},"variables":{{"n":{key}}}}}"#)).await
            }
            Self::Sql(connection, sql) => {
                Ok(sqlx::query(*sql).bind(key).fetch_one(connection).await?.try_get_unchecked(0)?)
            }
        }
    }

    /// The data, without what differs between dialects.
    pub async fn data(&mut self, key: i32) -> Outcome<Value> {
        fn unwrapped(value: Value) -> Value {
            match value {
                Value::Object(mut object) => match object.remove("nodes").or_else(|| object.remove("data")) {
                    Some(inner) => unwrapped(inner),
                    None => object.into_iter().map(|(key, value)| (key, unwrapped(value))).collect(),
                },
                Value::Array(items) => items.into_iter().map(unwrapped).collect(),
                other => other,
            }
        }
        Ok(unwrapped(serde_json::from_slice(&self.ask(key).await?)?))
    }
}

/// Keeps each of the connections busy for `time`.
pub async fn measure(
    connect: impl AsyncFn(usize) -> Outcome<Client>,
    connections: usize,
    time: Duration,
) -> Outcome<Throughput> {
    let clients = try_join_all((0..connections).map(|index| connect(index))).await?;
    let began = Instant::now();
    let run = async |(index, mut client): (usize, Client)| {
        let mut times = Vec::new();
        while began.elapsed() < time {
            let key = 1 + (index + times.len() * connections) * 7919 % 19_000;
            let asked = Instant::now();
            client.ask(key as i32).await?;
            times.push(asked.elapsed());
        }
        Outcome::Ok(times)
    };
    let mut times = try_join_all(clients.into_iter().enumerate().map(run)).await?.concat();
    let per_second = times.len() as f64 / began.elapsed().as_secs_f64();
    times.sort();
    Ok(Throughput { per_second, p50: times[times.len() / 2], p99: times[times.len() * 99 / 100] })
}
