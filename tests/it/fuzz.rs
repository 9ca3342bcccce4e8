//! Mangles good requests, and follows whatever survives through to PostgreSQL.

use terrace::{Code, Request};

use crate::recorded;
use crate::support::{Dice, cases};

#[rustfmt::skip]
const ODDITIES: &[&str] = &[
    "null", "[]", "{}", "[null]", "[[]]", "0", "-1", "2147483648", "1e400", "0.5", "true", "\"\"", "\"\\\\\"", "\"%\"",
    "\"\\u0000\"", "\"\\ud800\"", "\"NaN\"", "\"0x\"", "\"é\"", "\"9999-12-31\"", "$v0", "__typename", "not", "desc",
    "99999999999999999999999999", "@skip(if: true)", "@include(if: $v1)", "... { __typename }", "\"AAAAAAAAAAAAAAAA\"",
];

/// Names, numbers, strings and single signs.
fn tokens(text: &str) -> Vec<&str> {
    let mut tokens = Vec::new();
    let mut rest = text.trim_start();
    while let Some(first) = rest.chars().next() {
        let is_word = |letter: char| letter.is_alphanumeric() || "_$.-".contains(letter);
        let length = match first {
            '"' => serde_json::Deserializer::from_str(rest)
                .into_iter::<&serde_json::value::RawValue>()
                .next()
                .unwrap()
                .unwrap()
                .get()
                .len(),
            _ if is_word(first) => rest.find(|letter| !is_word(letter)).unwrap_or(rest.len()),
            _ => first.len_utf8(),
        };
        tokens.push(&rest[..length]);
        rest = rest[length..].trim_start();
    }
    tokens
}

fn mangle(dice: &mut Dice, text: &str, donor: &str) -> String {
    let mut own = tokens(text);
    let donor = tokens(donor);
    let values: Vec<usize> =
        (1..own.len()).filter(|&at| own[at - 1] == ":" && !["{", "["].contains(&own[at])).collect();
    let at = if values.is_empty() || dice.one_in(4) { dice.below(own.len()) } else { *dice.pick(&values) };
    own[at] = if dice.one_in(3) { *dice.pick(&donor) } else { *dice.pick(ODDITIES) };
    own.join(" ")
}

#[tokio::test]
async fn no_request_meets_an_internal_fault() {
    for suite in ["subgraph", "shop"] {
        let (db, sdl) = recorded::load(suite).await;
        let engine = db.engine(&sdl).await;
        let mut answered = 0;
        let corpus: Vec<_> =
            ["links.jsonl", "summaries.jsonl"].iter().flat_map(|file| recorded::cases(suite, file)).collect();
        for seed in 0..cases(1000) {
            let dice = &mut Dice(seed);
            let case = dice.pick(&corpus);
            let donor = dice.pick(&corpus);
            let request = match dice.one_in(3) {
                true => {
                    let variables = mangle(dice, case.variables.get(), donor.variables.get());
                    Request::new(&case.query)
                        .variables(serde_json::value::RawValue::from_string(variables).ok())
                }
                false => Request::new(mangle(dice, &case.query, &donor.query)).variables(&case.variables),
            };
            let response = engine.execute(request.clone()).await;
            assert!(
                serde_json::from_slice::<serde::de::IgnoredAny>(response.as_bytes()).is_ok(),
                "seed {seed}: {response}"
            );
            let is_expected = |code| {
                matches!(
                    code,
                    Code::GraphqlParseFailed
                        | Code::GraphqlValidationFailed
                        | Code::BadUserInput
                        | Code::LimitExceeded
                )
            };
            assert!(
                response.errors().iter().all(|error| is_expected(error.code())),
                "seed {seed}: {request:?} gave {response}"
            );
            answered += usize::from(response.is_ok());
        }
        assert!(answered > 50, "only {answered} requests got as far as SQL");
    }
}
