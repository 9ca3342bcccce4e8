//! The pipeline's pure stages one at a time, for the benchmarks.

use std::hint::black_box;

use super::{Engine, compile, prepare};
use crate::document::{Document, Variables};
use crate::exec::Runner;
use crate::merge::slots::Slots;
use crate::merge::{self, Fetched};
use crate::request::Request;

/// One stage of a query, to be run again and again.
#[derive(Clone, Copy)]
pub enum Stage {
    /// Parsing, validation, planning and SQL, with no cache.
    Plan,
    /// All that a request of a known shape needs before its first statement.
    Bind,
    /// Giving every parent its slot, scanning up to this many keys before hashing.
    Slots(usize),
    /// Rows to JSON.
    Merge,
}

/// Reads the rows of `request` once, and hands `measure` a function that runs a stage on them.
///
/// # Panics
///
/// If the request fails.
pub async fn with_stages(engine: &Engine, request: &Request, measure: impl FnOnce(&mut dyn FnMut(Stage))) {
    let served = engine.served();
    let context = served.context(&served.api);
    let limits = &served.limits;
    let job = prepare(&served, request, None).expect("a valid request");
    let mut transaction = engine.snapshot(None).await.expect("a snapshot");
    let mut fetched = [Fetched::new(&job.compiled.plan, &job.bound)];
    let mut runner = Runner::new(limits);
    runner.run(&mut transaction, &job.compiled.statements, &mut fetched).await.expect("the rows");
    let [fetched] = &mut fetched;
    measure(&mut |stage| match stage {
        Stage::Plan => {
            let document = Document::parse(context.api, limits, &request.query).expect("a valid document");
            let (_, operation) = document.operation(None).expect("one operation");
            let json = request.variables.as_deref().unwrap_or_default();
            let variables =
                Variables::coerce(context.api, limits, &document, operation, json).expect("valid variables");
            black_box(compile(context, &document, operation, &variables, "{}").is_ok());
        }
        Stage::Bind => _ = black_box(prepare(&served, request, None).is_ok()),
        Stage::Slots(most_to_scan) => {
            for parents in &fetched.plan.parents {
                black_box(Slots::assign_scanning(parents, &fetched.rows[parents.window], most_to_scan));
            }
        }
        Stage::Merge => _ = black_box(merge::merge(fetched, &served.api, limits.max_response_bytes)),
    });
}
