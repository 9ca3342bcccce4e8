//! The flags of the log, and the subscriber that they start.

use std::io::IsTerminal;

use clap::{Args, ValueEnum};
use tracing_subscriber::EnvFilter;

use super::Seconds;
use crate::Config;
use crate::error::SetupError;

#[derive(Args)]
pub struct LogFlags {
    /// What to log: a level such as debug, or a filter such as terrace=debug
    #[arg(long, value_name = "FILTER", default_value = "info")]
    log: String,
    /// How to write the log, which goes to standard error
    #[arg(long, value_name = "FORMAT", default_value = "text")]
    log_format: LogFormat,
    /// Log the requests that take longer than this
    #[arg(long, value_name = "SECONDS", default_value_t = Seconds(Config::default().slow_query))]
    pub(super) slow_query: Seconds,
}

#[derive(Clone, Copy, PartialEq, ValueEnum)]
enum LogFormat {
    Text,
    Json,
}

impl LogFlags {
    pub fn start(&self) -> Result<(), SetupError> {
        // The other crates stay at `warn` unless they are named: at `trace` they log what they send.
        let own = if self.log.contains('=') { self.log.clone() } else { format!("terrace={}", self.log) };
        let filter =
            EnvFilter::try_new(format!("warn,sqlx=error,{own}")).map_err(SetupError::cannot("use --log"))?;
        let logs = tracing_subscriber::fmt().with_env_filter(filter).with_writer(std::io::stderr);
        let logs = logs.with_span_events(tracing_subscriber::fmt::format::FmtSpan::CLOSE);
        match self.log_format {
            LogFormat::Json => logs.json().flatten_event(true).init(),
            LogFormat::Text => logs.with_ansi(std::io::stderr().is_terminal()).with_target(false).init(),
        }
        Ok(())
    }
}
