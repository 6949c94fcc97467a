//! Running a workload on many threads.

use std::num::NonZero;
use std::sync::Barrier;
use std::sync::atomic::Ordering::Relaxed;
use std::sync::atomic::{AtomicBool, AtomicU64};
use std::thread;
use std::time::{Duration, Instant};

use crossbeam_utils::CachePadded;

/// How many threads can run at once. At least two, so that every contended row is contended.
pub fn cores() -> usize {
    thread::available_parallelism().map_or(2, NonZero::get).max(2)
}

/// Times `count` operations that `threads` threads share out in batches, so that all of them
/// contend until the end. `batch` does as many as it is told.
pub fn share(threads: usize, count: u64, batch: impl Fn(u64) + Sync) -> Duration {
    let size = (count / (threads as u64 * 128)).max(1);
    let claimed = CachePadded::new(AtomicU64::new(0));
    together(threads, |_| {
        while let left @ 1.. = count.saturating_sub(claimed.fetch_add(size, Relaxed)) {
            batch(left.min(size));
        }
    })
}

/// Times `work` on `threads` threads, from the first start to the last end.
pub fn together(threads: usize, work: impl Fn(usize) + Sync) -> Duration {
    let barrier = Barrier::new(threads);
    let timed = |index| {
        barrier.wait();
        let start = Instant::now();
        work(index);
        (start, Instant::now())
    };
    thread::scope(|scope| {
        let handles: Vec<_> = (0..threads).map(|index| scope.spawn(move || timed(index))).collect();
        let spans = handles.into_iter().map(|handle| handle.join().unwrap());
        let (start, end) = spans.reduce(|a, b| (a.0.min(b.0), a.1.max(b.1))).unwrap();
        end - start
    })
}

/// Calls `background` again and again on another thread, for as long as `foreground` runs.
pub fn beside<R>(mut background: impl FnMut() + Send, foreground: impl FnOnce() -> R) -> R {
    let (started, done) = (Barrier::new(2), CachePadded::new(AtomicBool::new(false)));
    thread::scope(|scope| {
        scope.spawn(|| {
            started.wait();
            while !done.load(Relaxed) {
                background();
            }
        });
        started.wait();
        let result = foreground();
        done.store(true, Relaxed);
        result
    })
}

/// The CPU time, user and system, that the whole process uses during `work`.
#[cfg(unix)]
pub fn cpu_time(work: impl FnOnce()) -> Duration {
    let now = || {
        let mut time = libc::timespec { tv_sec: 0, tv_nsec: 0 };
        // SAFETY: `time` is valid for the call to write.
        assert_eq!(unsafe { libc::clock_gettime(libc::CLOCK_PROCESS_CPUTIME_ID, &mut time) }, 0);
        Duration::new(time.tv_sec as u64, time.tv_nsec as u32)
    };
    let start = now();
    work();
    now() - start
}

/// Keeps this thread on one of the cores that the process may use, counting from zero. It does
/// nothing on a system other than Linux.
pub fn pin_to_core(index: usize) {
    #[cfg(target_os = "linux")]
    // SAFETY: a `cpu_set_t` is plain bits, and each call is given the size of the one that it gets.
    unsafe {
        let mut set: libc::cpu_set_t = std::mem::zeroed();
        assert_eq!(libc::sched_getaffinity(0, size_of_val(&set), &mut set), 0);
        let allowed = (0..libc::CPU_SETSIZE as usize).filter(|&core| libc::CPU_ISSET(core, &set));
        let core = allowed.cycle().nth(index).unwrap();
        libc::CPU_ZERO(&mut set);
        libc::CPU_SET(core, &mut set);
        assert_eq!(libc::sched_setaffinity(0, size_of_val(&set), &set), 0);
    }
    let _ = index;
}
