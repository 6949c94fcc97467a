//! A pool whose one slot and whose queue are full.

use std::time::Duration;

use tercet::tree::{
    Group, Item, Recipe, Storage, Tree, call, call_with, future, inline, nested, timer,
    wait_for_job,
};
use tercet::{AsyncValue, Executor, Fault, Job, Progress, Runnable, ThreadPool, VirtualClock};

use crate::support::{Gate, Poller, watchdog};
use crate::{BRIEF, Jaws, Trap, debounced, other_timers_fire};

fn bounded_pool() -> ThreadPool {
    ThreadPool::builder().max_threads(1).queue_limit(1).build()
}

/// Lets what is queued run, and then keeps the pool full until the trap is dropped.
fn fill(pool: &ThreadPool) -> Trap {
    let trap = Trap::default();
    let jaws = trap.jaws();
    pool.start(move || jaws.enter());
    trap.wait_for_catch();
    pool.start(|| ());
    trap
}

/// The pool, behind each kind of handle.
fn handles(pool: &ThreadPool) -> [Box<dyn Executor + Send + Sync>; 2] {
    [Box::new(pool.clone()), Box::new(pool.with_priority(3))]
}

#[test]
fn a_timer_that_ends_makes_only_its_own_work_wait() {
    watchdog(|| {
        let pool = bounded_pool();
        for executor in handles(&pool) {
            let clock = VirtualClock::new();
            let tree = Tree::new(timer(BRIEF)).clock(&clock).run_on(executor);
            let trap = fill(&pool);
            clock.advance(BRIEF);
            other_timers_fire();
            assert!(tree.read().progress().is_some());
            drop(trap);
            assert!(tree.wait().value().is_some());
        }
    });
}

#[test]
fn a_refresh_does_not_wait_for_room() {
    watchdog(|| {
        let (pool, clock, mut passes) = (bounded_pool(), VirtualClock::new(), 1..);
        let builder = Runnable::builder(AsyncValue::new(0)).refresh_every(BRIEF).clock(&clock);
        let count = move |_: &Progress| Ok(passes.next().unwrap());
        let runnable = builder.executor(pool.clone()).build(Progress::default, count);
        runnable.run();
        let trap = fill(&pool);
        clock.advance(BRIEF);
        drop(trap);
        assert_eq!(runnable.value().wait().value(), Some(&2));
    });
}

#[test]
fn a_stop_returns() {
    watchdog(|| {
        let pool = bounded_pool();
        for (first, second) in handles(&pool).into_iter().zip(handles(&pool)) {
            let runnable = debounced(first, Duration::MAX, || ());
            runnable.run();
            let tree = Tree::new(timer(Duration::MAX)).run_on(second);
            let trap = fill(&pool);
            assert!(runnable.value().request_stop() && tree.request_stop());
            drop(trap);
            assert_eq!(runnable.value().wait().error().unwrap().fault(), Some(&Fault::Stopped));
            assert_eq!(tree.wait().error().unwrap().fault(), Some(&Fault::Stopped));
        }
    });
}

#[test]
fn a_tree_times_out_while_its_calls_wait_for_room_and_keeps_the_bound() {
    watchdog(|| {
        let pool = bounded_pool();
        for executor in handles(&pool) {
            let (trap, ran) = (fill(&pool), Gate::new());
            let opener = ran.clone();
            let work = call(executor, move |_| {
                opener.open();
                Ok(())
            });
            let calls = Group::new().repeat(50).parallel().child(work);
            assert!(Tree::new(calls.timeout(BRIEF)).run().unwrap_err().is_timeout());
            assert_eq!(pool.queued_count(), 1);
            drop(trap);
            pool.wait_for_done();
            assert!(!ran.is_open());
        }
    });
}

#[test]
fn calls_that_wait_for_room_all_run() {
    watchdog(|| {
        let (pool, sum) = (bounded_pool(), Storage::<usize>::new());
        let watched = pool.clone();
        let work = call_with(pool, move |scope| {
            let (index, pool) = (scope.index(), watched.clone());
            move |_: &Progress| {
                assert!(pool.queued_count() <= 1);
                Ok(index)
            }
        });
        let work = work.on_output(move |scope, index| *scope.get_mut(sum) += index);
        let calls = Group::new().storage(sum).repeat(500).parallel().child(work);
        assert_eq!(Tree::new(calls).returning(sum).run().unwrap(), (0..500).sum::<usize>());
    });
}

#[test]
fn a_timeout_does_not_wait_for_a_pool_that_the_tree_owns() {
    let owners: [fn(Jaws) -> Recipe; 5] = [
        |jaws| {
            call(ThreadPool::new(1), move |_| {
                jaws.enter();
                Ok(())
            })
            .into_recipe()
        },
        |jaws| {
            nested(move |_| {
                let jaws = jaws.clone();
                call(ThreadPool::new(1), move |_| {
                    jaws.enter();
                    Ok(())
                })
            })
        },
        |jaws| {
            let pool = ThreadPool::new(1);
            wait_for_job(move |_| spawn_trapped(&pool, &jaws)).into_recipe()
        },
        |jaws| {
            let pool = Storage::<ThreadPool>::new();
            let job = wait_for_job(move |scope| spawn_trapped(&scope.get(pool), &jaws));
            Group::new().storage(pool).child(job).into_recipe()
        },
        |jaws| {
            future(move |_| {
                let (pool, jaws) = (ThreadPool::new(1), jaws.clone());
                async move { Ok(spawn_trapped(&pool, &jaws).await?) }
            })
            .into_recipe()
        },
    ];
    for owner in owners {
        watchdog(move || {
            let (trap, clock) = (Trap::default(), VirtualClock::new());
            let mut run = Tree::new(owner(trap.jaws()).timeout(BRIEF)).clock(&clock).run_async();
            assert!(Poller::new().poll(&mut run).is_pending());
            trap.wait_for_catch();
            clock.advance(BRIEF);
            assert!(run.wait().unwrap_err().is_timeout());
        });
    }
}

fn spawn_trapped(pool: &ThreadPool, jaws: &Jaws) -> Job<()> {
    let jaws = jaws.clone();
    pool.spawn(move || jaws.enter())
}

#[test]
fn a_tree_that_cancels_nothing_still_joins_a_pool_that_it_owns() {
    watchdog(|| {
        let (pool, tree_ended, job_ended) = (ThreadPool::new(1), Gate::new(), Gate::new());
        let (awaited, opener) = (tree_ended.clone(), job_ended.clone());
        pool.start(move || {
            awaited.wait();
            // No gate can show that the drop is waiting. This only gives it time not to.
            std::thread::sleep(10 * BRIEF);
            opener.open();
        });
        let owner = inline(move |_| _ = &pool).timeout(Duration::MAX);
        Tree::new(Group::new().child(owner).on_done(move |_, _| tree_ended.open())).run().unwrap();
        assert!(job_ended.is_open());
    });
}
