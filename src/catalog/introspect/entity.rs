//! The entity for a table: its key, its names, and the fields that the later steps give it.

use super::noun::{Noun, Number};
use super::scope::Scope;
use super::spelling::field_name;
use crate::api::camel_case;
use crate::catalog::Catalog;
use crate::model::TableName;
use crate::model::layout::{Index, Table};

pub struct Entity<'t> {
    pub table: &'t Table,
    /// Whether its table is found without the name of its schema.
    pub is_on_path: bool,
    /// Its columns. Empty if there is no key.
    pub key: Vec<String>,
    pub noun: Noun,
    /// False for a table that only joins two others, and needs no type.
    pub is_served: bool,
    /// The names of its type and its list, once [`name_entities`] has run.
    pub name: String,
    pub list: String,
    /// Those that follow `@entity`.
    pub directives: Vec<String>,
    pub field_names: Scope,
    pub fields: Vec<Field<'t>>,
    /// The foreign keys that became no link, each with the reason.
    pub left_out: Vec<String>,
}

pub struct Field<'t> {
    /// With its arguments, if it has any.
    pub name: String,
    pub ty: String,
    pub directives: Vec<String>,
    pub description: Option<&'t str>,
    /// The column that it stores, as a value or as a link.
    pub column: Option<&'t str>,
    /// Fields follow the order of their columns.
    pub place: usize,
}

impl<'t> Entity<'t> {
    pub fn new(table: &'t Table, catalog: &Catalog) -> Self {
        let on_path = catalog.find(&TableName { schema: None, name: table.name.clone() });
        Self {
            table,
            is_on_path: on_path.is_some_and(|found| found.schema == table.schema),
            key: key(table),
            noun: Noun::of(&table.name),
            is_served: true,
            name: String::new(),
            list: String::new(),
            directives: Vec::new(),
            field_names: Scope::default(),
            fields: Vec::new(),
            left_out: Vec::new(),
        }
    }

    /// The name of the first field that stores `column`, which is its value's if it has both that and a link.
    pub fn field_of(&self, column: &str) -> Option<&String> {
        self.fields.iter().find(|field| field.column == Some(column)).map(|field| &field.name)
    }

    fn noun_with_schema(&self) -> Noun {
        Noun::of(&format!("{}_{}", self.table.schema, self.table.name))
    }
}

/// The primary key, or else the shortest unique index over required columns.
fn key(table: &Table) -> Vec<String> {
    let holds_values = |index: &&Index| {
        index.columns.iter().all(|name| table.columns.get(name).is_some_and(|column| !column.ty.array))
    };
    let is_required = |index: &&Index| index.columns.iter().all(|name| table.columns[name].not_null);
    let primary = table.indexes.iter().filter(holds_values).find(|index| index.primary && !index.has_period);
    let unique = table.unique_indexes().filter(holds_values).filter(is_required);
    let chosen = primary.or(unique.min_by_key(|index| index.columns.len()));
    chosen.map(|index| index.columns.clone()).unwrap_or_default()
}

/// Gives each entity that is served the names of its type and its list.
pub fn name_entities(entities: &mut [Entity], types: &mut Scope) {
    let mut served: Vec<_> = entities.iter_mut().filter(|entity| entity.is_served).collect();
    // `NewsItem` goes to a table `news_items` before it goes to `news`.
    let names = types.claim_all(
        &served,
        |entity| (!entity.is_on_path, entity.noun.number == Number::Invariant),
        |entity| match entity.is_on_path {
            true => vec![entity.noun.entity(), format!("{}Row", entity.noun.one)],
            false => vec![entity.noun.entity(), entity.noun_with_schema().entity()],
        },
    );
    let mut roots = Scope::default();
    for (entity, name) in served.iter_mut().zip(names) {
        if !entity.is_on_path && name != entity.noun.entity() {
            entity.noun = entity.noun_with_schema();
        }
        roots.reserve(camel_case(&name));
        entity.name = name;
    }
    // `users` goes to the table of that name before it goes to `user`.
    let lists = roots.claim_all(
        &served,
        |entity| (!entity.is_on_path, entity.noun.number == Number::Singular),
        |entity| vec![entity.noun.many.clone(), format!("{}List", field_name(&entity.name))],
    );
    for (entity, list) in served.iter_mut().zip(lists) {
        entity.list = list;
    }
}
