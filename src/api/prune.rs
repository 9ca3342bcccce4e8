//! Removes parts of a schema, and then whatever they leave empty or unreachable.
//!
//! A type is copied only if it changes, so a pruned schema shares the rest with its original.

use apollo_compiler::ast::{FieldDefinition, InputValueDefinition, Type};
use apollo_compiler::schema::{Component, ExtendedType};
use apollo_compiler::{Name, Schema, name};
use hashbrown::HashSet;

use super::PLACEHOLDER;

/// Keeps those fields or values of the type `name` that `keeps` accepts.
pub fn retain(schema: &mut Schema, name: &str, keeps: impl Fn(&str) -> bool) {
    let Some(ty) = schema.types.get_mut(name).filter(|ty| !members(ty).all(|member| keeps(member))) else {
        return;
    };
    match ty {
        ExtendedType::Object(ty) => ty.make_mut().fields.retain(|name, _| keeps(name)),
        ExtendedType::Interface(ty) => ty.make_mut().fields.retain(|name, _| keeps(name)),
        ExtendedType::InputObject(ty) => ty.make_mut().fields.retain(|name, _| keeps(name)),
        ExtendedType::Enum(ty) => ty.make_mut().values.retain(|name, _| keeps(name)),
        ExtendedType::Scalar(_) | ExtendedType::Union(_) => {}
    }
}

pub fn make_nullable(schema: &mut Schema, type_name: &str, field_name: &str) {
    if schema.type_field(type_name, field_name).is_ok_and(|field| field.ty.is_non_null()) {
        change_field(schema, type_name, field_name, |field| field.ty = field.ty.clone().nullable());
    }
}

/// Keeps those interfaces of the type `name` that `keeps` accepts.
pub fn retain_interfaces(schema: &mut Schema, name: &str, keeps: impl Fn(&str) -> bool) {
    match schema.types.get_mut(name) {
        Some(ExtendedType::Object(ty)) if !ty.implements_interfaces.iter().all(|it| keeps(it)) => {
            ty.make_mut().implements_interfaces.retain(|it| keeps(it));
        }
        Some(ExtendedType::Interface(ty)) if !ty.implements_interfaces.iter().all(|it| keeps(it)) => {
            ty.make_mut().implements_interfaces.retain(|it| keeps(it));
        }
        _ => {}
    }
}

/// Gives a type that has no field left a placeholder.
pub fn keep_from_being_empty(schema: &mut Schema, name: &str) {
    if is_empty(schema, name) {
        add_placeholder(schema, name);
    }
}

pub fn is_empty(schema: &Schema, name: &str) -> bool {
    schema.types.get(name).is_some_and(|ty| members(ty).next().is_none())
}

/// Adds a field that is always null, or an input that is ignored.
pub fn add_placeholder(schema: &mut Schema, type_name: &str) {
    let name = Name::new_static_unchecked(PLACEHOLDER);
    let ty = Type::Named(name!("Boolean"));
    let fields = match schema.types.get_mut(type_name) {
        Some(ExtendedType::Object(ty)) => &mut ty.make_mut().fields,
        Some(ExtendedType::Interface(ty)) => &mut ty.make_mut().fields,
        Some(ExtendedType::InputObject(input)) => {
            let field = InputValueDefinition {
                description: Some("Ignored. This caller may give no other field here.".into()),
                name: name.clone(),
                ty: ty.into(),
                default_value: None,
                directives: Default::default(),
            };
            input.make_mut().fields.insert(name, Component::new(field));
            return;
        }
        _ => return,
    };
    let field = FieldDefinition {
        description: Some(
            "Always null. It stands in a type that would have no field for this caller.".into(),
        ),
        name: name.clone(),
        arguments: Vec::new(),
        ty,
        directives: Default::default(),
    };
    fields.entry(name).or_insert(Component::new(field));
}

