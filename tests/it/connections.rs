//! Round trips, poolers, failovers, and errors that come from the database's own objects.

use std::time::Duration;

use futures_util::StreamExt;
use futures_util::future::join_all;
use serde_json::json;
use terrace::Caller;
use terrace::internal::{Cluster, Lifetime};

use crate::roles::guarded;
use crate::support::{
    Bouncer, Db, PETS, PETS_SQL, Relay, ask, assert_contains, code, data, eventually, json, message,
    replica_of,
};

const OWNER: &str = "{ owner(id: 1) { total } }";
const WRITE: &str = "mutation { updatePets(where: {id: 1}, set: {cost: 2}) { cost } }";
const TERRACES: &str = "select array_agg(pid order by pid) from pg_stat_activity where datname = current_database() and application_name = 'terrace' and query !~ 'commit|pg_db_role|json_build'";

#[tokio::test]
async fn a_callers_read_is_one_round_trip_and_a_write_two_also_through_a_pooler() {
    let (mut db, member, _) = guarded().await;
    let bouncer = Bouncer::before(&db).await;
    for port in [db.port()].into_iter().chain(bouncer.as_ref().map(|bouncer| bouncer.port)) {
        let relay = Relay::to(port, Duration::from_millis(100)).await;
        db.go_through(relay.port);
        let engine = db.engine_with(PETS, |config| config.pool_size = 1).await;
        let mut session = engine.as_caller(Caller::new(&member, &json!({"sub": 1})));
        session.execute("{ owners { id } }").await;
        // The first run of each prepares it, which costs no more.
        for (query, trips) in [(OWNER, 1), (OWNER, 1), (WRITE, 2), (WRITE, 2)] {
            relay.round_trips();
            assert_eq!(code(&json(&session.execute(query).await)), "no error");
            assert_eq!(relay.round_trips(), trips, "{query} on port {port}");
        }
    }
}

#[tokio::test]
async fn a_pooler_is_noticed_with_no_flag() {
    let mut db = Db::new(PETS_SQL).await;
    let Some(bouncer) = Bouncer::before(&db).await else { return };
    db.go_through(bouncer.port);
    let engines = [db.engine(PETS).await, db.engine(PETS).await];
    let pairs = [
        (OWNER, json!({"owner": {"total": 100}})),
        ("{ petsAggregate { count } }", json!({"petsAggregate": {"count": 2000}})),
    ];
    let one =
        async |n: usize| assert_eq!(data(&engines[n % 2], pairs[n / 2 % 2].0).await, pairs[n / 2 % 2].1);
    join_all((0..200).map(one)).await;
}

#[tokio::test]
async fn a_role_that_may_not_be_taken_runs_nothing() {
    let db = Db::new(
        "create sequence runs; create table pet (id int primary key, cost int default nextval('runs'))",
    )
    .await;
    let engine = db.engine("type Pet @entity { id: Int! cost: Int }").await;
    let superuser = db.value("current_user").await;
    for role in [&*superuser, "none", "nobody", "", "pg_write_all_data"] {
        let mut session = engine.as_caller(Caller::new(role, &json!({})));
        let answer = json(&session.execute("mutation { createPets(input: {id: 1}) { id } }").await);
        assert_eq!(code(&answer), "FORBIDDEN", "{role}: {answer}");
    }
    assert_eq!(db.value("select is_called from runs").await, "false");
}

