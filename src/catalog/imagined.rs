//! The layout that a model would have in an empty database, for work that has no database.

use std::sync::Arc;

use super::migrate::wanted::{self, WantedColumn, WantedTable};
use crate::model::layout::{Column, Described, Index, Layout, SqlType, Table, TableKind, Wire};
use crate::model::sql_text::SqlText;
use crate::model::{Field, Model, Stored, TableName};

/// Each table has the columns that `migrate` would make, and its primary key.
pub fn imagined_layout(model: &Model) -> Layout {
    let wanted = wanted::tables(model, &mut model.report());
    let tables = wanted.iter().map(|(&name, it)| (name.clone(), Arc::new(table(name, it)))).collect();
    let mut layout = Layout { tables, is_unicode: true, ..Layout::default() };
    for ty in model.types.iter().filter(|ty| !ty.is_interface()) {
        let table = match &ty.table {
            Some(name) => layout.tables.get_mut(name).expect("each entity's table is wanted"),
            None => {
                let column = |(field, stored): (&Field, &Stored)| {
                    Column::computed(&stored.column, SqlType::usual_for(&stored.leaf, field.wrapping.list))
                };
                let table = Table::computed(&ty.name, ty.stored_fields().map(column));
                layout.virtual_tables.entry(ty.id).or_insert(Arc::new(table))
            }
        };
        // SQL can name columns that no field has.
        let searched = ty.searches.iter().filter_map(|search| search.column.as_ref());
        for name in ty.sql_fields().flat_map(|(_, sql)| sql.columns()).chain(searched) {
            let unknown = || Arc::new(Column::computed(name, SqlType::of(Wire::Text)));
            Arc::make_mut(table).columns.entry(name.clone()).or_insert_with(unknown);
        }
    }
    for (field, sql) in model.types.iter().flat_map(|ty| ty.sql_fields()) {
        let described = described(model, &layout, field, sql);
        layout.sql.insert(sql.id, described);
    }
    layout
}

/// Each `@sql` is taken to give just what its field needs.
fn described(model: &Model, layout: &Layout, field: &Field, sql: &SqlText) -> Described {
    let uses = sql.arguments().filter_map(|name| field.argument(name));
    let value =
        field.leaf().map(|leaf| Column::computed("value", SqlType::usual_for(leaf, field.wrapping.list)));
    let rows = field.target().into_iter().flat_map(|target| layout.table(&model[target.ty]).columns.values());
    Described {
        arguments: uses.map(|argument| SqlType::usual_for(&argument.leaf, argument.wrapping.list)).collect(),
        columns: value.map(Arc::new).into_iter().chain(rows.cloned()).collect(),
        ..Described::default()
    }
}

fn table(name: &TableName, wanted: &WantedTable) -> Table {
    let key = Index {
        prefix: None,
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
        kind: TableKind::Table,
        indexes: if wanted.key.is_empty() { Vec::new() } else { vec![key] },
        ..Table::computed(&name.name, wanted.columns.iter().map(|(name, it)| column(name, it)))
    }
}

fn column(name: &str, wanted: &WantedColumn) -> Column {
    Column {
        not_null: wanted.not_null,
        ..Column::computed(name, SqlType::usual_for(&wanted.leaf, wanted.list))
    }
}
