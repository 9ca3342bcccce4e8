//! Terrace's directives: where each may stand, which arguments it takes, and how to read them.

use apollo_compiler::Node;
use apollo_compiler::ast::{Definition, Directive, DirectiveList, Value};
use hashbrown::HashSet;

use super::names::identifier;
use super::{rule, search, sql_field};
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

/// The first release ignored these names, so a schema may have directives of its own that are called
/// the same, or nearly so.
#[rustfmt::skip]
const LATER_DIRECTIVES: &[Spec] = &[
    Spec { name: "default", places: &[Place::Field], required: &[], optional: &["value", "sql", "onUpdate"] },
    Spec { name: "unique", places: &[Place::Type, Place::Field], required: &[], optional: &["fields"] },
    Spec { name: "index", places: &[Place::Type, Place::Field], required: &[], optional: &["fields"] },
    Spec { name: "check", places: &[Place::Type], required: &["sql"], optional: &["message"] },
    Spec { name: "onDelete", places: &[Place::Field], required: &["action"], optional: &[] },
    Spec { name: "renamed", places: &[Place::Type, Place::Field, Place::Enum, Place::EnumValue], required: &["from"], optional: &[] },
    Spec { name: sql_field::DIRECTIVE, places: &[Place::Field], required: &[], optional: &["value", "rows"] },
    Spec { name: search::DIRECTIVE, places: &[Place::Type], required: &["name"], optional: &["fields", "language", "column"] },
];

/// Whichever of [`LATER_DIRECTIVES`] has one of these is meant as Terrace's.
const TELLING_ARGUMENTS: &[&str] = &["sql", "onUpdate", "action", "rows"];

impl Spec {
    fn home(&self) -> &'static str {
        match (self.places.contains(&Place::Type), self.places.contains(&Place::Field)) {
            (true, true) => "a type or a field",
            (true, false) => "a type",
            (false, _) => "a field",
        }
    }

    fn takes(&self, argument: &str) -> bool {
        self.required.contains(&argument) || self.optional.contains(&argument)
    }

    /// Whether `directive` is another tool's of the same name, such as `@index(unique: true)`.
    fn is_namesake(&self, directive: &Directive, place: Place) -> bool {
        let given = || directive.arguments.iter().map(|argument| argument.name.as_str());
        let is_strange = |name: &str| {
            let mut known = self.required.iter().chain(self.optional);
            known.all(|ours| strsim::damerau_levenshtein(name, ours) > 2)
        };
        if directive.arguments.is_empty() {
            return !self.places.contains(&place);
        }
        given().any(is_strange) && !given().any(|name| self.takes(name) && TELLING_ARGUMENTS.contains(&name))
    }

    fn repeats_on(&self, place: Place) -> bool {
        self.name == rule::DIRECTIVE
            || place == Place::Type && matches!(self.name, "unique" | "index" | "check" | search::DIRECTIVE)
    }
}

/// Checks directives, and remembers which foreign ones it has warned of.
pub struct Checker {
    /// Directives that the schema defines are its own, however near their names are to ours.
    pub defined: HashSet<String>,
    /// The names among [`LATER_DIRECTIVES`] that the schema defines with other arguments, and so keeps.
    taken: HashSet<&'static str>,
    warned: HashSet<String>,
}

impl Checker {
    pub fn new(definitions: &[Definition]) -> Self {
        let defined = || definitions.iter().filter_map(Definition::as_directive_definition);
        let is_taken = |spec: &&Spec| {
            defined().filter(|own| own.name == spec.name).any(|own| {
                own.arguments.iter().any(|argument| !spec.takes(&argument.name))
                    || spec.required.iter().any(|name| own.argument_by_name(name).is_none())
            })
        };
        Self {
            defined: defined().map(|own| own.name.to_string()).collect(),
            taken: LATER_DIRECTIVES.iter().filter(is_taken).map(|spec| spec.name).collect(),
            warned: HashSet::new(),
        }
    }

    fn spec(&self, directive: &Directive, place: Place) -> Option<&'static Spec> {
        let is_ours = |spec: &&Spec| {
            let is_defined_for_elsewhere = self.defined.contains(spec.name) && !spec.places.contains(&place);
            !self.taken.contains(spec.name)
                && !is_defined_for_elsewhere
                && !spec.is_namesake(directive, place)
        };
        DIRECTIVES
            .iter()
            .chain(LATER_DIRECTIVES.iter().filter(is_ours))
            .find(|spec| directive.name == spec.name)
    }

    /// Those of `directives` that are Terrace's, and may stand there.
    pub fn ours(&self, directives: &DirectiveList, place: Place) -> DirectiveList {
        let belongs = |it: &Directive| self.spec(it, place).is_some_and(|spec| spec.places.contains(&place));
        directives.iter().filter(|directive| belongs(directive)).cloned().collect()
    }

    pub fn check(&mut self, directives: &DirectiveList, place: Place, report: &mut Report) {
        for (index, directive) in directives.iter().enumerate() {
            let name = directive.name.as_str();
            let at = directive.location();
            let Some(spec) = self.spec(directive, place) else {
                self.foreign(directive, report);
                continue;
            };
            if !spec.places.contains(&place) {
                report
                    .error(at, format!("`@{name}` cannot stand here"))
                    .hint(format!("it belongs on {}", spec.home()));
            } else if !spec.repeats_on(place)
                && directives[..index].iter().any(|it| it.name == name && self.spec(it, place).is_some())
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
                let near = LATER_DIRECTIVES.iter().find(|spec| is_near(&spec.name));
                let as_written =
                    if near.is_some_and(|spec| spec.name == name) { ", as written here," } else { "" };
                let warning = report
                    .warn(at, format!("`@{name}`{as_written} means nothing to Terrace, and is ignored"));
                match near.filter(|_| !self.defined.contains(name)) {
                    Some(spec) if spec.name == name => {
                        let takes = [spec.required, spec.optional].concat().join(", ");
                        warning.hint(format!(
                            "Terrace's `@{name}` belongs on {}, and takes {takes}",
                            spec.home()
                        ));
                    }
                    Some(spec) => _ = warning.hint(format!("did you mean `@{}`?", spec.name)),
                    None => {}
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
