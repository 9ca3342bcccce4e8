//! Lets concurrent requests of one plan share a statement.
//!
//! A request goes at once if its plan is not running. Otherwise it joins the *next* statement, never one
//! that is under way, so it sees every commit that was made before it arrived. That statement goes when a
//! running one ends, or when it is full. If it fails or is overdue, its members run by themselves.
//!
//! Requests meet in a lane. There is one for each event loop, so that no member wakes another thread, and
//! for each PostgreSQL caller, since role and claims are then settings of the transaction.

use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering::Relaxed};
use std::time::Duration;

use apollo_compiler::executable::OperationType;
use hashbrown::HashMap;
use hashbrown::hash_map::Entry;
use tokio::runtime;
use tokio::sync::oneshot;
use tokio::time::{Instant, timeout, timeout_at};

use super::cost::Cost;
use super::run::Runner;
use super::{Compiled, Executor, Job, attempt};
use crate::db::{Access, Failure, Transaction};
use crate::request::Caller;
use crate::response::Response;

const MOST_MEMBERS: usize = 200;
/// Fewer members than this save too little to wait for.
const FEWEST_MEMBERS: usize = 4;
/// A request with more bytes of values runs by itself.
const HEAVIEST_MEMBER: usize = 4 << 10;
/// A database this far away has time to spare while an answer travels.
const FAR: Duration = Duration::from_micros(500);
const PAUSE_WHEN_OVERDUE: Duration = Duration::from_secs(1);

/// How long a shared statement may take.
struct Allowance {
    /// By its members' measured times. More members go in a statement beside it.
    planned: Duration,
    /// Beyond that and its round trips, before it is dropped.
    overdue: Duration,
}

const FOR_QUERIES: Allowance =
    Allowance { planned: Duration::from_millis(2), overdue: Duration::from_millis(250) };
/// Nobody is waiting for a live query's next run.
const FOR_LIVE_QUERIES: Allowance =
    Allowance { planned: Duration::from_millis(100), overdue: Duration::from_secs(1) };

/// The state of one plan.
#[derive(Default)]
pub struct Lanes {
    pub cost: Cost,
    lanes: HashMap<LaneKey, Lane>,
    last_ticket: u64,
}

type LaneKey = (runtime::Id, Option<Caller>);

/// It exists while its latest statement runs.
struct Lane {
    /// Of that statement. An earlier one that is still running is slow, and nobody waits for it.
    ticket: u64,
    waiting: Vec<Member>,
}

struct Member {
    job: Job,
    since: Instant,
    reply: oneshot::Sender<Answer>,
}

pub struct Answer {
    pub response: Response,
    /// The statement and its rows count for one of its members.
    pub statements: u64,
    pub rows: u64,
}

#[derive(Default)]
pub struct Counts {
    pub statements: AtomicU64,
    pub requests: AtomicU64,
}

pub enum Outcome {
    Answered(Answer),
    /// The request must run by itself. Others may be waiting until this is dropped.
    Alone(Option<Running>),
    TimedOut,
}

/// A statement under way. When it ends, those who are waiting go.
pub struct Running {
    executor: Arc<Executor>,
    compiled: Arc<Compiled>,
    key: LaneKey,
    ticket: u64,
}

fn allowance(job: &Job) -> &'static Allowance {
    if job.kind == OperationType::Subscription { &FOR_LIVE_QUERIES } else { &FOR_QUERIES }
}

/// Answers `job` from a shared statement, or says that it is to run by itself.
pub async fn share(
    executor: &Arc<Executor>,
    job: &Job,
    caller: Option<&Caller>,
    deadline: Instant,
) -> Outcome {
    let pool = &executor.database.primary;
    let distance = pool.distance();
    let planned = allowance(job).planned.max(distance / 2);
    let key = (runtime::Handle::current().id(), caller.cloned());
    let (reply, mut answer) = oneshot::channel();
    let now = Instant::now();
    let is_full = {
        let mut lanes = job.compiled.lanes.lock();
        let each = lanes.cost.of_member(&job.bound, now).filter(|_| job.bound.weight() <= HEAVIEST_MEMBER);
        let most = each.map_or(0, |each| {
            (planned.as_nanos() / each.as_nanos().max(1)).min(MOST_MEMBERS as u128) as usize
        });
        if most < FEWEST_MEMBERS {
            return Outcome::Alone(None);
        }
        // Waiting would cost a round trip, and save nothing that is short.
        let goes_beside = distance >= FAR && job.kind == OperationType::Query && pool.is_mostly_idle();
        match lanes.lanes.get_mut(&key).filter(|_| !goes_beside) {
            Some(lane) => {
                lane.waiting.push(Member { job: job.clone(), since: now, reply });
                lane.waiting.len() >= most
            }
            None => return Outcome::Alone(Some(lanes.begin(executor, &job.compiled, key))),
        }
    };
    // The statement ahead may be a slow one, so a request waits for it only so long.
    let patience = deadline.min(now + allowance(job).overdue / 8 + 2 * distance);
    let mut answered = if is_full { None } else { timeout_at(patience, &mut answer).await.ok() };
    if answered.is_none() {
        launch(executor, &job.compiled, &key, |lane| {
            lane.waiting.first().is_some_and(|first| first.since <= now)
        });
        answered = timeout_at(deadline, answer).await.ok();
    }
    match answered {
        Some(Ok(answer)) => Outcome::Answered(answer),
        Some(Err(_)) => Outcome::Alone(None),
        None => Outcome::TimedOut,
    }
}

