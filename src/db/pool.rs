//! The connections to one server.
//!
//! A common pool pings a connection on every release, which costs as much as a small query. This one
//! does not, and knows what to do with one that is dropped at work: see [`Lease`](super::Lease).

use std::sync::Arc;
use std::sync::atomic::{AtomicBool, AtomicU64, Ordering::Relaxed};
use std::time::Duration;

use parking_lot::Mutex;
use tokio::runtime;
use tokio::sync::{OnceCell, OwnedSemaphorePermit, Semaphore};
use tokio::time::{Instant, sleep, sleep_until, timeout, timeout_at};

use super::connect::Target;
use super::connection::{Broken, Connection};
use super::failure::{Failure, unavailable};
use super::queue::Queue;
use super::settings::{self, Settings};
use super::silence::{Backend, SIGN_OF_LIFE, STARTED_AT, SUSPECT_AFTER, Silence, Vitals, Watcher};
use crate::config::Config;
use crate::error::{Code, Error, Result};

/// A connection that other runtimes have used this much is closed, for the runtime that needs one to open its own.
const MOST_REMOTE_USES: u32 = 400;
/// An older connection is closed. The pool then follows a name that has moved, and backends give their memory back.
const MAX_AGE: Duration = Duration::from_secs(30 * 60);
/// How long the pool is one connection smaller after the server has said that it has too many.
const CROWDED_PAUSE: Duration = Duration::from_secs(1);
/// A server that refuses writes has its connections closed no more often than this.
const SHORTEST_RESET_PAUSE: Duration = Duration::from_millis(500);
const TOO_MANY_CONNECTIONS: &str = "53300";

pub struct Pool {
    pub target: Target,
    pub is_replica: bool,
    /// Whether reads may be sent here. Only a replica's is ever false.
    pub is_fit: AtomicBool,
    /// Whether a transaction pooler is in between, which gives each transaction any session.
    has_pooler: AtomicBool,
    queue: Queue<Loan>,
    size: usize,
    max_queue: usize,
    request_timeout: Duration,
    permits: Arc<Semaphore>,
    #[allow(clippy::vec_box, reason = "a connection is large, and moves in and out with every request")]
    idle: Mutex<Vec<Box<Pooled>>>,
    /// Connections from an earlier generation are closed on release.
    generation: AtomicU64,
    /// Statements that were prepared for an earlier version of the tables are dropped.
    tables_version: AtomicU64,
    /// The shortest round trip that has been seen, in nanoseconds.
    distance: AtomicU64,
    last_reset: Mutex<Option<Instant>>,
    last_failure: Mutex<Option<Instant>>,
    watcher: Watcher,
    settings: OnceCell<Settings>,
}

pub(super) struct Loan {
    pub pooled: Box<Pooled>,
    pub permit: OwnedSemaphorePermit,
}

pub(super) struct Pooled {
    pub connection: Connection,
    pub session: Session,
    /// Its buffers have grown large.
    pub is_bloated: bool,
    /// The runtime that watches its socket. From another it works too, but through that one's thread.
    home: runtime::Id,
    /// Rises while over a third of its uses are from other runtimes.
    remote_uses: u32,
    opened_at: Instant,
    generation: u64,
    tables_version: u64,
}

/// What is at the other end of a connection.
pub struct Session {
    /// No pooler is in between, so settings and prepared statements last.
    pub is_own: bool,
    /// The database's encoding takes any text as it is.
    pub takes_unicode: bool,
    pub vitals: Arc<Vitals>,
}

/// Why there is no new connection.
enum Refused {
    Crowded,
    Unavailable,
}

impl Pool {
    pub fn new(target: Target, is_replica: bool, config: &Config) -> Arc<Self> {
        Arc::new(Self {
            has_pooler: AtomicBool::new(config.pgbouncer || target.names_pooler()),
            target,
            is_replica,
            is_fit: AtomicBool::new(true),
            queue: Queue::new(),
            size: config.pool_size,
            max_queue: config.max_queue,
            request_timeout: config.limits.timeout,
            permits: Arc::new(Semaphore::new(config.pool_size.min(Semaphore::MAX_PERMITS))),
            idle: Mutex::default(),
            generation: AtomicU64::new(0),
            tables_version: AtomicU64::new(0),
            distance: AtomicU64::new(0),
            last_reset: Mutex::default(),
            last_failure: Mutex::default(),
            watcher: Watcher::default(),
            settings: OnceCell::new(),
        })
    }

    /// How many connections are idle, and how many are in use.
    pub fn counts(&self) -> (usize, usize) {
        (self.idle.lock().len(), self.size.saturating_sub(self.permits.available_permits()))
    }

    pub fn is_mostly_idle(&self) -> bool {
        2 * self.permits.available_permits() > self.size
    }

    /// How long a round trip to the server takes.
    pub fn distance(&self) -> Duration {
        Duration::from_nanos(self.distance.load(Relaxed))
    }

