//! Concurrent requests of one plan, and live queries, in shared statements.

use std::time::Duration;

use futures_util::StreamExt;
use futures_util::future::join_all;
use serde_json::{Value, json};
use terrace::{Caller, Engine, Request};

use crate::roles::guarded;
use crate::support::{Db, PETS, PETS_SQL, ask, code, data, eventually, json};

const OWN_PETS: &str = r#"
    type Owner @entity @allow(where: {id_in: {claim: "owners"}}) { id: Int! total: Int! pets: [Pet!]! @derivedFrom(field: "owner") }
    type Pet @entity @allow(to: READ) { id: Int! owner: Owner! }"#;

async fn ask_as(engine: &Engine, caller: Caller, request: Request) -> Value {
    json(&engine.as_caller(caller).execute(request).await)
}

#[tokio::test]
async fn callers_share_a_statement_and_each_gets_its_own_answer() {
    let db = Db::new(PETS_SQL).await;
    let mut log = db.log().await;
    let query = "query($n: Int!, $most: Int, $not: [Int!]) { owner(id: $n) { pets(first: $most, where: {id_not_in: $not}) { id } } }";
    for shares in [true, false] {
        let engine = db.engine_with(OWN_PETS, |config| config.share_statements = shares).await;
        let one = async |turn: i32| {
            let n = turn % 20 + 1;
            let first_pet = n * 100 - 99;
            let most = turn % 3 + 1;
            let left_out: Vec<_> = (0..turn % 4).map(|step| first_pet + 2 * step).collect();
            // Some callers have no claim, and some an empty list.
            let claims =
                [json!({}), json!({"owners": []}), json!({"owners": [n]}), json!({"owners": [0, n, 99]})];
            let request = Request::new(query).variables(json!({"n": n, "most": most, "not": left_out}));
            let answer =
                ask_as(&engine, Caller::new("member", &claims[turn as usize / 7 % 4]), request).await;
            let pets: Vec<_> = (first_pet..)
                .filter(|id| !left_out.contains(id))
                .take(most as usize)
                .map(|id| json!({ "id": id }))
                .collect();
            let owner = (turn / 7 % 4 >= 2).then(|| json!({ "pets": pets }));
            assert_eq!(answer, json!({"data": {"owner": owner}}), "request {turn}");
        };
        log.statements();
        join_all((0..100).map(one)).await;
        let statements = log.statements().len();
        assert!(if shares { statements < 50 } else { statements >= 100 }, "{statements} statements");
    }
}

#[tokio::test]
async fn under_postgresql_roles_only_equal_callers_share() {
    let (db, member, _) = guarded().await;
    let engine = db.engine(PETS).await;
    let one = async |turn: i32| {
        let owner = turn % 3 + 1;
        let answer = ask_as(
            &engine,
            Caller::new(&member, &json!({ "sub": owner })),
            "{ pets(first: 1) { id } }".into(),
        )
        .await;
        assert_eq!(answer["data"]["pets"], json!([{"id": owner * 100 - 99}]));
    };
    join_all((0..30).map(one)).await;
}

#[tokio::test]
async fn no_member_is_failed_or_held_up_by_another() {
    let db = Db::new(
        "create table box (id int primary key); insert into box select generate_series(1, 100);
         create function spring(n int) returns int stable language plpgsql
         as 'begin if n = 66 then perform pg_sleep(60); end if; return n + 0 / (n - 13); end';
         create view trap as select id, spring(id) as value from box",
    )
    .await;
    let engine = db
        .engine_with("type Trap @entity { id: Int! value: Int }", |config| config.limits.max_rows = 30)
        .await;
    let request = |n: i32, first: i32| {
        Request::new("query($n: Int, $first: Int) { traps(first: $first, where: {id_gte: $n}) { value } }")
            .variables(json!({"n": n, "first": first}))
    };
    let good =
        async |n| assert_eq!(ask(&engine, request(n, 1)).await, json!({"data": {"traps": [{"value": n}]}}));
    let crowd = || join_all((20..40).map(good));

    let (_, failed) = tokio::join!(crowd(), ask(&engine, request(13, 1)));
    assert_eq!(code(&failed), "INVALID_DATA");
    let (_, too_many) = tokio::join!(crowd(), ask(&engine, request(20, 31)));
    assert_eq!(code(&too_many), "LIMIT_EXCEEDED");
    // The slow one is first a member, and then ahead of the others. Its client hangs up once they are answered.
    tokio::select! { biased; _ = crowd() => {}, answer = ask(&engine, request(66, 1)) => panic!("{answer}") }
    tokio::select! { biased; answer = ask(&engine, request(66, 1)) => panic!("{answer}"), _ = crowd() => {} }
    eventually("nothing sleeps", async || db.sessions("wait_event = 'PgSleep'").await == 0).await;
}

#[tokio::test]
async fn a_request_never_joins_a_statement_that_began_before_it() {
    let db = Db::new("create table n (id int); insert into n values (1); create view slow as select id, pg_sleep(0.5)::text as slept from n").await;
    let engine = db.engine("type Slow @entity { id: Int! slept: String }").await;
    let read = async || data(&engine, "{ slows { id slept } }").await["slows"][0]["id"].take();
    let later = async {
        eventually("the first read runs", async || db.sessions("wait_event = 'PgSleep'").await == 1).await;
        db.run("update n set id = 2").await;
        read().await
    };
    assert_eq!(tokio::join!(read(), later), (json!(1), json!(2)));
}

#[tokio::test]
async fn the_metrics_show_sharing_and_a_flag_turns_it_off() {
    let db = Db::new(PETS_SQL).await;
    for flags in [&[][..], &["--no-sharing"]] {
        let server = db.serve(PETS, flags).await;
        for _ in 0..5 {
            join_all((0..40).map(|_| server.ask("{ owner(id: 1) { id } }"))).await;
        }
        let statements = server.metric("terrace_shared_statements_total").await;
        assert_eq!(statements > 0, flags.is_empty());
        assert!(server.metric("terrace_shared_requests_total").await >= 2 * statements);
    }
}

#[tokio::test]
async fn live_queries_of_different_callers_share_statements() {
    let db = Db::new(PETS_SQL).await;
    let mut log = db.log().await;
    let engine = db.engine_with(OWN_PETS, |config| config.live_interval = Duration::from_secs(3600)).await;
    let caller = |n: i32| Caller::new("member", &json!({"owners": [n % 20 + 1], "session": n}));
    let subscribe = |n| {
        Box::pin(
            engine.subscribe("subscription { owners { id total pets(first: 1) { id } } }", Some(caller(n))),
        )
    };
    let mut streams: Vec<_> = (0..600).map(subscribe).collect();
    for total in [100, 5] {
        log.statements();
        if total == 5 {
            let all = Caller::new("member", &json!({"owners": (1..=20).collect::<Vec<_>>()}));
            ask_as(
                &engine,
                all,
                "mutation { updateOwners(where: {}, all: true, set: {total: 5}) { id } }".into(),
            )
            .await;
        }
        for (n, answer) in join_all(streams.iter_mut().map(StreamExt::next)).await.iter().enumerate() {
            let id = n % 20 + 1;
            let own = json!([{"id": id, "total": total, "pets": [{"id": id * 100 - 99}]}]);
            assert_eq!(json(answer.as_ref().unwrap())["data"]["owners"], own);
        }
        let statements = log.statements().len();
        assert!(statements < 60, "{statements} statements");
    }
}
