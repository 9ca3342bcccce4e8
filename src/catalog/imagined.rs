//! The layout that a model would have in an empty database, for work that has no database.

use std::sync::Arc;

use super::migrate::wanted::{self, WantedColumn, WantedTable};
use crate::model::layout::{Column, Index, Layout, SqlType, Table, TableKind, Wire, Writes};
use crate::model::{Model, TableName};

/// Each table has the columns that `migrate` would make, and its primary key.
pub fn imagined_layout(model: &Model) -> Layout {
    let wanted = wanted::tables(model, &mut model.report());
    Layout { tables: wanted.iter().map(|(&name, it)| (name.clone(), Arc::new(table(name, it)))).collect() }
}

fn table(name: &TableName, wanted: &WantedTable) -> Table {
    let key = Index {
        name: format!("{}_pkey", name.name),
        columns: wanted.key.clone(),
        has_period: false,
        serves_reads: true,
        unique: true,
        primary: true,
        ordered: true,
        inverted: false,
        partial: false,
        deferrable: false,
    };
    Table {
        schema: name.schema.clone().unwrap_or_else(|| "public".to_owned()),
        name: name.name.clone(),
        kind: TableKind::Table,
        is_partitioned: false,
        row_security: false,
        writes: Writes::PLAIN,
        comment: None,
        columns: wanted
            .columns
            .iter()
            .map(|(&name, it)| (name.to_owned(), Arc::new(column(name, it))))
            .collect(),
        indexes: if wanted.key.is_empty() { Vec::new() } else { vec![key] },
        foreign_keys: Vec::new(),
        checks: Vec::new(),
        rows: None,
    }
}

fn column(name: &str, wanted: &WantedColumn) -> Column {
    let wire = wanted.leaf.scalar().map_or(Wire::Text, |scalar| scalar.spec().column);
    let ty = SqlType { array: wanted.list, ..SqlType::of(wire) };
    Column {
        name: name.to_owned(),
        declared: ty.to_string(),
        ty,
        comment: None,
        not_null: wanted.not_null,
        default: None,
        can_copy_default: true,
        is_write_only: false,
        version: [0; 3],
        generated: false,
        rows_per_value: None,
    }
}
