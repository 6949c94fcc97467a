//! `then`, `all` and `any`, and work's own errors.

use std::time::Duration;
use std::{fmt, io};

use tercet::job::{Event, JobState};
use tercet::{Error, Fault, Inline, Job, Promise, ThreadPool, executor};

use crate::blocked_pool;
use crate::support::{Census, Manual, watchdog};

const LINKS: usize = 50_000;

fn succeed<T>(promise: Promise<T>, result: T) {
    _ = promise.report(result);
    promise.finish();
}

fn failure(text: &str) -> Fault {
    Fault::Panicked(text.to_owned())
}

fn now<T>(job: &Job<T>) -> Option<Result<T, Fault>> {
    job.wait_timeout(Duration::ZERO)
}

#[test]
fn then_runs_on_its_executor_once_there_is_a_result() {
    let ((promise, first), manual) = (Promise::new(), Manual::new());
    let second = first.then(manual.clone(), |n: u8| n + 1);
    assert_eq!(manual.queued(), 0);
    succeed(promise, 1);
    assert_eq!((now(&second), manual.run_all(), now(&second)), (None, 1, Some(Ok(2))));
}

#[test]
fn a_fault_or_a_stop_skips_the_closure_and_releases_it() {
    for way in 0..4 {
        let ((promise, first), manual, census) = (Promise::new(), Manual::new(), Census::new());
        let kept = census.make(0);
        let second = first.clone().then(manual.clone(), move |()| unreachable!("{kept:?} ran"));
        let expected = match way {
            0 => (promise.fail(failure("first")), failure("first")).1,
            1 => (second.request_stop(), assert!(first.is_stop_requested()), Fault::Stopped).2,
            2 => (succeed(promise, ()), second.request_stop(), manual.run_all(), Fault::Stopped).3,
            _ => (succeed(promise, ()), drop(manual.take()), Fault::Abandoned).2,
        };
        assert_eq!((now::<()>(&second), census.alive()), (Some(Err(expected)), 0));
    }
}

#[test]
fn a_panic_in_the_closure_is_the_new_jobs_fault() {
    watchdog(|| {
        let job = ThreadPool::global().spawn(|| ()).then(Inline, |()| panic!("second"));
        assert_eq!(job.wait(), Err(failure("second")));
    });
}

#[test]
fn a_suspended_then_holds_its_closure() {
    let (promise, first) = Promise::new();
    let second = first.then(Inline, |n: u8| n + 1);
    second.suspend();
    succeed(promise, 1);
    assert_eq!(second.state(), JobState::Suspended);
    second.resume();
    assert_eq!(now(&second), Some(Ok(2)));
}

#[test]
fn then_blocks_nobody_on_a_full_pool_or_on_a_pool_that_it_owns() {
    watchdog(|| {
        let ((pool, blocker), (promise, first)) = (blocked_pool(), Promise::new());
        pool.set_queue_limit(0);
        let second = first.then(pool, |n: u8| n + 1);
        succeed(promise, 1);
        drop(blocker);
        assert_eq!(second.wait(), Ok(2));
    });
}

#[test]
fn an_inline_closure_can_wait_for_a_chain_of_its_own() {
    watchdog(|| {
        let nested = |n: u8| ThreadPool::global().spawn(move || n).then(Inline, |n| n + 1).wait();
        let (promise, first) = Promise::new();
        let second = first.then(Inline, nested);
        succeed(promise, 1);
        assert_eq!(second.wait(), Ok(Ok(2)));
    });
}

#[test]
fn an_inline_watcher_of_a_chain_can_wait_for_another() {
    watchdog(|| {
        let ((promise, first), (sender, sums)) = (Promise::new(), std::sync::mpsc::channel());
        let _watcher = first.then(Inline, drop).watch_status(Inline, Duration::MAX, move |event| {
            if matches!(event, tercet::job::Event::Finished(_)) {
                sender.send(Job::all([ThreadPool::global().spawn(|| 7)]).wait()).unwrap();
            }
        });
        succeed(promise, ());
        assert_eq!(sums.recv(), Ok(Ok(vec![7])));
    });
}

#[test]
fn a_long_chain_needs_no_stack_in_either_direction() {
    let links: [fn(Job<usize>) -> Job<usize>; 3] = [
        |job| job.then(Inline, |n| n + 1),
        |job| Job::any([job]).then(executor::from_fn(|work| work()), |n| n + 1),
        |job| Job::all([job]).then(ThreadPool::global(), |all| all[0] + 1),
    ];
    watchdog(move || {
        for (link, length) in links.into_iter().zip([LINKS, LINKS / 10, LINKS / 10]) {
            let chain = || {
                let (promise, first) = Promise::new();
                (promise, (0..length).fold(first, |job, _| link(job)))
            };
            let (promise, last) = chain();
            succeed(promise, 0);
            assert_eq!(last.wait(), Ok(length));

            let (promise, last) = chain();
            drop(promise);
            assert_eq!(last.wait(), Err(Fault::Abandoned));

            let (promise, last) = chain();
            last.request_stop();
            assert!(promise.progress().is_stop_requested());
        }
    });
}

#[test]
fn a_chain_that_the_user_links_needs_no_stack_either() {
    let links: [fn(Job<()>, Promise<()>); 3] = [
        |job, next| drop(job.then(Inline, move |()| succeed(next, ()))),
        |job, next| {
            let mut next = Some(next);
            let watcher = job.watch(Inline, Duration::ZERO, move |_, event| {
                if matches!(event, Event::Finished(_)) {
                    succeed(next.take().unwrap(), ());
                }
            });
            watcher.detach();
        },
        // Each link blocks on a chain of its own, also where its wake-ups are put off.
        |job, next| {
            drop(job.then(Inline, move |()| {
                let (promise, inner) = Promise::new();
                let inner = Job::any([inner]);
                succeed(promise, ());
                inner.wait().unwrap();
                succeed(next, ());
            }));
        },
    ];
    for link in links {
        for succeeds in [true, false] {
            watchdog(move || {
                let (first, mut last) = Promise::new();
                for _ in 0..5000 {
                    let (promise, job) = Promise::new();
                    link(std::mem::replace(&mut last, job), promise);
                }
                if succeeds {
                    succeed(first, ())
                } else {
                    first.fail(Fault::Stopped)
                }
                assert!(last.wait().is_ok() || !succeeds);
            });
        }
    }
}

