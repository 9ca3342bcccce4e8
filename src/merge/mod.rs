//! From rows to the bytes of a response.
//!
//! Going down, [`slots`] gives each distinct parent key a slot. Coming up, the innermost link is
//! written to JSON first, once for each slot and straight from PostgreSQL's binary values; each
//! parent then copies its slot's bytes. There is no tree of values. As sizes are known from the
//! inside out, an answer that would pass the limit is refused before it is built.

mod faults;
mod introspection;
mod rows;
pub mod slots;

use std::rc::Rc;

use apollo_compiler::Schema;

use crate::error::Code;
use crate::plan::{Field, Limit, LinkId, Pick, Shape, WindowId, cursor};
use crate::response::Response;
use crate::value::{Codec, wire};
use faults::{Fault, Faults, Step};
use rows::Row;
pub use rows::{Budget, Fetched, Refusal, Rows};

/// The response would be larger than the room that it was given.
#[derive(Debug)]
pub struct TooLarge;

/// What became of a value. Unless it is `Written`, it has left nothing in the buffer.
#[derive(Clone, Copy, PartialEq)]
enum Outcome {
    Written,
    Null,
    /// Null because of an error, which is recorded already.
    Failed,
}

/// One link's JSON for every slot.
#[derive(Default)]
struct Written {
    bytes: Vec<u8>,
    pieces: Vec<Piece>,
}

struct Piece {
    start: u32,
    end: u32,
    outcome: Outcome,
    faults: Option<Rc<[Fault]>>,
}

struct Merger<'m> {
    fetched: &'m Fetched<'m>,
    schema: &'m Schema,
    links: Vec<Written>,
    out: Vec<u8>,
    faults: Faults,
    /// How large `out` may grow.
    room: usize,
}

pub fn merge(fetched: &mut Fetched, schema: &Schema, room: usize) -> Result<Response, TooLarge> {
    fetched.group_by_slot();
    let plan = fetched.plan;
    // Every piece stands in the answer behind its key, even one that is null and has no bytes of its own.
    let pieces: usize = plan.links.iter().map(|link| fetched.slot_count(link.parents)).sum();
    if pieces.saturating_sub(1 << 16) > room / 16 {
        return Err(TooLarge);
    }
    let links = Vec::with_capacity(plan.links.len());
    let mut merger = Merger { fetched, schema, links, out: Vec::new(), faults: Faults::default(), room };
    // What is written and not yet copied will all be in the response, so it takes from the room.
    let mut waiting = 0;
    for link in &plan.links {
        waiting -= link.inner.iter().map(|&inner| merger.links[inner].bytes.len()).sum::<usize>();
        merger.begin(&link.shape, &link.inner, room.saturating_sub(waiting))?;
        let pieces = (0..=fetched.slot_count(link.parents))
            .map(|slot| merger.piece(&link.shape, slot))
            .collect::<Result<_, _>>()?;
        link.inner.iter().for_each(|&inner| merger.links[inner] = Written::default());
        waiting += merger.out.len();
        merger.links.push(Written { bytes: std::mem::take(&mut merger.out), pieces });
    }

    merger.begin(&plan.root, &plan.root_links, room)?;
    merger.out.extend_from_slice(Response::DATA_PREFIX);
    if merger.write(&plan.root, 0, None)? != Outcome::Written {
        merger.out.extend_from_slice(b"null");
    }
    let Merger { mut out, faults, .. } = merger;
    let data_end = out.len();
    let codes = faults.write(&plan.source, room, &mut out)?;
    out.push(b'}');
    if out.len() > room { Err(TooLarge) } else { Ok(Response::new(out, data_end, codes)) }
}

impl<'m> Merger<'m> {
    /// Makes room for `shape`, or refuses if the copies of its links alone are too much.
    fn begin(&mut self, shape: &Shape, inner: &[LinkId], room: usize) -> Result<(), TooLarge> {
        let copies = |&link: &LinkId| {
            let pieces = &self.links[link].pieces;
            let slots = self.fetched.slots_of_rows(self.fetched.plan.links[link].parents);
            slots.map(|slot| (pieces[slot].end - pieces[slot].start) as usize).sum::<usize>()
        };
        let copied: usize = inner.iter().map(copies).sum();
        if copied > room {
            return Err(TooLarge);
        }
        self.out.reserve(room.min(copied + self.own_size(shape) + 64));
        self.room = room;
        Ok(())
    }

