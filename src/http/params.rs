//! The parameters of a GraphQL request, from JSON or from a query string, and persisted queries.

use std::sync::Arc;

use serde::Deserialize;
use serde_json::value::RawValue;
use sha2::{Digest, Sha256};

use super::App;
use crate::error::{Code, Error, Result};
use crate::request::{Caller, Request};
use crate::store::{self, Store};
use crate::text::excerpt;

const PERSISTED_BYTES: u64 = 8 << 20;

/// `J` is how the two JSON parameters arrive: as JSON, or as strings that hold it.
#[derive(Deserialize)]
#[serde(rename_all = "camelCase")]
pub struct Params<J> {
    query: Option<String>,
    document_id: Option<String>,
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

impl App {
    pub(super) fn request_from_json(&self, json: &str, caller: Option<&Caller>) -> Result<Request> {
        let params: Params<&RawValue> = serde_json::from_str(object(json, "it")?).map_err(malformed)?;
        self.request(params, |json| json.get(), caller)
    }

    pub(super) fn request_from_query_string(
        &self,
        params: Params<String>,
        caller: Option<&Caller>,
    ) -> Result<Request> {
        self.request(params, |json| json, caller)
    }

    fn request<J>(
        &self,
        params: Params<J>,
        text: fn(&J) -> &str,
        caller: Option<&Caller>,
    ) -> Result<Request> {
        let json = |given: &Option<J>| {
            given.as_ref().map(text).filter(|json| !matches!(json.trim(), "" | "null")).map(str::to_owned)
        };
        let variables = json(&params.variables);
        let extensions = json(&params.extensions);
        variables.iter().try_for_each(|json| object(json, "`variables`").map(drop))?;
        let extensions: Option<Extensions> = extensions
            .map(|json| serde_json::from_str(object(&json, "`extensions`")?).map_err(malformed))
            .transpose()?;
        let persisted = extensions.and_then(|it| it.persisted_query);
        if persisted.as_ref().is_some_and(|persisted| persisted.version != 1) {
            return Err(malformed("only version 1 of persisted queries is known"));
        }
        let hash = persisted.map(|persisted| persisted.sha256_hash);
        let query = self.document(params.query, params.document_id, hash, caller)?;
        Ok(Request {
            query,
            operation_name: params.operation_name,
            variables: Ok(variables.unwrap_or_default()),
        })
    }

    /// The text to run. A caller that is held to trusted documents never reaches the automatic ones.
    fn document(
        &self,
        query: Option<String>,
        id: Option<String>,
        hash: Option<String>,
        caller: Option<&Caller>,
    ) -> Result<String> {
        if let Some(trusted) = &self.guards.documents {
            let text = query.as_deref().filter(|text| !text.is_empty());
            let id = id.as_deref().or(hash.as_deref());
            let listed = match text {
                Some(text) => trusted.has_text(text).then_some(text),
                None => id.and_then(|id| trusted.get(id)),
            };
            if let Some(listed) = listed {
                return Ok(listed.to_owned());
            }
            if text.or(id).is_some() && !trusted.exempts(caller) {
                return Err(Error::new(
                    Code::Forbidden,
                    "the document is not among the trusted ones (--operations)",
                ));
            }
        }
        match (hash, query, id) {
            (Some(hash), query, _) => self.persisted.resolve(&hash, query),
            (None, Some(query), _) => Ok(query),
            (None, None, Some(_)) => Err(malformed("it has no `query`, and its `documentId` is unknown")),
            (None, None, None) => Err(malformed("it has no `query`")),
        }
    }
}

impl PersistedQueries {
    fn resolve(&self, hash: &str, query: Option<String>) -> Result<String> {
        let hash = hash.to_ascii_lowercase();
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