#[test]
fn jobs_that_wait_for_chains_need_few_threads() {
    watchdog(|| {
        let (pool, blocker) = blocked_pool();
        let chain = |pool: ThreadPool| {
            let both =
                Job::all([1, 2].map(|n| pool.spawn(move || n).then(pool.clone(), |n| n * 2)));
            both.then(pool, |both| both[0] + both[1]).wait()
        };
        let spawn = |same_pool: ThreadPool| pool.spawn(move || chain(same_pool));
        let jobs = Job::all(vec![pool.clone(); 600].into_iter().map(spawn));
        drop(blocker);
        assert_eq!(jobs.wait(), Ok(vec![Ok(6); 600]));
        assert!(pool.thread_count() <= 4, "{pool:?}");
    });
}

#[test]
fn all_keeps_the_order_and_counts_the_successes() {
    let (promises, jobs): (Vec<_>, Vec<_>) = (0..LINKS).map(|_| Promise::new()).unzip();
    let all = Job::all(jobs);
    for (n, promise) in promises.into_iter().enumerate().rev() {
        assert_eq!(all.progress().steps(), ((LINKS - 1 - n) as u64, LINKS as u64));
        succeed(promise, n);
    }
    assert_eq!(now(&all), Some(Ok((0..LINKS).collect())));
    assert_eq!(now(&Job::<u8>::all([])), Some(Ok(vec![])));
}

#[test]
fn the_first_fault_ends_all_and_stops_the_rest() {
    let (census, [(done, a), (failing, b), (slow, c)]) =
        (Census::new(), [(); 3].map(|()| Promise::new()));
    let all = Job::all([a, b, c]);
    succeed(done, census.make(0));
    failing.fail(failure("second"));
    assert!(slow.progress().is_stop_requested());
    assert_eq!((all.wait_for_done(), census.alive()), (Err(failure("second")), 0));
}

#[test]
fn the_first_success_ends_any_and_stops_the_rest() {
    let [(failing, a), (slow, b), (fast, c)] = [(); 3].map(|()| Promise::new());
    let any = Job::any([a, b, c]);
    failing.fail(failure("first"));
    assert_eq!(now(&any), None);
    succeed(fast, 7);
    assert_eq!((now(&any), slow.progress().is_stop_requested()), (Some(Ok(7)), true));
}

#[test]
fn any_fails_only_when_every_job_has() {
    let [(first, a), (second, b)] = [(); 2].map(|()| Promise::<u8>::new());
    let any = Job::any([a, b]);
    second.fail(failure("second"));
    first.fail(failure("first"));
    assert_eq!(now(&any), Some(Err(failure("first"))));
    assert_eq!(now(&Job::<u8>::any([])), Some(Err(Fault::NoResult)));
}

#[test]
fn a_stop_reaches_every_queued_job() {
    watchdog(|| {
        let (pool, _blocker) = blocked_pool();
        let jobs = || (0..3).map(|n| pool.spawn(move || n));
        let (all, any) = (Job::all(jobs()), Job::any(jobs()));
        all.request_stop();
        any.progress().request_stop();
        assert_eq!((all.wait(), any.wait()), (Err(Fault::Stopped), Err(Fault::Stopped)));
        assert_eq!(pool.queued_count(), 0);
    });
}

#[test]
fn every_reader_gets_the_error_that_the_work_returned() {
    watchdog(|| {
        let job = ThreadPool::global().spawn_with_promise(|promise| {
            promise.report(1)?;
            Err(io::Error::new(io::ErrorKind::StorageFull, "disk full"))?;
            promise.report(2)
        });
        let fault = job.wait_for_done().unwrap_err();
        assert_eq!(job.results().collect::<Vec<_>>(), [Ok(1), Err(fault.clone())]);
        assert_eq!(job.then(Inline, drop).wait(), Err(fault.clone()));
        assert_eq!(fault.to_string(), "disk full");
        assert_eq!(io::Error::from(fault.clone()).kind(), io::ErrorKind::StorageFull);
        assert!(Error::from(fault).downcast_ref::<io::Error>().is_some());
    });
}

#[test]
fn an_error_that_comes_too_late_is_dropped_with_no_lock_held() {
    #[derive(Debug)]
    struct Nosy(Job<()>);
    impl fmt::Display for Nosy {
        fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
            f.write_str("too late")
        }
    }
    impl std::error::Error for Nosy {}
    impl Drop for Nosy {
        fn drop(&mut self) {
            self.0.result_count();
        }
    }
    watchdog(|| {
        let (promise, job) = Promise::new();
        promise.clone().finish();
        promise.fail(Error::new(Nosy(job.clone())).into());
        assert_eq!(job.wait_for_done(), Ok(()));
    });
}

#[test]
fn a_stop_is_still_a_stop_after_it_has_been_an_io_error() {
    watchdog(|| {
        let job = ThreadPool::global().spawn_with_promise(|promise: &Promise<()>| {
            let write = || -> io::Result<()> { Ok(promise.progress().checkpoint()?) };
            promise.progress().request_stop();
            Ok(write()?)
        });
        assert_eq!(job.wait(), Err(Fault::Stopped));
    });
}
