//! `@unique` and `@index`, which each name some fields.

use apollo_compiler::Node;
use apollo_compiler::ast::Directive;

use super::{Written, stored};
use crate::diagnostic::{Position, Report};
use crate::model::directives::{self, Mention};
use crate::model::{Model, Type};

/// The fields of each `@unique` or `@index`: those on fields, and then those on the type.
pub fn field_lists(
    model: &Model,
    entity: &Type,
    written: &Written,
    name: &str,
    report: &mut Report,
) -> Vec<(Vec<String>, Position)> {
    let on_fields = entity
        .fields
        .keys()
        .filter_map(|field| Some((written.on_fields.get(field)?.get(name)?, Some(field))));
    let on_type = written.on_type.get_all(name).map(|directive| (directive, None));
    let mut lists = Vec::<(Vec<String>, Position)>::new();
    for (directive, field) in on_fields.chain(on_type) {
        let read =
            |report: &mut Report| field_list(entity, directive, mentions(directive, field, report)?, report);
        let Some(fields) = written.read(model, directive, report, read) else { continue };
        if lists.iter().any(|(earlier, _)| *earlier == fields) {
            report.warn(directive.location(), format!("this `@{name}` repeats another, and counts once"));
        } else {
            lists.push((fields, directive.location()));
        }
    }
    lists
}

/// `field` is the one that the directive stands on, if any.
fn mentions(
    directive: &Node<Directive>,
    field: Option<&String>,
    report: &mut Report,
) -> Option<Vec<Mention>> {
    let name = &directive.name;
    let at = directive.location();
    let given = directives::argument(directive, "fields").filter(|it| !directives::items(it).is_empty());
    match (field, given) {
        (Some(field), None) => return Some(vec![Mention { name: field.clone(), at }]),
        (None, Some(_)) => return directives::names(directive, "fields", report),
        (Some(_), Some(_)) => report
            .error(at, format!("on a field, `@{name}` takes no `fields`"))
            .hint("for several fields, put it on the type"),
        (None, None) => report
            .error(at, format!("on a type, `@{name}` needs `fields`"))
            .hint(format!("for example `@{name}(fields: [\"a\", \"b\"])`")),
    };
    None
}

fn field_list(
    entity: &Type,
    directive: &Directive,
    mentions: Vec<Mention>,
    report: &mut Report,
) -> Option<Vec<String>> {
    let mut columns = Vec::new();
    for Mention { name, at } in &mentions {
        let Some(field) = entity.fields.get(name) else {
            report
                .error(*at, format!("`{}` has no field `{name}`", entity.name))
                .hint("name a field, not a column")
                .suggest(name, entity.fields.keys().map(String::as_str));
            continue;
        };
        let Some(stored) = stored(field, directive, *at, report) else { continue };
        if directive.name == "unique" && field.wrapping.list {
            report.error(*at, format!("`{name}` cannot be part of a unique key: it must store one value"));
        } else if columns.contains(&&stored.column) {
            report.error(*at, format!("`@{}` names the column of `{name}` twice", directive.name));
        } else {
            columns.push(&stored.column);
        }
    }
    let is_whole = !columns.is_empty() && columns.len() == mentions.len();
    is_whole.then(|| mentions.into_iter().map(|mention| mention.name).collect())
}
