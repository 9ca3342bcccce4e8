//! What each of PostgreSQL's errors means.
//!
//! One SQLSTATE can have several causes. `42601` is a syntax error in our statement, in a function
//! that a trigger calls, or in a client's `tsvector`. So the state is read together with where the
//! error arose. The states are listed at <https://www.postgresql.org/docs/current/errcodes-appendix.html>.
//!
//! Only the main message reaches a client: the detail can quote rows, and the context SQL.

use super::failure::{Failure, Staleness};
use super::transaction::Access;
use crate::config::Limits;
use crate::error::{Code, Error, SqlDetails};
use crate::text::excerpt;
use crate::value::cursor;

/// The name of no table. A write looks it up to fail, when a default that it copied has changed.
pub const STALE_DEFAULTS: &str = "with the old defaults";
const LONGEST_MESSAGE: usize = 400;

/// An error as PostgreSQL reported it.
#[derive(Clone, Copy, Debug)]
pub struct Reported<'r> {
    pub state: &'r str,
    pub message: &'r str,
    /// The server closes the connection after it.
    pub is_fatal: bool,
    /// It points into the text of the statement.
    pub has_position: bool,
    pub context: Option<&'r str>,
    /// The C function that raised it. A pooler's own errors have none.
    pub routine: Option<&'r str>,
    pub subject: Subject<'r>,
}

/// What a refused write ran into, as far as PostgreSQL says.
#[derive(Clone, Copy, Debug, Default)]
pub struct Subject<'s> {
    pub schema: Option<&'s str>,
    pub table: Option<&'s str>,
    pub column: Option<&'s str>,
    pub constraint: Option<&'s str>,
}

/// What was being done.
#[derive(Clone, Copy)]
pub struct Circumstances<'c> {
    pub access: Access,
    pub is_on_replica: bool,
    /// See [`Query::parses_values`](super::Query::parses_values).
    pub parses_values: bool,
    pub limits: &'c Limits,
}

#[derive(Clone, Copy, PartialEq)]
enum Origin {
    /// Reading one of the statement's parameters.
    Parameter,
    /// A `raise` in PL/pgSQL, whose author can choose any state.
    Raise,
    /// A function, a trigger or a foreign server.
    Called,
    /// The statement itself, with the views and policies that are merged into it.
    Statement,
}

impl<'c> Circumstances<'c> {
    pub fn of(access: Access, limits: &'c Limits) -> Self {
        Self { access, is_on_replica: false, parses_values: false, limits }
    }
}

