//! Storages, and the owner's hooks.

use std::thread;

use tercet::tree::{Barrier, Group, Item, Storage, Tree, Verdict, check, inline, wait_for_barrier};

use crate::journal::{Journal, error_of};
use crate::support::{OnDrop, Poller};

/// A tree that waits, and notes its storage's whole life.
fn noting(log: &Journal) -> Tree {
    let storage = Storage::new();
    let [made, dropped, filled, setup, read] = [(); 5].map(|()| log.clone());
    let root = log.group("root").on_setup(move |_| setup.note("setup"));
    let root = root.child(log.ok("task", 3_600_000)).storage_with(storage, move |_| {
        made.note("made");
        let dropped = dropped.clone();
        OnDrop(move || dropped.note("dropped"))
    });
    Tree::new(root)
        .on_storage_setup(storage, move |_| filled.note("filled"))
        .on_storage_done(storage, move |_| read.note("read"))
}

#[test]
fn a_value_outlives_both_handlers_and_is_read_on_a_cancel() {
    let log = Journal::default();
    let mut run = noting(&log).run_async();
    assert!(Poller::new().poll(&mut run).is_pending());
    assert_eq!(log.take(), "made, filled, setup, task");
    run.progress().request_stop();
    assert!(run.wait().unwrap_err().is_cancelled());
    assert_eq!(log.take(), "task Cancel, root Cancel, read, dropped");
}

#[test]
fn dropping_a_tree_drops_its_values_and_calls_nothing() {
    let log = Journal::default();
    let mut run = noting(&log).run_async();
    assert!(Poller::new().poll(&mut run).is_pending());
    log.take();
    drop(run);
    assert_eq!(log.take(), "dropped");
}

#[test]
fn a_handler_sees_the_nearest_declaration() {
    let number = Storage::new();
    let is = |expected| check(move |scope| *scope.get(number) == expected);
    let inner = Group::new().storage_with(number, move |scope| *scope.get(number) + 1).child(is(2));
    let root = Group::new().storage_with(number, |_| 1).child(is(1)).child(inner).child(is(1));
    assert_eq!(Tree::new(root).returning(number).run().unwrap(), 1);
}

#[test]
fn trees_that_share_a_recipe_share_no_values() {
    let sum = Storage::<usize>::new();
    let add = inline(move |scope| *scope.get_mut(sum) += 1);
    let recipe = Group::new().storage(sum).repeat(5000).child(add).into_recipe();
    thread::scope(|threads| {
        for start in [0, 1_000_000, 2_000_000] {
            let tree = Tree::new(&recipe).on_storage_setup(sum, move |sum| *sum = start);
            threads.spawn(move || assert_eq!(tree.returning(sum).run().unwrap(), start + 5000));
        }
    });
}

#[test]
fn an_undeclared_key_is_a_clear_error() {
    let (key, list) = (Storage::<u8>::new(), Storage::<Vec<u8>>::new());
    let sibling = Group::new().storage(key);
    let reader = check(move |scope| *scope.get(key) == 0).named("reader");
    assert_eq!(
        error_of(Group::new().child(sibling).child(reader)),
        "reader: the work panicked: no enclosing group declares this Storage<u8>"
    );
    assert!(error_of(check(|scope| scope.index() == 0)).contains("outside any loop"));
    assert!(error_of(check(move |scope| *scope.element(list) == 0)).contains("loops over"));
    assert!(error_of(wait_for_barrier(Barrier::new(1))).contains("declares this barrier"));
}

#[test]
fn an_owner_who_uses_an_undeclared_key_is_refused() {
    let (log, key) = (Journal::default(), Storage::<u8>::new());
    let expected = "the tree's owner uses a Storage<u8> that no group declares";
    let tree = || Tree::new(log.ok("task", 0));
    assert_eq!(tree().on_storage_setup(key, |_| {}).run().unwrap_err().to_string(), expected);
    assert_eq!(tree().returning(key).run().unwrap_err().to_string(), expected);
    assert_eq!(log.take(), "");

    let skipped = Group::new().on_setup(|_| Verdict::Success).child(Group::new().storage(key));
    let failure = Tree::new(skipped).returning(key).run().unwrap_err();
    assert!(failure.to_string().contains("never entered"));
}

#[test]
fn of_two_declarations_in_one_group_the_later_stands() {
    let (log, key) = (Journal::default(), Storage::<u8>::new());
    let declare = |group: Group, key, number| {
        let log = log.clone();
        group.storage_with(key, move |_| {
            log.note(number);
            number
        })
    };
    let root = declare(declare(declare(Group::new(), key, 1), Storage::new(), 2), key, 3);
    assert_eq!(Tree::new(root).returning(key).run().unwrap(), 3);
    assert_eq!(log.take(), "2, 3");
}
