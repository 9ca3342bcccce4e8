//! The API as an Apollo Federation 2 subgraph: its keys, its two root fields, and its SDL.
//!
//! They are added to a finished API, whole or a role's, so they name nothing that it lacks.

use std::sync::{Arc, OnceLock};

use apollo_compiler::ast::{Argument, Directive, FieldDefinition, InputValueDefinition};
use apollo_compiler::schema::{Component, ExtendedType, ObjectType, ScalarType, UnionType};
use apollo_compiler::validation::Valid;
use apollo_compiler::{Name, Node, Schema, ast, name, ty};
use indexmap::IndexMap;

use super::Api;
use crate::error::SetupError;
use crate::model::{Field, Model, Scalar, Type, TypeId};

pub const SERVICE: &str = "_service";
pub const ENTITIES: &str = "_entities";
pub const REPRESENTATIONS: &str = "representations";
/// The scalar of a representation.
pub const ANY: &str = "_Any";
const SERVICE_TYPE: &str = "_Service";
const ENTITY_UNION: &str = "_Entity";
const LINK: &str =
    r#"extend schema @link(url: "https://specs.apollo.dev/federation/v2.3", import: ["@key", "@shareable"])"#;

/// What Federation adds to an API.
#[derive(Debug)]
pub struct Federation {
    /// Those that have a key, by name.
    pub entities: IndexMap<String, Entity>,
    sdl: OnceLock<String>,
}

#[derive(Debug)]
pub struct Entity {
    pub ty: TypeId,
    /// Its own key first, then each `@unique`.
    pub keys: Vec<Key>,
}

#[derive(Debug, PartialEq)]
pub struct Key {
    pub paths: Vec<KeyPath>,
}

/// A field of a key. If that is a link, the key field of its target follows, and so on.
pub type KeyPath = Vec<String>;

/// As in `@key(fields: "order { id } line")`.
impl std::fmt::Display for Key {
    fn fmt(&self, formatter: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        let each = self.paths.iter().map(|path| path.join(" { ") + &" }".repeat(path.len() - 1));
        formatter.write_str(&each.collect::<Vec<_>>().join(" "))
    }
}

impl Api {
    /// Refuses a schema that uses one of Federation's names.
    pub fn check_federation_names(&self) -> Result<(), SetupError> {
        let query = self.schema.root_operation(ast::OperationType::Query);
        let is_root_field =
            |name: &&str| query.is_some_and(|query| self.schema.type_field(query, name).is_ok());
        let mut types = [ANY, SERVICE_TYPE, ENTITY_UNION].into_iter();
        let taken = types.find(|name| self.schema.types.contains_key(*name));
        match taken.or_else(|| [SERVICE, ENTITIES].into_iter().find(is_root_field)) {
            Some(name) => {
                Err(SetupError::Other(format!("--federation needs the name `{name}`, which the schema uses")))
            }
            None => Ok(()),
        }
    }

    pub fn federated(self, model: &Model) -> Self {
        let mut schema = self.schema.into_inner();
        let entities =
            model.entities().filter_map(|(ty, _)| Some((ty.name.clone(), entity(model, &schema, ty)?)));
        let federation = Federation { entities: entities.collect(), sdl: OnceLock::new() };
        add_root_fields(&mut schema, &federation);
        Self { schema: Valid::assume_valid(schema), federation: Some(Arc::new(federation)), ..self }
    }

    /// What a gateway composes, if this API is federated.
    pub fn federation_sdl(&self) -> Option<&str> {
        let federation = self.federation.as_ref()?;
        Some(federation.sdl.get_or_init(|| sdl(Schema::clone(&self.schema), federation)))
    }
}

fn entity(model: &Model, schema: &Schema, ty: &Type) -> Option<Entity> {
    let mut keys = Vec::new();
    for fields in ty.all_keys().filter(|fields| !fields.is_empty()) {
        let paths = fields.iter().map(|name| key_path(model, schema, ty, &ty.fields[name]));
        let key = paths.collect::<Option<_>>().map(|paths| Key { paths });
        keys.extend(key.filter(|key| !keys.contains(key)));
    }
    (!keys.is_empty()).then_some(Entity { ty: ty.id, keys })
}

