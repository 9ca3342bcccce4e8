//! Migration files: `migrate --write` with no database, and `migrate --apply`.

use std::process::{Output, Stdio};

use sqlx::migrate::{Migrate, Migrator};

use crate::migrate::{NOTHING, warnings};
use crate::support::{Db, assert_contains, eventually, fails, succeeds, terrace};

fn write(db: &Db, sdl: &str) -> Output {
    let schema = db.file("schema.graphql", sdl);
    terrace(db.folder.path()).args(["migrate", "--schema", &schema, "--write", "history"]).output().unwrap()
}

fn apply(db: &Db, folder: &str) -> Output {
    terrace(db.folder.path())
        .args(["migrate", "--apply", folder, "--database-url", &db.url])
        .output()
        .unwrap()
}

#[tokio::test]
async fn each_change_is_written_once_and_run_once() {
    let db = Db::new("").await;
    let first = "enum E { A } type Hat @entity { id: Int! e: E size: Int }";
    assert_eq!(succeeds(write(&db, first)), "Wrote history/0001_terrace.sql\n");
    assert_eq!(succeeds(apply(&db, "history")), "Ran 0001_terrace\n");
    db.run("insert into hat values (1, 'A', -3)").await;

    let second = r#"enum E { A B } type Hat @entity @check(sql: "size > 0") { id: Int! e: E @default(value: B) size: Int }"#;
    assert_eq!(
        succeeds(write(&db, second)),
        "Wrote history/0002_terrace.sql\nWrote history/0003_terrace.sql\n"
    );
    assert_contains(&succeeds(write(&db, second)), &["history has all that the schema needs"]);
    assert_contains(
        &fails(apply(&db, "history")),
        &["0003_terrace failed, and changed nothing", r#"{"id":1,"e":"A","size":-3}"#],
    );
    db.run("update hat set size = 3").await;
    assert_eq!(succeeds(apply(&db, "history")), "Ran 0003_terrace\n");
    assert_contains(&succeeds(apply(&db, "history")), &["has had every migration"]);
    assert_eq!(succeeds(db.terrace("migrate", second, &[])), NOTHING);

    let third = second.replace("size: Int", "size: Int price: Int!");
    assert_contains(&warnings(write(&db, &third)), &["cannot be added where `hat` has rows", "@default"]);
}

#[tokio::test]
async fn a_broken_history_is_named_and_nothing_is_written() {
    let db = Db::new("").await;
    std::fs::create_dir(db.folder.path().join("history")).unwrap();
    db.file("history/0001_own.sql", "create table a (id int);\ncreate tabel b ();");
    assert_contains(
        &fails(write(&db, "type A @entity { id: Int }")),
        &["cannot replay history", "0001_own", "(line 2)"],
    );
    assert_eq!(db.folder.path().join("history").read_dir().unwrap().count(), 1);

    db.file("history/0001_own.sql", "create table a (id int)");
    succeeds(apply(&db, "history"));
    db.file("history/0001_own.sql", "create table a (id int8)");
    assert_contains(&fails(apply(&db, "history")), &["migration 1", "modified"]);
    db.file("history/0001_other.sql", "");
    assert_contains(&fails(apply(&db, "history")), &["two of them have the number 1"]);
    assert_contains(&fails(apply(&db, "nowhere")), &["cannot read the migrations in nowhere"]);
}

#[tokio::test]
async fn sqlx_and_terrace_share_the_record_and_the_lock() {
    let db = Db::new("").await;
    let run_sqlx =
        async || Migrator::new(db.folder.path()).await.unwrap().run(&mut db.connect().await).await.unwrap();
    db.file("1_table.sql", "create table a (id int)");
    run_sqlx().await;
    db.file("2_index.sql", "-- no-transaction\ncreate index concurrently on a (id)");

    let mut holder = db.connect().await;
    holder.lock().await.unwrap();
    let mut command = terrace(db.folder.path());
    let waiting = command
        .args(["migrate", "--apply", ".", "--database-url", &db.url])
        .stdout(Stdio::piped())
        .spawn()
        .unwrap();
    eventually("it waits for sqlx's lock", async || db.sessions("wait_event = 'advisory'").await == 1).await;
    holder.unlock().await.unwrap();
    assert_eq!(succeeds(waiting.wait_with_output().unwrap()), "Ran 0002_index\n");
    run_sqlx().await;
    assert_eq!(db.value("select count(*) from pg_indexes where tablename = 'a'").await, "1");
}

#[tokio::test]
async fn apply_connects_as_safely_as_the_url_asks() {
    let mut db = Db::new("").await;
    db.file("1_table.sql", "create table a (id int)");
    let plain = db.url.clone();
    for demand in ["sslmode=require", "channel_binding=require", "require_auth=gss,md5"] {
        db.url = format!("{plain}?{demand}");
        assert_contains(&fails(apply(&db, ".")), &["cannot "]);
    }
    db.url = plain;
    assert_eq!(db.value("select to_regclass('_sqlx_migrations')").await, "");
}
