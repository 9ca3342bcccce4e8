//! A schema file, loaded and checked.

use std::path::Path;
use std::sync::Arc;

use crate::diagnostic::Diagnostic;
use crate::error::SetupError;
use crate::model::Model;
use crate::model::source::{self, SourceFile};

/// The entities and links to serve, as written in GraphQL SDL.
#[derive(Clone, Debug)]
pub struct Schema {
    pub(crate) model: Arc<Model>,
    warnings: Vec<Diagnostic>,
}

impl Schema {
    /// Reads SDL.
    ///
    /// # Errors
    ///
    /// With every mistake in it.
    pub fn parse(sdl: &str) -> Result<Self, SetupError> {
        Self::from_files(&[SourceFile::new("schema.graphql", sdl)])
    }

    /// Reads a file, or a folder of `.graphql` files, in UTF-8, UTF-16 or Windows-1252.
    ///
    /// # Errors
    ///
    /// If a file cannot be read, or with every mistake in the files.
    pub fn load(path: impl AsRef<Path>) -> Result<Self, SetupError> {
        Self::from_files(&source::read(path.as_ref())?)
    }

    pub(crate) fn from_files(files: &[SourceFile]) -> Result<Self, SetupError> {
        let (model, warnings) = Model::parse(files)?;
        Ok(Self { model: Arc::new(model), warnings })
    }

    pub(crate) fn of_model(model: Model) -> Self {
        Self { model: Arc::new(model), warnings: Vec::new() }
    }

    /// What was left out or ignored.
    pub fn warnings(&self) -> &[Diagnostic] {
        &self.warnings
    }
}
