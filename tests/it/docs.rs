//! Runs the examples in the docs. A `graphql` block is a schema or a request, and a `json` block
//! right after a request is its answer.

use serde_json::{Value, json};

use crate::roles::{SECRET, token};
use crate::support::{DEMO, Db, Server, ask, code, eventually, succeeds, terrace};

/// A block that is not an answer, with the answer that follows it.
struct Example {
    language: String,
    text: String,
    shown: Option<Value>,
}

fn read(page: &str) -> String {
    std::fs::read_to_string(format!("{}/{page}", env!("CARGO_MANIFEST_DIR"))).unwrap()
}

fn blocks(page: &str) -> Vec<Example> {
    blocks_in(&read(page))
}

fn blocks_in(text: &str) -> Vec<Example> {
    let mut examples = Vec::<Example>::new();
    for (language, text) in text.split("```").skip(1).step_by(2).filter_map(|block| block.split_once('\n')) {
        match examples.last_mut() {
            Some(last) if language == "json" && last.language == "graphql" => {
                last.shown = Some(serde_json::from_str(text).unwrap())
            }
            _ => examples.push(Example { language: language.to_owned(), text: text.to_owned(), shown: None }),
        }
    }
    examples
}

/// Each `graphql` block, with its answer if the page shows one.
fn examples(page: &str) -> Vec<(String, Option<Value>)> {
    blocks(page).into_iter().filter(|it| it.language == "graphql").map(|it| (it.text, it.shown)).collect()
}

/// The token that a request's first line asks for, as `# terrace token --role member`.
fn token_for(request: &str, folder: &std::path::Path, flags: &[&str]) -> Option<String> {
    let command = request.lines().next()?.strip_prefix("# terrace ")?;
    let arguments = command.split(' ').map(|argument| argument.trim_matches('\''));
    Some(succeeds(terrace(folder).args(arguments).args(flags).output().unwrap()).trim().to_owned())
}

async fn ask_server(server: &Server, query: &str, token: Option<String>) -> Value {
    let request = server.post(&json!({ "query": query }));
    Server::send(token.into_iter().fold(request, |request, token| request.bearer_auth(token))).await.1
}

/// Whether `whole` has all that `part` shows, with any other keys beside.
fn has_part(whole: &Value, part: &Value) -> bool {
    match (whole, part) {
        (Value::Object(_), Value::Object(part)) => part.iter().all(|(key, it)| has_part(&whole[key], it)),
        (Value::Array(whole), Value::Array(part)) => {
            whole.len() == part.len() && whole.iter().zip(part).all(|(whole, part)| has_part(whole, part))
        }
        _ => whole == part,
    }
}

/// An answer with errors is shown shortened.
#[track_caller]
fn assert_is_shown(request: &str, answer: &Value, shown: Option<Value>) {
    let shown = shown.unwrap();
    let is_shortened = shown.get("errors").is_some();
    assert!(if is_shortened { has_part(answer, &shown) } else { *answer == shown }, "{request}\n{answer}");
}

/// A recipe is a section with a schema, SQL, and requests. Returns how many requests there were.
async fn run_recipes(page: &str, is_chosen: impl Fn(&str) -> bool) -> usize {
    let mut requests = 0;
    for section in read(page).split("\n## ").filter(|section| is_chosen(section)) {
        let (setup, steps): (Vec<_>, Vec<_>) =
            blocks_in(section).into_iter().partition(|it| it.shown.is_none());
        let Some(schema) = setup.iter().find(|it| it.text.contains("@entity")) else { continue };
        let db = Db::migrated(&schema.text).await;
        for sql in setup.iter().filter(|it| it.language == "sql") {
            db.run(&sql.text).await;
        }
        let secret = ["--jwt-secret", SECRET];
        let flags = if schema.text.contains("@allow") { &secret[..] } else { &[] };
        let server = db.serve(&schema.text, &[flags, &["--allow-writes"]].concat()).await;
        for Example { text, shown, .. } in steps {
            let answer = ask_server(&server, &text, token_for(&text, db.folder.path(), &secret)).await;
            assert_is_shown(&text, &answer, shown);
            requests += 1;
        }
    }
    requests
}

#[tokio::test]
async fn the_recipes_for_access_rules_work() {
    assert_eq!(run_recipes("docs/access.md", |_| true).await, 8);
}

#[tokio::test]
async fn the_recipes_for_sql_work() {
    assert_eq!(run_recipes("docs/sql.md", |section| !section.contains("create extension")).await, 5);
}

#[tokio::test]
#[ignore = "it needs pgvector, and .ci/run runs it"]
async fn the_recipe_with_pgvector_works() {
    assert_eq!(run_recipes("docs/sql.md", |section| section.contains("create extension vector")).await, 1);
}

#[tokio::test]
#[ignore = "it needs PostGIS, and .ci/run runs it"]
async fn the_recipe_with_postgis_works() {
    assert_eq!(run_recipes("docs/sql.md", |section| section.contains("create extension postgis")).await, 1);
}

#[tokio::test]
async fn the_example_of_federation_runs_on_the_demo() {
    let db = Db::demo().await;
    let engine = db.engine_with(DEMO, |config| config.federation = true).await;
    let (text, shown) = examples("docs/federation.md").pop().unwrap();
    assert_is_shown(&text, &ask(&engine, &text).await, shown);
}

