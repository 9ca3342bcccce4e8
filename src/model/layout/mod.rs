//! The layout: the tables behind a model, with their types, indexes and statistics.
//!
//! This is only data. [`catalog`](crate::catalog) reads it, and matches it against the model.

mod types;
mod writes;

use std::sync::Arc;

use hashbrown::HashMap;
use indexmap::IndexMap;

use super::sql_text::{SqlForm, SqlId};
use super::{Comparison, Field, Link, Model, Pair, TableName, Type, TypeId};
pub use types::{Class, Nondeterministic, Operators, SqlType, StandIn, Wire};
pub use writes::{Handling, Writes};

/// Every table and column that the model names is here: matching has seen to that.
#[derive(Debug, Default, PartialEq)]
pub struct Layout {
    pub tables: HashMap<TableName, Arc<Table>>,
    /// The columns of the plain types and the root types, in tables that no database has.
    pub virtual_tables: HashMap<TypeId, Arc<Table>>,
    pub sql: HashMap<SqlId, Described>,
    /// The database's encoding is UTF-8, in which alone it can take accents off.
    pub is_unicode: bool,
}

/// What PostgreSQL says of the text of an `@sql`.
#[derive(Debug, Default, PartialEq)]
pub struct Described {
    /// The type that each use of an argument has.
    pub arguments: Vec<SqlType>,
    /// The columns of its result. A value has one.
    pub columns: Vec<Arc<Column>>,
    /// It calls a function that can give another result each time.
    pub is_volatile: bool,
    /// An index has its value for every row, so it fails for none. This is looked for only under rules.
    pub is_indexed: bool,
}

#[derive(Clone, Debug, PartialEq)]
pub struct Table {
    pub schema: String,
    pub name: String,
    pub kind: TableKind,
    pub is_partitioned: bool,
    /// Policies can hide its rows.
    pub row_security: bool,
    pub writes: Writes,
    pub comment: Option<String>,
    pub columns: IndexMap<String, Arc<Column>>,
    pub indexes: Vec<Index>,
    pub foreign_keys: Vec<ForeignKey>,
    pub checks: Vec<CheckConstraint>,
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

#[derive(Clone, Debug, PartialEq)]
pub struct Column {
    pub name: String,
    pub ty: SqlType,
    /// The type as it was declared, for messages.
    pub declared: String,
    pub comment: Option<String>,
    /// Only where that is proven of every row: validated, enforced, and so in the table's heirs too.
    pub not_null: bool,
    /// The expression that fills it when an insert does not.
    pub default: Option<String>,
    /// A statement can spell its default out, and needs no more privileges for that.
    pub can_copy_default: bool,
    /// Some role that can change the table cannot read this column.
    pub is_write_only: bool,
    /// Its row in the catalog, as `attrelid`, `attnum` and `xmin`. Any change to the column makes a new one.
    pub version: [u32; 3],
    /// Whether only PostgreSQL may write it.
    pub generated: bool,
    /// About how many rows share each value, where the column leads an index and that is known.
    pub rows_per_value: Option<f64>,
}

#[derive(Clone, Debug, Default, PartialEq, serde::Deserialize)]
pub struct Index {
    pub name: String,
    pub columns: Vec<String>,
    pub unique: bool,
    pub primary: bool,
    /// A key `without overlaps`, which does not count as unique.
    pub has_period: bool,
    /// A B-tree: it serves ranges, and gives an order.
    pub ordered: bool,
    /// A GIN index: it serves `@>`.
    pub inverted: bool,
    /// With a `where` clause, so that it says nothing of the other rows.
    pub partial: bool,
    /// It is not partial, or leaves out only the rows that no read looks for: null keys, or soft-deleted rows.
    #[serde(skip)]
    pub serves_reads: bool,
    /// Checked at commit, so that it promises nothing within a transaction.
    pub deferrable: bool,
    /// It holds only this many characters or bytes of its column.
    #[serde(skip)]
    pub prefix: Option<u16>,
}

#[derive(Clone, Debug, PartialEq, serde::Deserialize)]
pub struct ForeignKey {
    pub name: String,
    pub columns: Vec<String>,
    pub target_schema: String,
    pub target_table: String,
    pub target_columns: Vec<String>,
    /// Every row meets it: it is validated and enforced, and the table has no heirs.
    pub is_proven: bool,
    /// Its last column is a period, which the target's rows cover and need not equal.
    pub has_period: bool,
}

#[derive(Clone, Debug, PartialEq, serde::Deserialize)]
pub struct CheckConstraint {
    pub name: String,
    pub columns: Vec<String>,
}

impl Column {
    /// One that a query computes.
    pub fn computed(name: &str, ty: SqlType) -> Self {
        Self {
            name: name.to_owned(),
            declared: ty.to_string(),
            ty,
            comment: None,
            not_null: false,
            default: None,
            can_copy_default: true,
            is_write_only: false,
            version: [0; 3],
            generated: false,
            rows_per_value: None,
        }
    }

