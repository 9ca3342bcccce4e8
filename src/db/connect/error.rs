//! Why a connection could not be made, and the driver's errors in the form of the public API.

use std::borrow::Cow;
use std::error::Error;
use std::fmt::Display;
use std::io;

use sqlx::error::{DatabaseError, ErrorKind};
use tokio_postgres::error::{DbError, SqlState};

use crate::error::SetupError;

#[derive(Debug, thiserror::Error)]
#[error("{message}")]
pub struct ConnectError {
    pub(super) kind: Kind,
    message: String,
    sqlstate: Option<SqlState>,
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub(super) enum Kind {
    /// No server is there, or not one that will do. Another address may have one.
    Unavailable,
    Timeout,
    /// The server said no to this client, or this client to the server. The search ends.
    Refused,
}

impl ConnectError {
    /// The server's code, if it was the server that refused.
    pub fn sqlstate(&self) -> Option<&str> {
        self.sqlstate.as_ref().map(SqlState::code)
    }

    pub fn is_timeout(&self) -> bool {
        self.kind == Kind::Timeout
    }

    fn new(kind: Kind, cause: impl Display) -> Self {
        Self { kind, message: cause.to_string().replace(char::is_control, " "), sqlstate: None }
    }

    pub(super) fn unavailable(cause: impl Display) -> Self {
        Self::new(Kind::Unavailable, cause)
    }

    pub(super) fn refused(cause: impl Display) -> Self {
        Self::new(Kind::Refused, cause)
    }

    pub(super) fn timeout() -> Self {
        Self::new(Kind::Timeout, "it does not answer")
    }

    /// Says where, or in which way, the attempt was made.
    pub(super) fn labelled(self, label: impl Display) -> Self {
        Self { message: format!("{label}: {}", self.message), ..self }
    }

    /// This failure, told after an earlier one.
    pub(super) fn after(self, earlier: Option<Self>) -> Self {
        match earlier {
            Some(earlier) if earlier.message != self.message => Self {
                kind: self.kind,
                message: format!("{}; {}", earlier.message, self.message),
                sqlstate: self.sqlstate.or(earlier.sqlstate),
            },
            _ => self,
        }
    }
}

impl From<io::Error> for ConnectError {
    fn from(error: io::Error) -> Self {
        if error.kind() == io::ErrorKind::TimedOut { Self::timeout() } else { Self::unavailable(error) }
    }
}

impl From<tokio_postgres::Error> for ConnectError {
    fn from(error: tokio_postgres::Error) -> Self {
        if let Some(reported) = error.as_db_error() {
            let is_starting = *reported.code() == SqlState::CANNOT_CONNECT_NOW;
            let kind = if is_starting { Kind::Unavailable } else { Kind::Refused };
            return Self { sqlstate: Some(reported.code().clone()), ..Self::new(kind, reported.message()) };
        }
        let is_lost = error.is_closed() || error.source().is_some_and(<dyn Error>::is::<io::Error>);
        Self::new(if is_lost { Kind::Unavailable } else { Kind::Refused }, driver_cause(&error))
    }
}

/// A driver's error in words for people. By itself it names only its category.
pub fn driver_cause(error: &tokio_postgres::Error) -> String {
    match (error.as_db_error(), error.source()) {
        (Some(reported), _) => reported.message().to_owned(),
        (None, Some(source)) => format!("{error}: {source}"),
        (None, None) => error.to_string(),
    }
}

/// For `map_err`. It is no `From`, which would make the driver a part of the public API.
pub fn setup_error(error: tokio_postgres::Error) -> SetupError {
    SetupError::Database(match error.as_db_error() {
        Some(reported) => sqlx::Error::Database(Box::new(Reported(reported.clone()))),
        None => sqlx::Error::Io(io::Error::other(error.source().unwrap_or(&error).to_string())),
    })
}

#[derive(Debug, thiserror::Error)]
#[error("{}", .0.message())]
struct Reported(DbError);

impl DatabaseError for Reported {
    fn message(&self) -> &str {
        self.0.message()
    }

    fn code(&self) -> Option<Cow<'_, str>> {
        Some(self.0.code().code().into())
    }

    fn as_error(&self) -> &(dyn Error + Send + Sync + 'static) {
        self
    }

    fn as_error_mut(&mut self) -> &mut (dyn Error + Send + Sync + 'static) {
        self
    }

    fn into_error(self: Box<Self>) -> Box<dyn Error + Send + Sync + 'static> {
        self
    }

    fn kind(&self) -> ErrorKind {
        ErrorKind::Other
    }
}
