//! Writes an introspection as JSON, and can stop before any value and go on from there.
//!
//! Between two chunks it keeps only the path to the next value, as one index for each depth.

use super::Introspection;
use super::meta::{Answer, List, Meta, Resolver};
use crate::plan::MetaField;
use crate::value::json::write_string;

/// A chunk ends with the first value that takes it to this size.
pub const CHUNK_BYTES: usize = 64 << 10;
/// So that the last value of a chunk seldom makes it grow.
const SPARE_BYTES: usize = 1 << 10;

/// The JSON of an introspection, in order.
pub struct Chunks {
    introspection: Introspection,
    /// Where the next chunk begins, innermost index first. `None` after the last chunk.
    path: Option<Vec<usize>>,
    chunk_bytes: usize,
    left_out: usize,
}

impl Chunks {
    pub(super) fn new(introspection: Introspection) -> Self {
        Self { introspection, path: Some(Vec::new()), chunk_bytes: CHUNK_BYTES, left_out: 0 }
    }

    #[cfg(test)]
    pub(super) fn of_size(self, chunk_bytes: usize) -> Self {
        Self { chunk_bytes, ..self }
    }

    /// How many deprecated items have been passed over so far.
    pub(super) fn left_out(&self) -> usize {
        self.left_out
    }
}

impl Iterator for Chunks {
    type Item = Vec<u8>;

    fn next(&mut self) -> Option<Vec<u8>> {
        let Introspection { api, type_name, selection } = &self.introspection;
        let resolver = Resolver(api);
        let path = self.path.take()?;
        let is_large = !path.is_empty();
        let out = Vec::with_capacity(SPARE_BYTES + if is_large { self.chunk_bytes } else { 0 });
        let mut writer = Writer { resolver, path, out, chunk_bytes: self.chunk_bytes, left_out: 0 };
        let root = type_name.as_deref().map_or(Answer::Object(Meta::Schema), |name| resolver.named(name));
        if let Err(Full) = writer.value(root, &selection.fields) {
            self.path = Some(writer.path);
        }
        self.left_out += writer.left_out;
        Some(writer.out)
    }
}

/// The chunk is full. Each list and object that this passes on its way up adds its index to the path.
struct Full;

/// Writes one chunk.
struct Writer<'s> {
    resolver: Resolver<'s>,
    /// Each list and object takes its index from here on the way down to where the last chunk ended.
    path: Vec<usize>,
    out: Vec<u8>,
    chunk_bytes: usize,
    left_out: usize,
}

impl<'s> Writer<'s> {
    fn value(&mut self, answer: Answer<'s>, fields: &[MetaField]) -> Result<(), Full> {
        if self.out.len() + self.left_out >= self.chunk_bytes {
            return Err(Full);
        }
        match answer {
            Answer::Null => self.out.extend_from_slice(b"null"),
            Answer::Flag(flag) => self.out.extend_from_slice(if flag { b"true" } else { b"false" }),
            Answer::Name(name) => self.name(name),
            Answer::Text(text) => write_string(text.as_bytes(), &mut self.out),
            Answer::Literal(value) => {
                write_string(value.serialize().no_indent().to_string().as_bytes(), &mut self.out);
            }
            Answer::List { list, include_deprecated } => return self.list(list, include_deprecated, fields),
            Answer::Object(object) => return self.object(object, fields),
        }
        Ok(())
    }

    fn list(&mut self, list: List<'s>, include_deprecated: bool, fields: &[MetaField]) -> Result<(), Full> {
        let mut index = self.open(b'[');
        let mut needs_comma = false;
        while let Some(item) = self.resolver.item(list, index) {
            if !include_deprecated && item.is_deprecated() {
                self.left_out += 1;
            } else {
                if needs_comma {
                    self.out.push(b',');
                }
                self.value(item, fields).inspect_err(|Full| self.path.push(index))?;
                needs_comma = true;
            }
            index += 1;
        }
        self.out.push(b']');
        Ok(())
    }

    fn object(&mut self, object: Meta<'s>, fields: &[MetaField]) -> Result<(), Full> {
        // The last chunk has the key of the field that it stopped in.
        let stopped_in = self.path.last().copied();
        for (index, field) in fields.iter().enumerate().skip(self.open(b'{')) {
            if stopped_in != Some(index) {
                if index > 0 {
                    self.out.push(b',');
                }
                self.name(&field.key);
                self.out.push(b':');
            }
            let answer = self.resolver.field(object, field);
            self.value(answer, &field.fields).inspect_err(|Full| self.path.push(index))?;
        }
        self.out.push(b'}');
        Ok(())
    }

    /// Begins a list or an object, unless an earlier chunk has. Returns the index to go on from.
    fn open(&mut self, bracket: u8) -> usize {
        self.path.pop().unwrap_or_else(|| {
            self.out.push(bracket);
            0
        })
    }

    /// A GraphQL name has no character that JSON escapes.
    fn name(&mut self, name: &str) {
        self.out.push(b'"');
        self.out.extend_from_slice(name.as_bytes());
        self.out.push(b'"');
    }
}
