//! The schema's own SQL, with Terrace's in place of `this` and the arguments.
//!
//! A value stands where a column would, so an index on the same expression serves it. Rows stand where
//! a table would, so they are filtered, paged and linked as a table's are:
//!
//! ```sql
//! from unnest($1) with ordinality p(k0, slot)
//! cross join lateral (select t.id as v0 from (<the SQL, with p.k0 for this.boss>) t limit $2) w
//! ```

use super::link::Parent;
use super::writer::{Writer, commas, nested, qualified, quote};
use super::{Outcome, Statement, Target};
use crate::model::layout::Column;
use crate::model::sql_text::{SqlForm, SqlPart, SqlText};
use crate::plan::{Call, RowSource, Snippet};

/// The text of an `@sql`, with its blanks filled.
pub struct Filled {
    /// The `with` that it begins with.
    with: Option<String>,
    main: String,
}

impl Filled {
    /// `fill` is called for each part that is not text, in order.
    pub fn new(text: &SqlText, mut fill: impl FnMut(&SqlPart) -> String) -> Self {
        let mut filled = Self { with: None, main: String::new() };
        for part in &text.parts {
            match part {
                SqlPart::Text(text) => filled.main += text,
                SqlPart::EndOfWith => filled.with = Some(std::mem::take(&mut filled.main)),
                blank => filled.main += &fill(blank),
            }
        }
        filled
    }

    pub fn whole(self) -> String {
        self.with.unwrap_or_default() + &self.main
    }

    /// A `with` that ends in the statement, as `name`. One that writes is allowed only at the top, so the
    /// statement's own cannot stay inside it.
    pub fn as_last_cte(&self, name: &str) -> String {
        let start = self.with.as_ref().map_or("with".to_owned(), |with| format!("{},", with.trim_end()));
        format!("{start} {name} as materialized {}", nested(&self.main))
    }
}

impl Writer<'_> {
    pub fn sql_value(&mut self, alias: &str, snippet: &Snippet, collects: bool) -> String {
        let text = self.fill(snippet, Some(Parent::Row(alias))).whole();
        format!("{}({text})", if collects { "array" } else { "" })
    }

    /// The rows of `source` for `parent`, as an item of a `from`.
    pub fn source(&mut self, source: &RowSource, parent: Option<Parent>) -> String {
        let named = |(value, name): (String, &String)| format!("{value} as {}", quote(name));
        nested(&match source {
            RowSource::OneRow => "select".to_owned(),
            RowSource::Returned(arrays) => {
                let each =
                    arrays.iter().map(|(column, array)| (self.each_of(*array, &column.ty), &column.name));
                format!("select {}", commas(each.map(named)))
            }
            RowSource::Query { snippet, converted } if converted.is_empty() => {
                self.fill(snippet, parent).whole()
            }
            RowSource::Query { snippet, converted } => {
                let given = nested(&self.fill(snippet, parent).whole());
                let alias = self.alias('g');
                let each = converted.iter().map(|(name, value)| (self.term(&alias, value), name));
                format!("select {}\nfrom {given} {alias}", commas(each.map(named)))
            }
        })
    }

    /// `with m1 as materialized (<the SQL>) select <cells> from m1`
    pub fn call(&mut self, call: &Call) -> Statement {
        let mut filled = self.fill(&call.snippet, None);
        if call.snippet.text.form == SqlForm::Expression {
            filled.main = format!("select ({})", filled.main);
        }
        let name = self.alias('m');
        let head = call.column.map_or(name.clone(), |column| format!("{name}({})", quote(column)));
        let cells = commas(self.cells_of_row(&self.plan().windows[call.window], &name));
        let text = format!("{}\nselect {cells}\nfrom {name}", filled.as_last_cte(&head));
        self.finish(text, vec![Target { plan: 0, window: call.window, group: None }], Outcome::Rows)
    }

    /// A root field has no `this`.
    fn fill(&mut self, snippet: &Snippet, this: Option<Parent>) -> Filled {
        let row = &snippet.row;
        let column = |column: &Column| this.map(|this| column_of(this, column)).unwrap_or_default();
        let mut params = snippet.params.iter();
        Filled::new(&snippet.text, |part| match part {
            SqlPart::Column(name) => column(&row.columns[name]),
            // The alias can be that of a subquery, whose rows are not of the table's type.
            SqlPart::Row => {
                let columns = commas(row.columns.values().map(|it| column(it)));
                format!("(row({columns})::{})", qualified(&row.schema, &row.name))
            }
            _ => params.next().map(|param| format!("({})", self.param(*param))).unwrap_or_default(),
        })
    }
}

fn column_of(this: Parent, column: &Column) -> String {
    let value = this.column(&column.name);
    match (this, &column.ty.nondeterministic) {
        (Parent::Row(_), _) => value,
        // As a parameter, it has lost its collation.
        (Parent::Keys(..), Some(collation)) => format!("({value} collate {})", collation.name),
        (Parent::Keys(..), None) => format!("({value})"),
    }
}
