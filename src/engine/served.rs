//! What an engine serves: a schema, matched against the tables as they were last read.
//!
//! The tables are read again when a statement shows that they have changed, and now and then for
//! their statistics. A request keeps the [`Served`] that it began with.

use std::convert::Infallible;
use std::sync::Arc;
use std::time::Duration;

use parking_lot::RwLock;
use tokio::time::Instant;

use super::cache::{Cache, Lookups};
use crate::access::{self, Grants, Roles};
use crate::api::{self, Api, DEFAULT_FIRST};
use crate::catalog;
use crate::config::{Config, Limits};
use crate::db::{self, Database};
use crate::error::SetupError;
use crate::model::layout::Layout;
use crate::planner::{self, Context};
use crate::request::Caller;
use crate::schema::Schema;
use crate::store::{self, Store};

/// How old the indexes and statistics may grow while requests come.
const STALE_AFTER: Duration = Duration::from_secs(300);
/// Likewise while requests time out.
const DOUBTED_AFTER: Duration = Duration::from_secs(10);
/// Requests that keep failing cannot have the catalog read more often than this.
const SHORTEST_PAUSE: Duration = Duration::from_millis(250);

const ROLE_API_BYTES: u64 = 64 << 20;
/// A larger API counts as this much, since the cache would not take it at all.
const HEAVIEST_ROLE_API: usize = 8 << 20;

pub struct Served {
    pub schema: Schema,
    pub layout: Layout,
    /// The whole API. Under rules, no request is answered from it.
    pub api: Arc<Api>,
    /// Each with its weight.
    role_apis: Store<Roles, (Arc<Api>, usize)>,
    database_roles: bool,
    pub limits: Limits,
    pub introspection: bool,
    pub(super) cache: Cache,
}

impl Served {
    pub fn new(schema: Schema, layout: Layout, config: &Config) -> Result<Self, SetupError> {
        let options = api::Options {
            mutations: config.allow_writes,
            subscriptions: config.max_subscriptions > 0,
            default_first: DEFAULT_FIRST.min(config.limits.max_first),
            layout: Some(&layout),
        };
        let mut api = Api::new(&schema.model, options)?;
        if config.federation {
            api.check_federation_names()?;
            api = api.federated(&schema.model);
        }
        Self::with_api(schema, layout, Arc::new(api), config)
    }

    /// What is served after `self`. New statistics keep the API: a large one takes seconds to build, and
    /// most of the server's memory.
    fn successor(&self, schema: Schema, layout: Layout, config: &Config) -> Result<Self, SetupError> {
        if Arc::ptr_eq(&schema.model, &self.schema.model) && layout.differs_only_in_statistics(&self.layout) {
            Self::with_api(schema, layout, self.api.clone(), config)
        } else {
            Self::new(schema, layout, config)
        }
    }

    fn with_api(schema: Schema, layout: Layout, api: Arc<Api>, config: &Config) -> Result<Self, SetupError> {
        let cache = Cache::new();
        let served = Self {
            schema,
            layout,
            api,
            limits: config.limits,
            introspection: config.introspection,
            cache,
            role_apis: store::bounded(ROLE_API_BYTES, |_, (_, weight)| *weight),
            database_roles: config.database_roles,
        };
        planner::check_fixed_filters(served.context(&served.api))?;
        Ok(served)
    }

    /// The API that `caller` sees. It is built when its set of roles is first met.
    pub fn api_for(&self, caller: &Caller) -> Arc<Api> {
        let model = &*self.schema.model;
        if !model.has_rules {
            return self.api.clone();
        }
        let roles = access::roles(model, &caller.roles);
        let build = || {
            let mut api = self.api.restricted(Grants { model, layout: &self.layout, roles: &roles });
            if self.api.federation.is_some() {
                api = api.federated(model);
            }
            let weight = api.own_weight(&self.api).min(HEAVIEST_ROLE_API);
            Ok::<_, Infallible>((Arc::new(api), weight))
        };
        let Ok((api, _)) = self.role_apis.get_or_insert_with(&roles, build);
        api
    }

    /// Whose PostgreSQL role a request of `caller` runs as. `None` is the login's.
    pub fn database_caller<'c>(&self, caller: Option<&'c Caller>) -> Option<&'c Caller> {
        match (self.schema.model.has_rules, self.database_roles) {
            (false, _) => caller,
            (true, false) => None,
            (true, true) => caller.or(Some(Caller::anonymous())),
        }
    }

    pub fn context<'c>(&'c self, api: &'c Api) -> Context<'c> {
        let Self { schema, layout, limits, introspection, .. } = self;
        Context { model: &schema.model, layout, api, limits, introspection: *introspection }
    }
}

