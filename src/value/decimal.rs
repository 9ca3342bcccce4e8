//! Exact decimal numbers, between their text and PostgreSQL's `numeric`.
//!
//! A binary `numeric` is four 16-bit words (the count of groups, the weight of the first, the sign,
//! the scale) and then its digits in groups of four: the value is `Σ group[i] × 10000^(weight − i)`.

use super::wire::Reader;

const NEGATIVE: u16 = 0x4000;
const NOT_FINITE: [(&str, u16); 3] = [("NaN", 0xC000), ("Infinity", 0xD000), ("-Infinity", 0xF000)];
/// The digits that a `numeric` can have before and after its point.
const MOST_WHOLE_DIGITS: i64 = 131_072;
const MOST_FRACTION_DIGITS: i64 = 16_383;

/// `digits × 10^exponent`, with no zero at either end of `digits`.
#[derive(Clone, Debug, PartialEq)]
pub struct Decimal {
    sign: u16,
    digits: String,
    exponent: i64,
}

impl Decimal {
    /// `None` if `text` is no number, or one that a `numeric` cannot hold.
    pub fn parse(text: &str) -> Option<Self> {
        if let Some(&(_, sign)) = NOT_FINITE.iter().find(|(name, _)| *name == text) {
            return Some(Self { sign, digits: String::new(), exponent: 0 });
        }
        let unsigned = text.strip_prefix(['-', '+']).unwrap_or(text);
        let (mantissa, power) = unsigned.split_once(['e', 'E']).unwrap_or((unsigned, "0"));
        let (whole, fraction) = mantissa.split_once('.').unwrap_or((mantissa, ""));
        let all = format!("{whole}{fraction}");
        let power = i64::from(power.parse::<i32>().ok()?);
        if all.is_empty() || !all.bytes().all(|byte| byte.is_ascii_digit()) {
            return None;
        }
        let significant = all.trim_end_matches('0');
        let digits = significant.trim_start_matches('0').to_owned();
        if digits.is_empty() {
            return Some(Self { sign: 0, digits, exponent: 0 });
        }
        let exponent = power + whole.len() as i64 - significant.len() as i64;
        let fits = digits.len() as i64 + exponent <= MOST_WHOLE_DIGITS && -exponent <= MOST_FRACTION_DIGITS;
        fits.then(|| Self { sign: if text.starts_with('-') { NEGATIVE } else { 0 }, digits, exponent })
    }

    /// With `most` digits at most, as the crate bigdecimal 0.1 rounds for graph-node: a half goes up, and a
    /// negative number is cut short.
    pub fn rounded(self, most: usize) -> Option<Self> {
        let Some((kept, dropped)) = self.digits.split_at_checked(most) else { return Some(self) };
        let goes_up = self.sign != NEGATIVE && dropped >= "5";
        let digits = kept.parse::<u128>().ok()? + u128::from(goes_up);
        let sign = if self.sign == NEGATIVE { "-" } else { "" };
        Self::parse(&format!("{sign}{digits}e{}", self.exponent + dropped.len() as i64))
    }

    pub fn is_whole(&self) -> bool {
        self.exponent >= 0
    }

    pub fn to_i64(&self) -> Option<i64> {
        if self.sign > NEGATIVE {
            return None;
        }
        let digits: i128 = if self.digits.is_empty() { 0 } else { self.digits.parse().ok()? };
        let size = digits.checked_mul(10_i128.checked_pow(self.exponent.try_into().ok()?)?)?;
        (if self.sign == NEGATIVE { -size } else { size }).try_into().ok()
    }

    pub fn encode(&self, out: &mut Vec<u8>) {
        let trailing = self.exponent.rem_euclid(4) as usize;
        let leading = (4 - (self.digits.len() + trailing) % 4) % 4;
        let padded = ["0".repeat(leading), self.digits.clone(), "0".repeat(trailing)].concat();
        let groups = padded.len() / 4;
        let weight = groups as i64 + self.exponent.div_euclid(4) - 1;
        let header = [groups as u16, weight as u16, self.sign, (-self.exponent).max(0) as u16];
        let group = |digits: &[u8]| digits.iter().fold(0, |sum, digit| sum * 10 + u16::from(digit - b'0'));
        out.extend(
            header.into_iter().chain(padded.as_bytes().chunks(4).map(group)).flat_map(u16::to_be_bytes),
        );
    }
}

/// In a form that both PostgreSQL and Rust's floats read. An exponent keeps `1e100000` short.
impl std::fmt::Display for Decimal {
    fn fmt(&self, out: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        if let Some((name, _)) = NOT_FINITE.iter().find(|(_, sign)| *sign == self.sign) {
            return out.write_str(name);
        }
        let sign = if self.sign == NEGATIVE { "-" } else { "" };
        match usize::try_from(self.exponent) {
            Ok(zeros @ ..20) => write!(out, "{sign}{:0>1}{}", self.digits, "0".repeat(zeros)),
            Err(_) if self.exponent.unsigned_abs() < self.digits.len() as u64 => {
                let (whole, fraction) =
                    self.digits.split_at(self.digits.len() - self.exponent.unsigned_abs() as usize);
                write!(out, "{sign}{whole}.{fraction}")
            }
            _ => write!(out, "{sign}{}e{}", self.digits, self.exponent),
        }
    }
}

/// Writes a binary `numeric` with no exponent and no trailing zeros. `None` if it is malformed.
pub fn write(bytes: &[u8], out: &mut Vec<u8>) -> Option<()> {
    let mut reader = Reader(bytes);
    let count = reader.u16()?;
    let weight = reader.u16()? as i16;
    let sign = reader.u16()?;
    let _scale = reader.u16()?;
    if let Some((name, _)) = NOT_FINITE.iter().find(|(_, special)| *special == sign) {
        out.extend_from_slice(name.as_bytes());
        return Some(());
    }
    let (groups, _) = reader.take(usize::from(count) * 2)?.as_chunks::<2>();
    let group = |index: i32| {
        let found = usize::try_from(index).ok().and_then(|index| groups.get(index));
        found.map_or(0, |group| u16::from_be_bytes(*group))
    };
    let four_digits = |index| [1000, 100, 10, 1].map(|unit| b'0' + (group(index) / unit % 10) as u8);
    let weight = i32::from(weight);
    let count = i32::from(count);
    if sign == NEGATIVE {
        out.push(b'-');
    }
    out.extend_from_slice(itoa::Buffer::new().format(if weight < 0 { 0 } else { group(0) }).as_bytes());
    out.extend((1..=weight).flat_map(four_digits));
    out.push(b'.');
    out.extend((weight + 1..count).flat_map(four_digits));
    while out.pop_if(|last| *last == b'0').is_some() {}
    out.pop_if(|last| *last == b'.');
    Some(())
}
