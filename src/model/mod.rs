//! The model: what a schema file declares, checked and with every name resolved.
//!
//! [`source`] reads the files, [`declare`] turns their definitions into types and fields, and
//! [`resolve`] works out keys and links. [`layout`] is what the database adds to that.

pub mod chain;
mod constraints;
mod declare;
mod declared_link;
mod directives;
mod draft;
pub mod layout;
mod link;

pub mod names;
mod resolve;
mod routes;
mod rule;
mod rule_checks;
mod scalar;
mod search;
pub mod source;
mod sql_field;
pub mod sql_text;
mod table_directives;

use std::sync::Arc;

use apollo_compiler::parser::SourceMap;
use apollo_compiler::{Node, ast};
use indexmap::{IndexMap, IndexSet};

use crate::diagnostic::{Diagnostic, Diagnostics, Position, Report};
use chain::Chain;
pub use constraints::{
    Check, DeclaredIndex, DeleteAction, FieldDefault, Managed, OnDelete, Renamed, UniqueKey,
};
pub use link::{Comparison, FixedFilter, Link, Pair, Route, Through};
pub use rule::{Permission, RoleId, Rule};
pub use scalar::{Enum, EnumValue, Leaf, Scalar};
pub use search::{Search, SearchSyntax};
use source::SourceFile;
pub use sql_field::Argument;
use sql_text::SqlText;

#[derive(Debug)]
pub struct Model {
    pub types: Vec<Type>,
    pub enums: Vec<Arc<Enum>>,
    /// The roles that rules name.
    pub roles: IndexSet<String>,
    /// Whether there is any `@allow`. If so, whatever no rule allows is denied.
    pub has_rules: bool,
    pub dialect: Dialect,
    /// Present if its rows are versioned by block.
    pub chain: Option<Chain>,
    sources: SourceMap,
}

/// Whose rules a request is read by, where Terrace's and graph-node's differ. `docs/subgraphs.md` lists those places.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Dialect {
    Terrace,
    GraphNode,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub struct TypeId(pub usize);

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum TypeKind {
    Entity,
    Interface,
    /// It has no table. Some `@sql` gives its rows.
    Plain,
    /// The root fields that the schema declares, each with its `@sql`.
    Query,
    Mutation,
}

/// A type that has fields.
#[derive(Debug)]
pub struct Type {
    pub id: TypeId,
    pub kind: TypeKind,
    pub name: String,
    pub description: Option<String>,
    pub at: Position,
    /// Only an entity has one.
    pub table: Option<TableName>,
    pub soft_delete: Option<String>,
    pub plural: Option<String>,
    /// The names of the key's fields. An interface has those of its first member.
    pub key: Vec<String>,
    pub fields: IndexMap<String, Field>,
    pub interfaces: Vec<TypeId>,
    /// The types that its rows have, by name: an interface's implementers, or else the type itself.
    pub members: Vec<TypeId>,
    pub rules: Vec<Rule>,
    pub unique_keys: Vec<UniqueKey>,
    pub indexes: Vec<DeclaredIndex>,
    pub checks: Vec<Check>,
    pub searches: Vec<Search>,
    pub renamed: Option<Renamed>,
}

#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub struct TableName {
    /// `None` stands for the search path.
    pub schema: Option<String>,
    pub name: String,
}

#[derive(Debug)]
pub struct Field {
    pub name: String,
    pub description: Option<String>,
    pub deprecated: Option<String>,
    pub at: Position,
    pub wrapping: Wrapping,
    pub kind: FieldKind,
    /// Only a field with `@sql` has any, or one of an interface whose implementers all have `@sql` on it.
    pub arguments: Vec<Argument>,
    /// If there are any, one of them must hold as well as one of the entity's.
    pub rules: Vec<Rule>,
    pub default: Option<FieldDefault>,
    pub on_delete: Option<OnDelete>,
    pub renamed: Option<Renamed>,
}

#[derive(Debug)]
pub enum FieldKind {
    /// A scalar or an enum, or a list of them.
    Column(Stored),
    /// A link whose column holds its target's key, or a list of keys.
    StoredLink(Stored, Target),
    /// A link with no column of its own: `@derivedFrom`, `@through` or `@join`.
    DerivedLink(Target),
    /// A scalar or an enum, or a list of them, that an `@sql` computes.
    SqlValue(Leaf, Arc<SqlText>),
    /// The rows that an `@sql` gives.
    SqlLink(Target, Arc<SqlText>),
}

/// The `!` and `[]` round a field's named type.
#[derive(Clone, Copy, Debug)]
pub struct Wrapping {
    pub non_null: bool,
    pub list: bool,
    pub item_non_null: bool,
}

/// A field's column, and the type of the values in it.
#[derive(Clone, Debug)]
pub struct Stored {
    pub column: String,
    pub leaf: Leaf,
}

