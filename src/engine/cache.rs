//! The cache of documents and plans, bounded in bytes. It never holds an answer or a row.

use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering::Relaxed};

use quick_cache::Equivalent;

use crate::error::{Error, Result};
use crate::plan::{Arg, Document, Plan};
use crate::sql::Statement;
use crate::store::{self, Store};

const DOCUMENT_BYTES: u64 = 16 << 20;
const PLAN_BYTES: u64 = 16 << 20;

pub struct Compiled {
    pub plan: Plan,
    /// For the plan alone. A batch writes its own.
    pub statements: Vec<Statement>,
}

pub struct Cache {
    documents: Store<Arc<str>, Arc<Document>>,
    plans: Store<PlanKey, Arc<Compiled>>,
    pub lookups: Arc<Lookups>,
}

/// Outlives a cache, since a counter must not start again when the tables change.
#[derive(Default)]
pub struct Lookups {
    pub hits: AtomicU64,
    pub misses: AtomicU64,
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
    let text: usize = compiled.statements.iter().map(|statement| statement.text.len()).sum();
    compiled.plan.weight + compiled.plan.source.len() + text + shape.iter().map(Arg::weight).sum::<usize>()
}

impl Cache {
    pub fn new(lookups: Arc<Lookups>) -> Self {
        let documents = store::bounded(DOCUMENT_BYTES, |_, document: &Arc<Document>| document.weight());
        Self { documents, plans: store::bounded(PLAN_BYTES, plan_weight), lookups }
    }

    pub fn bytes(&self) -> u64 {
        self.documents.weight() + self.plans.weight()
    }

    pub fn document(
        &self,
        text: &str,
        parse: impl FnOnce() -> Result<Document, Vec<Error>>,
    ) -> Result<Arc<Document>, Vec<Error>> {
        if let Some(known) = self.documents.get(text) {
            return Ok(known);
        }
        let document = Arc::new(parse()?);
        self.documents.insert(document.source.clone(), document.clone());
        Ok(document)
    }

    /// A mutation's plan holds its rows, and which columns they give, so it is not kept.
    pub fn plan(
        &self,
        key: (u64, usize, &[Arg]),
        is_mutation: bool,
        compile: impl FnOnce() -> Result<Compiled>,
    ) -> Result<Arc<Compiled>> {
        if is_mutation {
            return compile().map(Arc::new);
        }
        if let Some(known) = self.plans.get(&Borrowed(key)) {
            self.lookups.hits.fetch_add(1, Relaxed);
            return Ok(known);
        }
        self.lookups.misses.fetch_add(1, Relaxed);
        let compiled = Arc::new(compile()?);
        self.plans.insert((key.0, key.1, key.2.to_vec()), compiled.clone());
        Ok(compiled)
    }
}
