//! The enum types that columns need, and their labels.

use super::{Phase, Planner};
use crate::model::Enum;
use crate::model::names::{identifier, snake_case};
use crate::sql::{literal, qualified};

impl Planner<'_> {
    pub(super) fn enum_type(&mut self, of: &Enum) -> String {
        if let Some((name, _)) = self.enums.iter().find(|(_, owner)| *owner == of.name) {
            return name.clone();
        }
        // A table has a type of its own name, and two enums may be one in snake_case.
        let is_free = |name: &String| {
            let sql_name = qualified(self.default_schema, name);
            self.wanted.keys().all(|table| table.name != *name)
                && self.enums.iter().all(|(taken, _)| *taken != sql_name)
        };
        let base = identifier(&snake_case(&of.name));
        let numbered = (1..).map(|number| format!("{}_enum{number}", &base[..base.len().min(54)]));
        let free = [base.clone()].into_iter().chain(numbered).find(is_free).unwrap_or_default();
        let name = qualified(self.default_schema, &free);
        self.enums.push((name.clone(), of.name.clone()));
        match self.catalog.enums.get(&name) {
            Some(labels) => self.add_labels(&name, labels, of),
            None => {
                let labels: Vec<_> = of.values.iter().map(|value| literal(&value.label)).collect();
                self.add(Phase::Enums, format!("create type {name} as enum ({})", labels.join(", ")));
            }
        }
        name
    }

    /// Each new label goes where the schema has it, so that an index still gives the enum's order.
    pub(super) fn add_labels(&mut self, ty: &str, labels: &[String], of: &Enum) {
        for (index, value) in of.values.iter().enumerate().filter(|(_, value)| !labels.contains(&value.label))
        {
            let next = of.values[index..].iter().find(|later| labels.contains(&later.label));
            let place = next.map(|next| format!(" before {}", literal(&next.label))).unwrap_or_default();
            self.add(
                Phase::Enums,
                format!("alter type {ty} add value if not exists {}{place}", literal(&value.label)),
            );
        }
    }
}
