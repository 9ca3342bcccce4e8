//! The tables that a model calls for, whatever the database has.

use indexmap::IndexMap;

use super::enums::candidate_names;
pub use super::former::Former;
use crate::diagnostic::{Position, Report};
use crate::model::layout::Access;
use crate::model::{
    Check, Enum, Field, FieldDefault, Leaf, Link, Model, OnDelete, Renamed, Scalar, Search, TableName,
    Through, Type,
};

pub type Tables<'m> = IndexMap<&'m TableName, WantedTable<'m>>;

#[derive(Default)]
pub struct WantedTable<'m> {
    pub columns: IndexMap<&'m str, WantedColumn<'m>>,
    pub key: Vec<String>,
    pub foreign_keys: Vec<WantedForeignKey<'m>>,
    /// On the columns that links search by.
    pub indexes: Vec<WantedIndex>,
    pub declared_indexes: Vec<WantedIndex>,
    pub unique_keys: Vec<WantedIndex>,
    pub checks: Vec<&'m Check>,
    /// Each with the columns of its fields.
    pub searches: Vec<(&'m Search, Vec<String>)>,
    pub former: Option<Former>,
    pub at: Position,
    /// It holds only the pairs of `@through` links.
    pub is_join_table: bool,
}

#[derive(Clone)]
pub struct WantedIndex {
    pub columns: Vec<String>,
    /// The column is a list or JSON, searched with `@>`.
    pub inverted: bool,
    pub at: Position,
}

pub struct WantedColumn<'m> {
    pub at: Position,
    pub leaf: Leaf,
    pub list: bool,
    pub not_null: bool,
    /// The key whose values it holds. If that exists already, it decides the type.
    pub copies: Option<(&'m TableName, String)>,
    /// It is the entity's `id`, which the database fills in for a row that leaves it out.
    pub is_id: bool,
    /// Whatever its type, an existing column will do.
    pub any_type: bool,
    pub default: Option<&'m FieldDefault>,
    pub former: Option<Former>,
}

pub struct WantedForeignKey<'m> {
    pub columns: Vec<String>,
    pub target: &'m TableName,
    pub target_columns: Vec<String>,
    pub on_delete: Option<OnDelete>,
}

impl WantedColumn<'_> {
    /// One value that can be null.
    fn of(leaf: Leaf, at: Position) -> Self {
        Self {
            at,
            leaf,
            list: false,
            not_null: false,
            copies: None,
            is_id: false,
            any_type: false,
            default: None,
            former: None,
        }
    }
}

impl<'m> WantedTable<'m> {
    /// Several fields may come to one foreign key.
    fn add_foreign_key(&mut self, key: WantedForeignKey<'m>) {
        let is_same = |other: &&mut WantedForeignKey| {
            other.columns == key.columns
                && other.target == key.target
                && other.target_columns == key.target_columns
        };
        match self.foreign_keys.iter_mut().find(is_same) {
            Some(same) => same.on_delete = same.on_delete.or(key.on_delete),
            None => self.foreign_keys.push(key),
        }
    }
}

/// The names that an enum's type can have, the best first. A table has a type of its own name.
pub fn enum_names<'t>(of: &Enum, tables: &'t Tables) -> impl Iterator<Item = String> + use<'t> {
    let taken: Vec<&str> = tables.keys().map(|table| &*table.name).collect();
    candidate_names(&of.name).filter(move |name| !taken.contains(&name.as_str()))
}

pub fn tables<'m>(model: &'m Model, report: &mut Report) -> Tables<'m> {
    let mut tables = Tables::new();
    for (entity, name) in model.entities() {
        add_entity(model, entity, tables.entry(name).or_default(), report);
    }
    for (entity, name) in model.entities() {
        for (field, route) in entity.routes() {
            let child = &model[route.child];
            let reversed = route.link.reversed();
            if let Link::Through(through) = &route.link {
                add_join_table(through, (entity, child), field, &mut tables);
            }
            let mut accesses =
                child.table.as_ref().map(|table| route.link.accesses(table)).unwrap_or_default();
            // Filters on a stored key, and deletes of its target, come the other way.
            if !matches!(route.link, Link::Join(_)) {
                accesses.extend(reversed.accesses(name));
            }
            for Access { table, columns, inverted } in accesses {
                tables[table].indexes.push(WantedIndex {
                    columns: columns.into_iter().map(str::to_owned).collect(),
                    inverted,
                    at: field.at,
                });
            }
        }
    }
    // A key of an interface can be in any of several tables, which no foreign key can say.
    let polymorphic = model.entities().flat_map(|(entity, _)| entity.links());
    for (_, target) in
        polymorphic.filter(|(_, target)| !target.is_reverse && model[target.ty].table.is_none())
    {
        for route in &target.routes {
            if let Link::Through(through) = &route.link {
                let columns: Vec<_> = through.from_table.iter().map(|pair| pair.parent.clone()).collect();
                tables[&through.table].foreign_keys.retain(|key| key.columns != columns);
            }
        }
    }
    tables
}

