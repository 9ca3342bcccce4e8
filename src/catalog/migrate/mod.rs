//! Makes a database match a model. No data is ever dropped or rewritten: a change that would take
//! that is refused, with the SQL for a person to run.
//!
//! [`wanted`] is what the model calls for, and [`current`] what the database has. Planning only
//! reads: [`renames`] come first, and are played on our copy of the catalog, so that the rest
//! ([`planner`]) compares like with like. [`run`] runs the plan, and [`history`] keeps it in files.

mod constraints;
mod current;
mod defaults;
mod enums;
mod existing;
mod foreign_keys;
mod former;
pub mod history;
mod leftovers;
mod marks;
mod object_names;
mod plan;
mod planner;
mod preview;
mod renames;
mod run;
mod trial;
pub(super) mod wanted;

use tokio_postgres::{Client, IsolationLevel, Transaction};

use super::{Catalog, matching, probe};
use crate::db::setup_error;
use crate::diagnostic::Diagnostic;
use crate::error::SetupError;
use crate::model::Model;
use crate::sql::{commas, quote};
use current::Current;
use plan::Plan;
use trial::Depth;

/// Makes migrations take turns. The number is "terrace" in ASCII.
const TAKE_TURN: &str = "select pg_advisory_xact_lock(32762643830104933)";

#[derive(Clone, Copy, PartialEq)]
pub enum Mode {
    Apply,
    /// Nothing is changed, and no table is locked.
    DryRun,
    /// As `Apply`, to a private database that stands for others, whose rows are not known.
    Replay,
}

pub struct Migration {
    /// The statements of each transaction. There are two where a new enum value is used, which
    /// PostgreSQL allows only once it is committed.
    pub transactions: Vec<Vec<String>>,
    /// What was left as it is, though it may get in the way.
    pub warnings: Vec<Diagnostic>,
}

/// Works out the migration and, unless this is a dry run, runs it.
pub async fn migrate(connection: &mut Client, model: &Model, mode: Mode) -> Result<Migration, SetupError> {
    let transaction = take_turn(connection).await?;
    let (steps, warnings) = plan(&transaction, model, mode).await?.finish()?;
    let (new_labels, rest) = plan::split(&steps);
    if mode == Mode::DryRun || !new_labels.is_empty() {
        trial::try_all(&transaction, model, &steps, Depth::Rows).await?;
    }
    let transactions = match mode {
        Mode::DryRun => {
            transaction.commit().await.map_err(setup_error)?;
            vec![plan::statements(new_labels), plan::statements(rest)]
        }
        _ if new_labels.is_empty() => vec![complete(transaction, model, rest).await?],
        _ => {
            run::run(&transaction, model, new_labels).await?;
            transaction.commit().await.map_err(setup_error)?;
            let rest = resume(connection, model, mode).await.map_err(|error| match mode {
                Mode::Replay => error,
                _ => SetupError::Other(format!(
                    "{error}\n\nThe new enum values had to be added first, and stay."
                )),
            })?;
            vec![plan::statements(new_labels), rest]
        }
    };
    Ok(Migration { transactions: transactions.into_iter().filter(|it| !it.is_empty()).collect(), warnings })
}

/// A warning for each default, constraint, index and rename that the model declares and the database lacks.
pub async fn missing_declarations(
    connection: &mut Client,
    model: &Model,
) -> Result<Vec<Diagnostic>, SetupError> {
    let transaction = connection.transaction().await.map_err(setup_error)?;
    let plan = plan(&transaction, model, Mode::DryRun).await?;
    trial::try_all(&transaction, model, &plan.steps, Depth::Text).await?;
    transaction.commit().await.map_err(setup_error)?;
    let mut report = model.report();
    for lack in plan.lacks {
        report
            .warn(lack.at, format!("the database lacks {}", lack.what))
            .hint("`terrace migrate` sees to that");
    }
    Ok(report.finish()?)
}

async fn take_turn(connection: &mut Client) -> Result<Transaction<'_>, SetupError> {
    // At this level the catalog is read as it is after the wait for the lock.
    let begin = connection.build_transaction().isolation_level(IsolationLevel::ReadCommitted);
    let transaction = begin.start().await.map_err(setup_error)?;
    transaction.batch_execute(TAKE_TURN).await.map_err(setup_error)?;
    Ok(transaction)
}

async fn plan(transaction: &Transaction<'_>, model: &Model, mode: Mode) -> Result<Plan, SetupError> {
    let mut plan = Plan::new(model.report());
    let wanted = wanted::tables(model, &mut plan.report);
    let mut current = Current::read(transaction, model, &wanted).await?;
    renames::plan(transaction, model, &wanted, mode, &mut current, &mut plan).await?;
    planner::plan(transaction, model, &wanted, mode, &current, &mut plan).await?;
    Ok(plan)
}

/// Runs the steps, and commits them if the tables then match the model.
async fn complete(
    transaction: Transaction<'_>,
    model: &Model,
    steps: &[plan::Step],
) -> Result<Vec<String>, SetupError> {
    run::run(&transaction, model, steps).await?;
    matching::match_model(model, &Catalog::of_model(&transaction, model).await?)?;
    transaction.commit().await.map_err(setup_error)?;
    Ok(plan::statements(steps))
}

/// The rest is planned anew, since another migration may have had its turn meanwhile.
async fn resume(connection: &mut Client, model: &Model, mode: Mode) -> Result<Vec<String>, SetupError> {
    let transaction = take_turn(connection).await?;
    let (steps, _) = plan(&transaction, model, mode).await?.finish()?;
    complete(transaction, model, &steps).await
}

fn names(columns: &[String]) -> String {
    commas(columns.iter().map(|name| quote(name)))
}

/// The statements, each on a line of its own, for a hint.
fn listed(statements: &[String]) -> String {
    statements.iter().map(|statement| format!("\n    {statement};")).collect()
}
