//! Runs, waits and handles of the async value.

use tercet::{AsyncValue, Progress};
use tercet_loom_tests::{Plain, exhaustive, thread};

#[test]
fn a_wait_gets_the_outcome_of_a_racing_completion() {
    exhaustive([7], || {
        let (value, completion) = AsyncValue::pending(Progress::default());
        let worker = thread::spawn(move || completion.complete(Ok(Plain::new(7))));
        let outcome = value.wait().value().unwrap().get();
        assert!(worker.join().unwrap());
        outcome
    });
}
