//! Rows that are versioned by block: which block a root field reads, `_meta`, and the intervals of aggregations.
//!
//! Each block that a request names gets one more window at the root, whose one row says whether it can be read.
//! So the head and the rows come from one statement, or from one snapshot.

use std::sync::Arc;

use super::declared::SourceId;
use super::rows::Scope;
use super::source::Action;
use super::strategy::{self, Visit};
use super::{Planner, unknown};
use crate::api::META_FIELD;
use crate::api::operators::Condition;
use crate::document::{Arg, Selected};
use crate::error::{Error, Result};
use crate::model::chain::{BlockChoice, BlockSql, Chain, Versions};
use crate::model::layout::{Column, SqlType, Table, Wire};
use crate::model::sql_text::SqlText;
use crate::model::{Leaf, Scalar, Type, TypeKind};
use crate::plan::{Filter, Gate, ParamId, Pick, Relation, RowSource, Shape, Snippet, Term, Window, WindowId};
use crate::value::Codec;

/// The block that a root field reads, and all that is below it.
#[derive(Clone, Copy, PartialEq, Eq, Hash)]
pub struct Block {
    choice: BlockChoice,
    /// Its hash or its number.
    value: Option<ParamId>,
}

impl Block {
    pub const HEAD: Self = Self { choice: BlockChoice::Head, value: None };
}

/// The keys of `block`. The first that is given counts.
const CHOICES: [(&str, BlockChoice, Scalar, Wire); 3] = [
    ("hash", BlockChoice::Hash, Scalar::Bytes, Wire::Bytea),
    ("number", BlockChoice::Number, Scalar::Int, Wire::Int8),
    ("number_gte", BlockChoice::AtLeast, Scalar::Int, Wire::Int8),
];

impl<'p> Planner<'p> {
    /// Reads all that follows at the block of the root field `selected`. Gives the window of that block's status.
    pub(super) fn enter_block(&mut self, chain: &Chain, selected: &Selected<'p>) -> Result<WindowId> {
        let arguments = selected.arguments()?;
        self.block = arguments.given("block").map_or(Ok(Block::HEAD), |block| self.named_block(block))?;
        let root = self.model.root(TypeKind::Query).ok_or_else(|| unknown(META_FIELD))?;
        let source = Some(self.rows_at_block(&chain.status, self.layout.table(root)));
        let scope = Scope { source, ..Scope::root(root, META_FIELD, Action::Read) };
        let window =
            self.window(scope, "status", &Arg::Absent, |this| this.rows(scope, &Arg::Absent, Visit::Few))?;
        let gate = Gate {
            key: selected.node().response_key().clone(),
            window,
            refusal: self.status_cell(window, "refusal", Wire::Text),
            has_errors: self.status_cell(window, "has_errors", Wire::Bool),
            allows_errors: selected.name() == META_FIELD
                || arguments.get("subgraphError").as_enum() == Some("allow"),
        };
        self.plan.gates.push(gate);
        Ok(window)
    }

    fn named_block(&mut self, block: &Arg) -> Result<Block> {
        let given = CHOICES.into_iter().find_map(|row| Some((row, block.given(row.0)?)));
        let ((key, choice, scalar, wire), arg) =
            given.ok_or_else(|| Error::input("`block` needs `hash`, `number` or `number_gte`"))?;
        let identity = (choice, arg.clone());
        if let Some(known) = self.blocks.get(&identity) {
            return Ok(*known);
        }
        let block = Block { choice, value: Some(self.scalar(&format!("block.{key}"), arg, scalar, wire)) };
        self.blocks.insert(identity, block);
        Ok(block)
    }

    /// `_meta`, from the window `status`.
    pub(super) fn meta(&mut self, status: WindowId, selected: &Selected<'p>) -> Result<Shape> {
        Ok(Shape::rows(
            status,
            Pick::Only,
            self.object(selected, |this, field| this.meta_field(status, field))?,
        ))
    }

    fn meta_field(&mut self, status: WindowId, selected: &Selected<'p>) -> Result<Shape> {
        let (column, scalar, wire) = match selected.name() {
            "block" => return self.object(selected, |this, field| this.meta_field(status, field)),
            "deployment" => ("deployment", Scalar::String, Wire::Text),
            "hasIndexingErrors" => ("has_errors", Scalar::Boolean, Wire::Bool),
            "number" => ("number", Scalar::Int, Wire::Int4),
            "hash" => ("hash", Scalar::Bytes, Wire::Bytea),
            "parentHash" => ("parent_hash", Scalar::Bytes, Wire::Bytea),
            "timestamp" => ("timestamp", Scalar::Int, Wire::Int8),
            other => return Err(unknown(other)),
        };
        Ok(Shape::Cell(self.status_cell(status, column, wire), Codec::new(Leaf::Scalar(scalar), wire)))
    }