pub struct Current {
    served: RwLock<Arc<Served>>,
    /// When the catalog was last read. Whoever reads it holds this lock.
    read_at: tokio::sync::Mutex<Instant>,
}

impl Current {
    /// Its plan cache counts in `lookups`.
    pub async fn load(
        schema: Schema,
        database: &Database,
        config: &Config,
        lookups: Arc<Lookups>,
    ) -> Result<Self, SetupError> {
        let layout = read_layout(&schema, database).await?;
        let config = config.clone();
        let served = build_aside(lookups, move || Served::new(schema, layout, &config)).await?;
        Ok(Self { served: RwLock::new(served), read_at: Instant::now().into() })
    }

    pub fn get(&self) -> Arc<Served> {
        self.served.read().clone()
    }

    pub fn has_rules(&self) -> bool {
        self.served.read().schema.model.has_rules
    }

    /// True for one caller, once the catalog is due to be read again.
    pub fn take_due(&self, now: Instant) -> bool {
        self.read_at.try_lock().is_ok_and(|mut read_at| {
            let is_due = now.duration_since(*read_at) > STALE_AFTER;
            *read_at = if is_due { now - SHORTEST_PAUSE } else { *read_at };
            is_due
        })
    }

    /// Has a later request start to read the catalog, unless that was done lately.
    pub fn read_soon(&self) {
        if let Ok(mut read_at) = self.read_at.try_lock()
            && read_at.elapsed() > DOUBTED_AFTER
        {
            *read_at = Instant::now().checked_sub(STALE_AFTER).unwrap_or(*read_at);
        }
    }

    /// Reads the catalog again, unless someone has begun to since `noticed`. Tables that no longer
    /// match leave the old layout in place, so that the rest of the schema goes on working.
    pub async fn refresh(&self, noticed: Instant, database: &Database, config: &Config) {
        let mut read_at = self.read_at.lock().await;
        if *read_at > noticed {
            return;
        }
        tokio::time::sleep_until(*read_at + SHORTEST_PAUSE).await;
        *read_at = Instant::now();
        if let Err(error) = self.install(self.get().schema.clone(), database, config).await {
            tracing::warn!("the tables could not be matched anew: {error}");
        }
    }

    pub async fn replace(
        &self,
        schema: Schema,
        database: &Database,
        config: &Config,
    ) -> Result<(), SetupError> {
        let _reading = self.read_at.lock().await;
        self.install(schema, database, config).await
    }

    async fn install(&self, schema: Schema, database: &Database, config: &Config) -> Result<(), SetupError> {
        let layout = read_layout(&schema, database).await?;
        let old = self.get();
        let config = config.clone();
        if Arc::ptr_eq(&schema.model, &old.schema.model) && layout == old.layout {
            return Ok(());
        }
        let lookups = old.cache.lookups.clone();
        let served = build_aside(lookups, move || old.successor(schema, layout, &config)).await?;
        *self.served.write() = served;
        Ok(())
    }
}

/// Off the event loops, since a large API takes long.
async fn build_aside(
    lookups: Arc<Lookups>,
    build: impl FnOnce() -> Result<Served, SetupError> + Send + 'static,
) -> Result<Arc<Served>, SetupError> {
    let built = tokio::task::spawn_blocking(build).await;
    let mut served = built.map_err(SetupError::cannot("build the API"))??;
    served.cache.lookups = lookups;
    Ok(Arc::new(served))
}

/// Over a connection of its own: the pool's may all be held by requests that wait for this.
async fn read_layout(schema: &Schema, database: &Database) -> Result<Layout, SetupError> {
    let mut connection = db::open(&database.primary.target).await?;
    catalog::layout(&mut connection, &schema.model).await
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::model::layout::{Table, TableKind};

    #[test]
    fn new_statistics_keep_the_api_and_a_changed_table_does_not() {
        let schema = Schema::parse("type Note @entity { id: Int! text: String }").unwrap();
        let config = Config { allow_writes: true, ..Config::default() };
        let old = Served::new(schema.clone(), catalog::imagined_layout(&schema.model), &config).unwrap();
        let keeps_api = |change: fn(&mut Table)| {
            let mut layout = catalog::imagined_layout(&schema.model);
            layout.tables.values_mut().map(Arc::make_mut).for_each(change);
            Arc::ptr_eq(&old.successor(schema.clone(), layout, &config).unwrap().api, &old.api)
        };
        assert!(keeps_api(|table| table.rows = Some(7.0)));
        assert!(keeps_api(|table| Arc::make_mut(&mut table.columns[0]).rows_per_value = Some(2.0)));
        assert!(!keeps_api(|table| table.kind = TableKind::View));
        assert!(!keeps_api(|table| Arc::make_mut(&mut table.columns[1]).generated = true));
    }
}
