//! Many tasks, and deep recipes.

use std::thread;

use futures_lite::future::{block_on, yield_now};
use tercet::tree::{
    Group, Item, Policy, Recipe, Storage, Tree, VirtualClock, check, future, nested, timer,
};

use crate::journal::ms;
use crate::support::allocator::{Usage, measure};
use crate::support::{Poller, watchdog};

const MANY: usize = 100_000;

/// Far too little for a frame a step, or a frame a level.
fn on_a_small_stack(test: impl FnOnce() + Send + 'static) {
    watchdog(|| thread::Builder::new().stack_size(128 << 10).spawn(test).unwrap().join().unwrap());
}

/// Runs, fails, cancels and drops the recipe that `wrap` builds around its last task.
fn end_in_every_way(wrap: fn(Recipe) -> Recipe) {
    on_a_small_stack(move || {
        Tree::new(wrap(check(|_| true).into_recipe())).run().unwrap();

        let failure = Tree::new(wrap(check(|_| false).into_recipe().named("last"))).run();
        assert_eq!(failure.unwrap_err().path().next_back(), Some("last"));

        let (waiting, poller) = (wrap(timer(ms(3_600_000)).into_recipe()), Poller::new());
        for cancel in [true, false] {
            let mut run = Tree::new(&waiting).run_async();
            while run.async_count() == 0 {
                assert!(poller.poll(&mut run).is_pending());
            }
            if cancel {
                run.progress().request_stop();
                assert!(run.wait().unwrap_err().is_cancelled());
            }
        }
        assert_eq!(waiting.clone().into_local().task_count(), waiting.task_count());
    });
}

#[test]
fn many_instant_steps_use_no_stack() {
    end_in_every_way(|last| {
        Group::new().children((0..MANY).map(|_| check(|_| true))).child(last).into_recipe()
    });
}

#[test]
fn deep_groups_use_no_stack() {
    end_in_every_way(|last| {
        let key = Storage::<u8>::new();
        let level = |inner| {
            Group::new().named("level").on_setup(move |scope| _ = scope.get(key)).child(inner)
        };
        let deep = (0..MANY).fold(last, |inner, _| level(inner).into_recipe());
        Group::new().storage(key).child(deep).into_recipe()
    });
}

#[test]
fn deep_nested_trees_use_no_stack() {
    end_in_every_way(|last| (0..MANY).fold(last, |inner, _| nested(move |_| inner.clone())));
}

/// Builds and runs a group of timers and futures that all end later.
fn usage_of(tasks: usize, limit: usize) -> Usage {
    let ((), usage) = measure(|| {
        let yielding = || {
            future(|_| async {
                yield_now().await;
                Ok(())
            })
        };
        let group = Group::new()
            .limit(limit)
            .children((0..tasks / 2).map(|_| timer(ms(1))))
            .children((0..tasks / 2).map(|_| yielding()));
        let clock = VirtualClock::new();
        clock.block_on(Tree::new(group).clock(&clock)).unwrap();
    });
    usage
}

#[test]
fn memory_is_linear_in_the_number_of_tasks() {
    for limit in [1, 0] {
        // A power of two apart, so that the vectors that double are equally full.
        let (small, large) =
            watchdog(move || (usage_of(125_000, limit), usage_of(1_000_000, limit)));
        assert!(large.allocations <= small.allocations * 81 / 10, "{small:?} {large:?}");
        assert!(large.peak_bytes <= small.peak_bytes / 10 * 81, "{small:?} {large:?}");
        assert!(large.net_bytes < 1024, "{large:?}");
    }
}

#[test]
fn a_trivial_async_task_costs_two_allocations() {
    let ((), usage) = measure(|| {
        let tasks = (0..MANY).map(|number| future(move |_| async move { Ok(number) }));
        block_on(Tree::new(Group::new().parallel().children(tasks)).run_async()).unwrap();
    });
    assert!(usage.allocations < 2 * MANY + 100, "{usage:?}");
}

#[test]
fn a_forever_loops_memory_stays_flat() {
    let peak_after = |passes| {
        let attempt = Group::new()
            .storage(Storage::<u64>::new())
            .child(timer(ms(1)).timeout(ms(3_600_000)))
            .child(check(move |scope| scope.index() == passes).named("enough"));
        let retry = Group::new().forever().limit(3).policy(Policy::StopOnSuccess).child(attempt);
        watchdog(move || {
            let clock = VirtualClock::new();
            measure(|| clock.block_on(Tree::new(retry).clock(&clock)).unwrap()).1.peak_bytes
        })
    };
    assert_eq!(peak_after(300), peak_after(30_000));
}

/// A search that walked outwards would take 10^10 steps here, and outlast the watchdog.
#[test]
fn deep_groups_reach_any_storage_loop_and_element_around_them() {
    on_a_small_stack(|| {
        let keys = Vec::from_iter((0..MANY).map(|_| Storage::<usize>::new()));
        let (list, shadowed) = (Storage::<Vec<u8>>::new(), Storage::<usize>::new());
        let level = |inner, depth: usize| {
            let (root, middle) = (keys[0], keys[depth / 2]);
            let level = Group::new().storage_with(keys[depth], move |_| depth);
            let level = level.storage_with(shadowed, move |_| depth).on_done(move |scope, _| {
                let values = [root, middle, shadowed].map(|key| *scope.get(key));
                assert_eq!(values, [0, depth / 2, depth]);
                assert_eq!((*scope.element(list), scope.index()), (7, 0));
            });
            level.child(inner).into_recipe()
        };
        let deep = (0..MANY).rev().fold(check(|_| true).into_recipe(), level);
        Tree::new(Group::new().for_each(list, [7]).child(deep)).run().unwrap();
    });
}
