//! Time running out, clients leaving, and databases that change, stop or lag.

use std::process::Command;
use std::time::Duration;

use futures_util::future::join_all;
use rustix::process::{Pid, Signal, kill_process};
use serde_json::{Value, json};
use terrace::internal::{Cluster, Lifetime};

use crate::support::{Db, PETS, PETS_SQL, Server, ask, code, data, eventually, replica_of, succeeds};

const NESTED: &str = "{ owner(id: 2) { pets(first: 200, where: {id: 101}) { id } } }";
const SLEEPING: &str = "wait_event = 'PgSleep'";

fn nested_answer() -> Value {
    json!({"data": {"owner": {"pets": [{"id": 101}]}}})
}

#[tokio::test]
async fn a_timeout_or_a_hang_up_stops_the_work_in_postgresql() {
    let db = Db::new(PETS_SQL).await;
    let hasty = db.engine_with(PETS, |config| config.limits.timeout = Duration::from_secs(2)).await;
    assert_eq!(code(&ask(&hasty, "{ nap(id: 60) { slept } }").await), "TIMEOUT");
    eventually("the first sleeper stops", async || db.sessions(SLEEPING).await == 0).await;

    let server = db.serve(PETS, &["--pool-size", "1", "--timeout", "100"]).await;
    tokio::select! {
        answer = server.ask("{ nap(id: 60) { slept } owners { pets { id } } }") => panic!("{answer}"),
        () = eventually("the second sleeps", async || db.sessions(SLEEPING).await == 1) => {}
    }
    eventually("the second stops", async || db.sessions(SLEEPING).await == 0).await;
    assert_eq!(server.ask(NESTED).await, nested_answer());
    eventually("no transaction is left open", async || db.sessions("state like 'idle in%'").await == 0).await;
}

#[tokio::test]
async fn a_full_pool_queues_and_then_refuses() {
    let db = Db::new(PETS_SQL).await;
    let server = db.serve(PETS, &["--pool-size", "1", "--max-queue", "2"]).await;
    let mut holder = db.connect().await;
    sqlx::raw_sql("begin; lock table pet").execute(&mut holder).await.unwrap();
    let one_more = async {
        eventually("two wait", async || server.metric("terrace_pool_waiting{server=\"primary\"}").await == 2)
            .await;
        let (status, answer) = Server::send(server.post(&json!({"query": NESTED}))).await;
        drop(holder);
        assert_eq!((status, code(&answer)), (503, "OVERLOADED"));
    };
    assert_eq!(
        tokio::join!(join_all([0; 3].map(|_| server.ask(NESTED))), one_more).0,
        vec![nested_answer(); 3]
    );
}

#[tokio::test]
async fn sigterm_lets_a_running_request_finish() {
    let db = Db::new(PETS_SQL).await;
    let mut server = db.serve(PETS, &[]).await;
    let stop = async {
        eventually("it sleeps", async || db.sessions(SLEEPING).await == 1).await;
        server.signal(Signal::TERM);
    };
    assert_eq!(
        tokio::join!(server.ask("{ nap(id: 2) { id slept } }"), stop).0,
        json!({"data": {"nap": {"id": 2, "slept": ""}}})
    );
    assert!(server.ended().await.success());
}

#[tokio::test]
async fn answers_stay_right_when_a_table_is_altered() {
    let db = Db::new(PETS_SQL).await;
    let engine = db.engine(PETS).await;
    let queries = [
        "{ pet(id: 1) { cost } }",
        "{ pet(id: 1) { cost } badge(id: 1) { id } }",
        "{ pet(id: 1) { cost owner { pets(first: 1) { cost } } } }",
    ];
    for (round, ty) in ["int4", "int8", "numeric", "int2"].into_iter().enumerate() {
        db.run(&format!(
            "alter table pet alter cost type {ty}, alter owner type {ty}; update pet set cost = {round}"
        ))
        .await;
        for query in queries.iter().cycle().skip(round).take(3) {
            assert_eq!(data(&engine, *query).await["pet"]["cost"], round, "{query} as {ty}");
        }
    }
    db.run("alter table pet drop cost").await;
    let answer = ask(&engine, queries[0]).await;
    assert!(code(&answer) == "INTERNAL" && !answer.to_string().contains("t1."), "{answer}");
    assert_eq!(ask(&engine, NESTED).await, nested_answer());
}

