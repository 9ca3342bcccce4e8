//! What the status of its blocks means for an answer.

use apollo_compiler::Name;
use hashbrown::HashSet;

use super::Fetched;
use crate::error::{Code, Error};
use crate::plan::Shape;

/// graph-node's clients know the case by this very message.
pub const INDEXING_ERROR: &str = "indexing_error";

/// `Some` if indexing has failed, with the root fields that must then be left out. With an error there is no data at all.
pub fn denied_fields<'f>(fetched: &Fetched<'f>) -> Result<Option<HashSet<&'f Name>>, Error> {
    let mut denied: Option<HashSet<_>> = None;
    for gate in &fetched.plan.gates {
        let status = fetched.rows[gate.window]
            .iter()
            .next()
            .ok_or_else(|| Error::internal("a block has no status"))?;
        if let Some(refusal) = status.cell(gate.refusal) {
            return Err(Error::input(String::from_utf8_lossy(refusal)));
        }
        if status.cell(gate.has_errors) == Some(&[1]) {
            denied.get_or_insert_default().extend((!gate.allows_errors).then_some(&gate.key));
        }
    }
    match (&denied, &fetched.plan.root) {
        (Some(denied), Shape::Object(fields)) if denied.len() == fields.len() => {
            Err(Error::new(Code::InvalidData, INDEXING_ERROR))
        }
        _ => Ok(denied),
    }
}
