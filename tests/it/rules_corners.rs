//! `@allow` where it meets the rarer kinds of link, column and write.

use serde_json::{Value, json};
use terrace::{Caller, Engine};

use crate::support::{Db, assert_contains, code, fails, json, message, succeeds};

async fn ask_with(engine: &Engine, claims: Value, query: &str) -> Value {
    json(&engine.as_caller(Caller::new("member", &claims)).execute(query).await)
}

/// As the member 1.
async fn ask(engine: &Engine, query: &str) -> Value {
    ask_with(engine, json!({"sub": "1"}), query).await
}

async fn write(engine: &Engine, mutation: &str) -> String {
    code(&ask(engine, &format!("mutation {{ {mutation} {{ __typename }} }}")).await).to_owned()
}

fn valid_api(db: &Db, sdl: &str) -> String {
    let api = succeeds(db.terrace("print-schema", sdl, &["--role", "member", "--allow-writes"]));
    apollo_compiler::Schema::parse_and_validate(&api, "api").unwrap_or_else(|it| panic!("{}", it.errors));
    api
}

#[tokio::test]
async fn nested_children_copy_no_hidden_value() {
    let sdl = |rule: &str| {
        format!(
            r#"type Room @entity @allow {{ id: Int! code: String {rule} guests: [Guest!]! @derivedFrom(field: "room") }}
               type Guest @entity @allow {{ id: Int! code: String room: Room @join(on: [{{parent: "code", child: "code"}}]) }}"#
        )
    };
    let db = Db::migrated(&sdl("")).await;
    db.run("insert into room values (1, 'own'), (2, 'secret')").await;
    let engine = db.engine(&sdl(r#"@allow(where: {id: {claim: "sub"}})"#)).await;
    assert_eq!(write(&engine, "upsertRooms(input: {id: 2, guests: {id: 2}})").await, "FORBIDDEN");
    assert_eq!(write(&engine, "upsertRooms(input: [{id: 1, guests: {id: 1}}, {id: 2}])").await, "no error");
    assert_eq!(db.value("select array_agg(code) from guest").await, "{own}");
    assert!(!valid_api(&db, &sdl(r#"@allow(roles: "admin")"#)).contains("guests: [Guest_create"));
}

#[tokio::test]
async fn a_link_obeys_the_rules_of_its_join_tables_fields() {
    let db = Db::new(
        "create table doc (id int primary key); create table tag (id int primary key);
         create table label (id serial primary key, doc int, tag int);
         insert into doc values (1), (2); insert into tag values (1), (2);
         insert into label (doc, tag) values (1, 1), (2, 1)",
    )
    .await;
    let sdl = r#"
        type Doc @entity @allow { id: Int! tags: [Tag!]! @through(table: "label", parent: "doc", child: "tag") }
        type Tag @entity @allow { id: Int! }
        type Label @entity @allow { id: Int! doc: Int! tag: Int! @allow(where: {doc: {claim: "sub"}}) }"#;
    let engine = db.engine(sdl).await;
    let docs = ask(&engine, "{ docs { tags { id } } }").await;
    assert_eq!(docs["data"]["docs"], json!([{"tags": [{"id": 1}]}, {"tags": []}]));
    assert_eq!(write(&engine, "upsertDocs(input: {id: 2, tags: [2]})").await, "FORBIDDEN");
    assert_eq!(
        write(&engine, "upsertDocs(input: [{id: 1, tags: [2]}, {id: 2, tags: []}])").await,
        "no error"
    );
    assert_eq!(
        db.value("select array_agg((doc, tag) order by doc) from label").await,
        r#"{"(1,2)","(2,1)"}"#
    );
    assert!(
        !valid_api(&db, &sdl.replace("@allow(where", "@allow(roles: \"admin\", where")).contains("tags: [")
    );
}

#[tokio::test]
async fn a_derived_link_obeys_the_field_that_it_comes_from() {
    let sdl = r#"
        type User @entity @allow {
          id: Int!
          card: Card @derivedFrom(field: "id")
          teams: [Team!]! @through(table: "seat", parent: "member", child: "team") @allow(to: READ)
          again: [Team!]! @derivedFrom(field: "members")
        }
        type Team @entity @allow { id: Int! members: [User!]! @derivedFrom(field: "teams") }
        type Card @entity(key: "number") @allow { number: Int! id: Int @allow(where: {id: {claim: "sub"}}) }"#;
    let db = Db::migrated(sdl).await;
    db.run(r#"insert into "user" values (1), (2); insert into card (number, id) values (5, 1), (6, 2)"#)
        .await;
    let engine = db.engine(sdl).await;
    let users = ask(&engine, "{ users { card { number } } }").await;
    assert_eq!(users["data"]["users"], json!([{"card": {"number": 5}}, {"card": null}]));
    assert_eq!(write(&engine, "upsertUsers(input: {id: 1, again: {id: 1}})").await, "FORBIDDEN");
}

#[tokio::test]
async fn a_row_that_its_write_marks_as_deleted_is_held_to_the_rules() {
    let sdl = r#"type Note @entity(softDelete: "gone") @allow(where: {owner: {claim: "sub"}})
        { id: Int! owner: Int gone: Boolean }"#;
    for key in ["primary key", ""] {
        let db = Db::new(&format!(
            "create table note (id int {key}, owner int, gone bool); insert into note values (1, 1, false), (2, 1, false)"
        ))
        .await;
        let engine = db.engine(sdl).await;
        assert_ne!(write(&engine, "createNotes(input: {id: 1, owner: 2, gone: true})").await, "no error");
        assert_eq!(
            write(&engine, "updateNotes(where: {id: 1}, set: {owner: 2, gone: true})").await,
            "FORBIDDEN"
        );
        assert_eq!(write(&engine, "updateNotes(where: {id: 2}, set: {gone: true})").await, "no error");
        let rows = db.value("select array_agg((owner, gone) order by id) from note").await;
        assert_eq!(rows, r#"{"(1,f)","(1,t)"}"#);
    }
}

#[tokio::test]
async fn a_nested_upsert_writes_the_link_only_of_a_child_that_moves() {
    let sdl = r#"
        type User @entity @allow { id: Int! docs: [Doc!]! @derivedFrom(field: "owner") }
        type Doc @entity @allow(set: {owner: {claim: "sub"}})
        { id: Int! owner: User! title: String lines: [Line!]! @derivedFrom(field: "doc") }
        type Line @entity @allow { id: Int! doc: Doc! @allow(to: [READ, CREATE]) text: String }"#;
    let db = Db::migrated(sdl).await;
    db.run(
        r#"insert into "user" values (1), (2); insert into doc values (1, 1, 'a'), (2, 2, 'a');
           insert into line values (1, 1, 'a'), (2, 2, 'a')"#,
    )
    .await;
    let engine = db.engine(sdl).await;
    let staying = r#"{id: 1, docs: [{id: 1, title: "b", lines: [{id: 1, text: "b"}, {id: 3}]}, {id: 3}]}"#;
    assert_eq!(write(&engine, &format!("upsertUsers(input: {staying})")).await, "no error");
    for moving in
        ["{id: 1, docs: {id: 2}}", "{id: 2, docs: {id: 1}}", "{id: 1, docs: {id: 1, lines: {id: 2}}}"]
    {
        assert_eq!(write(&engine, &format!("upsertUsers(input: {moving})")).await, "FORBIDDEN", "{moving}");
    }
    let docs = db.value("select array_agg((owner, title) order by id) from doc").await;
    assert_eq!(docs, r#"{"(1,b)","(2,a)","(1,)"}"#);
    let lines = db.value("select array_agg((doc, text) order by id) from line").await;
    assert_eq!(lines, r#"{"(1,b)","(2,a)","(1,)"}"#);
}

#[tokio::test]
async fn a_claim_must_fit_the_column_as_well_as_the_field() {
    let db = Db::new(
        "create type tier as enum ('gold');
         create table note (id int primary key, owner int, account numeric, tier tier);
         insert into note values (1, 7, null, null), (2, null, 7, null), (3, null, null, 'gold'), (4, null, null, null)",
    )
    .await;
    let sdl = r#"type Note @entity @allow(to: CREATE, set: {owner: {claim: "sub"}})
        @allow(to: READ, where: {or: [{id: 4}, {owner: {claim: "sub"}}, {account_in: {claim: "sub"}}]})
        @allow(to: READ, where: {tier: {claim: "sub"}})
        { id: Int! owner: ID account: ID tier: String }"#;
    let engine = db.engine(sdl).await;
    for (sub, ids) in [
        (json!("7"), "1 2 4"),
        (json!(7), "1 2 4"),
        (json!("07"), ""),
        (json!("+7"), ""),
        (json!("gold"), "3"),
    ] {
        let answer = ask_with(&engine, json!({"sub": sub}), "{ notes { id } }").await;
        let notes = answer["data"]["notes"].as_array().unwrap_or_else(|| panic!("{sub}: {answer}"));
        assert_eq!(
            notes.iter().map(|note| note["id"].to_string()).collect::<Vec<_>>().join(" "),
            ids,
            "{sub}"
        );
    }
    let create = "mutation { createNotes(input: {id: 5}) { id } }";
    assert_eq!(code(&ask_with(&engine, json!({"sub": "07"}), create).await), "FORBIDDEN");
    assert_eq!(code(&ask_with(&engine, json!({"sub": "7"}), create).await), "no error");
}

#[tokio::test]
async fn a_claim_within_json_stops_the_start() {
    let db = Db::migrated("type Note @entity { id: Int! meta: JSON }").await;
    for rule in
        [r#"where: {not: {meta_contains: {org: {claim: "org"}}}}"#, r#"set: {meta: {by: [{claim: "sub"}]}}"#]
    {
        let sdl = format!("type Note @entity @allow({rule}) {{ id: Int! meta: JSON }}");
        assert_contains(&fails(db.terrace("check", &sdl, &[])), &["a claim stands for a whole value"]);
    }
}

#[tokio::test]
async fn a_hidden_value_is_null_for_an_empty_list_and_for_a_links_where() {
    let sdl = r#"
        type Shop @entity @allow { id: Int! rank: Int @allow(where: {id: {claim: "sub"}}) }
        type Item @entity @allow { id: Int! shop: Shop! @where(filter: {rank: 5}) }"#;
    let db = Db::migrated(sdl).await;
    db.run("insert into shop values (1, 5), (2, 5); insert into item values (1, 1), (2, 2)").await;
    let answer =
        ask(&db.engine(sdl).await, "{ shops(where: {rank_not_in: []}) { id } items { shop { id } } }").await;
    assert_eq!(
        answer,
        json!({"data": {"shops": [{"id": 1}, {"id": 2}], "items": [{"shop": {"id": 1}}, {"shop": null}]}})
    );
}

#[tokio::test]
async fn a_type_with_no_field_left_can_still_be_used() {
    let sdl = r#"
        interface Priced { price: Int }
        interface Sold implements Priced { id: Int! price: Int }
        type Book implements Sold & Priced @entity @allow { id: Int! price: Int @allow(roles: "admin") }
        type Shelf @entity @allow { id: Int! item: Priced }
        type Account @entity @allow(set: {id: {claim: "sub"}}) { id: Int! }"#;
    let db = Db::migrated(sdl).await;
    db.run("insert into book values (1, 5); insert into shelf values (1, 1)").await;
    assert!(!valid_api(&db, sdl).contains("price:"));
    let engine = db.engine(sdl).await;
    let shelves = ask(&engine, "{ shelf(id: 1) { item { _empty ... on Book { id } } } }").await;
    assert_eq!(shelves, json!({"data": {"shelf": {"item": {"_empty": null, "id": 1}}}}));
    let created = ask(&engine, "mutation { createAccounts(input: {}) { id } }").await;
    assert_eq!(created, json!({"data": {"createAccounts": [{"id": 1}]}}));
    let twice = ask(&engine, "mutation { upsertAccounts(input: [{}, {_empty: true}]) { id } }").await;
    assert_contains(message(&twice), &["the key 1 stands twice"]);
}
