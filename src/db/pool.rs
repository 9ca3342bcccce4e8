//! The connections to one server.
//!
//! sqlx's own pool pings on every release, which costs as much as a small query. This one also
//! knows what to do with a connection that is dropped at work: see [`Lease`](super::Lease).

use std::sync::Arc;
use std::sync::atomic::{AtomicBool, AtomicU64, Ordering::Relaxed};
use std::time::Duration;

use parking_lot::Mutex;
use sqlx::postgres::PgConnectOptions;
use sqlx::{AssertSqlSafe, Executor, PgConnection};
use tokio::runtime;
use tokio::sync::{OnceCell, OwnedSemaphorePermit, Semaphore};
use tokio::time::{Instant, sleep, sleep_until, timeout_at};

use super::failure::unavailable;
use super::pulse::{Pulse, SIGN_OF_LIFE, SUSPECT_AFTER};
use super::queue::Queue;
use super::settings;
use crate::config::Config;
use crate::error::{Code, Error, Result};

/// A connection that other runtimes have used this much is closed, for the runtime that needs one to open its own.
const MOST_REMOTE_USES: u32 = 400;
const PREPARED_STATEMENTS: usize = 256;

pub struct Pool {
    pub options: PgConnectOptions,
    /// Whether a connection keeps its session, and with it settings and prepared statements.
    pub has_sessions: bool,
    /// Whether reads may be sent here. Only a replica's is ever false.
    pub is_fit: AtomicBool,
    queue: Queue<Loan>,
    size: usize,
    max_queue: usize,
    request_timeout: Duration,
    permits: Arc<Semaphore>,
    idle: Mutex<Vec<Pooled>>,
    /// Connections from an earlier generation are closed on release.
    generation: AtomicU64,
    last_failure: Mutex<Option<Instant>>,
    pulse: Pulse,
    settings: OnceCell<Vec<String>>,
}

pub(super) type Loan = (Pooled, OwnedSemaphorePermit);

pub(super) struct Pooled {
    pub connection: PgConnection,
    /// The runtime that watches its socket. From another it works too, but through that one's thread.
    home: runtime::Id,
    /// Rises while over a third of its uses are from other runtimes.
    remote_uses: u32,
    generation: u64,
}

impl Pool {
    pub fn new(options: PgConnectOptions, config: &Config) -> Arc<Self> {
        Arc::new(Self {
            options: options.statement_cache_capacity(if config.pgbouncer { 0 } else { PREPARED_STATEMENTS }),
            has_sessions: !config.pgbouncer,
            is_fit: AtomicBool::new(true),
            queue: Queue::new(),
            size: config.pool_size,
            max_queue: config.max_queue,
            request_timeout: config.limits.timeout,
            permits: Arc::new(Semaphore::new(config.pool_size.min(Semaphore::MAX_PERMITS))),
            idle: Mutex::default(),
            generation: AtomicU64::new(0),
            last_failure: Mutex::default(),
            pulse: Pulse::default(),
            settings: OnceCell::new(),
        })
    }

    pub fn address(&self) -> String {
        super::address(&self.options)
    }

    /// How many connections are idle, and how many are in use.
    pub fn counts(&self) -> (usize, usize) {
        (self.idle.lock().len(), self.size.saturating_sub(self.permits.available_permits()))
    }

    pub fn waiting(&self) -> usize {
        self.queue.len()
    }

    pub(super) async fn lend(&self, deadline: Instant) -> Result<Loan> {
        let mut loan = match self.permits.clone().try_acquire_owned() {
            Ok(permit) => (self.take_or_connect(None, deadline).await?, permit),
            Err(_) => Box::pin(self.wait(deadline)).await?,
        };
        let is_home = loan.0.home == runtime::Handle::current().id();
        loan.0.remote_uses =
            if is_home { loan.0.remote_uses.saturating_sub(1) } else { loan.0.remote_uses.saturating_add(2) };
        Ok(loan)
    }

    async fn take_or_connect(&self, queued_at: Option<Instant>, deadline: Instant) -> Result<Pooled> {
        match self.take_idle() {
            Some(pooled) => Ok(pooled),
            // Else each request in the queue would wait out a dead server in its turn.
            None if queued_at.is_some() && *self.last_failure.lock() > queued_at => Err(unavailable()),
            None => {
                Box::pin(timeout_at(deadline, self.connect())).await.unwrap_or_else(|_| Err(unavailable()))
            }
        }
    }

