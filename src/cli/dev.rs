//! `terrace dev`: a database, its tables and a server from one command.

use std::path::{Path, PathBuf};
use std::sync::{Arc, OnceLock};
use std::time::Duration;

use super::flags::ServerFlags;
use super::serve::{Server, bind};
use super::{CommandResult, demo, print, token, warn};
use crate::cluster::{self, Cluster, Lifetime};
use crate::db::Target;
use crate::error::SetupError;
use crate::http::{DevTools, check_secret, starter_query};
use crate::model::source::{self, SourceFile};
use crate::{Engine, Schema, catalog, db};

/// The files are compared by their text, which no way of saving them can hide a change from.
const WATCH_INTERVAL: Duration = Duration::from_millis(250);

#[derive(clap::Args)]
pub struct Args {
    /// A GraphQL SDL file, or a folder of .graphql files [default: the built-in demo]
    #[arg(long, value_name = "PATH")]
    schema: Option<PathBuf>,
    /// Where the private PostgreSQL keeps its data
    #[arg(long, value_name = "DIR", default_value = ".terrace")]
    data_dir: PathBuf,
    /// Use and migrate this database, and start none
    #[arg(long, value_name = "URL")]
    database_url: Option<String>,
    #[command(flatten)]
    server: ServerFlags,
}

pub async fn run(args: Args) -> CommandResult {
    args.server.logs.start()?;
    let files = args.schema.as_deref().map_or_else(|| Ok(demo::files()), source::read)?;
    let schema = Schema::from_files(&files)?;
    let listener = bind(&args.server.listen).await?;
    let (shown_url, cluster) = match args.database_url {
        Some(url) => (url, None),
        None => {
            let cluster = Cluster::start(&args.data_dir, Lifetime::Durable, &[]).await?;
            // The demo has a database of its own, so that its tables are never in a user's way.
            (cluster.database(if args.schema.is_some() { "terrace" } else { "demo" }).await?, Some(cluster))
        }
    };
    let url = if cluster.is_some() { cluster::isolated(&shown_url) } else { shown_url.clone() };
    if args.schema.is_none() {
        demo::install(&Target::parse(&url)?).await?;
    }
    migrate(&schema, &url).await?;
    let engine = Engine::connect(schema, &url, args.server.engine(true)).await?;
    warn(&engine.served().api.warnings);

    let mut config = args.server.http();
    let tokens = Tokens {
        folder: args.data_dir.clone(),
        secret: config.auth.dev_secret.clone(),
        has_own_secret: config.auth.jwt_secret.is_some(),
    };
    let token_advice = tokens.accept_for(&engine)?;
    config.starter_query = args.schema.is_none().then(|| demo::STARTER_QUERY.to_owned());
    let address = listener.local_addr().map_err(SetupError::cannot("listen"))?;
    let tools = DevTools::for_address(address.ip());
    config.dev_tools.clone_from(&tools);
    if config.graphiql && tools.is_none() {
        tracing::info!("GraphiQL has the tools of `dev` only on a loopback address (--listen)");
    }
    let example = match args.schema {
        Some(_) => starter_query(&engine.served()).split_whitespace().collect::<Vec<_>>().join(" "),
        None => demo::SHORT_QUERY.to_owned(),
    };
    let takes_any_query = config.operations.is_none();
    let server = Server::new(engine.clone(), listener, config, args.server.serving()?).await?;
    let database = match &cluster {
        Some(_) => format!("The data is kept in {}. For SQL:\n  psql {shown_url}", args.data_dir.display()),
        None => "The data is in the database of --database-url or DATABASE_URL.".to_owned(),
    };
    let curl =
        format!("curl {} -H 'content-type: application/json' -d '{{\"query\": \"{example}\"}}'", server.url);
    let advice = match takes_any_query {
        true => format!("Open that in a browser for GraphiQL, or try:\n  {curl}"),
        false => "It runs only the documents of --operations.".to_owned(),
    };
    print(&format!("Terrace is serving {}\n{advice}\n{database}{token_advice}", server.url))?;
    let reloader = Reloader { engine, url, tokens, tools };
    let watcher = args.schema.map(|path| tokio::spawn(async move { watch(&path, files, &reloader).await }));
    let outcome = server.run().await;
    watcher.inspect(|watcher| watcher.abort());
    outcome
}

