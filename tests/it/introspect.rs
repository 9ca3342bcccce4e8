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
        "{ __schema { queryType { fields { type { ofType { ofType { ofType { name fields { name args { name } \
        type { kind ofType { kind ofType { kind ofType { kind } } } } } } } } } name } } } }",
    )
    .await;
    let lists =
        api["__schema"]["queryType"]["fields"].as_array().unwrap().iter().filter(|root| {
            !root["type"]["ofType"]["ofType"]["ofType"]["name"].to_string().contains("_group")
        });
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

/// The schema for `tables`, once it has been served and every field of it read.
async fn served_schema(tables: &str) -> (Db, String) {
    let db = Db::new(tables).await;
    let sdl = succeeds(introspect(&db, &[]));
    read_everything(&db, &sdl).await;
    (db, sdl)
}

/// Tables in the styles of Chinook, Pagila, Rails, Django and Prisma.
const APPLICATIONS: &str = r#"
    create table "Employee" ("EmployeeId" int primary key, "ReportsTo" int references "Employee");
    create table invoice (invoiceid int primary key, supportrepid int references "Employee");
    create table invoiceline (invoiceid int references invoice, n int, primary key (invoiceid, n));
    create table artist (id int primary key, _id text);
    create table rating (artist int references artist, day date, primary key (artist, day));
    create table track (id int primary key, artist text, artist_id int references artist);

    create table country (id int primary key, code text not null unique);
    create table staff (staff_id int primary key, store_id int, country text references country (code));
    create table store (store_id int primary key, manager_staff_id int unique references staff);
    alter table staff add foreign key (store_id) references store;
    create view sales_by_store as select store_id from store;

    create table assemblies (id bigint primary key);
    create table cpus (id bigint primary key);
    create table assemblies_cpus (assembly_id bigint references assemblies, cpu_id bigint references cpus);

    create table auth_group (id int primary key);
    create table auth_user (id int primary key);
    create table auth_user_groups (id int primary key, user_id int not null references auth_user,
      group_id int not null references auth_group, unique (user_id, group_id));

    create table "User" (id text primary key);
    create table "Category" (id int primary key);
    create table "Post" (id int primary key, "createdById" text not null references "User", "updatedById" text references "User");
    create table "_CategoryToPost" ("A" int not null references "Category", "B" int not null references "Post", unique ("A", "B"));
    create table "_Follows" ("A" text references "User", "B" text references "User", primary key ("A", "B"));

    create table "клиенты" ("номер" int primary key, "имя" text);
    create table "订单" (id int primary key, "客户id" int references "клиенты", "金额" numeric)"#;

#[tokio::test]
async fn applications_get_the_names_that_their_authors_would_choose() {
    let (_, sdl) = served_schema(APPLICATIONS).await;
    insta::assert_snapshot!(sdl);
}

