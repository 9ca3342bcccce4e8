//! Introspection, against apollo-compiler's answers and against its bounds.

use apollo_compiler::ExecutableDocument;
use apollo_compiler::request::coerce_variable_values;
use serde_json::Value;

use super::Introspection;
use crate::engine::{Served, prepare};
use crate::merge::{Fetched, merge};
use crate::{Config, Schema, catalog};

const SDL: &str = r#"
"Has a \"name\".\nOr none." interface Named { id: Int! name: String }
enum Mood { GONE @deprecated(reason: "Old") CALM "é" WILD }
type Author implements Named @entity {
  old: Int @deprecated id: Int! name: String mood: Mood last: Int @deprecated
  books: [Book!]! @derivedFrom(field: "author")
}
type Book implements Named @entity { id: Int! name: String tags: [String!]! author: Author! }"#;

/// All that can be asked of each definition, with the `__typename` that Apollo Client adds.
const FULLEST: &str = include_str!("../../../tests/introspection.graphql");

fn introspection(sdl: &str, query: &str) -> Introspection {
    let schema = Schema::parse(sdl).unwrap();
    let layout = catalog::imagined_layout(&schema.model);
    let served = Served::new(schema, layout, &Config { allow_writes: true, ..Config::default() }).unwrap();
    let job = prepare(&served, &query.into(), None).unwrap();
    let response = merge(&mut Fetched::new(&job.compiled.plan, &job.bound), &job.api, usize::MAX).unwrap();
    response.introspections().next().unwrap().clone()
}

fn text(chunks: impl Iterator<Item = Vec<u8>>) -> String {
    String::from_utf8(chunks.flatten().collect()).unwrap()
}

#[test]
fn the_answer_is_that_of_apollo_compiler_wherever_its_chunks_end() {
    for query in [FULLEST.to_owned(), FULLEST.replace("includeDeprecated: true", "includeDeprecated: false")]
    {
        let ours = introspection(SDL, &query);
        let schema = &ours.api.schema;
        let document = ExecutableDocument::parse_and_validate(schema, query, "query").unwrap();
        let operation = document.operations.get(None).unwrap();
        let variables = coerce_variable_values(schema, operation, &Default::default()).unwrap();
        let implementers = schema.implementers_map();
        let theirs = apollo_compiler::introspection::partial_execute(
            schema,
            &implementers,
            &document,
            operation,
            &variables,
        );
        let theirs = serde_json::to_value(theirs.unwrap()).unwrap();

        let whole = text(ours.chunks().of_size(usize::MAX));
        assert_eq!(serde_json::from_str::<Value>(&whole).unwrap(), theirs["data"]["__schema"]);
        for size in [1, 2, 7, 100, 4096] {
            assert!(text(ours.chunks().of_size(size)) == whole, "in chunks of {size}");
        }
    }
}

#[test]
fn the_size_is_exact_and_is_kept_only_for_the_schema() {
    for (query, is_kept) in [(FULLEST, true), (r#"{ __type(name: "Book") { fields { name } } }"#, false)] {
        let introspection = introspection(SDL, query);
        let size = text(introspection.chunks()).len();
        assert_eq!(introspection.size_within(size - 1), None);
        assert_eq!(introspection.size_within(size), Some(size));
        assert_eq!(introspection.known_size(), is_kept.then_some(size));
        assert_eq!(introspection.size_within(size - 1), None);
    }
}

#[test]
fn items_that_are_left_out_count_towards_the_size() {
    let introspection = introspection(SDL, r#"{ __type(name: "Mood") { enumValues { name } } }"#);
    let expected = r#"{"enumValues":[{"name":"CALM"},{"name":"WILD"}]}"#;
    assert_eq!(text(introspection.chunks()), expected);
    assert_eq!(introspection.size_within(1000), Some(expected.len() + 1));
}

#[test]
fn the_fullest_description_fits_the_bound_whatever_makes_the_schema_large() {
    let long = "x".repeat(5000);
    let escaped = "\\u0001\\\"".repeat(50_000);
    let interfaces: Vec<_> = (0..20).map(|n| format!("I{n}")).collect();
    let declared: String =
        interfaces.iter().map(|name| format!("interface {name} {{ id: Int! }} ")).collect();
    let schemas = [
        SDL.to_owned(),
        format!("type A{long} @entity(table: \"a\") {{ id: Int! b{long}: String @column(name: \"b\") }}"),
        format!("\"{escaped}\" type A @entity {{ id: Int! }}"),
        format!("type A @entity {{ id: Int! b: Int @deprecated(reason: \"{escaped}\") }}"),
        format!("{declared} type A implements {} @entity {{ id: Int! }}", interfaces.join(" & ")),
    ];
    for (index, sdl) in schemas.iter().enumerate() {
        let introspection = introspection(sdl, FULLEST);
        let size = text(introspection.chunks()).len();
        let bound = introspection.api.description_bytes();
        assert!((size..3 * size).contains(&bound), "schema {index}: {size} bytes, and a bound of {bound}");
    }
}
