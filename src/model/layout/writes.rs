//! What PostgreSQL does with a write to a table or a view.

use serde::Deserialize;

#[derive(Clone, Copy, Debug, PartialEq, Deserialize)]
pub struct Writes {
    pub insert: Handling,
    pub update: Handling,
    pub delete: Handling,
}

/// What becomes of one kind of write.
#[derive(Clone, Copy, Debug, PartialEq, Deserialize)]
pub struct Handling {
    pub is_possible: bool,
    /// A `create rule` rewrites it, so it cannot stand in a `with`, have one, or have `on conflict`.
    pub has_rules: bool,
    /// It can have a `returning`, which a rule that does something else instead may lack.
    pub can_return: bool,
    /// A trigger or a rule sees each row first, and can drop it or send it elsewhere.
    pub may_skip_rows: bool,
    /// One such trigger is `suppress_redundant_updates_trigger`.
    pub skips_unchanged_rows: bool,
}

impl Writes {
    /// Those of a table with no rule and no trigger.
    pub const PLAIN: Self = {
        let plain = Handling {
            is_possible: true,
            has_rules: false,
            can_return: true,
            may_skip_rows: false,
            skips_unchanged_rows: false,
        };
        Self { insert: plain, update: plain, delete: plain }
    };

    pub fn have_rules(&self) -> bool {
        self.insert.has_rules || self.update.has_rules || self.delete.has_rules
    }
}
