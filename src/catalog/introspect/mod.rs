//! Writes a schema for the tables and views that a database has. What it leaves out, it says.

mod links;
mod naming;

use hashbrown::HashMap;
use indexmap::IndexMap;
use tokio_postgres::Client;

use super::Catalog;
use super::read::Found;
use crate::db::setup_error;
use crate::error::SetupError;
use crate::model::layout::{Class, Column, Table, Wire};
use crate::model::{Leaf, Scalar, TableName};
use links::Reference;
use naming::{Scope, field_name, is_default, pascal, string, strings, type_name};

struct Entity<'t> {
    table: &'t Table,
    name: String,
    /// Whether its table is found without the name of its schema.
    is_on_path: bool,
    key: Vec<String>,
    names: Scope,
    /// The field of each column that has one of its own.
    fields: HashMap<&'t String, String>,
    lines: Vec<Line>,
}

/// A field, or a remark.
struct Line {
    /// Fields follow the order of their columns.
    place: usize,
    comment: Option<String>,
    text: String,
}

impl Line {
    fn last(text: String) -> Self {
        Self { place: usize::MAX, comment: None, text }
    }
}

/// The schema for the tables of `schemas`, or with none for those of the search path.
pub async fn introspect(connection: &mut Client, schemas: &[String]) -> Result<String, SetupError> {
    let transaction = connection.transaction().await.map_err(setup_error)?;
    let known = Catalog::read(&transaction, &[], &[]).await?;
    if let Some(missing) = schemas.iter().find(|schema| !known.schemas.contains(schema)) {
        return Err(SetupError::Other(format!("the database has no schema `{missing}`")));
    }
    let schemas = if schemas.is_empty() { &known.search_path } else { schemas };
    // The search path is read too, to tell which names it would resolve elsewhere.
    let catalog = Catalog::read(&transaction, &[], &[schemas, &known.search_path].concat()).await?;
    transaction.commit().await.map_err(setup_error)?;

    let mut writer =
        Writer { catalog: &catalog, types: Scope::default(), enums: IndexMap::new(), remarks: Vec::new() };
    let unread = known
        .schemas
        .iter()
        .filter(|it| !schemas.contains(it) && !it.starts_with("pg_") && *it != "information_schema");
    writer
        .remarks
        .extend(unread.map(|schema| format!("the schema {}: add it with --db-schema", string(schema))));
    let mut found: Vec<_> =
        catalog.tables.iter().filter(|found| schemas.contains(&found.table.schema)).collect();
    found.sort_by_key(|found| !catalog.search_path.contains(&found.table.schema));
    writer.write(&found).ok_or_else(|| {
        SetupError::Other(format!(
            "there is no table or view to serve in {}: name other schemas with --db-schema",
            schemas.join(", ")
        ))
    })
}

struct Writer<'c> {
    catalog: &'c Catalog,
    types: Scope,
    /// The name and the definition of each enum, by its type in SQL.
    enums: IndexMap<&'c str, (String, String)>,
    remarks: Vec<String>,
}

