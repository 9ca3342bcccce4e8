//! Tries each address of each host, until one has the kind of server that is wanted.

use std::time::Duration;

use tokio_postgres::SimpleQueryMessage;

use super::error::{ConnectError, Kind};
use super::hosts::Host;
use super::login::{self, Session};
use super::settings::{SessionKind, Settings};
use super::{Connected, Target};

pub async fn connect(target: &Target) -> Result<Connected, ConnectError> {
    if target.wanted != SessionKind::PreferStandby {
        return first(target, target.wanted).await;
    }
    match first(target, SessionKind::Standby).await {
        Err(error) if error.kind != Kind::Refused => first(target, SessionKind::Any).await,
        outcome => outcome,
    }
}

async fn first(target: &Target, wanted: SessionKind) -> Result<Connected, ConnectError> {
    let settings = &target.settings;
    let mut failure = None;
    for host in in_order(target.hosts.clone(), settings) {
        let label = |error: ConnectError| if target.hosts.len() > 1 { error.labelled(&host) } else { error };
        let addresses = within(settings.timeout, resolve(&host)).await.unwrap_or_else(|error| {
            failure = Some(label(error).after(failure.take()));
            Vec::new()
        });
        for address in in_order(addresses, settings) {
            match within(settings.timeout, attempt(&address, settings, wanted)).await {
                Ok(Session { client, driver, process_id }) => {
                    let server =
                        Target { hosts: vec![address], wanted: SessionKind::Any, settings: settings.clone() };
                    return Ok(Connected { client, driver, process_id, server });
                }
                Err(error) if error.kind == Kind::Refused => return Err(label(error).after(failure)),
                Err(error) => failure = Some(label(error).after(failure)),
            }
        }
    }
    Err(failure.unwrap_or_else(|| ConnectError::unavailable("the host has no address")))
}

fn in_order(mut hosts: Vec<Host>, settings: &Settings) -> Vec<Host> {
    if settings.shuffles_hosts {
        hosts.sort_by_cached_key(|_| getrandom::u64().unwrap_or_default());
    }
    hosts
}

async fn within<T>(
    limit: Option<Duration>,
    work: impl Future<Output = Result<T, ConnectError>>,
) -> Result<T, ConnectError> {
    match limit {
        Some(limit) => tokio::time::timeout(limit, work).await.map_err(|_| ConnectError::timeout())?,
        None => work.await,
    }
}

/// The host once for each of its addresses.
async fn resolve(host: &Host) -> Result<Vec<Host>, ConnectError> {
    match &host.name {
        Some(name) if host.address.is_none() && host.socket().is_none() => {
            let addresses = tokio::net::lookup_host((name.as_str(), host.port)).await?;
            Ok(addresses.map(|address| host.at(address)).collect())
        }
        _ => Ok(vec![host.clone()]),
    }
}

async fn attempt(host: &Host, settings: &Settings, wanted: SessionKind) -> Result<Session, ConnectError> {
    let mut session = login::open(host, settings).await?;
    if wanted == SessionKind::Any {
        return Ok(session);
    }
    let State { is_standby, is_read_only } = state(&mut session).await?;
    let objection = match wanted {
        SessionKind::ReadWrite if is_read_only => "the session is read-only",
        SessionKind::ReadOnly if !is_read_only => "the session is not read-only",
        SessionKind::Primary if is_standby => "the server is a standby",
        SessionKind::Standby if !is_standby => "the server is not a standby",
        _ => return Ok(session),
    };
    // With its client gone, the driver says goodbye and ends.
    drop(session.client);
    session.driver.await.ok();
    Err(ConnectError::unavailable(format!("{objection} (target_session_attrs)")))
}

struct State {
    is_standby: bool,
    is_read_only: bool,
}

/// PostgreSQL says at login since version 14. An older one, or a pooler, has to be asked.
async fn state(session: &mut Session) -> Result<State, ConnectError> {
    if let Some(is_standby) = session.driver.parameter("in_hot_standby")
        && let Some(is_read_only) = session.driver.parameter("default_transaction_read_only")
    {
        let is_standby = is_standby == "on";
        return Ok(State { is_standby, is_read_only: is_standby || is_read_only == "on" });
    }
    let question =
        "select pg_catalog.pg_is_in_recovery(), pg_catalog.current_setting('transaction_read_only')";
    let answer = tokio::select! {
        answer = session.client.simple_query(question) => answer?,
        _ = &mut session.driver => return Err(ConnectError::unavailable("the server closed the connection")),
    };
    let state = answer.iter().find_map(|message| match message {
        SimpleQueryMessage::Row(row) => Some(State {
            is_standby: row.try_get(0).ok()?? == "t",
            is_read_only: row.try_get(1).ok()?? == "on",
        }),
        _ => None,
    });
    state.ok_or_else(|| ConnectError::unavailable("the server does not say whether it is a standby"))
}
