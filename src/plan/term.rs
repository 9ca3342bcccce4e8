//! Terms: what is computed from a row, to be sent back, compared or sorted by.

use std::borrow::Cow;
use std::sync::Arc;

use super::{Filter, Hop, ParamId};
use crate::model::Leaf;
use crate::model::layout::{Column, SqlType, Wire};

/// A value that is computed from one row.
#[derive(Clone, Debug, PartialEq)]
pub enum Term {
    Column(Arc<Column>),
    Cast(Box<Term>, SqlType),
    /// The position of an enum's label among the schema's.
    Rank(Box<Term>, ParamId),
    /// The position of the row's entity among the members of its interface, which are sorted by name.
    Member(usize),
    Holds(Box<Filter>),
    /// A value of the child of a single link, whichever member of its type that is.
    Linked(Vec<Linked>),
    /// The number of children of a list link.
    Count(Vec<Arc<Hop>>),
}

#[derive(Clone, Debug, PartialEq)]
pub struct Linked {
    pub hop: Arc<Hop>,
    pub term: Term,
}

impl Term {
    pub fn ty(&self) -> Cow<'_, SqlType> {
        Cow::Owned(SqlType::of(match self {
            Self::Column(column) => return Cow::Borrowed(&column.ty),
            Self::Cast(_, ty) => return Cow::Borrowed(ty),
            Self::Linked(members) => match members.first() {
                Some(first) => return first.term.ty(),
                None => Wire::Text,
            },
            Self::Rank(..) | Self::Member(_) => Wire::Int4,
            Self::Holds(_) => Wire::Bool,
            Self::Count(_) => Wire::Int8,
        }))
    }

    pub fn column(&self) -> Option<&Column> {
        match self {
            Self::Column(column) => Some(column),
            _ => None,
        }
    }

    /// The padding of a `char(n)` is a part of a string, but not of a label or a UUID.
    pub(super) fn unpadded_for(self, leaf: &Leaf) -> Self {
        if leaf.is_text() || !self.ty().is_padded() {
            return self;
        }
        let text = SqlType { array: self.ty().array, ..SqlType::of(Wire::Text) };
        Self::Cast(Box::new(self), text)
    }

    pub(super) fn can_be_null(&self) -> bool {
        match self {
            Self::Column(column) => !column.not_null,
            Self::Cast(term, _) => term.can_be_null(),
            Self::Rank(..) | Self::Linked(_) => true,
            Self::Member(_) | Self::Holds(_) | Self::Count(_) => false,
        }
    }
}
