//! A GraphQL server for PostgreSQL that runs **one SQL statement for each level** of a query.
//!
//! Describe your tables in GraphQL SDL, and an [`Engine`] answers queries, mutations and live queries
//! on them with no resolver code. Call it directly, or mount its [`router`] in an axum application.
//!
//! ```no_run
//! # async fn example() -> Result<(), Box<dyn std::error::Error>> {
//! use terrace::{Config, Engine, Schema};
//!
//! let schema = Schema::parse("type Book @entity { id: Int! title: String! }")?;
//! let engine = Engine::connect(schema, "postgres://localhost/library", Config::default()).await?;
//! println!("{}", engine.execute("{ books(first: 3) { title } }").await);
//!
//! let app = axum::Router::new().nest("/api", terrace::router(engine));
//! axum::serve(tokio::net::TcpListener::bind("127.0.0.1:8000").await?, app).await?;
//! # Ok(()) }
//! ```

mod access;
mod api;
mod catalog;
mod claims;
mod cli;
mod cluster;
mod config;
mod db;
mod diagnostic;
mod document;
mod engine;
mod error;
mod exec;
#[cfg(fuzzing)]
#[doc(hidden)]
pub mod fuzzing;
mod http;
mod merge;
mod model;
mod outgoing;
mod plan;
mod planner;
mod request;
mod response;
mod schema;
mod sql;
mod store;
mod subgraphs;
mod text;
mod value;

pub use config::{Config, Limits, ReadForm};
pub use diagnostic::{Diagnostic as Mistake, Diagnostics as Mistakes};
pub use engine::{Batch, Engine, Session};
pub use error::{Code, Error, PathSegment, SetupError};
pub use http::{AuthConfig, HttpConfig, router, router_with};
pub use request::{Caller, Request};
pub use response::{QueryError, Response};
pub use schema::Schema;
pub use text::Location;

/// What the binary, the tests and the benchmarks need. It is no part of the API, and may change.
#[doc(hidden)]
pub mod internal {
    pub use crate::cli::main;
    pub use crate::cluster::{Cluster, Lifetime};
    pub use crate::engine::stages::{Stage, with_stages};
}