/// The tokens of `terrace token`, which are accepted once the schema has rules.
struct Tokens {
    folder: PathBuf,
    secret: Arc<OnceLock<String>>,
    /// `--jwt-secret` is given, and takes the place of the folder's.
    has_own_secret: bool,
}

impl Tokens {
    /// Returns how to make one, the first time that they are accepted.
    fn accept_for(&self, engine: &Engine) -> Result<String, SetupError> {
        if self.has_own_secret || self.secret.get().is_some() || !engine.has_rules() {
            return Ok(String::new());
        }
        let secret = token::dev_secret(&self.folder)?;
        check_secret(&secret)?;
        self.secret.set(secret).ok();
        let role = engine
            .served()
            .schema
            .model
            .roles
            .first()
            .map(|role| format!(" --role {role}"))
            .unwrap_or_default();
        let folder = if self.folder == Path::new(".terrace") {
            String::new()
        } else {
            format!(" --data-dir {}", self.folder.display())
        };
        Ok(format!(
            "\nThe schema has rules. For a token to send as `Authorization: Bearer …`:\n  terrace token{folder}{role} --claim sub=1"
        ))
    }
}

async fn migrate(schema: &Schema, url: &str) -> CommandResult {
    warn(schema.warnings());
    let mut connection = db::open(&Target::parse(url)?).await?;
    let migration = catalog::migrate(&mut connection, &schema.model, catalog::Mode::Apply).await?;
    warn(&migration.warnings);
    if !migration.transactions.is_empty() {
        print(&super::migrate::summary(&migration))?;
    }
    Ok(())
}

/// A schema with a mistake is reported, and the last good one goes on being served. It is tried again
/// whenever it is saved, even unchanged: it may be the tables that have been mended.
async fn watch(path: &Path, first: Vec<SourceFile>, reloader: &Reloader) {
    let with_time = |files: Vec<SourceFile>| {
        let saved = files.iter().filter_map(|file| file.path.metadata().ok()?.modified().ok()).max();
        (files, saved)
    };
    let mut served = Some(first.clone());
    let mut tried = with_time(first);
    let mut seen = tried.clone();
    loop {
        tokio::time::sleep(WATCH_INTERVAL).await;
        let Ok(now) = source::read(path).map(with_time) else { continue };
        // Only what has stood still for an interval: a file may be half written.
        let is_settled = now == seen;
        seen = now;
        if !is_settled || seen == tried || served.as_ref() == Some(&seen.0) {
            continue;
        }
        tried.clone_from(&seen);
        let outcome = reloader.reload(&seen.0).await;
        served = outcome.is_ok().then(|| seen.0.clone());
        if let Err(error) = outcome {
            eprintln!(
                "error: {error}\n\nThe last good schema is still being served. Save the file to try again."
            );
        }
    }
}

/// All that a new schema changes.
struct Reloader {
    engine: Engine,
    url: String,
    tokens: Tokens,
    tools: Option<DevTools>,
}

impl Reloader {
    async fn reload(&self, files: &[SourceFile]) -> CommandResult {
        let schema = Schema::from_files(files)?;
        migrate(&schema, &self.url).await?;
        self.engine.reload(schema).await?;
        warn(&self.engine.served().api.warnings);
        let token_advice = self.tokens.accept_for(&self.engine);
        if let Some(tools) = &self.tools {
            tools.note_reload();
        }
        print(&format!("Reloaded the schema.{}", token_advice?))
    }
}
