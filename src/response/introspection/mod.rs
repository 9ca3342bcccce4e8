//! Answers `__schema` and `__type` from the API's schema, a chunk at a time.
//!
//! The description of a thousand tables takes tens of megabytes, and a short query can ask for
//! gigabytes. So the merge only leaves an [`Introspection`] in the response. The engine measures it
//! without keeping its bytes, and it is written as the client reads it.

mod meta;
#[cfg(test)]
mod tests;
mod writer;

use std::sync::Arc;

use crate::api::Api;
use crate::plan::MetaSelection;
pub use writer::{CHUNK_BYTES, Chunks};

/// The value of one `__schema` or `__type`, which is not written yet.
#[derive(Clone)]
pub struct Introspection {
    pub api: Arc<Api>,
    /// The argument of `__type`. `None` for `__schema`.
    pub type_name: Option<String>,
    pub selection: Arc<MetaSelection>,
}

impl Introspection {
    pub fn chunks(&self) -> Chunks {
        Chunks::new(self.clone())
    }

    /// Its size in bytes, unless that is more than `limit`. Takes time in proportion to the lesser.
    ///
    /// Each deprecated item that a list leaves out counts as a byte, since it takes time too.
    pub fn size_within(&self, limit: usize) -> Option<usize> {
        if let Some(size) = self.known_size() {
            return (size <= limit).then_some(size);
        }
        let mut chunks = self.chunks();
        let mut written = 0;
        let mut size = 0;
        while let Some(chunk) = chunks.next() {
            written += chunk.len();
            size = written + chunks.left_out();
            if size > limit {
                return None;
            }
        }
        if self.type_name.is_none() {
            self.selection.schema_size.get_or_init(|| size);
        }
        Some(size)
    }

    /// Its size, if another request with the same plan has measured it.
    pub fn known_size(&self) -> Option<usize> {
        self.selection.schema_size.get().copied()
    }
}

impl PartialEq for Introspection {
    /// A selection is planned for one API.
    fn eq(&self, other: &Self) -> bool {
        Arc::ptr_eq(&self.selection, &other.selection) && self.type_name == other.type_name
    }
}

impl std::fmt::Debug for Introspection {
    fn fmt(&self, formatter: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        formatter.debug_struct("Introspection").field("type_name", &self.type_name).finish_non_exhaustive()
    }
}
