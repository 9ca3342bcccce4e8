//! Fields with `@sql`: their arguments become parameters, and their rows stand in for a table's.

use std::sync::Arc;

use super::rows::Scope;
use super::source::Action;
use super::strategy::Visit;
use super::{Planner, rules};
use crate::api::Returns;
use crate::diagnostic::Report;
use crate::document::{Arg, Selected};
use crate::error::{Code, Error, Result};
use crate::model::layout::{Class, Column, Described, SqlType, Wire};
use crate::model::sql_text::{SqlPart, SqlText};
use crate::model::{Argument, Field, FieldKind, Scalar, Type};
use crate::plan::{ParamId, Pick, RowSource, Shape, Snippet, Source, Term, WindowId, intern};
use crate::value::Value;

/// A position among the planner's sources of rows.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub struct SourceId(pub usize);

impl<'p> Planner<'p> {
    /// The SQL of `field`, with the arguments that are `given` and the defaults of the others.
    pub(super) fn snippet(
        &mut self,
        owner: &Type,
        field: &'p Field,
        sql: &Arc<SqlText>,
        given: &Arg,
    ) -> Result<Arc<Snippet>> {
        let row = self.layout.table(owner);
        let row_bytes = if sql.takes_whole_row() { 64 * row.columns.len() } else { 0 };
        self.weight.add(4 * sql.at.map_or(0, |span| span.node_len()) + row_bytes)?;
        let key = (sql.id, field.arguments.iter().map(|argument| value_of(argument, given)).collect());
        if let Some(known) = self.snippets.get(&key) {
            return Ok(known.clone());
        }
        let described = &self.layout.sql[&sql.id];
        let mut types = described.arguments.iter();
        let mut params = Vec::new();
        for part in &sql.parts {
            match part {
                SqlPart::Claims => params.push(self.param(Wire::Jsonb, false, None, Source::Claims)),
                SqlPart::Argument(name) => {
                    let (argument, ty) =
                        field.argument(name).zip(types.next()).ok_or_else(|| super::unknown(name))?;
                    let arg = value_of(argument, given);
                    self.weight.add(arg.weight())?;
                    params.push(self.argument(argument, arg, ty));
                }
                _ => {}
            }
        }
        if !self.plan.declared_sql.iter().any(|known| known.id == sql.id) {
            self.plan.declared_sql.push(sql.clone());
        }
        self.plan.is_volatile |= described.is_volatile;
        let snippet = Arc::new(Snippet {
            text: sql.clone(),
            row: row.clone(),
            params,
            is_indexed: described.is_indexed,
        });
        self.snippets.insert(key, snippet.clone());
        Ok(snippet)
    }

    fn argument(&mut self, argument: &Argument, arg: Arg, ty: &SqlType) -> ParamId {
        let leaf = argument.leaf.clone();
        let wire = match leaf.scalar() {
            Some(Scalar::Int) => Wire::Int8,
            None | Some(Scalar::Id | Scalar::String) => Wire::Text,
            Some(_) => ty.element().carrier(),
        };
        let cast = (ty.class != Class::Native(wire)).then(|| ty.clone());
        self.param(wire, ty.array, cast, Source::Argument { key: argument.name.clone(), arg, leaf })
    }

    pub(super) fn sql_value(
        &mut self,
        owner: &Type,
        field: &'p Field,
        sql: &Arc<SqlText>,
        given: &Arg,
    ) -> Result<Term> {
        let described = &self.layout.sql[&sql.id];
        Ok(Term::Sql {
            snippet: self.snippet(owner, field, sql, given)?,
            ty: described.type_of(field),
            collects: described.gives_items_of(field),
        })
    }

    /// Where the rows of the link `field` come from. `None` if that is their table.
    pub(super) fn source_of(
        &mut self,
        owner: &Type,
        field: &'p Field,
        given: &Arg,
    ) -> Result<Option<SourceId>> {
        let (target, sql) = match &field.kind {
            FieldKind::SqlLink(target, sql) => (target, sql),
            FieldKind::DerivedLink(target) => return self.interval_source(&self.model[target.ty], given),
            FieldKind::Column(_) | FieldKind::StoredLink(..) | FieldKind::SqlValue(..) => return Ok(None),
        };
        let snippet = self.snippet(owner, field, sql, given)?;
        let columns = self.given_columns(&self.model[target.ty], &self.layout.sql[&sql.id]);
        let mut converted: Vec<_> = columns.map(|(wanted, value)| (wanted.name.clone(), value)).collect();
        if converted.iter().all(|(_, value)| value.column().is_some()) {
            converted.clear();
        }
        Ok(Some(self.add_source(RowSource::Query { snippet, converted })))
    }

