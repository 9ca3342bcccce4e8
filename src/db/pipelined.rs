//! A transaction on one of Terrace's own connections, in as few round trips as there can be.
//!
//! Nothing is sent until there is a statement. All of this then goes out in one flight:
//!
//! ```sql
//! begin isolation level repeatable read, read only;
//! select set_config('request.jwt.claims', $2, true), set_config('role', $1, true);
//! <the statement>;
//! commit;  -- if the statement is a read's last
//! ```
//!
//! If a step fails, PostgreSQL refuses the steps after it, and the `commit` rolls back.

use std::pin::pin;
use std::sync::Arc;

use futures_util::future::{try_join, try_join4};
use futures_util::{FutureExt, TryStreamExt};
use tokio_postgres::{Client, Statement};

use super::connection::{Broken, Connection};
use super::failure::Failure;
use super::lease::{Lease, State};
use super::roles::{self, Become, RoleSettings};
use super::silence::Vitals;
use super::sqlstate::Circumstances;
use super::transaction::{Access, Param, Query, Receiver, Row, Transaction};
use crate::config::Limits;
use crate::error::{Code, Error};
use crate::request::Caller;

/// A longer statement is not kept prepared: it would hold much memory on every connection.
const LONGEST_PREPARED: usize = 32 << 10;
/// The driver's buffers never shrink, so a connection is closed after a message of more bytes than this.
const LARGE_BYTES: usize = 4 << 20;

pub struct Pipelined<'p> {
    lease: Lease,
    role: Option<&'p Arc<str>>,
    circumstances: Circumstances<'p>,
    /// What goes ahead of the first statement, until it has gone.
    opening: Option<Opening<'p>>,
}

struct Opening<'o> {
    begin: String,
    become_caller: Option<Become<'o>>,
}

/// How a statement goes to the server.
enum Form {
    Prepared(Statement),
    /// Parsed for this run, and prepared for later ones in the same flight.
    First,
    /// Parsed for this run alone.
    Unnamed,
}

/// For a statement whose rows do not matter.
struct Ignore;

impl<'p> Pipelined<'p> {
    pub fn new(
        lease: Lease,
        access: Access,
        caller: Option<&'p Caller>,
        roles: &RoleSettings,
        limits: &'p Limits,
    ) -> Result<Self, Failure> {
        let session = lease.session();
        let become_caller =
            caller.map(|caller| roles.become_caller(caller, session.takes_unicode)).transpose()?;
        let is_bare = access == Access::Single && caller.is_none() && session.is_own;
        let opening = (!is_bare).then(|| {
            // At this level a write that waits for a row goes on with the row's new version, where
            // a snapshot would make it fail.
            let mode = if access == Access::Write { "read committed" } else { "repeatable read, read only" };
            let settings = if session.is_own { "" } else { lease.pool().transaction_settings() };
            Opening { begin: format!("begin isolation level {mode}{settings}"), become_caller }
        });
        let circumstances =
            Circumstances { is_on_replica: lease.pool().is_replica, ..Circumstances::of(access, limits) };
        Ok(Self { lease, role: caller.map(|caller| &caller.role), circumstances, opening })
    }

    pub fn vitals(&self) -> Arc<Vitals> {
        self.lease.session().vitals.clone()
    }

    async fn fly(&mut self, query: Query<'_>, rows: &mut impl Receiver) -> Result<(), Broken> {
        let opening = self.opening.take();
        let is_open = opening.is_some() || self.lease.state == State::Busy { in_transaction: true };
        let commits = is_open && query.is_last && self.circumstances.access != Access::Write;
        let in_transaction = is_open && !commits;
        self.lease.state = State::Busy { in_transaction };

        let role = self.role;
        let loan = self.lease.loan();
        let is_own = loan.session.is_own;
        let vitals = &*loan.session.vitals;
        let Connection { client, prepared, socket } = &mut loan.connection;
        let form = |role, text: &Arc<str>| match prepared.get(role, text) {
            Some(statement) => Form::Prepared(statement),
            None if is_own && text.len() <= LONGEST_PREPARED => Form::First,
            None => Form::Unnamed,
        };
        let become_caller = opening.as_ref().and_then(|opening| opening.become_caller.as_ref());
        let become_caller = become_caller.map(|it| (it, form(None, it.text)));
        let query_form = form(role, query.text);
        let sent: usize =
            query.params.iter().map(|param| param.bytes.as_deref().map_or(0, <[u8]>::len)).sum();
        loan.is_bloated |= sent + query.text.len() > LARGE_BYTES;

        // The driver sends a step when it is first polled, and these are polled in order.
        let begin = async {
            if let Some(opening) = &opening {
                vitals.awaits_begin(true);
                client.batch_execute(&opening.begin).await?;
                vitals.awaits_begin(false);
            }
            Ok(())
        };
        let take_role = async {
            let Some(((it, form), role)) = become_caller.zip(role) else { return Ok(None) };
            let ran = run(client, form, it.text, &it.params, &mut Ignore, vitals).await;
            ran.map(|ran| Some((it.text, ran.prepared?))).map_err(|broken| match broken.sqlstate() {
                Some("22023" | "22P05" | "42501" | "42704") => Failure::from(roles::unusable(role)).into(),
                _ => broken,
            })
        };
        let statement = run(client, query_form, query.text, &query.params, rows, vitals);
        let commit = async {
            if commits {
                client.batch_execute("commit").await?;
            }
            Ok(())
        };
        vitals.note_progress();
        let ((), for_role, ran, ()) = socket.drive(try_join4(begin, take_role, statement, commit)).await?;

        if let Some((text, statement)) = for_role {
            prepared.insert(None, text, statement);
        }
        if let Some(statement) = ran.prepared {
            prepared.insert(role, query.text, statement);
        }
        loan.is_bloated |= ran.largest_row > LARGE_BYTES;
        if !in_transaction {
            self.lease.state = State::Idle;
        }
        Ok(())
    }
}

