//! What each field of the introspection types answers.
//!
//! <https://spec.graphql.org/October2021/#sec-Schema-Introspection>

use apollo_compiler::ast::{
    DirectiveDefinition, DirectiveList, DirectiveLocation, EnumValueDefinition, FieldDefinition,
    InputValueDefinition, OperationType, Type, Value,
};
use apollo_compiler::collections::{IndexMap, IndexSet};
use apollo_compiler::schema::{Component, ComponentName, EnumType, ExtendedType, InputObjectType};
use apollo_compiler::{Name, Node};

use crate::api::Api;
use crate::plan::MetaField;

/// An object of one of the introspection types.
#[derive(Clone, Copy)]
pub enum Meta<'s> {
    Schema,
    Named(&'s ExtendedType),
    NonNull(&'s Type),
    /// A list of items of this type.
    List(&'s Type),
    Field(&'s FieldDefinition),
    InputValue(&'s InputValueDefinition),
    EnumValue(&'s EnumValueDefinition),
    Directive(&'s DirectiveDefinition),
}

#[derive(Clone, Copy)]
pub enum Answer<'s> {
    Null,
    Flag(bool),
    Name(&'s str),
    Text(&'s str),
    /// A value, which is answered as its GraphQL text.
    Literal(&'s Value),
    Object(Meta<'s>),
    List {
        list: List<'s>,
        include_deprecated: bool,
    },
}

/// A list whose items can be had by their index, so that a chunk can begin at any of them.
#[derive(Clone, Copy)]
pub enum List<'s> {
    Types,
    Directives,
    Fields(&'s IndexMap<Name, Component<FieldDefinition>>),
    InputFields(&'s InputObjectType),
    EnumValues(&'s EnumType),
    Arguments(&'s [Node<InputValueDefinition>]),
    Interfaces(&'s IndexSet<ComponentName>),
    Implementers(&'s [Name]),
    Locations(&'s [DirectiveLocation]),
}

#[derive(Clone, Copy)]
pub struct Resolver<'s>(pub &'s Api);

impl<'s> Resolver<'s> {
    pub fn field(self, object: Meta<'s>, field: &MetaField) -> Answer<'s> {
        use ExtendedType::{Enum, InputObject, Interface, Object};
        let list = |list| Answer::List { list, include_deprecated: field.include_deprecated };
        match (object, field.name.as_str()) {
            (_, "name") => object.name_and_description().0.map_or(Answer::Null, Answer::Name),
            (_, "kind") => Answer::Name(object.kind()),
            (_, "description") => {
                object.name_and_description().1.map_or(Answer::Null, |text| Answer::Text(text))
            }
            (Meta::NonNull(ty), "ofType") => self.nullable(ty),
            (Meta::List(item), "ofType") => self.ty(item),
            (Meta::InputValue(it), "type") => self.ty(&it.ty),
            (Meta::InputValue(it), "defaultValue") => {
                it.default_value.as_deref().map_or(Answer::Null, Answer::Literal)
            }
            (Meta::Field(it), "type") => self.ty(&it.ty),
            (Meta::Field(it), "args") => list(List::Arguments(&it.arguments)),
            (Meta::Schema, "types") => list(List::Types),
            (Meta::Schema, "directives") => list(List::Directives),
            (Meta::Schema, "queryType") => self.root(OperationType::Query),
            (Meta::Schema, "mutationType") => self.root(OperationType::Mutation),
            (Meta::Schema, "subscriptionType") => self.root(OperationType::Subscription),
            (Meta::Named(Object(ty)), "fields") => list(List::Fields(&ty.fields)),
            (Meta::Named(Interface(ty)), "fields") => list(List::Fields(&ty.fields)),
            (Meta::Named(Enum(ty)), "enumValues") => list(List::EnumValues(ty)),
            (Meta::Named(InputObject(ty)), "inputFields") => list(List::InputFields(ty)),
            (Meta::Named(Object(ty)), "interfaces") => list(List::Interfaces(&ty.implements_interfaces)),
            (Meta::Named(Interface(ty)), "interfaces") => list(List::Interfaces(&ty.implements_interfaces)),
            (Meta::Named(ty @ (Interface(_) | ExtendedType::Union(_))), "possibleTypes") => {
                list(List::Implementers(self.0.implementers(ty.name())))
            }
            (Meta::Directive(it), "args") => list(List::Arguments(&it.arguments)),
            (Meta::Directive(it), "isRepeatable") => Answer::Flag(it.repeatable),
            (Meta::Directive(it), "locations") => list(List::Locations(&it.locations)),
            (_, "isDeprecated") => Answer::Flag(object.deprecation().is_some()),
            (_, "deprecationReason") => object.deprecation().map_or(Answer::Null, Answer::Text),
            (_, "__typename") => Answer::Name(object.type_name()),
            _ => Answer::Null,
        }
    }

    /// `None` past the end of the list.
    pub fn item(self, list: List<'s>, index: usize) -> Option<Answer<'s>> {
        let schema = &self.0.schema;
        Some(match list {
            List::Types => Answer::Object(Meta::Named(schema.types.get_index(index)?.1)),
            List::Directives => {
                Answer::Object(Meta::Directive(schema.directive_definitions.get_index(index)?.1))
            }
            List::Fields(fields) => Answer::Object(Meta::Field(fields.get_index(index)?.1)),
            List::InputFields(ty) => Answer::Object(Meta::InputValue(ty.fields.get_index(index)?.1)),
            List::EnumValues(ty) => Answer::Object(Meta::EnumValue(ty.values.get_index(index)?.1)),
            List::Arguments(arguments) => Answer::Object(Meta::InputValue(arguments.get(index)?)),
            List::Interfaces(names) => self.named(names.get_index(index)?),
            List::Implementers(names) => self.named(names.get(index)?),
            List::Locations(places) => Answer::Name(places.get(index)?.name()),
        })
    }

    pub fn named(self, name: &str) -> Answer<'s> {
        self.0.schema.types.get(name).map_or(Answer::Null, |ty| Answer::Object(Meta::Named(ty)))
    }

    fn root(self, kind: OperationType) -> Answer<'s> {
        self.0.schema.root_operation(kind).map_or(Answer::Null, |name| self.named(name))
    }

    fn ty(self, ty: &'s Type) -> Answer<'s> {
        if ty.is_non_null() { Answer::Object(Meta::NonNull(ty)) } else { self.nullable(ty) }
    }

    fn nullable(self, ty: &'s Type) -> Answer<'s> {
        if ty.is_list() {
            Answer::Object(Meta::List(ty.item_type()))
        } else {
            self.named(ty.inner_named_type())
        }
    }
}

impl Answer<'_> {
    pub fn is_deprecated(self) -> bool {
        matches!(self, Self::Object(object) if object.deprecation().is_some())
    }
}

impl<'s> Meta<'s> {
    fn type_name(self) -> &'static str {
        match self {
            Self::Schema => "__Schema",
            Self::Named(_) | Self::NonNull(_) | Self::List(_) => "__Type",
            Self::Field(_) => "__Field",
            Self::InputValue(_) => "__InputValue",
            Self::EnumValue(_) => "__EnumValue",
            Self::Directive(_) => "__Directive",
        }
    }

    fn kind(self) -> &'static str {
        match self {
            Self::Named(ExtendedType::Object(_)) => "OBJECT",
            Self::Named(ExtendedType::Interface(_)) => "INTERFACE",
            Self::Named(ExtendedType::Union(_)) => "UNION",
            Self::Named(ExtendedType::Enum(_)) => "ENUM",
            Self::Named(ExtendedType::InputObject(_)) => "INPUT_OBJECT",
            Self::NonNull(_) => "NON_NULL",
            Self::List(_) => "LIST",
            _ => "SCALAR",
        }
    }

    fn name_and_description(self) -> (Option<&'s str>, Option<&'s Node<str>>) {
        let (name, description) = match self {
            Self::Schema | Self::NonNull(_) | Self::List(_) => return (None, None),
            Self::Named(it) => (it.name(), it.description()),
            Self::Field(it) => (&it.name, it.description.as_ref()),
            Self::InputValue(it) => (&it.name, it.description.as_ref()),
            Self::EnumValue(it) => (&it.value, it.description.as_ref()),
            Self::Directive(it) => (&it.name, it.description.as_ref()),
        };
        (Some(name), description)
    }

    fn deprecation(self) -> Option<&'s str> {
        let directives: &DirectiveList = match self {
            Self::Field(it) => &it.directives,
            Self::InputValue(it) => &it.directives,
            Self::EnumValue(it) => &it.directives,
            _ => return None,
        };
        directives.get("deprecated")?.specified_argument_by_name("reason")?.as_str()
    }
}
