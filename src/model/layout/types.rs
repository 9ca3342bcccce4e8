//! The types of columns, and the forms in which their values travel.

use std::sync::Arc;

use crate::model::{Leaf, Scalar};

/// A column's type without its domain, length or precision, any of which could cut a value.
#[derive(Clone, Debug, PartialEq)]
pub struct SqlType {
    /// The type of a value, or of an array's element, as SQL.
    pub name: String,
    pub class: Class,
    /// The OID of its collation, unless that is the default, which gives way to any other.
    pub collation: Option<u32>,
    /// Present if its collation takes different bytes as equal.
    pub nondeterministic: Option<Arc<Nondeterministic>>,
    /// Those of a value, or of an array's element.
    pub operators: Operators,
    /// Present if some role can use the column, but not the schema that its type is in.
    pub stand_in: Option<Arc<StandIn>>,
    pub array: bool,
    /// The column, or its element, is of a domain over this type.
    pub domain: bool,
    /// A value can be of any size.
    pub unbounded: bool,
}

/// Where a type's `=` and `<` are. A plain `=` finds only those on the search path, and can silently take another type's.
#[derive(Clone, Debug, PartialEq)]
pub enum Operators {
    BuiltIn,
    In(Arc<str>),
    /// In a schema that some role cannot use.
    OutOfReach,
}

#[derive(Debug, PartialEq, serde::Deserialize)]
pub struct Nondeterministic {
    /// The collation, as SQL.
    pub name: String,
    /// PostgreSQL 18 has `like` under such a collation. No version has `ilike`.
    pub has_like: bool,
}

/// A column through which SQL can make a value of a type that it may not name.
#[derive(Debug, PartialEq)]
pub struct StandIn {
    /// The column's table, as SQL.
    pub row_type: String,
    pub column: String,
    pub array: bool,
}

#[derive(Clone, Debug, PartialEq)]
pub enum Class {
    /// Travels in PostgreSQL's binary form.
    Native(Wire),
    /// `varchar`, `char(n)`, `citext` and `name`: text with rules of its own.
    Textual,
    /// `json`, which has to become `jsonb` to be compared.
    Json,
    /// An enum type, with its labels in order.
    Enum(Arc<[String]>),
    /// Any other type that has equality and an order.
    Ordered,
    /// A type with neither, such as `point` or `xml`: its text is compared.
    Opaque,
}

/// The types whose binary form Terrace reads and writes. All others travel as text.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum Wire {
    Bool,
    Int2,
    Int4,
    Int8,
    Float4,
    Float8,
    Numeric,
    Text,
    Bytea,
    Date,
    Timestamp,
    Timestamptz,
    Uuid,
    Jsonb,
}

impl Wire {
    /// Each with its name, its OID and the OID of its array, which PostgreSQL never changes.
    const TYPES: [(Self, &str, u32, u32); 14] = [
        (Self::Bool, "bool", 16, 1000),
        (Self::Int2, "int2", 21, 1005),
        (Self::Int4, "int4", 23, 1007),
        (Self::Int8, "int8", 20, 1016),
        (Self::Float4, "float4", 700, 1021),
        (Self::Float8, "float8", 701, 1022),
        (Self::Numeric, "numeric", 1700, 1231),
        (Self::Text, "text", 25, 1009),
        (Self::Bytea, "bytea", 17, 1001),
        (Self::Date, "date", 1082, 1182),
        (Self::Timestamp, "timestamp", 1114, 1115),
        (Self::Timestamptz, "timestamptz", 1184, 1185),
        (Self::Uuid, "uuid", 2950, 2951),
        (Self::Jsonb, "jsonb", 3802, 3807),
    ];

    pub fn from_oid(oid: u32) -> Option<Self> {
        Self::TYPES.iter().find(|row| row.2 == oid).map(|row| row.0)
    }

    pub fn name(self) -> &'static str {
        Self::TYPES[self as usize].1
    }

    pub fn type_name(self, array: bool) -> String {
        format!("{}{}", self.name(), if array { "[]" } else { "" })
    }

    pub fn oid(self, array: bool) -> u32 {
        let (_, _, single, many) = Self::TYPES[self as usize];
        if array { many } else { single }
    }

    pub fn is_integer(self) -> bool {
        matches!(self, Self::Int2 | Self::Int4 | Self::Int8)
    }

    pub fn is_number(self) -> bool {
        self.is_integer() || matches!(self, Self::Numeric | Self::Float4 | Self::Float8)
    }
}

impl SqlType {
    pub fn of(wire: Wire) -> Self {
        Self {
            name: wire.name().to_owned(),
            class: Class::Native(wire),
            collation: None,
            nondeterministic: None,
            operators: Operators::BuiltIn,
            stand_in: None,
            array: false,
            domain: false,
            unbounded: false,
        }
    }

    pub fn array_of(wire: Wire) -> Self {
        Self { array: true, ..Self::of(wire) }
    }

