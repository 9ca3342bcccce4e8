//! The routes of `terrace subgraphs`. Each finds its deployment, and goes on to the handlers of `/graphql`.

use std::sync::Arc;

use axum::Router;
use axum::extract::{Path, Request, State};
use axum::http::header::{ACCEPT, CONTENT_TYPE, RETRY_AFTER, UPGRADE};
use axum::http::{HeaderValue, Method, StatusCode};
use axum::response::{IntoResponse, Redirect, Response};
use axum::routing::get;
use tower::ServiceExt;

use super::rate_limit::Limited;
use super::{App, graphiql, graphql};
use crate::engine::Engine;
use crate::error::{Code, Error, Result};
use crate::subgraphs::{Subgraphs, Target};
use crate::text::excerpt;

const JSON: HeaderValue = HeaderValue::from_static("application/json");

struct Door {
    /// Each request gets a copy, with the engine of its deployment.
    base: Arc<App>,
    subgraphs: Arc<Subgraphs>,
    assets: Router,
}

pub fn routes(base: Arc<App>, subgraphs: Arc<Subgraphs>, assets: Router) -> Router {
    let route = |target: fn(String) -> Target| {
        let handler = move |State(door): State<Arc<Door>>, Path(path): Path<String>, request| async move {
            door.answer(target, &path, request).await
        };
        get(handler).post(handler)
    };
    Router::new()
        .route("/", get(async || "a subgraph is at /subgraphs/name/NAME, or at /subgraphs/id/HASH\n"))
        .route("/subgraphs/name/{*path}", route(Target::Name))
        .route("/subgraphs/id/{*path}", route(Target::Hash))
        .with_state(Arc::new(Door { base, subgraphs, assets }))
}

impl Door {
    async fn answer(&self, target: fn(String) -> Target, path: &str, mut request: Request) -> Response {
        let is_get = request.method() != Method::POST;
        if let Some(start) =
            path.find("/graphiql/").filter(|_| is_get && self.base.config.graphiql_assets.is_some())
        {
            *request.uri_mut() = path[start..].parse().unwrap_or_default();
            return self.assets.clone().oneshot(request).await.into_response();
        }
        let path = path.trim_end_matches('/');
        // To look a new name up costs a statement, so it counts as an operation.
        let guards = &self.base.guards;
        if guards.limits_rate() && !self.subgraphs.has_met(&target(path.to_owned())) {
            let (parts, body) = request.into_parts();
            if let Err(Limited { error, retry_after }) = guards.admit(guards.account(&parts, None), 1) {
                return ([(RETRY_AFTER, retry_after)], self.refuse(error)).into_response();
            }
            request = Request::from_parts(parts, body);
        }
        let (engine, is_page) = match self.find(target, path).await {
            Ok(found) => found,
            Err(error) => return self.refuse(error),
        };
        let app = Arc::new(App { engine, ..App::clone(&self.base) });
        if is_get && request.uri().query().is_none() && !request.headers().contains_key(UPGRADE) {
            let page = format!("{}{}", request.uri().path().trim_end_matches('/'), graphql::PATH);
            return if is_page { graphiql::page(&app) } else { Redirect::to(&page).into_response() };
        }
        // graph-node takes a body of any type, and answers every GraphQL error with status 200.
        request.headers_mut().insert(CONTENT_TYPE, JSON);
        if is_get {
            return Box::pin(graphql::get(State(app), request)).await;
        }
        request.headers_mut().insert(ACCEPT, JSON);
        graphql::post(State(app), request).await
    }

    /// The engine, and whether `path` is that of its GraphiQL. A name can itself end in `/graphql`.
    async fn find(&self, target: fn(String) -> Target, path: &str) -> Result<(Engine, bool)> {
        let shorter = path.strip_suffix(graphql::PATH);
        for (name, is_page) in [(path, false)].into_iter().chain(shorter.map(|name| (name, true))) {
            if let Some(engine) = self.subgraphs.engine(target(name.to_owned())).await? {
                return Ok((engine, is_page));
            }
        }
        Err(Error::input(format!("deployment `{}` does not exist", excerpt(shorter.unwrap_or(path), 255))))
    }

    fn refuse(&self, error: Error) -> Response {
        self.base.engine.count_refusal(error.code());
        let status = match error.code() {
            Code::Overloaded | Code::DatabaseUnavailable => StatusCode::SERVICE_UNAVAILABLE,
            Code::RateLimited => StatusCode::TOO_MANY_REQUESTS,
            _ => StatusCode::OK,
        };
        (status, [(CONTENT_TYPE, JSON)], crate::Response::from(error).into_bytes()).into_response()
    }
}
