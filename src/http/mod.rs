//! The HTTP door: routes, and the layers round them.

mod auth;
mod body;
mod cores;
mod graphiql;
mod graphql;
mod guards;
mod jwks;
mod media;
mod params;
mod rate_limit;
mod role_claim;
pub mod server;
mod site;
mod subgraphs;
pub(crate) mod trusted;
mod websocket;
mod workers;

use std::path::PathBuf;
use std::sync::Arc;
use std::time::Duration;

use axum::Router;
use axum::extract::State;
use axum::http::header::{CONTENT_TYPE, RETRY_AFTER};
use axum::http::{HeaderMap, HeaderValue, Method, StatusCode};
use axum::response::IntoResponse;
use axum::routing::get;
use tower_http::CompressionLevel;
use tower_http::compression::CompressionLayer;
use tower_http::compression::predicate::SizeAbove;
use tower_http::cors::{AllowHeaders, AllowOrigin, CorsLayer};

use crate::engine::{Engine, in_prometheus_format};
use crate::error::SetupError;
use crate::subgraphs::Subgraphs;
pub use auth::AuthConfig;
pub(crate) use auth::check_secret;
pub(crate) use graphiql::dev::DevTools;
pub(crate) use graphiql::starter_query;
use guards::Guards;
pub(crate) use role_claim::RoleClaim;
pub(crate) use site::Site;

/// How [`router_with`] serves an engine. Start from [`HttpConfig::default`] and change fields.
#[derive(Clone)]
#[non_exhaustive]
pub struct HttpConfig {
    /// Whether browsers get GraphiQL. On by default.
    pub graphiql: bool,
    /// A `node_modules` folder to serve GraphiQL's scripts from, in place of a CDN.
    pub graphiql_assets: Option<PathBuf>,
    /// The query that GraphiQL opens with. By default it lists the first entity.
    pub starter_query: Option<String>,
    /// The origins, such as `https://app.example.com`, whose pages may call the API, or `*`.
    pub cors_origins: Vec<String>,
    /// How tokens become roles. By default they do not, and requests run as the database's user.
    pub auth: AuthConfig,
    /// A file with the only documents that may run: Apollo's persisted query manifest, or a JSON map
    /// of ids to documents. By default any may.
    pub operations: Option<PathBuf>,
    /// The roles that may send documents which are not in `operations`.
    pub trusted_roles: Vec<String>,
    /// The operations that each caller may send in a second, in bursts of twice as many. By default any number.
    ///
    /// A caller with no `sub` claim is known by its address, which the router has if it is served with
    /// [`into_make_service_with_connect_info`](Router::into_make_service_with_connect_info) for a `SocketAddr`.
    pub rate_limit: Option<u32>,
    /// Whether a caller's address is the last entry of `X-Forwarded-For`. Off by default.
    pub trust_proxy: bool,
    /// Only `terrace dev` sets it.
    pub(crate) dev_tools: Option<DevTools>,
}

impl Default for HttpConfig {
    fn default() -> Self {
        Self {
            graphiql: true,
            graphiql_assets: None,
            starter_query: None,
            cors_origins: Vec::new(),
            auth: AuthConfig::default(),
            operations: None,
            trusted_roles: Vec::new(),
            rate_limit: None,
            trust_proxy: false,
            dev_tools: None,
        }
    }
}

#[derive(Clone)]
struct App {
    engine: Engine,
    config: Arc<HttpConfig>,
    auth: Arc<auth::Authenticator>,
    persisted: Arc<params::PersistedQueries>,
    request_ids: Arc<graphql::RequestIds>,
    sockets: Arc<tokio::sync::Semaphore>,
    guards: Guards,
}

/// The routes of `terrace serve` with their default settings, to mount in an axum application.
///
/// A [`Caller`](crate::Caller) that your own middleware puts in a request's extensions is the role
/// that the request runs as.
pub fn router(engine: Engine) -> Router {
    routes(App::new(engine, HttpConfig::default(), auth::Authenticator::default(), Guards::default()))
}

/// Like [`router`], with settings.
///
/// # Errors
///
/// If a setting cannot be meant, such as a short secret or a malformed origin, or if a trusted
/// document is not valid.
pub fn router_with(engine: Engine, config: HttpConfig) -> Result<Router, SetupError> {
    Ok(site(engine, config)?.router)
}