    /// One of this runtime's. Another's only if the pool is too full for a new one.
    fn take_idle(&self) -> Option<Pooled> {
        let here = runtime::Handle::current().id();
        let mut idle = self.idle.lock();
        match idle.iter().rposition(|pooled| pooled.home == here) {
            Some(own) => Some(idle.remove(own)),
            None if idle.len() > self.permits.available_permits() => idle.pop(),
            None => None,
        }
    }

    async fn wait(&self, deadline: Instant) -> Result<Loan> {
        let overloaded = |cause: &str| {
            Error::new(
                Code::Overloaded,
                format!("every database connection is busy (--pool-size), and {cause}"),
            )
        };
        let queued_at = Instant::now();
        let mut place =
            self.queue.join(self.max_queue).ok_or_else(|| overloaded("the queue is full (--max-queue)"))?;
        let permit = tokio::select! {
            biased;
            Ok(loan) = &mut place.handoff => return Ok(loan),
            Ok(permit) = self.permits.clone().acquire_owned() => permit,
            () = sleep_until(deadline) => return Err(overloaded("none came free in time")),
        };
        drop(place);
        Ok((self.take_or_connect(Some(queued_at), deadline).await?, permit))
    }

    async fn connect(&self) -> Result<Pooled> {
        let home = runtime::Handle::current().id();
        let generation = self.generation.load(Relaxed);
        let error = match self.open().await {
            Ok(connection) => return Ok(Pooled { connection, home, remote_uses: 0, generation }),
            Err(error) => error,
        };
        // One line for each second of an outage, however many requests meet it.
        let last = self.last_failure.lock().replace(Instant::now());
        if last.is_none_or(|last| last.elapsed().as_secs() > 0) {
            tracing::warn!(server = self.address(), %error, "cannot connect to the database");
        }
        Err(unavailable())
    }

    pub async fn open(&self) -> sqlx::Result<PgConnection> {
        let mut connection = super::open_pooled(&self.options).await?;
        let settings =
            self.settings.get_or_try_init(|| settings::choose(&mut connection, self.request_timeout)).await?;
        if self.has_sessions {
            let commands: String = settings.iter().map(|setting| format!("set {setting};")).collect();
            connection.execute(AssertSqlSafe(commands)).await?;
        }
        Ok(connection)
    }

    /// Whether the server seems to be up, if every connection is at work.
    pub(super) async fn is_up_while_full(&self) -> Option<bool> {
        if self.permits.available_permits() > 0 {
            return None;
        }
        let has_failed = self.last_failure.lock().is_some_and(|last| last.elapsed() <= 2 * SIGN_OF_LIFE);
        Some(!has_failed && self.pulse.beats(&self.options).await)
    }

    /// What a transaction has to set for itself, where there is no session to hold it.
    pub(super) fn local_settings(&self) -> impl Iterator<Item = &String> {
        self.settings.get().filter(|_| !self.has_sessions).into_iter().flatten()
    }

    /// Retires every connection: the server has gone away, or the tables have changed.
    pub fn reset(&self) {
        self.generation.fetch_add(1, Relaxed);
        self.idle.lock().clear();
    }

    /// Resolves at the deadline, or with `true` if the server falls silent before it. Work that is
    /// done in good time pays for one timer.
    pub async fn interruption(&self, deadline: Instant) -> bool {
        sleep_until(deadline.min(Instant::now() + SUSPECT_AFTER)).await;
        Instant::now() < deadline && Box::pin(timeout_at(deadline, self.falls_silent())).await.is_ok()
    }

    async fn falls_silent(&self) {
        while self.pulse.beats(&self.options).await {
            sleep(SUSPECT_AFTER).await;
        }
        *self.last_failure.lock() = Some(Instant::now());
        self.reset();
    }

    pub(super) fn put_back(&self, loan: Loan) {
        let is_fit = loan.0.generation == self.generation.load(Relaxed)
            && (loan.0.remote_uses < MOST_REMOTE_USES || self.size == 1);
        if is_fit && let Some((pooled, permit)) = self.queue.offer(loan.0.home, loan) {
            self.idle.lock().push(pooled);
            drop(permit);
        }
    }
}
