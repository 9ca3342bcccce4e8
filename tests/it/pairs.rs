//! Writes to the join table of a `@through` link.

use serde_json::json;
use terrace::Caller;

use crate::support::{Db, ask, code, data};

const POSTS: &str = r#"type Tag @entity { id: Int! }
    type Post @entity { id: Int! tags: [Tag!]! @through(table: "tagged", parent: "post", child: "tag") }"#;
const ROWS: &str = "insert into tag values (1), (2), (3), (4); insert into post values (1)";

#[tokio::test]
async fn an_upsert_keeps_the_pairs_that_its_link_does_not_show() {
    let sdl = r#"type Tag @entity { id: Int! }
        type Post @entity { id: Int! low: [Tag!]! @through(table: "tagged", parent: "post", child: "tag") @where(filter: {id_lt: 3}) }"#;
    let db = Db::migrated(sdl).await;
    db.run("insert into tag values (1), (2), (3); insert into post values (1); insert into tagged values (1, 1), (1, 3)").await;
    data(&db.engine(sdl).await, "mutation { upsertPosts(input: {id: 1, low: [2]}) { id } }").await;
    assert_eq!(db.value("select array_agg(tag order by tag) from tagged").await, "{2,3}");
}

#[tokio::test]
async fn an_upsert_keeps_the_pairs_that_a_policy_hides() {
    let db = Db::migrated(POSTS).await;
    let role = format!("{}_editor", db.name);
    db.run(&format!(
        "{ROWS}; insert into tagged values (1, 1), (1, 2); create role {role}; grant all on post, tag, tagged to {role};
         alter table tag enable row level security; create policy odd on tag using (id % 2 = 1)"
    ))
    .await;
    let engine = db.engine(POSTS).await;
    let upsert = "mutation { upsertPosts(input: {id: 1, tags: [3]}) { id } }";
    assert!(engine.as_caller(Caller::new(role, &json!({}))).execute(upsert).await.is_ok());
    assert_eq!(db.value("select array_agg(tag order by tag) from tagged").await, "{2,3}");
}

#[tokio::test]
async fn soft_deleted_pairs_are_marked_and_come_back() {
    let sdl = format!(r#"{POSTS} type Tagged @entity(key: [], softDelete: "gone") {{ post: Int tag: Int }}"#);
    for (key, stored) in [(", unique (post, tag)", "1t 2f 3t 4f"), ("", "1t 2f 2t 3t 4f")] {
        let db = Db::new(&format!(
            "create table tag (id int primary key); create table post (id int primary key); {ROWS};
             create table tagged (post int, tag int, gone bool default false{key});
             insert into tagged values (1, 1, false), (1, 2, true), (1, 3, true)"
        ))
        .await;
        let answer = data(
            &db.engine(&sdl).await,
            "mutation { upsertPosts(input: {id: 1, tags: [2, 4]}) { tags { id } } }",
        )
        .await;
        assert_eq!(answer["upsertPosts"][0]["tags"], json!([{"id": 2}, {"id": 4}]));
        assert_eq!(
            db.value("select string_agg(concat(tag, gone), ' ' order by tag, gone) from tagged").await,
            stored
        );
    }
}

#[tokio::test]
async fn the_two_keys_can_share_a_column() {
    let sdl = r#"type Lab @entity(key: ["tenant", "id"]) { tenant: Int! id: Int! }
        type Org @entity(key: ["tenant", "id"]) { tenant: Int! id: Int!
          labs: [Lab!]! @through(table: "funds", parent: ["tenant", "org"], child: ["tenant", "lab"]) }"#;
    let db = Db::migrated(sdl).await;
    db.run("insert into lab values (1, 5), (2, 5)").await;
    let engine = db.engine(sdl).await;
    let link = |tenant| {
        format!(
            "mutation {{ upsertOrgs(input: {{tenant: 1, id: 2, labs: {{tenant: {tenant}, id: 5}}}}) {{ id }} }}"
        )
    };
    assert_eq!(code(&ask(&engine, link(2)).await), "BAD_USER_INPUT");
    assert_eq!(db.value("select count(*) from funds").await, "0");
    data(&engine, link(1)).await;
    assert_eq!(db.value("select funds from funds").await, "(1,2,5)");
}

#[tokio::test]
async fn a_create_only_adds_pairs() {
    let db = Db::new(
        "create table tag (id int primary key); create table post (id int primary key); insert into tag values (1);
         create table tagged (post int, tag int, at date, gone bool generated always as (at is not null) stored, primary key (post, tag));
         create rule keep as on update to tagged do instead nothing",
    )
    .await;
    let engine = db
        .engine(&format!(r#"{POSTS} type Tagged @entity(key: [], softDelete: "gone") {{ post: Int }}"#))
        .await;
    let write = |verb: &str| {
        format!("mutation {{ p: {verb}Posts(input: {{id: 1, tags: [1]}}) {{ tags {{ id }} }} }}")
    };
    assert_eq!(data(&engine, write("create")).await["p"], json!([{"tags": [{"id": 1}]}]));
    assert_eq!(code(&ask(&engine, write("upsert")).await), "BAD_USER_INPUT", "no pair could be marked");
}
