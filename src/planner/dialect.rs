//! The filters and orders that mean something else to graph-node.

use std::borrow::Cow;

use apollo_compiler::name;

use super::Planner;
use crate::api::operators::{Condition, Operand, Operator};
use crate::document::Arg;
use crate::model::{Dialect, Type};
use crate::value::Value;

impl Planner<'_> {
    /// Whether a variable that was left out stands for null beside `operator`. Otherwise its condition is left out too.
    pub(super) fn takes_absent_for_null(&self, operator: &Operator) -> bool {
        self.model.dialect == Dialect::GraphNode && operator.condition.with_null().is_some()
    }

    pub(super) fn condition_of(&self, operator: &Operator, is_list: bool) -> Condition {
        match (self.model.dialect, operator.suffix) {
            (Dialect::GraphNode, "_not_in") => Condition::Sql("cardinality({v}) > 0 and {f} <> all({v})"),
            (Dialect::GraphNode, "_contains_nocase") if is_list => {
                Condition::Sql("exists (select from unnest({f}) item where item ilike any({v}))")
            }
            _ => operator.condition,
        }
    }

    /// How the text beside `operator` becomes a pattern, if `%` and `_` in it stay wildcards.
    pub(super) fn loose_pattern(&self, operator: &Operator) -> Option<fn(&str) -> String> {
        match (self.model.dialect, operator.operand) {
            (Dialect::GraphNode, Operand::Plain("", _)) => Some(|start| format!("{start}%")),
            (Dialect::GraphNode, Operand::Plain(_, "")) => Some(|end| format!("%{end}")),
            (Dialect::GraphNode, Operand::Plain(..)) => {
                Some(|part| match part.starts_with('%') || part.ends_with('%') {
                    true => part.to_owned(),
                    false => format!("%{part}%"),
                })
            }
            _ => None,
        }
    }

    /// The arguments that say the order of a list of `ty`. With no key, graph-node ignores the direction.
    pub(super) fn order_arguments<'a>(&self, ty: &Type, arguments: &'a Arg) -> Cow<'a, Arg> {
        let has_key = arguments.given("orderBy").is_some() || !arguments.get("thenBy").items().is_empty();
        if has_key || self.model.dialect == Dialect::Terrace {
            return Cow::Borrowed(arguments);
        }
        let newest_first = [(name!("orderBy"), name!("timestamp")), (name!("orderDirection"), name!("desc"))];
        let entries = newest_first.into_iter().filter(|_| self.model.intervals(ty).is_some());
        Cow::Owned(Arg::Object(
            entries.map(|(key, value)| (key, Arg::Constant(Value::Enum(value)))).collect(),
        ))
    }
}
