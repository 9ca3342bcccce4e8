//! Turns SDL into the API's schema. Its layout does not matter: it is printed anew for people.
//!
//! A thousand tables have half a million fields, arguments and enum values. So each definition is parsed
//! as it comes, its text and syntax tree are dropped, and parts that are equal are held once.

use std::hash::Hash;

use apollo_compiler::ast::{
    Definition, Document, FieldDefinition, InputObjectTypeDefinition, InputValueDefinition, Type,
};
use apollo_compiler::schema::SchemaBuilder;
use apollo_compiler::validation::{DiagnosticList, Valid};
use apollo_compiler::{Name, Node, Schema};
use hashbrown::{HashMap, HashSet};

/// A field, an input field or an enum value: its SDL, with its description and deprecation.
pub fn member(text: String, description: Option<&str>, deprecated: Option<&str>) -> String {
    let deprecation = deprecated.map(|reason| format!(" @deprecated(reason: {})", string(reason)));
    format!("{}{text}{}", description.map(string).unwrap_or_default(), deprecation.unwrap_or_default())
}

pub fn described(text: impl Into<String>, description: &str) -> String {
    member(text.into(), Some(description), None)
}

/// Every JSON string is a GraphQL string. The space keeps an empty one from opening a block string.
fn string(text: &str) -> String {
    format!("{} ", serde_json::Value::from(text))
}

#[derive(Default)]
pub struct Sdl {
    /// In an option, since it is extended by value.
    builder: Option<SchemaBuilder>,
    shared: Shared,
    /// By their text.
    parsed_types: HashMap<String, Node<Type>>,
    errors: Vec<String>,
}

impl Sdl {
    /// `head` is what stands before the braces, such as `type Book`.
    pub fn define(
        &mut self,
        head: &str,
        description: Option<&str>,
        members: impl IntoIterator<Item = String>,
    ) {
        let members: String = members.into_iter().map(|member| member + "\n").collect();
        self.declare(&format!("{head} {{\n{members}}}"), description);
    }

    pub fn declare(&mut self, text: &str, description: Option<&str>) {
        let parsed = Document::parse(member(text.to_owned(), description, None), "api.graphql");
        let document = parsed.unwrap_or_else(|invalid| {
            self.errors.extend(messages(&invalid.errors));
            invalid.partial
        });
        document.definitions.into_iter().for_each(|definition| self.add(definition));
    }

    /// An input whose fields have only a name and a type. Filters are most of an API, and this spares
    /// them the parser.
    pub fn define_plain_input(&mut self, name: &str, description: &str, fields: Vec<(Name, String)>) {
        let input = InputObjectTypeDefinition {
            description: Some(description.into()),
            name: self.name(name),
            directives: Default::default(),
            fields: fields.into_iter().filter_map(|(name, ty)| self.plain_field(name, ty)).collect(),
        };
        self.add(Definition::InputObjectTypeDefinition(input.into()));
    }

    /// `text` must be a GraphQL name, as is any that is made of the model's names and our suffixes.
    pub fn name(&mut self, text: &str) -> Name {
        self.shared.names.get_or_insert_with(text, Name::new_unchecked).clone()
    }

    fn plain_field(&mut self, name: Name, ty: String) -> Option<Node<InputValueDefinition>> {
        if !self.parsed_types.contains_key(&ty) {
            let parsed =
                Type::parse(&ty, "api.graphql").map_err(|errors| self.errors.extend(messages(&errors)));
            self.parsed_types.insert(ty.clone(), parsed.ok()?.into());
        }
        let ty = self.parsed_types[&ty].clone();
        Some(
            InputValueDefinition {
                description: None,
                name,
                ty,
                default_value: None,
                directives: Default::default(),
            }
            .into(),
        )
    }

    fn add(&mut self, mut definition: Definition) {
        self.shared.definition(&mut definition);
        let document = Document { sources: Default::default(), definitions: vec![definition] };
        self.builder = Some(self.builder.take().unwrap_or_default().add_ast(&document));
    }

    /// The schema. `report` is called with each reason why it is not valid.
    pub fn finish(self, mut report: impl FnMut(String)) -> Valid<Schema> {
        self.errors.into_iter().for_each(&mut report);
        drop(self.shared);
        self.builder.unwrap_or_default().build().and_then(Schema::validate).unwrap_or_else(|invalid| {
            messages(&invalid.errors).for_each(report);
            Valid::assume_valid(invalid.partial)
        })
    }
}

fn messages(errors: &DiagnosticList) -> impl Iterator<Item = String> {
    errors.iter().map(|found| found.error.to_string())
}

/// The first of each set of equal parts.
#[derive(Default)]
struct Shared {
    names: HashSet<Name>,
    fields: HashSet<Node<FieldDefinition>>,
    inputs: HashSet<Node<InputValueDefinition>>,
    types: HashSet<Node<Type>>,
}

impl Shared {
    fn definition(&mut self, definition: &mut Definition) {
        match definition {
            Definition::ObjectTypeDefinition(ty) => self.fields(&mut ty.make_mut().fields),
            Definition::InterfaceTypeDefinition(ty) => self.fields(&mut ty.make_mut().fields),
            Definition::InputObjectTypeDefinition(ty) => self.inputs(&mut ty.make_mut().fields),
            _ => {}
        }
    }

    fn fields(&mut self, fields: &mut [Node<FieldDefinition>]) {
        for field in fields {
            self.inputs(&mut field.make_mut().arguments);
            share(&mut self.fields, field);
        }
    }

    fn inputs(&mut self, inputs: &mut [Node<InputValueDefinition>]) {
        for input in inputs {
            share(&mut self.types, &mut input.make_mut().ty);
            share(&mut self.inputs, input);
        }
    }
}

fn share<T: Eq + Hash>(known: &mut HashSet<Node<T>>, node: &mut Node<T>) {
    *node = known.get_or_insert(node.clone()).clone();
}
