//! A [`Plan`]: a typed tree of windows, and the shape of the answer.
//!
//! These types are all that [`sql`](crate::sql), [`exec`](crate::exec) and [`merge`](crate::merge)
//! know of a request. The [`planner`](crate::planner) makes them.

mod ids;
mod param;
mod relation;
mod shape;
mod window;
mod write;

use std::sync::Arc;

use apollo_compiler::Name;
use typed_index_collections::TiVec;

use crate::config::Limits;
use crate::error::{Error, PathSegment, Result};
use crate::text::Location;
use crate::value::Value;
pub use ids::{LinkId, ParamId, ParentsId, WindowId};
pub use param::{Bound, Param, Source, cast_to};
pub use relation::{Children, Filter, Hop, JoinTable, Linked, Relation, Strategy, Term};
pub use shape::{Field, LinkShape, MetaField, Pick, Shape};
pub use window::{Aggregate, Cell, Group, Limit, Member, MemberKeys, Parents, Read, Reading, Window, intern};
pub use write::{Change, Check, Input, Insert, Judged, Pairs, Replacing, Soft, Write};

/// How to answer one operation, for any variables of one shape.
#[derive(Debug, Default)]
pub struct Plan {
    pub windows: TiVec<WindowId, Window>,
    pub parents: TiVec<ParentsId, Parents>,
    pub params: TiVec<ParamId, Param>,
    /// One statement each, in order.
    pub steps: Vec<Step>,
    pub mutations: Vec<Origin>,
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
    Write(Box<Write>),
    /// If one of them fails, the request does.
    Checks(Vec<Check>),
}

/// A root field of a mutation, and where its steps begin.
#[derive(Debug)]
pub struct Origin {
    pub first_step: usize,
    pub key: Name,
    /// Its offset in the document.
    pub at: usize,
}

impl Plan {
    pub fn bind(&self, holes: &[Value], claims: &str, limits: &Limits) -> Result<Bound> {
        Bound::new(&self.params, &self.source, holes, claims, limits)
    }

    /// Names the mutation that failed in `step`. At the commit, which is no step, that is known only
    /// if there is just one.
    pub fn blame(&self, step: Option<usize>, error: Error) -> Error {
        let origin = match step {
            Some(step) => self.mutations.iter().rfind(|origin| origin.first_step <= step),
            None => self.mutations.first().filter(|_| self.mutations.len() == 1),
        };
        let Some(Origin { key, at, .. }) = origin else { return error };
        error.at(Location::of(&self.source, *at)).with_path(vec![PathSegment::Field(key.to_string())])
    }

    pub fn writes(&self) -> bool {
        self.steps.iter().any(|step| matches!(step, Step::Write(_)))
    }
}