    /// Whether a delete has a value to give it, as a `softDelete` column.
    pub fn can_mark_deleted(&self) -> bool {
        let wire = self.ty.carrier();
        let is_flag_or_time = matches!(wire, Wire::Bool | Wire::Timestamp | Wire::Timestamptz | Wire::Date);
        !self.generated && (is_flag_or_time || wire.is_number() || self.ty.is_text() && !self.ty.array)
    }
}

impl Index {
    fn is_within(&self, columns: &[impl AsRef<str>]) -> bool {
        self.columns.iter().all(|own| columns.iter().any(|column| column.as_ref() == own))
    }
}

impl Table {
    /// The result of a query, which to a plan is like a view.
    pub fn computed(name: &str, columns: impl IntoIterator<Item = Column>) -> Self {
        Self {
            schema: String::new(),
            name: name.to_owned(),
            kind: TableKind::View,
            is_partitioned: false,
            row_security: false,
            writes: Writes::PLAIN,
            comment: None,
            columns: columns.into_iter().map(|column| (column.name.clone(), Arc::new(column))).collect(),
            indexes: Vec::new(),
            foreign_keys: Vec::new(),
            checks: Vec::new(),
            rows: None,
        }
    }

    /// The columns that the fields of `ty` read, and so those that an `@sql` must give for it.
    pub fn columns_for<'t>(&'t self, ty: &'t Type) -> impl Iterator<Item = &'t Arc<Column>> {
        self.columns.values().filter(|column| {
            let is_it = |name: &String| *name == column.name;
            ty.stored_fields().any(|(_, stored)| is_it(&stored.column))
                || ty.soft_delete.as_ref().is_some_and(is_it)
                || ty.sql_fields().any(|(_, sql)| sql.takes_whole_row() || sql.columns().any(is_it))
        })
    }

    /// Whether no two rows agree in all of `columns`.
    pub fn is_unique(&self, columns: &[impl AsRef<str>]) -> bool {
        self.unique_indexes().any(|index| index.is_within(columns))
    }

    /// Likewise, once a transaction has committed.
    pub fn refuses_repeats(&self, columns: &[impl AsRef<str>]) -> bool {
        self.indexes.iter().any(|index| index.unique && !index.partial && index.is_within(columns))
    }

    pub fn unique_indexes(&self) -> impl Iterator<Item = &Index> {
        self.indexes.iter().filter(|index| index.unique && !index.partial && !index.deferrable)
    }

    /// Whether a unique index has just these columns, as a foreign key or `on conflict` needs.
    pub fn has_key(&self, columns: &[String]) -> bool {
        self.unique_indexes().any(|index| index.columns.len() == columns.len() && index.is_within(columns))
    }

    /// The columns of a constraint or a unique index.
    pub fn constrained_by(&self, name: &str) -> Option<&[String]> {
        let foreign_keys = self.foreign_keys.iter().map(|it| (&it.name, &it.columns));
        let checks = self.checks.iter().map(|it| (&it.name, &it.columns));
        let indexes = self.indexes.iter().map(|it| (&it.name, &it.columns));
        foreign_keys
            .chain(checks)
            .chain(indexes)
            .find(|(own, _)| *own == name)
            .map(|(_, columns)| &columns[..])
    }

    fn without_statistics(&self) -> Self {
        let mut table = Self { rows: None, ..self.clone() };
        for column in table.columns.values_mut() {
            Arc::make_mut(column).rows_per_value = None;
        }
        table
    }

    /// The indexes whose first column is `column`.
    pub fn led_by(&self, column: &str) -> impl Iterator<Item = &Index> {
        let useful = self.indexes.iter().filter(|index| index.serves_reads);
        useful.filter(move |index| index.columns.first().is_some_and(|first| first == column))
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
        let by = |table, pairs: Vec<&'l Pair>| Access {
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
                let ranges = on.iter().filter(|(_, op)| *op != Comparison::Ne).take(1);
                ranges.map(|(pair, _)| by(child, vec![pair])).collect()
            }
            Self::Sql => Vec::new(),
            _ => vec![by(child, self.equalities())],
        }
    }
}

impl Described {
    pub fn column(&self, name: &str) -> Option<&Arc<Column>> {
        self.columns.iter().find(|column| column.name == name)
    }

    /// Whether the rows of the query are the items of `field`, which is a list of values.
    pub fn gives_items_of(&self, field: &Field) -> bool {
        let is_query = field.sql().is_some_and(|sql| sql.form != SqlForm::Expression);
        is_query && field.wrapping.list && !self.columns[0].ty.array
    }

    /// The type of the whole value of `field`.
    pub fn type_of(&self, field: &Field) -> SqlType {
        let ty = self.columns[0].ty.clone();
        if self.gives_items_of(field) { SqlType { array: true, unbounded: true, ..ty } } else { ty }
    }
}

impl Layout {
    /// The entities whose table is `table`.
    pub fn entities_in<'m>(
        &'m self,
        model: &'m Model,
        table: &'m Arc<Table>,
    ) -> impl Iterator<Item = &'m Type> {
        let named_alike = model.entities().filter(|(_, name)| name.name == table.name);
        named_alike.map(|(entity, _)| entity).filter(|entity| Arc::ptr_eq(self.table(entity), table))
    }

    pub fn differs_only_in_statistics(&self, other: &Self) -> bool {
        let is_alike = |(name, table): (&TableName, &Arc<Table>)| {
            other.tables.get(name).is_some_and(|it| it.without_statistics() == table.without_statistics())
        };
        self.tables.len() == other.tables.len() && self.tables.iter().all(is_alike)
    }

    /// The table of any type but an interface.
    pub fn table(&self, ty: &Type) -> &Arc<Table> {
        match &ty.table {
            Some(name) => &self.tables[name],
            None => &self.virtual_tables[&ty.id],
        }
    }
}
