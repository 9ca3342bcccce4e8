//! A migration that is worked out and has not run.

use super::trial::Trial;
use crate::diagnostic::{Diagnostic, Diagnostics, Position, Report};
use crate::sql::literal;

/// Statements run in this order.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub enum Phase {
    /// These alone go by the names from before the renames, so that they can be committed first.
    NewLabels,
    Renames,
    Drops,
    ObjectNames,
    Schemas,
    Enums,
    Tables,
    Defaults,
    Indexes,
    Constraints,
    ForeignKeys,
    Marks,
}

pub struct Step {
    pub phase: Phase,
    pub sql: String,
    /// The directive that it is for.
    pub at: Position,
    pub trial: Option<Trial>,
    /// The enum label that it adds.
    pub new_label: Option<String>,
}

/// Something that a directive declares, and the database does not have.
pub struct Lack {
    pub at: Position,
    pub what: String,
}

pub struct Plan {
    pub steps: Vec<Step>,
    pub lacks: Vec<Lack>,
    pub report: Report,
}

impl Plan {
    pub fn new(report: Report) -> Self {
        Self { steps: Vec::new(), lacks: Vec::new(), report }
    }

    /// A statement counts once, however often it is added.
    pub fn add(&mut self, phase: Phase, sql: String) -> &mut Step {
        let index = self.steps.iter().position(|step| step.sql == sql).unwrap_or_else(|| {
            self.steps.push(Step { phase, sql, at: None, trial: None, new_label: None });
            self.steps.len() - 1
        });
        &mut self.steps[index]
    }

    pub fn lack(&mut self, at: Position, what: String) {
        self.lacks.push(Lack { at, what });
    }

    /// The steps in their order and the warnings, unless something was refused.
    pub fn finish(mut self) -> Result<(Vec<Step>, Vec<Diagnostic>), Diagnostics> {
        self.steps.sort_by_key(|step| step.phase);
        Ok((self.steps, self.report.finish()?))
    }
}

impl Step {
    pub fn declared(&mut self, at: Position, trial: Option<Trial>) {
        self.at = at;
        self.trial = trial;
    }

    /// It may say yes too often, which costs only a second transaction.
    fn may_use(&self, label: &str) -> bool {
        let has_array_or_dollar_quote = self.sql.contains(['{', '$']);
        matches!(self.phase, Phase::Tables | Phase::Defaults | Phase::Constraints)
            && (self.sql.contains(&literal(label)) || has_array_or_dollar_quote && self.sql.contains(label))
    }
}

/// The steps that must be committed before the others can run, if any, and the others.
pub fn split(steps: &[Step]) -> (&[Step], &[Step]) {
    let (adding, rest) = steps.split_at(steps.partition_point(|step| step.phase == Phase::NewLabels));
    let mut labels = adding.iter().filter_map(|step| step.new_label.as_ref());
    if labels.any(|label| rest.iter().any(|step| step.may_use(label))) {
        (adding, rest)
    } else {
        (&[], steps)
    }
}

pub fn statements(steps: &[Step]) -> Vec<String> {
    steps.iter().map(|step| step.sql.clone()).collect()
}