impl<'c> Writer<'c> {
    fn write(&mut self, found: &[&'c Found]) -> Option<String> {
        for scalar in Scalar::ALL {
            self.types.claim(&[scalar.spec().name.to_owned()]);
        }
        let mut entities: Vec<Entity> = found.iter().filter_map(|found| self.entity(found)).collect();
        let references: Vec<_> = (0..entities.len()).map(|owner| references(&mut entities, owner)).collect();
        let sides: Vec<_> = entities
            .iter()
            .zip(&references)
            .map(|(entity, own)| links::join_sides(entity, own, &entities))
            .collect();
        let referenced = || references.iter().flatten();
        let is_only_pairs = |index: usize, entity: &Entity| {
            sides[index].is_some()
                && entity.table.columns.len() == entity.key.len()
                && referenced().all(|it| it.target != index)
        };
        let served: Vec<usize> =
            (0..entities.len()).filter(|&index| !is_only_pairs(index, &entities[index])).collect();

        for &index in &served {
            // A column gives way to its link, unless a key or a `@join` has to name it.
            let is_named = |column: &String| {
                entities[index].key.contains(column)
                    || references[index].iter().any(|it| !it.is_stored && it.key.columns.contains(column))
                    || referenced().any(|it| it.target == index && it.key.target_columns.contains(column))
            };
            let stored = references[index].iter().filter(|it| it.is_stored).map(|it| &it.key.columns[0]);
            let replaced: Vec<_> = stored.filter(|column| !is_named(column)).collect();
            self.add_values(&mut entities[index], &replaced);
        }
        for &index in &served {
            for reference in &references[index] {
                let has_twin =
                    references[index].iter().filter(|other| other.target == reference.target).count() > 1;
                links::add_links(&mut entities, index, reference, has_twin);
            }
        }
        for (index, sides) in sides.iter().enumerate().filter_map(|(index, sides)| Some((index, (*sides)?))) {
            links::add_through(&mut entities, index, sides);
            if !served.contains(&index) {
                self.remarks.push(format!(
                    "{}: it only joins two tables, and is served as their @through links",
                    label(entities[index].table)
                ));
            }
        }

        let remarks =
            self.remarks.iter().map(|remark| format!("# Left out: {remark}.\n")).collect::<String>();
        let enums = self.enums.values().map(|(_, definition)| definition.clone());
        let parts = Some(remarks)
            .filter(|it| !it.is_empty())
            .into_iter()
            .chain(enums)
            .chain(served.iter().map(|&index| definition(&mut entities[index])));
        (!served.is_empty()).then(|| parts.collect::<Vec<_>>().join("\n"))
    }

    fn entity(&mut self, found: &'c Found) -> Option<Entity<'c>> {
        let table = &*found.table;
        let reasons = [
            (found.is_extensions, "it belongs to an extension"),
            (table.name == "_sqlx_migrations", "it is the record of migrations"),
            (!found.is_readable, "this user may not read it"),
            (table.columns.is_empty(), "it has no columns"),
        ];
        if let Some((_, reason)) = reasons.iter().find(|(holds, _)| *holds) {
            self.remarks.push(format!("{}: {reason}", label(table)));
            return None;
        }
        let on_path = self.catalog.find(&TableName { schema: None, name: table.name.clone() });
        let is_on_path = on_path.is_some_and(|found| found.schema == table.schema);
        let plain = type_name(&table.name);
        let second_choice = if is_on_path {
            format!("{plain}Row")
        } else {
            type_name(&format!("{}_{}", table.schema, table.name))
        };
        let is_required = |name: &String| table.columns.get(name).is_some_and(|column| column.not_null);
        let unique = table
            .unique_indexes()
            .filter(|index| index.columns.iter().all(is_required))
            .min_by_key(|index| index.columns.len());
        let key =
            table.indexes.iter().find(|index| index.primary).or(unique).map(|index| index.columns.clone());
        let key = key.filter(|key| key.iter().all(|name| !table.columns[name].ty.array)).unwrap_or_default();
        let name = self.types.claim(&[plain, second_choice]);
        Some(Entity {
            table,
            name,
            is_on_path,
            key,
            names: Scope::default(),
            fields: HashMap::new(),
            lines: Vec::new(),
        })
    }

    fn add_values(&mut self, entity: &mut Entity<'c>, replaced: &[&String]) {
        let columns = entity.table.columns.iter().enumerate();
        for (place, (sql_name, column)) in columns.filter(|(_, (name, _))| !replaced.contains(name)) {
            let name = entity.names.claim(&[field_name(sql_name)]);
            let leaf =
                leaf_of(column).map_or_else(|| self.enumeration(column), |leaf| leaf.name().to_owned());
            // PostgreSQL cannot promise that an array holds no null.
            let ty = if column.ty.array && !is_matrix(column) { format!("[{leaf}]") } else { leaf };
            let text = format!(
                "{name}: {ty}{}{}",
                if column.not_null { "!" } else { "" },
                column_directive(&name, sql_name)
            );
            entity.lines.push(Line { place, comment: column.comment.clone(), text });
            entity.fields.insert(sql_name, name);
        }
    }

    fn enumeration(&mut self, column: &'c Column) -> String {
        let Class::Enum(labels) = &column.ty.class else { return "String".to_owned() };
        let define = || {
            let plain = type_name(column.ty.name.rsplit("\".\"").next().unwrap_or_default());
            let name = self
                .types
                .claim(&[plain.clone(), format!("{}Enum", pascal(&plain))].map(|it| naming::enum_value(&it)));
            // The labels that need no change choose first, so that none loses its own name.
            let mut scope = Scope::default();
            let kept: Vec<_> = labels
                .iter()
                .map(|it| (naming::enum_value(it) == *it).then(|| scope.claim(std::slice::from_ref(it))))
                .collect();
            let value = |(label, kept): (&String, Option<String>)| match kept {
                Some(value) => format!("  {value}\n"),
                None => format!(
                    "  {} @column(name: {})\n",
                    scope.claim(&[naming::enum_value(label)]),
                    string(label)
                ),
            };
            let definition =
                format!("enum {name} {{\n{}}}\n", labels.iter().zip(kept).map(value).collect::<String>());
            (name, definition)
        };
        self.enums.entry(&column.ty.name).or_insert_with(define).0.clone()
    }
}

fn references<'t>(entities: &mut [Entity<'t>], owner: usize) -> Vec<Reference<'t>> {
    let table = entities[owner].table;
    let mut references = Vec::<Reference>::new();
    for key in &table.foreign_keys {
        match Reference::new(table, key, entities) {
            Ok(new) if references.iter().any(|earlier| earlier.is_same(&new)) => {}
            Ok(reference) => references.push(reference),
            Err(reason) => {
                let from = strings(&key.columns);
                let to = string(&format!("{}.{}", key.target_schema, key.target_table));
                entities[owner]
                    .lines
                    .push(Line::last(format!("# Left out: the link from {from} to {to}: {reason}.")));
            }
        }
    }
    references
}

