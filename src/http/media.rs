//! Media types: what a request is written in, and what it wants back.

use axum::http::HeaderMap;
use axum::http::header::{ACCEPT, CONTENT_TYPE};

/// The two media types of the GraphQL-over-HTTP specification.
#[derive(Clone, Copy, PartialEq)]
pub enum Media {
    /// Every well-formed request gets status 200.
    Json,
    /// A request that could not run gets status 400.
    GraphqlResponse,
}

impl Media {
    /// `None` if the client takes neither.
    pub fn accepted(headers: &HeaderMap) -> Option<Self> {
        if headers.get(ACCEPT).is_none_or(|accept| accept.is_empty()) {
            return Some(Self::Json);
        }
        let rank = |(range, quality): (&str, f32)| {
            let is = |name: &str| range.eq_ignore_ascii_case(name);
            match range {
                _ if is("application/graphql-response+json") => Some((Self::GraphqlResponse, (quality, 2))),
                _ if is("application/json") => Some((Self::Json, (quality, 1))),
                "*/*" | "application/*" => Some((Self::Json, (quality, 0))),
                _ => None,
            }
        };
        let ours = ranges(headers).filter(|(_, quality)| *quality > 0.0).filter_map(rank);
        ours.reduce(|best, next| if next.1 > best.1 { next } else { best }).map(|(media, _)| media)
    }

    pub fn content_type(self) -> &'static str {
        match self {
            Self::Json => "application/json; charset=utf-8",
            Self::GraphqlResponse => "application/graphql-response+json; charset=utf-8",
        }
    }
}

/// Whether `Accept` has this very type.
pub fn names(headers: &HeaderMap, media: &str) -> bool {
    ranges(headers).any(|(range, _)| range == media)
}

/// No form can send this type, so a page from another origin cannot post without CORS's consent.
pub fn is_json(headers: &HeaderMap) -> bool {
    let content_type = headers.get(CONTENT_TYPE).and_then(|value| value.to_str().ok());
    let mut parts = content_type.unwrap_or_default().split(';').map(str::trim);
    let is_utf8 = |charset: &str| {
        ["utf-8", "utf8"].iter().any(|name| charset.trim_matches('"').eq_ignore_ascii_case(name))
    };
    parts.next().is_some_and(|media| media.eq_ignore_ascii_case("application/json"))
        && parts
            .filter_map(|part| part.split_once('='))
            .all(|(name, value)| !name.eq_ignore_ascii_case("charset") || is_utf8(value))
}

/// The media ranges of `Accept`, each with its quality.
fn ranges(headers: &HeaderMap) -> impl Iterator<Item = (&str, f32)> {
    let lists = headers.get_all(ACCEPT).iter().filter_map(|value| value.to_str().ok());
    lists.flat_map(|list| list.split(',')).map(|range| {
        let mut parts = range.split(';').map(str::trim);
        let range = parts.next().unwrap_or_default();
        (range, parts.find_map(|part| part.strip_prefix("q=")?.parse().ok()).unwrap_or(1.0))
    })
}
