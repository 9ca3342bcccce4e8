//! Cursors: a row's sort values, as PostgreSQL sent them, so that they go back without loss.
//!
//! A cursor is base64url of the values, each behind its length, and then a checksum. The checksum
//! also covers the order that the cursor was made for. It guards against accidents, not against
//! forgers: a forged cursor is only a position, which `where` could have named too.

use base64::Engine;
use base64::engine::general_purpose::URL_SAFE_NO_PAD as BASE64;
use sha2::{Digest, Sha256};

use crate::error::{Error, Result};
use crate::value::Value;
use crate::value::wire::{Reader, write_value};

const CHECKSUM_BYTES: usize = 8;

/// Stands for an order in a checksum. It is the same on every server, and in every release.
pub fn fingerprint(order: &str) -> u64 {
    u64::from_be_bytes(checksum(0, order.as_bytes()))
}

fn checksum(order: u64, values: &[u8]) -> [u8; CHECKSUM_BYTES] {
    let digest = Sha256::new().chain_update(order.to_be_bytes()).chain_update(values).finalize();
    std::array::from_fn(|index| digest[index])
}

/// Writes a cursor as a JSON string.
pub fn write<'v>(order: u64, values: impl Iterator<Item = Option<&'v [u8]>>, out: &mut Vec<u8>) {
    let mut bytes = Vec::with_capacity(64);
    values.for_each(|value| write_value(value, &mut bytes));
    bytes.extend(checksum(order, &bytes));
    out.push(b'"');
    out.extend_from_slice(BASE64.encode(bytes).as_bytes());
    out.push(b'"');
}

fn decode(cursor: &Value) -> Option<(Vec<u8>, Vec<u8>)> {
    let Value::String(text) = cursor else { return None };
    let mut values = BASE64.decode(&**text).ok()?;
    let checksum = values.split_off(values.len().checked_sub(CHECKSUM_BYTES)?);
    Some((values, checksum))
}

fn values(bytes: &[u8]) -> impl Iterator<Item = Option<&[u8]>> {
    let mut reader = Reader(bytes);
    std::iter::from_fn(move || reader.value())
}

/// Which of the cursor's values are null: that decides the SQL which seeks it.
pub fn nulls(cursor: &Value) -> Option<Box<[bool]>> {
    Some(values(&decode(cursor)?.0).map(|value| value.is_none()).collect())
}

/// Appends the value at `index`, once the cursor has proved to be whole and of this order.
pub fn read(cursor: &Value, order: u64, index: usize, out: &mut Vec<u8>) -> Result<()> {
    let (bytes, _) =
        decode(cursor).filter(|(bytes, sum)| *sum == checksum(order, bytes)).ok_or_else(damaged)?;
    out.extend_from_slice(values(&bytes).nth(index).ok_or_else(damaged)?.unwrap_or_default());
    Ok(())
}

pub fn damaged() -> Error {
    Error::input("the cursor is damaged, or comes from another list or another order")
}
