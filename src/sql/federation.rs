//! The rows of `_entities`. Each comes back with the position of the representation that found it:
//!
//! ```sql
//! select representation.k0 as v0, t.title as v1
//! from book t cross join unnest($1, $2) representation(k0, k1)
//! where t.id = representation.k1
//! ```

use super::link::Rows;
use super::writer::{Writer, commas};
use crate::plan::{Member, Term};

const ALIAS: &str = "representation";
/// Which of the arrays has the positions.
pub const POSITIONS: usize = 0;

/// A representation's element of the array at this position.
pub fn element(array: usize) -> String {
    format!("{ALIAS}.k{array}")
}

impl Writer<'_> {
    /// Does nothing unless representations find the rows of `member`.
    pub fn join_representations(&mut self, member: &Member, rows: &mut Rows) {
        let Some(Term::Representation(arrays)) = member.terms.first() else { return };
        // The subqueries hide the arrays' length, so that one plan serves any number.
        let values = commas(arrays.iter().map(|array| format!("(select {})", self.param(*array))));
        let names = commas((0..arrays.len()).map(|array| format!("k{array}")));
        rows.from += &format!("\ncross join unnest({values}) {ALIAS}({names})");
    }
}
