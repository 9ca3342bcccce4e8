//! Sets of rows, conditions on a row, and values of a row.
//!
//! The three are defined by each other: a condition can ask about a row's children, which are a
//! set of rows again.

use std::borrow::Cow;
use std::sync::Arc;

use super::ids::ParamId;
use super::measure::Having;
use super::snippet::{RowSource, Snippet};
use crate::api::operators::{Condition, Reach};
use crate::model::layout::{Column, Operators, SqlType, Table, Wire};
use crate::model::{Comparison, Leaf, Link};

/// The rows of a table that exist for some action.
///
/// SQL can name a table only through one of these, and always gets its filter with it.
#[derive(Debug, PartialEq)]
pub struct Relation {
    pub table: Arc<Table>,
    /// Where its rows come from, if not from the table itself.
    pub source: Option<Arc<RowSource>>,
    pub filter: Filter,
}

/// A route, with all that its SQL needs.
#[derive(Debug, PartialEq)]
pub struct Hop {
    pub link: Link,
    /// One for each of the link's pairs.
    pub comparing: Vec<Comparing>,
    pub children: Arc<Relation>,
    pub join_table: Option<JoinTable>,
    /// The link's `@where`.
    pub filter: Filter,
    /// What a parent must meet to have children at all.
    pub parent_filter: Option<Filter>,
    /// For a list of keys: the type to make a key, so that `@>` can search for it.
    pub element_type: Option<SqlType>,
    /// A parent has one child at most.
    pub unique: bool,
    /// Indexes lead from a parent to its children.
    pub indexed: bool,
    /// About how many children a parent has, where that is known.
    pub fan_out: Option<f64>,
}

/// How a column of the parent is compared with one of the child.
#[derive(Debug, PartialEq)]
pub struct Comparing {
    pub parent: Option<Conversion>,
    pub child: Option<Conversion>,
    pub operators: Operators,
}

#[derive(Debug, PartialEq)]
pub enum Conversion {
    Cast {
        from: SqlType,
        to: SqlType,
    },
    /// With the collation, as SQL.
    Collate(String),
}

#[derive(Debug, PartialEq)]
pub struct JoinTable {
    pub pairs: Arc<Relation>,
    /// It has no pair twice.
    pub distinct: bool,
}

/// A condition on one row. Where SQL would give null, the row does not match.
#[derive(Clone, Debug, PartialEq)]
pub enum Filter {
    All(Vec<Filter>),
    Any(Vec<Filter>),
    /// The rows that the inner filter does not match, those for which it is null included.
    Not(Box<Filter>),
    Test {
        condition: Condition,
        term: Term,
        param: Option<ParamId>,
        reach: Reach,
    },
    /// `(a, b) > ($1, $2)`, which is one range of an index on both. Several terms need built-in operators.
    Row(Vec<(Term, ParamId)>, Comparison),
    Children(Box<Children>),
    Having(Box<Having>),
    Matches(Arc<Search>),
    /// The caller has this claim, and it fits its field.
    Given(ParamId),
    /// The second filter, tried only on the rows that match the first. PostgreSQL is otherwise free to try it on any.
    Guarded(Box<Filter>, Box<Filter>),
}

/// Holds where some child of the row meets `filter`.
#[derive(Clone, Debug, PartialEq)]
pub struct Children {
    /// The link's name, for `explain`.
    pub name: String,
    pub hop: Arc<Hop>,
    pub filter: Filter,
    pub strategy: Strategy,
    /// Indexes find the few children that can meet `filter`.
    pub is_narrow: bool,
}

/// A full-text search.
#[derive(Debug, PartialEq)]
pub struct Search {
    pub language: String,
    /// Otherwise the query is parsed in the database's own language, whatever the documents are in.
    pub parses_in_language: bool,
    pub searched: Searched,
    /// In the syntax of `to_tsquery`.
    pub query: ParamId,
    /// Accents are taken off both sides.
    pub folds: bool,
    pub ranks_by_proximity: bool,
}

