//! Columns of every type: read, compared, summed and written.

use serde_json::json;
use terrace::Request;

use crate::support::{Db, ask, code, data};

const TABLES: &str = r#"
    create extension citext;
    create type mood as enum ('sad', 'so so', 'glad', 'new');
    create domain feeling as mood; create domain small as int2 check (value > 0); create type pair as (a int, b text);
    create table thing (
      id int8 primary key, small small, real real, code char(4), short varchar(3), price numeric(6, 2), email citext,
      mood feeling, moods mood[], rank text, seen timestamp, address inet, spot point, doc json, docs jsonb[], pair pair,
      smalls small[], bits bit(3), span int4range, blob bytea, names varchar(5)[], token uuid, big bigint, days date[]);
    insert into thing values
      (1, 7, 0.1, 'ab', 'abc', 9.90, 'A@b.c', 'so so', '{glad,NULL}', 'glad', '2025-06-01 08:30:00.25', '10.0.0.0/8', '(1,2)', '{"n": 1e3}',
       array['[1]'::jsonb], (1, 'x y'), '{1,2}', '101', '[1,5)', '\x00ff', '{ab,NULL}', 'a11d459a-2f97-8d87-1999-9e3fa46d6753', 5, '{2024-02-29}');
    insert into thing (id, real, mood, rank, price, token) values (2, 0.2, 'sad', 'sad', 'NaN', '011d459a-2f97-8d87-1999-9e3fa46d6753')"#;
const SCHEMA: &str = r#"
    enum Mood { glad SO_SO @column(name: "so so") sad }
    type Thing @entity { id: ID! small: Int real: Float code: String short: String price: BigDecimal email: String mood: Mood
      moods: [Mood] rank: Mood seen: DateTime address: String spot: String doc: JSON docs: [JSON!] pair: String smalls: [Int!]
      bits: String span: String blob: Bytes names: [String] token: ID big: BigInt days: [Date!] }"#;
const ALL: &str = "small real code short price email mood moods rank seen address spot doc docs pair smalls bits span blob names token big days";

fn first_thing() -> serde_json::Value {
    json!({
        "small": 7, "real": 0.1, "code": "ab  ", "short": "abc", "price": "9.9", "email": "A@b.c", "mood": "SO_SO", "moods": ["glad", null],
        "rank": "glad", "seen": "2025-06-01T08:30:00.25Z", "address": "10.0.0.0/8", "spot": "(1,2)", "doc": {"n": 1e3}, "docs": [[1]],
        "pair": "(1,\"x y\")", "smalls": [1, 2], "bits": "101", "span": "[1,5)", "blob": "0x00ff", "names": ["ab", null],
        "token": "a11d459a-2f97-8d87-1999-9e3fa46d6753", "big": "5", "days": ["2024-02-29"],
    })
}

#[tokio::test]
async fn every_type_is_read_alone_and_in_a_shared_statement() {
    let engine = Db::new(TABLES).await.engine(SCHEMA).await;
    assert_eq!(data(&engine, format!("{{ thing(id: 1) {{ {ALL} }} }}")).await["thing"], first_thing());
    let shared =
        data(&engine, format!("{{ thing(id: 1) {{ {ALL} }} other: thing(id: 2) {{ price }} }}")).await;
    assert_eq!(shared, json!({"thing": first_thing(), "other": {"price": "NaN"}}));
}

#[tokio::test]
async fn every_type_is_written_as_it_is_read() {
    let engine = Db::new(TABLES).await.engine(SCHEMA).await;
    let mut row = first_thing();
    row["id"] = json!(3);
    let mutation = format!(
        "mutation($row: Thing_create!, $set: Thing_set!) {{ createThings(input: [$row, {{id: 4}}]) {{ {ALL} }}
           upsertThings(input: [$row]) {{ {ALL} }} updateThings(where: {{id: 2}}, set: $set) {{ {ALL} }} }}"
    );
    let answer =
        data(&engine, Request::new(mutation).variables(json!({"row": row, "set": first_thing()}))).await;
    for field in ["createThings", "upsertThings", "updateThings"] {
        assert_eq!(answer[field][0], first_thing(), "{field}");
    }
}

#[tokio::test]
async fn an_operand_is_never_cut_to_fit_its_column() {
    let engine = Db::new(TABLES).await.engine(SCHEMA).await;
    let matching = [
        "small: 7",
        "small_lt: 99999",
        "real: 0.1",
        "code: \"ab\"",
        "code_ends_with: \"b  \"",
        "email: \"a@B.C\"",
        "email_in: [\"a@B.C\"]",
        "mood: SO_SO",
        "mood_in: [SO_SO]",
        "moods_contains: [glad]",
        "address: \"10.0.0.0/8\"",
        "address_starts_with: \"10.\"",
        "spot: \"(1,2)\"",
        "doc: {n: 1000}",
        "doc_contains: {}",
        "smalls_contains: [2]",
        "smalls_not_contains: [99999]",
        "bits: \"101\"",
        "span_gt: \"[0,1)\"",
        "blob_contains: \"0xff\"",
        "names_contains_nocase: [\"AB\"]",
        "names_contains: [\"ab\"]",
        "big_lt: \"1e30\"",
        "big_in: [5]",
        "seen: \"2025-06-01 10:30:00.25+02:00\"",
        "days: [\"2024-02-29\"]",
    ];
    let missing = [
        "short: \"abcd\"",
        "price: \"9.901\"",
        "small: 65543",
        "bits: \"1010\"",
        "big: \"18446744073709551621\"",
        "small: -1",
    ];
    for (filters, expected) in [(&matching[..], json!([{"id": "1"}])), (&missing[..], json!([]))] {
        for filter in filters {
            assert_eq!(
                data(&engine, format!("{{ things(where: {{{filter}}}) {{ id }} }}")).await["things"],
                expected,
                "{filter}"
            );
        }
    }
    for filter in ["id: \"x\"", "address: \"nowhere\"", "token: \"x\""] {
        assert_eq!(
            code(&ask(&engine, format!("{{ things(where: {{{filter}}}) {{ id }} }}")).await),
            "BAD_USER_INPUT",
            "{filter}"
        );
    }
}

