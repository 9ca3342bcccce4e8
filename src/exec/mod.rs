//! Runs plans: chooses their form, shares and binds their statements, tries again where that is safe,
//! and polls live queries.

mod arguments;
mod attempt;
mod cost;
pub mod form;
pub mod live;
mod receive;
mod retry;
mod run;
mod share;

use std::sync::atomic::{AtomicU64, Ordering::Relaxed};
use std::sync::{Arc, OnceLock};

use apollo_compiler::executable::OperationType;
use parking_lot::Mutex;
use tokio::sync::{Semaphore, SemaphorePermit};

use crate::api::Api;
use crate::config::{Config, Limits, ReadForm};
use crate::db::Database;
use crate::plan::{Bound, Plan};
use crate::sql::{self, Statement};
pub use attempt::Execution;
pub use run::{Analysis, Runner};

/// What all requests of an engine run on.
pub struct Executor {
    pub database: Database,
    pub limits: Limits,
    pub read_form: ReadForm,
    shares_statements: bool,
    pub shared: share::Counts,
    /// Live queries take half of the pool at most, so that requests are still answered.
    live_turns: Semaphore,
    /// How many such turns there have been.
    pub live_runs: Arc<AtomicU64>,
}

/// A plan with its SQL. A batch writes its own.
pub struct Compiled {
    pub plan: Plan,
    /// One for each step.
    pub statements: Vec<Statement>,
    one_trip: OnceLock<Statement>,
    shared: OnceLock<Statement>,
    lanes: Mutex<share::Lanes>,
}

/// A request that is ready to run.
#[derive(Clone)]
pub struct Job {
    pub kind: OperationType,
    /// How many fields its document has.
    pub fields: usize,
    /// What introspection answers from.
    pub api: Arc<Api>,
    pub compiled: Arc<Compiled>,
    pub bound: Bound,
}

impl Executor {
    pub fn new(database: Database, config: &Config) -> Arc<Self> {
        Arc::new(Self {
            database,
            limits: config.limits,
            read_form: config.read_form,
            shares_statements: config.share_statements,
            shared: share::Counts::default(),
            live_turns: Semaphore::new(config.pool_size.div_ceil(2).min(Semaphore::MAX_PERMITS)),
            live_runs: Arc::default(),
        })
    }

    async fn live_turn(&self) -> Option<SemaphorePermit<'_>> {
        self.live_runs.fetch_add(1, Relaxed);
        self.live_turns.acquire().await.ok()
    }
}

impl Compiled {
    pub fn new(plan: Plan, limits: &Limits) -> Self {
        let statements = sql::statements(&[&plan], limits.max_response_bytes);
        Self { plan, statements, one_trip: OnceLock::new(), shared: OnceLock::new(), lanes: Mutex::default() }
    }

    pub fn one_trip(&self, limits: &Limits) -> &Statement {
        self.one_trip.get_or_init(|| sql::one_trip(&[&self.plan], limits))
    }

    pub fn shared(&self, limits: &Limits) -> &Statement {
        self.shared.get_or_init(|| sql::shared(&self.plan, limits))
    }

    /// Roughly the bytes that it holds, once its SQL has been written in all three forms.
    pub fn weight(&self) -> usize {
        let text: usize = self.statements.iter().map(|statement| statement.text.len()).sum();
        self.plan.weight + self.plan.source.len() + 4 * text
    }
}