    fn status_cell(&mut self, status: WindowId, name: &str, wire: Wire) -> usize {
        let column = Column::computed(name, SqlType { unbounded: false, ..SqlType::of(wire) });
        self.plan.windows[status].carry(0, Term::Column(Arc::new(column)))
    }

    /// Holds for the rows of `table` that exist at the block.
    pub(super) fn at_block(&self, table: &Arc<Table>) -> Filter {
        let versions = self.model.chain.as_ref().and_then(|chain| chain.versions_of(table));
        versions.map_or(Filter::TRUE, |it| holds(&it.by_key[self.block.choice], table, self.block.value))
    }

    /// PostgreSQL takes the form that goes with a key to leave few rows, and would sort them all for one page.
    pub(super) fn prefer_scan(&self, window: &mut Window) {
        if self.model.chain.is_none() || window.parents.is_some() {
            return;
        }
        for member in &mut window.members {
            if !strategy::narrows(&member.filter, &member.relation.table) {
                member.relation = self.in_form(member.relation.clone(), |versions| &versions.by_scan);
            }
        }
    }

    /// The same rows, with another form of the condition on their versions.
    pub(super) fn in_form(&self, rows: Arc<Relation>, form: fn(&Versions) -> &BlockSql) -> Arc<Relation> {
        let Relation { table, source, filter } = &*rows;
        let versions = self.model.chain.as_ref().and_then(|chain| chain.versions_of(table));
        let Some(versions) = versions.filter(|_| *filter == self.at_block(table)) else { return rows };
        let filter = holds(&form(versions)[self.block.choice], table, self.block.value);
        Arc::new(Relation { table: table.clone(), source: source.clone(), filter })
    }

    /// The filter's key `key`, which is `_change_block`.
    pub(super) fn changed_since(&mut self, entity: &Type, key: &str, operand: &Arg) -> Result<Filter> {
        let table = self.layout.table(entity);
        let versions = self.model.chain.as_ref().and_then(|chain| chain.versions_of(table));
        let value = self.scalar(key, operand.get("number_gte"), Scalar::Int, Wire::Int8);
        Ok(holds(&versions.ok_or_else(|| unknown(key))?.changed_since, table, Some(value)))
    }

    /// Where the rows of `ty` come from, if it is an aggregation.
    pub(super) fn interval_source(&mut self, ty: &Type, arguments: &Arg) -> Result<Option<SourceId>> {
        let Some(intervals) = self.model.intervals(ty) else { return Ok(None) };
        let name = arguments.get("interval").as_enum().unwrap_or_default();
        let interval = intervals.get(name);
        let interval =
            interval.ok_or_else(|| Error::input(format!("`{}` has no interval `{name}`", ty.name)))?;
        let rows = match arguments.get("current").as_enum() {
            Some("include") => {
                interval.with_current.as_ref().map_err(|cause| Error::input(cause).about("`current`"))?
            }
            _ => &interval.stored,
        };
        self.weight.add(2048)?;
        Ok(Some(self.rows_at_block(rows, self.layout.table(ty))))
    }

    fn rows_at_block(&mut self, sql: &BlockSql, table: &Arc<Table>) -> SourceId {
        let snippet = snippet(&sql[self.block.choice], table, self.block.value);
        self.add_source(RowSource::Query { snippet, converted: Vec::new() })
    }
}

fn holds(condition: &Arc<SqlText>, table: &Arc<Table>, value: Option<ParamId>) -> Filter {
    let term =
        Term::Sql { snippet: snippet(condition, table, value), ty: SqlType::of(Wire::Bool), collects: false };
    Filter::unary(Condition::Sql("{f}"), term)
}

fn snippet(text: &Arc<SqlText>, table: &Arc<Table>, value: Option<ParamId>) -> Arc<Snippet> {
    let params = text.arguments().filter_map(|_| value).collect();
    Arc::new(Snippet { text: text.clone(), row: table.clone(), params, is_indexed: false })
}
