//! Live queries over `graphql-transport-ws` and the older `graphql-ws`, through async-graphql.

use std::any::TypeId;
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};
use std::sync::{Arc, OnceLock};
use std::time::Duration;

use async_graphql::http::{ALL_WEBSOCKET_PROTOCOLS, ClientMessage, WebSocketProtocols, WsMessage};
use async_graphql::{Data, Executor, Name, Value};
use axum::extract::FromRequestParts;
use axum::extract::ws::{CloseFrame, Message, WebSocket, WebSocketUpgrade};
use axum::http::StatusCode;
use axum::http::header::{HOST, ORIGIN};
use axum::http::request::Parts;
use axum::response::IntoResponse;
use futures_util::stream::BoxStream;
use futures_util::{SinkExt, StreamExt, future};
use serde::Deserialize;
use serde::de::Error as _;
use serde_json::value::RawValue;
use tokio::sync::{OwnedSemaphorePermit, Semaphore};
use tokio::time::{Instant, interval_at};

use super::App;
use crate::engine::Engine;
use crate::error::Error;
use crate::request::{Caller, Request};
use crate::response::Response;

/// A client has this long to send `connection_init`, and from then on to answer each ping.
const PATIENCE: Duration = Duration::from_secs(15);
/// The open operations of one socket, each counted once more for every 8 KiB of its request.
const MOST_OPERATIONS: usize = 4096;
/// Those of them that may be at work on their first answer, or hold one that is not yet sent.
const MOST_STARTING: usize = 8;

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
    origin.split_once("://").map(|(_, host)| host) == header(HOST)
        || app
            .config
            .cors_origins
            .iter()
            .any(|allowed| allowed == "*" || allowed.trim_end_matches('/') == origin)
}

async fn converse(app: Arc<App>, request: Parts, socket: WebSocket, protocol: WebSocketProtocols) {
    let (mut sink, incoming) = socket.split();
    let (heard, operations) = (AtomicBool::new(true), Arc::new(Semaphore::new(MOST_OPERATIONS)));
    let messages = incoming.take_while(|frame| future::ready(frame.is_ok())).filter_map(|frame| {
        heard.store(true, Relaxed);
        future::ready(match frame {
            Ok(data @ (Message::Text(_) | Message::Binary(_))) => {
                Some(read_message(&app, &data.into_data(), &operations))
            }
            _ => None,
        })
    });
    // Whether the client's `connection_init` was accepted, once it has come.
    let admitted = Arc::new(OnceLock::new());
    let initialize = {
        let (app, admitted) = (app.clone(), admitted.clone());
        async move |payload: serde_json::Value| {
            let caller = app
                .auth
                .caller(&request, authorization(&payload).or_else(|| authorization(&payload["headers"])))
                .await;
            admitted.get_or_init(|| caller.is_ok());
            let mut data = Data::default();
            data.insert(
                caller.map_err(|error| async_graphql::Error::new(format!("{}: {error}", error.code())))?,
            );
            Ok(data)
        }
    };
    let outgoing = async_graphql::http::WebSocket::from_message_stream(
        Raw(app.engine.clone(), Arc::new(Semaphore::new(MOST_STARTING))),
        messages,
        protocol,
    );
    let mut outgoing = Box::pin(outgoing.on_connection_init(initialize));
    let mut ticks = interval_at(Instant::now() + PATIENCE, PATIENCE);
    ticks.set_missed_tick_behavior(tokio::time::MissedTickBehavior::Delay);
    let close = |code, reason: &str| {
        Message::Close(Some(CloseFrame { code, reason: reason[..reason.floor_char_boundary(120)].into() }))
    };
    loop {
        let message = tokio::select! {
            message = outgoing.next() => match message {
                None => break,
                Some(WsMessage::Text(text)) => Message::text(text),
                // async-graphql closes with general codes where the protocol has its own.
                Some(WsMessage::Close(1002, reason)) => close(if admitted.get() == Some(&false) { 4403 } else { 4400 }, &reason),
                Some(WsMessage::Close(1011, reason)) => close(4401, &reason),
                Some(WsMessage::Close(code, reason)) => close(code, &reason),
            },
            _ = ticks.tick() => match (admitted.get(), heard.swap(false, Relaxed)) {
                (None, _) => close(4408, "Connection initialisation timeout"),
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

fn authorization(payload: &serde_json::Value) -> Option<&str> {
    payload.as_object()?.iter().find(|(name, _)| name.eq_ignore_ascii_case("authorization"))?.1.as_str()
}

/// An operation as we read it, which rides past async-graphql in its request's data.
struct Operation(Result<Request, Error>, Arc<OwnedSemaphorePermit>);

/// async-graphql would round the large numbers among the variables, so a start is read here.
fn read_message(app: &App, bytes: &[u8], operations: &Arc<Semaphore>) -> serde_json::Result<ClientMessage> {
    #[derive(Deserialize)]
    struct Envelope<'m> {
        r#type: String,
        id: Option<String>,
        #[serde(borrow)]
        payload: Option<&'m RawValue>,
    }
    let Envelope { r#type: kind, id, payload } = serde_json::from_slice(bytes)?;
    if !matches!(&*kind, "subscribe" | "start") {
        return ClientMessage::from_bytes(bytes);
    }
    let (id, payload) =
        id.zip(payload).ok_or_else(|| serde_json::Error::custom("an operation needs `id` and `payload`"))?;
    let request = app.persisted.request_from_json(payload.get());
    let size = bytes.len().max(request.as_ref().map_or(0, Request::size));
    let place = operations.clone().try_acquire_many_owned((1 + size / 8192).min(MOST_OPERATIONS) as u32);
    let place = place
        .map_err(|_| serde_json::Error::custom("LIMIT_EXCEEDED: too many open operations on one socket"))?;
    let operation = Operation(request, Arc::new(place));
    Ok(ClientMessage::Start { id, payload: async_graphql::Request::new("").data(operation) })
}

/// The engine, with its answers passed on as the bytes that they are.
#[derive(Clone)]
struct Raw(Engine, Arc<Semaphore>);

impl Executor for Raw {
    async fn execute(&self, request: async_graphql::Request) -> async_graphql::Response {
        Executor::execute(&self.0, request).await
    }

    fn execute_stream(
        &self,
        request: async_graphql::Request,
        session: Option<Arc<Data>>,
    ) -> BoxStream<'static, async_graphql::Response> {
        let (Some(Operation(request, place)), Some(caller)) =
            (find(&request.data), session.as_deref().and_then(find::<Option<Caller>>))
        else {
            return futures_util::stream::empty().boxed();
        };
        let responses = match request.clone() {
            Ok(request) => self.0.subscribe(request, caller.clone()).boxed(),
            Err(error) => futures_util::stream::iter([error.into()]).boxed(),
        };
        let (place, starting) = (place.clone(), self.1.clone());
        let started = async move {
            let _turn = starting.acquire().await;
            let (first, rest) = responses.into_future().await;
            futures_util::stream::iter(first).chain(rest)
        };
        futures_util::stream::once(started).flatten().map(move |response| (raw(&response), &place).0).boxed()
    }
}

fn find<T: 'static>(data: &Data) -> Option<&T> {
    data.get(&TypeId::of::<T>())?.downcast_ref()
}

fn raw(response: &Response) -> async_graphql::Response {
    let json = String::from_utf8_lossy(response.raw_data().unwrap_or(b"null")).into_owned();
    response.with_value(Value::Object(
        [(Name::new(async_graphql_value::RAW_VALUE_TOKEN), Value::String(json))].into(),
    ))
}