impl Lanes {
    fn begin(&mut self, executor: &Arc<Executor>, compiled: &Arc<Compiled>, key: LaneKey) -> Running {
        self.last_ticket += 1;
        let ticket = self.last_ticket;
        self.lanes.entry(key.clone()).or_insert(Lane { ticket, waiting: Vec::new() }).ticket = ticket;
        Running { executor: executor.clone(), compiled: compiled.clone(), key, ticket }
    }
}

impl Drop for Running {
    fn drop(&mut self) {
        let mut lanes = self.compiled.lanes.lock();
        let Entry::Occupied(lane) = lanes.lanes.entry(self.key.clone()) else { return };
        if !lane.get().waiting.is_empty() {
            drop(lanes);
            launch(&self.executor, &self.compiled, &self.key, |lane| !lane.waiting.is_empty());
        } else if lane.get().ticket == self.ticket {
            lane.remove();
        }
    }
}

/// Sends the statement of those who wait in a lane, if `is_due`. It runs in a task, since any member may hang up.
fn launch(executor: &Arc<Executor>, compiled: &Arc<Compiled>, key: &LaneKey, is_due: impl Fn(&Lane) -> bool) {
    let mut lanes = compiled.lanes.lock();
    let Some(lane) = lanes.lanes.get_mut(key).filter(|lane| is_due(lane)) else { return };
    let members = std::mem::take(&mut lane.waiting);
    let running = lanes.begin(executor, compiled, key.clone());
    drop(lanes);
    if let Ok(runtime) = runtime::Handle::try_current() {
        runtime.spawn(answer_together(running, members));
    }
}

/// A member whose reply is dropped runs by itself.
async fn answer_together(running: Running, mut members: Vec<Member>) {
    members.retain(|member| !member.reply.is_closed());
    let jobs: Vec<&Job> = members.iter().map(|member| &member.job).collect();
    if jobs.is_empty() {
        return;
    }
    let executor = running.executor.clone();
    let mut runner = Runner::new(&executor.limits);
    let Ok(responses) = run(&running, &jobs, &mut runner).await else { return };
    drop(running);
    if members.len() > 1 {
        executor.shared.statements.fetch_add(1, Relaxed);
        executor.shared.requests.fetch_add(members.len() as u64, Relaxed);
    }
    for (member, response) in members.into_iter().zip(responses) {
        let statements = std::mem::take(&mut runner.statements);
        member.reply.send(Answer { response, statements, rows: std::mem::take(&mut runner.rows) }).ok();
    }
}

async fn run(running: &Running, jobs: &[&Job], runner: &mut Runner<'_>) -> Result<Vec<Response>, Failure> {
    let Running { executor, compiled, key: (_, caller), .. } = running;
    let Executor { database, limits, .. } = &**executor;
    let is_live = jobs[0].kind == OperationType::Subscription;
    let _turn = if is_live { executor.live_turn().await } else { None };
    let pool = if is_live { &database.primary } else { database.reader() };
    let access = attempt::access(&jobs[..1], false, true).unwrap_or(Access::Single);
    let mut transaction =
        database.begin(pool, access, caller.as_ref(), limits, Instant::now() + limits.timeout).await?;
    let began = Instant::now();
    let allowed = allowance(jobs[0]).overdue + 2 * pool.distance();
    let Ok(responses) = timeout(allowed, runner.answer_shared(&mut transaction, jobs)).await else {
        // A live query's slow members are soon known by their values. A query's may never come again.
        if !is_live {
            compiled.lanes.lock().cost.pause(Instant::now() + PAUSE_WHEN_OVERDUE);
        }
        return Err(Failure::timeout(limits));
    };
    let responses = responses?;
    transaction.commit().await?;
    let now = Instant::now();
    compiled.lanes.lock().cost.note_shared(jobs.len(), (now - began).saturating_sub(pool.distance()), now);
    Ok(responses)
}
