//! The database's own tables: reading them, matching a model against them, making the missing ones,
//! and writing a schema for those that exist.

mod advice;
mod imagined;
mod introspect;
mod matching;
mod migrate;
mod read;

use sqlx::{Connection, PgConnection};

use crate::error::SetupError;
use crate::model::Model;
use crate::model::layout::Layout;
pub use advice::missing_indexes;
pub use imagined::imagined_layout;
pub use introspect::introspect;
pub use migrate::{Migration, migrate};
use read::Catalog;

/// The tables behind `model`, or every way in which they do not match it.
pub async fn layout(connection: &mut PgConnection, model: &Model) -> Result<Layout, SetupError> {
    let mut transaction = connection.begin().await?;
    let catalog = Catalog::of_model(&mut transaction, model).await?;
    transaction.commit().await?;
    Ok(matching::match_model(model, &catalog)?)
}
