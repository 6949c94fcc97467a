//! Timeouts and triggers while the tree is busy, and retries.

use std::sync::atomic::AtomicUsize;
use std::sync::atomic::Ordering::SeqCst;
use std::time::Duration;

use futures_lite::future::yield_now;
use tercet::tree::{
    Barrier, Group, Item, Policy, Recipe, Storage, Tree, VirtualClock, check, future, inline,
    nested, timer, wait_for_barrier,
};

use crate::journal::{Journal, error_of, ms, play};
use crate::support::{Poller, watchdog};

const STEP: Duration = Duration::from_micros(300);

/// An inline step that takes `STEP`.
fn slow_step(clock: &VirtualClock) -> Recipe {
    let clock = clock.clone();
    inline(move |_| clock.advance(STEP)).into_recipe()
}

#[test]
fn a_timeout_interrupts_any_long_run_of_steps() {
    let shapes: [fn(&VirtualClock) -> Group; 5] = [
        |clock| Group::new().repeat(3000).child(slow_step(clock)),
        |clock| Group::new().children((0..3000).map(|_| slow_step(clock))),
        |clock| Group::new().forever().child(slow_step(clock)),
        |clock| {
            let step = slow_step(clock);
            Group::new().repeat(3000).parallel().child(nested(move |_| step.clone()))
        },
        |clock| {
            let clock = clock.clone();
            let woken = future(|_| async {
                yield_now().await;
                Ok(())
            });
            let woken = woken.on_output(move |_, ()| clock.advance(STEP));
            Group::new().repeat(3000).parallel().child(woken)
        },
    ];
    for shape in shapes {
        let clock = VirtualClock::new();
        let tree = Tree::new(shape(&clock).timeout(ms(50))).clock(&clock);
        assert!(clock.block_on(tree).unwrap_err().is_timeout());
        assert!((ms(50)..ms(52)).contains(&clock.now()), "{clock:?}");
    }
}

#[test]
fn a_real_timeout_interrupts_a_counted_loop() {
    let endless = Group::new().repeat(usize::MAX).child(check(|_| true));
    assert!(watchdog(|| Tree::new(endless.timeout(ms(5))).run()).unwrap_err().is_timeout());
}

#[test]
fn a_busy_branch_delays_no_timeout_beside_it_and_goes_on_afterwards() {
    let (log, clock) = (Journal::default(), VirtualClock::new());
    let (noted, time) = (log.clone(), clock.clone());
    let note_time = inline(move |_| noted.note(time.now() < ms(52)));
    let beside = log.ok("waiting", 9000).timeout(ms(50)).or(note_time);
    let busy = log.group("busy").repeat(3000).child(slow_step(&clock));
    let root = log.group("root").parallel().children([beside, busy.and(log.ok("after", 1))]);
    clock.block_on(Tree::new(root).clock(&clock)).unwrap();
    assert_eq!(
        log.take(),
        "waiting, waiting Cancel, true, busy Success, after, after Success, root Success"
    );
    assert_eq!(clock.now(), 3000 * STEP + ms(1));
}

#[test]
fn a_timeout_beside_a_busy_branch_can_cancel_it() {
    let (log, clock) = (Journal::default(), VirtualClock::new());
    let busy = log.group("busy").repeat(3000).child(slow_step(&clock));
    let both = Group::new().parallel().child(timer(ms(9000)).timeout(ms(50))).child(busy);
    clock.block_on(Tree::new(both.or(log.ok("next", 1))).clock(&clock)).unwrap();
    assert_eq!(log.take(), "busy Cancel, next, next Success");
    assert!(clock.now() < ms(53));
}

#[test]
fn a_woken_trigger_interrupts_a_long_run_of_steps() {
    let (clock, button) = (VirtualClock::new(), Barrier::new(1));
    let press = inline(move |scope| {
        if scope.index() == 100 {
            scope.barrier(button).advance();
        }
    });
    let busy = Group::new().repeat(3000).child(press.and(slow_step(&clock)));
    let root = Group::new().barrier(button).child(busy.cancel_on(wait_for_barrier(button)));
    clock.block_on(Tree::new(root).clock(&clock)).unwrap_err();
    assert!((100 * STEP..106 * STEP).contains(&clock.now()), "{clock:?}");
}

#[test]
fn an_item_that_ended_in_time_beats_a_timeout_that_the_driver_sees_late() {
    let (clock, poller) = (VirtualClock::new(), Poller::new());
    let item = timer(ms(5)).and(check(|_| true));
    let mut run = Tree::new(item.timeout(ms(10))).clock(&clock).run_async();
    assert!(poller.poll(&mut run).is_pending());
    clock.advance(ms(20));
    poller.ready(&mut run).unwrap();
}

/// Fails with the number of its attempt, until that is `good`.
fn flaky(good: usize) -> Recipe {
    let attempts = AtomicUsize::new(1);
    let attempt = inline(move |_| match attempts.fetch_add(1, SeqCst) {
        attempt if attempt == good => Ok(()),
        attempt => Err(attempt.to_string().into()),
    });
    attempt.named("flaky").into_recipe()
}

#[test]
fn a_retry_backs_off_until_a_success_or_the_last_error() {
    for (good, retries, error, took) in [
        (1, 3, None, 0),
        (3, 3, None, 10 + 20),
        (4, 3, None, 10 + 20 + 40),
        (5, 3, Some("flaky: 4"), 10 + 20 + 40),
        (2, 0, Some("flaky: 1"), 0),
    ] {
        let clock = VirtualClock::new();
        let tree = Tree::new(flaky(good).retry(retries, ms(10))).clock(&clock);
        let progress = tree.progress().clone();
        let failure = clock.block_on(tree).err().map(|failure| failure.to_string());
        assert_eq!((failure.as_deref(), clock.now(), progress.steps()), (error, ms(took), (1, 1)));
    }
}

#[test]
fn a_retry_ends_at_a_panic_or_an_outer_timeout_and_repeats_an_inner_one() {
    let log = Journal::default();
    let panics = log.step("bug", check(|_| panic!("bug")));
    assert_eq!(error_of(panics.retry(9, ms(1))), "bug: the work panicked: bug");
    assert_eq!(log.take(), "bug, bug Error");

    assert!(play(flaky(0).retry(u32::MAX, ms(1)).timeout(ms(9000))).unwrap_err().is_timeout());

    assert!(play(log.ok("slow", 9).timeout(ms(1)).retry(1, ms(1))).unwrap_err().is_timeout());
    assert_eq!(log.take(), "slow, slow Cancel, slow, slow Cancel");
}

#[test]
fn a_retried_item_sees_the_loop_around_it() {
    let (log, list) = (Journal::default(), Storage::<Vec<char>>::new());
    let noted = log.clone();
    let item = inline(move |scope| noted.note(format!("{}{}", scope.element(list), scope.index())));
    let item = item.and(check(|_| false)).retry(1, ms(1));
    let root = Group::new().for_each(list, ['a', 'b']).policy(Policy::FinishAllAndSuccess);
    Tree::local(root.child(item)).run().unwrap();
    assert_eq!(log.take(), "a0, a0, b1, b1");
}
