//! `@fulltext`: on an entity, or in graph-node's form on `_Schema_`.

use apollo_compiler::ast::{Directive, DirectiveList, Value};
use apollo_compiler::{Name, Node};

use super::directives::{self, Mention};
use super::{Model, Type, TypeId};
use crate::diagnostic::{Position, Report};

pub const DIRECTIVE: &str = "fulltext";

/// graph-node's codes, with PostgreSQL's configurations.
#[rustfmt::skip]
const LANGUAGES: [(&str, &str); 16] = [
    ("simple", "simple"), ("da", "danish"), ("nl", "dutch"), ("en", "english"), ("fi", "finnish"), ("fr", "french"),
    ("de", "german"), ("hu", "hungarian"), ("it", "italian"), ("no", "norwegian"), ("pt", "portuguese"),
    ("ro", "romanian"), ("ru", "russian"), ("es", "spanish"), ("sv", "swedish"), ("tr", "turkish"),
];

#[derive(Debug)]
pub struct Search {
    /// That of its root field.
    pub name: String,
    pub at: Position,
    /// Each stores one string.
    pub fields: Vec<String>,
    /// One of PostgreSQL's text search configurations.
    pub language: String,
    /// A `tsvector` that the table has, in place of one that is computed from the fields.
    pub column: Option<String>,
    pub syntax: SearchSyntax,
    /// Words that stand near each other rank higher.
    pub ranks_by_proximity: bool,
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum SearchSyntax {
    /// Words, `"a phrase"`, `or` and `-word`.
    Web,
    /// graph-node's: `&`, `|`, `!`, `<->`, `:*` and brackets.
    Operators,
}

impl Type {
    /// The fields whose words `search` can find. A column that does not say can hold those of any field.
    pub fn searched_fields<'t>(&'t self, search: &'t Search) -> impl Iterator<Item = &'t String> {
        let is_searched = |name: &&String| search.fields.is_empty() || search.fields.contains(name);
        let texts = self.stored_fields().filter(|(field, _)| field.target().is_none());
        texts.map(|(field, _)| &field.name).filter(is_searched)
    }
}

pub fn on_entity(entity: &Type, directive: &Node<Directive>, report: &mut Report) -> Option<Search> {
    let column = directives::sql_name(directive, "column", report);
    let fields = directives::names(directive, "fields", report).unwrap_or_default();
    if fields.is_empty() && column.is_none() {
        report.error(directive.location(), "`@fulltext` needs `fields`, or a `column`");
        return None;
    }
    let language = directives::argument(directive, "language").map_or(Some("english"), |it| word(it));
    let Some(language) = language.filter(|it| !it.is_empty() && !it.contains('\0')) else {
        report.error(directive.location(), "`language` must be a name, such as \"english\"");
        return None;
    };
    Some(Search {
        name: root_name(directive, report)?,
        at: directive.location(),
        fields: searched_fields(entity, fields, report)?,
        language: configuration(language).unwrap_or(language).to_owned(),
        column,
        syntax: SearchSyntax::Web,
        ranks_by_proximity: false,
    })
}

/// The first release left these out. So one that cannot be served is still left out, with a warning.
pub fn read_graph_nodes(model: &mut Model, directives: &DirectiveList, report: &mut Report) {
    for directive in directives.iter() {
        let mut trial = model.report();
        let read = (directive.name == DIRECTIVE).then(|| graph_nodes(model, directive, &mut trial)).flatten();
        match (read, trial.finish()) {
            (Some((entity, search)), Ok(_)) => model.types[entity.0].searches.push(search),
            (_, outcome) => {
                let cause = outcome.err().and_then(|all| Some(all.iter().next()?.message().to_owned()));
                let cause = cause.as_deref().unwrap_or("Terrace cannot serve it");
                report.warn(directive.location(), format!("this `@{}` is left out: {cause}", directive.name));
            }
        }
    }
}

/// `@fulltext(name: "bandSearch", language: en, algorithm: rank, include: [{entity: "Band", fields: [{name: "bio"}]}])`
fn graph_nodes(model: &Model, directive: &Node<Directive>, report: &mut Report) -> Option<(TypeId, Search)> {
    let [included] = directives::items(directives::argument(directive, "include")?) else {
        report.error(directive.location(), "it must include one entity");
        return None;
    };
    let Mention { name, at } = directives::mention(entry(included, "entity")?, report)?;
    let Some((entity, _)) = model.entities().find(|(entity, _)| entity.name == name) else {
        report.error(at, format!("there is no entity `{name}`"));
        return None;
    };
    let fields = directives::items(entry(included, "fields")?).iter();
    let fields = fields.map(|field| directives::mention(entry(field, "name")?, report));
    let fields = fields.collect::<Option<Vec<_>>>().filter(|fields| !fields.is_empty())?;
    let algorithm = directives::argument(directive, "algorithm").and_then(|it| word(it));
    let search = Search {
        name: root_name(directive, report)?,
        at: directive.location(),
        fields: searched_fields(entity, fields, report)?,
        language: configuration(word(directives::argument(directive, "language")?)?)?.to_owned(),
        column: None,
        syntax: SearchSyntax::Operators,
        ranks_by_proximity: algorithm == Some("proximityRank"),
    };
    Some((entity.id, search))
}

fn entry<'v>(object: &'v Value, key: &str) -> Option<&'v Node<Value>> {
    object.as_object()?.iter().find(|(name, _)| name == key).map(|(_, value)| value)
}

/// With quotes or without.
fn word(value: &Value) -> Option<&str> {
    value.as_str().or(value.as_enum().map(Name::as_str))
}

fn configuration(code: &str) -> Option<&'static str> {
    LANGUAGES.iter().find(|(own, _)| *own == code).map(|(_, name)| *name)
}

fn root_name(directive: &Directive, report: &mut Report) -> Option<String> {
    let Mention { name, at } = directives::name(directive, "name", report)?;
    if !Name::is_valid_syntax(&name) || name.starts_with("__") {
        report.error(at, format!("`{name}` cannot be the name of a GraphQL field"));
        return None;
    }
    Some(name)
}

fn searched_fields(entity: &Type, mentions: Vec<Mention>, report: &mut Report) -> Option<Vec<String>> {
    let searched = |Mention { name, at }| {
        let Some(field) = entity.fields.get(&name) else {
            let known = entity.fields.keys().map(String::as_str);
            report.error(at, format!("`{}` has no field `{name}`", entity.name)).suggest(&name, known);
            return None;
        };
        let stores_text = field.stored().is_some_and(|stored| stored.leaf.is_text());
        if !stores_text || field.wrapping.list || field.target().is_some() {
            report.error(at, format!("`{name}` cannot be searched: it must store one string"));
            return None;
        }
        Some(name)
    };
    let each: Vec<_> = mentions.into_iter().map(searched).collect();
    each.into_iter().collect()
}
