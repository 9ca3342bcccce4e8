//! Holds the introspections of a request to their limit, and writes those that are not sent in chunks.

use tokio::sync::Semaphore;
use tokio::time::{Instant, timeout_at};

use crate::config::Limits;
use crate::db::Failure;
use crate::error::{Code, Error, Result};
use crate::response::Response;
use crate::response::introspection::{CHUNK_BYTES, Introspection};

/// An introspection up to this size is written at once, on the event loop.
const SMALL_BYTES: usize = CHUNK_BYTES;

/// How a response reaches whoever asked.
#[derive(Clone, Copy, PartialEq)]
pub enum Delivery {
    /// As one buffer, which `--max-response-bytes` bounds.
    Whole,
    /// By [`Response::into_chunks`]. An introspection then takes no memory for its size, and so may be as
    /// large as the description of the whole API, whatever the limit.
    Chunked,
}

/// Measures the introspections among the responses of one request. A response that is too large fails.
pub async fn complete(responses: &mut [Response], delivery: Delivery, limits: &Limits, deadline: Instant) {
    let written: usize = responses.iter().map(|response| response.as_bytes().len()).sum();
    let mut budget = Budget { delivery, limit: limits.max_response_bytes.saturating_sub(written), used: 0 };
    let mut refusal: Option<Error> = None;
    for response in responses.iter_mut().filter(|response| !response.is_written()) {
        let completed = match (budget.small_size(response), &refusal) {
            (Some(size), _) => Ok((response.written(), size)),
            // To refuse one takes as long as to answer the largest, so a batch can ask for that only once.
            (None, Some(refusal)) => Err(refusal.clone()),
            (None, None) => complete_large(response.clone(), budget, limits, deadline).await,
        };
        match completed {
            Ok((completed, size)) => {
                *response = completed;
                budget.used += size;
            }
            Err(error) => *response = Response::failed(refusal.insert(error)),
        }
    }
}

/// The response as it is to be delivered, and the size of its introspections.
async fn complete_large(
    response: Response,
    budget: Budget,
    limits: &Limits,
    deadline: Instant,
) -> Result<(Response, usize)> {
    // One at a time and off the event loops, so that a flood of them takes one core at most.
    static TURN: Semaphore = Semaphore::const_new(1);
    let is_measured = response.introspections().all(|it| it.known_size().is_some());
    let completed = if is_measured && budget.delivery == Delivery::Chunked {
        budget.complete(response)
    } else {
        let Ok(turn) = timeout_at(deadline, TURN.acquire()).await else {
            return Err(Error::new(Code::Overloaded, "too many large introspection queries are waiting"));
        };
        let task = tokio::task::spawn_blocking(move || {
            let _turn = turn;
            budget.complete(response)
        });
        timeout_at(deadline, task)
            .await
            .map_err(|_| Failure::timeout(limits).into_error())?
            .map_err(Error::internal)?
    };
    completed.ok_or_else(|| limits.too_large())
}

/// The bytes that the introspections of one request may take together.
#[derive(Clone, Copy)]
struct Budget {
    delivery: Delivery,
    /// What the rest of the request has left of `--max-response-bytes`.
    limit: usize,
    used: usize,
}

impl Budget {
    fn small_size(self, response: &Response) -> Option<usize> {
        size_within(response, SMALL_BYTES.min(self.limit.saturating_sub(self.used)))
    }

    fn complete(self, response: Response) -> Option<(Response, usize)> {
        let limit = match self.delivery {
            Delivery::Whole => self.limit,
            Delivery::Chunked => self.limit.max(response.introspections().next()?.api.description_bytes()),
        };
        let size = size_within(&response, limit.saturating_sub(self.used))?;
        Some((if self.delivery == Delivery::Whole { response.written() } else { response }, size))
    }
}

fn size_within(response: &Response, limit: usize) -> Option<usize> {
    let add = |total: usize, next: &Introspection| Some(total + next.size_within(limit - total)?);
    response.introspections().try_fold(0, add)
}
