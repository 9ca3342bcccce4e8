//! `terrace migrate`.

use std::path::{Path, PathBuf};

use super::{CommandResult, print, warn};
use crate::catalog::history::{self, Saved};
use crate::catalog::{self, Migration, Mode};
use crate::cluster::{self, Cluster, Lifetime};
use crate::error::SetupError;
use crate::{Schema, db};

#[derive(clap::Args)]
pub struct Args {
    /// A GraphQL SDL file, or a folder of .graphql files
    #[arg(long, value_name = "PATH", required_unless_present = "apply")]
    schema: Option<PathBuf>,
    /// The database, as postgres://user:password@host:5432/name
    #[arg(long, value_name = "URL", required_unless_present = "write")]
    database_url: Option<String>,
    /// Print the SQL, and change nothing
    #[arg(long)]
    dry_run: bool,
    /// Save the SQL as the next sqlx migration in this folder, and change nothing. With no database, it
    /// is what the folder's migrations still lack
    #[arg(long, value_name = "DIR", conflicts_with = "dry_run")]
    write: Option<PathBuf>,
    /// Run the migrations in this folder that the database has not had
    #[arg(long, value_name = "DIR", conflicts_with_all = ["dry_run", "write"])]
    apply: Option<PathBuf>,
}

const NOTHING_TO_DO: &str = "-- The database has all that the schema needs.";

pub async fn run(args: Args) -> CommandResult {
    // `DATABASE_URL= terrace migrate --write …` is a way to leave the database out.
    let url = args.database_url.filter(|url| !url.is_empty() || args.write.is_none());
    match (args.apply, args.schema, url, args.write) {
        (Some(folder), _, Some(url), _) => apply(&folder, &url).await,
        (None, Some(schema), None, Some(folder)) => write_from_history(&load(&schema)?, &folder).await,
        (None, Some(schema), Some(url), Some(folder)) => {
            write_from_database(&load(&schema)?, &url, &folder).await
        }
        (None, Some(schema), Some(url), None) => {
            let mode = if args.dry_run { Mode::DryRun } else { Mode::Apply };
            let migration = migrate(&load(&schema)?, &url, mode).await?;
            let sql =
                texts(&migration).join("-- New enum values can be used only once they are committed.\n");
            match mode {
                _ if sql.is_empty() => print(NOTHING_TO_DO),
                Mode::DryRun => print(&sql),
                _ => print(&format!("{sql}-- {}", summary(&migration))),
            }
        }
        _ => Err(SetupError::Other(
            "give --database-url with --schema or --apply, or --schema with --write".to_owned(),
        )),
    }
}

pub fn summary(migration: &Migration) -> String {
    let count: usize = migration.transactions.iter().map(Vec::len).sum();
    format!("Migrated the database, in {count} statement{}.", if count == 1 { "" } else { "s" })
}

fn load(path: &Path) -> Result<Schema, SetupError> {
    Schema::load(path).inspect(|schema| warn(schema.warnings()))
}

async fn migrate(schema: &Schema, url: &str, mode: Mode) -> Result<Migration, SetupError> {
    let migration = catalog::migrate(&mut db::connect(url).await?, &schema.model, mode).await?;
    warn(&migration.warnings);
    Ok(migration)
}

/// The SQL of each transaction.
fn texts(migration: &Migration) -> Vec<String> {
    let text =
        |statements: &Vec<String>| statements.iter().map(|statement| format!("{statement};\n")).collect();
    migration.transactions.iter().map(text).collect()
}

async fn write_from_database(schema: &Schema, url: &str, folder: &Path) -> CommandResult {
    let migration = migrate(schema, url, Mode::DryRun).await?;
    if migration.transactions.is_empty() {
        eprintln!("To save what {} lacks, leave out --database-url and DATABASE_URL.", folder.display());
        return print(NOTHING_TO_DO);
    }
    save(&migration, folder)
}

async fn write_from_history(schema: &Schema, folder: &Path) -> CommandResult {
    let earlier = if folder.exists() { Some(history::read(folder).await?) } else { None };
    let random = getrandom::u64().map_err(SetupError::cannot("name a temporary folder"))?;
    let data_folder = std::env::temp_dir().join(format!("terrace-replay-{random:016x}"));
    let replay = async {
        let cluster = Cluster::start(&data_folder, Lifetime::Temporary, &[]).await?;
        let url = cluster::isolated(&cluster.database("replay").await?);
        if let Some(earlier) = &earlier {
            let replayed = history::apply(&mut db::connect(&url).await?, earlier, &mut |_| {}).await;
            replayed
                .map_err(SetupError::cannot(format!("replay {} in an empty database", folder.display())))?;
        }
        migrate(schema, &url, Mode::Replay).await
    };
    let migration = replay.await;
    // A cluster that never started has not removed it.
    std::fs::remove_dir_all(&data_folder).ok();
    match migration? {
        migration if migration.transactions.is_empty() => {
            print(&format!("-- {} has all that the schema needs.", folder.display()))
        }
        migration => save(&migration, folder),
    }
}

fn save(migration: &Migration, folder: &Path) -> CommandResult {
    let cannot = SetupError::cannot(format!("write a migration in {}", folder.display()));
    match history::save(folder, &texts(migration)).map_err(cannot)? {
        Saved::Already(path) => {
            print(&format!("{} has these changes, and has not been run on this database", path.display()))
        }
        Saved::New(paths) => paths.iter().try_for_each(|path| print(&format!("Wrote {}", path.display()))),
    }
}

async fn apply(folder: &Path, url: &str) -> CommandResult {
    let migrator = history::read(folder).await?;
    let mut count = 0;
    let mut on_run = |name: &str| {
        count += 1;
        // The migrations go on, whatever has become of the output.
        print(&format!("Ran {name}")).ok();
    };
    history::apply(&mut db::connect(url).await?, &migrator, &mut on_run).await?;
    if count == 0 {
        print(&format!("The database has had every migration in {}.", folder.display()))
    } else {
        Ok(())
    }
}
