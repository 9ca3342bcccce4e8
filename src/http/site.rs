//! What the server answers with: the router, and a way past it for `POST /graphql`.
//!
//! The router matches a path, and boxes each layer anew for every request. Going past it, through
//! the same layers to the same handler, measured 3 to 4% faster on small queries.

use std::convert::Infallible;
use std::sync::Arc;

use axum::Router;
use axum::body::Body;
use axum::extract::State;
use axum::http::{Method, Request};
use axum::response::Response;
use futures_util::{FutureExt, TryFutureExt};
use tower::util::option_layer;
use tower::{Layer, Service, service_fn};
use tower_http::cors::CorsLayer;

use super::{App, compression, cors, graphql};
use crate::error::SetupError;

#[derive(Clone)]
pub struct Site {
    pub(super) router: Router,
    /// `None` if the site has no `/graphql`.
    app: Option<Arc<App>>,
    cors: Option<CorsLayer>,
    pub(super) limits_rate: bool,
}

impl Site {
    pub(super) fn new(router: Router, app: Arc<App>) -> Result<Self, SetupError> {
        let cors = cors(&app.config.cors_origins)?;
        let router = cors.iter().cloned().fold(router, Router::layer);
        Ok(Self { router, cors, limits_rate: app.guards.limits_rate(), app: Some(app) })
    }

    pub(super) fn without_graphql(self) -> Self {
        Self { app: None, ..self }
    }

    /// These services are always ready, so none is asked first.
    pub fn answer(
        &self,
        request: Request<Body>,
    ) -> impl Future<Output = Result<Response, Infallible>> + use<> {
        let is_query = request.method() == Method::POST && request.uri().path() == graphql::PATH;
        let Some(app) = self.app.as_ref().filter(|_| is_query) else {
            return self.router.clone().call(request).right_future();
        };
        // Boxed, or every layer would copy the handler's large future.
        let post = service_fn(|request| Box::pin(graphql::post(State(app.clone()), request)).map(Ok));
        let mut layered = option_layer(self.cors.as_ref()).layer(compression().layer(post));
        layered.call(request).map_ok(|response| response.map(Body::new)).left_future()
    }
}
