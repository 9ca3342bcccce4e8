//! The third pass: reads the directives of [`constraints`](super::constraints), which need to know
//! what each field stores.

mod default;
mod field_lists;

use apollo_compiler::Node;
use apollo_compiler::ast::{self, Directive, DirectiveList};
use hashbrown::{HashMap, HashSet};

use super::{
    Check, DeclaredIndex, DeleteAction, Field, FieldDefault, FieldKind, Model, OnDelete, Renamed, Stored,
    Type, UniqueKey, directives, search,
};
use crate::diagnostic::{Position, Report};
use default::default;
use field_lists::field_lists;

/// Those that only a table can have.
const NEED_A_TABLE: [&str; 6] = ["default", "unique", "index", "check", "onDelete", search::DIRECTIVE];

/// The directives of one type, and those of each of its fields.
pub struct Written {
    pub on_type: DirectiveList,
    pub on_fields: HashMap<String, DirectiveList>,
    /// The directives that the schema defines.
    pub defined: HashSet<String>,
}

impl Written {
    /// A schema may define a directive for its editor's sake, or mean something else by it. So one that
    /// it defines is ignored where it makes no sense to Terrace, as it was by the first release.
    fn read<T>(
        &self,
        model: &Model,
        directive: &Node<Directive>,
        report: &mut Report,
        read: impl Fn(&mut Report) -> Option<T>,
    ) -> Option<T> {
        if self.defined.contains(directive.name.as_str()) {
            let mut trial = model.report();
            read(&mut trial);
            if let Err(errors) = trial.finish() {
                for error in errors.iter() {
                    report.warn(
                        directive.location(),
                        format!("this `@{}` is ignored: {}", directive.name, error.message()),
                    );
                }
                return None;
            }
        }
        read(report)
    }
}

/// `written` is in the order of the model's types.
pub fn read(model: &mut Model, written: &[Written], report: &mut Report) {
    for (index, written) in written.iter().enumerate() {
        if model.types[index].table.is_none() {
            warn_without_table(&model.types[index], written, report);
            continue;
        }
        for position in 0..model.types[index].fields.len() {
            let entity = &model.types[index];
            let field = &entity.fields[position];
            let Some(directives) = written.on_fields.get(&field.name) else { continue };
            let default = directives
                .get("default")
                .and_then(|it| written.read(model, it, report, |report| default(entity, field, it, report)));
            let on_delete = directives.get("onDelete").and_then(|it| {
                written.read(model, it, report, |report| on_delete(model, entity, field, it, report))
            });
            let mut promised = entity.interfaces.iter().filter_map(|&it| model[it].fields.get(&field.name));
            let renamed = field.renamed.clone().or_else(|| promised.find_map(|it| it.renamed.clone()));
            let field = &mut model.types[index].fields[position];
            field.default = default;
            field.on_delete = on_delete;
            field.renamed = renamed;
        }
        let unique_keys = field_lists(model, &model.types[index], written, "unique", report);
        let indexes = field_lists(model, &model.types[index], written, "index", report);
        let search =
            |it| written.read(model, it, report, |report| search::on_entity(&model.types[index], it, report));
        let searches = written.on_type.get_all(search::DIRECTIVE).filter_map(search).collect();
        let entity = &mut model.types[index];
        entity.searches = searches;
        entity.unique_keys = unique_keys.into_iter().map(|(fields, at)| UniqueKey { fields, at }).collect();
        entity.indexes = indexes.into_iter().map(|(fields, at)| DeclaredIndex { fields, at }).collect();
        entity.checks = checks(&written.on_type, report);
    }
    compare_shared_columns(model, report);
    refuse_repeated_sources(model.types.iter().map(|ty| &ty.renamed), report);
    refuse_repeated_sources(model.enums.iter().map(|of| &of.renamed), report);
    for (entity, _) in model.entities() {
        refuse_repeated_sources(entity.fields.values().map(|field| &field.renamed), report);
    }
    for of in &model.enums {
        refuse_repeated_sources(of.values.iter().map(|value| &value.renamed), report);
    }
}

pub fn renamed(directives: &DirectiveList, report: &mut Report) -> Option<Renamed> {
    let directive = directives.get("renamed")?;
    Some(Renamed { from: directives::name(directive, "from", report)?.name, at: directive.location() })
}

fn refuse_repeated_sources<'m>(renames: impl Iterator<Item = &'m Option<Renamed>>, report: &mut Report) {
    let mut sources = Vec::new();
    for Renamed { from, at } in renames.flatten() {
        if sources.contains(&from) {
            report
                .error(*at, format!("something else is renamed from `{from}` too"))
                .hint("remove the `@renamed` that has done its work");
        }
        sources.push(from);
    }
}

