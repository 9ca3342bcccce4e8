//! The layout that a model would have in an empty database, for work that has no database.

use std::sync::Arc;

use super::migrate::wanted;
use crate::model::layout::{Column, Index, Layout, SqlType, Table, TableKind, Wire};
use crate::model::{Model, TableName};

/// Each table has the columns that `migrate` would make, and its primary key.
pub fn imagined_layout(model: &Model) -> Layout {
    let column = |(name, wanted): (&&str, &wanted::WantedColumn)| {
        let wire = wanted.leaf.scalar().map_or(Wire::Text, |scalar| scalar.spec().column);
        let (name, ty) = ((*name).to_owned(), SqlType { array: wanted.list, ..SqlType::of(wire) });
        let (declared, not_null) = (ty.to_string(), wanted.not_null);
        (
            name.clone(),
            Arc::new(Column {
                name,
                ty,
                declared,
                comment: None,
                not_null,
                default: None,
                generated: false,
                rows_per_value: None,
            }),
        )
    };
    let table = |(name, wanted): (&&TableName, &wanted::WantedTable)| {
        let key = Index {
            columns: wanted.key.clone(),
            unique: true,
            primary: true,
            ordered: true,
            inverted: false,
            partial: false,
            deferrable: false,
        };
        let table = Table {
            schema: name.schema.clone().unwrap_or_else(|| "public".to_owned()),
            name: name.name.clone(),
            kind: TableKind::Table,
            comment: None,
            columns: wanted.columns.iter().map(column).collect(),
            indexes: (!wanted.key.is_empty()).then_some(key).into_iter().collect(),
            foreign_keys: Vec::new(),
            rows: None,
        };
        ((*name).clone(), Arc::new(table))
    };
    Layout { tables: wanted::tables(model, &mut model.report()).iter().map(table).collect() }
}
