//! What a failed tree says, and panics everywhere.

use std::io;
use std::task::{Context, Poll};

use tercet::tree::{
    Event, Failure, Group, Item, Outcome, Policy, Recipe, Scope, Storage, Task, Tree, call, check,
    future, inline, nested, task,
};
use tercet::{Error, Fault, Inline};

use crate::journal::{Journal, error_of, ms, play};
use crate::support::{OnDrop, Poller};

fn boom<T>() -> T {
    panic!("boom")
}

#[track_caller]
fn assert_panicked(failure: &Failure) {
    assert_eq!(failure.error().fault(), Some(&Fault::Panicked("boom".into())), "{failure}");
}

/// Panics in the method that it names, and otherwise ends at once, unless it is to be cancelled.
struct PanicsIn(&'static str);

impl PanicsIn {
    fn reach(&self, method: &str) {
        assert!(self.0 != method, "boom");
    }
}

impl Task for PanicsIn {
    type Output = ();

    fn start(&mut self, _: &Scope<'_>) -> Result<(), Error> {
        self.reach("start");
        Ok(())
    }

    fn poll(&mut self, _: &mut Context<'_>) -> Poll<Result<(), Error>> {
        self.reach("poll");
        if self.0 == "cancel" { Poll::Pending } else { Poll::Ready(Ok(())) }
    }

    fn cancel(&mut self) {
        self.reach("cancel");
    }
}

impl Drop for PanicsIn {
    fn drop(&mut self) {
        self.reach("drop");
    }
}

#[test]
fn a_failure_keeps_its_path_and_its_typed_error() {
    let read = inline(|_| Err(io::Error::from(io::ErrorKind::NotFound).into()));
    let log = Journal::default();
    let seen = log.clone();
    let load = Group::new()
        .named("load")
        .child(Group::new().child(read.named("read")))
        .on_done(move |scope, _| seen.note(scope.failure().unwrap()));
    let failure = play(Group::new().named("app").child(load)).unwrap_err();
    assert!(failure.path().eq(["app", "load", "read"]));
    assert_eq!(log.take(), "read: entity not found");
    assert!(!failure.is_cancelled() && !failure.is_timeout());
    let error = Error::from(failure);
    assert_eq!(error.downcast_ref::<io::Error>().unwrap().kind(), io::ErrorKind::NotFound);
}

#[test]
fn a_negated_success_is_explained() {
    assert_eq!(
        error_of(check(|_| true).named("locked").not()),
        "`locked` succeeded, and had to fail"
    );
}

#[test]
fn a_panic_anywhere_fails_its_item_and_the_rest_is_cancelled() {
    let (fine, key) = (|| check(|_| true), Storage::new());
    let culprits: [Recipe; 15] = [
        check(|_| boom()).into_recipe(),
        future(|_| async { boom::<Result<(), _>>() }).into_recipe(),
        call(Inline, |_| boom::<Result<(), _>>()).into_recipe(),
        task(|_| boom::<PanicsIn>()).into_recipe(),
        task(|_| PanicsIn("start")).into_recipe(),
        task(|_| PanicsIn("poll")).into_recipe(),
        task(|_| PanicsIn("drop")).into_recipe(),
        fine().on_setup(|_, _| boom::<()>()).into_recipe(),
        fine().on_output(|_, ()| boom::<()>()).into_recipe(),
        fine().on_done(|_, _, _| boom::<()>()).into_recipe(),
        Group::new().on_done(|_, _| boom::<()>()).into_recipe(),
        Group::new().repeat_while(|_| boom()).child(fine()).into_recipe(),
        Group::new()
            .storage_with(key, |_| boom())
            .on_done(|_, _| Err("called".into()))
            .into_recipe(),
        Group::new().storage_with(key, |_| PanicsIn("drop")).into_recipe(),
        nested(|_| boom::<Recipe>()),
    ];
    for culprit in culprits {
        let log = Journal::default();
        let root = log.group("root").parallel().child(log.ok("other", 1));
        let failure = play(root.child(culprit.named("culprit"))).unwrap_err();
        assert_panicked(&failure);
        assert!(failure.path().eq(["root", "culprit"]));
        assert_eq!(log.take(), "other, other Cancel, root Error");
    }
}

#[test]
fn a_panic_in_an_owners_hook_fails_the_group() {
    let key = Storage::<u8>::new();
    let tree = || Tree::new(Group::new().storage(key));
    assert_panicked(&tree().on_storage_setup(key, |_| boom()).run().unwrap_err());
    assert_panicked(&tree().on_storage_done(key, |_| boom()).run().unwrap_err());
}

#[test]
fn a_panic_in_a_listener_ends_the_tree() {
    let log = Journal::default();
    let heard = log.clone();
    let tree = Tree::new(log.ok("task", 3_600_000)).on_event(move |event| match event {
        Event::AsyncCount(_) => boom(),
        Event::Done(outcome) => heard.note(format!("{outcome:?}")),
        _ => {}
    });
    assert_panicked(&tree.run().unwrap_err());
    assert_eq!(log.take(), "task, task Cancel, Error");
}

#[test]
fn panics_during_a_cancel_do_not_keep_it_from_the_others() {
    let log = Journal::default();
    let stubborn = task(|_| PanicsIn("cancel")).on_done(|_, _, _| boom::<()>());
    let inner = Group::new().child(stubborn).on_done_if(&[Outcome::Cancel], |_, _| boom::<()>());
    let root = log.group("root").parallel().child(inner).child(log.ok("other", 9));
    assert!(play(root.timeout(ms(1))).unwrap_err().is_timeout());
    assert_eq!(log.take(), "other, other Cancel, root Cancel");
}

#[test]
fn a_tree_full_of_panicking_destructors_can_be_dropped_during_a_panic() {
    let bomb = || OnDrop(boom);
    let pending = move || {
        future(move |_| {
            let bomb = bomb();
            async move {
                let _bomb = bomb;
                std::future::pending::<Result<(), Error>>().await
            }
        })
    };
    let root = Group::new()
        .storage_with(Storage::new(), move |_| bomb())
        .storage_with(Storage::new(), move |_| bomb())
        .policy(Policy::ContinueOnError)
        .parallel()
        .children([pending(), pending()]);
    let message = crate::support::panic_message(|| {
        let mut run = Tree::new(root).run_async();
        assert!(Poller::new().poll(&mut run).is_pending());
        panic!("the owner's own");
    });
    assert_eq!(message, "the owner's own");
}
