//! The ways in which a parent's row can be tied to its children's rows.

use super::{FilterText, TableName, TypeId};

/// How one entity's link reaches one entity's rows.
#[derive(Clone, Debug)]
pub struct Route {
    pub child: TypeId,
    pub link: Link,
    /// The link's `@where`.
    pub child_filters: Vec<FixedFilter>,
    /// The `@where` of the link that this one reverses: there, our parent is the child.
    pub parent_filters: Vec<FixedFilter>,
    /// The fields of the parent that the link goes by. Where one is hidden, the link leads nowhere.
    pub parent_fields: Vec<String>,
    /// Likewise for a child: the link that this one reverses, or the fields that it joins on.
    pub child_fields: Vec<String>,
}

impl Route {
    pub fn plain(child: TypeId, link: Link) -> Self {
        Self {
            child,
            link,
            child_filters: Vec::new(),
            parent_filters: Vec::new(),
            parent_fields: Vec::new(),
            child_fields: Vec::new(),
        }
    }
}

/// A `@where`, and the type whose filter it is written as.
#[derive(Clone, Debug)]
pub struct FixedFilter {
    pub ty: TypeId,
    pub text: FilterText,
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Link {
    /// Type A: `c.parents @> array[p.id]`.
    ChildHoldsList(Pair),
    /// Type B: `c.parent = p.id`.
    ChildHoldsKey(Pair),
    /// Type C: `c.id = any(p.children)`.
    ParentHoldsList(Pair),
    /// Type D: `c.id = p.child`.
    ParentHoldsKey(Pair),
    /// A row of a join table holds both keys.
    Through(Through),
    /// Every `child op parent` holds.
    Join(Vec<(Pair, Comparison)>),
    /// The field's `@sql` gives the children, so no columns are compared.
    Sql,
}

/// A column of the parent's table and one of the child's.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Pair {
    pub parent: String,
    pub child: String,
}

/// Two hops: the join table is the child in `to_table`, and the parent in `from_table`.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Through {
    pub table: TableName,
    pub to_table: Vec<Pair>,
    pub from_table: Vec<Pair>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Comparison {
    Eq,
    Ne,
    Lt,
    Lte,
    Gt,
    Gte,
}

impl Comparison {
    pub const NAMES: [(&str, Self); 6] = [
        ("EQ", Self::Eq),
        ("NE", Self::Ne),
        ("LT", Self::Lt),
        ("LTE", Self::Lte),
        ("GT", Self::Gt),
        ("GTE", Self::Gte),
    ];

    /// The comparison that holds with the two sides exchanged.
    fn flipped(self) -> Self {
        match self {
            Self::Eq | Self::Ne => self,
            Self::Lt => Self::Gt,
            Self::Lte => Self::Gte,
            Self::Gt => Self::Lt,
            Self::Gte => Self::Lte,
        }
    }

    pub fn sql(self) -> &'static str {
        match self {
            Self::Eq => "=",
            Self::Ne => "<>",
            Self::Lt => "<",
            Self::Lte => "<=",
            Self::Gt => ">",
            Self::Gte => ">=",
        }
    }
}

impl Through {
    /// Whether the join table's `column` holds a part of either key.
    pub fn goes_by(&self, column: &str) -> bool {
        self.to_table.iter().any(|pair| pair.child == column)
            || self.from_table.iter().any(|pair| pair.parent == column)
    }
}

impl Pair {
    fn reversed(&self) -> Self {
        Self { parent: self.child.clone(), child: self.parent.clone() }
    }
}

impl Link {
    pub fn reversed(&self) -> Self {
        let all = |pairs: &[Pair]| pairs.iter().map(Pair::reversed).collect();
        match self {
            Self::ChildHoldsList(pair) => Self::ParentHoldsList(pair.reversed()),
            Self::ChildHoldsKey(pair) => Self::ParentHoldsKey(pair.reversed()),
            Self::ParentHoldsList(pair) => Self::ChildHoldsList(pair.reversed()),
            Self::ParentHoldsKey(pair) => Self::ChildHoldsKey(pair.reversed()),
            Self::Through(Through { table, to_table, from_table }) => Self::Through(Through {
                table: table.clone(),
                to_table: all(from_table),
                from_table: all(to_table),
            }),
            Self::Join(on) => {
                Self::Join(on.iter().map(|(pair, op)| (pair.reversed(), op.flipped())).collect())
            }
            Self::Sql => Self::Sql,
        }
    }

    /// The columns of the parent that the link reads.
    pub fn parent_columns(&self) -> Vec<&str> {
        match self {
            Self::ChildHoldsList(pair)
            | Self::ChildHoldsKey(pair)
            | Self::ParentHoldsList(pair)
            | Self::ParentHoldsKey(pair) => vec![&pair.parent],
            Self::Through(through) => through.to_table.iter().map(|pair| &*pair.parent).collect(),
            Self::Join(on) => on.iter().map(|(pair, _)| &*pair.parent).collect(),
            Self::Sql => Vec::new(),
        }
    }

    /// The columns of the child that the link reads.
    pub fn child_columns(&self) -> Vec<&str> {
        match self {
            Self::Through(through) => through.from_table.iter().map(|pair| &*pair.child).collect(),
            _ => self.pairs().into_iter().map(|pair| &*pair.child).collect(),
        }
    }

    /// All the pairs of columns that it compares. Those that lead to a join table come before those that lead on.
    pub fn pairs(&self) -> Vec<&Pair> {
        match self {
            Self::ChildHoldsList(pair)
            | Self::ChildHoldsKey(pair)
            | Self::ParentHoldsList(pair)
            | Self::ParentHoldsKey(pair) => vec![pair],
            Self::Through(through) => through.to_table.iter().chain(&through.from_table).collect(),
            Self::Join(on) => on.iter().map(|(pair, _)| pair).collect(),
            Self::Sql => Vec::new(),
        }
    }

    /// Whether the two differ in nothing but the names of the child's columns.
    pub fn is_like(&self, other: &Self) -> bool {
        let is_same_kind = match (self, other) {
            (Self::Through(ours), Self::Through(theirs)) => {
                let pair_columns = |through: &Through| {
                    through.from_table.iter().map(|pair| pair.parent.clone()).collect::<Vec<_>>()
                };
                ours.table == theirs.table
                    && ours.to_table == theirs.to_table
                    && pair_columns(ours) == pair_columns(theirs)
            }
            (Self::Join(_), _) => self == other,
            _ => std::mem::discriminant(self) == std::mem::discriminant(other),
        };
        is_same_kind && self.parent_columns() == other.parent_columns()
    }

    /// The pairs of columns that are plainly equal in a parent and each of its children.
    pub fn equalities(&self) -> Vec<&Pair> {
        match self {
            Self::ChildHoldsKey(pair) | Self::ParentHoldsKey(pair) => vec![pair],
            Self::Join(on) => {
                on.iter().filter(|(_, op)| *op == Comparison::Eq).map(|(pair, _)| pair).collect()
            }
            Self::ChildHoldsList(_) | Self::ParentHoldsList(_) | Self::Through(_) | Self::Sql => Vec::new(),
        }
    }

    pub fn describe(&self) -> &'static str {
        match self {
            Self::ChildHoldsList(_) => "type A, the child holds a list",
            Self::ChildHoldsKey(_) => "type B, the child holds a key",
            Self::ParentHoldsList(_) => "type C, the parent holds a list",
            Self::ParentHoldsKey(_) => "type D, the parent holds a key",
            Self::Through(_) => "@through",
            Self::Join(_) => "@join",
            Self::Sql => "@sql",
        }
    }
}
