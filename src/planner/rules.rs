//! Access rules as conditions, with the caller's claims as their parameters.
//!
//! A rule's own filter sees every row and every field. While one is planned, no other rule applies.

use std::sync::Arc;

use super::Planner;
use super::strategy::Visit;
use crate::claims::Operand;
use crate::config::Limits;
use crate::diagnostic::Report;
use crate::document::Arg;
use crate::error::{Error, Result};
use crate::model::layout::{Class, SqlType, Table, TableKind};
use crate::model::{Field, FilterText, Leaf, Permission, Rule, Scalar, Type};
use crate::plan::{Filter, ParamId, Source, Term};
use crate::value::{Datum, Value};

/// What one more use of a rule adds to a plan's weight, for each byte of its text.
const WEIGHT_PER_BYTE: usize = 8;

impl<'p> Planner<'p> {
    /// The rules that apply to the caller. `None` where no rules are in force.
    pub(super) fn applying(&self, rules: &'p [Rule], permission: Permission) -> Option<Vec<&'p Rule>> {
        Some(self.grants.filter(|_| !self.is_in_rule)?.applying(rules, permission).collect())
    }

    /// The rows of `entity` in which the caller has `permission`.
    pub(super) fn permitted(&mut self, entity: &'p Type, permission: Permission) -> Result<Filter> {
        self.applying(&entity.rules, permission)
            .map_or(Ok(Filter::TRUE), |rules| self.any_rule(entity, &rules))
    }

    /// The rows in which a field's own rules give `permission`.
    pub(super) fn field_permitted(
        &mut self,
        entity: &'p Type,
        field: &'p Field,
        permission: Permission,
    ) -> Result<Filter> {
        match self.applying(&field.rules, permission) {
            Some(rules) if !field.rules.is_empty() => self.any_rule(entity, &rules),
            _ => Ok(Filter::TRUE),
        }
    }

    /// The rows in which all the fields `names` can be read.
    pub(super) fn showing(&mut self, entity: &'p Type, names: &[String]) -> Result<Filter> {
        let each =
            names.iter().map(|name| self.field_permitted(entity, &entity.fields[name], Permission::Read));
        each.collect::<Result<_>>().map(Filter::all)
    }

    pub(super) fn any_rule(&mut self, entity: &'p Type, rules: &[&'p Rule]) -> Result<Filter> {
        if rules.iter().any(|rule| rule.filter.is_none()) {
            return Ok(Filter::TRUE);
        }
        rules.iter().map(|rule| self.rule(entity, rule)).collect::<Result<_>>().map(Filter::any)
    }

    /// The rows for which one rule holds. It is planned once, so all its uses share its parameters.
    pub(super) fn rule(&mut self, entity: &'p Type, rule: &'p Rule) -> Result<Filter> {
        let Some(text) = &rule.filter else { return Ok(Filter::TRUE) };
        self.weight.add(WEIGHT_PER_BYTE * text.location().map_or(0, |span| span.node_len()))?;
        if let Some((_, known)) = self.rules.iter().find(|(planned, _)| std::ptr::eq(*planned, rule)) {
            return Ok(known.clone());
        }
        let first_param = self.plan.params.next_key();
        let filter = self.as_rule(|this| this.filter(entity, entity, &literal(text), Visit::All))?;
        // A claim that is missing is null. That fails a plain condition, but not one under `not` or beside an `or`.
        let claims = self
            .plan
            .params
            .iter_enumerated()
            .filter(|(id, param)| *id >= first_param && matches!(param.source, Source::Claimed { .. }));
        let guards =
            claims.map(|(id, _)| id).filter(|id| !fails_without(&filter, *id)).map(Filter::Given).collect();
        let filter = Filter::all(vec![Filter::all(guards), filter]);
        self.rules.push((rule, filter.clone()));
        Ok(filter)
    }

