//! The guard against an update or a delete that touches every row by accident.

use crate::document::Arg;
use crate::plan::Filter;

/// What a part of a `where` says, once the variables that were left out are dropped.
#[derive(Clone, Copy, Debug, PartialEq)]
enum Says {
    /// It had no value and no variable to begin with, like `{}`.
    Nothing,
    /// It had only variables, and all of them were left out.
    Omitted,
    Something,
}

/// Whether the request's `where`, planned as `filter`, is left with no condition.
///
/// `filter` is the client's alone. A soft delete or a rule is no condition of the client's.
pub fn is_unconditional(written: &Arg, filter: &Filter) -> bool {
    filter.is_true() || says(written) == Says::Omitted
}

fn says(filter: &Arg) -> Says {
    match filter {
        Arg::Absent => Says::Omitted,
        Arg::Constant(_) | Arg::Hole(..) => Says::Something,
        Arg::List(items) => all_of(items.iter().map(says)),
        Arg::Object(entries) => all_of(entries.iter().map(|(key, operand)| match operand {
            Arg::List(branches) if key == "or" => any_of(branches.iter().map(says)),
            Arg::List(_) | Arg::Object(_) if key.ends_with("_at") || key.ends_with("_having") => {
                all_of(operand.items().iter().map(tests_of))
            }
            _ => says(operand),
        })),
    }
}

/// The `path` of an `f_at` and the `where` of an `f_having` only say what is to be tested.
fn tests_of(operand: &Arg) -> Says {
    let Arg::Object(entries) = operand else { return says(operand) };
    all_of(entries.iter().filter(|(key, _)| key != "path" && key != "where").map(|(_, test)| says(test)))
}

/// One real condition narrows the whole.
fn all_of(parts: impl Iterator<Item = Says>) -> Says {
    first_present([Says::Something, Says::Omitted], &parts.collect::<Vec<_>>())
}

/// One emptied branch widens the whole.
fn any_of(branches: impl Iterator<Item = Says>) -> Says {
    first_present([Says::Omitted, Says::Something], &branches.collect::<Vec<_>>())
}

fn first_present(candidates: [Says; 2], parts: &[Says]) -> Says {
    candidates.into_iter().find(|candidate| parts.contains(candidate)).unwrap_or(Says::Nothing)
}

#[cfg(test)]
mod tests {
    use apollo_compiler::ast::{Document, Selection};

    use super::*;

    /// Every variable is left out.
    fn written(filter: &str) -> Arg {
        let document = Document::parse(format!("{{ f(where: {filter}) }}"), "test").unwrap();
        let operation = document.definitions[0].as_operation_definition().unwrap();
        let Selection::Field(field) = &operation.selection_set[0] else { panic!("a field") };
        Arg::literal(&field.arguments[0].value, &|_| Arg::Absent)
    }

    #[test]
    fn a_filter_says_what_is_left_of_it() {
        let cases = [
            ("{}", Says::Nothing),
            ("{books_none: {}}", Says::Nothing),
            ("{id: 1}", Says::Something),
            ("{id: null}", Says::Something),
            ("{id: $gone}", Says::Omitted),
            ("{id: $gone, name: 1}", Says::Something),
            ("{author_: {id: $gone}}", Says::Omitted),
            ("{and: [{id: $gone}, {name: 1}]}", Says::Something),
            ("{and: [{id: $gone}, {}]}", Says::Omitted),
            ("{or: [{author_: {id: $gone}}, {name: 1}]}", Says::Omitted),
            ("{or: [{id: $gone}, {name: 1}], year: 2}", Says::Something),
            ("{or: [{}, {name: 1}]}", Says::Something),
            ("{author_: {prefs_at: {path: 1, eq: $gone}}}", Says::Omitted),
            ("{author_: {books_having: {where: {id: 1}, count: {gt: $gone}}}}", Says::Omitted),
            ("{author_: {prefs_at: [{path: 1, eq: 2}]}}", Says::Something),
        ];
        for (filter, expected) in cases {
            assert_eq!(says(&written(filter)), expected, "{filter}");
        }
    }

    #[test]
    fn either_an_empty_plan_or_an_emptied_text_is_unconditional() {
        assert!(is_unconditional(&written("{and: []}"), &Filter::TRUE));
        assert!(is_unconditional(&written("{author_: {id: $gone}}"), &Filter::FALSE));
        assert!(!is_unconditional(&written("{or: []}"), &Filter::FALSE));
    }
}
