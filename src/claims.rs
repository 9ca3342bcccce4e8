//! A caller's claims. They are kept as JSON text, so that no number loses a digit.

use std::borrow::Cow;
use std::fmt::Write;

use indexmap::IndexMap;
use serde_json::value::RawValue;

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
