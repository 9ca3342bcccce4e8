//! What the API has in addition when its rows are versioned by block. The names are graph-node's.

use super::Generator;
use super::sdl::described;
use crate::model::Type;
use crate::model::chain::{CURRENT_ENUM, INTERVAL_ENUM};

pub const META_FIELD: &str = "_meta";
pub(super) const CHANGED_KEY: &str = "_change_block";
pub(super) const CHANGED_FILTER: &str = "BlockChangedFilter";
const BLOCK_HEIGHT: &str = "Block_height";
const ERROR_POLICY: &str = "_SubgraphErrorPolicy_";

impl Generator<'_> {
    /// What follows the other arguments of a root field that reads `ty`.
    pub(super) fn block_arguments(&self, ty: &Type) -> String {
        if self.model.chain.is_none() {
            return String::new();
        }
        let of_aggregation = match self.model.intervals(ty) {
            Some(_) => format!(", interval: {INTERVAL_ENUM}!, current: {CURRENT_ENUM} = exclude"),
            None => String::new(),
        };
        format!("{of_aggregation}, block: {BLOCK_HEIGHT}, subgraphError: {ERROR_POLICY}! = deny")
    }

    /// Defines the types of blocks, and gives the root field that shows them.
    pub(super) fn blocks(&mut self) -> Option<String> {
        self.model.chain.as_ref()?;
        let mut define = |head: String, description: &str, members: &[&str]| {
            self.sdl.define(&head, Some(description), members.iter().map(|member| (*member).to_owned()));
        };
        define(
            format!("input {BLOCK_HEIGHT}"),
            "The block to read. `number_gte` reads the newest, if that has reached the number.",
            &["hash: Bytes", "number: Int", "number_gte: Int"],
        );
        define(format!("input {CHANGED_FILTER}"), "Written at this block, or later.", &["number_gte: Int!"]);
        define(
            format!("enum {ERROR_POLICY}"),
            "Whether to give data at a block whose indexing has failed.",
            &["allow", "deny"],
        );
        define(
            "type _Block_".to_owned(),
            "A block. One that was asked for by its number has only that.",
            &["hash: Bytes", "number: Int!", "timestamp: Int", "parentHash: Bytes"],
        );
        define(
            "type _Meta_".to_owned(),
            "The state of the subgraph.",
            &["block: _Block_!", "deployment: String!", "hasIndexingErrors: Boolean!"],
        );
        let structural = [BLOCK_HEIGHT, CHANGED_FILTER, ERROR_POLICY, INTERVAL_ENUM, CURRENT_ENUM];
        self.meanings.structural.extend(structural.map(str::to_owned));
        Some(described(
            format!("{META_FIELD}(block: {BLOCK_HEIGHT}): _Meta_"),
            "How far the subgraph is indexed.",
        ))
    }
}