/// Each provider's flags, on a token with the claims that the page shows.
#[tokio::test]
async fn the_flags_for_each_provider_find_its_roles() {
    let sdl = r#"type Note @entity @allow(roles: ["member", "authenticated"], to: READ) { id: Int! }"#;
    let db = Db::migrated(sdl).await;
    let providers: Vec<_> =
        blocks("docs/access.md").into_iter().filter(|it| it.text.contains("--jwks-url")).collect();
    assert_eq!(providers.len(), 3);
    for Example { text, .. } in providers {
        let (claims, command) = text.split_once('\n').unwrap();
        let claims: Value = serde_json::from_str(claims.trim_start_matches("# ")).unwrap();
        let words: Vec<_> = command
            .split_whitespace()
            .filter(|word| *word != "\\")
            .skip_while(|word| *word != "--jwks-url")
            .collect();
        // The provider's keys are out of reach, so a secret stands in for them.
        let server = db.serve(sdl, &[&["--jwt-secret", SECRET], &words[2..]].concat()).await;
        assert_eq!(
            code(&ask_server(&server, "{ notes { id } }", Some(token(&claims, SECRET))).await),
            "no error",
            "{text}"
        );
    }
}

#[tokio::test]
async fn the_manuals_examples_run_on_the_demo() {
    let mut requests = 0;
    for page in [
        "README.md",
        "docs/schema.md",
        "docs/tables.md",
        "docs/links.md",
        "docs/queries.md",
        "docs/summaries.md",
        "docs/search.md",
        "docs/writes.md",
        "docs/existing-database.md",
        "docs/architecture.md",
    ] {
        let engine = Db::demo().await.engine(DEMO).await;
        for (text, shown) in examples(page) {
            if text.contains("@entity") {
                Db::migrated(&text).await.engine(&text).await;
                continue;
            }
            let answer = ask(&engine, &text).await;
            assert_eq!(code(&answer), "no error", "{page}: {text}\n{answer}");
            assert!(shown.is_none_or(|shown| shown == answer), "{page}: {text}\n{answer}");
            requests += 1;
        }
    }
    assert!(requests >= 8, "only {requests} examples were found");
}

#[tokio::test]
async fn the_steps_of_deploying_lead_from_dev_to_production() {
    let production = Db::new("").await;
    let mut server = None;
    let mut answers = 0;
    for Example { language, text, shown } in blocks("docs/deploying.md") {
        if language == "sh" {
            for line in text.replace("$PRODUCTION_URL", &production.url).lines() {
                let words: Vec<_> = line.strip_prefix("terrace ").unwrap().split(' ').collect();
                let mut command = terrace(production.folder.path());
                command.args(&words);
                match words[0] {
                    "dev" | "serve" => server = Some(Server::start(command).await),
                    _ => assert_eq!(crate::migrate::warnings(command.output().unwrap()), "", "{line}"),
                }
            }
        } else if text.contains("@entity") {
            production.file("schema.graphql", text);
        } else {
            assert_eq!(Some(server.as_ref().unwrap().ask(&text).await), shown, "{text}");
            answers += 1;
        }
    }
    assert_eq!(answers, 2);
    assert_eq!(
        production.value("select array_agg(version order by version) from _sqlx_migrations").await,
        "{1,2}"
    );
}

#[tokio::test]
async fn the_shop_works_as_its_readme_says() {
    let folder = tempfile::tempdir().unwrap();
    std::fs::write(folder.path().join("schema.graphql"), include_str!("../../examples/shop/schema.graphql"))
        .unwrap();
    let mut command = terrace(folder.path());
    command.args(blocks("examples/shop/README.md")[0].text.split_whitespace().skip(1));
    let server = Server::start(command).await;
    let steps = examples("examples/shop/README.md");
    assert!(steps.len() >= 10, "only {} steps were found", steps.len());
    for (text, shown) in steps {
        let answer = ask_server(&server, &text, token_for(&text, folder.path(), &[])).await;
        assert_is_shown(&text, &answer, shown);
    }
    assert!(!server.output().contains("warning"), "{}", server.output());
}

#[tokio::test]
async fn the_tutorial_goes_from_an_empty_folder_to_a_live_query() {
    let folder = tempfile::tempdir().unwrap();
    let save = |sdl: &str| std::fs::write(folder.path().join("schema.graphql"), sdl).unwrap();
    let mut steps = examples("docs/tutorial.md").into_iter();
    save(&steps.next().unwrap().0);
    let mut command = terrace(folder.path());
    command.args(["dev", "--schema", "schema.graphql"]);
    let server = Server::start(command).await;
    let mut live = None;
    for (text, shown) in steps {
        if text.contains("@entity") {
            let reloads = server.output().matches("Reloaded").count();
            save(&text);
            eventually("the schema is reloaded", async || {
                server.output().matches("Reloaded").count() > reloads
            })
            .await;
        } else if text.starts_with("subscription") {
            let socket = live.insert(server.socket("graphql-transport-ws", json!({})).await);
            socket.receive().await;
            socket.send(json!({"type": "subscribe", "id": "1", "payload": {"query": text}})).await;
            assert_eq!(Some(socket.receive().await["payload"].take()), shown);
        } else {
            let answer = ask_server(&server, &text, token_for(&text, folder.path(), &[])).await;
            assert_eq!(code(&answer), "no error", "{text}\n{answer}");
            // While the live query is open, the page shows what that receives.
            let seen = match live.take() {
                Some(mut socket) => socket.receive().await["payload"].take(),
                None => answer,
            };
            assert_eq!(Some(seen), shown, "{text}");
        }
    }
    assert!(server.output().contains("terrace token --role reader"));
}

#[tokio::test]
async fn the_page_on_subgraphs_is_true() {
    let db = crate::subgraphs::store().await;
    let server = crate::subgraphs::serve(&db, &[]).await;
    let [(query, shown)] = &examples("docs/subgraphs.md")[..] else { panic!("the page has one example") };
    assert_is_shown(query, &crate::subgraphs::ask(&server, query).await, shown.clone());
}
