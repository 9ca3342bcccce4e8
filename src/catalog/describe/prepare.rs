//! Prepares one `@sql`, in a statement that gives it no more to go by than any request will.

use tokio_postgres::error::{DbError, SqlState};
use tokio_postgres::types::{Kind, Type as PgType};
use tokio_postgres::{Statement, Transaction};

use super::Subject;
use crate::db::setup_error;
use crate::diagnostic::Report;
use crate::error::SetupError;
use crate::model::layout::{SqlType, Table};
use crate::model::sql_text::{QUOTED_LINE_BREAK, SqlForm, SqlPart};
use crate::model::{Argument, Leaf, Scalar, TypeKind};
use crate::sql::{Filled, commas, null, qualified};

pub struct Prepared {
    /// For each use of an argument, the type that PostgreSQL chose for it. `None` where it has its scalar's own.
    pub inferred: Vec<Option<u32>>,
    pub columns: Vec<(String, u32)>,
}

impl Prepared {
    pub fn oids(&self) -> impl Iterator<Item = u32> {
        self.inferred.iter().flatten().copied().chain(self.columns.iter().map(|(_, oid)| *oid))
    }
}

/// `None` if PostgreSQL refuses it, which is then reported. `row` is what `this` is a row of.
pub async fn prepare(
    transaction: &Transaction<'_>,
    subject: Subject<'_>,
    row: &Table,
    report: &mut Report,
) -> Result<Option<Prepared>, SetupError> {
    let Subject { owner, field, sql } = subject;
    if let Some(name) = sql.columns().find(|name| !row.columns.contains_key(*name)) {
        report
            .error(sql.at, format!("in `@sql`: `{}` has no column `{name}`", owner.name))
            .hint("after `this.` comes the name of a column, not of a field")
            .suggest(name, row.columns.keys().map(String::as_str));
        return Ok(None);
    }
    let uses: Vec<&Argument> = sql.arguments().filter_map(|name| field.argument(name)).collect();
    let mut refusal = None;
    // Where one use has no type to be inferred, PostgreSQL does not always say which. So fewer are left open each time.
    for may_infer in [is_open, |leaf: &Leaf| is_open(leaf) && !leaf.is(Scalar::String), |_: &Leaf| false] {
        let open = uses.iter().map(|argument| may_infer(&argument.leaf)).collect();
        match infer(transaction, subject, row, &uses, open).await? {
            Ok(prepared) => return Ok(Some(prepared)),
            Err(error) => _ = refusal.get_or_insert(error),
        }
    }
    if let Some(error) = refusal {
        let diagnostic = report.error(sql.at, format!("in `@sql`: {}", error.message()));
        if let Some(hint) = error.hint() {
            diagnostic.hint(hint);
        } else if *error.code() == SqlState::UNDEFINED_COLUMN && !owner.is_root() {
            diagnostic.hint("a column of the row is written `this.name`");
        }
    }
    Ok(None)
}

/// Whether values of `leaf` can be meant for several types. A string can stand for any, as a literal can in SQL.
fn is_open(leaf: &Leaf) -> bool {
    leaf.scalar()
        .is_none_or(|scalar| scalar.is_text() || matches!(scalar, Scalar::DateTime | Scalar::Timestamp))
}

fn can_be(argument: &Argument, ty: &PgType) -> bool {
    let (item, is_array) = match ty.kind() {
        Kind::Array(item) => (item, true),
        _ => (ty, false),
    };
    let is_moment = argument.leaf.is(Scalar::DateTime) || argument.leaf.is(Scalar::Timestamp);
    is_array == argument.wrapping.list && (!is_moment || *item == PgType::TIMESTAMP)
}

/// Leaves the type of the `open` uses to PostgreSQL, as far as it finds one that they can have.
async fn infer(
    transaction: &Transaction<'_>,
    subject: Subject<'_>,
    row: &Table,
    uses: &[&Argument],
    mut open: Vec<bool>,
) -> Result<Result<Prepared, DbError>, SetupError> {
    loop {
        let outcome = try_prepare(transaction, &statement(subject, row, uses, &open)).await?;
        let unfit = match &outcome {
            Ok(statement) => {
                let mut types = statement.params().iter().enumerate();
                types.position(|(index, ty)| open[index] && !can_be(uses[index], ty))
            }
            Err(error) => undetermined(error).filter(|index| open.get(*index) == Some(&true)),
        };
        match unfit {
            Some(index) => open[index] = false,
            None => {
                return Ok(outcome.map(|statement| Prepared {
                    inferred: statement
                        .params()
                        .iter()
                        .zip(open)
                        .map(|(ty, open)| open.then(|| ty.oid()))
                        .collect(),
                    columns: statement
                        .columns()
                        .iter()
                        .map(|it| (it.name().to_owned(), it.type_().oid()))
                        .collect(),
                }));
            }
        }
    }
}

/// The position of the parameter that `error` finds no type for. In every language, it is named as `$1`.
fn undetermined(error: &DbError) -> Option<usize> {
    let (_, rest) =
        error.message().split_once('$').filter(|_| *error.code() == SqlState::INDETERMINATE_DATATYPE)?;
    rest.split(|letter: char| !letter.is_ascii_digit()).next()?.parse::<usize>().ok()?.checked_sub(1)
}

fn statement(subject: Subject, row: &Table, uses: &[&Argument], open: &[bool]) -> String {
    let mut columns = Vec::new();
    let mut parameters =
        uses.iter().zip(open).enumerate().map(|(index, (argument, is_open))| match is_open {
            true => format!("(${})", index + 1),
            false => {
                format!("(${}::{})", index + 1, SqlType::usual_for(&argument.leaf, argument.wrapping.list))
            }
        });
    let filled = Filled::new(subject.sql, |part| match part {
        // Under other names, so that a column with no `this` is refused.
        SqlPart::Column(name) => {
            columns.push(format!("{} as \"{}\"", null(&row.columns[name].ty), columns.len()));
            format!("this.\"{}\"", columns.len() - 1)
        }
        SqlPart::Row => format!("(null::{})", qualified(&row.schema, &row.name)),
        SqlPart::Argument(_) => parameters.next().unwrap_or_default(),
        _ => "(null::jsonb)".to_owned(),
    });
    let beside_this = |query: String| {
        format!(
            "select \"its result\".* from (select {}) this, lateral ({query}) \"its result\"",
            commas(columns)
        )
    };
    let text = match subject.sql.form {
        // `values` refuses an aggregate, and a function that returns a set.
        SqlForm::Expression => beside_this(format!("values (({}))", filled.whole())),
        _ if subject.owner.kind == TypeKind::Mutation => {
            format!("{} table \"its result\"", filled.as_last_cte("\"its result\""))
        }
        _ => beside_this(filled.whole()),
    };
    text.replace(QUOTED_LINE_BREAK, "\n")
}

/// Prepares `text`. If PostgreSQL refuses it, the transaction goes on.
pub async fn try_prepare(
    transaction: &Transaction<'_>,
    text: &str,
) -> Result<Result<Statement, DbError>, SetupError> {
    transaction.batch_execute("savepoint attempt").await.map_err(setup_error)?;
    let outcome = transaction.prepare(text).await;
    transaction.batch_execute("rollback to attempt; release attempt").await.map_err(setup_error)?;
    match outcome {
        Ok(statement) => Ok(Ok(statement)),
        Err(error) => error.as_db_error().cloned().map(Err).ok_or_else(|| setup_error(error)),
    }
}
