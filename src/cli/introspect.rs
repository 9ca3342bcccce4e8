//! `terrace introspect`.

use super::flags::DatabaseFlag;
use super::{CommandResult, print};
use crate::{catalog, db};

#[derive(clap::Args)]
pub struct Args {
    #[command(flatten)]
    database: DatabaseFlag,
    /// A PostgreSQL schema to read (repeatable) [default: those of the search path]
    #[arg(long, value_name = "NAME", value_delimiter = ',')]
    db_schema: Vec<String>,
    /// Also write a field for each SQL function
    #[arg(long)]
    functions: bool,
}

pub async fn run(args: Args) -> CommandResult {
    let mut connection = db::connect(&args.database.url).await?;
    let schema = catalog::introspect(&mut connection, &args.db_schema, args.functions).await?;
    print(&schema)
}