    /// Takes the shortest of some round trips. Load can only lengthen one, so the distance rises only
    /// by steps, though it has to follow a server that has moved.
    pub(super) async fn measure(&self, connection: &mut Connection, samples: usize) -> Result<(), Broken> {
        let mut shortest = match self.distance() {
            Duration::ZERO => Duration::MAX,
            known => known + known / 4,
        };
        for _ in 0..samples {
            let began = Instant::now();
            connection.socket.drive(async { Ok(connection.client.check_connection().await?) }).await?;
            shortest = shortest.min(began.elapsed());
        }
        self.distance.store(shortest.as_nanos() as u64, Relaxed);
        Ok(())
    }

    pub fn waiting(&self) -> usize {
        self.queue.len()
    }

    pub(super) async fn lend(&self, deadline: Instant) -> Result<Loan> {
        let at_once =
            self.permits.clone().try_acquire_owned().ok().map(|permit| (self.take_idle(false), permit));
        let mut loan = match at_once {
            Some((Some(pooled), permit)) => Loan { pooled, permit },
            other => Box::pin(self.connect_or_wait(other.map(|(_, permit)| permit), deadline)).await?,
        };
        let pooled = &mut *loan.pooled;
        pooled.remote_uses = match pooled.home == runtime::Handle::current().id() {
            true => pooled.remote_uses.saturating_sub(1),
            false => pooled.remote_uses.saturating_add(2),
        };
        let tables_version = self.tables_version.load(Relaxed);
        if std::mem::replace(&mut pooled.tables_version, tables_version) != tables_version {
            pooled.connection.prepared.clear();
        }
        Ok(loan)
    }

    /// One of this runtime's. Another's only if there can be no new one.
    fn take_idle(&self, is_crowded: bool) -> Option<Box<Pooled>> {
        let here = runtime::Handle::current().id();
        let mut idle = self.idle.lock();
        let now = Instant::now();
        idle.retain(|pooled| now.duration_since(pooled.opened_at) < MAX_AGE);
        match idle.iter().rposition(|pooled| pooled.home == here) {
            Some(own) => Some(idle.remove(own)),
            None if is_crowded || idle.len() > self.permits.available_permits() => idle.pop(),
            None => None,
        }
    }

    async fn connect_or_wait(
        &self,
        mut permit: Option<OwnedSemaphorePermit>,
        deadline: Instant,
    ) -> Result<Loan> {
        let arrived_at = Instant::now();
        let mut is_crowded = false;
        loop {
            let overloaded = |cause: &str| {
                let busy = match is_crowded {
                    true => "PostgreSQL allows no more connections",
                    false => "every database connection is busy (--pool-size)",
                };
                Error::new(Code::Overloaded, format!("{busy}, and {cause}"))
            };
            let permit = match permit.take().or_else(|| self.permits.clone().try_acquire_owned().ok()) {
                Some(permit) => permit,
                None => {
                    let place = self.queue.join(self.max_queue);
                    let mut place = place.ok_or_else(|| overloaded("the queue is full (--max-queue)"))?;
                    tokio::select! {
                        biased;
                        Ok(loan) = &mut place.handoff => return Ok(loan),
                        Ok(permit) = self.permits.clone().acquire_owned() => permit,
                        () = sleep_until(deadline) => return Err(overloaded("none came free in time")),
                    }
                }
            };
            if let Some(pooled) = self.take_idle(is_crowded) {
                return Ok(Loan { pooled, permit });
            }
            // Else each request in the queue would wait out a dead server in its turn.
            if *self.last_failure.lock() > Some(arrived_at) {
                return Err(unavailable());
            }
            match timeout_at(deadline, self.connect()).await {
                Ok(Ok(pooled)) => return Ok(Loan { pooled, permit }),
                Ok(Err(Refused::Crowded)) | Err(_) if is_crowded && Instant::now() >= deadline => {
                    return Err(overloaded("none came free in time"));
                }
                Ok(Err(Refused::Unavailable)) | Err(_) => return Err(unavailable()),
                Ok(Err(Refused::Crowded)) => is_crowded = true,
            }
            if let Some(pooled) = self.take_idle(true) {
                return Ok(Loan { pooled, permit });
            }
            tokio::spawn(async move {
                sleep(CROWDED_PAUSE).await;
                drop(permit);
            });
        }
    }

