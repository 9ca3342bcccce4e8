//! Fields with `@sql`: their text and arguments, and the types that only such fields lead to.

use apollo_compiler::Node;
use apollo_compiler::ast::{self, Directive};
use hashbrown::HashSet;

use super::sql_text::{CLAIMS, SqlForm, SqlId, SqlText};
use super::{Field, Leaf, Model, Permission, Type, TypeId, TypeKind, Wrapping, directives};
use crate::diagnostic::{Position, Report};

pub const DIRECTIVE: &str = "sql";

/// An argument that the schema declares, for the field's SQL.
#[derive(Debug)]
pub struct Argument {
    pub name: String,
    pub description: Option<String>,
    pub deprecated: Option<String>,
    pub at: Position,
    pub leaf: Leaf,
    pub wrapping: Wrapping,
    pub default: Option<Node<ast::Value>>,
}

impl Argument {
    pub fn is_required(&self) -> bool {
        self.wrapping.non_null && self.default.is_none()
    }

    pub fn type_name(&self) -> String {
        self.wrapping.wrap(self.leaf.name())
    }
}

/// `is_link` says that the field's type has fields of its own.
pub fn text(id: SqlId, directive: &Node<Directive>, is_link: bool, report: &mut Report) -> Option<SqlText> {
    let (given, gives_rows) = match ["value", "rows"].map(|name| directives::argument(directive, name)) {
        [Some(value), None] if is_link => {
            report
                .error(value.location(), "`value` gives a scalar or an enum")
                .hint("for an entity or another type, write `rows: \"select …\"`");
            return None;
        }
        [Some(value), None] => (value, false),
        [None, Some(rows)] => (rows, true),
        _ => {
            report.error(directive.location(), "`@sql` takes either `value` or `rows`");
            return None;
        }
    };
    let at = given.location();
    let parsed = given.as_str().ok_or_else(|| "it must be a string".to_owned());
    let parsed = parsed.and_then(|text| SqlText::parse(id, at, text, gives_rows));
    parsed.map_err(|cause| _ = report.error(at, format!("in `@sql`: {cause}"))).ok()
}

/// The mistakes that show once all types are known.
pub fn check(model: &Model, report: &mut Report) {
    let reached = reached_types(model);
    for ty in &model.types {
        if ty.kind == TypeKind::Plain && !reached.contains(&ty.id) {
            report.error(ty.at, format!("`{}` is not an entity", ty.name)).hint(match ty.name.as_str() {
                "Subscription" => "remove it: Terrace gives it the fields of `Query`".to_owned(),
                name => format!("write `type {name} @entity`, or give its rows with `@sql(rows: …)`"),
            });
        }
        for field in ty.fields.values() {
            check_target(model, ty, field, &reached, report);
            field.sql().iter().for_each(|sql| check_text(ty, field, sql, report));
            if ty.is_root() {
                check_root_field(model, ty, field, report);
            }
        }
    }
}

/// The types that some `@sql` gives rows of, by a way from an entity or a root.
fn reached_types(model: &Model) -> HashSet<TypeId> {
    let mut waiting: Vec<_> = model.types.iter().filter(|ty| ty.kind != TypeKind::Plain).collect();
    let mut reached = HashSet::new();
    while let Some(ty) = waiting.pop() {
        let targets = ty.links().filter(|(field, _)| field.sql().is_some()).map(|(_, target)| target.ty);
        waiting.extend(targets.filter(|id| reached.insert(*id)).map(|id| &model[id]));
    }
    reached
}

fn check_target(model: &Model, ty: &Type, field: &Field, reached: &HashSet<TypeId>, report: &mut Report) {
    let Some(target) = field.target().map(|target| &model[target.ty]) else { return };
    let name = &target.name;
    let message = match (target.kind, field.sql()) {
        (TypeKind::Query | TypeKind::Mutation, _) => format!("no field can be of the type `{name}`"),
        (TypeKind::Interface, Some(_)) => {
            format!("`rows` cannot give the interface `{name}`: make a field for each implementer")
        }
        (TypeKind::Plain, None) if reached.contains(&target.id) && ty.kind != TypeKind::Interface => {
            format!("`{name}` has no table, so a link to it needs `@sql(rows: …)`")
        }
        _ => return,
    };
    report.error(field.at, message);
}

fn check_text(ty: &Type, field: &Field, sql: &SqlText, report: &mut Report) {
    let declared = || field.arguments.iter().map(|argument| argument.name.as_str());
    for name in sql.arguments().filter(|name| !declared().any(|own| own == *name)) {
        report
            .error(sql.at, format!("`{}` has no argument `{name}`", field.name))
            .hint(format!("declare it, as in `{}({name}: Int!)`", field.name))
            .suggest(name, declared().chain([CLAIMS]));
    }
    for argument in &field.arguments {
        if argument.name == CLAIMS {
            report.error(argument.at, "`$claims` is the caller's claims, so no argument can have that name");
        } else if !sql.arguments().any(|name| *name == argument.name) {
            report.warn(argument.at, format!("the SQL does not use `${}`", argument.name));
        }
    }
    if sql.form == SqlForm::Write && ty.kind != TypeKind::Mutation {
        report.error(sql.at, "a query's SQL cannot write").hint("move the field to `extend type Mutation`");
    }
    if ty.is_root() && (sql.takes_whole_row() || sql.columns().next().is_some()) {
        report.error(sql.at, "a root field has no row, and so no `this`");
    } else if ty.kind == TypeKind::Plain && sql.takes_whole_row() {
        report
            .error(sql.at, format!("`{}` has no table, so `this` is not a value", ty.name))
            .hint("name a column, as in `this.total`");
    }
}

fn check_root_field(model: &Model, root: &Type, field: &Field, report: &mut Report) {
    if model.has_rules && field.rules.is_empty() {
        report.warn(field.at, format!("nobody may use `{}`, since it has no `@allow`", field.name));
    }
    for rule in &field.rules {
        if rule.filter.is_some() || !rule.set.is_empty() {
            report
                .error(rule.at, "a root field has no row, so its rule has no `where` and no `set`")
                .hint("test `$claims` in its SQL");
        } else if !root.root_permissions().iter().any(|it| rule.permissions.contains(it)) {
            report.error(rule.at, format!("this allows nothing on `{}`", root.name)).hint("leave `to` out");
        }
    }
    if field.routes().iter().any(|route| !route.child_filters.is_empty()) {
        report.error(field.at, "a root field has no `@where`").hint("put the condition in its SQL");
    }
}

impl Type {
    /// For a root type: a rule on one of its fields must give one of these.
    pub fn root_permissions(&self) -> &'static [Permission] {
        match self.kind {
            TypeKind::Mutation => &[Permission::Create, Permission::Update, Permission::Delete],
            _ => &[Permission::Read],
        }
    }
}
