//! Lookups and upserts by a `@unique`, and the errors of a refused write.

use serde_json::json;
use terrace::Caller;

use crate::support::{Db, ask, code, data, json, message};

const USERS: &str = r#"
    type User @entity @check(sql: "age >= 0", message: "not born yet") { id: Int! email: String! @unique name: String age: Int }
    type Seat @entity @unique(fields: ["user", "number"]) { id: Int! user: User! number: Int! note: String }"#;

async fn users(sdl: &str) -> Db {
    let db = Db::migrated(sdl).await;
    db.run(r#"insert into "user" (email, name) values ('a', 'Ann'), ('b', 'Bob'); insert into seat ("user", number) values (1, 5)"#).await;
    db
}

#[tokio::test]
async fn a_unique_key_finds_its_row() {
    let query = r#"{ userByEmail(email: "b") { name } none: userByEmail(email: "c") { name }
        seatByUserAndNumber(number: 5, user: 1) { user { name } } }"#;
    for engine in users(USERS).await.engines(USERS).await {
        let expected = json!({"userByEmail": {"name": "Bob"}, "none": null, "seatByUserAndNumber": {"user": {"name": "Ann"}}});
        assert_eq!(data(&engine, query).await, expected);
    }
}

#[tokio::test]
async fn an_upsert_goes_by_the_key_that_it_names() {
    let db = users(USERS).await;
    let engine = db.engine(USERS).await;
    let mutation = r#"mutation { upsertUsers(input: [{email: "c"}, {email: "a", age: 3}], by: email) { id name age }
        upsertSeats(input: {user: 1, number: 5, note: "aisle"}, by: [number, user]) { id note } }"#;
    let expected = json!({
        "upsertUsers": [{"id": 3, "name": null, "age": null}, {"id": 1, "name": "Ann", "age": 3}],
        "upsertSeats": [{"id": 1, "note": "aisle"}],
    });
    assert_eq!(data(&engine, mutation).await, expected);
    let upsert =
        data(&engine, r#"mutation { upsertUsers(input: {email: "d", age: 1}, by: email) { id age } }"#);
    let answer = db.race(r#"insert into "user" (id, email) values (50, 'd')"#, upsert).await;
    assert_eq!(answer["upsertUsers"], json!([{"id": 50, "age": 1}]));
    for bad in [
        "upsertSeats(input: {number: 5}, by: number)",
        "upsertSeats(input: {number: 5}, by: [])",
        r#"upsertUsers(input: [{email: "a"}, {email: "a"}], by: email)"#,
    ] {
        assert_eq!(
            code(&ask(&engine, format!("mutation {{ {bad} {{ id }} }}")).await),
            "BAD_USER_INPUT",
            "{bad}"
        );
    }
}

#[tokio::test]
async fn a_refused_write_names_its_fields() {
    let engine = users(USERS).await.engine(USERS).await;
    let cases = [
        (r#"createUsers(input: {email: "a"})"#, "23505", json!(["email"])),
        ("createUsers(input: {})", "23502", json!(["email"])),
        ("createSeats(input: {user: 1, number: 5})", "23505", json!(["user", "number"])),
        ("createSeats(input: {user: 9, number: 1})", "23503", json!(["user"])),
        ("updateUsers(where: {id: 1}, set: {age: -1})", "23514", json!(["age"])),
    ];
    for (mutation, sqlstate, fields) in cases {
        let answer = ask(&engine, format!("mutation {{ {mutation} {{ id }} }}")).await;
        let extensions = &answer["errors"][0]["extensions"];
        assert_eq!(
            (&extensions["sqlstate"], &extensions["fields"]),
            (&json!(sqlstate), &fields),
            "{mutation}"
        );
        assert_eq!(extensions["constraint"].is_string(), sqlstate != "23502", "{mutation}");
        assert_eq!(message(&answer) == "not born yet", sqlstate == "23514", "{mutation}");
    }
    let error =
        engine.query::<serde_json::Value>(r#"mutation { createUsers(input: {email: "a"}) { id } }"#).await;
    let Err(terrace::QueryError::Failed(errors)) = error else { panic!("{error:?}") };
    assert_eq!((errors[0].sqlstate(), errors[0].fields()), (Some("23505"), &["email".to_owned()][..]));
}

#[tokio::test]
async fn a_hidden_field_finds_no_row() {
    let sdl = |rule: &str| {
        USERS
            .replace("@entity", "@entity @allow")
            .replace("String! @unique", &format!("String! @unique {rule}"))
    };
    let db = users(&sdl("")).await;
    let caller = || Caller::new("member", &json!({"sub": 1}));
    let engine = db.engine(&sdl(r#"@allow(where: {id: {claim: "sub"}}) @allow(to: [CREATE, UPDATE])"#)).await;
    let lookups = r#"{ own: userByEmail(email: "a") { id } other: userByEmail(email: "b") { id } }"#;
    assert_eq!(
        json(&engine.as_caller(caller()).execute(lookups).await)["data"],
        json!({"own": {"id": 1}, "other": null})
    );
    for (email, expected) in [("a", "no error"), ("b", "FORBIDDEN")] {
        let upsert =
            format!(r#"mutation {{ upsertUsers(input: {{email: "{email}"}}, by: email) {{ name }} }}"#);
        assert_eq!(code(&json(&engine.as_caller(caller()).execute(upsert).await)), expected);
    }

    let engine = db.engine(&sdl(r#"@allow(roles: "admin")"#)).await;
    for query in [lookups, "mutation { upsertUsers(input: {}, by: email) { id } }"] {
        assert_eq!(
            code(&json(&engine.as_caller(caller()).execute(query).await)),
            "GRAPHQL_VALIDATION_FAILED"
        );
    }
    let refused =
        json(&engine.as_caller(caller()).execute("mutation { upsertUsers(input: {}) { id } }").await);
    assert_eq!(
        refused["errors"][0]["extensions"],
        json!({"code": "CONSTRAINT_VIOLATION", "sqlstate": "23502"})
    );
}
