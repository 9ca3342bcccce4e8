//! The enum types that columns need, and their labels.

use std::sync::Arc;

use indexmap::IndexMap;

use super::current::{Current, EnumType};
use super::marks::{self, Mark};
use super::plan::Phase;
use super::planner::Planner;
use super::wanted::{Former, Tables, enum_names};
use crate::model::names::{identifier, snake_case};
use crate::model::{Enum, Leaf, Model};
use crate::sql::{commas, literal, qualified};

/// Leaves room for `_enum` and a number.
const LONGEST_STEM: usize = 54;

/// The names that the type of the enum `name` can have, the best first.
pub fn candidate_names(name: &str) -> impl Iterator<Item = String> + use<> {
    let base = identifier(&snake_case(name));
    let stem = base[..base.floor_char_boundary(LONGEST_STEM)].to_owned();
    [base].into_iter().chain((1..).map(move |number| format!("{stem}_enum{number}")))
}

/// The database's enum types that stand for enums of the model, each with those enums.
pub fn types_in_use(model: &Model, wanted: &Tables, current: &Current) -> IndexMap<String, Vec<Arc<Enum>>> {
    let own_type =
        |of: &Enum| enum_names(of, wanted).next().map(|name| qualified(&current.default_schema, &name));
    let mut uses = Vec::new();
    for (name, table) in wanted {
        let name = current.name_of(name);
        let existing = current.table(&name);
        if existing.is_some() && !current.details.contains_key(&name) {
            continue;
        }
        for (&column_name, column) in &table.columns {
            let Leaf::Enum(of) = &column.leaf else { continue };
            let existing = existing.and_then(|table| table.columns.get(column_name));
            uses.extend(
                existing.map(|column| column.ty.name.clone()).or_else(|| own_type(of)).map(|ty| (ty, of)),
            );
        }
    }
    uses.extend(
        model.enums.iter().filter(|of| of.renamed.is_some()).filter_map(|of| Some((own_type(of)?, of))),
    );

    let mut types = IndexMap::<String, Vec<Arc<Enum>>>::new();
    for (ty, of) in uses.into_iter().filter(|(ty, _)| current.enums.contains_key(ty)) {
        let served = types.entry(ty).or_default();
        if served.iter().all(|other| other.name != of.name) {
            served.push(of.clone());
        }
    }
    types
}

impl Planner<'_> {
    /// The type for a new column, which is made if it is missing.
    pub fn enum_type(&mut self, of: &Enum) -> String {
        if let Some(name) = self.enum_types.get(&of.name) {
            return name.clone();
        }
        // Two enums may be one in snake_case.
        let mut names =
            enum_names(of, self.wanted).map(|name| qualified(&self.current.default_schema, &name));
        let name = names.find(|name| self.enum_types.values().all(|taken| taken != name)).unwrap_or_default();
        self.enum_types.insert(of.name.clone(), name.clone());
        if !self.current.enums.contains_key(&name) {
            let labels = commas(of.values.iter().map(|value| literal(&value.label)));
            self.plan.add(Phase::Enums, format!("create type {name} as enum ({labels})"));
        }
        name
    }

    /// Sees to the labels and marks of each type, once it is known which types the columns need.
    pub fn labels(&mut self, model: &Model) {
        let mut types = types_in_use(model, self.wanted, self.current);
        for of in &model.enums {
            let Some(name) = self.enum_types.get(&of.name) else { continue };
            let served = types.entry(name.clone()).or_default();
            if served.iter().all(|other| other.name != of.name) {
                served.push(of.clone());
            }
        }
        for (name, served) in &types {
            let existing = self.current.enums.get(name);
            if let Some(ty) = existing {
                served.iter().for_each(|of| self.add_labels(name, ty, of));
                self.warn_of_labels_left_behind(ty, served);
            }
            let marks: Vec<_> = served.iter().flat_map(|of| self.enum_marks(model, existing, of)).collect();
            let comment = existing.and_then(|ty| ty.comment.as_deref());
            marks::write(self.plan, &format!("type {name}"), comment, &marks);
        }
    }

    /// Each new label goes where the schema has it, so that an index still gives the enum's order.
    fn add_labels(&mut self, name: &str, ty: &EnumType, of: &Enum) {
        for (index, value) in
            of.values.iter().enumerate().filter(|(_, it)| !ty.labels.contains_key(&it.label))
        {
            let label = &value.label;
            let added_as = first_label(of, label);
            if !ty.labels.contains_key(&added_as) {
                let next = of.values[index..].iter().find_map(|later| ty.labels.get(&later.label));
                let place = next.map(|next| format!(" before {}", literal(next))).unwrap_or_default();
                let statement = format!(
                    "alter type {} add value if not exists {}{place}",
                    ty.stored_as,
                    literal(&added_as)
                );
                self.plan.add(Phase::NewLabels, statement).new_label = Some(label.clone());
            }
            if added_as != *label {
                let statement =
                    format!("alter type {name} rename value {} to {}", literal(&added_as), literal(label));
                self.plan.add(Phase::Enums, statement);
            }
        }
    }

    fn enum_marks(&self, model: &Model, existing: Option<&EnumType>, of: &Enum) -> Vec<Mark> {
        let own_name = |of: &Enum| enum_names(of, self.wanted).next().unwrap_or_default();
        let type_will_exist = |name: &str| {
            self.current.enums.contains_key(&qualified(&self.current.default_schema, name))
                || model.enums.iter().any(|other| own_name(other) == name)
        };
        let label_will_exist = |label: &String| {
            existing.is_some_and(|ty| ty.labels.contains_key(label))
                || of.values.iter().any(|it| it.label == *label)
        };
        let of_labels = of.values.iter().filter_map(|value| {
            let from = value.former_label().filter(label_will_exist)?;
            Some(Mark::RenamedLabel { from, to: value.label.clone() })
        });
        let of_type =
            Former::of_enum(of).and_then(|former| former.needed_mark(&own_name(of), type_will_exist));
        of_type.into_iter().chain(of_labels).collect()
    }
}

/// What a new label is added as. Labels are added before any is renamed, so one that another value
/// is renamed from cannot have its own name yet.
pub fn first_label(of: &Enum, label: &str) -> String {
    let is_contested = of.values.iter().any(|value| value.former_label().as_deref() == Some(label));
    if is_contested { identifier(&format!("new {label}")) } else { label.to_owned() }
}