    /// Each column that `ty` needs, with its value in a row that was `described`.
    pub(super) fn given_columns(
        &self,
        ty: &'p Type,
        described: &'p Described,
    ) -> impl Iterator<Item = (&'p Arc<Column>, Term)> + use<'p> {
        self.layout.table(ty).columns_for(ty).filter_map(|wanted| {
            let given = described.column(&wanted.name)?;
            let value = Term::Column(given.clone());
            let is_alike = given.ty.same_base(&wanted.ty) && (wanted.ty.domain || !given.ty.domain);
            Some((wanted, if is_alike { value } else { Term::Cast(Box::new(value), wanted.ty.clone()) }))
        })
    }

    pub(super) fn add_source(&mut self, source: RowSource) -> SourceId {
        SourceId(intern(&mut self.sources, Arc::new(source)))
    }

    /// The arguments of a link that are Terrace's own: those that `field` does not declare.
    pub(super) fn generated_arguments(&self, field: &Field, given: Arg) -> Arg {
        let Arg::Object(mut entries) = given else { return given };
        entries.retain(|(name, _)| field.argument(name).is_none());
        // Its SQL is to cut the page, and only the limit is left to us.
        if field.argument("first").is_some() {
            entries.push((apollo_compiler::name!("first"), Arg::number(self.limits.max_first)));
        }
        Arg::Object(entries)
    }

    /// A field that the schema declares on `Query`, or one that stands beside such a field.
    pub(super) fn declared_query(
        &mut self,
        root: &'p Type,
        (field, returns): (&'p Field, Returns),
        selected: &Selected<'p>,
    ) -> Result<Shape> {
        self.require_rule(root, field)?;
        let Some(target) = field.target() else {
            let window = self.root_row(root, selected.name())?;
            return Ok(Shape::rows(window, Pick::Only, self.value(window, 0, root, selected)?));
        };
        let given = selected.arguments()?;
        let source = self.source_of(root, field, &given)?;
        let scope = Scope { source, ..Scope::root(&self.model[target.ty], selected.name(), Action::Read) };
        let arguments = self.generated_arguments(field, given);
        self.reach(scope, returns, field.wrapping.item_non_null, selected, &arguments)
    }

    /// The one row that all values at the root are read from.
    fn root_row(&mut self, root: &'p Type, label: &'p str) -> Result<WindowId> {
        let scope = Scope {
            source: Some(self.add_source(RowSource::OneRow)),
            ..Scope::root(root, label, Action::Read)
        };
        self.window(scope, "values", &Arg::Absent, |this| this.rows(scope, &Arg::Absent, Visit::Few))
    }

    pub(super) fn require_rule(&self, root: &Type, field: &'p Field) -> Result<()> {
        match self.grants.is_none_or(|grants| grants.may_use(root, field)) {
            true => Ok(()),
            false => Err(Error::new(Code::Forbidden, format!("no rule allows `{}`", field.name))),
        }
    }

    /// Binds each default of the arguments of `ty`, so that a mistake in one shows at the start and at its line.
    pub(super) fn check_defaults(&mut self, ty: &Type, report: &mut Report) {
        for argument in ty.fields.values().flat_map(|field| &field.arguments) {
            let Some(default) = &argument.default else { continue };
            self.plan = Default::default();
            let ty = SqlType::usual_for(&argument.leaf, argument.wrapping.list);
            self.argument(argument, rules::literal(default), &ty);
            if let Err(error) = self.plan.bind(&[], "{}", self.limits) {
                report.error(default.location(), format!("in the default of {error}"));
            } else if argument.wrapping.non_null && default.is_null() {
                report.error(default.location(), format!("`{}` cannot be null", argument.name));
            }
        }
    }
}

fn value_of(argument: &Argument, given: &Arg) -> Arg {
    match (given.get(&argument.name), &argument.default) {
        (Arg::Absent, Some(default)) => rules::literal(default),
        (Arg::Absent, None) => Arg::Constant(Value::Null),
        (arg, _) => arg.clone(),
    }
}
