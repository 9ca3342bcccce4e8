//! Tries a directive on the database without applying it: is its SQL right, and which rows break it?

use tokio_postgres::Transaction;
use tokio_postgres::error::{DbError, SqlState};

use super::plan::Step;
use super::{names, probe};
use crate::diagnostic::{Position, Report};
use crate::error::SetupError;
use crate::model::Model;
use crate::sql::quote;
use crate::text::excerpt;

pub const ROWS_SHOWN: usize = 5;
const CHARACTERS_OF_A_ROW: usize = 200;

#[derive(Clone, Copy, PartialEq)]
pub enum Depth {
    /// Only the SQL is tried, and no row is read.
    Text,
    Rows,
}

pub struct Trial {
    pub subject: Subject,
    /// Whether the preview has the real types and values. Text stands in for an enum whose labels
    /// are changing, and null for a default that is still to be computed.
    pub is_exact: bool,
}

pub enum Subject {
    /// The default, cast to its column's type.
    Default(String),
    Constraint {
        rule: Rule,
        rows: Rows,
    },
}

pub enum Rule {
    Unique(Vec<String>),
    /// In brackets.
    Check(String),
}

pub struct Rows {
    /// The table's name, as a check may use it.
    pub alias: String,
    /// The columns by which to show a row.
    pub shown: Vec<String>,
    /// A subquery that gives the rows, before the migration, as they will be after it.
    pub preview: String,
    /// The table's name in SQL, after the migration.
    pub table: String,
}

/// Tries each step that has a trial, on the database as it is before any of them.
pub async fn try_all(
    transaction: &Transaction<'_>,
    model: &Model,
    steps: &[Step],
    depth: Depth,
) -> Result<(), SetupError> {
    let mut report = model.report();
    for step in steps {
        let Some(trial) = &step.trial else { continue };
        let query = match &trial.subject {
            Subject::Default(value) => format!("explain select {value}"),
            Subject::Constraint { rule, rows } => {
                let limit = if depth == Depth::Rows && trial.is_exact { ROWS_SHOWN } else { 0 };
                rule.breaking_rows(rows, &rows.preview, limit)
            }
        };
        match (probe::attempt(transaction, &query).await?, &trial.subject) {
            (Ok(found), Subject::Constraint { rule, rows }) if !found.is_empty() => {
                rule.refuse(rows, &probe::texts(&found), step.at, &mut report);
            }
            (Err(refusal), _) if trial.is_to_blame_for(&refusal) => {
                report_refusal(&refusal, step.at, &mut report)
            }
            _ => {}
        }
    }
    report.finish()?;
    Ok(())
}

impl Trial {
    fn is_to_blame_for(&self, refusal: &DbError) -> bool {
        let code = refusal.code();
        // The classes of bad data, of what is not supported, and of syntax and names.
        let is_about_the_text = ["22", "0A", "42"].iter().any(|class| code.code().starts_with(class));
        match *code {
            SqlState::SYNTAX_ERROR | SqlState::UNDEFINED_COLUMN => true,
            // The migration itself may make the sequence or the type that is missing.
            SqlState::UNDEFINED_TABLE | SqlState::UNDEFINED_OBJECT | SqlState::INSUFFICIENT_PRIVILEGE => {
                false
            }
            _ => self.is_exact && is_about_the_text,
        }
    }

    /// Says why PostgreSQL has just refused the step itself.
    pub async fn explain(
        &self,
        transaction: &Transaction<'_>,
        refusal: &DbError,
        at: Position,
        report: &mut Report,
    ) -> Result<(), SetupError> {
        if let Subject::Constraint { rule, rows } = &self.subject
            && matches!(*refusal.code(), SqlState::UNIQUE_VIOLATION | SqlState::CHECK_VIOLATION)
            && let Ok(found) =
                probe::attempt(transaction, &rule.breaking_rows(rows, &rows.table, ROWS_SHOWN)).await?
            && !found.is_empty()
        {
            rule.refuse(rows, &probe::texts(&found), at, report);
        } else {
            report_refusal(refusal, at, report);
        }
        Ok(())
    }
}

impl Rule {
    /// A query for such rows of `source`, each as JSON.
    fn breaking_rows(&self, rows: &Rows, source: &str, limit: usize) -> String {
        let shown = if rows.shown.is_empty() { "*".to_owned() } else { names(&rows.shown) };
        let source = format!("{source} as {}", quote(&rows.alias));
        let query = match self {
            Self::Check(test) => format!("select {shown} from {source} where not {test}"),
            Self::Unique(columns) => {
                let columns = names(columns);
                let repeated =
                    format!("select {columns} from {source} group by {columns} having count(*) > 1");
                format!(
                    "select {shown} from {source} where ({columns}) in ({repeated}) order by {columns}, {shown}"
                )
            }
        };
        format!("select to_json(breaking.*)::text from ({query} limit {limit}) breaking")
    }

    fn refuse(&self, rows: &Rows, found: &[String], at: Position, report: &mut Report) {
        let message = match self {
            Self::Unique(columns) => {
                format!("rows of `{}` have the same {}", rows.alias, columns.join(" and "))
            }
            Self::Check(_) => format!("rows of `{}` break this check", rows.alias),
        };
        report.error(at, message).hint(format!("change them first. Among them are:{}", listed_rows(found)));
    }
}

pub fn listed_rows(rows: &[String]) -> String {
    rows.iter().map(|row| format!("\n    {}", excerpt(row, CHARACTERS_OF_A_ROW))).collect()
}

pub fn report_refusal(refusal: &DbError, at: Position, report: &mut Report) {
    let mistake = report.error(at, format!("PostgreSQL refuses this: {}", refusal.message()));
    if let Some(more) = refusal.detail().or(refusal.hint()) {
        mistake.hint(more);
    }
}
