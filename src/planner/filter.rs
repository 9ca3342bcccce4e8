//! A `where` argument becomes a [`Filter`]: columns, operators and hops, with no name left to look up.

use super::param::operand_wire;
use super::strategy::{self, Visit};
use super::{Planner, rules};
use crate::api::operators::{COMPARISONS, EQUALS, Operand, Operator, Reach};
use crate::api::{FilterKey, Quantifier};
use crate::claims;
use crate::document::Arg;
use crate::error::{Error, Result};
use crate::model::layout::{Class, SqlType, Wire};
use crate::model::{Comparison, Field, Leaf, Scalar, Type};
use crate::plan::{Children, Filter, Source, Term, cast_to};

impl<'p> Planner<'p> {
    /// Plans `arg`, which is written as a filter of `declared`, for its member `entity`.
    pub(super) fn filter(
        &mut self,
        declared: &'p Type,
        entity: &'p Type,
        arg: &Arg,
        visit: Visit,
    ) -> Result<Filter> {
        if arg.is_unset() {
            return Ok(Filter::TRUE);
        }
        // Validation sees to this in a request, but a `@where` has had none.
        let Arg::Object(entries) = arg else { return Err(Error::input("a filter must be an object")) };
        self.filter_depth += 1;
        if self.filter_depth > self.filter_limits().max_depth {
            return Err(self.filter_limits().too_deep("a filter"));
        }
        let keys = &self.api.meanings.types[declared.id.0].filter_keys;
        let is_null =
            |key| matches!(keys.get(key), Some(FilterKey::Test(_, it)) if self.takes_absent_for_null(it));
        let given: Vec<_> =
            entries.iter().filter(|(key, operand)| *operand != Arg::Absent || is_null(key)).collect();
        let parts =
            given.into_iter().map(|(key, operand)| self.condition(declared, entity, key, operand, visit));
        let filter = Filter::all(parts.collect::<Result<_>>()?);
        self.filter_depth -= 1;
        Ok(filter)
    }

    fn condition(
        &mut self,
        declared: &'p Type,
        entity: &'p Type,
        key: &str,
        operand: &Arg,
        visit: Visit,
    ) -> Result<Filter> {
        self.count_condition()?;
        let Some(&meaning) = self.api.meanings.types[declared.id.0].filter_keys.get(key) else {
            return Err(Error::input(format!("the filter of `{}` has no key `{key}`", declared.name)));
        };
        if !matches!(meaning, FilterKey::Test(_, operator) if operator.condition.with_null().is_some()) {
            refuse_null(key, operand)?;
        }
        match meaning {
            FilterKey::And | FilterKey::Or => {
                let part =
                    |item| refuse_null(key, item).and_then(|()| self.filter(declared, entity, item, visit));
                let parts = operand.items().iter().map(part).collect::<Result<_>>()?;
                Ok(if matches!(meaning, FilterKey::And) { Filter::all(parts) } else { Filter::any(parts) })
            }
            FilterKey::Not => Ok(self.filter(declared, entity, operand, visit)?.negated()),
            FilterKey::Link(field, quantifier) => {
                self.through_link(&declared.fields[field], entity, quantifier, operand, visit)
            }
            FilterKey::Test(field, operator) => {
                self.test(entity, &declared.fields[field].name, operator, key, operand)
            }
            FilterKey::At(field) => self.at_paths(entity, &declared.fields[field].name, key, operand),
            FilterKey::Changed => self.changed_since(entity, key, operand),
            FilterKey::Having(field) => self.having_children(&declared.fields[field], entity, operand),
        }
    }

    pub(super) fn count_condition(&mut self) -> Result<()> {
        self.conditions += 1;
        if self.conditions > self.filter_limits().max_fields {
            return Err(self.limits.too_many_fields("conditions in its filters"));
        }
        self.weight.add(256)
    }

