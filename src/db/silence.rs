//! Tells a slow statement from a connection that has gone silent.
//!
//! A frozen machine, a cut network or a firewall that has forgotten a connection closes nothing.
//! Each would look like a slow query until the request's time ran out. That a new connection works
//! says nothing of an old one, so the server is asked about the very backend that is awaited.

use std::sync::atomic::{AtomicBool, AtomicU64, Ordering::Relaxed};
use std::time::Duration;

use tokio::sync::Mutex;
use tokio::time::{Instant, sleep, timeout};

use super::connect::Target;
use super::connection::Connection;

/// How long nothing may arrive before the server is asked for a sign of life, and how long it then has.
pub const SUSPECT_AFTER: Duration = Duration::from_millis(1500);
pub const SIGN_OF_LIFE: Duration = Duration::from_secs(3);
/// A backend that has just become idle may have its answer on the way.
const IN_TRANSIT: Duration = Duration::from_millis(500);

/// When the server started, which tells it from any other.
pub const STARTED_AT: &str = "extract(epoch from pg_catalog.pg_postmaster_start_time())";

/// What can be seen of a connection while a request is using it.
pub struct Vitals {
    /// `None` behind a pooler.
    backend: Option<Backend>,
    /// Counts flights and rows.
    progress: AtomicU64,
    awaits_begin: AtomicBool,
}

pub struct Backend {
    pub server: Target,
    pub started_at: String,
    pub process_id: String,
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Silence {
    /// The server answers others, so a new connection should work.
    OfConnection,
    OfServer,
}

/// The last look at a server's backends, which all who ask meanwhile share.
#[derive(Default)]
pub struct Watcher(Mutex<Option<Look>>);

struct Look {
    address: String,
    ended: Instant,
    sight: Sight,
}

enum Sight {
    NoAnswer,
    /// It refused us, which a server does only while it lives.
    Refusal,
    Backends {
        started_at: String,
        at_work: Vec<String>,
    },
}

impl Vitals {
    pub fn new(backend: Option<Backend>) -> Self {
        Self { backend, progress: AtomicU64::new(0), awaits_begin: AtomicBool::new(false) }
    }

    /// Only the request that has the connection calls this.
    #[inline]
    pub fn note_progress(&self) {
        self.progress.store(self.progress() + 1, Relaxed);
    }

    pub fn progress(&self) -> u64 {
        self.progress.load(Relaxed)
    }

    pub fn awaits_begin(&self, awaits: bool) {
        self.awaits_begin.store(awaits, Relaxed);
    }
}

impl Watcher {
    /// Resolves if the connection falls silent. `seen` is its progress as of [`SUSPECT_AFTER`] ago.
    pub async fn falls_silent(&self, vitals: &Vitals, mut seen: u64) -> Silence {
        loop {
            if vitals.progress() == seen
                && let Some(silence) = self.examine(vitals).await
                && vitals.progress() == seen
            {
                return silence;
            }
            seen = vitals.progress();
            sleep(SUSPECT_AFTER).await;
        }
    }

    async fn examine(&self, vitals: &Vitals) -> Option<Silence> {
        let Some(backend) = &vitals.backend else {
            // A pooler takes a statement even while its server is down. But any server answers `begin` at once.
            sleep(SIGN_OF_LIFE).await;
            return vitals.awaits_begin.load(Relaxed).then_some(Silence::OfServer);
        };
        let mut last = self.0.lock().await;
        let address = backend.server.address();
        let look =
            match last.take().filter(|look| look.address == address && look.ended.elapsed() < IN_TRANSIT) {
                Some(recent) => recent,
                None => {
                    let sight =
                        timeout(SIGN_OF_LIFE, look_at(&backend.server)).await.unwrap_or(Sight::NoAnswer);
                    Look { address, ended: Instant::now(), sight }
                }
            };
        let is_waiting_in_vain = match &last.insert(look).sight {
            Sight::NoAnswer => return Some(Silence::OfServer),
            Sight::Refusal => false,
            Sight::Backends { started_at, at_work } => {
                *started_at == backend.started_at && !at_work.contains(&backend.process_id)
            }
        };
        drop(last);
        sleep(IN_TRANSIT).await;
        is_waiting_in_vain.then_some(Silence::OfConnection)
    }
}

async fn look_at(server: &Target) -> Sight {
    let mut connection = match server.connect().await {
        Ok(connected) => Connection::new(connected),
        Err(error) if error.is_timeout() => return Sight::NoAnswer,
        Err(_) => return Sight::Refusal,
    };
    let sql = format!(
        "select pid, {STARTED_AT} from pg_catalog.pg_stat_activity where coalesce(state, '') not like 'idle%'"
    );
    let Ok(rows) = connection.simple_query(&sql).await else { return Sight::Refusal };
    let column = |index| rows.iter().filter_map(move |row| Some(row.try_get(index).ok()??.to_owned()));
    Sight::Backends { started_at: column(1).next().unwrap_or_default(), at_work: column(0).collect() }
}
