//! The SQL that finds a deployment's block, and the rows that exist at it.

use std::sync::Arc;

use super::directory::{Deployment, Metadata};
use crate::error::SetupError;
use crate::model::chain::{BlockChoice, BlockSql, Versions};
use crate::model::sql_text::{SqlId, SqlText};
use crate::sql::{literal, qualified};

/// The head is read as this block. graph-node writes rows and head in one transaction, so the rows are the same.
/// But of a constant PostgreSQL can tell how many rows exist at it, where it would else guess one in 200.
const LAST_BLOCK: &str = "2147483647";

pub struct Blocks<'d> {
    deployment: &'d Deployment,
    /// How many texts have been made.
    count: usize,
}

impl<'d> Blocks<'d> {
    pub fn new(deployment: &'d Deployment) -> Self {
        Self { deployment, count: 0 }
    }

    pub fn versions(&mut self) -> Result<Vec<Versions>, SetupError> {
        let exists = |block: &str| format!("this.\"block$\" <= {block}");
        let mutable = Versions {
            column: "block_range",
            // Hidden in a subquery, the block seems to leave few rows. So the index on key and version wins
            // over that on the key, in which a busy entity has millions of versions.
            by_key: self.at_each_block(|block| format!("this.block_range @> (select {block})"))?,
            by_list: self.at_each_block(|block| format!("this.block_range @> {block}"))?,
            // The second is in the very expressions of the BRIN index.
            by_scan: self.at_each_block(|block| match block {
                LAST_BLOCK => format!("this.block_range @> {block}"),
                _ => format!(
                    "lower(this.block_range) <= {block} and coalesce(upper(this.block_range), {LAST_BLOCK}) > {block}"
                ),
            })?,
            changed_since: self.text("lower(this.block_range) >= $value::int4")?,
        };
        let immutable = Versions {
            column: "block$",
            by_key: self.at_each_block(exists)?,
            by_list: self.at_each_block(exists)?,
            by_scan: self.at_each_block(exists)?,
            changed_since: self.text("this.\"block$\" >= $value::int4")?,
        };
        Ok(vec![mutable, immutable])
    }

    /// `write` is given the SQL of the block's number.
    pub fn at_each_block(&mut self, write: impl Fn(&str) -> String) -> Result<BlockSql, SetupError> {
        self.each(|this, choice| write(&this.number(choice)))
    }

    pub fn status(&mut self) -> Result<BlockSql, SetupError> {
        self.each(Self::status_of)
    }

    fn each(&mut self, write: impl Fn(&Self, BlockChoice) -> String) -> Result<BlockSql, SetupError> {
        let [head, hash, number, at_least] = BlockChoice::ALL.map(|choice| self.text(&write(self, choice)));
        Ok(BlockSql([head?, hash?, number?, at_least?]))
    }

    fn text(&mut self, sql: &str) -> Result<Arc<SqlText>, SetupError> {
        self.count += 1;
        SqlText::parse(SqlId(self.count), None, sql, false).map(Arc::new).map_err(SetupError::Other)
    }

    fn number(&self, choice: BlockChoice) -> String {
        match choice {
            BlockChoice::Head | BlockChoice::AtLeast => LAST_BLOCK.to_owned(),
            BlockChoice::Number => "$value::int4".to_owned(),
            BlockChoice::Hash => self.of_block("number::int4", "$value"),
        }
    }

    /// A `value` of the block that has `hash`.
    fn of_block(&self, value: &str, hash: &str) -> String {
        let stored = &self.deployment.stored;
        let blocks = match stored.chain_namespace.as_deref() {
            // The oldest chains share one table, whose hashes are text.
            Some("public") => format!(
                "(select number, decode(parent_hash, 'hex') as parent_hash, data from public.ethereum_blocks \
                 where network_name = {} and hash = encode({hash}, 'hex'))",
                literal(&stored.network)
            ),
            Some(namespace) => {
                format!("(select * from {} where hash = {hash})", qualified(namespace, "blocks"))
            }
            None => {
                "(select null::int8 as number, null::bytea as parent_hash, null::jsonb as data)".to_owned()
            }
        };
        format!("(select {value} from {blocks} found)")
    }

