//! The routes behind the page of `terrace dev`, and their absence everywhere else.

use reqwest::RequestBuilder;
use serde_json::{Value, json};

use crate::support::{
    Db, PETS, PETS_SQL, Server, assert_contains, client, code, eventually, host, message, terrace,
};

const ROUTES: [&str; 3] = ["status", "explain", "token"];
const NOTES: &str = r#"
    type Note @entity @allow(roles: "member", where: {owner: {claim: "sub"}}) {
      id: Int!
      owner: ID!
    }
    type Notice @entity @allow(to: READ) { id: Int! }"#;
const NOTES_SQL: &str = "insert into note values (1, 'ann'), (2, 'ann'), (3, 'bob')";

async fn dev(db: &Db, sdl: &str, flags: &[&str]) -> Server {
    let mut command = terrace(db.folder.path());
    command.args(["dev", "--schema", &db.file("s.graphql", sdl), "--database-url", &db.url]).args(flags);
    Server::start(command).await
}

async fn notes(flags: &[&str]) -> (Db, Server) {
    let db = Db::migrated(NOTES).await;
    db.run(NOTES_SQL).await;
    let server = dev(&db, NOTES, flags).await;
    (db, server)
}

fn call(origin: &str, route: &str, body: &Value) -> RequestBuilder {
    let request = client().post(format!("{origin}/dev/{route}"));
    request.header("content-type", "application/json").body(body.to_string())
}

fn explain(server: &Server, query: &str) -> RequestBuilder {
    call(&server.origin, "explain", &json!({ "query": query }))
}

async fn answer(request: RequestBuilder) -> Value {
    Server::send(request).await.1
}

async fn token(server: &Server, sub: &str) -> String {
    let wanted = json!({"roles": ["member"], "claims": {"sub": sub}});
    answer(call(&server.origin, "token", &wanted)).await["token"].as_str().unwrap().to_owned()
}