    /// Plans a part of a rule. The limits on a client's filters do not count it.
    pub(super) fn as_rule<T>(&mut self, plan: impl FnOnce(&mut Self) -> Result<T>) -> Result<T> {
        let client = (self.is_in_rule, self.filter_depth, self.conditions);
        (self.is_in_rule, self.filter_depth, self.conditions) = (true, 0, 0);
        let planned = plan(self);
        (self.is_in_rule, self.filter_depth, self.conditions) = client;
        planned
    }

    /// The limits on the filter being planned.
    pub(super) fn filter_limits(&self) -> Limits {
        if self.is_in_rule {
            Limits { max_depth: Limits::DEEPEST, ..Limits::default() }
        } else {
            *self.limits
        }
    }

    /// A client's `filter` on `entity`, such that no row that the client cannot see can make it fail.
    pub(super) fn guarded(&mut self, entity: &'p Type, filter: Filter) -> Result<Filter> {
        let table = self.layout.table(entity);
        if self.grants.is_none() || !self.can_fail(&filter, table) {
            return Ok(filter);
        }
        let visible = self.permitted(entity, Permission::Read)?;
        if visible.is_true() {
            return Ok(filter);
        }
        let parts = if let Filter::All(parts) = filter { parts } else { vec![filter] };
        let (failing, mut safe): (Vec<_>, Vec<_>) =
            parts.into_iter().partition(|part| self.can_fail(part, table));
        safe.push(Filter::Guarded(Box::new(visible), Box::new(Filter::all(failing))));
        Ok(Filter::all(safe))
    }

    fn can_fail(&self, filter: &Filter, table: &Arc<Table>) -> bool {
        match filter {
            Filter::All(parts) | Filter::Any(parts) => parts.iter().any(|part| self.can_fail(part, table)),
            Filter::Not(inner) => self.can_fail(inner, table),
            Filter::Test { term, .. } => self.term_can_fail(term, table),
            Filter::Row(keys, _) => keys.iter().any(|(term, _)| self.term_can_fail(term, table)),
            Filter::Children(children) => {
                let hop = &children.hop;
                let table = &hop.children.table;
                hop.children.source.is_some()
                    || self.can_fail(&children.filter, table)
                    || self.can_fail(&hop.filter, table)
            }
            Filter::Given(_) | Filter::Matches(_) => false,
            Filter::Guarded(..) | Filter::Having(_) => true,
        }
    }

    /// Whether testing `term` can raise an error for some row. A view's column is any expression,
    /// and a cast or an extension's operator can refuse a value. A view's key is trusted, so that a
    /// lookup keeps its index.
    pub(super) fn term_can_fail(&self, term: &Term, table: &Arc<Table>) -> bool {
        match term {
            Term::Column(column) => {
                let is_key = || {
                    self.layout
                        .entities_in(self.model, table)
                        .any(|entity| entity.key_columns().contains(&column.name))
                };
                let is_stored = matches!(table.kind, TableKind::Table | TableKind::MaterializedView);
                !(is_stored && is_plain(&column.ty) || is_key())
            }
            Term::Sql { snippet, ty, .. } => !(snippet.is_indexed && is_plain(ty)),
            Term::Masked(inner, _) | Term::Hex(inner) | Term::Rank(inner, _) | Term::At(inner, _) => {
                self.term_can_fail(inner, table)
            }
            Term::Member(_) | Term::IsNew | Term::Ordinal | Term::Representation(_) => false,
            Term::Relevance(_) | Term::Bucket { .. } => true,
            Term::Cast(..) | Term::Holds(_) | Term::Linked(_) | Term::Count(_) => true,
        }
    }

    /// Plans each rule of `entity` once, so that a mistake in one shows at the start and at its line.
    pub(super) fn check_rules(&mut self, entity: &'p Type, report: &mut Report) {
        for rule in entity.rules.iter().chain(entity.fields.values().flat_map(|field| &field.rules)) {
            self.plan = Default::default();
            self.hops.clear();
            self.snippets.clear();
            if let Err(error) =
                self.rule(entity, rule).and_then(|_| self.plan.bind(&[], "{}", &self.filter_limits()))
            {
                report.error(
                    rule.filter.as_ref().and_then(|text| text.location()),
                    format!("in `@allow`: {error}"),
                );
            }
            for (name, text) in &rule.set {
                if let Err(error) = self.check_preset(entity, name, text) {
                    report.error(text.location(), format!("in `@allow`: {error}"));
                }
            }
        }
    }
}

