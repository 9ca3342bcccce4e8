//! Holds a document to the limits on depth and fields, before validation spends time on it.
//!
//! Each fragment is measured once, so fragments that double at every step cost nothing to refuse.

use apollo_compiler::Name;
use apollo_compiler::ast::{Definition, DirectiveList, Document, FragmentDefinition, Selection, Value};
use hashbrown::HashMap;

use crate::config::Limits;
use crate::error::Result;

/// Introspection may nest this deep under any limit, so that tools work. GraphiQL's query takes 15.
const INTROSPECTION_DEPTH: usize = 20;

#[derive(Clone, Copy, Default)]
struct Size {
    fields: usize,
    /// Spreads and inline fragments.
    fragments: usize,
    /// In arguments. Validation reads those of a fragment again for each operation that uses it.
    values: usize,
    /// Of fields. From outside, an introspection counts as one.
    depth: usize,
    /// Of everything that a later stage recurses over.
    nesting: usize,
}

struct Measurer<'d> {
    limits: &'d Limits,
    most_values: usize,
    fragments: HashMap<&'d Name, &'d FragmentDefinition>,
    sizes: HashMap<&'d Name, Size>,
}

pub fn most_nesting(limits: &Limits) -> usize {
    (3 * limits.max_depth).max(96)
}

/// The number of fields in the document's operations, with fragments expanded.
pub fn measure(document: &Document, text_bytes: usize, limits: &Limits) -> Result<usize> {
    let definitions = || document.definitions.iter();
    let fragments = definitions().filter_map(Definition::as_fragment_definition);
    let fragments = fragments.map(|fragment| (&fragment.name, &**fragment)).collect();
    let most_values = limits.max_fields.saturating_mul(10).saturating_add(text_bytes / 2);
    let mut measurer = Measurer { limits, most_values, fragments, sizes: HashMap::new() };
    let mut total = Size::default();
    for operation in definitions().filter_map(Definition::as_operation_definition) {
        if operation.variables.len() > limits.max_fields {
            return Err(limits.too_many_fields("variables"));
        }
        let size = measurer.selections(&operation.selection_set, 0)?;
        measurer.add(&mut total, size)?;
    }
    if total.depth > limits.max_depth.saturating_add(1) {
        return Err(limits.too_deep("the selection"));
    }
    // Validation reads the unused fragments too, before it refuses them.
    for fragment in definitions().filter_map(Definition::as_fragment_definition) {
        if !measurer.sizes.contains_key(&fragment.name) {
            let size = measurer.fragment(&fragment.name, 0)?;
            measurer.add(&mut total, size)?;
        }
    }
    Ok(total.fields)
}

impl<'d> Measurer<'d> {
    fn selections(&mut self, selections: &'d [Selection], nesting: usize) -> Result<Size> {
        if nesting > most_nesting(self.limits) {
            return Err(self.limits.too_deep("the selection"));
        }
        let mut total = Size::default();
        for selection in selections {
            let mut size = match selection {
                Selection::Field(field) => self.selections(&field.selection_set, nesting + 1)?,
                Selection::InlineFragment(fragment) => {
                    self.selections(&fragment.selection_set, nesting + 1)?
                }
                Selection::FragmentSpread(spread) => self.fragment(&spread.fragment_name, nesting + 1)?,
            };
            size.nesting += 1;
            size.values += own_values(selection);
            match selection {
                Selection::Field(field) => {
                    size.fields += 1;
                    size.depth = if field.name.starts_with("__") { 1 } else { size.depth + 1 };
                }
                _ => size.fragments += 1,
            }
            self.add(&mut total, size)?;
        }
        Ok(total)
    }

    fn fragment(&mut self, name: &'d Name, nesting: usize) -> Result<Size> {
        if let Some(size) = self.sizes.get(name) {
            return Ok(*size);
        }
        // A cycle meets this empty size, and an unknown fragment has no other. Validation names both.
        self.sizes.insert(name, Size::default());
        let Some(&fragment) = self.fragments.get(name) else { return Ok(Size::default()) };
        let mut size = self.selections(&fragment.selection_set, nesting)?;
        size.values += directive_values(&fragment.directives);
        self.sizes.insert(name, size);
        Ok(size)
    }

    fn add(&self, total: &mut Size, part: Size) -> Result<()> {
        *total = Size {
            fields: total.fields.saturating_add(part.fields),
            fragments: total.fragments.saturating_add(part.fragments),
            values: total.values.saturating_add(part.values),
            depth: total.depth.max(part.depth),
            nesting: total.nesting.max(part.nesting),
        };
        let limits = self.limits;
        if total.fields > limits.max_fields || total.fragments > limits.max_fields.saturating_mul(4) {
            return Err(limits.too_many_fields("fields, once fragments are expanded,"));
        }
        if total.values > self.most_values {
            return Err(limits.expands_too_far());
        }
        // Whether this part is inside an introspection is not known yet.
        let most_depth = limits.max_depth.max(INTROSPECTION_DEPTH).saturating_add(1);
        if part.depth > most_depth || part.nesting > most_nesting(limits) {
            return Err(limits.too_deep("the selection"));
        }
        Ok(())
    }
}

fn own_values(selection: &Selection) -> usize {
    match selection {
        Selection::Field(field) => {
            directive_values(&field.directives)
                + field.arguments.iter().map(|it| values(&it.value)).sum::<usize>()
        }
        Selection::InlineFragment(fragment) => directive_values(&fragment.directives),
        Selection::FragmentSpread(spread) => directive_values(&spread.directives),
    }
}

fn directive_values(directives: &DirectiveList) -> usize {
    directives.len()
        + directives.iter().flat_map(|it| &it.arguments).map(|it| values(&it.value)).sum::<usize>()
}

fn values(value: &Value) -> usize {
    1 + match value {
        Value::List(items) => items.iter().map(|item| values(item)).sum(),
        Value::Object(entries) => entries.iter().map(|(_, entry)| values(entry)).sum(),
        _ => 0,
    }
}
