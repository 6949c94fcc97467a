//! Values that follow other values.

use std::sync::mpsc;
use std::thread;

use futures_lite::StreamExt;
use tercet::{AsyncValue, Fault};

use crate::progress;
use crate::support::{Census, Poller, watchdog};

fn error_of<T>(value: &AsyncValue<T>) -> String {
    value.read().error().expect("an error").to_string()
}

#[test]
fn a_map_follows_all_three_states_and_computes_each_value_once() {
    let source = AsyncValue::new(1);
    let (sender, inputs) = mpsc::channel();
    let double = source.map(move |&n| {
        sender.send(n).unwrap();
        n * 2
    });
    let completion = source.start(progress()).unwrap();
    completion.progress().set_fraction(0.5);
    assert_eq!(double.read().progress().unwrap().fraction(), Some(0.5));
    assert_eq!(double.read().last_value(), Some(&2));

    let mut wait = double.wait_async();
    completion.complete(Ok(2));
    assert_eq!(Poller::new().ready(&mut wait).value(), Some(&4));
    source.set_error("no");
    assert_eq!((error_of(&double), double.read().version()), ("no".into(), 3));
    assert!(inputs.try_iter().eq([1, 2]));
}

#[test]
fn a_combination_is_in_progress_while_any_is_and_else_the_first_error() {
    let [a, b, c] = [1, 2, 3].map(AsyncValue::new);
    let sum = AsyncValue::combine_all([&a, &b, &c], |parts| parts.iter().copied().sum::<i32>());
    c.set_error("third");
    b.set_error("second");
    assert_eq!(error_of(&sum), "second");
    let completion = c.start(progress()).unwrap();
    assert!(sum.read().progress().is_some());
    b.set_value(20);
    assert!(
        !completion.progress().is_stop_requested(),
        "a source's run is not the combination's to supersede"
    );
    completion.complete(Ok(30));
    assert_eq!(sum.read().value(), Some(&51));
    assert_eq!(AsyncValue::<u8>::combine_all([], |parts| parts.len()).read().value(), Some(&0));
}

#[test]
fn stopping_reaches_the_source_but_dropping_does_not() {
    let (source, completion) = AsyncValue::<u8>::pending(progress());
    drop(source.map(|_| ()));
    assert!(!completion.progress().is_stop_requested());
    assert!(source.map(|_| ()).request_stop() && completion.progress().is_stop_requested());
}

#[test]
fn a_panic_in_the_function_becomes_an_error() {
    let source = AsyncValue::new(0_u8);
    let inverse = source.map(|&n| 12_u8.checked_div(n).expect("zero"));
    assert_eq!(inverse.read().error().unwrap().fault(), Some(&Fault::Panicked("zero".into())));
    source.set_value(4);
    assert_eq!(inverse.read().value(), Some(&3));
}

#[test]
fn nothing_leaks_whichever_side_goes_first() {
    for source_first in [false, true] {
        let census = Census::new();
        let (source, captured) = (AsyncValue::new(census.make(1)), census.make(0));
        let maker = census.clone();
        let derived = source.combine(&source, move |_, _| maker.make(captured.get()));
        assert_eq!(census.alive(), 3);
        let (first, second) = if source_first { (source, derived) } else { (derived, source) };
        drop(first);
        assert_eq!(census.alive(), 1);
        drop(second);
        assert_eq!(census.alive(), 0);
    }
}

#[test]
fn a_chain_keeps_its_links_alive_and_its_stream_ends_with_the_source() {
    let (source, poller) = (AsyncValue::new(1), Poller::new());
    let mut changes = source.map(|n| n + 1).map(|n| n * 10).changes();
    source.set_value(2);
    assert_eq!(poller.ready(&mut changes.next()).unwrap().value(), Some(&30));
    assert!(poller.poll(&mut changes.next()).is_pending());
    drop(source);
    assert!(poller.ready(&mut changes.next()).is_none());
}

#[test]
fn racing_sources_settle_on_their_last_values() {
    watchdog(|| {
        for _ in 0..20 {
            let (a, b) = (AsyncValue::new(0), AsyncValue::new(0));
            let pair = thread::scope(|scope| {
                for source in [&a, &b] {
                    scope.spawn(|| (1..=200).for_each(|n| source.set_value(n)));
                }
                a.combine(&b, |&a, &b| (a, b))
            });
            assert_eq!(pair.read().value(), Some(&(200, 200)));
        }
    });
}

#[test]
fn try_map_shows_its_own_errors_and_its_sources() {
    let text = AsyncValue::new("1");
    let number = text.try_map(|text| text.parse::<u8>().map_err(|_| "not a number".into()));
    text.set_value("x");
    assert_eq!((error_of(&number), number.read().last_value()), ("not a number".into(), Some(&1)));
    text.set_error("unreadable");
    assert_eq!(error_of(&number), "unreadable");
    let run = text.restart(progress());
    assert!(number.read().is_in_progress());
    run.complete(Ok("2"));
    assert_eq!(number.read().value(), Some(&2));
}
