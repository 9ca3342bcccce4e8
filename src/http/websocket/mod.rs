//! Live queries over `graphql-transport-ws` and the older `graphql-ws`, through async-graphql.

mod operations;

use std::pin::pin;
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};
use std::sync::{Arc, OnceLock};
use std::time::Duration;

use async_graphql::Data;
use async_graphql::http::{ALL_WEBSOCKET_PROTOCOLS, WebSocketProtocols, WsMessage};
use axum::extract::FromRequestParts;
use axum::extract::ws::{CloseFrame, Message, WebSocket, WebSocketUpgrade};
use axum::http::StatusCode;
use axum::http::header::{HOST, ORIGIN};
use axum::http::request::Parts;
use axum::response::IntoResponse;
use futures_util::{FutureExt, SinkExt, StreamExt, future};
use tokio::time::{Instant, MissedTickBehavior, interval_at};

use super::App;
use super::server::Stopping;
use crate::error::Error;
use operations::{Client, Operations};

/// A client has this long to send `connection_init`, and from then on to answer each ping.
const PATIENCE: Duration = Duration::from_secs(15);

pub async fn upgrade(app: Arc<App>, mut request: Parts) -> axum::response::Response {
    if !is_allowed_origin(&app, &request) {
        return (StatusCode::FORBIDDEN, "pages of this origin may not connect (--cors-origin)\n")
            .into_response();
    }
    let Ok(place) = app.sockets.clone().try_acquire_owned() else {
        return (StatusCode::SERVICE_UNAVAILABLE, "there are too many WebSockets (--max-subscriptions)\n")
            .into_response();
    };
    let upgrade = match WebSocketUpgrade::from_request_parts(&mut request, &()).await {
        Ok(upgrade) => upgrade.protocols(ALL_WEBSOCKET_PROTOCOLS),
        Err(rejection) => return rejection.into_response(),
    };
    let Some(protocol) = upgrade.selected_protocol().and_then(|name| name.to_str().ok()?.parse().ok()) else {
        return (StatusCode::BAD_REQUEST, "the protocol must be graphql-transport-ws or graphql-ws\n")
            .into_response();
    };
    let limit = app.engine.config().limits.max_body_bytes;
    // The default buffers would take 256 KiB for each subscriber.
    let upgrade =
        upgrade.max_message_size(limit).max_frame_size(limit).read_buffer_size(2048).write_buffer_size(0);
    upgrade.on_upgrade(async move |socket| {
        converse(app, request, socket, protocol).await;
        drop(place);
    })
}

/// Browsers apply no CORS to a WebSocket, so any page could otherwise read a server on localhost.
fn is_allowed_origin(app: &App, request: &Parts) -> bool {
    let header = |name| request.headers.get(name).map(|value| value.to_str().unwrap_or_default());
    let Some(origin) = header(ORIGIN) else { return true };
    let is_listed = |allowed: &String| allowed == "*" || allowed.trim_end_matches('/') == origin;
    origin.split_once("://").map(|(_, host)| host) == header(HOST)
        || app.config.cors_origins.iter().any(is_listed)
}

async fn converse(app: Arc<App>, mut request: Parts, socket: WebSocket, protocol: WebSocketProtocols) {
    let (mut sink, incoming) = socket.split();
    let operations = Operations::new(app.clone(), protocol);
    let mut stopping = request.extensions.remove::<Stopping>();
    // A message that cannot be taken ends the incoming stream, and leaves the reason here.
    let heard = AtomicBool::new(true);
    let refusal = OnceLock::new();
    let read = |frame| {
        heard.store(true, Relaxed);
        let message = match frame {
            Ok(data @ (Message::Text(_) | Message::Binary(_))) => operations.read(&data.into_data()),
            Ok(_) => return None,
            Err(error) => Err(unreadable(&app, &error)),
        };
        Some(message.map_err(|close| _ = refusal.set(close)).ok())
    };
    let messages =
        incoming.filter_map(|frame| future::ready(read(frame))).scan((), |(), it| future::ready(it.map(Ok)));

    let is_initialized = Arc::new(AtomicBool::new(false));
    let initialize = {
        let app = app.clone();
        let is_initialized = is_initialized.clone();
        let operations = operations.clone();
        async move |payload: serde_json::Value| {
            let token = authorization(&payload).or_else(|| authorization(&payload["headers"]));
            let caller = app.auth.caller(&request, token, app.engine.has_rules()).await;
            is_initialized.store(true, Relaxed);
            let caller = caller.map_err(|error| {
                let limited = app.guards.admit(app.guards.account(&request, None), 1).err();
                async_graphql::Error::new(with_code(&limited.map_or(error, |limited| limited.error)))
            })?;
            operations.initialize(Client { account: app.guards.account(&request, caller.as_ref()), caller });
            Ok(Data::default())
        }
    };
    let outgoing =
        async_graphql::http::WebSocket::from_message_stream(operations.clone(), messages, protocol);
    let mut outgoing = Box::pin(outgoing.on_connection_init(initialize));
    let mut stopped = pin!(
        async {
            stopping.as_mut()?.0.changed().await.ok();
            operations.answered().await;
            Some(())
        }
        .fuse()
    );
    let mut ticks = interval_at(Instant::now() + PATIENCE, PATIENCE);
    ticks.set_missed_tick_behavior(MissedTickBehavior::Delay);
    loop {
        let message = tokio::select! {
            // A mutation's `complete` must go before any close, or its client would send it again.
            biased;
            message = outgoing.next() => match message {
                None => Message::Close(refusal.get().cloned()),
                Some(WsMessage::Text(text)) => Message::text(operations.outgoing(text)),
                // async-graphql closes with general codes where the protocol has its own.
                Some(WsMessage::Close(1002, reason)) => close(4403, &reason),
                Some(WsMessage::Close(1011, reason)) => close(4401, &reason),
                Some(WsMessage::Close(code, reason)) => close(code, &reason),
            },
            Some(()) = &mut stopped => close(1001, "the server is stopping"),
            _ = ticks.tick() => match (is_initialized.load(Relaxed), heard.swap(false, Relaxed)) {
                (false, _) => close(4408, "Connection initialisation timeout"),
                (_, false) => close(1001, "no answer to a ping"),
                _ => Message::Ping(Default::default()),
            },
        };
        let is_last = matches!(message, Message::Close(_));
        // While a slow client holds this up, its feeds move on, and it gets only their latest answers.
        if sink.send(message).await.is_err() || is_last {
            break;
        }
    }
    sink.close().await.ok();
}

/// A frame holds 123 bytes of a reason.
fn closing(code: u16, reason: &str) -> CloseFrame {
    CloseFrame { code, reason: reason[..reason.floor_char_boundary(120)].into() }
}

fn close(code: u16, reason: &str) -> Message {
    Message::Close(Some(closing(code, reason)))
}

fn with_code(error: &Error) -> String {
    format!("{}: {error}", error.code())
}

/// axum gives the cause only as text.
fn unreadable(app: &App, error: &axum::Error) -> CloseFrame {
    let cause = error.to_string();
    let limit = app.engine.config().limits.max_body_bytes;
    match cause.contains("too long") {
        true => {
            closing(1009, &with_code(&Error::limit("the message has more bytes", limit, "--max-body-bytes")))
        }
        false => closing(1002, &cause),
    }
}

fn authorization(payload: &serde_json::Value) -> Option<&str> {
    payload.as_object()?.iter().find(|(name, _)| name.eq_ignore_ascii_case("authorization"))?.1.as_str()
}
