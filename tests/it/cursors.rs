//! Connections: a walk in either direction meets each row once, in the order of the plain list.

use serde_json::{Value, json};
use terrace::{Engine, Request};

use crate::support::{DEMO, Db, Dice, ask, cases, code, data};

const SCHEMA: &str = r#"
    enum Grade { C A B }
    interface Card { deck: Int! no: Int! n: Int s: String grade: Grade flag: Boolean! hand: Hand }
    type Red implements Card @entity(key: ["deck", "no"]) { deck: Int! no: Int! n: Int s: String grade: Grade flag: Boolean! hand: Hand }
    type Blue implements Card @entity(key: ["deck", "no"]) { deck: Int! no: Int! n: Int s: String grade: Grade flag: Boolean! hand: Hand }
    type Hand @entity { id: Int! n: Int cards: [Card!]! @derivedFrom(field: "hand") }"#;
const TABLES: &str = "
    select setseed(0.25);
    create function die(sides int) returns int language sql as 'select nullif(floor(random() * sides), 0)::int';
    create table hand as select id, die(3) n from generate_series(1, 3) id;
    create table red as select i / 4 deck, i % 4 no, die(4) n, chr(96 + die(4)) s, chr(64 + die(4)) grade, random() < 0.5 flag, die(4) hand
      from generate_series(0, 13) i;
    create table blue as select deck, no::int8, die(4)::int2 n, s::varchar, grade, flag, hand from red limit 9;
    alter table red add primary key (deck, no), alter flag set not null; alter table blue add primary key (deck, no);
    create index on red (n); create index on red (s, n); create index on blue (n); create index on red (flag)";
const NODE: &str = "{ __typename deck no }";

/// The list `name`, at the root or under one hand.
async fn read(engine: &Engine, nested: bool, field: &str) -> Value {
    match nested {
        true => data(engine, format!("{{ hands {{ it: {field} }} }}")).await["hands"][1]["it"].take(),
        false => data(engine, format!("{{ it: {field} }}")).await["it"].take(),
    }
}

#[tokio::test]
async fn walks_agree_with_the_sorted_list() {
    let engine = Db::new(TABLES).await.engine(SCHEMA).await;
    for seed in 0..cases(60) {
        let dice = &mut Dice(seed);
        let (name, nested) = *dice.pick(&[("reds", false), ("cards", false), ("cards", true)]);
        let mut key =
            || (*dice.pick(&["n", "s", "grade", "flag", "hand__n", "no"]), *dice.pick(&["asc", "desc"]));
        let ((main, direction), further) = (
            key(),
            [key(), key()].map(|(field, direction)| format!("{{field: {field}, direction: {direction}}}")),
        );
        let order = format!(
            "orderBy: {main}, orderDirection: {direction}, thenBy: [{}]",
            further[..dice.below(3)].join(" ")
        );
        let expected = read(&engine, nested, &format!("{name}({order}) {NODE}")).await;
        let expected = expected.as_array().unwrap();
        let page = async |arguments: String| {
            let selection = format!(
                "{{ totalCount nodes {NODE} edges {{ cursor }} pageInfo {{ hasNextPage hasPreviousPage startCursor endCursor }} }}"
            );
            read(&engine, nested, &format!("{name}Connection({arguments}, {order}) {selection}")).await
        };

        let forwards = ("first", "after", "endCursor", "hasNextPage", "hasPreviousPage");
        for (size, from, cursor, ahead, behind) in
            [forwards, ("last", "before", "startCursor", "hasPreviousPage", "hasNextPage")]
        {
            let mut seen = Vec::new();
            let mut position = json!(null);
            let step = 1 + dice.below(4);
            loop {
                let page = page(format!("{size}: {step}, {from}: {position}")).await;
                assert_eq!(
                    (&page["totalCount"], &page["pageInfo"][behind]),
                    (&json!(expected.len()), &json!(!seen.is_empty())),
                    "seed {seed}"
                );
                let at = if size == "first" { seen.len() } else { 0 };
                seen.splice(at..at, page["nodes"].as_array().unwrap().clone());
                position = page["pageInfo"][cursor].clone();
                if page["pageInfo"][ahead] == false || seen.len() > expected.len() {
                    break;
                }
            }
            assert_eq!(&seen, expected, "seed {seed}: {name} by {size}, {order}");
        }

        let edges = &page("first: 99".to_owned()).await["edges"];
        let low = dice.below(expected.len() / 2);
        let high = expected.len() / 2 + dice.below(expected.len() / 2);
        for size in ["first", "last"] {
            let between = page(format!(
                "{size}: 99, after: {}, before: {}",
                edges[low]["cursor"], edges[high]["cursor"]
            ))
            .await;
            assert_eq!(between["nodes"], json!(expected[low + 1..high]), "seed {seed}");
        }
    }
}

#[tokio::test]
async fn a_cursor_holds_its_place_and_fits_only_its_order() {
    let db = Db::demo().await;
    let engine = db.engine(DEMO).await;
    let query = "query($c: String, $by: Tree_orderBy = name) { c: treesConnection(first: 2, after: $c, orderBy: $by) { nodes { id } pageInfo { endCursor } } }";
    let cursor = data(&engine, query).await["c"]["pageInfo"]["endCursor"].as_str().unwrap().to_owned();
    db.run("delete from tree where id = 'bay'; insert into tree values ('ash', 'Ash', 1, 'top', false), ('elm', 'Elm', 1, 'top', false)").await;
    let next = data(&engine, Request::new(query).variables(json!({"c": cursor}))).await;
    assert_eq!(next["c"]["nodes"], json!([{"id": "elm"}, {"id": "willow"}]));

    let flipped = format!("{}{}{}", &cursor[..6], if &cursor[6..7] == "A" { "B" } else { "A" }, &cursor[7..]);
    for variables in [
        json!({"c": cursor, "by": "bed__name"}),
        json!({"c": flipped}),
        json!({"c": &cursor[1..]}),
        json!({"c": ""}),
        json!({"c": "é"}),
    ] {
        assert_eq!(
            code(&ask(&engine, Request::new(query).variables(&variables)).await),
            "BAD_USER_INPUT",
            "{variables}"
        );
    }
}

#[tokio::test]
async fn first_and_last_together_trim_one_page() {
    let engine = Db::demo().await.engine(DEMO).await;
    let query =
        "{ a: treesConnection(first: 3, last: 2) { nodes { id } pageInfo { hasNextPage hasPreviousPage } }
                   b: treesConnection(first: 0) { nodes { id } pageInfo { hasNextPage endCursor } } }";
    let a = json!({"nodes": [{"id": "bay"}, {"id": "olive"}], "pageInfo": {"hasNextPage": true, "hasPreviousPage": true}});
    assert_eq!(
        data(&engine, query).await,
        json!({"a": a, "b": {"nodes": [], "pageInfo": {"hasNextPage": true, "endCursor": null}}})
    );
}
