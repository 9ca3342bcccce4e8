//! The root fields of a plan, so that an error from PostgreSQL can say which one failed.

use std::sync::Arc;

use apollo_compiler::Name;

use super::Plan;
use crate::error::{Error, PathSegment};
use crate::model::layout::Table;
use crate::text::Location;

#[derive(Debug)]
pub struct Origin {
    pub key: Name,
    /// Its offset in the document.
    pub at: usize,
    /// Where a mutation's steps begin. The fields of a query share theirs.
    pub first_step: usize,
    /// The tables that it uses.
    pub tables: Vec<Arc<Table>>,
}

impl Plan {
    /// Names the root field that failed in `step`, if that can be told.
    pub fn blame(&self, step: Option<usize>, error: Error) -> Error {
        let origin = match step {
            _ if !self.is_mutation => self.refused_reader(&error),
            Some(step) => self.origins.iter().rfind(|origin| origin.first_step <= step),
            // The commit is no step.
            None => self.origins.first().filter(|_| self.origins.len() == 1),
        };
        let Some(Origin { key, at, .. }) = origin else { return error };
        error.at(Location::of(&self.source, *at)).with_path(vec![PathSegment::Field(key.to_string())])
    }

    /// The field of a query that lacks a privilege. In every language, the message names a table or a schema.
    fn refused_reader(&self, error: &Error) -> Option<&Origin> {
        error.details()?;
        let naming = |name: fn(&Table) -> &str| {
            let uses =
                self.origins.iter().flat_map(|origin| origin.tables.iter().map(move |it| (origin, name(it))));
            // Of `book` and `book_tag`, the message means the longer.
            uses.filter(|(_, name)| has_word(error.message(), name)).rev().max_by_key(|(_, name)| name.len())
        };
        let named = naming(|table| &table.name).or_else(|| naming(|table| &table.schema));
        named
            .map(|(origin, _)| origin)
            .or_else(|| self.origins.iter().find(|origin| !origin.tables.is_empty()))
    }
}

fn has_word(text: &str, word: &str) -> bool {
    let continues = |letter: char| letter.is_alphanumeric() || letter == '_';
    text.match_indices(word).any(|(start, _)| {
        !text[..start].ends_with(continues) && !text[start + word.len()..].starts_with(continues)
    })
}