#[tokio::test]
async fn explain_gives_the_windows_and_each_levels_sql_and_rows() {
    let db = Db::new("").await;
    let mut command = terrace(db.folder.path());
    command.args(["dev", "--database-url", &db.url]);
    let server = Server::start(command).await;
    let report = answer(explain(&server, "{ gardens(first: 2) { beds(first: 1) { name } } }")).await;
    let beds = &report["windows"][0]["windows"][0];
    assert_eq!(json!([beds["label"], beds["gives"], beds["place"]]), json!(["beds", "[Bed]", "level 2"]));
    let level = &report["levels"][1];
    assert_contains(level["sql"].as_str().unwrap(), &[r#""bed""#]);
    assert_contains(&level["run"]["plan"].to_string(), &["Execution Time"]);
    assert_eq!(level["run"]["rows"], 2);
    assert!(level["run"]["ms"].is_f64());
    assert_contains(report["note"].as_str().unwrap(), &["in one round trip: about 4 rows"]);
    assert_eq!(report["oneTrip"]["run"]["kind"], "measured");

    let empty = answer(explain(&server, r#"{ garden(id: "none") { beds { name } } }"#)).await;
    assert_eq!(empty["levels"][1]["run"], json!({"kind": "noParents"}));
    assert_eq!(code(&answer(explain(&server, "{ nope }")).await), "GRAPHQL_VALIDATION_FAILED");
}

#[tokio::test]
async fn explain_sends_no_mutation_to_the_database() {
    let db = Db::migrated(NOTES).await;
    db.run(NOTES_SQL).await;
    let mut log = db.log().await;
    let server = dev(&db, NOTES, &[]).await;
    let ann = token(&server, "ann").await;
    let mutation = "mutation { deleteNotes(where: {id: 1}) { id } }";
    log.statements();
    let report = answer(explain(&server, mutation).bearer_auth(&ann)).await;
    assert_contains(&report.to_string(), &["delete from", "returned by its write", "A mutation is not run"]);
    assert!(report["levels"].as_array().unwrap().iter().all(|level| level["run"].is_null()), "{report}");
    assert_eq!(log.statements().len(), 0);
    assert_eq!(db.value("select count(*) from note").await, "3");

    answer(server.post(&json!({ "query": mutation })).bearer_auth(&ann)).await;
    assert_ne!(log.statements().len(), 0);
}

#[tokio::test]
async fn explain_obeys_the_rules_of_the_caller_that_a_token_names() {
    let (_db, server) = notes(&["--role-claim", "realm.roles"]).await;
    let query = "{ notes { id } }";
    assert_eq!(code(&answer(explain(&server, query)).await), "GRAPHQL_VALIDATION_FAILED");
    assert_eq!(code(&answer(explain(&server, query).bearer_auth("a.b.c")).await), "UNAUTHENTICATED");
    for (sub, rows) in [("ann", 2), ("bob", 1)] {
        let token = token(&server, sub).await;
        let report = answer(explain(&server, query).bearer_auth(&token)).await;
        assert_eq!(report["levels"][0]["run"]["rows"], rows);
        let read = answer(server.post(&json!({ "query": query })).bearer_auth(&token)).await;
        assert_eq!(read["data"]["notes"].as_array().unwrap().len(), rows);
    }
    assert_eq!(code(&answer(call(&server.origin, "token", &json!({"claims": []}))).await), "BAD_USER_INPUT");
}

#[tokio::test]
async fn no_token_is_signed_with_the_users_own_secret() {
    let (_db, server) = notes(&["--jwt-secret", crate::roles::SECRET]).await;
    let refusal = answer(call(&server.origin, "token", &json!({"roles": ["member"]}))).await;
    assert_contains(message(&refusal), &["does not sign with --jwt-secret"]);
}

#[tokio::test]
async fn the_status_follows_the_schema_file() {
    let db = Db::new("").await;
    let server = dev(&db, "type Notice @entity { id: Int! }", &[]).await;
    let status = async || answer(call(&server.origin, "status", &json!({}))).await;
    let before = status().await;
    assert_contains(before["whyNoToken"].as_str().unwrap(), &["no @allow rules"]);
    assert_eq!(status().await, before);
    db.file("s.graphql", NOTES);
    eventually("the version changes", async || status().await["schemaVersion"] != before["schemaVersion"])
        .await;
    let after = status().await;
    assert_eq!(json!([after["roles"], after["whyNoToken"]]), json!([["member"], null]));
}

#[tokio::test]
async fn a_page_of_another_origin_is_refused_even_where_cors_allows_it() {
    let (_db, server) = notes(&["--cors-origin", "*"]).await;
    let body = json!({"query": "{ notices { id } }"});
    for route in ROUTES {
        let from = |origin: &str| call(&server.origin, route, &body).header("origin", origin);
        assert_eq!(Server::send(from(&server.origin)).await.0, 200);
        assert_eq!(Server::send(from("http://other.example")).await.0, 403);
        assert_eq!(Server::send(from("http://other.example").header("host", "other.example")).await.0, 403);
        let form = server.client.post(format!("{}/dev/{route}", server.origin)).body(body.to_string());
        assert_eq!(Server::send(form.header("content-type", "text/plain")).await.0, 415);
    }
}

#[tokio::test]
async fn only_dev_has_the_tools() {
    let page = async |origin: &str| client().get(origin).send().await.unwrap().text().await.unwrap();
    let traces = ["/dev/", "Run as", "terrace-pane", "schemaVersion"];
    let (_db, with_page) = notes(&[]).await;
    assert_contains(&page(&with_page.origin).await, &traces);

    let (_db, without_page) = notes(&["--no-graphiql"]).await;
    let db = Db::new(PETS_SQL).await;
    let serve = db.serve(PETS, &["--allow-writes"]).await;
    let engine = db.engine(PETS).await;
    let router = host(terrace::router(engine.clone())).await;
    let configured = host(terrace::router_with(engine, terrace::HttpConfig::default()).unwrap()).await;
    for origin in [&serve.origin, &router, &configured] {
        let page = page(origin).await;
        assert_contains(&page, &["plugin-explorer@"]);
        assert!(!traces.iter().any(|trace| page.contains(trace)), "{page}");
    }
    for origin in [&serve.origin, &router, &configured, &without_page.origin] {
        for route in ROUTES {
            assert_eq!(Server::send(call(origin, route, &json!({}))).await.0, 404);
        }
    }
}
