//! Types from other schemas, collations, time zones and floats: no wrong row, and no lost digit.

use serde_json::{Value, json};
use terrace::{Caller, Engine};

use crate::support::{Db, ask, assert_contains, code, data, data_as, json, message, succeeds};

const TAGS: &str = r#"
    type Tag @entity(key: "name") { name: String! pins: [Pin!]! @derivedFrom(field: "tag") }
    type Pin @entity { id: Int! tag: Tag also: [Tag!] path: String
      marks: [Tag!]! @through(table: "mark", parent: "pin", child: "tag") }"#;
const TAGS_SQL: &str = "
    create schema ext; create extension citext schema ext; create extension ltree schema ext;
    create table tag (name ext.citext primary key);
    create table pin (id int primary key, tag ext.citext references tag, also ext.citext[], path ext.ltree);
    create table mark (pin int, tag ext.citext, primary key (pin, tag));
    insert into tag values ('apple'), ('Berry'), ('cherry'), ('Date');
    insert into pin values (1, 'BERRY', '{APPLE}', 'a.b'), (2, 'date', null, 'a_b'), (3, null, '{}', null);
    insert into mark values (1, 'CHERRY')";

/// The values of `field` in the order of a walk by cursor, a row at a time.
async fn walk(engine: &Engine, caller: &Caller, list: &str, field: &str) -> Vec<Value> {
    let mut seen = Vec::new();
    let mut after = Value::Null;
    while seen.len() < 10 {
        let query = format!(
            "{{ page: {list}Connection(first: 1, orderBy: {field}, after: {after}) {{ edges {{ cursor node {{ {field} }} }} }} }}"
        );
        let mut edge = data_as(engine, caller, &query).await["page"]["edges"][0].clone();
        if edge.is_null() {
            break;
        }
        seen.push(edge["node"][field].take());
        after = edge["cursor"].take();
    }
    seen
}

