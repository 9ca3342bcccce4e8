//! The one place where names are quoted and values become parameters.

use indexmap::IndexSet;

use super::cast::convert;
use super::{Bind, Outcome, Statement, Target, federation};
use crate::model::layout::{SqlType, Wire};
use crate::model::sql_text::QUOTED_LINE_BREAK;
use crate::plan::{Param, ParamId, Plan, Source};
pub use crate::text::literal;

/// The state of one statement. Each file of this module adds the methods for its part of the SQL.
pub struct Writer<'w> {
    plans: &'w [&'w Plan],
    /// The plan whose window is being written.
    pub current: usize,
    pub largest_value: usize,
    pub parses_values: bool,
    /// Whether the `returning` being written is an insert's.
    pub is_inserting: bool,
    /// In a shared statement: the parameters that each request has a value of its own for.
    pub varying: Option<IndexSet<ParamId>>,
    binds: IndexSet<Bind>,
    aliases: usize,
}

impl<'w> Writer<'w> {
    pub fn new(plans: &'w [&'w Plan], largest_value: usize) -> Self {
        Self {
            plans,
            current: 0,
            largest_value,
            parses_values: false,
            is_inserting: false,
            varying: None,
            binds: IndexSet::new(),
            aliases: 0,
        }
    }

    pub fn plan(&self) -> &'w Plan {
        self.plans[self.current]
    }

    /// Counted, not random: the same plan gives the same text, and so the same prepared statement.
    pub fn alias(&mut self, letter: char) -> String {
        loop {
            self.aliases += 1;
            let alias = format!("{letter}{}", self.aliases);
            if !self.is_taken(&alias) {
                return alias;
            }
        }
    }

    /// In a shared statement, that of the row with a request's values.
    pub fn request_alias(&self) -> String {
        let mut alias = "request".to_owned();
        while self.is_taken(&alias) {
            alias.push('_');
        }
        alias
    }

    /// Within an `@sql`, a name of its own would hide ours.
    fn is_taken(&self, alias: &str) -> bool {
        self.plans.iter().flat_map(|plan| &plan.declared_sql).any(|sql| sql.names.contains(alias))
    }

    /// The type is always spelled out, as a prepared statement is known by its text.
    pub fn bind(&mut self, bind: Bind, wire: Wire, array: bool) -> String {
        format!("${}::{}", self.binds.insert_full(bind).0 + 1, wire.type_name(array))
    }

    pub fn param(&mut self, id: ParamId) -> String {
        let param = &self.plan().params[id];
        self.parses_values |= param.is_parsed();
        if let Source::Element(array) = param.source {
            return typed(federation::element(array), param);
        }
        if let Some(varying) = self.varying.as_mut().filter(|_| param.varies()) {
            let (index, _) = varying.insert_full(id);
            return format!("{}.p{index}", self.request_alias());
        }
        typed(self.bind(Bind::Param { plan: self.current, param: id }, param.wire, param.array), param)
    }

    /// Goes on with a statement that was finished, to put another round it.
    pub fn resume(&mut self, binds: Vec<Bind>) {
        self.binds.extend(binds);
    }

    pub fn finish(&mut self, text: String, targets: Vec<Target>, outcome: Outcome) -> Statement {
        // What a shared statement is put round will be indented once more.
        let text = if self.varying.is_some() { text } else { text.replace(QUOTED_LINE_BREAK, "\n") };
        Statement {
            text: text.into(),
            binds: self.binds.drain(..).collect(),
            targets,
            outcome,
            count: None,
            parses_values: self.parses_values,
            is_shared: false,
        }
    }
}

/// The value of `param`, in the type that it is to have.
pub fn typed(value: String, param: &Param) -> String {
    match &param.cast {
        Some(ty) => convert(&value, &SqlType { array: param.array, ..SqlType::of(param.wire) }, ty),
        None => value,
    }
}

/// An identifier. A line break in one is escaped, so that indenting the SQL cannot change a name.
pub fn quote(name: &str) -> String {
    let quoted = format!("\"{}\"", name.replace('"', "\"\""));
    if name.contains('\n') {
        format!("U&{}", quoted.replace('\\', "\\\\").replace('\n', "\\000A"))
    } else {
        quoted
    }
}

pub fn qualified(schema: &str, name: &str) -> String {
    format!("{}.{}", quote(schema), quote(name))
}

pub fn column(alias: &str, name: &str) -> String {
    format!("{alias}.{}", quote(name))
}

pub fn commas(items: impl IntoIterator<Item = String>) -> String {
    items.into_iter().collect::<Vec<_>>().join(", ")
}

/// A subquery, indented.
pub fn nested(query: &str) -> String {
    format!("(\n  {}\n)", query.replace('\n', "\n  "))
}

/// PostgreSQL recurses over a chain of unions, so a long one is written as a balanced tree.
pub fn union_all(queries: &[String]) -> String {
    if queries.len() <= 32 {
        return queries.join("\nunion all\n");
    }
    let (left, right) = queries.split_at(queries.len() / 2);
    format!("({})\nunion all\n({})", union_all(left), union_all(right))
}
