//! Logs in at one address, with TLS or without, in the order that `sslmode` gives.

use std::sync::Arc;

use parking_lot::Mutex;
use tokio_postgres::config::{SslMode, SslNegotiation};
use tokio_postgres::{Client, Config};

use super::error::{ConnectError, Kind};
use super::hosts::Host;
use super::settings::Settings;
use super::startup::Startup;
use super::stream::{Negotiated, Stream};
use super::tls::{self, Mode, Negotiation};
use super::{Driver, password_file, socket};

pub struct Session {
    pub client: Client,
    pub driver: Driver,
    pub process_id: i32,
}

struct Failure {
    error: ConnectError,
    /// Whether it might go better with TLS if there was none, or with none if there was.
    may_switch: bool,
}

impl<E: Into<ConnectError>> From<E> for Failure {
    fn from(error: E) -> Self {
        Self { error: error.into(), may_switch: false }
    }
}

pub async fn open(host: &Host, settings: &Settings) -> Result<Session, ConnectError> {
    let mode = if host.socket().is_some() { Mode::Disable } else { settings.tls.mode };
    let first = match mode {
        Mode::Disable | Mode::Allow => plain(host, settings).await,
        _ => encrypted(host, settings).await,
    };
    let first = match first {
        Ok(session) => return Ok(session),
        Err(failure) => failure,
    };
    let second = match mode {
        Mode::Allow if first.may_switch => encrypted(host, settings).await,
        Mode::Prefer if first.may_switch => plain(host, settings).await,
        _ => return Err(first.error),
    };
    second.map_err(|second| second.error.after(Some(first.error)))
}

async fn plain(host: &Host, settings: &Settings) -> Result<Session, Failure> {
    let stream = match host.address {
        Some(address) => Stream::new(socket::tcp(address, &settings.tcp).await?),
        None => {
            Stream::new(socket::unix(&host.socket().unwrap_or_default(), settings.peer.as_deref()).await?)
        }
    };
    log_in_unencrypted(stream, host, settings).await
}

async fn encrypted(host: &Host, settings: &Settings) -> Result<Session, Failure> {
    let address = host.address.ok_or_else(|| ConnectError::unavailable("the host has no address"))?;
    let socket = socket::tcp(address, &settings.tcp).await?;
    match tls::negotiate(socket, host.name.as_deref(), &settings.tls).await? {
        Negotiation::Encrypted(stream) => log_in(stream, host, settings).await,
        Negotiation::Declined(socket) if settings.tls.mode == Mode::Prefer => {
            let outcome = log_in_unencrypted(Stream::new(socket), host, settings).await;
            Ok(outcome.map_err(|failure| failure.error)?)
        }
        Negotiation::Declined(_) => Err(ConnectError::refused("the server does not support TLS").into()),
        Negotiation::Failed(error) => Err(Failure { error, may_switch: true }),
    }
}

async fn log_in_unencrypted(stream: Stream, host: &Host, settings: &Settings) -> Result<Session, Failure> {
    if settings.tls.must_identify() {
        let error = ConnectError::refused("sslcertmode=require needs a connection with TLS");
        return Err(Failure { error, may_switch: true });
    }
    log_in(stream, host, settings).await
}

async fn log_in(mut stream: Stream, host: &Host, settings: &Settings) -> Result<Session, Failure> {
    let config = driver_config(host, settings);
    let startup = Arc::new(Mutex::new(Startup::new(settings.methods.clone())));
    stream.startup = Some(startup.clone());
    let outcome = config.connect_raw(stream, Negotiated).await;
    let startup = startup.lock();
    let error = match outcome {
        Ok((client, driver)) => return Ok(Session { client, driver, process_id: startup.process_id }),
        Err(error) => ConnectError::from(error),
    };
    if let Some(violation) = &startup.violation {
        return Err(ConnectError::refused(violation).into());
    }
    if startup.asked_for_password && config.get_password().is_none() {
        return Err(ConnectError::refused("the server asks for a password, and none is given").into());
    }
    // pg_hba.conf may have other rules for the other kind of connection.
    let may_switch = error.kind == Kind::Refused && error.sqlstate().is_some() && !startup.is_authenticated;
    Err(Failure { error, may_switch })
}

fn driver_config(host: &Host, settings: &Settings) -> Config {
    let mut config = Config::new();
    config
        .user(&settings.user)
        .dbname(&settings.database)
        .application_name(&settings.application_name)
        .channel_binding(settings.channel_binding);
    // So that the driver sends no request for TLS, and goes straight to `Negotiated`.
    config.ssl_mode(SslMode::Require).ssl_negotiation(SslNegotiation::Direct);
    if let Some(options) = &settings.options {
        config.options(options);
    }
    // Read each time, so that a rotated password is seen.
    let from_file =
        || password_file::find(settings.password_file.as_ref()?, host, &settings.database, &settings.user);
    if let Some(password) = settings.password.clone().map(String::into_bytes).or_else(from_file) {
        config.password(password);
    }
    config
}
