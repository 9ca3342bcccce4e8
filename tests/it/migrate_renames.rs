//! `@renamed`, and what is left behind without it. `migrate_property` has renames in every mixture.

use crate::migrate::{NOTHING, warnings};
use crate::support::{Db, assert_contains, fails, succeeds};

const BEFORE: &str = "enum Mood { GLAD SAD } type Post @entity { id: Int! shortText: String! mood: Mood }";
const AFTER: &str = r#"enum Mood { MERRY @renamed(from: "GLAD") SAD }
    type Article @entity @renamed(from: "Post") { id: Int! text: String! @renamed(from: "shortText") mood: Mood }"#;
const ARTICLE: &str = "select (id, text, mood) from article";

async fn with_a_post() -> Db {
    let db = Db::migrated(BEFORE).await;
    db.run("insert into post (short_text, mood) values ('kept', 'GLAD')").await;
    db
}

#[tokio::test]
async fn a_rename_keeps_the_rows_and_its_directive_can_stay_or_go() {
    let db = with_a_post().await;
    succeeds(db.terrace("migrate", AFTER, &[]));
    assert_eq!(db.value(ARTICLE).await, "(1,kept,MERRY)");
    // A view under the old name, for old clients, is not what was renamed.
    db.run("create view post as select * from article").await;
    for sdl in [AFTER, "enum Mood { MERRY SAD } type Article @entity { id: Int! text: String! mood: Mood }"] {
        let output = db.terrace("migrate", sdl, &[]);
        assert_eq!((&*output.stdout, &*output.stderr), (NOTHING.as_bytes(), &[][..]));
    }
    assert_eq!(db.value("select nextval('article_id_seq')").await, "2");
}

#[tokio::test]
async fn what_is_left_behind_is_named_with_the_directive_that_would_keep_it() {
    let db = with_a_post().await;
    let dry_run = |sdl: &str| db.terrace("migrate", sdl, &["--dry-run"]);
    assert_contains(
        &warnings(dry_run(&BEFORE.replace("GLAD", "MERRY").replace("shortText: String!", "text: String"))),
        &["the column `short_text` of `post`", r#"@renamed(from: "shortText")"#, r#"@renamed(from: "GLAD")"#],
    );
    assert_contains(
        &warnings(dry_run(&BEFORE.replace("Post", "Article"))),
        &["the table `post`", r#"@renamed(from: "Post")"#],
    );
    assert_contains(
        &fails(dry_run(&BEFORE.replace("shortText", "text"))),
        &[r#"@renamed(from: "shortText")"#],
    );
}

#[tokio::test]
async fn a_directive_that_comes_late_takes_over_only_from_what_is_empty() {
    let forgetful = "enum Mood { MERRY SAD } type Post @entity { id: Int! text: String mood: Mood }";
    let db = with_a_post().await;
    for sdl in [forgetful, &forgetful.replace("Post", "Article"), AFTER] {
        succeeds(db.terrace("migrate", sdl, &[]));
    }
    assert_eq!(db.value(ARTICLE).await, "(1,kept,MERRY)");
    assert_eq!(succeeds(db.terrace("migrate", AFTER, &[])), NOTHING);

    for (change, cause) in [
        ("update post set text = 'new'", "`short_text` cannot be renamed to `text`"),
        ("update post set mood = 'MERRY'", "`GLAD` cannot be renamed to `MERRY`"),
        ("create table article as select 1 as id", "`post` cannot be renamed to `article`"),
    ] {
        let db = with_a_post().await;
        succeeds(db.terrace("migrate", forgetful, &[]));
        db.run(change).await;
        assert_contains(&fails(db.terrace("migrate", AFTER, &[])), &[cause, "remove this `@renamed`"]);
    }
}

#[tokio::test]
async fn a_swap_is_done_once_and_check_names_it_until_then() {
    let db = Db::migrated("type A @entity { id: Int! x: Int y: Int }").await;
    db.run("insert into a values (1, 10, 20)").await;
    let swapped = r#"type A @entity { id: Int! x: Int @renamed(from: "y") y: Int @renamed(from: "x") }"#;
    assert_contains(&warnings(db.terrace("check", swapped, &[])), &["lacks the rename of `x` to `y`"]);
    for _ in 0..2 {
        succeeds(db.terrace("migrate", swapped, &[]));
        assert_eq!(db.value("select (x, y) from a").await, "(20,10)");
    }
    assert_contains(&succeeds(db.terrace("check", swapped, &[])), &["Warnings: 0"]);
}

#[tokio::test]
async fn names_that_the_schema_pins_stay() {
    let db = with_a_post().await;
    let pinned = r#"enum Mood { MERRY @renamed(from: "GLAD") @column(name: "GLAD") SAD }
        type Article @entity(table: "post") @renamed(from: "Post") { id: Int! mood: Mood
          text: String! @renamed(from: "shortText") @column(name: "short_text") }"#;
    assert_eq!(succeeds(db.terrace("migrate", pinned, &[])), NOTHING);
}

#[tokio::test]
async fn a_check_that_names_the_old_column_is_a_mistake() {
    let db = Db::migrated(r#"type A @entity @check(sql: "x > 0") { id: Int! x: Int }"#).await;
    let stale = r#"type A @entity @check(sql: "x > 0") { id: Int! y: Int @renamed(from: "x") }"#;
    assert_contains(
        &fails(db.terrace("migrate", stale, &[])),
        &["schema.graphql:1:16", "column \"x\" does not exist"],
    );
}

#[tokio::test]
async fn views_and_labels_in_text_are_not_rewritten() {
    let db = Db::new("create table a (id int primary key, mood text); create view old as table a").await;
    let labels = r#"enum Mood { MERRY @renamed(from: "GLAD") } type A @entity { id: Int! mood: Mood }"#;
    assert_contains(
        &warnings(db.terrace("migrate", labels, &[])),
        &["keep the label 'GLAD'", "@column(name: \"GLAD\")"],
    );
    let view = r#"type New @entity @renamed(from: "Old") { id: Int! }"#;
    assert_contains(&fails(db.terrace("migrate", view, &[])), &["@entity(table: \"old\")"]);
}