pub(crate) fn site(engine: Engine, config: HttpConfig) -> Result<Site, SetupError> {
    let auth = auth::Authenticator::new(&config.auth)?;
    let guards = Guards::new(Some(&engine.served()), &config)?;
    let app = App::new(engine, config, auth, guards);
    Site::new(routes(app.clone()).merge(app.assets()?).merge(graphiql::dev::routes(&app)), app)
}

/// The routes of each deployment in place of `/graphql`.
pub(crate) fn site_of_subgraphs(subgraphs: Arc<Subgraphs>, config: HttpConfig) -> Result<Site, SetupError> {
    let auth = auth::Authenticator::new(&config.auth)?;
    let guards = Guards::new(None, &config)?;
    let app = App::new(subgraphs.base().clone(), config, auth, guards);
    let router =
        subgraphs::routes(app.clone(), subgraphs, app.assets()?).merge(monitoring().with_state(app.clone()));
    Site::new(router.layer(compression()), app).map(Site::without_graphql)
}

impl App {
    fn assets(&self) -> Result<Router, SetupError> {
        self.config.graphiql_assets.as_deref().map_or(Ok(Router::new()), graphiql::assets)
    }

    fn new(engine: Engine, config: HttpConfig, auth: auth::Authenticator, guards: Guards) -> Arc<Self> {
        let sockets =
            Arc::new(tokio::sync::Semaphore::new(engine.config().max_subscriptions.min(u32::MAX as usize)));
        Arc::new(Self {
            engine,
            config: Arc::new(config),
            auth: Arc::new(auth),
            persisted: Default::default(),
            request_ids: Default::default(),
            sockets,
            guards,
        })
    }
}

fn compression() -> CompressionLayer<SizeAbove> {
    CompressionLayer::new().quality(CompressionLevel::Fastest).compress_when(SizeAbove::new(1024))
}

/// A layer that is added here belongs in [`Site::answer`] too.
fn routes(app: Arc<App>) -> Router {
    Router::new()
        .route("/", get(async |State(app): State<Arc<App>>| graphiql::page(&app)))
        .route(graphql::PATH, get(graphql::get).post(graphql::post))
        .merge(monitoring())
        .layer(compression())
        .with_state(app)
}

fn monitoring() -> Router<Arc<App>> {
    Router::new()
        .route("/healthz", get(async || "ok\n"))
        .route("/readyz", get(ready))
        .route("/metrics", get(metrics))
}

async fn ready(State(app): State<Arc<App>>) -> impl IntoResponse {
    match app.engine.is_ready().await {
        true => (StatusCode::OK, "ok\n"),
        false => (StatusCode::SERVICE_UNAVAILABLE, "the database cannot be reached\n"),
    }
}

async fn metrics(State(app): State<Arc<App>>, headers: HeaderMap) -> impl IntoResponse {
    let text = app.engine.metrics();
    match media::names(&headers, "application/openmetrics-text") {
        true => ([(CONTENT_TYPE, "application/openmetrics-text; version=1.0.0; charset=utf-8")], text),
        false => ([(CONTENT_TYPE, "text/plain; version=0.0.4; charset=utf-8")], in_prometheus_format(&text)),
    }
}

fn cors(origins: &[String]) -> Result<Option<CorsLayer>, SetupError> {
    let parse = |origin: &String| {
        let is_origin = origin
            .trim_end_matches('/')
            .split_once("://")
            .is_some_and(|(_, host)| !host.is_empty() && !host.contains(['/', '*']));
        let value = HeaderValue::from_str(origin.trim_end_matches('/')).ok().filter(|_| is_origin);
        value.ok_or_else(|| {
            SetupError::Other(format!(
                "--cors-origin takes `*` or an origin like https://app.example.com, not `{origin}`"
            ))
        })
    };
    let allowed = match origins {
        [] => return Ok(None),
        _ if origins.iter().any(|origin| origin == "*") => AllowOrigin::any(),
        _ => AllowOrigin::list(origins.iter().map(parse).collect::<Result<Vec<_>, _>>()?),
    };
    let layer = CorsLayer::new()
        .allow_origin(allowed)
        .allow_methods([Method::GET, Method::POST])
        .allow_headers(AllowHeaders::mirror_request());
    Ok(Some(layer.expose_headers([graphql::REQUEST_ID, RETRY_AFTER]).max_age(Duration::from_secs(3600))))
}
