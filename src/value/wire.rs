//! PostgreSQL's binary arrays and records. No bytes, however malformed, can panic here.

use crate::model::layout::Wire;

/// Reads big-endian numbers off the front of a slice.
#[derive(Clone)]
pub struct Reader<'b>(pub &'b [u8]);

impl<'b> Reader<'b> {
    pub fn take(&mut self, length: usize) -> Option<&'b [u8]> {
        self.0.split_off(..length)
    }

    pub fn u16(&mut self) -> Option<u16> {
        Some(u16::from_be_bytes(self.take(2)?.try_into().ok()?))
    }

    pub fn u32(&mut self) -> Option<u32> {
        Some(u32::from_be_bytes(self.take(4)?.try_into().ok()?))
    }

    /// A value behind its length. The inner `None` is SQL's null.
    pub fn value(&mut self) -> Option<Option<&'b [u8]>> {
        match self.u32()? {
            u32::MAX => Some(None),
            length => self.take(length as usize).map(Some),
        }
    }
}

/// Writes a value as [`Reader::value`] reads it.
pub fn write_value(value: Option<&[u8]>, out: &mut Vec<u8>) {
    out.extend_from_slice(&value.map_or(u32::MAX, |bytes| bytes.len() as u32).to_be_bytes());
    out.extend_from_slice(value.unwrap_or_default());
}

/// An integer of any of PostgreSQL's three widths.
pub fn integer(bytes: &[u8]) -> Option<i64> {
    match *bytes {
        [a, b, c, d] => Some(i32::from_be_bytes([a, b, c, d]).into()),
        [a, b] => Some(i16::from_be_bytes([a, b]).into()),
        _ => Some(i64::from_be_bytes(bytes.try_into().ok()?)),
    }
}

/// The elements of an array, or `None` if it has more than one dimension.
pub fn elements(bytes: &[u8]) -> Option<impl Iterator<Item = Option<&[u8]>>> {
    let mut reader = Reader(bytes);
    let dimensions = reader.u32()?;
    let _has_nulls = reader.u32()?;
    let _element_type = reader.u32()?;
    reader.take(8 * dimensions.min(1) as usize)?;
    (dimensions <= 1).then(|| std::iter::from_fn(move || reader.value()))
}

/// The fields of a record, each with the OID of its type.
pub fn fields(bytes: &[u8]) -> impl Iterator<Item = (u32, Option<&[u8]>)> {
    let mut reader = Reader(bytes.get(4..).unwrap_or_default());
    std::iter::from_fn(move || Some((reader.u32()?, reader.value()?)))
}

/// Builds an array of one dimension.
pub struct ArrayWriter {
    bytes: Vec<u8>,
    length: u32,
}

impl ArrayWriter {
    pub fn new(element: Wire) -> Self {
        // Dimensions, a flag for nulls that PostgreSQL does not read, the type, the length, the lower bound.
        let header = [1, 0, element.oid(false), 0, 1];
        Self { bytes: header.map(u32::to_be_bytes).as_flattened().to_vec(), length: 0 }
    }

    pub fn push(&mut self, element: Option<&[u8]>) {
        write_value(element, &mut self.bytes);
        self.length += 1;
    }

    /// Adds the element that `write` appends to the buffer.
    pub fn push_with<E>(&mut self, write: impl FnOnce(&mut Vec<u8>) -> Result<(), E>) -> Result<(), E> {
        self.push(Some(&[]));
        let start = self.bytes.len();
        write(&mut self.bytes)?;
        let length = (self.bytes.len() - start) as u32;
        self.bytes[start - 4..start].copy_from_slice(&length.to_be_bytes());
        Ok(())
    }

    pub fn finish(mut self) -> Vec<u8> {
        self.bytes[12..16].copy_from_slice(&self.length.to_be_bytes());
        self.bytes
    }
}
