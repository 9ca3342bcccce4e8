//! The transaction that a request runs in, and the role that it runs as.

use sqlx::{Acquire, AssertSqlSafe, Executor, PgConnection, PgTransaction};

use super::lease::State;
use super::{Failure, Lease};
use crate::config::Limits;
use crate::error::{Code, Error};
use crate::request::Caller;
use crate::text::excerpt;

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Access {
    /// One statement, which is a snapshot of its own.
    Single,
    /// Several statements, which must see one snapshot so that parents and children agree.
    Snapshot,
    Write,
}

/// Dropped before [`commit`](Self::commit), it rolls back.
pub enum Transaction<'t> {
    Pooled(Lease, Access, Option<&'t str>),
    /// A savepoint in a transaction of the library's user.
    Within(PgTransaction<'t>, Access),
}

/// Takes the role only if it is an ordinary one. A name that is no role, such as `none`, finds no row.
const BECOME_CALLER: &str = "select set_config('role', rolname, true), set_config('request.jwt.claims', $2, true) \
                             from pg_catalog.pg_roles where rolname = $1 and not rolsuper and rolname !~ '^pg_'";

impl<'t> Transaction<'t> {
    pub async fn pooled(
        mut lease: Lease,
        access: Access,
        caller: Option<&'t Caller>,
        limits: &Limits,
    ) -> Result<Self, Failure> {
        let is_bare = access == Access::Single && caller.is_none() && lease.pool().has_sessions;
        lease.state = State::Busy { in_transaction: !is_bare };
        if !is_bare {
            Box::pin(begin(&mut lease, access, caller, limits)).await?;
        }
        Ok(Self::Pooled(lease, access, caller.map(|caller| &*caller.role)))
    }

    pub async fn within(
        outer: &'t mut PgConnection,
        access: Access,
        limits: &Limits,
    ) -> Result<Self, Failure> {
        Ok(Self::Within(outer.begin().await.map_err(|error| Failure::of(&error, access, limits))?, access))
    }

    pub fn connection(&mut self) -> &mut PgConnection {
        match self {
            Self::Pooled(lease, ..) => lease.connection(),
            Self::Within(savepoint, _) => savepoint,
        }
    }

    /// The role that its statements run as, unless that is the login's.
    pub fn role(&self) -> Option<&'t str> {
        match self {
            Self::Pooled(.., role) => *role,
            Self::Within(..) => None,
        }
    }

    pub fn access(&self) -> Access {
        let (Self::Pooled(_, access, _) | Self::Within(_, access)) = self;
        *access
    }

    /// Runs a statement that has no parameters and whose rows do not matter.
    pub async fn command(&mut self, sql: &'static str, limits: &Limits) -> Result<(), Failure> {
        let access = self.access();
        self.connection().execute(sql).await.map(drop).map_err(|error| Failure::of(&error, access, limits))
    }

    pub async fn commit(self, limits: &Limits) -> Result<(), Failure> {
        let access = self.access();
        let committed = match self {
            Self::Within(savepoint, _) => Box::pin(savepoint.commit()).await,
            Self::Pooled(mut lease, Access::Write, _) => {
                lease.connection().execute("commit").await.map(|_| lease.state = State::Idle)
            }
            Self::Pooled(mut lease, ..) => {
                lease.finish_reading();
                Ok(())
            }
        };
        committed.map_err(|error| match Failure::of(&error, access, limits) {
            // It may have happened, so it must not be tried again.
            Failure::Disconnected => Error::new(
                Code::DatabaseUnavailable,
                "the connection was lost during the commit: the write may or may not have happened",
            )
            .into(),
            failure => failure,
        })
    }
}

async fn begin(
    lease: &mut Lease,
    access: Access,
    caller: Option<&Caller>,
    limits: &Limits,
) -> Result<(), Failure> {
    let failure = |error| Failure::of(&error, access, limits);
    // At this level a write that waits for a row goes on with the row's new version, where a
    // snapshot would make it fail.
    let mode = if access == Access::Write { "read committed" } else { "repeatable read, read only" };
    let settings: String =
        lease.pool().local_settings().map(|setting| format!("; set local {setting}")).collect();
    let connection = lease.connection();
    let begin = format!("begin isolation level {mode}{settings}");
    connection.execute(AssertSqlSafe(begin)).await.map_err(failure)?;
    let Some(Caller { role, claims, .. }) = caller else { return Ok(()) };
    let become_caller = sqlx::query(BECOME_CALLER).bind(role).bind(claims);
    if role.contains('\0') || become_caller.fetch_optional(connection).await.map_err(failure)?.is_none() {
        let role = excerpt(role, 63);
        let reasons = "it does not exist, or is a superuser or one of PostgreSQL's own";
        return Err(
            Error::new(Code::Forbidden, format!("the role `{role}` cannot be used: {reasons}")).into()
        );
    }
    Ok(())
}
