//! Memory is bounded, and freed promptly.

use std::thread;
use std::time::Duration;

use tercet::AsyncValue;

use crate::progress;
use crate::support::allocator::measure;
use crate::support::{Census, Poller};

#[test]
fn an_idle_value_is_small() {
    drop(AsyncValue::new(0).read());
    let (_value, usage) = measure(|| {
        let value = AsyncValue::new(0_u64);
        (1..10).for_each(|n| value.set_value(n));
        value
    });
    assert!(usage.net_bytes < 256, "{usage:?}");
    assert_eq!(size_of::<AsyncValue<u64>>(), size_of::<usize>());
}

#[test]
fn a_value_whose_followers_have_gone_is_as_small_as_one_that_had_none() {
    let value = AsyncValue::new(0_u64);
    let follow = || {
        drop((value.map(|n| n + 1).map(|n| n + 1), value.subscribe(|_| {})));
        (1..3).for_each(|n| value.set_value(n));
    };
    drop(value.read());
    value.set_value(0);
    assert_eq!(measure(follow).1.net_bytes, 0);
}

#[test]
fn a_long_lived_source_keeps_nothing_of_the_graphs_that_joined_it() {
    let config = AsyncValue::new(1);
    let _lasting = config.map(|n| n + 1);
    let requests = |count| {
        for _ in 0..count {
            let request = AsyncValue::new(1);
            let _reply = request.map(|n| n + 1).map(|n| n + 1).combine(&config, |a, b| a + b);
            request.set_value(2);
        }
    };
    requests(10);
    let ((), usage) = measure(|| requests(1000));
    assert!(usage.net_bytes < 4096, "{usage:?}");
}

#[test]
fn what_no_guard_holds_is_dropped_before_the_write_returns() {
    let census = Census::new();
    let (small, large) =
        (AsyncValue::new(census.make(0)), AsyncValue::new((census.make(0), [0_u8; 4096])));
    small.set_value(census.make(1));
    small.update(|_| census.make(2));
    large.set_value((census.make(1), [1; 4096]));
    assert_eq!((census.alive(), census.dropped()), (2, 3));
}

#[test]
fn only_the_last_good_value_is_kept() {
    for (keep, alive) in [(true, 1), (false, 0)] {
        let census = Census::new();
        let value = AsyncValue::builder().keep_last_value(keep).value(census.make(0));
        let ((), usage) = measure(|| {
            for _ in 0..1000 {
                value.set_error("again");
                value.restart(progress()).complete(Err("and again".into()));
            }
        });
        assert_eq!(census.alive(), alive);
        assert!(usage.net_bytes < 1000, "{usage:?}");
    }
}

#[test]
fn snapshots_and_readers_keep_a_state_until_they_let_go() {
    let census = Census::new();
    let value = AsyncValue::new(census.make(0));
    let (snapshot, mut reader) = (value.snapshot(), value.reader());
    value.set_value(census.make(1));
    drop(snapshot);
    assert_eq!(census.alive(), 2);
    reader.read();
    assert_eq!(census.alive(), 1);
    drop(value);
    assert_eq!(reader.clone().read().value().unwrap().get(), 1);
    drop(reader);
    assert_eq!(census.alive(), 0);
}

#[test]
fn the_last_handle_frees_what_a_guard_held_even_if_a_run_remains() {
    let census = Census::new();
    let value = AsyncValue::builder().keep_last_value(false).value(census.make(0));
    let guard = value.read();
    let _completion = value.restart(progress());
    drop(guard);
    drop(value);
    assert_eq!(census.alive(), 0);
}

#[test]
fn an_abandoned_wait_leaves_nothing_behind() {
    let (value, _completion) = AsyncValue::<u8>::pending(progress());
    let poller = Poller::new();
    assert!(value.wait_timeout(Duration::ZERO).is_none());
    let ((), usage) = measure(|| {
        for _ in 0..1000 {
            assert!(value.wait_timeout(Duration::ZERO).is_none());
            assert!(poller.poll(&mut value.wait_changed_async(0)).is_pending());
        }
        let mut waits: Vec<_> = (0..10_000).map(|_| value.wait_async()).collect();
        waits.iter_mut().for_each(|wait| assert!(poller.poll(wait).is_pending()));
    });
    assert!(usage.net_bytes <= 0, "{usage:?}");
    assert_eq!(poller.wakers_held(), 0);
}

#[test]
fn exited_threads_give_their_slots_back() {
    let value = AsyncValue::new(0);
    let first_read = || measure(|| drop(value.read())).1.net_bytes;
    let grown: isize = (0..2000)
        .map(|_| thread::scope(|scope| scope.spawn(first_read).join().unwrap()).max(512) - 512)
        .sum();
    // Without reuse they would need a quarter of a megabyte. Other tests' threads may need a little.
    assert!(grown < 32 * 1024, "the registry grew by {grown} bytes");
}

#[test]
fn a_small_states_allocation_is_used_again_and_a_large_ones_is_freed() {
    fn rewrite<const BYTES: usize>() -> (usize, isize) {
        let value = AsyncValue::new([0_u8; BYTES]);
        let ((), first) = measure(|| value.set_value([1; BYTES]));
        let ((), later) = measure(|| (0..10).for_each(|_| value.set_value([2; BYTES])));
        (later.allocations, first.net_bytes)
    }
    assert_eq!(rewrite::<64>().0, 0);
    assert_eq!(rewrite::<4096>(), (10, 0));
}

#[test]
fn a_wait_queue_keeps_room_for_a_few_and_gives_back_a_crowds() {
    let (value, _completion) = AsyncValue::<u8>::pending(progress());
    let wait_and_leave = |waiters| {
        let mut waits = Vec::with_capacity(waiters);
        let ((), usage) = measure(|| {
            waits.extend((0..waiters).map(|_| value.wait_async()));
            waits.clear();
        });
        usage
    };
    drop(value.read());
    assert_eq!(wait_and_leave(1000).net_bytes, 0);
    for few in [1, 16] {
        wait_and_leave(few);
        assert_eq!(wait_and_leave(few).allocations, 0);
    }
}
