//! Writes that depend on the state before them.

use std::sync::atomic::AtomicBool;
use std::sync::atomic::Ordering::SeqCst;
use std::thread;
use std::time::Duration;

use tercet::AsyncValue;

use crate::support::{OnDrop, panic_message, watchdog};

/// Calls `slow` while another thread calls `rival` flat out. Returns how often that did.
fn beside(rival: impl Fn() + Sync, slow: impl FnOnce()) -> u64 {
    let done = AtomicBool::new(false);
    thread::scope(|scope| {
        let calls =
            scope.spawn(|| (0..).take_while(|_| !done.load(SeqCst)).map(|_| rival()).count());
        let stop = OnDrop(|| done.store(true, SeqCst));
        slow();
        drop(stop);
        calls.join().unwrap() as u64
    })
}

/// Lasts until another write has got in, or until it is clear that none will.
fn give_way(value: &AsyncValue<u64>) {
    let version = value.read().version();
    value.wait_changed_timeout(version, Duration::from_millis(20));
}

#[test]
fn a_slow_update_gets_its_turn_and_no_increment_is_lost() {
    watchdog(|| {
        let value = AsyncValue::new(0);
        let slow = |n: &u64| {
            give_way(&value);
            n + 1
        };
        let rivals = beside(
            || assert!(value.update(|n| n + 1)),
            || {
                thread::scope(|scope| {
                    scope.spawn(|| assert!(value.update(slow)));
                    assert!(value.try_update(|n| Some(slow(n))).is_ok());
                });
            },
        );
        assert_eq!(value.read().value(), Some(&(rivals + 2)));
    });
}

#[test]
fn a_slow_update_or_start_gets_its_turn_beside_plain_writes() {
    watchdog(|| {
        let value = AsyncValue::new(0);
        let slow = || {
            assert!(value.update(|&n| (give_way(&value), n).1));
            assert!(value.start_if(crate::progress(), |_| (give_way(&value), true).1).is_some());
        };
        beside(|| value.set_value(1), slow);
    });
}

#[test]
fn a_closure_that_waits_for_other_writers_or_panics_holds_nobody_up() {
    watchdog(|| {
        let (value, mut tries) = (AsyncValue::new(0), 0);
        let mut lose_six_times = |&n: &u64| {
            tries += 1;
            assert!(tries <= 6, "enough");
            // Slow enough to earn a reservation, which the other thread must outwait.
            value.wait_changed_timeout(value.read().version(), Duration::from_millis(1));
            thread::scope(|scope| drop(scope.spawn(|| value.update(|n| n + 1))));
            n
        };
        assert_eq!(panic_message(|| value.update(&mut lose_six_times)), "enough");
        assert_eq!(value.replace(0).value(), Some(&6));
    });
}

#[test]
fn racing_replaces_each_take_a_different_state() {
    let value = AsyncValue::new(0);
    let replace = |from: u64| (from..from + 2000).map(|n| *value.replace(n).value().unwrap()).sum();
    let taken: [u64; 2] = thread::scope(|scope| {
        [1, 2001]
            .map(|from| scope.spawn(move || replace(from)))
            .map(|thread| thread.join().unwrap())
    });
    assert_eq!(taken[0] + taken[1] + value.read().value().unwrap(), (1..=4000).sum());
}

#[test]
fn of_racing_equal_values_one_is_written() {
    let value = AsyncValue::new(0);
    for n in 1..=200 {
        let written = thread::scope(|scope| {
            [(); 2].map(|()| scope.spawn(|| value.set_if_changed(n))).map(|set| set.join().unwrap())
        });
        assert!(written[0] != written[1] && value.read().version() == n);
    }
}

#[test]
fn a_two_way_binding_settles_when_both_sides_change_at_once() {
    watchdog(|| {
        let (slider, field) = (AsyncValue::new(0), AsyncValue::new(0));
        let bind = |from: &AsyncValue<i32>, to: AsyncValue<i32>, most: i32| {
            from.subscribe(move |state| _ = to.set_if_changed(most.min(*state.value().unwrap())))
        };
        let _bindings = [
            bind(&slider, slider.clone(), 100),
            bind(&slider, field.clone(), i32::MAX),
            bind(&field, slider.clone(), i32::MAX),
        ];
        let both = || [&slider, &field].map(|value| *value.read().value().unwrap());
        tercet::batch(|| [(&slider, 1), (&field, 2)].map(|(value, n)| value.set_value(n)));
        assert_eq!(both(), [1, 1]);
        field.set_value(150);
        assert_eq!(both(), [100, 100]);
    });
}
