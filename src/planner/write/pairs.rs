//! The rows of a join table, which a create or an upsert gives for a `@through` link.

use super::checks::may_not_create;
use super::input_wire;
use crate::error::Result;
use crate::model::{Through, Type};
use crate::plan::{Change, Input, Pairs, Replacing, WindowId};
use crate::planner::Planner;
use crate::planner::source::Action;
use crate::value::wire::ArrayWriter;
use crate::value::{Datum, Value};

impl<'p> Planner<'p> {
    /// The keys that the items of a `@through` link give, as the join table's columns.
    pub(super) fn keys(&mut self, target: &Type, through: &Through, items: &[&Value]) -> Result<Vec<Input>> {
        let join_table = &self.layout.tables[&through.table];
        let mut inputs = Vec::new();
        for ((field, stored), pair) in target.key_fields().zip(&through.from_table) {
            let column = &join_table.columns[&pair.parent];
            let wire = input_wire(field, stored, column);
            let mut array = ArrayWriter::new(wire);
            for &item in items {
                let value = item.get(&field.name).unwrap_or(item);
                self.weight.add(value.weight())?;
                array.push_with(|out| Datum::parse(&stored.leaf, value)?.encode(wire, out))?;
            }
            inputs.push(Input::new(column, self.array(wire, array)));
        }
        Ok(inputs)
    }

    pub(super) fn pairs(
        &mut self,
        window: WindowId,
        through: &Through,
        owners: &[usize],
        child: Vec<Input>,
        replacing: Option<Replacing>,
        upsert: bool,
    ) -> Result<()> {
        let table = &self.layout.tables[&through.table];
        let soft = match self.entities_in(table).find(|entity| entity.soft_delete.is_some()) {
            Some(entity) if replacing.is_some() => self.deletable(entity)?,
            entity => entity.and_then(|entity| self.soft(entity)),
        };
        let parent = self.inherit(window, &through.to_table, Some(&through.table), owners);
        let columns: Vec<_> = parent.iter().chain(&child).map(|input| &input.column.name).collect();
        let can_revive = soft.as_ref().is_some_and(|soft| !soft.column.generated);
        let revives = upsert && can_revive && table.refuses_repeats(&columns);
        let revived = revives.then(|| self.pairs_of(&through.table, Action::Create)).transpose()?;
        let columns: Vec<_> = parent.iter().chain(&child).map(|input| input.column.clone()).collect();
        let mut added = None;
        let mut preset = Vec::new();
        for entity in self.entities_in(table).filter(|_| !owners.is_empty()) {
            let Some(creators) = self.creators(entity) else { continue };
            if creators.is_empty() {
                return Err(may_not_create(entity));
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
        let relation = self.pairs_of(&through.table, Action::Judge)?;
        self.write(relation, Change::Pairs(Pairs { parent, child, replacing, preset, soft, revived }), added);
        Ok(())
    }
}
