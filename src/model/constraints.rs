//! What a schema says about its tables beside their columns: `@default`, `@unique`, `@index`,
//! `@check`, `@onDelete` and `@renamed`. [`table_directives`](super::table_directives) reads them.

use sha2::{Digest, Sha256};

use super::EnumValue;
use super::names::{SqlNames, identifier};
use crate::diagnostic::Position;

/// A `@unique`. Each field stores one value, and each has a column of its own.
#[derive(Debug)]
pub struct UniqueKey {
    pub fields: Vec<String>,
    pub at: Position,
}

/// An `@index`, on stored fields.
#[derive(Debug)]
pub struct DeclaredIndex {
    pub fields: Vec<String>,
    pub at: Position,
}

#[derive(Debug)]
pub struct Check {
    pub sql: String,
    pub message: Option<String>,
    pub at: Position,
}

#[derive(Debug)]
pub struct FieldDefault {
    /// The column's default, as an expression.
    pub sql: String,
    /// It was given as a `value`, so `sql` is a literal.
    pub is_constant: bool,
    pub on_update: bool,
    pub at: Position,
}

#[derive(Clone, Copy, Debug)]
pub struct OnDelete {
    pub action: DeleteAction,
    pub at: Position,
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum DeleteAction {
    Cascade,
    SetNull,
}

#[derive(Clone, Debug)]
pub struct Renamed {
    pub from: String,
    pub at: Position,
}

/// What `migrate` makes for a directive, and knows again by its name:
/// `terrace_user_email_unique_1a2b3c4d`.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Managed {
    Unique,
    Index,
    Check,
    OnDelete,
    Search,
}

const PREFIX: &str = "terrace_";
const HASH_DIGITS: usize = 8;
/// With the prefix and the longest ending, this much fits in PostgreSQL's 63 bytes.
const LONGEST_STEM: usize = 37;

impl Managed {
    const ALL: [Self; 5] = [Self::Unique, Self::Index, Self::Check, Self::OnDelete, Self::Search];

    fn word(self) -> &'static str {
        match self {
            Self::Unique => "unique",
            Self::Index => "index",
            Self::Check => "check",
            Self::OnDelete => "ondelete",
            Self::Search => "search",
        }
    }

    /// The hash keeps apart the names that are cut short, or whose underscores fall differently.
    pub fn name(self, table: &str, columns: &[String]) -> String {
        let parts: Vec<&str> = [table].into_iter().chain(columns.iter().map(String::as_str)).collect();
        name(&parts.join("_"), &self.ending(&parts.join("\0")))
    }

    /// For an index on an expression.
    pub fn name_for(self, table: &str, expression: &str) -> String {
        name(table, &self.ending(&format!("{table}\0{expression}")))
    }

    fn ending(self, hashed: &str) -> String {
        format!("_{}_{}", self.word(), hex::encode(&Sha256::digest(hashed)[..HASH_DIGITS / 2]))
    }

    /// What the constraint or index `name` was made for, if `migrate` made it for a directive.
    pub fn of(name: &str) -> Option<Self> {
        let (rest, hash) = name.strip_prefix(PREFIX)?.rsplit_once('_')?;
        let (_, word) = rest.rsplit_once('_')?;
        let is_hash = hash.len() == HASH_DIGITS && hash.bytes().all(|digit| digit.is_ascii_hexdigit());
        Self::ALL.into_iter().find(|kind| is_hash && kind.word() == word)
    }
}

fn name(stem: &str, ending: &str) -> String {
    format!("{PREFIX}{}{ending}", &stem[..stem.floor_char_boundary(LONGEST_STEM)])
}

impl Check {
    pub fn constraint_name(&self, table: &str) -> String {
        name(table, &Managed::Check.ending(&self.sql))
    }

    /// Whether `constraint` is this check's, under whichever name its table had.
    pub fn is_named(&self, constraint: &str) -> bool {
        constraint.starts_with(PREFIX) && constraint.ends_with(&Managed::Check.ending(&self.sql))
    }
}

impl Renamed {
    /// What the table or column may be called, the likeliest first. `from` can be that name itself.
    pub fn sql_names(&self, default_name: fn(&mut SqlNames, &str) -> String) -> Vec<String> {
        let mut names = Vec::new();
        if self.from.is_ascii() {
            let mut scope = SqlNames::default();
            let cut = default_name(&mut scope, &self.from);
            // Asked again, the scope gives a long name the hash that it has if it was not the first.
            names.extend([default_name(&mut scope, &self.from), cut]);
        }
        names.push(identifier(&self.from));
        names.dedup();
        names
    }
}

impl EnumValue {
    /// The label that its `@renamed` names, unless `@column` has kept that one.
    pub fn former_label(&self) -> Option<String> {
        Some(identifier(&self.renamed.as_ref()?.from)).filter(|label| *label != self.label)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn names_are_distinct_legal_and_known_again() {
        let long = "é".repeat(31);
        let names = [
            Managed::OnDelete.name("a_b", &["c".to_owned()]),
            Managed::OnDelete.name("a", &["b_c".to_owned()]),
            Managed::OnDelete.name(&long, &["x".to_owned()]),
            Managed::OnDelete.name(&long, &["y".to_owned()]),
        ];
        for (index, name) in names.iter().enumerate() {
            assert_eq!(identifier(name), *name);
            assert_eq!(Managed::of(name), Some(Managed::OnDelete));
            assert!(!names[..index].contains(name));
        }
        for by_hand in ["user_email_key", "terrace_pkey", "terrace_size_check", "a_index_1a2b3c4d"] {
            assert_eq!(Managed::of(by_hand), None);
        }
    }

    #[test]
    fn a_check_knows_its_constraint_on_a_renamed_table() {
        let check = |sql: &str| Check { sql: sql.to_owned(), message: None, at: None };
        let name = check("stock >= 0").constraint_name("product");
        assert!(check("stock >= 0").is_named(&name));
        assert!(check("stock >= 0").is_named(&check("stock >= 0").constraint_name("article")));
        assert!(!check("stock > 0").is_named(&name));
    }
}
