//! How a cluster sorts text: chosen when it is made, and kept sound when the system's ICU changes.

use tokio_postgres::Client;

use super::Lifetime;
use crate::sql::quote;

/// Unicode's default order, which is no one language's. It takes PostgreSQL 15, built with ICU.
const DICTIONARY_ORDER: &[&str] = &["--locale-provider=icu", "--icu-locale=und"];
const BYTE_ORDER: &[&str] = &[];
/// Where the system can, case is Unicode's.
const CHARACTER_TYPES: [&str; 3] = ["C.UTF-8", "en_US.UTF-8", "C"];

/// The arguments to try `initdb` with, the best first.
pub fn choices(lifetime: Lifetime) -> Vec<Vec<&'static str>> {
    let orders: &[_] = match lifetime {
        Lifetime::Durable => &[DICTIONARY_ORDER, BYTE_ORDER],
        Lifetime::Scratch | Lifetime::Temporary => &[BYTE_ORDER],
    };
    let with_types = |order: &'static [&'static str]| {
        CHARACTER_TYPES.map(|types| [order, &["--locale=C", "--lc-ctype", types]].concat())
    };
    orders.iter().copied().flat_map(with_types).collect()
}

/// Whether the connection's database was last sorted by another version of ICU. Until it is
/// [refreshed](refresh), its indexes can miss rows, and PostgreSQL will not copy it as a template.
pub async fn is_stale(connection: &Client) -> Result<bool, tokio_postgres::Error> {
    // PostgreSQL 14 has neither the column nor the function.
    let has_version = "select from pg_database d
        where datname = current_database() and to_jsonb(d) ->> 'datcollversion' is not null";
    let differs = "select from pg_database
        where datname = current_database() and datcollversion <> pg_database_collation_actual_version(oid)";
    Ok(!connection.query_typed(has_version, &[]).await?.is_empty()
        && !connection.query_typed(differs, &[]).await?.is_empty())
}

pub async fn refresh(connection: &Client, database: &str) -> Result<(), tokio_postgres::Error> {
    let database = quote(database);
    connection.batch_execute(&format!("reindex database {database}")).await?;
    connection.batch_execute(&format!("alter database {database} refresh collation version")).await
}
