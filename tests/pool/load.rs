//! Many jobs that wait: they all finish, on few threads, whatever the pool's size and caps.

use std::hint::black_box;
use std::sync::atomic::AtomicUsize;
use std::sync::atomic::Ordering::SeqCst;
use std::sync::{Arc, Mutex, mpsc};
use std::time::Duration;

use tercet::job::JobState;
use tercet::tree::{Group, Tree, call, timer};
use tercet::{AsyncValue, Fault, Job, Progress, Promise, Runnable, Semaphore, ThreadPool};

use crate::support::{Gate, eventually, watchdog};
use crate::{Blocker, IMPOSSIBLE_STACK, inside};

/// Its threads never expire, so their count is the most that it has had.
fn pool(slots: usize, extra: usize) -> ThreadPool {
    ThreadPool::builder().max_threads(slots).max_extra_threads(extra).expiry(Duration::MAX).build()
}

/// Queues `count` jobs and then calls `behind`, before any of them starts. Waits for them all.
fn batch(
    pool: &ThreadPool,
    count: usize,
    work: impl Fn(&ThreadPool, usize) + Send + Sync + 'static,
    behind: impl FnOnce(),
) {
    let blockers: Vec<_> = (0..pool.max_threads()).map(|_| Blocker::start(pool)).collect();
    let work = Arc::new(work);
    let spawn = |index| {
        let (same_pool, work) = (pool.clone(), Arc::clone(&work));
        pool.spawn(move || work(&same_pool, index))
    };
    let jobs: Vec<_> = (0..count).map(spawn).collect();
    behind();
    drop(blockers);
    jobs.into_iter().for_each(|job| job.wait().unwrap());
}

fn run_and_wait(pool: &ThreadPool, index: usize) {
    let value = AsyncValue::new(0);
    value.run_on(pool, Progress::default(), move |_| Ok(index)).unwrap();
    assert_eq!(value.wait().value(), Some(&index));
}

#[track_caller]
fn assert_few_threads(pool: &ThreadPool) {
    assert!(pool.thread_count() <= 4 * pool.max_threads(), "{pool:?}");
}

#[test]
fn jobs_that_each_wait_for_their_own_work_need_few_threads() {
    let waits: [fn(&ThreadPool, usize); 6] = [
        run_and_wait,
        |pool, _| pool.spawn(|| ()).wait_timeout(Duration::MAX).unwrap().unwrap(),
        |pool, _| pool.spawn_with_promise(|promise| promise.report(())).take(0).unwrap(),
        |pool, _| Progress::default().block_on(pool.spawn(|| ()).wait_async()).unwrap().unwrap(),
        |pool, _| {
            let (same_pool, (promise, job)) = (pool.clone(), Promise::<()>::new());
            pool.start(move || same_pool.start(move || promise.finish()));
            job.wait_for_done().unwrap();
        },
        |pool, _| Tree::new(call(pool.clone(), |_| Ok(()))).run().unwrap(),
    ];
    watchdog(move || {
        for wait in waits {
            for (slots, jobs) in [(32, 300), (1, 600)] {
                let pool = pool(slots, 256);
                batch(&pool, jobs, wait, || ());
                assert!(pool.thread_count() <= 4 * slots + 8, "{pool:?}");
            }
        }
    });
}

/// A pool that got on only by a step for each stall would outlast the watchdog, here and below.
#[test]
fn work_that_resumes_gets_a_thread_at_the_cap() {
    fn wait_for_a_tree(pool: &ThreadPool) {
        let steps = Group::new().child(timer(Duration::from_micros(100)));
        let tree = Tree::new(steps.child(call(pool.clone(), |_| Ok(()))));
        assert!(tree.run_on(pool.clone()).wait().value().is_some());
    }
    watchdog(|| {
        let (pool, permit) = (pool(2, 4), Semaphore::new(1));
        batch(&pool, 300, |pool, _| wait_for_a_tree(pool), || ());
        let holding = move |pool: &ThreadPool, _| {
            let _permit = permit.acquire(1);
            wait_for_a_tree(pool);
        };
        batch(&pool, 300, holding, || ());
        assert!(pool.thread_count() < 30, "{pool:?}");
    });
}

