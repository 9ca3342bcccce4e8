//! A `where` argument becomes a [`Filter`]: columns, operators and hops, with no name left to look up.

use std::borrow::Cow;
use std::sync::Arc;

use super::param::{cast_to, operand_wire};
use super::strategy::{self, Strategy, Visit};
use super::{Arg, Hop, ParamId, Planner, Source, Term};
use crate::api::operators::{OPERATORS, Operand, Operator, Reach};
use crate::api::{FilterKey, Quantifier};
use crate::error::{Error, Result};
use crate::model::layout::{Class, SqlType, Wire};
use crate::model::{Comparison, Field, Leaf, Scalar, Stored, Type};

/// A condition on one row. Where SQL would give null, the row does not match.
#[derive(Clone, Debug, PartialEq)]
pub enum Filter {
    All(Vec<Filter>),
    Any(Vec<Filter>),
    /// The rows that the inner filter does not match, those for which it is null included.
    Not(Box<Filter>),
    /// An operator's SQL, with `{f}` for the term and `{v}` for the parameter.
    Test {
        sql: Cow<'static, str>,
        term: Term,
        param: Option<ParamId>,
        reach: Reach,
    },
    /// `(a, b) > ($1, $2)`, which is one range of an index on both.
    Row(Vec<(Term, ParamId)>, Comparison),
    Children(Box<Children>),
}

/// Holds where some child of the row meets `filter`.
#[derive(Clone, Debug, PartialEq)]
pub struct Children {
    /// The link's name, for `explain`.
    pub name: String,
    pub hop: Arc<Hop>,
    pub filter: Filter,
    pub strategy: Strategy,
}

impl Filter {
    pub const TRUE: Self = Self::All(Vec::new());
    pub const FALSE: Self = Self::Any(Vec::new());

    pub fn is_true(&self) -> bool {
        *self == Self::TRUE
    }

    pub fn all(filters: Vec<Self>) -> Self {
        let parts =
            filters.into_iter().flat_map(|it| if let Self::All(parts) = it { parts } else { vec![it] });
        <[Self; 1]>::try_from(parts.collect::<Vec<_>>()).map_or_else(Self::All, |[only]| only)
    }

    pub fn any(filters: Vec<Self>) -> Self {
        if filters.contains(&Self::TRUE) {
            return Self::TRUE;
        }
        let parts =
            filters.into_iter().flat_map(|it| if let Self::Any(parts) = it { parts } else { vec![it] });
        <[Self; 1]>::try_from(parts.collect::<Vec<_>>()).map_or_else(Self::Any, |[only]| only)
    }

    fn negated(self) -> Self {
        match self {
            _ if self == Self::TRUE => Self::FALSE,
            _ if self == Self::FALSE => Self::TRUE,
            Self::Not(inner) => *inner,
            other => Self::Not(Box::new(other)),
        }
    }

    pub(super) fn unary(sql: &'static str, term: Term) -> Self {
        Self::Test { sql: sql.into(), term, param: None, reach: Reach::Anywhere }
    }

    /// Its conditions on the row's own children, without those on theirs.
    pub fn children(&self) -> Vec<&Children> {
        match self {
            Self::All(parts) | Self::Any(parts) => parts.iter().flat_map(Self::children).collect(),
            Self::Not(inner) => inner.children(),
            Self::Children(children) => vec![children],
            Self::Test { .. } | Self::Row(..) => Vec::new(),
        }
    }
}