    async fn connect(&self) -> Result<Box<Pooled>, Refused> {
        let generation = self.generation.load(Relaxed);
        let cause = match self.target.connect().await {
            Err(error) if error.sqlstate() == Some(TOO_MANY_CONNECTIONS) => return Err(Refused::Crowded),
            Err(error) => error.to_string(),
            Ok(connected) => {
                let server = connected.server.clone();
                let announced_id = connected.process_id;
                let mut connection = Connection::new(connected);
                match timeout(SIGN_OF_LIFE, self.set_up(&mut connection, server, announced_id)).await {
                    Ok(Ok(session)) => {
                        return Ok(Box::new(Pooled {
                            connection,
                            session,
                            is_bloated: false,
                            home: runtime::Handle::current().id(),
                            remote_uses: 0,
                            opened_at: Instant::now(),
                            generation,
                            tables_version: 0,
                        }));
                    }
                    Ok(Err(broken)) => broken.to_string(),
                    Err(_) => "it does not answer".to_owned(),
                }
            }
        };
        // One line for each second of an outage, however many requests meet it.
        let last = self.last_failure.lock().replace(Instant::now());
        if last.is_none_or(|last| last.elapsed().as_secs() > 0) {
            tracing::warn!(server = self.target.address(), cause, "cannot connect to the database");
        }
        Err(Refused::Unavailable)
    }

    async fn set_up(
        &self,
        connection: &mut Connection,
        server: Target,
        announced_id: i32,
    ) -> Result<Session, Broken> {
        let rows =
            connection.simple_query(&format!("select pg_catalog.pg_backend_pid(), {STARTED_AT}")).await?;
        let [process_id, started_at] = [0, 1].map(|column| {
            rows.first().and_then(|row| row.try_get(column).ok()?).unwrap_or_default().to_owned()
        });
        // A pooler announces a process of its own making, since it cannot know which will serve.
        if process_id != announced_id.to_string() {
            self.assume_pooler();
        }
        let settings =
            self.settings.get_or_try_init(|| settings::choose(connection, self.request_timeout)).await?;
        let is_own = !self.has_pooler.load(Relaxed);
        if is_own {
            connection.simple_query(&settings.for_session).await?;
        }
        self.measure(connection, 1).await?;
        Ok(Session {
            is_own,
            takes_unicode: matches!(connection.socket.parameter("server_encoding"), "UTF8" | "SQL_ASCII"),
            vitals: Arc::new(Vitals::new(is_own.then_some(Backend { server, started_at, process_id }))),
        })
    }

    /// From now on, nothing is left in a session.
    pub(super) fn assume_pooler(&self) {
        if !self.has_pooler.swap(true, Relaxed) {
            tracing::info!(
                server = self.target.address(),
                "a pooler is in between, so Terrace works as with --pgbouncer"
            );
            self.idle.lock().retain(|pooled| !pooled.session.is_own);
        }
    }

    /// What a transaction has to set for itself, where there is no session to hold it.
    pub(super) fn transaction_settings(&self) -> &str {
        self.settings.get().map_or("", |settings| &settings.for_transaction)
    }

    /// Whether the server seems to be up, if every connection is at work. Their requests would notice if not.
    pub(super) fn is_up_while_full(&self) -> Option<bool> {
        let has_failed = self.last_failure.lock().is_some_and(|last| last.elapsed() <= 2 * SIGN_OF_LIFE);
        (self.permits.available_permits() == 0).then_some(!has_failed)
    }

    /// Retires every connection, since the server has gone away.
    pub fn reset(&self) {
        self.generation.fetch_add(1, Relaxed);
        self.idle.lock().clear();
    }

    /// Retires every connection, since a new one may lead to another server. Any client can cause
    /// this on a server that is meant to be read-only, so it is done only so often.
    pub fn seek_writer(&self) {
        let mut last = self.last_reset.lock();
        if last.is_none_or(|last| last.elapsed() > SHORTEST_RESET_PAUSE) {
            *last = Some(Instant::now());
            self.reset();
        }
    }

    /// A prepared statement that returns an old type stays broken, on whichever connection it is.
    pub fn forget_statements(&self) {
        self.tables_version.fetch_add(1, Relaxed);
    }

    /// Resolves at the deadline, or with a failure if the connection falls silent before it. Work
    /// that is done in good time pays for one timer.
    pub async fn interruption(&self, vitals: &Vitals, deadline: Instant) -> Option<Failure> {
        let seen = vitals.progress();
        sleep_until(deadline.min(Instant::now() + SUSPECT_AFTER)).await;
        let silence = Box::pin(timeout_at(deadline, self.watcher.falls_silent(vitals, seen))).await.ok()?;
        self.reset();
        Some(match silence {
            Silence::OfConnection => Failure::Disconnected,
            Silence::OfServer => {
                *self.last_failure.lock() = Some(Instant::now());
                unavailable().into()
            }
        })
    }

    pub(super) fn put_back(&self, loan: Loan) {
        let pooled = &loan.pooled;
        let is_fit = pooled.generation == self.generation.load(Relaxed)
            && (pooled.remote_uses < MOST_REMOTE_USES || self.size == 1)
            && pooled.opened_at.elapsed() < MAX_AGE
            && !(pooled.session.is_own && self.has_pooler.load(Relaxed))
            && !pooled.is_bloated;
        if is_fit && let Some(Loan { pooled, permit }) = self.queue.offer(pooled.home, loan) {
            self.idle.lock().push(pooled);
            drop(permit);
        }
    }
}