#[test]
fn waits_that_name_no_work_can_nest_past_the_cap() {
    fn depth(pool: ThreadPool, levels: usize) -> usize {
        let same_pool = pool.clone();
        let inner = || Job::any([pool.spawn(move || depth(same_pool, levels - 1))]);
        if levels == 0 { 0 } else { inner().wait().unwrap() + 1 }
    }
    watchdog(|| assert_eq!(inside(&pool(1, 2), |pool| depth(pool.clone(), 200)), 200));
}

#[test]
fn one_stall_lets_in_all_the_work_behind_the_waiters() {
    watchdog(|| {
        let pool = pool(1, 2);
        let (promises, jobs): (Vec<_>, Vec<Job<()>>) = (0..300).map(|_| Promise::new()).unzip();
        let keep = || promises.into_iter().for_each(|it| pool.start(move || it.finish()));
        batch(&pool, 300, move |_, index| jobs[index].wait_for_done().unwrap(), keep);
    });
}

#[test]
fn a_wait_for_a_run_stays_within_any_cap() {
    watchdog(|| {
        for extra in [0, 1, 3] {
            let pool = pool(2, extra);
            batch(&pool, 100, run_and_wait, || ());
            assert!(pool.thread_count() <= 2 + extra, "{pool:?}");
        }
    });
}

#[test]
fn a_lent_slot_goes_to_a_run_that_another_thread_queued() {
    watchdog(|| {
        let pool = pool(2, 256);
        let values: Arc<Vec<_>> = Arc::new((0..400).map(AsyncValue::new).collect());
        let same_values = Arc::clone(&values);
        let wait =
            move |_: &_, index: usize| assert_eq!(same_values[index].wait().value(), Some(&7));
        batch(&pool, 400, wait, || {
            values.iter().for_each(|value| value.rerun_on(&pool, Progress::default(), |_| Ok(7)));
        });
        assert_few_threads(&pool);
    });
}

#[test]
fn a_lent_slot_goes_to_the_run_behind_a_derived_value() {
    watchdog(|| {
        let (pool, source) = (pool(2, 256), AsyncValue::new(0));
        let derived = source.map(|n| n + 1).map(|n| n * 2);
        let wait = move |_: &_, _| assert_eq!(derived.wait().value(), Some(&16));
        batch(&pool, 400, wait, || source.rerun_on(&pool, Progress::default(), |_| Ok(7)));
        assert_few_threads(&pool);
    });
}

#[test]
fn a_lent_slot_goes_to_the_pass_of_a_runnable() {
    watchdog(|| {
        let pool = pool(2, 256);
        let value: AsyncValue<u8> = AsyncValue::new(0);
        let builder = Runnable::builder(value.clone()).executor(pool.clone());
        let runnable =
            builder.debounce(Duration::from_millis(20)).build(Progress::default, |_| Ok(7));
        let wait = move |_: &_, _| assert_eq!(value.wait().value(), Some(&7));
        batch(&pool, 400, wait, || runnable.run());
        assert_few_threads(&pool);
    });
}

#[test]
fn jobs_that_wait_for_another_pool_draw_in_few_others() {
    watchdog(|| {
        let (own, other) = (pool(2, 256), pool(1, 256));
        batch(&own, 400, move |_, index| run_and_wait(&other, index), || ());
        assert_few_threads(&own);
    });
}

#[test]
fn waits_that_cross_to_another_pool_and_back_finish() {
    watchdog(|| {
        for extra in [0, 256] {
            let (own, other) = (pool(2, extra), pool(2, extra));
            let there_and_back = move |own: &ThreadPool, index| {
                let own = own.clone();
                other.spawn(move || run_and_wait(&own, index)).wait().unwrap();
            };
            batch(&own, 400, there_and_back, || ());
            assert_few_threads(&own);
        }
    });
}

#[test]
fn the_holder_of_a_permit_or_a_mutex_can_wait_for_a_run() {
    watchdog(|| {
        for (jobs, extra) in [(4, 256), (400, 256), (400, 0)] {
            let (pool, permits, mutex) = (pool(2, extra), Semaphore::new(1), Mutex::new(()));
            let with_permit = move |pool: &_, index| {
                let _permit = permits.acquire(1);
                run_and_wait(pool, index);
            };
            let with_mutex = move |pool: &_, index| {
                let _guard = mutex.lock().unwrap();
                run_and_wait(pool, index);
            };
            batch(&pool, jobs, with_permit, || ());
            batch(&pool, jobs, with_mutex, || ());
            assert_few_threads(&pool);
        }
    });
}