#[tokio::test]
async fn a_list_is_named_as_its_table_is() {
    let tables =
        ["cpus", "dates", "emojis", "indices", "media", "news", "persons", "series", "sms", "users", "wikis"];
    let rivals = ["news_item", "user"];
    let create = |table| format!(r#"create table "{table}" (id int primary key, own_{table} int);"#);
    let (db, sdl) = served_schema(&tables.iter().chain(&rivals).map(create).collect::<String>()).await;
    let engine = db.engine(&sdl).await;
    for table in tables {
        let own = format!("own{}{}", table[..1].to_uppercase(), &table[1..]);
        assert_eq!(data(&engine, format!("{{ {table} {{ {own} }} }}")).await, json!({table: []}));
    }
    data(&engine, "{ newsItems { ownNewsItem } userList { ownUser } emoji(id: 1) { id } }").await;
    assert_contains(&succeeds(db.terrace("check", &sdl, &[])), &["Warnings: 0"]);
}

#[tokio::test]
async fn only_what_cannot_be_null_is_required() {
    let (db, sdl) = served_schema(
        "create table plain (id int primary key); create table guarded (id int primary key);
        alter table guarded enable row level security;
        create table trashed (id int primary key, deleted_at timestamptz);
        create table base (id int primary key); create table heir () inherits (base);
        create table doc (id int primary key, body jsonb not null, raw json not null, parts jsonb[] not null,
          sure_id int not null references plain, guarded_id int not null references guarded,
          trashed_id int not null references trashed, base_id int not null references base, unchecked_id int not null);
        create table bulk (id int primary key, plain_id int not null references plain);
        create table event (id int primary key, plain_id int not null references plain); create table late () inherits (event);
        insert into plain values (1); insert into guarded values (1); insert into trashed values (1); insert into base values (1);
        insert into doc values (1, 'null', 'null', '{}', 1, 1, 1, 1, 404);
        alter table doc add foreign key (unchecked_id) references plain not valid;
        alter table bulk disable trigger all; insert into bulk values (1, 404); insert into late values (1, 404)",
    )
    .await;
    assert_contains(
        &sdl,
        &[
            "sure: Plain! @",
            "guarded: Guarded @",
            "trashed: Trashed @",
            "base: Base @",
            "parts: [JSON]!",
            "can repeat its key. Lookups and cursors need it to be unique.\ntype Base ",
        ],
    );
    let query = "{ docs { body raw unchecked { id } } bulks { plain { id } } events { plain { id } } }";
    let expected = json!({
        "docs": [{"body": null, "raw": null, "unchecked": null}],
        "bulks": [{"plain": null}],
        "events": [{"plain": null}],
    });
    assert_eq!(data(&db.engine(&sdl).await, query).await, expected);
}

#[tokio::test]
async fn periods_and_unenforced_keys_promise_nothing() {
    let version = Db::new("").await.value("current_setting('server_version_num')::int / 10000").await;
    if version.parse::<u32>().unwrap() < 18 {
        return;
    }
    let (db, sdl) = served_schema(
        "create extension btree_gist;
        create table room (id int, valid daterange, primary key (id, valid without overlaps));
        create table rate (id int, valid daterange, serial int not null unique, primary key (id, valid without overlaps));
        create table guest (id int primary key);
        create table stay (id int primary key, room_id int not null, valid daterange not null,
          guest_id int not null references guest not enforced, foreign key (room_id, period valid) references room (id, period valid));
        insert into room values (1, '[2025-01-01,2026-01-01)'); insert into stay values (1, 1, '[2025-03-01,2025-03-05)', 404)",
    )
    .await;
    assert_contains(
        &sdl,
        &[
            "# Its key is over a period",
            "type Room @entity(key: [])",
            r#"type Rate @entity(key: "serial")"#,
            r#"# Left out: the link from ["room_id", "valid"] to "public.room": it is over a period"#,
        ],
    );
    let answer = data(&db.engine(&sdl).await, "{ stays { roomId guest { id } } }").await;
    assert_eq!(answer, json!({"stays": [{"roomId": 1, "guest": null}]}));
}

#[tokio::test]
async fn check_does_not_take_a_partial_index_to_serve_a_link() {
    let (db, sdl) = served_schema(
        "create table team (id int primary key);
        create table task (id int primary key, team_id int references team, done bool);
        create index open_tasks on task (team_id) where not done;
        create table note (id int primary key, team_id int references team);
        create index on note (team_id) where team_id is not null",
    )
    .await;
    let output = db.terrace("check", &sdl, &[]);
    assert_contains(
        &String::from_utf8_lossy(&output.stderr),
        &["`Team.tasks` has no index", "`open_tasks` is partial", r#"on "public"."task" ("team_id", "id");"#],
    );
    assert_contains(&succeeds(output), &["Warnings: 1."]);
}

#[tokio::test]
async fn check_lists_what_is_not_served_on_request() {
    let db = Db::new(
        r#"create table account (id int primary key, name text, "Password" text, gone bool);
        create table tag (id int primary key) partition by hash (id);
        create table tag_all partition of tag for values with (modulus 1, remainder 0);
        create table account_tag (account int, tag int, added date);
        create view report as select 1 as n; create table _sqlx_migrations (version int);
        create schema other; create table other.account (id int)"#,
    )
    .await;
    let sdl = r#"
        type Account @entity(softDelete: "gone") { id: Int! tags: [Tag!]! @through(table: "account_tag", parent: "account", child: "tag") }
        type Profile @entity(table: "account", schema: "public") { id: Int! name: String }
        type Tag @entity { id: Int! }"#;
    let expected = r#"Tables and views that are not served:
  other.account
  public.report
Columns that are not served:
  public.account."Password"
  public.account_tag.added
The schema is valid"#;
    assert_contains(&succeeds(db.terrace("check", sdl, &["--unserved"])), &[expected]);
    assert!(!succeeds(db.terrace("check", sdl, &[])).contains("served"));

    let whole = succeeds(introspect(&db, &["--db-schema", "public,other"]));
    assert_contains(
        &succeeds(db.terrace("check", &whole, &["--unserved"])),
        &["Every table and column is served."],
    );
    let mut offline = terrace(db.folder.path());
    offline.args(["check", "--unserved", "--schema", "schema.graphql"]);
    assert_contains(&fails(offline.output().unwrap()), &["--unserved needs --database-url"]);
}

#[tokio::test]
async fn only_whole_and_plain_unique_indexes_are_written() {
    let db = Db::new(
        "create table team (id int primary key);
        create table member (id int primary key, mail text unique, team_id int references team, nick text,
          seat int unique deferrable, tags text[] unique, phone text, badge int, unique (team_id, nick));
        create unique index on member (id); create unique index on member (mail) include (nick);
        create unique index on member (nick, team_id) where nick <> ''; create unique index repeated on member (nick, team_id);
        create unique index on member (lower(nick)); create unique index on member (phone) where seat > 0;
        insert into member (id, badge) values (1, 7), (2, 7)",
    )
    .await;
    let invalid = sqlx::raw_sql("create unique index concurrently on member (badge)");
    assert!(invalid.execute(&mut db.connect().await).await.is_err());

    let sdl = succeeds(introspect(&db, &[]));
    assert_contains(
        &sdl,
        &[r#"type Member @entity @unique(fields: ["team", "nick"]) {"#, "mail: String @unique\n"],
    );
    assert_eq!(sdl.matches("@unique").count(), 2);
    read_everything(&db, &sdl).await;
}
