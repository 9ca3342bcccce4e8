//! The mistakes in rules that the model alone shows. The planner checks their filters and values.

use super::rule::{Permission, RoleId, Rule};
use super::{Field, Model, Type};
use crate::diagnostic::Report;

pub fn check(model: &Model, report: &mut Report) {
    for entity in model.row_types() {
        entity.rules.iter().for_each(|rule| check_set(entity, rule, report));
        for field in entity.fields.values().filter(|field| !field.rules.is_empty()) {
            check_field(entity, field, report);
            warn_of_other_ways_in(model, entity, field, report);
        }
    }
}

fn check_set(entity: &Type, rule: &Rule, report: &mut Report) {
    let mut columns = Vec::new();
    for (name, value) in &rule.set {
        match entity.fields.get(name).and_then(Field::writable) {
            Some(stored) if columns.contains(&&stored.column) => {
                report.error(value.location(), format!("`set` gives the column of `{name}` twice"));
            }
            Some(stored) => columns.push(&stored.column),
            None => {
                let message = format!("`{}` has no stored field `{name}` to set", entity.name);
                report
                    .error(value.location(), message)
                    .suggest(name, entity.fields.keys().map(String::as_str));
            }
        }
    }
}

fn check_field(entity: &Type, field: &Field, report: &mut Report) {
    for rule in field.rules.iter().filter(|rule| !rule.set.is_empty()) {
        report.error(rule.at, "a field's rule has no `set`").hint("move it to a rule of the entity");
    }
    let always_shows = |roles: &[RoleId]| {
        field.rules.iter().any(|rule| rule.filter.is_none() && rule.applies(roles, Permission::Read))
    };
    let hides = |rule: &Rule| match &rule.roles {
        Some(roles) => !roles.iter().all(|role| always_shows(&[*role])),
        None => !always_shows(&[]),
    };
    let mut reads = entity.rules.iter().filter(|rule| rule.permissions.contains(&Permission::Read));
    if entity.key.contains(&field.name) && reads.any(hides) {
        report
            .error(field.at, format!("`{}` is part of the key, which cannot be hidden", field.name))
            .hint("add `@allow(to: READ)` to it, or hide the whole row");
    }
}

/// Another field on the same column is not bound by this one's rules.
fn warn_of_other_ways_in(model: &Model, entity: &Type, field: &Field, report: &mut Report) {
    let Some(stored) = field.stored() else { return };
    for (computed, sql) in entity.sql_fields().filter(|(computed, _)| computed.rules.is_empty()) {
        if sql.takes_whole_row() || sql.columns().any(|name| *name == stored.column) {
            let message =
                format!("`{}` has rules, but the SQL of `{}` can show it", field.name, computed.name);
            report.warn(computed.at, message).hint("give that field an `@allow` too");
        }
    }
    let on_same_table = |(other, _): &(&Type, _)| {
        other.table.as_ref().zip(entity.table.as_ref()).is_some_and(|(a, b)| {
            a.name == b.name && (a.schema == b.schema || a.schema.is_none() || b.schema.is_none())
        })
    };
    for (other, _) in model.entities().filter(on_same_table).filter(|(other, _)| !other.rules.is_empty()) {
        for (twin, _) in other.stored_fields().filter(|(_, its)| its.column == stored.column) {
            if !have_same_rules(field, twin) {
                let message = format!(
                    "`{}.{}` has rules, but its column `{}` also shows through `{}.{}`",
                    entity.name, field.name, stored.column, other.name, twin.name
                );
                report.warn(twin.at, message).hint("give both fields the same rules");
            }
        }
    }
}

fn have_same_rules(a: &Field, b: &Field) -> bool {
    let same =
        |(a, b): (&Rule, &Rule)| a.roles == b.roles && a.permissions == b.permissions && a.filter == b.filter;
    a.rules.len() == b.rules.len() && a.rules.iter().zip(&b.rules).all(same)
}