/// Whether no comparison of its values can fail.
fn is_plain(ty: &SqlType) -> bool {
    matches!(ty.class, Class::Native(_) | Class::Textual | Class::Enum(_)) && ty.collation.is_none()
}

/// Whether `filter` matches no row if `param` is null.
fn fails_without(filter: &Filter, param: ParamId) -> bool {
    match filter {
        Filter::All(parts) => parts.iter().any(|part| fails_without(part, param)),
        Filter::Children(children) => fails_without(&children.filter, param),
        Filter::Test { param: own, .. } => *own == Some(param),
        _ => false,
    }
}

/// A rule has no variables: the model has seen to that.
pub fn literal(text: &FilterText) -> Arg {
    Arg::literal(text, &|_| Arg::Constant(Value::Null))
}

/// A rule's value. `{claim: "sub"}` and `{claim: ["org", "id"]}` stand for claims, also within a list.
pub fn operand(arg: &Arg, limits: &Limits) -> Result<Operand> {
    match arg {
        Arg::Object(entries) if entries.len() == 1 && entries[0].0 == "claim" => {
            let key = |item: &Arg| match item {
                Arg::Constant(Value::String(key)) => Some(key.to_string()),
                _ => None,
            };
            let path: Option<Vec<_>> = entries[0].1.items().iter().map(key).collect();
            let path = path.filter(|path| !path.is_empty());
            path.map(Operand::Claim).ok_or_else(|| Error::input("`claim` takes a name, or a list of names"))
        }
        Arg::List(items) => {
            let items: Vec<_> = items.iter().map(|item| operand(item, limits)).collect::<Result<_>>()?;
            match items.iter().all(|item| matches!(item, Operand::Literal(_))) {
                true => Ok(Operand::Literal(arg.value(&[], limits)?.into_owned())),
                false => Ok(Operand::List(items)),
            }
        }
        _ if holds_claim(arg) => {
            Err(Error::input("a claim stands for a whole value, not for a part of JSON"))
        }
        _ => Ok(Operand::Literal(arg.value(&[], limits)?.into_owned())),
    }
}

fn holds_claim(arg: &Arg) -> bool {
    match arg {
        Arg::Object(entries) if entries.len() == 1 && entries[0].0 == "claim" => true,
        Arg::Object(entries) => entries.iter().any(|(_, entry)| holds_claim(entry)),
        Arg::List(items) => items.iter().any(holds_claim),
        _ => false,
    }
}

/// What a claim must be for a field of `leaf` in a column of `ty`. An `ID` that is stored as a number
/// takes only a number, or else `"07"` would be the user 7.
pub fn leaf_of_claim(leaf: &Leaf, ty: &SqlType) -> Leaf {
    match ty.native().filter(|_| leaf.is_text()) {
        Some(wire) if wire.is_integer() => Leaf::Scalar(Scalar::Int8),
        Some(wire) if wire.is_number() => Leaf::Scalar(Scalar::BigDecimal),
        _ => leaf.clone(),
    }
}

/// Refuses a list of claims where one value belongs, and a literal beside them that does not fit.
pub fn check_operand(operand: &Operand, leaf: &Leaf, is_list: bool) -> Result<()> {
    match operand {
        Operand::List(_) if !is_list => Err(Error::input("it takes one value, not a list")),
        Operand::List(items) => items.iter().try_for_each(|item| check_operand(item, leaf, false)),
        Operand::Literal(value) => Datum::parse(leaf, value).map(drop),
        Operand::Claim(_) => Ok(()),
    }
}