#[tokio::test]
async fn a_roles_own_settings_last_for_its_transaction() {
    let (db, member, visitor) = guarded().await;
    db.run(&format!(
        "create view me as select 1 as id, current_setting('work_mem') as memory, current_setting('app.tier', true) as tier;
         grant select on me, nap to {member}, {visitor};
         alter role {member} set work_mem = '1MB'; alter role {member} in database {} set work_mem = '2MB';
         alter role {member} set app.tier = 'a=b'; alter role {member} set role = {visitor};
         alter role {member} set statement_timeout = '300ms'",
        db.name
    ))
    .await;
    let sdl = format!("{PETS} type Me @entity {{ id: Int! memory: String tier: String }}");
    let engine = db.engine_with(&sdl, |config| config.pool_size = 1).await;
    let ask_as = async |role: &str, query: &str| {
        json(&engine.as_caller(Caller::new(role, &json!({"sub": 1}))).execute(query).await)
    };
    let own = ask_as(&member, "{ me(id: 1) { memory tier } pet(id: 1) { id } }").await;
    assert_eq!(own["data"], json!({"me": {"memory": "2MB", "tier": "a=b"}, "pet": {"id": 1}}));
    assert_eq!(ask_as(&visitor, "{ me(id: 1) { memory } }").await["data"]["me"]["memory"], "4MB");
    let slow = ask_as(&member, "{ nap(id: 20) { slept } }").await;
    assert_eq!(code(&slow), "TIMEOUT");
    assert_contains(message(&slow), &["statement_timeout"]);
}

#[tokio::test]
async fn claims_reach_a_policy_in_any_encoding() {
    for encoding in ["LATIN1", "SQL_ASCII"] {
        let (mut db, member, _) = guarded().await;
        db.run(&format!(
            "create database {}_other encoding '{encoding}' locale 'C' template template0",
            db.name
        ))
        .await;
        db.url = db.url.replace(&format!("/{}", db.name), &format!("/{}_other", db.name));
        db.run(&format!(
            "create view me as select 1 as id, current_setting('request.jwt.claims')::json ->> 'name' as name;
             grant select on me to {member}"
        ))
        .await;
        let engine = db.engine("type Me @entity { id: Int! name: String }").await;
        let ask_as = async |name: &str, query: &str| {
            json(&engine.as_caller(Caller::new(&member, &json!({"name": name}))).execute(query).await)
        };
        assert_eq!(ask_as("Zoë", "{ me(id: 1) { name } }").await["data"]["me"]["name"], "Zoë");
        assert_eq!(ask_as("李", "{ me(id: 1) { id } }").await["data"]["me"]["id"], 1);
    }
}

