//! `terrace migrate`.

use std::io::Write;
use std::path::{Path, PathBuf};

use super::flags::{DatabaseFlag, SchemaFlag};
use super::{Outcome, print, warn};
use crate::catalog::{self, Migration};
use crate::db;
use crate::error::SetupError;

#[derive(clap::Args)]
pub struct Args {
    #[command(flatten)]
    schema: SchemaFlag,
    #[command(flatten)]
    database: DatabaseFlag,
    /// Print the SQL, and change nothing
    #[arg(long)]
    dry_run: bool,
    /// Save the SQL as a sqlx migration in this folder, and change nothing
    #[arg(long, value_name = "DIR", conflicts_with = "dry_run")]
    write: Option<PathBuf>,
}

pub async fn run(args: Args) -> Outcome {
    let schema = args.schema.load()?;
    let mut connection = db::connect(&args.database.url).await?;
    let migration =
        catalog::migrate(&mut connection, &schema.model, !args.dry_run && args.write.is_none()).await?;
    sqlx::Connection::close(connection).await?;
    warn(&migration.warnings);
    let sql: String = migration.statements.iter().map(|statement| format!("{statement};\n")).collect();
    match args.write {
        _ if sql.is_empty() => print("-- The database has all that the schema needs."),
        Some(folder) => {
            let path = save(&folder, &sql)
                .map_err(SetupError::cannot(format!("write a migration in {}", folder.display())))?;
            print(&format!("Wrote {}", path.display()))
        }
        None if args.dry_run => print(&sql),
        None => print(&format!("{sql}-- {}", summary(&migration))),
    }
}

pub fn summary(migration: &Migration) -> String {
    let count = migration.statements.len();
    format!("Migrated the database, in {count} statement{}.", if count == 1 { "" } else { "s" })
}

/// sqlx orders migrations by the number before the first underscore. This one follows the last.
fn save(folder: &Path, sql: &str) -> std::io::Result<PathBuf> {
    std::fs::create_dir_all(folder)?;
    let version =
        |entry: std::fs::DirEntry| entry.file_name().to_str()?.split_once('_')?.0.parse::<u64>().ok();
    let last = folder.read_dir()?.flatten().filter_map(version).max().unwrap_or(0);
    let path = folder.join(format!("{:04}_terrace.sql", last.saturating_add(1)));
    std::fs::File::create_new(&path)?.write_all(sql.as_bytes())?;
    Ok(path)
}
