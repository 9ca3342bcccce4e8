//! What can stand between Terrace and PostgreSQL: a network, and a pooler.

use std::process::{Child, Command, Stdio};
use std::sync::Arc;
use std::sync::atomic::{AtomicU16, AtomicUsize, Ordering::SeqCst};
use std::time::Duration;

use tokio::io::{AsyncReadExt, AsyncWriteExt};
use tokio::net::{TcpListener, TcpStream};

use super::{Db, eventually};

/// A network on the loopback address. It counts round trips, and can lose connections.
pub struct Relay {
    pub port: u16,
    state: Arc<State>,
}

#[derive(Default)]
struct State {
    target: AtomicU16,
    /// The connections of an earlier epoch lose their packets.
    epoch: AtomicUsize,
    round_trips: AtomicUsize,
}

impl Relay {
    /// The server's answers are held back for `delay`, so that all of a flight has left before any comes.
    pub async fn to(target: u16, delay: Duration) -> Self {
        let listener = TcpListener::bind("127.0.0.1:0").await.unwrap();
        let relay = Self { port: listener.local_addr().unwrap().port(), state: Arc::default() };
        relay.lead_to(target);
        let state = relay.state.clone();
        tokio::spawn(async move {
            while let Ok((near, _)) = listener.accept().await {
                tokio::spawn(carry(near, state.clone(), delay));
            }
        });
        relay
    }

    /// For new connections.
    pub fn lead_to(&self, target: u16) {
        self.state.target.store(target, SeqCst);
    }

    pub fn silence_open_connections(&self) {
        self.state.epoch.fetch_add(1, SeqCst);
    }

    /// How often a client has spoken after its server had, since the last call.
    pub fn round_trips(&self) -> usize {
        self.state.round_trips.swap(0, SeqCst)
    }
}

async fn carry(mut near: TcpStream, state: Arc<State>, delay: Duration) -> std::io::Result<()> {
    let epoch = state.epoch.load(SeqCst);
    let mut far = TcpStream::connect(("127.0.0.1", state.target.load(SeqCst))).await?;
    near.set_nodelay(true)?;
    far.set_nodelay(true)?;
    let mut up = vec![0; 1 << 16];
    let mut down = vec![0; 1 << 16];
    let mut has_answered = true;
    loop {
        let (from_client, count) = tokio::select! {
            biased;
            count = near.read(&mut up) => (true, count?),
            count = far.read(&mut down) => (false, count?),
        };
        if count == 0 {
            return Ok(());
        } else if state.epoch.load(SeqCst) != epoch {
            continue;
        } else if !from_client {
            near.write_all(&down[..count]).await?;
            has_answered = true;
            continue;
        }
        far.write_all(&up[..count]).await?;
        if std::mem::take(&mut has_answered) {
            state.round_trips.fetch_add(1, SeqCst);
            tokio::time::sleep(delay).await;
        }
    }
}

/// PgBouncer in transaction mode, with two sessions.
pub struct Bouncer {
    pub port: u16,
    process: Child,
}

impl Bouncer {
    /// `None` where it is not installed. `.ci/run` installs it.
    pub async fn before(db: &Db) -> Option<Self> {
        let url = reqwest::Url::parse(&db.url).unwrap();
        let port = std::net::TcpListener::bind("127.0.0.1:0").unwrap().local_addr().unwrap().port();
        let user = if rustix::process::geteuid().is_root() { "user = nobody" } else { "" };
        let settings = format!(
            "[databases]\n* = host=127.0.0.1 port={} user={} password={}\n[pgbouncer]\n{user}\nlisten_addr = 127.0.0.1\n\
             listen_port = {port}\nunix_socket_dir =\nauth_type = any\npool_mode = transaction\ndefault_pool_size = 2\n",
            db.port(),
            url.username(),
            url.password().unwrap(),
        );
        let file = db.file("pgbouncer.ini", settings);
        let start = |program| Command::new(program).arg(&file).stderr(Stdio::null()).spawn();
        let Ok(process) = start("pgbouncer").or_else(|_| start("/usr/sbin/pgbouncer")) else {
            eprintln!("skipped: PgBouncer is not installed");
            return None;
        };
        let bouncer = Self { port, process };
        eventually("PgBouncer listens", async || TcpStream::connect(("127.0.0.1", port)).await.is_ok()).await;
        Some(bouncer)
    }
}

impl Drop for Bouncer {
    fn drop(&mut self) {
        self.process.kill().ok();
        self.process.wait().ok();
    }
}
