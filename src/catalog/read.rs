//! Reads PostgreSQL's catalog, in one statement.

use std::sync::Arc;

use hashbrown::HashMap;
use serde::Deserialize;
use tokio_postgres::Transaction;
use tokio_postgres::types::Type as PgType;

use crate::db::setup_error;
use crate::error::SetupError;
use crate::model::layout::{Class, Column, ForeignKey, Index, SqlType, Table, TableKind, Wire};
use crate::model::{Link, Model, TableName, Type};
use crate::sql::qualified;

/// Default expressions are copied as text, so their dates must read the same in any session.
const SETTINGS: &str = "set local jit = off; set local datestyle = iso; set local timezone = 'UTC'";

pub struct Catalog {
    /// The schemas of the setting that the login can use, or some role that it may become.
    pub search_path: Vec<String>,
    /// The first of them that the login itself can use, which is where it creates things.
    pub current_schema: Option<String>,
    pub schemas: Vec<String>,
    pub tables: Vec<Found>,
    /// The labels of every enum type, by its name in SQL.
    pub enums: HashMap<String, Vec<String>>,
}

pub struct Found {
    pub table: Arc<Table>,
    pub is_readable: bool,
    /// It belongs to an extension, and not to the user.
    pub is_extensions: bool,
}

#[derive(Deserialize)]
struct Document {
    search_path: Vec<String>,
    current_schema: Option<String>,
    schemas: Vec<String>,
    types: Vec<TypeRow>,
    tables: Vec<TableRow>,
}

#[derive(Deserialize)]
struct TypeRow {
    oid: u32,
    schema: String,
    name: String,
    varies: bool,
    /// What a domain is over.
    base: Option<u32>,
    has_length: bool,
    default: Option<String>,
    element: Option<u32>,
    labels: Option<Vec<String>>,
    ordered: bool,
}

#[derive(Deserialize)]
struct TableRow {
    schema: String,
    name: String,
    comment: Option<String>,
    kind: TableKind,
    is_partitioned: bool,
    rows: Option<f64>,
    is_readable: bool,
    is_extensions: bool,
    columns: Vec<ColumnRow>,
    indexes: Vec<Index>,
    foreign_keys: Vec<ForeignKey>,
}

#[derive(Deserialize)]
struct ColumnRow {
    name: String,
    #[serde(rename = "type")]
    ty: u32,
    has_length: bool,
    not_null: bool,
    declared: String,
    collation: Option<u32>,
    comment: Option<String>,
    generated: bool,
    default: Option<String>,
    version: [u32; 3],
    /// The count of distinct values, or if negative their share of the rows.
    distinct: Option<f64>,
}

struct Types(HashMap<u32, TypeRow>);

impl Catalog {
    /// The tables that `model` names, in whichever schemas have one of that name.
    pub async fn of_model(transaction: &Transaction<'_>, model: &Model) -> Result<Self, SetupError> {
        let mut names: Vec<&str> = model.entities().map(|(_, table)| &*table.name).collect();
        for (_, route) in model.types.iter().flat_map(Type::routes) {
            if let Link::Through(through) = &route.link {
                names.push(&through.table.name);
            }
        }
        Self::read(transaction, &names, &[]).await
    }

    pub async fn read(
        transaction: &Transaction<'_>,
        tables: &[&str],
        schemas: &[String],
    ) -> Result<Self, SetupError> {
        transaction.batch_execute(SETTINGS).await.map_err(setup_error)?;
        let row = transaction
            .query_typed_one(
                include_str!("read.sql"),
                &[(&tables, PgType::TEXT_ARRAY), (&schemas, PgType::TEXT_ARRAY)],
            )
            .await
            .map_err(setup_error)?;
        let json: &str = row.try_get(0).map_err(setup_error)?;
        let Document { search_path, current_schema, schemas, types, tables } =
            serde_json::from_str(json).map_err(SetupError::cannot("read the catalog"))?;
        let enums = types
            .iter()
            .filter_map(|ty| Some((qualified(&ty.schema, &ty.name), ty.labels.clone()?)))
            .collect();
        let types = Types(types.into_iter().map(|ty| (ty.oid, ty)).collect());
        Ok(Self {
            search_path,
            current_schema,
            schemas,
            tables: tables.into_iter().map(|table| types.table(table)).collect(),
            enums,
        })
    }

