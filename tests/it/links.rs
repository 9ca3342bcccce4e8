//! The SQL of each kind of link, and how filters through links read their rows.

use serde_json::json;

use crate::support::{DEMO, Db, ask, assert_contains, code, data, succeeds};

#[tokio::test]
async fn each_kind_of_link_has_its_sql() {
    let db = Db::demo().await;
    let queries = [
        ("child_holds_list", "{ trees(first: 500) { visitors { id } } }"),
        ("child_holds_key", "{ gardens(first: 500) { beds(skip: 1) { area } greenhouse { temperature } } }"),
        ("parent_holds_list", "{ pollinators(first: 500) { favourites(orderBy: height) { height } } }"),
        ("parent_holds_key", "{ beds(first: 500) { garden { opened } } }"),
        ("inlined", "{ bed(id: \"top\") { garden { opened } } }"),
        ("through", "{ trails(first: 500) { beds { area } } }"),
        ("join", "{ seasons(first: 500) { flowers { height } } }"),
        (
            "filter",
            "{ gardens(where: {or: [{beds_: {area_gt: 9}}, {beds_none: {light: FULL}}]}) { opened } }",
        ),
    ];
    for (name, query) in queries {
        insta::assert_snapshot!(
            name,
            succeeds(db.terrace("explain", DEMO, &["--read-form", "levels", query])),
            query
        );
    }
}

#[tokio::test]
async fn a_level_is_one_statement_and_one_without_parents_is_none() {
    let db = Db::demo().await;
    let mut log = db.log().await;
    let [engine, _] = db.engines(DEMO).await;
    let wide = "{ gardens(first: 500) { a: beds { plants { name } trails { id } } b: beds(first: 1) { id } greenhouse { id } } plants { visitors { id } } }";
    for (query, statements) in [
        (wide, 3),
        ("{ gardens(first: 0) { beds { plants { id } } } }", 1),
        ("{ beds(first: 9) { garden { name } } }", 1),
        ("{ __typename }", 0),
    ] {
        log.statements();
        data(&engine, query).await;
        assert_eq!(log.statements().len(), statements, "{query}");
    }
}

#[tokio::test]
async fn windows_that_differ_only_in_alias_are_read_once() {
    let db = Db::demo().await;
    let engine = db.engine_with(DEMO, |config| config.limits.max_rows = 10).await;
    let answer = data(
        &engine,
        "{ a: gardens { x: beds { id } y: beds { id } } b: gardens { x: beds { id } y: beds { id } } }",
    )
    .await;
    assert_eq!(
        (&answer["a"], &answer["a"][0]["x"]),
        (&answer["b"], &json!([{"id": "dell"}, {"id": "steps"}, {"id": "top"}]))
    );
    assert_eq!(
        code(&ask(&engine, "{ gardens(first: 500) { x: beds { id } y: beds(first: 9) { id } } }").await),
        "LIMIT_EXCEEDED"
    );
}

#[tokio::test]
async fn values_in_the_text_reuse_one_prepared_statement() {
    let db = Db::demo().await;
    let mut log = db.log().await;
    let engine = db.engine_with(DEMO, |config| config.pool_size = 1).await;
    log.statements();
    for n in 1..=5 {
        data(&engine, format!("{{ beds(first: {n}, where: {{area_gt: {n}, name_not: \"{n}\"}}) {{ id }} }}"))
            .await;
    }
    let names = log.statements();
    // The first run goes in the flight that prepares the statement.
    assert_eq!(names, ["<unnamed>", &names[1], &names[1], &names[1], &names[1]]);
    assert_ne!(names[1], "<unnamed>");
}

const SHELVES: &str = r#"
    type Shelf @entity { id: Int! books: [Book!]! @derivedFrom(field: "shelf") maps: [Map!]! @derivedFrom(field: "shelf") }
    type Book @entity { id: Int! shelf: Shelf! pages: Int! }
    type Map @entity { id: Int! shelf: Shelf! scale: Int! }"#;

