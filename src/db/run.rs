//! Runs statements in order, and hands their rows to the merge as they arrive.

use std::time::{Duration, Instant};

use futures_util::TryStreamExt;
use sqlx::encode::IsNull;
use sqlx::error::BoxDynError;
use sqlx::postgres::types::Oid;
use sqlx::postgres::{PgArgumentBuffer, PgArguments, PgRow, PgTypeInfo};
use sqlx::{Arguments, AssertSqlSafe, Column, Executor, PgConnection, Postgres, Row};
use tracing::Instrument;

use super::{Access, Failure, Transaction};
use crate::config::Limits;
use crate::error::{Code, Error};
use crate::merge::{Budget, Fetched, Refusal, Rows};
use crate::model::layout::Wire;
use crate::plan::Source;
use crate::sql::{Bind, Outcome, Statement, Target};
use crate::value::wire::{self, ArrayWriter};

/// A longer statement is not kept prepared: it would hold much memory on every connection.
const LONGEST_PREPARED: usize = 32 << 10;
/// After more bytes than this have gone and come, the connection gives its buffers back.
const LARGE_BYTES: usize = 4 << 20;

pub struct Runner<'r> {
    limits: &'r Limits,
    budget: Budget,
    saved: Budget,
    pub statements: u64,
    pub rows: u64,
    /// If present, it gets an entry for each statement: `None` where there were no parents.
    pub analyses: Option<Vec<Option<Analysis>>>,
}

pub struct Analysis {
    pub rows: u64,
    pub time: Duration,
    /// PostgreSQL's plan, from a second run under `explain analyze`.
    pub plan: Vec<String>,
}

impl<'r> Runner<'r> {
    pub fn new(limits: &'r Limits) -> Self {
        let budget = Budget::new(limits);
        Self { limits, budget, saved: budget, statements: 0, rows: 0, analyses: None }
    }

    pub fn checkpoint(&mut self) {
        self.saved = self.budget;
    }

    /// The rows of a failed try are gone, so they do not count against the next.
    pub fn rewind(&mut self) {
        self.budget = self.saved;
    }

