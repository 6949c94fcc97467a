//! Runnables whose work is async.

use std::cell::RefCell;
use std::future::pending;
use std::rc::Rc;

use tercet::{Fault, Progress, VirtualClock};

use crate::pacing::{heard, ms};
use crate::support::{OnDrop, Poller, watchdog};
use crate::{builder, fault_of};

#[test]
fn passes_run_on_tokio_with_debounce_and_retry_and_end_with_the_runnable() {
    watchdog(|| {
        let mut attempts = 0;
        let options = builder().debounce(ms(1)).retry(2, ms(1));
        let (runnable, passes) = options.build_async_with_input(
            String::new(),
            Progress::default,
            async move |text, progress| {
                tokio::time::sleep(ms(1)).await;
                progress.checkpoint_async().await?;
                attempts += 1;
                if attempts < 3 { Err("busy".into()) } else { Ok(text.len()) }
            },
        );
        let runtime = tokio::runtime::Builder::new_multi_thread().enable_time().build().unwrap();
        let passes = runtime.spawn(passes);
        ["a", "ab", "abc"].map(String::from).into_iter().for_each(|text| runnable.set_input(text));
        assert_eq!(runnable.value().wait().value(), Some(&3));
        drop(runnable);
        runtime.block_on(passes).unwrap();
    });
}

#[test]
fn a_newer_request_or_a_stop_drops_work_that_need_not_be_send() {
    let (log, poller) = (Rc::new(RefCell::new(Vec::new())), Poller::new());
    let (runnable, passes) =
        builder::<u8>().build_async_with_input(0, Progress::default, async |&input, _| {
            log.borrow_mut().push(input);
            let _guard = OnDrop(|| log.borrow_mut().push(-input));
            pending().await
        });
    let mut passes = Box::pin(passes);
    let mut settle = || (0..3).for_each(|_| assert!(poller.poll(&mut passes).is_pending()));
    for burst in [1..=1, 2..=9] {
        burst.for_each(|input| runnable.set_input(input));
        settle();
    }
    runnable.value().request_stop();
    settle();
    assert_eq!(*log.borrow(), [1, -1, 9, -9]);
    assert_eq!(fault_of(runnable.value()), Some(Fault::Stopped));
}

#[test]
fn work_that_steady_input_cuts_short_shows_a_result_now_and_then() {
    let (clock, poller) = (VirtualClock::new(), Poller::new());
    let options = builder().max_wait(ms(300)).clock(&clock);
    let (runnable, passes) =
        options.build_async_with_input(0, Progress::default, async |&input, _| {
            clock.sleep(ms(100)).await?;
            Ok(input)
        });
    let (mut passes, heard) = (Box::pin(passes), heard(runnable.value()));
    let mut settle = || (0..3).for_each(|_| assert!(poller.poll(&mut passes).is_pending()));
    for tick in 1..=60 {
        if tick <= 50 {
            runnable.set_input(tick);
        }
        settle();
        clock.advance(ms(20));
        settle();
    }
    assert_eq!(Vec::from_iter(heard.try_iter()), [0, 15, 30, 45, 50]);
}

#[test]
fn a_panic_ends_one_run_and_not_the_future() {
    let (runnable, passes) =
        builder().build_async_with_input(0, Progress::default, async |&input, _| {
            assert!(input > 0, "zero");
            Ok(input)
        });
    let (mut passes, poller) = (Box::pin(passes), Poller::new());
    runnable.run();
    assert!(poller.poll(&mut passes).is_pending());
    assert_eq!(fault_of(runnable.value()), Some(Fault::Panicked("zero".into())));

    runnable.set_input(1);
    let value = runnable.value().clone();
    drop(runnable);
    poller.ready(&mut passes);
    assert_eq!(value.read().value(), Some(&1));
}

#[test]
fn once_the_future_is_dropped_every_run_is_abandoned() {
    for is_polled in [false, true] {
        let (runnable, passes) =
            builder::<u8>().build_async(Progress::default, async |_| pending().await);
        let mut passes = Box::pin(passes);
        runnable.run();
        assert!(!is_polled || Poller::new().poll(&mut passes).is_pending());
        drop(passes);
        for _ in 0..2 {
            let fault = runnable.value().read().error().unwrap().fault().cloned();
            assert_eq!(fault, Some(Fault::Abandoned));
            runnable.run();
        }
    }
}
