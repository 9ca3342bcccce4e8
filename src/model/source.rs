//! Reads schema files, however an editor saved them, and parses them.

use std::path::{Path, PathBuf};
use std::sync::Arc;

use apollo_compiler::ast;
use apollo_compiler::diagnostic::ToCliReport;
use apollo_compiler::parser::SourceMap;
use encoding_rs::{Encoding, UTF_8, UTF_16BE, UTF_16LE, WINDOWS_1252};

use crate::diagnostic::{Diagnostics, Report};
use crate::error::SetupError;

#[derive(Clone, Debug, PartialEq)]
pub struct SourceFile {
    pub path: PathBuf,
    pub text: String,
}

impl SourceFile {
    pub fn new(path: impl Into<PathBuf>, text: &str) -> Self {
        let text = text.trim_start_matches('\u{feff}').replace("\r\n", "\n").replace('\r', "\n");
        Self { path: path.into(), text }
    }
}

/// The file at `path`, or the `.graphql` files in and below that folder, in the order of their names.
pub fn read(path: &Path) -> Result<Vec<SourceFile>, SetupError> {
    let mut files = Vec::new();
    collect(path, &mut files)?;
    if files.is_empty() {
        return Err(SetupError::Other(format!("there are no .graphql files in {}", path.display())));
    }
    Ok(files)
}

fn collect(path: &Path, files: &mut Vec<SourceFile>) -> Result<(), SetupError> {
    let unreadable = SetupError::cannot(format!("read the schema {}", path.display()));
    if !path.is_dir() {
        files.push(SourceFile::new(path, &decode(&std::fs::read(path).map_err(unreadable)?)));
        return Ok(());
    }
    let entries = path.read_dir().and_then(|entries| entries.map(|entry| Ok(entry?.path())).collect());
    let mut entries: Vec<PathBuf> = entries.map_err(unreadable)?;
    entries.sort();
    // Hidden names are editors' lock files, `.git`, and the data folder of `terrace dev`.
    let hidden =
        |entry: &Path| entry.file_name().is_some_and(|name| name.as_encoded_bytes().starts_with(b"."));
    let wanted = |entry: &Path| {
        entry.is_dir() || entry.extension().is_some_and(|end| end.eq_ignore_ascii_case("graphql"))
    };
    entries.iter().filter(|entry| !hidden(entry) && wanted(entry)).try_for_each(|entry| collect(entry, files))
}

/// A byte-order mark decides. Without one: SDL starts with an ASCII character, so a zero byte beside
/// it means UTF-16, and what is not UTF-8 is taken as Windows-1252.
pub fn decode(bytes: &[u8]) -> String {
    let encoding = match (Encoding::for_bom(bytes), bytes) {
        (Some((marked, _)), _) => marked,
        (None, [_, 0, ..]) => UTF_16LE,
        (None, [0, _, ..]) => UTF_16BE,
        (None, _) if str::from_utf8(bytes).is_ok() => UTF_8,
        (None, _) => WINDOWS_1252,
    };
    encoding.decode(bytes).0.into_owned()
}

pub(super) fn parse(files: &[SourceFile]) -> Result<(Vec<ast::Definition>, SourceMap), Diagnostics> {
    let mut definitions = Vec::new();
    let mut sources = SourceMap::default();
    let mut errors = Vec::new();
    let is_blank = |line: &str| line.trim().is_empty() || line.trim().starts_with('#');
    for file in files.iter().filter(|file| !file.text.lines().all(is_blank)) {
        let document = ast::Document::parse(&file.text, &file.path).unwrap_or_else(|failed| {
            // What follows a file's first syntax error is mostly its echo.
            errors.extend(
                failed.errors.iter().take(1).map(|found| (found.error.location(), found.error.to_string())),
            );
            failed.partial
        });
        Arc::make_mut(&mut sources).extend(document.sources.iter().map(|(id, file)| (*id, file.clone())));
        definitions.extend(document.definitions);
    }
    let mut report = Report::new(sources.clone());
    for (at, message) in errors {
        report.error(at, message);
    }
    report.finish()?;
    Ok((definitions, sources))
}
