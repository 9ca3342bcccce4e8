//! An engine's answer.

pub(crate) mod introspection;

use std::iter;

use bytes::Bytes;
use serde::Deserialize;
use serde::de::DeserializeOwned;

use crate::error::{Code, Error};
use introspection::Introspection;

/// A GraphQL response, already written as JSON.
#[derive(Clone, Debug, PartialEq)]
pub struct Response {
    body: Bytes,
    /// Where `data` ends in the body. `None` if the request was refused before it ran.
    data_end: Option<usize>,
    codes: Vec<Code>,
    /// What `body` still lacks, in order. Only the HTTP handlers are ever given a response that has some.
    gaps: Vec<Gap>,
}

/// A place in a response's body where an introspection belongs.
#[derive(Clone, Debug, PartialEq)]
pub(crate) struct Gap {
    pub offset: usize,
    pub introspection: Introspection,
}

/// Why a response could not be read as a value of the caller's type.
#[derive(Debug, thiserror::Error)]
#[non_exhaustive]
pub enum QueryError {
    /// The response has errors: at least one.
    #[error("{}", .0.iter().map(Error::message).collect::<Vec<_>>().join("; "))]
    Failed(Vec<Error>),
    /// The data does not fit the type.
    #[error("the answer does not fit the type: {0}")]
    Deserialize(#[from] serde_json::Error),
}

impl Response {
    pub(crate) const DATA_PREFIX: &[u8] = b"{\"data\":";

    pub(crate) fn new(body: Vec<u8>, data_end: usize, codes: Vec<Code>) -> Self {
        Self { body: body.into(), data_end: Some(data_end), codes, gaps: Vec::new() }
    }

    pub(crate) fn with_gaps(self, gaps: Vec<Gap>) -> Self {
        Self { gaps, ..self }
    }

    /// For a request that never ran, and so has no `data`.
    pub(crate) fn refused(errors: &[Error]) -> Self {
        let body = format!("{{\"errors\":{}}}", serde_json::to_string(errors).unwrap_or_default());
        let codes = errors.iter().map(Error::code).collect();
        Self { body: body.into(), data_end: None, codes, gaps: Vec::new() }
    }

    /// For a request that failed as a whole while it ran.
    pub(crate) fn failed(error: &Error) -> Self {
        let body =
            format!("{{\"data\":null,\"errors\":[{}]}}", serde_json::to_string(error).unwrap_or_default());
        Self::new(body.into_bytes(), Self::DATA_PREFIX.len() + "null".len(), vec![error.code()])
    }

    pub(crate) fn codes(&self) -> &[Code] {
        &self.codes
    }

    pub(crate) fn raw_data(&self) -> Option<&[u8]> {
        self.body.get(Self::DATA_PREFIX.len()..self.data_end?)
    }

    /// Whether it has no gap.
    pub(crate) fn is_written(&self) -> bool {
        self.gaps.is_empty()
    }

    /// Those that are not written yet.
    pub(crate) fn introspections(&self) -> impl Iterator<Item = &Introspection> {
        self.gaps.iter().map(|gap| &gap.introspection)
    }

    /// The same response with its gaps filled.
    pub(crate) fn written(&self) -> Self {
        let mut body = Vec::new();
        self.clone().into_chunks().for_each(|chunk| body.extend_from_slice(&chunk));
        let added = body.len() - self.body.len();
        let data_end = self.data_end.map(|end| end + added);
        Self { body: body.into(), data_end, codes: self.codes.clone(), gaps: Vec::new() }
    }

    /// The whole response as JSON. A gap is filled only as its chunks are asked for.
    pub(crate) fn into_chunks(self) -> impl Iterator<Item = Bytes> {
        let Self { mut body, gaps, .. } = self;
        let end = body.split_off(gaps.last().map_or(0, |gap| gap.offset));
        let mut start = 0;
        let up_to_end_of = move |gap: Gap| {
            let before = body.slice(start..gap.offset);
            start = gap.offset;
            iter::once(before).chain(gap.introspection.chunks().map(Bytes::from))
        };
        gaps.into_iter().flat_map(up_to_end_of).chain([end])
    }

    /// The whole response as JSON, in UTF-8.
    pub fn as_bytes(&self) -> &[u8] {
        &self.body
    }

    /// The whole response as JSON, without a copy.
    pub fn into_bytes(self) -> Bytes {
        self.body
    }

    /// Whether there are no errors.
    pub fn is_ok(&self) -> bool {
        self.codes.is_empty()
    }

    /// The errors. There can be data beside them.
    pub fn errors(&self) -> Vec<Error> {
        #[derive(Deserialize)]
        struct Body {
            errors: Vec<Error>,
        }
        if self.is_ok() {
            Vec::new()
        } else {
            serde_json::from_slice(&self.body).map_or(Vec::new(), |body: Body| body.errors)
        }
    }

    /// Reads `data` as a `T`.
    ///
    /// # Errors
    ///
    /// If the response has any error, even beside some data, or if the data does not fit `T`.
    pub fn data<T: DeserializeOwned>(&self) -> Result<T, QueryError> {
        match self.raw_data().filter(|_| self.is_ok()) {
            Some(data) => Ok(serde_json::from_slice(data)?),
            None => Err(QueryError::Failed(self.errors())),
        }
    }
}

impl From<Error> for Response {
    fn from(error: Error) -> Self {
        Self::refused(&[error])
    }
}

/// As JSON.
impl std::fmt::Display for Response {
    fn fmt(&self, formatter: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        formatter.write_str(&String::from_utf8_lossy(&self.body))
    }
}
