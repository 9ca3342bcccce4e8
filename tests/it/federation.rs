//! Terrace as an Apollo Federation subgraph.

use futures_util::future::join_all;
use serde_json::{Value, json};
use terrace::{Caller, Engine, ReadForm, Request};

use crate::support::{
    Db, PETS, PETS_SQL, ask, assert_contains, client, code, data, data_as, fails, host, json, message,
    succeeds, terrace,
};

const OWNERS_AND_PETS: &str = "query($r: [_Any!]!) { _entities(representations: $r) {
    ... on Owner { id pets(first: 1) { id } } ... on Pet { id owner { name } } } }";

async fn subgraph(db: &Db, sdl: &str, form: ReadForm) -> Engine {
    db.engine_with(sdl, |config| {
        config.federation = true;
        config.read_form = form;
    })
    .await
}

fn entities(selection: &str, representations: Value) -> Request {
    Request::new(format!("query($r: [_Any!]!) {{ _entities(representations: $r) {{ {selection} }} }}"))
        .variables(json!({ "r": representations }))
}

/// A request for an owner and a pet of each of `ids`, and its data.
fn owners_and_pets(ids: impl IntoIterator<Item = i32>) -> (Request, Value) {
    let mut asked = Vec::new();
    let mut expected = Vec::new();
    for id in ids {
        asked.extend(["Pet", "Owner"].map(|name| json!({"__typename": name, "id": id})));
        let pet = json!({"id": id, "owner": {"name": format!("owner {}", (id - 1) / 100 + 1)}});
        expected.push((id <= 2000).then_some(pet));
        expected.push((id <= 20).then(|| json!({"id": id, "pets": [{"id": id * 100 - 99}]})));
    }
    (Request::new(OWNERS_AND_PETS).variables(json!({ "r": asked })), json!({ "_entities": expected }))
}

fn metric(text: &str, series: &str) -> u64 {
    text.lines()
        .find_map(|line| line.strip_prefix(series)?.trim().parse().ok())
        .unwrap_or_else(|| panic!("{text}"))
}

#[tokio::test]
async fn entities_come_in_order_at_one_statement_a_level() {
    let db = Db::new(PETS_SQL).await;
    let mut log = db.log().await;
    for (form, statements) in [(ReadForm::Levels, 2), (ReadForm::OneTrip, 1)] {
        let engine = subgraph(&db, PETS, form).await;
        let mut prepared = Vec::new();
        for ids in [vec![3], vec![7, 9999, 7, 150, 1], (1..=3000).rev().collect()] {
            let (request, expected) = owners_and_pets(ids);
            log.statements();
            assert_eq!(data(&engine, request).await, expected);
            prepared.push(log.statements());
        }
        assert!(prepared.iter().all(|names| names.len() == statements), "{prepared:?}");
        assert_eq!(prepared[1], prepared[2], "a statement is prepared on its second use, for any number");
        let (request, expected) = owners_and_pets([]);
        assert_eq!(data(&engine, request).await, expected);

        let (requests, expected): (Vec<_>, Vec<_>) =
            [[1, 2], [500, 4]].map(owners_and_pets).into_iter().unzip();
        let answers = engine.execute_batch(&requests).await;
        assert!(answers.iter().map(|answer| json(answer)["data"].take()).eq(expected));
        assert_eq!(log.statements().len(), statements);
    }
}

#[tokio::test]
async fn one_plan_serves_all_values_and_concurrent_requests_share_statements() {
    let db = Db::new(PETS_SQL).await;
    let engine = db
        .engine_with(PETS, |config| {
            config.federation = true;
            config.pool_size = 1;
        })
        .await;
    let (requests, expected): (Vec<_>, Vec<_>) = (1..=40).map(|id| owners_and_pets(id..=id + id % 4)).unzip();
    assert_eq!(join_all(requests.into_iter().map(|request| data(&engine, request))).await, expected);
    let origin = host(terrace::router(engine)).await;
    let metrics = client().get(format!("{origin}/metrics")).send().await.unwrap().text().await.unwrap();
    assert_eq!(metric(&metrics, "terrace_plan_cache_misses_total"), 1);
    assert!(metric(&metrics, "terrace_shared_statements_total") > 0);
}

const KEYS: &str = r#"
    enum Size { small large }
    type Account @entity { id: Bytes! serial: Int8! @unique token: UUID @unique mail: String @unique }
    type Profile @entity(key: "account") { account: Account! }
    type Shirt @entity(key: ["profile", "size"]) { profile: Profile! size: Size! label: String! }
    type Tag @entity(softDelete: "gone") { id: ID! }"#;
const KEYS_SQL: &str = r"
    create extension citext;
    create type size as enum ('small', 'large');
    create table account (id bytea primary key, serial int8 not null unique, token uuid unique, mail citext unique);
    create table profile (account bytea primary key);
    create table shirt (profile bytea, size size, label text not null, primary key (profile, size));
    create table tag (id int not null, gone bool);
    insert into account values ('\x01', 9007199254740993, '6f1b0c9e-0000-4000-8000-000000000001', 'Ann@example.com'),
      ('\x02', 9007199254740992, null, null);
    insert into profile values ('\x01'), ('\x02');
    insert into shirt values ('\x01', 'small', 'a'), ('\x01', 'large', 'b'), ('\x02', 'small', 'c');
    insert into tag values (1, false), (2, true), (3, false), (3, false)";

