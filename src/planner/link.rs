//! Links: the hop from one entity's row to another's, and the parents that a window is read for.

use std::sync::Arc;

use super::chain::Block;
use super::comparing::comparing;
use super::declared::SourceId;
use super::source::Action;
use super::strategy::Visit;
use super::{Planner, rules};
use crate::document::Arg;
use crate::error::Result;
use crate::model::layout::SqlType;
use crate::model::{Comparison, FixedFilter, Link, Pair, Route, Through, Type, TypeId};
use crate::plan::{
    Filter, Group, Hop, JoinTable, MemberKeys, Parents, ParentsId, Reading, Term, WindowId, intern,
};

/// In place of a link's name: the way from a written row to the same row, as the caller may read it.
pub const ITSELF: &str = "";

#[derive(PartialEq, Eq, Hash)]
pub struct HopKey {
    parent: TypeId,
    link: String,
    child: TypeId,
    source: Option<SourceId>,
    block: Block,
    /// A rule follows a link to every row.
    is_in_rule: bool,
}

impl<'p> Planner<'p> {
    /// For an `@sql`, with the defaults of its arguments.
    pub(super) fn hop(&mut self, parent: &'p Type, name: &str, route: &Route) -> Result<Arc<Hop>> {
        let source =
            parent.fields.get(name).map_or(Ok(None), |it| self.source_of(parent, it, &Arg::Absent))?;
        self.hop_from(parent, name, route, source)
    }

    /// Later calls get the same hop, which is how several conditions on one link find each other.
    fn hop_from(
        &mut self,
        parent: &'p Type,
        name: &str,
        route: &Route,
        source: Option<SourceId>,
    ) -> Result<Arc<Hop>> {
        let key = HopKey {
            parent: parent.id,
            link: name.to_owned(),
            child: route.child,
            source,
            block: self.block,
            is_in_rule: self.is_in_rule,
        };
        if let Some(hop) = self.hops.get(&key) {
            return Ok(hop.clone());
        }
        let child = &self.model[route.child];
        let link = &route.link;
        let own = self.layout.table(parent);
        let table = self.layout.table(child);
        let mut children = self.rows_from(child, Action::Read, source)?;
        if matches!(link, Link::ChildHoldsList(_) | Link::ParentHoldsList(_)) {
            children = self.in_form(children, |versions| &versions.by_list);
        }
        let fixed = self.fixed(child, &route.child_filters)?;
        let filter =
            Filter::all(vec![self.guarded(child, fixed)?, self.showing(child, &route.child_fields)?]);
        let parent_filter = Filter::all(vec![
            self.fixed(parent, &route.parent_filters)?,
            self.showing(parent, &route.parent_fields)?,
        ]);
        let parent_filter = Some(parent_filter).filter(|filter| !filter.is_true());

        let accesses = child.table.as_ref().map(|name| link.accesses(name)).unwrap_or_default();
        let fan_out = accesses.first().filter(|access| !access.inverted).and_then(|access| {
            let columns = &self.layout.tables[access.table].columns;
            access.columns.iter().filter_map(|name| columns[*name].rows_per_value).reduce(f64::min)
        });
        // An index knows its own equality only: beside a `char(n)`, keys that differ in spaces are one.
        let same_equality = |ours: &SqlType, theirs: &SqlType| {
            let is_looser = ours.is_padded() && !theirs.is_padded()
                || ours.nondeterministic.is_some() && theirs.nondeterministic.is_none();
            !(theirs.is_text() && is_looser)
        };
        let equal = link
            .equalities()
            .into_iter()
            .filter(|it| same_equality(&own.columns[&it.parent].ty, &table.columns[&it.child].ty));
        let join_table = match link {
            Link::Through(through) => Some(self.join_table(through)?),
            _ => None,
        };
        let comparing = match link {
            Link::Through(through) => {
                let between = &self.layout.tables[&through.table];
                let to = through.to_table.iter().map(|pair| comparing(own, between, pair));
                to.chain(through.from_table.iter().map(|pair| comparing(between, table, pair))).collect()
            }
            _ => link.pairs().into_iter().map(|pair| comparing(own, table, pair)).collect(),
        };
        let hop = Arc::new(Hop {
            comparing,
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
            children,
            join_table,
            filter,
            parent_filter,
            fan_out,
        });
        self.hops.insert(key, hop.clone());
        Ok(hop)
    }

    fn join_table(&mut self, through: &Through) -> Result<JoinTable> {
        let pairs = self.shown_pairs_of(through, Action::Read)?;
        let holds_parent = through.to_table.iter().map(|pair| &pair.child);
        let columns: Vec<_> =
            holds_parent.chain(through.from_table.iter().map(|pair| &pair.parent)).collect();
        Ok(JoinTable { distinct: pairs.table.is_unique(&columns), pairs })
    }

