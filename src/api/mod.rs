//! The API: the GraphQL schema that clients see, and what each generated name in it means.
//!
//! Every generated name is made in [`names`]. The planner looks names up here, and never takes one
//! apart.

mod chain;
pub mod federation;
mod filters;
mod inputs;
mod mutations;
mod names;
pub mod operators;
mod outline;
mod prune;
mod reads;
mod respell;
mod restrict;
mod roots;
mod sdl;
mod summaries;

use std::sync::atomic::{AtomicU64, Ordering};
use std::sync::{Arc, OnceLock};

use apollo_compiler::Name;
use apollo_compiler::validation::Valid;
use hashbrown::{HashMap, HashSet};
use indexmap::IndexMap;

use crate::access::Roles;
use crate::diagnostic::{Diagnostic, Diagnostics, Position, Report};
use crate::model::layout::Layout;
use crate::model::{Dialect, Leaf, Model, Scalar, Type, TypeId};
pub use chain::META_FIELD;
pub use inputs::Nested;
use names::Names;
pub use names::camel_case;
use operators::Operator;
use sdl::Sdl;
pub use summaries::Aggregate;

/// The size of a list that does not say `first`.
pub const DEFAULT_FIRST: u32 = 100;

/// The one field of a type in which a caller may read none. GraphQL has no type without fields.
pub const PLACEHOLDER: &str = "_empty";

pub struct Api {
    /// Tells it from every other API.
    pub id: u64,
    pub schema: Valid<apollo_compiler::Schema>,
    /// Those of the whole API, whichever part of it `schema` has.
    pub meanings: Arc<Meanings>,
    /// The roles that it is for. `None` for the whole API.
    pub roles: Option<Roles>,
    pub dialect: Dialect,
    pub warnings: Vec<Diagnostic>,
    /// Present under `--federation`.
    pub federation: Option<Arc<federation::Federation>>,
    outline: OnceLock<outline::Outline>,
}

fn next_id() -> u64 {
    static IDS: AtomicU64 = AtomicU64::new(0);
    IDS.fetch_add(1, Ordering::Relaxed)
}

#[derive(Default)]
pub struct Meanings {
    /// The generated fields of `Query`, which `Subscription` has too.
    pub queries: HashMap<String, (TypeId, Returns)>,
    pub mutations: HashMap<String, (TypeId, Mutation)>,
    /// By [`TypeId`].
    pub types: Vec<TypeMeanings>,
    /// The scalars and the schema's enums, by their name in the API.
    pub leaves: HashMap<String, Leaf>,
    /// The input types that say how to read (filters, orders) and so decide a plan's shape.
    pub structural: HashSet<String>,
    names: Names,
}

#[derive(Default)]
pub struct TypeMeanings {
    /// The generated fields beside a list link, each with the link's name.
    pub companions: IndexMap<String, (String, Returns)>,
    pub filter_keys: IndexMap<Name, FilterKey>,
    pub sort_keys: IndexMap<String, SortKey>,
    pub group_orders: IndexMap<String, GroupOrder>,
}

/// What a field makes of the rows that it reaches.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum Returns {
    Single,
    /// The row that has the `@unique` at this position.
    ByUniqueKey(usize),
    List,
    Aggregate,
    Connection,
    Groups,
    /// The matches of the `@fulltext` at this position.
    Search(usize),
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Mutation {
    Create,
    Upsert,
    Update,
    Delete,
}

