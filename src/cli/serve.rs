//! `terrace serve`, and the serving that `dev` shares with it.

use tokio::net::TcpListener;
use tokio::signal::unix::{SignalKind, signal};

use super::CommandResult;
use super::flags::{DatabaseFlag, SchemaFlag, ServerFlags};
use crate::error::SetupError;
use crate::http::{self, Site, server};
use crate::{Engine, HttpConfig, Schema};

#[derive(clap::Args)]
pub struct Args {
    #[command(flatten)]
    schema: SchemaFlag,
    #[command(flatten)]
    database: DatabaseFlag,
    /// Offer mutations
    #[arg(long)]
    allow_writes: bool,
    #[command(flatten)]
    server: ServerFlags,
}

pub async fn run(args: Args) -> CommandResult {
    args.server.logs.start()?;
    let schema = Schema::load(&args.schema.path)?;
    let engine = Engine::connect(schema, &args.database.url, args.server.engine(args.allow_writes)).await?;
    let served = engine.served();
    for warning in served.schema.warnings().iter().chain(&served.api.warnings) {
        tracing::warn!("{warning}");
    }
    drop(served);
    let server =
        Server::new(engine, bind(&args.server.listen).await?, args.server.http(), args.server.serving()?)
            .await?;
    tracing::info!("serving {}", server.url);
    server.run().await
}

pub async fn bind(address: &str) -> Result<TcpListener, SetupError> {
    TcpListener::bind(address).await.map_err(SetupError::cannot(format!("listen on {address} (--listen)")))
}

pub struct Server {
    pub url: String,
    pub listener: TcpListener,
    pub site: Site,
    pub options: server::Options,
}

impl Server {
    pub async fn new(
        engine: Engine,
        listener: TcpListener,
        config: HttpConfig,
        options: server::Options,
    ) -> Result<Self, SetupError> {
        let address = listener.local_addr().map_err(SetupError::cannot("listen"))?;
        let auth = &config.auth;
        let has_rules = engine.has_rules();
        if !address.ip().is_loopback() && !has_rules && auth.jwt_secret.is_none() && auth.jwks_url.is_none() {
            let rights = if engine.config().allow_writes { "read and write" } else { "read" };
            tracing::warn!(
                "listening on a public address with no authentication: anyone who reaches {address} can {rights} the schema's tables (see --jwt-secret)"
            );
        }
        if let Some(role) = &auth.anon_role
            && (!has_rules || engine.config().database_roles)
            && let Err(error) = engine.try_role(role).await
        {
            tracing::warn!("requests with no token will be refused (--anon-role): {error}");
        }

        Ok(Self {
            url: format!("http://{address}/graphql"),
            listener,
            site: http::site(engine, config)?,
            options,
        })
    }

    /// Until SIGTERM or Ctrl-C, and then until running requests have finished or a second signal comes.
    pub async fn run(self) -> CommandResult {
        allow_many_connections();
        let signals = || {
            let mut both = [signal(SignalKind::terminate())?, signal(SignalKind::interrupt())?];
            Ok::<_, std::io::Error>(async move |times: usize| {
                for _ in 0..times {
                    let [terminate, interrupt] = &mut both;
                    tokio::select! { _ = terminate.recv() => {}, _ = interrupt.recv() => {} }
                }
            })
        };
        let (mut first, mut second) = signals()
            .and_then(|first| Ok((first, signals()?)))
            .map_err(SetupError::cannot("watch for signals"))?;
        tokio::select! {
            served = server::serve(self.listener, self.site, first(1), self.options) => {
                served.map_err(SetupError::cannot("start the server's threads"))
            }
            () = second(2) => Ok(()),
        }
    }
}

/// The usual soft limit of 1,024 open files is less than the subscriptions that are allowed.
fn allow_many_connections() {
    use rustix::process::{Resource, Rlimit, getrlimit, setrlimit};
    let limit = getrlimit(Resource::Nofile);
    setrlimit(Resource::Nofile, Rlimit { current: limit.maximum.or(Some(65_536)), ..limit }).ok();
}
