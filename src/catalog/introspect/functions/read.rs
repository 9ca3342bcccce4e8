//! Reads the functions from the catalog.

use hashbrown::HashMap;
use serde::Deserialize;
use tokio_postgres::Transaction;
use tokio_postgres::types::Type as PgType;

use crate::catalog::Catalog;
use crate::catalog::describe::try_prepare;
use crate::db::setup_error;
use crate::error::SetupError;
use crate::model::layout::SqlType;
use crate::sql::commas;

pub struct Functions {
    pub all: Vec<Function>,
    /// Every type that they take or give, by its OID.
    pub types: HashMap<u32, SqlType>,
}

#[derive(Deserialize)]
pub struct Function {
    pub name: String,
    /// Its name as a call needs it.
    pub sql: String,
    pub signature: String,
    pub comment: Option<String>,
    pub kind: Kind,
    pub is_volatile: bool,
    pub returns_set: bool,
    pub is_overloaded: bool,
    pub may_be_run: bool,
    pub extension: Option<String>,
    pub result: TypeOf,
    pub parameters: Vec<Parameter>,
    /// Why PostgreSQL refuses a call with all of its arguments, if it does.
    #[serde(skip)]
    pub refusal: Option<String>,
}

#[derive(Clone, Copy, PartialEq, Deserialize)]
pub enum Kind {
    #[serde(rename = "f")]
    Function,
    #[serde(rename = "p")]
    Procedure,
    #[serde(rename = "a", alias = "w")]
    Aggregate,
}

#[derive(Deserialize)]
pub struct Parameter {
    pub name: Option<String>,
    pub mode: Mode,
    /// As an expression.
    pub default: Option<String>,
    pub ty: TypeOf,
}

#[derive(Clone, Copy, PartialEq, Deserialize)]
pub enum Mode {
    #[serde(rename = "i")]
    In,
    #[serde(rename = "v")]
    Variadic,
    #[serde(rename = "b")]
    InOut,
    #[serde(rename = "o")]
    Out,
    /// A column of `returns table`.
    #[serde(rename = "t")]
    Table,
}

#[derive(Deserialize)]
pub struct TypeOf {
    pub oid: u32,
    pub sql: String,
    /// Such as `void`, `record` or `anyelement`.
    pub is_pseudo: bool,
    pub composite: Option<Composite>,
}

/// A table's row, or a type like one.
#[derive(Deserialize)]
pub struct Composite {
    pub schema: String,
    pub name: String,
    /// Each with the OID of its type.
    pub columns: Vec<(String, u32)>,
}

impl Functions {
    pub async fn read(transaction: &Transaction<'_>, schemas: &[String]) -> Result<Self, SetupError> {
        let row =
            transaction.query_typed_one(include_str!("read.sql"), &[(&schemas, PgType::TEXT_ARRAY)]).await;
        let json: String = row.and_then(|row| row.try_get(0)).map_err(setup_error)?;
        let mut all: Vec<Function> =
            serde_json::from_str(&json).map_err(SetupError::cannot("read the functions"))?;
        let mut oids = Vec::new();
        for function in all.iter_mut().filter(|it| it.extension.is_none() && it.kind == Kind::Function) {
            oids.extend(function.parameters.iter().map(|it| it.ty.oid).chain([function.result.oid]));
            oids.extend(function.result.composite.iter().flat_map(|it| &it.columns).map(|(_, oid)| *oid));
            let call = function.call(function.inputs().map(|it| format!("null::{}", it.ty.sql)));
            let tried = try_prepare(transaction, &format!("select from (select {call}) result")).await?;
            function.refusal = tried.err().map(|error| error.message().to_owned());
        }
        Ok(Self { all, types: Catalog::types(transaction, &oids).await? })
    }
}

impl Function {
    pub fn inputs(&self) -> impl Iterator<Item = &Parameter> {
        self.parameters.iter().filter(|it| matches!(it.mode, Mode::In | Mode::Variadic | Mode::InOut))
    }

    pub fn outputs(&self) -> impl Iterator<Item = &Parameter> {
        self.parameters.iter().filter(|it| matches!(it.mode, Mode::InOut | Mode::Out | Mode::Table))
    }

    /// With one of `values` for each input.
    pub fn call(&self, values: impl IntoIterator<Item = String>) -> String {
        let each = self.inputs().zip(values).map(|(parameter, value)| match parameter.mode {
            Mode::Variadic => format!("variadic {value}"),
            _ => value,
        });
        format!("{}({})", self.sql, commas(each))
    }
}
