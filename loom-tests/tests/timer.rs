//! The clocks: the hand-over between timer threads, and sleeps that race their deadline.

use std::pin::Pin;
use std::sync::Arc;
use std::task::{Context, Wake, Waker};

use tercet::tree::{Item, Tree, timer};
use tercet::{Inline, Semaphore, VirtualClock};
use tercet_loom_tests::{LONG, block_on, bounded, exhaustive, race};

/// A waker that blocks until it is given a permit.
struct Blocking {
    entered: Semaphore,
    permits: Semaphore,
}

impl Wake for Blocking {
    fn wake(self: Arc<Self>) {
        self.entered.release(1);
        self.permits.acquire(1).forget();
    }
}

/// The permit comes only after the second timer, so the model deadlocks unless that one fires.
#[test]
fn a_waker_that_blocks_holds_up_no_other_timer() {
    bounded(2, [true], || {
        let blocking =
            Arc::new(Blocking { entered: Semaphore::new(0), permits: Semaphore::new(0) });
        let waker = Waker::from(Arc::clone(&blocking));
        let mut first = Tree::new(timer(LONG)).run_async();
        assert!(Pin::new(&mut first).poll(&mut Context::from_waker(&waker)).is_pending());
        let second = block_on(Tree::new(timer(2 * LONG)).run_async());
        blocking.entered.acquire(1).forget();
        loom::stop_exploring();
        blocking.permits.release(1);
        second.is_ok()
    });
}

#[test]
fn a_timer_that_is_set_as_the_last_thread_exits_fires() {
    bounded(3, [true], || block_on(Tree::new(timer(LONG).and(timer(LONG))).run_async()).is_ok());
}

#[test]
fn a_stop_that_races_a_timer_ends_the_tree_either_way() {
    bounded(2, [false, true], || {
        Tree::new(timer(LONG)).run_on(Inline).stop_and_wait().value().is_some()
    });
}

#[test]
fn a_virtual_sleep_hears_an_advance_that_races_its_first_poll() {
    exhaustive([Ok(())], || {
        let clock = VirtualClock::new();
        let sleep = clock.sleep(LONG);
        race(|| block_on(sleep), || clock.advance(LONG)).0
    });
}
