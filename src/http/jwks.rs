//! An issuer's published signing keys, fetched again as they rotate.

use std::time::Duration;

use jsonwebtoken::jwk::Jwk;
use jsonwebtoken::{Algorithm, DecodingKey, Header};
use parking_lot::RwLock;
use serde_json::Value;
use tokio::time::{Instant, sleep_until};

use crate::error::SetupError;
use crate::outgoing;

/// A key that was withdrawn is trusted for this long at most, while the issuer can be reached.
const MAX_AGE: Duration = Duration::from_secs(60);
/// Tokens with unknown keys cannot make us ask the issuer more often than this.
const SHORTEST_PAUSE: Duration = Duration::from_secs(1);
const FETCH_TIMEOUT: Duration = Duration::from_secs(5);
const LARGEST_SET: usize = 1 << 20;

pub struct KeySet {
    url: reqwest::Url,
    client: reqwest::Client,
    keys: RwLock<Vec<Key>>,
    /// Whoever fetches holds this lock.
    fetches: tokio::sync::Mutex<Fetches>,
}

/// When fetches began. One is abandoned if its client hangs up, and must not then count as fresh.
#[derive(Default)]
struct Fetches {
    last: Option<Instant>,
    last_finished: Option<Instant>,
}

struct Key {
    id: Option<String>,
    algorithm: Option<Algorithm>,
    key: DecodingKey,
}

impl KeySet {
    pub fn new(url: &str) -> Result<Self, SetupError> {
        let url = reqwest::Url::parse(url).map_err(SetupError::cannot("use --jwks-url"))?;
        let client = outgoing::client().map_err(SetupError::cannot("use --jwks-url"))?;
        Ok(Self { url, client, keys: RwLock::default(), fetches: Default::default() })
    }

    /// The keys that can have signed a token with this header.
    pub async fn keys_for(&self, header: &Header) -> Vec<DecodingKey> {
        let asked_at = Instant::now();
        let known = self.known(header);
        // With a key in hand, nobody waits for another's fetch.
        let mut fetches = match self.fetches.try_lock() {
            Ok(fetches)
                if known.is_empty() || fetches.last_finished.is_none_or(|at| at.elapsed() > MAX_AGE) =>
            {
                fetches
            }
            Err(_) if known.is_empty() => self.fetches.lock().await,
            _ => return known,
        };
        if fetches.last_finished.is_none_or(|at| at < asked_at) {
            sleep_until(fetches.last.map_or(asked_at, |at| at + SHORTEST_PAUSE)).await;
            fetches.last = Some(Instant::now());
            match self.fetch().await {
                Ok(keys) => *self.keys.write() = keys,
                Err(cause) => {
                    tracing::warn!(cause, "cannot fetch the keys of --jwks-url, so the last ones stay in use")
                }
            }
            fetches.last_finished = fetches.last;
        }
        self.known(header)
    }

    /// Changes whenever the keys are fetched. `None` while they are due to be.
    pub fn version(&self) -> Option<Instant> {
        self.fetches.try_lock().ok()?.last_finished.filter(|at| at.elapsed() <= MAX_AGE)
    }

    fn known(&self, header: &Header) -> Vec<DecodingKey> {
        let fits = |key: &&Key| {
            (header.kid.is_none() || key.id == header.kid)
                && key.algorithm.is_none_or(|own| own == header.alg)
        };
        let keys = self.keys.read();
        keys.iter().filter(fits).map(|key| key.key.clone()).collect()
    }

    async fn fetch(&self) -> Result<Vec<Key>, String> {
        let download = async {
            let mut response =
                self.client.get(self.url.clone()).timeout(FETCH_TIMEOUT).send().await?.error_for_status()?;
            let mut body = Vec::new();
            while body.len() < LARGEST_SET
                && let Some(chunk) = response.chunk().await?
            {
                body.extend_from_slice(&chunk);
            }
            Ok(body)
        };
        // The URL may hold a credential.
        let body = download.await.map_err(|error: reqwest::Error| error.without_url().to_string())?;
        let set: Value = serde_json::from_slice(&body).map_err(|error| error.to_string())?;
        // One key of a kind that we do not know must not spoil the others.
        let signing_key = |json: &Value| {
            let jwk: Jwk = serde_json::from_value(json.clone())
                .ok()
                .filter(|_| json["use"] != "enc" && json["kty"] != "oct")?;
            let algorithm = json["alg"].as_str().map(str::parse).transpose().ok()?;
            Some(Key { key: DecodingKey::from_jwk(&jwk).ok()?, id: jwk.common.key_id, algorithm })
        };
        Ok(set["keys"].as_array().ok_or("it has no `keys`")?.iter().filter_map(signing_key).collect())
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[tokio::test]
    async fn an_abandoned_fetch_does_not_count_as_fresh() {
        let silent = std::net::TcpListener::bind("127.0.0.1:0").unwrap();
        let set = KeySet::new(&format!("http://{}/keys", silent.local_addr().unwrap())).unwrap();
        assert!(
            tokio::time::timeout(Duration::from_millis(200), set.keys_for(&Header::default())).await.is_err()
        );
        let fetches = set.fetches.lock().await;
        assert_eq!((fetches.last.is_some(), fetches.last_finished), (true, None));
    }
}