async fn shelves() -> Db {
    let db = Db::migrated(SHELVES).await;
    db.run(
        "insert into shelf select generate_series(0, 49);
         insert into book select n, n / 300, n % 300 from generate_series(0, 14999) n;
         insert into map select * from book",
    )
    .await;
    db.run("analyze").await;
    db
}

#[tokio::test]
async fn two_collections_are_read_side_by_side_and_not_multiplied() {
    let db = shelves().await;
    let query = "{ shelves(where: {id: 7, books_: {pages_gt: 298}, maps_: {scale_gt: 298}}) { id } }";
    assert_eq!(data(&db.engine(SHELVES).await, query).await, json!({"shelves": [{"id": 7}]}));
    let explained = succeeds(db.terrace("explain", SHELVES, &["--analyze", query]));
    assert_contains(
        &explained,
        &["filter through books (type B, the child holds a key): lateral with bool_or", "Level 1: 1 row "],
    );
    let scans = explained.lines().filter(|line| line.contains(" on book t") || line.contains(" on map t"));
    let figure = |line: &str, name: &str| {
        line.rsplit(name).next().unwrap().split([' ', ')']).next().unwrap().parse::<f64>().unwrap()
    };
    assert_eq!(
        scans.map(|line| figure(line, "rows=") * figure(line, "loops=")).sum::<f64>(),
        600.0,
        "{explained}"
    );
}

#[tokio::test]
async fn the_strategy_follows_the_indexes() {
    let db = shelves().await;
    let strategy = |filter: &str| {
        succeeds(db.terrace("explain", SHELVES, &[&format!("{{ shelves(where: {filter}) {{ id }} }}")]))
    };
    assert_contains(&strategy("{books_: {id: 5}}"), &["exists, as an index narrows the children"]);
    assert_contains(&strategy("{books_: {pages: 5}}"), &["lateral with bool_or"]);
    db.run("create index on book (pages); drop index map_shelf_id_idx; analyze").await;
    assert_contains(&strategy("{books_: {pages: 5}}"), &["exists, as an index narrows the children"]);
    assert_contains(&strategy("{maps_: {scale: 5}}"), &["exists, as no index leads to the children"]);
}

#[tokio::test]
async fn links_follow_the_databases_equality() {
    let db = Db::new(
        "create extension citext;
         create table tag (id citext primary key); create table size (id numeric primary key);
         create table shirt (id smallint primary key, tag citext, tags citext[], size numeric(4, 2), twins bigint[]);
         insert into tag values ('Red'); insert into size values (1.5);
         insert into shirt values (1, 'RED', '{rEd,red,NULL,blue}', 1.50, '{1,1,9999999999}')",
    )
    .await;
    let sdl = r#"
        type Tag @entity { id: String! shirts: [Shirt!]! @derivedFrom(field: "tags") }
        type Size @entity { id: BigDecimal! }
        type Shirt @entity { id: Int! tag: Tag tags: [Tag!]! size: Size twins: [Shirt!]! twinOf: [Shirt!]! @derivedFrom(field: "twins") }"#;
    let answer = data(
        &db.engine(sdl).await,
        "{ shirts(first: 999) { tag { id } tags { shirts { id } } size { id } twins { id } twinOf { id } } }",
    )
    .await;
    let shirt = json!({"tag": {"id": "Red"}, "tags": [{"shirts": [{"id": 1}]}], "size": {"id": "1.5"}, "twins": [{"id": 1}], "twinOf": [{"id": 1}]});
    assert_eq!(answer, json!({"shirts": [shirt]}));
}

#[tokio::test]
async fn a_soft_deleted_row_of_a_join_table_links_nothing() {
    let sdl = r#"type Pal @entity { id: Int! pals: [Pal!]! @through(table: "bond", parent: "a", child: "b") }
        type Bond @entity(key: ["a", "b"], softDelete: "ended") { a: Pal! b: Pal! }"#;
    let db = Db::migrated(sdl).await;
    db.run("insert into pal values (1), (2), (3); insert into bond values (1, 2, now()), (1, 3, null), (2, 1, now())").await;
    let answer = data(&db.engine(sdl).await, "{ pals(where: {pals_: {}}) { id pals { id } } }").await;
    assert_eq!(answer, json!({"pals": [{"id": 1, "pals": [{"id": 3}]}]}));
}

