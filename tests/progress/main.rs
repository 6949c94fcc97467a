//! Progress: numbers, requests and observers.

#[path = "../support/mod.rs"]
mod support;

mod clock;

use std::future::{pending, poll_fn, ready};
use std::sync::mpsc::{self, Receiver};
use std::task::Poll;
use std::thread;
use std::time::{Duration, Instant};

use proptest::prelude::*;
use support::{Poller, eventually, seeded, watchdog};
use tercet::{AsyncValue, Fault, Progress, Subscription};

const BRIEF: Duration = Duration::from_millis(2);

proptest! {
    #![proptest_config(seeded(2000))]

    #[test]
    fn the_fraction_stays_in_range(bits: u32, done: u64, total in prop_oneof![0..3_u64, any::<u64>()], more: u64) {
        let progress = Progress::default();
        let in_range = || progress.fraction().map(|fraction| (0.0..=1.0).contains(&fraction));
        progress.set_fraction(f32::from_bits(bits));
        prop_assert_eq!(in_range(), (!f32::from_bits(bits).is_nan()).then_some(true));
        progress.set_steps(done, total);
        prop_assert_eq!(in_range(), (total > 0).then_some(true));
        progress.advance(more);
        prop_assert_eq!(in_range(), (total > 0).then_some(true));
        prop_assert_eq!(progress.steps(), (done.saturating_add(more), total));
    }
}

#[test]
fn the_last_kind_of_tick_decides_the_fraction() {
    let progress = Progress::new("a");
    assert_eq!(progress.fraction(), None);
    progress.set_steps(1, 4);
    assert_eq!(progress.fraction(), Some(0.25));
    progress.set_fraction(f32::INFINITY);
    assert_eq!(progress.fraction(), Some(1.0));
    progress.advance(1);
    assert_eq!(progress.fraction(), Some(0.5));
    progress.set_fraction(f32::from_bits(u32::MAX));
    assert_eq!(progress.fraction(), None);
    progress.set_fraction(-0.0);
    assert!(progress.fraction().unwrap().is_sign_positive());
    progress.clear_fraction();
    assert_eq!(progress.fraction(), None);
}

#[test]
fn several_threads_advance_one_count() {
    let progress = Progress::default();
    progress.set_steps(0, 40_000);
    thread::scope(|scope| {
        (0..4).for_each(|_| drop(scope.spawn(|| (0..10_000).for_each(|_| progress.advance(1)))))
    });
    assert_eq!((progress.steps(), progress.fraction()), ((40_000, 40_000), Some(1.0)));
}

#[test]
fn hiding_the_stop_button_does_not_hide_a_stop() {
    let progress = Progress::default();
    assert!(progress.is_stoppable());
    progress.set_stoppable(false);
    progress.request_stop();
    assert!(!progress.is_stoppable() && progress.is_stop_requested());
    progress.set_stoppable(true);
    assert!(progress.is_stoppable());
}

#[test]
fn a_suspension_is_requested_then_in_effect_then_over() {
    watchdog(|| {
        for (end, expected) in [
            (Progress::resume as fn(&Progress), Ok(())),
            (Progress::request_stop, Err(Fault::Stopped)),
        ] {
            let progress = Progress::default();
            progress.suspend();
            assert!(progress.is_suspend_requested() && !progress.is_suspended());
            assert_eq!(progress.checkpoint_timeout(BRIEF), None);
            assert!(!progress.is_suspended());
            thread::scope(|scope| {
                let worker = scope.spawn(|| progress.checkpoint());
                eventually(|| progress.is_suspended());
                end(&progress);
                assert!(!progress.is_suspend_requested() && !progress.is_suspended());
                assert_eq!(worker.join().unwrap(), expected);
            });
        }
    });
}

#[test]
fn a_stopped_run_cannot_be_suspended() {
    let progress = Progress::default();
    progress.request_stop();
    progress.suspend();
    assert!(!progress.is_suspend_requested());
    assert_eq!(progress.checkpoint_timeout(Duration::ZERO), Some(Err(Fault::Stopped)));
}

#[test]
fn a_checkpoint_future_waits_again_if_it_was_suspended_again() {
    let (progress, poller) = (Progress::default(), Poller::new());
    progress.suspend();
    let mut checkpoint = progress.checkpoint_async();
    assert!(poller.poll(&mut checkpoint).is_pending() && progress.is_suspended());
    progress.resume();
    progress.suspend();
    assert!(poller.poll(&mut checkpoint).is_pending() && progress.is_suspended());
    drop(checkpoint);
    assert!(!progress.is_suspended() && poller.wakers_held() == 0);
}

