//! `orderBy`, `orderDirection` and `thenBy` become sort terms, with the key to settle ties.

use super::Planner;
use super::filter::comparable;
use crate::api::SortKey;
use crate::document::Arg;
use crate::error::{Error, Result};
use crate::model::layout::{Class, SqlType, Wire};
use crate::model::{Leaf, Type};
use crate::plan::{Linked, Term};
use crate::value::wire::ArrayWriter;

/// Each key can cost a subquery for every row.
const MOST_SORT_KEYS: usize = 32;

#[derive(Clone)]
pub struct Order<'p> {
    pub ty: &'p Type,
    /// For each member, a term for each key.
    pub terms: Vec<Vec<Term>>,
    pub descending: Vec<bool>,
    /// Whether an index gives the first key, so that a page can end before the table does.
    pub is_indexed: bool,
    /// The keys in words, which a cursor is tied to.
    pub description: String,
}

/// One key of an order.
struct Key {
    name: String,
    /// One for each member.
    terms: Vec<Term>,
    descending: bool,
}

pub fn is_descending(direction: &Arg) -> bool {
    direction.as_enum() == Some("desc")
}

impl<'p> Planner<'p> {
    /// With `backwards`, the terms are sorted the other way, and the order is described as asked.
    pub(super) fn order(&mut self, ty: &'p Type, arguments: &Arg, backwards: bool) -> Result<Order<'p>> {
        let main_direction = is_descending(arguments.get("orderDirection"));
        let main = arguments.given("orderBy").map(|key| (key, main_direction));
        let further = arguments
            .get("thenBy")
            .items()
            .iter()
            .map(|it| (it.get("field"), is_descending(it.get("direction"))));

        let mut keys = Vec::<Key>::new();
        for (key, descending) in main.into_iter().chain(further) {
            let name = key.as_enum().ok_or_else(|| Error::input("a sort key cannot be null"))?;
            if keys.iter().any(|earlier| earlier.name == *name) {
                continue;
            }
            if keys.len() == MOST_SORT_KEYS {
                return Err(Error::input(format!("a list can have {MOST_SORT_KEYS} sort keys at most")));
            }
            let key = self.api.meanings.types[ty.id.0].sort_keys.get(name);
            let key =
                key.ok_or_else(|| Error::input(format!("`{}` cannot be sorted by `{name}`", ty.name)))?;
            keys.push(Key { name: name.to_owned(), terms: self.sort_terms(ty, key)?, descending });
        }
        let members: Vec<&Type> = self.model.members(ty).collect();
        for (position, name) in ty.key.iter().enumerate() {
            let is_everywhere = members.iter().all(|member| member.key[position] == *name);
            if !(is_everywhere && keys.iter().any(|earlier| earlier.name == *name)) {
                let fields: Vec<_> = members.iter().map(|member| (*member, &*member.key[position])).collect();
                keys.push(Key {
                    name: name.clone(),
                    terms: self.ordered_values(&fields)?,
                    descending: main_direction,
                });
            }
        }
        if members.len() > 1 && !keys.is_empty() {
            let terms = (0..members.len()).map(Term::Member).collect();
            keys.push(Key { name: "__typename".to_owned(), terms, descending: false });
        }

        let leads_index = |(term, member): (&Term, &&Type)| {
            term.column().is_some_and(|column| self.layout.table(member).is_ordered_by(&column.name))
        };
        let describe = |Key { name, terms, descending }: &Key| {
            let wire = terms.first().map_or("", |term| term.ty().carrier().name());
            format!(" {name}:{wire}:{}", if *descending { "desc" } else { "asc" })
        };
        Ok(Order {
            ty,
            terms: (0..members.len())
                .map(|member| keys.iter().map(|key| key.terms[member].clone()).collect())
                .collect(),
            descending: keys.iter().map(|key| key.descending != backwards).collect(),
            is_indexed: keys.first().is_none_or(|key| key.terms.iter().zip(&members).all(leads_index)),
            description: keys.iter().map(describe).fold(ty.name.clone(), |text, key| text + &key),
        })
    }

    /// For the rows of an `@sql`. Their own order holds where none is asked for, and settles ties where there is no key.
    ///
    /// A sort by position would read all of them. With no sort, PostgreSQL stops when the page is full.
    pub(super) fn order_of_given_rows(&mut self, ty: &'p Type, arguments: &Arg) -> Result<Order<'p>> {
        let mut order = self.order(ty, arguments, false)?;
        let is_sorted = arguments.given("orderBy").is_some() || !arguments.get("thenBy").items().is_empty();
        let is_reversed = is_descending(arguments.get("orderDirection"));
        if !is_sorted {
            order = Order { terms: vec![Vec::new()], descending: Vec::new(), ..order };
        }
        if is_sorted && ty.key.is_empty() || !is_sorted && is_reversed {
            order.terms[0].push(Term::Ordinal);
            order.descending.push(is_reversed);
        }
        Ok(order)
    }

    /// One term for each member of `ty`.
    fn sort_terms(&mut self, ty: &'p Type, key: &SortKey) -> Result<Vec<Term>> {
        let members = self.model.members(ty);
        let link = match key {
            SortKey::Value(field) => {
                return self.ordered_values(&members.map(|member| (member, &**field)).collect::<Vec<_>>());
            }
            SortKey::Count(link) | SortKey::Linked { link, .. } => link,
        };
        let hops = members.map(|member| self.hops(member, link)).collect::<Result<Vec<_>>>()?;
        let SortKey::Linked { field, .. } = key else {
            return Ok(hops
                .into_iter()
                .map(|hops| Term::Count(hops.into_iter().map(|(_, hop)| hop).collect()))
                .collect());
        };
        let children: Vec<_> = hops.iter().flatten().map(|(child, _)| (*child, &**field)).collect();
        let mut terms = self.ordered_values(&children)?.into_iter();
        let mut linked = |hops: Vec<_>| {
            hops.into_iter().zip(&mut terms).map(|((_, hop), term)| Linked { hop, term }).collect()
        };
        Ok(hops.into_iter().map(|hops| Term::Linked(linked(hops))).collect())
    }

    /// A field of each of several entities, as terms of one type.
    pub(super) fn values(&mut self, fields: &[(&'p Type, &str)]) -> Result<(Vec<Term>, Option<Leaf>)> {
        self.weight.add(128 * fields.len())?;
        let mut terms = Vec::new();
        let mut leaf = None;
        for (entity, name) in fields {
            let (value, its_leaf) = self.value_of(entity, name)?;
            terms.push(comparable(value, false).unpadded_for(its_leaf));
            leaf = Some(its_leaf.clone());
        }
        let types: Vec<SqlType> = terms.iter().map(|term| term.ty().into_owned()).collect();
        let collated = types.iter().find(|ty| ty.collation.is_some());
        if collated.is_some_and(|first| types.iter().any(|ty| ty.clashes_with(first))) {
            let neutral = SqlType { name: "text collate \"default\"".to_owned(), ..SqlType::of(Wire::Text) };
            terms = terms.into_iter().map(|term| Term::Cast(Box::new(term), neutral.clone())).collect();
        } else if types.iter().any(|ty| !ty.same_base(&types[0])) {
            let all = |holds: fn(Wire) -> bool| types.iter().all(|ty| ty.native().is_some_and(holds));
            let common = match &leaf {
                _ if all(Wire::is_integer) => Wire::Int8,
                _ if all(Wire::is_number) => Wire::Numeric,
                _ if all(|wire| matches!(wire, Wire::Timestamp | Wire::Timestamptz)) => Wire::Timestamptz,
                _ => Wire::Text,
            };
            terms = terms.into_iter().map(|term| Term::Cast(Box::new(term), SqlType::of(common))).collect();
        }
        Ok((terms, leaf))
    }

    /// Likewise, in the order of the API: an enum sorts as the schema lists it, whatever its column.
    pub(super) fn ordered_values(&mut self, fields: &[(&'p Type, &str)]) -> Result<Vec<Term>> {
        let (terms, leaf) = self.values(fields)?;
        let (Some(Leaf::Enum(of)), Some(first)) = (leaf, terms.first()) else { return Ok(terms) };
        if let Class::Enum(labels) = &first.ty().class
            && of.values.iter().map(|value| labels.iter().position(|label| *label == value.label)).is_sorted()
        {
            return Ok(terms);
        }
        let mut labels = ArrayWriter::new(Wire::Text);
        of.values.iter().for_each(|value| labels.push(Some(value.label.as_bytes())));
        self.weight.add(of.values.iter().map(|value| value.label.len() + 4).sum())?;
        let labels = self.array(Wire::Text, labels);
        Ok(terms.into_iter().map(|term| Term::Rank(Box::new(term), labels)).collect())
    }
}
