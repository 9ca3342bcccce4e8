//! GraphQL names for whatever a database calls things.

use hashbrown::HashSet;
use heck::{ToLowerCamelCase, ToUpperCamelCase};

use crate::model::names::{singular, snake_case};

/// The names that are taken in one scope.
#[derive(Default)]
pub struct Scope(HashSet<String>);

impl Scope {
    /// The first free one of `choices`, or else the last with a number.
    pub fn claim(&mut self, choices: &[String]) -> String {
        let numbered = (2..).map(|number| format!("{}{number}", choices.last().map_or("", String::as_str)));
        choices.iter().cloned().chain(numbered).find(|name| self.0.insert(name.clone())).unwrap_or_default()
    }
}

/// Keeps the letters of Western Europe, without their accents. Other characters become breaks.
fn ascii(name: &str) -> String {
    const ACCENTED: &str = "àáâãäåçèéêëìíîïñòóôõöøùúûüýÿÀÁÂÃÄÅÇÈÉÊËÌÍÎÏÑÒÓÔÕÖØÙÚÛÜÝ";
    const PLAIN: &str = "aaaaaaceeeeiiiinoooooouuuuyyAAAAAACEEEEIIIINOOOOOOUUUUY";
    let plain = |letter| {
        ACCENTED
            .chars()
            .zip(PLAIN.chars())
            .find(|(accented, _)| *accented == letter)
            .map_or('_', |(_, plain)| plain)
    };
    name.replace('ß', "ss")
        .chars()
        .map(|letter| if letter.is_ascii_alphanumeric() { letter } else { plain(letter) })
        .collect()
}

fn valid(name: String, otherwise: &str) -> String {
    match name.chars().next() {
        None => otherwise.to_owned(),
        Some('0'..='9') => format!("_{name}"),
        Some(_) => name,
    }
}

pub fn pascal(name: &str) -> String {
    ascii(name).to_upper_camel_case()
}

pub fn type_name(name: &str) -> String {
    valid(singular(&pascal(name)), "Unnamed")
}

pub fn field_name(name: &str) -> String {
    valid(ascii(name).to_lower_camel_case(), "unnamed")
}

/// A label stays as it is, if GraphQL can spell it.
pub fn enum_value(label: &str) -> String {
    let name = ascii(label);
    let name =
        if name == label && !name.starts_with("__") { name } else { name.trim_matches('_').to_owned() };
    match valid(name, "unnamed") {
        name if matches!(&*name, "true" | "false" | "null") => name.to_uppercase(),
        name => name,
    }
}

/// Whether `graphql` needs no directive to find `sql`.
pub fn is_default(graphql: &str, sql: &str) -> bool {
    snake_case(graphql) == sql && sql.len() < 63
}

/// As a GraphQL string.
pub fn string(text: &str) -> String {
    serde_json::Value::from(text).to_string()
}

/// One string, or a list of them.
pub fn strings<'s>(texts: impl IntoIterator<Item = &'s String>) -> String {
    match &texts.into_iter().map(|text| string(text)).collect::<Vec<_>>()[..] {
        [only] => only.clone(),
        all => format!("[{}]", all.join(", ")),
    }
}