#[test]
fn a_stop_cuts_any_wait_short() {
    watchdog(|| {
        let progress = Progress::default();
        assert_eq!((progress.sleep(BRIEF), progress.block_on(ready(1))), (Ok(()), Ok(1)));
        thread::scope(|scope| {
            let waits = [
                scope.spawn(|| progress.sleep(Duration::MAX)),
                scope.spawn(|| progress.block_on(pending())),
            ];
            progress.request_stop();
            assert_eq!(
                waits.map(|wait| wait.join().unwrap()),
                [Err(Fault::Stopped), Err(Fault::Stopped)]
            );
        });
        assert_eq!(progress.block_on(ready(1)), Err(Fault::Stopped));
    });
}

fn observe<R: Send + 'static>(
    progress: &Progress,
    look: fn(&Progress) -> R,
) -> (Subscription, Receiver<R>) {
    let (sender, seen) = mpsc::channel();
    (progress.observe(BRIEF, move |progress| drop(sender.send(look(progress)))), seen)
}

#[test]
fn observers_are_throttled_and_each_gets_the_last_tick() {
    watchdog(|| {
        let (progress, start) = (Progress::default(), Instant::now());
        let observers = [(); 2].map(|()| observe(&progress, |progress| progress.steps().0));
        for last in [200_000, 400_000] {
            (0..200_000).for_each(|_| progress.advance(1));
            for (_, seen) in &observers {
                let calls = seen.iter().take_while(|&done| done < last).count() as u32;
                assert!(BRIEF * calls <= start.elapsed() + BRIEF, "{calls} calls are too many");
            }
        }
    });
}

#[test]
fn messages_and_requests_are_changes_too() {
    watchdog(|| {
        let progress = Progress::new("a");
        let (_subscription, seen) =
            observe(&progress, |progress| (progress.message(), progress.is_suspended()));
        assert_eq!(seen.try_recv(), Ok(("a".into(), false)));
        progress.set_message("b");
        assert_eq!(seen.recv(), Ok(("b".into(), false)));
        progress.suspend();
        let mut checkpoint = progress.checkpoint_async();
        assert!(Poller::new().poll(&mut checkpoint).is_pending());
        assert!(seen.iter().any(|(_, suspended)| suspended));
    });
}

#[test]
fn an_observer_is_let_go_when_unsubscribed_or_after_the_run() {
    watchdog(|| {
        let (_value, completion) = AsyncValue::pending(Progress::default());
        let (dropped, first) = observe(completion.progress(), Progress::fraction);
        let (_kept, second) = observe(completion.progress(), Progress::fraction);
        drop(dropped);
        assert!(first.iter().eq([None]));
        completion.progress().set_fraction(1.0);
        completion.complete(Ok(()));
        assert_eq!(second.iter().last(), Some(Some(1.0)));
    });
}

#[test]
fn an_observers_panic_does_not_end_it() {
    watchdog(|| {
        let progress = Progress::default();
        let (sender, seen) = mpsc::channel();
        let _subscription = progress.observe(Duration::ZERO, move |progress| {
            sender.send(progress.steps().0).unwrap();
            panic!("observer");
        });
        for done in 1..=3 {
            progress.advance(1);
            assert!(seen.iter().any(|seen| seen == done));
        }
    });
}

#[test]
fn a_blocked_thread_sleeps_between_wake_ups() {
    watchdog(|| {
        let (progress, mut polls) = (Progress::default(), 0);
        let (sender, wakers) = mpsc::channel();
        let never_ready = poll_fn(|context| {
            polls += 1;
            sender.send(context.waker().clone()).ok();
            Poll::<()>::Pending
        });
        let stopper = progress.clone();
        thread::spawn(move || {
            for waker in wakers.iter().take(2) {
                // No gate can show that a thread does nothing. This only gives it time to misbehave.
                thread::sleep(10 * BRIEF);
                waker.wake();
            }
            stopper.request_stop();
        });
        assert_eq!(progress.block_on(never_ready), Err(Fault::Stopped));
        assert!(polls <= 5, "polled {polls} times for three wake-ups");
    });
}

#[test]
fn a_dropped_wait_for_a_stop_keeps_no_waker() {
    let (progress, poller) = (Progress::default(), Poller::new());
    let mut stopped = progress.stopped();
    assert!(poller.poll(&mut stopped).is_pending());
    drop(stopped);
    assert_eq!(poller.wakers_held(), 0);
}
