//! The cache of documents and plans, bounded in bytes. It never holds an answer or a row.

use std::hash::BuildHasher;
use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering::Relaxed};

use hashbrown::DefaultHashBuilder;
use quick_cache::Equivalent;

use crate::document::{Arg, Document};
use crate::error::{Error, Result};
use crate::exec::Compiled;
use crate::store::{self, Store};

const DOCUMENT_BYTES: u64 = 16 << 20;
const PLAN_BYTES: u64 = 16 << 20;
/// Beyond this many bytes of documents, one is kept only when it comes a second time. Clients that
/// write their values into the text would else fill the cache, and keep the processor's caches cold.
const UNPROVEN_BYTES: u64 = 1 << 20;
/// How many of the documents that were not kept are remembered, by their hash.
const REMEMBERED: usize = 4096;

pub struct Cache {
    documents: Store<DocumentKey, Arc<Document>>,
    plans: Store<PlanKey, Arc<Compiled>>,
    seen: Box<[AtomicU64]>,
    hasher: DefaultHashBuilder,
    pub lookups: Arc<Lookups>,
}

/// Outlives a cache, since a counter must not start again when the tables change.
#[derive(Default)]
pub struct Lookups {
    pub hits: AtomicU64,
    pub misses: AtomicU64,
}

/// The API that a text is valid against, and the text. So a document, and each plan of it, serves one set of roles.
type DocumentKey = (u64, Arc<str>);

#[derive(Hash)]
struct Text<'t>(u64, &'t str);

impl Equivalent<DocumentKey> for Text<'_> {
    fn equivalent(&self, (api, text): &DocumentKey) -> bool {
        self.0 == *api && self.1 == &**text
    }
}

/// A document, one of its operations, and the shape of the variables: never their values.
type PlanKey = (u64, usize, Vec<Arg>);

#[derive(Hash)]
struct Borrowed<'k>((u64, usize, &'k [Arg]));

impl Equivalent<PlanKey> for Borrowed<'_> {
    fn equivalent(&self, (document, operation, shape): &PlanKey) -> bool {
        self.0 == (*document, *operation, shape)
    }
}

fn plan_weight((_, _, shape): &PlanKey, compiled: &Arc<Compiled>) -> usize {
    compiled.weight() + shape.iter().map(Arg::weight).sum::<usize>()
}

impl Cache {
    pub fn new() -> Self {
        Self {
            documents: store::bounded(DOCUMENT_BYTES, |_, document: &Arc<Document>| document.weight()),
            plans: store::bounded(PLAN_BYTES, plan_weight),
            seen: (0..REMEMBERED).map(|_| AtomicU64::new(0)).collect(),
            hasher: DefaultHashBuilder::default(),
            lookups: Arc::default(),
        }
    }

    pub fn bytes(&self) -> u64 {
        self.documents.weight() + self.plans.weight()
    }

    /// The document, and whether it is kept.
    pub fn document(
        &self,
        api: u64,
        text: &str,
        parse: impl FnOnce() -> Result<Document, Vec<Error>>,
    ) -> Result<(Arc<Document>, bool), Vec<Error>> {
        if let Some(known) = self.documents.get(&Text(api, text)) {
            return Ok((known, true));
        }
        let document = Arc::new(parse()?);
        let hash = self.hasher.hash_one(Text(api, text));
        let is_kept = self.documents.weight() < UNPROVEN_BYTES
            || self.seen[hash as usize % REMEMBERED].swap(hash, Relaxed) == hash;
        if is_kept {
            self.documents.insert((api, document.source.clone()), document.clone());
        }
        Ok((document, is_kept))
    }

    /// A plan is kept only if its document is.
    pub fn plan(
        &self,
        key: (u64, usize, &[Arg]),
        is_kept: bool,
        compile: impl FnOnce() -> Result<Compiled>,
    ) -> Result<Arc<Compiled>> {
        if let Some(known) = self.plans.get(&Borrowed(key)) {
            self.lookups.hits.fetch_add(1, Relaxed);
            return Ok(known);
        }
        self.lookups.misses.fetch_add(1, Relaxed);
        if !is_kept {
            return compile().map(Arc::new);
        }
        // Requests that miss together get the same plan, and so can share its statements.
        self.plans.get_or_insert_with(&(key.0, key.1, key.2.to_vec()), || compile().map(Arc::new))
    }
}
