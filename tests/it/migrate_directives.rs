//! What `migrate` makes of `@default`, `@unique`, `@index`, `@check` and `@onDelete`.

use crate::migrate::{NOTHING, warnings};
use crate::support::{Db, assert_contains, fails, succeeds};

const PLAIN: &str = "
    type Maker @entity { id: Int! }
    type Hat @entity { id: Int! code: String size: Int tags: [String!] maker: Maker }";
const DECLARED: &str = r#"
    type Maker @entity { id: Int! }
    type Hat @entity @check(sql: "size > 0 -- in cm") @index(fields: ["size", "code"]) { id: Int!
      code: String @unique  size: Int @default(value: 57)  tags: [String!] @index
      maker: Maker @onDelete(action: CASCADE) }"#;

async fn constraints(db: &Db) -> String {
    db.value(
        "select string_agg(line, '; ' order by line) from (
           select pg_get_constraintdef(oid) from pg_constraint where conrelid = 'hat'::regclass and contype in ('c', 'f', 'u')
           union all select substring(indexdef from 'USING (.*)') from pg_indexes where tablename = 'hat' and indexdef !~ 'UNIQUE'
           union all select pg_get_expr(adbin, adrelid) from pg_attrdef where adrelid = 'hat'::regclass) lines(line)",
    )
    .await
}

#[tokio::test]
async fn directives_come_change_and_go() {
    let db = Db::migrated(PLAIN).await;
    let plain = constraints(&db).await;
    db.run("comment on column hat.size is 'In cm.'").await;
    let lacks = warnings(db.terrace("check", DECLARED, &[]));
    assert_contains(
        &lacks,
        &[
            "lacks the check (size > 0 -- in cm) of `hat`",
            "lacks the index on (size, code)",
            "lacks the unique constraint on (code)",
            "lacks the default 57 of `hat.size`",
            "lacks the index on (tags)",
            "lacks a foreign key with `on delete cascade` on (maker)",
        ],
    );

    succeeds(db.terrace("migrate", DECLARED, &[]));
    let key = "FOREIGN KEY (maker) REFERENCES maker(id) ON DELETE CASCADE DEFERRABLE INITIALLY DEFERRED";
    let indexes = "btree (maker, id); btree (size, code); gin (tags)";
    assert_eq!(constraints(&db).await, format!("57; CHECK ((size > 0)); {key}; UNIQUE (code); {indexes}"));
    assert_eq!(succeeds(db.terrace("migrate", DECLARED, &[])), NOTHING);
    assert_contains(&succeeds(db.terrace("check", DECLARED, &[])), &["Warnings: 0"]);

    let changed = DECLARED.replace("57", "58").replace("> 0", "> 1").replace("CASCADE", "SET_NULL");
    succeeds(db.terrace("migrate", &changed, &[]));
    let key = key.replace("CASCADE", "SET NULL");
    assert_eq!(constraints(&db).await, format!("58; CHECK ((size > 1)); {key}; UNIQUE (code); {indexes}"));

    succeeds(db.terrace("migrate", PLAIN, &[]));
    assert_eq!(constraints(&db).await, plain);
    assert_eq!(db.value("select col_description('hat'::regclass, 3)").await, "In cm.");
}

