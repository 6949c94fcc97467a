//! The read-only handle.

use std::thread;
use std::time::Duration;

use tercet::AsyncValue;

use crate::progress;
use crate::support::{Poller, watchdog};

#[test]
fn a_change_is_seen_once_and_a_cancelled_wait_loses_none() {
    let (value, poller) = (AsyncValue::new(0), Poller::new());
    let mut reader = value.reader();
    let mut changed = reader.changed_async();
    assert!(poller.poll(&mut changed).is_pending());
    (1..=2).for_each(|n| value.set_value(n));
    assert_eq!(poller.wakes(), 1);
    drop(changed);
    assert!(reader.has_changed());
    assert_eq!(reader.changed().unwrap().value(), Some(&2));
    assert!(!reader.has_changed() && reader.changed_timeout(Duration::ZERO).is_none());
}

#[test]
fn it_ends_only_after_the_last_state_of_the_last_run() {
    watchdog(|| {
        let (value, run) = AsyncValue::pending(progress());
        let mut readers = [value.reader(), value.map(|&n| n).reader()];
        drop(value);
        assert!(readers.iter_mut().all(|reader| reader.changed_timeout(Duration::ZERO).is_none()));
        thread::spawn(move || run.complete(Ok(7)));
        for mut reader in readers {
            assert_eq!(reader.changed().unwrap().value(), Some(&7));
            assert!(reader.changed().is_none() && reader.changed().is_none());
        }
    });
}
