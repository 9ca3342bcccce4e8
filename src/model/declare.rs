//! The first pass: definitions become types, enums and fields. Links are only noted, for
//! [`resolve`](super::resolve), as they need every type to be known.

use std::sync::Arc;

use apollo_compiler::ast::{self, Definition};
use apollo_compiler::{Name, Node};
use hashbrown::HashMap;
use indexmap::{IndexMap, IndexSet};

use super::declared_link::{self, DeclaredLink, Links, WAYS_TO_LINK};
use super::directives::{self, Checker, Mention, Place};
use super::draft::{Draft, Kind, drafts};
use super::names::{SqlNames, identifier, snake_case};
use super::table_directives::{self, Written};
use super::{
    Enum, EnumValue, Field, FieldKind, Leaf, Renamed, Scalar, Stored, TableName, Target, Type, TypeId,
    Wrapping, rule,
};
use crate::diagnostic::Report;

pub struct Declared {
    pub types: Vec<Type>,
    pub enums: Vec<Arc<Enum>>,
    pub links: Links,
    /// For each type.
    pub written: Vec<Written>,
    pub roles: IndexSet<String>,
    pub has_rules: bool,
}

/// What a field's type can name, beside a scalar.
enum Named {
    Type(TypeId),
    Enum(Arc<Enum>),
    LeftOut,
}

struct Declarer<'r> {
    report: &'r mut Report,
    checker: Checker,
    named: HashMap<String, Named>,
    tables: SqlNames,
    links: Links,
    roles: IndexSet<String>,
}

pub fn declare(definitions: &[Definition], report: &mut Report) -> Declared {
    let checker = Checker::new(definitions);
    let drafts = drafts(definitions, report);
    let mut declarer = Declarer {
        report,
        checker,
        named: HashMap::new(),
        tables: SqlNames::default(),
        links: Links::new(),
        roles: IndexSet::new(),
    };

    let mut enums = Vec::new();
    let mut kept = Vec::new();
    for (name, draft) in &drafts {
        let named = if declarer.is_left_out(name, draft) {
            Named::LeftOut
        } else if draft.kind == Kind::Enum {
            let declared = Arc::new(declarer.enumeration(name, draft));
            enums.push(declared.clone());
            Named::Enum(declared)
        } else {
            kept.push((name, draft));
            Named::Type(TypeId(kept.len() - 1))
        };
        declarer.named.insert(name.to_string(), named);
    }
    let written = kept.iter().map(|(_, draft)| declarer.written(draft)).collect();
    let types: Vec<Type> = kept
        .into_iter()
        .enumerate()
        .map(|(id, (name, draft))| declarer.ty(TypeId(id), name, draft))
        .collect();
    if types.is_empty() {
        let hint = "start with `type Book @entity { id: ID! }`";
        declarer.report.error(None, "there are no entities").hint(hint);
    }
    // A rule on something that is left out still closes the rest.
    let has_rules = drafts.values().any(|draft| {
        draft.directives.has(rule::DIRECTIVE)
            || draft.fields.iter().any(|field| field.directives.has(rule::DIRECTIVE))
    });
    Declared { types, enums, links: declarer.links, written, roles: declarer.roles, has_rules }
}

