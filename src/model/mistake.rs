//! Mistakes in a schema, each shown at its file, line and column.

use std::fmt;

use apollo_compiler::parser::SourceMap;

use super::Position;
use crate::error::{Location, excerpt};

/// One error or warning about a schema.
#[derive(Clone, Debug, PartialEq)]
pub struct Mistake {
    place: Option<Place>,
    message: String,
    hint: Option<String>,
}

#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord)]
struct Place {
    file: String,
    line: usize,
    column: usize,
    text: String,
}

/// Everything that is wrong with a schema, in the order of its files.
#[derive(Clone, Debug, thiserror::Error)]
pub struct Mistakes(Vec<Mistake>);

/// Collects mistakes, so that all of them are shown at once.
pub struct Report {
    sources: SourceMap,
    errors: Vec<Mistake>,
    warnings: Vec<Mistake>,
}

impl Report {
    pub fn new(sources: SourceMap) -> Self {
        Self { sources, errors: Vec::new(), warnings: Vec::new() }
    }

    pub fn error(&mut self, at: Position, message: impl Into<String>) -> &mut Mistake {
        let mistake = self.mistake(at, message.into());
        push(&mut self.errors, mistake)
    }

    pub fn warn(&mut self, at: Position, message: impl Into<String>) -> &mut Mistake {
        let mistake = self.mistake(at, message.into());
        push(&mut self.warnings, mistake)
    }

    /// The warnings, if there was no error.
    pub fn finish(self) -> Result<Vec<Mistake>, Mistakes> {
        let in_order = |mut mistakes: Vec<Mistake>| {
            mistakes.sort_by(|a, b| (&a.place, &a.message).cmp(&(&b.place, &b.message)));
            mistakes.dedup();
            mistakes
        };
        if self.errors.is_empty() {
            Ok(in_order(self.warnings))
        } else {
            Err(Mistakes(in_order(self.errors)))
        }
    }

    fn mistake(&self, at: Position, message: String) -> Mistake {
        let place = at.and_then(|span| {
            let file = self.sources.get(&span.file_id())?;
            let Location { line, column } = Location::of(file.source_text(), span.offset());
            let text = file.source_text().lines().nth(line - 1).unwrap_or_default().replace('\t', " ");
            Some(Place { file: file.path().display().to_string(), line, column, text })
        });
        Mistake { place, message, hint: None }
    }
}

fn push(mistakes: &mut Vec<Mistake>, mistake: Mistake) -> &mut Mistake {
    let index = mistakes.len();
    mistakes.push(mistake);
    &mut mistakes[index]
}

impl Mistake {
    pub(crate) fn hint(&mut self, hint: impl Into<String>) -> &mut Self {
        self.hint = Some(hint.into());
        self
    }

    /// Replaces the hint with the candidate that `name` looks like a misspelling of, if any.
    pub(crate) fn suggest<'c>(&mut self, name: &str, candidates: impl IntoIterator<Item = &'c str>) {
        let distance =
            |candidate: &str| strsim::damerau_levenshtein(&name.to_lowercase(), &candidate.to_lowercase());
        let nearest = candidates.into_iter().min_by_key(|candidate| distance(candidate));
        if let Some(nearest) = nearest.filter(|nearest| distance(nearest) <= name.len().div_ceil(3)) {
            self.hint(format!("did you mean `{nearest}`?"));
        }
    }

    /// What is wrong, without the place or the hint.
    pub fn message(&self) -> &str {
        &self.message
    }

    /// The line and column, where the mistake has one.
    pub fn location(&self) -> Option<Location> {
        self.place.as_ref().map(|place| Location { line: place.line, column: place.column })
    }
}

impl fmt::Display for Mistake {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        match &self.place {
            None => out.write_str(&self.message)?,
            Some(Place { file, line, column, text }) => {
                let hidden = column.saturating_sub(100);
                let shown = excerpt(&text.chars().skip(hidden).collect::<String>(), 160);
                let caret = column - hidden;
                write!(out, "{file}:{line}:{column}: {}\n  | {shown}\n  | {:>caret$}", self.message, "^")?;
            }
        }
        self.hint.iter().try_for_each(|hint| write!(out, "\n  hint: {hint}"))
    }
}

impl Mistakes {
    /// The mistakes, one by one.
    pub fn iter(&self) -> impl Iterator<Item = &Mistake> {
        self.0.iter()
    }
}

impl fmt::Display for Mistakes {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self.0.len() {
            1 => write!(out, "the schema has a mistake")?,
            count => write!(out, "the schema has {count} mistakes")?,
        }
        self.iter().try_for_each(|mistake| write!(out, "\n\n{mistake}"))
    }
}
