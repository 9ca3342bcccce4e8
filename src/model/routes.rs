//! Works out how a declared link reaches each entity that it can lead to.

use super::declared_link::{JoinCondition, LinkKind, Links};
use super::directives::Mention;
use super::names::identifier;
use super::{Field, FieldKind, FixedFilter, Link, Model, Pair, Route, Through, Type};
use crate::diagnostic::Report;

/// A chain of keys or of `@derivedFrom` that is longer than this has come round to its start.
pub const LONGEST_CHAIN: usize = 16;

pub struct RouteFinder<'m> {
    pub model: &'m Model,
    pub links: &'m Links,
    pub report: &'m mut Report,
}

impl<'m> RouteFinder<'m> {
    /// How `field` of the entity `parent` reaches the entity `child`.
    pub fn route(&mut self, parent: &'m Type, field: &Field, child: &'m Type, depth: usize) -> Option<Route> {
        let declared = self.links.get(&(parent.id, field.name.clone()))?;
        let plain = |link| Route::plain(child.id, link);
        let mut route = match &declared.kind {
            LinkKind::Stored { column } => {
                let pair = Pair { parent: column.clone(), child: child.key_columns().pop()? };
                plain(if field.wrapping.list {
                    Link::ParentHoldsList(pair)
                } else {
                    Link::ParentHoldsKey(pair)
                })
            }
            LinkKind::Derived(from) => match self.field(child, from)? {
                // graph-node lets a link derive from the other type's `id`: the two share their keys.
                Field { kind: FieldKind::Column(id), .. } if from.name == "id" && parent.key.len() == 1 => {
                    let pair = Pair { parent: parent.key_columns().pop()?, child: id.column.clone() };
                    Route { child_fields: vec![from.name.clone()], ..plain(Link::ChildHoldsKey(pair)) }
                }
                forward => self.reverse(parent, child, forward, from, depth)?,
            },
            LinkKind::Through { table, parent: holds_parent, child: holds_child } => {
                let to_table = self.join_columns(parent, holds_parent, field);
                let from_table = self.join_columns(child, holds_child, field);
                plain(Link::Through(Through {
                    table: table.clone(),
                    to_table: to_table?.map(|(parent, child)| Pair { parent, child }).collect(),
                    from_table: from_table?.map(|(child, parent)| Pair { parent, child }).collect(),
                }))
            }
            LinkKind::Join(on) => {
                let condition = |JoinCondition { parent: ours, op, child: theirs }: &JoinCondition| {
                    let ours = self.column(parent, ours);
                    let theirs = self.column(child, theirs);
                    Some((Pair { parent: ours?, child: theirs? }, *op))
                };
                let mut route = plain(Link::Join(on.iter().filter_map(condition).collect()));
                route.parent_fields.extend(on.iter().map(|condition| condition.parent.name.clone()));
                route.child_fields.extend(on.iter().map(|condition| condition.child.name.clone()));
                route
            }
        };
        let ty = field.target()?.ty;
        route.child_filters.extend(declared.filter.clone().map(|text| FixedFilter { ty, text }));
        route.parent_fields.push(field.name.clone());
        Some(route)
    }

    fn reverse(
        &mut self,
        parent: &'m Type,
        child: &'m Type,
        forward: &Field,
        from: &Mention,
        depth: usize,
    ) -> Option<Route> {
        let leads_back =
            forward.target().is_some_and(|target| self.model[target.ty].members.contains(&parent.id));
        if !leads_back {
            self.report
                .error(from.at, format!("`{}.{}` does not link to `{}`", child.name, from.name, parent.name))
                .hint(format!("name a field whose type is `{}`, or an interface of it", parent.name));
            return None;
        }
        if forward.sql().is_some() {
            self.report
                .error(
                    from.at,
                    format!("`{}.{}` has `@sql`, which cannot be reversed", child.name, from.name),
                )
                .hint("give this field an `@sql` of its own");
            return None;
        }
        if depth == LONGEST_CHAIN {
            self.report
                .error(from.at, "these links derive from each other")
                .hint("remove `@derivedFrom` from one");
            return None;
        }
        let Route { link, child_filters, parent_filters, parent_fields, child_fields, .. } =
            self.route(child, forward, parent, depth + 1)?;
        Some(Route {
            child: child.id,
            link: link.reversed(),
            child_filters: parent_filters,
            parent_filters: child_filters,
            parent_fields: child_fields,
            child_fields: parent_fields,
        })
    }

    /// Each key column of `side`, with the join table's column that holds it.
    fn join_columns(
        &mut self,
        side: &Type,
        columns: &'m [Mention],
        field: &Field,
    ) -> Option<impl Iterator<Item = (String, String)> + use<'m>> {
        if side.key.is_empty() || columns.len() != side.key.len() {
            let given = columns.len();
            let needed = side.key.len();
            self.report
                .error(
                    field.at,
                    format!("`@through` gives {given} column(s) for `{}`, whose key has {needed}", side.name),
                )
                .hint("name one column of the join table for each field of the key, in the key's order");
            return None;
        }
        Some(side.key_columns().into_iter().zip(columns.iter().map(|column| identifier(&column.name))))
    }

    pub fn field(&mut self, ty: &'m Type, Mention { name, at }: &Mention) -> Option<&'m Field> {
        let field = ty.fields.get(name);
        if field.is_none() {
            let message = format!("`{}` has no field `{name}`", ty.name);
            let known = ty.fields.keys().map(String::as_str);
            self.report.error(*at, message).hint("name a field, not a column").suggest(name, known);
        }
        field
    }

    fn column(&mut self, ty: &'m Type, mention: &Mention) -> Option<String> {
        let field = self.field(ty, mention)?;
        let stored = field.stored().filter(|_| !field.wrapping.list);
        if stored.is_none() {
            let message =
                format!("`{}.{}` cannot be joined on: it must store one value", ty.name, field.name);
            self.report.error(mention.at, message);
        }
        Some(stored?.column.clone())
    }
}
