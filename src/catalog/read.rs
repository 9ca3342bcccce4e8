//! Reads PostgreSQL's catalog, in one statement.

use std::sync::Arc;

use hashbrown::HashMap;
use serde::Deserialize;
use tokio_postgres::Transaction;
use tokio_postgres::types::Type as PgType;

use crate::db::setup_error;
use crate::error::SetupError;
use crate::model::layout::{
    CheckConstraint, Class, Column, ForeignKey, Index, Nondeterministic, Operators, SqlType, StandIn, Table,
    TableKind, Wire, Writes,
};
use crate::model::{Link, Model, TableName, Type};
use crate::sql::{qualified, quote};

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
    /// Its encoding is UTF-8.
    pub is_unicode: bool,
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
    is_unicode: bool,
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
    /// Where its `=` and `<` are, if it has them.
    operator_schema: Option<String>,
}

#[derive(Deserialize)]
struct TableRow {
    schema: String,
    name: String,
    comment: Option<String>,
    kind: TableKind,
    is_partitioned: bool,
    row_security: bool,
    rows: Option<f64>,
    is_readable: bool,
    is_extensions: bool,
    /// The schemas of types and operators that some role cannot use, though it can use this table.
    closed_schemas: Vec<String>,
    writes: Writes,
    columns: Vec<ColumnRow>,
    indexes: Vec<IndexRow>,
    foreign_keys: Vec<ForeignKey>,
    checks: Vec<CheckConstraint>,
}

#[derive(Deserialize)]
struct IndexRow {
    #[serde(flatten)]
    index: Index,
    /// The column and the test of a `where` such as `deleted_at IS NULL`.
    null_test: Option<(String, String)>,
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
    nondeterministic: Option<Nondeterministic>,
    comment: Option<String>,
    generated: bool,
    default: Option<String>,
    /// It calls a function or a sequence of the database's own.
    default_names_objects: bool,
    is_write_only: bool,
    version: [u32; 3],
    /// The count of distinct values, or if negative their share of the rows.
    distinct: Option<f64>,
}

struct Types(HashMap<u32, TypeRow>);

impl Catalog {
    /// The tables that `model` names, in whichever schemas have one of that name.
    pub async fn of_model(transaction: &Transaction<'_>, model: &Model) -> Result<Self, SetupError> {
        // Thousands of other schemas can have tables of the same names.
        if let Some(chain) = &model.chain {
            return Self::read_for(transaction, &[], std::slice::from_ref(&chain.namespace), Some(model))
                .await;
        }
        let mut names: Vec<&str> = model.entities().map(|(_, table)| &*table.name).collect();
        for (_, route) in model.types.iter().flat_map(Type::routes) {
            if let Link::Through(through) = &route.link {
                names.push(&through.table.name);
            }
        }
        Self::read_for(transaction, &names, &[], Some(model)).await
    }

    pub async fn read(
        transaction: &Transaction<'_>,
        tables: &[&str],
        schemas: &[String],
    ) -> Result<Self, SetupError> {
        Self::read_for(transaction, tables, schemas, None).await
    }

    async fn read_for(
        transaction: &Transaction<'_>,
        tables: &[&str],
        schemas: &[String],
        model: Option<&Model>,
    ) -> Result<Self, SetupError> {
        let Document { search_path, current_schema, schemas, is_unicode, types, tables } =
            Document::read(transaction, tables, schemas, &[], model.is_none_or(|it| it.chain.is_none()))
                .await?;
        let enums = types
            .iter()
            .filter_map(|ty| Some((qualified(&ty.schema, &ty.name), ty.labels.clone()?)))
            .collect();
        let types = Types::new(types);
        Ok(Self {
            search_path,
            current_schema,
            schemas,
            tables: tables.into_iter().map(|table| types.table(table, model)).collect(),
            enums,
            is_unicode,
        })
    }

    /// The types that have these OIDs.
    pub async fn types(
        transaction: &Transaction<'_>,
        oids: &[u32],
    ) -> Result<HashMap<u32, SqlType>, SetupError> {
        let types = Types::new(Document::read(transaction, &[], &[], oids, false).await?.types);
        Ok(oids.iter().map(|&oid| (oid, types.resolve(oid, false))).collect())
    }

    /// The table that PostgreSQL would take `name` for.
    pub fn find(&self, name: &TableName) -> Option<&Arc<Table>> {
        let named = || self.tables.iter().map(|found| &found.table).filter(|table| table.name == name.name);
        let schemas = if name.schema.is_some() { name.schema.as_slice() } else { &self.search_path };
        schemas.iter().find_map(|schema| named().find(|table| table.schema == *schema))
    }
}

