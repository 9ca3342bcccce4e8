//! Where a certificate, a key or a revocation list comes from.

use std::fmt;
use std::path::{Path, PathBuf};

use rustls::pki_types::pem::PemObject;

const PEM_START: &str = "-----BEGIN";

pub struct Source {
    parameter: &'static str,
    place: Place,
}

enum Place {
    /// The parameter holds the PEM text itself.
    Inline(String),
    Given(PathBuf),
    Default(PathBuf),
    Nowhere,
}

impl Source {
    pub fn new(parameter: &'static str, value: Option<&str>, default: Option<PathBuf>) -> Self {
        let place = match value {
            Some(text) if text.contains(PEM_START) => Place::Inline(text.trim().to_owned()),
            Some(path) => Place::Given(path.into()),
            None => default.map_or(Place::Nowhere, Place::Default),
        };
        Self { parameter, place }
    }

    pub fn path(&self) -> Option<&Path> {
        match &self.place {
            Place::Given(path) | Place::Default(path) => Some(path),
            Place::Inline(_) | Place::Nowhere => None,
        }
    }

    pub fn is_given(&self) -> bool {
        matches!(self.place, Place::Inline(_) | Place::Given(_))
    }

    pub fn exists(&self) -> bool {
        matches!(self.place, Place::Inline(_)) || self.path().is_some_and(Path::exists)
    }

    pub fn read(&self) -> Result<Vec<u8>, String> {
        match &self.place {
            Place::Inline(text) => Ok(text.clone().into_bytes()),
            Place::Given(path) | Place::Default(path) => {
                std::fs::read(path).map_err(|error| format!("{self}: {error}"))
            }
            Place::Nowhere => Err(format!("{self} is not set")),
        }
    }

    /// Its PEM sections of one kind, of which there must be one at least.
    pub fn sections<T: PemObject>(&self, kind: &str) -> Result<Vec<T>, String> {
        match T::pem_slice_iter(&self.read()?).collect::<Result<Vec<_>, _>>() {
            Ok(sections) if !sections.is_empty() => Ok(sections),
            _ => Err(format!("{self} holds no {kind} in PEM form")),
        }
    }
}

/// Never the inline text, which may be a key.
impl fmt::Display for Source {
    fn fmt(&self, out: &mut fmt::Formatter) -> fmt::Result {
        match self.path() {
            Some(path) => write!(out, "{} {path:?}", self.parameter),
            None => out.write_str(self.parameter),
        }
    }
}
