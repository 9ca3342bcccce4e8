//! The first pass: definitions become types, enums and fields. Links are only noted, for
//! [`resolve`](super::resolve), as they need every type to be known.

mod field;

use std::sync::Arc;

use apollo_compiler::ast::{self, Definition};
use apollo_compiler::{Name, Node};
use hashbrown::HashMap;
use indexmap::{IndexMap, IndexSet};

use super::declared_link::{Links, WAYS_TO_LINK};
use super::directives::{self, Checker, Mention, Place};
use super::draft::{Draft, Kind, drafts};
use super::names::{SqlNames, identifier, snake_case};
use super::table_directives::{self, Written};
use super::{Enum, EnumValue, Renamed, Rule, Scalar, TableName, Type, TypeId, TypeKind, rule, sql_field};
use crate::diagnostic::Report;

pub struct Declared {
    pub types: Vec<Type>,
    pub enums: Vec<Arc<Enum>>,
    pub links: Links,
    /// For each type.
    pub written: Vec<Written>,
    /// The directives of graph-node's `_Schema_`.
    pub on_schema: ast::DirectiveList,
    pub roles: IndexSet<String>,
    pub has_rules: bool,
}

/// What a field's type can name, beside a scalar.
enum Named {
    Type(TypeId),
    Enum(Arc<Enum>),
    LeftOut,
}

const GRAPH_NODES_SCHEMA: &str = "_Schema_";

struct Declarer<'r> {
    report: &'r mut Report,
    drafts: &'r IndexMap<Name, Draft>,
    /// How many `@sql` there have been.
    sql_count: usize,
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
        drafts: &drafts,
        sql_count: 0,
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
    let on_schema = drafts.get(GRAPH_NODES_SCHEMA).map(|draft| draft.directives.clone()).unwrap_or_default();
    Declared { types, enums, links: declarer.links, written, on_schema, roles: declarer.roles, has_rules }
}

impl Declarer<'_> {
    fn is_left_out(&mut self, name: &Name, draft: &Draft) -> bool {
        if name == GRAPH_NODES_SCHEMA {
            return true;
        }
        if draft.directives.has("aggregation") {
            self.report.warn(
                name.location(),
                format!("`{name}` is left out: only `terrace subgraphs` has `@aggregation`"),
            );
            return true;
        }
        let is_built_in = Scalar::named(name).is_some_and(|scalar| scalar.spec().description.is_none());
        if is_built_in {
            self.report.error(name.location(), format!("`{name}` is one of GraphQL's own scalars"));
        }
        self.check_name(name);
        is_built_in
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
        let kind = match (draft.kind, name.as_str()) {
            (Kind::Interface, _) => TypeKind::Interface,
            _ if draft.directives.has("entity") => TypeKind::Entity,
            (_, "Query") => TypeKind::Query,
            (_, "Mutation") => TypeKind::Mutation,
            _ => TypeKind::Plain,
        };
        let mut ty = Type {
            description: text(&draft.description),
            at: name.location(),
            interfaces: draft.interfaces.iter().filter_map(|interface| self.interface(interface)).collect(),
            rules: rule::rules(&draft.directives, &mut self.roles, self.report),
            renamed: self.renamed(&draft.directives, Place::Type),
            ..Type::empty(id, kind, name)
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
            } else if let Some(field) = self.field(&ty, definition, &mut columns) {
                ty.fields.insert(field.name.clone(), field);
            }
        }
        if draft.fields.is_empty() {
            self.report.error(ty.at, format!("`{name}` has no fields"));
        }
        match (kind, draft.directives.get("entity")) {
            (TypeKind::Entity, Some(entity)) => self.entity(&mut ty, entity, draft),
            (TypeKind::Interface, Some(entity)) => ty.plural = self.plural(entity),
            (TypeKind::Query | TypeKind::Mutation, _) => {
                rule::refuse_rules(&draft.directives, "put it on each of the root fields", self.report);
                ty.rules = vec![Rule::anyone_reads()];
            }
            (TypeKind::Plain, _) if ty.rules.is_empty() => ty.rules.push(Rule::anyone_reads()),
            _ => {}
        }
        ty
    }

    fn warn_of_like_names(&mut self, draft: &Draft) {
        let has_default_column = |field: &&Node<ast::FieldDefinition>| {
            !WAYS_TO_LINK.iter().chain([&sql_field::DIRECTIVE]).any(|way| field.directives.has(way))
        };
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
}

fn text(description: &Option<Node<str>>) -> Option<String> {
    description.as_deref().map(str::to_owned)
}
