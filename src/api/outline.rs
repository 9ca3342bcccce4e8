//! What introspection needs to know of an API as a whole. It is worked out when it is first needed.

use apollo_compiler::ast::{DirectiveList, FieldDefinition, InputValueDefinition};
use apollo_compiler::schema::ExtendedType;
use apollo_compiler::{Name, Node, Schema};
use hashbrown::HashMap;

use super::Api;

/// Enough on average for the JSON of a definition, without its names and texts, if every field of it is
/// selected. GraphiQL's query takes about half of this.
const BYTES_PER_DEFINITION: usize = 320;
/// JSON's longest escape: `\u0001`.
const BYTES_PER_ESCAPE: usize = 6;

pub struct Outline {
    implementers: HashMap<Name, Vec<Name>>,
    description_bytes: usize,
}

impl Api {
    /// The object types that implement `interface`, or are members of that union.
    pub fn implementers(&self, interface: &str) -> &[Name] {
        self.outline().implementers.get(interface).map_or(&[], Vec::as_slice)
    }

    /// A size that is enough for an introspection that describes each definition once.
    pub fn description_bytes(&self) -> usize {
        self.outline().description_bytes
    }

    fn outline(&self) -> &Outline {
        self.outline.get_or_init(|| Outline::new(&self.schema))
    }
}

impl Outline {
    fn new(schema: &Schema) -> Self {
        let mut implementers = HashMap::<Name, Vec<Name>>::new();
        for object in schema.types.values().filter_map(ExtendedType::as_object) {
            for interface in &object.implements_interfaces {
                implementers.entry(interface.name.clone()).or_default().push(object.name.clone());
            }
        }
        for union in schema.types.values().filter_map(ExtendedType::as_union) {
            implementers.insert(union.name.clone(), union.members.iter().map(|it| it.name.clone()).collect());
        }
        let types = schema.types.values().map(type_bytes);
        let directives = schema.directive_definitions.values().map(|directive| {
            let arguments: usize = directive.arguments.iter().map(|it| input_bytes(it)).sum();
            definition_bytes(&directive.name, directive.description.as_ref()) + arguments
        });
        Self { implementers, description_bytes: types.chain(directives).sum() }
    }
}

fn type_bytes(ty: &ExtendedType) -> usize {
    // The type names its interface, and the interface names the type.
    let implements = |interface: &Name| BYTES_PER_DEFINITION + interface.len() + ty.name().len();
    let members: usize = match ty {
        ExtendedType::Object(ty) => {
            let interfaces = ty.implements_interfaces.iter().map(|it| implements(it));
            interfaces.chain(ty.fields.values().map(|it| field_bytes(it))).sum()
        }
        ExtendedType::Interface(ty) => {
            let interfaces = ty.implements_interfaces.iter().map(|it| implements(it));
            interfaces.chain(ty.fields.values().map(|it| field_bytes(it))).sum()
        }
        ExtendedType::InputObject(ty) => ty.fields.values().map(|it| input_bytes(it)).sum(),
        ExtendedType::Enum(ty) => ty
            .values
            .values()
            .map(|it| definition_bytes(&it.value, it.description.as_ref()) + reason_bytes(&it.directives))
            .sum(),
        ExtendedType::Union(ty) => ty.members.iter().map(|it| definition_bytes(it, None)).sum(),
        ExtendedType::Scalar(_) => 0,
    };
    definition_bytes(ty.name(), ty.description()) + members
}

fn field_bytes(field: &FieldDefinition) -> usize {
    definition_bytes(&field.name, field.description.as_ref())
        + reason_bytes(&field.directives)
        + field.ty.inner_named_type().len()
        + field.arguments.iter().map(|it| input_bytes(it)).sum::<usize>()
}

fn input_bytes(input: &InputValueDefinition) -> usize {
    definition_bytes(&input.name, input.description.as_ref())
        + reason_bytes(&input.directives)
        + input.ty.inner_named_type().len()
        + input.default_value.as_ref().map_or(0, |value| text_bytes(&value.to_string()))
}

fn definition_bytes(name: &str, description: Option<&Node<str>>) -> usize {
    BYTES_PER_DEFINITION + name.len() + description.map_or(0, |text| text_bytes(text))
}

fn reason_bytes(directives: &DirectiveList) -> usize {
    let deprecated = directives.get("deprecated");
    deprecated.and_then(|it| it.specified_argument_by_name("reason")?.as_str()).map_or(0, text_bytes)
}

fn text_bytes(text: &str) -> usize {
    let is_escaped = |byte| matches!(byte, ..0x20 | b'"' | b'\\');
    text.bytes().map(|byte| if is_escaped(byte) { BYTES_PER_ESCAPE } else { 1 }).sum()
}
