//! The page for browsers: GraphiQL, or a plain console of our own where its scripts cannot load.

pub mod dev;

use std::path::Path;

use apollo_compiler::ast::OperationType;
use axum::Router;
use axum::body::Bytes;
use axum::http::StatusCode;
use axum::http::header::{CONTENT_SECURITY_POLICY, CONTENT_TYPE};
use axum::response::{Html, IntoResponse, Response};
use axum::routing::get;
use base64::Engine;
use base64::engine::general_purpose::STANDARD as BASE64;
use serde_json::json;
use sha2::{Digest, Sha256};

use super::App;
use crate::api::Returns;
use crate::engine::Served;
use crate::error::SetupError;
use crate::request::Caller;

const CDN: &str = "https://cdn.jsdelivr.net/npm/";
const SCRIPT: &str = include_str!("console.js");

struct Asset {
    package: &'static str,
    version: &'static str,
    file: &'static str,
    integrity: &'static str,
}

/// In the order in which they must load.
#[rustfmt::skip]
const ASSETS: [Asset; 4] = [
    Asset { package: "react", version: "18.3.1", file: "umd/react.production.min.js", integrity: "sha384-DGyLxAyjq0f9SPpVevD6IgztCFlnMF6oW/XQGmfe+IsZ8TqEiDrcHkMLKI6fiB/Z" },
    Asset { package: "react-dom", version: "18.3.1", file: "umd/react-dom.production.min.js", integrity: "sha384-gTGxhz21lVGYNMcdJOyq01Edg0jhn/c22nsx0kyqP0TxaV5WVdsSH1fSDUf5YJj1" },
    Asset { package: "graphiql", version: "3.9.0", file: "graphiql.min.js", integrity: "sha384-8NGfVj4CVlqHajlZj+bPJT4thxPMHMJYn7DWK2CvtopLd02E7qsPHazniBYvVjOO" },
    Asset { package: "graphiql", version: "3.9.0", file: "graphiql.min.css", integrity: "sha384-QMux00XgRtwRLSYIY3kw2rj1ovk5AuuliAchk+HSQbqdbGFnz9GYuqIlOqxhwCE2" },
];

impl Asset {
    fn local_url(&self) -> String {
        format!("graphiql/{}/{}", self.package, self.file)
    }
}

/// Routes for just those files, from a `node_modules` folder or the one above it.
pub fn assets(folder: &Path) -> Result<Router, SetupError> {
    let modules =
        Some(folder.join("node_modules")).filter(|inner| inner.is_dir()).unwrap_or_else(|| folder.to_owned());
    ASSETS.iter().try_fold(Router::new(), |router, asset| {
        let path = modules.join(asset.package).join(asset.file);
        if !path.is_file() {
            let mut packages: Vec<_> =
                ASSETS.iter().map(|asset| format!("{}@{}", asset.package, asset.version)).collect();
            packages.dedup();
            let path = path.display();
            let packages = packages.join(" ");
            return Err(SetupError::Other(format!(
                "--graphiql-assets lacks {path}: run `npm install {packages}` there"
            )));
        }
        let bytes = std::fs::read(&path).map_err(SetupError::cannot(format!("read {}", path.display())))?;
        let media = if asset.file.ends_with(".css") { "text/css" } else { "text/javascript" };
        let answer = ([(CONTENT_TYPE, media)], Bytes::from(bytes));
        Ok(router.route(&format!("/{}", asset.local_url()), get(async move || answer)))
    })
}

pub fn page(app: &App) -> Response {
    if !app.config.graphiql {
        return (StatusCode::NOT_FOUND, "the API is at /graphql\n").into_response();
    }
    let is_local = app.config.graphiql_assets.is_some();
    let url = |it: &Asset| {
        if is_local { it.local_url() } else { format!("{CDN}{}@{}/{}", it.package, it.version, it.file) }
    };
    let assets: Vec<_> =
        ASSETS.iter().map(|asset| json!({ "url": url(asset), "integrity": asset.integrity })).collect();
    let starter = app.config.starter_query.clone().unwrap_or_else(|| starter_query(&app.engine.served()));
    // With no `<` left in it, no text can end the script element.
    let settings = json!({ "assets": assets, "starter": starter }).to_string().replace('<', "\\u003c");
    let html = include_str!("console.html").replace("/*script*/", SCRIPT).replace("/*settings*/", &settings);
    let source = if is_local { "'self'".to_owned() } else { ASSETS.map(|asset| url(&asset)).join(" ") };
    let script = BASE64.encode(Sha256::digest(SCRIPT));
    let policy = format!(
        "script-src {source} 'sha256-{script}'; object-src 'none'; base-uri 'none'; frame-ancestors 'self'"
    );
    ([(CONTENT_SECURITY_POLICY, policy)], Html(html)).into_response()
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
