//! [`Engine`] as an async-graphql executor, for that crate's integrations.
//!
//! A [`Caller`] in a request's data, or in a WebSocket session's, is the role that it runs as.

use std::any::TypeId;
use std::sync::Arc;

use async_graphql::{BatchRequest, BatchResponse, Data, Executor, ServerError, Value};
use futures_util::StreamExt;
use futures_util::stream::BoxStream;

use super::Engine;
use crate::error::Error;
use crate::request::{Caller, Request};
use crate::response::Response;

impl Executor for Engine {
    async fn execute(&self, request: async_graphql::Request) -> async_graphql::Response {
        self.session(caller(&request.data)).execute(convert(request)).await.into()
    }

    async fn execute_batch(&self, batch: BatchRequest) -> BatchResponse {
        let requests = match batch {
            BatchRequest::Single(request) => {
                return BatchResponse::Single(Executor::execute(self, request).await);
            }
            BatchRequest::Batch(requests) => requests,
        };
        let requests: Vec<_> =
            requests.into_iter().map(|request| (caller(&request.data), convert(request))).collect();
        let mut responses = Vec::new();
        for shared in requests.chunk_by(|a, b| a.0 == b.0) {
            let requests: Vec<_> = shared.iter().map(|(_, request)| request.clone()).collect();
            responses.extend(
                self.session(shared[0].0.clone()).execute_batch(&requests).await.into_iter().map(Into::into),
            );
        }
        BatchResponse::Batch(responses)
    }

    fn execute_stream(
        &self,
        request: async_graphql::Request,
        session: Option<Arc<Data>>,
    ) -> BoxStream<'static, async_graphql::Response> {
        let caller = caller(&request.data).or_else(|| caller(session.as_deref()?));
        self.subscribe(convert(request), caller).map(Into::into).boxed()
    }
}

fn caller(data: &Data) -> Option<Caller> {
    data.get(&TypeId::of::<Caller>())?.downcast_ref().cloned()
}

fn convert(request: async_graphql::Request) -> Request {
    Request {
        operation_name: request.operation_name,
        ..Request::new(request.query).variables(request.variables)
    }
}

impl Response {
    /// With `data` as it is given, and the errors in async-graphql's form.
    pub(crate) fn with_value(&self, data: Value) -> async_graphql::Response {
        let convert =
            |error| serde_json::to_value(error).and_then(serde_json::from_value::<ServerError>).ok();
        let mut response = async_graphql::Response::new(data);
        response.errors = self.errors().into_iter().filter_map(convert).collect();
        response
    }
}

/// A number of more than 64 bits inside a `JSON` value is rounded, as `Value` cannot hold it.
impl From<Response> for async_graphql::Response {
    fn from(response: Response) -> Self {
        match serde_json::from_slice(response.raw_data().unwrap_or(b"null")) {
            Ok(data) => response.with_value(data),
            Err(error) => Response::failed(&Error::internal(error)).with_value(Value::Null),
        }
    }
}
