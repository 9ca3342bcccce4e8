//! Why an attempt failed, as far as that decides whether to try again.

use crate::config::Limits;
use crate::error::{Code, Error};

#[derive(Debug)]
pub enum Failure {
    /// Another try would end the same.
    Final(Error),
    /// The connection was lost before any commit, so nothing has happened.
    Disconnected,
    /// PostgreSQL rolled the transaction back in favour of another, or of a replica's recovery.
    Conflict,
    /// The tables are no longer as the plan knows them.
    Stale(Staleness),
    /// This server cannot do it, and a primary could. The error is for when there is none.
    WrongServer(Error),
}

#[derive(Debug)]
pub enum Staleness {
    /// The text is for the log.
    Certain(String),
    /// It can have another cause. The error is for when a new plan fails too.
    Possible(Error),
}

impl From<Error> for Failure {
    fn from(error: Error) -> Self {
        Self::Final(error)
    }
}

impl Failure {
    pub fn timeout(limits: &Limits) -> Self {
        let message = format!("the request took longer than the limit of {:?} (--timeout)", limits.timeout);
        Error::new(Code::Timeout, message).into()
    }

    /// Whether one operation's values, privileges or tables can be the cause, and not the whole request.
    pub fn is_own_fault(&self) -> bool {
        match self {
            Self::Final(error) | Self::WrongServer(error) => {
                matches!(
                    error.code(),
                    Code::BadUserInput
                        | Code::Forbidden
                        | Code::InvalidData
                        | Code::ConstraintViolation
                        | Code::UnexpectedCount
                )
            }
            Self::Stale(_) => true,
            Self::Disconnected | Self::Conflict => false,
        }
    }

    /// What the client is told once there are no more tries.
    pub fn into_error(self) -> Error {
        match self {
            Self::Final(error) | Self::WrongServer(error) | Self::Stale(Staleness::Possible(error)) => error,
            Self::Disconnected => unavailable(),
            Self::Conflict => Error::new(
                Code::Overloaded,
                "the request lost to concurrent changes, and did nothing: try again",
            ),
            Self::Stale(Staleness::Certain(detail)) => {
                tracing::error!(detail, "the database no longer matches the schema");
                Error::new(
                    Code::Internal,
                    "the database no longer matches the schema; the server's log has the details",
                )
            }
        }
    }
}

pub fn unavailable() -> Error {
    Error::new(Code::DatabaseUnavailable, "the database cannot be reached")
}
