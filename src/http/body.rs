//! The body of an answer: one buffer, or chunks where it has a large introspection.

use std::convert::Infallible;
use std::iter;

use axum::body::{Body, Bytes};
use futures_util::{StreamExt, stream};

use crate::response::Response;

pub fn single(response: Response) -> Body {
    if response.is_written() { response.into_bytes().into() } else { chunked(response.into_chunks()) }
}

/// A JSON array of one response or more.
pub fn batch(responses: Vec<Response>) -> Body {
    let is_written = responses.iter().all(Response::is_written);
    let separators = iter::once("[").chain(iter::repeat(",")).map(Bytes::from);
    let members = separators.zip(responses);
    let chunks =
        members.flat_map(|(separator, response)| iter::once(separator).chain(response.into_chunks()));
    let chunks = chunks.chain([Bytes::from("]")]);
    if is_written { chunks.collect::<Vec<_>>().concat().into() } else { chunked(chunks) }
}

/// A chunk is written only when the connection has room for it, and other requests run between two chunks.
fn chunked(chunks: impl Iterator<Item = Bytes> + Send + 'static) -> Body {
    Body::from_stream(stream::iter(chunks).then(|chunk| async {
        tokio::task::yield_now().await;
        Ok::<_, Infallible>(chunk)
    }))
}