#[tokio::test]
async fn a_stopped_or_frozen_database_is_unavailable_until_it_is_back() {
    let folder = tempfile::tempdir().unwrap();
    let start = async || Cluster::start(folder.path(), Lifetime::Scratch, &[]).await.unwrap();
    let cluster = start().await;
    let db = Db::within(&cluster, PETS_SQL).await;
    let server = db.serve(PETS, &["--timeout", "100"]).await;
    assert_eq!(server.ask(NESTED).await, nested_answer());

    drop(cluster);
    let cluster = start().await;
    assert_eq!(server.ask(NESTED).await, nested_answer(), "a dead idle connection is tried again");

    let postmaster = std::fs::read_to_string(folder.path().join("postgres/data/postmaster.pid")).unwrap();
    let backends = db
        .value("select string_agg(pid::text, ' ') from pg_stat_activity where application_name = 'terrace'")
        .await;
    let signal = |signal| {
        for pid in backends.split(' ').chain(postmaster.lines().next()) {
            kill_process(Pid::from_raw(pid.parse().unwrap()).unwrap(), signal).ok();
        }
    };
    signal(Signal::STOP);
    let frozen = server.ask(NESTED).await;
    signal(Signal::CONT);
    assert_eq!(code(&frozen), "DATABASE_UNAVAILABLE");
    assert_eq!(server.ask(NESTED).await, nested_answer());

    drop(cluster);
    let (status, answer) = Server::send(server.post(&json!({"query": NESTED}))).await;
    assert_eq!((status, code(&answer)), (503, "DATABASE_UNAVAILABLE"));
    assert_eq!(
        [Server::send(server.get("/healthz")).await.0, Server::send(server.get("/readyz")).await.0],
        [200, 503]
    );
}

#[tokio::test(flavor = "multi_thread")]
async fn reads_spread_over_replicas_and_step_round_bad_ones() {
    let folders = [0; 3].map(|_| tempfile::tempdir().unwrap());
    let primary =
        Cluster::start(folders[0].path(), Lifetime::Scratch, &["cluster_name=primary"]).await.unwrap();
    let db = Db::within(&primary, "create table here (id int primary key); create view place as select current_setting('cluster_name') as id, 1 as here").await;
    db.run("insert into here values (1)").await;
    let mut replicas = Vec::new();
    for (folder, name) in folders[1..].iter().zip(["cluster_name=one", "cluster_name=two"]) {
        replicas.push(replica_of(&primary, folders[0].path(), folder.path(), name).await);
    }
    let sdl = r#"type Here @entity { id: Int! places: [Place!]! @derivedFrom(field: "here") } type Place @entity { id: ID! here: Here }"#;
    let urls: Vec<_> = replicas.iter().map(|replica| replica.url(&db.name)).collect();
    let engine = db
        .engine_with(sdl, |config| {
            (config.replica_urls, config.max_replica_lag) = (urls.clone(), Duration::from_millis(500))
        })
        .await;
    let places = async || {
        let answers =
            join_all([0; 8].map(|_| data(&engine, "{ places { id here { places { id } } } }"))).await;
        let one_place = |answer: &Value| {
            let place = &answer["places"][0];
            assert_eq!(place["id"], place["here"]["places"][0]["id"], "a request stays on one server");
            place["id"].as_str().unwrap().to_owned()
        };
        Vec::from_iter(answers.iter().map(one_place).collect::<std::collections::BTreeSet<_>>())
    };
    eventually("both replicas are read", async || places().await == ["one", "two"]).await;

    let second = replicas.pop();
    let stopping = tokio::task::spawn_blocking(move || drop(second));
    while !stopping.is_finished() {
        places().await;
    }
    eventually("one replica is read", async || places().await == ["one"]).await;

    let mut standby = <sqlx::PgConnection as sqlx::Connection>::connect(&urls[0]).await.unwrap();
    sqlx::raw_sql("select pg_wal_replay_pause()").execute(&mut standby).await.unwrap();
    data(&engine, "mutation { createHeres(input: {id: 2}) { id } }").await;
    eventually("the primary is read", async || places().await == ["primary"]).await;
    sqlx::raw_sql("select pg_wal_replay_resume()").execute(&mut standby).await.unwrap();
    eventually("the replica is read again", async || places().await == ["one"]).await;
}

