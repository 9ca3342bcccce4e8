//! `GET` and `POST /graphql`, by the GraphQL-over-HTTP specification.

use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering::Relaxed};
use std::time::Duration;

use axum::body::Body;
use axum::extract::{Query, Request, State};
use axum::http::header::{ALLOW, CONTENT_TYPE, RETRY_AFTER, UPGRADE, VARY, WWW_AUTHENTICATE};
use axum::http::request::Parts;
use axum::http::{HeaderMap, HeaderName, HeaderValue, StatusCode};
use futures_util::StreamExt;
use serde_json::value::RawValue;

use super::media::{self, Media};
use super::params::malformed;
use super::rate_limit::Limited;
use super::{App, body, graphiql, websocket};
use crate::config::Limits;
use crate::engine::{Delivery, Permit, Session};
use crate::error::{Code, Error};
use crate::request::Caller;
use crate::response::Response;

pub const PATH: &str = "/graphql";
pub const REQUEST_ID: HeaderName = HeaderName::from_static("x-request-id");
/// How long a client has to send its body.
const BODY_TIMEOUT: Duration = Duration::from_secs(20);
/// A client reads no refusal until it has sent its body, so this much more is read and dropped.
const DRAINED_BYTES: usize = 8 << 20;

/// A status and a JSON body.
struct Reply(StatusCode, Body);

/// A request that never reaches the engine.
struct Refusal {
    status: StatusCode,
    error: Error,
    /// In seconds.
    retry_after: Option<u64>,
}

impl Refusal {
    fn new(status: StatusCode, error: Error) -> Self {
        Self { status, error, retry_after: None }
    }
}

impl From<Limited> for Refusal {
    fn from(Limited { error, retry_after }: Limited) -> Self {
        Self { status: StatusCode::TOO_MANY_REQUESTS, error, retry_after: Some(retry_after) }
    }
}

impl From<Error> for Refusal {
    fn from(error: Error) -> Self {
        let status = match error.code() {
            Code::Unauthenticated => StatusCode::UNAUTHORIZED,
            Code::Forbidden => StatusCode::FORBIDDEN,
            Code::PersistedQueryNotFound => StatusCode::OK,
            _ => StatusCode::BAD_REQUEST,
        };
        Self::new(status, error)
    }
}

/// Counts on from a random start.
pub struct RequestIds(AtomicU64);

impl Default for RequestIds {
    fn default() -> Self {
        Self(AtomicU64::new(getrandom::u64().unwrap_or_default()))
    }
}

impl RequestIds {
    /// The client's or its proxy's own, if it is fit for a log.
    fn of(&self, headers: &HeaderMap) -> HeaderValue {
        let is_fit = |id: &&HeaderValue| {
            (1..=128).contains(&id.len()) && id.as_bytes().iter().all(u8::is_ascii_graphic)
        };
        headers.get(REQUEST_ID).filter(is_fit).cloned().unwrap_or_else(|| self.0.fetch_add(1, Relaxed).into())
    }
}

pub async fn post(State(app): State<Arc<App>>, request: Request) -> axum::response::Response {
    let (parts, body) = request.into_parts();
    respond(&app, &parts, async |media, id| {
        if !media::is_json(&parts.headers) {
            let error = malformed("its Content-Type must be application/json, in UTF-8");
            return Err(Refusal::new(StatusCode::UNSUPPORTED_MEDIA_TYPE, error));
        }
        let body = read_body(body, app.engine.config().limits.max_body_bytes).await?;
        let json = str::from_utf8(&body).map_err(malformed)?.trim_start_matches('\u{feff}');
        let mut session = session(&app, &parts, id).await?;
        if json.trim_start().starts_with('[') {
            return Box::pin(batch(&app, &parts, session, json)).await;
        }
        admit(&app, &parts, session.caller(), 1)?;
        let request = app.request_from_json(json, session.caller())?;
        Ok(reply(session.execute(request).await, media))
    })
    .await
}

pub async fn get(State(app): State<Arc<App>>, request: Request) -> axum::response::Response {
    let (parts, _) = request.into_parts();
    let upgrade = parts.headers.get(UPGRADE);
    if upgrade.is_some_and(|protocol| protocol.as_bytes().eq_ignore_ascii_case(b"websocket")) {
        return websocket::upgrade(app, parts).await;
    }
    let has = |parameter| parts.uri.query().is_some_and(|query| query.contains(parameter));
    let asks = ["query=", "extensions=", "documentId="].into_iter().any(has);
    if app.config.graphiql && !asks && media::names(&parts.headers, "text/html") {
        return graphiql::page(&app);
    }
    let mut response = respond(&app, &parts, async |media, id| {
        let mut session = session(&app, &parts, id).await?;
        session.permit = Permit::Queries;
        admit(&app, &parts, session.caller(), 1)?;
        let params = Query::try_from_uri(&parts.uri).map_err(malformed)?.0;
        let request = app.request_from_query_string(params, session.caller())?;
        let Reply(status, body) = reply(session.execute(request).await, media);
        Ok(Reply(if session.has_barred_mutation { StatusCode::METHOD_NOT_ALLOWED } else { status }, body))
    })
    .await;
    response.headers_mut().append(VARY, HeaderValue::from_static("accept, authorization"));
    response
}

