//! With the `loom` feature and `--cfg loom`, loom sees inside tercet.

use downstream::Account;
use loom::sync::Arc;
use loom::thread;

fn check(deposit: fn(&Account, u32)) {
    let mut builder = loom::model::Builder::new();
    builder.preemption_bound = Some(2);
    builder.check(move || {
        let account = Arc::new(Account::open());
        let other = thread::spawn({
            let account = Arc::clone(&account);
            move || deposit(&account, 1)
        });
        deposit(&account, 2);
        other.join().unwrap();
        assert_eq!(account.balance(), 3, "a deposit was lost");
    });
}

#[test]
fn correct_code_passes() {
    check(Account::deposit);
}

#[test]
#[should_panic = "a deposit was lost"]
fn a_race_between_two_calls_is_found() {
    check(Account::deposit_out_of_turn);
}
