//! `f_at`, `f_having`, and the arguments of groups.

use serde_json::{Value, json};
use terrace::{Caller, Request};

use crate::sql_fields::ids;
use crate::support::{Db, ask, code, data, data_as, fields_of};

const SALES: &str = r#"
    type Shop @entity { id: Int! prefs: JSON sales: [Sale!]! @derivedFrom(field: "shop") events: [Event!]! @derivedFrom(field: "shop") }
    interface Event { id: Int! shop: Shop price: BigDecimal }
    type Sale implements Event @entity { id: Int! shop: Shop price: BigDecimal at: DateTime day: Date weight: Float }
    type Refund implements Event @entity { id: Int! shop: Shop price: BigDecimal }"#;
const SALES_SQL: &str = r#"
    create table shop (id int primary key, prefs json);
    create table sale (id int primary key, shop int, price numeric, at timestamp, day date, weight real);
    create table refund (id int primary key, shop int8, price int);
    insert into shop values (1, '{"a": {"n": 9}, "tags": ["x"]}'), (2, '{"a": {"n": 10.0}}'), (3, '{"a": {"n": "11"}, "b": null}'), (4, null);
    insert into sale values (1, 1, 1.5, '2024-01-31 20:00', '2024-01-31', 0.1), (2, 1, 2.5, '2024-02-02', '2024-02-02', 0.2),
      (3, 2, 10, '2024-02-20', '2024-02-20', null), (4, null, 1, null, null, null), (5, 3, null, null, null, null);
    insert into refund values (6, 2, -8)"#;