    fn fixed(&mut self, entity: &'p Type, filters: &[FixedFilter]) -> Result<Filter> {
        let plan = |FixedFilter { ty, text }: &FixedFilter| {
            self.filter(&self.model[*ty], entity, &rules::literal(text), Visit::All)
        };
        filters.iter().map(plan).collect::<Result<_>>().map(Filter::all)
    }

    /// The hops of the link `name` of `entity`, each with the entity that it leads to.
    pub(super) fn hops(&mut self, entity: &'p Type, name: &str) -> Result<Vec<(&'p Type, Arc<Hop>)>> {
        if name == ITSELF {
            let same = |column: String| (Pair { parent: column.clone(), child: column }, Comparison::Eq);
            let link = Link::Join(entity.key_columns().into_iter().map(same).collect());
            return Ok(vec![(entity, self.hop(entity, name, &Route::plain(entity.id, link))?)]);
        }
        let model = self.model;
        let field = &entity.fields[name];
        field.routes().iter().map(|route| Ok((&model[route.child], self.hop(entity, name, route)?))).collect()
    }

    /// What `hop` reads of a row of `parent`.
    pub(super) fn keys_for(&self, parent: &Type, hop: &Hop) -> Vec<Term> {
        let holds = |filter: Filter| Term::Holds(Box::new(filter));
        if let Some(snippet) = hop.children.snippet().filter(|_| hop.link == Link::Sql) {
            // The last is never null, so even a parent whose columns all are has a key, and so has children.
            let last = holds(hop.parent_filter.clone().unwrap_or(Filter::TRUE));
            return snippet.columns().cloned().map(Term::Column).chain([last]).collect();
        }
        let columns = hop.link.parent_columns().into_iter().map(|name| self.link_column(parent, name));
        columns.chain(hop.parent_filter.clone().map(holds)).collect()
    }

    /// The rows of `members` in `window`, as the parents of their link `field`, whose rows `source` may give.
    pub(super) fn parents(
        &mut self,
        window: WindowId,
        field: &str,
        source: Option<SourceId>,
        members: &[usize],
        reading: Reading,
    ) -> Result<ParentsId> {
        let given = source.map(|SourceId(source)| self.sources[source].clone());
        let same = |known: &Parents| {
            let mut hops = known.groups.iter().flat_map(|group| &group.hops);
            known.window == window
                && hops.all(|hop| hop.children.source == given)
                && known.field == field
                && known.members == members
                && known.reading == reading
        };
        if let Some(known) = self.plan.parents.rposition(same) {
            return Ok(known);
        }
        let mut groups = Vec::<Group>::new();
        for &member in members {
            let entity = &self.model[self.plan.windows[window].members[member].entity];
            let hops: Vec<_> = match source {
                Some(_) => vec![self.hop_from(entity, field, &entity.fields[field].routes()[0], source)?],
                None => self.hops(entity, field)?.into_iter().map(|(_, hop)| hop).collect(),
            };
            self.weight.add(512 * hops.len())?;
            let mut keys = Vec::new();
            for key in hops.iter().flat_map(|hop| self.keys_for(entity, hop)) {
                intern(&mut keys, key);
            }
            let above = &mut self.plan.windows[window];
            let place = |key: &Term| match reading {
                Reading::Inlined => intern(&mut above.members[member].terms, key.clone()),
                _ => above.carry(member, key.clone()),
            };
            let own = MemberKeys { member, places: keys.iter().map(place).collect() };
            let same_types =
                |group: &Group| group.keys.iter().zip(&keys).all(|(a, b)| a.ty().same_base(&b.ty()));
            match groups.iter_mut().find(|group| group.hops == hops && same_types(group)) {
                Some(group) => group.members.push(own),
                None => groups.push(Group { hops, keys, members: vec![own] }),
            }
        }
        let parents = Parents { window, field: field.to_owned(), members: members.to_vec(), groups, reading };
        Ok(self.plan.parents.push_and_get_key(parents))
    }
}

/// `@>` needs both sides to be of one type, so the key must become the list's element without loss.
fn searchable(list: &SqlType, key: &SqlType) -> Option<SqlType> {
    let is_plain_text = |ty: &SqlType| ty.name == "text" || ty.name == "varchar";
    let widens = matches!((&*key.name, &*list.name), ("int2", "int4" | "int8") | ("int4", "int8"));
    let fits = list.name == key.name || widens || is_plain_text(list) && is_plain_text(key);
    (fits && !list.domain).then(|| list.element())
}
