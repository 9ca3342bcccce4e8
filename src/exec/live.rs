//! Live queries, by polling: that sees every client's changes, and needs no trigger.
//!
//! Subscribers with the same request and the same caller share one feed, which holds only its latest answer.
//! All feeds run together, in rounds, so those of one plan [share](super::share) their statements. A round
//! begins once an interval, and sooner after a write through this engine.

use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering::Relaxed};
use std::time::Duration;

use futures_util::stream::{self, Stream};
use hashbrown::HashMap;
use parking_lot::Mutex;
use tokio::sync::{Notify, Semaphore, watch};
use tokio::time::{Instant, sleep_until, timeout};

use crate::config::Config;
use crate::error::{Error, Result};
use crate::request::{Caller, Request};
use crate::response::Response;

/// A write brings the next round forward only as far as this for each statement of the last one.
const REST_PER_STATEMENT: Duration = Duration::from_millis(20);
/// How many feeds can be at work at once, which bounds the memory of a round.
const MOST_RUNNING: usize = 1000;
/// However fast writes come, rounds are this far apart.
const SHORTEST_REST: Duration = Duration::from_millis(50);
/// A subscription is counted once more for each time that its request is this large.
const BYTES_PER_SUBSCRIPTION: usize = 8 << 10;

/// The answers that all feeds hold may be this many times the largest response.
const KEPT_RESPONSES: usize = 4;

pub type Topic = Arc<(Request, Option<Caller>)>;
type Feed = watch::Sender<Option<Response>>;

/// Answers a live query once.
pub trait Answerer: Send + Sync + 'static {
    fn answer(&self, topic: &Topic) -> impl Future<Output = Response> + Send;
}

pub struct Hub {
    feeds: Mutex<HashMap<Topic, Feed>>,
    subscriptions: Arc<Semaphore>,
    max_subscriptions: usize,
    max_response_bytes: usize,
    interval: Duration,
    running: Semaphore,
    /// A permit for each byte that feeds may hold.
    kept: Semaphore,
    writes: Notify,
    /// Whichever feed holds this begins the next round.
    clock: tokio::sync::Mutex<Round>,
    rounds: watch::Sender<()>,
    /// How many statements live queries have run.
    statements: Arc<AtomicU64>,
}

struct Round {
    began: Instant,
    statements_before: u64,
}

impl Hub {
    pub fn new(config: &Config, statements: Arc<AtomicU64>) -> Arc<Self> {
        let places = Semaphore::new(config.max_subscriptions.min(Semaphore::MAX_PERMITS));
        Self::with_places(config, statements, Arc::new(places))
    }

    fn with_places(config: &Config, statements: Arc<AtomicU64>, subscriptions: Arc<Semaphore>) -> Arc<Self> {
        Arc::new(Self {
            feeds: Mutex::default(),
            subscriptions,
            max_subscriptions: config.max_subscriptions.min(Semaphore::MAX_PERMITS),
            max_response_bytes: config.limits.max_response_bytes,
            interval: config.live_interval,
            running: Semaphore::new(MOST_RUNNING),
            kept: Semaphore::new(KEPT_RESPONSES * config.limits.max_response_bytes),
            writes: Notify::new(),
            clock: Round { began: Instant::now(), statements_before: 0 }.into(),
            rounds: watch::Sender::new(()),
            statements,
        })
    }

    /// A hub for another schema, whose subscriptions count against the same limit.
    pub fn sibling(&self, config: &Config) -> Arc<Self> {
        Self::with_places(config, self.statements.clone(), self.subscriptions.clone())
    }

    pub fn wake(&self) {
        self.writes.notify_one();
    }

    /// How many subscriptions there are, and how many feeds serve them.
    pub fn counts(&self) -> (usize, usize) {
        (self.max_subscriptions - self.subscriptions.available_permits(), self.feeds.lock().len())
    }

    /// The topic's answer, and each new one.
    pub fn subscribe<A: Answerer>(
        self: &Arc<Self>,
        topic: Topic,
        answerer: A,
    ) -> Result<impl Stream<Item = Response> + use<A>> {
        let count = 1 + topic.0.size() / BYTES_PER_SUBSCRIPTION;
        let Ok(permit) = self.subscriptions.clone().try_acquire_many_owned(count as u32) else {
            return Err(Error::limit(
                "there would be more subscriptions",
                self.max_subscriptions,
                "--max-subscriptions",
            ));
        };
        let mut feeds = self.feeds.lock();
        let feed = feeds.entry(topic.clone()).or_insert_with(|| {
            let feed = Feed::new(None);
            tokio::spawn(self.clone().poll(topic, answerer, feed.clone()));
            feed
        });
        let mut latest = feed.subscribe();
        latest.mark_changed();
        Ok(stream::unfold((latest, permit), async |(mut latest, permit)| {
            loop {
                latest.changed().await.ok()?;
                let response = latest.borrow_and_update().clone();
                if let Some(response) = response {
                    return Some((response, (latest, permit)));
                }
            }
        }))
    }

    /// Runs one feed until its last subscriber has left.
    async fn poll(self: Arc<Self>, topic: Topic, answerer: impl Answerer, feed: Feed) {
        let mut rounds = self.rounds.subscribe();
        let mut held = None;
        loop {
            let run_and_rest = async {
                let turn = self.running.acquire().await;
                rounds.mark_unchanged();
                let response = Box::pin(answerer.answer(&topic)).await;
                drop(turn);
                drop(held.take());
                held = self.kept.try_acquire_many(response.as_bytes().len() as u32).ok();
                let response = Some(if held.is_some() { response } else { self.too_much_kept() });
                feed.send_if_modified(|latest| std::mem::replace(latest, response) != *latest);
                tokio::select! {
                    biased;
                    _ = rounds.changed() => {}
                    () = self.begin_next_round() => {}
                }
            };
            tokio::select! {
                () = run_and_rest => {}
                () = feed.closed() => {
                    // Under the lock, so that nobody joins a feed that is about to end.
                    let mut feeds = self.feeds.lock();
                    if feed.is_closed() {
                        feeds.remove(&topic);
                        return;
                    }
                }
            }
        }
    }

    async fn begin_next_round(&self) {
        let mut round = self.clock.lock().await;
        let wait = async {
            loop {
                let statements = self.statements.load(Relaxed) - round.statements_before;
                let rested =
                    round.began + SHORTEST_REST.max(REST_PER_STATEMENT.saturating_mul(statements as u32));
                if Instant::now() >= rested {
                    break self.writes.notified().await;
                }
                sleep_until(rested).await;
            }
        };
        Box::pin(timeout(self.interval.saturating_sub(round.began.elapsed()), wait)).await.ok();
        *round = Round { began: Instant::now(), statements_before: self.statements.load(Relaxed) };
        self.rounds.send_replace(());
    }

    fn too_much_kept(&self) -> Response {
        let what = format!("the answers of all live queries take {KEPT_RESPONSES} times more bytes");
        Error::limit(&what, self.max_response_bytes, "--max-response-bytes").into()
    }
}
