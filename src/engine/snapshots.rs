//! The SQL of every operation in `tests/sql/`, with no database.
//!
//! After a change that is meant, `cargo insta review` accepts the new text.

use std::fmt::Write;
use std::path::{Path, PathBuf};
use std::sync::Arc;

use apollo_compiler::ast::{Definition, Document};

use super::{Served, prepare};
use crate::exec::Compiled;
use crate::model::layout::{Index, Layout};
use crate::{Config, Limits, Request, Schema, catalog};

fn folder() -> PathBuf {
    Path::new(env!("CARGO_MANIFEST_DIR")).join("tests/sql")
}

/// The tables that `migrate` would make, as large ones with some indexes.
fn layout(schema: &Schema) -> Layout {
    let indexed = [
        ("book", "author"),
        ("book", "editors"),
        ("book", "year"),
        ("essay", "author"),
        ("book_tag", "tag"),
        ("review", "book"),
    ];
    let mut layout = catalog::imagined_layout(&schema.model);
    for table in layout.tables.values_mut() {
        let table = Arc::get_mut(table).unwrap();
        table.rows = Some(100_000.0);
        for (_, column) in indexed.iter().filter(|(name, _)| *name == table.name) {
            let is_list = table.columns[*column].ty.array;
            table.indexes.push(Index {
                name: format!("{}_{column}_idx", table.name),
                columns: vec![column.to_string()],
                ordered: !is_list,
                inverted: is_list,
                serves_reads: true,
                ..Index::default()
            });
        }
    }
    layout
}

/// Each operation of the file, followed by its statements.
fn sql_of(file: &str, statements: fn(&Compiled, &Limits) -> Vec<Arc<str>>) -> String {
    let schema = Schema::load(folder().join("schema.graphql")).unwrap();
    let layout = layout(&schema);
    let served = Served::new(schema, layout, &Config { allow_writes: true, ..Config::default() }).unwrap();
    let text = std::fs::read_to_string(folder().join(file)).unwrap();
    let document = Document::parse(&text, file).unwrap();
    let mut out = String::new();
    for operation in document.definitions.iter().filter_map(Definition::as_operation_definition) {
        let query = operation.serialize().no_indent().to_string();
        let job = prepare(&served, &Request::new(&query), None)
            .unwrap_or_else(|errors| panic!("{query}: {errors:?}"));
        writeln!(out, "-- {query}").unwrap();
        for statement in statements(&job.compiled, &served.limits) {
            writeln!(out, "{statement};").unwrap();
        }
        out.push('\n');
    }
    out
}

#[test]
fn each_operation_has_its_sql() {
    let mut settings = insta::Settings::clone_current();
    settings.set_snapshot_path(folder());
    settings.set_prepend_module_to_snapshot(false);
    settings.set_omit_expression(true);
    let by_level =
        |compiled: &Compiled, _: &Limits| compiled.statements.iter().map(|it| it.text.clone()).collect();
    for name in ["links", "filters", "summaries", "writes", "declared"] {
        settings.bind(|| insta::assert_snapshot!(name, sql_of(&format!("{name}.graphql"), by_level)));
    }
    let at_once = |compiled: &Compiled, limits: &Limits| {
        vec![compiled.one_trip(limits).text.clone(), compiled.shared(limits).text.clone()]
    };
    settings.bind(|| insta::assert_snapshot!("forms", sql_of("forms.graphql", at_once)));
}