#[test]
fn a_stalled_pool_starts_the_work_that_it_could_not_know_it_needs() {
    watchdog(|| {
        let (pool, (promise, needed)) = (pool(2, 1), Promise::new());
        let wait = move |_: &_, _| assert_eq!(needed.get(0), Ok(7));
        batch(&pool, 50, wait, || pool.start(move || promise.report(7).unwrap()));
        assert_eq!(pool.thread_count(), 4);
    });
}

#[test]
fn a_permit_that_queued_work_releases_is_acquired() {
    watchdog(|| {
        let (pool, permits) = (pool(1, 0), Arc::new(Semaphore::new(0)));
        pool.set_queue_limit(0);
        let same_permits = Arc::clone(&permits);
        // Short waits add up to a stall as one long wait does.
        let waiter = pool.spawn(move || {
            while same_permits.try_acquire_for(1, Duration::from_millis(100)).is_none() {}
        });
        pool.start(move || permits.release(1));
        assert_eq!(waiter.wait(), Ok(()));
    });
}

#[test]
fn a_long_job_does_not_keep_queued_work_from_a_job_that_needs_its_permit() {
    watchdog(|| {
        let pool = pool(2, 256);
        let _long = Blocker::start(&pool);
        inside(&pool, |pool| {
            let permits = Arc::new(Semaphore::new(0));
            let same_permits = Arc::clone(&permits);
            pool.start(move || same_permits.release(1));
            permits.acquire(1).forget();
        });
    });
}

#[test]
fn a_wait_that_keeps_ending_does_not_hold_lent_slots_back() {
    watchdog(|| {
        let (own, other) = (pool(1, 256), pool(1, 256));
        let ticks = other.spawn_with_promise(|promise| {
            loop {
                promise.progress().sleep(Duration::from_millis(20))?;
                promise.report(())?;
            }
        });
        let (read, awaited) = (ticks.clone(), ticks.clone());
        own.start(move || read.results().for_each(drop));
        own.start(move || _ = awaited.wait_for_done());
        eventually(|| own.thread_count() == 2 && own.active_count() == 0);
        assert_eq!(own.spawn(move || ticks.request_stop()).wait(), Ok(true));
    });
}

#[test]
fn a_job_that_keeps_resubmitting_itself_shares_a_lent_slot() {
    fn again(pool: ThreadPool, until: Job<()>) {
        if !until.is_finished() {
            pool.clone().start(move || again(pool, until));
        }
    }
    watchdog(|| {
        let (pool, (promise, needed)) = (pool(1, 256), Promise::new());
        let wait = move |pool: &ThreadPool, _| {
            again(pool.clone(), needed.clone());
            needed.wait_for_done().unwrap();
        };
        batch(&pool, 1, wait, || pool.start(move || promise.finish()));
    });
}

#[test]
fn awaited_work_that_needs_later_work_gets_it() {
    watchdog(|| {
        let (pool, gate) = (pool(2, 256), Gate::new());
        let same_gate = gate.clone();
        let awaited = pool.spawn(move || same_gate.wait());
        eventually(|| awaited.state() == JobState::Running);
        let wait = |awaited: Job<()>| pool.spawn(move || awaited.wait_for_done());
        let waiters: Vec<_> = (0..20).map(|_| wait(awaited.clone())).collect();
        pool.start(move || gate.open());
        assert!(waiters.into_iter().all(|waiter| waiter.wait() == Ok(Ok(()))));
    });
}

#[test]
fn a_job_that_lends_sees_its_own_work_run_first_and_in_order() {
    watchdog(|| {
        let ((pool, blocker), (sender, order)) = (crate::blocked_pool(), mpsc::channel());
        let (same_pool, log) = (pool.clone(), sender.clone());
        pool.start(move || {
            for id in 1..=3 {
                let log = log.clone();
                same_pool.start(move || log.send(id).unwrap());
            }
            same_pool.wait_for_done();
        });
        pool.start(move || sender.send(0).unwrap());
        drop(blocker);
        assert_eq!(order.iter().collect::<Vec<_>>(), [1, 2, 3, 0]);
    });
}

