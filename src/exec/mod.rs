//! Runs plans: binds their statements, tries again where that is safe, and polls live queries.

mod arguments;
mod attempt;
pub mod live;
mod receive;
mod retry;
mod run;

use std::sync::Arc;

use apollo_compiler::executable::OperationType;

use crate::api::Api;
use crate::plan::{Bound, Plan};
use crate::sql::Statement;
pub use attempt::Execution;
pub use run::{Analysis, Runner};

pub struct Compiled {
    pub plan: Plan,
    /// For the plan alone. A batch writes its own.
    pub statements: Vec<Statement>,
}

/// A request that is ready to run.
pub struct Job {
    pub kind: OperationType,
    /// How many fields its document has.
    pub fields: usize,
    /// What introspection answers from.
    pub api: Arc<Api>,
    pub compiled: Arc<Compiled>,
    pub bound: Bound,
}
