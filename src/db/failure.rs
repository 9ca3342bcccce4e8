//! What an error from PostgreSQL means: for the client, and for whether to try again.

use sqlx::postgres::PgDatabaseError;

use super::Access;
use crate::config::Limits;
use crate::error::{Code, Error};
use crate::text::excerpt;
use crate::value::cursor;

#[derive(Debug)]
pub enum Failure {
    /// Another try would end the same.
    Final(Error),
    /// The connection was lost before any commit, so nothing has happened.
    Disconnected,
    /// PostgreSQL rolled the transaction back in favour of another, or of a replica's recovery.
    Conflict,
    /// The tables are no longer as the plan knows them. The text is for the log.
    Stale(String),
}

impl From<Error> for Failure {
    fn from(error: Error) -> Self {
        Self::Final(error)
    }
}

impl Failure {
    /// Only PostgreSQL's main message reaches a client: the detail can quote rows, and the context SQL.
    pub fn of(error: &sqlx::Error, access: Access, limits: &Limits) -> Self {
        let Some(reported) =
            error.as_database_error().and_then(|it| it.try_downcast_ref::<PgDatabaseError>())
        else {
            return match error {
                sqlx::Error::Io(_) | sqlx::Error::Tls(_) => Self::Disconnected,
                _ => Error::internal(error).into(),
            };
        };
        let state = reported.code();
        let message = excerpt(reported.message(), 400);
        let code = match (state, state.get(..2).unwrap_or_default()) {
            // Bytes that are no value of their type can only have come from a forged cursor.
            ("22P03" | "08P01", _) if reported.r#where().is_some() => {
                return cursor::damaged().into();
            }
            ("42501", _) => Code::Forbidden,
            // A function can raise any code that its author likes.
            (_, class) if reported.routine() == Some("exec_stmt_raise") && !matches!(class, "22" | "40") => {
                if access == Access::Write {
                    Code::ConstraintViolation
                } else {
                    Code::InvalidData
                }
            }
            ("57014" | "55P03", _) => return Self::timeout(limits),
            ("25P03", _) | (_, "08" | "57") => return Self::Disconnected,
            (_, "40") => return Self::Conflict,
            ("25006", _) => Code::Forbidden,
            // Such as `like` under a collation that cannot have it.
            ("0A000", _) if reported.routine() != Some("RevalidateCachedQuery") => Code::BadUserInput,
            (_, "42" | "0A" | "3F" | "26") => return Self::Stale(message),
            ("54000", _) if reported.routine() == Some("repeat") => return limits.too_large().into(),
            ("54000", _) if access == Access::Write => Code::BadUserInput,
            (_, "54") => {
                let message = format!("PostgreSQL finds the request too large (--max-fields): {message}");
                return Error::new(Code::LimitExceeded, message).into();
            }
            (_, "53") => Code::Overloaded,
            (_, "23" | "44" | "P0") if access == Access::Write => Code::ConstraintViolation,
            (_, "21" | "22") if access == Access::Write => Code::BadUserInput,
            // An inlined link found two rows: a unique index has gone.
            (_, "21") => return Self::Stale(message),
            // These are raised when a value's text is read as a type that only PostgreSQL knows.
            ("22P02" | "22P05" | "22003" | "22007" | "22008" | "22009" | "22015" | "22023" | "22000", _)
            | (_, "23") => Code::BadUserInput,
            (_, "22" | "P0" | "55") => Code::InvalidData,
            _ => return Error::internal(error).into(),
        };
        Error::new(code, message).into()
    }

    pub fn timeout(limits: &Limits) -> Self {
        let message = format!("the request took longer than the limit of {:?} (--timeout)", limits.timeout);
        Error::new(Code::Timeout, message).into()
    }

    /// Whether one operation's values, privileges or tables can be the cause, and not the whole request.
    pub fn is_own_fault(&self) -> bool {
        match self {
            Self::Final(error) => {
                matches!(
                    error.code(),
                    Code::BadUserInput | Code::Forbidden | Code::InvalidData | Code::ConstraintViolation
                )
            }
            Self::Stale(_) => true,
            Self::Disconnected | Self::Conflict => false,
        }
    }

    /// What the client is told once there are no more tries.
    pub fn into_error(self) -> Error {
        match self {
            Self::Final(error) => error,
            Self::Disconnected => unavailable(),
            Self::Conflict => Error::new(
                Code::Overloaded,
                "the request lost to concurrent changes, and did nothing: try again",
            ),
            Self::Stale(detail) => {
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
