//! The demo that `terrace dev` serves when it is given no schema. It is compiled in.

use super::CommandResult;
use crate::db::{self, Target, setup_error};
use crate::error::SetupError;
use crate::model::source::SourceFile;

const SCHEMA: &str = include_str!("../../schema/garden.graphql");
/// The rows come last. Until their transaction ends, their tables can get no index.
const MIGRATIONS: [&str; 3] = [
    include_str!("../../migrations/0001_tables.sql"),
    include_str!("../../migrations/0003_search.sql"),
    include_str!("../../migrations/0002_rows.sql"),
];
/// PostgreSQL would never gather statistics on tables so small, and `explain` would expect millions of rows.
const ANALYZE: &str = "analyze garden, greenhouse, bed, tree, flower, pollinator, trail, season, trail_bed";

pub const SHORT_QUERY: &str = "{ gardens { name beds(first: 2) { name plants { name } } } }";
pub const STARTER_QUERY: &str = "\
# Four levels: four statements at most,
# however many rows there are.
{
  gardens(orderBy: name) {
    name
    bedsAggregate { count sum { area } }
    beds(first: 2, where: {area_gt: 50}) {
      name
      plants(orderBy: height) {
        name
        ... on Tree { evergreen }
        ... on Flower { colour }
        visitors { name }
      }
    }
  }
}
";

pub fn files() -> Vec<SourceFile> {
    vec![SourceFile::new("garden.graphql", SCHEMA)]
}

/// Puts the demo's tables and rows into an empty database. What a user has changed in them stays.
pub async fn install(target: &Target) -> CommandResult {
    let mut connection = db::open(target).await?;
    let transaction = connection.transaction().await.map_err(setup_error)?;
    let look = "select to_regclass('pollinator') is not null and to_regclass('trail_bed') is not null, \
                exists (select from pg_tables where schemaname = current_schema())";
    let found = transaction.query_typed_one(look, &[]).await.map_err(setup_error)?;
    let has_demo = found.try_get(0).map_err(setup_error)?;
    let has_tables = found.try_get(1).map_err(setup_error)?;
    match (has_demo, has_tables) {
        (true, _) => {}
        (false, true) => {
            let advice =
                "pass --schema to serve them, or leave out --database-url and DATABASE_URL for the demo";
            return Err(SetupError::Other(format!("the database has tables of its own: {advice}")));
        }
        (false, false) => {
            for migration in MIGRATIONS {
                transaction.batch_execute(migration).await.map_err(setup_error)?;
            }
            transaction.batch_execute(ANALYZE).await.map_err(setup_error)?;
        }
    }
    transaction.commit().await.map_err(setup_error)
}
