//! The GraphQL language, and errors in their exact form.

use serde_json::json;
use terrace::Request;

use crate::support::{DEMO, Db, PETS, PETS_SQL, ask, assert_contains, code, data, message};

#[tokio::test]
async fn fragments_aliases_and_directives_merge() {
    let engine = Db::demo().await.engine(DEMO).await;
    let query = r#"query($no: Boolean!, $id: ID = "pear") {
        plant(id: $id) { ...Named  h: height @skip(if: $no)  ... on Tree { rootstock { id } }  ... on Flower { colour } }
        ... { plant(id: $id) { ... on Tree { rootstock { name @include(if: $no) } } } }  __typename }
        fragment Named on Plant { __typename name }"#;
    let answer =
        async |no: bool| engine.execute(Request::new(query).variables(json!({"no": no}))).await.to_string();
    let expected = r#"{"data":{"plant":{"__typename":"Tree","name":"Pear","h":480,"rootstock":{"id":"quince"}},"__typename":"Query"}}"#;
    assert_eq!(answer(false).await, expected);
    assert_eq!(
        answer(true).await,
        expected.replace(r#""h":480,"#, "").replace(r#""quince""#, r#""quince","name":"Quince""#)
    );
}

#[tokio::test]
async fn a_cached_plan_follows_the_shape_of_its_variables() {
    let engine = Db::demo().await.engine(DEMO).await;
    let query = "query($h: Int, $w: Tree_filter = {}, $by: Tree_orderBy) { trees(first: 1, orderBy: $by, where: {height: $h, and: [$w]}) { id } }";
    let cases = [
        (json!({}), "alder"),
        (json!({"h": null}), "bay"),
        (json!({"h": 900}), "yew"),
        (json!({"h": 420}), "olive"),
        (json!({"by": "height"}), "quince"),
        (json!({"w": {"id_in": ["pear", "yew"]}}), "pear"),
        (json!({"w": {"id_in": "willow"}}), "willow"),
    ];
    for (variables, id) in cases {
        assert_eq!(
            data(&engine, Request::new(query).variables(&variables)).await,
            json!({"trees": [{"id": id}]}),
            "{variables}"
        );
    }
}

