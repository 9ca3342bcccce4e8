//! All the levels of a read in one statement.

use std::time::Duration;

use serde_json::json;
use terrace::Request;

use crate::support::{Db, PETS, PETS_SQL, Relay, ask, assert_contains, code, data, json, succeeds};

const MANY_ROWS: &str = "{ owners { pets { owner { pets { id } } } } }";

#[tokio::test]
async fn the_form_follows_the_distance_and_the_rows_expected() {
    let mut db = Db::new(&format!("{PETS_SQL}; analyze")).await;
    let explain = |db: &Db, query| succeeds(db.terrace("explain", PETS, &["--analyze", query]));
    assert_contains(
        &explain(&db, "{ owner(id: 1) { pets(first: 2) { id } } }"),
        &["sent in one round trip", "All levels: 3 rows"],
    );
    let relay = Relay::to(db.port(), Duration::from_millis(50)).await;
    db.go_through(relay.port);
    let engine = db.engine(PETS).await;
    data(&engine, "{ owners { id } }").await;
    relay.round_trips();
    assert_eq!(data(&engine, MANY_ROWS).await["owners"][19]["pets"][0]["owner"]["pets"][99]["id"], 2000);
    assert_eq!(relay.round_trips(), 1);
}

#[tokio::test]
async fn a_batch_is_one_statement_too() {
    let db = Db::new(PETS_SQL).await;
    let mut log = db.log().await;
    let [levels, one_trip] = db.engines(PETS).await;
    let batch = [MANY_ROWS, "{ badge(id: 1) { id } }", "{ pets(first: 200) { owner { badge { id } } } }"]
        .map(Request::new);
    let expected = levels.execute_batch(&batch).await;
    log.statements();
    assert_eq!(one_trip.execute_batch(&batch).await, expected);
    assert_eq!(log.statements().len(), 1);
    assert_eq!(code(&json(&expected[2])), "MULTIPLE_CHILDREN");
}

#[tokio::test]
async fn keys_that_are_equal_but_spelled_differently_each_find_their_children() {
    let db = Db::new(
        "create extension citext;
         create table tag (id int primary key, name citext, size numeric, weight float8);
         insert into tag values (1, 'a', 1.0, '0'), (2, 'A', 1.00, '-0'), (3, null, null, null)",
    )
    .await;
    let sdl = r#"type Tag @entity { id: Int! name: String size: BigDecimal weight: Float
        a: [Tag!]! @join(on: {parent: "name", child: "name"}) b: [Tag!]! @join(on: {parent: "size", child: "size"})
        c: [Tag!]! @join(on: {parent: "weight", child: "weight"}) }"#;
    let all = |ids: serde_json::Value| json!({"a": ids, "b": ids, "c": ids});
    let both = all(json!([{"id": 1}, {"id": 2}]));
    for engine in db.engines(sdl).await {
        assert_eq!(
            data(&engine, "{ tags { a { id } b { id } c { id } } }").await["tags"],
            json!([both, both, all(json!([]))])
        );
    }
}

#[tokio::test]
async fn a_cycle_of_links_does_not_multiply_inside_postgresql() {
    let db = Db::new(PETS_SQL).await;
    db.run(&format!("alter database {} set temp_file_limit = 0", db.name)).await;
    let cycle = format!("{{ owners {}{{ name }}{} }}", "{ pets { owner ".repeat(8), " } }".repeat(8));
    for engine in db.engines(PETS).await {
        let answer = ask(&engine, &cycle).await;
        assert_eq!(code(&answer), "LIMIT_EXCEEDED");
        assert_contains(crate::support::message(&answer), &["--max-response-bytes"]);
    }
    let few = db
        .engine_with(PETS, |config| {
            (config.read_form, config.limits.max_rows) = (terrace::ReadForm::OneTrip, 3000)
        })
        .await;
    assert_contains(crate::support::message(&ask(&few, &cycle).await), &["--max-rows"]);
}
