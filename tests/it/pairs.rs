//! Writes to the join table of a `@through` link.

use serde_json::json;
use terrace::Caller;

use crate::support::{Db, ask, code, data, eventually};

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
async fn a_pair_that_another_transaction_adds_meanwhile_counts_once() {
    let db = Db::migrated(POSTS).await;
    db.run(ROWS).await;
    let (engine, mut rival) = (db.engine(POSTS).await, db.connect().await);
    sqlx::raw_sql("begin; insert into tagged values (1, 1)").execute(&mut rival).await.unwrap();
    let commit = async {
        eventually("the upsert waits", async || db.sessions("wait_event_type = 'Lock'").await == 1).await;
        sqlx::raw_sql("commit").execute(&mut rival).await.unwrap();
    };
    let upsert = data(&engine, "mutation { upsertPosts(input: {id: 1, tags: [1]}) { tags { id } } }");
    assert_eq!(tokio::join!(upsert, commit).0["upsertPosts"], json!([{"tags": [{"id": 1}]}]));
}