/// A key of a filter. A field is given by its position in the filter's type.
#[derive(Clone, Copy)]
pub enum FilterKey {
    And,
    Or,
    Not,
    Test(usize, &'static Operator),
    Link(usize, Quantifier),
    /// Tests of what is at a path in JSON.
    At(usize),
    /// Tests of the aggregates over a link's children.
    Having(usize),
    /// The row was written at some block or later.
    Changed,
}

#[derive(Clone, Copy)]
pub enum Quantifier {
    Some,
    None,
    Every,
}

#[derive(Clone, Debug, PartialEq)]
pub enum SortKey {
    Value(String),
    Linked { link: String, field: String },
    Count(String),
}

/// What groups are sorted by. A field is given by its position in the type.
#[derive(Clone, Copy)]
pub enum GroupOrder {
    Count,
    Aggregate(Aggregate, usize),
    Key(usize),
}

#[derive(Clone, Copy)]
pub struct Options<'l> {
    pub mutations: bool,
    pub subscriptions: bool,
    pub default_first: u32,
    /// Without it, every entity is taken for a table, and every column as writable.
    pub layout: Option<&'l Layout>,
}

impl Default for Options<'_> {
    fn default() -> Self {
        Self { mutations: false, subscriptions: true, default_first: DEFAULT_FIRST, layout: None }
    }
}

/// The state of one run. Each file of this module adds the methods for its part of the API.
struct Generator<'m> {
    model: &'m Model,
    options: Options<'m>,
    names: Names,
    meanings: Meanings,
    sdl: Sdl,
    report: Report,
}

impl Api {
    pub fn new(model: &Model, options: Options) -> Result<Self, Diagnostics> {
        let mut report = model.report();
        let names = Names::new(model, &mut report);
        let mut generator =
            Generator { model, options, names, meanings: Meanings::default(), sdl: Sdl::default(), report };
        generator.generate();
        let Generator { sdl, meanings, names, mut report, .. } = generator;
        let meanings = Arc::new(Meanings { names, ..meanings });
        let schema = sdl.finish(|cause| {
            report.error(None, format!("the generated API would not be valid: {cause}"));
        });
        let warnings = report.finish()?;
        Ok(Self {
            id: next_id(),
            schema,
            meanings,
            roles: None,
            dialect: model.dialect,
            warnings,
            federation: None,
            outline: OnceLock::new(),
        })
    }
}

impl Generator<'_> {
    fn generate(&mut self) {
        let model = self.model;
        // A link's arguments and companions depend on its target, so meanings come before any SDL.
        for ty in &model.types {
            let companions = self.companions(ty);
            let meanings = match ty.is_root() {
                true => TypeMeanings { companions, ..TypeMeanings::default() },
                false => TypeMeanings {
                    companions,
                    filter_keys: self.filter_keys(ty),
                    sort_keys: self.sort_keys(ty),
                    group_orders: summaries::group_orders(ty),
                },
            };
            self.meanings.types.push(meanings);
        }
        self.roots();
        for ty in model.types.iter().filter(|ty| !ty.is_root()) {
            self.object(ty);
            self.filter(ty);
            self.order(ty);
            self.connection(ty);
            self.summaries(ty);
        }
        self.leaves();
        self.json_path();
        self.shared_by_summaries();
    }

    /// The name of a scalar or an enum in the API.
    fn leaf(&self, leaf: &Leaf) -> String {
        match leaf {
            Leaf::Scalar(scalar) => self.scalar(*scalar),
            Leaf::Enum(of) => of.name.clone(),
        }
    }

    fn scalar(&self, scalar: Scalar) -> String {
        self.names.global(scalar.spec().name)
    }

    /// The type in which a client gives a stored value. For a key, it follows graph-node.
    fn operand(is_link: bool, leaf: &Leaf) -> Leaf {
        match is_link && (leaf.is_text() || leaf.is(Scalar::Bytes)) {
            true => Leaf::Scalar(Scalar::String),
            false => leaf.clone(),
        }
    }

    /// The type whose fields describe the key of `ty`, if it has a key.
    fn keyed<'t>(&'t self, ty: &'t Type) -> Option<&'t Type> {
        Some(self.model.key_holder(ty)).filter(|holder| !holder.key.is_empty())
    }

    fn collision(&mut self, at: Position, name: &str, place: &str) {
        self.report
            .warn(at, format!("the generated `{name}` is left out of {place}, where that name is taken"));
    }
}
