//! Opens a subscription, and ends it when its caller's token expires.

use std::sync::Arc;
use std::time::{Duration, SystemTime};

use apollo_compiler::executable::OperationType;
use futures_util::stream::{self, BoxStream, Stream, StreamExt};
use tokio::task::JoinSet;
use tokio::time::sleep;

use super::Engine;
use super::session::Permit;
use crate::error::{Code, Error};
use crate::exec::live::{Answerer, Topic};
use crate::request::{Caller, Request};
use crate::response::Response;

pub fn subscribe(
    engine: Engine,
    request: Request,
    caller: Option<Caller>,
) -> impl Stream<Item = Response> + Send + 'static {
    // In a task, which ends when this is dropped: a reader that stops polling must not leave a query
    // frozen with its connection and its locks.
    let opened = async move {
        let mut task = JoinSet::from_iter([open(engine, request, caller)]);
        task.join_next().await.and_then(Result::ok).unwrap_or_else(|| stream::empty().boxed())
    };
    stream::once(opened).flatten()
}

async fn open(engine: Engine, request: Request, caller: Option<Caller>) -> BoxStream<'static, Response> {
    let only = |response: Response| stream::iter([response]).boxed();
    let expires = caller
        .as_ref()
        .and_then(|caller| SystemTime::UNIX_EPOCH.checked_add(Duration::from_secs(caller.expires?)));
    let time_left = expires.map(|at| at.duration_since(SystemTime::now()).unwrap_or_default());
    if time_left == Some(Duration::ZERO) {
        return only(expired());
    }
    if engine.operation_type(&request, caller.as_ref()).await != Some(OperationType::Subscription) {
        return only(engine.session(caller).execute(request).await);
    }
    let answers = match engine.0.live.subscribe(Arc::new((request, caller)), engine.clone()) {
        Ok(answers) => answers,
        Err(error) => {
            engine.count_refusal(error.code());
            return only(error.into());
        }
    };
    match time_left {
        Some(time_left) => answers.take_until(sleep(time_left)).chain(only(expired())).boxed(),
        None => answers.boxed(),
    }
}

fn expired() -> Response {
    Error::new(Code::Unauthenticated, "the token has expired").into()
}

impl Answerer for Engine {
    async fn answer(&self, topic: &Topic) -> Response {
        let (request, caller) = &**topic;
        let mut session = self.session(caller.clone());
        session.permit = Permit::Subscriptions;
        session.execute(request.clone()).await
    }
}
