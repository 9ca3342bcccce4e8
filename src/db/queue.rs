//! The requests that wait for a connection.
//!
//! In strict order, each freed connection would go to another thread as often as not, and all its
//! rows would then cross between two event loops. So it goes to the first request on its own loop,
//! unless an earlier one has waited much longer.

use std::collections::VecDeque;
use std::time::{Duration, Instant};

use parking_lot::Mutex;
use tokio::runtime;
use tokio::sync::oneshot;

/// A request can be passed over until it has waited twice as long as the other, and this much more.
const PATIENCE: Duration = Duration::from_millis(2);

pub struct Queue<T>(Mutex<VecDeque<Waiter<T>>>);

struct Waiter<T> {
    home: runtime::Id,
    since: Instant,
    handoff: oneshot::Sender<T>,
}

/// A place in the queue, which is given up when this is dropped.
pub struct Place<'q, T> {
    queue: &'q Queue<T>,
    pub handoff: oneshot::Receiver<T>,
}

impl<T> Queue<T> {
    pub fn new() -> Self {
        Self(Mutex::default())
    }

    pub fn len(&self) -> usize {
        self.0.lock().len()
    }

    /// `None` if `most` are waiting already.
    pub fn join(&self, most: usize) -> Option<Place<'_, T>> {
        let mut waiters = Some(self.0.lock()).filter(|waiters| waiters.len() < most)?;
        let (sender, handoff) = oneshot::channel();
        waiters.push_back(Waiter {
            home: runtime::Handle::current().id(),
            since: Instant::now(),
            handoff: sender,
        });
        Some(Place { queue: self, handoff })
    }

    /// Gives `item` to a request on the runtime `home`, or returns it if it should go to whoever is first.
    pub fn offer(&self, home: runtime::Id, item: T) -> Option<T> {
        let mut waiters = self.0.lock();
        let is_fair =
            |&own: &usize| waiters[0].since.elapsed() <= 2 * waiters[own].since.elapsed() + PATIENCE;
        let chosen = waiters.iter().position(|waiter| waiter.home == home).filter(is_fair);
        match chosen.and_then(|own| waiters.remove(own)) {
            Some(waiter) => {
                drop(waiters);
                waiter.handoff.send(item).err()
            }
            None => Some(item),
        }
    }
}

impl<T> Drop for Place<'_, T> {
    fn drop(&mut self) {
        // One that was given something has left the queue already.
        if !self.handoff.is_terminated() {
            self.handoff.close();
            self.queue.0.lock().retain(|waiter| !waiter.handoff.is_closed());
        }
    }
}
