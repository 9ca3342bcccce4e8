//! Relay connections: a page that starts at a cursor's values, never at an offset.
//!
//! The page, `totalCount`, and the question of whether there are rows beyond a cursor are each a
//! window of their own on the same parents, made only if they are selected.

use super::order::Order;
use super::rows::Scope;
use super::{Planner, unknown};
use crate::api::operators::Condition;
use crate::document::{Arg, Selected};
use crate::error::Result;
use crate::model::Comparison;
use crate::model::layout::Operators;
use crate::plan::{Filter, Limit, ParamId, Pick, Shape, Source, Term, Window, WindowId, cast_to};
use crate::value::cursor;

/// One key of an order at a cursor. `value` is `None` where the cursor's is null.
struct Position<'t> {
    term: &'t Term,
    descending: bool,
    value: Option<ParamId>,
}

impl<'p> Planner<'p> {
    pub(super) fn connection(
        &mut self,
        scope: Scope<'p>,
        arguments: &Arg,
        selected: &Selected<'p>,
    ) -> Result<Shape> {
        // Bad arguments are refused even if no page is selected.
        for key in ["first", "last"] {
            arguments.given(key).map(|size| self.size(key, size));
        }
        let order = self.order(scope.ty, arguments, false)?;
        for key in ["after", "before"] {
            self.cursor_values(arguments, key, &order)?;
        }
        let order = cursor::fingerprint(&order.description);
        let all = Pick::All { item_non_null: true };
        self.object(selected, |this, field| match field.name() {
            "totalCount" => this.total_count(scope, arguments.get("where")),
            "pageInfo" => {
                this.object(field, |this, info| this.page_info(scope, arguments, order, info.name()))
            }
            "nodes" => {
                let page = this.connection_page(scope, arguments)?;
                Ok(Shape::rows(page, all, this.entity(page, field)?))
            }
            _ => {
                let page = this.connection_page(scope, arguments)?;
                let edge = this.object(field, |this, part| match part.name() {
                    "cursor" => Ok(this.cursor(page, order)),
                    _ => this.entity(page, part),
                })?;
                Ok(Shape::rows(page, all, edge))
            }
        })
    }

    fn connection_page(&mut self, scope: Scope<'p>, arguments: &Arg) -> Result<WindowId> {
        self.window(scope, "page", arguments, |this| {
            let last = arguments.given("last");
            let first = (last.is_none() || arguments.given("first").is_some()).then(|| this.first(arguments));
            let (start, end) = if first.is_some() { ("after", "before") } else { ("before", "after") };
            let mut window = this.rows_beyond(scope, arguments, start, first.is_none(), false)?;
            if arguments.given(end).is_some() {
                let opposite = this.order(scope.ty, arguments, first.is_some())?;
                let ranges = this.ranges(arguments, end, &opposite, false)?;
                for (member, ranges) in window.members.iter_mut().zip(ranges) {
                    member.filter = Filter::all(vec![member.filter.clone(), Filter::any(ranges)]);
                }
            }
            let classes = first.iter().chain(last).map(Arg::at_most);
            window.ceiling = classes.reduce(|a, b| Some(a?.max(b?))).flatten().map(|class| class + 1);
            window.most_rows = window.ceiling.map(u64::from);
            let first = first.map(|size| this.size("first", &size));
            let last = last.map(|size| this.size("last", size));
            Ok(Window { limit: Limit::Page { first, last }, ..window })
        })
    }

    /// As Relay has it: a page's own size says whether it was cut short, and else its cursor does.
    fn page_info(&mut self, scope: Scope<'p>, arguments: &Arg, order: u64, name: &str) -> Result<Shape> {
        let page = self.connection_page(scope, arguments)?;
        let Limit::Page { first, last } = self.plan.windows[page].limit else { return Err(unknown(name)) };
        let (size, key) = match name {
            "startCursor" => return Ok(Shape::rows(page, Pick::First, self.cursor(page, order))),
            "endCursor" => return Ok(Shape::rows(page, Pick::Last, self.cursor(page, order))),
            "hasNextPage" => (first, "before"),
            _ => (last, "after"),
        };
        if size.is_some() {
            return Ok(Shape::HasMore { window: page, than: size });
        }
        if arguments.given(key).is_none() {
            return Ok(Shape::Constant("false".to_owned()));
        }
        let window = self.window(scope, key, arguments, |this| {
            Ok(Window {
                limit: Limit::Fixed(1),
                ..this.rows_beyond(scope, arguments, key, key == "after", true)?
            })
        })?;
        Ok(Shape::HasMore { window, than: None })
    }

    fn cursor(&mut self, page: WindowId, order: u64) -> Shape {
        let window = &mut self.plan.windows[page];
        let members = 0..window.members.len();
        let of_member = |member: usize| {
            let sorted = &window.members[member];
            let terms: Vec<Term> = sorted.order.iter().map(|&term| sorted.terms[term].clone()).collect();
            Shape::Cursor { order, cells: terms.into_iter().map(|term| window.carry(member, term)).collect() }
        };
        Shape::by_member(members.map(of_member).collect())
    }