    pub(super) fn through_link(
        &mut self,
        link: &'p Field,
        entity: &'p Type,
        quantifier: Quantifier,
        arg: &Arg,
        visit: Visit,
    ) -> Result<Filter> {
        let target = &self.model[link.target().ok_or_else(|| super::unknown(&link.name))?.ty];
        let mut members = Vec::new();
        for (child, hop) in self.hops(entity, &link.name)? {
            let asked = self.filter(target, child, arg, visit)?;
            // Every child matches where none fails to.
            let filter = if matches!(quantifier, Quantifier::Every) { asked.negated() } else { asked };
            let filter = self.guarded(child, filter)?;
            let is_narrow = hop.children.source.is_none() && strategy::narrows(&filter, &hop.children.table);
            let strategy = strategy::choose(&hop, is_narrow, visit);
            members.push(Filter::Children(Box::new(Children {
                name: link.name.clone(),
                hop,
                filter,
                strategy,
                is_narrow,
            })));
        }
        Ok(match quantifier {
            Quantifier::Some => Filter::any(members),
            Quantifier::None | Quantifier::Every => {
                Filter::all(members.into_iter().map(Filter::negated).collect())
            }
        })
    }

    /// The row whose key a lookup's arguments give, in the key's order.
    pub(super) fn key_filter(&mut self, entity: &'p Type, key: &[String], arguments: &Arg) -> Result<Filter> {
        let parts = key.iter().zip(arguments.entries());
        let tests = parts.map(|(field, (name, arg))| self.test(entity, field, &EQUALS, name, arg));
        tests.collect::<Result<_>>().map(Filter::all)
    }

    /// The condition on the field `name`, which the request gives under `key`.
    pub(super) fn test(
        &mut self,
        entity: &'p Type,
        name: &str,
        operator: &Operator,
        key: &str,
        arg: &Arg,
    ) -> Result<Filter> {
        let field = &entity.fields[name];
        let (column, leaf) = self.value_of(entity, name)?;
        if let Some(condition) = operator.condition.with_null().filter(|_| arg.is_unset()) {
            return Ok(Filter::unary(condition, column));
        }
        // A test that an index can serve fails on null, so a mask can stand beside it and leave it that index.
        let (column, mask) = match column {
            Term::Masked(column, mask)
                if operator.reach != Reach::Anywhere
                    && !self.term_can_fail(&column, self.layout.table(entity))
                    && comparable((*column).clone(), field.wrapping.list) == *column =>
            {
                (*column, *mask)
            }
            column => (column, Filter::TRUE),
        };
        let mut leaf = leaf.clone();
        let mut condition = self.condition_of(operator, field.wrapping.list);
        let mut term = comparable(column, field.wrapping.list);
        let is_pattern = matches!(operator.operand, Operand::Plain(..) | Operand::Pattern);
        if self.claim_in(arg)?.is_some() && !is_pattern {
            leaf = rules::leaf_of_claim(&leaf, &term.ty());
            // As a value of the enum type, a claim that is no label would raise an error.
            let is_ordered = matches!(operator.reach, Reach::Above | Reach::Below);
            if leaf.is_text() && matches!(term.ty().class, Class::Enum(_)) && !is_ordered {
                term = Term::Cast(
                    Box::new(term),
                    SqlType { array: field.wrapping.list, ..SqlType::of(Wire::Text) },
                );
            }
        }
        // A key of `Bytes` is offered all that a string is. A pattern sees it as the client does.
        if leaf.is(Scalar::Bytes) && operator.operand == Operand::Pattern {
            leaf = Leaf::Scalar(Scalar::String);
            term = Term::Hex(Box::new(term));
        } else if leaf.is(Scalar::Bytes) {
            condition = condition.on_bytes();
        } else if is_pattern && !term.ty().is_text() {
            term = Term::Cast(Box::new(term), SqlType::of(Wire::Text));
        }

        // A pattern stays text beside a `char(n)`, as which it would lose its last spaces.
        let is_text_pattern = is_pattern && !leaf.is(Scalar::Bytes);
        let ty = if is_text_pattern { SqlType::of(Wire::Text) } else { term.ty().into_owned() };
        let inexact =
            leaf.is(Scalar::Float) || leaf.is(Scalar::BigDecimal) || leaf.is(Scalar::BigInt) && arg.is_wide();
        let wire = operand_wire(&leaf, &ty, inexact);
        let array = field.wrapping.list || operator.operand == Operand::Many;
        let mut cast = cast_to(&ty.element(), wire).map(|element| SqlType { array, ..element });
        // Two arrays compare only if they are of one type: the column's, if that cuts no operand.
        if field.wrapping.list && cast.is_none() && ty.native() != Some(wire) {
            match leaf.is(Scalar::Int) && ty.native() == Some(Wire::Int4) {
                true => cast = Some(ty),
                false => term = Term::Cast(Box::new(term), SqlType::array_of(wire)),
            }
        }
        let source = match self.loose_pattern(operator).filter(|_| is_text_pattern) {
            Some(rewrite) => Source::Rewritten { key: operator.suffix, arg: arg.clone(), rewrite },
            None => self.operand(key, arg, leaf, operator.operand, array)?,
        };
        let param = Some(self.param(wire, array, cast, source));
        let prefix =
            term.column().and_then(|it| self.layout.table(entity).led_by(&it.name).find_map(|it| it.prefix));
        let conditions = prefix.and_then(|length| condition.on_prefix(length)).into_iter().chain([condition]);
        let tests = conditions.map(|condition| Filter::Test {
            condition,
            term: term.clone(),
            param,
            reach: operator.reach,
        });
        Ok(Filter::all(tests.chain([mask]).collect()))
    }

