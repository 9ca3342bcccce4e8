//! Where a document uses its variables, and the two validation rules that apollo-compiler leaves
//! out: an input field may not repeat, and a variable inside an object or a list must fit its place.

use apollo_compiler::ast::{Argument, InputValueDefinition, Type, Value, VariableDefinition};
use apollo_compiler::executable::{DirectiveList, Selection, SelectionSet};
use apollo_compiler::{ExecutableDocument, Name, Node, Schema};
use hashbrown::{HashMap, HashSet};

use crate::api::Api;
use crate::error::{Code, Error, Result};
use crate::model::Dialect;
use crate::text::Location;

/// The variables that stand where more than their type bears on the plan.
pub type Usages = HashMap<Name, Usage>;

#[derive(Clone, Copy, Default)]
pub struct Usage {
    /// It switches a part of the plan on or off.
    pub switch: bool,
    /// It is the size or the offset of a page.
    pub size: bool,
    pub cursor: bool,
}

struct Walker<'d> {
    schema: &'d Schema,
    document: &'d ExecutableDocument,
    text: &'d str,
    dialect: Dialect,
    variables: HashMap<&'d Name, &'d VariableDefinition>,
    visited: HashSet<&'d Name>,
    usages: Usages,
}

pub fn check(api: &Api, document: &ExecutableDocument, text: &str) -> Result<Usages> {
    let mut walker = Walker {
        schema: &api.schema,
        dialect: api.dialect,
        document,
        text,
        variables: HashMap::new(),
        visited: HashSet::new(),
        usages: Usages::new(),
    };
    for operation in document.operations.iter() {
        walker.variables = operation.variables.iter().map(|variable| (&variable.name, &**variable)).collect();
        walker.visited.clear();
        for variable in &operation.variables {
            variable
                .default_value
                .iter()
                .try_for_each(|default| walker.value(default, Some(&variable.ty), false))?;
        }
        walker.selections(&operation.selection_set)?;
    }
    Ok(walker.usages)
}

impl<'d> Walker<'d> {
    fn selections(&mut self, set: &'d SelectionSet) -> Result<()> {
        for selection in &set.selections {
            self.directives(selection.directives())?;
            match selection {
                Selection::Field(field) => {
                    self.arguments(&field.arguments, &field.definition.arguments)?;
                    self.selections(&field.selection_set)?;
                }
                Selection::InlineFragment(fragment) => self.selections(&fragment.selection_set)?,
                Selection::FragmentSpread(spread) => {
                    if let Some(fragment) = spread.fragment_def(self.document)
                        && self.visited.insert(&spread.fragment_name)
                    {
                        self.selections(&fragment.selection_set)?;
                    }
                }
            }
        }
        Ok(())
    }

    fn directives(&mut self, directives: &DirectiveList) -> Result<()> {
        directives.iter().try_for_each(|directive| {
            match self.schema.directive_definitions.get(&directive.name) {
                Some(definition) => self.arguments(&directive.arguments, &definition.arguments),
                None => Ok(()),
            }
        })
    }

    fn arguments(
        &mut self,
        arguments: &[Node<Argument>],
        definitions: &[Node<InputValueDefinition>],
    ) -> Result<()> {
        for argument in arguments {
            if let Value::Variable(variable) = &*argument.value {
                let usage = self.usages.entry(variable.clone()).or_default();
                match argument.name.as_str() {
                    "if" | "includeDeprecated" => usage.switch = true,
                    "first" | "last" | "skip" => usage.size = true,
                    "after" | "before" => usage.cursor = true,
                    _ => {}
                }
            }
            self.input(
                &argument.value,
                definitions.iter().find(|it| it.name == argument.name).map(|it| &**it),
            )?;
        }
        Ok(())
    }

    fn input(&self, value: &Node<Value>, definition: Option<&InputValueDefinition>) -> Result<()> {
        self.value(
            value,
            definition.map(|it| &*it.ty),
            definition.is_some_and(|it| it.default_value.is_some()),
        )
    }

    /// `ty` is `None` inside a `JSON` literal, where anything goes.
    fn value(&self, value: &Node<Value>, ty: Option<&Type>, has_default: bool) -> Result<()> {
        match &**value {
            Value::Variable(name) if self.dialect == Dialect::Terrace => {
                let Some(variable) = self.variables.get(name) else {
                    return Err(self.invalid(value, format!("variable `${name}` is not defined")));
                };
                match ty {
                    Some(ty) if !fits(variable, ty, has_default) => {
                        let own = &variable.ty;
                        Err(self.invalid(
                            value,
                            format!("variable `${name}` of type `{own}` cannot be used as `{ty}`"),
                        ))
                    }
                    _ => Ok(()),
                }
            }
            Value::List(items) => {
                let item_type = ty.filter(|ty| ty.is_list()).map(Type::item_type);
                items.iter().try_for_each(|item| self.value(item, item_type, false))
            }
            Value::Object(entries) => {
                let input = ty.and_then(|ty| self.schema.get_input_object(ty.inner_named_type()));
                let mut seen = HashSet::new();
                entries.iter().try_for_each(|(name, entry)| match seen.insert(name) {
                    true => {
                        self.input(entry, input.and_then(|input| input.fields.get(name)).map(|it| &*it.node))
                    }
                    false => {
                        Err(self.invalid(entry, format!("the input field `{name}` is given more than once")))
                    }
                })
            }
            _ => Ok(()),
        }
    }

    fn invalid(&self, value: &Node<Value>, message: String) -> Error {
        let offset = value.location().map_or(0, |span| span.offset());
        Error::new(Code::GraphqlValidationFailed, message).at(Location::of(self.text, offset))
    }
}

/// The specification's `IsVariableUsageAllowed`.
fn fits(variable: &VariableDefinition, place: &Type, place_has_default: bool) -> bool {
    let has_default =
        place_has_default || variable.default_value.as_ref().is_some_and(|default| !default.is_null());
    variable.ty.is_assignable_to(place)
        || has_default && variable.ty.is_assignable_to(&place.clone().nullable())
}
