//! Field errors. A shared child is written once, before any of the paths that lead to it is known,
//! so its errors are kept as a tree that its parents share, and unfolded at the end.

use std::borrow::Cow;
use std::rc::Rc;

use apollo_compiler::Name;
use hashbrown::HashMap;

use super::TooLarge;
use crate::error::{Code, Error, PathSegment};
use crate::text::Location;

/// No error takes fewer bytes in a response.
const SMALLEST_ERROR: usize = 128;

#[derive(Clone)]
pub enum FieldError {
    Here(Code, Cow<'static, str>),
    Under(Segment, Rc<[FieldError]>),
}

#[derive(Clone)]
pub enum Segment {
    /// A response key, and its field's offset in the document.
    Field(Name, usize),
    Index(usize),
}

/// The errors of the values being written, innermost last.
#[derive(Default)]
pub struct FieldErrors {
    open: Vec<FieldError>,
    /// How many segments have been made. Each stands in some error's path.
    segments: usize,
}

impl FieldErrors {
    pub fn mark(&self) -> usize {
        self.open.len()
    }

    #[cold]
    pub fn add(&mut self, code: Code, message: Cow<'static, str>) {
        self.open.push(FieldError::Here(code, message));
    }

    #[cold]
    pub fn repeat(&mut self, errors: &[FieldError]) {
        self.open.extend_from_slice(errors);
    }

    pub fn take_since(&mut self, mark: usize) -> Option<Rc<[FieldError]>> {
        (self.mark() > mark).then(|| self.open.drain(mark..).collect())
    }

    /// Puts the errors since `mark` under `segment`.
    #[cold]
    pub fn nest(&mut self, mark: usize, segment: Segment, max_bytes: usize) -> Result<(), TooLarge> {
        let inner = self.open.drain(mark..).collect();
        self.open.push(FieldError::Under(segment, inner));
        self.segments += 1;
        // The tree itself must not outgrow the response that it is for.
        if self.segments > 1000 + 4 * max_bytes / SMALLEST_ERROR { Err(TooLarge) } else { Ok(()) }
    }

    /// Appends `,"errors":[…]` if there are any, and returns the code of each.
    pub fn write(self, source: &str, max_bytes: usize, out: &mut Vec<u8>) -> Result<Vec<Code>, TooLarge> {
        if self.open.is_empty() {
            return Ok(Vec::new());
        }
        let mut unfolder = Unfolder {
            source,
            max_bytes,
            out,
            path: Vec::new(),
            locations: HashMap::new(),
            codes: Vec::new(),
        };
        unfolder.unfold(&self.open, 0)?;
        unfolder.out.push(b']');
        Ok(unfolder.codes)
    }
}

struct Unfolder<'u> {
    source: &'u str,
    max_bytes: usize,
    out: &'u mut Vec<u8>,
    path: Vec<PathSegment>,
    locations: HashMap<usize, Location>,
    codes: Vec<Code>,
}

impl Unfolder<'_> {
    fn unfold(&mut self, errors: &[FieldError], at: usize) -> Result<(), TooLarge> {
        for error in errors {
            match error {
                FieldError::Under(segment, inner) => {
                    let (segment, at) = match segment {
                        Segment::Field(key, at) => (PathSegment::Field(key.to_string()), *at),
                        Segment::Index(index) => (PathSegment::Index(*index), at),
                    };
                    self.path.push(segment);
                    self.unfold(inner, at)?;
                    self.path.pop();
                }
                FieldError::Here(code, message) => {
                    let location = *self.locations.entry(at).or_insert_with(|| Location::of(self.source, at));
                    let error = Error::new(*code, message.clone()).at(location).with_path(self.path.clone());
                    self.out.extend_from_slice(if self.codes.is_empty() { b",\"errors\":[" } else { b"," });
                    self.codes.push(*code);
                    if serde_json::to_writer(&mut *self.out, &error).is_err()
                        || self.out.len() > self.max_bytes
                    {
                        return Err(TooLarge);
                    }
                }
            }
        }
        Ok(())
    }
}
