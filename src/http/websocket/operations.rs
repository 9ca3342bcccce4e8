//! The operations of one socket. They pass async-graphql by, both ways: it would round the large
//! numbers among their variables and in their answers.

use std::any::TypeId;
use std::sync::{Arc, OnceLock};

use async_graphql::http::{ClientMessage, WebSocketProtocols};
use async_graphql::{Data, Executor, Name, Value};
use axum::extract::ws::CloseFrame;
use futures_util::stream::{self, BoxStream, StreamExt};
use hashbrown::{HashMap, HashSet};
use parking_lot::Mutex;
use serde::Deserialize;
use serde_json::json;
use serde_json::value::RawValue;
use tokio::sync::{OwnedSemaphorePermit, Semaphore};

use super::closing;
use crate::error::{Code, Error, Result};
use crate::http::App;
use crate::http::rate_limit::Account;
use crate::request::{Caller, Request};
use crate::response::Response;

/// The open operations of one socket, each counted once more for every [`BYTES_PER_PLACE`] of its request.
const MOST_OPERATIONS: usize = 4096;
const BYTES_PER_PLACE: usize = 8 << 10;
/// Those of them that may be at work on their first answer, or hold one that is not yet sent.
const MOST_STARTING: u32 = 8;

#[derive(Clone)]
pub struct Operations(Arc<Shared>);

/// Who a socket is from.
pub struct Client {
    pub caller: Option<Caller>,
    pub account: Account,
}

struct Shared {
    app: Arc<App>,
    /// Set by `connection_init`.
    client: OnceLock<Client>,
    protocol: WebSocketProtocols,
    places: Arc<Semaphore>,
    starting: Semaphore,
    ids: Mutex<HashSet<String>>,
    /// The errors of the operations that were refused, by id, until they are sent.
    refusals: Mutex<HashMap<String, Vec<Error>>>,
}

/// An operation as we read it. It travels in the data of an empty request.
struct Operation(Result<Request>, Arc<Place>);

#[derive(Deserialize)]
struct Envelope<'m> {
    r#type: String,
    id: Option<String>,
    #[serde(borrow)]
    payload: Option<&'m RawValue>,
}

/// Held for as long as its operation is open.
struct Place {
    shared: Arc<Shared>,
    id: String,
    _size: OwnedSemaphorePermit,
}

impl Drop for Place {
    fn drop(&mut self) {
        self.shared.ids.lock().remove(&self.id);
    }
}

impl Operations {
    pub fn new(app: Arc<App>, protocol: WebSocketProtocols) -> Self {
        let places = Arc::new(Semaphore::new(MOST_OPERATIONS));
        let starting = Semaphore::new(MOST_STARTING as usize);
        Self(Arc::new(Shared {
            app,
            client: OnceLock::new(),
            protocol,
            places,
            starting,
            ids: Mutex::default(),
            refusals: Mutex::default(),
        }))
    }

    pub fn initialize(&self, client: Client) {
        self.0.client.get_or_init(|| client);
    }

    /// The request in the payload of an operation, if its client may send it.
    fn admit(&self, payload: &RawValue) -> Result<Request> {
        let Shared { app, client, .. } = &*self.0;
        let early = || Error::new(Code::Unauthenticated, "`connection_init` must come first");
        let client = client.get().ok_or_else(early)?;
        app.guards.admit(client.account, 1).map_err(|limited| limited.error)?;
        app.request_from_json(payload.get(), client.caller.as_ref())
    }

