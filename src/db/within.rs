//! A savepoint in a sqlx transaction of the library's user.

use futures_util::TryStreamExt;
use sqlx::encode::IsNull;
use sqlx::error::BoxDynError;
use sqlx::postgres::types::Oid;
use sqlx::postgres::{PgArgumentBuffer, PgArguments, PgDatabaseError, PgRow, PgSeverity, PgTypeInfo};
use sqlx::{Acquire, Arguments, AssertSqlSafe, Column, Executor, PgConnection, PgTransaction, Postgres};

use super::failure::Failure;
use super::sqlstate::{Circumstances, Reported, Subject};
use super::transaction::{Access, Param, Query, Receiver, Row, Transaction};
use crate::config::Limits;
use crate::error::Error;

pub struct Within<'w> {
    savepoint: PgTransaction<'w>,
    circumstances: Circumstances<'w>,
}

impl<'w> Within<'w> {
    pub async fn begin(
        outer: &'w mut PgConnection,
        access: Access,
        limits: &'w Limits,
    ) -> Result<Self, Failure> {
        let circumstances = Circumstances::of(access, limits);
        let savepoint = outer.begin().await.map_err(|error| failure(&error, circumstances))?;
        let mut within = Self { savepoint, circumstances };
        // It holds until the savepoint ends.
        if access == Access::ReadOnly {
            within.command("set transaction read only").await?;
        }
        Ok(within)
    }
}

impl Transaction for Within<'_> {
    async fn query(&mut self, query: Query<'_>, rows: &mut impl Receiver) -> Result<(), Failure> {
        let circumstances = Circumstances { parses_values: query.parses_values, ..self.circumstances };
        let mut arguments = PgArguments::default();
        for param in query.params {
            arguments.add(param).map_err(Error::internal)?;
        }
        // It is not kept prepared: the connection's next transaction may run as another role.
        let query = sqlx::query_with(AssertSqlSafe(query.text.clone()), arguments).persistent(false);
        let mut results = query.fetch(&mut *self.savepoint);
        while let Some(row) = results.try_next().await.map_err(|error| failure(&error, circumstances))? {
            rows.receive(&row)?;
        }
        Ok(())
    }

    async fn command(&mut self, sql: &'static str) -> Result<(), Failure> {
        self.savepoint.execute(sql).await.map(drop).map_err(|error| failure(&error, self.circumstances))
    }

    async fn commit(self) -> Result<(), Failure> {
        self.savepoint.commit().await.map_err(|error| failure(&error, self.circumstances))
    }
}

fn failure(error: &sqlx::Error, circumstances: Circumstances) -> Failure {
    match error.as_database_error().and_then(|it| it.try_downcast_ref::<PgDatabaseError>()) {
        Some(reported) => Reported {
            state: reported.code(),
            message: reported.message(),
            is_fatal: matches!(reported.severity(), PgSeverity::Fatal | PgSeverity::Panic),
            has_position: matches!(reported.position(), Some(sqlx::postgres::PgErrorPosition::Original(_))),
            context: reported.r#where(),
            routine: reported.routine(),
            subject: Subject {
                schema: reported.schema(),
                table: reported.table(),
                column: reported.column(),
                constraint: reported.constraint(),
            },
        }
        .failure(circumstances),
        None if matches!(error, sqlx::Error::Io(_) | sqlx::Error::Tls(_)) => Failure::Disconnected,
        None => Error::internal(error).into(),
    }
}

impl Row for PgRow {
    fn cell(&self, index: usize) -> Option<&[u8]> {
        sqlx::Row::try_get_raw(self, index).ok()?.as_bytes().ok()
    }

    fn oid(&self, index: usize) -> Option<u32> {
        Some(sqlx::Row::columns(self).get(index)?.type_info().oid().map_or(0, |oid| oid.0))
    }
}

impl sqlx::Type<Postgres> for Param<'_> {
    fn type_info() -> PgTypeInfo {
        PgTypeInfo::with_oid(Oid(0))
    }
}

impl sqlx::Encode<'_, Postgres> for Param<'_> {
    fn encode_by_ref(&self, buffer: &mut PgArgumentBuffer) -> Result<IsNull, BoxDynError> {
        buffer.extend_from_slice(self.bytes.as_deref().unwrap_or_default());
        Ok(if self.bytes.is_some() { IsNull::No } else { IsNull::Yes })
    }

    fn produces(&self) -> Option<PgTypeInfo> {
        Some(PgTypeInfo::with_oid(Oid(self.oid)))
    }
}
