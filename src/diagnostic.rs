//! Errors and warnings about a schema, each shown at its file, line and column.

use std::fmt;

use apollo_compiler::parser::{SourceMap, SourceSpan};
use ariadne::{CharSet, Label, ReportKind, Source};

use crate::text::{Location, excerpt};

/// Of a very long line, this many characters are shown before the place, and this many in all.
const SHOWN_BEFORE: usize = 100;
const SHOWN_IN_ALL: usize = 160;

/// Where something stands in the schema's files.
pub type Position = Option<SourceSpan>;

/// One error or warning about a schema.
#[derive(Clone, Debug, PartialEq)]
pub struct Diagnostic {
    place: Option<Place>,
    message: String,
    hint: Option<String>,
}

#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord)]
struct Place {
    file: String,
    line: usize,
    column: usize,
    /// In characters.
    length: usize,
    /// The whole line.
    text: String,
}

/// Everything that is wrong with a schema, in the order of its files.
#[derive(Clone, Debug, thiserror::Error)]
pub struct Diagnostics(Vec<Diagnostic>);

/// Collects mistakes, so that all of them are shown at once.
pub struct Report {
    sources: SourceMap,
    errors: Vec<Diagnostic>,
    warnings: Vec<Diagnostic>,
}

impl Report {
    pub fn new(sources: SourceMap) -> Self {
        Self { sources, errors: Vec::new(), warnings: Vec::new() }
    }

    pub fn error(&mut self, at: Position, message: impl Into<String>) -> &mut Diagnostic {
        let mistake = self.mistake(at, message.into());
        push(&mut self.errors, mistake)
    }

    pub fn warn(&mut self, at: Position, message: impl Into<String>) -> &mut Diagnostic {
        let mistake = self.mistake(at, message.into());
        push(&mut self.warnings, mistake)
    }

    /// The warnings, if there was no error.
    pub fn finish(self) -> Result<Vec<Diagnostic>, Diagnostics> {
        let in_order = |mut mistakes: Vec<Diagnostic>| {
            mistakes.sort_by(|a, b| (&a.place, &a.message).cmp(&(&b.place, &b.message)));
            mistakes.dedup();
            mistakes
        };
        if self.errors.is_empty() {
            Ok(in_order(self.warnings))
        } else {
            Err(Diagnostics(in_order(self.errors)))
        }
    }

    fn mistake(&self, at: Position, message: String) -> Diagnostic {
        let place = at.and_then(|span| {
            let file = self.sources.get(&span.file_id())?;
            let Location { line, column } = Location::of(file.source_text(), span.offset());
            let text = file.source_text().lines().nth(line - 1).unwrap_or_default().replace('\t', " ");
            let length =
                file.source_text().get(span.offset()..span.end_offset()).map_or(1, |it| it.chars().count());
            Some(Place { file: file.path().display().to_string(), line, column, length, text })
        });
        Diagnostic { place, message, hint: None }
    }
}

fn push(mistakes: &mut Vec<Diagnostic>, mistake: Diagnostic) -> &mut Diagnostic {
    let index = mistakes.len();
    mistakes.push(mistake);
    &mut mistakes[index]
}

impl Diagnostic {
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

impl fmt::Display for Diagnostic {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        match &self.place {
            None => out.write_str(&self.message)?,
            Some(place) => {
                write!(out, "{}:{}:{}: {}", place.file, place.line, place.column, self.message)?;
                place.underlined().lines().try_for_each(|line| write!(out, "\n{}", line.trim_end()))?;
            }
        }
        self.hint.iter().try_for_each(|hint| write!(out, "\n  hint: {hint}"))
    }
}

impl Place {
    /// The line, with a mark under the place.
    fn underlined(&self) -> String {
        let hidden = self.column.saturating_sub(SHOWN_BEFORE);
        let shown = excerpt(&self.text.chars().skip(hidden).collect::<String>(), SHOWN_IN_ALL) + " ";
        let width = shown.chars().count();
        let start = (self.column - 1 - hidden).min(width - 1);
        let end = (start + self.length).min(width - 1).max(start + 1);
        // Empty lines in place of the earlier ones give this line its number.
        let earlier = self.line - 1;
        let source = Source::from("\n".repeat(earlier) + &shown);
        let span = earlier + start..earlier + end;
        let style = ariadne::Config::new().with_color(false).with_char_set(CharSet::Ascii);
        let report = ariadne::Report::build(ReportKind::Error, span.clone())
            .with_config(style)
            .with_label(Label::new(span).with_message(""))
            .finish();
        let mut drawn = Vec::new();
        if report.write(source, &mut drawn).is_err() {
            return String::new();
        }
        // The frame around those two lines would repeat the file's name.
        String::from_utf8_lossy(&drawn).lines().skip(3).take(2).collect::<Vec<_>>().join("\n")
    }
}

impl Diagnostics {
    /// The mistakes, one by one.
    pub fn iter(&self) -> impl Iterator<Item = &Diagnostic> {
        self.0.iter()
    }
}

impl fmt::Display for Diagnostics {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self.0.len() {
            1 => write!(out, "the schema has a mistake")?,
            count => write!(out, "the schema has {count} mistakes")?,
        }
        self.iter().try_for_each(|mistake| write!(out, "\n\n{mistake}"))
    }
}
