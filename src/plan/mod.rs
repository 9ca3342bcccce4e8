//! From a request's text to a [`Plan`]: a typed tree of windows, and the shape of the answer.
//!
//! [`Document`] parses and validates, [`Variables`] parts what decides the plan from the values that
//! are merely bound, and the planner walks the selection. Nothing here touches the database. Every
//! column, parameter and output field gets its type here, once.

mod arg;
mod connection;
pub mod cursor;
mod document;
mod filter;
mod introspection;
mod link;
mod measure;
mod order;
mod param;
mod reading;
mod rows;
mod select;
mod shape;
mod strategy;
mod summary;
mod term;
mod usage;
mod variables;
mod window;
mod write;

use std::sync::Arc;

use apollo_compiler::Name;
use apollo_compiler::executable::{Operation, OperationType};
use hashbrown::HashMap;

use crate::api::Api;
use crate::config::Limits;
use crate::error::{Error, Location, PathSegment, Result};
use crate::model::layout::Layout;
use crate::model::{Mistakes, Model, TypeId};
use crate::value::Value;
pub use arg::Arg;
pub use document::Document;
pub use filter::{Children, Filter};
pub use introspection::MetaField;
pub use link::{Group, Hop, Parents};
pub use param::{Bound, Param, Source, cast_to};
pub use reading::Reading;
pub use shape::{Field, LinkShape, Pick, Shape};
pub use strategy::Strategy;
pub use term::{Linked, Term};
pub use variables::Variables;
pub use window::{Cell, Figure, Limit, Member, Read, Window};
pub use write::{Change, Input, Insert, Pairs, Replacing, Soft, Write};

pub type WindowId = usize;
pub type ParentsId = usize;
pub type ParamId = usize;
pub type LinkId = usize;

/// How to answer one operation, for any variables of one shape.
#[derive(Debug, Default)]
pub struct Plan {
    pub windows: Vec<Window>,
    pub parents: Vec<Parents>,
    pub params: Vec<Param>,
    /// One statement each, in order.
    pub steps: Vec<Step>,
    mutations: Vec<Origin>,
    /// The selected links, each after the links inside it.
    pub links: Vec<LinkShape>,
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
}

/// A root field of a mutation, and where its steps begin.
#[derive(Debug)]
struct Origin {
    first_step: usize,
    key: Name,
    /// Its offset in the document.
    at: usize,
}

/// What a plan is made against.
#[derive(Clone, Copy)]
pub struct Context<'c> {
    pub model: &'c Model,
    pub layout: &'c Layout,
    pub api: &'c Api,
    pub limits: &'c Limits,
    pub introspection: bool,
}

/// The state of one run. Each file of this module adds the methods for its part of a plan.
struct Planner<'p> {
    model: &'p Model,
    layout: &'p Layout,
    api: &'p Api,
    limits: &'p Limits,
    introspection: bool,
    operation: Option<(&'p Document, &'p Operation, &'p Variables)>,
    plan: Plan,
    /// The offset of the field being planned, for errors.
    at: usize,
    /// The step in which a root field's windows are read. Only mutations move it.
    first_step: usize,
    shared: HashMap<rows::Identity, WindowId>,
    hops: HashMap<(TypeId, String, TypeId), Arc<Hop>>,
    conditions: usize,
    filter_depth: usize,
}

impl Plan {
    pub fn new(
        context: Context,
        document: &Document,
        operation: &Operation,
        variables: &Variables,
    ) -> Result<Self> {
        let mut planner = Planner::new(context, Some((document, operation, variables)));
        let root = match operation.operation_type {
            OperationType::Mutation => planner.root(&operation.selection_set, Planner::mutation),
            _ => planner.root(&operation.selection_set, Planner::query),
        };
        let root = root.map_err(|error| error.at(Location::of(&document.source, planner.at)))?;
        Ok(Self { root_links: root.links(), root, source: document.source.clone(), ..planner.plan })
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

/// Plans every `@where` once, so that a mistake in one shows at the start and at its line.
pub fn check_fixed_filters(context: Context) -> Result<(), Mistakes> {
    let mut report = context.model.report();
    for (entity, _) in context.model.entities() {
        for (field, route) in entity.routes() {
            let Some(fixed) = route.child_filters.last() else { continue };
            let mut planner = Planner::new(context, None);
            let planned = planner.hop(entity, field, route);
            if let Err(error) = planned.and_then(|_| planner.plan.bind(&[], context.limits)) {
                report.error(fixed.text.location(), format!("in `@where`: {error}"));
            }
        }
    }
    report.finish().map(drop)
}

impl<'p> Planner<'p> {
    /// A fragment or a variable can be used many times, so a plan can be far larger than its request.
    const HEAVIEST: usize = 64 << 20;

    fn new(context: Context<'p>, operation: Option<(&'p Document, &'p Operation, &'p Variables)>) -> Self {
        let Context { model, layout, api, limits, introspection } = context;
        Self {
            model,
            layout,
            api,
            limits,
            introspection,
            operation,
            plan: Plan::default(),
            at: 0,
            first_step: 0,
            shared: HashMap::new(),
            hops: HashMap::new(),
            conditions: 0,
            filter_depth: 0,
        }
    }

    /// The values of the variables. Only a mutation reads them: its plan is not kept.
    fn holes(&self) -> &'p [Value] {
        self.operation.map_or(&[], |(_, _, variables)| &variables.holes)
    }

    fn spend(&mut self, bytes: usize) -> Result<()> {
        self.plan.weight += bytes;
        if self.plan.weight > Self::HEAVIEST.max(64 * self.limits.max_body_bytes) {
            return Err(self
                .limits
                .too_many_fields("fields and arguments, once interfaces and fragments are expanded,"));
        }
        Ok(())
    }
}

/// For a name that validation has accepted, and that the API must therefore know.
fn unknown(name: &str) -> Error {
    Error::internal(format_args!("the API has no meaning for `{name}`"))
}
