//! The parameters of a GraphQL request, from JSON or from a query string, and persisted queries.

use std::sync::Arc;

use serde::Deserialize;
use serde_json::value::RawValue;
use sha2::{Digest, Sha256};

use crate::error::{Code, Error, Result};
use crate::request::Request;
use crate::store::{self, Store};
use crate::text::excerpt;

const PERSISTED_BYTES: u64 = 8 << 20;

/// `J` is how the two JSON parameters arrive: as JSON, or as strings that hold it.
#[derive(Deserialize)]
#[serde(rename_all = "camelCase")]
pub struct Params<J> {
    query: Option<String>,
    operation_name: Option<String>,
    variables: Option<J>,
    extensions: Option<J>,
}

#[derive(Deserialize)]
#[serde(rename_all = "camelCase")]
struct Extensions {
    persisted_query: Option<PersistedQuery>,
}

#[derive(Deserialize)]
#[serde(rename_all = "camelCase")]
struct PersistedQuery {
    version: u32,
    sha256_hash: String,
}

/// Apollo's automatic persisted queries: documents by their SHA-256.
pub struct PersistedQueries(Store<String, Arc<str>>);

impl Default for PersistedQueries {
    fn default() -> Self {
        Self(store::bounded(PERSISTED_BYTES, |_, query| query.len()))
    }
}

pub fn malformed(cause: impl std::fmt::Display) -> Error {
    Error::input(format!("the request is malformed: {}", excerpt(&cause.to_string(), 200)))
}

/// Serde would read an array as a struct too.
fn object<'j>(json: &'j str, what: &str) -> Result<&'j str> {
    if json.trim_start().starts_with('{') {
        Ok(json)
    } else {
        Err(malformed(format_args!("{what} must be a JSON object")))
    }
}

impl PersistedQueries {
    pub fn request_from_json(&self, json: &str) -> Result<Request> {
        let params: Params<&RawValue> = serde_json::from_str(object(json, "it")?).map_err(malformed)?;
        self.request(params, |json| json.get())
    }

    pub fn request_from_query_string(&self, params: Params<String>) -> Result<Request> {
        self.request(params, |json| json)
    }

    fn request<J>(&self, params: Params<J>, text: fn(&J) -> &str) -> Result<Request> {
        let json = |given: &Option<J>| {
            given.as_ref().map(text).filter(|json| !matches!(json.trim(), "" | "null")).map(str::to_owned)
        };
        let variables = json(&params.variables);
        let extensions = json(&params.extensions);
        variables.iter().try_for_each(|json| object(json, "`variables`").map(drop))?;
        let extensions: Option<Extensions> = extensions
            .map(|json| serde_json::from_str(object(&json, "`extensions`")?).map_err(malformed))
            .transpose()?;
        let query = match (extensions.and_then(|it| it.persisted_query), params.query) {
            (Some(persisted), query) => self.resolve(persisted, query)?,
            (None, Some(query)) => query,
            (None, None) => return Err(malformed("it has no `query`")),
        };
        Ok(Request {
            query,
            operation_name: params.operation_name,
            variables: Ok(variables.unwrap_or_default()),
        })
    }

    fn resolve(&self, persisted: PersistedQuery, query: Option<String>) -> Result<String> {
        if persisted.version != 1 {
            return Err(malformed("only version 1 of persisted queries is known"));
        }
        let hash = persisted.sha256_hash.to_ascii_lowercase();
        let Some(query) = query.filter(|query| !query.is_empty()) else {
            // Clients know the case by this very message.
            return self
                .0
                .get(&hash)
                .map(|query| query.to_string())
                .ok_or_else(|| Error::new(Code::PersistedQueryNotFound, "PersistedQueryNotFound"));
        };
        if hex::encode(Sha256::digest(&query)) != hash {
            return Err(malformed("`sha256Hash` is not the hash of `query`"));
        }
        self.0.insert(hash, query.as_str().into());
        Ok(query)
    }
}
