//! What is asked of an engine, and by whom.

use std::sync::{Arc, LazyLock};

use serde::Serialize;

use crate::claims;

const SIGNED_IN_ROLE: &str = "authenticated";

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

/// Who a request is from: its roles and its claims.
///
/// If the schema has `@allow` rules, they are the rules' roles. Otherwise the role is the PostgreSQL
/// role that the request runs as, and the claims are what its policies can read.
#[derive(Clone, PartialEq, Eq, Hash)]
pub struct Caller {
    /// The first of `roles`, which is the one for PostgreSQL.
    pub(crate) role: Arc<str>,
    pub(crate) roles: Arc<[String]>,
    /// A JSON object.
    pub(crate) claims: Arc<str>,
    /// When the token ends, in seconds since 1970.
    pub(crate) expires: Option<u64>,
}

impl Caller {
    /// `claims` becomes the setting `request.jwt.claims`, with `role` added if it has none. An `exp` in it ends
    /// the caller's subscriptions.
    pub fn new(role: impl Into<String>, claims: &serde_json::Value) -> Self {
        Self::with_roles([role], claims)
    }

    /// A caller with several roles, whose rules add up. With none, its role is `authenticated`.
    pub fn with_roles(
        roles: impl IntoIterator<Item = impl Into<String>>,
        claims: &serde_json::Value,
    ) -> Self {
        Self::with_text(
            roles.into_iter().map(Into::into).collect(),
            &claims.to_string(),
            claims["exp"].as_f64(),
        )
    }

    pub(crate) fn with_text(mut roles: Vec<String>, claims: &str, expires: Option<f64>) -> Self {
        if roles.is_empty() {
            roles.push(SIGNED_IN_ROLE.to_owned());
        }
        Self {
            role: roles[0].as_str().into(),
            claims: claims::for_role(claims, &roles[0]).into(),
            roles: roles.into(),
            expires: expires.map(|at| at.ceil() as u64),
        }
    }

    /// Under rules, the caller of a request that names none.
    pub(crate) fn anonymous() -> &'static Self {
        static ANONYMOUS: LazyLock<Caller> = LazyLock::new(|| Caller::new("anon", &serde_json::Value::Null));
        &ANONYMOUS
    }
}
