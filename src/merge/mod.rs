//! From rows to the bytes of a response.
//!
//! Going down, [`slots`] gives each distinct parent key a slot. Coming up, the innermost link is
//! written to JSON first, once for each slot and straight from PostgreSQL's binary values; each
//! parent then copies its slot's bytes. There is no tree of values. As sizes are known from the
//! inside out, an answer that would pass the limit is refused before it is built.

mod errors;
mod federation;
mod fetched;
mod gates;
mod rows;
pub mod slots;
#[cfg(test)]
mod tests;

use std::rc::Rc;
use std::sync::Arc;

use typed_index_collections::TiVec;

use crate::api::Api;
use crate::error::Code;
use crate::plan::{Field, Limit, LinkId, Pick, Shape, WindowId};
use crate::response::introspection::Introspection;
use crate::response::{Gap, Response};
use crate::value::{Codec, cursor, wire};
use errors::{FieldError, FieldErrors, Segment};
pub use fetched::{Budget, Fetched, Refusal};
use rows::Row;
pub use rows::Rows;

/// A link's JSON for one slot stands in the answer behind its key, and takes about this much even if it is null.
const SMALLEST_PIECE: usize = 16;
/// That is only a guess, so this many pieces are never refused for it.
const FREE_PIECES: usize = 1 << 16;

/// The response would be larger than it may be.
#[derive(Debug)]
pub struct TooLarge;

/// What became of a value. Unless it is `Written`, it has left nothing in the buffer.
#[derive(Clone, Copy, PartialEq)]
enum Status {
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
    status: Status,
    errors: Option<Rc<[FieldError]>>,
}

struct Merger<'m> {
    fetched: &'m Fetched<'m>,
    api: &'m Arc<Api>,
    links: TiVec<LinkId, Written>,
    out: Vec<u8>,
    /// The introspections that belong in `out`. Only root fields can be such.
    gaps: Vec<Gap>,
    errors: FieldErrors,
    /// How large `out` may grow.
    max_bytes: usize,
}

pub fn merge(fetched: &mut Fetched, api: &Arc<Api>, max_bytes: usize) -> Result<Response, TooLarge> {
    fetched.group_by_slot();
    let plan = fetched.plan;
    let denied = match gates::denied_fields(fetched) {
        Ok(denied) => denied,
        Err(refusal) => return Ok(refusal.into()),
    };

    let pieces: usize = plan.links.iter().map(|link| fetched.slot_count(link.parents)).sum();
    if pieces.saturating_sub(FREE_PIECES) > max_bytes / SMALLEST_PIECE {
        return Err(TooLarge);
    }
    let links = TiVec::with_capacity(plan.links.len());
    let errors = FieldErrors::default();
    let mut merger = Merger { fetched, api, links, out: Vec::new(), gaps: Vec::new(), errors, max_bytes };
    // What is written and not yet copied will all be in the response, so it counts against the limit.
    let mut waiting = 0;
    for link in &plan.links {
        waiting -= link.inner.iter().map(|&inner| merger.links[inner].bytes.len()).sum::<usize>();
        merger.begin(&link.shape, &link.inner, max_bytes.saturating_sub(waiting))?;
        let pieces = (0..=fetched.slot_count(link.parents))
            .map(|slot| merger.piece(&link.shape, slot))
            .collect::<Result<_, _>>()?;
        link.inner.iter().for_each(|&inner| merger.links[inner] = Written::default());
        waiting += merger.out.len();
        merger.links.push(Written { bytes: std::mem::take(&mut merger.out), pieces });
    }

    merger.begin(&plan.root, &plan.root_links, max_bytes)?;
    merger.out.extend_from_slice(Response::DATA_PREFIX);
    let status = match (denied, &plan.root) {
        (Some(denied), Shape::Object(fields)) => {
            merger.errors.add(Code::InvalidData, gates::INDEXING_ERROR.into());
            merger.object(fields.iter().filter(|field| !denied.contains(&field.key)), 0, None)?
        }
        _ => merger.write(&plan.root, 0, None)?,
    };
    if status != Status::Written {
        merger.out.extend_from_slice(b"null");
        merger.gaps.clear();
    }
    let Merger { mut out, gaps, errors, .. } = merger;
    let data_end = out.len();
    let codes = errors.write(&plan.source, max_bytes, &mut out)?;
    out.push(b'}');
    if out.len() > max_bytes {
        Err(TooLarge)
    } else {
        Ok(Response::new(out, data_end, codes).with_gaps(gaps))
    }
}