/// Where a link leads.
#[derive(Clone, Debug)]
pub struct Target {
    pub ty: TypeId,
    /// Whether the link has `@derivedFrom`.
    pub is_reverse: bool,
    /// One for each member of `ty`. An interface's field has none: its members' fields do.
    pub routes: Vec<Route>,
}

/// A filter as the schema file spells it.
pub type FilterText = Node<ast::Value>;

impl Model {
    /// The model and its warnings, or every mistake in the files.
    pub fn parse(files: &[SourceFile]) -> Result<(Self, Vec<Diagnostic>), Diagnostics> {
        let (definitions, sources) = source::parse(files)?;
        let mut report = Report::new(sources.clone());
        let declared = declare::declare(&definitions, &mut report);
        let declare::Declared { types, enums, links, written, on_schema, roles, has_rules } = declared;
        let mut model =
            Self { types, enums, roles, has_rules, dialect: Dialect::Terrace, chain: None, sources };
        resolve::resolve(&mut model, &links, &mut report);
        table_directives::read(&mut model, &written, &mut report);
        search::read_graph_nodes(&mut model, &on_schema, &mut report);
        sql_field::check(&model, &mut report);
        rule_checks::check(&model, &mut report);
        Ok((model, report.finish()?))
    }

    /// An empty report that can point into this model's files.
    pub fn report(&self) -> Report {
        Report::new(self.sources.clone())
    }

    pub fn entities(&self) -> impl Iterator<Item = (&Type, &TableName)> {
        self.types.iter().filter_map(|ty| Some((ty, ty.table.as_ref()?)))
    }

    /// The types that a row can have: entities and plain types.
    pub fn row_types(&self) -> impl Iterator<Item = &Type> {
        self.types.iter().filter(|ty| matches!(ty.kind, TypeKind::Entity | TypeKind::Plain))
    }

    /// The root type of this kind, if the schema declares fields for it.
    pub fn root(&self, kind: TypeKind) -> Option<&Type> {
        self.types.iter().find(|ty| ty.kind == kind)
    }

    /// The type whose fields describe the key of `ty`: an interface need not list them itself.
    pub fn key_holder<'m>(&'m self, ty: &'m Type) -> &'m Type {
        self.members(ty).next().unwrap_or(ty)
    }

    pub fn members<'m>(&'m self, ty: &'m Type) -> impl Iterator<Item = &'m Type> + Clone {
        ty.members.iter().map(|&member| &self[member])
    }
}

impl std::ops::Index<TypeId> for Model {
    type Output = Type;

    fn index(&self, id: TypeId) -> &Type {
        &self.types[id.0]
    }
}

impl Type {
    /// One with no field, table or rule.
    fn empty(id: TypeId, kind: TypeKind, name: &str) -> Self {
        Self {
            id,
            kind,
            name: name.to_owned(),
            description: None,
            at: None,
            table: None,
            soft_delete: None,
            plural: None,
            key: Vec::new(),
            fields: IndexMap::new(),
            interfaces: Vec::new(),
            members: Vec::new(),
            rules: Vec::new(),
            unique_keys: Vec::new(),
            indexes: Vec::new(),
            checks: Vec::new(),
            searches: Vec::new(),
            renamed: None,
        }
    }

    pub fn is_interface(&self) -> bool {
        self.kind == TypeKind::Interface
    }

    pub fn is_root(&self) -> bool {
        matches!(self.kind, TypeKind::Query | TypeKind::Mutation)
    }

    /// Whether it has tables of its own to be listed from, at the root.
    pub fn is_listed(&self) -> bool {
        matches!(self.kind, TypeKind::Entity | TypeKind::Interface)
    }

    pub fn sql_fields(&self) -> impl Iterator<Item = (&Field, &Arc<SqlText>)> {
        self.fields.values().filter_map(|field| Some((field, field.sql()?)))
    }

    pub fn key_fields(&self) -> impl Iterator<Item = (&Field, &Stored)> {
        self.key.iter().filter_map(|name| self.fields.get(name)?.with_stored())
    }

    /// Whether `rule` gives the column its value, under any of the fields that share it.
    pub fn is_set_by(&self, rule: &Rule, column: &str) -> bool {
        let set = rule.set.iter().filter_map(|(name, _)| self.fields.get(name)?.writable());
        set.into_iter().any(|stored| stored.column == column)
    }

    pub fn key_columns(&self) -> Vec<String> {
        self.key_fields().map(|(_, stored)| stored.column.clone()).collect()
    }

    /// The columns of the stored fields `names`.
    pub fn columns_of(&self, names: &[String]) -> Vec<String> {
        names.iter().filter_map(|name| Some(self.fields.get(name)?.stored()?.column.clone())).collect()
    }