/// Makes the schema valid again.
pub fn tidy(schema: &mut Schema) {
    loop {
        let is_empty = |ty: &ExtendedType| !ty.is_scalar() && members(ty).next().is_none();
        let empty: HashSet<Name> =
            schema.types.values().filter(|ty| is_empty(ty)).map(|ty| ty.name().clone()).collect();
        if empty.is_empty() {
            break;
        }
        schema.types.retain(|name, _| !empty.contains(name));
        remove_uses(schema, &empty);
    }
    let roots = schema.schema_definition.make_mut();
    for root in [&mut roots.mutation, &mut roots.subscription] {
        root.take_if(|name| !schema.types.contains_key(&name.name));
    }
    let reachable = reachable(schema);
    schema.types.retain(|name, _| reachable.contains(name));
    schema.types.shrink_to_fit();
    for name in &reachable {
        retain_interfaces(schema, name, |interface| reachable.contains(interface));
    }
}

fn remove_uses(schema: &mut Schema, gone: &HashSet<Name>) {
    let is_gone = |input: &InputValueDefinition| gone.contains(input.ty.inner_named_type());
    let users = schema.types.values().filter(|ty| used_types(ty).any(|used| gone.contains(used)));
    for user in users.cloned().collect::<Vec<_>>() {
        let name = user.name();
        if let ExtendedType::InputObject(input) = &user {
            let is_useless = input.fields.values().any(|field| is_gone(field) && field.is_required());
            retain(schema, name, |field| !is_useless && !is_gone(&input.fields[field]));
        }
        let mut removed = HashSet::new();
        for field in fields(&user) {
            let mut lost = field.arguments.iter().filter(|argument| is_gone(argument)).peekable();
            let loses_some = lost.peek().is_some();
            if gone.contains(field.ty.inner_named_type()) || lost.any(|argument| argument.is_required()) {
                removed.insert(field.name.as_str());
            } else if loses_some {
                change_field(schema, name, &field.name, |field| {
                    field.arguments.retain(|argument| !is_gone(argument))
                });
            }
        }
        retain(schema, name, |field| !removed.contains(field));
    }
}

fn reachable(schema: &Schema) -> HashSet<Name> {
    let roots = schema.schema_definition.iter_root_operations().map(|(_, name)| &name.name);
    let mut waiting: Vec<&Name> =
        roots.chain(schema.types.keys().filter(|name| name.starts_with("__"))).collect();
    let mut reached = HashSet::new();
    while let Some(name) = waiting.pop() {
        if reached.insert(name.clone()) {
            waiting.extend(schema.types.get(name).into_iter().flat_map(used_types));
        }
    }
    reached
}

fn change_field(
    schema: &mut Schema,
    type_name: &str,
    field_name: &str,
    change: impl FnOnce(&mut FieldDefinition),
) {
    let fields = match schema.types.get_mut(type_name) {
        Some(ExtendedType::Object(ty)) => &mut ty.make_mut().fields,
        Some(ExtendedType::Interface(ty)) => &mut ty.make_mut().fields,
        _ => return,
    };
    if let Some(field) = fields.get_mut(field_name) {
        change(field.make_mut());
    }
}

/// The fields of an object type or an interface.
fn fields(ty: &ExtendedType) -> impl Iterator<Item = &FieldDefinition> {
    let fields = match ty {
        ExtendedType::Object(ty) => Some(&ty.fields),
        ExtendedType::Interface(ty) => Some(&ty.fields),
        _ => None,
    };
    fields.into_iter().flat_map(|fields| fields.values()).map(|field| &*field.node)
}

fn inputs(ty: &ExtendedType) -> impl Iterator<Item = &InputValueDefinition> {
    ty.as_input_object().into_iter().flat_map(|input| input.fields.values()).map(|field| &*field.node)
}

/// The names of a type's fields or values.
pub fn members(ty: &ExtendedType) -> impl Iterator<Item = &Name> {
    let values = ty.as_enum().into_iter().flat_map(|of| of.values.keys());
    fields(ty).map(|field| &field.name).chain(inputs(ty).map(|input| &input.name)).chain(values)
}

fn used_types(ty: &ExtendedType) -> impl Iterator<Item = &Name> {
    let arguments = fields(ty).flat_map(|field| &field.arguments).map(|argument| &*argument.ty);
    let types = fields(ty).map(|field| &field.ty).chain(arguments).chain(inputs(ty).map(|input| &*input.ty));
    types.map(Type::inner_named_type)
}
