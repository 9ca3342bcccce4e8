//! How many operations each caller may send.
//!
//! A caller's whole state is the time at which its allowance is full again (the generic cell rate
//! algorithm). These times are in a table of a fixed size, where a caller's hash chooses one set of
//! entries. A newcomer takes over the entry of that set which is full soonest, and keeps its time. So
//! no time ever moves back, and a caller who loses its entry cannot return to a better one.

use std::hash::{BuildHasher, Hash, RandomState};
use std::net::{IpAddr, SocketAddr};
use std::sync::Once;
use std::time::Instant;

use axum::extract::ConnectInfo;
use axum::http::HeaderMap;
use axum::http::request::Parts;
use parking_lot::Mutex;
use serde::Deserialize;
use serde_json::value::RawValue;

use crate::error::{Code, Error, SetupError};
use crate::request::Caller;

/// With [`ENTRIES_PER_SET`], about 2 MiB. An entry is in use for two seconds at most after its last operation.
const SETS: usize = 1 << 14;
const ENTRIES_PER_SET: usize = 8;
/// A burst is the operations of this many seconds.
const BURST_SECONDS: u64 = 2;
const NANOS_PER_SECOND: u64 = 1_000_000_000;

pub struct RateLimiter {
    per_second: u64,
    trusts_proxy: bool,
    sets: Box<[Mutex<[Entry; ENTRIES_PER_SET]>]>,
    /// Keyed at random, so that nobody can choose whom to share a set with.
    hasher: RandomState,
    began: Instant,
}

#[derive(Clone, Copy, Default)]
struct Entry {
    account: Account,
    /// In nanoseconds since the limiter began.
    full_at: u64,
}

/// Whom operations are counted for: the hash of an [`Identity`].
#[derive(Clone, Copy, Default, PartialEq)]
pub struct Account(u64);

#[derive(Hash)]
enum Identity<'i> {
    Subject(&'i str),
    Network(IpAddr),
    Unknown,
}

#[derive(Debug)]
pub struct Limited {
    pub error: Error,
    /// In seconds.
    pub retry_after: u64,
}

impl RateLimiter {
    pub fn new(per_second: u32, trusts_proxy: bool) -> Result<Self, SetupError> {
        if per_second == 0 {
            return Err(SetupError::Other("--rate-limit must be at least 1".to_owned()));
        }
        Ok(Self {
            per_second: per_second.into(),
            trusts_proxy,
            sets: (0..SETS).map(|_| Mutex::default()).collect(),
            hasher: RandomState::new(),
            began: Instant::now(),
        })
    }

    /// `caller` is `None` too for a token that was refused: its `sub` could be anyone's.
    pub fn account(&self, request: &Parts, caller: Option<&Caller>) -> Account {
        let identity = match caller.and_then(|caller| subject(&caller.claims)) {
            Some(subject) => Identity::Subject(subject),
            None => self.address(request).map(network).map_or(Identity::Unknown, Identity::Network),
        };
        Account(self.hasher.hash_one(identity))
    }

    fn address(&self, request: &Parts) -> Option<IpAddr> {
        static WARNING: Once = Once::new();
        let forwarded = self.trusts_proxy.then(|| forwarded_for(&request.headers)).flatten();
        let peer = || request.extensions.get::<ConnectInfo<SocketAddr>>().map(|peer| peer.ip());
        let address = forwarded.or_else(peer);
        if address.is_none() {
            WARNING.call_once(|| {
                tracing::warn!(
                    "callers with no `sub` share one rate limit: serve the router with `into_make_service_with_connect_info::<SocketAddr>()`"
                );
            });
        }
        address
    }

    /// Counts all of `operations`, or none.
    pub fn admit(&self, account: Account, operations: usize) -> Result<(), Limited> {
        self.admit_at(account, operations as u64, self.began.elapsed().as_nanos() as u64)
    }

    fn admit_at(&self, account: Account, operations: u64, now: u64) -> Result<(), Limited> {
        let burst = BURST_SECONDS * self.per_second;
        if operations > burst {
            let message = format!(
                "the batch has more operations than the {burst} that may come at once: split it (--rate-limit)"
            );
            return Err(Limited {
                error: Error::new(Code::RateLimited, message),
                retry_after: BURST_SECONDS,
            });
        }
        let interval = NANOS_PER_SECOND / self.per_second;
        let mut set = self.sets[account.0 as usize % self.sets.len()].lock();
        let own_or_soonest = set.iter_mut().min_by_key(|entry| (entry.account != account, entry.full_at));
        let Some(entry) = own_or_soonest else { return Ok(()) };
        let full_at = entry.full_at.max(now) + operations * interval;
        let wait = full_at.saturating_sub(now + burst * interval);
        if wait == 0 {
            *entry = Entry { account, full_at };
            return Ok(());
        }
        drop(set);
        let retry_after = wait.div_ceil(NANOS_PER_SECOND);
        let message = format!(
            "more operations than the limit of {} a second: try again in {retry_after} s (--rate-limit)",
            self.per_second
        );
        Err(Limited { error: Error::new(Code::RateLimited, message), retry_after })
    }
}

