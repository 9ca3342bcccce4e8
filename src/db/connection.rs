//! One connection: its session, its prepared statements, and the task that moves its bytes.
//!
//! That task is the request's own. A task for each connection would cost two more wake-ups a
//! statement.

use std::future::poll_fn;
use std::pin::pin;
use std::sync::Arc;
use std::task::{Context, Poll, Waker};

use bytes::BytesMut;
use quick_cache::Equivalent;
use quick_cache::unsync::Cache;
use tokio_postgres::error::{ErrorPosition, Severity};
use tokio_postgres::types::{FromSql, IsNull, ToSql, Type, to_sql_checked};
use tokio_postgres::{Client, SimpleQueryMessage, SimpleQueryRow, Statement};

use super::connect::{Connected, Driver};
use super::failure::Failure;
use super::sqlstate::{Circumstances, Reported, Subject};
use super::transaction::{Param, Row};
use crate::error::Error;

const PREPARED_STATEMENTS: usize = 256;

type BoxError = Box<dyn std::error::Error + Send + Sync>;

pub struct Connection {
    pub client: Client,
    pub prepared: Prepared,
    /// It comes after `client`, so that it is dropped after it and can say goodbye.
    pub socket: Socket,
}

/// The driver's half of a connection, which reads and writes only while it is polled.
pub struct Socket {
    driver: Driver,
    is_closed: bool,
}

/// The statements of a session, by role and text.
///
/// PostgreSQL checks some privileges only when it parses or plans, so a statement that one role
/// has prepared must serve no other.
pub struct Prepared(Cache<(Option<Arc<str>>, Arc<str>), Statement>);

#[derive(Hash)]
struct Key<'k>(Option<&'k Arc<str>>, &'k Arc<str>);

/// Why some work on a connection did not finish.
#[derive(Debug)]
pub enum Broken {
    Driver(tokio_postgres::Error),
    Failure(Failure),
}

impl Connection {
    pub fn new(connected: Connected) -> Self {
        let socket = Socket { driver: connected.driver, is_closed: false };
        Self { client: connected.client, prepared: Prepared(Cache::new(PREPARED_STATEMENTS)), socket }
    }

    /// The rows of statements that have no parameters, as text. It prepares nothing.
    pub async fn simple_query(&mut self, sql: &str) -> Result<Vec<SimpleQueryRow>, Broken> {
        let messages = self.socket.drive(async { Ok(self.client.simple_query(sql).await?) }).await?;
        let row = |message| if let SimpleQueryMessage::Row(row) = message { Some(row) } else { None };
        Ok(messages.into_iter().filter_map(row).collect())
    }
}

impl Socket {
    /// Runs `work`, which uses the connection's client.
    pub async fn drive<T>(&mut self, work: impl Future<Output = Result<T, Broken>>) -> Result<T, Broken> {
        let mut work = pin!(work);
        poll_fn(|context| {
            if let Poll::Ready(outcome) = work.as_mut().poll(context) {
                return Poll::Ready(outcome);
            }
            self.transfer(context);
            match work.as_mut().poll(context) {
                Poll::Pending if self.is_closed => Poll::Ready(Err(Failure::Disconnected.into())),
                outcome => outcome,
            }
        })
        .await
    }

    /// Sends and receives what it can without waiting. Notices are dropped.
    fn transfer(&mut self, context: &mut Context<'_>) {
        while !self.is_closed
            && let Poll::Ready(message) = self.driver.poll_message(context)
        {
            self.is_closed = !matches!(message, Some(Ok(_)));
        }
    }

    /// A setting that the server reports by itself.
    pub fn parameter(&self, name: &str) -> &str {
        self.driver.parameter(name).unwrap_or_default()
    }
}

impl Drop for Socket {
    fn drop(&mut self) {
        self.transfer(&mut Context::from_waker(Waker::noop()));
    }
}

impl Prepared {
    pub fn get(&self, role: Option<&Arc<str>>, text: &Arc<str>) -> Option<Statement> {
        self.0.get(&Key(role, text)).cloned()
    }

    pub fn insert(&mut self, role: Option<&Arc<str>>, text: &Arc<str>, statement: Statement) {
        self.0.insert((role.cloned(), text.clone()), statement);
    }

    pub fn clear(&mut self) {
        self.0.clear();
    }
}

impl Equivalent<(Option<Arc<str>>, Arc<str>)> for Key<'_> {
    fn equivalent(&self, (role, text): &(Option<Arc<str>>, Arc<str>)) -> bool {
        self.0 == role.as_ref() && self.1 == text
    }
}

impl Broken {
    pub fn sqlstate(&self) -> Option<&str> {
        let Self::Driver(error) = self else { return None };
        error.code().map(|state| state.code())
    }

    pub fn failure(self, circumstances: Circumstances) -> Failure {
        let error = match self {
            Self::Failure(failure) => return failure,
            Self::Driver(error) => error,
        };
        match error.as_db_error() {
            Some(reported) => Reported {
                state: reported.code().code(),
                message: reported.message(),
                is_fatal: matches!(reported.parsed_severity(), Some(Severity::Fatal | Severity::Panic)),
                has_position: matches!(reported.position(), Some(ErrorPosition::Original(_))),
                context: reported.where_(),
                routine: reported.routine(),
                subject: Subject {
                    schema: reported.schema(),
                    table: reported.table(),
                    column: reported.column(),
                    constraint: reported.constraint(),
                },
            }
            .failure(circumstances),
            None if error.is_closed() => Failure::Disconnected,
            None => Error::internal(error).into(),
        }
    }
}

impl std::fmt::Display for Broken {
    fn fmt(&self, formatter: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        match self {
            Self::Driver(error) => match error.as_db_error() {
                Some(reported) => formatter.write_str(reported.message()),
                None => error.fmt(formatter),
            },
            Self::Failure(_) => formatter.write_str("the connection was closed"),
        }
    }
}

impl From<tokio_postgres::Error> for Broken {
    fn from(error: tokio_postgres::Error) -> Self {
        Self::Driver(error)
    }
}

impl From<Failure> for Broken {
    fn from(failure: Failure) -> Self {
        Self::Failure(failure)
    }
}

impl Param<'_> {
    /// Every type that a value is sent as is built in.
    pub(super) fn ty(&self) -> Type {
        Type::from_oid(self.oid).unwrap_or(Type::UNKNOWN)
    }
}

impl ToSql for Param<'_> {
    fn to_sql(&self, _: &Type, out: &mut BytesMut) -> Result<IsNull, BoxError> {
        out.extend_from_slice(self.bytes.as_deref().unwrap_or_default());
        Ok(if self.bytes.is_some() { IsNull::No } else { IsNull::Yes })
    }

    fn accepts(_: &Type) -> bool {
        true
    }

    to_sql_checked!();
}

/// A value of any type, unread.
struct Raw<'r>(&'r [u8]);

impl<'r> FromSql<'r> for Raw<'r> {
    fn from_sql(_: &Type, bytes: &'r [u8]) -> Result<Self, BoxError> {
        Ok(Self(bytes))
    }

    fn accepts(_: &Type) -> bool {
        true
    }
}

impl Row for tokio_postgres::Row {
    #[inline]
    fn cell(&self, index: usize) -> Option<&[u8]> {
        Some(self.try_get::<_, Option<Raw>>(index).ok()??.0)
    }

    #[inline]
    fn oid(&self, index: usize) -> Option<u32> {
        Some(self.columns().get(index)?.type_().oid())
    }
}