    pub async fn run(
        &mut self,
        transaction: &mut Transaction<'_>,
        statements: &[Statement],
        fetched: &mut [Fetched<'_>],
    ) -> Result<(), Failure> {
        let (access, bytes_before) = (transaction.access(), self.budget.bytes_left());
        let connection = transaction.connection();
        for (level, statement) in statements.iter().enumerate() {
            let Some(arguments) = self.arguments(statement, fetched)? else {
                self.analyses.iter_mut().for_each(|analyses| analyses.push(None));
                continue;
            };
            let again = self.analyses.is_some().then(|| (arguments.clone(), Instant::now()));
            let span = tracing::debug_span!(
                "level",
                level,
                windows = statement.targets.len(),
                rows = tracing::field::Empty
            );
            let rows = self
                .fetch(connection, access, statement, arguments, fetched)
                .instrument(span.clone())
                .await?;
            span.record("rows", rows);
            if let (Some((arguments, began)), Some(analyses)) = (again, &mut self.analyses) {
                let (time, explain) = (
                    began.elapsed(),
                    AssertSqlSafe(format!("explain (analyze, buffers) {}", statement.text)),
                );
                let plan = Box::pin(
                    sqlx::query_scalar_with(explain, arguments).persistent(false).fetch_all(&mut *connection),
                )
                .await;
                analyses.push(Some(Analysis {
                    rows,
                    time,
                    plan: plan.map_err(|error| Failure::of(&error, access, self.limits))?,
                }));
            }
        }
        let sent =
            fetched.iter().map(|it| it.bound.weight()).chain(statements.iter().map(|it| it.text.len()));
        if access == Access::Write
            || sent.sum::<usize>() + bytes_before - self.budget.bytes_left() > LARGE_BYTES
        {
            sqlx::Connection::shrink_buffers(connection);
        }
        Ok(())
    }

    /// `None` for a level that has no parents, and so costs no statement.
    fn arguments(
        &self,
        statement: &Statement,
        fetched: &mut [Fetched],
    ) -> Result<Option<PgArguments>, Failure> {
        let mut has_rows = statement.targets.is_empty();
        for target in &statement.targets {
            let fetched = &mut fetched[target.plan];
            has_rows |= fetched.plan.windows[target.window]
                .parents
                .is_none_or(|parents| fetched.slots(parents).count > 0);
        }
        if !has_rows {
            return Ok(None);
        }
        if statement.binds.len() > u16::MAX.into() {
            return Err(Error::limit(
                "one level of the request has more values (--max-fields)",
                u16::MAX,
                "PostgreSQL's",
            )
            .into());
        }
        let mut arguments = PgArguments::default();
        for bind in &statement.binds {
            let added = match *bind {
                Bind::Keys { plan, parents, group, key } => {
                    let oid =
                        fetched[plan].plan.parents[parents].groups[group].keys[key].ty().carrier().oid(true);
                    arguments.add(Raw(oid, Some(&fetched[plan].slots(parents).groups[group].arrays[key])))
                }
                Bind::Param { plan, param: id } => {
                    let (fetched, param) = (&fetched[plan], &fetched[plan].plan.params[id]);
                    let oid = param.wire.oid(param.array);
                    match &param.source {
                        Source::Ready(bytes) => arguments.add(Raw(oid, bytes.as_deref())),
                        Source::Gathered { window, cell, rows } => arguments.add(Raw(
                            oid,
                            Some(&gather(&fetched.rows[*window], rows.as_deref(), *cell, param.wire)?),
                        )),
                        _ => arguments.add(Raw(oid, Some(fetched.bound.get(id)))),
                    }
                }
            };
            added.map_err(Error::internal)?;
        }
        Ok(Some(arguments))
    }

    /// Returns the number of rows.
    async fn fetch(
        &mut self,
        connection: &mut PgConnection,
        access: Access,
        statement: &Statement,
        arguments: PgArguments,
        fetched: &mut [Fetched<'_>],
    ) -> Result<u64, Failure> {
        let limits = self.limits;
        let query = sqlx::query_with(AssertSqlSafe(statement.text.clone()), arguments);
        let mut results = connection.fetch_many(query.persistent(statement.text.len() <= LONGEST_PREPARED));
        let (mut count, mut types, mut deleted) = (0, Vec::new(), Vec::new());
        self.statements += 1;
        while let Some(result) =
            results.try_next().await.map_err(|error| Failure::of(&error, access, limits))?
        {
            let Some(row) = result.right() else { continue };
            if count == 0 {
                types.extend(
                    row.columns().iter().map(|column| column.type_info().oid().map_or(0, |oid| oid.0)),
                );
            }
            count += 1;
            self.rows += 1;
            match statement.outcome {
                Outcome::Deleted(_) => {
                    deleted.extend(integer(&row, 0).and_then(|ordinal| usize::try_from(ordinal - 1).ok()))
                }
                _ => self
                    .receive(statement, &row, &types, fetched)
                    .map_err(|refusal| Failure::refused(refusal, limits))?,
            }
        }
        match statement.outcome {
            Outcome::Deleted(window) => fetched[0].rows[window].keep(&deleted),
            Outcome::Inserted(rows) if rows as u64 != count => {
                let message = format!(
                    "{count} of {rows} rows were written: a trigger, or a key that is taken, refused the others"
                );
                return Err(Error::new(Code::ConstraintViolation, message).into());
            }
            _ => {}
        }
        Ok(count)
    }

    fn receive(
        &mut self,
        statement: &Statement,
        row: &PgRow,
        types: &[u32],
        fetched: &mut [Fetched],
    ) -> Result<(), Refusal> {
        let is_tagged = statement.targets.len() > 1;
        let tag = if is_tagged { integer(row, 0) } else { Some(0) };
        let target = tag.and_then(|tag| statement.targets.get(tag as usize));
        let &Target { plan, window, group } = target.ok_or(Refusal::ChangedType)?;
        let fetched = &mut fetched[plan];
        let parents = fetched.plan.windows[window].parents;
        let slot =
            parents.map_or(Some(0), |it| fetched.find_slot(it, group, integer(row, is_tagged.into())?));
        let slot = slot.ok_or(Refusal::ChangedType)?;
        if is_tagged {
            return fetched.receive(
                window,
                slot,
                wire::fields(cell(row, 2).unwrap_or_default()),
                &mut self.budget,
            );
        }
        let cells = types.iter().enumerate().skip(parents.is_some().into());
        fetched.receive(window, slot, cells.map(|(index, &oid)| (oid, cell(row, index))), &mut self.budget)
    }
}

/// One cell of each row, as an array. The `chosen` rows are the parents of new ones.
fn gather(rows: &Rows, chosen: Option<&[usize]>, cell: usize, wire: Wire) -> Result<Vec<u8>, Error> {
    let mut array = ArrayWriter::new(wire);
    match chosen {
        None => rows.iter().for_each(|row| array.push(row.cell(cell))),
        Some(chosen) => {
            let orphan =
                || Error::input("nested rows cannot be linked to a row whose side of the link is null");
            for &row in chosen {
                array.push(Some(rows.get(row as u32).cell(cell).ok_or_else(orphan)?));
            }
        }
    }
    Ok(array.finish())
}

#[inline(always)]
fn cell(row: &PgRow, index: usize) -> Option<&[u8]> {
    row.try_get_raw(index).ok()?.as_bytes().ok()
}

fn integer(row: &PgRow, index: usize) -> Option<i64> {
    wire::integer(cell(row, index)?)
}

/// A parameter that is in binary form already, with the OID of its type.
struct Raw<'r>(u32, Option<&'r [u8]>);

impl sqlx::Type<Postgres> for Raw<'_> {
    fn type_info() -> PgTypeInfo {
        PgTypeInfo::with_oid(Oid(0))
    }
}

impl sqlx::Encode<'_, Postgres> for Raw<'_> {
    fn encode_by_ref(&self, buffer: &mut PgArgumentBuffer) -> Result<IsNull, BoxDynError> {
        buffer.extend_from_slice(self.1.unwrap_or_default());
        Ok(if self.1.is_some() { IsNull::No } else { IsNull::Yes })
    }

    fn produces(&self) -> Option<PgTypeInfo> {
        Some(PgTypeInfo::with_oid(Oid(self.0)))
    }
}
