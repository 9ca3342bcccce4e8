#![no_main]

use std::sync::LazyLock;

use terrace::fuzzing::Subgraph;

const STORE: &str = include_str!("../../../tests/suites/store/store.sql");
/// What surrounds a schema in a row of `subgraph_manifest`.
const BEFORE_SCHEMA: &str = "('1.2.0', NULL, NULL, '";
const AFTER_SCHEMA: &str = "\n', '";

static SUBGRAPHS: LazyLock<Vec<Subgraph>> = LazyLock::new(|| {
    let schemas = STORE.split(BEFORE_SCHEMA).skip(1).map(|rest| rest.split_once(AFTER_SCHEMA).unwrap().0);
    let subgraphs: Vec<_> = schemas.map(|schema| Subgraph::new(schema).unwrap()).collect();
    assert!(!subgraphs.is_empty());
    subgraphs
});

// The first byte chooses the deployment.
libfuzzer_sys::fuzz_target!(|text: &str| {
    if let Some(request) = text.get(1..) {
        SUBGRAPHS[usize::from(text.as_bytes()[0]) % SUBGRAPHS.len()].prepare(request);
    }
});
