//! The settings that every request runs under.

use std::time::Duration;

use super::connection::{Broken, Connection};

/// How often a busy PostgreSQL looks whether its client is still there.
pub const HANG_UP_CHECK: Duration = Duration::from_millis(200);

pub struct Settings {
    /// For a connection that keeps its session.
    pub for_session: String,
    /// What follows `begin` on one that does not.
    pub for_transaction: String,
}

/// The settings for the server that `connection` leads to.
pub async fn choose(connection: &mut Connection, request_timeout: Duration) -> Result<Settings, Broken> {
    // The estimates for lateral joins run high, and would have each statement compiled.
    let mut settings = vec!["jit = off".to_owned()];
    // The backstop, for where a closed connection goes unnoticed. An administrator's limit stays.
    let shown = connection.simple_query("show statement_timeout").await?;
    if shown.first().and_then(|row| row.try_get(0).ok()?) == Some("0") {
        settings.push(format!("statement_timeout = {}", request_timeout.as_millis() + 1000));
    }
    // PostgreSQL has this since version 14, and not on Windows.
    let check = format!("client_connection_check_interval = {}", HANG_UP_CHECK.as_millis());
    if connection.simple_query(&format!("set local {check}; select")).await.is_ok() {
        settings.push(check);
    }
    // Below 1, the text of a float is rounded.
    settings.push("extra_float_digits = 1".to_owned());
    // A date that is served as text has one form.
    if !connection.socket.parameter("DateStyle").starts_with("ISO") {
        settings.push("datestyle = iso".to_owned());
    }
    Ok(Settings {
        for_session: settings.iter().map(|setting| format!("set {setting};")).collect(),
        for_transaction: settings.iter().map(|setting| format!("; set local {setting}")).collect(),
    })
}
