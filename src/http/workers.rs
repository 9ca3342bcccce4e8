//! A thread for each core, each with an event loop of its own.
//!
//! A small request is mostly waiting and waking. On a work-stealing runtime each socket event may
//! also wake another thread, which measured a quarter of the throughput on single-row queries. Here
//! a client's connection stays on one thread, and the pool gives it a database connection of that
//! same thread.

use std::io;
use std::sync::Arc;
use std::time::Duration;

use tokio::runtime::{Builder, Handle};
use tokio::sync::oneshot;
use tokio::time::timeout;

use super::cores::{self, Cores};

const TICK: Duration = Duration::from_secs(1);

pub struct Workers(Vec<Worker>);

struct Worker {
    runtime: Handle,
    /// Each running task holds a clone, so the count of clones is the load.
    tasks: Arc<()>,
    /// The thread ends when this is dropped.
    _alive: oneshot::Sender<()>,
}

impl Workers {
    pub fn start(pin_threads: bool) -> io::Result<Self> {
        let count = std::thread::available_parallelism().map_or(1, usize::from);
        let cores = Cores::allowed();
        let start = |index| {
            // A thread for blocking work would inherit its loop's one core.
            let runtime =
                Builder::new_current_thread().enable_all().on_thread_start(move || cores.roam()).build()?;
            let handle = runtime.handle().clone();
            let (_alive, dropped) = oneshot::channel();
            std::thread::Builder::new().name("terrace-worker".to_owned()).spawn(move || {
                if pin_threads {
                    cores.pin(index, count);
                }
                cores::schedule_as_batch();
                runtime.block_on(tick_until(dropped));
            })?;
            Ok(Worker { runtime: handle, tasks: Arc::new(()), _alive })
        };
        (0..count).map(start).collect::<io::Result<_>>().map(Self)
    }

    /// On the thread that has the fewest tasks.
    pub fn spawn(&self, task: impl Future<Output = ()> + Send + 'static) {
        if let Some(worker) = self.0.iter().min_by_key(|worker| Arc::strong_count(&worker.tasks)) {
            let counted = worker.tasks.clone();
            worker.runtime.spawn(async move {
                task.await;
                drop(counted);
            });
        }
    }
}

/// A new timer that is due before all others costs a system call, to wake the loop. With this tick
/// always ahead of them, a request's timers cost none.
async fn tick_until(mut dropped: oneshot::Receiver<()>) {
    while timeout(TICK, &mut dropped).await.is_err() {}
}
