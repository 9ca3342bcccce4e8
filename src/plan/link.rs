//! Links: the hop from one entity's row to another's, and the parents that a window is read for.

use std::sync::Arc;

use super::strategy::Visit;
use super::window::intern;
use super::{Arg, Filter, ParentsId, Planner, Reading, Term, WindowId};
use crate::error::Result;
use crate::model::layout::{SqlType, Table};
use crate::model::{Field, FixedFilter, Link, Route, Through, Type};
use crate::value::Value;

/// A route, with all that its SQL needs.
#[derive(Debug, PartialEq)]
pub struct Hop {
    pub link: Link,
    pub table: Arc<Table>,
    pub join_table: Option<JoinTable>,
    /// What every child meets: it is not soft-deleted, and it passes the link's `@where`.
    pub filter: Filter,
    /// What a parent must meet to have children at all.
    pub parent_filter: Option<Filter>,
    /// For a list of keys: the type to make a key, so that `@>` can search for it.
    pub element_type: Option<String>,
    /// A parent has one child at most.
    pub unique: bool,
    /// Indexes lead from a parent to its children.
    pub indexed: bool,
    /// About how many children a parent has, where that is known.
    pub fan_out: Option<f64>,
}

#[derive(Debug, PartialEq)]
pub struct JoinTable {
    pub table: Arc<Table>,
    /// It has no pair twice.
    pub distinct: bool,
    /// Where it is an entity too, its soft-deleted rows link nothing.
    pub filter: Filter,
}

/// The rows of a window that one link is followed from. All windows on that link share them, and
/// so share their slots: a slot is the position of a parent's key among the distinct keys.
#[derive(Debug)]
pub struct Parents {
    pub window: WindowId,
    field: String,
    members: Vec<usize>,
    /// Parents of different types may reach their children in different ways.
    pub groups: Vec<Group>,
    pub reading: Reading,
}

/// The parents that reach their children in one way.
#[derive(Debug)]
pub struct Group {
    /// One for each member of the children's type.
    pub hops: Vec<Arc<Hop>>,
    /// What the hops read of a parent.
    pub keys: Vec<Term>,
    /// Each member of the parents' window that is in this group, and the cells that hold its
    /// keys. A rider reads them where they are, so for one these are positions among the terms.
    pub cells: Vec<(usize, Vec<usize>)>,
}

impl<'p> Planner<'p> {
    /// Later calls get the same hop, which is how several conditions on one link find each other.
    pub(super) fn hop(&mut self, parent: &'p Type, field: &Field, route: &Route) -> Result<Arc<Hop>> {
        let key = (parent.id, field.name.clone(), route.child);
        if let Some(hop) = self.hops.get(&key) {
            return Ok(hop.clone());
        }
        let (child, link) = (&self.model[route.child], &route.link);
        let (own, table) = (self.layout.table(parent), self.layout.table(child));
        let filter = Filter::all(vec![self.alive(child), self.fixed(child, &route.child_filters)?]);
        let parent_filter =
            Some(self.fixed(parent, &route.parent_filters)?).filter(|filter| !filter.is_true());

        let accesses = child.table.as_ref().map(|name| link.accesses(name)).unwrap_or_default();
        let fan_out = accesses.first().filter(|access| !access.inverted).and_then(|access| {
            let columns = &self.layout.tables[access.table].columns;
            access.columns.iter().filter_map(|name| columns[*name].rows_per_value).reduce(f64::min)
        });
        // An index knows its own equality only: beside a `char(n)`, keys that differ in spaces are one.
        let same_equality =
            |ours: &SqlType, theirs: &SqlType| !theirs.is_text() || !ours.is_padded() || theirs.is_padded();
        let equal = link
            .equalities()
            .into_iter()
            .filter(|it| same_equality(&own.columns[&it.parent].ty, &table.columns[&it.child].ty));
        let join_table = match link {
            Link::Through(through) => Some(self.join_table(through)),
            _ => None,
        };
        let hop = Arc::new(Hop {
            element_type: match link {
                Link::ChildHoldsList(pair) => {
                    searchable(&table.columns[&pair.child].ty, &own.columns[&pair.parent].ty)
                }
                Link::ParentHoldsList(pair) => {
                    searchable(&own.columns[&pair.parent].ty, &table.columns[&pair.child].ty)
                }
                _ => None,
            },
            unique: table.is_unique(&equal.map(|pair| &*pair.child).collect::<Vec<_>>()),
            indexed: accesses.iter().all(|access| access.is_served_by(&self.layout.tables[access.table])),
            link: link.clone(),
            table: table.clone(),
            join_table,
            filter,
            parent_filter,
            fan_out,
        });
        self.hops.insert(key, hop.clone());
        Ok(hop)
    }

