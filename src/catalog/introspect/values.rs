//! Columns become fields of scalars and enums.

use indexmap::IndexMap;

use super::entity::{Entity, Field};
use super::link_names;
use super::noun::Noun;
use super::reference::Reference;
use super::scope::Scope;
use super::sdl::{self, column_directive, is_default};
use super::spelling::{enum_value, field_name, is_valid};
use crate::model::Scalar;
use crate::model::layout::{Class, Column, Wire};

/// A column that gets a field for its value.
pub struct Value<'t> {
    column: &'t Column,
    place: usize,
    /// The names that the field can have, the best first.
    choices: Vec<String>,
}

/// The enums that columns have needed, by their type in SQL.
#[derive(Default)]
pub struct Enums(IndexMap<String, Enum>);

struct Enum {
    name: String,
    definition: String,
}

/// The columns of `owner`, without those that give way to their links.
pub fn values<'t>(entities: &[Entity<'t>], owner: usize, references: &[Vec<Reference>]) -> Vec<Value<'t>> {
    let entity = &entities[owner];
    let own = &references[owner];
    let incoming: Vec<_> = references.iter().flatten().filter(|it| it.target == owner).collect();
    // A key or a `@join` has to name the column's value.
    let is_named = |column: &String| {
        entity.key.contains(column)
            || own.iter().any(|it| !it.is_stored && it.key.columns.contains(column))
            || incoming.iter().any(|it| it.key.target_columns.contains(column))
    };
    let is_link = |column: &String| own.iter().any(|it| it.is_stored && it.key.columns.contains(column));
    let columns = entity.table.columns.values().enumerate();
    columns
        .filter(|(_, column)| is_named(&column.name) || !is_link(&column.name))
        .map(|(place, column)| Value { column, place, choices: choices(&column.name, own, entities) })
        .collect()
}

fn choices(column: &str, references: &[Reference], entities: &[Entity]) -> Vec<String> {
    let plain = field_name(column);
    let beside_link = references.iter().find_map(|reference| {
        let pair = reference.pairs().into_iter().find(|pair| pair.ours == column)?;
        let target = &entities[reference.target].noun;
        (reference.name(entities) == plain).then(|| link_names::value_beside(&plain, pair, target))
    });
    let verbatim = is_valid(column).then(|| column.to_owned());
    beside_link.into_iter().chain([plain]).chain(verbatim).collect()
}

pub fn add_values<'t>(entity: &mut Entity<'t>, values: &[Value<'t>], enums: &mut Enums, types: &mut Scope) {
    // `id` goes to the column of that name before it goes to `_id`.
    let needs_directive = |value: &Value| !is_default(&value.choices[0], &value.column.name);
    let names = entity.field_names.claim_all(values, needs_directive, |value| value.choices.clone());
    for (&Value { column, place, .. }, name) in values.iter().zip(names) {
        let scalar = scalar_of(column);
        let leaf = scalar.map_or_else(|| enums.name(column, types), |scalar| scalar.spec().name.to_owned());
        let is_list = column.ty.array && !is_matrix(column);
        // `not null` keeps neither a null out of an array, nor JSON's own null out of a column.
        let is_required = column.not_null && (is_list || scalar != Some(Scalar::Json));
        let ty = if is_list { format!("[{leaf}]") } else { leaf };
        entity.fields.push(Field {
            ty: if is_required { ty + "!" } else { ty },
            directives: column_directive(&name, &column.name).into_iter().collect(),
            name,
            description: column.comment.as_deref(),
            column: Some(&column.name),
            place,
        });
    }
}

impl Enums {
    pub fn definitions(self) -> impl Iterator<Item = String> {
        self.0.into_values().map(|it| it.definition)
    }

    /// The name of the column's enum, which is defined if this is its first use.
    pub fn name(&mut self, column: &Column, types: &mut Scope) -> String {
        let Class::Enum(labels) = &column.ty.class else { return Scalar::String.spec().name.to_owned() };
        let define = || {
            let without_schema = column.ty.name.rsplit("\".\"").next().unwrap_or_default();
            let plain = Noun::of(without_schema).one;
            let name = types.claim(&[plain.clone(), format!("{plain}Enum")]);
            let needs_change = |label: &String| enum_value(label) != *label;
            let values = Scope::default().claim_all(labels, needs_change, |label| vec![enum_value(label)]);
            Enum { definition: sdl::enumeration(&name, values.iter().zip(labels.iter())), name }
        };
        self.0.entry(column.ty.name.clone()).or_insert_with(define).name.clone()
    }
}

/// A column that was declared with several dimensions. GraphQL gets its text.
fn is_matrix(column: &Column) -> bool {
    column.declared.ends_with("[][]")
}

/// The scalar that serves a column, or `None` for an enum.
pub fn scalar_of(column: &Column) -> Option<Scalar> {
    Some(match column.ty.native() {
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
    })
}