/// The role can use the tables. `privileges` may let it name the types too.
async fn types_keep_their_operators(privileges: &[&str]) {
    let db = Db::new(TAGS_SQL).await;
    let caller = db.role_with(&[&["all on tag, pin, mark"], privileges].concat()).await;
    for engine in db.engines(TAGS).await {
        let links = r#"{ pin(id: 1) { tag { name pins { id } } also { name } marks { name } }
            tags(where: {pins_: {id: 2}}) { name } }"#;
        let pin = json!({"tag": {"name": "Berry", "pins": [{"id": 1}]}, "also": [{"name": "apple"}], "marks": [{"name": "cherry"}]});
        assert_eq!(data_as(&engine, &caller, links).await, json!({"pin": pin, "tags": [{"name": "Date"}]}));
        let filters = [
            (r#"tag: "Berry""#, json!([1])),
            (r#"tag_not: "berry""#, json!([2])),
            (r#"tag_in: ["DATE", "x"]"#, json!([2])),
            (r#"tag_not_in: ["DATE"]"#, json!([1])),
            ("tag_not_in: []", json!([1, 2, 3])),
            (r#"tag_gt: "C""#, json!([2])),
            (r#"tag_starts_with: "ber""#, json!([1])),
            (r#"also_contains: ["Apple"]"#, json!([1])),
            (r#"path_lt: "a.c""#, json!([1])),
        ];
        for (filter, ids) in filters {
            let found = data_as(&engine, &caller, &format!("{{ pins(where: {{{filter}}}) {{ id }} }}")).await;
            let found: Vec<_> = found["pins"].as_array().unwrap().iter().map(|pin| &pin["id"]).collect();
            assert_eq!(json!(found), ids, "{filter}");
        }
        assert_eq!(walk(&engine, &caller, "tags", "name").await, ["apple", "Berry", "cherry", "Date"]);
        assert_eq!(json!(walk(&engine, &caller, "pins", "path").await), json!(["a.b", "a_b", null]));
        let extremes = data_as(&engine, &caller, "{ tagsAggregate { min { name } max { name } } }").await;
        assert_eq!(extremes["tagsAggregate"], json!({"min": {"name": "apple"}, "max": {"name": "Date"}}));
    }
    let writes = r#"mutation { upsertTags(input: {name: "APPLE"}) { __typename }
        upsertPins(input: [{id: 1, marks: ["Cherry", "date"]}, {id: 4, path: "x"}]) { id }
        updatePins(where: {id: 1}, link: {also: ["Apple", "date"]}, unlink: {marks: "DATE"}) { id }
        deleteTags(where: {name: "CHERRY"}) { pins { id } } }"#;
    data_as(&db.engine(TAGS).await, &caller, writes).await;
    assert_eq!(db.value("select array_agg(name order by name) from tag").await, "{APPLE,Berry,Date}");
    assert_eq!(db.value("select array_agg(tag) from mark").await, "{CHERRY}");
    assert_eq!(db.value("select also from pin where id = 1").await, "{APPLE,date}");
}

#[tokio::test]
async fn a_type_off_the_search_path_keeps_its_operators() {
    types_keep_their_operators(&["usage on schema ext"]).await;
}

#[tokio::test]
async fn so_does_one_in_a_schema_that_the_role_cannot_use() {
    types_keep_their_operators(&[]).await;
}

#[tokio::test]
async fn an_enum_needs_no_privilege_on_its_schema() {
    let db = Db::new(
        "create schema own; create type own.state as enum ('lit', 'dark'); create domain own.sure as own.state not null;
         create table lamp (id int primary key, state own.state default 'lit', sure own.sure, past own.state[]);
         insert into lamp values (1, 'lit', 'lit', '{dark}')",
    )
    .await;
    let caller = db.role_with(&["all on lamp"]).await;
    let sdl =
        "enum State { lit dark } type Lamp @entity { id: Int! state: State sure: State! past: [State!] }";
    let engine = db.engine(sdl).await;
    let create = "mutation { createLamps(input: [{id: 2, state: dark, sure: dark, past: lit}, {id: 3, sure: lit}]) { state past } }";
    let created = json!([{"state": "dark", "past": ["lit"]}, {"state": "lit", "past": null}]);
    assert_eq!(data_as(&engine, &caller, create).await["createLamps"], created);
    let query = "{ a: lamps(where: {state: dark, sure_in: [dark]}) { id } b: lamps(where: {past_contains: dark, sure_not: dark}) { id } }";
    assert_eq!(data_as(&engine, &caller, query).await, json!({"a": [{"id": 2}], "b": [{"id": 1}]}));
    assert_eq!(walk(&engine, &caller, "lamps", "sure").await, ["lit", "lit", "dark"]);
}

#[tokio::test]
async fn a_composite_with_a_null_part_is_not_null() {
    let db = Db::new(
        "create type address as (street text, flat int); create table site (id int primary key, address address);
         insert into site values (1, '(Low,)'), (2, '(,)'), (3, null)",
    )
    .await;
    let engine = db.engine("type Site @entity { id: Int! address: String }").await;
    let query =
        "{ some: sites(where: {address_not: null}) { id } none: sites(where: {address: null}) { id } }";
    assert_eq!(data(&engine, query).await, json!({"some": [{"id": 1}, {"id": 2}], "none": [{"id": 3}]}));
}

#[tokio::test]
async fn a_nondeterministic_collation_links_and_matches_patterns() {
    let db = Db::new(
        "create collation nocase (provider = icu, locale = 'und-u-ks-level2', deterministic = false);
         create table member (id text collate nocase primary key); create table post (id int primary key, member text);
         insert into member values ('Ann@x'); insert into post values (1, 'ann@X')",
    )
    .await;
    let sdl = r#"type Member @entity { id: String! posts: [Post!]! @derivedFrom(field: "member") }
        type Post @entity { id: Int! member: Member }"#;
    for engine in db.engines(sdl).await {
        let query = r#"{ members(where: {id_starts_with_nocase: "ann", id_contains: "n@", id_not_like: "b%"}) { posts { member { id } } } }"#;
        assert_eq!(data(&engine, query).await["members"], json!([{"posts": [{"member": {"id": "Ann@x"}}]}]));
    }
}

#[tokio::test]
async fn text_links_to_a_padded_key() {
    let db = Db::new(
        "create table land (id char(4) primary key); create table town (id int primary key, land text references land, near text[]);
         insert into land values ('ab'); insert into town values (1, 'ab  ', '{\"ab \"}'), (2, 'ab', null)",
    )
    .await;
    let sdl = r#"type Land @entity { id: String! towns: [Town!]! @derivedFrom(field: "land") }
        type Town @entity { id: Int! land: Land near: [Land!] }"#;
    for engine in db.engines(sdl).await {
        let answer =
            data(&engine, "{ lands { towns { id } } town(id: 1) { land { id } near { id } } }").await;
        assert_eq!(answer["lands"], json!([{"towns": [{"id": 1}, {"id": 2}]}]));
        assert_eq!(answer["town"], json!({"land": {"id": "ab  "}, "near": [{"id": "ab  "}]}));
    }
}

#[tokio::test]
async fn a_session_has_the_databases_time_zone_and_a_timestamp_is_utc() {
    let db = Db::new(
        "create table sale (id int primary key, at timestamptz); create table refund (id int primary key, at timestamp, gone timestamp);
         insert into sale values (1, '2024-01-01 20:00Z'); insert into refund values (1, '2024-01-01 20:00'), (2, '2024-01-01 21:00');
         create view report as select at::date as day from sale",
    )
    .await;
    db.run(&format!("alter database {} set timezone = 'Asia/Tokyo'", db.name)).await;
    let sdl = r#"interface Event { id: Int! at: DateTime } type Report @entity(key: []) { day: Date }
        type Sale implements Event @entity { id: Int! at: DateTime refunds: [Refund!]! @join(on: {parent: "at", child: "at"}) }
        type Refund implements Event @entity(softDelete: "gone") { id: Int! at: DateTime sale: Sale @join(on: {parent: "at", child: "at"}) }"#;
    for engine in db.engines(sdl).await {
        let query = "{ reports { day } sales { refunds { sale { id } } } eventsAggregate { max { at } } }";
        let expected = json!({
            "reports": [{"day": "2024-01-02"}],
            "sales": [{"refunds": [{"sale": {"id": 1}}]}],
            "eventsAggregate": {"max": {"at": "2024-01-01T21:00:00Z"}},
        });
        assert_eq!(data(&engine, query).await, expected);
    }
    data(&db.engine(sdl).await, "mutation { deleteRefunds(where: {id: 1}) { id } }").await;
    assert_eq!(db.value("select gone <= now() at time zone 'UTC' from refund where id = 1").await, "true");
}

#[tokio::test]
async fn a_float_keeps_its_digits() {
    let db = Db::new(
        "create table item (id int primary key, price real, weight float8, all_prices real[]);
         insert into item values (1, 12345.67, 0.30000000000000004, '{1234567}')",
    )
    .await;
    db.run(&format!("alter database {} set extra_float_digits = -3", db.name)).await;
    let sdl = r#"type Item @entity { id: Int! price: BigDecimal weight: BigDecimal allPrices: [BigDecimal!] rough: Float @column(name: "price") }"#;
    let query =
        "{ items { price weight allPrices } itemsAggregate { sum { price weight rough } max { price } } }";
    let expected = json!({
        "items": [{"price": "12345.67", "weight": "0.30000000000000004", "allPrices": ["1234567"]}],
        "itemsAggregate": {"sum": {"price": "12345.67", "weight": "0.30000000000000004", "rough": 12345.67}, "max": {"price": "12345.67"}},
    });
    assert_eq!(data(&db.engine(sdl).await, query).await, expected);
}

#[tokio::test]
async fn a_moment_that_could_not_be_read_back_is_refused() {
    let sdl = "type Term @entity { id: Int! ends: DateTime breaks: [DateTime!] }";
    let engine = Db::migrated(sdl).await.engine(sdl).await;
    for field in ["ends", "breaks"] {
        let answer = ask(
            &engine,
            format!(
                r#"mutation {{ createTerms(input: {{{field}: "9999-12-31T23:00:00-05:00"}}) {{ id }} }}"#
            ),
        )
        .await;
        assert_eq!(code(&answer), "BAD_USER_INPUT");
        assert_contains(message(&answer), &[field, "9999 in UTC"]);
    }
}

#[tokio::test]
async fn a_walk_meets_the_nulls_of_a_table_that_inherits() {
    let db = Db::new(
        "create table item (id int primary key, rank int); create table heir () inherits (item);
         insert into item values (1, 1), (3, 2); insert into heir values (2, null);
         do $$ begin
           if current_setting('server_version_num')::int < 180000 then
             alter table only item alter rank set not null;
           else
             execute 'alter table item add constraint ranked not null rank no inherit';
           end if;
         end $$",
    )
    .await;
    let caller = db.role_with(&["select on item"]).await;
    let engine = db.engine("type Item @entity { id: Int! rank: Int }").await;
    assert_eq!(json!(walk(&engine, &caller, "items", "rank").await), json!([1, 2, null]));
}

#[tokio::test]
async fn a_view_that_fails_is_not_blamed_on_the_schema() {
    let db = Db::new("create view pick as select (select generate_series(1, 2)) as id").await;
    let answer = ask(&db.engine("type Pick @entity { id: Int! }").await, "{ picks { id } }").await;
    assert_eq!(code(&answer), "INVALID_DATA");
    assert_contains(message(&answer), &["a view", "more than one row"]);
}

#[tokio::test]
async fn a_refused_read_is_named_by_its_path() {
    let db = Db::new(crate::support::PETS_SQL).await;
    let caller = db.role_with(&["select on owner, badge"]).await;
    for engine in db.engines(crate::support::PETS).await {
        let query = "{ badges { id } these: owners { pets { id } } owner(id: 1) { id } }";
        let answer = json(&engine.as_caller(caller.clone()).execute(query).await);
        assert_eq!((code(&answer), &answer["errors"][0]["path"]), ("FORBIDDEN", &json!(["these"])));
    }
}

#[tokio::test]
async fn a_narrow_filter_through_an_interface_starts_at_the_children() {
    let sdl = r#"interface Pet { id: Int! } type Cat implements Pet @entity { id: Int! }
        type Dog implements Pet @entity { id: Int! @column(name: "tag") } type Meal @entity { id: Int! pet: Pet }"#;
    let db = Db::migrated(sdl).await;
    db.run(
        "insert into cat select generate_series(1, 9999, 2); insert into dog select generate_series(2, 10000, 2);
         insert into meal select n, n % 10000 from generate_series(1, 20000) n; create index on meal (pet); analyze",
    )
    .await;
    let query = "{ meals(where: {pet_: {id_in: [7, 8]}}) { id } }";
    let ids = json!([7, 8, 10007, 10008].map(|id| json!({ "id": id })));
    assert_eq!(data(&db.engine(sdl).await, query).await["meals"], ids);
    let plan = succeeds(db.terrace("explain", sdl, &["--analyze", query]));
    assert!(plan.contains("Index Cond: (pet = ") && !plan.contains("Seq Scan"), "{plan}");
}
