//! Each limit refuses, and names its flag.

use serde_json::{Value, json};

use crate::support::{Db, PETS, PETS_SQL, Server, ask, assert_contains, code, data, message};

const INTROSPECTION: &str = include_str!("../introspection.graphql");

fn nested(open: &str, inner: &str, close: &str, times: usize) -> String {
    format!("{}{inner}{}", open.repeat(times), close.repeat(times))
}

fn aliases(count: usize, field: &str) -> String {
    (0..count).map(|n| format!("a{n}: {field} ")).collect()
}

#[tokio::test]
async fn too_much_is_refused_and_the_server_goes_on() {
    let db =
        Db::new(&format!("{PETS_SQL}; update owner set name = repeat('x', 3000000) where id = 20")).await;
    let server = db.serve(PETS, &["--max-rows", "3000", "--max-response-bytes", "2000000"]).await;
    let query = |text: String| json!({ "query": text });
    let fragments = |each: fn(usize) -> String| {
        query(format!(
            "{{ owners {{ ...F0 }} }} fragment F150 on Owner {{ id }} {}",
            (0..150).map(each).collect::<String>()
        ))
    };
    let doubling: String =
        (0..30).map(|n| format!("fragment F{n} on Owner {{ ...F{0} ...F{0} }} ", n + 1)).collect();
    let deep_variable: Value = serde_json::from_str(&nested(r#"{"not":"#, "{}", "}", 21)).unwrap();
    let cases = [
        (query(format!("{{ owners {} }}", nested("{ pets { owner ", "{ id }", " } }", 10))), "--max-depth"),
        (query(nested("{ a ", "", "}", 50_000)), "--max-depth"),
        (query(format!("{{ owners(where: {}) {{ id }} }}", nested("{not: ", "{}", "}", 20))), "--max-depth"),
        (
            json!({"query": "query($w: Owner_filter) { owners(where: $w) { id } }", "variables": {"w": deep_variable}}),
            "--max-depth",
        ),
        (fragments(|n| format!("fragment F{n} on Owner {{ ...F{} }} ", n + 1)), "--max-depth"),
        (
            query(format!("{{ owners {{ ...F0 }} }} fragment F30 on Owner {{ id }} {doubling}")),
            "--max-fields",
        ),
        (query(format!("{{ {} }}", aliases(10_001, "__typename"))), "--max-fields"),
        (query(format!("{{ {} }}", aliases(30_000, "pet(id: 1) { id }"))), "--max-fields"),
        (
            json!({"query": "query($w: [Pet_filter]) { pets(where: {or: $w}) { id } }", "variables": {"w": vec![json!({"id": 1}); 10_001]}}),
            "--max-fields",
        ),
        (query("{ pets(first: 1001) { id } }".into()), "--max-first"),
        (query("{ petsConnection(last: 1001) { totalCount } }".into()), "--max-first"),
        (query("{ owners { pets { id } b: pets(skip: 1) { id } } }".into()), "--max-rows"),
        (
            query(format!("{{ owners(first: 5) {} }}", nested("{ pets { owner ", "{ id }", " } }", 4))),
            "--max-response-bytes",
        ),
        (query("{ owner(id: 20) { name } }".into()), "--max-response-bytes"),
        (query("{ owner(id: 20) { pets { owner { name } } } }".into()), "--max-response-bytes"),
        (
            query(format!("{{ __schema {{ types {{ fields {{ {} }} }} }} }}", aliases(3000, "name"))),
            "--max-response-bytes",
        ),
        (
            query(format!(
                "{{ owner(id: 2) {} }}",
                nested("{ pets { owner ", "{ badge { id } }", " } }", 2)
                    .replace("pets", "pets(first: 150)")
                    .replace("badge", "a: badge { id } badge")
            )),
            "--max-response-bytes",
        ),
        (json!(vec![query("{ __typename }".into()); 51]), "--max-batch"),
        (query(" ".repeat(1 << 20)), "--max-body-bytes"),
    ];
    for (index, (body, flag)) in cases.iter().enumerate() {
        let (_, answer) = Server::send(server.post(body)).await;
        assert_eq!(code(&answer), "LIMIT_EXCEEDED", "case {index}: {}", message(&answer));
        assert_contains(message(&answer), &[flag]);
    }
    let at_the_limit =
        format!("{{ pet(id: 1) {} }}", nested("{ owner { pets(first: 1) ", "{ owner { id } }", " } }", 9));
    assert_eq!(code(&server.ask(&at_the_limit).await), "no error");
    assert_eq!(
        server.ask("{ owners(first: 1, orderDirection: desc, skip: 1) { name } }").await["data"]["owners"][0]
            ["name"],
        "owner 19"
    );
}

#[tokio::test]
async fn a_small_request_cannot_stand_for_a_huge_one() {
    let db = Db::new(PETS_SQL).await;
    let server = db.serve(PETS, &["--allow-writes"]).await;
    let text = "x".repeat(100_000);
    let uses = "$a ".repeat(5000);
    let operations: String = (0..300).map(|n| format!("query Q{n} {{ ...F }} ")).collect();
    let bodies = [
        json!({"query": format!("query($a: String!) {{ owners(where: {{name_in: [{uses}]}}) {{ id }} }}"), "variables": {"a": text}}),
        json!({"query": format!("mutation($a: Owner_create!) {{ createOwners(input: [{uses}]) {{ id }} }}"), "variables": {"a": {"name": text}}}),
        json!({"query": format!("{operations} fragment F on Query {{ owners(where: {{name_in: [{}]}}) {{ id }} }}", "1 ".repeat(5000))}),
    ];
    for body in bodies {
        assert_contains(message(&Server::send(server.post(&body)).await.1), &["--max-body-bytes"]);
    }

    let member =
        format!("query($a: String) {{ owners(where: {{or: [{}]}}) {{ id }} }}", "{name: $a} ".repeat(200));
    let (_, answers) =
        Server::send(server.post(&json!(vec![json!({"query": member, "variables": {"a": text}}); 4]))).await;
    assert_eq!([code(&answers[0]), code(&answers[3])], ["no error", "LIMIT_EXCEEDED"]);
}

#[tokio::test]
async fn null_links_count_towards_the_answers_size() {
    let engine =
        Db::new(PETS_SQL).await.engine_with(PETS, |config| config.limits.max_response_bytes = 100_000).await;
    let aliases: String = (0..4000).map(|n| format!("a{n}: badge {{ id }} ")).collect();
    let answer = ask(&engine, format!("{{ owners(where: {{id_gt: 3}}) {{ {aliases} }} }}")).await;
    assert_contains(message(&answer), &["--max-response-bytes"]);
}

#[tokio::test]
async fn the_whole_api_is_described_over_http_whatever_the_limit_on_answers() {
    let db = Db::new(PETS_SQL).await;
    let server = db.serve(PETS, &["--allow-writes", "--max-response-bytes", "10000"]).await;
    let described = data(&db.engine(PETS).await, INTROSPECTION).await;
    assert!(described.to_string().len() > 100_000);
    for _ in ["measured", "known"] {
        assert!(server.ask(INTROSPECTION).await == json!({ "data": described }));
    }

    // Beside rows and other introspections, and in a batch.
    let mixed = INTROSPECTION
        .replace("  __schema {", r#"pet(id: 1) { id } __type(name: "Pet") { kind } __schema {"#)
        .replace("  }\n}\n\nfragment FullType", "} owner(id: 1) { id } } fragment FullType");
    let batch = json!([{"query": "{ pet(id: 2) { id } }"}, {"query": mixed}, {"query": "{ __typename }"}]);
    let expected = json!([
        {"data": {"pet": {"id": 2}}},
        {"data": {"pet": {"id": 1}, "__type": {"kind": "OBJECT"}, "__schema": described["__schema"], "owner": {"id": 1}}},
        {"data": {"__typename": "Query"}},
    ]);
    assert!(Server::send(server.post(&batch)).await == (200, expected));

    // Rows get no share of what introspection may take.
    let with_rows = mixed.replace("pet(id: 1)", "pets(first: 1000)");
    assert_contains(message(&server.ask(&with_rows).await), &["--max-response-bytes"]);

    // A null that rises to the root takes the introspection with it.
    let failed = server.ask("{ __schema { types { name } } badges { owner { id } } }").await;
    assert_eq!((&failed["data"], code(&failed)), (&Value::Null, "INVALID_DATA"));
}

#[tokio::test]
async fn an_introspection_that_repeats_the_api_is_refused() {
    let db = Db::new(PETS_SQL).await;
    let server = db.serve(PETS, &["--max-response-bytes", "10000"]).await;
    let linked = format!("fields {{ {} }}", aliases(1000, "name"));
    let cycle = nested("fields { type { ofType { ofType { ofType { ", &linked, " } } } } }", 1);
    let queries = [
        format!("{{ __schema {{ types {{ {cycle} }} }} }}"),
        format!("{{ __schema {{ types {{ {} }} }} }}", aliases(1000, "name")),
        format!("{{ __schema {{ types {{ {}: name }} }} }}", "a".repeat(100_000)),
        format!("{{ {} }}", aliases(1000, "__schema { types { name } }")),
        format!("{{ {} }}", aliases(1000, r#"__type(name: "Query") { fields { name description } }"#)),
    ];
    for (index, query) in queries.iter().enumerate() {
        let answer = server.ask(query).await;
        assert_eq!((&answer["data"], code(&answer)), (&Value::Null, "LIMIT_EXCEEDED"), "case {index}");
        assert_contains(message(&answer), &["--max-response-bytes"]);
    }

    let deep = nested("fields { type { ", "name", " } }", 11);
    assert_contains(
        message(&server.ask(&format!("{{ __schema {{ types {{ {deep} }} }} }}")).await),
        &["--max-depth"],
    );

    // The members of a batch share one limit.
    let mut batch = vec![json!({ "query": INTROSPECTION }); 4];
    batch.push(json!({"query": "{ pet(id: 1) { id } }"}));
    let (_, answers) = Server::send(server.post(&json!(batch))).await;
    assert_eq!([0, 3, 4].map(|member| code(&answers[member])), ["no error", "LIMIT_EXCEEDED", "no error"]);
}

#[tokio::test]
async fn an_introspection_that_is_held_whole_keeps_the_limit_to_the_byte() {
    let db = Db::new(PETS_SQL).await;
    for query in [INTROSPECTION, r#"{ __type(name: "Pet") { name } pet(id: 1) { id } }"#] {
        let size = db.engine(PETS).await.execute(query).await.as_bytes().len();
        for (limit, expected) in [(size, "no error"), (size - 1, "LIMIT_EXCEEDED")] {
            let engine = db.engine_with(PETS, |config| config.limits.max_response_bytes = limit).await;
            assert_eq!(code(&ask(&engine, query).await), expected);
        }
    }
}

#[tokio::test]
async fn tools_can_introspect_under_a_low_limit_on_depth() {
    let engine = Db::new(PETS_SQL).await.engine_with(PETS, |config| config.limits.max_depth = 2).await;
    assert_eq!(code(&ask(&engine, INTROSPECTION).await), "no error");
    assert_eq!(code(&ask(&engine, "{ pet(id: 1) { owner { id } } }").await), "no error");
    assert_contains(
        message(&ask(&engine, "{ pet(id: 1) { owner { badge { id } } } }").await),
        &["--max-depth"],
    );
}