    /// A guess at the bytes that `shape` writes itself.
    fn own_size(&self, shape: &Shape) -> usize {
        match shape {
            Shape::Rows { window, .. } => self.fetched.rows[*window].json_size(),
            Shape::Object(fields) => {
                fields.iter().map(|field| field.prefix.len() + self.own_size(&field.shape)).sum()
            }
            _ => 0,
        }
    }

    fn piece(&mut self, shape: &'m Shape, slot: usize) -> Result<Piece, TooLarge> {
        let start = self.out.len() as u32;
        let outcome = self.write(shape, slot, None)?;
        Ok(Piece { start, end: self.out.len() as u32, outcome, faults: self.faults.take_since(0) })
    }

    /// The shapes that every row has. They are kept apart from the rest to be inlined.
    #[inline(always)]
    fn write(&mut self, shape: &'m Shape, slot: usize, row: Option<Row<'m>>) -> Result<Outcome, TooLarge> {
        match (shape, row) {
            (Shape::Cell(cell, codec), Some(row)) => Ok(self.value(codec, row.cell(*cell))),
            (Shape::Link(link), Some(row)) => {
                let Written { bytes, pieces } = &self.links[*link];
                let piece = &pieces[self.fetched.slot_of(self.fetched.plan.links[*link].parents, row.index)];
                self.out.extend_from_slice(&bytes[piece.start as usize..piece.end as usize]);
                piece.faults.iter().for_each(|faults| self.faults.repeat(faults));
                Ok(piece.outcome)
            }
            (Shape::Object(fields), _) => self.object(fields, slot, row),
            _ => self.write_other(shape, slot, row),
        }
    }

    fn write_other(
        &mut self,
        shape: &'m Shape,
        slot: usize,
        row: Option<Row<'m>>,
    ) -> Result<Outcome, TooLarge> {
        match (shape, row) {
            (Shape::Rows { window, pick, item }, _) => return self.rows(*window, *pick, item, slot),
            (Shape::ByMember(members), Some(row)) => {
                return self.write(&members[row.member()], slot, Some(row));
            }
            (Shape::List { cell, codec, item_non_null }, Some(row)) => {
                return self.array(codec, *item_non_null, row.cell(*cell));
            }
            (Shape::Count(cell), Some(row)) => return Ok(self.value(&Codec::COUNT, row.cell(*cell))),
            (Shape::Count(_), None) => self.out.push(b'0'),
            (Shape::Constant(json), _) => self.out.extend_from_slice(json.as_bytes()),
            (Shape::Cursor { order, cells }, Some(row)) => {
                cursor::write(*order, cells.iter().map(|&cell| row.cell(cell)), &mut self.out)
            }
            (Shape::HasMore { window, than }, _) => {
                let has_more = self.fetched.rows[*window].in_slot(slot).len()
                    > than.map_or(0, |size| self.fetched.bound.size(size));
                self.out.extend_from_slice(if has_more { b"true" } else { b"false" });
            }
            (Shape::Introspection { name, fields }, _) => {
                let name = name.map(|name| self.fetched.bound.get(name));
                introspection::write(self.schema, name, fields, self.room, &mut self.out)?;
            }
            _ => return Ok(Outcome::Null),
        }
        Ok(Outcome::Written)
    }

    fn object(
        &mut self,
        fields: &'m [Field],
        slot: usize,
        row: Option<Row<'m>>,
    ) -> Result<Outcome, TooLarge> {
        let start = self.out.len();
        for field in fields {
            self.out.extend_from_slice(&field.prefix);
            let mark = self.faults.mark();
            let outcome = self.write(&field.shape, slot, row)?;
            let outcome = match field.shape {
                Shape::Link(_) if outcome == Outcome::Null && field.non_null => self.missing_row(),
                _ => outcome,
            };
            if !self.settle(outcome, field.non_null, mark, || Step::Field(field.key.clone(), field.at))? {
                self.out.truncate(start);
                return Ok(Outcome::Failed);
            }
        }
        self.out.push(b'}');
        Ok(Outcome::Written)
    }

    #[cold]
    fn missing_row(&mut self) -> Outcome {
        let message = "the type says non-null, but the link finds no row: its key is null, or the row is missing, soft-deleted or hidden";
        self.faults.add(Code::InvalidData, message.into());
        Outcome::Failed
    }