#[tokio::test]
async fn a_path_in_json_is_compared_within_its_type() {
    let engine = Db::new(SALES_SQL).await.engine(SALES).await;
    let cases: [(&str, &[i32]); 11] = [
        (r#"{path: ["a", "n"], gte: 10}"#, &[2]),
        (r#"{path: ["a", "n"], lt: "2"}"#, &[3]),
        (r#"{path: ["a", "n"], eq: 10}"#, &[2]),
        (r#"{path: ["a", "n"], not: 10}"#, &[1]),
        (r#"{path: ["a", "n"], in: [9, "11"]}"#, &[1, 3]),
        (r#"{path: "a", eq: {n: 9}}"#, &[1]),
        (r#"{path: ["tags", "0"], eq: "x"}"#, &[1]),
        (r#"{path: "b", exists: false}"#, &[1, 2, 4]),
        (r#"{path: "b", eq: null}"#, &[3]),
        (r#"{path: [], exists: true}"#, &[1, 2, 3]),
        (r#"[{path: "a", exists: true}, {path: ["a", "n"], gt: 1, lt: 10}]"#, &[1]),
    ];
    for (at, expected) in cases {
        let found = data(&engine, format!("{{ shops(where: {{prefs_at: {at}}}) {{ id }} }}")).await;
        assert_eq!(found["shops"], ids(expected), "{at}");
    }
    for (exists, expected) in [(true, &[1][..]), (false, &[2, 3, 4])] {
        let variables = json!({"w": {"prefs_at": {"path": ["tags"], "exists": exists}}});
        let request = Request::new("query($w: Shop_filter) { shops(where: $w) { id } }").variables(variables);
        assert_eq!(data(&engine, request).await["shops"], ids(expected));
    }
}

#[tokio::test]
async fn a_parent_is_filtered_by_the_aggregates_of_its_children() {
    let engine = Db::new(SALES_SQL).await.engine(SALES).await;
    let cases: [(&str, &[i32]); 9] = [
        ("sales_having: {count: {eq: 0}}", &[4]),
        ("sales_having: {count: {gt: 0, lt: 2}}", &[2, 3]),
        (r#"sales_having: {sum: {price: {lte: "4"}}}"#, &[1]),
        ("sales_having: {where: {price_gt: 2}, avg: {price: {eq: 2.5}}}", &[1]),
        ("sales_having: {min: {weight: {eq: 0.1}}, max: {id: {not: 1}}}", &[1]),
        ("sales_having: {sum: {price: {eq: null}}}", &[3, 4]),
        ("not: {sales_having: {sum: {price: {gt: 5}}}}", &[1, 3, 4]),
        ("events_having: {sum: {price: {eq: 2}}, count: {eq: 2}}", &[2]),
        ("sales_having: {}", &[1, 2, 3, 4]),
    ];
    for (filter, expected) in cases {
        let found = data(&engine, format!("{{ shops(where: {{{filter}}}) {{ id }} }}")).await;
        assert_eq!(found["shops"], ids(expected), "{filter}");
    }
}

/// The value of `key` in each group, with its count.
fn keys(groups: &Value, key: &str) -> Value {
    groups
        .as_array()
        .unwrap()
        .iter()
        .map(|group| json!([group["key"].pointer(key), group["count"]]))
        .collect()
}

#[tokio::test]
async fn groups_are_filtered_sorted_bucketed_and_keyed_by_links() {
    let db = Db::new(SALES_SQL).await;
    db.run(&format!("alter database {} set timezone = 'America/Lima'", db.name)).await;
    let shop = ("shop { id }", "/shop/id");
    let cases = [
        ("salesGroups(by: shop)", shop, json!([[1, 2], [2, 1], [3, 1], [null, 1]])),
        (
            "salesGroups(by: shop, orderBy: sum__price, having: {min: {price: {gt: 1}}})",
            shop,
            json!([[1, 2], [2, 1]]),
        ),
        (
            "salesGroups(by: shop, orderBy: count, orderDirection: desc, first: 2)",
            shop,
            json!([[1, 2], [null, 1]]),
        ),
        ("salesGroups(by: [shop, price], orderBy: price, first: 2)", shop, json!([[null, 1], [1, 1]])),
        ("eventsGroups(by: shop, orderBy: min__price, first: 1)", shop, json!([[2, 2]])),
        (
            "salesGroups(by: at, bucket: MONTH, first: 2)",
            ("at", "/at"),
            json!([["2024-01-01T00:00:00Z", 1], ["2024-02-01T00:00:00Z", 2]]),
        ),
        (
            r#"salesGroups(by: at, bucket: MONTH, timeZone: "Asia/Tokyo", first: 1)"#,
            ("at", "/at"),
            json!([["2024-01-31T15:00:00Z", 3]]),
        ),
        (
            r#"salesGroups(by: at, bucket: MONTH, timeZone: "+09:00", first: 1)"#,
            ("at", "/at"),
            json!([["2024-01-31T15:00:00Z", 3]]),
        ),
        (
            r#"salesGroups(by: day, bucket: WEEK, timeZone: "Asia/Tokyo")"#,
            ("day", "/day"),
            json!([["2024-01-29", 2], ["2024-02-19", 1], [null, 2]]),
        ),
    ];
    for engine in db.engines(SALES).await {
        for (field, (selection, key), expected) in &cases {
            let answer = data(&engine, format!("{{ it: {field} {{ key {{ {selection} }} count }} }}")).await;
            assert_eq!(keys(&answer["it"], key), *expected, "{field}");
        }
        let below =
            data(&engine, "{ salesGroups(by: shop, first: 1) { key { shop { sales { id } } } } }").await;
        assert_eq!(below["salesGroups"][0]["key"]["shop"]["sales"], ids(&[1, 2]));
    }
}

#[tokio::test]
async fn what_cannot_be_meant_is_refused() {
    let engine = Db::new(SALES_SQL).await.engine(SALES).await;
    for query in [
        "{ salesGroups(by: shop, orderBy: price) { count } }",
        r#"{ salesGroups(by: at, bucket: DAY, timeZone: "Mars/Olympus") { count } }"#,
        "{ shops(where: {sales_having: {count: {gt: null}}}) { id } }",
        "{ shops(where: {sales_having: {where: null, count: {gt: 1}}}) { id } }",
        r#"{ shops(where: {prefs_at: {path: "a", gt: null}}) { id } }"#,
        r#"mutation($n: JSON) { deleteShops(where: {prefs_at: {path: "a", eq: $n}}) { id } }"#,
    ] {
        assert_eq!(code(&ask(&engine, query).await), "BAD_USER_INPUT", "{query}");
    }
}

#[tokio::test]
async fn hidden_rows_and_fields_count_nowhere() {
    let sdl = r#"
        type Shop @entity @allow(where: {id_lt: 3}) { id: Int! sales: [Sale!]! @derivedFrom(field: "shop")
          prefs: JSON @allow(where: {prefs_at: {path: ["a", "n"], eq: {claim: "n"}}}) }
        type Sale @entity @allow(where: {id_not: 2}) { id: Int! shop: Shop price: BigDecimal @allow(where: {id_not: 3})
          weight: Float @allow(roles: "admin") }"#;
    let engine = Db::new(SALES_SQL).await.engine(sdl).await;
    let query = r#"{ a: shops(where: {sales_having: {count: {eq: 1}}}) { id } b: shops(where: {sales_having: {sum: {price: {gt: 0}}}}) { id }
        c: shops(where: {prefs_at: {path: "a", exists: true}}) { id }
        d: salesGroups(by: shop, orderBy: max__price) { key { shop { id } } count } }"#;
    let answer = data_as(&engine, &Caller::new("member", &json!({"n": 10})), query).await;
    assert_eq!([&answer["a"], &answer["b"], &answer["c"]], [&ids(&[1, 2]), &ids(&[1]), &ids(&[2])]);
    assert_eq!(keys(&answer["d"], "/shop/id"), json!([[null, 2], [1, 1], [2, 1]]));
    assert_eq!(fields_of(&engine, "Sale_sumHaving").await, ["id", "price"]);
    let by_weight = ask(&engine, "{ salesGroups(by: id, orderBy: sum__weight) { count } }").await;
    assert_eq!(code(&by_weight), "GRAPHQL_VALIDATION_FAILED");
}
