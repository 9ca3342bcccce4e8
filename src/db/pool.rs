//! The connections to one server.
//!
//! sqlx's own pool pings on every release, which costs as much as a small query. This one also
//! knows what to do with a connection that is dropped at work: see [`Lease`].

use std::sync::atomic::{AtomicBool, AtomicU64, Ordering::Relaxed};
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};
use std::time::Duration;

use futures_util::FutureExt;
use sqlx::postgres::PgConnectOptions;
use sqlx::{AssertSqlSafe, Connection, Executor, PgConnection, Row};
use tokio::io::{AsyncReadExt, AsyncWriteExt};
use tokio::runtime;
use tokio::sync::{OnceCell, OwnedSemaphorePermit, Semaphore};
use tokio::time::{Instant, sleep, sleep_until, timeout, timeout_at};

use super::failure::unavailable;
use super::queue::Queue;
use crate::config::Config;
use crate::error::{Code, Error, Result, SetupError};

/// How often a busy PostgreSQL looks whether its client is still there.
const HANG_UP_CHECK: Duration = Duration::from_millis(200);
/// How long a statement runs before the server is asked for a sign of life, and how long it then has.
const SUSPECT_AFTER: Duration = Duration::from_millis(1500);
const SIGN_OF_LIFE: Duration = Duration::from_secs(3);
/// A connection that has gone this far astray is closed, for the runtime that needs one to open its own.
const MOST_ASTRAY: u32 = 400;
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
    last_probe: tokio::sync::Mutex<Option<(Instant, bool)>>,
    settings: OnceCell<Vec<String>>,
}

type Loan = (Pooled, OwnedSemaphorePermit);

struct Pooled {
    connection: PgConnection,
    /// The runtime that watches its socket. From another it works too, but through that one's thread.
    home: runtime::Id,
    /// Rises while over a third of its uses are from other runtimes.
    astray: u32,
    generation: u64,
}

/// A connection on loan. However it is dropped, it goes back only once it is idle and outside any
/// transaction. One that is still at work is closed instead, which stops the work in PostgreSQL.
pub struct Lease {
    loan: Option<Loan>,
    pool: Arc<Pool>,
    pub(super) state: State,
}

#[derive(Clone, Copy, PartialEq)]
pub enum State {
    Idle,
    /// It may be in the middle of a statement.
    Busy {
        in_transaction: bool,
    },
}

