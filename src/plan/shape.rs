//! The shape of an answer: how the rows of windows become JSON.

use std::sync::{Arc, OnceLock};

use apollo_compiler::Name;

use super::federation::Lookup;
use super::ids::{LinkId, ParamId, ParentsId, WindowId};
use crate::value::Codec;

/// How to write one value. It is written for a slot, and mostly for one row in that slot.
#[derive(Debug, Default)]
pub enum Shape {
    #[default]
    Null,
    /// JSON that no row bears on, such as a `__typename`.
    Constant(String),
    Object(Vec<Field>),
    /// One shape for each member of the row's window.
    ByMember(Vec<Shape>),
    Cell(usize, Codec),
    /// A cell that holds an array.
    List {
        cell: usize,
        codec: Codec,
        item_non_null: bool,
    },
    /// A cell that counts rows: 0 for a parent that has no key, and so no row.
    Count(usize),
    /// Writes `item` for some of the window's rows in the slot.
    Rows {
        window: WindowId,
        pick: Pick,
        item: Box<Shape>,
    },
    /// Whether the slot has more rows in the window than the parameter says, or any at all.
    HasMore {
        window: WindowId,
        than: Option<ParamId>,
    },
    /// The cursor of the row: its order's fingerprint, and the cells that hold its sort values.
    Cursor {
        order: u64,
        cells: Vec<usize>,
    },
    /// A link of the row, whose JSON is written already.
    Link(LinkId),
    /// `_entities`, with the number of its representations.
    Entities {
        count: ParamId,
        lookups: Vec<Lookup>,
    },
    /// `__schema`, or `__type` with its name.
    Introspection {
        name: Option<ParamId>,
        selection: Arc<MetaSelection>,
    },
}

#[derive(Clone, Copy, Debug)]
pub enum Pick {
    /// The only row: null if there is none, and an error if there are several.
    Only,
    /// The row of aggregates, or the lack of one.
    Summary,
    All {
        item_non_null: bool,
    },
    /// All the rows for which this link finds one.
    Found(LinkId),
    First,
    Last,
}

#[derive(Debug)]
pub struct Field {
    pub key: Name,
    /// `,"key":`. The merge makes a `{` of the first comma.
    pub prefix: Box<[u8]>,
    pub non_null: bool,
    /// The field's offset in the document.
    pub at: usize,
    pub shape: Shape,
}

/// Where to find whether the block of a root field can be read: in two cells of the one row of `window`.
#[derive(Debug)]
pub struct Gate {
    pub key: Name,
    pub window: WindowId,
    /// Unless it is null, it is the error with which the whole request fails.
    pub refusal: usize,
    /// Indexing has failed at the block or before it.
    pub has_errors: usize,
    /// The field is shown even then.
    pub allows_errors: bool,
}

/// A selected link. Its JSON is written once for each slot, and copied into every parent of that slot.
#[derive(Debug)]
pub struct LinkShape {
    pub parents: ParentsId,
    pub shape: Shape,
    /// The links that `shape` copies.
    pub inner: Vec<LinkId>,
}

impl Shape {
    pub fn rows(window: WindowId, pick: Pick, item: Self) -> Self {
        Self::Rows { window, pick, item: Box::new(item) }
    }

    pub fn by_member(members: Vec<Self>) -> Self {
        <[Self; 1]>::try_from(members).map_or_else(Self::ByMember, |[only]| only)
    }

    /// The links that this shape copies, each once.
    pub fn links(&self) -> Vec<LinkId> {
        let mut links: Vec<LinkId> = match self {
            Self::Link(link) => vec![*link],
            Self::Object(fields) => fields.iter().flat_map(|field| field.shape.links()).collect(),
            Self::ByMember(members) => members.iter().flat_map(Self::links).collect(),
            Self::Rows { item, .. } => item.links(),
            Self::Entities { lookups, .. } => lookups.iter().flat_map(|it| it.item.links()).collect(),
            _ => Vec::new(),
        };
        links.sort_unstable();
        links.dedup();
        links
    }
}

/// What is selected of `__schema` or `__type`.
#[derive(Debug)]
pub struct MetaSelection {
    pub fields: Vec<MetaField>,
    /// The size of the answer to `__schema`, once it is measured. That of `__type` depends on its argument.
    pub schema_size: OnceLock<usize>,
}

/// A selected field of one of the introspection types.
#[derive(Debug)]
pub struct MetaField {
    pub key: Name,
    pub name: Name,
    pub include_deprecated: bool,
    pub fields: Vec<MetaField>,
}
