//! Prints entities and enums as SDL, with only the directives that the defaults make necessary.

use super::entity::{Entity, Field};
use super::noun::default_list;
use crate::model::names::snake_case;

const NO_KEY: &str =
    "# No key is declared, so this has no lookup, default order, cursors or writes until you name one.\n";
const TEMPORAL_KEY: &str = "# Its key is over a period, so this has no lookup, default order, cursors or writes until you name one.\n";
const UNPROVEN_KEY: &str =
    "# The tables that inherit from this one can repeat its key. Lookups and cursors need it to be unique.\n";

pub fn entity(entity: &Entity) -> String {
    let mut text = key_remark(entity).to_owned();
    text += &description(entity.table.comment.as_deref(), "");
    text += &format!("type {} {}{} {{\n", entity.name, entity_directive(entity), spaced(&entity.directives));
    text += &fields(&entity.fields);
    text.extend(entity.left_out.iter().map(|what| format!("  {}", left_out(what))));
    text + "}\n"
}

pub fn fields(fields: &[Field]) -> String {
    let mut fields: Vec<&Field> = fields.iter().collect();
    fields.sort_by_key(|field| field.place);
    let mut text = String::new();
    for field in fields {
        text += &description(field.description, "  ");
        text += &format!("  {}: {}{}\n", field.name, field.ty, spaced(&field.directives));
    }
    text
}

fn spaced(directives: &[String]) -> String {
    directives.iter().map(|directive| format!(" {directive}")).collect()
}

fn key_remark(entity: &Entity) -> &'static str {
    let indexes = &entity.table.indexes;
    if entity.key.is_empty() {
        if indexes.iter().any(|index| index.has_period) { TEMPORAL_KEY } else { NO_KEY }
    } else if entity.table.refuses_repeats(&entity.key) {
        ""
    } else {
        UNPROVEN_KEY
    }
}

fn entity_directive(entity: &Entity) -> String {
    let table = entity.table;
    let key: Vec<_> = entity.key.iter().filter_map(|column| entity.field_of(column)).collect();
    let arguments = [
        (!is_default(&entity.name, &table.name)).then(|| format!("table: {}", string(&table.name))),
        (!entity.is_on_path).then(|| format!("schema: {}", string(&table.schema))),
        (key != ["id"]).then(|| format!("key: {}", strings(key))),
        (entity.list != default_list(&entity.name)).then(|| format!("plural: {}", string(&entity.list))),
    ];
    let arguments: Vec<_> = arguments.into_iter().flatten().collect();
    if arguments.is_empty() { "@entity".to_owned() } else { format!("@entity({})", arguments.join(", ")) }
}

/// `values` has each value with its label in the database.
pub fn enumeration<'v>(name: &str, values: impl Iterator<Item = (&'v String, &'v String)>) -> String {
    let line = |(value, label): (&String, &String)| match value == label {
        true => format!("  {value}\n"),
        false => format!("  {value} @column(name: {})\n", string(label)),
    };
    format!("enum {name} {{\n{}}}\n", values.map(line).collect::<String>())
}

pub fn left_out(what: &str) -> String {
    format!("# Left out: {what}.\n")
}

fn description(comment: Option<&str>, indent: &str) -> String {
    comment.map(|text| format!("{indent}{}\n", string(text))).unwrap_or_default()
}

pub fn column_directive(field: &str, column: &str) -> Option<String> {
    (!is_default(field, column)).then(|| format!("@column(name: {})", string(column)))
}

/// Whether `graphql` needs no directive to find `sql`.
pub fn is_default(graphql: &str, sql: &str) -> bool {
    snake_case(graphql) == sql && sql.len() < 63
}

/// As a GraphQL string.
pub fn string(text: &str) -> String {
    serde_json::Value::from(text).to_string()
}

/// One string, or a list of them.
pub fn strings<'s>(texts: impl IntoIterator<Item = &'s String>) -> String {
    match &texts.into_iter().map(|text| string(text)).collect::<Vec<_>>()[..] {
        [only] => only.clone(),
        all => format!("[{}]", all.join(", ")),
    }
}
