//! `terrace introspect` writes a schema that is served as it is.

use serde_json::{Value, json};

use crate::recorded;
use crate::support::{Db, assert_contains, data, fails, succeeds, terrace};

const TABLES: &str = r#"
    create type "ticket states" as enum ('open', 'in progress', 'in_progress', '2nd', 'null', '', '完了');
    create table people (id int primary key, boss_id int references people, "Full Name" text not null, "größe" real, "2fa" bool);
    comment on table people is 'Those who "work" here.'; comment on column people.boss_id is 'Who they report to.';
    create table passports (number text primary key, person_id int not null unique references people);
    create table tickets (id bigint primary key, opener_id int not null references people, closer_id int references people,
      state "ticket states", at timestamp, grid int[][], tags text[], user_name text, "userName" text);
    create table follows (follower_id int references people, leader_id int references people, primary key (follower_id, leader_id));
    create table shifts (person_id int references people, ticket_id bigint references tickets, hours int, primary key (person_id, ticket_id));
    create table breaks (id uuid primary key, person_id int, ticket_id bigint, foreign key (person_id, ticket_id) references shifts);
    create table date (day date primary key) partition by range (day);
    create table date_2025 partition of date for values from ('2025-01-01') to ('2026-01-01');
    create schema other; create table other.people (id int primary key);
    create table log (line text, who int references other.people); create table nothing ();
    create view names as select "Full Name" from people; create materialized view totals as select count(*) from tickets;
    insert into people values (1, null, 'A'), (2, 1, 'B'); insert into follows values (2, 1);
    insert into tickets values (1, 1, 2, 'in progress', '2025-01-01', '{{1}}', '{NULL}'); insert into shifts values (1, 1, 8)"#;

fn introspect(db: &Db, flags: &[&str]) -> std::process::Output {
    terrace(db.folder.path()).arg("introspect").args(flags).env("DATABASE_URL", &db.url).output().unwrap()
}

/// Selects every field of every entity.
async fn read_everything(db: &Db, sdl: &str) {
    let engine = db.engine(sdl).await;
    let api = data(
        &engine,
        "{ __schema { queryType { fields { type { ofType { ofType { ofType { fields { name args { name } \
        type { kind ofType { kind ofType { kind ofType { kind } } } } } } } } } name } } } }",
    )
    .await;
    let lists = api["__schema"]["queryType"]["fields"]
        .as_array()
        .unwrap()
        .iter()
        .filter(|root| !root["name"].as_str().unwrap().ends_with("Groups"));
    let mut read = 0;
    for (root, fields) in lists.filter_map(|root| {
        Some((root["name"].as_str()?, root["type"]["ofType"]["ofType"]["ofType"]["fields"].as_array()?))
    }) {
        let select = |field: &Value| {
            format!(
                "{} {} ",
                field["name"].as_str().unwrap(),
                if field["type"].to_string().contains("OBJECT") { "{ __typename }" } else { "" }
            )
        };
        data(&engine, format!("{{ {root} {{ {} }} }}", fields.iter().map(select).collect::<String>())).await;
        read += 1;
    }
    assert_eq!(read, sdl.matches(" @entity").count());
}

#[tokio::test]
async fn odd_tables_get_a_schema_to_be_glad_of() {
    let db = Db::new(TABLES).await;
    let sdl = succeeds(introspect(&db, &[]));
    insta::assert_snapshot!(sdl);
    read_everything(&db, &sdl).await;
    let query = "{ person(id: 2) { boss { followers { fullName } } ticketsByCloser(where: {state: in_progress2}) { state people { id } } } }";
    let expected = json!({"boss": {"followers": [{"fullName": "B"}]}, "ticketsByCloser": [{"state": "in_progress2", "people": [{"id": 1}]}]});
    assert_eq!(data(&db.engine(&sdl).await, query).await["person"], expected);

    let both = succeeds(introspect(&db, &["--db-schema", "other", "--db-schema", "public"]));
    assert_contains(
        &both,
        &[r#"type OtherPerson @entity(table: "people", schema: "other")"#, "who: OtherPerson"],
    );
    read_everything(&db, &both).await;
    assert_contains(&fails(introspect(&db, &["--db-schema", "nope"])), &["no schema `nope`"]);
}

#[tokio::test]
async fn the_shop_and_the_demo_are_served_unedited() {
    let (shop, _) = recorded::load("shop").await;
    read_everything(&shop, &succeeds(introspect(&shop, &["--db-schema", "public,crm"]))).await;
    let demo = Db::demo().await;
    read_everything(&demo, &succeeds(introspect(&demo, &[]))).await;
}