#[tokio::test]
async fn a_page_of_children_that_hold_lists_is_found_by_their_gin_index() {
    let sdl = r#"type Tag @entity { id: Int! posts: [Post!]! @derivedFrom(field: "tags") } type Post @entity { id: Int! tags: [Tag!]! }"#;
    let db = Db::migrated(sdl).await;
    db.run(
        "insert into tag values (1); insert into post select n, array[n] from generate_series(1, 50000) n",
    )
    .await;
    db.run("vacuum analyze").await;
    let explained =
        succeeds(db.terrace("explain", sdl, &["--analyze", "{ tags { posts(first: 1) { id } } }"]));
    assert_contains(&explained, &["Bitmap Index Scan on post_tags_idx"]);
}

#[tokio::test]
async fn single_links_to_a_large_table_are_read_by_their_keys() {
    let db = Db::new(
        "create table city (id int8 primary key, gone bool); create table land (id int primary key) partition by hash (id);
         create table all_lands partition of land for values with (modulus 1, remainder 0);
         create table trip (id int primary key, start int2, goal int, land int);
         insert into city select n, n = 7 from generate_series(-9, 20000) n; insert into land select id from city;
         insert into trip values (1, 9, 20000, 1), (2, -3, 9, 1), (3, 9, null, 1), (4, 7, 30000, 1); analyze",
    )
    .await;
    let sdl = r#"type City @entity(softDelete: "gone") { id: Int! } type Land @entity { id: Int! }
        type Trip @entity { id: Int! start: City goal: City land: Land }"#;
    let engine = db.engine(sdl).await;
    let city = |id: Option<i32>| json!(id.map(|id| json!({ "id": id })));
    let trips = [(Some(9), Some(20_000)), (Some(-3), Some(9)), (Some(9), None), (None, None)];
    assert_eq!(
        data(&engine, "{ trips(first: 500) { start { id } } }").await["trips"],
        json!(trips.map(|(start, _)| json!({"start": city(start)})))
    );
    let shared = "{ trips(first: 500) { start { id } goal { id } land { id } } }";
    assert_eq!(
        data(&engine, shared).await["trips"],
        json!(
            trips.map(|(start, goal)| json!({"start": city(start), "goal": city(goal), "land": {"id": 1}}))
        )
    );
    insta::assert_snapshot!(
        "by_key",
        succeeds(db.terrace("explain", sdl, &["--read-form", "levels", shared])),
        shared
    );
}

#[tokio::test]
async fn implementers_share_columns_and_only_the_page_is_measured() {
    let db = Db::new(
        "create table cup (id int primary key, code char(3), codes char(2)[], note text);
         create table pan (id int primary key, size int, note text);
         insert into cup values (1, 'a', '{b}', 'short'), (3, 'c', null, repeat('x', 9000));
         insert into pan values (2, 28, 'flat  ')",
    )
    .await;
    let sdl = "interface Item { id: Int! note: String } type Pan implements Item @entity { id: Int! size: Int note: String }
        type Cup implements Item @entity { id: Int! code: String codes: [String] note: String }";
    let engine = db.engine_with(sdl, |config| config.limits.max_response_bytes = 1000).await;
    let page = |first| {
        format!("{{ items(first: {first}) {{ ... on Cup {{ code codes }} ... on Pan {{ size }} note }} }}")
    };
    assert_eq!(
        data(&engine, page(2)).await["items"],
        json!([{"code": "a  ", "codes": ["b "], "note": "short"}, {"size": 28, "note": "flat  "}])
    );
    assert_eq!(code(&ask(&engine, page(3)).await), "LIMIT_EXCEEDED");
}
