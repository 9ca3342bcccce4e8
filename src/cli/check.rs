//! `terrace check`.

use super::flags::SchemaFlag;
use super::{CommandResult, print, warn};
use crate::engine::Served;
use crate::error::SetupError;
use crate::{Config, access, catalog, db};

#[derive(clap::Args)]
pub struct Args {
    #[command(flatten)]
    schema: SchemaFlag,
    /// Also match the schema against this database, and report the defaults, constraints and indexes that it lacks
    #[arg(long, value_name = "URL")]
    database_url: Option<String>,
    /// Also list the database's tables and columns that the schema does not serve
    #[arg(long)]
    unserved: bool,
}

pub async fn run(args: Args) -> CommandResult {
    let schema = args.schema.load()?;
    let (layout, advice) = match &args.database_url {
        Some(url) => {
            let mut connection = db::connect(url).await?;
            let layout = catalog::layout(&mut connection, &schema.model).await?;
            if args.unserved {
                print(&catalog::unserved(&mut connection, &schema.model, &layout).await?.to_string())?;
            }
            let mut advice = catalog::missing_indexes(&schema.model, &layout);
            advice.extend(catalog::missing_declarations(&mut connection, &schema.model).await?);
            (layout, advice)
        }
        None if args.unserved => return Err(SetupError::Other("--unserved needs --database-url".to_owned())),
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
