//! `terrace subgraphs`

use std::num::NonZeroUsize;

use super::CommandResult;
use super::flags::{DatabaseFlag, ServerFlags};
use super::serve::{Server, bind};
use crate::error::SetupError;
use crate::http;
use crate::subgraphs::Subgraphs;

#[derive(clap::Args)]
#[command(mut_arg("federation", |arg| arg.hide(true)))]
pub struct Args {
    #[command(flatten)]
    database: DatabaseFlag,
    /// What graph-node's configuration calls this database
    #[arg(long, value_name = "NAME", default_value = "primary")]
    shard: String,
    /// How many deployments stay loaded
    #[arg(long, value_name = "N", default_value = "200")]
    max_deployments: NonZeroUsize,
    #[command(flatten)]
    server: ServerFlags,
}

pub async fn run(args: Args) -> CommandResult {
    let Args { database, shard, max_deployments, server } = args;
    server.logs.start()?;
    let mut config = server.http();
    if config.cors_origins.is_empty() {
        config.cors_origins.push("*".to_owned());
    }
    let subgraphs =
        Subgraphs::connect(&database.url, server.engine(false), shard, max_deployments.get()).await?;
    let listener = bind(&server.listen).await?;
    let address = listener.local_addr().map_err(SetupError::cannot("listen"))?;
    let url = format!("http://{address}/subgraphs/name/NAME");
    let server = Server {
        url,
        listener,
        site: http::site_of_subgraphs(subgraphs, config)?,
        options: server.serving()?,
    };
    tracing::info!("serving {}", server.url);
    server.run().await
}