#[tokio::test]
async fn every_sort_key_pages_groups_and_sums() {
    let engine = Db::new(TABLES).await.engine(SCHEMA).await;
    for key in ALL.split(' ').filter(|key| !["moods", "doc", "docs", "smalls", "names", "days"].contains(key))
    {
        // An enum sorts in the schema's order, whatever its column's.
        let order = if key == "token" { ["2", "1"] } else { ["1", "2"] };
        let page = format!(
            "query($c: String) {{ c: thingsConnection(first: 1, after: $c, orderBy: {key}) {{ edges {{ cursor node {{ id }} }} }} }}"
        );
        let first = &data(&engine, &page).await["c"]["edges"][0];
        let second = &data(&engine, Request::new(&page).variables(json!({"c": first["cursor"]}))).await["c"]
            ["edges"][0];
        assert_eq!([&first["node"]["id"], &second["node"]["id"]], order, "{key}");
        let groups =
            data(&engine, format!("{{ thingsGroups(by: [{key}]) {{ key {{ {key} }} min {{ id }} }} }}"))
                .await;
        assert_eq!(
            groups["thingsGroups"][usize::from(key == "token")],
            json!({"key": {key: first_thing()[key]}, "min": {"id": "1"}})
        );
    }
    let figures = "{ thingsAggregate { sum { real small price } avg { small } min { token code address email } max { seen real spot } } }";
    let expected = json!({
        "sum": {"real": 0.1 + 0.2, "small": "7", "price": "NaN"}, "avg": {"small": 7.0},
        "min": {"token": "011d459a-2f97-8d87-1999-9e3fa46d6753", "code": "ab  ", "address": "10.0.0.0/8", "email": "A@b.c"},
        "max": {"seen": "2025-06-01T08:30:00.25Z", "real": 0.2, "spot": "(1,2)"},
    });
    assert_eq!(data(&engine, figures).await["thingsAggregate"], expected);
}

#[tokio::test]
async fn a_value_that_does_not_fit_fails_only_its_field() {
    let db = Db::new(TABLES).await;
    db.run("update thing set real = 'NaN', mood = 'new', seen = 'infinity', smalls = '{{1}}', days = '{NULL}', moods = '{new,sad}'").await;
    let answer =
        ask(&db.engine(SCHEMA).await, "{ thing(id: 1) { id real mood seen smalls days moods } }").await;
    let expected = json!({"id": "1", "real": null, "mood": null, "seen": null, "smalls": null, "days": null, "moods": [null, "sad"]});
    assert_eq!(answer["data"]["thing"], expected);
    let errors = answer["errors"].as_array().unwrap();
    assert!(errors.iter().all(|error| error["extensions"]["code"] == "INVALID_DATA"));
    assert_eq!((errors.len(), &errors[5]["path"]), (6, &json!(["thing", "moods", 0])));
}

#[tokio::test]
async fn sums_keep_every_digit() {
    let sdl = "type Coin @entity { id: Int! weight: Int8 worth: BigDecimal }";
    let db = Db::migrated(sdl).await;
    db.run("insert into coin select n, 9223372036854775807, 1e30 + 1e-20 from generate_series(1, 3) n").await;
    let sums = json!({"weight": "27670116110564327421", "worth": "3000000000000000000000000000000.00000000000000000003"});
    assert_eq!(
        data(&db.engine(sdl).await, "{ coinsAggregate { sum { weight worth } } }").await["coinsAggregate"]["sum"],
        sums
    );
}

#[tokio::test]
async fn clashing_collations_and_types_without_an_order_are_handled() {
    let db = Db::new(
        r#"create extension hstore;
        create table a (id text collate "C" primary key, h hstore); create table b (id text collate "POSIX" primary key, h hstore);
        insert into a values ('x', 'k=>1'), ('z', null); insert into b values ('y', 'k=>2')"#,
    )
    .await;
    let sdl = "interface Item { id: ID! h: String } type A implements Item @entity { id: ID! h: String } type B implements Item @entity { id: ID! h: String }";
    let query = r#"{ items(where: {h_gt: ""}) { id } itemsAggregate { max { id } } }"#;
    assert_eq!(
        data(&db.engine(sdl).await, query).await,
        json!({"items": [{"id": "x"}, {"id": "y"}], "itemsAggregate": {"max": {"id": "z"}}})
    );
    let linked = r#"type A @entity { id: ID! b: B @column(name: "id") } type B @entity { id: ID! }"#;
    assert!(crate::support::fails(db.terrace("check", linked, &[])).contains("cannot be compared"));
}

#[tokio::test]
async fn an_enum_in_a_padded_column_is_a_group_key() {
    let db =
        Db::new("create table hat (id int primary key, size char(4)); insert into hat values (1, 'S')").await;
    let engine = db.engine("enum Size { S XL } type Hat @entity { id: Int! size: Size }").await;
    assert_eq!(
        data(&engine, "{ hats { size } hatsGroups(by: [size]) { key { size } } }").await,
        json!({"hats": [{"size": "S"}], "hatsGroups": [{"key": {"size": "S"}}]})
    );
}
