//! Has PostgreSQL describe each `@sql`, and matches what it gives against its field. Nothing is run.
//!
//! The columns of a plain type get their types from the SQL that gives its rows. So its own `@sql`
//! fields are described a round later.

mod indexed;
mod prepare;
mod results;

use std::sync::Arc;

use tokio_postgres::Transaction;
use tokio_postgres::types::Type as PgType;

use super::{Catalog, matching};
use crate::db::setup_error;
use crate::diagnostic::Report;
use crate::error::SetupError;
use crate::model::layout::{Column, Described, Layout, SqlType, Table};
use crate::model::sql_text::SqlText;
use crate::model::{Field, Model, Type, TypeKind};
use crate::sql::literal;
pub use prepare::try_prepare;
use prepare::{Prepared, prepare};

/// A field with `@sql`.
#[derive(Clone, Copy)]
struct Subject<'m> {
    owner: &'m Type,
    field: &'m Field,
    sql: &'m SqlText,
}

pub async fn describe(
    transaction: &Transaction<'_>,
    model: &Model,
    catalog: &Catalog,
    layout: &mut Layout,
) -> Result<(), SetupError> {
    let mut report = model.report();
    check_languages(transaction, model, &mut report).await?;
    for root in model.types.iter().filter(|ty| ty.is_root()) {
        layout.virtual_tables.insert(root.id, Arc::new(Table::computed(&root.name, [])));
    }
    let mut subjects = subjects_of(model.types.iter().filter(|ty| ty.kind != TypeKind::Plain));
    let mut has_looked_up_types = false;
    while !subjects.is_empty() {
        let mut round = Vec::new();
        for &subject in &subjects {
            let prepared = prepare(transaction, subject, layout.table(subject.owner), &mut report).await?;
            round.extend(prepared.map(|prepared| (subject, prepared)));
        }
        has_looked_up_types |=
            round.iter().flat_map(|(_, it)| it.oids()).any(|oid| PgType::from_oid(oid).is_none());
        record(transaction, model, &round, layout).await?;

        subjects = round.into_iter().map(|(subject, _)| subject).collect();
        let reached = results::add_plain_tables(model, &subjects, layout);
        subjects.iter().for_each(|subject| results::check(model, *subject, layout, &mut report));
        for &plain in &reached {
            matching::match_links(model, catalog, plain, layout.table(plain), &mut report);
        }
        subjects = subjects_of(reached.into_iter());
    }
    // The driver keeps the statements with which it looks up a type. Behind a pooler they would outlive us.
    if has_looked_up_types {
        transaction.batch_execute("deallocate all").await.map_err(setup_error)?;
    }
    Ok(report.finish().map(drop)?)
}

fn subjects_of<'m>(types: impl Iterator<Item = &'m Type>) -> Vec<Subject<'m>> {
    types
        .flat_map(|owner| owner.sql_fields().map(move |(field, sql)| Subject { owner, field, sql }))
        .collect()
}

/// Puts what was prepared in the layout, with its types and its volatility from the catalog.
async fn record(
    transaction: &Transaction<'_>,
    model: &Model,
    round: &[(Subject<'_>, Prepared)],
    layout: &mut Layout,
) -> Result<(), SetupError> {
    let oids: Vec<u32> = round.iter().flat_map(|(_, prepared)| prepared.oids()).collect();
    let types = Catalog::types(transaction, &oids).await?;
    let calls: Vec<&str> = round.iter().flat_map(|(subject, _)| &subject.sql.calls).map(|it| &**it).collect();
    let volatile = volatile_functions(transaction, &calls).await?;
    for (Subject { owner, field, sql }, prepared) in round {
        let declared = sql.arguments().filter_map(|name| field.argument(name));
        let arguments = declared.zip(&prepared.inferred).map(|(argument, inferred)| match inferred {
            Some(oid) => types[oid].clone(),
            None => SqlType::usual_for(&argument.leaf, argument.wrapping.list),
        });
        let columns = prepared.columns.iter().map(|(name, oid)| Column::computed(name, types[oid].clone()));
        let described = Described {
            arguments: arguments.collect(),
            columns: columns.map(Arc::new).collect(),
            is_volatile: sql.calls.iter().any(|name| volatile.contains(name)),
            is_indexed: model.has_rules && indexed::is_indexed(transaction, sql, layout.table(owner)).await?,
        };
        layout.sql.insert(sql.id, described);
    }
    Ok(())
}

/// Those of `names` that some volatile function has, in whichever schema and with whichever arguments.
async fn volatile_functions(
    transaction: &Transaction<'_>,
    names: &[&str],
) -> Result<Vec<String>, SetupError> {
    let query = "select array(select proname::text from pg_proc where provolatile = 'v' and proname = any($1::name[]))";
    let row =
        transaction.query_typed_one(query, &[(&names, PgType::TEXT_ARRAY)]).await.map_err(setup_error)?;
    row.try_get(0).map_err(setup_error)
}

async fn check_languages(
    transaction: &Transaction<'_>,
    model: &Model,
    report: &mut Report,
) -> Result<(), SetupError> {
    for search in model.types.iter().flat_map(|ty| &ty.searches) {
        let query = format!("select {}::regconfig::text", literal(&search.language));
        if try_prepare(transaction, &query).await?.is_err() {
            report
                .error(search.at, format!("PostgreSQL has no language `{}`", search.language))
                .hint("`\\dF` in psql lists them");
        }
    }
    Ok(())
}
