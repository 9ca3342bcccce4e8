//! `terrace print-schema`.

use super::flags::{RoleFlag, SchemaFlag};
use super::{CommandResult, print, warn};
use crate::engine::Served;
use crate::{Caller, Config, catalog, db};

#[derive(clap::Args)]
pub struct Args {
    #[command(flatten)]
    schema: SchemaFlag,
    #[command(flatten)]
    role: RoleFlag,
    /// Include the mutations
    #[arg(long)]
    allow_writes: bool,
    /// Print it as an Apollo Federation 2 subgraph, to compose
    #[arg(long)]
    federation: bool,
    /// With --allow-writes: leave out the writes that this database cannot take, as the server does
    #[arg(long, value_name = "URL")]
    database_url: Option<String>,
}

pub async fn run(args: Args) -> CommandResult {
    let schema = args.schema.load()?;
    let layout = match args.database_url.filter(|_| args.allow_writes) {
        Some(url) => catalog::layout(&mut db::connect(&url).await?, &schema.model).await?,
        None => catalog::imagined_layout(&schema.model),
    };
    let config = Config { allow_writes: args.allow_writes, federation: args.federation, ..Config::default() };
    let served = Served::new(schema, layout, &config)?;
    warn(&served.api.warnings);
    let api = match args.role.roles.is_empty() {
        true => served.api.clone(),
        false => served.api_for(&Caller::with_text(args.role.roles, "{}", None)),
    };
    match api.federation_sdl() {
        Some(sdl) => print(sdl),
        None => print(&api.schema.to_string()),
    }
}