    fn join_table(&self, through: &Through) -> JoinTable {
        let table = &self.layout.tables[&through.table];
        let holds_parent = through.to_table.iter().map(|pair| &pair.child);
        let columns: Vec<_> =
            holds_parent.chain(through.from_table.iter().map(|pair| &pair.parent)).collect();
        JoinTable {
            table: table.clone(),
            distinct: table.is_unique(&columns),
            filter: Filter::all(self.entities_in(table).map(|entity| self.alive(entity)).collect()),
        }
    }

    pub(super) fn entities_in(&self, table: &'p Arc<Table>) -> impl Iterator<Item = &'p Type> + use<'p> {
        let (entities, layout) = (self.model.entities().map(|(entity, _)| entity), self.layout);
        entities.filter(move |entity| Arc::ptr_eq(layout.table(entity), table))
    }

    fn fixed(&mut self, entity: &'p Type, filters: &[FixedFilter]) -> Result<Filter> {
        let plan = |FixedFilter { ty, text }: &FixedFilter| {
            let filter = Arg::literal(text, &|_| Arg::Constant(Value::Null));
            self.filter(&self.model[*ty], entity, &filter, Visit::All)
        };
        filters.iter().map(plan).collect::<Result<_>>().map(Filter::all)
    }

    /// The hops of the link `name` of `entity`, each with the entity that it leads to.
    pub(super) fn hops(&mut self, entity: &'p Type, name: &str) -> Result<Vec<(&'p Type, Arc<Hop>)>> {
        let (model, field) = (self.model, &entity.fields[name]);
        field
            .routes()
            .iter()
            .map(|route| Ok((&model[route.child], self.hop(entity, field, route)?)))
            .collect()
    }

    /// The rows of `members` in `window`, as the parents of their link `field`.
    pub(super) fn parents(
        &mut self,
        window: WindowId,
        field: &str,
        members: &[usize],
        reading: Reading,
    ) -> Result<ParentsId> {
        let same = |known: &Parents| {
            known.window == window
                && known.field == field
                && known.members == members
                && known.reading == reading
        };
        if let Some(known) = self.plan.parents.iter().rposition(same) {
            return Ok(known);
        }
        let mut groups = Vec::<Group>::new();
        for &member in members {
            let entity = &self.model[self.plan.windows[window].members[member].entity];
            let hops: Vec<_> = self.hops(entity, field)?.into_iter().map(|(_, hop)| hop).collect();
            self.spend(512 * hops.len())?;
            let mut keys = Vec::new();
            for hop in &hops {
                let columns = hop.link.parent_columns().into_iter().map(|name| self.column(entity, name));
                let holds = hop.parent_filter.clone().map(|filter| Term::Holds(Box::new(filter)));
                for key in columns.chain(holds) {
                    intern(&mut keys, key);
                }
            }
            let above = &mut self.plan.windows[window];
            let place = |key: &Term| match reading {
                Reading::Rider => intern(&mut above.members[member].terms, key.clone()),
                _ => above.carry(member, key.clone()),
            };
            let cells = keys.iter().map(place).collect();
            let same_types =
                |group: &Group| group.keys.iter().zip(&keys).all(|(a, b)| a.ty().same_base(&b.ty()));
            match groups.iter_mut().find(|group| group.hops == hops && same_types(group)) {
                Some(group) => group.cells.push((member, cells)),
                None => groups.push(Group { hops, keys, cells: vec![(member, cells)] }),
            }
        }
        self.plan.parents.push(Parents {
            window,
            field: field.to_owned(),
            members: members.to_vec(),
            groups,
            reading,
        });
        Ok(self.plan.parents.len() - 1)
    }

    pub(super) fn column(&self, entity: &Type, name: &str) -> Term {
        Term::Column(self.layout.table(entity).columns[name].clone())
    }
}

/// `@>` needs both sides to be of one type, so the key must become the list's element without loss.
fn searchable(list: &SqlType, key: &SqlType) -> Option<String> {
    let is_plain_text = |ty: &SqlType| ty.name == "text" || ty.name == "varchar";
    let widens = matches!((&*key.name, &*list.name), ("int2", "int4" | "int8") | ("int4", "int8"));
    let fits = list.name == key.name || widens || is_plain_text(list) && is_plain_text(key);
    (fits && !list.domain).then(|| list.name.clone())
}
