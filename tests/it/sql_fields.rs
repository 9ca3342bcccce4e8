//! `@sql`: values, links, root fields and mutations.

use futures_util::StreamExt;
use futures_util::future::join_all;
use serde_json::{Value, json};
use terrace::{Caller, Request};

use crate::support::{
    Bouncer, Db, ask, assert_contains, code, data, data_as, fails, fields_of, json, message, succeeds,
};

const PEOPLE_SQL: &str = "create type mood as enum ('GLAD', 'sad one');
    create table person (id int primary key, name text not null, boss int, pay int, mood mood, seen timestamp, gone bool);
    insert into person values (1, 'ann', null, 50, 'GLAD', '2024-01-01 12:00'), (2, 'bob', 1, 30, 'sad one', null),
      (3, 'bea', 1, 20, null, null), (4, 'cy', 3, 10, 'GLAD', null);
    insert into person values (5, 'old', 1, 0, null, null, true)";
const CHAIN: &str = r#"chain: [Person!]! @sql(rows: """
    with recursive up as (select p.*, 1 as n from person p where p.id = this.boss
      union all select p.*, n + 1 from person p join up on p.id = up.boss) select * from up order by n""")"#;

/// The schema of people, with more `fields` on them and `more` beside.
fn people(fields: &str, more: &str) -> String {
    format!(
        r#"enum Mood {{ GLAD SAD @column(name: "sad one") }}
        type Person @entity(softDelete: "gone") {{ id: Int! name: String! boss: Person pay: Int {fields} }} {more}"#
    )
}

pub fn ids(numbers: &[i32]) -> Value {
    numbers.iter().map(|id| json!({ "id": id })).collect()
}

/// Asks in both forms of a read.
async fn assert_answers(db: &Db, sdl: &str, cases: &[(&str, Value)]) {
    for engine in db.engines(sdl).await {
        for (field, expected) in cases {
            assert_eq!(data(&engine, format!("{{ it: {field} }}")).await["it"], *expected, "{field}");
        }
    }
}

#[tokio::test]
async fn a_value_is_read_filtered_sorted_and_summed() {
    let sdl = people(
        r#"rest: Int @sql(value: "100 - this.pay -- $nope")  times(n: Int = 2): Int @sql(value: "this.pay * $n")
           names: [String!]! @sql(value: "select name from person t1 where t1.boss = this.id order by name")"#,
        "",
    );
    let cases = [
        (
            "person(id: 3) { rest times a: times(n: 3) b: times(n: null) names }",
            json!({"rest": 80, "times": 40, "a": 60, "b": null, "names": ["cy"]}),
        ),
        ("people(where: {times_lt: 70}, orderBy: rest, orderDirection: desc) { id }", ids(&[4, 3, 2])),
        (r#"people(where: {names_contains: "bob"}) { id }"#, ids(&[1])),
        ("people(orderBy: boss__rest, first: 3) { id }", ids(&[2, 3, 4])),
        ("peopleAggregate { sum { times } }", json!({"sum": {"times": "220"}})),
        ("peopleGroups(by: times, first: 1) { key { times } }", json!([{"key": {"times": 20}}])),
    ];
    assert_answers(&Db::new(PEOPLE_SQL).await, &sdl, &cases).await;
}

#[tokio::test]
async fn a_link_keeps_its_order_and_takes_all_of_a_lists_arguments() {
    let fields = format!(
        r#"{CHAIN} richest: Person @sql(rows: "select * from person order by pay desc limit 1")
        paid(over: Int!): [Person!]! @sql(rows: "select * from person where pay > $over - coalesce(this.boss, 0) order by pay")
        any: Person @sql(rows: "table person")"#
    );
    let sdl = people(&fields, "");
    let cases = [
        ("people(skip: 2) { chain { id } }", json!([{"chain": ids(&[1])}, {"chain": ids(&[3, 1])}])),
        ("person(id: 4) { chain(orderBy: id) { id } }", json!({"chain": ids(&[1, 3])})),
        ("person(id: 4) { chain(skip: 1) { richest { id } } }", json!({"chain": [{"richest": {"id": 1}}]})),
        (
            "person(id: 1) { a: paid(over: -1) { id } b: paid(over: 20, orderDirection: desc) { id } }",
            json!({"a": ids(&[4, 3, 2, 1]), "b": ids(&[1, 2])}),
        ),
        ("person(id: 1) { paid(over: 0, where: {boss_: {}}) { id } }", json!({"paid": ids(&[4, 3, 2])})),
        ("person(id: 4) { paidAggregate(over: 22) { count } }", json!({"paidAggregate": {"count": 3}})),
        (
            "person(id: 4) { chainConnection(first: 1) { totalCount nodes { id } } }",
            json!({"chainConnection": {"totalCount": 2, "nodes": ids(&[1])}}),
        ),
        ("people(where: {or: [{chain_: {id: 3}}, {chain_: {id: 2}}]}) { id }", ids(&[4])),
        ("people(where: {chain_having: {count: {eq: 1}}}, orderBy: chain__count) { id }", ids(&[2, 3])),
    ];
    let db = Db::new(PEOPLE_SQL).await;
    assert_answers(&db, &sdl, &cases).await;
    let engine = db.engine(&sdl).await;
    assert_eq!(code(&ask(&engine, "{ person(id: 1) { any { id } } }").await), "MULTIPLE_CHILDREN");
    assert!(!fields_of(&engine, "Person_filter").await.contains(&"paid_".to_owned()));
}

#[tokio::test]
async fn a_thousand_parents_cost_a_statement_a_level() {
    let db = Db::new(PEOPLE_SQL).await;
    db.run("insert into person select n, 'p', n % 4 + 1 from generate_series(6, 1200) n").await;
    let mut log = db.log().await;
    let [engine, _] = db.engines(&people(CHAIN, "")).await;
    log.statements();
    let answer =
        data(&engine, "{ people(first: 1000) { chain { chain { id } } chainAggregate { count } } }").await;
    assert_eq!(
        answer["people"][999],
        json!({"chain": [{"chain": ids(&[1])}, {"chain": []}], "chainAggregate": {"count": 2}})
    );
    assert_eq!(log.statements().len(), 3);
}

#[tokio::test]
async fn every_kind_of_argument_is_bound() {
    let roots = r#"extend type Query {
        echo(a: Int8, b: BigDecimal, c: Bytes, d: Date, e: UUID, f: JSON, g: Boolean, h: Float, i: [Int], j: String, k: BigInt): JSON
          @sql(value: "jsonb_build_array($a, $b::text, $c, $d, $e, $f, $g, $h, $i, $j, $k::text)")
        find(id: ID, ids: [ID!], mood: Mood, moods: [Mood!], seen: DateTime, name: String): [Person!]! @sql(rows: """
          select * from person where id = $id or id = any($ids) or mood = $mood or mood = any($moods) or seen = $seen
            or $name is not null and name = $name order by id""")
        lines: String @sql(value: "'a\n b' || $q$\n$x$q$") }"#;
    let echo = r#"echo(a: "9007199254740993", b: "0.10", c: "0xff", d: "2024-02-29", f: {x: [1]}, g: true, h: 0.5, i: [1, null], j: "' --", k: 7)"#;
    let cases = [
        (
            echo,
            json!([9007199254740993_i64, "0.1", "\\xff", "2024-02-29", null, {"x": [1]}, true, 0.5, [1, null], "' --", "7"]),
        ),
        ("find(id: 1, ids: [3]) { id }", ids(&[1, 3])),
        ("find(mood: SAD) { id }", ids(&[2])),
        ("find(moods: GLAD) { id }", ids(&[1, 4])),
        (r#"find(seen: "2024-01-01T13:00:00+01:00", name: "cy") { id }"#, ids(&[1, 4])),
        ("lines", json!("a\n b\n$x")),
    ];
    let db = Db::new(PEOPLE_SQL).await;
    db.run(&format!("alter database {} set timezone = 'Asia/Tokyo'", db.name)).await;
    assert_answers(&db, &people("", roots), &cases).await;
    let engine = db.engine(&people("", roots)).await;
    assert_eq!(code(&ask(&engine, r#"{ find(id: "x") { id } }"#).await), "BAD_USER_INPUT");
}

#[tokio::test]
async fn a_plain_type_has_links_and_values_of_its_own() {
    let more = r#"type Team { boss: Person size: Int! double: Int @sql(value: "this.size * 2") ranks: [Rank!]! @sql(rows: "select generate_series(1, this.size) as n") }
        type Rank { n: Int! }
        extend type Query {
          teams: [Team!]! @sql(rows: "select boss, count(*) as size from person where boss > 0 group by 1 order by 1 desc")
          big: Team @sql(rows: "select 1 as boss, 7.0 as size")
          people(first: Int!): [Person!]! @sql(rows: "select id::int8, name::varchar, boss, pay, gone from person order by id desc limit $first") }"#;
    let cases = [
        (
            "teams { boss { name } double }",
            json!([{"boss": {"name": "bea"}, "double": 2}, {"boss": {"name": "ann"}, "double": 6}]),
        ),
        ("teams(where: {size_lt: 2}) { ranks { n } }", json!([{"ranks": [{"n": 1}]}])),
        ("teams(orderBy: size, orderDirection: desc, first: 1) { size }", json!([{"size": 3}])),
        ("teamsAggregate { max { size } }", json!({"max": {"size": 3}})),
        ("big { size }", json!({"size": 7})),
        ("people(first: 3) { id }", ids(&[4, 3])),
        ("person_collection(first: 1) { id }", ids(&[1])),
    ];
    assert_answers(&Db::new(PEOPLE_SQL).await, &people("", more), &cases).await;
}

#[tokio::test]
async fn implementers_of_an_interface_each_have_their_own_sql() {
    let db = Db::new("create table cat (id int primary key, home int); create table dog (id int primary key, sound text);
        create table home (id int primary key, dog int); insert into cat values (1, 8); insert into dog values (2, 'arf');
        insert into home values (8, 2), (9, 2)").await;
    let sdl = r#"interface Pet { id: Int! sound: String! louder(times: Int!): String homes: [Home!]! }
        type Cat implements Pet @entity { id: Int! sound: String! @sql(value: "'mew'")
          louder(times: Int!): String @sql(value: "repeat('m', $times)")
          homes: [Home!]! @sql(rows: "select * from home where id >= this.home order by id desc") }
        type Dog implements Pet @entity { id: Int! sound: String! louder(times: Int!): String @sql(value: "repeat(this.sound, $times)")
          homes: [Home!]! @derivedFrom(field: "dog") }
        type Home @entity { id: Int! dog: Dog }"#;
    let pets = json!([{"louder": "arfarf", "homes": ids(&[8, 9])}, {"louder": "mm", "homes": ids(&[9, 8])}]);
    let cases = [
        ("pets(orderBy: sound) { louder(times: 2) homes { id } }", pets),
        (r#"pets(where: {sound: "mew", homes_: {id: 9}}) { id }"#, ids(&[1])),
    ];
    assert_answers(&db, sdl, &cases).await;
}

const WRITES: &str = r#"extend type Mutation {
    raise(id: Int!, by: Int!): Person @sql(rows: "update person set pay = pay + $by where id = $id returning *")
    fire(boss: Int!): [Person!]! @sql(rows: "with gone as (delete from person where boss = $boss returning *) select * from gone order by id desc")
    names: [String!]! @sql(value: "update person set name = upper(name) where id < 3 returning name")
    next: Int8! @sql(value: "nextval('turns')")
    stop(why: String!): Boolean @sql(value: "stop($why)") }
    extend type Query { sneak: Int8 @sql(value: "nextval('turns')") }"#;

async fn with_writes() -> Db {
    let db = Db::new(PEOPLE_SQL).await;
    db.run(
        "create sequence turns; create function stop(why text) returns void language plpgsql
        as $$ begin if why <> '' then raise exception 'no: %', why; end if; end $$",
    )
    .await;
    db
}

#[tokio::test]
async fn a_mutation_runs_once_and_its_selection_sees_it() {
    let db = with_writes().await;
    let engine =
        db.engine(&people(r#"payroll: Int @sql(value: "select sum(pay) from person")"#, WRITES)).await;
    let mutation = r#"mutation { raise(id: 4, by: 5) { pay again: pay payroll boss { id } } none: raise(id: 9, by: 1) { id }
        a: next b: next names stop(why: "") updatePeople(where: {id: 1}, add: {pay: 1}) { payroll } fire(boss: 1) { id payroll } }"#;
    let expected = json!({
        "raise": {"pay": 15, "again": 15, "payroll": 115, "boss": {"id": 3}}, "none": null,
        "a": "1", "b": "2", "names": ["ANN", "BOB"], "stop": true, "updatePeople": [{"payroll": 116}],
        "fire": [{"id": 3, "payroll": 66}, {"id": 2, "payroll": 66}],
    });
    assert_eq!(data(&engine, mutation).await, expected);

    let refused = ask(&engine, r#"mutation { raise(id: 4, by: 5) { id } stop(why: "closed") }"#).await;
    assert_eq!((message(&refused), &refused["errors"][0]["path"]), ("no: closed", &json!(["stop"])));
    assert_eq!(db.value("select pay from person where id = 4").await, "15");
}

#[tokio::test]
async fn a_querys_sql_cannot_write() {
    let db = with_writes().await;
    let engine = db.engine(&people("", WRITES)).await;
    assert_eq!(code(&ask(&engine, "{ sneak }").await), "FORBIDDEN");
    let mut connection = db.connect().await;
    let mut transaction = sqlx::Connection::begin(&mut connection).await.unwrap();
    assert_eq!(code(&json(&engine.within(&mut transaction).execute("{ sneak }").await)), "FORBIDDEN");
    let next: Value = engine.within(&mut transaction).query("mutation { next }").await.unwrap();
    assert_eq!(next, json!({"next": "1"}));
}

#[tokio::test]
async fn requests_share_sql_unless_it_is_volatile() {
    let db = Db::new(PEOPLE_SQL).await;
    let mut log = db.log().await;
    let roots = r#"extend type Query { token: UUID @sql(value: "gen_random_uuid()")
        tag(n: [Int!]!): String @sql(value: "select $n[1] || request.line from (select E'\n' as line) request") }"#;
    let engine = db.engine(&people("", roots)).await;
    let tag = async |n: i32| {
        let request = Request::new("query($n: [Int!]!) { tag(n: $n) }").variables(json!({ "n": [n] }));
        assert_eq!(data(&engine, request).await["tag"], format!("{n}\n"));
    };
    log.statements();
    join_all((0..100).map(tag)).await;
    let shared = log.statements().len();
    assert!(shared < 50, "{shared} statements");
    let tokens = join_all((0..100).map(|_| data(&engine, "{ token }"))).await;
    assert_eq!(tokens.iter().map(Value::to_string).collect::<std::collections::HashSet<_>>().len(), 100);
    assert_eq!(log.statements().len(), 100);
}

#[tokio::test]
async fn a_live_query_follows_its_sql() {
    let db = Db::new(PEOPLE_SQL).await;
    let sdl = people("", r#"extend type Query { payroll: Int @sql(value: "select sum(pay) from person") }"#);
    let engine = db.engine(&sdl).await;
    let mut answers = Box::pin(engine.subscribe("subscription { payroll }", None));
    assert_eq!(json(&answers.next().await.unwrap())["data"]["payroll"], 110);
    data(
        &engine,
        "mutation { deletePeople(where: {id: 5}) { id } updatePeople(where: {id: 1}, set: {pay: 0}) { id } }",
    )
    .await;
    assert_eq!(json(&answers.next().await.unwrap())["data"]["payroll"], 60);
}

#[tokio::test]
async fn rules_hold_for_what_sql_gives() {
    let db = with_writes().await;
    let sdl = format!(
        r#"type Person @entity @allow(roles: "member", to: READ, where: {{id_not: {{claim: "not"}}}}) {{
          id: Int! {CHAIN} ratio: Int @sql(value: "100 / (this.id - 3)") own: Int @sql(value: "this.pay") @allow(where: {{id: 1}}) }}
        type Total {{ n: Int }}
        extend type Query {{ all: [Person!]! @sql(rows: "table person") @allow  third: Person! @sql(rows: "select * from person where id = 3") @allow
          me: Int @sql(value: "($claims ->> 'not')::int") @allow(roles: "member")  total: Total @sql(rows: "select 1 as n") @allow(roles: "admin") }}
        extend type Mutation {{ raise(id: Int!): Person! @sql(rows: "update person set pay = 1 where id = $id returning *") @allow }}"#
    );
    let member = Caller::new("member", &json!({"not": 3}));
    for engine in db.engines(&sdl).await {
        let query =
            "{ all(where: {ratio_gt: 0}) { id } third { id } me person(id: 4) { own chain { own } } }";
        let expected = json!({"all": ids(&[4, 5]), "third": null, "me": 3, "person": {"own": null, "chain": [{"own": 50}]}});
        assert_eq!(data_as(&engine, &member, query).await, expected);
        assert_eq!(
            data_as(&engine, &member, "mutation { raise(id: 3) { id } }").await,
            json!({"raise": null})
        );
        assert_eq!(
            code(&json(&engine.as_caller(member.clone()).execute("{ total { n } }").await)),
            "GRAPHQL_VALIDATION_FAILED"
        );
        assert_eq!(fields_of(&engine, "Query").await, ["_empty"]);
        assert_eq!(fields_of(&engine, "Person").await, ["id"]);
        assert_eq!(
            data_as(&engine, &Caller::new("admin", &json!({})), "{ total { n } }").await,
            json!({"total": {"n": 1}})
        );
    }
}

#[tokio::test]
async fn an_index_serves_a_value_and_a_page_of_rows() {
    let db = Db::new(PEOPLE_SQL).await;
    db.run("insert into person select n, 'p' || n from generate_series(6, 20000) n; create index loud on person (upper(name)); analyze").await;
    let sdl = people(
        r#"loud: String @sql(value: "upper(this.name)")"#,
        r#"extend type Query { sorted: [Person!]! @sql(rows: "select * from person order by upper(name)") }"#,
    );
    for query in [r#"{ people(where: {loud: "P77"}) { id } }"#, "{ sorted(first: 3) { id } }"] {
        let shown = succeeds(db.terrace("explain", &sdl, &["--analyze", query]));
        assert!(shown.contains("Index Scan using loud") && !shown.contains("Seq Scan"), "{shown}");
    }
    // Under a rule, only a value that no index has is kept from the hidden rows.
    let sdl = r#"type Person @entity @allow(where: {boss: null}) { id: Int! boss: Int
        loud: String @sql(value: "UPPER( this.name )") quiet: String @sql(value: "lower(this.name)") }"#;
    let explain = |field: &str| {
        succeeds(db.terrace(
            "explain",
            sdl,
            &["--analyze", &format!(r#"{{ people(where: {{{field}: "P77"}}) {{ id }} }}"#)],
        ))
    };
    assert_contains(&explain("loud"), &["Index Scan using loud"]);
    assert_contains(&explain("quiet"), &["case when"]);
}

#[tokio::test]
async fn the_check_at_the_start_leaves_nothing_behind_a_pooler() {
    let mut db = Db::new(PEOPLE_SQL).await;
    let Some(bouncer) = Bouncer::before(&db).await else { return };
    db.go_through(bouncer.port);
    // Each process gives its prepared statements the same names.
    for _ in 0..3 {
        let server = db.serve(&people(CHAIN, ""), &[]).await;
        assert_eq!(
            server.ask("{ person(id: 4) { chain { id } } }").await["data"]["person"]["chain"],
            ids(&[3, 1])
        );
    }
}

#[tokio::test]
async fn a_mistake_stops_the_start_at_its_line() {
    let db = Db::new(PEOPLE_SQL).await;
    let cases = [
        (r#"x: Int @sql(value: "this.pey")"#, "did you mean `pay`?"),
        (r#"x: Int @sql(value: "pay")"#, "`this.name`"),
        (r#"x: Int @sql(value: "1 +")"#, "syntax error"),
        (r#"x: Int @sql(value: "$nope")"#, "no argument `nope`"),
        (r#"x: Int @sql(value: "this.name")"#, "its SQL gives text"),
        (r#"x: Int @sql(value: "sum(this.pay)")"#, "aggregate"),
        (r#"x: Int @sql(value: "generate_series(1, 2)")"#, "set-returning"),
        (r#"x: Int @sql(value: "select 1, 2")"#, "2 columns"),
        (r#"x: [Int] @sql(value: "1")"#, "its SQL gives int4"),
        (r#"x(n: Int = "a"): Int @sql(value: "$n")"#, "not a valid Int"),
        (r#"x(p: Person): Int @sql(value: "1")"#, "must be a scalar"),
        (r#"x: Person @sql(value: "1")"#, "`rows:"),
        (r#"x: Person @sql(rows: "select 1 as id")"#, "need `name`, `boss`, `pay`, `gone`"),
        (r#"x: Person @sql(rows: "select *, 1 as id from person")"#, "`id` twice"),
        (r#"x: Person @sql(rows: "select 1.5 as id, name, boss, pay, gone from person")"#, "`id` as numeric"),
        (r#"x: Person @sql(rows: "delete from person returning *")"#, "cannot write"),
        (r#"x: Person @sql(rows: "with d as (delete from person returning *) table d")"#, "data-modifying"),
        (r#"x: Person @sql(rows: "table person") y: Person @derivedFrom(field: "x")"#, "cannot be reversed"),
    ];
    for (field, cause) in cases {
        assert_contains(
            &fails(db.terrace("check", &people(&format!("\n{field}"), ""), &[])),
            &["schema.graphql:3:", cause],
        );
    }
}
