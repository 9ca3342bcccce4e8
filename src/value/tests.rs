//! `PROPTEST_CASES` turns the properties here into a longer search.

use proptest::prelude::*;
use proptest::test_runner::RngSeed;

use super::{Codec, Datum, Value, wire};
use crate::model::layout::Wire;
use crate::model::{Leaf, Scalar};

/// In through the scalar's own column type, and out again as JSON.
fn round_trip(scalar: Scalar, value: &Value) -> Result<String, String> {
    let leaf = Leaf::Scalar(scalar);
    let wire = scalar.spec().column;
    let wire = if wire == Wire::Int4 { Wire::Int8 } else { wire };
    let mut bytes = Vec::new();
    let mut json = Vec::new();
    Datum::parse(&leaf, value)
        .and_then(|datum| datum.encode(wire, &mut bytes))
        .map_err(|error| error.to_string())?;
    Codec::new(leaf, wire).write(&bytes, &mut json)?;
    Ok(String::from_utf8(json).unwrap())
}

fn string(text: &str) -> Value {
    Value::String(text.into())
}

#[test]
fn inputs_come_back_in_their_one_form() {
    let cases = [
        (Scalar::BigDecimal, "0012.3400", "12.34"),
        (Scalar::BigDecimal, "-1.5e-7", "-0.00000015"),
        (Scalar::BigDecimal, "1E+8", "100000000"),
        (Scalar::BigDecimal, "-0.0", "0"),
        (Scalar::BigDecimal, "-Infinity", "-Infinity"),
        (Scalar::BigInt, "1.20e2", "120"),
        (Scalar::Int8, "-9223372036854775808", "-9223372036854775808"),
        (Scalar::Bytes, "00FF", "0x00ff"),
        (Scalar::Timestamp, "1969-12-31T23:59:59.5Z", "-500000"),
        (Scalar::DateTime, "2025-06-01 10:30:00.250+02:00", "2025-06-01T08:30:00.25Z"),
        (Scalar::DateTime, "2024-02-29", "2024-02-29T00:00:00Z"),
        (Scalar::DateTime, "9999-12-31T23:59:59Z", "9999-12-31T23:59:59Z"),
        (Scalar::Date, "0001-01-01", "0001-01-01"),
        (Scalar::Uuid, "A11D459A-2F97-8D87-1999-9E3FA46D6753", "a11d459a-2f97-8d87-1999-9e3fa46d6753"),
    ];
    for (scalar, input, output) in cases {
        assert_eq!(round_trip(scalar, &string(input)), Ok(format!("\"{output}\"")));
    }
}

#[test]
fn values_that_cannot_be_meant_are_refused() {
    let cases = [
        (Scalar::BigDecimal, "1e999999"),
        (Scalar::BigDecimal, "."),
        (Scalar::BigInt, "1.5"),
        (Scalar::Int8, "9223372036854775808"),
        (Scalar::Bytes, "0xf"),
        (Scalar::Date, "2023-02-29"),
        (Scalar::Timestamp, "-9223372036854775808"),
        (Scalar::Uuid, "1234"),
        (Scalar::String, "a\0b"),
        (Scalar::Json, "\0"),
    ];
    for (scalar, input) in cases {
        assert!(round_trip(scalar, &string(input)).is_err(), "{scalar:?} took {input:?}");
    }
    assert_eq!(round_trip(Scalar::Json, &string("\\u0000")).unwrap(), r#""\\u0000""#);
}

#[test]
fn a_numeric_with_leading_zeros_is_still_a_json_number() {
    let mut json = Vec::new();
    Codec::new(Leaf::Scalar(Scalar::Int), Wire::Numeric).write(&[0, 0, 0, 1, 0, 0, 0, 0], &mut json).unwrap();
    assert_eq!(json, b"0");
}

proptest! {
    #![proptest_config(ProptestConfig { rng_seed: RngSeed::Fixed(1), failure_persistence: None, ..ProptestConfig::default() })]

    #[test]
    fn decimals_keep_every_digit(text in r"-?[1-9][0-9]{0,40}(\.[0-9]{0,30}[1-9])?|-?0\.[0-9]{0,30}[1-9]") {
        prop_assert_eq!(round_trip(Scalar::BigDecimal, &Value::Number(text.as_str().into())), Ok(format!("\"{text}\"")));
    }

    #[test]
    fn text_stays_text(text in "[^\0]*") {
        prop_assert_eq!(serde_json::from_str::<String>(&round_trip(Scalar::String, &string(&text)).unwrap()).unwrap(), text);
    }

    #[test]
    fn any_input_is_refused_or_comes_back_as_json(
        scalar in proptest::sample::select(&Scalar::ALL[..]),
        text in r"\PC{0,12}|[-+0-9.eExTZ: ]{0,30}|[-+]?[0-9]{4,6}-[01][0-9]-[0-3][0-9]([T ][0-2][0-9]:[0-6][0-9]:[0-6][0-9](\.[0-9]{1,12})?(Z|[-+][0-2][0-9]:[0-5][0-9])?)?",
    ) {
        let number = serde_json::from_str::<serde_json::Number>(&text).ok().map(|_| Value::Number(text.trim().into()));
        for json in [string(&text)].iter().chain(&number).filter_map(|value| round_trip(scalar, value).ok()) {
            prop_assert!(serde_json::from_str::<serde::de::IgnoredAny>(&json).is_ok(), "{}", json);
        }
    }

    #[test]
    fn any_stored_bytes_are_refused_or_become_json(
        scalar in proptest::sample::select(&Scalar::ALL[2..13]),
        choice in any::<proptest::sample::Index>(),
        bytes in proptest::collection::vec(prop_oneof![Just(0), Just(1), Just(0x7f), Just(0xff), any::<u8>()], 0..24),
    ) {
let codec = Codec::new(Leaf::Scalar(scalar), *choice.get(scalar.spec().reads));
let mut json = Vec::new();
        if codec.write(&bytes, &mut json).is_ok() {
            prop_assert!(serde_json::from_slice::<serde::de::IgnoredAny>(&json).is_ok(), "{}", String::from_utf8_lossy(&json));
        }
        prop_assert!(wire::elements(&bytes).map_or(0, Iterator::count) + wire::fields(&bytes).count() <= bytes.len());
    }
}

#[test]
fn a_decimal_is_rounded_as_graph_node_rounds_it() {
    let shown = |text: &str| {
        let mut bytes = Vec::new();
        super::decimal::Decimal::parse(text).unwrap().encode(&mut bytes);
        let mut json = Vec::new();
        let codec = Codec { leaf: Leaf::Scalar(Scalar::BigDecimal), wire: Wire::Numeric, rounds: true };
        codec.write(&bytes, &mut json).unwrap();
        serde_json::from_slice::<String>(&json).unwrap()
    };
    let nines = "9".repeat(34);
    assert_eq!(shown(&format!("0.{nines}5")), "1");
    assert_eq!(shown(&format!("0.00{nines}49")), format!("0.00{nines}"));
    assert_eq!(shown(&format!("-{nines}99")), format!("-{nines}00"));
    assert_eq!(shown("1e40"), format!("1{}", "0".repeat(40)));
}
