//! `terrace check`.

use super::flags::SchemaFlag;
use super::{CommandResult, print, warn};
use crate::engine::Served;
use crate::{Config, access, catalog, db};

#[derive(clap::Args)]
pub struct Args {
    #[command(flatten)]
    schema: SchemaFlag,
    /// Also match the schema against this database, and report the links that have no index
    #[arg(long, value_name = "URL")]
    database_url: Option<String>,
}

pub async fn run(args: Args) -> CommandResult {
    let schema = args.schema.load()?;
    let (layout, advice) = match &args.database_url {
        Some(url) => {
            let layout = catalog::layout(&mut db::connect(url).await?, &schema.model).await?;
            let advice = catalog::missing_indexes(&schema.model, &layout);
            (layout, advice)
        }
        None => (catalog::imagined_layout(&schema.model), Vec::new()),
    };
    let served = Served::new(schema, layout, &Config { allow_writes: true, ..Config::default() })?;
    warn(served.api.warnings.iter().chain(&advice));
    let verdict = if args.database_url.is_some() { "is valid, and matches the database" } else { "is valid" };
    let warnings = served.schema.warnings().len() + served.api.warnings.len() + advice.len();
    let model = &served.schema.model;
    let rights = if model.has_rules { access::summary(model, &served.layout) + "\n" } else { String::new() };
    print(&format!(
        "{rights}The schema {verdict}. Entities: {}. Warnings: {warnings}.",
        served.schema.model.entities().count()
    ))
}
