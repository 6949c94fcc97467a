//! Each violation, and what each policy makes of it.

use std::sync::Arc;

use tercet::policy::{Panic, Record};
use tercet::{AsyncValue, ErrorPolicy, Inline, Violation, executor};

use crate::progress;
use crate::support::{Manual, panic_message};

fn recorded() -> (AsyncValue<u8>, Record) {
    let record = Record::default();
    (AsyncValue::builder().policy(Arc::new(record.clone())).value(0), record)
}

#[test]
fn a_listeners_write_is_applied_and_reported() {
    let (value, record) = recorded();
    let writer = value.clone();
    let _subscription = value.subscribe(move |state| {
        if state.value() == Some(&1) {
            writer.set_value(2);
        }
    });
    value.set_value(1);
    assert_eq!(
        (value.read().value(), record.violations()),
        (Some(&2), vec![Violation::ReentrantWrite])
    );
}

#[test]
fn a_run_is_stopped_when_the_last_handle_of_any_kind_goes() {
    type Keep = fn(&AsyncValue<u8>) -> Box<dyn Send>;
    let handles: [Keep; 6] = [
        |value| Box::new(value.clone()),
        |value| Box::new(value.reader()),
        |value| Box::new(value.wait_async()),
        |value| Box::new(value.wait_changed_async(1)),
        |value| Box::new(value.changes()),
        |value| Box::new(value.map(|_| ())),
    ];
    for keep in handles {
        let (value, record) = recorded();
        let completion = value.start(progress()).unwrap();
        let _not_handles = (value.subscribe(|_| {}), value.snapshot());
        let handle = keep(&value);
        drop(value);
        assert!(!completion.progress().is_stop_requested() && record.take().is_empty());
        drop(handle);
        assert!(completion.progress().is_stop_requested());
        assert_eq!(record.take(), [Violation::DroppedInProgress]);
    }
}

#[test]
fn the_kits_own_runners_report_nothing() {
    let (value, record) = recorded();
    let executor = Manual::new();
    value.run_on(&executor, progress(), |_| Ok(1)).unwrap();
    value.rerun_on(&executor::from_fn(drop), progress(), |_| Ok(2));
    executor.run_all();
    value.run_on(&Inline, progress(), |_| panic!("work")).unwrap();
    drop(value.run_future(progress(), async |_| Ok(3)));
    drop(value);
    assert_eq!(record.take(), []);
}

#[test]
fn the_panic_policy_lets_races_pass_unless_it_is_strict() {
    let value = AsyncValue::<u8>::builder().policy(Panic).value(0);
    let completion = value.start(progress()).unwrap();
    assert!(value.start(progress()).is_err());
    assert_eq!(
        panic_message(|| drop(completion)),
        "tercet: a run's guard was dropped without a result"
    );
    assert!(value.read().error().is_some(), "it recovers first");

    let strict = AsyncValue::<u8>::builder().policy(Box::new(Panic::strict())).value(0);
    let completion = strict.start(progress()).unwrap();
    assert_eq!(
        panic_message(|| strict.start(progress())),
        "tercet: a run was started during another"
    );
    assert!(completion.complete(Ok(1)));
}

#[test]
fn a_policys_panic_at_the_start_leaves_no_run_hanging() {
    let value = AsyncValue::<u8>::builder().policy(&Panic as &(dyn ErrorPolicy + Sync)).value(0);
    let _subscription = value.subscribe(|state| assert!(state.progress().is_none()));
    assert!(panic_message(|| value.start(progress())).contains("a listener panicked"));
    assert!(value.read().error().is_some());
}
