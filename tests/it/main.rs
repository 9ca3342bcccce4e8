//! The integration tests, as one binary. All of them run on a real PostgreSQL, which they start.

mod batches;
mod cli;
mod connections;
mod cursors;
mod dev;
mod docs;
mod failures;
mod fuzz;
mod http;
mod introspect;
mod limits;
mod links;
mod live;
mod migrate;
mod naive;
mod pairs;
mod queries;
mod recorded;
mod roles;
mod rules;
mod rules_property;
mod schemas;
mod support;
mod types;
mod urls;
mod writes;
