//! Tokens, roles and row-level security.

use std::sync::{Arc, Mutex};
use std::time::SystemTime;

use futures_util::future::join_all;
use jsonwebtoken::jwk::Jwk;
use jsonwebtoken::{Algorithm, EncodingKey, Header};
use serde_json::{Value, json};

use crate::support::{Db, PETS, PETS_SQL, Server, code, host, succeeds};

pub const SECRET: &str = "a secret of more than thirty-two characters";

/// A member sees the pets of the owner in their token. Roles belong to the cluster, so their names are the database's.
pub async fn guarded() -> (Db, String, String) {
    let db = Db::new(PETS_SQL).await;
    let member = format!("{}_member", db.name);
    let visitor = format!("{}_visitor", db.name);
    db.run(&format!(
        "create role {member}; create role {visitor}; grant select on owner to {member}, {visitor}; grant all on pet to {member};
         alter table pet enable row level security;
         create policy own on pet using (owner = (current_setting('request.jwt.claims')::json ->> 'sub')::int)"
    ))
    .await;
    (db, member, visitor)
}

pub fn now() -> u64 {
    SystemTime::UNIX_EPOCH.elapsed().unwrap().as_secs()
}

pub fn token(claims: &Value, secret: &str) -> String {
    jsonwebtoken::encode(&Header::default(), claims, &EncodingKey::from_secret(secret.as_bytes()).unwrap())
        .unwrap()
}

async fn ask_with(server: &Server, token: &str, query: &str) -> (u16, Value) {
    Server::send(server.post(&json!({ "query": query })).bearer_auth(token)).await
}

#[tokio::test]
async fn policies_hold_at_every_level_in_every_filter_and_for_writes() {
    let (db, member, visitor) = guarded().await;
    let server = db
        .serve(PETS, &["--jwt-secret", SECRET, "--anon-role", &visitor, "--pool-size", "2", "--allow-writes"])
        .await;
    let query = "{ owners(where: {pets_: {}}) { id pets(first: 1) { id } } petsAggregate { count } top: owners(first: 1, orderBy: pets__count, orderDirection: desc) { id } }";
    let caller = async |n: usize| {
        let owner = n % 4;
        if owner == 0 {
            return assert_eq!(code(&server.ask(query).await), "FORBIDDEN");
        }
        let (_, answer) =
            ask_with(&server, &token(&json!({"role": member, "sub": owner}), SECRET), query).await;
        let own = json!({"owners": [{"id": owner, "pets": [{"id": owner * 100 - 99}]}], "petsAggregate": {"count": 100}, "top": [{"id": owner}]});
        assert_eq!(answer, json!({ "data": own }));
    };
    join_all((0..60).map(caller)).await;

    let first = token(&json!({"role": member, "sub": 1}), SECRET);
    assert_eq!(
        code(
            &ask_with(&server, &first, "mutation { createPets(input: {id: 0, cost: 1, owner: 2}) { id } }")
                .await
                .1
        ),
        "FORBIDDEN"
    );
    let (_, deleted) =
        ask_with(&server, &first, "mutation { deletePets(where: {id_in: [1, 101]}) { id } }").await;
    assert_eq!(deleted["data"]["deletePets"], json!([{"id": 1}]));
    let (_, batch) = Server::send(
        server.post(&json!([{"query": "{ pets { id } }"}, {"query": "{ owner(id: 1) { id } }"}])),
    )
    .await;
    assert_eq!((code(&batch[0]), &batch[1]), ("FORBIDDEN", &json!({"data": {"owner": {"id": 1}}})));
}

#[tokio::test]
async fn a_bad_token_or_a_mighty_role_is_refused() {
    let (db, member, _) = guarded().await;
    let server =
        db.serve(PETS, &["--jwt-secret", SECRET, "--jwt-audience", "pets", "--jwt-issuer", "us"]).await;
    let with = |key: &str, value: Value| {
        let mut claims = json!({"role": member, "sub": 1, "aud": ["pets"], "iss": "us"});
        claims[key] = value;
        claims.as_object_mut().unwrap().retain(|_, value| !value.is_null());
        token(&claims, SECRET)
    };
    let good = with("exp", json!(now() + 600));
    let query = "{ owner(id: 1) { id } }";
    assert_eq!(code(&ask_with(&server, &good, query).await.1), "no error");
    let unsigned = format!("eyJhbGciOiJub25lIn0.{}.", good.split('.').nth(1).unwrap());
    let forged = token(
        &json!({"role": member, "aud": "pets", "iss": "us"}),
        "another secret, just as long as the real one",
    );
    let changes = [
        ("exp", json!(now() - 1)),
        ("exp", json!("never")),
        ("nbf", json!(now() + 600)),
        ("aud", json!("cars")),
        ("aud", json!(null)),
        ("iss", json!("them")),
        ("role", json!(null)),
    ];
    for bad in
        changes.map(|(key, value)| with(key, value)).into_iter().chain([unsigned, forged, "x".to_owned()])
    {
        let (status, answer) = ask_with(&server, &bad, query).await;
        assert_eq!((status, code(&answer)), (401, "UNAUTHENTICATED"), "{bad}");
    }
    assert_eq!(code(&server.ask(query).await), "UNAUTHENTICATED");
    for role in ["terrace", "none", "pg_read_all_data", "nobody", "x'; reset role; --", "a\0"] {
        assert_eq!(
            code(&ask_with(&server, &with("role", json!(role)), query).await.1),
            "FORBIDDEN",
            "{role}"
        );
    }
}

