//! Foreign code may panic or call back, and nothing is poisoned.

use std::panic::panic_any;
use std::sync::{Arc, OnceLock};

use tercet::policy::{self, Record};
use tercet::{AsyncValue, Fault, Inline, Violation};

use crate::progress;
use crate::support::{Census, OnDrop, panic_message, watchdog};

#[test]
fn a_panic_in_an_update_or_a_condition_changes_nothing() {
    let value = AsyncValue::new(1);
    assert_eq!(panic_message(|| value.update(|_| panic!("update"))), "update");
    assert_eq!(panic_message(|| value.wait_for(|_| panic!("condition"))), "condition");
    assert_eq!((value.read().value(), value.read().version()), (Some(&1), 0));
    assert!(value.update(|n| n + 1));
}

#[test]
fn a_destructors_panic_is_contained_wherever_the_value_goes() {
    let census = Census::new();
    let bomb = || (OnDrop(|| panic!("destructor")), census.make(0));
    let value = AsyncValue::new(bomb());
    value.set_value(bomb());
    let snapshot = value.snapshot();
    value.set_value(bomb());
    drop(snapshot);

    let mut stale = value.restart(progress());
    stale.stage(Ok(bomb()));
    stale.stage(Ok(bomb()));
    value.set_value(bomb());
    assert!(!stale.complete(Ok(bomb())));
    let message = panic_message(move || {
        let _value = value;
        panic!("unwinding");
    });
    assert_eq!((message.as_str(), census.alive()), ("unwinding", 0));
}

#[test]
fn a_payload_that_panics_when_dropped_is_contained() {
    struct Endless;
    impl Drop for Endless {
        fn drop(&mut self) {
            panic_any(Endless);
        }
    }
    let value = AsyncValue::new(0);
    value.run_on(&Inline, progress(), |_| panic_any(Endless)).unwrap();
    assert!(matches!(value.read().error().unwrap().fault(), Some(Fault::Panicked(_))));
}

#[test]
fn a_destructor_may_use_its_own_value() {
    type Callback = OnDrop<Box<dyn FnMut() + Send + Sync>>;
    watchdog(|| {
        let value: AsyncValue<Option<Callback>> = AsyncValue::new(None);
        let writes_back = || {
            let value = value.clone();
            Some(OnDrop(Box::new(move || value.set_error("dropped")) as _))
        };
        for listening in [false, true] {
            let _listener = listening.then(|| value.subscribe(|_| {}));
            value.set_value(writes_back());
            value.set_value(None);
            assert!(value.read().error().is_some());
        }

        value.set_value(None);
        let captured = writes_back();
        drop(value.subscribe(move |_| assert!(captured.is_some())));
        assert!(value.read().error().is_some());
    });
}

#[test]
fn a_policy_may_use_the_value() {
    watchdog(|| {
        let slot = Arc::new(OnceLock::<AsyncValue<u8>>::new());
        let weak = Arc::downgrade(&slot);
        let repair = policy::from_fn(move |_| weak.upgrade().unwrap().get().unwrap().set_value(9));
        let value = slot.get_or_init(|| AsyncValue::builder().policy(repair).value(0));
        drop(value.start(progress()));
        assert_eq!(value.read().value(), Some(&9));
    });
}

#[test]
fn a_listeners_panic_spares_the_others_and_itself() {
    let record = Record::new();
    let value = AsyncValue::builder().policy(record.clone()).value(0);
    let (sender, heard) = std::sync::mpsc::channel();
    let _faulty = value.subscribe(|state| panic!("at {}", state.version()));
    let _sound = value.subscribe(move |state| sender.send(state.version()).unwrap());
    value.set_value(1);
    assert!(heard.try_iter().eq([0, 1]));
    let reports: Vec<_> = record.take().iter().map(Violation::to_string).collect();
    assert_eq!(reports, ["a listener panicked: at 0", "a listener panicked: at 1"]);
}

#[test]
fn no_policy_can_panic_during_unwinding() {
    let value = AsyncValue::<u8>::builder().policy(policy::from_fn(|_| panic!("policy"))).value(0);
    let message = panic_message(|| {
        let _completion = value.start(progress());
        panic!("work");
    });
    assert_eq!(message, "work");
    assert!(value.read().error().is_some());
}

#[test]
fn a_large_values_destructor_may_use_its_own_value_too() {
    type Callback = OnDrop<Box<dyn FnMut() + Send + Sync>>;
    watchdog(|| {
        let value: AsyncValue<Option<(Callback, [u8; 4096])>> = AsyncValue::new(None);
        let same = value.clone();
        value.set_value(Some((OnDrop(Box::new(move || same.set_error("dropped"))), [0; 4096])));
        value.set_value(None);
        assert!(value.read().error().is_some());
    });
}