    fn list<T>(
        &mut self,
        items: impl Iterator<Item = T>,
        non_null: bool,
        mut write: impl FnMut(&mut Self, T) -> Result<Outcome, TooLarge>,
    ) -> Result<Outcome, TooLarge> {
        let start = self.out.len();
        self.out.push(b'[');
        for (index, item) in items.enumerate() {
            if index > 0 {
                self.out.push(b',');
            }
            let mark = self.faults.mark();
            let outcome = write(self, item)?;
            if !self.settle(outcome, non_null, mark, || Step::Index(index))? {
                self.out.truncate(start);
                return Ok(Outcome::Failed);
            }
        }
        self.out.push(b']');
        Ok(Outcome::Written)
    }

    /// Ends a field or an item, whose faults began at `mark`. False if its null must rise.
    #[inline(always)]
    fn settle(
        &mut self,
        outcome: Outcome,
        non_null: bool,
        mark: usize,
        step: impl FnOnce() -> Step,
    ) -> Result<bool, TooLarge> {
        match outcome {
            Outcome::Written => {}
            _ if !non_null => self.out.extend_from_slice(b"null"),
            Outcome::Null => {
                self.faults.add(Code::InvalidData, "the type says non-null, but the value is null".into())
            }
            Outcome::Failed => {}
        }
        if self.faults.mark() > mark {
            self.faults.nest(mark, step(), self.room)?;
        }
        if self.out.len() > self.room { Err(TooLarge) } else { Ok(outcome == Outcome::Written || !non_null) }
    }

    fn rows(
        &mut self,
        window: WindowId,
        pick: Pick,
        item: &'m Shape,
        slot: usize,
    ) -> Result<Outcome, TooLarge> {
        let rows = &self.fetched.rows[window];
        let (visible, backwards) = self.visible(window, rows.in_slot(slot));
        let nth = |position: usize| {
            rows.get(visible[if backwards { visible.len() - 1 - position } else { position }])
        };
        let row = match (pick, visible.len()) {
            (Pick::All { item_non_null }, count) => {
                return self
                    .list((0..count).map(nth), item_non_null, |this, row| this.write(item, slot, Some(row)));
            }
            (Pick::Summary, 0) => None,
            (_, 0) => return Ok(Outcome::Null),
            (Pick::Only, 2..) => {
                self.faults.add(
                    Code::MultipleChildren,
                    "there should be one row at most, but there are several".into(),
                );
                return Ok(Outcome::Failed);
            }
            (Pick::Last, count) => Some(nth(count - 1)),
            _ => Some(nth(0)),
        };
        self.write(item, slot, row)
    }

    /// A connection reads more rows than it shows, and reads them backwards if it has only `last`.
    fn visible<'r>(&self, window: WindowId, rows: &'r [u32]) -> (&'r [u32], bool) {
        let Limit::Page { first, last } = self.fetched.plan.windows[window].limit else {
            return (rows, false);
        };
        let size = |param| self.fetched.bound.size(param);
        let page = &rows[..rows.len().min(first.or(last).map_or(0, size))];
        (&page[page.len().saturating_sub(last.map_or(usize::MAX, size))..], first.is_none())
    }

    fn array(
        &mut self,
        codec: &Codec,
        item_non_null: bool,
        bytes: Option<&[u8]>,
    ) -> Result<Outcome, TooLarge> {
        let Some(bytes) = bytes else { return Ok(Outcome::Null) };
        let Some(elements) = wire::elements(bytes) else {
            self.faults.add(Code::InvalidData, "the stored array has more than one dimension".into());
            return Ok(Outcome::Failed);
        };
        self.list(elements, item_non_null, |this, element| Ok(this.value(codec, element)))
    }

    #[inline(always)]
    fn value(&mut self, codec: &Codec, bytes: Option<&[u8]>) -> Outcome {
        let start = self.out.len();
        let outcome = match bytes.map(|bytes| codec.write(bytes, &mut self.out)) {
            // A `JSON` column can hold JSON's own null.
            Some(Ok(())) if self.out[start..] != *b"null" => return Outcome::Written,
            Some(Ok(())) | None => Outcome::Null,
            Some(Err(misfit)) => {
                self.faults.add(Code::InvalidData, misfit.into());
                Outcome::Failed
            }
        };
        self.out.truncate(start);
        outcome
    }
}
