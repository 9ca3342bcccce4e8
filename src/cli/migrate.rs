//! `terrace migrate`.

use std::fs::{self, DirEntry, File};
use std::io::{self, Write};
use std::path::{Path, PathBuf};

use super::flags::{DatabaseFlag, SchemaFlag};
use super::{CommandResult, print, warn};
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

pub async fn run(args: Args) -> CommandResult {
    let schema = args.schema.load()?;
    let mut connection = db::connect(&args.database.url).await?;
    let migration =
        catalog::migrate(&mut connection, &schema.model, !args.dry_run && args.write.is_none()).await?;
    warn(&migration.warnings);
    let sql: String = migration.statements.iter().map(|statement| format!("{statement};\n")).collect();
    match args.write {
        _ if sql.is_empty() => print("-- The database has all that the schema needs."),
        Some(folder) => {
            let cannot = SetupError::cannot(format!("write a migration in {}", folder.display()));
            print(&save(&folder, &sql).map_err(cannot)?)
        }
        None if args.dry_run => print(&sql),
        None => print(&format!("{sql}-- {}", summary(&migration))),
    }
}

pub fn summary(migration: &Migration) -> String {
    let count = migration.statements.len();
    format!("Migrated the database, in {count} statement{}.", if count == 1 { "" } else { "s" })
}

/// sqlx orders migrations by the number before the first underscore. This one follows the last,
/// unless that is the same and has only not been run yet.
fn save(folder: &Path, sql: &str) -> io::Result<String> {
    fs::create_dir_all(folder)?;
    let numbered = |entry: DirEntry| {
        Some((entry.file_name().to_str()?.split_once('_')?.0.parse::<u64>().ok()?, entry.path()))
    };
    let (number, last) = folder.read_dir()?.flatten().filter_map(numbered).max().unwrap_or_default();
    if fs::read_to_string(&last).is_ok_and(|saved| saved == sql) {
        return Ok(format!("{} has these changes, and has not been run on this database", last.display()));
    }
    let path = folder.join(format!("{:04}_terrace.sql", number.saturating_add(1)));
    File::create_new(&path)?.write_all(sql.as_bytes())?;
    Ok(format!("Wrote {}", path.display()))
}
