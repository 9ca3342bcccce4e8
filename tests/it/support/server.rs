//! A running `terrace`, and clients for it.

use std::process::{Child, Command, ExitStatus};
use std::time::Duration;

use futures_util::{SinkExt, StreamExt};
use rustix::process::{Pid, Signal, kill_process};
use serde_json::{Value, json};
use tempfile::NamedTempFile;
use tokio::net::TcpStream;
use tokio_tungstenite::tungstenite::Message;
use tokio_tungstenite::tungstenite::client::IntoClientRequest;
use tokio_tungstenite::{MaybeTlsStream, WebSocketStream};

use super::eventually;

pub struct Server {
    /// Up to the path: `http://127.0.0.1:1234`.
    pub origin: String,
    pub client: reqwest::Client,
    process: Child,
    output: NamedTempFile,
}

pub fn client() -> reqwest::Client {
    #[allow(deprecated, reason = "the provider that Terrace itself uses")]
    rustls::crypto::ring::default_provider().install_default().ok();
    reqwest::Client::builder().no_proxy().build().unwrap()
}

impl Server {
    /// Runs `serve` or `dev` on a port of its own choosing, until it has said which.
    pub async fn start(mut command: Command) -> Self {
        let output = NamedTempFile::new().unwrap();
        command
            .args(["--listen", "127.0.0.1:0"])
            .stdout(output.as_file().try_clone().unwrap())
            .stderr(output.as_file().try_clone().unwrap());
        let mut server =
            Self { origin: String::new(), client: client(), process: command.spawn().unwrap(), output };
        while server.origin.is_empty() {
            tokio::time::sleep(Duration::from_millis(20)).await;
            let said = server.output();
            assert!(server.process.try_wait().unwrap().is_none(), "the server did not start:\n{said}");
            let address = said.split_once("serving http://").and_then(|(_, rest)| rest.split_once('/'));
            server.origin.extend(address.map(|(address, _)| format!("http://{address}")));
        }
        server
    }

    pub fn output(&self) -> String {
        std::fs::read_to_string(self.output.path()).unwrap()
    }

    pub fn post(&self, body: &Value) -> reqwest::RequestBuilder {
        self.post_to("/graphql", body)
    }

    pub fn post_to(&self, path: &str, body: &Value) -> reqwest::RequestBuilder {
        self.client
            .post(format!("{}{path}", self.origin))
            .header("content-type", "application/json")
            .body(body.to_string())
    }

    pub fn get(&self, path: &str) -> reqwest::RequestBuilder {
        self.client.get(format!("{}{path}", self.origin))
    }

    /// The status and the JSON body.
    pub async fn send(request: reqwest::RequestBuilder) -> (u16, Value) {
        let response = request.send().await.unwrap();
        (
            response.status().as_u16(),
            serde_json::from_slice(&response.bytes().await.unwrap()).unwrap_or_default(),
        )
    }

    pub async fn ask(&self, query: &str) -> Value {
        Self::send(self.post(&json!({ "query": query }))).await.1
    }

    /// The value of one series of `/metrics`.
    pub async fn metric(&self, series: &str) -> u64 {
        let text = self.get("/metrics").send().await.unwrap().text().await.unwrap();
        text.lines()
            .find_map(|line| line.strip_prefix(series)?.strip_prefix(' ')?.parse().ok())
            .unwrap_or_else(|| panic!("no {series} in {text}"))
    }

    pub fn signal(&self, signal: Signal) {
        kill_process(Pid::from_child(&self.process), signal).unwrap();
    }

    pub async fn ended(&mut self) -> ExitStatus {
        eventually("the server ends", async || self.process.try_wait().unwrap().is_some()).await;
        self.process.wait().unwrap()
    }

    pub async fn socket(&self, protocol: &str, init: Value) -> Socket {
        self.socket_at("/graphql", protocol, init).await
    }

    pub async fn socket_at(&self, path: &str, protocol: &str, init: Value) -> Socket {
        let mut request =
            format!("{}{path}", self.origin.replace("http", "ws")).into_client_request().unwrap();
        request.headers_mut().insert("sec-websocket-protocol", protocol.parse().unwrap());
        let mut socket = Socket(tokio_tungstenite::connect_async(request).await.unwrap().0);
        socket.send(json!({ "type": "connection_init", "payload": init })).await;
        socket
    }
}

impl Drop for Server {
    fn drop(&mut self) {
        self.process.kill().ok();
        self.process.wait().ok();
    }
}

pub struct Socket(WebSocketStream<MaybeTlsStream<TcpStream>>);

impl Socket {
    pub async fn send(&mut self, message: impl ToString) {
        self.0.send(Message::text(message.to_string())).await.unwrap();
    }

    /// The next message as text. A close is `{"closed": <code>}`.
    pub async fn text(&mut self) -> String {
        loop {
            match tokio::time::timeout(Duration::from_secs(20), self.0.next())
                .await
                .unwrap()
                .unwrap()
                .unwrap()
            {
                Message::Text(text) => return text.to_string(),
                Message::Close(frame) => {
                    return json!({ "closed": u16::from(frame.unwrap().code) }).to_string();
                }
                _ => {}
            }
        }
    }

    pub async fn receive(&mut self) -> Value {
        serde_json::from_str(&self.text().await).unwrap()
    }
}
