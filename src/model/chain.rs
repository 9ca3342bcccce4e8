//! What a model has in addition when its rows are versioned by the blocks of a chain.
//!
//! This is only data, most of it SQL. [`subgraphs`](crate::subgraphs) makes it. In that SQL, `$value` is what
//! the request has named its block by.

use std::sync::Arc;

use hashbrown::HashMap;
use indexmap::IndexMap;

use super::layout::Table;
use super::sql_text::SqlText;
use super::{Model, Type, TypeId, TypeKind};

/// The enums of an aggregation's arguments.
pub const INTERVAL_ENUM: &str = "Aggregation_interval";
pub const CURRENT_ENUM: &str = "Aggregation_current";

#[derive(Debug)]
pub struct Chain {
    /// The PostgreSQL schema of all the tables.
    pub namespace: String,
    /// One row: `refusal`, which says why the block cannot be read, and what `_meta` shows.
    pub status: BlockSql,
    /// One for each kind of table.
    pub versions: Vec<Versions>,
    /// The intervals of each aggregation, by their names.
    pub aggregations: HashMap<TypeId, IndexMap<String, Interval>>,
    /// How much of a string the indexes hold.
    pub text_prefix: u16,
    /// Likewise for bytes, unless they hold all.
    pub bytes_prefix: Option<u16>,
}

/// How a request names its block.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum BlockChoice {
    Head,
    Hash,
    Number,
    /// The head, if it has reached a number.
    AtLeast,
}

/// Some SQL, once for each way to name a block.
#[derive(Debug)]
pub struct BlockSql(pub [Arc<SqlText>; 4]);

/// The conditions on the version of a row, in the tables that have `column`.
#[derive(Debug)]
pub struct Versions {
    pub column: &'static str,
    /// The row exists at the block. This form is for rows that one key leads to.
    pub by_key: BlockSql,
    /// The same, for a link by a list of keys.
    pub by_list: BlockSql,
    /// The same, where the table is read whole, or in the order of a page.
    pub by_scan: BlockSql,
    /// The row was written at the block `$value`, or later.
    pub changed_since: Arc<SqlText>,
}

#[derive(Debug)]
pub struct Interval {
    /// The buckets that are complete.
    pub stored: BlockSql,
    /// Those, and the ones that are still filling. The error says why they cannot be computed.
    pub with_current: Result<BlockSql, String>,
}

impl BlockChoice {
    pub const ALL: [Self; 4] = [Self::Head, Self::Hash, Self::Number, Self::AtLeast];
}

impl std::ops::Index<BlockChoice> for BlockSql {
    type Output = Arc<SqlText>;

    fn index(&self, choice: BlockChoice) -> &Arc<SqlText> {
        &self.0[choice as usize]
    }
}

impl Chain {
    pub fn versions_of(&self, table: &Table) -> Option<&Versions> {
        self.versions.iter().find(|versions| table.columns.contains_key(versions.column))
    }
}

impl Model {
    /// Also adds a root type with no fields, whose one row is the status.
    pub fn set_chain(&mut self, chain: Chain) {
        let id = TypeId(self.types.len());
        self.types.push(Type { members: vec![id], ..Type::empty(id, TypeKind::Query, "Query") });
        self.chain = Some(chain);
    }

    /// The intervals of `ty`, if it is an aggregation.
    pub fn intervals(&self, ty: &Type) -> Option<&IndexMap<String, Interval>> {
        self.chain.as_ref()?.aggregations.get(&ty.id)
    }
}
