//! Stopping, suspending and observing a progress, and under them the parker and tasks.

use std::future::{pending, poll_fn};
use std::iter;
use std::sync::Arc;
use std::task::Poll;

use loom::sync::atomic::AtomicBool;
use loom::sync::atomic::Ordering::Relaxed;
use tercet::{AsyncValue, Fault, Progress, Semaphore, Subscription, VirtualClock};
use tercet_loom_tests::{Journal, LONG, Plain, Tally, bounded, exhaustive, race, race3, thread};

#[test]
fn a_stop_request_carries_data() {
    exhaustive([None, Some(7)], || {
        let (progress, reason) = (Progress::default(), Plain::new(0));
        let stopper = || {
            reason.set(7);
            progress.request_stop();
        };
        race(|| progress.checkpoint().err().map(|_| reason.get()), stopper).0
    });
}

#[test]
fn a_stop_ends_any_wait() {
    exhaustive([true], || {
        let progress = Progress::default();
        let (ended, ()) = race(|| progress.block_on(pending::<()>()), || progress.request_stop());
        ended == Err(Fault::Stopped)
    });
}

#[test]
fn a_stop_cuts_a_sleep_short_or_comes_too_late() {
    exhaustive([false, true], || {
        let progress = Progress::default();
        race(|| progress.sleep(LONG).is_ok(), || progress.request_stop()).0
    });
}

#[test]
fn a_stopped_wait_for_a_permit_loses_none() {
    bounded(3, [false, true], || {
        let (progress, semaphore) = (Progress::default(), Semaphore::fair(0));
        let worker = || progress.block_on(semaphore.acquire_async(1)).is_ok();
        let (was_served, (), ()) =
            race3(worker, || progress.request_stop(), || semaphore.release(1));
        assert_eq!(semaphore.available(), 1);
        was_served
    });
}

#[test]
fn a_resume_frees_a_suspended_worker() {
    exhaustive([false, true], || {
        let progress = Progress::default();
        let controller = || {
            progress.suspend();
            let took_effect = progress.is_suspended();
            progress.resume();
            took_effect
        };
        let (took_effect, verdict) = race(controller, || progress.checkpoint());
        assert_eq!(verdict, Ok(()));
        progress.suspend();
        assert!(!progress.is_suspended(), "no worker is held any more");
        took_effect
    });
}

#[test]
fn a_stop_overrides_a_racing_suspension() {
    exhaustive([false, true], || {
        let progress = Progress::default();
        let (verdict, (), ()) =
            race3(|| progress.checkpoint(), || progress.suspend(), || progress.request_stop());
        assert!(!progress.is_suspend_requested());
        verdict.is_ok()
    });
}

#[test]
fn steps_from_two_threads_add_up() {
    exhaustive([(3, 4)], || {
        let progress = Progress::default();
        progress.set_steps(0, 4);
        race(|| progress.advance(1), || progress.advance(2));
        assert_eq!(progress.fraction(), Some(0.75));
        progress.steps()
    });
}

/// The flag is relaxed, so only the parker can carry it to the next poll.
#[test]
fn a_wake_up_is_never_lost_and_carries_what_came_before() {
    exhaustive([2], || {
        let (flag, polls) = (Arc::new(AtomicBool::new(false)), Tally::default());
        let flag_is_set = poll_fn(|context| {
            if polls.bump() > 0 {
                return if flag.load(Relaxed) { Poll::Ready(()) } else { Poll::Pending };
            }
            let (flag, waker) = (Arc::clone(&flag), context.waker().clone());
            thread::spawn(move || {
                flag.store(true, Relaxed);
                waker.wake();
            });
            Poll::Pending
        });
        Progress::default().block_on(flag_is_set).unwrap();
        polls.get()
    });
}

/// An observer that notes the steps, and signals when it sees `last` and when it is dropped.
struct Observed {
    /// The real clock would start more threads than loom allows.
    clock: VirtualClock,
    seen: Journal<u64>,
    signal: Arc<Semaphore>,
    subscription: Subscription,
}

fn observe(progress: &Progress, last: u64) -> Observed {
    let (seen, signal) = (Journal::default(), Arc::new(Semaphore::new(0)));
    let (journal, calls) = (seen.clone(), Plain::new(0));
    let mut on_last = Some(signal.release_on_drop_owned(1));
    let on_drop = signal.release_on_drop_owned(1);
    let clock = VirtualClock::new();
    progress.set_clock(&clock);
    let subscription = progress.observe(LONG, move |progress| {
        let _held = &on_drop;
        calls.set(calls.get() + 1);
        let done = progress.steps().0;
        journal.push(done);
        on_last.take_if(|_| done == last);
    });
    Observed { clock, seen, signal, subscription }
}

#[test]
fn an_observer_gets_the_last_tick() {
    bounded(2, [vec![0, 1, 2], vec![0, 2]], || {
        let progress = Progress::default();
        let Observed { clock, seen, signal, subscription } = observe(&progress, 2);
        let hear_last = || clock.block_on(signal.acquire_async(1)).forget();
        race(hear_last, || (0..2).for_each(|_| progress.advance(1)));
        let mut seen = seen.take();
        loom::stop_exploring();
        drop(subscription);
        signal.acquire(1).forget();
        seen.dedup();
        seen
    });
}

#[test]
fn unsubscribing_drops_an_observer_wherever_its_task_is() {
    bounded(2, [vec![0], vec![0, 1]], || {
        let progress = Progress::default();
        let Observed { clock, seen, signal, subscription } = observe(&progress, u64::MAX);
        progress.advance(1);
        race(|| clock.advance(LONG), || drop(subscription));
        signal.acquire(2).forget();
        let mut seen = seen.take();
        seen.dedup();
        seen
    });
}

#[test]
fn an_observer_is_let_go_after_its_run_with_the_last_tick() {
    bounded(2, [Some(1)], || {
        let (_value, completion) = AsyncValue::pending(Progress::default());
        let observed = observe(completion.progress(), u64::MAX);
        let worker = || {
            completion.progress().advance(1);
            completion.complete(Ok(()));
        };
        race(|| observed.clock.block_on(observed.signal.acquire_async(2)).forget(), worker);
        observed.seen.take().pop()
    });
}

#[test]
fn a_stream_gives_the_last_tick_and_ends_with_its_run() {
    bounded(3, [vec![0, 1], vec![1]], || {
        let (_value, completion) = AsyncValue::pending(Progress::default());
        completion.progress().set_clock(&VirtualClock::new());
        let mut changes = completion.progress().changes(LONG);
        let worker = || {
            completion.progress().advance(1);
            completion.complete(Ok(()));
        };
        let steps = || Vec::from_iter(iter::from_fn(|| Some(changes.next_blocking()?.steps().0)));
        let (mut steps, ()) = race(steps, worker);
        steps.dedup();
        steps
    });
}

#[test]
fn a_stream_hears_a_tick_that_races_the_end_of_its_pause() {
    bounded(3, [1], || {
        let (progress, clock) = (Progress::default(), VirtualClock::new());
        progress.set_clock(&clock);
        let mut changes = progress.changes(LONG);
        changes.next_blocking();
        let reader = || changes.next_blocking().unwrap().steps().0;
        race3(reader, || progress.advance(1), || clock.advance(LONG)).0
    });
}
