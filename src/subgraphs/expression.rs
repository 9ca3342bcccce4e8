//! The `arg` of an `@aggregate`, which is SQL from a subgraph's author. Only arithmetic on its source's fields passes.

use crate::model::Type;
use crate::sql::quote;

/// The functions that graph-node allows there, and the words of its conditions.
#[rustfmt::skip]
const WORDS: [&str; 28] = [
    "abs", "ceil", "ceiling", "div", "floor", "gcd", "lcm", "mod", "power", "sign", "coalesce", "nullif", "greatest", "least",
    "case", "when", "then", "else", "end", "and", "or", "not", "is", "null", "true", "false", "distinct", "from",
];
/// The longer ones first.
const SYMBOLS: [&str; 20] = [
    "<=", ">=", "<>", "!=", "<<", ">>", "<", ">", "=", "+", "-", "*", "/", "%", "^", "&", "|", "(", ")", ",",
];

/// With each field's column in its place, and a space between all tokens, so that no two make a comment.
pub fn to_sql(text: &str, source: &Type) -> Result<String, String> {
    let mut tokens = Vec::new();
    let mut depth = 0_usize;
    let mut rest = text.trim();
    while !rest.is_empty() {
        let (token, length) = next_token(rest, source)?;
        depth += usize::from(token == "(");
        depth = depth.checked_sub(usize::from(token == ")")).ok_or("a `)` in its `arg` closes nothing")?;
        // A name before a bracket would call the function of that name.
        if token == "(" && tokens.last().is_some_and(|last: &String| last.starts_with('"')) {
            return Err("its `arg` calls a field".to_owned());
        }
        tokens.push(token);
        rest = rest[length..].trim_start();
    }
    match depth == 0 && !tokens.is_empty() {
        true => Ok(format!("({})", tokens.join(" "))),
        false => Err("its `arg` is not a whole expression".to_owned()),
    }
}

/// The SQL of the first token of `text`, and its length there.
fn next_token(text: &str, source: &Type) -> Result<(String, usize), String> {
    if let Some(symbol) = SYMBOLS.into_iter().find(|symbol| text.starts_with(symbol)) {
        return Ok((symbol.to_owned(), symbol.len()));
    }
    let end = text.find(|letter: char| !(letter.is_ascii_alphanumeric() || "_.".contains(letter)));
    let word = &text[..end.unwrap_or(text.len())];
    let is_number = word.starts_with(|first: char| first.is_ascii_digit()) && word.parse::<f64>().is_ok();
    match source.fields.get(word).and_then(|field| field.stored()) {
        Some(stored) => Ok((quote(&stored.column), word.len())),
        None if is_number || WORDS.iter().any(|known| known.eq_ignore_ascii_case(word)) => {
            Ok((word.to_owned(), word.len()))
        }
        None => Err(format!("its `arg` has `{}`", crate::text::excerpt(text, 20))),
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn only_arithmetic_on_fields_passes() {
        let schema = crate::Schema::parse("type T @entity { id: Int! priceUSD: Int pg_sleep: Int }").unwrap();
        let sql = |text| to_sql(text, &schema.model.types[0]);
        assert_eq!(
            sql("greatest(priceUSD*1.5, 0)--1").unwrap(),
            r#"(greatest ( "price_usd" * 1.5 , 0 ) - - 1)"#
        );
        for text in [
            "",
            "pg_sleep(1)",
            "version()",
            "(select 1)",
            "id) from t where (1",
            "(id",
            "'a'",
            "id; 1",
            "t.id",
            "$value",
        ] {
            assert!(sql(text).is_err(), "{text}");
        }
    }
}
