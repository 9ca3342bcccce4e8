//! The scripts and styles of GraphiQL, each pinned by its hash. They come from a CDN, or from a folder.

use std::path::Path;

use axum::Router;
use axum::body::Bytes;
use axum::http::header::CONTENT_TYPE;
use axum::routing::get;

use crate::error::SetupError;

const CDN: &str = "https://cdn.jsdelivr.net/npm/";

pub struct Asset {
    package: &'static str,
    version: &'static str,
    file: &'static str,
    pub integrity: &'static str,
}

/// In the order in which they must load.
#[rustfmt::skip]
pub const GRAPHIQL: [Asset; 4] = [
    Asset { package: "react", version: "18.3.1", file: "umd/react.production.min.js", integrity: "sha384-DGyLxAyjq0f9SPpVevD6IgztCFlnMF6oW/XQGmfe+IsZ8TqEiDrcHkMLKI6fiB/Z" },
    Asset { package: "react-dom", version: "18.3.1", file: "umd/react-dom.production.min.js", integrity: "sha384-gTGxhz21lVGYNMcdJOyq01Edg0jhn/c22nsx0kyqP0TxaV5WVdsSH1fSDUf5YJj1" },
    Asset { package: "graphiql", version: "3.9.0", file: "graphiql.min.js", integrity: "sha384-8NGfVj4CVlqHajlZj+bPJT4thxPMHMJYn7DWK2CvtopLd02E7qsPHazniBYvVjOO" },
    Asset { package: "graphiql", version: "3.9.0", file: "graphiql.min.css", integrity: "sha384-QMux00XgRtwRLSYIY3kw2rj1ovk5AuuliAchk+HSQbqdbGFnz9GYuqIlOqxhwCE2" },
];

/// The page does without these if they cannot be loaded.
#[rustfmt::skip]
pub const EXPLORER: [Asset; 2] = [
    Asset { package: "@graphiql/plugin-explorer", version: "3.2.6", file: "dist/index.umd.js", integrity: "sha384-5p6hGdlOTvUy6Wf0GauxCz+xM9YB/YYvcGG+bf9msr2eyd+KVIxgRkepHgUijedJ" },
    Asset { package: "@graphiql/plugin-explorer", version: "3.2.6", file: "dist/style.css", integrity: "sha384-YN9MumWidbWKuNj8VfH5ggrFvm9YqAoIOMnKYpeGL3dr7Eg1qnQ+SAqSthdNZCjz" },
];

impl Asset {
    pub fn cdn_url(&self) -> String {
        format!("{CDN}{}@{}/{}", self.package, self.version, self.file)
    }

    /// Relative to the page.
    pub fn local_url(&self) -> String {
        format!("graphiql/{}/{}", self.package, self.file)
    }
}

/// Routes for just those files, from a `node_modules` folder or the one above it.
pub fn assets(folder: &Path) -> Result<Router, SetupError> {
    let modules =
        Some(folder.join("node_modules")).filter(|inner| inner.is_dir()).unwrap_or_else(|| folder.to_owned());
    let graphiql = routes(&modules, &GRAPHIQL)?;
    let explorer = routes(&modules, &EXPLORER)
        .inspect_err(|error| tracing::info!("GraphiQL will have no explorer: {error}"))
        .unwrap_or_default();
    Ok(graphiql.merge(explorer))
}

fn routes(modules: &Path, assets: &[Asset]) -> Result<Router, SetupError> {
    assets.iter().try_fold(Router::new(), |router, asset| {
        let path = modules.join(asset.package).join(asset.file);
        if !path.is_file() {
            let path = path.display();
            let packages = packages(assets);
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

/// As `npm install` takes them.
fn packages(assets: &[Asset]) -> String {
    let mut packages: Vec<_> =
        assets.iter().map(|asset| format!("{}@{}", asset.package, asset.version)).collect();
    packages.dedup();
    packages.join(" ")
}
