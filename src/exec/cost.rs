//! What has been measured of a plan, which decides whether its requests share statements.

use std::collections::VecDeque;
use std::hash::{BuildHasher, BuildHasherDefault, DefaultHasher};
use std::time::Duration;

use tokio::time::Instant;

use crate::plan::Bound;

/// A request that takes this long by itself would hold others up.
const SLOW: Duration = Duration::from_millis(100);
/// How many requests that were slow or failed are remembered.
const MOST_SUSPECTS: usize = 64;
/// After this many shared statements in a row that were no cheaper than their members alone, the plan stops sharing
/// for a while. PostgreSQL cannot see the values of a shared statement, and can choose a worse plan for it.
const MOST_LOSSES: u32 = 8;
const PAUSE_AFTER_LOSSES: Duration = Duration::from_secs(10);

#[derive(Default)]
pub struct Cost {
    /// The time of a request by itself, without its round trips.
    alone: Estimate,
    /// Likewise for each member of a shared statement.
    shared: Estimate,
    losses: u32,
    paused_until: Option<Instant>,
    /// The hashes of values that run by themselves, until they have been quick once.
    suspects: VecDeque<u64>,
}

/// A time that is measured under load, where waiting for a core can only add to it. So it falls to any
/// sample at once, and rises only slowly.
#[derive(Clone, Copy, Default)]
struct Estimate(Option<Duration>);

impl Estimate {
    fn add(&mut self, sample: Duration) {
        let risen = self.0.map(|time| time + time / 32 + Duration::from_micros(1));
        self.0 = Some(risen.map_or(sample, |risen| risen.min(sample)));
    }
}

fn hash(values: &Bound) -> u64 {
    BuildHasherDefault::<DefaultHasher>::default().hash_one(values)
}

impl Cost {
    /// What one more member adds to a statement. `None` if this request should run by itself.
    pub fn of_member(&self, values: &Bound, now: Instant) -> Option<Duration> {
        let is_paused = self.paused_until.is_some_and(|until| now < until);
        if is_paused || !self.suspects.is_empty() && self.suspects.contains(&hash(values)) {
            return None;
        }
        // Before anything is known, the first to arrive are taken to be cheap.
        Some(self.alone.0.into_iter().chain(self.shared.0).min().unwrap_or_default())
    }

    /// `time` is `None` if the request failed.
    pub fn note_alone(&mut self, values: &Bound, time: Option<Duration>) {
        if !self.suspects.is_empty() {
            let own = hash(values);
            self.suspects.retain(|suspect| *suspect != own);
        }
        if time.is_none_or(|time| time > SLOW) {
            self.suspects.truncate(MOST_SUSPECTS - 1);
            self.suspects.push_front(hash(values));
        }
        if let Some(time) = time {
            self.alone.add(time);
            // What was cheap to share is no longer, if even the quickest request has become slow.
            self.shared.0.take_if(|shared| self.alone.0 > Some(*shared * 64));
        }
    }

    pub fn note_shared(&mut self, members: usize, time: Duration, now: Instant) {
        let each = time / members as u32;
        self.shared.add(each);
        let is_loss = self.alone.0.is_some_and(|alone| each > 4 * alone + Duration::from_micros(500));
        self.losses = if is_loss { self.losses + 1 } else { 0 };
        if self.losses == MOST_LOSSES {
            self.pause(now + PAUSE_AFTER_LOSSES);
        }
    }

    pub fn pause(&mut self, until: Instant) {
        self.paused_until = Some(until);
        self.losses = 0;
        self.shared = Estimate::default();
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::config::Limits;
    use crate::plan::Plan;

    #[test]
    fn a_plan_stops_sharing_while_that_is_a_loss_and_a_suspect_until_it_is_quick() {
        let values = Plan::default().bind(&[], "{}", &Limits::default()).unwrap();
        let now = Instant::now();
        let quick = Duration::from_micros(100);
        let mut cost = Cost::default();
        cost.note_alone(&values, Some(quick));
        cost.note_alone(&values, Some(50 * quick));
        assert!(
            cost.of_member(&values, now).is_some_and(|time| time < 2 * quick),
            "one slow sample moves it little"
        );

        cost.note_alone(&values, None);
        assert_eq!(cost.of_member(&values, now), None);
        cost.note_alone(&values, Some(quick));
        assert_eq!(cost.of_member(&values, now), Some(quick));

        (0..MOST_LOSSES).for_each(|_| cost.note_shared(10, 1000 * quick, now));
        assert_eq!(cost.of_member(&values, now), None);
        assert_eq!(cost.of_member(&values, now + PAUSE_AFTER_LOSSES), Some(quick));
    }
}
