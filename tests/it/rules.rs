//! `@allow`: each caller's API, the corners of writing, and the commands.

use serde_json::{Value, json};
use terrace::{Caller, Engine};

use crate::roles::{SECRET, token};
use crate::support::{Db, Server, assert_contains, code, fails, json, message, succeeds, terrace};

const CLUB: &str = r#"
interface Named { id: Int! name: String! }
type User implements Named @entity @allow(roles: ["member", "authenticated"], to: READ) @allow(roles: "admin") {
  id: Int!
  name: String!
  pay: Int! @allow(roles: "admin") @allow(roles: "member", to: READ, where: {id: {claim: "sub"}})
  password: String @allow(roles: "admin", to: [CREATE, UPDATE])
  docs: [Doc!]! @derivedFrom(field: "owner")
}
type Doc @entity
  @allow(to: READ, where: {published: true})
  @allow(roles: "member", where: {owner: {claim: "sub"}}, set: {owner: {claim: "sub"}})
  @allow(roles: "editor", to: [READ, UPDATE], where: {published: true})
  @allow(roles: "admin")
{
  id: Int!
  owner: User!
  title: String
  published: Boolean
  tags: [Tag!]! @through(table: "doc_tag", parent: "doc", child: "tag")
}
type Tag implements Named @entity @allow(roles: "member", to: READ, where: {or: [{name_not: "secret"}, {docs_: {}}]}) {
  id: Int!
  name: String!
  docs: [Doc!]! @derivedFrom(field: "tags")
}
type DocTag @entity(key: ["doc", "tag"]) @allow(to: READ)
  @allow(roles: "member", to: [CREATE, DELETE], where: {by: {claim: "sub"}}, set: {by: {claim: "sub"}})
{ doc: Doc! tag: Tag! by: Int }
type Message @entity @allow(to: CREATE, set: {state: "new"}) { id: Int! text: String! state: String! }
type Audit @entity { id: Int! }"#;

async fn club() -> Db {
    let db = Db::migrated(CLUB).await;
    db.run(
        "insert into \"user\" values (1, 'Ann', 10, 'x'), (2, 'Bob', 20, 'y');
         insert into doc values (1, 1, 'a', true), (2, 1, 'b', false), (3, 2, 'c', true), (4, 2, 'd', false);
         insert into tag values (1, 'red'), (2, 'blue'), (3, 'secret'); insert into doc_tag values (1, 2, 2)",
    )
    .await;
    db
}

async fn ask_as(engine: &Engine, roles: &[&str], query: &str) -> Value {
    json(
        &engine
            .as_caller(Caller::with_roles(roles.iter().copied(), &json!({"sub": "1"})))
            .execute(query)
            .await,
    )
}

