//! The examples of docs/coming-from.md.

use serde_json::json;

use crate::roles::{SECRET, token};
use crate::support::{Db, Server, data_as};

fn block(language: &str) -> &'static str {
    let mut blocks = include_str!("../../docs/coming-from.md").split("```");
    blocks.find_map(|block| block.strip_prefix(language)?.strip_prefix('\n')).unwrap()
}

#[tokio::test]
async fn a_token_made_for_hasura_gives_its_role_and_user() {
    let db = Db::migrated(block("graphql")).await;
    db.run("insert into note values (1, 'ann'), (2, 'bob')").await;
    let role_claim = block("sh").split('\'').nth(1).unwrap();
    let server = db.serve(block("graphql"), &["--jwt-secret", SECRET, "--role-claim", role_claim]).await;
    let claims =
        json!({"https://hasura.io/jwt/claims": {"x-hasura-default-role": "user", "x-hasura-user-id": "bob"}});
    let request = server.post(&json!({"query": "{ notes { id } }"})).bearer_auth(token(&claims, SECRET));
    assert_eq!(Server::send(request).await.1, json!({"data": {"notes": [{"id": 2}]}}));
}

#[tokio::test]
async fn a_policy_reads_a_claim_as_shown() {
    let sdl = "type Note @entity { id: Int! owner: String! }";
    let db = Db::migrated(sdl).await;
    db.run("insert into note values (1, 'ann'), (2, 'bob'); alter table note enable row level security")
        .await;
    db.run(&format!("create policy own on note using (owner = {})", block("sql"))).await;
    db.role_with(&["select on note"]).await;
    let bob = terrace::Caller::new(format!("{}_role", db.name), &json!({"user_id": "bob"}));
    assert_eq!(data_as(&db.engine(sdl).await, &bob, "{ notes { id } }").await, json!({"notes": [{"id": 2}]}));
}