async fn respond(
    app: &App,
    parts: &Parts,
    answer: impl AsyncFnOnce(Media, &HeaderValue) -> Result<Reply, Refusal>,
) -> axum::response::Response {
    let id = app.request_ids.of(&parts.headers);
    let media = Media::accepted(&parts.headers);
    let answered = match media {
        Some(media) => answer(media, &id).await,
        None => Err(Refusal::new(
            StatusCode::NOT_ACCEPTABLE,
            malformed("it must accept application/graphql-response+json or application/json"),
        )),
    };
    let retry_after = answered.as_ref().err().and_then(|refusal| refusal.retry_after);
    let Reply(status, body) = answered.unwrap_or_else(|Refusal { status, error, .. }| {
        app.engine.count_refusal(error.code());
        Reply(status, body::single(error.into()))
    });
    let mut response = axum::response::Response::new(body);
    *response.status_mut() = status;
    let headers = response.headers_mut();
    headers.insert(CONTENT_TYPE, HeaderValue::from_static(media.unwrap_or(Media::Json).content_type()));
    headers.insert(REQUEST_ID, id);
    match status {
        StatusCode::UNAUTHORIZED => headers.insert(WWW_AUTHENTICATE, HeaderValue::from_static("Bearer")),
        StatusCode::METHOD_NOT_ALLOWED => headers.insert(ALLOW, HeaderValue::from_static("POST")),
        _ => retry_after.and_then(|seconds| headers.insert(RETRY_AFTER, seconds.into())),
    };
    response
}

async fn session<'s>(app: &'s App, parts: &Parts, id: &'s HeaderValue) -> Result<Session<'s>, Refusal> {
    let caller = app.auth.caller(parts, None, app.engine.has_rules()).await;
    if caller.is_err() {
        admit(app, parts, None, 1)?;
    }
    let mut session = app.engine.session(caller?);
    session.request_id = id.to_str().ok();
    session.delivery = Delivery::Chunked;
    Ok(session)
}

fn admit(app: &App, parts: &Parts, caller: Option<&Caller>, operations: usize) -> Result<(), Limited> {
    app.guards.admit(app.guards.account(parts, caller), operations)
}

fn is_unavailable(response: &Response) -> bool {
    matches!(response.codes(), [Code::Overloaded | Code::DatabaseUnavailable])
}

fn reply(response: Response, media: Media) -> Reply {
    let status = match response.raw_data() {
        _ if is_unavailable(&response) => StatusCode::SERVICE_UNAVAILABLE,
        None if media == Media::GraphqlResponse => StatusCode::BAD_REQUEST,
        _ => StatusCode::OK,
    };
    Reply(status, body::single(response))
}

fn batch_members<'j>(json: &'j str, limits: &Limits) -> Result<Vec<&'j RawValue>, Error> {
    let members = serde_json::from_str::<Vec<&RawValue>>(json).map_err(malformed)?;
    if members.is_empty() {
        return Err(malformed("the batch is empty"));
    }
    if members.len() > limits.max_batch {
        return Err(limits.too_many_operations());
    }
    Ok(members)
}

async fn batch(app: &App, parts: &Parts, mut session: Session<'_>, json: &str) -> Result<Reply, Refusal> {
    let members = batch_members(json, &app.engine.config().limits);
    admit(app, parts, session.caller(), members.as_ref().map_or(1, Vec::len))?;
    let members: Vec<_> =
        members?.iter().map(|member| app.request_from_json(member.get(), session.caller())).collect();
    let mut answers =
        session.execute_batch(&members.iter().flatten().cloned().collect::<Vec<_>>()).await.into_iter();
    let refuse = |error: Error| {
        app.engine.count_refusal(error.code());
        Some(error.into())
    };
    let responses: Vec<Response> =
        members.into_iter().filter_map(|member| member.map_or_else(refuse, |_| answers.next())).collect();
    // A client may send a 503 again, so it is one only if no member has been answered.
    let status =
        if responses.iter().all(is_unavailable) { StatusCode::SERVICE_UNAVAILABLE } else { StatusCode::OK };
    Ok(Reply(status, body::batch(responses)))
}

async fn read_body(body: Body, limit: usize) -> Result<Vec<u8>, Refusal> {
    let mut chunks = body.into_data_stream();
    let mut bytes = Vec::new();
    let mut size = 0_usize;
    let read = async {
        while size <= limit.saturating_add(DRAINED_BYTES)
            && let Some(chunk) = chunks.next().await
        {
            let chunk = chunk.map_err(malformed)?;
            size += chunk.len();
            bytes.extend_from_slice(if size <= limit { &chunk } else { &[] });
        }
        Ok::<_, Error>(())
    };
    let finished = tokio::time::timeout(BODY_TIMEOUT, read).await;
    if size > limit {
        let error = Error::limit("the request's body has more bytes", limit, "--max-body-bytes");
        return Err(Refusal::new(StatusCode::PAYLOAD_TOO_LARGE, error));
    }
    let late = || Error::new(Code::Timeout, "the request's body did not arrive in time");
    finished.map_err(|_| Refusal::new(StatusCode::REQUEST_TIMEOUT, late()))??;
    Ok(bytes)
}
