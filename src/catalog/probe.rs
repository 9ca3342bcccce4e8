//! Questions about SQL that the database is asked. None of them changes anything.

use tokio_postgres::error::DbError;
use tokio_postgres::{Row, Transaction};

use crate::db::setup_error;
use crate::error::SetupError;

/// Runs one statement that PostgreSQL may refuse, and the transaction goes on either way.
pub async fn attempt(
    transaction: &Transaction<'_>,
    sql: &str,
) -> Result<Result<Vec<Row>, DbError>, SetupError> {
    transaction.batch_execute("savepoint attempt").await.map_err(setup_error)?;
    let (outcome, ending) = match transaction.query_typed(sql, &[]).await {
        Ok(rows) => (Ok(rows), "release attempt"),
        Err(error) => match error.as_db_error() {
            Some(refusal) => (Err(refusal.clone()), "rollback to attempt; release attempt"),
            None => return Err(setup_error(error)),
        },
    };
    transaction.batch_execute(ending).await.map_err(setup_error)?;
    Ok(outcome)
}

pub async fn has_rows(transaction: &Transaction<'_>, table: &str) -> Result<bool, SetupError> {
    let any_row = format!("select from {table} limit 1");
    Ok(!transaction.query_typed(&any_row, &[]).await.map_err(setup_error)?.is_empty())
}

/// Whether two queries are the same to PostgreSQL, however they are spelt. `None` if it refuses one.
pub async fn are_the_same(
    transaction: &Transaction<'_>,
    queries: [String; 2],
) -> Result<Option<bool>, SetupError> {
    let mut plans = Vec::new();
    for query in queries {
        let Ok(rows) = attempt(transaction, &format!("explain (verbose, costs off) {query}")).await? else {
            return Ok(None);
        };
        plans.push(texts(&rows).into_iter().find(|line| line.trim_start().starts_with("Output:")));
    }
    Ok(Some(plans[0] == plans[1]))
}

pub fn texts(rows: &[Row]) -> Vec<String> {
    rows.iter().filter_map(|row| row.try_get(0).ok()).collect()
}

/// A schema's SQL in brackets. It may end in a comment.
pub fn bracketed(sql: &str) -> String {
    if sql.contains("--") { format!("({sql}\n)") } else { format!("({sql})") }
}
