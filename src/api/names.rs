//! The generated names. They are promised for good, so none of the rules here may change.

use hashbrown::{HashMap, HashSet};

use crate::diagnostic::Report;
use crate::model::names::plural;
use crate::model::{Dialect, Model, Scalar, SearchSyntax, Type, TypeKind};

pub const JSON_PATH: &str = "JSON_at";
pub const TIME_BUCKET: &str = "TimeBucket";
const GLOBALS: [&str; 7] =
    ["Query", "Mutation", "Subscription", "OrderDirection", "PageInfo", JSON_PATH, TIME_BUCKET];

/// The types that are generated for an entity or an interface: `Book_filter` and so on.
#[derive(Clone, Copy)]
pub enum Part {
    Filter,
    OrderBy,
    Sort,
    Connection,
    Edge,
    Aggregate,
    Sum,
    Avg,
    Min,
    Max,
    Group,
    GroupBy,
    GroupKey,
    Create,
    Set,
    Key,
    Add,
    Link,
    Unique,
    Having,
    GroupHaving,
    SumHaving,
    AvgHaving,
    /// For both `min` and `max`.
    ExtremeHaving,
    GroupOrderBy,
}

impl Part {
    #[rustfmt::skip]
    pub const ALL: [Self; 25] = [
        Self::Filter, Self::OrderBy, Self::Sort, Self::Connection, Self::Edge, Self::Aggregate, Self::Sum, Self::Avg,
        Self::Min, Self::Max, Self::Group, Self::GroupBy, Self::GroupKey, Self::Create, Self::Set, Self::Key,
        Self::Add, Self::Link, Self::Unique, Self::Having, Self::GroupHaving, Self::SumHaving, Self::AvgHaving,
        Self::ExtremeHaving, Self::GroupOrderBy,
    ];
}

#[rustfmt::skip]
const SUFFIXES: [&str; 25] = [
    "filter", "orderBy", "sort", "connection", "edge", "aggregate", "sum", "avg", "min", "max", "group", "groupBy",
    "groupKey", "create", "set", "key", "add", "link", "unique", "having", "groupHaving", "sumHaving", "avgHaving",
    "extremeHaving", "groupOrderBy",
];

#[derive(Default)]
pub struct Names {
    /// The generated types that gave way to a declared one, and what they are called instead.
    displaced: HashMap<String, String>,
    /// By `TypeId`: the root fields that read one row and many. Both are empty for a type that is not listed.
    roots: Vec<(String, String)>,
}

impl Names {
    pub fn new(model: &Model, report: &mut Report) -> Self {
        let types = model.types.iter().filter(|ty| !ty.is_root()).map(|ty| (ty.name.as_str(), ty.at));
        let declared: HashMap<&str, _> =
            types.chain(model.enums.iter().map(|of| (of.name.as_str(), of.at))).collect();
        let globals =
            GLOBALS.into_iter().chain(Scalar::ALL.map(|scalar| scalar.spec().name)).map(str::to_owned);
        let parts = model.types.iter().flat_map(|ty| SUFFIXES.map(|suffix| format!("{}_{suffix}", ty.name)));
        let mut displaced = HashMap::new();
        for wanted in globals.chain(Scalar::ALL.map(comparison)).chain(parts) {
            if let Some(&at) = declared.get(wanted.as_str()) {
                let instead = first_free(wanted.clone(), |name| declared.contains_key(name));
                report.warn(
                    at,
                    format!("`{wanted}` is also the name of a generated type, which becomes `{instead}`"),
                );
                displaced.insert(wanted, instead);
            }
        }
        Self { displaced, roots: root_names(model, report) }
    }

    pub fn global(&self, name: &str) -> String {
        self.displaced.get(name).map_or(name, String::as_str).to_owned()
    }

    pub fn part(&self, ty: &Type, part: Part) -> String {
        self.global(&format!("{}_{}", ty.name, SUFFIXES[part as usize]))
    }

    /// The input that compares an aggregate of this scalar.
    pub fn comparison(&self, scalar: Scalar) -> String {
        self.global(&comparison(scalar))
    }

    pub fn is_lookup_or_list(&self, name: &str) -> bool {
        self.roots.iter().any(|(lookup, list)| lookup == name || list == name)
    }

    pub fn lookup(&self, ty: &Type) -> &str {
        &self.roots[ty.id.0].0
    }

