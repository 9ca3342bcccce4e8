//! Splits a URI or a `key=value` string into pairs. No error quotes the text: it may hold a password.

use std::iter::Peekable;
use std::str::Chars;

use percent_encoding::percent_decode_str;

use super::parameters::keyword;

const SCHEMES: [&str; 2] = ["postgres://", "postgresql://"];

pub struct Written {
    /// In order. A later one replaces an earlier one of its name.
    pub pairs: Vec<(String, String)>,
    pub is_uri: bool,
    /// An `@` follows the host, so what was read as the host may be a piece of a password.
    pub has_stray_at: bool,
}

pub fn parse(text: &str) -> Result<Written, String> {
    if text.contains('\0') {
        return Err(malformed("this one holds a zero byte"));
    }
    match without_scheme(text) {
        Some(rest) => uri(rest.trim_end()),
        None => Ok(Written { pairs: key_values(text)?, is_uri: false, has_stray_at: false }),
    }
}

/// A comma separates two URLs only where the second begins, so those in passwords and host lists stay.
pub fn split_urls(list: &str) -> Vec<String> {
    let mut urls: Vec<String> = Vec::new();
    for piece in list.split(',') {
        match urls.last_mut() {
            Some(url) if without_scheme(piece.trim_start()).is_none() => {
                url.push(',');
                url.push_str(piece);
            }
            _ => urls.push(piece.trim_start().to_owned()),
        }
    }
    urls.retain(|url| !url.is_empty());
    urls
}

fn without_scheme(text: &str) -> Option<&str> {
    SCHEMES.iter().find_map(|scheme| text.strip_prefix(scheme))
}

pub fn malformed(cause: &str) -> String {
    format!("one looks like postgres://user:password@host:5432/name, or host=… dbname=… ({cause})")
}

/// `[user[:password]@][host[:port][,…]][/name][?key=value[&…]]`
fn uri(text: &str) -> Result<Written, String> {
    let (credentials, rest) = split_credentials(text);
    let (user, password) = credentials.split_once(':').unwrap_or((credentials, ""));
    let (rest, query) = rest.split_once('?').unwrap_or((rest, ""));
    let (addresses, database) = rest.split_once('/').unwrap_or((rest, ""));
    let addresses: Vec<_> = addresses.split(',').map(host_and_port).collect::<Result<_, _>>()?;
    let (hosts, ports): (Vec<_>, Vec<_>) = addresses.into_iter().unzip();
    let hosts = hosts.join(",");
    let ports = ports.join(",");

    let mut pairs = Vec::new();
    let parts =
        [("user", user), ("password", password), ("host", &hosts), ("port", &ports), ("dbname", database)];
    for (key, value) in parts {
        if !value.is_empty() {
            pairs.push((key.to_owned(), decode(value)?));
        }
    }
    for pair in query.split('&').filter(|pair| !pair.is_empty()) {
        let (key, value) = pair.split_once('=').unwrap_or((pair, ""));
        let key = decode(key)?;
        if key.contains('@') || (keyword(&key).is_some() && !pair.contains('=')) {
            return Err(malformed("what follows `?` is not key=value"));
        }
        let value =
            if plus_is_space(&key, value) { decode(&value.replace('+', " "))? } else { decode(value)? };
        pairs.push((key, value));
    }
    Ok(Written { pairs, is_uri: true, has_stray_at: database.contains('@') })
}

/// libpq ends the credentials at the first `@`. No host has one in its name, so the last will do as
/// well, and lets a password hold one.
fn split_credentials(text: &str) -> (&str, &str) {
    let before_path = text.split('/').next().unwrap_or_default();
    let Some(first) = before_path.find('@') else { return ("", text) };
    let is_in_query = text[..first]
        .split_once('?')
        .is_some_and(|(_, query)| query.split_once('=').is_some_and(|(key, _)| keyword(key).is_some()));
    if is_in_query {
        return ("", text);
    }
    let before_query = before_path[first..].split('?').next().unwrap_or_default();
    let last = first + before_query.rfind('@').unwrap_or_default();
    (&text[..last], &text[last + 1..])
}

fn host_and_port(address: &str) -> Result<(&str, &str), String> {
    let Some(bracketed) = address.strip_prefix('[') else {
        return Ok(address.split_once(':').unwrap_or((address, "")));
    };
    let split = bracketed.split_once("]:").or_else(|| Some((bracketed.strip_suffix(']')?, "")));
    split.filter(|(host, _)| !host.is_empty()).ok_or_else(|| malformed("an IPv6 address looks like [::1]"))
}

/// To libpq a `+` is itself. It is taken for a space only where no server would accept it otherwise.
fn plus_is_space(key: &str, value: &str) -> bool {
    let separates_options = value.contains("-c+") || value.contains("+-");
    key.starts_with("options[") || (key == "options" && separates_options && !value.contains("%20"))
}

fn decode(text: &str) -> Result<String, String> {
    match percent_decode_str(text).decode_utf8() {
        Ok(decoded) if !decoded.contains('\0') => Ok(decoded.into_owned()),
        _ => Err(malformed("a % escape is zero, or is not UTF-8")),
    }
}

/// `key = value key = 'a value'`, with `\` before a character that is to be taken as it is.
fn key_values(text: &str) -> Result<Vec<(String, String)>, String> {
    let mut pairs = Vec::new();
    let mut rest = text.chars().peekable();
    skip_spaces(&mut rest);
    loop {
        let key: String =
            std::iter::from_fn(|| rest.next_if(|c| c.is_ascii_alphanumeric() || *c == '_')).collect();
        skip_spaces(&mut rest);
        if key.is_empty() || rest.next() != Some('=') {
            return Err(malformed("this one is neither"));
        }
        skip_spaces(&mut rest);
        pairs.push((key, value(&mut rest)?));
        skip_spaces(&mut rest);
        if rest.peek().is_none() {
            return Ok(pairs);
        }
    }
}

fn value(rest: &mut Peekable<Chars>) -> Result<String, String> {
    let is_quoted = rest.next_if_eq(&'\'').is_some();
    let mut value = String::new();
    loop {
        match rest.next() {
            None if is_quoted => return Err(malformed("a quote is not closed")),
            None => return Ok(value),
            Some('\'') if is_quoted => return Ok(value),
            Some(space) if !is_quoted && space.is_ascii_whitespace() => return Ok(value),
            Some('\\') => value.extend(rest.next()),
            Some(other) => value.push(other),
        }
    }
}

fn skip_spaces(rest: &mut Peekable<Chars>) {
    while rest.next_if(char::is_ascii_whitespace).is_some() {}
}