#[tokio::test]
async fn published_keys_rotate() {
    let (db, member, _) = guarded().await;
    let new_key = |id: &str| {
        let generate = format!(
            "openssl genpkey -algorithm EC -pkeyopt ec_paramgen_curve:P-256 | openssl pkcs8 -topk8 -nocrypt -outform DER -out {id}"
        );
        succeeds(
            std::process::Command::new("sh")
                .args(["-c", &generate])
                .current_dir(db.folder.path())
                .output()
                .unwrap(),
        );
        let key = EncodingKey::from_ec_der(&std::fs::read(db.folder.path().join(id)).unwrap());
        let mut public = Jwk::from_encoding_key(&key, Algorithm::ES256).unwrap();
        public.common.key_id = Some(id.to_owned());
        let header = Header { kid: Some(id.to_owned()), ..Header::new(Algorithm::ES256) };
        (public, jsonwebtoken::encode(&header, &json!({"role": member}), &key).unwrap())
    };
    let [old, kept, new] = ["old", "kept", "new"].map(new_key);
    let published = Arc::new(Mutex::new(json!({"keys": [{"kty": "unheard of"}, old.0, kept.0]})));
    let keys = published.clone();
    let issuer = host(
        axum::Router::new()
            .route("/keys", axum::routing::get(async move || keys.lock().unwrap().to_string())),
    )
    .await;
    let server = db.serve(PETS, &["--jwks-url", &format!("{issuer}/keys")]).await;
    assert!(server.output().contains("no --jwt-audience"));
    let status = async |token: &str| ask_with(&server, token, "{ owner(id: 1) { id } }").await.0;
    assert_eq!([status(&old.1).await, status(&kept.1).await, status(&new.1).await], [200, 200, 401]);
    *published.lock().unwrap() = json!({"keys": [kept.0, new.0]});
    assert_eq!([status(&new.1).await, status(&kept.1).await, status(&old.1).await], [200, 200, 401]);
    assert_eq!(status(&token(&json!({"role": member}), SECRET)).await, 401);
}

#[tokio::test]
async fn an_anonymous_role_that_cannot_be_used_is_warned_of() {
    let (db, _, visitor) = guarded().await;
    for (role, warns) in [(&*visitor, false), ("vistor", true)] {
        let server = db.serve(PETS, &["--anon-role", role]).await;
        assert_eq!(server.output().contains("will be refused (--anon-role)"), warns);
        assert_eq!(code(&server.ask("{ pets { id } }").await), "FORBIDDEN");
    }
}

#[tokio::test]
async fn a_statement_that_one_role_prepared_serves_no_other() {
    let (db, member, visitor) = guarded().await;
    db.run(&format!(
        "create schema billing; create table billing.invoice (id int primary key, total int);
         insert into billing.invoice values (1, 900);
         grant select, update on billing.invoice to {member}, {visitor}; grant usage on schema billing to {member}"
    ))
    .await;
    let sdl = r#"type Invoice @entity(schema: "billing") { id: Int! total: Int }"#;
    let engine = db.engine_with(sdl, |config| config.pool_size = 1).await;
    for query in
        ["{ invoices { total } }", "mutation { updateInvoices(where: {id: 1}, set: {total: 5}) { id } }"]
    {
        for (role, expected) in [(&member, "no error"), (&member, "no error"), (&visitor, "FORBIDDEN")] {
            let response = engine.as_caller(terrace::Caller::new(role, &json!({}))).execute(query).await;
            assert_eq!(code(&crate::support::json(&response)), expected, "{role}: {query}");
        }
    }
}

#[tokio::test]
async fn tokens_follow_postgrests_conventions() {
    let (db, member, visitor) = guarded().await;
    db.run(&format!(
        "create view me as select 1 as id, current_setting('request.jwt.claims') as claims;
         grant select on me to {member}, {visitor}"
    ))
    .await;
    let server = db
        .serve(
            "type Me @entity { id: Int! claims: String }",
            &["--jwt-secret", SECRET, "--anon-role", &visitor],
        )
        .await;
    let query = "{ me(id: 1) { claims } }";
    let (_, empty) = Server::send(server.post(&json!({ "query": query })).header("authorization", "")).await;
    assert_eq!(empty["data"]["me"]["claims"], format!(r#"{{"role":"{visitor}"}}"#));

    let claims =
        serde_json::value::RawValue::from_string(r#"{"org":100000000000000000001}"#.to_owned()).unwrap();
    let key = EncodingKey::from_secret(SECRET.as_bytes()).unwrap();
    let large = jsonwebtoken::encode(&Header::default(), &claims, &key).unwrap();
    let expected = format!(r#"{{"org":100000000000000000001,"role":"{visitor}"}}"#);
    assert_eq!(ask_with(&server, &large, query).await.1["data"]["me"]["claims"], expected);

    // The header is {"alg":"ES512"}.
    let (status, unsupported) = ask_with(&server, "eyJhbGciOiJFUzUxMiJ9.e30.AA", query).await;
    assert_eq!(
        (status, crate::support::message(&unsupported)),
        (401, "the token's algorithm, ES512, is not supported")
    );
}
