//! The list of `_entities`: each representation's row in its place, or null.

use super::rows::Row;
use super::{Merger, Status, TooLarge};
use crate::plan::{Lookup, ParamId, Shape};
use crate::value::wire;

#[derive(Clone, Copy)]
enum Found<'m> {
    Nothing,
    One(&'m Shape, Row<'m>),
    Several,
}

impl<'m> Merger<'m> {
    pub(super) fn entities(&mut self, count: ParamId, lookups: &'m [Lookup]) -> Result<Status, TooLarge> {
        let mut found = vec![Found::Nothing; self.fetched.bound.size(count)];
        for lookup in lookups {
            for row in self.fetched.rows[lookup.window].iter() {
                let position = row.cell(lookup.position).and_then(wire::integer);
                let Some(place) = position.and_then(|position| found.get_mut(position as usize)) else {
                    continue;
                };
                *place = match place {
                    Found::Nothing => Found::One(&lookup.item, row),
                    Found::One(..) | Found::Several => Found::Several,
                };
            }
        }
        self.list(found.into_iter(), false, |this, found| match found {
            Found::Nothing => Ok(Status::Null),
            Found::One(item, row) => this.write(item, 0, Some(row)),
            Found::Several => Ok(this.several_rows()),
        })
    }
}