impl<'m> Merger<'m> {
    /// Reserves space for `shape`, or refuses if the copies of its links alone are too much.
    fn begin(&mut self, shape: &Shape, inner: &[LinkId], max_bytes: usize) -> Result<(), TooLarge> {
        let copies = |&link: &LinkId| {
            let pieces = &self.links[link].pieces;
            let slots = self.fetched.slots_of_rows(self.fetched.plan.links[link].parents);
            slots.map(|slot| (pieces[slot].end - pieces[slot].start) as usize).sum::<usize>()
        };
        let copied: usize = inner.iter().map(copies).sum();
        if copied > max_bytes {
            return Err(TooLarge);
        }
        self.out.reserve(max_bytes.min(copied + self.own_size(shape) + 64));
        self.max_bytes = max_bytes;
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
        let status = self.write(shape, slot, None)?;
        Ok(Piece { start, end: self.out.len() as u32, status, errors: self.errors.take_since(0) })
    }

    /// The shapes that every row has. They are kept apart from the rest to be inlined.
    #[inline(always)]
    fn write(&mut self, shape: &'m Shape, slot: usize, row: Option<Row<'m>>) -> Result<Status, TooLarge> {
        match (shape, row) {
            (Shape::Cell(cell, codec), Some(row)) => Ok(self.value(codec, row.cell(*cell))),
            (Shape::Link(link), Some(row)) => {
                let Written { bytes, pieces } = &self.links[*link];
                let piece = &pieces[self.fetched.slot_of(self.fetched.plan.links[*link].parents, row.index)];
                self.out.extend_from_slice(&bytes[piece.start as usize..piece.end as usize]);
                piece.errors.iter().for_each(|errors| self.errors.repeat(errors));
                Ok(piece.status)
            }
            (Shape::Object(fields), _) => self.object(fields.iter(), slot, row),
            _ => self.write_other(shape, slot, row),
        }
    }

    fn write_other(
        &mut self,
        shape: &'m Shape,
        slot: usize,
        row: Option<Row<'m>>,
    ) -> Result<Status, TooLarge> {
        match (shape, row) {
            (Shape::Rows { window, pick, item }, _) => return self.rows(*window, *pick, item, slot),
            (Shape::Entities { count, lookups }, _) => return self.entities(*count, lookups),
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
            (Shape::Introspection { name, selection }, _) => {
                let name = name.and_then(|name| self.fetched.bound.get(name));
                let introspection = Introspection {
                    api: self.api.clone(),
                    type_name: name.map(|name| String::from_utf8_lossy(name).into_owned()),
                    selection: selection.clone(),
                };
                self.gaps.push(Gap { offset: self.out.len(), introspection });
            }
            _ => return Ok(Status::Null),
        }
        Ok(Status::Written)
    }

    /// There is at least one field.
    fn object(
        &mut self,
        fields: impl Iterator<Item = &'m Field>,
        slot: usize,
        row: Option<Row<'m>>,
    ) -> Result<Status, TooLarge> {
        let start = self.out.len();
        for field in fields {
            self.out.extend_from_slice(&field.prefix);
            let mark = self.errors.mark();
            let status = self.write(&field.shape, slot, row)?;
            let status = match field.shape {
                Shape::Link(_) if status == Status::Null && field.non_null => self.missing_row(),
                _ => status,
            };
            if !self
                .end_value(status, field.non_null, mark, || Segment::Field(field.key.clone(), field.at))?
            {
                self.out.truncate(start);
                return Ok(Status::Failed);
            }
        }
        self.out[start] = b'{';
        self.out.push(b'}');
        Ok(Status::Written)
    }

