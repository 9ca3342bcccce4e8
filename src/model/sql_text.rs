//! The text of an `@sql`, cut where Terrace puts something in.
//!
//! It is read only as far as that takes: strings, comments, brackets, `this` and `$name`. The rules are at
//! <https://www.postgresql.org/docs/current/sql-syntax-lexical.html>. PostgreSQL judges the rest at the start.

use hashbrown::HashSet;

use super::names::identifier;
use crate::diagnostic::Position;

/// Stands for a line break within quotes, which indenting the SQL must leave alone. No SQL can hold a NUL.
pub const QUOTED_LINE_BREAK: &str = "\0";
/// The caller's claims are `$claims`.
pub const CLAIMS: &str = "claims";

const READING_WORDS: [&str; 3] = ["select", "values", "table"];
const WRITING_WORDS: [&str; 4] = ["insert", "update", "delete", "merge"];

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub struct SqlId(pub usize);

#[derive(Debug)]
pub struct SqlText {
    pub id: SqlId,
    pub at: Position,
    pub parts: Vec<SqlPart>,
    pub form: SqlForm,
    /// Every name in it. An alias of Terrace's must be none of these.
    pub names: HashSet<String>,
    /// The names that a bracket follows, among which are the functions that it calls.
    pub calls: Vec<String>,
}

