//! What holds of versioned tables, and the catalog does not say.

use std::sync::Arc;

use crate::diagnostic::Diagnostics;
use crate::model::chain::Chain;
use crate::model::layout::{Index, Layout, Table};
use crate::model::{FieldKind, Model, Scalar, Type};

pub fn complete(model: &Model, chain: &Chain, layout: &mut Layout) -> Result<(), Diagnostics> {
    let mut report = model.report();
    for (entity, name) in model.entities() {
        let Some(table) = layout.tables.get_mut(name).map(Arc::make_mut) else { continue };
        if chain.versions_of(table).is_none() {
            report.error(entity.at, format!("the table `{name}` has no column for the versions of its rows"));
        }
        let prefixed = prefix_indexes(chain, entity, table);
        table.indexes.extend(prefixed);
        // Every read is of one block, at which an entity has one row.
        table.indexes.push(Index { columns: entity.key_columns(), unique: true, ..Index::default() });
    }
    report.finish().map(drop)
}

/// The catalog shows an index on an expression with no column. Each string that has no other index has one such.
fn prefix_indexes(chain: &Chain, entity: &Type, table: &Table) -> Vec<Index> {
    let singles = entity.fields.values().filter(|field| !field.wrapping.list);
    let index_of = |kind: &FieldKind| {
        let FieldKind::Column(stored) = kind else { return None };
        let length = match stored.leaf.scalar()? {
            Scalar::Id | Scalar::String => chain.text_prefix,
            Scalar::Bytes => chain.bytes_prefix?,
            _ => return None,
        };
        let columns = vec![stored.column.clone()];
        let is_indexed_whole = table.led_by(&stored.column).next().is_some();
        (!is_indexed_whole).then(|| Index {
            columns,
            prefix: Some(length),
            serves_reads: true,
            ..Index::default()
        })
    };
    singles.filter_map(|field| index_of(&field.kind)).collect()
}