#[tokio::test]
async fn a_failing_value_view_or_trigger_fails_its_own_request_and_keeps_the_pool() {
    let db = Db::new(
        "create table doc (id int primary key, words tsvector, kind regtype, note text);
         insert into doc values (1, 'a', 'int', 'x');
         create function broken() returns int language plpgsql as 'begin return (select nope from doc); end';
         create function stamp() returns trigger language plpgsql as 'begin new.id := broken(); return new; end';
         create trigger stamp before insert on doc for each row execute function stamp();
         create view odd as select id, note::int as number, broken() as called, current_setting('app.none') as setting from doc;
         create extension postgres_fdw;
         create server far foreign data wrapper postgres_fdw options (host '/nonexistent');
         create user mapping for current_user server far;
         create foreign table remote (id int) server far;
         alter function broken stable",
    )
    .await;
    let sdl = "type Doc @entity { id: Int! words: String kind: String } type Remote @entity { id: Int! }
        type Odd @entity { id: Int! number: Int called: Int setting: String }";
    let server = db.serve(sdl, &["--pool-size", "1", "--allow-writes", "--log", "debug"]).await;
    server.ask("{ docs { id } }").await;
    let before = db.value(TERRACES).await;
    let cases = [
        (r#"{ docs(where: {words: "'private"}) { id } }"#, "BAD_USER_INPUT", "tsvector"),
        (r#"{ docs(where: {kind: "private"}) { id } }"#, "BAD_USER_INPUT", "does not exist"),
        (
            r#"mutation { updateDocs(where: {id: 1}, set: {words: "'private"}) { id } }"#,
            "BAD_USER_INPUT",
            "tsvector",
        ),
        ("{ odds { number } }", "INVALID_DATA", "a view"),
        ("{ odds { called } }", "INVALID_DATA", "nope"),
        ("{ odds { setting } }", "INVALID_DATA", "app.none"),
        ("mutation { createDocs(input: {id: 2}) { id } }", "INVALID_DATA", "trigger"),
        ("{ remotes { id } }", "INVALID_DATA", "a foreign server"),
    ];
    for (query, expected, cause) in cases {
        let answer = server.ask(query).await;
        assert_eq!(code(&answer), expected, "{query}: {answer}");
        assert_contains(message(&answer), &[cause]);
    }
    server.ask("{ docs { id } }").await;
    assert_eq!(db.value(TERRACES).await, before);
    assert!(
        !server.output().contains("private") && !server.output().contains("no longer"),
        "{}",
        server.output()
    );
}

#[tokio::test]
async fn a_connection_that_has_gone_silent_is_replaced_and_a_slow_one_is_not() {
    let mut db = Db::new(PETS_SQL).await;
    let relay = Relay::to(db.port(), Duration::ZERO).await;
    db.go_through(relay.port);
    let engine = db.engine(PETS).await;
    assert_eq!(code(&ask(&engine, "{ nap(id: 3) { slept } }").await), "no error");
    relay.silence_open_connections();
    assert_eq!(data(&engine, OWNER).await["owner"]["total"], 100);
}

#[tokio::test]
async fn requests_wait_where_postgresql_has_too_many_connections() {
    let mut db = Db::new("create view nap as select 1 as id, pg_sleep(0.1)::text as slept").await;
    let login = format!("{}_small", db.name);
    db.run(&format!(
        "create role {login} login password 'p' connection limit 3; grant select on nap to {login}"
    ))
    .await;
    db.url = format!("postgres://{login}:p@127.0.0.1:{}/{}", db.port(), db.name);
    let engine =
        db.engine_with("type Nap @entity { id: Int! slept: String }", |config| config.pool_size = 8).await;
    let answers = join_all((0..16).map(|n| ask(&engine, format!("{{ a{n}: naps {{ slept }} }}")))).await;
    assert_eq!(answers.iter().map(code).collect::<Vec<_>>(), ["no error"; 16]);
}

#[tokio::test(flavor = "multi_thread")]
async fn each_request_finds_a_server_that_can_answer_it() {
    let folders = [0; 2].map(|_| tempfile::tempdir().unwrap());
    let primary =
        Cluster::start(folders[0].path(), Lifetime::Scratch, &["cluster_name=primary"]).await.unwrap();
    let tables = "create unlogged table draft (id int primary key); insert into draft values (1);
        create view place as select current_setting('cluster_name') as id";
    let mut db = Db::within(&primary, tables).await;
    let replica = replica_of(&primary, folders[0].path(), folders[1].path(), "cluster_name=replica").await;
    let sdl = "type Draft @entity { id: Int! } type Place @entity { id: ID! }";
    let engine = db.engine_with(sdl, |config| config.replica_urls = vec![replica.url(&db.name)]).await;
    let place = async || data(&engine, "{ places { id } }").await["places"][0]["id"].take();
    eventually("the replica is read", async || place().await == "replica").await;
    assert_eq!(
        data(&engine, "{ drafts { id } }").await,
        json!({"drafts": [{"id": 1}]}),
        "only the primary has it"
    );
    let live = Box::pin(engine.subscribe("subscription { places { id } }", None)).next().await.unwrap();
    assert_eq!(json(&live)["data"]["places"][0]["id"], "primary");

    // The primary's name leads to a reader for a while.
    let primary_port = db.port();
    let name =
        Relay::to(reqwest::Url::parse(&replica.url("")).unwrap().port().unwrap(), Duration::ZERO).await;
    db.go_through(name.port);
    let writer = db.engine(sdl).await;
    let write = async || ask(&writer, "mutation { upsertDrafts(input: {id: 2}) { id } }").await;
    assert_ne!(code(&write().await), "no error");
    name.lead_to(primary_port);
    eventually("writes resume", async || code(&write().await) == "no error").await;

    db.url = replica.url(&db.name);
    db.run("select pg_promote(); select pg_switch_wal()").await;
    eventually("a promoted replica is passed over", async || place().await == "primary").await;
}
