//! The mutations. One that its table could never carry out is not offered.

use super::inputs::Inputs;
use super::names::Part;
use super::sdl::described;
use super::{Generator, Mutation};
use crate::model::layout::{Column, Table};
use crate::model::{Type, TypeKind};

const MUTATIONS: [(Mutation, &str, &str); 4] = [
    (Mutation::Create, "create", "Adds rows, and returns them in the order of the input."),
    (Mutation::Upsert, "upsert", "Adds rows, or changes the given fields of those whose key exists."),
    (Mutation::Update, "update", "Changes the matching rows, and returns them."),
    (Mutation::Delete, "delete", "Deletes the matching rows, and returns them as they were."),
];

impl Generator<'_> {
    /// Defines the root type, unless nothing can be written.
    pub(super) fn mutations(&mut self, root: &str) -> bool {
        let declared = self.model.root(TypeKind::Mutation);
        let mut fields = Vec::new();
        for ty in &self.model.types {
            let possible: Vec<_> =
                MUTATIONS.into_iter().filter(|(mutation, ..)| self.can(ty, *mutation)).collect();
            if possible.is_empty() {
                continue;
            }
            let inputs = self.inputs(ty);
            for (mutation, verb, description) in possible {
                let Some(arguments) = self.arguments(ty, mutation, &inputs) else { continue };
                let name = self.names.mutation(verb, ty);
                let is_declared = declared.is_some_and(|root| root.fields.contains_key(&name));
                if !is_declared && self.meanings.mutations.try_insert(name.clone(), (ty.id, mutation)).is_ok()
                {
                    fields.push(described(format!("{name}({arguments}): [{}!]!", ty.name), description));
                } else {
                    self.collision(ty.at, &name, "the mutations");
                }
            }
        }
        self.respell_mutations(&mut fields);
        for ty in &self.model.types {
            self.composite_key(ty);
        }
        fields.extend(declared.into_iter().flat_map(|root| self.fields(root)));
        let any = !fields.is_empty();
        if any {
            self.sdl.define(
                &format!("type {root}"),
                Some("The mutations of one request are one transaction."),
                fields,
            );
        }
        any
    }

    /// `None` for an update that would have nothing to change.
    fn arguments(&self, ty: &Type, mutation: Mutation, inputs: &Inputs) -> Option<String> {
        let optional = |name: &str, input: &Option<String>| Some(format!("{name}: {}", input.as_ref()?));
        let rows = format!("input: [{}!]!", self.names.part(ty, Part::Create));
        let filter = format!("where: {}!", self.names.part(ty, Part::Filter));
        let guards = "all: Boolean = false, expect: Int";
        Some(match mutation {
            Mutation::Create => rows,
            Mutation::Upsert => {
                let by =
                    inputs.unique.as_ref().map(|unique| format!(", by: [{unique}!]")).unwrap_or_default();
                format!("{rows}{by}, prune: Boolean = false")
            }
            Mutation::Update => {
                let changes = [
                    ("set", &inputs.set),
                    ("add", &inputs.add),
                    ("link", &inputs.link),
                    ("unlink", &inputs.link),
                ];
                let changes: Vec<_> =
                    changes.into_iter().filter_map(|(name, input)| optional(name, input)).collect();
                if changes.is_empty() {
                    return None;
                }
                format!("{filter}, {}, {guards}", changes.join(", "))
            }
            Mutation::Delete => format!("{filter}, {guards}"),
        })
    }

    /// Whether PostgreSQL can carry out `mutation` for some row of `ty`.
    pub(super) fn can(&self, ty: &Type, mutation: Mutation) -> bool {
        if ty.table.is_none() || ty.key.is_empty() {
            return false;
        }
        let Some(layout) = self.options.layout else { return true };
        let table = layout.table(ty);
        let writes = table.writes;
        let can_create = || writes.insert.is_possible && !lacks_required_column(ty, table);
        match mutation {
            Mutation::Create => can_create(),
            Mutation::Upsert => {
                let can_find =
                    ty.all_keys().any(|key| key.iter().all(|name| self.is_settable(ty, &ty.fields[name])));
                let has_input = ty.fields.values().any(|field| self.is_settable(ty, field));
                writes.insert.is_possible
                    && writes.update.is_possible
                    && has_input
                    && (can_find || can_create())
            }
            Mutation::Update => writes.update.is_possible,
            Mutation::Delete => match &ty.soft_delete {
                Some(column) => writes.update.is_possible && table.columns[column].can_mark_deleted(),
                None => writes.delete.is_possible,
            },
        }
    }
}

/// Whether a new row needs a value that no field, default or trigger can give it.
fn lacks_required_column(entity: &Type, table: &Table) -> bool {
    let is_served = |column: &Column| entity.stored_fields().any(|(_, stored)| stored.column == column.name);
    let is_required = |column: &Column| column.not_null && column.default.is_none() && !column.generated;
    !table.writes.insert.may_skip_rows
        && table.columns.values().any(|column| is_required(column) && !is_served(column))
}
