//! Forgotten guards. Each holds its address for good, which would upset other tests' drop counts, so
//! this is a binary of its own.

#[path = "support/mod.rs"]
mod support;

use std::mem::forget;
use std::sync::LazyLock;

use support::{Census, Poller};
use tercet::{AsyncValue, Progress};

#[test]
fn forgotten_guards_and_futures_leave_a_value_usable() {
    let census = Census::new();
    let value = AsyncValue::new(census.make(0));
    (0..4).for_each(|_| forget(value.read()));
    value.set_value(census.make(1));
    assert_eq!((value.read().value().unwrap().get(), census.alive()), (1, 2));
    drop(value);
    assert_eq!(census.alive(), 0);

    // A static, so that a leak checker can still reach what the wait leaves.
    static VALUE: LazyLock<AsyncValue<u8>> = LazyLock::new(AsyncValue::default);
    let (completion, poller) = (VALUE.restart(Progress::default()), Poller::new());
    let mut wait = VALUE.wait_async();
    assert!(poller.poll(&mut wait).is_pending());
    forget(wait);
    assert!(completion.complete(Ok(1)));
    assert_eq!((poller.wakes(), VALUE.wait().value()), (1, Some(&1)));
}