#[derive(Clone, Debug, PartialEq)]
pub enum SqlPart {
    Text(String),
    /// `this.name`
    Column(String),
    /// `this` alone.
    Row,
    /// `$name`
    Argument(String),
    Claims,
    /// The end of a `with` that the text begins with.
    EndOfWith,
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum SqlForm {
    Expression,
    Query,
    /// An `insert`, `update`, `delete` or `merge`.
    Write,
}

#[derive(Clone, Copy, Debug, PartialEq)]
enum Token<'t> {
    /// White space, or what is left of a comment.
    Space(&'t str),
    Word(&'t str),
    /// With its quotes, as is a string.
    QuotedName(&'t str),
    String(&'t str),
    /// Without its `$`.
    Parameter(&'t str),
    Other(&'t str),
}

impl SqlText {
    /// With `gives_rows`, a plain function call stands for `select * from` it.
    pub fn parse(id: SqlId, at: Position, text: &str, gives_rows: bool) -> Result<Self, String> {
        let tokens = statement(text)?;
        let main = main_word(&tokens);
        let is_among = |words: &[&str]| main.is_some_and(|main| tokens[main].is_one_of(words));
        let is_query = is_among(&READING_WORDS) || tokens[0].is_one_of(&["with"]);
        let form = match is_among(&WRITING_WORDS) {
            true => SqlForm::Write,
            false if is_query || gives_rows => SqlForm::Query,
            false => SqlForm::Expression,
        };
        let mut parts = Vec::new();
        if form == SqlForm::Query && !is_query && tokens[0] != Token::Other("(") {
            push_text(&mut parts, "select * from ");
        }
        cut(&tokens, main.filter(|main| *main > 0), &mut parts);
        let solid: Vec<_> = tokens.iter().filter(|token| !token.is_space()).collect();
        let called = solid.windows(2).filter(|pair| *pair[1] == Token::Other("("));
        Ok(Self {
            id,
            at,
            parts,
            form,
            names: tokens.iter().filter_map(Token::name).collect(),
            calls: called.filter_map(|pair| pair[0].name()).collect(),
        })
    }

    /// The columns that it names after `this`.
    pub fn columns(&self) -> impl Iterator<Item = &String> {
        self.parts.iter().filter_map(|part| if let SqlPart::Column(name) = part { Some(name) } else { None })
    }

    /// The name in each use of an argument.
    pub fn arguments(&self) -> impl Iterator<Item = &String> {
        self.parts
            .iter()
            .filter_map(|part| if let SqlPart::Argument(name) = part { Some(name) } else { None })
    }

    pub fn takes_whole_row(&self) -> bool {
        self.parts.contains(&SqlPart::Row)
    }
}

impl Token<'_> {
    fn is_space(&self) -> bool {
        matches!(self, Self::Space(_))
    }

    fn is_one_of(&self, words: &[&str]) -> bool {
        matches!(self, Self::Word(own) if words.iter().any(|word| own.eq_ignore_ascii_case(word)))
    }

    /// As PostgreSQL stores it.
    fn name(&self) -> Option<String> {
        match self {
            Self::Word(word) => Some(identifier(&word.to_ascii_lowercase())),
            Self::QuotedName(quoted) => Some(identifier(&quoted[1..quoted.len() - 1].replace("\"\"", "\""))),
            _ => None,
        }
    }

    /// How it changes the depth of brackets.
    fn nesting(&self) -> isize {
        match self {
            Self::Other("(") => 1,
            Self::Other(")") => -1,
            _ => 0,
        }
    }
}

/// The tokens of one statement, without what surrounds it. There is at least one.
fn statement(mut text: &str) -> Result<Vec<Token<'_>>, String> {
    if text.contains('\0') {
        return Err("it holds a NUL character".to_owned());
    }
    let mut tokens = Vec::new();
    // A string goes on in the next one, which has escapes too if the first began with `E`.
    let mut has_escapes = false;
    while !text.is_empty() {
        let (token, length) = next_token(text, has_escapes)?;
        has_escapes = match token {
            Token::String(string) => has_escapes || string.starts_with(['e', 'E']),
            other => has_escapes && other.is_space(),
        };
        tokens.extend((!tokens.is_empty() || !token.is_space()).then_some(token));
        text = &text[length..];
    }
    while tokens.pop_if(|last| last.is_space() || *last == Token::Other(";")).is_some() {}
    let mut depth = 0;
    for token in &tokens {
        depth += token.nesting();
        match token {
            Token::Other(";") => return Err("it must be one statement".to_owned()),
            _ if depth < 0 => return Err("a `)` closes nothing".to_owned()),
            _ => {}
        }
    }
    match depth {
        _ if tokens.is_empty() => Err("it is empty".to_owned()),
        0 => Ok(tokens),
        _ => Err("a `(` is not closed".to_owned()),
    }
}

/// The first token of `text`, which is not empty, and its length.
fn next_token(text: &str, has_escapes: bool) -> Result<(Token<'_>, usize), String> {
    let is_letter = |letter: char| letter.is_ascii_alphanumeric() || letter == '_' || !letter.is_ascii();
    let run = |start: usize, goes_on: &dyn Fn(char) -> bool| {
        text[start..].find(|letter| !goes_on(letter)).map_or(text.len(), |length| start + length)
    };
    let (token, length): (fn(_) -> _, _) = match text.as_bytes() {
        [b'-', b'-', ..] => return Ok((Token::Space(""), run(0, &|it| !matches!(it, '\n' | '\r')))),
        [b'/', b'*', ..] => return Ok((Token::Space(" "), comment_length(text)?)),
        [b'\'', ..] => (Token::String, quoted_length(text, has_escapes)?),
        [b'e' | b'E', b'\'', ..] => (Token::String, 1 + quoted_length(&text[1..], true)?),
        [b'"', ..] => (Token::QuotedName, quoted_length(text, false)?),
        [b'$', b'0'..=b'9', ..] => return Err("an argument goes by its name: write `$name`".to_owned()),
        [b'$', ..] => {
            let end = run(1, &is_letter);
            if !text[end..].starts_with('$') {
                return Ok((Token::Parameter(&text[1..end]), end));
            }
            let (tag, rest) = text.split_at(end + 1);
            let body = rest.find(tag).ok_or_else(|| format!("`{tag}` is not closed"))?;
            (Token::String, body + 2 * tag.len())
        }
        [first, ..] if first.is_ascii_whitespace() => (Token::Space, run(0, &|it| it.is_ascii_whitespace())),
        _ if text.starts_with(is_letter) => (Token::Word, run(0, &|it| is_letter(it) || it == '$')),
        _ => (Token::Other, 1),
    };
    Ok((token(&text[..length]), length))
}

/// `text` begins with the quote, which stands for itself where it is doubled.
fn quoted_length(text: &str, has_escapes: bool) -> Result<usize, String> {
    let bytes = text.as_bytes();
    let quote = bytes[0];
    let mut next = 1;
    loop {
        next += match bytes.get(next..).unwrap_or_default() {
            [] => return Err(format!("a `{}` is not closed", char::from(quote))),
            [b'\\', ..] if has_escapes => 2,
            [first, second, ..] if *first == quote && *second == quote => 2,
            [first, ..] if *first == quote => return Ok(next + 1),
            _ => 1,
        };
    }
}

/// Such comments nest.
fn comment_length(text: &str) -> Result<usize, String> {
    let mut depth = 1;
    let mut next = 2;
    while depth > 0 {
        match &text.as_bytes()[next..] {
            [] => return Err("a comment is not closed".to_owned()),
            [b'/', b'*', ..] => depth += 1,
            [b'*', b'/', ..] => depth -= 1,
            _ => {
                next += 1;
                continue;
            }
        }
        next += 2;
    }
    Ok(next)
}

/// The position of the word that says what the statement does. It is the first, or follows a `with`.
fn main_word(tokens: &[Token]) -> Option<usize> {
    if !tokens[0].is_one_of(&["with"]) {
        return Some(0);
    }
    let mut depth = 0;
    let mut has_query = false;
    tokens.iter().position(|token| {
        depth += token.nesting();
        has_query |= depth > 0;
        has_query && depth == 0 && (token.is_one_of(&READING_WORDS) || token.is_one_of(&WRITING_WORDS))
    })
}

fn cut(tokens: &[Token], end_of_with: Option<usize>, parts: &mut Vec<SqlPart>) {
    let solid_after = |index: usize| (index + 1..tokens.len()).find(|next| !tokens[*next].is_space());
    let mut index = 0;
    while let Some(token) = tokens.get(index) {
        parts.extend((end_of_with == Some(index)).then_some(SqlPart::EndOfWith));
        let follows_dot = index > 0 && tokens[index - 1] == Token::Other(".");
        match *token {
            Token::Word(_) if token.is_one_of(&["this"]) && !follows_dot => {
                let dot = solid_after(index).filter(|dot| tokens[*dot] == Token::Other("."));
                match dot.and_then(solid_after).and_then(|last| Some((last, tokens[last].name()?))) {
                    Some((last, name)) => {
                        parts.push(SqlPart::Column(name));
                        index = last;
                    }
                    None => parts.push(SqlPart::Row),
                }
            }
            Token::Parameter(CLAIMS) => parts.push(SqlPart::Claims),
            Token::Parameter(name) => parts.push(SqlPart::Argument(name.to_owned())),
            Token::String(text) | Token::QuotedName(text) => {
                push_text(parts, &text.replace('\n', QUOTED_LINE_BREAK));
            }
            Token::Space(text) | Token::Word(text) | Token::Other(text) => push_text(parts, text),
        }
        index += 1;
    }
}

fn push_text(parts: &mut Vec<SqlPart>, text: &str) {
    match parts.last_mut() {
        Some(SqlPart::Text(last)) => last.push_str(text),
        _ => parts.push(SqlPart::Text(text.to_owned())),
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn shown(text: &str, gives_rows: bool) -> Result<String, String> {
        let sql = SqlText::parse(SqlId(0), None, text, gives_rows)?;
        let parts = sql.parts.iter().map(|part| match part {
            SqlPart::Text(text) => text.clone(),
            other => format!("<{other:?}>").replace('"', ""),
        });
        Ok(format!("{:?}: {}", sql.form, parts.collect::<String>()))
    }

    #[test]
    fn only_what_stands_outside_strings_and_comments_is_replaced() {
        let cases = [
            ("THIS . Name || this.\"A b\"", "Expression: <Column(name)> || <Column(A b)>"),
            ("f(this, $n, $claims, x.this)", "Expression: f(<Row>, <Argument(n)>, <Claims>, x.this)"),
            ("'$a''this' || \"$b\" -- $c ( '", "Expression: '$a''this' || \"$b\""),
            (r"E'\'$a' || '\' || $b", r"Expression: E'\'$a' || '\' || <Argument(b)>"),
            ("$q$ $$ $a ' $q$ || $$\n;$$;", "Expression: $q$ $$ $a ' $q$ || $$\0;$$"),
            ("a$b/* /* $c */ ) */thistle", "Expression: a$b thistle"),
            (" -- why\n Select 1", "Query: Select 1"),
            (
                "with a(x) as (select 1) delete from t",
                "Write: with a(x) as (select 1) <EndOfWith>delete from t",
            ),
            ("with a as (delete from t) table b", "Query: with a as (delete from t) <EndOfWith>table b"),
        ];
        for (text, expected) in cases {
            assert_eq!(shown(text, false).unwrap(), expected);
        }
        assert_eq!(shown("f($a)", true).unwrap(), "Query: select * from f(<Argument(a)>)");
        assert_eq!(shown("(table a) limit 1", true).unwrap(), "Query: (table a) limit 1");
    }

    #[test]
    fn a_carriage_return_ends_a_comment() {
        assert_eq!(shown("a -- why\r+ $b", false).unwrap(), "Expression: a \r+ <Argument(b)>");
    }

    #[test]
    fn a_string_keeps_its_escapes_where_it_is_continued() {
        assert_eq!(
            shown("E'a'\n'\\' $b' || '\\' || $c", false).unwrap(),
            "Expression: E'a'\n'\\' $b' || '\\' || <Argument(c)>"
        );
    }

    #[test]
    fn a_text_cannot_reach_out_of_its_brackets() {
        for text in
            ["", " -- \n;", "1) or (2", "(1", "1; 2", "'a", "\"a", r"e'\", "$a$ b", "/* /* */", "$1", "\0"]
        {
            assert!(shown(text, false).is_err(), "{text}");
        }
    }
}
