//! `f_at`: conditions on what is at a path in JSON.

use super::Planner;
use super::filter::{comparable, comparison, given_entries, refuse_null};
use crate::api::operators::{Condition, Operand, Reach};
use crate::document::Arg;
use crate::error::{Error, Result};
use crate::model::layout::Wire;
use crate::model::{Comparison, Leaf, Scalar, Type};
use crate::plan::{Filter, ParamId, Term};

impl<'p> Planner<'p> {
    /// The conditions on the field `name`, which the request gives under `key`.
    pub(super) fn at_paths(
        &mut self,
        entity: &'p Type,
        name: &str,
        key: &str,
        paths: &Arg,
    ) -> Result<Filter> {
        let mut parts = Vec::new();
        for object in paths.items() {
            let tests = given_entries(key, object)?.filter(|(key, _)| *key != "path");
            let path = object.given("path").ok_or_else(|| Error::input(format!("`{key}` needs a `path`")))?;
            let path = self.json_operand("path", path, Scalar::String, true)?;
            for (key, operand) in tests {
                self.count_condition()?;
                let (value, _) = self.value_of(entity, name)?;
                parts.push(self.json_test(
                    Term::At(Box::new(comparable(value, false)), path),
                    key,
                    operand,
                )?);
            }
        }
        Ok(Filter::all(parts))
    }

    fn json_test(&mut self, term: Term, key: &str, operand: &Arg) -> Result<Filter> {
        let (condition, scalar) = match key {
            "exists" => (Condition::Sql("({f} is not null) = {v}"), Scalar::Boolean),
            "in" => (Condition::In, Scalar::Json),
            // Here null is JSON's own.
            "eq" if operand.is_unset() => return Ok(Filter::unary(Condition::Sql("{f} = 'null'"), term)),
            "not" if operand.is_unset() => return Ok(Filter::unary(Condition::Sql("{f} <> 'null'"), term)),
            "eq" => (Condition::Compare(Comparison::Eq), Scalar::Json),
            _ => (Condition::CompareJson(comparison(key)?), Scalar::Json),
        };
        refuse_null(key, operand)?;
        let param = Some(self.json_operand(key, operand, scalar, condition == Condition::In)?);
        Ok(Filter::Test { condition, term, param, reach: Reach::Anywhere })
    }

    fn json_operand(&mut self, key: &str, arg: &Arg, scalar: Scalar, is_list: bool) -> Result<ParamId> {
        let wire: Wire = scalar.spec().column;
        let source = self.operand(key, arg, Leaf::Scalar(scalar), Operand::Same, is_list)?;
        Ok(self.param(wire, is_list, None, source))
    }
}
