//! `@renamed`: tables and enum types first, then columns, then labels.
//!
//! A rename is due if its old name exists, unless a [`Mark`] says that it was done.

pub mod order;
mod scope;

use indexmap::IndexMap;
use tokio_postgres::Transaction;

use super::current::{Current, Name};
use super::marks::{self, Mark};
use super::plan::{Phase, Plan};
use super::wanted::{Former, Tables, WantedTable, enum_names};
use super::{Mode, enums, listed, probe};
use crate::diagnostic::Position;
use crate::error::SetupError;
use crate::model::layout::TableKind;
use crate::model::names::identifier;
use crate::model::{Enum, Model, TableName};
use crate::sql::{qualified, quote};
use order::Move;
use scope::Scope;

/// A rename whose old name exists.
struct Request {
    change: Move,
    at: Position,
    is_marked: bool,
    is_inferred: bool,
    /// Something else in the schema goes by the old name.
    is_reused: bool,
}

struct Renamer<'r> {
    transaction: &'r Transaction<'r>,
    wanted: &'r Tables<'r>,
    mode: Mode,
    current: &'r mut Current,
    plan: &'r mut Plan,
}

pub async fn plan(
    transaction: &Transaction<'_>,
    model: &Model,
    wanted: &Tables<'_>,
    mode: Mode,
    current: &mut Current,
    plan: &mut Plan,
) -> Result<(), SetupError> {
    let mut renamer = Renamer { transaction, wanted, mode, current, plan };
    let mut in_schemas = IndexMap::<Scope, Vec<Request>>::new();
    let mut requests: Vec<_> = model.enums.iter().filter_map(|of| renamer.enum_request(model, of)).collect();
    for (name, table) in wanted {
        requests.extend(renamer.table_request(name, table));
    }
    for (scope, request) in requests {
        in_schemas.entry(scope).or_default().push(request);
    }
    for (scope, requests) in in_schemas {
        renamer.rename(&scope, requests).await?;
    }
    for (scope, requests) in renamer.join_table_requests() {
        renamer.rename(&scope, requests).await?;
    }
    for (name, table) in wanted {
        let name = renamer.current.name_of(name);
        let requests = renamer.column_requests(&name, table);
        renamer.rename(&Scope::Table(name), requests).await?;
    }
    for (ty, served) in enums::types_in_use(model, wanted, renamer.current) {
        let requests = served.iter().flat_map(|of| renamer.label_requests(&ty, of)).collect();
        renamer.rename(&Scope::Enum(ty), requests).await?;
    }
    Ok(())
}

impl Request {
    fn new(former: &Former, from: &str, to: &str, comment: Option<&str>, is_reused: bool) -> Self {
        let is_marked = former.mark().is_some_and(|mark| marks::read(comment).contains(&mark));
        Self {
            change: Move::new(from, to),
            at: former.at,
            is_marked,
            is_inferred: former.is_inferred(),
            is_reused,
        }
    }
}

