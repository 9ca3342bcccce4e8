//! Joins each definition with its extensions, and leaves out what is not served.

use apollo_compiler::ast::{self, Definition, DirectiveList};
use apollo_compiler::{Name, Node};
use indexmap::IndexMap;

use crate::diagnostic::Report;

/// A definition together with its extensions.
#[derive(Default)]
pub struct Draft {
    pub kind: Kind,
    pub description: Option<Node<str>>,
    pub directives: DirectiveList,
    pub interfaces: Vec<Name>,
    pub fields: Vec<Node<ast::FieldDefinition>>,
    pub values: Vec<Node<ast::EnumValueDefinition>>,
}

#[derive(Clone, Copy, Default, PartialEq)]
pub enum Kind {
    #[default]
    Object,
    Interface,
    Enum,
}

pub fn drafts(definitions: &[Definition], report: &mut Report) -> IndexMap<Name, Draft> {
    let mut drafts = IndexMap::<Name, Draft>::new();
    let (extensions, originals): (Vec<_>, Vec<_>) =
        definitions.iter().partition(|it| it.is_extension_definition());
    for definition in originals.into_iter().chain(extensions) {
        let (Some(name), Some(draft)) = (definition.name(), draft(definition, report)) else { continue };
        match (drafts.get_mut(name), definition.is_extension_definition()) {
            (None, false) => drop(drafts.insert(name.clone(), draft)),
            // Terrace generates these, so a schema can extend them.
            (None, true) if draft.kind == Kind::Object && matches!(name.as_str(), "Query" | "Mutation") => {
                drafts.insert(name.clone(), draft);
            }
            (Some(original), true) if original.kind == draft.kind => {
                original.directives.extend(draft.directives);
                original.interfaces.extend(draft.interfaces);
                original.fields.extend(draft.fields);
                original.values.extend(draft.values);
            }
            (_, true) => _ = report.error(name.location(), format!("there is no such `{name}` to extend")),
            (Some(_), false) => {
                report
                    .error(name.location(), format!("`{name}` is defined twice"))
                    .hint("rename or remove one");
            }
        }
    }
    drafts
}

fn draft(definition: &Definition, report: &mut Report) -> Option<Draft> {
    let directives = definition.directives().clone();
    if !matches!(
        definition,
        Definition::ObjectTypeDefinition(_)
            | Definition::ObjectTypeExtension(_)
            | Definition::InterfaceTypeDefinition(_)
            | Definition::InterfaceTypeExtension(_)
    ) {
        super::rule::refuse_rules(&directives, "it belongs on an entity, or on a field of one", report);
    }
    let composite = |kind, interfaces: &[Name], fields: &[_]| Draft {
        kind,
        interfaces: interfaces.to_vec(),
        fields: fields.to_vec(),
        ..Draft::default()
    };
    let enumeration = |values: &[_]| Draft { kind: Kind::Enum, values: values.to_vec(), ..Draft::default() };
    let (description, draft) = match definition {
        Definition::ObjectTypeDefinition(it) => {
            (it.description.clone(), composite(Kind::Object, &it.implements_interfaces, &it.fields))
        }
        Definition::InterfaceTypeDefinition(it) => {
            (it.description.clone(), composite(Kind::Interface, &it.implements_interfaces, &it.fields))
        }
        Definition::EnumTypeDefinition(it) => (it.description.clone(), enumeration(&it.values)),
        Definition::ObjectTypeExtension(it) => {
            (None, composite(Kind::Object, &it.implements_interfaces, &it.fields))
        }
        Definition::InterfaceTypeExtension(it) => {
            (None, composite(Kind::Interface, &it.implements_interfaces, &it.fields))
        }
        Definition::EnumTypeExtension(it) => (None, enumeration(&it.values)),
        Definition::DirectiveDefinition(_) | Definition::ScalarTypeDefinition(_) => return None,
        Definition::OperationDefinition(_) | Definition::FragmentDefinition(_) => {
            report
                .error(definition.location(), "a query cannot stand in a schema")
                .hint("move it to another folder");
            return None;
        }
        _ => {
            report.warn(
                definition.location(),
                "only types, interfaces and enums are served, so this is left out",
            );
            return None;
        }
    };
    Some(Draft { description, directives, ..draft })
}
