//! The merge, on rows that no database sent.

use serde_json::{Value, json};

use super::{Budget, Fetched, Refusal, merge};
use crate::engine::{Served, prepare};
use crate::exec::Job;
use crate::model::layout::Wire;
use crate::plan::{Cell, WindowId};
use crate::{Config, Limits, Schema, catalog};

const SDL: &str = r#"
type Author @entity { id: Int! name: String! books: [Book!]! @derivedFrom(field: "author") }
type Book @entity { id: Int! title: String author: Author! editor: Author }"#;

/// A row: its window, its parent's slot and its cells. A cell is an integer, a string or null.
type Given = (usize, usize, Value);

fn job(query: &str) -> Job {
    let schema = Schema::parse(SDL).unwrap();
    let layout = catalog::imagined_layout(&schema.model);
    prepare(&Served::new(schema, layout, &Config::default()).unwrap(), &query.into(), None).unwrap()
}

fn receive(fetched: &mut Fetched, (window, slot, cells): &Given, budget: &mut Budget) -> Result<(), Refusal> {
    let window = WindowId::from(*window);
    let encode = |(cell, value): (&Cell, &Value)| match (cell, value) {
        (Cell::Value { wire, .. }, Value::Null) => (wire.oid(false), None),
        (_, Value::String(text)) => (Wire::Text.oid(false), Some(text.as_bytes().to_vec())),
        (_, number) => {
            (Wire::Int4.oid(false), Some((number.as_i64().unwrap() as i32).to_be_bytes().to_vec()))
        }
    };
    let cells: Vec<_> =
        fetched.plan.windows[window].cells.iter().zip(cells.as_array().unwrap()).map(encode).collect();
    fetched.receive(window, *slot, cells.iter().map(|(oid, bytes)| (*oid, bytes.as_deref())), budget)
}

/// `None` if the answer takes more than `max_bytes`.
fn answer(query: &str, rows: &[Given], max_bytes: usize) -> Option<Value> {
    let job = job(query);
    let mut fetched = Fetched::new(&job.compiled.plan, &job.bound);
    let mut budget = Budget::new(&Limits::default());
    rows.iter().for_each(|row| receive(&mut fetched, row, &mut budget).unwrap());
    job.compiled.plan.parents.keys().for_each(|parents| _ = fetched.slots(parents));
    let response = merge(&mut fetched, &job.api, max_bytes).ok()?;
    Some(serde_json::from_slice(response.as_bytes()).unwrap())
}

#[test]
fn children_find_their_parents_in_whatever_order_the_slots_arrive() {
    let rows = [
        (0, 0, json!([7])),
        (0, 0, json!([8])),
        (0, 0, json!([9])),
        (1, 2, json!(["c"])),
        (1, 0, json!(["a"])),
        (1, 2, json!([null])),
    ];
    let authors =
        json!([{"books": [{"title": "a"}]}, {"books": []}, {"books": [{"title": "c"}, {"title": null}]}]);
    let query = "{ authors(first: 500) { books { title } } }";
    assert_eq!(answer(query, &rows, 1000), Some(json!({"data": {"authors": authors}})));
}

#[test]
fn a_shared_child_is_copied_to_each_parent_and_a_null_key_has_none() {
    let rows = [(0, 0, json!([5])), (0, 0, json!([null])), (0, 0, json!([5])), (1, 0, json!(["Ann"]))];
    let query = "{ books(first: 500) { editor { name } } }";
    let expected = json!({"data": {"books": [{"editor": {"name": "Ann"}}, {"editor": null}, {"editor": {"name": "Ann"}}]}});
    let size = expected.to_string().len();
    assert_eq!(answer(query, &rows, size), Some(expected));
    assert_eq!(answer(query, &rows, size - 1), None);
}

#[test]
fn an_error_in_a_shared_child_has_a_path_for_each_parent() {
    let rows = [(0, 0, json!([5])), (0, 0, json!([5])), (1, 0, json!([null]))];
    let answer = answer("{ books(first: 500) { editor { name } } }", &rows, 10_000).unwrap();
    assert_eq!(answer["data"], json!({"books": [{"editor": null}, {"editor": null}]}));
    let paths: Vec<_> = answer["errors"].as_array().unwrap().iter().map(|error| &error["path"]).collect();
    assert_eq!(paths, [&json!(["books", 0, "editor", "name"]), &json!(["books", 1, "editor", "name"])]);
}

#[test]
fn a_null_rises_to_the_nearest_place_that_can_hold_it() {
    let answer = answer("{ books(first: 500) { author { name } } }", &[(0, 0, json!([5]))], 10_000).unwrap();
    assert_eq!(answer["data"], Value::Null);
    assert_eq!(answer["errors"][0]["extensions"]["code"], "INVALID_DATA");
}

#[test]
fn a_row_is_refused_for_its_type_or_past_the_limit() {
    let job = job("{ authors { name } }");
    let mut fetched = Fetched::new(&job.compiled.plan, &job.bound);
    let mut budget = Budget::new(&Limits { max_rows: 2, ..Limits::default() });
    let mut take = |cells| receive(&mut fetched, &(0, 0, cells), &mut budget);
    assert!(take(json!(["Ann"])).is_ok());
    assert!(matches!(take(json!([1])), Err(Refusal::ChangedType)));
    assert!(matches!(take(json!(["Bo"])), Err(Refusal::TooManyRows)));
}
