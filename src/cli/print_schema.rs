//! `terrace print-schema`.

use super::flags::SchemaFlag;
use super::{CommandResult, print, warn};
use crate::api::{Api, Options};
use crate::{catalog, db};

#[derive(clap::Args)]
pub struct Args {
    #[command(flatten)]
    schema: SchemaFlag,
    /// Include the mutations
    #[arg(long)]
    allow_writes: bool,
    /// With --allow-writes: leave out this database's views and generated columns, as the server does
    #[arg(long, value_name = "URL")]
    database_url: Option<String>,
}

pub async fn run(args: Args) -> CommandResult {
    let schema = args.schema.load()?;
    let layout = match args.database_url.filter(|_| args.allow_writes) {
        Some(url) => Some(catalog::layout(&mut db::connect(&url).await?, &schema.model).await?),
        None => None,
    };
    let api = Api::new(
        &schema.model,
        Options { mutations: args.allow_writes, layout: layout.as_ref(), ..Options::default() },
    )?;
    warn(&api.warnings);
    print(&api.schema.to_string())
}
