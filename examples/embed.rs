//! Terrace inside another axum application, on the demo's database:
//!
//! ```sh
//! DATABASE_URL=postgres://… cargo run --example embed
//! ```

use axum::{Router, routing::get};
use serde::Deserialize;
use serde_json::json;
use terrace::{Config, Engine, Request, Schema};

#[derive(Deserialize)]
struct Trees {
    trees: Vec<Named>,
}

#[derive(Deserialize)]
struct Gardens {
    gardens: Vec<Named>,
}

#[derive(Deserialize)]
struct Named {
    name: String,
}

#[tokio::main]
async fn main() -> Result<(), Box<dyn std::error::Error>> {
    let schema = Schema::parse(include_str!("../schema/garden.graphql"))?;
    let url =
        std::env::var("DATABASE_URL").map_err(|_| "set DATABASE_URL to the URL that `terrace dev` prints")?;
    let engine = Engine::connect(schema, &url, Config::default()).await?;

    // Two queries, one statement, and a type for each answer.
    let tall = Request::new("query($cm: Int) { trees(where: {height_gt: $cm}) { name } }")
        .variables(json!({"cm": 800}));
    let (trees, gardens) = engine.batch::<(Trees, Gardens)>([tall, "{ gardens { name } }".into()]).await;
    for Named { name } in trees?.trees.iter().chain(&gardens?.gardens) {
        println!("{name}");
    }

    let app =
        Router::new().route("/", get(async || "Try /api/graphql\n")).nest("/api", terrace::router(engine));
    Ok(axum::serve(tokio::net::TcpListener::bind("127.0.0.1:3000").await?, app).await?)
}
