//! The values that a write gives its columns, as parameters.

use std::sync::Arc;

use super::presets::Preset;
use crate::error::{Error, Result};
use crate::model::layout::{Column, Wire};
use crate::model::{Field, Scalar, Stored};
use crate::plan::{Input, ParamId, Source, cast_to};
use crate::planner::Planner;
use crate::planner::param::operand_wire;
use crate::value::wire::ArrayWriter;
use crate::value::{Datum, Value};

impl Planner<'_> {
    /// One value for a column.
    pub(super) fn new_value(
        &mut self,
        field: &Field,
        stored: &Stored,
        column: &Column,
        value: &Value,
    ) -> Result<ParamId> {
        let wire = input_wire(field, stored, column);
        let mut bytes = Vec::new();
        let given = encode(field, stored, column, value, &mut bytes)?;
        self.weight.add(bytes.len())?;
        Ok(self.param(wire, false, cast_to(&column.ty, wire), Source::Ready(given.then_some(bytes))))
    }

    /// The values that `rows` give to a column, under any of the fields that share it.
    pub(super) fn input(
        &mut self,
        column: &Arc<Column>,
        fields: &[(&Field, &Stored)],
        preset: Option<&Preset>,
        rows: &[&Value],
    ) -> Result<Input> {
        let preset = preset.map(|preset| (preset.field, preset.stored, &preset.value));
        let mut writers = fields.iter().copied().chain(preset.map(|(field, stored, _)| (field, stored)));
        let wire = writers.next().map_or(Wire::Text, |(field, stored)| input_wire(field, stored, column));
        if let Some((field, _)) = writers.find(|(field, stored)| input_wire(field, stored, column) != wire) {
            return Err(shared_column(field));
        }
        let mut values = ArrayWriter::new(wire);
        let mut flags = ArrayWriter::new(Wire::Bool);
        let mut is_mixed = false;
        let mut bytes = Vec::new();
        for row in rows {
            let mut found =
                fields.iter().filter_map(|&(field, stored)| Some((field, stored, row.get(&field.name)?)));
            let first = found.next();
            let second = found.next();
            if let Some((field, ..)) = second {
                return Err(shared_column(field));
            }
            bytes.clear();
            let has_value = first
                .or(preset)
                .map(|(field, stored, value)| encode(field, stored, column, value, &mut bytes))
                .transpose()?;
            values.push((has_value == Some(true)).then_some(&bytes));
            flags.push(Some(&[u8::from(first.is_some())]));
            is_mixed |= first.is_none();
            self.weight.add(bytes.len() + 9)?;
        }
        let given = is_mixed.then(|| self.array(Wire::Bool, flags));
        Ok(Input { given, is_preset: preset.is_some(), ..Input::new(column, self.array(wire, values)) })
    }
}

pub fn shared_column(field: &Field) -> Error {
    Error::input(format!("`{}` shares its column with another value of this row: give only one", field.name))
}

/// A list travels as its text, since an array of arrays cannot be ragged. A number travels as wide as
/// its scalar, so that it is PostgreSQL which rounds or refuses it, for the column as it is now.
pub fn input_wire(field: &Field, stored: &Stored, column: &Column) -> Wire {
    match operand_wire(&stored.leaf, &column.ty, false) {
        _ if field.wrapping.list || column.ty.array => Wire::Text,
        Wire::Float4 | Wire::Float8 if stored.leaf.is(Scalar::Float) => Wire::Float8,
        Wire::Float4 | Wire::Float8 => Wire::Numeric,
        wire => wire,
    }
}

/// Appends a field's new value, and says whether there is one: null has no bytes.
pub fn encode(
    field: &Field,
    stored: &Stored,
    column: &Column,
    value: &Value,
    out: &mut Vec<u8>,
) -> Result<bool> {
    let encoded = match value {
        // Where the column is `not null`, it is the constraint that refuses.
        Value::Null if field.wrapping.non_null && !column.not_null => Err(Error::input("it cannot be null")),
        Value::Null => return Ok(false),
        _ if field.wrapping.list
            && field.wrapping.item_non_null
            && value.items().iter().any(Value::is_null) =>
        {
            Err(Error::input("it cannot hold null"))
        }
        _ if field.wrapping.list => {
            Datum::array_text(&stored.leaf, value.items()).map(|text| out.extend(text.bytes()))
        }
        _ => Datum::parse_to_store(&stored.leaf, value)
            .and_then(|datum| datum.encode(input_wire(field, stored, column), out)),
    };
    encoded.map(|()| true).map_err(|error| error.about(&field.name))
}
