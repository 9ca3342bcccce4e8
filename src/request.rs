//! What is asked of an engine, and by whom.

use std::sync::Arc;

use serde::Serialize;

use crate::claims;

/// One GraphQL operation: a document, and perhaps its variables and the operation's name.
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub struct Request {
    pub(crate) query: String,
    pub(crate) operation_name: Option<String>,
    /// JSON text, so that no number loses a digit. An error is kept for the response.
    pub(crate) variables: Result<String, String>,
}

impl Request {
    /// A request for the document `query`.
    pub fn new(query: impl Into<String>) -> Self {
        Self { query: query.into(), operation_name: None, variables: Ok(String::new()) }
    }

    /// Sets the variables from anything that serializes to a JSON object. If it does not, the
    /// response says so with `BAD_USER_INPUT`.
    #[must_use]
    pub fn variables(self, variables: impl Serialize) -> Self {
        Self { variables: serde_json::to_string(&variables).map_err(|error| error.to_string()), ..self }
    }

    pub(crate) fn size(&self) -> usize {
        self.query.len() + self.variables.as_ref().map_or(0, String::len)
    }

    /// Chooses among the operations of the document.
    #[must_use]
    pub fn operation_name(self, name: impl Into<String>) -> Self {
        Self { operation_name: Some(name.into()), ..self }
    }
}

impl<T: Into<String>> From<T> for Request {
    fn from(query: T) -> Self {
        Self::new(query)
    }
}

/// The PostgreSQL role that a request runs as, and the claims that its policies can read.
#[derive(Clone, PartialEq, Eq, Hash)]
pub struct Caller {
    pub(crate) role: Arc<str>,
    /// A JSON object.
    pub(crate) claims: Arc<str>,
    /// When the token ends, in seconds since 1970.
    pub(crate) expires: Option<u64>,
}

impl Caller {
    /// `claims` becomes the setting `request.jwt.claims`, with `role` added if it has none. An `exp` in it ends
    /// the caller's subscriptions.
    pub fn new(role: impl Into<String>, claims: &serde_json::Value) -> Self {
        Self::with_text(&role.into(), &claims.to_string(), claims["exp"].as_f64())
    }

    pub(crate) fn with_text(role: &str, claims: &str, expires: Option<f64>) -> Self {
        Self {
            role: role.into(),
            claims: claims::for_role(claims, role).into(),
            expires: expires.map(|at| at.ceil() as u64),
        }
    }
}
