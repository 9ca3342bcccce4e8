//! The layout: the tables behind a model, with their types, indexes and statistics.
//!
//! This is only data. [`catalog`](crate::catalog) reads it, and matches it against the model.

use std::sync::Arc;

use hashbrown::HashMap;
use indexmap::IndexMap;

use super::{Leaf, Link, Scalar, TableName, Type};

/// Every table and column that the model names is here: matching has seen to that.
#[derive(Debug, Default, PartialEq)]
pub struct Layout {
    pub tables: HashMap<TableName, Arc<Table>>,
}

#[derive(Debug, PartialEq)]
pub struct Table {
    pub schema: String,
    pub name: String,
    pub kind: TableKind,
    pub is_partitioned: bool,
    pub comment: Option<String>,
    pub columns: IndexMap<String, Arc<Column>>,
    pub indexes: Vec<Index>,
    pub foreign_keys: Vec<ForeignKey>,
    /// PostgreSQL's estimate. `None` until the table has been analyzed with rows in it.
    pub rows: Option<f64>,
}

#[derive(Clone, Copy, Debug, PartialEq, serde::Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum TableKind {
    Table,
    View,
    MaterializedView,
    Foreign,
}

#[derive(Debug, PartialEq)]
pub struct Column {
    pub name: String,
    pub ty: SqlType,
    /// The type as it was declared, for messages.
    pub declared: String,
    pub comment: Option<String>,
    pub not_null: bool,
    /// The expression that fills it when an insert does not.
    pub default: Option<String>,
    /// Its row in the catalog, as `attrelid`, `attnum` and `xmin`. Any change to the column makes a new one.
    pub version: [u32; 3],
    /// Whether only PostgreSQL may write it.
    pub generated: bool,
    /// About how many rows share each value, where the column leads an index and that is known.
    pub rows_per_value: Option<f64>,
}

#[derive(Debug, PartialEq, serde::Deserialize)]
pub struct Index {
    pub columns: Vec<String>,
    pub unique: bool,
    pub primary: bool,
    /// A B-tree: it serves ranges, and gives an order.
    pub ordered: bool,
    /// A GIN index: it serves `@>`.
    pub inverted: bool,
    /// With a `where` clause, so that it says nothing of the other rows.
    pub partial: bool,
    /// Checked at commit, so that it promises nothing within a transaction.
    pub deferrable: bool,
}

#[derive(Debug, PartialEq, serde::Deserialize)]
pub struct ForeignKey {
    pub columns: Vec<String>,
    pub target_schema: String,
    pub target_table: String,
    pub target_columns: Vec<String>,
}

/// A column's type without its domain, length or precision, any of which could cut a value.
#[derive(Clone, Debug, PartialEq)]
pub struct SqlType {
    /// The type of a value, or of an array's element, as SQL.
    pub name: String,
    pub class: Class,
    /// The OID of its collation, unless that is the default, which gives way to any other.
    pub collation: Option<u32>,
    pub array: bool,
    /// The column, or its element, is of a domain over this type.
    pub domain: bool,
    /// A value can be of any size.
    pub unbounded: bool,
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
            array: false,
            domain: false,
            unbounded: false,
        }
    }

    pub fn array_of(wire: Wire) -> Self {
        Self { array: true, ..Self::of(wire) }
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

impl Table {
    /// Whether no two rows agree in all of `columns`.
    pub fn is_unique(&self, columns: &[impl AsRef<str>]) -> bool {
        let is_among = |name: &String| columns.iter().any(|column| column.as_ref() == name);
        self.unique_indexes().any(|index| index.columns.iter().all(is_among))
    }

    pub fn unique_indexes(&self) -> impl Iterator<Item = &Index> {
        self.indexes.iter().filter(|index| index.unique && !index.partial && !index.deferrable)
    }

    /// Whether a unique index has just these columns, as a foreign key or `on conflict` needs.
    pub fn has_key(&self, columns: &[String]) -> bool {
        let same = |index: &Index| {
            index.columns.len() == columns.len() && index.columns.iter().all(|it| columns.contains(it))
        };
        self.unique_indexes().any(same)
    }

    /// The indexes whose first column is `column`.
    pub fn led_by(&self, column: &str) -> impl Iterator<Item = &Index> {
        self.indexes.iter().filter(move |index| index.columns.first().is_some_and(|first| first == column))
    }

    pub fn is_ordered_by(&self, column: &str) -> bool {
        self.led_by(column).any(|index| index.ordered)
    }
}

/// A way into a table that a link takes, and that an index should serve.
pub struct Access<'l> {
    pub table: &'l TableName,
    pub columns: Vec<&'l str>,
    /// The column is a list, searched with `@>`.
    pub inverted: bool,
}

impl Access<'_> {
    pub fn is_served_by(&self, table: &Table) -> bool {
        self.columns.iter().any(|column| table.led_by(column).any(|index| index.inverted == self.inverted))
    }
}

impl Link {
    /// How the link gets from a parent to the rows of `child`.
    pub fn accesses<'l>(&'l self, child: &'l TableName) -> Vec<Access<'l>> {
        let by = |table, pairs: Vec<&'l super::Pair>| Access {
            table,
            columns: pairs.into_iter().map(|pair| &*pair.child).collect(),
            inverted: matches!(self, Self::ChildHoldsList(_)),
        };
        match self {
            Self::ChildHoldsList(pair) | Self::ParentHoldsList(pair) => vec![by(child, vec![pair])],
            Self::Through(through) => {
                vec![
                    by(&through.table, through.to_table.iter().collect()),
                    by(child, through.from_table.iter().collect()),
                ]
            }
            Self::Join(on) if self.equalities().is_empty() => {
                let ranges = on.iter().filter(|(_, op)| *op != super::Comparison::Ne).take(1);
                ranges.map(|(pair, _)| by(child, vec![pair])).collect()
            }
            _ => vec![by(child, self.equalities())],
        }
    }
}

impl Layout {
    /// The table of an entity.
    pub fn table(&self, entity: &Type) -> &Arc<Table> {
        &self.tables[entity.table.as_ref().expect("only entities are members of a type")]
    }
}