impl Declarer<'_> {
    fn is_left_out(&mut self, name: &Name, draft: &Draft) -> bool {
        let lacking = if name == "_Schema_" {
            "full-text search (`@fulltext`) or the other directives of `_Schema_`"
        } else if draft.directives.has("aggregation") {
            "`@aggregation`"
        } else {
            let is_built_in = Scalar::named(name).is_some_and(|scalar| scalar.spec().description.is_none());
            if is_built_in {
                self.report.error(name.location(), format!("`{name}` is one of GraphQL's own scalars"));
            }
            self.check_name(name);
            return is_built_in;
        };
        self.report.warn(name.location(), format!("`{name}` is left out: Terrace does not have {lacking}"));
        true
    }

    fn check_name(&mut self, name: &Name) {
        if name.starts_with("__") {
            self.report.error(name.location(), "GraphQL reserves names that start with `__`");
        }
    }

    fn written(&self, draft: &Draft) -> Written {
        let fields = draft
            .fields
            .iter()
            .map(|it| (it.name.to_string(), self.checker.ours(&it.directives, Place::Field)));
        Written {
            on_type: self.checker.ours(&draft.directives, Place::Type),
            on_fields: fields.collect(),
            defined: self.checker.defined.clone(),
        }
    }

    fn renamed(&mut self, directives: &ast::DirectiveList, place: Place) -> Option<Renamed> {
        table_directives::renamed(&self.checker.ours(directives, place), self.report)
    }

    fn enumeration(&mut self, name: &Name, draft: &Draft) -> Enum {
        self.checker.check(&draft.directives, Place::Enum, self.report);
        let mut values = Vec::<EnumValue>::new();
        for definition in &draft.values {
            let value = &definition.value;
            let directives = &definition.directives;
            self.check_name(value);
            self.checker.check(directives, Place::EnumValue, self.report);
            let label = match directives.get("column").and_then(|column| directives::argument(column, "name"))
            {
                Some(label) if label.as_str() == Some("") => Some(String::new()),
                Some(label) => directives::mention(label, self.report).map(|label| label.name),
                None => None,
            };
            let label = label.unwrap_or_else(|| identifier(value));
            if values.iter().any(|earlier| *value == *earlier.name) {
                self.report.warn(value.location(), format!("`{name}` repeats `{value}`, which counts once"));
            } else if values.iter().any(|earlier| earlier.label == label) {
                self.report
                    .error(value.location(), format!("two values of `{name}` are stored as '{label}'"))
                    .hint("give one another label, with `@column(name: …)`");
            } else {
                let description = text(&definition.description);
                let deprecated = directives::deprecation(directives);
                let renamed = self.renamed(directives, Place::EnumValue);
                values.push(EnumValue { name: value.to_string(), label, description, deprecated, renamed });
            }
        }
        if draft.values.is_empty() {
            self.report.error(name.location(), format!("`{name}` has no values"));
        }
        Enum {
            name: name.to_string(),
            description: text(&draft.description),
            at: name.location(),
            values,
            renamed: self.renamed(&draft.directives, Place::Enum),
        }
    }

    fn ty(&mut self, id: TypeId, name: &Name, draft: &Draft) -> Type {
        self.checker.check(&draft.directives, Place::Type, self.report);
        let mut ty = Type {
            id,
            name: name.to_string(),
            description: text(&draft.description),
            at: name.location(),
            table: None,
            soft_delete: None,
            plural: None,
            key: Vec::new(),
            fields: IndexMap::new(),
            interfaces: draft.interfaces.iter().filter_map(|interface| self.interface(interface)).collect(),
            members: Vec::new(),
            rules: rule::rules(&draft.directives, &mut self.roles, self.report),
            unique_keys: Vec::new(),
            indexes: Vec::new(),
            checks: Vec::new(),
            renamed: self.renamed(&draft.directives, Place::Type),
        };
        if draft.kind == Kind::Interface {
            let hint = "an interface shows what its implementers allow: put the rule on each of those";
            rule::refuse_rules(&draft.directives, hint, self.report);
            draft.fields.iter().for_each(|field| rule::refuse_rules(&field.directives, hint, self.report));
        }
        let mut columns = SqlNames::default();
        self.warn_of_like_names(draft);
        for definition in &draft.fields {
            if ty.fields.contains_key(definition.name.as_str()) {
                self.report.error(
                    definition.name.location(),
                    format!("`{name}.{}` is defined twice", definition.name),
                );
            } else if let Some(field) = self.field(id, definition, &mut columns) {
                ty.fields.insert(field.name.clone(), field);
            }
        }
        if draft.fields.is_empty() {
            self.report.error(ty.at, format!("`{name}` has no fields"));
        }
        match (draft.kind, draft.directives.get("entity")) {
            (Kind::Object, Some(entity)) => self.entity(&mut ty, entity, draft),
            (Kind::Object, None) => {
                let hint = match name.as_str() {
                    "Query" | "Mutation" | "Subscription" => {
                        "remove it: Terrace generates the root types".to_owned()
                    }
                    _ => format!("write `type {name} @entity`"),
                };
                self.report.error(ty.at, format!("`{name}` is not an entity")).hint(hint);
                ty.table = Some(TableName { schema: None, name: self.tables.table(name) });
            }
            (_, entity) => ty.plural = entity.and_then(|entity| self.plural(entity)),
        }
        ty
    }

    fn warn_of_like_names(&mut self, draft: &Draft) {
        let has_default_column =
            |field: &&Node<ast::FieldDefinition>| !WAYS_TO_LINK.iter().any(|way| field.directives.has(way));
        let mut seen = HashMap::new();
        for field in draft.fields.iter().filter(has_default_column) {
            let name = &field.name;
            let column = identifier(&snake_case(&field.name));
            if let Some(earlier) = seen.insert(column.clone(), name).filter(|earlier| *earlier != name) {
                let outcome = match snake_case(earlier) == snake_case(name) {
                    true => "they share it",
                    false => "it goes to whichever is declared first",
                };
                self.report
                    .warn(
                        name.location(),
                        format!("`{earlier}` and `{name}` both come to the column `{column}`, and {outcome}"),
                    )
                    .hint("give each its column, with `@column(name: …)`");
            }
        }
    }

    fn interface(&mut self, name: &Name) -> Option<TypeId> {
        if let Some(Named::Type(id)) = self.named.get(name.as_str()) {
            return Some(*id);
        }
        let known = self.named.keys().map(String::as_str);
        self.report.error(name.location(), format!("unknown interface `{name}`")).suggest(name, known);
        None
    }

    fn entity(&mut self, ty: &mut Type, entity: &ast::Directive, draft: &Draft) {
        let name =
            directives::sql_name(entity, "table", self.report).unwrap_or_else(|| self.tables.table(&ty.name));
        ty.table = Some(TableName { schema: directives::sql_name(entity, "schema", self.report), name });
        ty.soft_delete = directives::sql_name(entity, "softDelete", self.report);
        ty.plural = self.plural(entity);
        let by_default = || vec![Mention { name: "id".to_owned(), at: ty.at }];
        for Mention { name, at } in directives::names(entity, "key", self.report).unwrap_or_else(by_default) {
            if ty.key.contains(&name) {
                self.report.error(at, format!("the key names `{name}` twice"));
            } else if ty.fields.contains_key(&name) {
                ty.key.push(name);
            } else if !draft.fields.iter().any(|mistaken| *mistaken.name == name) {
                self.report
                    .error(at, format!("`{}` has no field `{name}` to be its key", ty.name))
                    .hint("add the field, name another with `@entity(key: \"…\")`, or say `key: []`");
            }
        }
    }

    fn plural(&mut self, entity: &ast::Directive) -> Option<String> {
        let Mention { name, at } = directives::name(entity, "plural", self.report)?;
        if !Name::is_valid_syntax(&name) || name.starts_with("__") {
            self.report.error(at, format!("`{name}` cannot be the name of a GraphQL field"));
        }
        Some(name)
    }

    fn field(
        &mut self,
        owner: TypeId,
        definition: &ast::FieldDefinition,
        columns: &mut SqlNames,
    ) -> Option<Field> {
        let name = &definition.name;
        let directives = &definition.directives;
        let at = definition.name.location();
        self.check_name(name);
        self.checker.check(directives, Place::Field, self.report);
        if !definition.arguments.is_empty() {
            self.report.warn(at, format!("the arguments of `{name}` are left out: Terrace makes its own"));
        }
        let ty = &definition.ty;
        let type_name = definition.ty.inner_named_type();
        if ty.is_list() && ty.item_type().is_list() {
            self.report
                .error(at, format!("`{name}` is a list of lists"))
                .hint("use `JSON`, or an entity for the inner list");
        }
        let column =
            directives.get("column").and_then(|column| directives::sql_name(column, "name", self.report));
        let mut column = || column.clone().unwrap_or_else(|| columns.column(name));
        for argument in &definition.arguments {
            rule::refuse_rules(&argument.directives, "put it after the field's type", self.report);
        }
        let rules = rule::rules(directives, &mut self.roles, self.report);
        let renamed = self.renamed(directives, Place::Field);
        let field = |kind| Field {
            rules,
            default: None,
            on_delete: None,
            renamed,
            name: name.to_string(),
            description: text(&definition.description),
            deprecated: directives::deprecation(directives),
            at,
            wrapping: Wrapping {
                non_null: ty.is_non_null(),
                list: ty.is_list(),
                item_non_null: ty.item_type().is_non_null(),
            },
            kind,
        };
        let leaf = match (self.named.get(type_name.as_str()), Scalar::named(type_name)) {
            (Some(&Named::Type(ty)), _) => {
                let target = Target { ty, is_reverse: directives.has("derivedFrom"), routes: Vec::new() };
                let filter =
                    directives.get("where").and_then(|it| directives::argument(it, "filter")).cloned();
                if let Some(kind) = declared_link::kind(directives, column, self.report) {
                    self.links.insert((owner, name.to_string()), DeclaredLink { kind, filter });
                }
                // A stored link gets its column in the second pass, which knows the type of the target's key.
                return Some(field(FieldKind::DerivedLink(target)));
            }
            (Some(Named::Enum(of)), _) => Leaf::Enum(of.clone()),
            (_, Some(scalar)) => Leaf::Scalar(scalar),
            (Some(Named::LeftOut), _) => {
                self.report.warn(at, format!("`{name}` is left out, as `{type_name}` is"));
                return None;
            }
            (None, None) => {
                let scalars = Scalar::ALL.map(|scalar| scalar.spec().name);
                self.report
                    .error(type_name.location(), format!("unknown type `{type_name}`"))
                    .hint(format!("use an entity, an interface, an enum, or one of {}", scalars.join(", ")))
                    .suggest(type_name, self.named.keys().map(String::as_str).chain(scalars));
                return None;
            }
        };
        for link in
            directives.iter().filter(|it| ["derivedFrom", "through", "join", "where"].contains(&&*it.name))
        {
            let message = format!("`@{}` belongs on a link, and `{type_name}` is not an entity", link.name);
            self.report.error(link.location(), message);
        }
        Some(field(FieldKind::Column(Stored { column: column(), leaf })))
    }
}

fn text(description: &Option<Node<str>>) -> Option<String> {
    description.as_deref().map(str::to_owned)
}
