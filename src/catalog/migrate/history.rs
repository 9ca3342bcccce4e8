//! A folder of sqlx migrations: saving the next one, and running those that have not run.
//!
//! sqlx's migrator decides what runs. It is given Terrace's own connection, as sqlx's would ignore
//! much of what a URL can ask for, such as `channel_binding`. The table and the lock are sqlx's, so
//! `sqlx migrate run` can be used on the same database, even at the same time.

use std::fs::{self, DirEntry, File};
use std::io::{self, Write};
use std::path::{Path, PathBuf};
use std::time::{Duration, Instant};

use futures_util::future::BoxFuture;
use sqlx::migrate::{AppliedMigration, Migrate, MigrateError, Migration, Migrator};
use tokio_postgres::Client;
use tokio_postgres::error::{DbError, ErrorPosition, SqlState};
use tokio_postgres::types::Type;

use super::{probe, trial};
use crate::db::driver_cause;
use crate::error::SetupError;
use crate::sql::{qualified, quote};

pub enum Saved {
    New(Vec<PathBuf>),
    /// The folder ends with these very changes.
    Already(PathBuf),
}

/// Each text becomes a file. sqlx orders them by the number before the first underscore.
pub fn save(folder: &Path, texts: &[String]) -> io::Result<Saved> {
    fs::create_dir_all(folder)?;
    let numbered = |entry: DirEntry| {
        Some((entry.file_name().to_str()?.split_once('_')?.0.parse::<u64>().ok()?, entry.path()))
    };
    let mut files: Vec<_> = folder.read_dir()?.flatten().filter_map(numbered).collect();
    files.sort();
    let (last_number, last) = files.last().cloned().unwrap_or_default();
    let newest = files.iter().rev().take(texts.len()).filter_map(|(_, path)| fs::read_to_string(path).ok());
    if newest.eq(texts.iter().rev().cloned()) {
        return Ok(Saved::Already(last));
    }
    let mut paths = Vec::new();
    for (offset, text) in (1..).zip(texts) {
        let path = folder.join(format!("{:04}_terrace.sql", last_number.saturating_add(offset)));
        File::create_new(&path)?.write_all(text.as_bytes())?;
        paths.push(path);
    }
    Ok(Saved::New(paths))
}

pub async fn read(folder: &Path) -> Result<Migrator, SetupError> {
    let cannot = || format!("read the migrations in {}", folder.display());
    let migrator = Migrator::new(folder).await.map_err(SetupError::cannot(cannot()))?;
    let versions: Vec<i64> =
        migrator.iter().filter(|it| !it.migration_type.is_down_migration()).map(|it| it.version).collect();
    match versions.windows(2).find(|pair| pair[0] == pair[1]) {
        Some(pair) => Err(SetupError::cannot(cannot())(format!("two of them have the number {}", pair[0]))),
        None => Ok(migrator),
    }
}

/// Runs what has not run, each in a transaction of its own, and gives `on_run` each one's name when it has.
pub async fn apply(
    connection: &mut Client,
    migrator: &Migrator,
    on_run: &mut (dyn FnMut(&str) + Send + Sync),
) -> Result<(), SetupError> {
    let outcome = migrator.run_direct(None, &mut Runner { connection, on_run }, false).await;
    outcome.map_err(|error| {
        SetupError::Other(match error {
            MigrateError::Source(cause) => cause.to_string(),
            MigrateError::VersionMismatch(_) => {
                format!("{error}: restore its file, and put the change in a new one")
            }
            _ => error.to_string(),
        })
    })
}

struct Runner<'r> {
    connection: &'r mut Client,
    on_run: &'r mut (dyn FnMut(&str) + Send + Sync),
}

type Outcome<'o, T> = BoxFuture<'o, Result<T, MigrateError>>;

fn failure(error: tokio_postgres::Error) -> MigrateError {
    MigrateError::Source(format!("cannot keep the record of migrations: {}", driver_cause(&error)).into())
}