#[derive(Debug, PartialEq)]
pub enum Searched {
    Texts(Vec<Term>),
    /// A `tsvector`.
    Vector(Term),
}

/// The SQL of a condition on children.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Strategy {
    Lateral,
    /// With the reason, for `explain`.
    Exists(&'static str),
}

/// A value that is computed from one row.
#[derive(Clone, Debug, PartialEq)]
pub enum Term {
    Column(Arc<Column>),
    Cast(Box<Term>, SqlType),
    /// Bytes as the text that a client sees.
    Hex(Box<Term>),
    /// Null in the rows that do not match the filter.
    Masked(Box<Term>, Box<Filter>),
    /// In what an upsert returns: whether the row is a new one.
    IsNew,
    /// The position of an enum's label among the schema's.
    Rank(Box<Term>, ParamId),
    /// The position of the row's entity among the members of its interface, which are sorted by name.
    Member(usize),
    Holds(Box<Filter>),
    /// A value of the child of a single link, whichever member of its type that is.
    Linked(Vec<Linked>),
    /// The number of children of a list link.
    Count(Vec<Arc<Hop>>),
    /// An `@sql`. With `collects`, its rows are the items of a list.
    Sql {
        snippet: Arc<Snippet>,
        ty: SqlType,
        collects: bool,
    },
    /// The position of a row among those that an `@sql` gives.
    Ordinal,
    /// The position of the representation that found the row, which makes it its member's first term.
    /// The arrays have those positions, and then the values of each field of the key.
    Representation(Vec<ParamId>),
    /// How well the row matches.
    Relevance(Arc<Search>),
    /// What is at a path in JSON.
    At(Box<Term>, ParamId),
    /// A `timestamptz` in a time zone, or a date with none, rounded down to a unit of `date_trunc`.
    Bucket {
        term: Box<Term>,
        unit: String,
        zone: Option<ParamId>,
    },
}

#[derive(Clone, Debug, PartialEq)]
pub struct Linked {
    pub hop: Arc<Hop>,
    pub term: Term,
}

impl Relation {
    pub fn new(table: &Arc<Table>, filter: Filter) -> Arc<Self> {
        Arc::new(Self { table: table.clone(), source: None, filter })
    }

    /// The `@sql` that gives its rows.
    pub fn snippet(&self) -> Option<&Snippet> {
        match self.source.as_deref()? {
            RowSource::Query { snippet, .. } => Some(snippet),
            RowSource::Returned(_) | RowSource::OneRow => None,
        }
    }
}

impl Hop {
    /// Whether one condition can link the children of both to a parent.
    fn links_like(&self, other: &Self) -> bool {
        let types = |hop: &Self| {
            let columns =
                hop.link.child_columns().into_iter().map(|name| &hop.children.table.columns[name].ty);
            columns.map(|ty| (ty.to_string(), ty.collation)).collect::<Vec<_>>()
        };
        self.link.is_like(&other.link)
            && self.comparing == other.comparing
            && self.element_type == other.element_type
            && self.parent_filter == other.parent_filter
            && self.join_table == other.join_table
            && types(self) == types(other)
    }
}

impl Filter {
    pub const TRUE: Self = Self::All(Vec::new());
    pub const FALSE: Self = Self::Any(Vec::new());

    pub fn is_true(&self) -> bool {
        *self == Self::TRUE
    }

    pub fn all(filters: Vec<Self>) -> Self {
        let parts =
            filters.into_iter().flat_map(|it| if let Self::All(parts) = it { parts } else { vec![it] });
        <[Self; 1]>::try_from(parts.collect::<Vec<_>>()).map_or_else(Self::All, |[only]| only)
    }

    pub fn any(filters: Vec<Self>) -> Self {
        if filters.contains(&Self::TRUE) {
            return Self::TRUE;
        }
        let parts =
            filters.into_iter().flat_map(|it| if let Self::Any(parts) = it { parts } else { vec![it] });
        <[Self; 1]>::try_from(parts.collect::<Vec<_>>()).map_or_else(Self::Any, |[only]| only)
    }

