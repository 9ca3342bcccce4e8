//! A link as its directives spell it, before any name in them is resolved.

use apollo_compiler::ast::{self, DirectiveList};
use apollo_compiler::{Name, Node};
use indexmap::IndexMap;

use super::directives::{self, Mention};
use super::{Comparison, FilterText, TableName, TypeId};
use crate::diagnostic::Report;

/// The directives that say where a field is stored.
pub const WAYS_TO_LINK: [&str; 4] = ["column", "derivedFrom", "through", "join"];

/// The links as written, by their type and field.
pub type Links = IndexMap<(TypeId, String), DeclaredLink>;

pub struct DeclaredLink {
    pub kind: LinkKind,
    pub filter: Option<FilterText>,
}

pub enum LinkKind {
    Stored { column: String },
    Derived(Mention),
    Through { table: TableName, parent: Vec<Mention>, child: Vec<Mention> },
    Join(Vec<JoinCondition>),
}

pub struct JoinCondition {
    pub parent: Mention,
    pub op: Comparison,
    pub child: Mention,
}

pub fn kind(
    directives: &DirectiveList,
    mut column: impl FnMut() -> String,
    report: &mut Report,
) -> Option<LinkKind> {
    let mut ways = directives.iter().filter(|it| WAYS_TO_LINK.contains(&&*it.name));
    let Some(way) = ways.next() else { return Some(LinkKind::Stored { column: column() }) };
    if let Some(second) = ways.find(|other| other.name != way.name) {
        report
            .error(second.location(), format!("`@{}` and `@{}` cannot stand together", way.name, second.name))
            .hint("a link is stored in a column, derived, through a table, or joined: choose one");
    }
    Some(match way.name.as_str() {
        "derivedFrom" => LinkKind::Derived(directives::name(way, "field", report)?),
        "through" => LinkKind::Through {
            table: TableName {
                schema: directives::sql_name(way, "schema", report),
                name: directives::sql_name(way, "table", report)?,
            },
            parent: directives::names(way, "parent", report)?,
            child: directives::names(way, "child", report)?,
        },
        "join" => {
            let on = directives::items(directives::argument(way, "on")?);
            if on.is_empty() {
                report.error(way.location(), "`@join` needs at least one condition");
            }
            LinkKind::Join(on.iter().filter_map(|condition| join_condition(condition, report)).collect())
        }
        _ => LinkKind::Stored { column: column() },
    })
}

fn join_condition(condition: &Node<ast::Value>, report: &mut Report) -> Option<JoinCondition> {
    let entries = condition.as_object().unwrap_or_default();
    let entry = |key: &str| entries.iter().find(|(name, _)| name == key).map(|(_, value)| value);
    let (Some(parent), Some(child), true) =
        (entry("parent"), entry("child"), entries.len() == 2 + usize::from(entry("op").is_some()))
    else {
        report
            .error(condition.location(), "a condition of `@join` has `parent`, `child` and perhaps `op`")
            .hint("for example `{parent: \"low\", op: GTE, child: \"price\"}`");
        return None;
    };
    let op = entry("op").map_or("EQ", |op| op.as_enum().map_or("", Name::as_str));
    let Some(&(_, op)) = Comparison::NAMES.iter().find(|(name, _)| *name == op) else {
        report
            .error(entry("op")?.location(), "unknown `op`")
            .hint("use EQ, NE, LT, LTE, GT or GTE, unquoted");
        return None;
    };
    let parent = directives::mention(parent, report);
    let child = directives::mention(child, report);
    Some(JoinCondition { parent: parent?, op, child: child? })
}