impl<'p> Planner<'p> {
    /// The rows of `entity` that are not soft-deleted.
    pub(super) fn alive(&self, entity: &Type) -> Filter {
        let Some(name) = &entity.soft_delete else { return Filter::TRUE };
        let column = self.column(entity, name);
        Filter::unary(
            if column.ty().carrier() == Wire::Bool { "{f} is not true" } else { "{f} is null" },
            column,
        )
    }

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
        if self.filter_depth > self.limits.max_depth {
            return Err(self.limits.too_deep("a filter"));
        }
        let given = entries.iter().filter(|(_, operand)| *operand != Arg::Absent);
        let parts = given.map(|(key, operand)| self.condition(declared, entity, key, operand, visit));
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
        self.conditions += 1;
        if self.conditions > self.limits.max_fields {
            return Err(self.limits.too_many_fields("conditions in its filters"));
        }
        self.spend(256)?;
        let Some(&meaning) = self.api.meanings.types[declared.id.0].filter_keys.get(key) else {
            return Err(Error::input(format!("the filter of `{}` has no key `{key}`", declared.name)));
        };
        let refuse_null = |operand: &Arg| match operand.is_unset() {
            true => Err(Error::input(format!("`{key}` cannot be null: leave it out to match every row"))),
            false => Ok(()),
        };
        if !matches!(meaning, FilterKey::Test(_, operator) if operator.null_test().is_some()) {
            refuse_null(operand)?;
        }
        match meaning {
            FilterKey::And | FilterKey::Or => {
                let part = |item| refuse_null(item).and_then(|()| self.filter(declared, entity, item, visit));
                let parts = operand.items().iter().map(part).collect::<Result<_>>()?;
                Ok(if matches!(meaning, FilterKey::And) { Filter::all(parts) } else { Filter::any(parts) })
            }
            FilterKey::Not => Ok(self.filter(declared, entity, operand, visit)?.negated()),
            FilterKey::Link(field, quantifier) => {
                self.through_link(&declared.fields[field], entity, quantifier, operand, visit)
            }
            FilterKey::Test(field, operator) => {
                let field = &entity.fields[&declared.fields[field].name];
                let stored = field.stored.as_ref().ok_or_else(|| super::unknown(key))?;
                Ok(self.test(entity, (field, stored), operator, key, operand))
            }
        }
    }

    fn through_link(
        &mut self,
        link: &'p Field,
        entity: &'p Type,
        quantifier: Quantifier,
        arg: &Arg,
        visit: Visit,
    ) -> Result<Filter> {
        let target = &self.model[link.target.as_ref().ok_or_else(|| super::unknown(&link.name))?.ty];
        let mut members = Vec::new();
        for (child, hop) in self.hops(entity, &link.name)? {
            let asked = self.filter(target, child, arg, visit)?;
            // Every child matches where none fails to.
            let filter = if matches!(quantifier, Quantifier::Every) { asked.negated() } else { asked };
            let strategy = strategy::choose(&hop, &filter, visit);
            members.push(Filter::Children(Box::new(Children {
                name: link.name.clone(),
                hop,
                filter,
                strategy,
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
    pub(super) fn key_filter(&mut self, entity: &'p Type, arguments: &Arg) -> Result<Filter> {
        let parts = entity.key_fields().zip(arguments.entries());
        Ok(Filter::all(
            parts.map(|(field, (name, arg))| self.test(entity, field, &OPERATORS[0], name, arg)).collect(),
        ))
    }

    fn test(
        &mut self,
        entity: &Type,
        (field, stored): (&Field, &Stored),
        operator: &Operator,
        key: &str,
        arg: &Arg,
    ) -> Filter {
        let column = self.column(entity, &stored.column);
        if let Some(sql) = operator.null_test().filter(|_| arg.is_unset()) {
            return Filter::unary(sql, column);
        }
        let (mut leaf, mut sql) = (stored.leaf.clone(), Cow::Borrowed(operator.sql));
        let mut term = comparable(column, field.wrapping.list);
        let is_pattern = matches!(operator.operand, Operand::Plain(..) | Operand::Pattern);
        // A key of `Bytes` is offered all that a string is. A pattern sees it as the client does.
        if leaf.is(Scalar::Bytes) && operator.operand == Operand::Pattern {
            (leaf, sql) =
                (Leaf::Scalar(Scalar::String), sql.replace("{f}", "('0x' || encode({f}, 'hex'))").into());
        } else if leaf.is(Scalar::Bytes) {
            sql = sql.replace("ilike", "like").into();
        } else if is_pattern && !term.ty().is_text() {
            term = Term::Cast(Box::new(term), SqlType::of(Wire::Text));
        }

        // A pattern stays text beside a `char(n)`, as which it would lose its last spaces.
        let is_text_pattern =
            is_pattern && !leaf.is(Scalar::Bytes) && (!term.ty().is_text() || term.ty().is_padded());
        let ty = if is_text_pattern { SqlType::of(Wire::Text) } else { term.ty().into_owned() };
        let inexact =
            leaf.is(Scalar::Float) || leaf.is(Scalar::BigDecimal) || leaf.is(Scalar::BigInt) && arg.is_wide();
        let wire = operand_wire(&leaf, &ty, inexact);
        let array = field.wrapping.list || operator.operand == Operand::Many;
        let mut cast = cast_to(&ty.element(), wire).map(|name| if array { name + "[]" } else { name });
        // Two arrays compare only if they are of one type: the column's, if that cuts no operand.
        if field.wrapping.list && cast.is_none() && ty.native() != Some(wire) {
            match leaf.is(Scalar::Int) && ty.native() == Some(Wire::Int4) {
                true => cast = Some(ty.to_string()),
                false => term = Term::Cast(Box::new(term), SqlType::array_of(wire)),
            }
        }
        let source = Source::Value { key: key.to_owned(), arg: arg.clone(), leaf, operand: operator.operand };
        Filter::Test { sql, term, param: Some(self.param(wire, array, cast, source)), reach: operator.reach }
    }
}

/// A column in a form that has equality and an order. `list` says whether its field is a list.
pub(super) fn comparable(column: Term, list: bool) -> Term {
    let ty = column.ty();
    let cast = match &ty.class {
        _ if ty.array && !list => SqlType::of(Wire::Text),
        Class::Opaque => SqlType { array: list, ..SqlType::of(Wire::Text) },
        Class::Json => SqlType { array: list, ..SqlType::of(Wire::Jsonb) },
        // PostgreSQL sees through a domain, but not one over an enum or within an array.
        class if ty.domain && (list || matches!(class, Class::Enum(_))) => {
            SqlType { domain: false, ..ty.into_owned() }
        }
        _ => return column,
    };
    Term::Cast(Box::new(column), cast)
}