fn lock<T>(mutex: &Mutex<T>) -> MutexGuard<'_, T> {
    mutex.lock().unwrap_or_else(PoisonError::into_inner)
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
            last_probe: tokio::sync::Mutex::default(),
            settings: OnceCell::new(),
        })
    }

    pub fn address(&self) -> String {
        super::address(&self.options)
    }

    /// How many connections are idle, and how many are in use.
    pub fn counts(&self) -> (usize, usize) {
        (lock(&self.idle).len(), self.size.saturating_sub(self.permits.available_permits()))
    }

    pub fn waiting(&self) -> usize {
        self.queue.len()
    }

    pub async fn acquire(self: &Arc<Self>, deadline: Instant) -> Result<Lease> {
        let mut loan = match self.permits.clone().try_acquire_owned() {
            Ok(permit) => (self.take_or_connect(None, deadline).await?, permit),
            Err(_) => Box::pin(self.wait(deadline)).await?,
        };
        let is_home = loan.0.home == runtime::Handle::current().id();
        loan.0.astray =
            if is_home { loan.0.astray.saturating_sub(1) } else { loan.0.astray.saturating_add(2) };
        Ok(Lease { loan: Some(loan), pool: self.clone(), state: State::Idle })
    }

    async fn take_or_connect(&self, queued_at: Option<Instant>, deadline: Instant) -> Result<Pooled> {
        match self.take_idle() {
            Some(pooled) => Ok(pooled),
            // Else each request in the queue would wait out a dead server in its turn.
            None if queued_at.is_some() && *lock(&self.last_failure) > queued_at => Err(unavailable()),
            None => {
                Box::pin(timeout_at(deadline, self.connect())).await.unwrap_or_else(|_| Err(unavailable()))
            }
        }
    }

    /// One of this runtime's. Another's only if the pool has no room for a new one.
    fn take_idle(&self) -> Option<Pooled> {
        let (here, mut idle) = (runtime::Handle::current().id(), lock(&self.idle));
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
            Ok(loan) = &mut place.gift => return Ok(loan),
            Ok(permit) = self.permits.clone().acquire_owned() => permit,
            () = sleep_until(deadline) => return Err(overloaded("none came free in time")),
        };
        drop(place);
        Ok((self.take_or_connect(Some(queued_at), deadline).await?, permit))
    }

    async fn connect(&self) -> Result<Pooled> {
        let (home, generation) = (runtime::Handle::current().id(), self.generation.load(Relaxed));
        self.open().await.map(|connection| Pooled { connection, home, astray: 0, generation }).map_err(
            |error| {
                // One line for each second of an outage, however many requests meet it.
                if lock(&self.last_failure)
                    .replace(Instant::now())
                    .is_none_or(|last| last.elapsed().as_secs() > 0)
                {
                    tracing::warn!(server = self.address(), %error, "cannot connect to the database");
                }
                unavailable()
            },
        )
    }

    pub async fn open(&self) -> sqlx::Result<PgConnection> {
        let mut connection = super::open(&self.options).await?;
        let settings =
            self.settings.get_or_try_init(|| choose_settings(&mut connection, self.request_timeout)).await?;
        if self.has_sessions {
            connection
                .execute(AssertSqlSafe(
                    settings.iter().map(|setting| format!("set {setting};")).collect::<String>(),
                ))
                .await?;
        }
        Ok(connection)
    }

    /// A connection that is not counted in the pool, and has none of its settings.
    pub async fn open_alone(&self) -> Result<PgConnection, SetupError> {
        super::open_alone(self.options.clone()).await
    }

    /// Whether the server answers. If every connection is at work, it does.
    pub async fn answers(self: &Arc<Self>) -> bool {
        if self.permits.available_permits() == 0 {
            return lock(&self.last_failure).is_none_or(|last| last.elapsed() > 2 * SIGN_OF_LIFE)
                && self.shows_life().await;
        }
        let deadline = Instant::now() + SIGN_OF_LIFE;
        // The first connection may be one that died while it was idle.
        for _ in 0..2 {
            let Ok(mut lease) = self.acquire(deadline).await else { break };
            lease.state = State::Busy { in_transaction: false };
            if let Ok(Ok(_)) = timeout_at(deadline, lease.connection().execute("select")).await {
                lease.state = State::Idle;
                return true;
            }
            self.reset();
        }
        false
    }

    /// What a transaction has to set for itself, where there is no session to hold it.
    pub(super) fn local_settings(&self) -> impl Iterator<Item = &String> {
        self.settings.get().filter(|_| !self.has_sessions).into_iter().flatten()
    }

    /// Retires every connection: the server has gone away, or the tables have changed.
    pub fn reset(&self) {
        self.generation.fetch_add(1, Relaxed);
        lock(&self.idle).clear();
    }

    /// Resolves at the deadline, or with `true` if the server falls silent before it. Work that is
    /// done in good time pays for one timer.
    pub async fn interruption(&self, deadline: Instant) -> bool {
        sleep_until(deadline.min(Instant::now() + SUSPECT_AFTER)).await;
        Instant::now() < deadline && Box::pin(timeout_at(deadline, self.falls_silent())).await.is_ok()
    }

    /// Resolves if the server falls silent. A frozen machine or a cut network closes no connection,
    /// and would look like a slow query until the request's time ran out.
    async fn falls_silent(&self) {
        while self.shows_life().await {
            sleep(SUSPECT_AFTER).await;
        }
        *lock(&self.last_failure) = Some(Instant::now());
        self.reset();
    }

    /// Asks whether the server speaks TLS, which it answers with one byte and before any login.
    async fn shows_life(&self) -> bool {
        const SSL_REQUEST: [u32; 2] = [8, 80_877_103];
        let mut last = self.last_probe.lock().await;
        if let Some((_, alive)) = last.filter(|(at, _)| at.elapsed() < SUSPECT_AFTER) {
            return alive;
        }
        let probe = async {
            let mut stream =
                tokio::net::TcpStream::connect((self.options.get_host(), self.options.get_port())).await?;
            stream.write_all(SSL_REQUEST.map(u32::to_be_bytes).as_flattened()).await?;
            stream.read_u8().await
        };
        let is_local = self.options.get_socket().is_some() || self.options.get_host().starts_with('/');
        let alive = is_local || timeout(SIGN_OF_LIFE, probe).await.is_ok();
        *last = Some((Instant::now(), alive));
        alive
    }

    fn put_back(&self, loan: Loan) {
        let is_fit = loan.0.generation == self.generation.load(Relaxed)
            && (loan.0.astray < MOST_ASTRAY || self.size == 1);
        if is_fit && let Some((pooled, permit)) = self.queue.offer(loan.0.home, loan) {
            lock(&self.idle).push(pooled);
            drop(permit);
        }
    }
}

