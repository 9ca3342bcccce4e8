//! The places in which something can be renamed, and the SQL for each.

use super::order::Move;
use crate::catalog::migrate::current::{Current, Name};
use crate::catalog::migrate::wanted::Tables;
use crate::sql::{literal, qualified, quote};

/// A set of names that must differ.
#[derive(Clone, PartialEq, Eq, Hash)]
pub enum Scope {
    /// The tables and enum types of a schema.
    Schema(String),
    Table(Name),
    /// By its name in SQL.
    Enum(String),
}

impl Scope {
    pub fn has(&self, current: &Current, name: &str) -> bool {
        match self {
            Self::Schema(schema) => {
                let name = Name::new(schema, name);
                current.enums.contains_key(&name.sql()) || current.relations.iter().any(|it| it.name == name)
            }
            Self::Table(table) => current.details.get(table).is_some_and(|it| it.columns.contains_key(name)),
            Self::Enum(ty) => current.enums.get(ty).is_some_and(|ty| ty.labels.contains_key(name)),
        }
    }

    pub fn statement(&self, current: &Current, Move { from, to }: &Move) -> String {
        match self {
            Self::Schema(schema) => {
                let name = qualified(schema, from);
                let kind = if current.enums.contains_key(&name) { "type" } else { "table" };
                format!("alter {kind} {name} rename to {}", quote(to))
            }
            Self::Table(table) => {
                format!("alter table {} rename column {} to {}", table.sql(), quote(from), quote(to))
            }
            Self::Enum(ty) => format!("alter type {ty} rename value {} to {}", literal(from), literal(to)),
        }
    }

    /// The queries that find data under `name`. `None` if it never gives way.
    pub fn queries_for_data(&self, current: &Current, wanted: &Tables, name: &str) -> Option<Vec<String>> {
        Some(match self {
            Self::Schema(schema) => {
                vec![format!(
                    "select from {}",
                    current.details.get(&Name::new(schema, name))?.stored_as.sql()
                )]
            }
            Self::Table(table) => {
                let details = current.details.get(table)?;
                let (_, wanted) = wanted.iter().find(|(it, _)| current.name_of(it) == *table)?;
                if wanted.key.iter().any(|part| part == name) {
                    return None;
                }
                let constant = wanted.columns.get(name)?.default.filter(|default| default.is_constant);
                let constant = constant.map_or("null", |default| &default.sql);
                let column = quote(&details.columns.get(name)?.stored_as);
                let table = details.stored_as.sql();
                vec![format!(
                    "select from {table} where {column} is not null and {column} is distinct from {constant}"
                )]
            }
            Self::Enum(ty) => {
                let mut queries = Vec::new();
                for table in current.tables() {
                    let Some(details) = current.details.get(&Name::of(table)) else { continue };
                    for column in table.columns.values().filter(|column| column.ty.name == *ty) {
                        let stored = quote(&details.columns.get(&column.name)?.stored_as);
                        let values = if column.ty.array { stored } else { format!("array[{stored}]") };
                        let table = details.stored_as.sql();
                        queries.push(format!(
                            "select from {table} where {} = any({values}::text[])",
                            literal(name)
                        ));
                    }
                }
                queries
            }
        })
    }

    /// Renames in our copy of the catalog.
    pub fn play(&self, current: &mut Current, Move { from, to }: &Move) {
        match self {
            Self::Schema(schema) if current.enums.contains_key(&qualified(schema, from)) => {
                current.rename_enum(&Name::new(schema, from), to);
            }
            Self::Schema(schema) => current.rename_table(&Name::new(schema, from), to),
            Self::Table(table) => current.rename_column(table, from, to),
            Self::Enum(ty) => current.rename_label(ty, from, to),
        }
    }
}
