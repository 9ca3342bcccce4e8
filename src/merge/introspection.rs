//! Answers `__schema` and `__type` from the API's schema.
//!
//! apollo-compiler can answer them too, but as a tree of values with no bound on its size, and a
//! short query can ask for gigabytes. Written as bytes, introspection keeps the response's limit.

use apollo_compiler::ast::{
    DirectiveDefinition, DirectiveList, EnumValueDefinition, FieldDefinition, InputValueDefinition, Type,
};
use apollo_compiler::schema::ExtendedType;
use apollo_compiler::{Node, Schema};

use super::TooLarge;
use crate::plan::MetaField;
use crate::value::json::write_string;

/// An object of one of the introspection types.
#[derive(Clone, Copy)]
enum Meta<'s> {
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

enum Answer<'s> {
    Null,
    Flag(bool),
    Text(&'s str),
    Owned(String),
    Object(Meta<'s>),
    List(Vec<Answer<'s>>),
}

struct Introspector<'s> {
    schema: &'s Schema,
    max_bytes: usize,
}

/// Writes the type called `name`, or without a name the schema.
pub fn write(
    schema: &Schema,
    name: Option<&[u8]>,
    fields: &[MetaField],
    max_bytes: usize,
    out: &mut Vec<u8>,
) -> Result<(), TooLarge> {
    let introspector = Introspector { schema, max_bytes };
    let root =
        name.map_or(Answer::Object(Meta::Schema), |name| introspector.named(&String::from_utf8_lossy(name)));
    introspector.write(root, fields, out)
}

impl<'s> Introspector<'s> {
    fn write(&self, answer: Answer<'s>, fields: &[MetaField], out: &mut Vec<u8>) -> Result<(), TooLarge> {
        match answer {
            Answer::Null => out.extend_from_slice(b"null"),
            Answer::Flag(flag) => out.extend_from_slice(if flag { b"true" } else { b"false" }),
            Answer::Text(text) => write_string(text.as_bytes(), out),
            Answer::Owned(text) => write_string(text.as_bytes(), out),
            Answer::List(items) => {
                out.push(b'[');
                for (index, item) in items.into_iter().enumerate() {
                    out.extend((index > 0).then_some(b','));
                    self.write(item, fields, out)?;
                }
                out.push(b']');
            }
            Answer::Object(object) => {
                out.push(b'{');
                for (index, field) in fields.iter().enumerate() {
                    out.extend((index > 0).then_some(b','));
                    write_string(field.key.as_bytes(), out);
                    out.push(b':');
                    self.write(self.field(object, field), &field.fields, out)?;
                }
                out.push(b'}');
            }
        }
        if out.len() > self.max_bytes { Err(TooLarge) } else { Ok(()) }
    }

    fn field(&self, object: Meta<'s>, field: &MetaField) -> Answer<'s> {
        let schema = self.schema;
        let root = |kind| schema.root_operation(kind).map_or(Answer::Null, |name| self.named(name));
        let shown = |items: &mut dyn Iterator<Item = Meta<'s>>| {
            Answer::List(
                items
                    .filter(|item| field.include_deprecated || item.deprecation().is_none())
                    .map(Answer::Object)
                    .collect(),
            )
        };
        let arguments =
            |list: &'s [Node<InputValueDefinition>]| shown(&mut list.iter().map(|it| Meta::InputValue(it)));
        let types = |names: &mut dyn Iterator<Item = &str>| {
            Answer::List(names.map(|name| self.named(name)).collect())
        };
        use ExtendedType::{Enum, InputObject, Interface, Object};
        use apollo_compiler::ast::OperationType::{Mutation, Query, Subscription};
        match (object, field.name.as_str()) {
            (_, "__typename") => Answer::Text(object.type_name()),
            (_, "name") => object.name_and_description().0.map_or(Answer::Null, Answer::Text),
            (_, "description") => {
                object.name_and_description().1.map_or(Answer::Null, |text| Answer::Text(text))
            }
            (_, "kind") => Answer::Text(object.kind()),
            (_, "isDeprecated") => Answer::Flag(object.deprecation().is_some()),
            (_, "deprecationReason") => object.deprecation().map_or(Answer::Null, Answer::Text),
            (Meta::Schema, "types") => shown(&mut schema.types.values().map(Meta::Named)),
            (Meta::Schema, "directives") => {
                shown(&mut schema.directive_definitions.values().map(|it| Meta::Directive(it)))
            }
            (Meta::Schema, "queryType") => root(Query),
            (Meta::Schema, "mutationType") => root(Mutation),
            (Meta::Schema, "subscriptionType") => root(Subscription),
            (Meta::Named(Object(ty)), "fields") => shown(&mut ty.fields.values().map(|it| Meta::Field(it))),
            (Meta::Named(Interface(ty)), "fields") => {
                shown(&mut ty.fields.values().map(|it| Meta::Field(it)))
            }
            (Meta::Named(Enum(ty)), "enumValues") => {
                shown(&mut ty.values.values().map(|it| Meta::EnumValue(it)))
            }
            (Meta::Named(InputObject(ty)), "inputFields") => {
                shown(&mut ty.fields.values().map(|it| Meta::InputValue(it)))
            }
            (Meta::Named(Object(ty)), "interfaces") => {
                types(&mut ty.implements_interfaces.iter().map(|it| it.as_str()))
            }
            (Meta::Named(Interface(ty)), "interfaces") => {
                types(&mut ty.implements_interfaces.iter().map(|it| it.as_str()))
            }
            (Meta::Named(Interface(ty)), "possibleTypes") => {
                let implements = |other: &&ExtendedType| matches!(other, Object(it) if it.implements_interfaces.contains(&ty.name));
                shown(&mut schema.types.values().filter(implements).map(Meta::Named))
            }
            (Meta::NonNull(ty), "ofType") => self.nullable(ty),
            (Meta::List(item), "ofType") => self.ty(item),
            (Meta::Field(it), "type") => self.ty(&it.ty),
            (Meta::Field(it), "args") => arguments(&it.arguments),
            (Meta::InputValue(it), "type") => self.ty(&it.ty),
            (Meta::InputValue(it), "defaultValue") => it
                .default_value
                .as_ref()
                .map_or(Answer::Null, |value| Answer::Owned(value.serialize().no_indent().to_string())),
            (Meta::Directive(it), "args") => arguments(&it.arguments),
            (Meta::Directive(it), "isRepeatable") => Answer::Flag(it.repeatable),
            (Meta::Directive(it), "locations") => {
                Answer::List(it.locations.iter().map(|place| Answer::Text(place.name())).collect())
            }
            _ => Answer::Null,
        }
    }

    fn named(&self, name: &str) -> Answer<'s> {
        self.schema.types.get(name).map_or(Answer::Null, |ty| Answer::Object(Meta::Named(ty)))
    }

    fn ty(&self, ty: &'s Type) -> Answer<'s> {
        if ty.is_non_null() { Answer::Object(Meta::NonNull(ty)) } else { self.nullable(ty) }
    }

    fn nullable(&self, ty: &'s Type) -> Answer<'s> {
        if ty.is_list() {
            Answer::Object(Meta::List(ty.item_type()))
        } else {
            self.named(ty.inner_named_type())
        }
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