#[test]
fn short_waits_on_many_jobs_do_not_start_them_all() {
    watchdog(|| {
        let (pool, gate) = (pool(1, 256), Gate::new());
        inside(&pool, move |pool| {
            for gate in vec![gate.clone(); 20] {
                let job = pool.spawn(move || gate.wait());
                assert_eq!(job.wait_timeout(Duration::from_millis(1)), None);
            }
            assert!(pool.thread_count() <= 2, "{pool:?}");
            gate.open();
        });
    });
}

#[test]
fn a_waiter_hands_its_slot_to_one_rerun_only() {
    watchdog(|| {
        let (pool, gate, (sender, starts)) = (pool(1, 256), Gate::new(), mpsc::channel());
        let (value, _first) = AsyncValue::<u8>::pending(Progress::default());
        let same_value = value.clone();
        let waiter = pool.spawn(move || same_value.wait().value().copied());
        for rerun in 0..6 {
            let (gate, sender) = (gate.clone(), sender.clone());
            value.rerun_on(&pool, Progress::default(), move |_| {
                _ = sender.send(());
                gate.wait();
                Ok(rerun)
            });
            _ = starts.recv_timeout(Duration::from_millis(20));
        }
        let threads = pool.thread_count();
        gate.open();
        assert_eq!((threads, waiter.wait()), (2, Ok(Some(5))));
    });
}

#[test]
fn the_holder_of_a_mutex_can_wait_for_a_run_while_the_pool_is_over_its_limit() {
    watchdog(|| {
        let (pool, mutex) = (pool(1, 256), Arc::new(Mutex::new(())));
        inside(&pool, move |pool| {
            let _guard = mutex.lock().unwrap();
            let ((promise, started), mutex) = (Promise::new(), Arc::clone(&mutex));
            pool.start(move || drop((promise.report(()), mutex.lock())));
            started.take(0).unwrap();
            assert_eq!(pool.active_count(), 2);
            run_and_wait(pool, 7);
        });
    });
}

/// Nests `levels` waits, each with `BYTES` on its stack.
fn nest<const BYTES: usize>(pool: &ThreadPool, levels: usize) -> Result<usize, Fault> {
    let frame = [1_u8; BYTES];
    let same_pool = pool.clone();
    let below = match levels {
        0 => 0,
        _ => pool.spawn(move || nest::<BYTES>(&same_pool, levels - 1)).wait()?? + 1,
    };
    black_box(&frame);
    Ok(below)
}

#[test]
fn nested_waits_never_overflow_the_stack() {
    watchdog(|| {
        assert_eq!(nest::<{ 128 << 10 }>(&pool(1, 256), 20), Ok(20));
        assert_eq!(nest::<{ 128 << 10 }>(&pool(1, 256), 200), Ok(200));
        assert_eq!(nest::<{ 900 << 10 }>(&pool(1, 256), 10), Ok(10));
        assert_eq!(nest::<1>(&pool(1, 256), 20_000), Ok(20_000));
    });
}

fn nest_runs(pool: &ThreadPool, levels: usize) -> Result<usize, tercet::Error> {
    let (value, same_pool) = (AsyncValue::new(0), pool.clone());
    if levels > 0 {
        value.run_on(pool, Progress::default(), move |_| {
            Ok(nest_runs(&same_pool, levels - 1)? + 1)
        })?;
    }
    value.wait().try_value().copied()
}

#[test]
fn a_chain_of_runs_can_be_longer_than_the_cap() {
    watchdog(|| assert_eq!(nest_runs(&pool(1, 256), 5000).unwrap(), 5000));
}

#[track_caller]
fn assert_names(fault: Option<&Fault>, cause: &str) {
    assert!(matches!(fault, Some(Fault::NoThread(text)) if text.contains(cause)), "{fault:?}");
}

#[test]
fn nesting_past_the_cap_ends_in_an_error_that_names_it() {
    watchdog(|| {
        let pool = pool(1, 1);
        pool.set_stack_size(512 << 10);
        assert_names(nest::<{ 64 << 10 }>(&pool, 100).err().as_ref(), "max_extra_threads is 1");
        assert_names(nest_runs(&pool, 100_000).unwrap_err().fault(), "max_extra_threads is 1");
        assert_eq!(pool.thread_count(), 2);
    });
}