impl Document {
    async fn read(
        transaction: &Transaction<'_>,
        tables: &[&str],
        schemas: &[String],
        types: &[u32],
        with_all_enums: bool,
    ) -> Result<Self, SetupError> {
        transaction.batch_execute(SETTINGS).await.map_err(setup_error)?;
        let row = transaction
            .query_typed_one(
                include_str!("read.sql"),
                &[
                    (&tables, PgType::TEXT_ARRAY),
                    (&schemas, PgType::TEXT_ARRAY),
                    (&types, PgType::OID_ARRAY),
                    (&with_all_enums, PgType::BOOL),
                ],
            )
            .await
            .map_err(setup_error)?;
        let json: &str = row.try_get(0).map_err(setup_error)?;
        serde_json::from_str(json).map_err(SetupError::cannot("read the catalog"))
    }
}

impl IndexRow {
    fn index(self, table: &str, model: Option<&Model>) -> Index {
        let marks_deleted = |column: &String| {
            let entities = model.into_iter().flat_map(Model::entities);
            let mut in_table = entities.filter(|(_, name)| name.name == table).peekable();
            in_table.peek().is_some()
                && in_table.all(|(entity, _)| entity.soft_delete.as_ref() == Some(column))
        };
        let has_all_that_is_sought = match &self.null_test {
            Some((column, test)) if test == "IS NOT NULL" => self.index.columns.first() == Some(column),
            Some((column, _)) => marks_deleted(column),
            None => !self.index.partial,
        };
        Index { serves_reads: has_all_that_is_sought, ..self.index }
    }
}

impl Types {
    fn new(rows: Vec<TypeRow>) -> Self {
        Self(rows.into_iter().map(|ty| (ty.oid, ty)).collect())
    }

    fn table(&self, mut row: TableRow, model: Option<&Model>) -> Found {
        let columns = std::mem::take(&mut row.columns).into_iter();
        let columns = columns.map(|it| (it.name.clone(), Arc::new(self.column(it, &row)))).collect();
        let table = Table {
            indexes: row.indexes.into_iter().map(|it| it.index(&row.name, model)).collect(),
            schema: row.schema,
            name: row.name,
            kind: row.kind,
            is_partitioned: row.is_partitioned,
            row_security: row.row_security,
            writes: row.writes,
            comment: row.comment,
            columns,
            foreign_keys: row.foreign_keys,
            checks: row.checks,
            rows: row.rows,
        };
        Found { table: Arc::new(table), is_readable: row.is_readable, is_extensions: row.is_extensions }
    }

    fn column(&self, row: ColumnRow, table: &TableRow) -> Column {
        let rows_per_value =
            |(distinct, rows): (f64, f64)| if distinct > 0.0 { rows / distinct } else { -1.0 / distinct };
        let of_domain = self.0.get(&row.ty).and_then(|ty| ty.default.clone());
        let can_copy_default = match (&row.default, &of_domain) {
            // A view's columns have the defaults of the table behind it.
            _ if table.kind != TableKind::Table => false,
            (Some(_), _) => !row.default_names_objects && table.closed_schemas.is_empty(),
            (None, of_domain) => of_domain.is_none(),
        };
        let ty = self.column_type(&row, table);
        Column {
            ty: SqlType { nondeterministic: row.nondeterministic.map(Arc::new), ..ty },
            name: row.name,
            declared: row.declared,
            comment: row.comment,
            not_null: row.not_null,
            default: row.default.or(of_domain),
            can_copy_default,
            is_write_only: row.is_write_only,
            version: row.version,
            generated: row.generated,
            rows_per_value: row
                .distinct
                .filter(|distinct| *distinct != 0.0)
                .zip(table.rows)
                .map(rows_per_value),
        }
    }

    fn column_type(&self, column: &ColumnRow, table: &TableRow) -> SqlType {
        let mut ty = self.resolve(column.ty, column.has_length);
        ty.collation = column.collation;
        if matches!(&ty.operators, Operators::In(schema) if table.closed_schemas.iter().any(|it| **it == **schema))
        {
            ty.operators = Operators::OutOfReach;
        }
        if table.closed_schemas.iter().any(|schema| ty.name.starts_with(&format!("{}.", quote(schema)))) {
            let row_type = qualified(&table.schema, &table.name);
            ty.stand_in = Some(Arc::new(StandIn { row_type, column: column.name.clone(), array: ty.array }));
        }
        ty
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
            _ if ty.operator_schema.is_some() && ty.name != "xml" => Class::Ordered,
            _ => Class::Opaque,
        };
        // Unqualified, some names stand for a length too: `bit` is `bit(1)`.
        let is_plain = is_built_in && matches!(class, Class::Native(_) | Class::Textual | Class::Json);
        SqlType {
            name: if is_plain { ty.name.clone() } else { qualified(&ty.schema, &ty.name) },
            unbounded: ty.varies && wire != Some(Wire::Numeric) && !(has_length && class == Class::Textual),
            operators: match ty.operator_schema.as_deref() {
                None | Some("pg_catalog") => Operators::BuiltIn,
                Some(schema) => Operators::In(schema.into()),
            },
            class,
            ..SqlType::of(Wire::Text)
        }
    }
}
