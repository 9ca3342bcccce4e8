//! Tells the requests of the server's own page from those of any other page in the same browser.

use std::net::IpAddr;

use axum::http::HeaderMap;
use axum::http::header::{HOST, ORIGIN};
use axum::http::uri::Authority;

/// A browser sends `Origin` with every `POST`, so a request without one is a program's, such as curl's.
pub fn is_own(headers: &HeaderMap) -> bool {
    let header = |name| headers.get(name).map(|value| value.to_str().unwrap_or_default());
    let Some(host) = header(HOST) else { return false };
    is_loopback(host) && header(ORIGIN).is_none_or(|origin| origin.strip_prefix("http://") == Some(host))
}

/// The owner of any other name can point it at this machine, and its pages then have the same origin.
fn is_loopback(host: &str) -> bool {
    let Ok(authority) = host.parse::<Authority>() else { return false };
    let name = authority.host();
    name == "localhost" || name.trim_matches(['[', ']']).parse().is_ok_and(|it: IpAddr| it.is_loopback())
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_origin_must_be_the_host_and_the_host_this_machine() {
        for (host, origin, expected) in [
            ("127.0.0.1:8000", Some("http://127.0.0.1:8000"), true),
            ("localhost:8000", Some("http://localhost:8000"), true),
            ("[::1]:8000", Some("http://[::1]:8000"), true),
            ("localhost", None, true),
            ("localhost:8000", Some("http://localhost:3000"), false),
            ("localhost:8000", Some("null"), false),
            ("other.example:8000", Some("http://other.example:8000"), false),
            ("localhost.other.example", None, false),
            ("", None, false),
        ] {
            let mut headers = HeaderMap::from_iter([(HOST, host.parse().unwrap())]);
            headers.extend(origin.map(|origin| (ORIGIN, origin.parse().unwrap())));
            assert_eq!(is_own(&headers), expected, "{host} {origin:?}");
        }
    }
}
