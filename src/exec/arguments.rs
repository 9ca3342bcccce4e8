//! A statement's arguments: the request's values, and keys from the rows that have been read.

use sqlx::encode::IsNull;
use sqlx::error::BoxDynError;
use sqlx::postgres::types::Oid;
use sqlx::postgres::{PgArgumentBuffer, PgArguments, PgTypeInfo};
use sqlx::{Arguments, Postgres};

use crate::error::{Error, Result};
use crate::merge::{Fetched, Rows};
use crate::model::layout::Wire;
use crate::plan::Source;
use crate::sql::{Bind, Statement};
use crate::value::wire::ArrayWriter;

pub fn arguments(statement: &Statement, fetched: &mut [Fetched]) -> Result<PgArguments> {
    if statement.binds.len() > u16::MAX.into() {
        return Err(Error::limit(
            "one level of the request has more values (--max-fields)",
            u16::MAX,
            "PostgreSQL's",
        ));
    }
    let mut arguments = PgArguments::default();
    for bind in &statement.binds {
        let gathered;
        let raw = match *bind {
            Bind::Keys { plan, parents, group, key } => {
                let wire = fetched[plan].plan.parents[parents].groups[group].keys[key].ty().carrier();
                Raw(wire.oid(true), Some(&fetched[plan].slots(parents).groups[group].arrays[key]))
            }
            Bind::Param { plan, param: id } => {
                let fetched = &fetched[plan];
                let param = &fetched.plan.params[id];
                let bytes = match &param.source {
                    Source::Ready(bytes) => bytes.as_deref(),
                    Source::Gathered { window, cell, rows } => {
                        gathered = gather(&fetched.rows[*window], rows.as_deref(), *cell, param.wire)?;
                        Some(&*gathered)
                    }
                    _ => Some(fetched.bound.get(id)),
                };
                Raw(param.wire.oid(param.array), bytes)
            }
        };
        arguments.add(raw).map_err(Error::internal)?;
    }
    Ok(arguments)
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

/// A parameter that is in binary form already, with the OID of its type.
struct Raw<'r>(u32, Option<&'r [u8]>);

impl sqlx::Type<Postgres> for Raw<'_> {
    fn type_info() -> PgTypeInfo {
        PgTypeInfo::with_oid(Oid(0))
    }
}

impl sqlx::Encode<'_, Postgres> for Raw<'_> {
    fn encode_by_ref(&self, buffer: &mut PgArgumentBuffer) -> Result<IsNull, BoxDynError> {
        buffer.extend_from_slice(self.1.unwrap_or_default());
        Ok(if self.1.is_some() { IsNull::No } else { IsNull::Yes })
    }

    fn produces(&self) -> Option<PgTypeInfo> {
        Some(PgTypeInfo::with_oid(Oid(self.0)))
    }
}
