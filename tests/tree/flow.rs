//! Policies, loops, conditions and barriers. The model covers their combinations.

use std::time::Duration;

use tercet::NewThread;
use tercet::tree::{
    Barrier, Group, Item, Outcome, Policy, Storage, Tree, Verdict, VirtualClock, call_with, check,
    future, if_then, inline, timer, wait_for_barrier,
};

use crate::journal::{Journal, error_of, ms, play};
use crate::support::watchdog;

#[test]
fn each_policy_follows_its_row_of_the_table() {
    // Policy; which of success, error, success start; the result; the result with no children.
    for (policy, started, succeeds, succeeds_empty) in [
        (Policy::StopOnError, 2, false, true),
        (Policy::ContinueOnError, 3, false, true),
        (Policy::StopOnSuccess, 1, true, false),
        (Policy::ContinueOnSuccess, 3, true, false),
        (Policy::StopOnFinished, 1, true, false),
        (Policy::FinishAllAndSuccess, 3, true, true),
        (Policy::FinishAllAndError, 3, false, false),
    ] {
        let log = Journal::default();
        let group = Group::new().policy(policy);
        assert_eq!(play(group.clone()).is_ok(), succeeds_empty, "{policy:?}");
        let result = play(group.children([log.ok("a", 1), log.failing("b", 1), log.ok("c", 1)]));
        assert_eq!(result.is_ok(), succeeds, "{policy:?}");
        assert_eq!(log.take().split(", ").count(), 2 * started, "{policy:?}");
    }
}

#[test]
fn an_early_stop_cancels_in_start_order_even_what_is_due() {
    let log = Journal::default();
    let inner = log.group("inner").parallel().child(log.ok("b", 1)).child(log.ok("c", 9));
    let root = log.group("root").limit(3).child(log.failing("a", 1)).child(inner);
    assert_eq!(error_of(root.child(log.ok("d", 1)).child(log.ok("e", 1))), "root > a: broken");
    assert_eq!(
        log.take(),
        "a, b, c, d, a Error, b Cancel, c Cancel, inner Cancel, d Cancel, root Error"
    );
}

#[test]
fn several_done_handlers_see_the_real_outcome_and_the_last_tweak_wins() {
    let group = Group::new()
        .on_done(|_, _| Verdict::error("first"))
        .on_done_if(&[Outcome::Success], |_, _| Verdict::error("second"))
        .on_done_if(&[Outcome::Error, Outcome::Cancel], |_, _| Verdict::Success)
        .on_done(|_, _| Ok(()));
    assert_eq!(error_of(group), "second");
    let step = check(|_| true)
        .on_done(|_, _, _| Verdict::error("first"))
        .on_done_if(&[Outcome::Success], |_, _, _| Verdict::error("second"))
        .on_done(|_, _, _| Ok(()));
    assert_eq!(error_of(step), "second");
}

#[test]
fn the_first_setup_stop_skips_the_later_handlers_and_the_work() {
    let log = Journal::default();
    let stopped = future::<(), _, std::future::Pending<_>>(|_| unreachable!("it was stopped"));
    play(log.step("later", stopped.on_setup(|_, _| Verdict::Success))).unwrap();
    assert_eq!(log.take(), "");
}

#[test]
fn overlapping_passes_keep_their_own_elements() {
    let (delays, seen) = (Storage::new(), Storage::<Vec<(usize, u64)>>::new());
    let wait = timer(Duration::ZERO)
        .on_setup(move |scope, timer| timer.set_duration(ms(*scope.element(delays))))
        .on_done(move |scope, _, _| {
            scope.get_mut(seen).push((scope.index(), *scope.element(delays)))
        });
    let root = Group::new().storage(seen).for_each(delays, [30, 10, 5]).limit(2).child(wait);
    let clock = VirtualClock::new();
    let tree = Tree::new(root).returning(seen).clock(&clock);
    assert_eq!(tree.task_count(), 3);
    assert_eq!(clock.block_on(tree).unwrap(), [(1, 10), (2, 5), (0, 30)]);
}