impl Renamer<'_> {
    fn table_request(&mut self, name: &TableName, wanted: &WantedTable) -> Option<(Scope, Request)> {
        self.request_for_table(name, wanted.former.as_ref().filter(|former| !former.is_inferred())?)
    }

    fn request_for_table(&mut self, name: &TableName, former: &Former) -> Option<(Scope, Request)> {
        let catalog = &self.current.catalog;
        let called = |old: &String| TableName { schema: name.schema.clone(), name: old.clone() };
        let source = former.other_than(&name.name).iter().find_map(|old| catalog.find(&called(old)))?;
        let target = catalog.find(name);
        if source.kind != TableKind::Table && target.is_none() && !former.is_inferred() {
            self.plan
                .report
                .error(
                    former.at,
                    format!("`{}` is no plain table, so `migrate` does not rename it", source.name),
                )
                .hint(format!("keep its name with `@entity(table: \"{}\")`", source.name));
        }
        if source.kind != TableKind::Table
            || target.is_some_and(|target| target.kind != TableKind::Table || target.schema != source.schema)
        {
            return None;
        }
        let details = self.current.details.get(&Name::new(&source.schema, &name.name));
        let comment = details.and_then(|details| details.comment.as_deref());
        let is_reused = self.wanted.keys().any(|other| self.current.name_of(other) == Name::of(source));
        let request = Request::new(former, &source.name, &name.name, comment, is_reused);
        Some((Scope::Schema(source.schema.clone()), request))
    }

    /// A join table follows its types, if the schema now calls it after their new names.
    fn join_table_requests(&mut self) -> IndexMap<Scope, Vec<Request>> {
        let mut requests = IndexMap::<Scope, Vec<Request>>::new();
        for (name, wanted) in self.wanted {
            let Some(former) = wanted.former.as_ref().filter(|former| former.is_inferred()) else { continue };
            let Some((Scope::Schema(schema), request)) = self.request_for_table(name, former) else {
                continue;
            };
            let source = self.current.table(&Name::new(&schema, &request.change.from));
            let has = |name: &str| source.is_some_and(|source| source.columns.contains_key(name));
            let has_the_columns = wanted.columns.iter().all(|(name, column)| {
                has(name) || column.former.iter().flat_map(|former| &former.names).any(|old| has(old))
            });
            if has_the_columns && self.may_infer(&request, wanted) {
                requests.entry(Scope::Schema(schema)).or_default().push(request);
            }
        }
        requests
    }

    /// A name that is still in use is taken away only together with the rename of a type that it joins.
    fn may_infer(&self, request: &Request, join_table: &WantedTable) -> bool {
        let is_renamed_now = |table: &TableName| {
            let name = self.current.name_of(table);
            self.current.details.get(&name).is_some_and(|details| details.stored_as != name)
        };
        !request.is_reused || join_table.foreign_keys.iter().any(|key| is_renamed_now(key.target))
    }

    fn enum_request(&self, model: &Model, of: &Enum) -> Option<(Scope, Request)> {
        let former = Former::of_enum(of)?;
        let schema = &self.current.default_schema;
        let find = |name: &str| self.current.enums.get(&qualified(schema, name));
        let to = enum_names(of, self.wanted).next()?;
        let from = former.other_than(&to).iter().find(|old| find(old).is_some())?;
        let is_reused =
            model.enums.iter().any(|other| enum_names(other, self.wanted).next().as_ref() == Some(from));
        let comment = find(&to).and_then(|ty| ty.comment.as_deref());
        Some((Scope::Schema(schema.clone()), Request::new(&former, from, &to, comment, is_reused)))
    }

    fn column_requests(&self, table: &Name, wanted: &WantedTable) -> Vec<Request> {
        let Some(details) = self.current.details.get(table) else { return Vec::new() };
        let requests = wanted.columns.iter().filter_map(|(&name, column)| {
            let former = column.former.as_ref()?;
            let from = former.other_than(name).iter().find(|old| details.columns.contains_key(*old))?;
            let comment = details.columns.get(name).and_then(|column| column.comment.as_deref());
            Some(Request::new(former, from, name, comment, wanted.columns.contains_key(from.as_str())))
        });
        requests.filter(|request| !request.is_inferred || self.may_infer(request, wanted)).collect()
    }

    fn label_requests(&self, ty: &str, of: &Enum) -> Vec<Request> {
        let Some(ty) = self.current.enums.get(ty) else { return Vec::new() };
        let marks = marks::read(ty.comment.as_deref());
        let requests = of.values.iter().filter_map(|value| {
            let from = value.former_label().filter(|from| ty.labels.contains_key(from))?;
            Some(Request {
                change: Move::new(&from, &value.label),
                at: value.renamed.as_ref()?.at,
                is_inferred: false,
                is_reused: of.values.iter().any(|other| other.label == from),
                is_marked: marks.contains(&Mark::RenamedLabel { from, to: value.label.clone() }),
            })
        });
        requests.collect()
    }

    async fn rename(&mut self, scope: &Scope, requests: Vec<Request>) -> Result<(), SetupError> {
        let changes = |is_marked: bool| -> Vec<Move> {
            requests.iter().filter(|it| it.is_marked == is_marked).map(|it| it.change.clone()).collect()
        };
        let anew = order::meant_anew(&changes(false), &changes(true));
        let mut moves = Vec::<Move>::new();
        for request in requests.iter().filter(|it| !it.is_marked || anew.contains(&it.change)) {
            let Move { from, to } = &request.change;
            if moves.iter().all(|other| other.from != *from && other.to != *to) {
                moves.push(request.change.clone());
            } else if !moves.contains(&request.change) && !request.is_inferred {
                self.plan.report.error(
                    request.at,
                    format!("renaming `{from}` to `{to}` clashes with another `@renamed`"),
                );
            }
        }
        while let Some(index) = order::blocked(&moves, |name| scope.has(self.current, name)) {
            let Some(request) = requests.iter().find(|it| it.change == moves[index]) else { break };
            if !self.set_aside(scope, request).await? {
                self.refuse(scope, request);
                moves.remove(index);
            }
        }
        for Request { change, at, .. } in requests.iter().filter(|it| moves.contains(&it.change)) {
            self.plan.lack(*at, format!("the rename of `{}` to `{}`", change.from, change.to));
        }
        order::in_order(moves).iter().for_each(|change| self.perform(scope, change));
        Ok(())
    }

    /// `dev` makes the new name as soon as the file is saved, which may be before `@renamed` is
    /// added. What it made gives way if it holds no data.
    async fn set_aside(&mut self, scope: &Scope, request: &Request) -> Result<bool, SetupError> {
        let name = &request.change.to;
        let aside = unused_name(name);
        if request.is_reused || self.mode == Mode::Replay || scope.has(self.current, &aside) {
            return Ok(false);
        }
        let Some(queries) = scope.queries_for_data(self.current, self.wanted, name) else { return Ok(false) };
        for query in queries {
            if !probe::attempt(self.transaction, &format!("{query} limit 1"))
                .await?
                .is_ok_and(|rows| rows.is_empty())
            {
                return Ok(false);
            }
        }
        self.perform(scope, &Move::new(name, &aside));
        if let Scope::Table(table) = scope
            && self.current.table(table).and_then(|it| it.columns.get(&aside)).is_some_and(|it| it.not_null)
        {
            let statement =
                format!("alter table {} alter column {} drop not null", table.sql(), quote(&aside));
            self.plan.add(Phase::Renames, statement);
        }
        Ok(true)
    }

    fn refuse(&mut self, scope: &Scope, request: &Request) {
        if request.is_inferred {
            return;
        }
        let Move { from, to } = &request.change;
        let statement = scope.statement(self.current, &Move::new(to, &unused_name(to)));
        self.plan
            .report
            .error(
                request.at,
                format!("`{from}` cannot be renamed to `{to}`, which exists too and may hold data"),
            )
            .hint(format!(
                "if `{to}` is the one to keep, remove this `@renamed`; or else move it out of the way:{}",
                listed(&[statement])
            ));
    }

    fn perform(&mut self, scope: &Scope, change: &Move) {
        self.plan.add(Phase::Renames, scope.statement(self.current, change));
        scope.play(self.current, change);
    }
}

fn unused_name(name: &str) -> String {
    identifier(&format!("unused_{name}"))
}