fn warn_without_table(ty: &Type, written: &Written, report: &mut Report) {
    let all = written.on_fields.values().chain([&written.on_type]).flat_map(|list| list.iter());
    for directive in all.filter(|directive| NEED_A_TABLE.contains(&directive.name.as_str())) {
        let ignored = |place: &str| format!("`@{}` is ignored on {place}", directive.name);
        if ty.is_interface() {
            report
                .warn(directive.location(), ignored("an interface"))
                .hint("an interface has no table: put it on each implementer");
        } else {
            report.warn(directive.location(), ignored("a type with no table"));
        }
    }
}

fn stored<'f>(
    field: &'f Field,
    directive: &Directive,
    at: Position,
    report: &mut Report,
) -> Option<&'f Stored> {
    if field.stored().is_none() {
        report.error(at, format!("`@{}` needs a column, and `{}` has none", directive.name, field.name));
    }
    field.stored()
}

fn text(value: &Node<ast::Value>, argument: &str, report: &mut Report) -> Option<String> {
    let text = value.as_str().map(str::trim).filter(|text| !text.is_empty() && !text.contains('\0'));
    if text.is_none() {
        report.error(value.location(), format!("`{argument}` is a text in double quotes, not `{value}`"));
    }
    text.map(str::to_owned)
}

fn on_delete(
    model: &Model,
    entity: &Type,
    field: &Field,
    directive: &Node<Directive>,
    report: &mut Report,
) -> Option<OnDelete> {
    let at = directive.location();
    let given = directives::argument(directive, "action")?;
    let action = match given.as_enum().map(|name| name.as_str()) {
        Some("CASCADE") => DeleteAction::Cascade,
        Some("SET_NULL") => DeleteAction::SetNull,
        _ => {
            report.error(given.location(), "unknown `action`").hint("use CASCADE or SET_NULL, unquoted");
            return None;
        }
    };
    let (FieldKind::StoredLink(stored, target), false) = (&field.kind, field.wrapping.list) else {
        report
            .error(
                at,
                format!("`@onDelete` belongs on a link that stores one key, and `{}` is none", field.name),
            )
            .hint("put it on the child's link to its parent");
        return None;
    };
    let target = &model[target.ty];
    let is_required = entity.stored_fields().any(|(other, its)| {
        its.column == stored.column && (other.wrapping.non_null || entity.key.contains(&other.name))
    });
    if target.table.is_none() {
        report
            .error(at, format!("`@onDelete` needs a foreign key, and `{}` is an interface", target.name))
            .hint("link to one of its implementers");
    } else if action == DeleteAction::SetNull && is_required {
        report
            .error(at, format!("`{}` is required, so it cannot be set to null", field.name))
            .hint("remove its `!`, or use CASCADE");
    } else if target.soft_delete.is_some() {
        let message =
            format!("a soft delete leaves the `{}` in its table, so only SQL sets this off", target.name);
        report.warn(at, message);
    }
    Some(OnDelete { action, at })
}

fn checks(directives: &DirectiveList, report: &mut Report) -> Vec<Check> {
    let mut checks = Vec::<Check>::new();
    for directive in directives.get_all("check") {
        let at = directive.location();
        let message = directives::argument(directive, "message").and_then(|it| text(it, "message", report));
        let Some(sql) = directives::argument(directive, "sql").and_then(|it| text(it, "sql", report)) else {
            continue;
        };
        if checks.iter().any(|earlier| earlier.sql == sql) {
            report.warn(at, "this `@check` repeats another, and counts once");
        } else {
            checks.push(Check { sql, message, at });
        }
    }
    checks
}

/// A column has one default and one action, however many fields and entities share it.
fn compare_shared_columns(model: &Model, report: &mut Report) {
    let mut defaults = HashMap::new();
    let mut actions = HashMap::new();
    for (entity, table) in model.entities() {
        for (field, Stored { column, .. }) in entity.stored_fields() {
            if let Some(FieldDefault { sql, at, .. }) = &field.default
                && *defaults.entry((table, column)).or_insert(sql) != sql
            {
                report.error(*at, format!("another field gives the column `{column}` another `@default`"));
            }
            if let Some(OnDelete { action, at }) = field.on_delete
                && *actions.entry((table, column)).or_insert(action) != action
            {
                report.error(at, format!("another field gives the column `{column}` another `@onDelete`"));
            }
        }
    }
}

#[cfg(test)]
mod tests;