/// A column that was declared with several dimensions. GraphQL gets its text.
fn is_matrix(column: &Column) -> bool {
    column.declared.ends_with("[][]")
}

/// The scalar that serves a column, or `None` for an enum.
fn leaf_of(column: &Column) -> Option<Leaf> {
    Some(Leaf::Scalar(match column.ty.native() {
        _ if is_matrix(column) => Scalar::String,
        None if matches!(&column.ty.class, Class::Enum(labels) if !labels.is_empty()) => return None,
        None | Some(Wire::Text) => Scalar::String,
        Some(Wire::Bool) => Scalar::Boolean,
        Some(Wire::Int2 | Wire::Int4) => Scalar::Int,
        Some(Wire::Int8) => Scalar::Int8,
        Some(Wire::Float4 | Wire::Float8) => Scalar::Float,
        Some(Wire::Numeric) => Scalar::BigDecimal,
        Some(Wire::Bytea) => Scalar::Bytes,
        Some(Wire::Date) => Scalar::Date,
        Some(Wire::Timestamp | Wire::Timestamptz) => Scalar::DateTime,
        Some(Wire::Uuid) => Scalar::Uuid,
        Some(Wire::Jsonb) => Scalar::Json,
    }))
}

fn column_directive(field: &str, column: &str) -> String {
    if is_default(field, column) { String::new() } else { format!(" @column(name: {})", string(column)) }
}

fn label(table: &Table) -> String {
    string(&format!("{}.{}", table.schema, table.name))
}

fn definition(entity: &mut Entity) -> String {
    let described = |comment: &Option<String>, indent: &str| {
        comment.iter().map(|text| format!("{indent}{}\n", string(text))).collect::<String>()
    };
    let table = entity.table;
    let key = entity.key.iter().map(|column| &entity.fields[column]).collect::<Vec<_>>();
    let arguments = [
        (!is_default(&entity.name, &table.name)).then(|| format!("table: {}", string(&table.name))),
        (!entity.is_on_path).then(|| format!("schema: {}", string(&table.schema))),
        (key != ["id"]).then(|| format!("key: {}", strings(key.iter().copied()))),
    ];
    let arguments = arguments.into_iter().flatten().collect::<Vec<_>>().join(", ");
    let arguments = if arguments.is_empty() { arguments } else { format!("({arguments})") };
    let keyless = if key.is_empty() {
        "# No key is declared, so this has no lookup, default order, cursors or writes until you name one.\n"
    } else {
        ""
    };
    entity.lines.sort_by_key(|line| line.place);
    let lines: String = entity
        .lines
        .iter()
        .map(|line| format!("{}  {}\n", described(&line.comment, "  "), line.text))
        .collect();
    format!(
        "{keyless}{}type {} @entity{arguments} {{\n{lines}}}\n",
        described(&table.comment, ""),
        entity.name
    )
}
