//! The database's own tables: reading them, matching a model against them, making the missing ones,
//! and writing a schema for those that exist.

mod advice;
mod describe;
mod imagined;
mod introspect;
mod matching;
mod migrate;
mod probe;
mod read;
mod unserved;
pub(crate) mod versioned;

use tokio_postgres::Client;

use crate::db::setup_error;
use crate::error::SetupError;
use crate::model::Model;
use crate::model::layout::Layout;
pub use advice::missing_indexes;
pub use imagined::imagined_layout;
pub use introspect::introspect;
pub use migrate::{Migration, Mode, history, migrate, missing_declarations};
use read::Catalog;
pub use unserved::unserved;

/// Where sqlx records the migrations that have run.
const MIGRATIONS_TABLE: &str = "_sqlx_migrations";

fn is_system_schema(name: &str) -> bool {
    name.starts_with("pg_") || name == "information_schema"
}

/// The tables behind `model`, or every way in which they do not match it.
pub async fn layout(connection: &mut Client, model: &Model) -> Result<Layout, SetupError> {
    let transaction = connection.transaction().await.map_err(setup_error)?;
    let catalog = Catalog::of_model(&transaction, model).await?;
    let mut layout = matching::match_model(model, &catalog)?;
    if let Some(chain) = &model.chain {
        versioned::complete(model, chain, &mut layout)?;
    }
    let described = describe::describe(&transaction, model, &catalog, &mut layout).await;
    transaction.commit().await.map_err(setup_error)?;
    described.map(|()| layout)
}