impl Reported<'_> {
    pub fn failure(self, circumstances: Circumstances) -> Failure {
        let is_refusal = |error: &Error| match error.code() {
            Code::Forbidden => true,
            Code::ConstraintViolation | Code::BadUserInput | Code::InvalidData => {
                circumstances.access == Access::Write
            }
            _ => false,
        };
        match self.classify(circumstances) {
            Failure::Final(error) if is_refusal(&error) => error.with_details(self.details()).into(),
            other => other,
        }
    }

    fn details(&self) -> SqlDetails {
        let Subject { schema, table, column, constraint } = self.subject;
        SqlDetails {
            sqlstate: self.state.to_owned(),
            constraint: constraint.map(str::to_owned),
            fields: Vec::new(),
            table: schema.zip(table).map(|(schema, name)| (schema.to_owned(), name.to_owned())),
            column: column.map(str::to_owned),
        }
    }

    fn classify(self, circumstances: Circumstances) -> Failure {
        let origin = self.origin();
        if origin != Origin::Raise
            && let Some(failure) = self.of_the_server(circumstances)
        {
            return failure;
        }
        let is_write = circumstances.access == Access::Write;
        match (origin, self.state, self.class()) {
            (_, "42501", _) => self.coded(Code::Forbidden),
            // Bytes that are no value of their type can only have come from a forged cursor.
            (Origin::Parameter, "22P03" | "08P01", _) => cursor::damaged().into(),
            (Origin::Parameter, ..) => self.coded(Code::BadUserInput),
            (Origin::Raise, _, "40") => Failure::Conflict,
            (Origin::Raise, _, "22") if is_write => self.coded(Code::BadUserInput),
            (Origin::Raise, ..) | (_, _, "23" | "44" | "P0" | "27") if is_write => {
                self.coded(Code::ConstraintViolation)
            }
            (Origin::Raise, ..) => self.coded(Code::InvalidData),
            (_, _, "08" | "HV") => self.explained(Code::InvalidData, "a foreign server failed"),
            (Origin::Called, ..) => self.of_the_database(),
            (Origin::Statement, ..) => self.of_the_statement(circumstances),
        }
    }

    fn class(&self) -> &str {
        self.state.get(..2).unwrap_or_default()
    }

    fn origin(&self) -> Origin {
        // In every language the context of a parameter names it as `$1`, and that of a function has its signature.
        let names_parameter = |line: &str| line.contains('$') && !line.contains('(');
        let is_bound = matches!(self.class(), "22" | "54") || self.state == "08P01";
        match self.context.and_then(|context| context.lines().last()) {
            _ if self.routine == Some("exec_stmt_raise") => Origin::Raise,
            Some(outermost) if is_bound && names_parameter(outermost) => Origin::Parameter,
            Some(_) => Origin::Called,
            None => Origin::Statement,
        }
    }

    /// The failures that no request is to blame for.
    fn of_the_server(self, circumstances: Circumstances) -> Option<Failure> {
        let stopped =
            |limit: &str| self.explained(Code::Timeout, &format!("PostgreSQL stopped the request ({limit})"));
        let misplaced = |code| Failure::WrongServer(self.error(code));
        Some(match (self.state, self.class()) {
            ("25P04", _) => stopped("its transaction_timeout"),
            ("40001", _) if self.is_fatal => Failure::Conflict,
            _ if self.is_fatal || self.routine.is_none() => Failure::Disconnected,
            ("57014", _) => stopped("its statement_timeout, or an administrator"),
            ("55P03", _) => stopped("its lock_timeout"),
            (_, "40") => Failure::Conflict,
            (_, "53") => self.coded(Code::Overloaded),
            ("25006", _) if circumstances.is_on_replica || circumstances.access == Access::Write => {
                misplaced(Code::Forbidden)
            }
            ("25006", _) => self.coded(Code::Forbidden),
            // Such as an unlogged table, or a function that cannot run during recovery.
            ("0A000" | "55000", _) if circumstances.is_on_replica => misplaced(Code::InvalidData),
            _ => return None,
        })
    }

    fn of_the_statement(self, circumstances: Circumstances) -> Failure {
        let is_write = circumstances.access == Access::Write;
        match (self.state, self.class()) {
            // An inlined link has found two rows, so a unique index has gone. Or else a view's own subquery has.
            ("21000", _) if !is_write => {
                Failure::Stale(Staleness::Possible(self.of_the_database().into_error()))
            }
            // A column has become a generated one. Or else it is one in the table behind a view.
            ("428C9", _) => Failure::Stale(Staleness::Possible(self.error(Code::BadUserInput))),
            // Two columns' collations have come to clash, here or in a view.
            ("42P22", _) => Failure::Stale(Staleness::Possible(self.of_the_database().into_error())),
            _ if self.is_stale() => {
                Failure::Stale(Staleness::Certain(excerpt(self.message, LONGEST_MESSAGE)))
            }
            ("54000", _) if self.routine == Some("repeat") => circumstances.limits.too_large().into(),
            // Arithmetic, which only a view, a policy or a generated column does.
            ("22012" | "2201E" | "2201F", _) => self.of_the_database(),
            // A value that its column cannot hold.
            ("22001" | "22003" | "22008" | "22026" | "22000" | "2202E" | "21000" | "54000", _)
                if is_write =>
            {
                self.coded(Code::BadUserInput)
            }
            // A type's input function can raise nearly anything. PostGIS raises `XX000`.
            ("42601" | "42602" | "42P01" | "42883" | "42725" | "3F000" | "54000" | "XX000", _)
            | (_, "22" | "23")
                if circumstances.parses_values =>
            {
                self.coded(Code::BadUserInput)
            }
            // An unknown setting is a policy's. Any other unknown object is a value of a type like `regtype`.
            ("42704", _) if circumstances.parses_values && self.routine != Some("find_option") => {
                self.coded(Code::BadUserInput)
            }
            // Such as `like` under a collation that cannot have it.
            ("0A000", _) => self.coded(Code::BadUserInput),
            (_, "54") => {
                self.explained(Code::LimitExceeded, "PostgreSQL finds the request too large (--max-fields)")
            }
            (_, "58" | "XX" | "F0") => {
                // The message is left out of the log, since it can quote a value.
                let routine = self.routine.unwrap_or_default();
                tracing::error!(
                    sqlstate = self.state,
                    routine,
                    "PostgreSQL failed; its own log has the details"
                );
                Error::new(Code::Internal, "PostgreSQL met a fault of its own; its log has the details")
                    .into()
            }
            _ => self.of_the_database(),
        }
    }

    /// Whether the statement no longer fits the tables.
    fn is_stale(&self) -> bool {
        match (self.state, self.class()) {
            ("0A000", _) => self.routine == Some("RevalidateCachedQuery"),
            ("42P10" | "42809" | "42P05" | "26000", _) => true,
            (_, "42" | "3F") => self.has_position || self.message.contains(STALE_DEFAULTS),
            _ => false,
        }
    }

    fn of_the_database(self) -> Failure {
        self.explained(Code::InvalidData, "a view, policy, trigger or function in the database failed")
    }

    fn error(self, code: Code) -> Error {
        Error::new(code, excerpt(self.message, LONGEST_MESSAGE))
    }

    fn coded(self, code: Code) -> Failure {
        self.error(code).into()
    }

    fn explained(self, code: Code, explanation: &str) -> Failure {
        self.error(code).about(explanation).into()
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn reported(state: &str) -> Reported<'_> {
        Reported {
            state,
            message: "",
            is_fatal: false,
            has_position: false,
            context: None,
            routine: Some("f"),
            subject: Subject::default(),
        }
    }

    #[test]
    fn a_state_is_read_together_with_where_it_arose() {
        let limits = Limits::default();
        let read = Circumstances::of(Access::Single, &limits);
        let write = Circumstances::of(Access::Write, &limits);
        let parsing = Circumstances { parses_values: true, ..read };
        let replica = Circumstances { is_on_replica: true, ..read };
        let called =
            |state| Reported { context: Some("PL/pgSQL function f() line 1 at RETURN"), ..reported(state) };
        let cases = [
            (Reported { has_position: true, ..reported("42703") }, parsing, "Stale"),
            (called("42703"), write, "INVALID_DATA"),
            (reported("42601"), parsing, "BAD_USER_INPUT"),
            (reported("XX000"), parsing, "BAD_USER_INPUT"),
            (reported("XX000"), read, "INTERNAL"),
            (reported("22P02"), parsing, "BAD_USER_INPUT"),
            (reported("22P02"), read, "INVALID_DATA"),
            (reported("22P02"), write, "INVALID_DATA"),
            (reported("22012"), parsing, "INVALID_DATA"),
            (reported("22001"), write, "BAD_USER_INPUT"),
            (
                Reported { context: Some("unnamed portal parameter $1"), ..reported("22P05") },
                read,
                "BAD_USER_INPUT",
            ),
            (Reported { routine: Some("exec_stmt_raise"), ..called("57P01") }, write, "CONSTRAINT_VIOLATION"),
            (reported("23505"), write, "CONSTRAINT_VIOLATION"),
            (reported("08001"), read, "INVALID_DATA"),
            (Reported { is_fatal: true, ..reported("57P01") }, read, "Disconnected"),
            (Reported { routine: None, ..reported("08P01") }, read, "Disconnected"),
            (called("40P01"), write, "Conflict"),
            (called("57014"), read, "TIMEOUT"),
            (reported("25006"), write, "WrongServer"),
            (reported("25006"), read, "FORBIDDEN"),
            (reported("0A000"), replica, "WrongServer"),
            (reported("53200"), read, "OVERLOADED"),
        ];
        for (reported, circumstances, expected) in cases {
            let outcome = match reported.failure(circumstances) {
                Failure::Final(error) => error.code().to_string(),
                other => format!("{other:?}"),
            };
            assert!(outcome.starts_with(expected), "{reported:?} gave {outcome}");
        }
    }
}