    /// The table that PostgreSQL would take `name` for.
    pub fn find(&self, name: &TableName) -> Option<&Arc<Table>> {
        let named = || self.tables.iter().map(|found| &found.table).filter(|table| table.name == name.name);
        let schemas = if name.schema.is_some() { name.schema.as_slice() } else { &self.search_path };
        schemas.iter().find_map(|schema| named().find(|table| table.schema == *schema))
    }
}

impl Types {
    fn table(&self, row: TableRow) -> Found {
        let columns =
            row.columns.into_iter().map(|it| (it.name.clone(), Arc::new(self.column(it, row.rows))));
        let table = Table {
            schema: row.schema,
            name: row.name,
            kind: row.kind,
            is_partitioned: row.is_partitioned,
            comment: row.comment,
            columns: columns.collect(),
            indexes: row.indexes,
            foreign_keys: row.foreign_keys,
            rows: row.rows,
        };
        Found { table: Arc::new(table), is_readable: row.is_readable, is_extensions: row.is_extensions }
    }

    fn column(&self, row: ColumnRow, rows: Option<f64>) -> Column {
        let rows_per_value =
            |(distinct, rows): (f64, f64)| if distinct > 0.0 { rows / distinct } else { -1.0 / distinct };
        Column {
            name: row.name,
            ty: SqlType { collation: row.collation, ..self.resolve(row.ty, row.has_length) },
            declared: row.declared,
            comment: row.comment,
            not_null: row.not_null,
            default: row.default.or_else(|| self.0.get(&row.ty)?.default.clone()),
            version: row.version,
            generated: row.generated,
            rows_per_value: row.distinct.filter(|distinct| *distinct != 0.0).zip(rows).map(rows_per_value),
        }
    }

    fn resolve(&self, oid: u32, has_length: bool) -> SqlType {
        let Some(ty) = self.0.get(&oid) else {
            return SqlType { class: Class::Opaque, ..SqlType::of(Wire::Text) };
        };
        if let Some(base) = ty.base {
            return SqlType { domain: true, ..self.resolve(base, ty.has_length) };
        }
        let element = ty.element.map(|element| self.resolve(element, false));
        if let Some(element) = element.filter(|element| !element.array) {
            return SqlType { array: true, unbounded: true, ..element };
        }
        let wire = Wire::from_oid(oid);
        let is_built_in = ty.schema == "pg_catalog";
        let class = match (wire, &ty.labels, ty.name.as_str()) {
            (Some(wire), ..) => Class::Native(wire),
            (_, Some(labels), _) => Class::Enum(labels.as_slice().into()),
            (.., "varchar" | "bpchar") if is_built_in => Class::Textual,
            (.., "citext") => Class::Textual,
            (.., "json") if is_built_in => Class::Json,
            // A cast to either would silently cut a value short.
            (.., "name" | "char") if is_built_in => Class::Opaque,
            _ if ty.ordered && ty.name != "xml" => Class::Ordered,
            _ => Class::Opaque,
        };
        // Unqualified, some names stand for a length too: `bit` is `bit(1)`.
        let is_plain = is_built_in && matches!(class, Class::Native(_) | Class::Textual | Class::Json);
        SqlType {
            name: if is_plain { ty.name.clone() } else { qualified(&ty.schema, &ty.name) },
            unbounded: ty.varies && wire != Some(Wire::Numeric) && !(has_length && class == Class::Textual),
            class,
            collation: None,
            array: false,
            domain: false,
        }
    }
}
