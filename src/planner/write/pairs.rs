//! The rows of a join table, which a write gives for a `@through` link.

use super::checks::may_not_create;
use super::returns_nothing;
use super::values::input_wire;
use crate::api::Nested;
use crate::error::Result;
use crate::model::{Field, Route, Through};
use crate::plan::{Change, Count, Input, Pairs, Removing, WindowId, Write};
use crate::planner::source::{Action, Deleted};
use crate::planner::{Planner, unknown};
use crate::value::wire::ArrayWriter;
use crate::value::{Datum, Value};

pub struct NewPairs<'n> {
    pub through: &'n Through,
    pub parent_window: WindowId,
    /// For each child, the position of its parent. With `None`, every child goes with every parent.
    pub owners: Option<&'n [usize]>,
    pub child: Vec<Input>,
    pub child_count: usize,
    pub removing: Option<Removing>,
    /// The parents are not all new, so they can have these pairs already.
    pub may_exist: bool,
}

impl<'p> Planner<'p> {
    /// An update's `link` and `unlink` of `field`, for all the rows of `window`.
    pub(super) fn relink(
        &mut self,
        window: WindowId,
        field: &'p Field,
        added: Option<&Value>,
        removed: Option<&Value>,
    ) -> Result<()> {
        let Some(Nested::Keys(route, through)) = Nested::of(self.model, field) else {
            return Err(unknown(&field.name));
        };
        let added: Vec<_> = added.into_iter().flat_map(Value::items).collect();
        let child = self.keys_to_link(field, route, through, &added)?;
        let mut removing = None;
        if let Some(removed) = removed {
            let children = self.keys(field, route, through, &removed.items().iter().collect::<Vec<_>>())?;
            removing =
                Some(Removing { children: Some(children), ..self.removing(window, field, through, None)? });
        }
        let child_count = added.len();
        self.pairs(NewPairs {
            through,
            parent_window: window,
            owners: None,
            child,
            child_count,
            removing,
            may_exist: true,
        })
    }

    /// The keys that the items of a `@through` link give, as the join table's columns.
    fn keys(
        &mut self,
        link: &Field,
        route: &Route,
        through: &Through,
        items: &[&Value],
    ) -> Result<Vec<Input>> {
        let join_table = &self.layout.tables[&through.table];
        let mut inputs = Vec::new();
        for ((field, stored), pair) in self.model[route.child].key_fields().zip(&through.from_table) {
            let column = &join_table.columns[&pair.parent];
            let wire = input_wire(field, stored, column);
            let mut array = ArrayWriter::new(wire);
            for &item in items {
                let value = item.get(&field.name).unwrap_or(item);
                self.weight.add(value.weight())?;
                array
                    .push_with(|out| Datum::parse(&stored.leaf, value)?.encode(wire, out))
                    .map_err(|error| error.about(&link.name))?;
            }
            inputs.push(Input::new(column, self.array(wire, array)));
        }
        Ok(inputs)
    }

    /// Likewise, with the check that the caller may read those rows.
    pub(super) fn keys_to_link(
        &mut self,
        link: &'p Field,
        route: &Route,
        through: &Through,
        items: &[&Value],
    ) -> Result<Vec<Input>> {
        let keys = self.keys(link, route, through, items)?;
        let targets: Vec<_> = link.routes().iter().map(|route| &self.model[route.child]).collect();
        self.check_linked(link, &targets, &keys)?;
        Ok(keys)
    }

    /// All that the link `field` shows for the rows `owners` of `window`, or for all.
    pub(super) fn removing(
        &mut self,
        window: WindowId,
        field: &Field,
        through: &Through,
        owners: Option<&[usize]>,
    ) -> Result<Removing> {
        Ok(Removing {
            parents: self.inherit(window, &through.to_table, Some(&through.table), owners),
            children: None,
            hops: self.hops(self.entity_of(window), &field.name)?.into_iter().map(|(_, hop)| hop).collect(),
            removable: self.shown_pairs_of(through, Action::Delete)?,
        })
    }

    pub(super) fn pairs(&mut self, new: NewPairs) -> Result<()> {
        let NewPairs { through, parent_window, owners, child, child_count, removing, may_exist } = new;
        let table = &self.layout.tables[&through.table];
        let adds = child_count > 0;
        let soft = match self.entities_in(table).find(|entity| entity.soft_delete.is_some()) {
            Some(entity) if removing.is_some() => self.deletable(entity)?,
            entity => entity.and_then(|entity| self.soft(entity)),
        };
        let parent = self.inherit(parent_window, &through.to_table, Some(&through.table), owners);
        let columns: Vec<_> = parent.iter().chain(&child).map(|input| input.column.clone()).collect();
        let names: Vec<_> = columns.iter().map(|column| &column.name).collect();
        let can_revive = soft.as_ref().is_some_and(|soft| !soft.column.generated);
        let revives = adds && may_exist && can_revive && table.refuses_repeats(&names);
        let revived = revives.then(|| self.pairs_of(&through.table, Action::Create)).transpose()?;
        let mut added = None;
        let mut preset = Vec::new();
        for entity in self.entities_in(table).filter(|_| adds) {
            let Some(creators) = self.creators(entity) else { continue };
            if creators.is_empty() {
                return Err(may_not_create(entity));
            }
            if !table.writes.insert.can_return || revives && !table.writes.update.can_return {
                return Err(returns_nothing(&table.name));
            }
            for it in creators.presets() {
                let column = &table.columns[&it.stored.column];
                let mut taken = columns.iter().chain(preset.iter().map(|(column, _)| column));
                if !taken.any(|taken| taken.name == column.name) {
                    preset.push((column.clone(), self.new_value(it.field, it.stored, column, &it.value)?));
                }
            }
            let window = match added {
                Some(window) => window,
                None => *added.insert(self.inserted(entity, &entity.name)?),
            };
            let keys = columns.iter().map(|column| self.gather(window, &column.name, column, None)).collect();
            self.check_pairs(entity, through, &creators, keys)?;
        }
        // A pair that the caller cannot see is there all the same, and is not added again.
        let relation = self.pairs_of(&through.table, Action::Judge(Deleted::LeftOut))?;
        let pairs =
            Pairs { parent, child, is_product: owners.is_none(), adds, removing, preset, soft, revived };
        self.write(Write { relation, change: Change::Pairs(pairs), returning: added, count: Count::Any });
        Ok(())
    }
}