#[test]
fn an_inner_loop_sees_the_outer_element() {
    let (rows, columns, cells) = (Storage::new(), Storage::new(), Storage::<String>::new());
    let cell = inline(move |scope| {
        scope.get_mut(cells).extend::<[char; 2]>([*scope.element(rows), *scope.element(columns)]);
        Ok(())
    });
    let row = Group::new().for_each(columns, '1'..='2').child(cell);
    let root = Group::new().storage(cells).for_each(rows, 'a'..='b').child(row);
    assert_eq!(Tree::new(root).returning(cells).run().unwrap(), "a1a2b1b2");
}

#[test]
fn a_stored_list_can_grow_while_it_is_walked() {
    let list = Storage::new();
    let halve = inline(move |scope| {
        let half: u32 = *scope.element(list) / 2;
        scope.get_mut(list).extend((half > 0).then_some(half));
    });
    let root = Group::new().storage_with(list, |_| vec![8]).for_each_stored(list).child(halve);
    let tree = Tree::new(root).returning(list);
    assert_eq!(tree.task_count(), 1);
    assert_eq!(tree.run().unwrap(), [8, 4, 2, 1]);
}

#[test]
fn a_forever_loop_with_no_limit_is_refused_before_anything_runs() {
    let log = Journal::default();
    let endless = Group::new().named("poll").forever().parallel().child(log.ok("b", 1));
    let root = log.group("root").policy(Policy::FinishAllAndSuccess).child(log.ok("a", 1));
    assert!(error_of(root.child(endless.clone())).starts_with("root > poll: a forever loop needs"));
    assert!(
        error_of(tercet::tree::nested(move |_| endless.clone())).starts_with("poll: a forever")
    );
    assert_eq!(log.take(), "");
}

#[test]
fn a_loop_with_no_children_ends_at_once() {
    play(Group::new().forever()).unwrap();
    play(Group::new().repeat(usize::MAX)).unwrap();
}

#[test]
fn a_task_count_too_large_to_hold_saturates() {
    let huge = |item| Group::new().repeat(usize::MAX).child(item).into_recipe();
    let root = huge(huge(huge(check(|_| false).into_recipe())));
    let tree = Tree::new(root);
    let progress = tree.progress().clone();
    tree.run().unwrap_err();
    assert_eq!(progress.steps(), (u64::MAX, u64::MAX));
}

#[test]
fn a_failed_body_does_not_fall_through_to_the_next_branch() {
    let log = Journal::default();
    let branches = if_then(log.failing("if", 1), log.ok("then", 1))
        .else_if(log.ok("elif", 1), log.failing("body", 1))
        .named("choice")
        .otherwise(log.ok("else", 1));
    assert_eq!(error_of(branches), "choice > body: broken");
    assert_eq!(log.take(), "if, if Error, elif, elif Success, body, body Error");
    play(if_then(check(|_| false), check(|_| false))).unwrap();
}

#[test]
fn a_barrier_opens_on_its_last_advance_and_is_new_in_each_pass() {
    let (log, barrier) = (Journal::default(), Barrier::new(2));
    let advance = |name, delay| {
        log.ok(name, delay).and(inline(move |scope| scope.barrier(barrier).advance()))
    };
    let meeting = Group::new().barrier(barrier).parallel().children([
        log.step("w1", wait_for_barrier(barrier)),
        advance("a", 1),
        log.step("w2", wait_for_barrier(barrier)),
        advance("b", 2),
    ]);
    play(Group::new().repeat(2).child(meeting)).unwrap();
    let pass = "w1, a, w2, b, a Success, b Success, w1 Success, w2 Success";
    assert_eq!(log.take(), [pass; 2].join(", "));
}

#[test]
fn a_worker_can_open_a_barrier_while_it_runs() {
    let barrier = Barrier::new(1);
    let server = call_with(NewThread::new(), move |scope| {
        let listening = scope.barrier(barrier);
        move |progress| {
            listening.advance();
            Ok(progress.sleep(Duration::MAX)?)
        }
    });
    let root = Group::new().barrier(barrier).parallel().policy(Policy::StopOnFinished);
    watchdog(move || Tree::new(root.child(server).child(wait_for_barrier(barrier))).run()).unwrap();
}
