//! The entry points of the targets in `fuzz/`. Each reads outside input, and panics if it finds a fault.
//!
//! None opens a file or a connection. Where an input has several parts, a NUL separates them.

use std::sync::{Arc, LazyLock};

use hashbrown::HashSet;
use serde_json::Value;

use crate::claims::{self, Operand};
use crate::db::connect::{Target, dialects, split_urls, syntax};
use crate::engine::{self, Served};
use crate::http::RoleClaim;
use crate::http::trusted::TrustedDocuments;
use crate::model::layout::{Column, SqlType, Wire};
use crate::model::sql_text::{QUOTED_LINE_BREAK, SqlId, SqlPart, SqlText};
use crate::model::{Leaf, Model, Scalar};
use crate::subgraphs::directory::{Deployment, Metadata, Stored};
use crate::subgraphs::{expression, translate};
use crate::{Code, Config, Request, Schema, SetupError, catalog};

/// The parameters of a database URL that name a file or a folder.
const PATH_PARAMETERS: [&str; 6] = ["passfile", "sslcert", "sslkey", "sslrootcert", "sslcrl", "sslcrldir"];

static TRADES: LazyLock<Served> = LazyLock::new(|| {
    let schema = Schema::parse("type Trade @entity { id: Int! amount: Int priceUSD: Float }").unwrap();
    let layout = catalog::imagined_layout(&schema.model);
    Served::new(schema, layout, &Config { allow_writes: true, ..Config::default() }).unwrap()
});

fn two_parts(text: &str) -> (&str, &str) {
    text.split_once('\0').unwrap_or((text, ""))
}

/// A URL or a `key=value` string, with no service file and no environment.
pub fn database_url(text: &str) {
    split_urls(text);
    let Ok(written) = syntax::parse(text) else { return };
    if !written.is_uri {
        let quoted = |(key, value): &(String, String)| {
            format!("{key}='{}' ", value.replace('\\', r"\\").replace('\'', r"\'"))
        };
        let rewritten: String = written.pairs.iter().map(quoted).collect();
        assert_eq!(syntax::parse(&rewritten).unwrap().pairs, written.pairs);
    }
    let Ok(mut parameters) = dialects::translate(written) else { return };
    for name in PATH_PARAMETERS {
        if parameters.get(name).is_some_and(|path| path != "system") {
            parameters.set(name, std::env::temp_dir().join("terrace-fuzz-absent").to_string_lossy());
        }
    }
    if let Ok(target) = Target::from_parameters(&parameters) {
        assert!(!target.address().contains('\n'));
    }
}

/// The text of an `@sql`. Once its holes are filled, it must still be one statement, and have no more.
pub fn sql_text(text: &str) {
    let parse = |text: &str, gives_rows| SqlText::parse(SqlId(0), None, text, gives_rows);
    let filled = |sql: &SqlText| {
        let parts = sql.parts.iter().map(|part| match part {
            SqlPart::Text(text) => text.replace(QUOTED_LINE_BREAK, "\n"),
            SqlPart::EndOfWith => String::new(),
            _ => "(1)".to_owned(),
        });
        parts.collect::<String>()
    };
    for gives_rows in [false, true] {
        let Ok(sql) = parse(text, gives_rows) else { return };
        let once = filled(&sql);
        assert_eq!(filled(&parse(&once, false).unwrap()), once);
    }
}

