//! `@aggregation`: a table for each interval, and the SQL of the buckets that are still filling.

use apollo_compiler::ast::{Directive, FieldDefinition, ObjectTypeDefinition, Value};
use indexmap::IndexMap;

use super::blocks::Blocks;
use super::expression;
use super::translate::sql_name;
use crate::error::SetupError;
use crate::model::chain::Interval;
use crate::model::names::identifier;
use crate::model::{Model, Type};
use crate::sql::{qualified, quote};

/// Each with its seconds.
pub const INTERVALS: [(&str, u32); 2] = [("hour", 3600), ("day", 86_400)];

pub struct Aggregation<'d> {
    definition: &'d ObjectTypeDefinition,
    directive: &'d Directive,
}

/// One column of a bucket that is still filling.
struct Column {
    name: String,
    /// Over the new rows of the source.
    value: String,
    /// What is shown, from the rows `fresh` and `earlier`.
    shown: String,
    is_dimension: bool,
}

impl<'d> Aggregation<'d> {
    pub fn of(definition: &'d ObjectTypeDefinition) -> Option<Self> {
        Some(Self { definition, directive: definition.directives.get("aggregation")? })
    }

    pub fn first_table(&self) -> String {
        self.table(self.declared_intervals().next().unwrap_or(INTERVALS[0]).0)
    }

    fn table(&self, interval: &str) -> String {
        identifier(&format!("{}_{interval}", sql_name(&self.definition.name)))
    }

    fn declared_intervals(&self) -> impl Iterator<Item = (&'static str, u32)> {
        let declared = self.directive.specified_argument_by_name("intervals").and_then(|it| it.as_list());
        INTERVALS
            .into_iter()
            .filter(move |(name, _)| declared.into_iter().flatten().any(|it| it.as_str() == Some(name)))
    }

    pub fn intervals(
        &self,
        model: &Model,
        namespace: &str,
        blocks: &mut Blocks,
    ) -> Result<IndexMap<String, Interval>, SetupError> {
        let source =
            text(self.directive, "source").and_then(|name| model.types.iter().find(|ty| ty.name == name));
        let source =
            source.ok_or_else(|| SetupError::Other(format!("`{}` has no source", self.definition.name)))?;
        let source_table = qualified(namespace, &sql_name(&source.name));
        let mut intervals = IndexMap::new();
        for (name, seconds) in self.declared_intervals() {
            let table = qualified(namespace, &self.table(name));
            let fields = self.definition.fields.iter().filter(|field| !field.directives.has("derivedFrom"));
            let with_current =
                match fields.map(|field| column(field, source, seconds)).collect::<Result<Vec<_>, _>>() {
                    Ok(columns) => Ok(blocks.at_each_block(|block| {
                        with_current(&columns, &table, &source_table, seconds, block)
                    })?),
                    Err(cause) => Err(cause),
                };
            let stored = blocks.at_each_block(|_| format!("select * from {table}"))?;
            intervals.insert(name.to_owned(), Interval { stored, with_current });
        }
        Ok(intervals)
    }
}

fn text<'d>(directive: &'d Directive, argument: &str) -> Option<&'d str> {
    directive.specified_argument_by_name(argument)?.as_str()
}

fn column(field: &FieldDefinition, source: &Type, seconds: u32) -> Result<Column, String> {
    let name = quote(&sql_name(&field.name));
    let fresh = format!("fresh.{name}");
    let Some(aggregate) = field.directives.get("aggregate") else {
        let (value, is_dimension) = match field.name.as_str() {
            "id" => ("max(id)".to_owned(), false),
            "timestamp" => (
                format!(
                    "to_timestamp(floor(extract(epoch from max(\"timestamp\")) / {seconds}) * {seconds})"
                ),
                false,
            ),
            _ => (name.clone(), true),
        };
        return Ok(Column { name, value, shown: fresh, is_dimension });
    };
    let unknown = |what: &str| format!("Terrace cannot compute `{}`: {what}", field.name);
    let argument =
        || expression::to_sql(text(aggregate, "arg").unwrap_or_default(), source).map_err(|it| unknown(&it));
    let earlier = format!("earlier.{name}");
    let added = format!("coalesce({earlier} + {fresh}, {earlier}, {fresh})");
    let (value, cumulative) = match text(aggregate, "fn").unwrap_or_default() {
        "count" => ("count(*)".to_owned(), added),
        "sum" => (format!("sum({})", argument()?), added),
        "min" => (format!("min({})", argument()?), format!("least({earlier}, {fresh})")),
        "max" => (format!("max({})", argument()?), format!("greatest({earlier}, {fresh})")),
        "first" => {
            (format!("(array_agg({} order by id))[1]", argument()?), format!("coalesce({earlier}, {fresh})"))
        }
        "last" => (
            format!("(array_agg({} order by id desc))[1]", argument()?),
            format!("coalesce({fresh}, {earlier})"),
        ),
        other => return Err(unknown(&format!("it knows no function `{other}`"))),
    };
    let is_cumulative =
        aggregate.specified_argument_by_name("cumulative").is_some_and(|it| **it == Value::Boolean(true));
    let ty = match field.ty.inner_named_type().as_str() {
        "Int" => "int4",
        "Int8" => "int8",
        "BigInt" => "numeric(1000)::numeric",
        _ => "numeric",
    };
    let shown = format!("({})::{ty}", if is_cumulative { cumulative } else { fresh });
    Ok(Column { name, value, shown, is_dimension: false })
}

/// The stored buckets, and one more for each group among the rows of `source` that came after the last of them.
fn with_current(columns: &[Column], table: &str, source: &str, seconds: u32, block: &str) -> String {
    let each = |write: fn(&Column) -> String| columns.iter().map(write).collect::<Vec<_>>().join(", ");
    let dimensions = || columns.iter().filter(|column| column.is_dimension).map(|column| &column.name);
    let groups = dimensions().cloned().chain(["()".to_owned()]).collect::<Vec<_>>().join(", ");
    let same = |name| format!(" and ({name} = fresh.{name} or {name} is null and fresh.{name} is null)");
    format!(
        r#"select {names}, "block$" from {table}
union all
select {shown}, fresh."block$"
from (
  select {values}, max("block$") as "block$" from {source}
  where "block$" <= {block} and "timestamp" >= coalesce(
    (select max("timestamp") + interval '{seconds} seconds' from {table} where "block$" <= {block}), '-infinity')
  group by {groups} having count(*) > 0
) fresh left join lateral (
  select * from {table} where "block$" <= {block}{same_group} order by "timestamp" desc limit 1
) earlier on true"#,
        names = each(|column| column.name.clone()),
        shown = each(|column| column.shown.clone()),
        values = each(|column| format!("{} as {}", column.value, column.name)),
        same_group = dimensions().map(same).collect::<String>(),
    )
}
