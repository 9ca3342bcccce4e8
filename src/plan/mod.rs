//! A [`Plan`]: a typed tree of windows, and the shape of the answer.
//!
//! These types are all that [`sql`](crate::sql), [`exec`](crate::exec) and [`merge`](crate::merge)
//! know of a request. The [`planner`](crate::planner) makes them.

mod federation;
mod ids;
mod measure;
mod origin;
mod param;
mod relation;
mod shape;
mod snippet;
mod window;
mod write;

use std::sync::Arc;

use typed_index_collections::TiVec;

pub use crate::api::Aggregate;
use crate::config::Limits;
use crate::error::Result;
use crate::model::sql_text::SqlText;
use crate::value::Value;
pub use federation::{Extract, Lookup, Represented};
pub use ids::{LinkId, ParamId, ParentsId, WindowId};
pub use measure::{Having, Measure, MeasureTest, Measured};
pub use origin::Origin;
pub use param::{Bound, Param, Source, cast_to};
pub use relation::{
    Children, Comparing, Conversion, Filter, Hop, JoinTable, Linked, Relation, Search, Searched, Strategy,
    Term,
};
pub use shape::{Field, Gate, LinkShape, MetaField, MetaSelection, Pick, Shape};
pub use snippet::{Call, RowSource, Snippet};
pub use window::{Cell, Group, Limit, Member, MemberKeys, Parents, Read, Reading, Window, intern};
pub use write::{
    Batch, Change, Check, Count, Input, Insert, Judged, NewValue, Pairs, Part, Pruning, Removing, Soft, Write,
};

/// How to answer one operation, for any variables of one shape.
#[derive(Debug, Default)]
pub struct Plan {
    pub windows: TiVec<WindowId, Window>,
    pub parents: TiVec<ParentsId, Parents>,
    pub params: TiVec<ParamId, Param>,
    /// One statement each, in order.
    pub steps: Vec<Step>,
    pub origins: Vec<Origin>,
    /// One for each root field, if rows are versioned.
    pub gates: Vec<Gate>,
    pub is_mutation: bool,
    /// The `@sql` that it runs.
    pub declared_sql: Vec<Arc<SqlText>>,
    /// Some of that can give another result each time, so no two requests may share it.
    pub is_volatile: bool,
    /// The selected links, each after the links inside it.
    pub links: TiVec<LinkId, LinkShape>,
    pub root: Shape,
    /// The links that `root` copies.
    pub root_links: Vec<LinkId>,
    /// The document, in which errors are located.
    pub source: Arc<str>,
    /// Roughly the bytes that the plan holds.
    pub weight: usize,
}

#[derive(Debug)]
pub enum Step {
    /// All the windows at one depth.
    Level(Vec<WindowId>),
    Write(Arc<Write>, Part),
    Call(Call),
    /// If one of them fails, the request does.
    Checks(Vec<Check>),
}

impl Plan {
    pub fn bind(&self, holes: &[Value], claims: &str, limits: &Limits) -> Result<Bound> {
        Bound::new(&self.params, &self.source, holes, claims, limits)
    }

    pub fn writes(&self) -> bool {
        self.steps.iter().any(|step| matches!(step, Step::Write(..) | Step::Call(_)))
    }
}
