//! Cancelling, timeouts and suspension.

use std::time::Duration;

use tercet::tree::{
    Event, Group, Item, Outcome, Policy, Tree, VirtualClock, check, future, nested, timer,
};
use tercet::{Fault, Progress};

use crate::journal::{Journal, error_of, ms, play};
use crate::support::{Gate, Poller, watchdog};

#[test]
fn a_cancel_at_the_hand_over_tells_all_that_run_and_starts_nothing() {
    let log = Journal::default();
    let first = timer(ms(1)).on_done(|scope, _, _| scope.progress().request_stop());
    let chain = log.group("chain").child(log.step("first", first)).child(log.ok("next", 1));
    let root = log.group("root").parallel().child(chain).child(log.ok("beside", 1));
    let (clock, heard) = (VirtualClock::new(), log.clone());
    let tree = Tree::new(root).clock(&clock).on_event(move |event| {
        if let Event::Done(outcome) = event {
            heard.note(format!("tree {outcome:?}"));
        }
    });
    let progress = tree.progress().clone();
    let failure = clock.block_on(tree).unwrap_err();
    assert!(failure.is_cancelled());
    assert_eq!(failure.error().fault(), Some(&Fault::Stopped));
    assert_eq!(
        log.take(),
        "first, beside, first Success, chain Cancel, beside Cancel, root Cancel, tree Cancel"
    );
    assert_eq!(progress.steps(), (3, 3));
}

#[test]
fn a_tree_that_is_cancelled_before_it_starts_enters_nothing() {
    let log = Journal::default();
    let tree = Tree::new(log.group("root").child(log.ok("task", 0)));
    let progress = tree.progress().clone();
    progress.request_stop();
    assert!(tree.run().unwrap_err().is_cancelled());
    assert_eq!((log.take().as_str(), progress.steps()), ("", (1, 1)));
}

#[test]
fn a_cancel_reaches_into_a_nested_tree() {
    let log = Journal::default();
    let inner = log.group("inner").child(log.ok("task", 9));
    assert!(play(nested(move |_| inner.clone()).timeout(ms(1))).unwrap_err().is_timeout());
    assert_eq!(log.take(), "task, task Cancel, inner Cancel");
}

#[test]
fn a_timeout_names_its_item_and_wins_a_tie() {
    let log = Journal::default();
    assert_eq!(error_of(log.ok("slow", 5).timeout(ms(5))), "slow: timed out after 5ms");
    play(log.ok("quick", 4).timeout(ms(5))).unwrap();
    play(log.ok("patient", 4).timeout(Duration::MAX)).unwrap();
    assert_eq!(log.take(), "slow, slow Cancel, quick, quick Success, patient, patient Success");
}

#[test]
fn an_outside_cancel_is_an_error_that_the_parent_can_recover_from() {
    let (log, button, poller) = (Journal::default(), Progress::default(), Poller::new());
    let pressed = button.clone();
    let trigger = future(move |_| {
        let pressed = pressed.clone();
        async move {
            pressed.stopped().await;
            Ok(())
        }
    });
    let root = log.ok("work", 3_600_000).cancel_on(trigger).or(log.step("tidy", check(|_| true)));
    let mut run = Tree::new(root).run_async();
    assert!(poller.poll(&mut run).is_pending());
    button.request_stop();
    assert_eq!(poller.wakes(), 1);
    poller.ready(&mut run).unwrap();
    assert_eq!(log.take(), "work, work Cancel, tidy, tidy Success");
    assert_eq!(poller.wakers_held(), 0);
}

#[test]
fn a_trigger_that_has_already_ended_keeps_its_item_from_starting() {
    let log = Journal::default();
    let failure = play(log.ok("work", 1).cancel_on(check(|_| true))).unwrap_err();
    assert_eq!(failure.to_string(), "work: the work was stopped");
    assert!(!failure.is_cancelled());
    assert_eq!(log.take(), "");
}

#[test]
fn an_endless_loop_of_instant_steps_can_be_cancelled_from_another_thread() {
    watchdog(|| {
        let spinning = Gate::new();
        let opener = spinning.clone();
        let tree = Tree::new(Group::new().forever().child(check(move |_| {
            opener.open();
            true
        })));
        let progress = tree.progress().clone();
        let driver = std::thread::spawn(|| tree.run());
        spinning.wait();
        progress.request_stop();
        assert!(driver.join().unwrap().unwrap_err().is_cancelled());
    });
}

#[test]
fn an_endless_loop_of_instant_steps_yields_and_can_time_out() {
    let (clock, poller, log) = (VirtualClock::new(), Poller::new(), Journal::default());
    let spin = log.group("spin").forever().child(check(|_| true));
    let mut run = Tree::new(spin.timeout(ms(5))).clock(&clock).run_async();
    for polls in 1..=5 {
        assert!(poller.poll(&mut run).is_pending());
        assert_eq!((poller.wakes(), run.async_count()), (polls, 0));
    }
    clock.advance(ms(5));
    assert!(watchdog(|| run.wait()).unwrap_err().is_timeout());
    assert_eq!(log.take(), "spin Cancel");
}

#[test]
fn a_future_that_always_wakes_itself_starves_no_timeout() {
    let busy = future(|_| {
        std::future::poll_fn(|context| -> std::task::Poll<Result<(), _>> {
            context.waker().wake_by_ref();
            std::task::Poll::Pending
        })
    });
    assert!(watchdog(|| Tree::new(busy.timeout(ms(1))).run()).unwrap_err().is_timeout());
}

#[test]
fn yielding_changes_neither_the_order_nor_the_async_count() {
    let log = Journal::default();
    let long = log.group("long").repeat(10_000).child(check(|_| true));
    let root = Group::new().parallel().policy(Policy::StopOnFinished);
    let mut run = Tree::new(root.child(log.ok("due", 0)).child(long)).run_async();
    futures_lite::future::block_on(&mut run).unwrap();
    assert_eq!((log.take().as_str(), run.async_count()), ("due, long Success, due Cancel", 0));
}

#[test]
fn a_suspended_tree_starts_nothing_until_it_is_resumed_or_stopped() {
    for (release, ending) in [
        (Progress::resume as fn(&Progress), "next, next Success, root Success"),
        (Progress::request_stop, "root Cancel"),
    ] {
        let (log, poller) = (Journal::default(), Poller::new());
        let pause = check(|_| true)
            .on_done_if(&[Outcome::Success], |scope, _, _| scope.progress().suspend());
        let root = log.group("root").child(pause).child(log.step("next", check(|_| true)));
        let mut run = Tree::new(root).run_async();
        assert!(poller.poll(&mut run).is_pending());
        assert!(run.progress().is_suspended());
        assert_eq!((log.take().as_str(), poller.wakes()), ("", 0));
        release(run.progress());
        assert_eq!(poller.wakes(), 1);
        let _ = poller.ready(&mut run);
        assert_eq!(log.take(), ending);
    }
}
