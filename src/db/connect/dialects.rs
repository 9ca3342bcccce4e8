//! Parameters that are not libpq's own. Each is translated, ignored with a warning, or, if ignoring
//! it might make a connection less safe than was meant, refused.

use super::parameters::{Parameters, keyword};
use super::syntax::Written;

/// sqlx's spellings.
const ALIASES: [(&str, &str); 5] = [
    ("ssl-mode", "sslmode"),
    ("ssl-ca", "sslrootcert"),
    ("ssl-root-cert", "sslrootcert"),
    ("ssl-cert", "sslcert"),
    ("ssl-key", "sslkey"),
];

/// An unknown name that holds one of these is about security.
const SECURITY_WORDS: [&str; 9] =
    ["ssl", "tls", "cert", "gss", "crypt", "auth", "binding", "secur", "verify"];
/// So is one that is within [`NEAR_MISS`] edits of one of these.
const SECURITY_KEYWORDS: [&str; 9] = [
    "sslmode",
    "sslrootcert",
    "sslcert",
    "sslkey",
    "sslcrl",
    "channel_binding",
    "require_auth",
    "requirepeer",
    "gssencmode",
];
const NEAR_MISS: usize = 2;

pub fn translate(written: Written) -> Result<Parameters, String> {
    let mut parameters = Parameters::default();
    parameters.hides_hosts = written.has_stray_at;
    let mut is_strict = false;
    let mut follows_password = false;
    for (key, value) in written.pairs {
        let alias = ALIASES.iter().find(|(alias, _)| *alias == key).map(|(_, name)| *name);
        if let Some(name) = keyword(&key).or(alias) {
            follows_password = name.ends_with("password");
            parameters.set(name, value);
            continue;
        }
        if let Some(setting) = key.strip_prefix("options[").and_then(|rest| rest.strip_suffix(']')) {
            let escaped = format!("{setting}={value}").replace('\\', "\\\\").replace(' ', "\\ ");
            parameters.more_options.push(format!("-c {escaped}"));
            continue;
        }
        match (key.as_str(), value.as_str()) {
            ("ssl" | "requiressl", "true" | "1" | "require") => {
                if !parameters.get("sslmode").is_some_and(|mode| mode.starts_with("verify")) {
                    parameters.set("sslmode", "require");
                }
            }
            ("ssl", "verify-ca" | "verify-full") => parameters.set("sslmode", value),
            ("ssl", "false" | "0" | "disable") => parameters.fill("sslmode", "disable"),
            ("ssl", "prefer") | ("requiressl", "0") => parameters.fill("sslmode", "prefer"),
            // Prisma's. Its lenient value asks for no check, so there is nothing to obey.
            ("sslaccept", "strict") => is_strict = true,
            ("sslaccept", "accept_invalid_certs") => parameters.ignore("`sslaccept`"),
            _ => {
                // It may be the rest of a password that holds a separator.
                let is_secret = follows_password || written.has_stray_at;
                let shown = if is_secret {
                    "a parameter after the password".to_owned()
                } else {
                    format!("`{}`", key.escape_debug())
                };
                if is_about_security(&key) {
                    return Err(format!(
                        "{shown} seems to be about security, and is not understood: use libpq's parameters, \
                         such as sslmode and sslrootcert"
                    ));
                }
                if !written.is_uri {
                    return Err(format!("{shown} is not one of libpq's parameters"));
                }
                parameters.ignore(&shown);
            }
        }
    }
    if is_strict {
        parameters.set("sslmode", "verify-full");
    }
    Ok(parameters)
}

fn is_about_security(key: &str) -> bool {
    let key = key.to_ascii_lowercase();
    SECURITY_WORDS.iter().any(|word| key.contains(word))
        || SECURITY_KEYWORDS.iter().any(|name| strsim::damerau_levenshtein(name, &key) <= NEAR_MISS)
}
