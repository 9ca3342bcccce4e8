//! graph-node's store as a second source of models. All that knows its metadata is here.
//!
//! [`directory`] finds a deployment, [`translate`] makes a model of its schema, and [`blocks`] and
//! [`aggregation`] write the SQL of its versions. From there on, it is served as any schema is.

mod aggregation;
mod blocks;
pub(crate) mod directory;
pub(crate) mod expression;
pub(crate) mod translate;

use std::sync::{Arc, Weak};
use std::time::Duration;

use hashbrown::HashMap;
use parking_lot::Mutex;
use tokio::sync::{OnceCell, Semaphore};
use tokio::time::{Instant, timeout};

use crate::config::Config;
use crate::engine::Engine;
use crate::error::{Code, Error, Result, SetupError};
pub use directory::Target;
use directory::{Directory, Location};

/// A deployment that nobody has asked for in this long is dropped.
const IDLE: Duration = Duration::from_secs(300);
/// One that could not be loaded is tried again after this long.
const FAILURE_KEPT: Duration = Duration::from_secs(5);
/// Each takes a connection outside the pool, and a core.
const MOST_LOADING: usize = 2;

/// The deployments of one store. Each is loaded when it is first asked for.
pub struct Subgraphs {
    directory: Directory,
    shard: String,
    most_loaded: usize,
    /// By their ids in the store.
    loaded: Mutex<HashMap<i32, Entry>>,
    loading: Semaphore,
}

struct Entry {
    outcome: Arc<OnceCell<Outcome>>,
    used_at: Instant,
}

enum Outcome {
    Served(Engine),
    Failed(Error, Instant),
}

impl Subgraphs {
    /// `shard` is what graph-node calls the database at `url`.
    pub async fn connect(
        url: &str,
        config: Config,
        shard: String,
        most_loaded: usize,
    ) -> Result<Arc<Self>, SetupError> {
        if config.federation {
            return Err(SetupError::Other(
                "--federation needs a schema file: a deployment cannot be composed".to_owned(),
            ));
        }
        let directory = Directory::connect(url, config).await?;
        let loading = Semaphore::new(MOST_LOADING);
        let subgraphs = Arc::new(Self { directory, shard, most_loaded, loaded: Mutex::default(), loading });
        tokio::spawn(drop_idle(Arc::downgrade(&subgraphs)));
        Ok(subgraphs)
    }

    /// It has the pools and the metrics that all deployments share. No client may query it.
    pub fn base(&self) -> &Engine {
        &self.directory.engine
    }

    /// Whether it has been looked up lately, with whatever outcome.
    pub fn has_met(&self, target: &Target) -> bool {
        self.directory.has_met(target)
    }

    /// `None` if there is no such deployment.
    pub async fn engine(&self, target: Target) -> Result<Option<Engine>> {
        let Some(location) = self.directory.locate(target).await? else { return Ok(None) };
        if location.shard != self.shard {
            return Err(Error::input(format!(
                "deployment `{}` is in the shard `{}`, and this server reads `{}` (--shard)",
                location.hash, location.shard, self.shard
            )));
        }
        let outcome = self.entry(location.id);
        let loaded =
            timeout(self.base().config().limits.timeout, outcome.get_or_try_init(|| self.load(&location)));
        let late =
            |_| Error::new(Code::Timeout, format!("deployment `{}` was not loaded in time", location.hash));
        match loaded.await.map_err(late)?? {
            Outcome::Served(engine) => Ok(Some(engine.clone())),
            Outcome::Failed(error, _) => Err(error.clone()),
        }
    }

    fn entry(&self, id: i32) -> Arc<OnceCell<Outcome>> {
        let now = Instant::now();
        let mut loaded = self.loaded.lock();
        let mut evicted = None;
        if !loaded.contains_key(&id) && loaded.len() >= self.most_loaded {
            let longest_idle = loaded.iter().min_by_key(|(_, entry)| entry.used_at).map(|(id, _)| *id);
            evicted = longest_idle.and_then(|id| loaded.remove(&id));
        }
        let entry = loaded.entry(id).or_insert_with(|| Entry { outcome: Arc::default(), used_at: now });
        if matches!(entry.outcome.get(), Some(Outcome::Failed(_, at)) if now - *at > FAILURE_KEPT) {
            entry.outcome = Arc::default();
        }
        entry.used_at = now;
        let outcome = entry.outcome.clone();
        // To free an API takes long enough to hold other requests up.
        drop(loaded);
        drop(evicted);
        outcome
    }

    /// An error is of the database, and is not kept.
    async fn load(&self, location: &Location) -> Result<Outcome> {
        let _turn = self.loading.acquire().await;
        let hash = &location.hash;
        let engine = match self.directory.deployment(location).await? {
            Some(deployment) => {
                let schema = tokio::task::spawn_blocking(move || translate::schema(&deployment)).await;
                async { self.base().sibling(schema.map_err(SetupError::cannot("read its schema"))??).await }
                    .await
            }
            None => Err(SetupError::Other("the store has no schema for it".to_owned())),
        };
        let cause = match engine {
            Ok(engine) => {
                tracing::info!("serving deployment {hash}");
                return Ok(Outcome::Served(engine));
            }
            Err(SetupError::Database(cause)) => {
                tracing::warn!("cannot read the tables of deployment {hash}: {cause}");
                return Err(Error::new(
                    Code::DatabaseUnavailable,
                    format!("the tables of deployment `{hash}` cannot be read"),
                ));
            }
            Err(SetupError::Schema(mistakes)) => {
                mistakes.iter().take(3).map(|it| it.message()).collect::<Vec<_>>().join("; ")
            }
            Err(other) => other.to_string(),
        };
        let error = Error::new(Code::InvalidData, format!("deployment `{hash}` cannot be served: {cause}"));
        tracing::warn!("{error}");
        Ok(Outcome::Failed(error, Instant::now()))
    }
}

async fn drop_idle(subgraphs: Weak<Subgraphs>) {
    loop {
        tokio::time::sleep(IDLE / 5).await;
        let Some(subgraphs) = subgraphs.upgrade() else { return };
        let idle: Vec<_> =
            subgraphs.loaded.lock().extract_if(|_, entry| entry.used_at.elapsed() > IDLE).collect();
        drop(idle);
    }
}
