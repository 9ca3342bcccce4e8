//! Filters and terms.
//!
//! A collection is never joined into its parent's rows, where two would multiply. It is an `exists`,
//! or a lateral subquery that gives one row, with a column for each condition on it:
//!
//! ```sql
//! from album t1 cross join lateral (
//!   select bool_or(t2.length > $1) as b0, bool_or(t2.length < $2) as b1 from track t2 where t2.album = t1.id
//! ) l3
//! where l3.b0 and l3.b1
//! ```

use std::sync::Arc;

use hashbrown::HashMap;
use indexmap::IndexMap;

use super::cast::convert;
use super::compare::{compare, test};
use super::federation;
use super::link::{Need, Parent, Rows};
use super::writer::{Writer, column, commas, literal, nested, quote, union_all};
use crate::plan::{Children, Filter, Hop, Linked, Strategy, Term};

/// A select list can have 1,664 entries.
const MOST_LATERAL_COLUMNS: usize = 1600;

/// The lateral column that answers each condition, by the condition's address.
type Answers = HashMap<*const Children, String>;

impl Writer<'_> {
    pub fn restrict(&mut self, rows: &mut Rows, filter: &Filter) {
        if rows.keeps_order && !filter.children().is_empty() {
            // PostgreSQL would make a join of a plain `exists`, and could start at its other side.
            let condition = self.plain_condition(&rows.alias, filter);
            rows.conditions.push(format!("({condition}) is true"));
        } else if !filter.is_true() {
            let condition = self.conditions(rows, &[filter]);
            rows.conditions.extend(condition);
        }
    }

    /// Each of `filters` as a condition on `rows`, to which the laterals that they need are joined.
    fn conditions(&mut self, rows: &mut Rows, filters: &[&Filter]) -> Vec<String> {
        let mut collections = IndexMap::<*const Hop, Vec<&Children>>::new();
        let children = filters.iter().flat_map(|filter| filter.children());
        for children in children.filter(|it| it.strategy == Strategy::Lateral) {
            collections.entry(Arc::as_ptr(&children.hop)).or_default().push(children);
        }
        let mut answers = Answers::new();
        for asked in collections.values().flat_map(|asked| asked.chunks(MOST_LATERAL_COLUMNS)) {
            let mut children = self.children(&asked[0].hop, Parent::Row(&rows.alias), Need::Any);
            let conditions =
                self.conditions(&mut children, &asked.iter().map(|it| &it.filter).collect::<Vec<_>>());
            let lateral = self.alias('l');
            let columns = asked.iter().zip(conditions).enumerate().map(|(index, (&asked, condition))| {
                answers.insert(asked, format!("{lateral}.b{index}"));
                match asked.filter.is_true() {
                    true => format!("count(*) > 0 as b{index}"),
                    false => format!("bool_or({condition}) as b{index}"),
                }
            });
            rows.from +=
                &format!("\ncross join lateral {} {lateral}", nested(&children.select(&commas(columns))));
        }
        filters.iter().map(|filter| self.condition(&rows.alias, filter, &answers)).collect()
    }

    /// A condition where there is no `from` to join a lateral to.
    pub fn plain_condition(&mut self, alias: &str, filter: &Filter) -> String {
        self.condition(alias, filter, &Answers::new())
    }

    fn condition(&mut self, alias: &str, filter: &Filter, answers: &Answers) -> String {
        if let Some(alternatives) = filter.narrow_alternatives() {
            return self.exists_in_any(alias, &alternatives);
        }
        let mut each = |parts: &[Filter]| {
            parts.iter().map(|part| self.condition(alias, part, answers)).collect::<Vec<_>>()
        };
        match filter {
            Filter::All(parts) if parts.is_empty() => "true".to_owned(),
            Filter::Any(parts) if parts.is_empty() => "false".to_owned(),
            Filter::All(parts) => each(parts).join(" and "),
            Filter::Any(parts) => format!("({})", each(parts).join(" or ")),
            Filter::Not(inner) => match &**inner {
                // Only in this form does PostgreSQL see an anti-join.
                Filter::Children(children) if !answers.contains_key(&std::ptr::from_ref(&**children)) => {
                    format!("not {}", self.exists(alias, children))
                }
                _ => format!("({}) is not true", self.condition(alias, inner, answers)),
            },
            Filter::Test { condition, term, param, .. } => {
                let field = self.term(alias, term);
                let value = param.map(|param| self.param(param)).unwrap_or_default();
                test(*condition, &field, &term.ty(), &value)
            }
            Filter::Having(having) => self.having(alias, having),
            Filter::Matches(search) => self.matches(alias, search),
            Filter::Given(claim) => format!("{} is not null", self.param(*claim)),
            Filter::Guarded(guard, inner) => {
                format!(
                    "case when {} then {} end",
                    self.plain_condition(alias, guard),
                    self.plain_condition(alias, inner)
                )
            }
            Filter::Row(keys, comparison) => {
                let terms = commas(keys.iter().map(|(term, _)| self.term(alias, term)));
                let values = commas(keys.iter().map(|(_, param)| self.param(*param)));
                let first = keys[0].0.ty();
                compare(&format!("({terms})"), *comparison, &format!("({values})"), first.whole_operators())
            }
            Filter::Children(children) => match answers.get(&std::ptr::from_ref(&**children)) {
                Some(answer) => answer.clone(),
                None => self.exists(alias, children),
            },
        }
    }

    fn exists(&mut self, alias: &str, children: &Children) -> String {
        let mut rows = self.children(&children.hop, Parent::Row(alias), Need::AnyFromEitherSide);
        self.restrict(&mut rows, &children.filter);
        format!("exists {}", nested(&rows.select("1")))
    }

    /// PostgreSQL tries an `or` of several `exists` on every parent. From one, it can start at the children:
    ///
    /// ```sql
    /// exists (select 1 from (select id from cat where … union all select id from dog where …) u where u.id = t.pet)
    /// ```
    fn exists_in_any(&mut self, alias: &str, alternatives: &[&Children]) -> String {
        let first = &alternatives[0].hop;
        let each = alternatives.iter().map(|Children { hop, filter, .. }| {
            let mut rows = self.rows(&hop.children);
            self.restrict(&mut rows, &hop.filter);
            self.restrict(&mut rows, filter);
            let mut names = IndexMap::new();
            names.extend(first.link.child_columns().into_iter().zip(hop.link.child_columns()));
            let renamed =
                names.iter().map(|(name, own)| format!("{} as {}", column(&rows.alias, own), quote(name)));
            rows.select(&commas(renamed))
        });
        let all = nested(&union_all(&each.collect::<Vec<_>>()));
        let mut rows = Rows::of(&all, self.alias('u'));
        self.link(first, Parent::Row(alias), Need::AnyFromEitherSide, &mut rows);
        self.restrict_parent(first, Parent::Row(alias), &mut rows);
        format!("exists {}", nested(&rows.select("1")))
    }

    pub fn term(&mut self, alias: &str, term: &Term) -> String {
        match term {
            Term::Column(stored) => column(alias, &stored.name),
            Term::Cast(inner, ty) => convert(&self.term(alias, inner), &inner.ty(), ty),
            Term::Hex(inner) => format!("('0x' || encode({}, 'hex'))", self.term(alias, inner)),
            Term::Rank(inner, labels) => {
                format!("array_position({}, {}::text)", self.param(*labels), self.term(alias, inner))
            }
            Term::Masked(inner, mask) => format!(
                "(case when {} then {} end)",
                self.plain_condition(alias, mask),
                self.term(alias, inner)
            ),
            Term::IsNew => self.is_inserting.to_string(),
            Term::Member(position) => format!("{position}::int4"),
            Term::Holds(filter) => format!("(({}) is true)", self.plain_condition(alias, filter)),
            Term::Count(hops) if hops.is_empty() => "0::int8".to_owned(),
            Term::Count(hops) => {
                let counts = hops.iter().map(|hop| {
                    nested(&self.children(hop, Parent::Row(alias), Need::Each).select("count(*)"))
                });
                format!("({})", counts.collect::<Vec<_>>().join(" + "))
            }
            Term::Linked(members) => self.linked(alias, members),
            Term::Sql { snippet, collects, .. } => self.sql_value(alias, snippet, *collects),
            Term::Ordinal => "row_number() over ()".to_owned(),
            Term::Representation(_) => federation::element(federation::POSITIONS),
            Term::Relevance(search) => self.relevance(alias, search),
            Term::At(json, path) => format!("({} #> {})", self.term(alias, json), self.param(*path)),
            Term::Bucket { term, unit, zone: Some(zone) } => {
                format!("date_trunc({}, {}, {})", literal(unit), self.term(alias, term), self.param(*zone))
            }
            Term::Bucket { term, unit, zone: None } => {
                format!("date_trunc({}, {}::timestamp)::date", literal(unit), self.term(alias, term))
            }
        }
    }

    /// Where a single link has several children after all, the least value sorts, so that the
    /// order stays the same from one page to the next.
    fn linked(&mut self, alias: &str, members: &[Linked]) -> String {
        let select = |Linked { hop, term }: &Linked| {
            let rows = self.children(hop, Parent::Row(alias), Need::Any);
            rows.select(&self.term(&rows.alias, term))
        };
        let values = union_all(&members.iter().map(select).collect::<Vec<_>>());
        match members {
            [] => "null::text".to_owned(),
            [only] if only.hop.unique => nested(&values),
            _ => nested(&format!("{values}\norder by 1 limit 1")),
        }
    }
}
