//! The table of filter operators. A row here is all that the API, the plan and the SQL need.

use crate::model::{Comparison, Leaf, Scalar};

#[derive(Debug, PartialEq)]
pub struct Operator {
    /// What follows the field's name in the filter's key.
    pub suffix: &'static str,
    offered_on: On,
    pub operand: Operand,
    pub condition: Condition,
    pub reach: Reach,
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Condition {
    Compare(Comparison),
    In,
    NotIn,
    IsNull,
    IsNotNull,
    /// With `{f}` for the field and `{v}` for the operand.
    Sql(&'static str),
    Like,
    NotLike,
    LikeInAnyCase,
    NotLikeInAnyCase,
    /// Of two JSON values, which must be of one type.
    CompareJson(Comparison),
    /// Of the first so many characters or bytes of both sides.
    ComparePrefix(Comparison, u16),
    PrefixIn(u16),
}

#[derive(Clone, Copy, Debug, PartialEq)]
enum On {
    Everything,
    Values,
    Ordered,
    Strings,
    StringsAndBytes,
    Json,
    Lists,
    ListsOfStrings,
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Operand {
    /// A value of the field's own type, which for a list is a list.
    Same,
    /// A list of such values.
    Many,
    /// Plain text, which becomes a `like` pattern with these wildcards before and after it.
    Plain(&'static str, &'static str),
    /// A `like` pattern.
    Pattern,
}

/// Which part of an index the condition reads.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Reach {
    /// The entries of some values.
    Points,
    Above,
    Below,
    /// No index narrows it.
    Anywhere,
}

const fn row(
    suffix: &'static str,
    offered_on: On,
    operand: Operand,
    condition: Condition,
    reach: Reach,
) -> Operator {
    Operator { suffix, offered_on, operand, condition, reach }
}

pub const EQUALS: Operator =
    row("", On::Everything, Operand::Same, Condition::Compare(Comparison::Eq), Reach::Points);

#[rustfmt::skip]
pub const OPERATORS: &[Operator] = {
    use {Comparison::*, Condition::*, On::*, Operand::*, Reach::*};
    &[
        EQUALS,
        row("_not",                    Everything,      Same,            Compare(Ne),              Anywhere),
        row("_in",                     Values,          Many,            In,                       Points),
        row("_not_in",                 Values,          Many,            NotIn,                    Anywhere),
        row("_gt",                     Ordered,         Same,            Compare(Gt),              Above),
        row("_gte",                    Ordered,         Same,            Compare(Gte),             Above),
        row("_lt",                     Ordered,         Same,            Compare(Lt),              Below),
        row("_lte",                    Ordered,         Same,            Compare(Lte),             Below),
        row("_contains",               StringsAndBytes, Plain("%", "%"), Like,                     Anywhere),
        row("_contains_nocase",        Strings,         Plain("%", "%"), LikeInAnyCase,            Anywhere),
        row("_not_contains",           StringsAndBytes, Plain("%", "%"), NotLike,                  Anywhere),
        row("_not_contains_nocase",    Strings,         Plain("%", "%"), NotLikeInAnyCase,         Anywhere),
        row("_starts_with",            Strings,         Plain("", "%"),  Like,                     Points),
        row("_starts_with_nocase",     Strings,         Plain("", "%"),  LikeInAnyCase,            Anywhere),
        row("_not_starts_with",        Strings,         Plain("", "%"),  NotLike,                  Anywhere),
        row("_not_starts_with_nocase", Strings,         Plain("", "%"),  NotLikeInAnyCase,         Anywhere),
        row("_ends_with",              Strings,         Plain("%", ""),  Like,                     Anywhere),
        row("_ends_with_nocase",       Strings,         Plain("%", ""),  LikeInAnyCase,            Anywhere),
        row("_not_ends_with",          Strings,         Plain("%", ""),  NotLike,                  Anywhere),
        row("_not_ends_with_nocase",   Strings,         Plain("%", ""),  NotLikeInAnyCase,         Anywhere),
        row("_like",                   Strings,         Pattern,         Like,                     Anywhere),
        row("_like_nocase",            Strings,         Pattern,         LikeInAnyCase,            Anywhere),
        row("_not_like",               Strings,         Pattern,         NotLike,                  Anywhere),
        row("_not_like_nocase",        Strings,         Pattern,         NotLikeInAnyCase,         Anywhere),
        row("_contains",               Json,            Same,            Sql("{f} @> {v}"),        Points),
        row("_contains",               Lists,           Same,            Sql("{f} @> {v}"),        Points),
        row("_not_contains",           Lists,           Same,            Sql("not ({f} && {v})"),  Anywhere),
        row("_contains_nocase",        ListsOfStrings,  Same,
            Sql("lower({f}::text)::text[] @> lower({v}::text)::text[]"),                           Anywhere),
        row("_not_contains_nocase",    ListsOfStrings,  Same,
            Sql("not (lower({f}::text)::text[] && lower({v}::text)::text[])"),                     Anywhere),
    ]
};

/// The keys that compare an aggregate, or what is at a path in JSON.
pub const COMPARISONS: [(&str, Comparison); 6] = [
    ("eq", Comparison::Eq),
    ("not", Comparison::Ne),
    ("gt", Comparison::Gt),
    ("gte", Comparison::Gte),
    ("lt", Comparison::Lt),
    ("lte", Comparison::Lte),
];

impl Condition {
    /// What it means with a null operand. Only `=` and `<>` mean anything.
    pub fn with_null(self) -> Option<Self> {
        match self {
            Self::Compare(Comparison::Eq) => Some(Self::IsNull),
            Self::Compare(Comparison::Ne) => Some(Self::IsNotNull),
            _ => None,
        }
    }

    /// The condition on prefixes of this length that follows from it.
    pub fn on_prefix(self, length: u16) -> Option<Self> {
        use Comparison::{Eq, Gt, Gte, Lt, Lte};
        match self {
            Self::Compare(Eq) => Some(Self::ComparePrefix(Eq, length)),
            Self::Compare(Gt | Gte) => Some(Self::ComparePrefix(Gte, length)),
            Self::Compare(Lt | Lte) => Some(Self::ComparePrefix(Lte, length)),
            Self::In => Some(Self::PrefixIn(length)),
            _ => None,
        }
    }

    /// The same test for bytes, which have no case.
    pub fn on_bytes(self) -> Self {
        match self {
            Self::LikeInAnyCase => Self::Like,
            Self::NotLikeInAnyCase => Self::NotLike,
            other => other,
        }
    }
}

impl Operator {
    /// Whether a field has this operator, given the type of its operand.
    pub(super) fn is_offered(&self, operand: &Leaf, list: bool) -> bool {
        let string = operand.is(Scalar::String);
        let json = operand.is(Scalar::Json);
        match self.offered_on {
            On::Everything => true,
            On::Lists => list,
            On::ListsOfStrings => list && operand.is_text(),
            _ if list => false,
            On::Values => !json,
            On::Ordered => {
                operand.scalar().is_some_and(|scalar| !matches!(scalar, Scalar::Boolean | Scalar::Json))
            }
            On::Strings => string,
            On::StringsAndBytes => string || operand.is(Scalar::Bytes),
            On::Json => json,
        }
    }
}
