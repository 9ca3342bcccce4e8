//! `@fulltext`.

use serde_json::{Value, json};
use terrace::{Caller, Engine, Request};

use crate::sql_fields::ids;
use crate::support::{Db, Dice, assert_contains, cases, data, data_as, fails, fields_of, succeeds};

const NOTES: &str = r#"type Note @entity @fulltext(name: "find", fields: ["title", "body"], language: "english") {
    id: Int! title: String! body: String }"#;
const ROWS: &str = "insert into note (id, title, body) values (1, 'Café', 'She runs it, in Łódź'),
    (2, 'Mugs', 'A red mug, and more mugs'), (3, 'A mug', 'not red'), (4, 'cafe\u{301} мой', null)";

async fn notes(sdl: &str) -> Db {
    let db = Db::migrated(sdl).await;
    db.run(ROWS).await;
    db
}

async fn found(engine: &Engine, text: &str) -> Value {
    let request =
        Request::new("query($t: String!) { find(text: $t) { id } }").variables(json!({ "t": text }));
    data(engine, request).await["find"].take()
}

#[tokio::test]
async fn words_are_found_in_any_form_and_the_best_match_is_first() {
    let engine = notes(NOTES).await.engine(NOTES).await;
    let cases: [(&str, &[i32]); 9] = [
        ("mug", &[2, 3]),
        ("CAFE running", &[1]),
        ("café", &[1, 4]),
        ("lodz", &[1]),
        (r#""red mugs""#, &[2]),
        (r#"mug -"red mug""#, &[3]),
        ("lodz or мой", &[1, 4]),
        ("мои", &[]),
        ("the", &[]),
    ];
    for (text, expected) in cases {
        assert_eq!(found(&engine, text).await, ids(expected), "{text}");
    }
    let page = r#"{ find(text: "mug or cafe", where: {id_gt: 1}, skip: 1, first: 1) { id } }"#;
    assert_eq!(data(&engine, page).await["find"], ids(&[3]));
}

const SUBGRAPH: &str = r#"type Note @entity { id: Int! title: String! body: String }
    type _Schema_ @fulltext(name: "find", language: en, algorithm: proximityRank,
      include: [{entity: "Note", fields: [{name: "title"}, {name: "body"}]}])
      @fulltext(name: "broken", language: en, algorithm: rank, include: [{entity: "Nope", fields: [{name: "a"}]}])"#;

#[tokio::test]
async fn graph_nodes_form_has_its_operators() {
    let engine = notes(SUBGRAPH).await.engine(SUBGRAPH).await;
    for (text, expected) in
        [("mug & !(red <-> mug)", &[3][..]), ("caf:* & run", &[1]), ("lodz | more red", &[1, 2, 3])]
    {
        let mut rows = found(&engine, text).await.as_array().unwrap().clone();
        rows.sort_by_key(|row| row["id"].as_i64());
        assert_eq!(json!(rows), ids(expected), "{text}");
    }
}

#[tokio::test]
async fn no_text_is_an_error() {
    let pieces = [
        "a", "mug", " ", "-", "'", "\"", "\\", "&", "|", "!", "(", ")", ":*", ":", "<->", "<", "<3>", "or",
        "é", "\u{301}", "🙂",
    ];
    for sdl in [NOTES, SUBGRAPH] {
        let engine = notes(sdl).await.engine(sdl).await;
        let dice = &mut Dice(1);
        for _ in 0..cases(150) {
            let text: String = (0..dice.below(12)).map(|_| *dice.pick(&pieces)).collect();
            assert!(found(&engine, &text).await.is_array());
        }
        for text in ["-", "!(", "a ", "a | b & c <-> !(", "é", "🙂", "a-"].map(|piece| piece.repeat(50_000))
        {
            assert!(found(&engine, &text).await.is_array());
        }
    }
}

#[tokio::test]
async fn migrate_makes_the_index_and_a_search_uses_it() {
    let db = notes(NOTES).await;
    db.run("insert into note select n, 'common ' || n from generate_series(5, 20000) n; analyze").await;
    let plan = succeeds(db.terrace("explain", NOTES, &["--analyze", r#"{ find(text: "mug") { id } }"#]));
    assert!(
        plan.contains("Bitmap Index Scan on terrace_note_search_") && !plan.contains("Seq Scan"),
        "{plan}"
    );

    let indexes = "select count(*) from pg_indexes where indexname like 'terrace_note_search_%'";
    let renamed = NOTES
        .replace(r#""body"]"#, r#""text"]"#)
        .replace("body: String", r#"text: String @renamed(from: "body")"#);
    db.run("delete from note where id > 4").await;
    for (sdl, count) in [(NOTES, "1"), (&renamed, "1"), ("type Note @entity { id: Int! }", "0")] {
        succeeds(db.terrace("migrate", sdl, &[]));
        assert_eq!(db.value(indexes).await, count, "{sdl}");
    }
}

#[tokio::test]
async fn a_stored_vector_is_searched_as_it_is() {
    let db = notes(NOTES).await;
    let sdl = NOTES.replace(r#"fields: ["title", "body"]"#, r#"column: "words""#);
    assert_contains(&fails(db.terrace("check", &sdl, &[])), &["no tsvector column `words`"]);
    assert_contains(
        &fails(db.terrace("check", &NOTES.replace("english", "elvish"), &[])),
        &["no language `elvish`"],
    );
    db.run("alter table note add words tsvector generated always as (to_tsvector('english', body)) stored")
        .await;
    assert_contains(&succeeds(db.terrace("migrate", &sdl, &[])), &[r#"using gin ("words")"#]);
    assert_eq!(found(&db.engine(&sdl).await, "mugs").await, ids(&[2]));
}

#[tokio::test]
async fn hidden_rows_and_fields_are_not_found() {
    let sdl = NOTES
        .replace("@entity", "@entity @allow(where: {id_not: 4})")
        .replace("title: String!", r#"title: String! @allow(roles: "member")"#)
        .replace("body: String", r#"body: String @allow(roles: "member", where: {id: {claim: "own"}})"#);
    let engine = notes(&sdl).await.engine(&sdl).await;
    let query =
        r#"{ red: find(text: "red") { id } not: find(text: "-red") { id } cafe: find(text: "cafe") { id } }"#;
    let answer = data_as(&engine, &Caller::new("member", &json!({"own": 3})), query).await;
    assert_eq!(answer, json!({"red": ids(&[3]), "not": ids(&[1, 2]), "cafe": ids(&[1])}));
    assert!(!fields_of(&engine, "Query").await.contains(&"find".to_owned()));
}