#[tokio::test]
async fn what_was_made_by_hand_counts_and_is_never_dropped() {
    let db = Db::migrated(PLAIN).await;
    db.run(
        "alter table hat add unique (code), add check (hat.size>0), alter size set default 50 + 7,
           drop constraint hat_maker_fkey, add foreign key (maker) references maker on delete cascade;
         create index on hat (size, code, id); create index on hat using gin (tags)",
    )
    .await;
    let by_hand = constraints(&db).await;
    assert_eq!(succeeds(db.terrace("migrate", DECLARED, &[])), NOTHING);
    assert_contains(&succeeds(db.terrace("check", DECLARED, &[])), &["Warnings: 0"]);
    assert_eq!(succeeds(db.terrace("migrate", PLAIN, &[])), NOTHING);
    let refusal = fails(db.terrace("migrate", &DECLARED.replace("CASCADE", "SET_NULL"), &[]));
    assert_contains(&refusal, &["`migrate` did not make it", r#"drop constraint "hat_maker_fkey""#]);
    assert_eq!(constraints(&db).await, by_hand);

    let db = Db::migrated(DECLARED).await;
    db.run("alter table hat alter size set default 3").await;
    assert_contains(&warnings(db.terrace("check", DECLARED, &[])), &["lacks the default 57"]);
    succeeds(db.terrace("migrate", PLAIN, &[]));
    assert_eq!(db.value("select pg_get_expr(adbin, adrelid) from pg_attrdef").await, "3");
}

#[tokio::test]
async fn rows_that_break_a_constraint_are_shown() {
    let db = Db::migrated(PLAIN).await;
    db.run("insert into hat (code, size) values ('a', 1), ('b', -4), ('a', null), (null, 2), (null, 2)")
        .await;
    let before = constraints(&db).await;
    let renamed = DECLARED
        .replace("code: String", r#"label: String @renamed(from: "code")"#)
        .replace(r#""code"]"#, r#""label"]"#);
    for flags in [&[][..], &["--dry-run"]] {
        let refusal = fails(db.terrace("migrate", &renamed, flags));
        let rows = [r#"{"id":1,"label":"a"}"#, r#"{"id":3,"label":"a"}"#, r#"{"id":2,"size":-4}"#];
        assert_contains(
            &refusal,
            &["2 mistakes", "schema.graphql:3:", "schema.graphql:4:", "have the same label"],
        );
        assert_contains(&refusal, &rows);
        assert_eq!(refusal.matches(r#"{"id""#).count(), rows.len(), "{refusal}");
    }
    assert_eq!(constraints(&db).await, before);
}

#[tokio::test]
async fn a_mistake_in_sql_is_shown_at_its_line() {
    let with = |check: &str, default: &str| {
        format!(
            "type Hat @entity\n @check(sql: \"{check}\") {{ id: Int!\n size: Int @default(sql: \"{default}\") }}"
        )
    };
    let fresh = Db::new("").await;
    let migrated = Db::migrated(&with("true", "1")).await;
    for (check, default, causes) in [
        ("sise > 0", "nope()", ["column \"sise\" does not exist", "function nope() does not exist"]),
        ("size +", "'ten'", ["syntax error", "invalid input syntax"]),
        ("size", "1); drop table hat; select (1", ["must be type boolean", "multiple commands"]),
    ] {
        let runs = [
            (&fresh, "migrate", &[][..]),
            (&fresh, "migrate", &["--dry-run"]),
            (&migrated, "migrate", &[]),
            (&migrated, "check", &[]),
        ];
        for (db, command, flags) in runs {
            let refusal = fails(db.terrace(command, &with(check, default), flags));
            assert_contains(&refusal, &["schema.graphql:2:2:", "schema.graphql:3:12:"]);
            assert_contains(&refusal, &causes);
        }
    }
    assert_eq!(fresh.value("select to_regclass('hat')").await, "");
}

#[tokio::test]
async fn a_required_field_with_a_default_joins_a_table_that_has_rows() {
    let with = |fields: &str| format!("enum E {{ A B }} type Hat @entity {{ id: Int! {fields} }}");
    let db = Db::migrated(&with("")).await;
    db.run("insert into hat values (1), (2)").await;
    assert_contains(
        &fails(db.terrace("migrate", &with("n: Int!"), &[])),
        &["`@default(value: …)`", "@renamed"],
    );
    let dangling = fails(db.terrace("migrate", &with("up: Hat! @default(value: 9)"), &[]));
    assert_contains(&dangling, &["schema.graphql:1:", "Key (up)=(9) is not present"]);
    let sdl = with(
        r#"n: BigDecimal! @default(value: "-1.50") s: [String!]! @default(value: ["it's", "a\\\"b"]) e: E! @default(value: B)
           j: JSON! @default(value: {a: [1]}) b: Bytes! @default(value: "0xff") t: DateTime! @default(value: "2025-06-01")
           f: Float! @default(value: 1) up: Hat! @default(value: 1) u: UUID! @default(sql: "gen_random_uuid()") @unique"#,
    );
    succeeds(db.terrace("migrate", &sdl, &["--dry-run"]));
    succeeds(db.terrace("migrate", &sdl, &[]));
    assert_eq!(succeeds(db.terrace("migrate", &sdl, &[])), NOTHING);
    assert_eq!(
        db.value(
            "select distinct concat_ws(' ', n, s[1], s[2], e, j, b, t at time zone 'UTC', f, up) from hat"
        )
        .await,
        r#"-1.5 it's a\"b B {"a": [1]} \xff 2025-06-01 00:00:00 1 1"#
    );
    // A column that is left behind keeps its default, so rows can still be added.
    succeeds(db.terrace("migrate", &with(""), &[]));
    db.run("insert into hat (id) values (3)").await;
}

#[tokio::test]
async fn an_id_fills_itself_in_again_when_its_default_goes() {
    let plain = "type A @entity { id: Int! } type B @entity { id: ID! }";
    let db = Db::migrated(plain).await;
    let declared =
        r#"type A @entity { id: Int! @default(value: 40) } type B @entity { id: ID! @default(value: "x") }"#;
    let insert = "insert into a default values; insert into b default values";
    for sdl in [declared, plain] {
        succeeds(db.terrace("migrate", sdl, &[]));
        db.run(insert).await;
    }
    assert_eq!(db.value("select array_agg(id order by id) from a").await, "{40,41}");
    assert_eq!(db.value("select array_agg(length(id) order by length(id)) from b").await, "{1,36}");
}

#[tokio::test]
async fn a_link_can_become_one_that_is_set_to_null_and_a_removed_link_deletes_nothing() {
    let with =
        |link: &str| format!("type Maker @entity {{ id: Int! }} type Hat @entity {{ id: Int! {link} }}");
    let db = Db::migrated(&with("maker: Maker!")).await;
    db.run("insert into maker values (1), (2); insert into hat values (1, 1), (2, 2)").await;
    succeeds(db.terrace("migrate", &with("maker: Maker @onDelete(action: SET_NULL)"), &[]));
    db.run("delete from maker where id = 1").await;
    assert_eq!(db.value("select array_agg(maker order by id) from hat").await, "{NULL,2}");
    succeeds(db.terrace("migrate", &with("maker: Maker @onDelete(action: CASCADE)"), &[]));
    succeeds(db.terrace("migrate", &with(""), &[]));
    assert!(!constraints(&db).await.contains("ON DELETE"));
}

#[tokio::test]
async fn a_new_enum_value_is_committed_before_it_is_used() {
    let with = |values: &str, on_type: &str, on_field: &str| {
        format!("enum E {{ {values} }} type Hat @entity {on_type} {{ id: Int! e: E {on_field} }}")
    };
    let db = Db::migrated(&with("A", "", "")).await;
    db.run("insert into hat values (1, 'A'), (2, 'A')").await;
    let labels = "select enum_range(null::e)";
    fails(db.terrace("migrate", &with("A B", "", "@default(value: B) @unique"), &[]));
    assert_eq!(db.value(labels).await, "{A}");
    let refusal = fails(db.terrace("migrate", &with("A B", r#"@check(sql: "e = 'B'")"#, ""), &[]));
    assert_contains(&refusal, &[r#"{"id":1,"e":"A"}"#, "new enum values had to be added first"]);
    succeeds(db.terrace("migrate", &with("C A B", r#"@check(sql: "e >= 'C'")"#, "@default(value: C)"), &[]));
    db.run("insert into hat (id) values (3)").await;
    assert_eq!(db.value("select (e, enum_range(e)) from hat where id = 3").await, r#"(C,"{C,A,B}")"#);
}

#[tokio::test]
async fn a_dry_run_only_reads() {
    let db = Db::migrated(PLAIN).await;
    db.run(&format!("alter database {} set default_transaction_read_only = on", db.name)).await;
    assert_contains(
        &succeeds(db.terrace("migrate", DECLARED, &["--dry-run"])),
        &["set default 57", "unique"],
    );
}