    /// The fields of its key, and of each `@unique`.
    pub fn all_keys(&self) -> impl Iterator<Item = &[String]> {
        [&self.key[..]].into_iter().chain(self.unique_keys.iter().map(|key| &key.fields[..]))
    }

    pub fn stored_fields(&self) -> impl Iterator<Item = (&Field, &Stored)> {
        self.fields.values().filter_map(Field::with_stored)
    }

    /// If this is the join table of `through`, the fields that hold the two keys.
    pub fn pair_fields(&self, through: &Through) -> impl Iterator<Item = &Field> {
        self.stored_fields().filter(|(_, stored)| through.goes_by(&stored.column)).map(|(field, _)| field)
    }

    /// The fields that hold one scalar or enum value: neither lists nor links.
    pub fn single_values(&self) -> impl Iterator<Item = (&Field, &Leaf)> {
        let singles = self.fields.values().filter(|field| field.target().is_none() && !field.wrapping.list);
        singles.filter_map(|field| Some((field, field.readable()?)))
    }

    /// Each link, once for every entity that it can lead to.
    pub fn routes(&self) -> impl Iterator<Item = (&Field, &Route)> {
        self.fields.values().flat_map(|field| field.routes().iter().map(move |route| (field, route)))
    }

    pub fn links(&self) -> impl Iterator<Item = (&Field, &Target)> {
        self.fields.values().filter_map(|field| Some((field, field.target()?)))
    }
}

impl Field {
    /// The type of its value, or of the key that it stores.
    pub fn leaf(&self) -> Option<&Leaf> {
        match &self.kind {
            FieldKind::Column(stored) | FieldKind::StoredLink(stored, _) => Some(&stored.leaf),
            FieldKind::SqlValue(leaf, _) => Some(leaf),
            FieldKind::DerivedLink(_) | FieldKind::SqlLink(..) => None,
        }
    }

    /// Likewise, if a filter or a sort can read that.
    pub fn readable(&self) -> Option<&Leaf> {
        self.leaf().filter(|_| !self.needs_arguments())
    }

    /// A filter or a sort has none to give.
    pub fn needs_arguments(&self) -> bool {
        self.arguments.iter().any(Argument::is_required)
    }

    pub fn argument(&self, name: &str) -> Option<&Argument> {
        self.arguments.iter().find(|argument| argument.name == name)
    }

    pub fn sql(&self) -> Option<&Arc<SqlText>> {
        match &self.kind {
            FieldKind::SqlValue(_, sql) | FieldKind::SqlLink(_, sql) => Some(sql),
            FieldKind::Column(_) | FieldKind::StoredLink(..) | FieldKind::DerivedLink(_) => None,
        }
    }

    /// The column that a mutation sets for this field.
    pub fn writable(&self) -> Option<&Stored> {
        match &self.kind {
            FieldKind::Column(stored) | FieldKind::StoredLink(stored, _) => Some(stored),
            FieldKind::DerivedLink(_) | FieldKind::SqlValue(..) | FieldKind::SqlLink(..) => None,
        }
    }

    /// The column that the table must have for this field, and that `migrate` makes.
    pub fn stored(&self) -> Option<&Stored> {
        match &self.kind {
            FieldKind::Column(stored) | FieldKind::StoredLink(stored, _) => Some(stored),
            FieldKind::DerivedLink(_) | FieldKind::SqlValue(..) | FieldKind::SqlLink(..) => None,
        }
    }

    /// Where it leads, if it is a link.
    pub fn target(&self) -> Option<&Target> {
        match &self.kind {
            FieldKind::StoredLink(_, target)
            | FieldKind::DerivedLink(target)
            | FieldKind::SqlLink(target, _) => Some(target),
            FieldKind::Column(_) | FieldKind::SqlValue(..) => None,
        }
    }

    fn with_stored(&self) -> Option<(&Self, &Stored)> {
        Some((self, self.stored()?))
    }

    pub fn routes(&self) -> &[Route] {
        self.target().map_or(&[], |target| &target.routes)
    }
}

impl Wrapping {
    fn of(ty: &ast::Type) -> Self {
        Self { non_null: ty.is_non_null(), list: ty.is_list(), item_non_null: ty.item_type().is_non_null() }
    }

    /// `name` as a GraphQL type with this wrapping.
    pub fn wrap(self, name: &str) -> String {
        let bang = |non_null| if non_null { "!" } else { "" };
        match self.list {
            true => format!("[{name}{}]{}", bang(self.item_non_null), bang(self.non_null)),
            false => format!("{name}{}", bang(self.non_null)),
        }
    }
}

impl std::fmt::Display for TableName {
    fn fmt(&self, formatter: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        match &self.schema {
            Some(schema) => write!(formatter, "{schema}.{}", self.name),
            None => formatter.write_str(&self.name),
        }
    }
}
