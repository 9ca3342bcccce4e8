//! Hints to Linux's scheduler for the event loops. If the system refuses one, nothing is lost but speed.

#[cfg(target_os = "linux")]
use {
    rustix::thread::{CpuSet, sched_getaffinity, sched_setaffinity},
    thread_priority::{NormalThreadSchedulePolicy, ThreadPriority, ThreadSchedulePolicy},
};

/// The cores that the process may run on.
#[derive(Clone, Copy)]
pub struct Cores(#[cfg(target_os = "linux")] Option<CpuSet>);

#[cfg(target_os = "linux")]
impl Cores {
    pub fn allowed() -> Self {
        Self(sched_getaffinity(None).ok())
    }

    /// Keeps this thread on a core of its own. Otherwise two loops can share a core while another idles.
    pub fn pin(self, index: usize, threads: usize) {
        // Under a quota there are fewer threads than cores, and the kernel knows best which are free.
        if let Some(allowed) = self.0.filter(|allowed| allowed.count() as usize == threads) {
            let mut own = CpuSet::new();
            own.set((0..CpuSet::MAX_CPU).filter(|&core| allowed.is_set(core)).nth(index).unwrap_or_default());
            sched_setaffinity(None, &own).ok();
        }
    }

    /// Lets this thread run on any of them.
    pub fn roam(self) {
        self.0.inspect(|allowed| _ = sched_setaffinity(None, allowed));
    }
}

#[cfg(not(target_os = "linux"))]
impl Cores {
    pub fn allowed() -> Self {
        Self()
    }

    pub fn pin(self, _index: usize, _threads: usize) {}

    pub fn roam(self) {}
}

/// Has this thread wait its turn when it is woken. Otherwise each packet of rows would interrupt a
/// PostgreSQL on the same machine.
pub fn schedule_as_batch() {
    #[cfg(target_os = "linux")]
    {
        /// thread-priority's value for a niceness of 0.
        const USUAL_PRIORITY: u8 = 48;
        if let (Ok(0), Ok(usual)) = (rustix::process::getpriority_process(None), USUAL_PRIORITY.try_into()) {
            let batch = ThreadSchedulePolicy::Normal(NormalThreadSchedulePolicy::Batch);
            let thread = thread_priority::thread_native_id();
            thread_priority::set_thread_priority_and_policy(
                thread,
                ThreadPriority::Crossplatform(usual),
                batch,
            )
            .ok();
        }
    }
}
