//! What the rows of a create or an upsert give for a list link: children of their own, or the keys of existing rows.

use super::create::{Inherited, Mode, NewRows};
use super::pairs::NewPairs;
use crate::api::Nested;
use crate::error::Result;
use crate::model::{Field, Link, Pair, Route, TableName, Type};
use crate::plan::{Input, Removing, WindowId};
use crate::planner::{Planner, unknown};
use crate::value::Value;

/// The lists that the rows of a window give for one link.
struct Lists<'v, 'p> {
    window: WindowId,
    field: &'p Field,
    mode: Mode,
    /// The positions of the rows that give one.
    givers: Vec<usize>,
    /// The items of all, and for each the position of its row.
    items: Vec<&'v Value>,
    owners: Vec<usize>,
}

impl Lists<'_, '_> {
    fn prunes(&self) -> bool {
        self.mode == Mode::UpsertAndPrune && !self.givers.is_empty()
    }
}

impl<'p> Planner<'p> {
    /// Writes what the rows of `window` give for the list link `field`.
    pub(super) fn nested(
        &mut self,
        window: WindowId,
        field: &'p Field,
        rows: &[&Value],
        mode: Mode,
    ) -> Result<()> {
        let nested = Nested::of(self.model, field).ok_or_else(|| unknown(&field.name))?;
        let mut lists =
            Lists { window, field, mode, givers: Vec::new(), items: Vec::new(), owners: Vec::new() };
        for (owner, list) in
            rows.iter().enumerate().filter_map(|(owner, row)| Some((owner, row.get(&field.name)?)))
        {
            // Null unlinks, as it sets null elsewhere. But it takes a list, if an empty one, to delete rows.
            if !list.is_null() || matches!(nested, Nested::Keys(..)) {
                lists.givers.push(owner);
            }
            if !list.is_null() {
                lists.items.extend(list.items());
                lists.owners.resize(lists.items.len(), owner);
            }
        }
        let (through, child, removing) = match nested {
            Nested::Children(route, pairs) => {
                let mut inputs =
                    self.inherit(window, pairs, self.model[route.child].table.as_ref(), Some(&lists.owners));
                if matches!(route.link, Link::ChildHoldsList(_)) {
                    inputs.iter_mut().for_each(|list| list.appended = list.values.take());
                }
                return self.children(&lists, route, inputs, None);
            }
            Nested::ChildrenThrough(route, through) => {
                let children = self.inserted(&self.model[route.child], &field.name)?;
                self.children(&lists, route, Vec::new(), Some(children))?;
                if self.grants.is_some() {
                    // The link is the children's, and leads to the rows that they are nested in.
                    let keys =
                        self.inherit(window, &through.to_table, Some(&through.table), Some(&lists.owners));
                    self.check_linked(field, &[self.entity_of(window)], &keys)?;
                }
                let columns = &self.layout.tables[&through.table].columns;
                let all = || Some((0..lists.items.len()).collect());
                let child = through
                    .from_table
                    .iter()
                    .map(|it| self.gather(children, &it.child, &columns[&it.parent], all()));
                let child: Vec<_> = child.collect();
                // A child that one parent gives is not deleted. It only leaves the parents that do not give it.
                let mut removing = None;
                if lists.prunes() && lists.givers.len() > 1 {
                    let shown = self.removing(window, field, through, Some(&lists.givers))?;
                    removing = Some(Removing { children: Some(child.clone()), ..shown });
                }
                (through, child, removing)
            }
            Nested::Keys(route, through) => {
                let child = self.keys_to_link(field, route, through, &lists.items)?;
                let removing = (mode != Mode::Create)
                    .then(|| self.removing(window, field, through, Some(&lists.givers)));
                (through, child, removing.transpose()?)
            }
        };
        self.pairs(NewPairs {
            through,
            parent_window: window,
            owners: Some(&lists.owners),
            child,
            child_count: lists.items.len(),
            removing,
            may_exist: mode != Mode::Create,
        })
    }

    fn children(
        &mut self,
        lists: &Lists<'_, 'p>,
        route: &Route,
        inputs: Vec<Input>,
        mut returning: Option<WindowId>,
    ) -> Result<()> {
        let entity = &self.model[route.child];
        let fields = route.child_fields.iter().map(|name| &entity.fields[name]).collect();
        let mut pruning = lists
            .prunes()
            .then(|| self.pruning(lists.window, &lists.givers, lists.field, route))
            .transpose()?;
        let leaving = pruning.clone().filter(|_| matches!(route.link, Link::ChildHoldsList(_)));
        if self.deferred.entities.contains(&entity.id) {
            let window = returning.map_or_else(|| self.inserted(entity, &entity.name), Ok)?;
            returning = Some(window);
            self.deferred.written.push(window);
            self.deferred.prunings.extend(pruning.take().map(|pruning| (entity.id, pruning)));
        }
        self.insert(NewRows {
            entity,
            rows: &lists.items,
            mode: lists.mode,
            key: &entity.key,
            inherited: Inherited { inputs, fields, pruning, leaving },
            is_nested: returning.is_some(),
            returning,
        })
    }

    pub(super) fn entity_of(&self, window: WindowId) -> &'p Type {
        &self.model[self.plan.windows[window].ty]
    }

    /// The columns of `table` that take their values from the rows `owners` of `window`, or from all.
    pub(super) fn inherit<'l>(
        &mut self,
        window: WindowId,
        pairs: impl IntoIterator<Item = &'l Pair>,
        table: Option<&TableName>,
        owners: Option<&[usize]>,
    ) -> Vec<Input> {
        let Some(table) = table.map(|name| &self.layout.tables[name]) else { return Vec::new() };
        pairs
            .into_iter()
            .map(|pair| {
                self.gather(window, &pair.parent, &table.columns[&pair.child], owners.map(<[_]>::to_vec))
            })
            .collect()
    }
}