    /// No row, or one with `head`, `head_hash`, `earliest` and `health`.
    fn progress(&self) -> String {
        let Deployment { id, hash, metadata, .. } = self.deployment;
        match metadata {
            Metadata::Split => format!(
                "select block_number, block_hash, earliest_block_number, health::text \
                 from subgraphs.head join subgraphs.deployment using (id) where id = {id}"
            ),
            Metadata::Joined => format!(
                "select latest_ethereum_block_number::int4, latest_ethereum_block_hash, earliest_block_number, health::text \
                 from subgraphs.subgraph_deployment where deployment = {}",
                literal(hash)
            ),
        }
    }

    /// PostgreSQL computes only the columns that a request selects.
    fn status_of(&self, choice: BlockChoice) -> String {
        let deployment = literal(&self.deployment.hash);
        let (number, hash) = match choice {
            BlockChoice::Head | BlockChoice::AtLeast => ("progress.head".to_owned(), "progress.head_hash"),
            BlockChoice::Hash => (self.number(choice), "$value"),
            BlockChoice::Number => (self.number(choice), "null::bytea"),
        };
        let time = "coalesce(data -> 'block' ->> 'timestamp', data ->> 'timestamp')";
        let seconds = format!(
            "case when {time} ~ '^0x[0-9a-fA-F]{{1,15}}$' then ('x' || lpad(substr({time}, 3), 16, '0'))::bit(64)::int8 \
             when {time} ~ '^[0-9]{{1,18}}$' then {time}::int8 end"
        );
        format!(
            "select {deployment}::text as deployment, {number} as number, {hash} as hash,
  {parent_hash} as parent_hash,
  {timestamp} as timestamp,
  case when progress.health <> 'healthy' then exists (
    select from subgraphs.subgraph_error
    where subgraph_id = {deployment} and deterministic and coalesce(lower(block_range), 0) <= {number}
  ) else false end as has_errors,
  case when progress.head is null then {not_begun}{refusals} end as refusal
from (select) always left join ({progress}) progress(head, head_hash, earliest, health) on true",
            parent_hash = self.of_block("parent_hash", hash),
            timestamp = self.of_block(&seconds, hash),
            not_begun = literal(&format!(
                "Subgraph `{}` has not started syncing yet. Wait for it to ingest a few blocks before querying it",
                self.deployment.hash
            )),
            refusals = self.refusals(choice, &number),
            progress = self.progress(),
        )
    }

    /// The arms of a `case` that say why the block `number` cannot be read. Clients match on graph-node's wording.
    fn refusals(&self, choice: BlockChoice, number: &str) -> String {
        let message = |key: &str, cause: &str, values: &str| {
            format!(
                "format({}{values})",
                literal(&format!("Failed to decode `block.{key}` value: `{cause}`"))
            )
        };
        let deployment = literal(&self.deployment.hash);
        let too_late = |key: &str, number: &str| {
            let cause = "subgraph %s has only indexed up to block number %s \
                         and data for block number %s is therefore not yet available";
            let message = message(key, cause, &format!(", {deployment}, progress.head, {number}"));
            format!("\n    when {number} > progress.head then {message}")
        };
        let outside = || {
            let cause = "subgraph %s only has data starting at block number %s \
                         and data for block number %s is therefore not available";
            let message = message("number", cause, &format!(", {deployment}, progress.earliest, {number}"));
            format!("{}\n    when {number} < progress.earliest then {message}", too_late("number", number))
        };
        match choice {
            BlockChoice::Head => String::new(),
            BlockChoice::AtLeast => too_late("number_gte", "$value"),
            BlockChoice::Number => outside(),
            BlockChoice::Hash => {
                let cause = match self.deployment.stored.chain_namespace {
                    Some(_) => "no block with that hash found",
                    None => "the blocks of this chain are in another shard, so name the block by its number",
                };
                format!("\n    when {number} is null then {}{}", message("hash", cause, ""), outside())
            }
        }
    }
}
