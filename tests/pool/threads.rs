//! How threads start, are set up, expire and are refused.

use std::cell::Cell;
use std::hint::black_box;
use std::thread;
use std::time::Duration;

use tercet::{AsyncValue, Fault, Progress, ThreadPool};

use crate::support::{OnDrop, eventually, panic_message, watchdog};
use crate::{Blocker, IMPOSSIBLE_STACK, blocked_pool};

fn thread_name() -> String {
    thread::current().name().unwrap().to_owned()
}

/// Lets the idle threads go, so that the next job gets a new one.
fn retire_threads(pool: &ThreadPool) {
    let expiry = pool.expiry();
    pool.set_expiry(Duration::ZERO);
    eventually(|| pool.thread_count() == 0);
    pool.set_expiry(expiry);
}

#[test]
fn the_defaults_are_as_documented() {
    let pool = ThreadPool::default();
    assert_eq!(pool.max_threads(), thread::available_parallelism().unwrap().get());
    assert_eq!((pool.max_extra_threads(), pool.queue_limit()), (256, usize::MAX));
    assert_eq!(pool.expiry(), Duration::from_secs(30));
    assert_eq!(pool.spawn(thread_name).wait().unwrap(), "tercet-pool");
}

#[test]
fn the_settings_of_new_threads_can_be_read() {
    let pool = ThreadPool::builder().thread_name("fi\0rst").stack_size(1 << 20).build();
    assert_eq!((&*pool.thread_name(), pool.stack_size()), ("first", Some(1 << 20)));
    pool.set_thread_name("second");
    pool.set_stack_size(3 << 20);
    assert_eq!((&*pool.thread_name(), pool.stack_size()), ("second", Some(3 << 20)));
}

#[test]
fn threads_start_on_demand_and_are_reused() {
    watchdog(|| {
        let pool = ThreadPool::builder().max_threads(8).expiry(Duration::MAX).build();
        assert_eq!(pool.thread_count(), 0);
        for _ in 0..20 {
            pool.start(|| ());
            pool.wait_for_done();
        }
        assert_eq!(pool.thread_count(), 1);
    });
}

#[test]
fn idle_threads_expire_and_busy_ones_do_not() {
    watchdog(|| {
        let pool = ThreadPool::builder().max_threads(2).expiry(Duration::from_millis(1)).build();
        let blocker = Blocker::start(&pool);
        assert_eq!(pool.spawn(|| 1).wait(), Ok(1));
        eventually(|| pool.thread_count() == 1);
        drop(blocker);
        eventually(|| pool.thread_count() == 0);
        assert_eq!(pool.spawn(|| 2).wait(), Ok(2));
    });
}

#[test]
fn a_trickle_of_work_lets_the_spare_threads_expire() {
    watchdog(|| {
        let pool = ThreadPool::builder().max_threads(4).expiry(Duration::from_millis(50)).build();
        drop((0..4).map(|_| Blocker::start(&pool)).collect::<Vec<_>>());
        eventually(|| {
            pool.start(|| ());
            pool.wait_for_done();
            pool.thread_count() <= 1
        });
    });
}

#[test]
fn work_that_races_expiry_always_runs() {
    watchdog(|| {
        let pool = ThreadPool::builder().max_threads(2).expiry(Duration::ZERO).build();
        assert!((0..300).all(|n| pool.spawn(move || n).wait() == Ok(n)));
    });
}

#[test]
fn names_and_hooks_apply_to_new_threads() {
    thread_local!(static MARK: Cell<u8> = const { Cell::new(0) });
    watchdog(|| {
        let builder = ThreadPool::builder().max_threads(1).thread_name("fi\0rst");
        let pool = builder.on_thread_start(|| MARK.set(MARK.get() + 1)).build();
        let ask = || pool.spawn(|| (thread_name(), MARK.get())).wait().unwrap();
        assert_eq!(ask(), ("first".to_owned(), 1));

        pool.set_thread_name("second");
        pool.set_on_thread_start(|| {
            MARK.set(9);
            panic!("in the hook");
        });
        assert_eq!(ask(), ("first".to_owned(), 1));
        retire_threads(&pool);
        assert_eq!(ask(), ("second".to_owned(), 9));
    });
}

