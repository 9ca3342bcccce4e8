//! The routes behind the tools that the page has under `terrace dev`. No other server has them.

mod origin;
mod token;

use std::net::IpAddr;
use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering::Relaxed};

use axum::Router;
use axum::extract::{DefaultBodyLimit, Request, State};
use axum::http::StatusCode;
use axum::http::header::{CACHE_CONTROL, CONTENT_TYPE};
use axum::http::request::Parts;
use axum::middleware::{Next, from_fn};
use axum::response::{IntoResponse, Response};
use axum::routing::post;
use serde_json::{Value, json};

use crate::error::{Code, Error};
use crate::http::params::malformed;
use crate::http::{App, media};

/// What `terrace dev` and its routes share.
#[derive(Clone)]
pub struct DevTools {
    /// It starts at random, so that a page which stays open notices a restart too.
    schema_version: Arc<AtomicU64>,
}

impl DevTools {
    /// `None` for an address that other machines can reach: whoever has the tools can take any role.
    pub fn for_address(address: IpAddr) -> Option<Self> {
        let schema_version = Arc::new(AtomicU64::new(getrandom::u64().unwrap_or_default()));
        address.is_loopback().then_some(Self { schema_version })
    }

    /// Has open pages fetch the schema again.
    pub fn note_reload(&self) {
        self.schema_version.fetch_add(1, Relaxed);
    }
}

/// Empty, unless `app` is that of `terrace dev` and has a page.
pub(in crate::http) fn routes(app: &Arc<App>) -> Router {
    let Some(tools) = app.config.dev_tools.clone().filter(|_| app.config.graphiql) else {
        return Router::new();
    };
    Router::new()
        .route("/dev/status", post(async move |State(app): State<Arc<App>>| status(&app, &tools)))
        .route("/dev/explain", post(explain))
        .route("/dev/token", post(sign))
        .route_layer(from_fn(only_from_own_page))
        .route_layer(DefaultBodyLimit::max(app.engine.config().limits.max_body_bytes))
        .with_state(app.clone())
}

/// `--cors-origin` opens the API to other pages, and never these routes.
async fn only_from_own_page(request: Request, next: Next) -> Response {
    if !origin::is_own(request.headers()) {
        let reason = "only Terrace's own page may use this, opened at localhost or a loopback address";
        return reply(StatusCode::FORBIDDEN, &json!({ "errors": [Error::new(Code::Forbidden, reason)] }));
    }
    if !media::is_json(request.headers()) {
        let error = malformed("its Content-Type must be application/json, in UTF-8");
        return reply(StatusCode::UNSUPPORTED_MEDIA_TYPE, &json!({ "errors": [error] }));
    }
    next.run(request).await
}

fn status(app: &App, tools: &DevTools) -> Response {
    let status = json!({
        // As text, since JavaScript would round the number.
        "schemaVersion": tools.schema_version.load(Relaxed).to_string(),
        "roles": Vec::from_iter(&app.engine.served().schema.model.roles),
        "whyNoToken": token::secret(app).err(),
    });
    reply(StatusCode::OK, &status)
}

/// Takes what `POST /graphql` takes, and finds the caller in the same way.
async fn explain(State(app): State<Arc<App>>, parts: Parts, body: String) -> Response {
    let explained = async {
        let caller = app.auth.caller(&parts, None, app.engine.has_rules()).await.map_err(|it| vec![it])?;
        let request = app.request_from_json(&body, caller.as_ref()).map_err(|it| vec![it])?;
        app.engine.explain(&request, caller.as_ref(), true).await
    };
    match explained.await {
        Ok(report) => reply(StatusCode::OK, &json!(report)),
        Err(errors) => refuse(&errors),
    }
}

async fn sign(State(app): State<Arc<App>>, body: String) -> Response {
    match token::sign(&app, &body) {
        Ok(token) => reply(StatusCode::OK, &json!({ "token": token })),
        Err(error) => refuse(&[error]),
    }
}

fn refuse(errors: &[Error]) -> Response {
    reply(StatusCode::BAD_REQUEST, &json!({ "errors": errors }))
}

fn reply(status: StatusCode, body: &Value) -> Response {
    let headers = [(CONTENT_TYPE, "application/json"), (CACHE_CONTROL, "no-store")];
    (status, headers, body.to_string()).into_response()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn only_a_loopback_address_gets_the_tools() {
        let has_tools = |address: &str| DevTools::for_address(address.parse().unwrap()).is_some();
        assert!(["127.0.0.1", "::1"].into_iter().all(has_tools));
        assert!(!["0.0.0.0", "::", "192.0.2.1"].into_iter().any(has_tools));
    }
}