#[tokio::test]
async fn every_kind_of_key_finds_its_row() {
    let db = Db::new(KEYS_SQL).await;
    let engine = subgraph(&db, KEYS, ReadForm::Levels).await;
    let service = data(&engine, "{ _service { sdl } }").await;
    assert_contains(
        service["_service"]["sdl"].as_str().unwrap(),
        &[
            r#"type Account @key(fields: "id") @key(fields: "serial") @key(fields: "token") @key(fields: "mail") {"#,
            r#"type Shirt @key(fields: "profile { account { id } } size") {"#,
            "type PageInfo @shareable {",
        ],
    );
    let shirt = |id, size| json!({"__typename": "Shirt", "profile": {"account": {"id": id}}, "size": size});
    let first = json!({"id": "0x01"});
    let cases = [
        (json!({"__typename": "Account", "id": "0x02", "extra": [{"a b": 1}]}), json!({"id": "0x02"})),
        (json!({"__typename": "Account", "serial": "9007199254740993"}), first.clone()),
        (json!({"__typename": "Account", "serial": 9007199254740993_i64}), first.clone()),
        (json!({"__typename": "Account", "token": "6F1B0C9E-0000-4000-8000-000000000001"}), first.clone()),
        (json!({"__typename": "Account", "token": null, "mail": "ann@EXAMPLE.com"}), first),
        (json!({"__typename": "Account", "mail": null}), Value::Null),
        (shirt("0x01", "large"), json!({"label": "b"})),
        (shirt("0x02", "large"), Value::Null),
        (shirt("0x02", "small"), json!({"label": "c"})),
        (json!({"__typename": "Profile", "account": {"id": "0x01"}}), json!({})),
        (json!({"__typename": "Profile", "account": null}), Value::Null),
        (json!({"__typename": "Tag", "id": "1"}), json!({"tag": "1"})),
        (json!({"__typename": "Tag", "id": "2"}), Value::Null),
        (json!({"__typename": "Tag", "id": "no number"}), Value::Null),
    ];
    let (asked, expected): (Vec<_>, Vec<_>) = cases.into_iter().unzip();
    let selection = "... on Account { id } ... on Shirt { label } ... on Tag { tag: id }";
    assert_eq!(data(&engine, entities(selection, json!(asked))).await, json!({ "_entities": expected }));

    let tags = json!([{"__typename": "Tag", "id": 3}, {"__typename": "Tag", "id": 1}]);
    let answer = ask(&engine, entities("__typename", tags)).await;
    assert_eq!(answer["data"], json!({"_entities": [null, {"__typename": "Tag"}]}));
    assert_eq!(
        (code(&answer), &answer["errors"][0]["path"]),
        ("MULTIPLE_CHILDREN", &json!(["_entities", 0]))
    );
}

#[tokio::test]
async fn representations_can_be_literals_and_bad_ones_are_named() {
    let db = Db::new(PETS_SQL).await;
    let engine = subgraph(&db, PETS, ReadForm::Auto).await;
    let mixed = r#"query($id: Int, $one: _Any!) { _entities(representations:
        [{__typename: "Owner", id: 2}, {__typename: "Pet", id: $id}, $one]) { __typename } }"#;
    let variables = json!({"id": 5, "one": {"__typename": "Badge", "id": 7}});
    assert_eq!(
        data(&engine, Request::new(mixed).variables(variables)).await["_entities"],
        json!([{"__typename": "Owner"}, {"__typename": "Pet"}, {"__typename": "Badge"}])
    );
    let by_variable =
        "query($t: String) { _entities(representations: {__typename: $t, id: 1}) { __typename } }";
    let answer = ask(&engine, Request::new(by_variable).variables(json!({"t": "Pet"}))).await;
    assert_contains(message(&answer), &["`__typename` cannot be a variable"]);

    for (bad, expected) in [
        (json!(7), "representations[1]: it must be an object with a `__typename`"),
        (json!([[]]), "representations[1]: it must be an object"),
        (json!({"__typename": 1, "id": 1}), "representations[1]: it must be an object"),
        (json!({"__typename": "PageInfo"}), "`PageInfo` is not a type with a `@key`"),
        (json!({"__typename": "Pet", "cost": 1}), "the fields of a key of `Pet`: `id`"),
        (json!({"__typename": "Pet", "id": "x"}), r#"representations[1]: id: "x" is not a valid Int"#),
        (json!({"__typename": "Pet", "id": {"id": 1}}), "is not a valid Int"),
        (Value::Null, "null is not a valid _Any!"),
    ] {
        let answer = ask(&engine, entities("__typename", json!([{"__typename": "Pet", "id": 1}, bad]))).await;
        assert_eq!(code(&answer), "BAD_USER_INPUT");
        assert_contains(message(&answer), &[expected]);
    }
    let deep = (0..100).fold(json!(1), |inner, _| json!({ "a": inner }));
    assert_eq!(code(&ask(&engine, entities("__typename", deep)).await), "LIMIT_EXCEEDED");
}

