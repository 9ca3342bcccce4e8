//! graph-node's lax reading of a document. It validates little, and its clients rely on that.
//!
//! What graph-node would ignore is taken out of the syntax, and the rest is validated as usual, but for
//! the rules that [`forgives`] names.

use apollo_compiler::ast::{Definition, DirectiveList, Document, Selection, Type, Value};
use apollo_compiler::schema::ExtendedType;
use apollo_compiler::{Name, Node, Schema, ty};
use hashbrown::{HashMap, HashSet};

/// Whether graph-node lacks the rule that apollo-compiler calls `rule`.
pub fn forgives(rule: &str) -> bool {
    matches!(
        rule,
        "UnusedVariable"
            | "UndefinedVariable"
            | "DisallowedVariableUsage"
            | "InvalidFragmentSpread"
            | "ConflictingFieldType"
            | "ConflictingFieldName"
            | "ConflictingFieldArgument"
    )
}

struct Loosener<'s> {
    schema: &'s Schema,
    /// The fragments that have been spread, and are yet to be visited.
    waiting: Vec<Name>,
    /// For a variable that stands where a scalar would not do, the type that would.
    wanted: HashMap<Name, Type>,
}

pub fn loosen(schema: &Schema, document: &mut Document) {
    let mut loosener = Loosener { schema, waiting: Vec::new(), wanted: HashMap::new() };
    let mut operations = Vec::new();
    // Of two with one name, the last counts.
    let mut unused = HashMap::new();
    let mut kept = Vec::new();
    for definition in document.definitions.drain(..) {
        match definition {
            Definition::OperationDefinition(operation) => operations.push(operation),
            Definition::FragmentDefinition(fragment) => _ = unused.insert(fragment.name.clone(), fragment),
            other => kept.push(other),
        }
    }
    for operation in operations.iter_mut().map(Node::make_mut) {
        operation.directives.clear();
        if let Some(root) = schema.root_operation(operation.operation_type) {
            loosener.selections(root, &mut operation.selection_set);
        }
    }
    while let Some(name) = loosener.waiting.pop() {
        let Some(mut node) = unused.remove(&name) else { continue };
        let fragment = node.make_mut();
        fragment.directives.clear();
        loosener.selections(&fragment.type_condition, &mut fragment.selection_set);
        kept.push(Definition::FragmentDefinition(node));
    }
    for variable in operations.iter_mut().flat_map(|it| &mut it.make_mut().variables).map(Node::make_mut) {
        if let Some(wanted) = loosener.wanted.get(&variable.name).filter(|_| !loosener.is_exact(&variable.ty))
        {
            variable.ty = wanted.clone().nullable().into();
        }
        variable.default_value.iter_mut().for_each(|default| loosener.value(&variable.ty, default));
    }
    document.definitions = operations.into_iter().map(Definition::OperationDefinition).chain(kept).collect();
}

impl Loosener<'_> {
    fn selections(&mut self, parent: &Name, selections: &mut [Selection]) {
        for selection in selections {
            match selection {
                Selection::Field(field) => {
                    let field = field.make_mut();
                    self.directives(&mut field.directives);
                    let Ok(definition) = self.schema.type_field(parent, &field.name) else { continue };
                    let mut seen = HashSet::new();
                    field.arguments.retain_mut(|argument| {
                        let known = definition.argument_by_name(&argument.name);
                        known.iter().for_each(|known| self.value(&known.ty, &mut argument.make_mut().value));
                        known.is_some() && seen.insert(argument.name.clone())
                    });
                    self.selections(definition.ty.inner_named_type(), &mut field.selection_set);
                }
                Selection::InlineFragment(fragment) => {
                    let fragment = fragment.make_mut();
                    self.directives(&mut fragment.directives);
                    self.selections(
                        fragment.type_condition.as_ref().unwrap_or(parent),
                        &mut fragment.selection_set,
                    );
                }
                Selection::FragmentSpread(spread) => {
                    self.directives(&mut spread.make_mut().directives);
                    self.waiting.push(spread.fragment_name.clone());
                }
            }
        }
    }

    fn directives(&mut self, directives: &mut DirectiveList) {
        directives.retain(|directive| matches!(&*directive.name, "skip" | "include"));
        for argument in directives.iter_mut().flat_map(|directive| &mut directive.make_mut().arguments) {
            self.value(&ty!(Boolean), &mut argument.make_mut().value);
        }
    }

    fn value(&mut self, ty: &Type, node: &mut Node<Value>) {
        let name = ty.inner_named_type();
        let is_enum = self.schema.get_enum(name).is_some();
        let value = node.make_mut();
        match value {
            Value::Variable(variable) if self.is_exact(ty) => {
                self.wanted.entry(variable.clone()).or_insert_with(|| ty.clone());
            }
            Value::String(text) if is_enum => {
                if let Ok(name) = Name::new(text) {
                    *value = Value::Enum(name);
                }
            }
            Value::Int(number) if name == "ID" => *value = Value::String(number.to_string()),
            Value::List(items) => items.iter_mut().for_each(|item| self.value(ty.item_type(), item)),
            Value::Object(entries) => {
                let Some(input) = self.schema.get_input_object(name) else { return };
                for (key, entry) in entries {
                    input.fields.get(key).iter().for_each(|field| self.value(&field.ty, entry));
                }
            }
            _ => {}
        }
    }

    /// Whether a variable must have this type to stand for it. Any scalar is read as the one that its place needs.
    fn is_exact(&self, ty: &Type) -> bool {
        let name = ty.inner_named_type();
        name == "Boolean"
            || matches!(
                self.schema.types.get(name),
                Some(ExtendedType::Enum(_) | ExtendedType::InputObject(_))
            )
    }
}
