//! Matches a model against the tables, so that no mismatch waits for a query to find it.

use super::Catalog;
use crate::diagnostic::{Diagnostics, Position, Report};
use crate::model::layout::{Class, Column, Layout, Table};
use crate::model::{Field, Leaf, Link, Model, Pair, Route, Search, Stored, TableName, Type};

const MIGRATE: &str = "`terrace migrate` adds what is missing";

struct Matcher<'m> {
    model: &'m Model,
    catalog: &'m Catalog,
    layout: Layout,
    report: &'m mut Report,
}

pub fn match_model(model: &Model, catalog: &Catalog) -> Result<Layout, Diagnostics> {
    let mut report = model.report();
    let layout = Layout { is_unicode: catalog.is_unicode, ..Layout::default() };
    let mut matcher = Matcher { model, catalog, layout, report: &mut report };
    for (entity, name) in model.entities() {
        let Some(table) = matcher.table(name, entity.at) else { continue };
        if let Some(column) = &entity.soft_delete {
            matcher.column(table, column, entity.at);
        }
        for (field, stored) in entity.stored_fields() {
            matcher.stored(entity, table, field, stored);
        }
        entity.searches.iter().for_each(|search| matcher.search(table, search));
        matcher.links(entity, table);
    }
    let layout = matcher.layout;
    report.finish().map(|_| layout)
}

/// For a plain type, whose columns are known only once the SQL that gives them is described.
pub fn match_links(model: &Model, catalog: &Catalog, plain: &Type, table: &Table, report: &mut Report) {
    Matcher { model, catalog, layout: Layout::default(), report }.links(plain, table);
}

impl<'m> Matcher<'m> {
    fn links(&mut self, ty: &Type, table: &'m Table) {
        let model = self.model;
        for (field, target) in ty.links() {
            // A derived link would only repeat the mistakes of the link that it reverses.
            let is_own = |route: &&Route| {
                !target.is_reverse
                    || matches!(&route.link, Link::ChildHoldsKey(pair) if model[route.child].key_columns() == [pair.child.clone()])
            };
            target.routes.iter().filter(is_own).for_each(|route| self.route(table, field, route));
        }
    }

    fn search(&mut self, table: &Table, search: &Search) {
        let Some(name) = &search.column else { return };
        if !table.columns.get(name).is_some_and(|column| column.ty.is_built_in("tsvector")) {
            self.report
                .error(search.at, format!("`{}` has no tsvector column `{name}`", table.name))
                .hint("add one in SQL, or leave `column` out to search the fields themselves");
        }
    }

    fn table(&mut self, name: &TableName, at: Position) -> Option<&'m Table> {
        let Some(table) = self.catalog.find(name) else {
            let elsewhere = self.catalog.tables.iter().find(|found| found.table.name == name.name);
            self.report.error(at, format!("the database has no table or view `{name}`")).hint(
                match elsewhere {
                    Some(found) => {
                        format!("there is one in the schema `{0}`: say `schema: \"{0}\"`", found.table.schema)
                    }
                    None => format!("{MIGRATE}, and `table: \"…\"` names another"),
                },
            );
            return None;
        };
        self.layout.tables.insert(name.clone(), table.clone());
        Some(table)
    }

    fn column(&mut self, table: &'m Table, name: &str, at: Position) -> Option<&'m Column> {
        let column = table.columns.get(name);
        if column.is_none() {
            let known = table.columns.keys().map(String::as_str);
            self.report
                .error(at, format!("`{}` has no column `{name}`", table.name))
                .hint(MIGRATE)
                .suggest(name, known);
        }
        column.map(|column| &**column)
    }

    fn stored(&mut self, entity: &Type, table: &'m Table, field: &Field, stored: &Stored) {
        let Some(column) = self.column(table, &stored.column, field.at) else { return };
        let name = format!("{}.{}", entity.name, field.name);
        let list = field.wrapping.list;
        if column.ty.read_as(&stored.leaf, list).is_none()
            || field.target().is_some() && column.ty.array != list
        {
            let ty = field.wrapping.wrap(stored.leaf.name());
            self.report
                .error(
                    field.at,
                    format!(
                        "`{name}` needs a column that holds `{ty}`, but `{}` is {}",
                        column.name, column.declared
                    ),
                )
                .hint("change the field's type: `String` reads any column as text");
        } else if let (Leaf::Enum(of), Class::Enum(labels)) = (&stored.leaf, &column.ty.class) {
            for value in of.values.iter().filter(|value| !labels.contains(&value.label)) {
                let message =
                    format!("the type {} of `{name}` has no label '{}'", column.declared, value.label);
                self.report
                    .error(field.at, message)
                    .hint(format!("{MIGRATE}, and `@column(name: …)` on a value names another"));
            }
        }
    }

    fn route(&mut self, parent: &'m Table, field: &Field, route: &Route) {
        let Some(child) = self.model[route.child].table.as_ref().and_then(|name| self.catalog.find(name))
        else {
            return;
        };
        match &route.link {
            Link::ChildHoldsList(pair) | Link::ParentHoldsList(pair) => {
                self.compare(parent, child, pair, field, true)
            }
            Link::ChildHoldsKey(pair) | Link::ParentHoldsKey(pair) => {
                self.compare(parent, child, pair, field, false)
            }
            Link::Join(on) => on.iter().for_each(|(pair, _)| self.compare(parent, child, pair, field, false)),
            Link::Sql => {}
            Link::Through(through) => {
                let Some(between) = self.table(&through.table, field.at) else { return };
                for pair in &through.to_table {
                    self.column(between, &pair.child, field.at);
                    self.compare(parent, between, pair, field, false);
                }
                for pair in &through.from_table {
                    self.column(between, &pair.parent, field.at);
                    self.compare(between, child, pair, field, false);
                }
            }
        }
    }

    /// A missing column is reported where it is named, and not here.
    fn compare(&mut self, parent: &Table, child: &Table, pair: &Pair, field: &Field, one_is_list: bool) {
        let (Some(ours), Some(theirs)) = (parent.columns.get(&pair.parent), child.columns.get(&pair.child))
        else {
            return;
        };
        let shapes_fit = match one_is_list {
            true => !(ours.ty.array && theirs.ty.array),
            false => !ours.ty.array && !theirs.ty.array || ours.ty.same_base(&theirs.ty),
        };
        if !shapes_fit || !ours.ty.compares_with(&theirs.ty) {
            let describe = |table: &Table, column: &Column| {
                format!("`{}.{}` ({})", table.name, column.name, column.declared)
            };
            let ours = describe(parent, ours);
            let theirs = describe(child, theirs);
            self.report
                .error(
                    field.at,
                    format!("`{}` links {ours} to {theirs}, which cannot be compared", field.name),
                )
                .hint("give the two columns one type and one collation, or cast one of them in a view");
        }
    }
}