    pub fn read(&self, bytes: &[u8]) -> Result<ClientMessage, CloseFrame> {
        let malformed = |error: serde_json::Error| closing(4400, &error.to_string());
        let Envelope { r#type: kind, id, payload } = serde_json::from_slice(bytes).map_err(malformed)?;
        if !matches!(&*kind, "subscribe" | "start") {
            return ClientMessage::from_bytes(bytes).map_err(malformed);
        }
        let (id, payload) =
            id.zip(payload).ok_or_else(|| closing(4400, "an operation needs `id` and `payload`"))?;
        // In the older protocol, an operation takes the place of one with the same id.
        if self.0.protocol == WebSocketProtocols::GraphQLWS && !self.0.ids.lock().insert(id.clone()) {
            return Err(closing(4409, &format!("Subscriber for {id} already exists")));
        }
        let request = self.admit(payload).inspect_err(|error| self.0.app.engine.count_refusal(error.code()));
        let size = bytes.len().max(request.as_ref().map_or(0, Request::size));
        let _size = self
            .0
            .places
            .clone()
            .try_acquire_many_owned((1 + size / BYTES_PER_PLACE).min(MOST_OPERATIONS) as u32);
        let _size =
            _size.map_err(|_| closing(4400, "LIMIT_EXCEEDED: too many open operations on one socket"))?;
        let place = Arc::new(Place { shared: self.0.clone(), id: id.clone(), _size });
        Ok(ClientMessage::Start {
            id,
            payload: async_graphql::Request::new("").data(Operation(request, place)),
        })
    }

    /// A message as it is to be sent. async-graphql has no `error` message, so a refused operation gives it
    /// no answer, and its `complete` is replaced here.
    pub fn outgoing(&self, text: String) -> String {
        let mut refusals = self.0.refusals.lock();
        if refusals.is_empty() {
            return text;
        }
        let completed =
            serde_json::from_str::<Envelope>(&text).ok().filter(|message| message.r#type == "complete");
        let Some((id, errors)) = completed.and_then(|message| refusals.remove_entry(&message.id?)) else {
            return text;
        };
        // The older protocol has one error where the newer has a list.
        let payload = if self.0.protocol == WebSocketProtocols::GraphQLWS {
            json!(errors)
        } else {
            json!(errors.first())
        };
        json!({ "type": "error", "id": id, "payload": payload }).to_string()
    }

    /// Resolves once every operation that has begun has its first answer.
    pub async fn answered(&self) {
        drop(self.0.starting.acquire_many(MOST_STARTING).await);
    }
}

impl Executor for Operations {
    async fn execute(&self, request: async_graphql::Request) -> async_graphql::Response {
        Executor::execute(&self.0.app.engine, request).await
    }

    fn execute_stream(
        &self,
        request: async_graphql::Request,
        _session: Option<Arc<Data>>,
    ) -> BoxStream<'static, async_graphql::Response> {
        let caller = self.0.client.get().map(|client| &client.caller);
        let Some((Operation(request, place), caller)) = find(&request.data).zip(caller) else {
            return stream::empty().boxed();
        };
        let responses = match request.clone() {
            Ok(request) => self.0.app.engine.subscribe(request, caller.clone()).boxed(),
            Err(error) => stream::iter([error.into()]).boxed(),
        };
        let shared = self.0.clone();
        let place = place.clone();
        let id = place.id.clone();
        let started = async move {
            let _turn = shared.starting.acquire().await;
            let (first, rest) = responses.into_future().await;
            match first {
                Some(refused) if refused.raw_data().is_none() => {
                    shared.refusals.lock().insert(id, refused.errors());
                    stream::empty().left_stream()
                }
                first => stream::iter(first).chain(rest).right_stream(),
            }
        };
        let convert = move |response| {
            let _held = &place;
            raw(&response)
        };
        stream::once(started).flatten().map(convert).boxed()
    }
}

fn find<T: 'static>(data: &Data) -> Option<&T> {
    data.get(&TypeId::of::<T>())?.downcast_ref()
}

fn raw(response: &Response) -> async_graphql::Response {
    let json = String::from_utf8_lossy(response.raw_data().unwrap_or(b"null")).into_owned();
    let token = Name::new(async_graphql_value::RAW_VALUE_TOKEN);
    response.with_value(Value::Object([(token, Value::String(json))].into()))
}
