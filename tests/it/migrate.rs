//! `terrace migrate`.

use std::collections::BTreeSet;

use crate::support::{DEMO, Db, assert_contains, fails, succeeds};

const BEFORE: &str = "enum Size { S L } type Shirt @entity { id: Int! size: Size! }";
pub const NOTHING: &str = "-- The database has all that the schema needs.\n";

/// The standard error of a command that must succeed.
#[track_caller]
pub fn warnings(output: std::process::Output) -> String {
    let warnings = String::from_utf8_lossy(&output.stderr).into_owned();
    succeeds(output);
    warnings
}

async fn with_a_shirt() -> Db {
    let db = Db::migrated(BEFORE).await;
    db.run("insert into shirt values (1, 'L')").await;
    db
}

#[tokio::test]
async fn the_demos_tables_are_what_migrate_makes() {
    let files =
        [include_str!("../../migrations/0001_tables.sql"), include_str!("../../migrations/0003_search.sql")];
    let statements = |sql: &str| sql.split(';').map(|it| it.trim().to_owned()).collect::<BTreeSet<_>>();
    let made = succeeds(Db::new("").await.terrace("migrate", DEMO, &["--dry-run"]));
    assert_eq!(statements(&made), statements(&files.concat()));
    let db = Db::demo().await;
    assert_eq!(succeeds(db.terrace("migrate", DEMO, &[])), NOTHING);
    assert_contains(&succeeds(db.terrace("check", DEMO, &[])), &["Warnings: 0"]);
}

#[tokio::test]
async fn what_is_missing_is_added_and_the_rows_stay() {
    let db = with_a_shirt().await;
    let after = r#"enum Size { S M L XL } type Shirt @entity { id: Int! size: Size! maker: Maker }
        type Maker @entity(schema: "trade") { id: UUID! shirts: [Shirt!]! @derivedFrom(field: "maker") }"#;
    succeeds(db.terrace("migrate", after, &[]));
    assert_eq!(db.value("select (s, enum_range(size)) from shirt s").await, r#"("(1,L,)","{S,M,L,XL}")"#);
    assert_eq!(
        db.value("select confrelid::regclass from pg_constraint where contype = 'f'").await,
        "trade.maker"
    );
    assert_eq!(succeeds(db.terrace("migrate", after, &[])), NOTHING);
    // A field that has gone from the schema keeps its column.
    assert_eq!(succeeds(db.terrace("migrate", BEFORE, &[])), NOTHING);
}

#[tokio::test]
async fn what_would_rewrite_data_is_refused_and_nothing_is_done() {
    let db = with_a_shirt().await;
    let refusal = fails(db.terrace(
        "migrate",
        "type Hat @entity { id: ID! } type Shirt @entity { id: Int! size: Float! price: Int! }",
        &[],
    ));
    assert_contains(
        &refusal,
        &["2 mistakes", r#"alter column "size" type float8"#, r#"alter column "price" set not null"#],
    );
    db.run("create domain hat as int").await;
    assert_contains(
        &fails(db.terrace("migrate", "type Cap @entity { id: ID! } type Hat @entity { id: ID! }", &[])),
        &["nothing was changed"],
    );
    assert_eq!(
        db.value("select string_agg(tablename, ',') from pg_tables where schemaname = 'public'").await,
        "shirt"
    );
}

#[tokio::test]
async fn several_at_once_take_turns() {
    let db = Db::new("").await;
    let schema = db.file("demo.graphql", DEMO);
    let start = |_| {
        let mut command = crate::support::terrace(db.folder.path());
        command
            .args(["migrate", "--schema", &schema, "--database-url", &db.url])
            .stdout(std::process::Stdio::piped())
            .spawn()
            .unwrap()
    };
    let outputs = [0; 4].map(start).map(|run| succeeds(run.wait_with_output().unwrap()));
    assert_eq!(outputs.iter().filter(|output| *output == NOTHING).count(), 3);
}

#[tokio::test]
async fn write_saves_the_next_migration_and_changes_nothing() {
    let db = Db::new("").await;
    db.file("0007_earlier.sql", "");
    succeeds(db.terrace("migrate", BEFORE, &["--write", "."]));
    assert_contains(
        &succeeds(db.terrace("migrate", BEFORE, &["--write", "."])),
        &["0008_terrace.sql has these changes"],
    );
    assert_eq!(db.value("select to_regclass('shirt')").await, "");
    db.run(&std::fs::read_to_string(db.folder.path().join("0008_terrace.sql")).unwrap()).await;
    assert_eq!(succeeds(db.terrace("migrate", BEFORE, &[])), NOTHING);
}

#[tokio::test]
async fn what_is_left_as_it_was_is_warned_of() {
    let db = Db::migrated("type A @entity { id: ID! n: Int b: B } type B @entity { id: ID! }").await;
    let after = r#"interface I { id: ID! } type B implements I @entity { id: ID! totalUSD: Int totalUsd: Int }
        type A @entity(key: "n") { id: ID! n: BigInt b: I }"#;
    assert_contains(
        &warnings(db.terrace("migrate", after, &[])),
        &[
            "cannot hold every `BigInt`",
            "`@unique` on its field",
            "a foreign key to `b`",
            "they share it",
            r#"alter column "n" set not null"#,
        ],
    );
}

#[tokio::test]
async fn the_sql_to_run_by_hand_runs() {
    let db = Db::migrated(
        "type A @entity { id: Int! b: B } type B @entity { id: Int! } type C @entity { id: Int! }",
    )
    .await;
    db.run("insert into b values (7); insert into a values (1, 7), (2, null)").await;
    let after =
        "type A @entity { id: Int! b: [B!] } type B @entity { id: Int! } type C @entity { id: UUID! }";
    let refusal = fails(db.terrace("migrate", after, &[]));
    db.run(&refusal.lines().filter(|line| line.starts_with("    alter")).collect::<String>()).await;
    succeeds(db.terrace("migrate", after, &[]));
    assert_eq!(db.value("select array_agg(b::text order by id) from a").await, r#"{"{7}",NULL}"#);
}