    /// Where the operand under `key` gets its value: from the request, or in a rule perhaps from a claim.
    pub(super) fn operand(
        &self,
        key: &str,
        arg: &Arg,
        leaf: Leaf,
        operand: Operand,
        is_list: bool,
    ) -> Result<Source> {
        let Some(value) = self.claim_in(arg)? else {
            return Ok(Source::Value { key: key.to_owned(), arg: arg.clone(), leaf, operand });
        };
        rules::check_operand(&value, &leaf, is_list).map_err(|error| error.about(key))?;
        Ok(Source::Claimed { value, leaf, operand })
    }

    fn claim_in(&self, arg: &Arg) -> Result<Option<claims::Operand>> {
        let of_rule = self.is_in_rule.then(|| rules::operand(arg, self.limits)).transpose()?;
        Ok(of_rule.filter(|operand| !matches!(operand, claims::Operand::Literal(_))))
    }
}

pub(super) fn refuse_null(key: &str, operand: &Arg) -> Result<()> {
    match operand.is_unset() {
        true => Err(Error::input(format!("`{key}` cannot be null: leave it out to match every row"))),
        false => Ok(()),
    }
}

/// The entries of the object under `key`, without those whose variable was left out.
pub(super) fn given_entries<'a>(
    key: &str,
    object: &'a Arg,
) -> Result<impl Iterator<Item = (&'a str, &'a Arg)> + use<'a>> {
    refuse_null(key, object)?;
    // Validation sees to this in a request, but a rule has had none.
    let Arg::Object(entries) = object else { return Err(Error::input(format!("`{key}` must be an object"))) };
    Ok(entries.iter().filter(|(_, entry)| *entry != Arg::Absent).map(|(name, entry)| (name.as_str(), entry)))
}

/// The comparison that `key` stands for.
pub(super) fn comparison(key: &str) -> Result<Comparison> {
    let found = COMPARISONS.into_iter().find(|(name, _)| *name == key);
    found.map(|(_, comparison)| comparison).ok_or_else(|| Error::input(format!("`{key}` is no comparison")))
}

/// A column in a form that has equality and an order. `list` says whether its field is a list.
pub(super) fn comparable(column: Term, list: bool) -> Term {
    let ty = column.ty();
    let cast = match &ty.class {
        _ if ty.array && !list => SqlType::of(Wire::Text),
        Class::Opaque => SqlType { array: list, ..SqlType::of(Wire::Text) },
        Class::Json => SqlType { array: list, ..SqlType::of(Wire::Jsonb) },
        // The operand gets the column's own type then.
        _ if list && ty.stand_in.is_some() => return column,
        // PostgreSQL sees through a domain, but not one over an enum or within an array.
        class if ty.domain && (list || matches!(class, Class::Enum(_))) => {
            SqlType { domain: false, ..ty.into_owned() }
        }
        _ => return column,
    };
    Term::Cast(Box::new(column), cast)
}
