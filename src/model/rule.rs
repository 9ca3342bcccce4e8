//! Access rules, as `@allow` states them. A rule that cannot be read whole is an error, never a wider rule.

use apollo_compiler::Node;
use apollo_compiler::ast::{Directive, DirectiveList, Value};
use indexmap::IndexSet;

use super::directives;
use crate::diagnostic::{Position, Report};

pub const DIRECTIVE: &str = "allow";

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum Permission {
    Read,
    Create,
    Update,
    Delete,
}

/// A position among the roles that the schema names.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct RoleId(pub usize);

#[derive(Debug)]
pub struct Rule {
    pub at: Position,
    /// `None` is everyone.
    pub roles: Option<Vec<RoleId>>,
    pub permissions: Vec<Permission>,
    /// `None` is every row.
    pub filter: Option<Node<Value>>,
    /// Fields, each with the value or the claim that a new row gets.
    pub set: Vec<(String, Node<Value>)>,
}

impl Permission {
    pub const ALL: [Self; 4] = [Self::Read, Self::Create, Self::Update, Self::Delete];

    pub fn name(self) -> &'static str {
        match self {
            Self::Read => "READ",
            Self::Create => "CREATE",
            Self::Update => "UPDATE",
            Self::Delete => "DELETE",
        }
    }
}

impl Rule {
    /// For a root type, or a plain type with no rule. The rules of the fields that lead to its rows decide.
    pub fn anyone_reads() -> Self {
        Self { at: None, roles: None, permissions: vec![Permission::Read], filter: None, set: Vec::new() }
    }

    pub fn applies(&self, roles: &[RoleId], permission: Permission) -> bool {
        self.permissions.contains(&permission)
            && self.roles.as_ref().is_none_or(|own| own.iter().any(|role| roles.contains(role)))
    }
}

/// The rules among `directives`. The roles that they name are added to `roles`.
pub fn rules(directives: &DirectiveList, roles: &mut IndexSet<String>, report: &mut Report) -> Vec<Rule> {
    directives.get_all(DIRECTIVE).map(|directive| rule(directive, roles, report)).collect()
}

/// For a place where a rule would guard nothing.
pub fn refuse_rules(directives: &DirectiveList, hint: &str, report: &mut Report) {
    for directive in directives.get_all(DIRECTIVE) {
        report.error(directive.location(), "`@allow` cannot stand here").hint(hint);
    }
}

fn rule(directive: &Node<Directive>, roles: &mut IndexSet<String>, report: &mut Report) -> Rule {
    for argument in &directive.arguments {
        if argument.value.is_null() || argument.value.as_list().is_some_and(<[_]>::is_empty) {
            report
                .error(
                    argument.location(),
                    format!("`{}` of `@allow` cannot be null or empty", argument.name),
                )
                .hint("give it a value, or leave it out");
        }
        refuse_variables(&argument.value, report);
    }
    let names = directives::names(directive, "roles", report);
    let named = |names: Vec<directives::Mention>| {
        names.into_iter().map(|role| RoleId(roles.insert_full(role.name).0)).collect()
    };
    Rule {
        at: directive.location(),
        roles: names.map(named),
        permissions: match directives::argument(directive, "to") {
            Some(given) => {
                directives::items(given).iter().filter_map(|item| permission(item, report)).collect()
            }
            None => Permission::ALL.to_vec(),
        },
        filter: directives::argument(directive, "where").cloned(),
        set: directives::argument(directive, "set").map(|set| values(set, report)).unwrap_or_default(),
    }
}

fn permission(value: &Node<Value>, report: &mut Report) -> Option<Permission> {
    let found = Permission::ALL.into_iter().find(|it| value.as_enum().is_some_and(|name| name == it.name()));
    if found.is_none() {
        report
            .error(value.location(), format!("`{value}` is nothing that a rule can allow"))
            .hint("use READ, CREATE, UPDATE or DELETE, unquoted");
    }
    found
}

fn values(set: &Node<Value>, report: &mut Report) -> Vec<(String, Node<Value>)> {
    if set.as_object().is_none() {
        report
            .error(set.location(), "`set` must be an object")
            .hint("for example `{owner: {claim: \"sub\"}}`");
    }
    set.as_object()
        .unwrap_or_default()
        .iter()
        .map(|(name, value)| (name.to_string(), value.clone()))
        .collect()
}

fn refuse_variables(value: &Node<Value>, report: &mut Report) {
    match &**value {
        Value::Variable(name) => {
            report
                .error(value.location(), "a rule has no variables")
                .hint(format!("write `{{claim: \"{name}\"}}`"));
        }
        Value::List(items) => items.iter().for_each(|item| refuse_variables(item, report)),
        Value::Object(entries) => entries.iter().for_each(|(_, entry)| refuse_variables(entry, report)),
        _ => {}
    }
}
