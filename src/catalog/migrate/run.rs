//! Runs a plan's steps, and shows a refusal at the directive that it is about.

use tokio_postgres::Transaction;

use super::plan::{Phase, Step};
use super::{probe, trial};
use crate::db::driver_cause;
use crate::error::SetupError;
use crate::model::Model;

/// After an error the transaction must not be committed.
pub async fn run(transaction: &Transaction<'_>, model: &Model, steps: &[Step]) -> Result<(), SetupError> {
    let mut report = model.report();
    for Step { phase, sql, at, trial, .. } in steps {
        if at.is_none() {
            if let Err(error) = transaction.query_typed(sql, &[]).await {
                // An earlier refusal may be the cause of this one.
                report.finish()?;
                let detail = error.as_db_error().and_then(|refusal| refusal.detail());
                let cause =
                    driver_cause(&error) + &detail.map(|detail| format!(". {detail}")).unwrap_or_default();
                return Err(SetupError::cannot(format!(
                    "migrate, and nothing was changed. PostgreSQL refused `{sql}`"
                ))(cause));
            }
            continue;
        }
        let Err(refusal) = probe::attempt(transaction, sql).await? else { continue };
        match trial {
            Some(trial) => trial.explain(transaction, &refusal, *at, &mut report).await?,
            None => trial::report_refusal(&refusal, *at, &mut report),
        }
        // The steps go on, so that all mistakes are shown at once, unless they would miss a column.
        if *phase == Phase::Tables {
            break;
        }
    }
    report.finish()?;
    Ok(())
}
