//! Finds deployments in the store's metadata, which is itself read through a schema.

use std::sync::Arc;
use std::time::Duration;

use serde::Deserialize;
use serde::de::DeserializeOwned;
use serde_json::json;
use tokio::time::Instant;

use crate::config::Config;
use crate::engine::Engine;
use crate::error::{Error, Result, SetupError};
use crate::request::Request;
use crate::response::QueryError;
use crate::schema::Schema;
use crate::store::{self, Store};

/// For this long a name is taken to lead where it did.
const LOCATION_KEPT: Duration = Duration::from_secs(2);
const LOCATION_BYTES: u64 = 2 << 20;

#[derive(Clone, PartialEq, Eq, Hash)]
pub enum Target {
    Name(String),
    Hash(String),
}

/// How a store keeps the heads of its deployments.
#[derive(Clone, Copy)]
pub enum Metadata {
    /// In `head` and `deployment`, since graph-node 0.39.
    Split,
    /// In `subgraph_deployment`.
    Joined,
}

#[derive(Deserialize)]
pub struct Location {
    pub id: i32,
    pub hash: String,
    pub shard: String,
}

#[derive(Deserialize)]
#[serde(rename_all = "camelCase")]
pub struct Stored {
    pub namespace: String,
    pub network: String,
    pub schema: String,
    pub has_bytes_prefix: bool,
    pub chain_namespace: Option<String>,
}

pub struct Deployment {
    pub id: i32,
    pub hash: String,
    pub metadata: Metadata,
    pub stored: Stored,
}

pub struct Directory {
    pub engine: Engine,
    metadata: Metadata,
    locations: Store<Target, (Option<Arc<Location>>, Instant)>,
}

impl Directory {
    pub async fn connect(url: &str, config: Config) -> Result<Self, SetupError> {
        let connect = async |heads: &str| {
            let schema = Schema::parse(&include_str!("directory.graphql").replace("HEADS", heads))?;
            Engine::connect(schema, url, config.clone()).await
        };
        let (engine, metadata) = match connect("subgraphs.head").await {
            Err(SetupError::Schema(mistakes)) => {
                let cause = mistakes.iter().next().map_or("", |first| first.message());
                let cause = cause.trim_start_matches("in `@sql`: ");
                let refusal = format!("the database is no graph-node store that this user can read: {cause}");
                let engine = connect("subgraphs.subgraph_deployment").await;
                (engine.map_err(|_| SetupError::Other(refusal))?, Metadata::Joined)
            }
            connected => (connected?, Metadata::Split),
        };
        let locations =
            store::bounded(LOCATION_BYTES, |(Target::Name(key) | Target::Hash(key)), _| key.len());
        Ok(Self { engine, metadata, locations })
    }

    pub fn has_met(&self, target: &Target) -> bool {
        self.locations.contains_key(target)
    }

    pub async fn locate(&self, target: Target) -> Result<Option<Arc<Location>>> {
        let asked_at = Instant::now();
        if let Some((known, _)) = self.locations.get(&target).filter(|(_, at)| asked_at - *at < LOCATION_KEPT)
        {
            return Ok(known);
        }
        let variables = match &target {
            Target::Name(name) => json!({ "name": name }),
            Target::Hash(hash) => json!({ "hash": hash }),
        };
        let query = "query($name: String, $hash: String) { found: location(name: $name, hash: $hash) { id hash shard } }";
        let found = Box::pin(self.find(query, variables)).await?.map(Arc::new);
        self.locations.insert(target, (found.clone(), asked_at));
        Ok(found)
    }

    pub async fn deployment(&self, location: &Location) -> Result<Option<Deployment>> {
        let query = "query($id: Int!) { found: deployment(id: $id) { namespace network schema hasBytesPrefix chainNamespace } }";
        let stored = self.find(query, json!({ "id": location.id })).await?;
        Ok(stored.map(|stored| Deployment {
            id: location.id,
            hash: location.hash.clone(),
            metadata: self.metadata,
            stored,
        }))
    }

    async fn find<T: DeserializeOwned>(
        &self,
        query: &str,
        variables: serde_json::Value,
    ) -> Result<Option<T>> {
        #[derive(Deserialize)]
        struct Answer<T> {
            found: Option<T>,
        }
        let mut session = self.engine.session(None);
        session.is_counted = false;
        match session.query::<Answer<T>>(Request::new(query).variables(variables)).await {
            Ok(answer) => Ok(answer.found),
            Err(QueryError::Failed(errors)) if !errors.is_empty() => {
                Err(Error::new(errors[0].code(), errors[0].message()))
            }
            Err(other) => Err(Error::internal(other)),
        }
    }
}
