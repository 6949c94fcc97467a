//! Hot states, with the process-wide barrier working, refused and turned off.
//!
//! A refusal holds for the whole process, so each test that causes one runs in a child.

#[path = "support/mod.rs"]
mod support;

use std::sync::atomic::AtomicBool;
use std::sync::atomic::Ordering::SeqCst;
use std::thread;

use support::{Census, Counted, watchdog};
use tercet::AsyncValue;

fn heat(value: &AsyncValue<Counted>) {
    (0..40_000).for_each(|_| drop(value.read()));
}

/// Replaces a state that has been read often, and returns how many are alive then.
fn alive_after_hot_write(value: &AsyncValue<Counted>, census: &Census) -> usize {
    heat(value);
    value.set_value(census.make(1));
    census.alive()
}

#[test]
fn a_hot_state_is_dropped_by_the_first_write_that_finds_it_free() {
    let census = Census::new();
    let value = AsyncValue::new(census.make(0));
    assert_eq!(alive_after_hot_write(&value, &census), 1);

    heat(&value);
    let guard = thread::scope(|scope| scope.spawn(|| value.read()).join().unwrap());
    (2..200).for_each(|n| value.set_value(census.make(n)));
    assert_eq!((guard.value().unwrap().get(), census.alive()), (1, 2));
    drop(guard);
    value.set_value(census.make(0));
    assert_eq!(census.alive(), 1);
}

#[test]
fn guards_of_many_threads_each_keep_their_own_state() {
    let census = Census::new();
    let (value, rounds) = (AsyncValue::new(census.make(0)), std::sync::Barrier::new(101));
    thread::scope(|scope| {
        for n in 0..100 {
            let (value, rounds, has_read) = (&value, &rounds, support::Gate::new());
            let gate = has_read.clone();
            scope.spawn(move || {
                let guard = value.read();
                gate.open();
                rounds.wait();
                assert_eq!(guard.value().unwrap().get(), n);
            });
            has_read.wait();
            (0..3).for_each(|_| value.set_value(census.make(n + 1)));
        }
        let alive = census.alive();
        rounds.wait();
        assert_eq!(alive, 101);
    });
    value.set_value(census.make(0));
    assert_eq!(census.alive(), 1);
}

#[test]
fn readers_that_run_flat_out_never_see_a_dropped_state() {
    watchdog(|| {
        let (census, is_done) = (Census::new(), AtomicBool::new(false));
        let value = AsyncValue::new(census.make(0));
        thread::scope(|scope| {
            for _ in 0..2 {
                scope.spawn(|| {
                    while !is_done.load(SeqCst) {
                        let guard = value.read();
                        assert_eq!(guard.value().unwrap().get() as u64, guard.version());
                    }
                });
            }
            for n in 1..=30 {
                if n % 3 != 0 {
                    heat(&value);
                }
                value.set_value(census.make(n));
            }
            is_done.store(true, SeqCst);
        });
    });
}

#[cfg(target_os = "linux")]
mod sandboxed {
    use std::process::Command;

    use libc::{BPF_ABS, BPF_JEQ, BPF_JMP, BPF_LD, BPF_RET, BPF_W, sock_filter, sock_fprog};

    use super::*;

    const REFUSE: u32 = libc::SECCOMP_RET_ERRNO | libc::EPERM as u32;
    const KILL: u32 = libc::SECCOMP_RET_KILL_PROCESS;

    /// Gives this thread's calls of `membarrier` the answer `action`, and returns whether it could.
    fn filter_barriers(action: u32) -> bool {
        let step = |code: u32, skip_if_not, k| sock_filter {
            code: code as u16,
            jt: 0,
            jf: skip_if_not,
            k,
        };
        let mut steps = [
            step(BPF_LD | BPF_W | BPF_ABS, 0, 0),
            step(BPF_JMP | BPF_JEQ, 1, libc::SYS_membarrier as u32),
            step(BPF_RET, 0, action),
            step(BPF_RET, 0, libc::SECCOMP_RET_ALLOW),
        ];
        let program = sock_fprog { len: steps.len() as u16, filter: steps.as_mut_ptr() };
        let [no, yes, mode] = [0, 1, libc::SECCOMP_MODE_FILTER].map(libc::c_ulong::from);
        // SAFETY: the program outlives the call, which copies it.
        unsafe {
            libc::prctl(libc::PR_SET_NO_NEW_PRIVS, yes, no, no, no) == 0
                && libc::prctl(libc::PR_SET_SECCOMP, mode, &raw const program) == 0
        }
    }

    /// Runs the calling test again in a process of its own, where it is given a value.
    fn in_child(test: impl FnOnce(AsyncValue<Counted>, &Census)) {
        const CHILD: &str = "TERCET_TEST_CHILD";
        // SAFETY: a query takes three integers, and changes nothing.
        let has_barrier = unsafe { libc::syscall(libc::SYS_membarrier, 0, 0, 0) } > 0;
        if !has_barrier || !filter_barriers(libc::SECCOMP_RET_ALLOW) {
            return eprintln!("skipped: this system lacks membarrier or seccomp");
        }
        if std::env::var_os(CHILD).is_some() {
            let census = Census::new();
            test(AsyncValue::new(census.make(0)), &census);
            return assert_eq!(census.alive(), 0, "the value did not free all of its states");
        }
        let mut child = Command::new(std::env::current_exe().unwrap());
        child.args(["--exact", thread::current().name().unwrap()]).env(CHILD, "1");
        let output = child.output().unwrap();
        let report = String::from_utf8_lossy(&output.stdout);
        assert!(report.contains("ok. 1 passed"), "{}: {report}", output.status);
    }

    #[test]
    fn with_no_barrier_nothing_gets_hot() {
        in_child(|value, census| {
            assert!(filter_barriers(REFUSE));
            (0..3).for_each(|_| assert_eq!(alive_after_hot_write(&value, census), 1));
        });
    }

    #[test]
    fn a_barrier_that_stops_working_keeps_the_hot_state_and_no_other() {
        in_child(|value, census| {
            assert_eq!(alive_after_hot_write(&value, census), 1);
            heat(&value);
            let guard = value.read();
            assert!(filter_barriers(REFUSE));
            value.set_value(census.make(2));
            assert_eq!(guard.value().unwrap().get(), 1);
            drop(guard);
            (0..3).for_each(|_| assert_eq!(alive_after_hot_write(&value, census), 2));
        });
    }

    #[test]
    fn a_refusal_on_the_writers_thread_alone_keeps_one_state() {
        in_child(|value, census| {
            let write_in_sandbox = || {
                assert!(filter_barriers(REFUSE));
                value.set_value(census.make(1));
            };
            for _ in 0..3 {
                heat(&value);
                thread::scope(|scope| drop(scope.spawn(write_in_sandbox)));
                assert_eq!(census.alive(), 2);
            }
        });
    }

    #[test]
    fn once_it_is_turned_off_the_system_is_never_asked() {
        in_child(|value, census| {
            tercet::disable_process_barrier();
            assert!(filter_barriers(KILL));
            (0..3).for_each(|_| assert_eq!(alive_after_hot_write(&value, census), 1));
        });
    }

    #[test]
    fn a_value_that_is_written_often_needs_no_barrier() {
        in_child(|value, census| {
            assert!(filter_barriers(KILL));
            for n in 0..50 {
                (0..5000).for_each(|_| drop(value.read()));
                value.set_value(census.make(n));
            }
        });
    }
}
