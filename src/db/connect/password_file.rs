//! Looks a password up: <https://www.postgresql.org/docs/current/libpq-pgpass.html>.

use std::os::unix::fs::MetadataExt;
use std::path::Path;

use super::hosts::Host;

const GROUP_AND_OTHERS: u32 = 0o077;

/// Why the file is passed over, if it is there and may not be used.
pub fn objection(path: &Path) -> Option<String> {
    let metadata = path.metadata().ok()?;
    let cause = if !metadata.is_file() {
        "it is not a plain file"
    } else if metadata.mode() & GROUP_AND_OTHERS != 0 {
        "others have access to it (chmod 600)"
    } else {
        return None;
    };
    Some(format!("the password file {} is ignored: {cause}", path.display()))
}

/// The password of the first line that matches `host:port:database:user`.
pub fn find(path: &Path, host: &Host, database: &str, user: &str) -> Option<Vec<u8>> {
    if objection(path).is_some() {
        return None;
    }
    let text = std::fs::read(path).ok()?;
    let port = host.port.to_string();
    let names = host.names_in_password_file();
    let password_of = |line: &[u8]| {
        let rest = names.iter().find_map(|name| after_match(line, name))?;
        let rest = [&port, database, user].into_iter().try_fold(rest, after_match)?;
        Some(field(rest).0)
    };
    text.split(|byte| *byte == b'\n')
        .map(|line| line.strip_suffix(b"\r").unwrap_or(line))
        .filter(|line| !line.starts_with(b"#"))
        .find_map(password_of)
        .filter(|password| !password.is_empty())
}

/// The rest of the line, if its first field is `wanted` or a wildcard.
fn after_match<'l>(line: &'l [u8], wanted: &str) -> Option<&'l [u8]> {
    let (value, rest) = field(line);
    rest.filter(|_| line.starts_with(b"*:") || value == wanted.as_bytes())
}

/// The first field without its escapes, and what follows its colon.
fn field(line: &[u8]) -> (Vec<u8>, Option<&[u8]>) {
    let mut value = Vec::new();
    let mut bytes = line.iter();
    while let Some(byte) = bytes.next() {
        match byte {
            b':' => return (value, Some(bytes.as_slice())),
            b'\\' => value.push(*bytes.next().unwrap_or(byte)),
            _ => value.push(*byte),
        }
    }
    (value, None)
}