impl Transaction for Pipelined<'_> {
    async fn query(&mut self, query: Query<'_>, rows: &mut impl Receiver) -> Result<(), Failure> {
        let circumstances = Circumstances { parses_values: query.parses_values, ..self.circumstances };
        self.fly(query, rows).await.map_err(|broken| {
            // A prepared statement is missing, or its name is taken: the session is not ours after all.
            if matches!(broken.sqlstate(), Some("26000" | "42P05")) && self.lease.session().is_own {
                self.lease.pool().assume_pooler();
            }
            broken.failure(circumstances)
        })
    }

    async fn command(&mut self, sql: &'static str) -> Result<(), Failure> {
        if self.opening.is_some() {
            let query = Query { text: &sql.into(), params: Vec::new(), parses_values: false, is_last: false };
            return Box::pin(self.query(query, &mut Ignore)).await;
        }
        let loan = self.lease.loan();
        loan.session.vitals.note_progress();
        loan.connection.simple_query(sql).await.map(drop).map_err(|broken| broken.failure(self.circumstances))
    }

    async fn commit(mut self) -> Result<(), Failure> {
        if self.lease.state == State::Idle {
            return Ok(());
        }
        if self.circumstances.access != Access::Write {
            // The reply can change nothing, so nobody waits for it. The driver reads it before the next one.
            let commit = self.lease.loan().connection.simple_query("commit");
            if !matches!(tokio::task::unconstrained(commit).now_or_never(), Some(Err(_))) {
                self.lease.state = State::Idle;
            }
            return Ok(());
        }
        self.lease.state = State::Busy { in_transaction: false };
        match Box::pin(self.command("commit")).await {
            Ok(()) => {
                self.lease.state = State::Idle;
                Ok(())
            }
            // It may have happened, so it must not be tried again.
            Err(Failure::Disconnected) => {
                let message =
                    "the connection was lost during the commit: the write may or may not have happened";
                Err(Error::new(Code::DatabaseUnavailable, message).into())
            }
            Err(failure) => Err(failure),
        }
    }
}

struct Ran {
    prepared: Option<Statement>,
    largest_row: usize,
}

async fn run(
    client: &Client,
    form: Form,
    text: &str,
    params: &[Param<'_>],
    rows: &mut impl Receiver,
    vitals: &Vitals,
) -> Result<Ran, Broken> {
    let read = async {
        let mut stream = pin!(match &form {
            Form::Prepared(statement) => client.query_raw(statement, params).await?,
            Form::First | Form::Unnamed => {
                let typed: Vec<_> = params.iter().map(|param| (param, param.ty())).collect();
                Box::pin(client.query_typed_raw(text, typed)).await?
            }
        });
        let mut largest = 0;
        while let Some(row) = stream.try_next().await? {
            vitals.note_progress();
            largest = largest.max(row.raw_size_bytes());
            rows.receive(&row)?;
        }
        Ok::<_, Broken>(largest)
    };
    let prepare = async {
        if !matches!(form, Form::First) {
            return Ok(None);
        }
        let types: Vec<_> = params.iter().map(Param::ty).collect();
        Ok(Some(Box::pin(client.prepare_typed(text, &types)).await?))
    };
    let (largest_row, prepared) = try_join(read, prepare).await?;
    Ok(Ran { prepared, largest_row })
}

impl Receiver for Ignore {
    fn receive(&mut self, _: &impl Row) -> Result<(), Failure> {
        Ok(())
    }
}