    pub fn list(&self, ty: &Type) -> &str {
        &self.roots[ty.id.0].1
    }

    /// `createBooks`, for the verb `create`.
    pub fn mutation(&self, verb: &str, ty: &Type) -> String {
        format!("{verb}{}", capitalized(self.list(ty)))
    }

    /// `lineByOrderAndProduct`
    pub fn unique_lookup(&self, ty: &Type, fields: &[String]) -> String {
        let fields: Vec<_> = fields.iter().map(|field| capitalized(field)).collect();
        format!("{}By{}", self.lookup(ty), fields.join("And"))
    }
}

fn comparison(scalar: Scalar) -> String {
    format!("{}_comparison", scalar.spec().name)
}

/// A GraphQL name is ASCII, and never empty.
pub fn capitalized(name: &str) -> String {
    let (first, rest) = name.split_at(1);
    first.to_uppercase() + rest
}

/// The nearer a name is to what the schema declares, the earlier it chooses.
fn root_names(model: &Model, report: &mut Report) -> Vec<(String, String)> {
    let camel_case = match model.dialect {
        Dialect::Terrace => camel_case,
        Dialect::GraphNode => inflected,
    };
    // A search on `_Schema_` was left out by the first release, so it takes no name that a schema had then.
    let searches = model.types.iter().flat_map(|ty| &ty.searches).filter(|it| it.syntax == SearchSyntax::Web);
    let declared = model.root(TypeKind::Query).into_iter().flat_map(|root| root.fields.keys());
    let mut taken: HashSet<String> = declared.chain(searches.map(|search| &search.name)).cloned().collect();
    let mut claim = |ty: &Type, wanted: String, second_choice: String| {
        if !ty.is_listed() {
            return String::new();
        }
        let name = match taken.contains(&wanted) {
            true => first_free(second_choice, |name| taken.contains(name)),
            false => wanted.clone(),
        };
        if name != wanted {
            report.warn(
                ty.at,
                format!("the root field `{wanted}` is taken, so that of `{}` is `{name}`", ty.name),
            );
        }
        taken.insert(name.clone());
        name
    };
    let collection = |ty: &Type| format!("{}_collection", camel_case(&ty.name));
    let stated = |ty: &Type| ty.plural.clone().filter(|stated| *stated != camel_case(&ty.name));
    let lists: Vec<_> =
        model.types.iter().map(|ty| stated(ty).map(|name| claim(ty, name, collection(ty)))).collect();
    let lookups: Vec<_> =
        model.types.iter().map(|ty| claim(ty, camel_case(&ty.name), camel_case(&ty.name))).collect();
    let mut derive = |ty: &Type| match ty.plural.clone().unwrap_or_else(|| camel_case(&plural(&ty.name))) {
        same if same == camel_case(&ty.name) => claim(ty, collection(ty), collection(ty)),
        name => claim(ty, name, collection(ty)),
    };
    let lists = model.types.iter().zip(lists).map(|(ty, stated)| stated.unwrap_or_else(|| derive(ty)));
    lookups.into_iter().zip(lists).collect()
}

fn first_free(mut name: String, is_taken: impl Fn(&str) -> bool) -> String {
    while is_taken(&name) {
        name.push('_');
    }
    name
}

/// A type's name as graph-node spells it in a root field.
pub fn inflected(name: &str) -> String {
    let camel = inflector::cases::camelcase::to_camel_case(name);
    if camel.starts_with(char::is_alphabetic) { camel } else { format!("_{camel}") }
}

/// The same, but that a later word has one capital only: `newTtl`, where graph-node has `newTTL`.
/// A word starts after a digit, an underscore or a small letter: `NFTSale` is one word, `nftsale`.
pub fn camel_case(name: &str) -> String {
    let mut camel = String::new();
    let mut previous: Option<char> = None;
    for letter in name.trim_start_matches('_').chars() {
        let starts_word =
            previous.is_some_and(|it| !it.is_alphabetic() || it.is_lowercase() && letter.is_uppercase());
        match letter {
            '_' => {}
            _ if starts_word => camel.push(letter.to_ascii_uppercase()),
            _ => camel.push(letter.to_ascii_lowercase()),
        }
        previous = Some(letter);
    }
    if camel.starts_with(char::is_alphabetic) { camel } else { format!("_{camel}") }
}
