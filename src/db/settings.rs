//! The settings that every request runs under.

use std::time::Duration;

use sqlx::{AssertSqlSafe, Executor, PgConnection, Row};

/// How often a busy PostgreSQL looks whether its client is still there.
pub const HANG_UP_CHECK: Duration = Duration::from_millis(200);

/// Each as `name = value`, for the server that `connection` leads to.
pub async fn choose(connection: &mut PgConnection, request_timeout: Duration) -> sqlx::Result<Vec<String>> {
    // The estimates for lateral joins run high, and would have each statement compiled.
    let mut settings = vec!["jit = off".to_owned()];
    // The backstop, for where a closed connection goes unnoticed. An administrator's limit stays.
    if connection.fetch_one("show statement_timeout").await?.try_get::<&str, _>(0)? == "0" {
        settings.push(format!("statement_timeout = {}", request_timeout.as_millis() + 1000));
    }
    // PostgreSQL has this since version 14, and not on Windows.
    let check = format!("client_connection_check_interval = {}", HANG_UP_CHECK.as_millis());
    if connection.execute(AssertSqlSafe(format!("set local {check}; select"))).await.is_ok() {
        settings.push(check);
    }
    Ok(settings)
}