    #[cold]
    fn missing_row(&mut self) -> Status {
        let message = "the type says non-null, but the link finds no row: its key is null, or the row is missing, soft-deleted or hidden";
        self.errors.add(Code::InvalidData, message.into());
        Status::Failed
    }

    #[cold]
    fn several_rows(&mut self) -> Status {
        self.errors
            .add(Code::MultipleChildren, "there should be one row at most, but there are several".into());
        Status::Failed
    }

    fn list<T>(
        &mut self,
        items: impl Iterator<Item = T>,
        non_null: bool,
        mut write: impl FnMut(&mut Self, T) -> Result<Status, TooLarge>,
    ) -> Result<Status, TooLarge> {
        let start = self.out.len();
        self.out.push(b'[');
        for (index, item) in items.enumerate() {
            if index > 0 {
                self.out.push(b',');
            }
            let mark = self.errors.mark();
            let status = write(self, item)?;
            if !self.end_value(status, non_null, mark, || Segment::Index(index))? {
                self.out.truncate(start);
                return Ok(Status::Failed);
            }
        }
        self.out.push(b']');
        Ok(Status::Written)
    }

    /// Ends a field or an item, whose errors began at `mark`. False if its null must rise.
    #[inline(always)]
    fn end_value(
        &mut self,
        status: Status,
        non_null: bool,
        mark: usize,
        step: impl FnOnce() -> Segment,
    ) -> Result<bool, TooLarge> {
        match status {
            Status::Written => {}
            _ if !non_null => self.out.extend_from_slice(b"null"),
            Status::Null => {
                self.errors.add(Code::InvalidData, "the type says non-null, but the value is null".into())
            }
            Status::Failed => {}
        }
        if self.errors.mark() > mark {
            self.errors.nest(mark, step(), self.max_bytes)?;
        }
        if self.out.len() > self.max_bytes {
            Err(TooLarge)
        } else {
            Ok(status == Status::Written || !non_null)
        }
    }

    fn rows(
        &mut self,
        window: WindowId,
        pick: Pick,
        item: &'m Shape,
        slot: usize,
    ) -> Result<Status, TooLarge> {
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
            (Pick::Found(link), count) => {
                let parents = self.fetched.plan.links[link].parents;
                let pieces = &self.links[link].pieces;
                let is_found =
                    |row: &Row| pieces[self.fetched.slot_of(parents, row.index)].status != Status::Null;
                let found: Vec<_> = (0..count).map(nth).filter(is_found).collect();
                return self.list(found.into_iter(), true, |this, row| this.write(item, slot, Some(row)));
            }
            (Pick::Summary, 0) => None,
            (_, 0) => return Ok(Status::Null),
            (Pick::Only, 2..) => return Ok(self.several_rows()),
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
    ) -> Result<Status, TooLarge> {
        let Some(bytes) = bytes else { return Ok(Status::Null) };
        let Some(elements) = wire::elements(bytes) else {
            self.errors.add(Code::InvalidData, "the stored array has more than one dimension".into());
            return Ok(Status::Failed);
        };
        self.list(elements, item_non_null, |this, element| Ok(this.value(codec, element)))
    }

    #[inline(always)]
    fn value(&mut self, codec: &Codec, bytes: Option<&[u8]>) -> Status {
        let start = self.out.len();
        let status = match bytes.map(|bytes| codec.write(bytes, &mut self.out)) {
            // A `JSON` column can hold JSON's own null.
            Some(Ok(())) if self.out[start..] != *b"null" => return Status::Written,
            Some(Ok(())) | None => Status::Null,
            Some(Err(misfit)) => {
                self.errors.add(Code::InvalidData, misfit.into());
                Status::Failed
            }
        };
        self.out.truncate(start);
        status
    }
}