    pub fn negated(self) -> Self {
        match self {
            _ if self == Self::TRUE => Self::FALSE,
            _ if self == Self::FALSE => Self::TRUE,
            Self::Not(inner) => *inner,
            other => Self::Not(Box::new(other)),
        }
    }

    /// The parts of an `or`, if each asks for a few children that are linked in one way, as an interface's are.
    pub fn narrow_alternatives(&self) -> Option<Vec<&Children>> {
        let Self::Any(parts) = self else { return None };
        let each = parts.iter().map(|part| match part {
            Self::Children(children) if children.is_narrow => Some(&**children),
            _ => None,
        });
        let alternatives: Vec<_> = each.collect::<Option<_>>()?;
        let first = &alternatives.first()?.hop;
        alternatives.iter().all(|other| other.hop.links_like(first)).then_some(alternatives)
    }

    pub fn unary(condition: Condition, term: Term) -> Self {
        Self::Test { condition, term, param: None, reach: Reach::Anywhere }
    }

    /// Its conditions on the row's own children, without those on theirs.
    pub fn children(&self) -> Vec<&Children> {
        match self {
            Self::All(parts) | Self::Any(parts) => parts.iter().flat_map(Self::children).collect(),
            Self::Not(inner) => inner.children(),
            Self::Children(children) => vec![children],
            // A lateral subquery would run before the guard.
            Self::Test { .. } | Self::Row(..) | Self::Given(_) | Self::Guarded(..) => Vec::new(),
            Self::Having(_) | Self::Matches(_) => Vec::new(),
        }
    }
}

impl Term {
    pub fn ty(&self) -> Cow<'_, SqlType> {
        Cow::Owned(SqlType::of(match self {
            Self::Column(column) => return Cow::Borrowed(&column.ty),
            Self::Cast(_, ty) | Self::Sql { ty, .. } => return Cow::Borrowed(ty),
            Self::Masked(term, _) | Self::Bucket { term, .. } => return term.ty(),
            Self::Linked(members) => match members.first() {
                Some(first) => return first.term.ty(),
                None => Wire::Text,
            },
            Self::Rank(..) | Self::Member(_) => Wire::Int4,
            Self::Hex(_) => Wire::Text,
            Self::Holds(_) | Self::IsNew => Wire::Bool,
            Self::Count(_) | Self::Ordinal | Self::Representation(_) => Wire::Int8,
            Self::Relevance(_) => Wire::Float4,
            Self::At(..) => Wire::Jsonb,
        }))
    }

    pub fn column(&self) -> Option<&Column> {
        match self {
            Self::Column(column) => Some(column),
            _ => None,
        }
    }

    /// Null in the rows that do not match `mask`.
    pub fn masked(self, mask: Filter) -> Self {
        if mask.is_true() { self } else { Self::Masked(Box::new(self), Box::new(mask)) }
    }

    /// The padding of a `char(n)` is a part of a string, but not of a label or a UUID.
    pub fn unpadded_for(self, leaf: &Leaf) -> Self {
        if leaf.is_text() || !self.ty().is_padded() {
            return self;
        }
        let text = SqlType { array: self.ty().array, ..SqlType::of(Wire::Text) };
        Self::Cast(Box::new(self), text)
    }

    pub fn can_be_null(&self) -> bool {
        match self {
            Self::Column(column) => !column.not_null,
            Self::Cast(term, _) | Self::Hex(term) | Self::Bucket { term, .. } => term.can_be_null(),
            Self::Rank(..) | Self::Linked(_) | Self::Masked(..) => true,
            Self::Sql { .. } | Self::Relevance(_) | Self::At(..) => true,
            Self::IsNew | Self::Member(_) | Self::Holds(_) | Self::Count(_) | Self::Ordinal => false,
            Self::Representation(_) => false,
        }
    }
}