/// As for rules, `7` and `"7"` are one caller.
fn subject(claims: &str) -> Option<&str> {
    #[derive(Deserialize)]
    struct Claims<'c> {
        #[serde(borrow)]
        sub: Option<&'c RawValue>,
    }
    let subject = serde_json::from_str::<Claims>(claims).ok()?.sub?.get().trim_matches('"');
    Some(subject).filter(|subject| !subject.is_empty())
}

/// The last entry, which the proxy has added. A client can write those before it.
fn forwarded_for(headers: &HeaderMap) -> Option<IpAddr> {
    let list = headers.get_all("x-forwarded-for").iter().next_back()?.as_bytes();
    let last = str::from_utf8(list.rsplit(|byte| *byte == b',').next()?).ok()?.trim();
    let with_port = || last.parse().ok().map(|address: SocketAddr| address.ip());
    last.trim_matches(['[', ']']).parse().ok().or_else(with_port)
}

/// One IPv6 subscriber has a whole /64 to send from.
fn network(address: IpAddr) -> IpAddr {
    match address.to_canonical() {
        IpAddr::V6(address) => IpAddr::V6((address.to_bits() & (u128::MAX << 64)).into()),
        address => address,
    }
}

#[cfg(test)]
mod tests {
    use axum::http::Request;
    use serde_json::json;

    use super::*;

    const SECOND: u64 = NANOS_PER_SECOND;

    #[test]
    fn a_burst_passes_and_then_the_rate() {
        let limiter = RateLimiter::new(5, false).unwrap();
        let admitted = |now| (0..100).filter(|_| limiter.admit_at(Account(1), 1, now).is_ok()).count();
        assert_eq!([0, SECOND / 10, SECOND, 60 * SECOND].map(admitted), [10, 0, 5, 10]);
    }

    #[test]
    fn a_refused_batch_costs_nothing_and_passes_after_its_wait() {
        let limiter = RateLimiter::new(5, false).unwrap();
        limiter.admit_at(Account(1), 8, 0).unwrap();
        assert_eq!(limiter.admit_at(Account(1), 3, 0).unwrap_err().retry_after, 1);
        assert_eq!(limiter.admit_at(Account(1), 10, 0).unwrap_err().retry_after, 2);
        limiter.admit_at(Account(1), 10, 2 * SECOND).unwrap();
    }

    #[test]
    fn a_flood_of_new_callers_frees_nobody() {
        for operations in [1, 10] {
            let limiter = RateLimiter::new(5, false).unwrap();
            limiter.admit_at(Account(1), 10, 0).unwrap();
            for other in 1..1000 {
                limiter.admit_at(Account(1 + other * SETS as u64), operations, other).ok();
                assert!(limiter.admit_at(Account(1), 1, other).is_err());
            }
            limiter.admit_at(Account(1), 10, 3 * SECOND).unwrap();
        }
    }

    #[test]
    fn callers_are_told_apart_by_subject_or_else_by_network() {
        let limiter = RateLimiter::new(1, true).unwrap();
        let account = |lists: &[&str], claims| {
            let request = Request::builder().extension(ConnectInfo(SocketAddr::from(([127, 0, 0, 1], 9))));
            let request = lists
                .iter()
                .fold(request, |request, list| request.header("x-forwarded-for", list.as_bytes()));
            limiter
                .account(&request.body(()).unwrap().into_parts().0, Some(&Caller::new("member", &claims)))
                .0
        };
        let from = |lists: &[&str]| account(lists, json!({"sub": null}));
        for same in ["192.0.2.9, 192.0.2.1", "é,192.0.2.1", "192.0.2.1:443", "::ffff:192.0.2.1"] {
            assert_eq!(from(&["192.0.2.8", same]), from(&["192.0.2.1"]), "{same}");
        }
        assert_ne!(from(&["::ffff:192.0.2.1"]), from(&["::ffff:192.0.2.2"]));
        assert_eq!(from(&["2001:db8::1"]), from(&["[2001:db8::ffff:0:0:2]:443"]));
        assert_ne!(from(&["2001:db8::1"]), from(&["2001:db8:0:1::1"]));
        assert_eq!(from(&["192.0.2.1, unknown"]), from(&[]));
        assert_eq!(account(&["192.0.2.1"], json!({"sub": 7})), account(&[], json!({"sub": "7"})));
        assert_ne!(account(&[], json!({"sub": "192.0.2.1"})), from(&["192.0.2.1"]));
    }
}
