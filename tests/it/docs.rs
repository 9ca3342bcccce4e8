//! Runs the examples in the docs. A `graphql` block is a schema or a request, and a `json` block
//! right after a request is its answer.

use serde_json::{Value, json};

use crate::support::{DEMO, Db, Server, ask, code, eventually, terrace};

/// Each `graphql` block, with its answer if the page shows one.
fn examples(page: &str) -> Vec<(String, Option<Value>)> {
    let text = std::fs::read_to_string(format!("{}/{page}", env!("CARGO_MANIFEST_DIR"))).unwrap();
    let blocks: Vec<_> =
        text.split("```").skip(1).step_by(2).filter_map(|block| block.split_once('\n')).collect();
    let answer = |index: usize| {
        blocks
            .get(index + 1)
            .filter(|(language, _)| *language == "json")
            .map(|(_, json)| serde_json::from_str(json).unwrap())
    };
    blocks
        .iter()
        .enumerate()
        .filter(|(_, (language, _))| *language == "graphql")
        .map(|(index, (_, text))| ((*text).to_owned(), answer(index)))
        .collect()
}

#[tokio::test]
async fn the_manuals_examples_run_on_the_demo() {
    let mut requests = 0;
    for page in [
        "README.md",
        "docs/schema.md",
        "docs/links.md",
        "docs/queries.md",
        "docs/summaries.md",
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
            save(&text);
            eventually("the schema is reloaded", async || server.output().contains("Reloaded")).await;
        } else if text.starts_with("subscription") {
            let socket = live.insert(server.socket("graphql-transport-ws", json!({})).await);
            socket.receive().await;
            socket.send(json!({"type": "subscribe", "id": "1", "payload": {"query": text}})).await;
            assert_eq!(Some(socket.receive().await["payload"].take()), shown);
        } else {
            let answer = server.ask(&text).await;
            assert_eq!(code(&answer), "no error", "{text}\n{answer}");
            // Once the live query is open, the page shows what that receives.
            let seen = match &mut live {
                Some(socket) => socket.receive().await["payload"].take(),
                None => answer,
            };
            assert_eq!(Some(seen), shown, "{text}");
        }
    }
    assert!(live.is_some());
}
