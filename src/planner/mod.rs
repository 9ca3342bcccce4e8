//! From a document to a [`Plan`]. Nothing here touches the database.
//!
//! [`select`] walks the selection, and the other files plan what it meets. Every column, parameter
//! and output field gets its type here, once. Tables and columns come only from [`source`].

mod chain;
mod comparing;
mod connection;
mod declared;
mod dialect;
mod federation;
mod filter;
mod groups;
mod having;
mod introspection;
mod json_path;
mod link;
mod order;
mod param;
mod reading;
mod rows;
mod rules;
mod search;
mod select;
mod source;
mod strategy;
mod summary;
mod write;

use std::sync::Arc;

use apollo_compiler::executable::{Operation, OperationType};
use hashbrown::HashMap;

use crate::access::Grants;
use crate::api::Api;
use crate::config::Limits;
use crate::diagnostic::Diagnostics;
use crate::document::{Arg, Document, Selector, Variables, Weight};
use crate::error::{Error, Result};
use crate::model::chain::BlockChoice;
use crate::model::layout::Layout;
use crate::model::sql_text::SqlId;
use crate::model::{Model, Rule};
use crate::plan::{Check, Filter, Hop, Param, Plan, RowSource, Snippet, WindowId};
use crate::text::Location;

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
    weight: &'p Weight<'p>,
    plan: Plan,
    /// The offset of the field being planned, for errors.
    at: usize,
    /// The step in which a root field's windows are read. Only mutations move it.
    first_step: usize,
    shared: HashMap<rows::Identity, WindowId>,
    hops: HashMap<link::HopKey, Arc<Hop>>,
    /// By their text and the values of their arguments.
    snippets: HashMap<(SqlId, Vec<Arg>), Arc<Snippet>>,
    sources: Vec<Arc<RowSource>>,
    /// That of the root field being planned, if rows are versioned.
    block: chain::Block,
    /// Those that the operation has named.
    blocks: HashMap<(BlockChoice, Arg), chain::Block>,
    conditions: usize,
    filter_depth: usize,
    /// `None` if the schema has no rules.
    grants: Option<Grants<'p>>,
    is_in_rule: bool,
    /// The rules that have been planned.
    rules: Vec<(&'p Rule, Filter)>,
    /// The caller's, for a mutation. A query's plan is kept for other callers, so it gets none.
    claims: &'p str,
    /// What the mutation being planned must have met once it is done.
    checks: Vec<Check>,
    deferred: write::Deferred,
}

pub fn plan(
    context: Context,
    document: &Document,
    operation: &Operation,
    variables: &Variables,
    claims: &str,
) -> Result<Plan> {
    let weight = Weight::new(context.limits);
    let selector = Selector { api: context.api, document, operation, variables, weight: &weight };
    let mut planner = Planner::new(context, &weight);
    let root = match operation.operation_type {
        OperationType::Mutation => {
            planner.claims = claims;
            planner.plan.is_mutation = true;
            planner.root(selector, Planner::mutation)
        }
        _ => planner.root(selector, Planner::query),
    };
    let root = root.map_err(|error| error.at(Location::of(&document.source, planner.at)))?;
    Ok(Plan {
        root_links: root.links(),
        root,
        source: document.source.clone(),
        weight: weight.bytes() + planner.plan.params.len() * (size_of::<Param>() + 64),
        ..planner.plan
    })
}

/// Plans every `@where`, rule and argument's default once, so that a mistake in one shows at the start and at its line.
pub fn check_fixed_filters(context: Context) -> Result<(), Diagnostics> {
    let mut report = context.model.report();
    for ty in &context.model.types {
        Planner::new(context, &Weight::new(context.limits)).check_defaults(ty, &mut report);
    }
    for entity in context.model.row_types() {
        Planner::new(context, &Weight::new(context.limits)).check_rules(entity, &mut report);
        for (field, route) in entity.routes() {
            let Some(fixed) = route.child_filters.last() else { continue };
            let weight = Weight::new(context.limits);
            let mut planner = Planner::new(context, &weight);
            let planned = planner.hop(entity, &field.name, route);
            if let Err(error) = planned.and_then(|_| planner.plan.bind(&[], "{}", context.limits)) {
                report.error(fixed.text.location(), format!("in `@where`: {error}"));
            }
        }
    }
    report.finish().map(drop)
}

impl<'p> Planner<'p> {
    fn new(context: Context<'p>, weight: &'p Weight<'p>) -> Self {
        let Context { model, layout, api, limits, introspection } = context;
        Self {
            model,
            layout,
            api,
            limits,
            introspection,
            weight,
            plan: Plan::default(),
            at: 0,
            first_step: 0,
            shared: HashMap::new(),
            hops: HashMap::new(),
            snippets: HashMap::new(),
            sources: Vec::new(),
            block: chain::Block::HEAD,
            blocks: HashMap::new(),
            conditions: 0,
            filter_depth: 0,
            grants: api.roles.as_deref().map(|roles| Grants { model, layout, roles }),
            is_in_rule: false,
            rules: Vec::new(),
            claims: "{}",
            checks: Vec::new(),
            deferred: Default::default(),
        }
    }
}

/// For a name that validation has accepted, and that the API must therefore know.
fn unknown(name: &str) -> Error {
    Error::internal(format_args!("the API has no meaning for `{name}`"))
}
