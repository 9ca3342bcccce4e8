//! A caller's claims. They are kept as JSON text, so that no number loses a digit.

use std::borrow::Cow;
use std::fmt::Write;

use apollo_compiler::Name;
use indexmap::IndexMap;
use serde_json::value::RawValue;

use crate::model::{Leaf, Scalar};
use crate::value::{Datum, Value};

/// A value in a rule.
#[derive(Clone, Debug)]
pub enum Operand {
    Literal(Value),
    /// The claim at this path.
    Claim(Vec<String>),
    List(Vec<Operand>),
}

impl Operand {
    /// The value for a caller, as one `leaf` or a list of them. `None` if a claim is absent, null or unfit.
    pub fn value(&self, claims: &str, leaf: &Leaf, is_list: bool) -> Option<Value> {
        match self {
            Self::Literal(value) => Some(value.clone()),
            Self::List(items) => items
                .iter()
                .map(|item| item.value(claims, leaf, false))
                .collect::<Option<_>>()
                .map(Value::List),
            Self::Claim(path) => {
                let json = path
                    .iter()
                    .try_fold(claims, |object, key| Some(entries(object)?.get(key.as_str())?.get()))?;
                if !is_list || !json.starts_with('[') {
                    return as_leaf(json, leaf);
                }
                let items: Vec<&RawValue> = serde_json::from_str(json).ok()?;
                items.iter().map(|item| as_leaf(item.get(), leaf)).collect::<Option<_>>().map(Value::List)
            }
        }
    }
}

fn as_leaf(json: &str, leaf: &Leaf) -> Option<Value> {
    let value = match json.as_bytes().first()? {
        b'n' => return None,
        _ if leaf.is(Scalar::Json) => Value::Json(json.into()),
        b't' | b'f' => Value::Boolean(json == "true"),
        b'-' | b'0'..=b'9' => Value::Number(json.into()),
        b'"' => {
            let text: String = serde_json::from_str(json).ok()?;
            match leaf.scalar() {
                None => Value::Enum(Name::new(&text).ok()?),
                Some(scalar) if scalar.sum().is_some() => {
                    is_plain_number(&text, scalar).then(|| Value::Number(text.into()))?
                }
                Some(_) => Value::String(text.into()),
            }
        }
        _ => return None,
    };
    Datum::parse(leaf, &value).ok()?;
    Some(value)
}

/// Only `"7"` is the number 7. An issuer may have given `"07"` or `"7e0"` to someone else.
fn is_plain_number(text: &str, scalar: Scalar) -> bool {
    let unsigned = text.strip_prefix('-').unwrap_or(text);
    let (whole, fraction) = match unsigned.split_once('.') {
        Some(parts) if matches!(scalar, Scalar::Float | Scalar::BigDecimal) => parts,
        _ => (unsigned, "0"),
    };
    let are_digits = |digits: &str| !digits.is_empty() && digits.bytes().all(|byte| byte.is_ascii_digit());
    are_digits(whole) && are_digits(fraction) && (whole == "0" || !whole.starts_with('0'))
}

/// The entries of a JSON object, with their values unread. Of a repeated key, the last counts.
fn entries(json: &str) -> Option<IndexMap<Cow<'_, str>, &RawValue>> {
    serde_json::from_str(json).ok()
}

/// The claims as a policy gets them: with a `role`, and with no character escaped that need not be.
/// A database in `SQL_ASCII` cannot read such an escape.
pub fn for_role(json: &str, role: &str) -> String {
    let role = serde_json::Value::from(role).to_string();
    let given = entries(json).unwrap_or_default();
    let mut claims: IndexMap<&str, &str> = given.iter().map(|(name, value)| (&**name, value.get())).collect();
    if claims.get("role").is_none_or(|given| *given == "null") {
        claims.insert("role", &role);
    }
    let members: Vec<_> = claims
        .iter()
        .map(|(name, value)| format!("{}:{}", serde_json::Value::from(*name), unescaped(value)))
        .collect();
    format!("{{{}}}", members.join(","))
}

/// Writes each string in `json` anew, and leaves the rest as it is.
fn unescaped(json: &str) -> Cow<'_, str> {
    if !json.contains("\\u") {
        return Cow::Borrowed(json);
    }
    let mut written = String::new();
    let mut rest = json;
    while let Some(start) = rest.find('"') {
        let mut strings = serde_json::Deserializer::from_str(&rest[start..]).into_iter::<String>();
        let Some(Ok(string)) = strings.next() else { break };
        written += &rest[..start];
        written += &serde_json::Value::from(string).to_string();
        rest = &rest[start + strings.byte_offset()..];
    }
    Cow::Owned(written + rest)
}

/// The same JSON with every other character escaped, which any encoding can carry.
pub fn in_ascii(json: &str) -> String {
    let mut written = String::with_capacity(json.len());
    for character in json.chars() {
        if character.is_ascii() {
            written.push(character);
        } else {
            character.encode_utf16(&mut [0; 2]).iter().for_each(|unit| _ = write!(written, "\\u{unit:04x}"));
        }
    }
    written
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_claim_fits_its_field_or_gives_no_value() {
        let claims = r#"{"n": 7, "s": "7", "z": "07", "e": "7e0", "org": {"ids": [1, "2"], "bad": [1, null]}, "none": null}"#;
        let value = |path: &str, scalar, is_list| {
            let claim = Operand::Claim(path.split('.').map(str::to_owned).collect());
            claim.value(claims, &Leaf::Scalar(scalar), is_list).map(|value| value.to_string())
        };
        assert_eq!(value("s", Scalar::Int, false).unwrap(), "7");
        assert_eq!(value("n", Scalar::Id, false).unwrap(), "7");
        assert_eq!(value("n", Scalar::Int, true).unwrap(), "7");
        assert_eq!(value("org.ids", Scalar::Int, true).unwrap(), "[1,2]");
        for (path, is_list) in [
            ("z", false),
            ("e", false),
            ("org.ids", false),
            ("org.bad", true),
            ("none", false),
            ("n.n", false),
        ] {
            assert_eq!(value(path, Scalar::Int, is_list), None, "{path}");
        }
        assert_eq!(value("n", Scalar::String, false), None);
        assert_eq!(value("none", Scalar::Json, false), None);
    }

    #[test]
    fn claims_keep_their_digits_and_gain_a_role() {
        let json = r#"{"org": 100000000000000000001, "n": {"a": ["\u00e9\"", 1.10]}, "role": null}"#;
        assert_eq!(
            for_role(json, "m"),
            r#"{"org":100000000000000000001,"n":{"a": ["é\"", 1.10]},"role":"m"}"#
        );
        assert_eq!(for_role("null", "m"), r#"{"role":"m"}"#);
        assert_eq!(for_role(r#"{"role":"own"}"#, "m"), r#"{"role":"own"}"#);
        assert_eq!(in_ascii(r#"{"a":"é😀"}"#), r#"{"a":"\u00e9\ud83d\ude00"}"#);
    }
}