#[tokio::test]
async fn a_bad_request_gets_its_code_and_no_data() {
    let engine = Db::demo().await.engine(DEMO).await;
    let cases = [
        ("{ beds {", json!({}), "GRAPHQL_PARSE_FAILED"),
        ("", json!({}), "GRAPHQL_PARSE_FAILED"),
        ("{ beds(where: {area: 1, area: 2}) { id } }", json!({}), "GRAPHQL_VALIDATION_FAILED"),
        ("query($x: [ID]) { beds(where: {id: $x}) { id } }", json!({}), "GRAPHQL_VALIDATION_FAILED"),
        ("query($x: ID) { beds(where: {id_in: [$x]}) { id } }", json!({}), "GRAPHQL_VALIDATION_FAILED"),
        ("{ beds { ...A } } fragment A on Bed { ...A }", json!({}), "GRAPHQL_VALIDATION_FAILED"),
        ("query($n: Int!) { beds(first: $n) { id } }", json!({}), "BAD_USER_INPUT"),
        ("query($n: Int) { beds(skip: $n) { id } }", json!({"n": -1}), "BAD_USER_INPUT"),
        ("query($w: Bed_filter) { beds(where: $w) { id } }", json!({"w": {"nope": 1}}), "BAD_USER_INPUT"),
        ("query($l: Light) { beds(where: {light: $l}) { id } }", json!({"l": "DIM"}), "BAD_USER_INPUT"),
        ("{ beds(where: {area_gt: null}) { id } }", json!({}), "BAD_USER_INPUT"),
        (r#"{ beds(where: {name_like: "a\\"}) { id } }"#, json!({}), "BAD_USER_INPUT"),
        ("query A { __typename } query B { __typename }", json!({}), "BAD_USER_INPUT"),
        ("subscription { beds { id } }", json!({}), "BAD_USER_INPUT"),
    ];
    for (query, variables, expected) in cases {
        let answer = ask(&engine, Request::new(query).variables(variables)).await;
        assert_eq!((code(&answer), answer.get("data")), (expected, None), "{query}");
    }
    let error = json!({"message": "opened: \"soon\" is not a valid Date", "locations": [{"line": 2, "column": 3}], "extensions": {"code": "BAD_USER_INPUT"}});
    assert_eq!(
        ask(&engine, "{\n  gardens(where: {opened: \"soon\"}) { id } }").await,
        json!({"errors": [error]})
    );
}

#[tokio::test]
async fn a_null_rises_to_the_nearest_nullable_field() {
    let engine = Db::new(PETS_SQL).await.engine(PETS).await;
    let error = json!({
        "message": "the type says non-null, but the link finds no row: its key is null, or the row is missing, soft-deleted or hidden",
        "locations": [{"line": 1, "column": 53}], "path": ["bad", "owner"], "extensions": {"code": "INVALID_DATA"},
    });
    let answer = ask(&engine, "{ good: badge(id: 1) { id } bad: badge(id: 8) { id  owner { id } } }").await;
    assert_eq!(answer, json!({"data": {"good": {"id": 1}, "bad": null}, "errors": [error]}));
    let answer = ask(&engine, "{ badges(first: 999) { owner { id } } }").await;
    assert_eq!(
        (&answer["data"], &answer["errors"][0]["path"]),
        (&json!(null), &json!(["badges", 4, "owner"]))
    );
}

#[tokio::test]
async fn a_shared_childs_error_stands_at_each_of_its_paths() {
    let engine = Db::new(PETS_SQL).await.engine(PETS).await;
    let answer =
        ask(&engine, "{ pets(first: 999, where: {id_in: [1, 101, 102]}) { owner { badge { id } } } }").await;
    assert_eq!(
        answer["data"],
        json!({"pets": [{"owner": {"badge": {"id": 1}}}, {"owner": {"badge": null}}, {"owner": {"badge": null}}]})
    );
    let paths: Vec<_> = answer["errors"].as_array().unwrap().iter().map(|error| &error["path"]).collect();
    assert_eq!(json!(paths), json!([["pets", 1, "owner", "badge"], ["pets", 2, "owner", "badge"]]));
    assert_eq!(code(&answer), "MULTIPLE_CHILDREN");
}

#[tokio::test]
async fn parents_and_children_come_from_one_snapshot() {
    let db = Db::new(PETS_SQL).await;
    let engine = db.engine(PETS).await;
    let mut writer = db.connect().await;
    // The lock holds the second level back until a change to both tables is committed.
    sqlx::raw_sql("begin; lock table pet").execute(&mut writer).await.unwrap();
    let write = async {
        crate::support::eventually("the reader waits", async || {
            db.sessions("wait_event_type = 'Lock'").await == 1
        })
        .await;
        sqlx::raw_sql("update pet set cost = 2; update owner set total = 200; commit")
            .execute(&mut writer)
            .await
            .unwrap();
    };
    let query = "{ owners(first: 999, where: {id: 1}) { total petsAggregate { sum { cost } } } }";
    let figures = |total: i32| json!({"owners": [{"total": total, "petsAggregate": {"sum": {"cost": total.to_string()}}}]});
    assert_eq!(tokio::join!(data(&engine, query), write).0, figures(100));
    assert_eq!(data(&engine, query).await, figures(200));
}

#[tokio::test]
async fn names_and_values_stay_text() {
    let db = Db::new(
        "create table \"a\"\"; drop\" (id int primary key, \"{v} $1\n{f}\" text);
         insert into \"a\"\"; drop\" values (1, '100%'), (2, '100x'), (3, 'a\\b'), (4, '''; --')",
    )
    .await;
    let engine = db
        .engine(
            r#"type Odd @entity(table: "a\"; drop") { id: Int! text: String @column(name: "{v} $1\n{f}") }"#,
        )
        .await;
    for (text, id) in [("0%", 1), ("\\", 3), ("'; --", 4)] {
        let request = Request::new("query($t: String) { odds(where: {text_contains: $t}) { id } }")
            .variables(json!({"t": text}));
        assert_eq!(data(&engine, request).await, json!({"odds": [{"id": id}]}));
    }
}

#[tokio::test]
async fn wide_rows_and_long_aliases_have_no_limit_of_their_own() {
    let fields = |each: fn(usize) -> String| (0..1500).map(each).collect::<String>();
    let sdl = format!("type Wide @entity {{ id: Int! {} }}", fields(|n| format!("f{n}: Int ")));
    let db = Db::migrated(&sdl).await;
    db.run("insert into wide (id, f1499) values (1, 7)").await;
    let alias = "a".repeat(300);
    let selection = fields(|n| format!("f{n} "));
    let lookups = fields(|n| format!("l{n}: wide(id: {n}) {{ id }} "));
    let answer =
        data(&db.engine(&sdl).await, format!("{{ {alias}: wides {{ {selection} }} {lookups} }}")).await;
    assert_eq!(
        [&answer[&alias][0]["f1499"], &answer["l1"]["id"], &answer["l1499"]],
        [&json!(7), &json!(1), &json!(null)]
    );
}

#[tokio::test]
async fn introspection_shows_descriptions_and_deprecations() {
    let sdl =
        r#""A note." type Note @entity { id: Int! "Its text." text: [String!] @deprecated(reason: "Gone") }"#;
    let db = Db::migrated(sdl).await;
    let query = r#"{ __type(name: "Note") { description a: fields { name }
        fields(includeDeprecated: true) { description deprecationReason type { kind ofType { kind name } } } } none: __type(name: "X") { name } }"#;
    let fields = json!([
        {"description": null, "deprecationReason": null, "type": {"kind": "NON_NULL", "ofType": {"kind": "SCALAR", "name": "Int"}}},
        {"description": "Its text.", "deprecationReason": "Gone", "type": {"kind": "LIST", "ofType": {"kind": "NON_NULL", "name": null}}},
    ]);
    let expected =
        json!({"__type": {"description": "A note.", "a": [{"name": "id"}], "fields": fields}, "none": null});
    assert_eq!(data(&db.engine(sdl).await, query).await, expected);
    let closed = db.engine_with(sdl, |config| config.introspection = false).await;
    assert_eq!(code(&ask(&closed, query).await), "GRAPHQL_VALIDATION_FAILED");
    assert_eq!(data(&closed, "{ __typename }").await, json!({"__typename": "Query"}));
}