#[test]
fn a_large_stack_holds_a_large_frame() {
    let pool = ThreadPool::builder().stack_size(64 << 20).build();
    let job = pool.spawn(|| black_box(&[black_box(1_u8); 12 << 20]).len());
    assert_eq!(job.wait(), Ok(12 << 20));
}

#[test]
fn a_thread_belongs_to_one_pool() {
    let (pool, other) = (ThreadPool::new(1), ThreadPool::new(1));
    let pools = [pool.clone(), other];
    assert!(!pool.is_worker_thread());
    assert_eq!(
        pool.spawn(move || pools.map(|pool| pool.is_worker_thread())).wait(),
        Ok([true, false])
    );
}

#[test]
fn with_no_thread_at_all_every_submission_fails_clearly() {
    watchdog(|| {
        let pool = ThreadPool::builder().stack_size(IMPOSSIBLE_STACK).build();
        assert_eq!(pool.spawn(|| 1).wait(), Err(Fault::Abandoned));
        let value = AsyncValue::new(0);
        value.run_on(&pool, Progress::default(), |_| Ok(1)).unwrap();
        assert_eq!(value.wait().error().unwrap().fault(), Some(&Fault::Abandoned));
        assert!(pool.try_start(|| ()).is_err());
        assert!(pool.start_timeout(|| (), Duration::MAX).is_err());
        assert!(panic_message(|| pool.start(|| ())).contains("could not start one"));
        let unwinding = || {
            let _starts = OnDrop(|| pool.start(|| ()));
            panic!("the only panic");
        };
        assert_eq!(panic_message(unwinding), "the only panic");
        assert_eq!((pool.thread_count(), pool.active_count(), pool.queued_count()), (0, 0, 0));

        pool.set_stack_size(1 << 20);
        assert_eq!(pool.spawn(|| 1).wait(), Ok(1));
    });
}

#[test]
fn a_refused_thread_leaves_the_work_to_those_that_exist() {
    watchdog(|| {
        let (pool, blocker) = blocked_pool();
        pool.set_stack_size(IMPOSSIBLE_STACK);
        pool.set_max_threads(4);
        assert!(pool.try_start(|| ()).is_err());
        pool.start(|| ());
        let job = pool.spawn(|| 7);
        assert_eq!((pool.thread_count(), pool.queued_count()), (1, 2));
        drop(blocker);
        assert_eq!(job.wait(), Ok(7));
    });
}

/// No other test in this binary uses the global pool.
#[test]
fn the_global_pool_runs_values_can_be_changed_and_survives_a_shutdown() {
    watchdog(|| {
        let pool = ThreadPool::global();
        pool.set_max_threads(1);
        pool.set_thread_name("global");
        let (blocker, value) = (Blocker::start(pool), AsyncValue::new(String::new()));
        let run = || value.run(Progress::default(), |_| Ok(thread_name())).unwrap();
        run();
        thread::scope(|scope| {
            scope.spawn(|| pool.shutdown());
            assert_eq!(value.wait().error().unwrap().fault(), Some(&Fault::Abandoned));
            drop(blocker);
        });
        run();
        assert_eq!(value.wait().value().unwrap(), "global");
    });
}

#[cfg(all(feature = "thread-priority", target_os = "linux"))]
#[test]
fn threads_take_the_priority_that_they_are_given() {
    use tercet::pool::ThreadPriority;

    fn niceness() -> i32 {
        // SAFETY: it has no preconditions. On Linux, zero names the calling thread.
        unsafe { libc::getpriority(libc::PRIO_PROCESS, 0) }
    }
    watchdog(|| {
        let own = niceness();
        let pool = ThreadPool::builder().thread_priority(ThreadPriority::Min).build();
        assert_eq!(pool.spawn(niceness).wait(), Ok(19));
        assert_eq!(niceness(), own);

        // Raising it takes a privilege. Without one, the thread runs as it would have.
        pool.set_thread_priority(ThreadPriority::Max);
        retire_threads(&pool);
        assert!([-20, own].contains(&pool.spawn(niceness).wait().unwrap()));
    });
}