fn add_entity<'m>(model: &'m Model, entity: &'m Type, table: &mut WantedTable<'m>, report: &mut Report) {
    if table.key.is_empty() {
        table.key = entity.key_columns();
    }
    table.at = table.at.or(entity.at);
    table.former = table.former.take().or_else(|| entity.renamed.as_ref().map(Former::of_table));
    table.checks.extend(&entity.checks);
    table.searches.extend(entity.searches.iter().map(|search| (search, entity.columns_of(&search.fields))));
    for key in &entity.unique_keys {
        table.unique_keys.push(WantedIndex { inverted: false, ..index_on(entity, &key.fields, key.at) });
    }
    table
        .declared_indexes
        .extend(entity.indexes.iter().map(|index| index_on(entity, &index.fields, index.at)));
    for (field, stored) in entity.stored_fields() {
        let list = field.wrapping.list;
        let target = field.target().map(|target| &model[target.ty]);
        let first_member = target.and_then(|target| model.members(target).next());
        let copies =
            first_member.and_then(|member| Some((member.table.as_ref()?, member.key_columns().pop()?)));
        let is_id = entity.key == ["id"] && field.name == "id" && target.is_none();
        let wanted = WantedColumn { list, copies, is_id, ..WantedColumn::of(stored.leaf.clone(), field.at) };
        let column = table.columns.entry(&stored.column).or_insert(wanted);
        column.not_null |= field.wrapping.non_null || entity.key.contains(&field.name);
        column.default = column.default.or(field.default.as_ref());
        column.former = column.former.take().or_else(|| field.renamed.as_ref().map(Former::of_column));
        // Text can read whatever the column's other fields need it to be.
        if column.leaf.is_text() && column.copies.is_none() && !stored.leaf.is_text() {
            (column.leaf, column.list) = (stored.leaf.clone(), list);
        } else if column.list != list && !stored.leaf.is_text() {
            report.error(
                field.at,
                format!(
                    "`{}` shares the column `{}` with a field of another type",
                    field.name, stored.column
                ),
            );
        }
        if let Some((target, name)) =
            target.and_then(|target| Some((target, target.table.as_ref()?))).filter(|_| !list)
        {
            table.add_foreign_key(WantedForeignKey {
                on_delete: field.on_delete,
                columns: vec![stored.column.clone()],
                target: name,
                target_columns: target.key_columns(),
            });
        }
    }
    if let Some(name) = &entity.soft_delete {
        let leaf = Leaf::Scalar(Scalar::DateTime);
        let marker = WantedColumn { any_type: true, ..WantedColumn::of(leaf, entity.at) };
        table.columns.entry(name).or_insert(marker);
    }
}

fn index_on(entity: &Type, fields: &[String], at: Position) -> WantedIndex {
    let stored: Vec<_> =
        fields.iter().map(|name| &entity.fields[name]).filter_map(|it| Some((it, it.stored()?))).collect();
    let inverted = matches!(stored[..], [(field, only)] if field.wrapping.list || only.leaf.is(Scalar::Json));
    WantedIndex { columns: stored.iter().map(|(_, it)| it.column.clone()).collect(), inverted, at }
}

fn rename_of(ty: &Type) -> Option<(&str, &Renamed)> {
    Some((&ty.name, ty.renamed.as_ref()?))
}

fn add_join_table<'m>(
    through: &'m Through,
    (parent, child): (&'m Type, &'m Type),
    field: &Field,
    tables: &mut Tables<'m>,
) {
    let at = field.at;
    let table = tables
        .entry(&through.table)
        .or_insert_with(|| WantedTable { is_join_table: true, ..WantedTable::default() });
    if table.is_join_table && table.former.is_none() {
        let of_field = field.renamed.as_ref().map(|renamed| (&*field.name, renamed));
        let renames: Vec<_> = [rename_of(parent), rename_of(child), of_field].into_iter().flatten().collect();
        table.former = Former::inferred(&through.table.name, &renames);
        table.at = table.at.or(at);
    }
    let holds_parent: Vec<&str> = through.to_table.iter().map(|pair| &*pair.child).collect();
    let holds_child: Vec<&str> = through.from_table.iter().map(|pair| &*pair.parent).collect();
    for (side, columns) in [(parent, holds_parent), (child, holds_child)] {
        let Some(target) = &side.table else { continue };
        for ((_, key), &name) in side.key_fields().zip(&columns) {
            let copies = Some((target, key.column.clone()));
            let wanted = WantedColumn {
                not_null: true,
                copies,
                any_type: true,
                former: Former::inferred(name, rename_of(side).as_slice()),
                ..WantedColumn::of(key.leaf.clone(), at)
            };
            table.columns.entry(name).or_insert(wanted);
        }
        let columns = columns.into_iter().map(str::to_owned).collect();
        table.add_foreign_key(WantedForeignKey {
            columns,
            target,
            target_columns: side.key_columns(),
            on_delete: None,
        });
    }
    if table.is_join_table {
        table.key = table.columns.keys().map(|&name| name.to_owned()).collect();
    }
}
