//! Days and moments, counted from 1970 in UTC.

use jiff::SignedDuration;
use jiff::civil::{self, DateTime, Time};
use jiff::fmt::temporal::Pieces;

pub const MICROS_PER_DAY: i64 = 86_400_000_000;
/// PostgreSQL counts from 2000-01-01, which is this many days after 1970-01-01.
pub const POSTGRES_EPOCH_DAYS: i64 = 10_957;
pub const POSTGRES_EPOCH_MICROS: i64 = POSTGRES_EPOCH_DAYS * MICROS_PER_DAY;
/// The first moment that PostgreSQL can store, in 4714 BC.
pub const EARLIEST_MICROS: i64 = -210_866_803_200_000_000;

// Civil time, as jiff's `Timestamp` ends a day short of the common stand-in for "never", 9999-12-31.
const UNIX_EPOCH: DateTime = civil::datetime(1970, 1, 1, 0, 0, 0, 0);

/// RFC 3339. A missing time is midnight, and a missing offset is UTC.
pub fn parse_moment(text: &str) -> Option<i64> {
    let pieces = Pieces::parse(text).ok().filter(|pieces| pieces.time_zone_annotation().is_none())?;
    let local = pieces.date().to_datetime(pieces.time().unwrap_or(Time::midnight()));
    let offset = pieces.to_numeric_offset().map_or(0, |offset| offset.seconds());
    let nanos = local.duration_since(UNIX_EPOCH).as_nanos() - i128::from(offset) * 1_000_000_000;
    (nanos + 500).div_euclid(1000).try_into().ok()
}

/// `2024-02-29`, and nothing more.
pub fn parse_day(text: &str) -> Option<i64> {
    (text.len() == 10 && text.as_bytes()[4] == b'-')
        .then(|| parse_moment(text))?
        .map(|micros| micros / MICROS_PER_DAY)
}

/// `None` outside the years 0 to 9999, which RFC 3339 cannot spell.
pub fn write_day(days: i64, out: &mut Vec<u8>) -> Option<()> {
    let day = UNIX_EPOCH.checked_add(SignedDuration::from_secs(days.checked_mul(86_400)?)).ok()?;
    write_digits::<4>(u64::try_from(day.year()).ok()?, out);
    for part in [day.month(), day.day()] {
        out.push(b'-');
        write_digits::<2>(part.unsigned_abs().into(), out);
    }
    Some(())
}

pub fn write_moment(micros: i64, out: &mut Vec<u8>) -> Option<()> {
    write_day(micros.div_euclid(MICROS_PER_DAY), out)?;
    let of_day = micros.rem_euclid(MICROS_PER_DAY).unsigned_abs();
    let seconds = of_day / 1_000_000;
    let fraction = of_day % 1_000_000;
    for (separator, part) in [(b'T', seconds / 3600), (b':', seconds / 60 % 60), (b':', seconds % 60)] {
        out.push(separator);
        write_digits::<2>(part, out);
    }
    if fraction > 0 {
        out.push(b'.');
        write_digits::<6>(fraction, out);
        while out.pop_if(|last| *last == b'0').is_some() {}
    }
    out.push(b'Z');
    Some(())
}

fn write_digits<const WIDTH: u32>(number: u64, out: &mut Vec<u8>) {
    out.extend((0..WIDTH).rev().map(|place| b'0' + (number / 10_u64.pow(place) % 10) as u8));
}

/// PostgreSQL reads the zones `+09:00` and `UTC+9` as POSIX does, west of Greenwich. Everyone else means east.
pub fn zone_for_postgres(zone: &str) -> String {
    let upper = zone.to_ascii_uppercase();
    let offset = upper.strip_prefix("UTC").or(upper.strip_prefix("GMT")).unwrap_or(&upper);
    let (sign, amount) = match offset.split_at_checked(1) {
        Some(("+", amount)) => ('-', amount),
        Some(("-", amount)) => ('+', amount),
        _ => return zone.to_owned(),
    };
    match amount.split_at_checked(2).filter(|_| amount.len() == 4 && !amount.contains(':')) {
        Some((hours, minutes)) => format!("UTC{sign}{hours}:{minutes}"),
        None => format!("UTC{sign}{amount}"),
    }
}
