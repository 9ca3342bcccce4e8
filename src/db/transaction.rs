//! What running a plan needs of a transaction, whichever driver is behind it.

use std::borrow::Cow;
use std::sync::Arc;

use super::failure::Failure;

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Access {
    /// One statement, which is a snapshot of its own.
    Single,
    /// Several statements, which must see one snapshot so that parents and children agree.
    Snapshot,
    /// Likewise, with SQL of the schema's, which PostgreSQL must keep from writing.
    ReadOnly,
    Write,
}

/// A statement with its values.
pub struct Query<'q> {
    pub text: &'q Arc<str>,
    pub params: Vec<Param<'q>>,
    /// PostgreSQL reads some client's value from text, and may find it malformed.
    pub parses_values: bool,
    /// No statement follows it, so a read can send its `commit` along.
    pub is_last: bool,
}

/// A value in PostgreSQL's binary form.
pub struct Param<'p> {
    pub oid: u32,
    /// `None` is null.
    pub bytes: Option<Cow<'p, [u8]>>,
}

/// Without the value, which must never reach a log.
impl std::fmt::Debug for Param<'_> {
    fn fmt(&self, formatter: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        formatter.debug_struct("Param").field("oid", &self.oid).finish_non_exhaustive()
    }
}

pub trait Row {
    /// In binary form. `None` if it is null, or past the last column.
    fn cell(&self, index: usize) -> Option<&[u8]>;
    /// The OID of a column's type. `None` past the last column.
    fn oid(&self, index: usize) -> Option<u32>;
}

/// Takes a statement's rows as they arrive.
pub trait Receiver: Send {
    fn receive(&mut self, row: &impl Row) -> Result<(), Failure>;
}

/// Dropped before [`commit`](Self::commit), it rolls back.
pub trait Transaction: Send {
    fn query(
        &mut self,
        query: Query<'_>,
        rows: &mut impl Receiver,
    ) -> impl Future<Output = Result<(), Failure>> + Send;

    /// Runs a statement that has no parameters and whose rows do not matter.
    fn command(&mut self, sql: &'static str) -> impl Future<Output = Result<(), Failure>> + Send;

    fn commit(self) -> impl Future<Output = Result<(), Failure>> + Send;
}

/// The first column of each row, as text.
impl Receiver for Vec<String> {
    fn receive(&mut self, row: &impl Row) -> Result<(), Failure> {
        self.push(String::from_utf8_lossy(row.cell(0).unwrap_or_default()).into_owned());
        Ok(())
    }
}
