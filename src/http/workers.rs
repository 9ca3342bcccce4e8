//! A thread for each core, each with an event loop of its own.
//!
//! A small request is mostly waiting and waking. On a work-stealing runtime each socket event may
//! also wake another thread, which measured a quarter of the throughput on single-row queries. Here
//! a client's connection stays on one thread, and the pool gives it a database connection of that
//! same thread.

use std::io;
use std::sync::Arc;

use tokio::runtime::{Builder, Handle};
use tokio::sync::oneshot;

pub struct Workers(Vec<Worker>);

struct Worker {
    runtime: Handle,
    /// Each running task holds a clone, so the count of clones is the load.
    tasks: Arc<()>,
    /// The thread ends when this is dropped.
    _alive: oneshot::Sender<()>,
}

impl Workers {
    pub fn start() -> io::Result<Self> {
        let count = std::thread::available_parallelism().map_or(1, usize::from);
        let start = |index| {
            let runtime = Builder::new_current_thread().enable_all().build()?;
            let (handle, (_alive, dropped)) = (runtime.handle().clone(), oneshot::channel());
            std::thread::Builder::new().name("terrace-worker".to_owned()).spawn(move || {
                settle_on_core(index, count);
                runtime.block_on(dropped)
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

/// Keeps the thread on a core of its own, and has it wait its turn when it is woken. Else two loops
/// can share a core while another idles, and each packet of rows interrupts a PostgreSQL on the same
/// machine. Both are only hints: if the system refuses them, nothing is lost but speed.
#[cfg(target_os = "linux")]
fn settle_on_core(index: usize, workers: usize) {
    use rustix::thread::{CpuSet, sched_getaffinity, sched_setaffinity};
    use thread_priority::{NormalThreadSchedulePolicy, ThreadPriority, ThreadSchedulePolicy};
    /// The crate's value for a niceness of 0.
    const USUAL_PRIORITY: u8 = 48;

    // Under a quota there are fewer threads than cores, and the kernel knows best which are free.
    if let Some(allowed) = sched_getaffinity(None).ok().filter(|allowed| allowed.count() as usize == workers)
    {
        let mut own = CpuSet::new();
        (0..CpuSet::MAX_CPU)
            .filter(|&core| allowed.is_set(core))
            .skip(index)
            .take(1)
            .for_each(|core| own.set(core));
        sched_setaffinity(None, &own).ok();
    }
    if let (Ok(0), Ok(usual)) = (rustix::process::getpriority_process(None), USUAL_PRIORITY.try_into()) {
        let batch = ThreadSchedulePolicy::Normal(NormalThreadSchedulePolicy::Batch);
        let thread = thread_priority::thread_native_id();
        thread_priority::set_thread_priority_and_policy(thread, ThreadPriority::Crossplatform(usual), batch)
            .ok();
    }
}

#[cfg(not(target_os = "linux"))]
fn settle_on_core(_index: usize, _workers: usize) {}
