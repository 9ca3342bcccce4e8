//! The first pass over one field: what kind it is, and what its type names.

use std::sync::Arc;

use apollo_compiler::Node;
use apollo_compiler::ast::{self, Directive, DirectiveList, FieldDefinition};

use super::{Declarer, Named, text};
use crate::model::declared_link::{self, DeclaredLink, WAYS_TO_LINK};
use crate::model::directives::{self, Place};
use crate::model::draft::Kind;
use crate::model::names::SqlNames;
use crate::model::sql_text::SqlId;
use crate::model::{
    Argument, Field, FieldKind, FilterText, FixedFilter, Leaf, Link, Route, Scalar, Stored, Target, Type,
    TypeId, Wrapping, rule, sql_field,
};

/// What a field's type names.
enum Holds {
    Rows(TypeId),
    Values(Leaf),
}

impl Declarer<'_> {
    pub(super) fn field(
        &mut self,
        owner: &Type,
        definition: &FieldDefinition,
        columns: &mut SqlNames,
    ) -> Option<Field> {
        let FieldDefinition { name, directives, .. } = definition;
        self.check_name(name);
        self.checker.check(directives, Place::Field, self.report);
        for argument in &definition.arguments {
            rule::refuse_rules(&argument.directives, "put it after the field's type", self.report);
        }
        let rules = rule::rules(directives, &mut self.roles, self.report);
        let renamed = self.renamed(directives, Place::Field);
        let holds = self.holds(name, &definition.ty)?;
        if matches!(holds, Holds::Values(_)) {
            self.refuse_link_directives(definition);
        }
        let kind = match self.sql_directive(directives).filter(|_| !owner.is_interface()) {
            Some(sql) => self.computed(definition, holds, &sql)?,
            None if owner.is_root() => {
                self.report
                    .error(name.location(), format!("the root field `{name}` needs `@sql`"))
                    .hint("Terrace generates the root fields of entities");
                return None;
            }
            None => self.stored_or_linked(owner.id, definition, holds, columns),
        };
        Some(Field {
            name: name.to_string(),
            description: text(&definition.description),
            deprecated: directives::deprecation(directives),
            at: name.location(),
            wrapping: Wrapping::of(&definition.ty),
            kind,
            arguments: self.arguments(owner, definition),
            rules,
            default: None,
            on_delete: None,
            renamed,
        })
    }

    /// `name` is that of the field or the argument.
    fn holds(&mut self, name: &apollo_compiler::Name, ty: &ast::Type) -> Option<Holds> {
        let at = name.location();
        if ty.is_list() && ty.item_type().is_list() {
            self.report
                .error(at, format!("`{name}` is a list of lists"))
                .hint("use `JSON`, or an entity for the inner list");
        }
        let type_name = ty.inner_named_type();
        match (self.named.get(type_name.as_str()), Scalar::named(type_name)) {
            (Some(&Named::Type(ty)), _) => return Some(Holds::Rows(ty)),
            (Some(Named::Enum(of)), _) => return Some(Holds::Values(Leaf::Enum(of.clone()))),
            (_, Some(scalar)) => return Some(Holds::Values(Leaf::Scalar(scalar))),
            (Some(Named::LeftOut), _) => {
                self.report.warn(at, format!("`{name}` is left out, as `{type_name}` is"));
            }
            (None, None) => {
                let scalars = Scalar::ALL.map(|scalar| scalar.spec().name);
                self.report
                    .error(type_name.location(), format!("unknown type `{type_name}`"))
                    .hint(format!("use an entity, an interface, an enum, or one of {}", scalars.join(", ")))
                    .suggest(type_name, self.named.keys().map(String::as_str).chain(scalars));
            }
        }
        None
    }

    fn refuse_link_directives(&mut self, definition: &FieldDefinition) {
        let type_name = definition.ty.inner_named_type();
        let is_for_links = |name: &str| ["derivedFrom", "through", "join", "where"].contains(&name);
        for link in definition.directives.iter().filter(|it| is_for_links(&it.name)) {
            let message = format!("`@{}` belongs on a link, and `{type_name}` is not an entity", link.name);
            self.report.error(link.location(), message);
        }
    }

    fn stored_or_linked(
        &mut self,
        owner: TypeId,
        definition: &FieldDefinition,
        holds: Holds,
        columns: &mut SqlNames,
    ) -> FieldKind {
        let FieldDefinition { name, directives, .. } = definition;
        let column =
            directives.get("column").and_then(|column| directives::sql_name(column, "name", self.report));
        let mut column = || column.clone().unwrap_or_else(|| columns.column(name));
        let ty = match holds {
            Holds::Values(leaf) => return FieldKind::Column(Stored { column: column(), leaf }),
            Holds::Rows(ty) => ty,
        };
        if let Some(kind) = declared_link::kind(directives, column, self.report) {
            self.links
                .insert((owner, name.to_string()), DeclaredLink { kind, filter: fixed_filter(directives) });
        }
        // A stored link gets its column in the second pass, which knows the type of the target's key.
        FieldKind::DerivedLink(Target { ty, is_reverse: directives.has("derivedFrom"), routes: Vec::new() })
    }

    fn sql_directive(&self, directives: &DirectiveList) -> Option<Node<Directive>> {
        self.checker.ours(directives, Place::Field).get(sql_field::DIRECTIVE).cloned()
    }

    fn computed(
        &mut self,
        definition: &FieldDefinition,
        holds: Holds,
        sql: &Node<Directive>,
    ) -> Option<FieldKind> {
        for way in definition.directives.iter().filter(|it| WAYS_TO_LINK.contains(&&*it.name)) {
            self.report.error(way.location(), format!("`@sql` and `@{}` cannot stand together", way.name));
        }
        self.sql_count += 1;
        let is_link = matches!(holds, Holds::Rows(_));
        let text = Arc::new(sql_field::text(SqlId(self.sql_count), sql, is_link, self.report)?);
        let ty = match holds {
            Holds::Values(leaf) => return Some(FieldKind::SqlValue(leaf, text)),
            Holds::Rows(ty) => ty,
        };
        let route = Route {
            child_filters: Vec::from_iter(
                fixed_filter(&definition.directives).map(|text| FixedFilter { ty, text }),
            ),
            parent_fields: vec![definition.name.to_string()],
            ..Route::plain(ty, Link::Sql)
        };
        Some(FieldKind::SqlLink(Target { ty, is_reverse: false, routes: vec![route] }, text))
    }

    /// Whether the field has `@sql`: itself, or for an interface in each implementer.
    fn is_computed(&self, owner: &Type, definition: &FieldDefinition) -> bool {
        let has_sql = |field: &FieldDefinition| self.sql_directive(&field.directives).is_some();
        if !owner.is_interface() {
            return has_sql(definition);
        }
        let objects = self.drafts.values().filter(|draft| draft.kind == Kind::Object);
        let mut implementers =
            objects.filter(|it| it.interfaces.iter().any(|name| *name == *owner.name)).peekable();
        implementers.peek().is_some()
            && implementers
                .all(|it| it.fields.iter().any(|field| field.name == definition.name && has_sql(field)))
    }

    fn arguments(&mut self, owner: &Type, definition: &FieldDefinition) -> Vec<Argument> {
        let FieldDefinition { name, directives, .. } = definition;
        let mut arguments = Vec::<Argument>::new();
        let sql = self.sql_directive(directives);
        if definition.arguments.is_empty() && sql.is_none() {
            return arguments;
        }
        if !self.is_computed(owner, definition) {
            match sql {
                Some(sql) => self
                    .report
                    .warn(sql.location(), "an interface's `@sql` is ignored: put it on each implementer"),
                None => self.report.warn(
                    name.location(),
                    format!("the arguments of `{name}` are left out: Terrace makes its own"),
                ),
            };
            return arguments;
        }
        for given in &definition.arguments {
            let at = given.name.location();
            self.check_name(&given.name);
            match self.holds(&given.name, &given.ty) {
                _ if arguments.iter().any(|earlier| *given.name == *earlier.name) => {
                    self.report.error(at, format!("the argument `{}` is defined twice", given.name));
                }
                Some(Holds::Values(leaf)) => arguments.push(Argument {
                    name: given.name.to_string(),
                    description: text(&given.description),
                    deprecated: directives::deprecation(&given.directives),
                    at,
                    leaf,
                    wrapping: Wrapping::of(&given.ty),
                    default: given.default_value.clone(),
                }),
                Some(Holds::Rows(_)) => {
                    _ = self.report.error(at, "an argument must be a scalar, an enum, or a list of them")
                }
                None => {}
            }
        }
        arguments
    }
}

fn fixed_filter(directives: &DirectiveList) -> Option<FilterText> {
    directives.get("where").and_then(|it| directives::argument(it, "filter")).cloned()
}
