//! `terrace introspect --functions`.

use serde_json::json;

use crate::sql_fields::ids;
use crate::support::{Db, data, succeeds, terrace};

const FUNCTIONS: &str = r#"
    create extension citext; create type mood as enum ('glad', 'so so'); create type span as (low int, "High End" int);
    create table notes (id int primary key, text text); create table queries (id int primary key);
    insert into notes values (1, 'x'), (2, 'yy');
    create function note_size(notes) returns int stable language sql as 'select length($1.text)';
    comment on function note_size is 'In letters.';
    create function notes_text(n notes, times int default 2) returns text stable language sql as 'select repeat(n.text, times)';
    create function notes_others(n notes) returns setof notes stable language sql as 'select * from notes where id <> n.id';
    create function find(key int2) returns notes stable language sql as 'select * from notes where id = key';
    create function total(a int) returns text immutable language sql as 'select ''int''';
    create function total(word text) returns text immutable language sql as 'select ''text''';
    create function total(a int, b real) returns real immutable language sql as 'select a + b';
    create function greet(who text default 'it''s me', n int8 default -1, at date default make_date(2024, 1, 2), m mood default null)
      returns text stable language sql as 'select concat_ws('' '', who, n, at, m)';
    create function split(inout whole int, out half numeric, out mood) immutable language sql as 'select whole, whole / 2.0, ''so so''::mood';
    create function squares(variadic ns int[]) returns table (n int, square_of_n int) immutable language sql as 'select n, n * n from unnest(ns) n';
    create function span_of(claims int) returns span immutable strict language sql as 'select null::span';
    create function letters(char(2)) returns setof text immutable language sql as 'select regexp_split_to_table($1, '''')';
    create function notes() returns int stable language sql as 'select 7';
    create function clear(at timestamp) returns void language sql as 'delete from notes where at = ''2024-01-01''';
    create function first_of(anyarray) returns anyelement immutable language sql as 'select $1[1]';
    create function loose() returns setof record stable language sql as 'select 1';
    create function stamp() returns trigger language plpgsql as 'begin return new; end';
    create function twin(a int) returns int immutable language sql as 'select 1';
    create function twin(a int, b int default 0) returns int immutable language sql as 'select 2';
    create procedure tidy() language sql as 'select'"#;

#[tokio::test]
async fn functions_become_fields_that_work() {
    let db = Db::new(FUNCTIONS).await;
    db.run(&format!("alter database {} set timezone = 'Asia/Tokyo'", db.name)).await;
    let mut command = terrace(db.folder.path());
    let sdl =
        succeeds(command.args(["introspect", "--functions", "--database-url", &db.url]).output().unwrap());
    insta::assert_snapshot!(sdl);
    let engine = db.engine(&sdl).await;
    let cases = [
        (
            "notes(where: {size: 2}) { textByTimes others { size } }",
            json!([{"textByTimes": "yyyy", "others": [{"size": 1}]}]),
        ),
        ("find(key: 2) { id size }", json!({"id": 2, "size": 2})),
        ("find(key: 3) { id }", json!(null)),
        ("total(a: 1)", json!("int")),
        (r#"totalByWord(word: "1")"#, json!("text")),
        ("totalByAAndB(a: 1, b: 0.5)", json!(1.5)),
        ("greet", json!("it's me -1 2024-01-02")),
        (r#"greet(who: null, at: "2025-03-04", m: so_so)"#, json!("-1 2025-03-04 so so")),
        ("split(whole: 3) { whole half column3 }", json!({"whole": 3, "half": "1.5", "column3": "so_so"})),
        ("squares(ns: [3, 2], where: {n_gt: 0}) { squareOfN }", json!([{"squareOfN": 9}, {"squareOfN": 4}])),
        ("spanOf(claimsArg: 1) { highEnd }", json!(null)),
        (r#"letters(arg1: "ab")"#, json!(["a", "b"])),
        ("notesFunction", json!(7)),
        ("twin(a: 1)", json!(2)),
    ];
    for (field, expected) in cases {
        assert_eq!(data(&engine, format!("{{ it: {field} }}")).await["it"], expected, "{field}");
    }
    assert_eq!(
        data(&engine, r#"mutation { clear(at: "2024-01-01T00:00:00Z") }"#).await,
        json!({"clear": true})
    );
    assert_eq!(data(&engine, "{ notes { id } }").await["notes"], ids(&[]));
}
