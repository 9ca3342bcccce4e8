//! The types of stored values: Terrace's scalars, and the schema's enums.

use std::sync::Arc;

use super::Renamed;
use super::layout::Wire;
use crate::diagnostic::Position;

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum Scalar {
    Id,
    String,
    Int,
    Float,
    Boolean,
    Int8,
    BigInt,
    BigDecimal,
    Bytes,
    Timestamp,
    DateTime,
    Date,
    Uuid,
    Json,
}

/// One row of the table of scalars.
pub struct Spec {
    pub name: &'static str,
    /// The column type that `migrate` makes.
    pub column: Wire,
    /// The column types that it reads. `ID` and `String` read the rest too, as text.
    pub reads: &'static [Wire],
    /// `None` for the scalars that GraphQL itself defines.
    pub description: Option<&'static str>,
}

impl Scalar {
    pub const ALL: [Self; 14] = [
        Self::Id,
        Self::String,
        Self::Int,
        Self::Float,
        Self::Boolean,
        Self::Int8,
        Self::BigInt,
        Self::BigDecimal,
        Self::Bytes,
        Self::Timestamp,
        Self::DateTime,
        Self::Date,
        Self::Uuid,
        Self::Json,
    ];

    #[rustfmt::skip]
    pub fn spec(self) -> Spec {
        use Wire as W;
        const WHOLE: &[Wire] = &[W::Int2, W::Int4, W::Int8, W::Numeric];
        const NUMBERS: &[Wire] = &[W::Int2, W::Int4, W::Int8, W::Numeric, W::Float4, W::Float8];
        const MOMENTS: &[Wire] = &[W::Timestamptz, W::Timestamp];
        let (name, column, reads, description): (_, _, &[Wire], _) = match self {
            Self::Id => ("ID", W::Text, &[W::Text], None),
            Self::String => ("String", W::Text, &[W::Text], None),
            Self::Int => ("Int", W::Int4, WHOLE, None),
            Self::Float => ("Float", W::Float8, NUMBERS, None),
            Self::Boolean => ("Boolean", W::Bool, &[W::Bool], None),
            Self::Int8 => ("Int8", W::Int8, WHOLE, Some("A 64-bit integer, as a string of digits.")),
            Self::BigInt => ("BigInt", W::Numeric, WHOLE, Some("An integer of any size, as a string of digits.")),
            Self::BigDecimal => ("BigDecimal", W::Numeric, NUMBERS, Some("An exact decimal number, as a string.")),
            Self::Bytes => ("Bytes", W::Bytea, &[W::Bytea], Some("Bytes in hexadecimal, such as \"0x00ff\".")),
            Self::Timestamp => ("Timestamp", W::Timestamptz, MOMENTS, Some("Microseconds since 1970, as a string.")),
            Self::DateTime => ("DateTime", W::Timestamptz, MOMENTS, Some("A moment in RFC 3339, such as \"2025-06-01T08:30:00Z\".")),
            Self::Date => ("Date", W::Date, &[W::Date], Some("A calendar day, such as \"2024-02-29\".")),
            Self::Uuid => ("UUID", W::Uuid, &[W::Uuid, W::Text], Some("A UUID, in lower case with hyphens.")),
            Self::Json => ("JSON", W::Jsonb, &[W::Jsonb], Some("Any JSON value.")),
        };
        Spec { name, column, reads, description }
    }

    pub fn named(name: &str) -> Option<Self> {
        Self::ALL.into_iter().find(|scalar| scalar.spec().name == name)
    }

    pub fn is_text(self) -> bool {
        matches!(self, Self::Id | Self::String)
    }

    /// The scalar of a sum, for the scalars that are numbers.
    pub fn sum(self) -> Option<Self> {
        match self {
            Self::Int | Self::Int8 | Self::BigInt => Some(Self::BigInt),
            Self::BigDecimal | Self::Float => Some(self),
            _ => None,
        }
    }

    /// Whether aggregates offer its `min` and `max`.
    pub fn has_extremes(self) -> bool {
        self.sum().is_some()
            || self.is_text()
            || matches!(self, Self::Timestamp | Self::DateTime | Self::Date)
    }
}

#[derive(Debug)]
pub struct Enum {
    pub name: String,
    pub description: Option<String>,
    pub at: Position,
    pub values: Vec<EnumValue>,
    pub renamed: Option<Renamed>,
}

#[derive(Debug)]
pub struct EnumValue {
    pub name: String,
    /// How the database spells it: its `@column`, or else its name.
    pub label: String,
    pub description: Option<String>,
    pub deprecated: Option<String>,
    pub renamed: Option<Renamed>,
}

/// The type of a value that has no fields.
#[derive(Clone, Debug)]
pub enum Leaf {
    Scalar(Scalar),
    Enum(Arc<Enum>),
}

impl Leaf {
    pub fn name(&self) -> &str {
        match self {
            Self::Scalar(scalar) => scalar.spec().name,
            Self::Enum(of) => &of.name,
        }
    }

    pub fn scalar(&self) -> Option<Scalar> {
        match self {
            Self::Scalar(scalar) => Some(*scalar),
            Self::Enum(_) => None,
        }
    }

    pub fn is(&self, scalar: Scalar) -> bool {
        self.scalar() == Some(scalar)
    }

    pub fn is_text(&self) -> bool {
        self.scalar().is_some_and(Scalar::is_text)
    }
}

impl PartialEq for Leaf {
    fn eq(&self, other: &Self) -> bool {
        self.name() == other.name()
    }
}