#[tokio::test]
async fn each_set_of_roles_has_a_valid_api_with_only_what_it_can_use() {
    let db = club().await;
    let print = |roles: &[&str]| {
        let flags: Vec<_> =
            roles.iter().flat_map(|role| ["--role", role]).chain(["--allow-writes"]).collect();
        let sdl = succeeds(db.terrace("print-schema", CLUB, &flags));
        apollo_compiler::Schema::parse_and_validate(&sdl, "api")
            .unwrap_or_else(|invalid| panic!("{}", invalid.errors));
        sdl
    };
    let anonymous = print(&["anon"]);
    assert_contains(&anonymous, &["type Doc ", "createMessages", "type Message {\n  id: Int!\n}"]);
    for hidden in ["User", "owner", "Audit", "Named", "updateDocs", "messages(", "state", "tags"] {
        assert!(!anonymous.contains(hidden), "{hidden} is in:\n{anonymous}");
    }
    let member = print(&["member"]);
    assert_contains(
        &member,
        &["pay: Int\n", "owner: User!", "  doc: Doc\n", "input Doc_set {\n  id: Int\n  title"],
    );
    assert!(!member.contains("password") && !member.contains("createUsers"));
    assert_contains(
        &print(&["member", "admin"]),
        &["pay: Int!", "input Doc_set {\n  id: Int\n  owner", "password: String"],
    );

    let engine = db.engine(CLUB).await;
    let refused = json(&engine.execute("{ docs { ownr } }").await);
    assert_eq!(code(&refused), "GRAPHQL_VALIDATION_FAILED");
    assert!(!refused.to_string().contains("owner"));
    // A text that one role has had cached is validated anew for another.
    assert_eq!(code(&ask_as(&engine, &["admin"], "{ users { pay } }").await), "no error");
    assert_eq!(code(&ask_as(&engine, &[], "{ users { pay } }").await), "GRAPHQL_VALIDATION_FAILED");
    let named = ask_as(&engine, &[], "{ nameds { name } }").await;
    assert_eq!(named["data"]["nameds"], json!([{"name": "Ann"}, {"name": "Bob"}]));

    let closed = db.engine(r#"type Audit @entity @allow(roles: "admin") { id: Int! }"#).await;
    let nothing = json(&closed.execute("{ _empty __schema { queryType { fields { name } } } }").await);
    assert_eq!(
        nothing["data"],
        json!({"_empty": null, "__schema": {"queryType": {"fields": [{"name": "_empty"}]}}})
    );
}

#[tokio::test]
async fn set_gives_new_rows_their_values_and_keeps_updates_from_them() {
    let db = club().await;
    let engine = db.engine(CLUB).await;
    let sent = json(&engine.execute(r#"mutation { createMessages(input: {text: "hi"}) { id } }"#).await);
    assert_eq!(sent, json!({"data": {"createMessages": []}}));
    assert_eq!(db.value("select state from message").await, "new");

    let owners = async |roles: &[&str], mutation: &str| {
        let answer =
            ask_as(&engine, roles, &format!("mutation {{ rows: {mutation} {{ owner {{ id }} }} }}")).await;
        let rows = answer["data"]["rows"]
            .as_array()
            .map(|rows| rows.iter().map(|row| row["owner"]["id"].to_string()));
        rows.map_or(code(&answer).to_owned(), |ids| ids.collect::<Vec<_>>().join(" "))
    };
    assert_eq!(owners(&["member", "admin"], "createDocs(input: [{id: 5}, {id: 6, owner: 2}])").await, "1 2");
    assert_eq!(owners(&["member", "admin"], "upsertDocs(input: [{id: 4}, {id: 7}])").await, "2 1");
    assert_eq!(owners(&["member"], "upsertDocs(input: [{id: 2}, {id: 8}])").await, "1 1");
    assert_eq!(owners(&["member"], "upsertDocs(input: {id: 3})").await, "FORBIDDEN");
    // An editor may change any published document's owner. A member's rule does not allow that, even for its own.
    assert_eq!(
        owners(&["member", "editor"], "updateDocs(where: {id: 2}, set: {owner: 2, published: true})").await,
        "FORBIDDEN"
    );
    assert_eq!(owners(&["member", "editor"], "updateDocs(where: {id: 1}, set: {owner: 2})").await, "2");
    let no_claim = engine
        .as_caller(Caller::new("member", &json!({})))
        .execute("mutation { createDocs(input: {id: 9}) { id } }")
        .await;
    assert_eq!(code(&json(&no_claim)), "FORBIDDEN");
}

#[tokio::test]
async fn linking_needs_to_see_the_child_and_obeys_the_join_tables_rules() {
    let db = club().await;
    let engine = db.engine(CLUB).await;
    let link = async |input: &str| {
        code(
            &ask_as(&engine, &["member"], &format!("mutation {{ upsertDocs(input: {input}) {{ id }} }}"))
                .await,
        )
        .to_owned()
    };
    let pairs = async || db.value("select array_agg((doc, tag, by) order by doc, tag) from doc_tag").await;
    // The secret tag would become readable by being linked.
    for refused in ["{id: 1, tags: [3]}", "{id: 1, tags: [99]}", "{id: 3, tags: [1]}"] {
        assert_eq!(link(refused).await, "FORBIDDEN", "{refused}");
    }
    assert_eq!(link("{id: 1, tags: [1]}").await, "no error");
    assert_eq!(pairs().await, r#"{"(1,1,1)","(1,2,2)"}"#, "Bob's pair is not Ann's to remove");
    assert_eq!(link("{id: 1, tags: [2]}").await, "no error");
    assert_eq!(pairs().await, r#"{"(1,2,2)"}"#, "and keeping it adds nothing");
}

#[tokio::test]
async fn a_condition_raises_no_error_on_a_hidden_row() {
    let db = Db::new(
        r#"create table stock (id int primary key, owner int, count int, extra json);
           insert into stock values (1, 1, 5, '1'), (2, 2, 0, '"\u0000"');
           create table own (id int primary key); insert into own values (1);
           create view share as select id, owner, 10 / count as part, extra from stock"#,
    )
    .await;
    let sdl = r#"type Own @entity { id: Int! }
        type Share @entity @allow(to: READ, where: {owner_: {}}) { id: Int! owner: Own part: Int extra: JSON }
        type Stock @entity @allow(to: READ) { id: Int! owner: Own extra: JSON @allow(where: {owner_: {}}) }"#;
    let engine = db.engine(sdl).await;
    for (field, filter) in [("shares", "{part_gt: 0}"), ("shares", "{extra: 1}"), ("stocks", "{extra: 1}")] {
        let answer = json(&engine.execute(format!("{{ rows: {field}(where: {filter}) {{ id }} }}")).await);
        assert_eq!(answer, json!({"data": {"rows": [{"id": 1}]}}), "{field} {filter}");
    }
}

#[tokio::test]
async fn a_rule_is_a_bound_condition_that_an_index_serves() {
    let sdl = r#"type Note @entity @allow(roles: "member", where: {owner: {claim: "sub"}}) { id: Int! owner: Int! }"#;
    let db = Db::migrated(sdl).await;
    db.run("insert into note select n, n % 2500 from generate_series(1, 50000) n; create index by_owner on note (owner); analyze").await;
    let flags = ["--role", "member", "--claims", r#"{"sub": "77"}"#, "--analyze", "{ notes { id } }"];
    assert_contains(
        &succeeds(db.terrace("explain", sdl, &flags)),
        &["20 rows", "\"owner\" = $1", "by_owner"],
    );

    let mut log = db.log().await;
    let server = db.serve(sdl, &["--jwt-secret", SECRET]).await;
    log.statements();
    for sub in 1..=3 {
        let request = server
            .post(&json!({"query": "{ notes(first: 1) { id } }"}))
            .bearer_auth(token(&json!({"role": "member", "sub": sub}), SECRET));
        assert_eq!(Server::send(request).await.1["data"]["notes"][0]["id"], sub);
    }
    assert_eq!(log.statements().len(), 3);
    assert_eq!(server.metric("terrace_plan_cache_misses_total").await, 1);
}

#[tokio::test]
async fn database_roles_apply_on_top_of_rules() {
    let (db, member, _) = crate::roles::guarded().await;
    let sdl = "type Pet @entity @allow(to: READ, where: {id_in: [1, 2, 101]}) { id: Int! }";
    for (database_roles, count) in [(false, 3), (true, 2)] {
        let engine = db.engine_with(sdl, |config| config.database_roles = database_roles).await;
        assert_eq!(
            ask_as(&engine, &[&member], "{ petsAggregate { count } }").await["data"]["petsAggregate"]["count"],
            count
        );
        assert_eq!(
            engine.execute("{ pets { id } }").await.is_ok(),
            !database_roles,
            "there is no role `anon`"
        );
    }
}

#[tokio::test]
async fn a_token_is_refused_where_it_cannot_be_verified() {
    let db = club().await;
    let server = db.serve(CLUB, &[]).await;
    assert_eq!(code(&server.ask("{ docs { id } }").await), "no error");
    let request = server
        .post(&json!({"query": "{ docs { id } }"}))
        .bearer_auth(token(&json!({"role": "admin"}), SECRET));
    let (status, answer) = Server::send(request).await;
    assert_eq!(status, 401);
    assert_contains(message(&answer), &["--jwt-secret"]);
}

#[test]
fn check_says_what_each_role_may_do_and_refuses_each_mistake_at_its_line() {
    let folder = tempfile::tempdir().unwrap();
    let check = |sdl: &str| {
        std::fs::write(folder.path().join("s.graphql"), sdl).unwrap();
        terrace(folder.path()).args(["check", "--schema", "s.graphql"]).output().unwrap()
    };
    let said = succeeds(check(CLUB));
    assert_contains(
        &said,
        &["The role `member` may:\n  User: read\n    pay: read (some rows)\n    password: nothing\n"],
    );
    let twins = check(
        r#"type A @entity @allow { id: Int! pay: Int @allow(roles: "x") wage: Int @column(name: "pay") }"#,
    );
    assert_contains(&String::from_utf8_lossy(&twins.stderr), &["also shows through `A.wage`"]);

    let on_entity = [
        "(where: {nope: 1})",
        "(where: {n: \"x\"})",
        "(where: {n: $sub})",
        "(where: null)",
        "(where: 1)",
        "(where: {n: {claim: 1}})",
        "(where: {n: [{claim: \"a\"}]})",
        "(where: {n_in: [{claim: \"a\"}, true]})",
        "(where: {n: {clam: \"a\"}})",
        "(to: LOOK)",
        "(to: \"READ\")",
        "(roles: null)",
        "(roles: [])",
        "(roles: admin)",
        "(role: \"a\")",
        "(set: {nope: 1})",
        "(set: {n: \"x\"})",
        "(set: 1)",
        "ed(roles: \"a\")",
    ];
    let elsewhere = [
        "type A @entity @allow { id: Int! @allow(roles: \"a\") }",
        "type A @entity @allow { id: Int! n: Int @allow(set: {n: 1}) }",
        "type A @entity @allow { id: Int! n: Int @allow(where: {nope: 1}) }",
        "interface I @allow { id: Int! } type A @entity { id: Int! }",
        "schema @allow { query: A } type A @entity { id: Int! }",
    ];
    let on_entity = on_entity.map(|rule| format!("type A @entity @allow{rule} {{ id: Int! n: Int }}"));
    for sdl in on_entity.iter().map(String::as_str).chain(elsewhere) {
        let output = check(&format!("\n{sdl}"));
        assert!(!output.status.success(), "{sdl}");
        assert_contains(&fails(output), &["s.graphql:2:"]);
    }
}