#[tokio::test]
async fn tls_verifies_the_server() {
    let folder = tempfile::tempdir().unwrap();
    let start = async |settings| Cluster::start(folder.path(), Lifetime::Scratch, settings).await.unwrap();
    drop(start(&[]).await);
    let data_folder = folder.path().join("postgres/data");
    let certificate = "req -x509 -newkey rsa:2048 -nodes -keyout server.key -out server.crt -subj /CN=localhost \
                       -addext subjectAltName=IP:127.0.0.1 -addext basicConstraints=critical,CA:FALSE";
    succeeds(
        Command::new("openssl").args(certificate.split(' ')).current_dir(&data_folder).output().unwrap(),
    );
    let owner = std::os::unix::fs::MetadataExt::uid(&data_folder.metadata().unwrap());
    std::os::unix::fs::chown(data_folder.join("server.key"), Some(owner), None).unwrap();
    let cluster = start(&["ssl=on"]).await;
    let mut db = Db::within(
        &cluster,
        "create view link as select pid as id, ssl from pg_stat_ssl where pid = pg_backend_pid()",
    )
    .await;
    let sdl = "type Link @entity { id: Int! ssl: Boolean! }";
    db.url += "?sslmode=verify-full";
    assert!(crate::support::fails(db.terrace("check", sdl, &[])).contains("certificate"));
    db.url += &format!("&sslrootcert={}", data_folder.join("server.crt").display());
    assert_eq!(data(&db.engine(sdl).await, "{ links { ssl } }").await, json!({"links": [{"ssl": true}]}));
}

/// A transaction pooler gives each transaction any session, so nothing may be left in one.
#[tokio::test]
async fn pooler_mode_keeps_nothing_in_a_session() {
    let db = Db::new(&format!(
        "{PETS_SQL}; create view trace as select count(*)::int as id from pg_prepared_statements"
    ))
    .await;
    let sdl = format!("{PETS} type Trace @entity {{ id: Int! }}");
    for (pgbouncer, prepared) in [(true, 0), (false, 1)] {
        let engine =
            db.engine_with(&sdl, |config| (config.pgbouncer, config.pool_size) = (pgbouncer, 1)).await;
        assert_eq!(ask(&engine, NESTED).await, nested_answer());
        assert_eq!(data(&engine, "{ traces { id } }").await["traces"][0]["id"], prepared);
    }
}

#[tokio::test]
async fn a_crowd_on_every_thread_is_answered_from_a_small_pool() {
    let db = Db::new(PETS_SQL).await;
    for size in [1, 3] {
        let server = db.serve(PETS, &["--pool-size", &size.to_string()]).await;
        let client = async |n: usize| {
            for pet in (1..=5).map(|turn| n * 5 + turn) {
                let answer = server
                    .ask(&format!("{{ pet(id: {pet}) {{ id owner {{ pets(first: 1) {{ id }} }} }} }}"))
                    .await;
                assert_eq!(
                    answer["data"]["pet"],
                    json!({"id": pet, "owner": {"pets": [{"id": (pet - 1) / 100 * 100 + 1}]}})
                );
            }
        };
        join_all((0..60).map(client)).await;
        let idle = server.metric("terrace_pool_connections{server=\"primary\",state=\"idle\"}").await;
        assert!(idle <= size && server.metric("terrace_pool_waiting{server=\"primary\"}").await == 0);
    }
}