/// A token's claims, then a path as `--role-claim` spells it.
pub fn claims(text: &str) {
    use Scalar::*;

    let (json, path) = two_parts(text);
    let claim = Operand::Claim(path.split('.').map(str::to_owned).collect());
    for scalar in [
        Id, String, Int, Float, Boolean, Int8, BigInt, BigDecimal, Bytes, Timestamp, DateTime, Date, Uuid,
        Json,
    ] {
        for is_list in [false, true] {
            claim.value(json, &Leaf::Scalar(scalar), is_list);
        }
    }
    let for_policy = claims::in_ascii(&claims::for_role(json, "member"));
    let Ok(mut expected @ Value::Object(_)) = serde_json::from_str(json) else { return };
    if let Ok(role_claim) = RoleClaim::parse(Some(path))
        && let Some(roles) = role_claim.read(&expected)
    {
        let (name, value) = role_claim.write(&roles);
        assert_eq!(role_claim.read(&serde_json::json!({ name: value })), Some(roles));
    }
    if expected["role"].is_null() {
        expected["role"] = "member".into();
    }
    assert!(for_policy.is_ascii());
    assert_eq!(serde_json::from_str::<Value>(&for_policy).unwrap(), expected);
}

/// The file of `--operations`.
pub fn manifest(bytes: &[u8]) {
    _ = TrustedDocuments::from_bytes(bytes, "manifest", &[], Some(&TRADES));
}

/// The `arg` of an `@aggregate`. What passes has no comment, string or hole.
pub fn expression(text: &str) {
    let Ok(sql) = expression::to_sql(text, &TRADES.schema.model.types[0]) else { return };
    assert!(!sql.contains(['\'', '$']), "{sql}");
    assert_eq!(SqlText::parse(SqlId(0), None, &sql, false).unwrap().parts, [SqlPart::Text(sql)]);
}

/// A deployment's stored schema, then a request to it.
pub fn stored_schema(text: &str) {
    let (schema, request) = two_parts(text);
    if let Ok(subgraph) = Subgraph::new(schema) {
        subgraph.prepare(request);
    }
}

/// A deployment with imagined tables.
pub struct Subgraph(Served);

impl Subgraph {
    /// From its stored schema.
    pub fn new(schema: &str) -> Result<Self, SetupError> {
        let stored = Stored {
            namespace: "sgd1".to_owned(),
            network: "test".to_owned(),
            schema: schema.to_owned(),
            has_bytes_prefix: true,
            chain_namespace: Some("chain1".to_owned()),
        };
        let deployment = Deployment { id: 1, hash: "QmFuzz".to_owned(), metadata: Metadata::Split, stored };
        let schema = translate::schema(&deployment)?;
        // Its author must reach no SQL, and no table outside the deployment.
        assert!(schema.model.types.iter().all(|ty| ty.sql_fields().next().is_none()));
        assert!(schema.model.entities().all(|(_, table)| table.schema.as_deref() == Some("sgd1")));
        if has_repeated_name(&schema.model) {
            return Err(SetupError::Other("graph-node could not have made its tables".to_owned()));
        }
        let chain = schema.model.chain.as_ref().unwrap();
        let mut layout = catalog::imagined_layout(&schema.model);
        // The tables are mutable and immutable by turns.
        for ((_, name), versions) in schema.model.entities().zip(chain.versions.iter().cycle()) {
            let column = Column::computed(versions.column, SqlType::of(Wire::Int4));
            let table = Arc::make_mut(layout.tables.get_mut(name).unwrap());
            table.columns.insert(versions.column.to_owned(), Arc::new(column));
        }
        catalog::versioned::complete(&schema.model, chain, &mut layout)?;
        Served::new(schema, layout, &Config::default()).map(Self)
    }

    /// A document, then its variables. They may be refused, but never as a fault of Terrace's.
    pub fn prepare(&self, text: &str) {
        let (query, variables) = two_parts(text);
        let request = Request { variables: Ok(variables.to_owned()), ..Request::new(query) };
        let errors = engine::prepare(&self.0, &request, None).err().unwrap_or_default();
        assert!(errors.iter().all(|error| error.code() != Code::Internal), "{errors:?}");
    }
}

/// Whether two entities have one table, or two fields one column. An imagined layout would fit only one of them.
fn has_repeated_name(model: &Model) -> bool {
    let mut tables = HashSet::new();
    model.entities().any(|(entity, table)| {
        let mut columns = HashSet::new();
        !tables.insert(table) || entity.stored_fields().any(|(_, stored)| !columns.insert(&stored.column))
    })
}
