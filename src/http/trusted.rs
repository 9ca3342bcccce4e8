//! Trusted documents: the only ones that may run, read from a client's build.

use std::path::Path;
use std::sync::Arc;

use apollo_compiler::ast;
use hashbrown::{HashMap, HashSet};
use serde::Deserialize;
use serde_json::Value;
use sha2::{Digest, Sha256};

use crate::document::Document;
use crate::engine::Served;
use crate::error::SetupError;
use crate::model::source;
use crate::request::Caller;

const APOLLO_FORMAT: &str = "apollo-persisted-query-manifest";
/// A changed schema can break every document of a large file.
const MOST_SHOWN: usize = 20;

pub struct TrustedDocuments {
    /// By the id in the file, and by SHA-256.
    by_id: HashMap<String, Arc<str>>,
    texts: HashSet<Arc<str>>,
    /// Those that may send any document.
    roles: Vec<String>,
}

/// What `@apollo/generate-persisted-query-manifest` writes.
#[derive(Deserialize)]
struct Manifest {
    format: String,
    version: u32,
    operations: Vec<Listed>,
}

#[derive(Deserialize)]
struct Listed {
    id: String,
    body: String,
}

impl TrustedDocuments {
    /// Under rules, documents are validated against the whole API: the file does not say whose each is.
    pub fn load(path: &Path, roles: &[String], served: Option<&Served>) -> Result<Self, SetupError> {
        let place = format!("{} (--operations)", path.display());
        let bytes = std::fs::read(path).map_err(SetupError::cannot(format!("read {place}")))?;
        Self::from_bytes(&bytes, &place, roles, served)
    }

    /// `place` names the file in errors.
    pub fn from_bytes(
        bytes: &[u8],
        place: &str,
        roles: &[String],
        served: Option<&Served>,
    ) -> Result<Self, SetupError> {
        let listed = parse(&source::decode(bytes)).map_err(SetupError::cannot(format!("read {place}")))?;

        let mut documents = Self { by_id: HashMap::new(), texts: HashSet::new(), roles: roles.to_vec() };
        let mut problems = Vec::new();
        for document in &listed {
            let text = documents.texts.get_or_insert(document.body.as_str().into()).clone();
            let earlier = documents.by_id.insert(without_prefix(&document.id).to_owned(), text.clone());
            if earlier.is_some_and(|earlier| earlier != text) {
                problems.push(format!("{}: another document has the same id", document.label()));
            }
            problems.extend(served.and_then(|served| document.problem(served)));
        }
        if !problems.is_empty() {
            let more = problems.len().saturating_sub(MOST_SHOWN);
            problems.truncate(MOST_SHOWN);
            problems.extend((more > 0).then(|| format!("and {more} more")));
            return Err(SetupError::Other(format!(
                "{place} has documents that cannot run:\n  {}",
                problems.join("\n  ")
            )));
        }
        for text in &documents.texts {
            documents.by_id.entry(hex::encode(Sha256::digest(&**text))).or_insert_with(|| text.clone());
        }
        Ok(documents)
    }

    pub fn get(&self, id: &str) -> Option<&str> {
        let id = without_prefix(id);
        self.by_id.get(id).or_else(|| self.by_id.get(&id.to_ascii_lowercase())).map(|text| &**text)
    }

    pub fn has_text(&self, text: &str) -> bool {
        self.texts.contains(text)
    }

    pub fn exempts(&self, caller: Option<&Caller>) -> bool {
        caller.is_some_and(|caller| caller.roles.iter().any(|role| self.roles.contains(role)))
    }
}

impl Listed {
    fn label(&self) -> String {
        let syntax = ast::Document::parse(&self.body, "query").unwrap_or_else(|invalid| invalid.partial);
        let mut operations = syntax.definitions.iter().filter_map(ast::Definition::as_operation_definition);
        match operations.find_map(|operation| operation.name.as_ref()) {
            Some(name) => format!("`{name}` (id {})", self.id),
            None => format!("id {}", self.id),
        }
    }

    fn problem(&self, served: &Served) -> Option<String> {
        let errors = Document::parse(&served.api, &served.limits, &self.body).err()?;
        let error = errors.first()?;
        let at = error.locations().first().map(|at| format!(" at {}:{}", at.line, at.column));
        Some(format!("{}{}: {error}", self.label(), at.unwrap_or_default()))
    }
}

fn without_prefix(id: &str) -> &str {
    id.strip_prefix("sha256:").unwrap_or(id)
}

/// Apollo's manifest, or a map from ids to documents.
fn parse(json: &str) -> Result<Vec<Listed>, String> {
    let value: Value = serde_json::from_str(json).map_err(|error| format!("it is not JSON: {error}"))?;
    if value["operations"].is_array() {
        let manifest = Manifest::deserialize(value).map_err(|error| error.to_string())?;
        if manifest.format != APOLLO_FORMAT || manifest.version != 1 {
            return Err(format!("only version 1 of `{APOLLO_FORMAT}` is known"));
        }
        return Ok(manifest.operations);
    }
    let Value::Object(map) = value else {
        return Err("it must be Apollo's manifest, or an object from ids to documents".to_owned());
    };
    let each = map.into_iter().map(|(id, body)| match body {
        Value::String(body) => Ok(Listed { id, body }),
        _ => Err(format!("the document with the id `{id}` is not a string")),
    });
    each.collect()
}
