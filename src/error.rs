//! What can go wrong: [`Error`] for a request, [`SetupError`] before there is an engine to ask.

use std::fmt;

use serde::{Deserialize, Serialize};

use crate::diagnostic::Diagnostics;
use crate::text::Location;

pub(crate) type Result<T, E = Error> = std::result::Result<T, E>;

/// The stable reason for an [`Error`], which clients find in `extensions.code`.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, Serialize, Deserialize)]
#[serde(rename_all = "SCREAMING_SNAKE_CASE")]
#[non_exhaustive]
pub enum Code {
    /// The document breaks GraphQL's grammar.
    GraphqlParseFailed,
    /// The document breaks one of GraphQL's validation rules.
    GraphqlValidationFailed,
    /// A variable has the wrong type, or a value cannot be meant.
    BadUserInput,
    /// The request passed one of the [`Limits`](crate::Limits).
    LimitExceeded,
    /// A single link found several rows.
    MultipleChildren,
    /// A stored value does not fit its field.
    InvalidData,
    /// The request ran out of time.
    Timeout,
    /// Too many requests are waiting for a database connection.
    Overloaded,
    /// The database cannot be reached.
    DatabaseUnavailable,
    /// The token is bad, or one is needed and there is none.
    Unauthenticated,
    /// PostgreSQL refused a privilege, or the role or the document may not be used.
    Forbidden,
    /// A constraint refused a write.
    ConstraintViolation,
    /// The hash of an automatic persisted query is unknown: the client should send the text.
    PersistedQueryNotFound,
    /// A fault of Terrace's own. The details are in the log.
    Internal,
    /// An update or a delete did not change as many rows as its `expect` says.
    UnexpectedCount,
    /// The caller has sent more operations than its rate limit allows.
    RateLimited,
}

impl fmt::Display for Code {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.serialize(formatter)
    }
}

/// A GraphQL error, as it stands in a response's `errors`.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize, thiserror::Error)]
#[error("{message}")]
pub struct Error {
    message: String,
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    locations: Vec<Location>,
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    path: Vec<PathSegment>,
    extensions: Extensions,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
struct Extensions {
    code: Code,
    #[serde(flatten)]
    details: Option<Box<SqlDetails>>,
}

/// What PostgreSQL has refused, for a form to act on.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub(crate) struct SqlDetails {
    pub sqlstate: String,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub constraint: Option<String>,
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub fields: Vec<String>,
    /// Its schema and its name. With `column`, it is how `fields` are found.
    #[serde(skip)]
    pub table: Option<(String, String)>,
    #[serde(skip)]
    pub column: Option<String>,
}

/// One step from the root of a response towards a field.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(untagged)]
pub enum PathSegment {
    /// A field's name or alias.
    Field(String),
    /// A position in a list.
    Index(usize),
}

impl Error {
    pub(crate) fn new(code: Code, message: impl Into<String>) -> Self {
        let locations = Vec::new();
        let path = Vec::new();
        Self { message: message.into(), locations, path, extensions: Extensions { code, details: None } }
    }

    pub(crate) fn input(message: impl Into<String>) -> Self {
        Self::new(Code::BadUserInput, message)
    }

    /// `what` should read on into "… than the limit of 20".
    pub(crate) fn limit(what: &str, limit: impl fmt::Display, flag: &str) -> Self {
        Self::new(Code::LimitExceeded, format!("{what} than the limit of {limit} ({flag})"))
    }

    /// Logs `detail`, which may hold SQL, and keeps it from the client.
    pub(crate) fn internal(detail: impl fmt::Display) -> Self {
        tracing::error!(%detail, "internal error");
        Self::new(Code::Internal, "Terrace met a fault of its own; the server's log has the details")
    }

    /// Sets the location, unless a more exact one is known already.
    pub(crate) fn at(mut self, location: Location) -> Self {
        if self.locations.is_empty() {
            self.locations.push(location);
        }
        self
    }

    pub(crate) fn with_path(self, path: Vec<PathSegment>) -> Self {
        Self { path, ..self }
    }

    pub(crate) fn with_message(self, message: String) -> Self {
        Self { message, ..self }
    }

    pub(crate) fn with_details(mut self, details: SqlDetails) -> Self {
        self.extensions.details = Some(Box::new(details));
        self
    }

    pub(crate) fn details(&self) -> Option<&SqlDetails> {
        self.extensions.details.as_deref()
    }

    /// Says which argument or variable the message is about.
    pub(crate) fn about(self, subject: impl fmt::Display) -> Self {
        Self { message: format!("{subject}: {}", self.message), ..self }
    }

    /// The kind of error.
    pub fn code(&self) -> Code {
        self.extensions.code
    }

    /// The cause, in words meant for the client.
    pub fn message(&self) -> &str {
        &self.message
    }

    /// PostgreSQL's own code, if it has refused a write or a privilege.
    pub fn sqlstate(&self) -> Option<&str> {
        self.details().map(|details| &*details.sqlstate)
    }

    /// The constraint that has refused a write, where that is known.
    pub fn constraint(&self) -> Option<&str> {
        self.details()?.constraint.as_deref()
    }

    /// The fields whose values were refused, where those are known.
    pub fn fields(&self) -> &[String] {
        self.details().map_or(&[], |details| &details.fields)
    }

    /// The places in the document that the error is about.
    pub fn locations(&self) -> &[Location] {
        &self.locations
    }

    /// The field of the response that failed. It is empty when the whole request did.
    pub fn path(&self) -> &[PathSegment] {
        &self.path
    }
}

/// Why a schema could not be loaded, or an engine could not start.
#[derive(Debug, thiserror::Error)]
#[non_exhaustive]
pub enum SetupError {
    /// The schema has mistakes, or does not match the database.
    #[error(transparent)]
    Schema(#[from] Diagnostics),
    /// The database could not be reached or read.
    #[error("the database: {}", cause(.0))]
    Database(#[from] sqlx::Error),
    /// Anything else, such as a file that cannot be read or a setting that cannot be meant.
    #[error("{0}")]
    Other(String),
}

impl SetupError {
    /// For `map_err`: `doing` should read on from "cannot".
    pub(crate) fn cannot<E: fmt::Display>(doing: impl fmt::Display) -> impl FnOnce(E) -> Self {
        move |cause| Self::Other(format!("cannot {doing}: {cause}"))
    }
}

/// An error in words for people, without the line of PostgreSQL's source that the driver adds.
pub(crate) fn cause(error: &sqlx::Error) -> String {
    error.as_database_error().map_or_else(|| error.to_string(), |reported| reported.message().to_owned())
}