    /// The sorted rows that follow the cursor `key`, or all of them if it is not given.
    fn rows_beyond(
        &mut self,
        scope: Scope<'p>,
        arguments: &Arg,
        key: &'static str,
        backwards: bool,
        inclusive: bool,
    ) -> Result<Window> {
        let order = self.order(scope.ty, arguments, backwards)?;
        let ranges = self.ranges(arguments, key, &order, inclusive)?;
        let is_indexed = order.is_indexed || scope.parents.is_some();
        let mut window = self.sorted_rows(scope, arguments.get("where"), order)?;
        for (member, ranges) in window.members.iter_mut().zip(ranges) {
            // An index can start at one range, but not at an `or` of several.
            if ranges.len() > 1 && is_indexed {
                member.ranges = ranges;
            } else {
                member.filter = Filter::all(vec![member.filter.clone(), Filter::any(ranges)]);
            }
        }
        Ok(window)
    }

    /// For each member, the ranges of `order` that follow the cursor `key`. Empty without a cursor.
    fn ranges(
        &mut self,
        arguments: &Arg,
        key: &'static str,
        order: &Order<'p>,
        inclusive: bool,
    ) -> Result<Vec<Vec<Filter>>> {
        let Some(values) = self.cursor_values(arguments, key, order)? else { return Ok(Vec::new()) };
        self.weight.add(256 * values.len() * values.len() * order.terms.len())?;
        let of_member = |terms: &Vec<Term>| {
            let keys = terms.iter().zip(&order.descending).zip(&values);
            let keys = keys.map(|((term, &descending), &value)| Position { term, descending, value });
            ranges(&keys.collect::<Vec<_>>(), inclusive)
        };
        let each = self.model.members(order.ty).zip(order.terms.iter().map(of_member));
        each.map(|(entity, ranges)| ranges.into_iter().map(|range| self.guarded(entity, range)).collect())
            .collect()
    }

    fn cursor_values(
        &mut self,
        arguments: &Arg,
        key: &'static str,
        order: &Order,
    ) -> Result<Option<Vec<Option<ParamId>>>> {
        let (Some(arg), Some(terms)) = (arguments.given(key), order.terms.first()) else { return Ok(None) };
        let nulls = arg
            .cursor_nulls()
            .filter(|nulls| nulls.len() == terms.len())
            .ok_or_else(|| cursor::damaged().about(key))?;
        self.weight.add(arg.weight() * terms.len())?;
        let order = cursor::fingerprint(&order.description);
        // A null has a parameter too, though no SQL names it: binding it checks the cursor.
        let value = |(index, (term, is_null)): (usize, (&Term, bool))| {
            let ty = term.ty();
            let source = Source::Cursor { key, arg: arg.clone(), order, index };
            Some(self.param(ty.carrier(), false, cast_to(&ty, ty.carrier()), source)).filter(|_| !is_null)
        };
        Ok(Some(terms.iter().zip(nulls).enumerate().map(value).collect()))
    }
}

/// The rows after a position, as ranges that do not overlap: equal in some keys, and past it in the
/// next. Null is the largest value. Where the last keys allow it, they make one row comparison.
fn ranges(keys: &[Position], inclusive: bool) -> Vec<Filter> {
    let past = |key: &Position, inclusive| match (key.descending, inclusive) {
        (false, false) => Comparison::Gt,
        (false, true) => Comparison::Gte,
        (true, false) => Comparison::Lt,
        (true, true) => Comparison::Lte,
    };
    let compare = |keys: &[Position], how| {
        Filter::Row(keys.iter().filter_map(|key| Some((key.term.clone(), key.value?))).collect(), how)
    };
    let mut ranges = Vec::new();
    let mut equal = Vec::new();
    for (index, key) in keys.iter().enumerate() {
        let mut range = |last: Filter| ranges.push(Filter::all([&equal[..], &[last]].concat()));
        let rest = &keys[index..];
        let is_null = Filter::unary(Condition::IsNull, key.term.clone());
        if key.value.is_none() {
            if key.descending {
                range(Filter::unary(Condition::IsNotNull, key.term.clone()));
            }
            equal.push(is_null);
            continue;
        }
        if !key.descending && key.term.can_be_null() {
            range(is_null);
        }
        // A row comparison drops a row with a null, which is right only where nulls come first.
        // It also finds its operators only on the search path.
        let is_built_in = |key: &Position| *key.term.ty().whole_operators() == Operators::BuiltIn;
        let joins = |later: &Position| {
            later.descending == key.descending
                && later.value.is_some()
                && is_built_in(key)
                && is_built_in(later)
                && (key.descending || !later.term.can_be_null())
        };
        if rest[1..].iter().all(joins) {
            range(compare(rest, past(key, inclusive)));
            return ranges;
        }
        range(compare(&rest[..1], past(key, false)));
        equal.push(compare(&rest[..1], Comparison::Eq));
    }
    ranges.extend(inclusive.then(|| Filter::all(equal)));
    ranges
}
