//! Aggregates that are tested or sorted by, and so need not be sent back.

use std::sync::Arc;

use super::Aggregate;
use super::ids::ParamId;
use super::relation::{Filter, Hop, Term};
use crate::api::operators::Condition;
use crate::model::layout::Wire;

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Measure {
    Count,
    /// Of the term at a position. A sum or an average is worked out as `wire`.
    Of {
        aggregate: Aggregate,
        term: usize,
        wire: Wire,
    },
}

#[derive(Clone, Debug, PartialEq)]
pub struct MeasureTest {
    pub measure: Measure,
    pub condition: Condition,
    pub param: Option<ParamId>,
}

/// Holds where the aggregates over a row's children pass all `tests`.
#[derive(Clone, Debug, PartialEq)]
pub struct Having {
    /// One for each member of the children's type.
    pub members: Vec<Measured>,
    pub tests: Vec<MeasureTest>,
}

#[derive(Clone, Debug, PartialEq)]
pub struct Measured {
    pub hop: Arc<Hop>,
    pub filter: Filter,
    pub terms: Vec<Term>,
}
