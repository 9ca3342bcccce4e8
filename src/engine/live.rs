//! Live queries, by polling: that sees every client's changes, and needs no trigger.
//!
//! Subscribers with the same request and the same caller share one feed, which runs the query once
//! an interval, and at once after a write through this engine. A feed holds only its latest answer.

use std::sync::{Arc, Mutex, MutexGuard, PoisonError};
use std::time::{Duration, SystemTime};

use apollo_compiler::executable::OperationType;
use futures_util::stream::{self, BoxStream, Stream, StreamExt};
use hashbrown::HashMap;
use tokio::sync::{OwnedSemaphorePermit, Semaphore, watch};
use tokio::task::JoinSet;
use tokio::time::{Instant, sleep, sleep_until};

use super::Engine;
use super::session::Permit;
use crate::config::Config;
use crate::error::{Code, Error};
use crate::request::{Caller, Request};
use crate::response::Response;

/// However fast writes come, a feed rests this long between runs.
const SHORTEST_REST: Duration = Duration::from_millis(50);
/// A subscription is counted once more for each time that its request is this large.
const BYTES_PER_SEAT: usize = 8 << 10;

/// The answers that all feeds hold may be this many times the largest response.
const KEPT_RESPONSES: usize = 4;

type Topic = Arc<(Request, Option<Caller>)>;
type Latest = Option<Response>;

pub struct Hub {
    feeds: Mutex<HashMap<Topic, watch::Sender<Latest>>>,
    seats: Arc<Semaphore>,
    most: usize,
    /// Feeds take half of the pool at most, so that requests are still answered.
    runs: Semaphore,
    /// A permit for each byte that feeds may hold.
    kept: Semaphore,
    writes: watch::Sender<()>,
}

impl Hub {
    pub fn new(config: &Config) -> Self {
        let most = config.max_subscriptions.min(Semaphore::MAX_PERMITS);
        let runs = Semaphore::new(config.pool_size.div_ceil(2).min(Semaphore::MAX_PERMITS));
        Self {
            feeds: Mutex::default(),
            seats: Arc::new(Semaphore::new(most)),
            most,
            runs,
            kept: Semaphore::new(KEPT_RESPONSES * config.limits.max_response_bytes),
            writes: watch::Sender::new(()),
        }
    }

    pub fn wake(&self) {
        self.writes.send_replace(());
    }

    /// How many subscriptions there are, and how many feeds serve them.
    pub fn counts(&self) -> (usize, usize) {
        (self.most - self.seats.available_permits(), self.feeds().len())
    }

    fn feeds(&self) -> MutexGuard<'_, HashMap<Topic, watch::Sender<Latest>>> {
        self.feeds.lock().unwrap_or_else(PoisonError::into_inner)
    }
}

pub fn subscribe(
    engine: Engine,
    request: Request,
    caller: Option<Caller>,
) -> impl Stream<Item = Response> + Send + 'static {
    // In a task, which ends when this is dropped: a reader that stops polling must not leave a query
    // frozen with its connection and its locks.
    let opened = async move {
        let mut task = JoinSet::from_iter([open(engine, request, caller)]);
        task.join_next().await.and_then(Result::ok).unwrap_or_else(|| stream::empty().boxed())
    };
    stream::once(opened).flatten()
}

async fn open(engine: Engine, request: Request, caller: Option<Caller>) -> BoxStream<'static, Response> {
    let only = |response: Response| stream::iter([response]).boxed();
    let expires = caller
        .as_ref()
        .and_then(|caller| SystemTime::UNIX_EPOCH.checked_add(Duration::from_secs(caller.expires?)));
    let time_left = expires.map(|at| at.duration_since(SystemTime::now()).unwrap_or_default());
    if time_left == Some(Duration::ZERO) {
        return only(expired());
    }
    if engine.operation_type(&request).await != Some(OperationType::Subscription) {
        return only(engine.session(caller).execute(request).await);
    }
    let hub = &engine.0.live;
    let Ok(seat) = hub.seats.clone().try_acquire_many_owned(1 + (request.size() / BYTES_PER_SEAT) as u32)
    else {
        engine.count_refusal(Code::LimitExceeded);
        return only(
            Error::limit("there would be more subscriptions", hub.most, "--max-subscriptions").into(),
        );
    };
    let topic = Arc::new((request, caller));
    let mut feeds = hub.feeds();
    let feed = feeds.entry(topic.clone()).or_insert_with(|| {
        let feed = watch::Sender::new(None);
        tokio::spawn(poll(engine.clone(), topic, feed.clone()));
        feed
    });
    let mut latest = feed.subscribe();
    latest.mark_changed();
    let end = time_left.and_then(|left| Instant::now().checked_add(left));
    stream::unfold(Some((latest, seat)), move |state| next(state, end)).boxed()
}

type Subscriber = (watch::Receiver<Latest>, OwnedSemaphorePermit);

async fn next(
    subscriber: Option<Subscriber>,
    end: Option<Instant>,
) -> Option<(Response, Option<Subscriber>)> {
    let (mut latest, seat) = subscriber?;
    loop {
        tokio::select! {
            biased;
            () = sleep_until(end.unwrap_or_else(Instant::now)), if end.is_some() => return Some((expired(), None)),
            changed = latest.changed() => changed.ok()?,
        }
        let response = latest.borrow_and_update().clone();
        if let Some(response) = response {
            return Some((response, Some((latest, seat))));
        }
    }
}

fn expired() -> Response {
    Error::new(Code::Unauthenticated, "the token has expired").into()
}

fn too_much_kept(engine: &Engine) -> Response {
    let what = format!("the answers of all live queries take {KEPT_RESPONSES} times more bytes");
    Error::limit(&what, engine.config().limits.max_response_bytes, "--max-response-bytes").into()
}

/// Runs one feed until its last subscriber has left.
async fn poll(engine: Engine, topic: Topic, feed: watch::Sender<Latest>) {
    let (hub, interval) = (&engine.0.live, engine.config().live_interval);
    let (mut writes, mut held) = (hub.writes.subscribe(), None);
    loop {
        let run_and_rest = async {
            let turn = hub.runs.acquire().await;
            let began = Instant::now();
            writes.mark_unchanged();
            let mut session = engine.session(topic.1.clone());
            session.permit = Permit::Subscriptions;
            let response = Box::pin(session.execute(topic.0.clone())).await;
            drop((turn, held.take()));
            held = hub.kept.try_acquire_many(response.as_bytes().len() as u32).ok();
            let response = Some(if held.is_some() { response } else { too_much_kept(&engine) });
            feed.send_if_modified(|latest| std::mem::replace(latest, response) != *latest);
            sleep(SHORTEST_REST.min(interval)).await;
            tokio::time::timeout(interval.saturating_sub(began.elapsed()), writes.changed()).await.ok();
        };
        tokio::select! {
            () = run_and_rest => {}
            () = feed.closed() => {
                // Under the lock, so that nobody joins a feed that is about to end.
                let mut feeds = hub.feeds();
                if feed.is_closed() {
                    feeds.remove(&topic);
                    return;
                }
            }
        }
    }
}
