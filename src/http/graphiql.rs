//! The page for browsers: GraphiQL, or a plain console of our own where its scripts cannot load.

mod assets;
pub mod dev;

use apollo_compiler::ast::OperationType;
use axum::http::StatusCode;
use axum::http::header::CONTENT_SECURITY_POLICY;
use axum::response::{Html, IntoResponse, Response};
use base64::Engine;
use base64::engine::general_purpose::STANDARD as BASE64;
use serde_json::json;
use sha2::{Digest, Sha256};

use super::App;
use crate::api::Returns;
use crate::engine::Served;
use crate::request::Caller;
pub use assets::assets;
use assets::{Asset, EXPLORER, GRAPHIQL};

/// Each module comes after those that it imports.
const SHARED_MODULES: [&str; 4] = [
    include_str!("graphiql/page/document.js"),
    include_str!("graphiql/page/fetcher.js"),
    include_str!("graphiql/page/console.js"),
    include_str!("graphiql/page/graphiql.js"),
];
const SERVE_MODULES: [&str; 1] = [include_str!("graphiql/page/main.js")];
const DEV_MODULES: [&str; 6] = [
    include_str!("graphiql/page/dev/server.js"),
    include_str!("graphiql/page/dev/editors.js"),
    include_str!("graphiql/page/dev/sql.js"),
    include_str!("graphiql/page/dev/run-as.js"),
    include_str!("graphiql/page/dev/refresh.js"),
    include_str!("graphiql/page/dev/main.js"),
];
const DEV_STYLE: &str = include_str!("graphiql/page/dev/style.css");

pub fn page(app: &App) -> Response {
    if !app.config.graphiql {
        return (StatusCode::NOT_FOUND, "the API is at /graphql\n").into_response();
    }
    let is_local = app.config.graphiql_assets.is_some();
    let url = if is_local { Asset::local_url } else { Asset::cdn_url };
    let listed = |assets: &[Asset]| -> Vec<_> {
        assets.iter().map(|asset| json!({ "url": url(asset), "integrity": asset.integrity })).collect()
    };
    let starter = app.config.starter_query.clone().unwrap_or_else(|| starter_query(&app.engine.served()));
    let settings = json!({ "assets": listed(&GRAPHIQL), "explorer": listed(&EXPLORER), "starter": starter });
    // With no `<` left in it, no text can end the script element.
    let settings = settings.to_string().replace('<', "\\u003c");
    let (script, style) = match app.config.dev_tools {
        Some(_) => (script(&DEV_MODULES), DEV_STYLE),
        None => (script(&SERVE_MODULES), ""),
    };
    // The settings go in last, so that nothing in them is taken for a placeholder.
    let html = include_str!("graphiql/page/page.html")
        .replace("/*style*/", style)
        .replace("/*script*/", &script)
        .replace("/*settings*/", &settings);
    let sources = match is_local {
        true => "'self'".to_owned(),
        false => GRAPHIQL.iter().chain(&EXPLORER).map(url).collect::<Vec<_>>().join(" "),
    };
    let hash = BASE64.encode(Sha256::digest(script));
    let policy = format!(
        "script-src {sources} 'sha256-{hash}'; object-src 'none'; base-uri 'none'; frame-ancestors 'self'"
    );
    ([(CONTENT_SECURITY_POLICY, policy)], Html(html)).into_response()
}

/// The modules as one, which needs no route and which one hash allows. They then share a scope, so an
/// `import` must fit on a line, and no two may declare the same name.
fn script(own_modules: &[&str]) -> String {
    let lines = SHARED_MODULES.iter().chain(own_modules).flat_map(|module| module.lines());
    lines.filter(|line| !line.starts_with("import ")).collect::<Vec<_>>().join("\n")
}

/// A few fields of the first entity. With introspection off, the page gives no name away.
pub fn starter_query(served: &Served) -> String {
    let of_first_entity = || {
        // Anyone can open the page, so it names only what anyone may read.
        let api = served.api_for(Caller::anonymous());
        let is_offered =
            |ty: &str, field: &str| served.introspection && api.schema.type_field(ty, field).is_ok();
        let query = api.schema.root_operation(OperationType::Query)?;
        let lists = api
            .meanings
            .queries
            .iter()
            .filter(|(name, (_, returns))| *returns == Returns::List && is_offered(query, name));
        let lists = lists
            .map(|(name, (ty, _))| (name, &served.schema.model[*ty]))
            .filter(|(_, ty)| ty.table.is_some());
        let (list, entity) = lists.min_by_key(|(_, entity)| entity.id.0)?;
        let names = entity
            .single_values()
            .map(|(field, _)| &field.name)
            .filter(|name| is_offered(&entity.name, name));
        let fields: String = names.take(5).map(|name| format!("    {name}\n")).collect();
        (!fields.is_empty()).then(|| format!("{{\n  {list}(first: 10) {{\n{fields}  }}\n}}\n"))
    };
    of_first_entity().unwrap_or_else(|| "{ __typename }\n".to_owned())
}
