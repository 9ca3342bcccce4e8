//! A statement's arguments: the request's values, and keys from the rows that have been read.

use std::borrow::Cow;

use crate::db::Param;
use crate::error::{Error, Result};
use crate::merge::{Fetched, Rows};
use crate::model::layout::Wire;
use crate::plan::{ParamId, Source};
use crate::sql::{Bind, Spread, Statement};
use crate::value::wire::{self, ArrayWriter};

pub fn arguments<'f>(statement: &Statement, fetched: &mut [Fetched<'f>]) -> Result<Vec<Param<'f>>> {
    // The protocol counts them in 16 bits, which the driver takes as signed.
    if statement.binds.len() > i16::MAX as usize {
        return Err(Error::limit(
            "one level of the request has more values (--max-fields)",
            i16::MAX,
            "PostgreSQL's",
        ));
    }
    statement.binds.iter().map(|bind| argument(*bind, fetched)).collect()
}

fn argument<'f>(bind: Bind, fetched: &mut [Fetched<'f>]) -> Result<Param<'f>> {
    Ok(match bind {
        Bind::Keys { plan, parents, group, key } => {
            let fetched = &mut fetched[plan];
            let wire = fetched.plan.parents[parents].groups[group].keys[key].ty().carrier();
            let keys = fetched.slots(parents).groups[group].arrays[key].clone();
            Param { oid: wire.oid(true), bytes: Some(Cow::Owned(keys)) }
        }
        Bind::RequestCount => Param {
            oid: Wire::Int8.oid(false),
            bytes: Some(Cow::Owned((fetched.len() as i64).to_be_bytes().into())),
        },
        Bind::OfRequests(id, spread) => of_requests(id, spread, fetched),
        Bind::Param { plan, param: id } => {
            let Fetched { plan, bound, rows: read, .. } = &fetched[plan];
            let param = &plan.params[id];
            let bytes = match &param.source {
                Source::Ready(bytes) => bytes.as_deref().map(Cow::Borrowed),
                Source::Gathered { window, cell, rows } => {
                    Some(Cow::Owned(gather(&read[*window], rows.as_deref(), *cell, param.wire)?))
                }
                _ => bound.get(id).map(Cow::Borrowed),
            };
            Param { oid: param.wire.oid(param.array), bytes }
        }
    })
}

/// One array for a parameter of all the requests that share a statement.
fn of_requests(id: ParamId, spread: Spread, requests: &[Fetched]) -> Param<'static> {
    let param = &requests[0].plan.params[id];
    let wire = if spread == Spread::Values { param.wire } else { Wire::Int4 };
    let mut array = ArrayWriter::new(wire);
    let mut items_before: i32 = 0;
    for value in requests.iter().map(|request| request.bound.get(id)) {
        let items = || value.and_then(wire::elements).into_iter().flatten();
        match spread {
            Spread::Values if param.array => items().for_each(|item| array.push(item)),
            Spread::Values => array.push(value),
            Spread::Starts | Spread::Ends => {
                let start = items_before + 1;
                items_before += items().count() as i32;
                let position = if spread == Spread::Starts { start } else { items_before };
                // A slice with a null end is null, as the list is.
                array.push(value.map(|_| position.to_be_bytes()).as_ref().map(|bytes| &bytes[..]));
            }
        }
    }
    Param { oid: wire.oid(true), bytes: Some(Cow::Owned(array.finish())) }
}

/// One cell of each row, as an array. The `chosen` rows are the parents of new ones.
fn gather(rows: &Rows, chosen: Option<&[usize]>, cell: usize, wire: Wire) -> Result<Vec<u8>> {
    let mut array = ArrayWriter::new(wire);
    match chosen {
        None => rows.iter().for_each(|row| array.push(row.cell(cell))),
        Some(chosen) => {
            let orphan =
                || Error::input("nested rows cannot be linked to a row whose side of the link is null");
            for &row in chosen {
                array.push(Some(rows.get(row as u32).cell(cell).ok_or_else(orphan)?));
            }
        }
    }
    Ok(array.finish())
}
