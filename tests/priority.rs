//! A pool's OS priority stays with its own threads. This is a binary of its own, because it must be
//! the first to use the global pool and the timer.

#![cfg(all(feature = "thread-priority", target_os = "linux"))]

mod support;

use std::fs;
use std::sync::mpsc;
use std::time::Duration;

use tercet::pool::ThreadPriority;
use tercet::{Executor, NewThread, Progress, ThreadPool};

/// The name and the niceness of each thread of this process.
fn threads() -> Vec<(String, i32)> {
    let describe = |task: fs::DirEntry| {
        let stat = fs::read_to_string(task.path().join("stat")).ok()?;
        let (name, fields) = stat.split_once('(')?.1.rsplit_once(')')?;
        Some((name.to_owned(), fields.split_whitespace().nth(16)?.parse().ok()?))
    };
    fs::read_dir("/proc/self/task").unwrap().flatten().filter_map(describe).collect()
}

fn niceness() -> i32 {
    // SAFETY: it has no preconditions. On Linux, zero names the calling thread.
    unsafe { libc::getpriority(libc::PRIO_PROCESS, 0) }
}

#[test]
fn threads_that_start_for_a_low_priority_job_have_the_normal_priority() {
    let normal = niceness();
    let low = ThreadPool::builder().thread_name("low").thread_priority(ThreadPriority::Min).build();
    let job = low.spawn(move || {
        assert_eq!(niceness(), 19);
        assert_eq!(ThreadPool::global().spawn(niceness).wait(), Ok(normal));

        let (sender, seen) = mpsc::channel();
        let same_sender = sender.clone();
        NewThread::new().execute(Box::new(move || same_sender.send(niceness()).unwrap()));
        assert_eq!(seen.recv(), Ok(normal));

        let progress = Progress::default();
        let _observing = progress.observe(Duration::ZERO, move |_| _ = sender.send(niceness()));
        progress.advance(1);
        assert_eq!(seen.iter().nth(1), Some(normal));

        let refused = ThreadPool::builder().stack_size(support::IMPOSSIBLE_STACK).build();
        assert!(refused.spawn(niceness).wait().is_err());
        threads()
    });
    let threads = job.wait().unwrap();
    assert!(threads.iter().any(|(name, _)| name == "tercet-timer"), "{threads:?}");
    assert!(threads.iter().all(|(name, nice)| name == "low" || *nice == normal), "{threads:?}");
}
