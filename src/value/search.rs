//! What a person types into a search, as a query that `to_tsquery` cannot refuse.
//!
//! Each word is quoted, and PostgreSQL then splits and stems it as it does the documents. An operator
//! with nothing to work on is dropped.

/// The rest of a longer text is not searched for. PostgreSQL recurses over a query.
const MOST_CHARACTERS: usize = 1000;
/// PostgreSQL's parser has room for 32 operators that wait for their operands.
const DEEPEST: usize = 4;

#[derive(Clone, Debug, PartialEq)]
enum Token {
    /// Quoted already.
    Operand(String),
    And,
    Or,
    Not,
    /// `<->` or `<2>`
    Follows(String),
    Open,
    Close,
}

/// Words, `"a phrase"`, `or` and `-word`.
pub fn from_web_syntax(text: &str) -> String {
    let mut tokens = Vec::new();
    let mut rest = beginning(text).trim_start();
    let is_quote = |letter| matches!(letter, '"' | '“' | '”' | '„');
    while !rest.is_empty() {
        let unsigned = rest.trim_start_matches('-');
        let is_negated = unsigned.len() < rest.len();
        let phrase = unsigned.strip_prefix(is_quote);
        let (words, after) = match phrase {
            Some(phrase) => phrase.split_once(is_quote).unwrap_or((phrase, "")),
            None => {
                let end = unsigned.find(|letter: char| letter.is_whitespace() || is_quote(letter));
                unsigned.split_at(end.unwrap_or(unsigned.len()))
            }
        };
        if words.eq_ignore_ascii_case("or") && phrase.is_none() && !is_negated {
            tokens.push(Token::Or);
        } else if !words.trim().is_empty() {
            tokens.extend(is_negated.then_some(Token::Not));
            tokens.push(Token::Operand(quoted(words)));
        }
        rest = after.trim_start();
    }
    assemble(tokens)
}

/// graph-node's syntax, which is that of `to_tsquery`.
pub fn from_operators(text: &str) -> String {
    let mut tokens = Vec::new();
    let mut rest = beginning(text).trim_start();
    while let Some(first) = rest.chars().next() {
        let after_first = &rest[first.len_utf8()..];
        let (token, after) = match first {
            '&' => (Some(Token::And), after_first),
            '|' => (Some(Token::Or), after_first),
            '!' => (Some(Token::Not), after_first),
            '(' => (Some(Token::Open), after_first),
            ')' => (Some(Token::Close), after_first),
            '<' => match after_first.split_once('>').filter(|(it, _)| *it == "-" || is_distance(it)) {
                Some((distance, after)) => (Some(Token::Follows(format!("<{distance}>"))), after),
                None => (None, after_first),
            },
            ':' => (None, after_first.trim_start_matches('*')),
            _ => operand(rest),
        };
        tokens.extend(token);
        rest = after.trim_start();
    }
    assemble(tokens)
}

fn is_distance(digits: &str) -> bool {
    (1..=4).contains(&digits.len()) && digits.bytes().all(|digit| digit.is_ascii_digit())
}

/// A word or `'some words'`, perhaps with `:*` or weights, and what follows it.
fn operand(text: &str) -> (Option<Token>, &str) {
    let (words, after) = match text.strip_prefix('\'') {
        Some(inside) => inside.split_once('\'').unwrap_or((inside, "")),
        None => {
            let end = text.find(|letter: char| letter.is_whitespace() || "&|!()<:".contains(letter));
            text.split_at(end.unwrap_or(text.len()))
        }
    };
    let marks =
        after.strip_prefix(':').map(|rest| rest.trim_start_matches(|mark| "*ABCDabcd".contains(mark)));
    let rest = marks.filter(|rest| !rest.starts_with(char::is_alphanumeric)).unwrap_or(after);
    let suffix = Some(&after[..after.len() - rest.len()]).filter(|suffix| *suffix != ":").unwrap_or_default();
    ((!words.trim().is_empty()).then(|| Token::Operand(quoted(words) + suffix)), rest)
}

fn beginning(text: &str) -> &str {
    text.char_indices().nth(MOST_CHARACTERS).map_or(text, |(end, _)| &text[..end])
}

fn quoted(words: &str) -> String {
    format!("'{}'", words.replace('\\', " ").replace('\'', "''"))
}

/// The query in the making, within one pair of brackets.
#[derive(Default)]
struct Group {
    text: String,
    /// What joins the next operand to the last.
    operator: Option<String>,
    is_negated: bool,
}

impl Group {
    fn push(&mut self, operand: &str) {
        let operator = self.operator.take();
        let sign = if std::mem::take(&mut self.is_negated) { "!" } else { "" };
        if !self.text.is_empty() {
            self.text += &format!(" {} ", operator.as_deref().unwrap_or("&"));
        }
        self.text += &format!("{sign}{operand}");
    }

    /// Ends this group, which `outer` takes as an operand.
    fn close_into(&mut self, outer: Self) {
        let inner = std::mem::replace(self, outer);
        if !inner.text.is_empty() {
            self.push(&format!("({})", inner.text));
        }
    }
}

fn assemble(tokens: Vec<Token>) -> String {
    let mut group = Group::default();
    let mut outer = Vec::new();
    // Brackets that are too deep count for nothing.
    let mut ignored = 0;
    for token in tokens {
        match token {
            Token::Operand(operand) => group.push(&operand),
            Token::And => group.operator = None,
            Token::Or => group.operator = Some("|".to_owned()),
            Token::Follows(operator) => group.operator = Some(operator),
            Token::Not => group.is_negated = !group.is_negated,
            Token::Open if outer.len() == DEEPEST => ignored += 1,
            Token::Open => outer.push(std::mem::take(&mut group)),
            Token::Close if ignored > 0 => ignored -= 1,
            Token::Close => outer.pop().into_iter().for_each(|outer| group.close_into(outer)),
        }
    }
    outer.into_iter().rev().for_each(|outer| group.close_into(outer));
    group.text
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn what_a_person_types_becomes_a_query() {
        let cases = [
            ("red mugs", "'red' & 'mugs'"),
            (r#"mug -red OR "tea pot" -"a b"#, "'mug' & !'red' | 'tea pot' & !'a b'"),
            ("or or e-mail or", "'e-mail'"),
            (r#"it's \ a&(:* "or""#, "'it''s' & ' ' & 'a&(:*' & 'or'"),
            ("--- \"\" -", ""),
        ];
        for (text, expected) in cases {
            assert_eq!(from_web_syntax(text), expected);
        }
    }

    #[test]
    fn operators_are_kept_where_they_have_operands() {
        let cases = [
            ("a&!b | c <-> d:* <2> 'e f'", "'a' & !'b' | 'c' <-> 'd':* <2> 'e f'"),
            ("!(a | b) c", "!('a' | 'b') & 'c'"),
            ("| a ) & & ( b <x !", "'a' & ('b' & 'x')"),
            ("((((((a)))))) ()", "(((('a'))))"),
            (":* ' <99999>", "' <99999>'"),
        ];
        for (text, expected) in cases {
            assert_eq!(from_operators(text), expected);
        }
    }
}
