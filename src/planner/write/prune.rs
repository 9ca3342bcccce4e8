//! `prune`: deletes the children that an upsert's lists leave out.
//!
//! They mostly go in the statement that writes their list, and before its rows, so that a new row can take
//! a unique value of theirs. But another list may be about to move one of them, or a row that would be
//! deleted with it. Then they go last, and only if no list has written them.

use hashbrown::HashSet;

use crate::api::Nested;
use crate::error::Result;
use crate::model::{Field, Model, Route, Type, TypeId};
use crate::plan::{Change, Count, Pruning, WindowId, Write};
use crate::planner::Planner;
use crate::planner::source::Action;
use crate::value::Value;

/// What a mutation prunes once all its rows are written.
#[derive(Default)]
pub struct Deferred {
    /// The entities whose pruning must wait.
    pub entities: HashSet<TypeId>,
    pub prunings: Vec<(TypeId, Pruning)>,
    /// The windows of those entities' nested rows.
    pub written: Vec<WindowId>,
}

/// The nested rows of one insert.
struct Children<'m> {
    entity: &'m Type,
    /// Some give a whole key, and so can be rows that have another parent now.
    may_move: bool,
}

impl Deferred {
    /// For an upsert of `rows`.
    pub fn new(model: &Model, entity: &Type, rows: &[&Value]) -> Self {
        let mut inserts = Vec::new();
        collect_children(model, entity, rows, &mut inserts);
        let mut movers = hashbrown::HashMap::<TypeId, Vec<usize>>::new();
        for (position, insert) in inserts.iter().enumerate().filter(|(_, insert)| insert.may_move) {
            movers.entry(insert.entity.id).or_default().push(position);
        }
        let mut entities = HashSet::new();
        for (mover, positions) in movers {
            let owners = deleted_with(model, mover);
            let others = inserts.iter().enumerate().filter(|(position, _)| positions != [*position]);
            entities.extend(others.map(|(_, insert)| insert.entity.id).filter(|id| owners.contains(id)));
        }
        Self { entities, ..Self::default() }
    }
}

fn collect_children<'m>(model: &'m Model, parent: &'m Type, rows: &[&Value], all: &mut Vec<Children<'m>>) {
    for field in parent.fields.values() {
        let Some(Nested::Children(route, _) | Nested::ChildrenThrough(route, _)) = Nested::of(model, field)
        else {
            continue;
        };
        let lists: Vec<_> = rows.iter().filter_map(|row| row.get(&field.name)).collect();
        if lists.iter().all(|list| list.is_null()) {
            continue;
        }
        let entity = &model[route.child];
        let items: Vec<_> = lists.into_iter().flat_map(Value::items).collect();
        let may_move = items.iter().any(|item| entity.key.iter().all(|name| item.get(name).is_some()));
        all.push(Children { entity, may_move });
        collect_children(model, entity, &items, all);
    }
}

/// `entity`, and each entity that its stored links lead to, at any distance.
fn deleted_with(model: &Model, entity: TypeId) -> HashSet<TypeId> {
    let mut found = HashSet::new();
    let mut pending = vec![entity];
    while let Some(next) = pending.pop() {
        if found.insert(next) {
            let own = &model[next];
            pending.extend(own.stored_fields().flat_map(|(field, _)| field.routes()).map(|it| it.child));
            // A `@join` can have a foreign key too, and no field in the child.
            let holds = |field: &Field| matches!(Nested::of(model, field), Some(Nested::Children(route, _)) if route.child == next);
            pending.extend(
                model.entities().filter(|(it, _)| it.fields.values().any(holds)).map(|(it, _)| it.id),
            );
        }
    }
    found
}

impl<'p> Planner<'p> {
    /// The children of the rows `givers` of `window`. Only one that the link shows, and that the caller may
    /// delete, can go.
    pub(super) fn pruning(
        &mut self,
        window: WindowId,
        givers: &[usize],
        link: &Field,
        route: &Route,
    ) -> Result<Pruning> {
        let parent = self.entity_of(window);
        let child = &self.model[route.child];
        let hop = self.hop(parent, &link.name, route)?;
        let keys = self.keys_for(parent, &hop);
        let values = keys.iter().map(|key| self.gather_term(window, key.clone(), Some(givers.to_vec())));
        let values = values.collect();
        Ok(Pruning {
            hop,
            keys,
            values,
            removable: self.rows_of(child, Action::Delete)?,
            soft: self.deletable(child)?,
        })
    }

    /// Ends an upsert with the pruning that had to wait.
    pub(super) fn prune_deferred(&mut self) -> Result<()> {
        let Deferred { prunings, written, .. } = std::mem::take(&mut self.deferred);
        for (entity, pruning) in prunings {
            let mut kept = Vec::new();
            for &window in &written {
                if self.plan.windows[window].ty == entity {
                    self.weight.add(1024)?;
                    kept.push(self.keys_of(self.entity_of(window), window));
                }
            }
            let relation = pruning.removable.clone();
            let change = Change::Prune { pruning, kept };
            self.write(Write { relation, change, returning: None, count: Count::Any });
        }
        Ok(())
    }
}
