//! The pipeline's pure stages one at a time, for the benchmarks.

use std::hint::black_box;

use tokio::time::Instant;

use super::{Engine, compile, prepare};
use crate::db::{Access, Runner, Transaction};
use crate::merge::slots::Slots;
use crate::merge::{self, Fetched};
use crate::plan::{Document, Variables};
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
    let (context, limits) = (served.context(), &served.limits);
    let job = prepare(&served, request).expect("a valid request");
    let lease =
        engine.0.database.primary.acquire(Instant::now() + limits.timeout).await.expect("a connection");
    let mut transaction =
        Transaction::pooled(lease, Access::Snapshot, None, limits).await.expect("a snapshot");
    let mut fetched = [Fetched::new(&job.compiled.plan, &job.bound)];
    Runner::new(limits)
        .run(&mut transaction, &job.compiled.statements, &mut fetched)
        .await
        .expect("the rows");
    let [fetched] = &mut fetched;
    measure(&mut |stage| match stage {
        Stage::Plan => {
            let document = Document::parse(context.api, limits, &request.query).expect("a valid document");
            let (_, operation) = document.operation(None).expect("one operation");
            let variables = Variables::coerce(
                context,
                &document,
                operation,
                request.variables.as_deref().unwrap_or_default(),
            );
            black_box(
                variables.and_then(|variables| compile(context, &document, operation, &variables)).is_ok(),
            );
        }
        Stage::Bind => _ = black_box(prepare(&served, request).is_ok()),
        Stage::Slots(most_to_scan) => {
            for parents in &fetched.plan.parents {
                black_box(Slots::assign_scanning(parents, &fetched.rows[parents.window], most_to_scan));
            }
        }
        Stage::Merge => _ = black_box(merge::merge(fetched, &served.api.schema, limits.max_response_bytes)),
    });
}