#[test]
fn a_full_stack_at_the_cap_is_an_error_even_while_the_pool_is_over_its_limit() {
    watchdog(|| {
        let pool = pool(1, 1);
        pool.set_stack_size(512 << 10);
        let (same_pool, (report, reported)) = (pool.clone(), mpsc::channel());
        let outer = pool.spawn(move || {
            let lent = same_pool.lend_slot();
            let (other_handle, (go, gate)) = (same_pool.clone(), mpsc::channel::<()>());
            same_pool.start(move || {
                _ = gate.recv();
                report.send(nest::<{ 64 << 10 }>(&other_handle, 100)).unwrap();
            });
            // From here two jobs run in the one slot: the pool cannot see a wait on a channel.
            drop((lent, go));
            reported.recv().unwrap()
        });
        assert_names(outer.wait().unwrap().err().as_ref(), "max_extra_threads is 1");
        assert_eq!(pool.thread_count(), 2);
    });
}

#[test]
fn a_nested_wait_finishes_or_fails_when_the_system_refuses_a_thread() {
    watchdog(|| {
        inside(&pool(1, 256), |pool| {
            pool.set_stack_size(IMPOSSIBLE_STACK);
            run_and_wait(pool, 7);
            assert_eq!(nest::<1>(pool, 50), Ok(50));
            assert_names(nest::<{ 128 << 10 }>(pool, 100).err().as_ref(), "refused");

            let reports = pool.spawn_with_promise(|promise| promise.report(7));
            assert_names(reports.take(0).err().as_ref(), "refused");
            let (value, completion) = AsyncValue::<u8>::pending(Progress::default());
            pool.start(move || _ = completion.complete(Ok(7)));
            assert_names(value.wait().error().unwrap().fault(), "refused");
        });
    });
}

#[test]
fn a_full_pool_holds_back_the_pool_that_feeds_it() {
    static MADE: AtomicUsize = AtomicUsize::new(0);
    watchdog(|| {
        let (first, middle, last) = (pool(8, 256), pool(1, 256), pool(1, 256));
        middle.set_queue_limit(2);
        last.set_queue_limit(0);
        let (blocker, (sender, items)) = (Blocker::start(&last), mpsc::channel());
        for item in 0..300 {
            let (middle, last, sender) = (middle.clone(), last.clone(), sender.clone());
            first.start(move || {
                MADE.fetch_add(1, SeqCst);
                middle.start(move || last.start(move || sender.send(item).unwrap()));
            });
        }
        // One in each slot of the first pool, two in the queue, and one in the middle slot.
        eventually(|| MADE.load(SeqCst) >= 11);
        // Longer than a pool stands still before it sets a limit aside.
        assert!(!first.wait_for_done_timeout(Duration::from_millis(1300)));
        assert_eq!((MADE.load(SeqCst), first.thread_count(), middle.thread_count()), (11, 8, 1));
        drop(blocker);
        assert_eq!(items.iter().take(300).count(), 300);
    });
}

#[test]
fn pools_that_feed_each_other_finish() {
    fn pass_on(ring: Arc<Vec<ThreadPool>>, hops: usize, end: mpsc::Sender<()>) {
        let next = ring[hops % ring.len()].clone();
        next.start(
            move || if hops == 0 { end.send(()).unwrap() } else { pass_on(ring, hops - 1, end) },
        );
    }
    watchdog(|| {
        for (pools, limit) in [(2, 0), (2, 2), (3, 1)] {
            let ring: Arc<Vec<_>> = Arc::new((0..pools).map(|_| pool(2, 0)).collect());
            ring.iter().for_each(|pool| pool.set_queue_limit(limit));
            let (end, ended) = mpsc::channel();
            (0..100).for_each(|_| pass_on(Arc::clone(&ring), 12, end.clone()));
            assert_eq!(ended.iter().take(100).count(), 100);
            ring.iter().for_each(ThreadPool::wait_for_done);
            assert!(ring.iter().all(|pool| pool.thread_count() <= 2));
        }
    });
}

#[test]
fn a_job_that_waits_for_room_makes_way_for_work_that_the_full_pool_needs() {
    watchdog(|| {
        let (feeder, fed) = (pool(1, 0), pool(1, 0));
        fed.set_queue_limit(0);
        let (sender, needed) = mpsc::channel::<Job<u8>>();
        let consumer = fed.spawn(move || needed.recv().unwrap().wait());
        let same_fed = fed.clone();
        feeder.start(move || same_fed.start(|| ()));
        sender.send(feeder.spawn(|| 7)).unwrap();
        assert_eq!(consumer.wait(), Ok(Ok(7)));
    });
}