async fn choose_settings(
    connection: &mut PgConnection,
    request_timeout: Duration,
) -> sqlx::Result<Vec<String>> {
    // The estimates for lateral joins run high, and would have each statement compiled.
    let mut settings = vec!["jit = off".to_owned()];
    // The backstop, for where a closed connection goes unnoticed. An administrator's limit stays.
    if connection.fetch_one("show statement_timeout").await?.try_get::<&str, _>(0)? == "0" {
        settings.push(format!("statement_timeout = {}", request_timeout.as_millis() + 1000));
    }
    // PostgreSQL has this since version 14, and not on Windows.
    let check = format!("client_connection_check_interval = {}", HANG_UP_CHECK.as_millis());
    if connection.execute(AssertSqlSafe(format!("set local {check}; select"))).await.is_ok() {
        settings.push(check);
    }
    Ok(settings)
}

impl Lease {
    pub fn connection(&mut self) -> &mut PgConnection {
        &mut self.loan.as_mut().expect("a lease has its connection until it is dropped").0.connection
    }

    /// Ends a read. Its `commit` is sent, but nobody waits for the reply: that can change nothing,
    /// and the driver reads it before the connection's next statement.
    pub(super) fn finish_reading(&mut self) {
        if self.state == (State::Busy { in_transaction: true }) {
            let reply = tokio::task::unconstrained(self.connection().execute("commit")).now_or_never();
            if matches!(reply, Some(Err(_))) || self.connection().should_flush() {
                return;
            }
        }
        self.state = State::Idle;
    }

    pub fn pool(&self) -> &Arc<Pool> {
        &self.pool
    }
}

impl Drop for Lease {
    fn drop(&mut self) {
        let Some((mut pooled, permit)) = self.loan.take() else { return };
        let State::Busy { in_transaction } = self.state else { return self.pool.put_back((pooled, permit)) };
        let (pool, Ok(runtime)) = (self.pool.clone(), runtime::Handle::try_current()) else { return };
        runtime.spawn(async move {
            let connection = &mut pooled.connection;
            let settle = async {
                if in_transaction {
                    connection.execute("rollback").await.map(drop)
                } else {
                    connection.ping().await
                }
            };
            match timeout(HANG_UP_CHECK, settle).await {
                Ok(Ok(())) => return pool.put_back((pooled, permit)),
                Ok(Err(_)) => drop(pooled),
                // The permit is held until PostgreSQL has noticed, so that the pool's size holds there too.
                Err(_) => {
                    drop(pooled);
                    sleep(HANG_UP_CHECK).await;
                }
            }
            drop(permit);
        });
    }
}