/// `None` if `schema` lacks the field, or it cannot be in a key: a list, JSON, or a link to an interface.
fn key_path<'m>(
    model: &'m Model,
    schema: &Schema,
    mut ty: &'m Type,
    mut field: &'m Field,
) -> Option<KeyPath> {
    let mut path = Vec::new();
    // Keys that are links could lead round in a circle.
    while path.len() <= model.types.len() {
        let is_plain = !field.wrapping.list && !field.readable()?.is(Scalar::Json) && !ty.is_interface();
        if !is_plain || !schema.type_field(&ty.name, &field.name).ok()?.arguments.is_empty() {
            return None;
        }
        path.push(field.name.clone());
        let Some(target) = field.target() else { return Some(path) };
        ty = &model[target.ty];
        let [key] = &ty.key[..] else { return None };
        field = ty.fields.get(key)?;
    }
    None
}

fn add_root_fields(schema: &mut Schema, federation: &Federation) {
    let service = ObjectType {
        description: None,
        name: name!("_Service"),
        implements_interfaces: Default::default(),
        directives: Default::default(),
        fields: [field(name!("sdl"), Vec::new(), ty!(String!))].into_iter().collect(),
    };
    let mut types = vec![ExtendedType::from(service)];
    let mut fields = vec![field(name!("_service"), Vec::new(), ty!(_Service!))];
    // A union cannot be empty.
    if !federation.entities.is_empty() {
        let members = federation.entities.keys().map(|name| Name::new_unchecked(name).into()).collect();
        let union =
            UnionType { description: None, name: name!("_Entity"), directives: Default::default(), members };
        let any = ScalarType { description: None, name: name!("_Any"), directives: Default::default() };
        types.extend([union.into(), any.into()]);
        let representations = InputValueDefinition {
            description: None,
            name: name!("representations"),
            ty: ty!([_Any!]!).into(),
            default_value: None,
            directives: Default::default(),
        };
        fields.push(field(name!("_entities"), vec![representations.into()], ty!([_Entity]!)));
    }
    schema.types.extend(types.into_iter().map(|ty| (ty.name().clone(), ty)));
    if let Some(query) = query_type(schema) {
        query.fields.extend(fields);
    }
}

fn field(
    name: Name,
    arguments: Vec<Node<InputValueDefinition>>,
    ty: ast::Type,
) -> (Name, Component<FieldDefinition>) {
    let directives = Default::default();
    (name.clone(), FieldDefinition { description: None, name, arguments, ty, directives }.into())
}

fn query_type(schema: &mut Schema) -> Option<&mut ObjectType> {
    match schema.types.get_mut(&schema.schema_definition.query.as_ref()?.name)? {
        ExtendedType::Object(query) => Some(query.make_mut()),
        _ => None,
    }
}

/// An object type with no key is a plain value, which another subgraph may have too.
fn sdl(mut schema: Schema, federation: &Federation) -> String {
    schema.types.retain(|name, _| ![ANY, SERVICE_TYPE, ENTITY_UNION].contains(&name.as_str()));
    if let Some(query) = query_type(&mut schema) {
        query.fields.retain(|name, _| name != SERVICE && name != ENTITIES);
    }
    let roots: Vec<_> =
        schema.schema_definition.iter_root_operations().map(|(_, it)| it.name.clone()).collect();
    for (name, ty) in schema.types.iter_mut().filter(|(name, ty)| !ty.is_built_in() && !roots.contains(name))
    {
        let ExtendedType::Object(object) = ty else { continue };
        let directives = match federation.entities.get(name.as_str()) {
            Some(entity) => entity.keys.iter().map(key_directive).collect(),
            None => vec![Directive { name: name!("shareable"), arguments: Vec::new() }],
        };
        object.make_mut().directives.extend(directives.into_iter().map(Component::new));
    }
    format!("{LINK}\n\n{schema}")
}

fn key_directive(key: &Key) -> Directive {
    let fields = Argument { name: name!("fields"), value: ast::Value::String(key.to_string()).into() };
    Directive { name: name!("key"), arguments: vec![fields.into()] }
}
