//! Starts the contenders, and the relay that puts a database a millisecond away.

use std::io::{Read, Write};
use std::net::{Shutdown, TcpListener, TcpStream};
use std::path::Path;
use std::process::{Child, Command, Stdio};
use std::sync::mpsc;
use std::thread::{sleep, spawn};
use std::time::{Duration, Instant};

use crate::Outcome;
use crate::load::Http;

const HOME: &str = concat!(env!("CARGO_MANIFEST_DIR"), "/bench");

pub struct Server {
    pub port: u16,
    process: Child,
}

impl Server {
    pub async fn terrace(url: &str) -> Outcome<Self> {
        Self::terrace_with(url, "schema.graphql", &[]).await
    }

    pub async fn terrace_with(url: &str, schema: &str, more: &[&str]) -> Outcome<Self> {
        Self::start(env!("CARGO_BIN_EXE_terrace"), |port| {
            let flags =
                format!("serve --allow-writes --log error --listen 127.0.0.1:{port} --database-url {url}");
            flags
                .split(' ')
                .chain(["--schema", schema])
                .chain(more.iter().copied())
                .map(str::to_owned)
                .collect()
        })
        .await
    }

    pub async fn subgraphs(url: &str) -> Outcome<Self> {
        let arguments =
            |port| format!("subgraphs --log error --listen 127.0.0.1:{port} --database-url {url}");
        Self::listening(env!("CARGO_BIN_EXE_terrace"), |port| {
            arguments(port).split(' ').map(str::to_owned).collect()
        })
        .await
    }

    pub async fn dataloaders(url: &str) -> Outcome<Self> {
        Self::start(std::env::current_exe()?, |port| {
            vec!["dataloaders".to_owned(), url.to_owned(), port.to_string()]
        })
        .await
    }

    /// It is installed from npm, with the Node.js that it needs.
    pub async fn postgraphile(url: &str) -> Outcome<Self> {
        let home = Path::new(HOME).join("postgraphile");
        let node = home.join("node_modules/node/bin/node");
        if !node.exists()
            && !Command::new("npm")
                .args(["install", "--silent", "--no-package-lock"])
                .current_dir(&home)
                .status()?
                .success()
        {
            return Err("npm could not install PostGraphile".into());
        }
        Self::start(node, |port| vec!["postgraphile/server.mjs".to_owned(), url.to_owned(), port.to_string()])
            .await
    }

    /// Until it has answered at `/graphql`.
    async fn start(program: impl AsRef<Path>, arguments: impl Fn(u16) -> Vec<String>) -> Outcome<Self> {
        let server = Self::listening(program, arguments).await?;
        Http::connect(server.port).await?.post(r#"{"query": "{ __typename }"}"#).await?;
        Ok(server)
    }

    async fn listening(program: impl AsRef<Path>, arguments: impl Fn(u16) -> Vec<String>) -> Outcome<Self> {
        let port = TcpListener::bind("127.0.0.1:0")?.local_addr()?.port();
        let mut command = Command::new(program.as_ref());
        command.args(arguments(port)).env("NODE_ENV", "production").current_dir(HOME).stdout(Stdio::null());
        let mut server = Self { port, process: command.spawn()? };
        while server.process.try_wait()?.is_none() {
            if Http::connect(port).await.is_ok() {
                return Ok(server);
            }
            tokio::time::sleep(Duration::from_millis(100)).await;
        }
        Err(format!("{} did not start", program.as_ref().display()).into())
    }

    /// One series of Terrace's `/metrics`.
    pub async fn metric(&self, series: &str) -> Outcome<u64> {
        use tokio::io::{AsyncReadExt, AsyncWriteExt};
        let mut stream = tokio::net::TcpStream::connect(("127.0.0.1", self.port)).await?;
        stream.write_all(b"GET /metrics HTTP/1.0\r\n\r\n").await?;
        let mut text = String::new();
        stream.read_to_string(&mut text).await?;
        let value = text.lines().find_map(|line| line.strip_prefix(series)?.strip_prefix(' '));
        Ok(value.ok_or("the series is missing")?.parse()?)
    }

    /// Of the process and its workers together. Only Linux tells.
    pub fn peak_megabytes(&self) -> Option<u64> {
        let id = self.process.id().to_string();
        let read = |path: String| std::fs::read_to_string(path).ok();
        let workers =
            String::from_utf8(Command::new("pgrep").args(["-P", &id]).output().ok()?.stdout).ok()?;
        let peak = |id: &str| {
            read(format!("/proc/{id}/status"))?
                .split("VmHWM:")
                .nth(1)?
                .split_whitespace()
                .next()?
                .parse::<u64>()
                .ok()
        };
        Some(workers.split_whitespace().chain([&*id]).map(peak).sum::<Option<u64>>()? / 1024)
    }
}

impl Drop for Server {
    fn drop(&mut self) {
        self.process.kill().ok();
        self.process.wait().ok();
    }
}

/// The URL of the same database, behind half a millisecond each way.
pub fn distant(url: &str) -> Outcome<String> {
    let address = url.split(['@', '/']).nth(3).ok_or("the URL has no host")?.to_owned();
    let listener = TcpListener::bind("127.0.0.1:0")?;
    let distant = url.replace(&address, &listener.local_addr()?.to_string());
    spawn(move || {
        for client in listener.incoming().flatten() {
            TcpStream::connect(&address)
                .and_then(|server| delay(&client, &server).and(delay(&server, &client)))
                .ok();
        }
    });
    Ok(distant)
}

/// One thread reads and another writes, so that the delay takes nothing from the bandwidth.
fn delay(from: &TcpStream, to: &TcpStream) -> std::io::Result<()> {
    let mut from = from.try_clone()?;
    let mut to = to.try_clone()?;
    let (sender, receiver) = mpsc::channel();
    to.set_nodelay(true)?;
    spawn(move || {
        let mut buffer = vec![0; 64 << 10];
        while let Ok(length @ 1..) = from.read(&mut buffer) {
            sender.send((Instant::now() + Duration::from_micros(500), buffer[..length].to_vec())).ok();
        }
    });
    spawn(move || {
        for (due, bytes) in receiver {
            sleep(due.saturating_duration_since(Instant::now()));
            to.write_all(&bytes).ok();
        }
        to.shutdown(Shutdown::Write)
    });
    Ok(())
}
