//! Finds the links that no index serves.

use crate::diagnostic::Diagnostic;
use crate::model::Model;
use crate::model::layout::{Access, Index, Layout, Table, TableKind};
use crate::sql::{qualified, quote};

/// A warning for each such link, with the statement that makes its index.
pub fn missing_indexes(model: &Model, layout: &Layout) -> Vec<Diagnostic> {
    let mut report = model.report();
    for (entity, _) in model.entities() {
        for (field, route) in entity.routes() {
            let child = &model[route.child];
            for access in child.table.iter().flat_map(|name| route.link.accesses(name)) {
                let table = &layout.tables[access.table];
                if matches!(table.kind, TableKind::View | TableKind::Foreign) || access.is_served_by(table) {
                    continue;
                }
                let is_paged = field.wrapping.list && child.table.as_ref() == Some(access.table);
                let order = if is_paged { child.key_columns() } else { Vec::new() };
                let link = format!("{}.{}", entity.name, field.name);
                let mut message =
                    format!("`{link}` has no index, so it reads all of `{}` for each parent", table.name);
                if let Some(index) = partial_index(table, &access) {
                    message += &format!(" (`{}` is partial, and leaves rows out)", index.name);
                }
                let statement = create_index(&qualified(&table.schema, &table.name), &access, &order);
                report.warn(field.at, message).hint(statement + ";");
            }
        }
    }
    report.finish().unwrap_or_default()
}

/// An index that looks as if it served the link.
fn partial_index<'t>(table: &'t Table, access: &Access) -> Option<&'t Index> {
    let mut partial = table.indexes.iter().filter(|index| !index.serves_reads);
    partial.find(|index| index.columns.first().is_some_and(|first| access.columns.contains(&first.as_str())))
}

/// With the children's key after the link's columns, the index also gives a list's default order.
pub fn create_index(table: &str, access: &Access, order: &[String]) -> String {
    let order = order
        .iter()
        .map(String::as_str)
        .filter(|column| !access.inverted && !access.columns.contains(column));
    let columns: Vec<_> = access.columns.iter().copied().chain(order).map(quote).collect();
    format!(
        "create index on {table} {}({})",
        if access.inverted { "using gin " } else { "" },
        columns.join(", ")
    )
}