impl Runner<'_> {
    fn execute(&self, sql: String) -> Outcome<'_, ()> {
        Box::pin(async move { self.connection.batch_execute(&sql).await.map_err(failure) })
    }

    fn call_with_lock_id(&self, function: &'static str) -> Outcome<'_, ()> {
        Box::pin(async move {
            let row = self
                .connection
                .query_typed_one("select current_database()::text", &[])
                .await
                .map_err(failure)?;
            self.execute(format!("select {function}({})", lock_id(row.try_get(0).map_err(failure)?))).await
        })
    }

    async fn run(&self, table: &str, migration: &Migration) -> Result<Duration, tokio_postgres::Error> {
        let began = Instant::now();
        if !migration.no_tx {
            self.connection.batch_execute("begin").await?;
        }
        self.connection.batch_execute(migration.sql.as_str()).await?;
        let elapsed = began.elapsed();
        let record = format!(
            "insert into {table} (version, description, success, checksum, execution_time) values ($1, $2, true, $3, $4)"
        );
        self.connection
            .query_typed(
                &record,
                &[
                    (&migration.version, Type::INT8),
                    (&migration.description, Type::TEXT),
                    (&&*migration.checksum, Type::BYTEA),
                    (&i64::try_from(elapsed.as_nanos()).unwrap_or(i64::MAX), Type::INT8),
                ],
            )
            .await?;
        if !migration.no_tx {
            self.connection.batch_execute("commit").await?;
        }
        Ok(elapsed)
    }

    async fn explain(&self, migration: &Migration, error: &tokio_postgres::Error) -> String {
        let undone = if migration.no_tx { "" } else { ", and changed nothing" };
        let mut text = format!("migration {} failed{undone}: {}", name(migration), driver_cause(error));
        let Some(refusal) = error.as_db_error() else { return text };
        let sql = migration.sql.as_str();
        if let Some(&ErrorPosition::Original(position)) = refusal.position() {
            let before = sql.chars().take(position.saturating_sub(1) as usize);
            text += &format!(" (line {})", before.filter(|it| *it == '\n').count() + 1);
        }
        if let Some(detail) = refusal.detail() {
            text += &format!("\n  {detail}");
        }
        if let Some(query) = query_for_breaking_rows(sql, refusal)
            && self.connection.batch_execute("rollback").await.is_ok()
            && let Ok(rows) = self.connection.query_typed(&query, &[]).await
        {
            text += &format!("\n  Among those rows are:{}", trial::listed_rows(&probe::texts(&rows)));
        }
        if *refusal.code() == SqlState::DUPLICATE_TABLE {
            text +=
                "\n  hint: a database that `dev` or a plain `migrate` has changed has no record of the files";
        }
        text
    }
}

impl Migrate for Runner<'_> {
    fn create_schema_if_not_exists<'e>(&'e mut self, schema: &'e str) -> Outcome<'e, ()> {
        self.execute(format!("create schema if not exists {schema}"))
    }

    fn ensure_migrations_table<'e>(&'e mut self, table: &'e str) -> Outcome<'e, ()> {
        self.execute(format!(
            "create table if not exists {table} (version bigint primary key, description text not null, \
             installed_on timestamptz not null default now(), success boolean not null, \
             checksum bytea not null, execution_time bigint not null)"
        ))
    }

    fn dirty_version<'e>(&'e mut self, table: &'e str) -> Outcome<'e, Option<i64>> {
        Box::pin(async move {
            let query = format!("select min(version) from {table} where not success");
            self.connection.query_typed_one(&query, &[]).await.and_then(|row| row.try_get(0)).map_err(failure)
        })
    }

    fn list_applied_migrations<'e>(&'e mut self, table: &'e str) -> Outcome<'e, Vec<AppliedMigration>> {
        Box::pin(async move {
            let query = format!("select version, checksum from {table} order by version");
            let rows = self.connection.query_typed(&query, &[]).await.map_err(failure)?;
            let applied = rows.iter().map(|row| {
                Ok(AppliedMigration {
                    version: row.try_get(0)?,
                    checksum: row.try_get::<_, Vec<u8>>(1)?.into(),
                })
            });
            applied.collect::<Result<_, _>>().map_err(failure)
        })
    }

    fn lock(&mut self) -> Outcome<'_, ()> {
        self.call_with_lock_id("pg_advisory_lock")
    }

    fn unlock(&mut self) -> Outcome<'_, ()> {
        self.call_with_lock_id("pg_advisory_unlock")
    }

    fn apply<'e>(&'e mut self, table: &'e str, migration: &'e Migration) -> Outcome<'e, Duration> {
        Box::pin(async move {
            match self.run(table, migration).await {
                Ok(elapsed) => {
                    (self.on_run)(&name(migration));
                    Ok(elapsed)
                }
                Err(error) => Err(MigrateError::Source(self.explain(migration, &error).await.into())),
            }
        })
    }

    fn revert<'e>(&'e mut self, _: &'e str, _: &'e Migration) -> Outcome<'e, Duration> {
        Box::pin(async { Err(MigrateError::Source("Terrace does not revert migrations".into())) })
    }
}

fn name(migration: &Migration) -> String {
    format!("{:04}_{}", migration.version, migration.description.replace(' ', "_"))
}

/// PostgreSQL names no row that breaks a new check. If `migrate` wrote the check, its test is in the file.
fn query_for_breaking_rows(sql: &str, refusal: &DbError) -> Option<String> {
    let (_, rest) = sql.split_once(&format!("add constraint {} check ", quote(refusal.constraint()?)))?;
    let (test, _) = rest.split_once(";\n")?;
    let table = refusal.table()?;
    let source = qualified(refusal.schema()?, table);
    Some(format!(
        "select to_json({}.*)::text from {source} where not {test} limit {}",
        quote(table),
        trial::ROWS_SHOWN
    ))
}

/// As in sqlx: a constant times the CRC-32 of the database's name.
fn lock_id(database: &str) -> i64 {
    const FACTOR: i64 = 0x3d32_ad9e;
    const POLYNOMIAL: u32 = 0xedb8_8320;
    let mut remainder = u32::MAX;
    for byte in database.bytes() {
        remainder ^= u32::from(byte);
        for _ in 0..u8::BITS {
            remainder = (remainder >> 1) ^ if remainder & 1 == 1 { POLYNOMIAL } else { 0 };
        }
    }
    FACTOR * i64::from(!remainder)
}
