//! A request's text and variables: parsed, validated, measured and coerced.
//!
//! This stage knows the API, and no table.

mod arg;
mod lax;
mod measure;
pub mod representation;
mod selection;
mod usage;
mod variables;

use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering};

use apollo_compiler::diagnostic::ToCliReport;
use apollo_compiler::executable::Operation;
use apollo_compiler::parser::Parser;
use apollo_compiler::validation::{DiagnosticData, Valid};
use apollo_compiler::{ExecutableDocument, Node, ast};

use crate::api::Api;
use crate::config::Limits;
use crate::error::{Code, Error, Result};
use crate::model::Dialect;
use crate::text::{Location, excerpt};
pub use arg::Arg;
pub use selection::{Selected, Selector, Weight};
use usage::Usages;
pub use variables::Variables;

/// More would only let a small request ask for a large answer.
const MOST_ERRORS: usize = 20;

/// A document that is valid against the API, and within the limits.
pub struct Document {
    /// Stands for the text in the plan cache.
    pub id: u64,
    pub source: Arc<str>,
    /// How many fields it has, with fragments expanded.
    pub fields: usize,
    executable: Valid<ExecutableDocument>,
    usages: Usages,
}

impl Document {
    pub fn parse(api: &Api, limits: &Limits, text: &str) -> Result<Self, Vec<Error>> {
        static IDS: AtomicU64 = AtomicU64::new(0);

        // The parser counts every list, object and selection. `measure` and the planner are exact.
        let recursion_limit = measure::most_nesting(limits) + 2 * limits.max_depth;
        let mut parser = Parser::new().recursion_limit(recursion_limit);
        let mut syntax = parser.parse_ast(text, "query").map_err(|failed| {
            match parser.recursion_reached() > recursion_limit {
                true => vec![limits.too_deep("the document")],
                false => {
                    errors(Code::GraphqlParseFailed, failed.errors.iter().map(|it| it.error).take(1), text)
                }
            }
        })?;
        if api.dialect == Dialect::GraphNode {
            lax::loosen(&api.schema, &mut syntax);
        }
        let fields = measure::measure(&syntax, text.len(), limits).map_err(|error| vec![error])?;
        refuse_switched_off(api, &syntax, text).map_err(|error| vec![error])?;
        let executable = validate(api, &syntax, text)?;
        let usages = usage::check(api, &executable, text).map_err(|error| vec![error])?;
        Ok(Self { id: IDS.fetch_add(1, Ordering::Relaxed), source: text.into(), fields, executable, usages })
    }

    /// The operation to run, and its position among the document's.
    pub fn operation(&self, name: Option<&str>) -> Result<(usize, &Node<Operation>)> {
        let operations = &self.executable.operations;
        let found = match name.filter(|name| !name.is_empty()) {
            Some(name) => operations.named.get_full(name).map(|(index, _, operation)| (index, operation)),
            None => {
                operations.iter().next().filter(|_| operations.len() == 1).map(|operation| (0, operation))
            }
        };
        found.ok_or_else(|| match name {
            Some(name) => {
                Error::input(format!("the document has no operation named `{}`", excerpt(name, 60)))
            }
            None => Error::input("the document has several operations: choose one with `operationName`"),
        })
    }

    /// Roughly the bytes that it holds: a syntax tree is many times its text.
    pub fn weight(&self) -> usize {
        2048 + 40 * self.source.len()
    }
}

fn validate(api: &Api, syntax: &ast::Document, text: &str) -> Result<Valid<ExecutableDocument>, Vec<Error>> {
    let failed = match syntax.to_executable_validate(&api.schema) {
        Ok(valid) => return Ok(valid),
        Err(failed) => failed,
    };
    let is_left = |found: &&DiagnosticData| {
        let rule = found.unstable_error_name().unwrap_or_default();
        let at_variable =
            found.location().is_some_and(|span| text.as_bytes().get(span.offset()) == Some(&b'$'));
        // `usage` checks that rule too, and names the variable and both types.
        let is_checked_later = rule == "UnsupportedValueType" && at_variable;
        !(is_checked_later || api.dialect == Dialect::GraphNode && lax::forgives(rule))
    };
    let found = failed.errors.iter().map(|it| it.error).filter(is_left).take(MOST_ERRORS);
    let errors = errors(Code::GraphqlValidationFailed, found, text);
    if errors.is_empty() { Ok(Valid::assume_valid(failed.partial)) } else { Err(errors) }
}

/// Validation would only say that the schema has no such root type.
fn refuse_switched_off(api: &Api, syntax: &ast::Document, text: &str) -> Result<()> {
    let mut operations = syntax.definitions.iter().filter_map(ast::Definition::as_operation_definition);
    let Some(operation) = operations.find(|it| api.schema.root_operation(it.operation_type).is_none()) else {
        return Ok(());
    };
    let message = match operation.operation_type {
        ast::OperationType::Mutation if api.roles.is_some() => {
            "there are no mutations for this caller: they need --allow-writes, and a rule that allows one"
        }
        ast::OperationType::Subscription if api.roles.is_some() => {
            "there are no live queries for this caller"
        }
        ast::OperationType::Mutation => {
            "there are no mutations: they need --allow-writes, and a table with a key"
        }
        _ => "live queries are turned off (--max-subscriptions)",
    };
    let offset = operation.location().map_or(0, |span| span.offset());
    Err(Error::new(Code::GraphqlValidationFailed, message).at(Location::of(text, offset)))
}

fn errors<'d>(code: Code, diagnostics: impl Iterator<Item = &'d DiagnosticData>, text: &str) -> Vec<Error> {
    let convert = |found: &DiagnosticData| {
        let error = Error::new(code, excerpt(&found.to_string(), 400));
        match found.location() {
            Some(span) => error.at(Location::of(text, span.offset())),
            None => error,
        }
    };
    let mut errors: Vec<_> = diagnostics.map(convert).collect();
    // An unknown field is dropped before validation, which may then find its selection empty.
    if errors.iter().any(|error| error.message().contains("does not have a field")) {
        errors.retain(|error| !error.message().contains("must have a subselection"));
    }
    errors
}
