//! Terrace's directives: where each may stand, which arguments it takes, and how to read them.

use apollo_compiler::Node;
use apollo_compiler::ast::{Directive, DirectiveList, Value};
use hashbrown::HashSet;

use super::names::identifier;
use super::rule;
use crate::diagnostic::{Position, Report};

#[derive(Clone, Copy, PartialEq)]
pub enum Place {
    Type,
    Field,
    Enum,
    EnumValue,
}

struct Spec {
    name: &'static str,
    places: &'static [Place],
    required: &'static [&'static str],
    optional: &'static [&'static str],
}

const RULE_ARGUMENTS: &[&str] = &["roles", "to", "where", "set"];

/// The last three arguments of `@entity` are graph-node's. They say how rows are written, and
/// change no answer.
#[rustfmt::skip]
const DIRECTIVES: &[Spec] = &[
    Spec { name: "entity", places: &[Place::Type, Place::Enum], required: &[],
           optional: &["table", "schema", "key", "plural", "softDelete", "immutable", "timeseries", "skipDuplicates"] },
    Spec { name: "column", places: &[Place::Field, Place::EnumValue], required: &["name"], optional: &[] },
    Spec { name: "derivedFrom", places: &[Place::Field], required: &["field"], optional: &[] },
    Spec { name: "through", places: &[Place::Field], required: &["table", "parent", "child"], optional: &["schema"] },
    Spec { name: "join", places: &[Place::Field], required: &["on"], optional: &[] },
    Spec { name: "where", places: &[Place::Field], required: &["filter"], optional: &[] },
    Spec { name: rule::DIRECTIVE, places: &[Place::Type, Place::Field], required: &[], optional: RULE_ARGUMENTS },
    Spec { name: "deprecated", places: &[Place::Field, Place::EnumValue], required: &[], optional: &["reason"] },
];

/// Checks directives, and remembers which foreign ones it has warned of.
pub struct Checker {
    /// Directives that the schema defines are its own, however near their names are to ours.
    pub defined: HashSet<String>,
    pub warned: HashSet<String>,
}

impl Checker {
    pub fn check(&mut self, directives: &DirectiveList, place: Place, report: &mut Report) {
        for (index, directive) in directives.iter().enumerate() {
            let name = directive.name.as_str();
            let at = directive.location();
            let Some(spec) = DIRECTIVES.iter().find(|spec| spec.name == name) else {
                self.foreign(directive, report);
                continue;
            };
            if !spec.places.contains(&place) {
                let home = if spec.places.contains(&Place::Type) { "a type" } else { "a field" };
                report
                    .error(at, format!("`@{name}` cannot stand here"))
                    .hint(format!("it belongs on {home}"));
            } else if name != rule::DIRECTIVE
                && directives[..index].iter().any(|earlier| earlier.name == name)
            {
                report.error(at, format!("`@{name}` is given twice")).hint("keep one of them");
            } else {
                check_arguments(directive, spec, report);
            }
        }
    }

    fn foreign(&mut self, directive: &Node<Directive>, report: &mut Report) {
        let name = directive.name.as_str();
        let at = directive.location();
        // A misspelt rule would leave its rows open, so it is looked for more widely.
        let reads_as_rule =
            directive.arguments.iter().all(|argument| RULE_ARGUMENTS.contains(&argument.name.as_str()));
        let is_near = |ours: &&str| {
            let distance = strsim::damerau_levenshtein(&name.to_lowercase(), &ours.to_lowercase());
            let is_misspelt_rule =
                *ours == rule::DIRECTIVE && reads_as_rule && name.to_lowercase().starts_with('a');
            distance <= if ours.len() > 6 || is_misspelt_rule { 2 } else { 1 }
        };
        match DIRECTIVES.iter().map(|spec| spec.name).find(is_near) {
            Some(ours) if !self.defined.contains(name) => {
                report
                    .error(at, format!("unknown directive `@{name}`"))
                    .hint(format!("did you mean `@{ours}`?"));
            }
            _ if self.warned.insert(name.to_owned()) => {
                let warning = report.warn(at, format!("`@{name}` means nothing to Terrace, and is ignored"));
                if matches!(name, "default" | "unique" | "index") {
                    warning.hint("add it to the table in SQL: `migrate` leaves that in place");
                }
            }
            _ => {}
        }
    }
}

fn check_arguments(directive: &Node<Directive>, spec: &Spec, report: &mut Report) {
    let known = [spec.required, spec.optional].concat();
    let mut seen = HashSet::new();
    for argument in &directive.arguments {
        let name = argument.name.as_str();
        if !known.contains(&name) {
            report
                .error(argument.location(), format!("`@{}` has no argument `{name}`", spec.name))
                .hint(format!("it takes {}", known.join(", ")))
                .suggest(name, known.iter().copied());
        } else if !seen.insert(name) {
            report.error(argument.location(), format!("`{name}` is given twice"));
        }
    }
    for name in spec.required.iter().filter(|name| argument(directive, name).is_none()) {
        report.error(directive.location(), format!("`@{}` needs the argument `{name}`", spec.name));
    }
}

/// A name that a directive mentions, and where.
#[derive(Clone)]
pub struct Mention {
    pub name: String,
    pub at: Position,
}

pub fn argument<'d>(directive: &'d Directive, name: &str) -> Option<&'d Node<Value>> {
    directive.specified_argument_by_name(name).filter(|value| !value.is_null())
}

pub fn mention(value: &Node<Value>, report: &mut Report) -> Option<Mention> {
    match value.as_str() {
        Some(name) if !name.is_empty() && !name.contains('\0') => {
            Some(Mention { name: name.to_owned(), at: value.location() })
        }
        _ => {
            report.error(value.location(), format!("expected a name in double quotes, not `{value}`"));
            None
        }
    }
}

pub fn name(directive: &Directive, argument_name: &str, report: &mut Report) -> Option<Mention> {
    mention(argument(directive, argument_name)?, report)
}

/// The name of a table, a column or a schema, as PostgreSQL stores it.
pub fn sql_name(directive: &Directive, argument_name: &str, report: &mut Report) -> Option<String> {
    name(directive, argument_name, report).map(|mention| identifier(&mention.name))
}

pub fn names(directive: &Directive, argument_name: &str, report: &mut Report) -> Option<Vec<Mention>> {
    Some(items(argument(directive, argument_name)?).iter().filter_map(|item| mention(item, report)).collect())
}

/// As everywhere in GraphQL, one value stands for a list of one.
pub fn items(value: &Node<Value>) -> &[Node<Value>] {
    value.as_list().unwrap_or(std::slice::from_ref(value))
}

pub fn deprecation(directives: &DirectiveList) -> Option<String> {
    let reason = argument(directives.get("deprecated")?, "reason").and_then(|reason| reason.as_str());
    Some(reason.unwrap_or("No longer supported").to_owned())
}