#[tokio::test]
async fn rules_hold_for_entities_their_keys_and_the_sdl() {
    let sdl = r#"
        type User @entity @allow(to: READ, where: {listed: true}) @allow(roles: "admin") {
          id: Int!  listed: Boolean!
          mail: String! @unique @allow(where: {id: {claim: "sub"}}) @allow(roles: "admin")
          passport: String! @unique @allow(roles: "admin") }
        type Audit @entity @allow(roles: "admin") { id: Int! }"#;
    let db = Db::migrated(sdl).await;
    db.run(r#"insert into "user" values (1, true, 'a', 'p'), (2, true, 'b', 'q'), (3, false, 'c', 'r')"#)
        .await;
    let engine = subgraph(&db, sdl, ReadForm::Auto).await;
    let member = Caller::new("member", &json!({"sub": 1}));
    let admin = Caller::new("admin", &json!({}));
    let users = async |caller: &Caller, field: &str, values: Value| {
        let asked =
            values.as_array().unwrap().iter().map(|value| json!({"__typename": "User", field: value}));
        json(&engine.as_caller(caller.clone()).execute(entities("... on User { id }", asked.collect())).await)
    };
    let found = |ids: &[Option<i32>]| json!({"data": {"_entities": ids.iter().map(|id| id.map(|id| json!({ "id": id }))).collect::<Value>()}});
    assert_eq!(users(&member, "id", json!([3, 2])).await, found(&[None, Some(2)]));
    assert_eq!(users(&member, "mail", json!(["a", "b", "c"])).await, found(&[Some(1), None, None]));
    assert_eq!(
        users(&Caller::new("member", &json!({"sub": 2})), "mail", json!(["a", "b"])).await,
        found(&[None, Some(2)])
    );
    assert_eq!(users(&admin, "passport", json!(["r"])).await, found(&[Some(3)]));
    let hidden = users(&member, "passport", json!(["p"])).await;
    assert_eq!(code(&hidden), "BAD_USER_INPUT");
    assert_eq!(hidden, users(&member, "noSuchField", json!(["p"])).await);
    let audit = ask(&engine, entities("__typename", json!([{"__typename": "Audit", "id": 1}]))).await;
    assert_contains(message(&audit), &["`Audit` is not a type with a `@key`"]);

    let described = r#"{ _service { sdl } __type(name: "_Entity") { possibleTypes { name } } }"#;
    let of_member = data_as(&engine, &member, described).await;
    assert_eq!(of_member["__type"]["possibleTypes"], json!([{"name": "User"}]));
    assert!(!of_member.to_string().contains("passport") && !of_member.to_string().contains("Audit"));
    assert_contains(&data_as(&engine, &admin, described).await.to_string(), &["passport", "type Audit @key"]);
}

#[tokio::test]
async fn a_key_that_a_view_computes_is_tried_only_on_readable_rows() {
    let sdl = "type Share @entity @allow(to: READ, where: {owners_: {id: 1}}) { id: Int! part: Int! @unique
        owners: [Holder!]! @derivedFrom(field: \"share\") }
        type Holder @entity { id: Int! share: Share! }";
    let db = Db::new(
        "create table stored (id int primary key, parts int not null);
        create view share as select id, 100 / parts as part from stored;
        create table holder (id int primary key, share int not null);
        insert into stored values (1, 4), (2, 0); insert into holder values (1, 1), (2, 2)",
    )
    .await;
    let engine = subgraph(&db, sdl, ReadForm::Auto).await;
    let asked = json!([{"__typename": "Share", "part": 7}, {"__typename": "Share", "part": 25}]);
    assert_eq!(
        data(&engine, entities("... on Share { id }", asked)).await,
        json!({"_entities": [null, {"id": 1}]})
    );
}

#[tokio::test]
async fn the_commands_take_the_flag() {
    let db = Db::new(PETS_SQL).await;
    let server = db.serve(PETS, &["--federation", "--no-introspection"]).await;
    let print = |sdl: &str| {
        let schema = db.file("printed.graphql", sdl);
        terrace(db.folder.path())
            .args(["print-schema", "--federation", "--schema", &schema])
            .output()
            .unwrap()
    };
    assert_eq!(server.ask("{ _service { sdl } }").await["data"]["_service"]["sdl"], succeeds(print(PETS)));
    assert_contains(&fails(print("type _Entity @entity { id: Int! }")), &["needs the name `_Entity`"]);
    assert_eq!(code(&ask(&db.engine(PETS).await, "{ _service { sdl } }").await), "GRAPHQL_VALIDATION_FAILED");

    let variables = r#"{"r": [{"__typename": "Pet", "id": 1}]}"#;
    let flags = ["--federation", "--analyze", "--variables", variables, OWNERS_AND_PETS];
    let explained = succeeds(db.terrace("explain", PETS, &flags));
    assert_contains(&explained, &["_entities: Pet (level 1)", "Level 1: 1 row"]);
}
