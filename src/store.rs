//! A concurrent cache that is bounded in bytes, and that a flood of new keys does not empty.

use quick_cache::sync::Cache;
use quick_cache::{OptionsBuilder, Weighter};

/// Each shard gets its share of the bytes, so with one for every core no large entry would fit.
const SHARDS: usize = 4;

pub type Store<K, V> = Cache<K, V, Weigh<K, V>>;

#[derive(Clone)]
pub struct Weigh<K, V>(fn(&K, &V) -> usize);

impl<K, V> Weighter<K, V> for Weigh<K, V> {
    fn weight(&self, key: &K, value: &V) -> u64 {
        (self.0)(key, value) as u64 + 256
    }
}

pub fn bounded<K: Clone + Eq + std::hash::Hash, V: Clone>(
    bytes: u64,
    weigh: fn(&K, &V) -> usize,
) -> Store<K, V> {
    let options =
        OptionsBuilder::new().shards(SHARDS).estimated_items_capacity(2048).weight_capacity(bytes).build();
    Cache::with_options(
        options.expect("both capacities are set"),
        Weigh(weigh),
        Default::default(),
        Default::default(),
    )
}
