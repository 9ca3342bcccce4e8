//! Finds out whether an index has the expression of an `@sql`.

use tokio_postgres::Transaction;
use tokio_postgres::types::Type as PgType;

use crate::catalog::probe::are_the_same;
use crate::db::setup_error;
use crate::error::SetupError;
use crate::model::layout::Table;
use crate::model::sql_text::{QUOTED_LINE_BREAK, SqlForm, SqlPart, SqlText};
use crate::sql::{Filled, qualified, quote};

/// Those of the indexes that have every row: not partial ones, nor those of a table with heirs.
const EXPRESSIONS: &str = "select array(
    select pg_get_indexdef(i.indexrelid, k, false)
    from pg_index i join pg_class c on c.oid = i.indrelid join pg_namespace n on n.oid = c.relnamespace,
      generate_series(1, i.indnkeyatts) k
    where (n.nspname, c.relname) = ($1, $2) and i.indkey[k - 1] = 0 and i.indisvalid and i.indpred is null
      and (c.relkind = 'p' or not c.relhassubclass))";

pub async fn is_indexed(
    transaction: &Transaction<'_>,
    sql: &SqlText,
    table: &Table,
) -> Result<bool, SetupError> {
    let is_of_columns = sql.parts.iter().all(|part| matches!(part, SqlPart::Text(_) | SqlPart::Column(_)));
    let has_expressions = table.indexes.iter().any(|index| index.columns.iter().any(String::is_empty));
    if sql.form != SqlForm::Expression || !is_of_columns || !has_expressions {
        return Ok(false);
    }
    let own =
        Filled::new(sql, |part| if let SqlPart::Column(name) = part { quote(name) } else { String::new() });
    let own = own.whole().replace(QUOTED_LINE_BREAK, "\n");
    let row = transaction
        .query_typed_one(EXPRESSIONS, &[(&table.schema, PgType::TEXT), (&table.name, PgType::TEXT)])
        .await;
    let expressions: Vec<String> = row.and_then(|row| row.try_get(0)).map_err(setup_error)?;
    let rows = format!("(table {} offset 0) this", qualified(&table.schema, &table.name));
    for indexed in &expressions {
        let queries = [&own, indexed].map(|expression| format!("select ({expression}) from {rows}"));
        if are_the_same(transaction, queries).await? == Some(true) {
            return Ok(true);
        }
    }
    Ok(false)
}