    /// The column that `migrate` would make for values of `leaf`, with an enum as text.
    pub fn usual_for(leaf: &Leaf, list: bool) -> Self {
        Self { array: list, ..Self::of(leaf.scalar().map_or(Wire::Text, |scalar| scalar.spec().column)) }
    }

    pub fn element(&self) -> Self {
        Self { array: false, ..self.clone() }
    }

    /// The binary form of a value, or of an array's element, if it has one that Terrace knows.
    pub fn native(&self) -> Option<Wire> {
        match self.class {
            Class::Native(wire) => Some(wire),
            Class::Json => Some(Wire::Jsonb),
            _ => None,
        }
    }

    /// The form in which one whole value, even an array, travels out and back without loss.
    pub fn carrier(&self) -> Wire {
        self.native().filter(|_| !self.array).unwrap_or(Wire::Text)
    }

    pub fn is_text(&self) -> bool {
        matches!(self.class, Class::Native(Wire::Text) | Class::Textual)
    }

    /// Whether it is `char(n)`, whose last spaces are shown but not compared.
    pub fn is_padded(&self) -> bool {
        self.name == "bpchar"
    }

    pub fn is_citext(&self) -> bool {
        self.class == Class::Textual && !matches!(&*self.name, "varchar" | "bpchar")
    }

    /// `name` is that of a type of PostgreSQL's own which has no [`Wire`].
    pub fn is_built_in(&self, name: &str) -> bool {
        !self.array && self.name == format!("\"pg_catalog\".\"{name}\"")
    }

    pub fn is_float(&self) -> bool {
        matches!(self.native(), Some(Wire::Float4 | Wire::Float8))
    }

    /// The operators that compare one whole value with another. Those of arrays are built in.
    pub fn whole_operators(&self) -> &Operators {
        if self.array { &Operators::BuiltIn } else { &self.operators }
    }

    /// The operators that compare a value, or an element, with one of `other`.
    pub fn operators_with(&self, other: &Self) -> &Operators {
        let are_both_arrays = self.array && other.array;
        if self.name == other.name && !are_both_arrays { &self.operators } else { &Operators::BuiltIn }
    }

    pub fn same_base(&self, other: &Self) -> bool {
        (&self.name, self.array) == (&other.name, other.array)
    }

    /// The form in which a field of type `leaf` reads this column, or `None` if it cannot.
    pub fn read_as(&self, leaf: &Leaf, list: bool) -> Option<Wire> {
        let own = if self.is_text() { Some(Wire::Text) } else { self.native() };
        match leaf {
            _ if leaf.is_text() && (self.array || !list) => Some(Wire::Text),
            _ if self.array != list => None,
            Leaf::Enum(_) => (self.is_text() || matches!(self.class, Class::Enum(_))).then_some(Wire::Text),
            Leaf::Scalar(Scalar::Json) if self.class == Class::Json => Some(Wire::Text),
            // PostgreSQL turns a float into the decimal that it would print.
            Leaf::Scalar(Scalar::BigDecimal) if matches!(own, Some(Wire::Float4 | Wire::Float8)) => {
                Some(Wire::Numeric)
            }
            Leaf::Scalar(scalar) => own.filter(|wire| scalar.spec().reads.contains(wire)),
        }
    }

    /// Whether a cast to `other` keeps each value or else fails, and so never rounds one that was exact.
    pub fn converts_to(&self, other: &Self) -> bool {
        let is_moment = |wire| matches!(wire, Wire::Timestamp | Wire::Timestamptz);
        match (self.native(), other.native()) {
            _ if self.same_base(other) || other.is_text() && !other.array => true,
            _ if self.array != other.array => false,
            (Some(ours), Some(theirs)) if ours.is_number() && theirs.is_number() => {
                ours.is_integer() || !theirs.is_integer()
            }
            (Some(ours), Some(theirs)) => ours == theirs || is_moment(ours) && is_moment(theirs),
            _ => other.is_text() || self.is_text() && matches!(other.class, Class::Enum(_)),
        }
    }

    /// Whether the two have different collations, between which PostgreSQL will not choose.
    pub fn clashes_with(&self, other: &Self) -> bool {
        self.collation.zip(other.collation).is_some_and(|(ours, theirs)| ours != theirs)
    }

    /// Whether PostgreSQL has `=` and `<` between values, or elements, of the two types.
    pub fn compares_with(&self, other: &Self) -> bool {
        let is_moment = |wire| matches!(wire, Wire::Date | Wire::Timestamp | Wire::Timestamptz);
        match (&self.class, &other.class) {
            _ if self.clashes_with(other) => false,
            (Class::Opaque | Class::Json, _) | (_, Class::Opaque | Class::Json) => false,
            (&Class::Native(a), &Class::Native(b)) if a != b => {
                a.is_number() && b.is_number() || is_moment(a) && is_moment(b)
            }
            _ => self.name == other.name || self.is_text() && other.is_text(),
        }
    }
}

impl std::fmt::Display for SqlType {
    fn fmt(&self, formatter: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        write!(formatter, "{}{}", self.name, if self.array { "[]" } else { "" })
    }
}