#[tokio::test]
async fn an_error_names_its_cause_and_no_echo_of_it() {
    let engine = Db::new(PETS_SQL).await.engine_with(PETS, |config| config.allow_writes = false).await;
    let cases = [
        ("{ pets { cots } }", "does not have a field `cots`"),
        ("mutation { deletePets(where: {id: 1}) { id } }", "--allow-writes"),
        ("{ badge(id: 8) { owner { id } } }", "the link finds no row"),
    ];
    for (query, cause) in cases {
        let errors = engine.execute(query).await.errors();
        assert!(matches!(&errors[..], [only] if only.message().contains(cause)), "{query}: {errors:?}");
    }
}

#[tokio::test]
async fn a_root_field_keeps_a_types_capitals_and_the_older_spelling_stays() {
    let sdl = "type NewTTL @entity { id: Int! } type Note @entity { id: Int! }";
    let engine = Db::migrated(sdl).await.engine(sdl).await;
    data(&engine, "mutation { createNewTTLs(input: {id: 1}) { id } createNewTtls(input: {id: 2}) { id } }")
        .await;
    let query =
        "{ newTTL(id: 1) { id } newTtl(id: 2) { id } newTTLsAggregate { count } newTtls(first: 1) { id } }";
    let expected = json!({ "newTTL": { "id": 1 }, "newTtl": { "id": 2 }, "newTTLsAggregate": { "count": 2 }, "newTtls": [{ "id": 1 }] });
    assert_eq!(data(&engine, query).await, expected);
    let current = crate::support::fields_of(&engine, "Query").await;
    assert_eq!(current.iter().filter(|name| name.starts_with("newTTL")).count(), 5);
    assert!(!current.iter().any(|name| name.starts_with("newTtl")), "{current:?}");
}

#[tokio::test]
async fn a_variable_of_the_wrong_type_is_named_with_both_types() {
    let sdl = "type Note @entity { id: Int! }";
    let engine = Db::migrated(sdl).await.engine(sdl).await;
    for place in ["first: $n", "where: {id: $n}", "where: {or: [{id_in: [$n]}]}"] {
        let answer = ask(&engine, format!("query($n: String) {{ notes({place}) {{ id }} }}")).await;
        assert_eq!(code(&answer), "GRAPHQL_VALIDATION_FAILED");
        assert_contains(message(&answer), &["`$n`", "`String`", "`Int"]);
    }
}
