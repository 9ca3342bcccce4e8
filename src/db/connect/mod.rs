//! Opens a connection to PostgreSQL. A URL means here what it means to libpq, whose manual is the
//! specification: <https://www.postgresql.org/docs/current/libpq-connect.html>.
//!
//! Text becomes pairs (`syntax`), which become libpq's parameters (`dialects`). A service file and
//! the environment fill the gaps (`parameters`), and the result is checked once (`settings`). Each
//! connection then walks the hosts (`search`) and logs in to one (`login`).

pub(crate) mod dialects;
mod error;
mod hosts;
mod login;
pub(crate) mod parameters;
mod password_file;
mod search;
mod service_file;
mod settings;
mod socket;
mod startup;
mod stream;
pub(crate) mod syntax;
#[cfg(test)]
mod tests;
mod tls;

use std::sync::Arc;

use tokio_postgres::Client;

use crate::error::SetupError;
pub use error::{ConnectError, driver_cause, setup_error};
use hosts::Host;
use parameters::{Environment, Parameters};
use settings::{SessionKind, Settings};
use stream::Stream;
pub use syntax::split_urls;

/// Carries a client's messages for as long as it is polled.
pub type Driver = tokio_postgres::Connection<Stream, Stream>;

/// A parsed URL, and what the environment adds to it.
#[derive(Clone)]
pub struct Target {
    hosts: Vec<Host>,
    wanted: SessionKind,
    settings: Arc<Settings>,
}

pub struct Connected {
    pub client: Client,
    pub driver: Driver,
    /// As the server gave it at login. A pooler makes one up.
    pub process_id: i32,
    /// Leads to the very address that was reached, whatever kind of server is there by then.
    pub server: Target,
}

impl Target {
    pub fn parse(text: &str) -> Result<Self, SetupError> {
        let environment = |name: &str| match name {
            "HOME" => std::env::home_dir()?.into_os_string().into_string().ok(),
            _ => std::env::var(name).ok(),
        };
        Self::parse_in(text, &environment).map_err(SetupError::cannot("use the database URL"))
    }

    fn parse_in(text: &str, environment: Environment) -> Result<Self, String> {
        Self::from_parameters(&Parameters::gather(text, environment)?)
    }

    pub(crate) fn from_parameters(parameters: &Parameters) -> Result<Self, String> {
        Ok(Self {
            hosts: hosts::list(parameters)?,
            wanted: SessionKind::read(parameters)?,
            settings: Arc::new(Settings::read(parameters)?),
        })
    }

    pub fn warnings(&self) -> &[String] {
        &self.settings.warnings
    }

    /// `host:port[,host:port]`, for logs.
    pub fn address(&self) -> String {
        self.hosts.iter().map(Host::to_string).collect::<Vec<_>>().join(",")
    }

    /// Whether the URL says `pgbouncer=true`.
    pub fn names_pooler(&self) -> bool {
        self.settings.names_pooler
    }

    pub async fn connect(&self) -> Result<Connected, ConnectError> {
        // Boxed, since a TLS handshake's state would otherwise enlarge every future that may connect.
        Box::pin(search::connect(self)).await
    }
}

/// One connection outside any pool, for a command. It closes when the client is dropped.
pub async fn open(target: &Target) -> Result<Client, SetupError> {
    let cannot = SetupError::cannot(format!("connect to the database at {}", target.address()));
    let connected = target.connect().await.map_err(cannot)?;
    tokio::spawn(connected.driver);
    Ok(connected.client)
}

/// As [`open`], from a URL, whose warnings it prints.
pub async fn connect(url: &str) -> Result<Client, SetupError> {
    let target = Target::parse(url)?;
    for warning in target.warnings() {
        eprintln!("warning: {warning}");
    }
    open(&target).await
}
