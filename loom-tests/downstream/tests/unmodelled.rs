//! With only one of the `loom` feature and `--cfg loom`, tercet is built as usual. loom's types
//! would not compile in a `static`, and would panic outside a model.

use std::thread;

use downstream::Account;
use tercet::Semaphore;

#[test]
fn tercet_runs_on_real_threads() {
    static DONE: Semaphore = Semaphore::new(0);
    let account = Account::open();
    thread::scope(|scope| {
        for _ in 0..4 {
            scope.spawn(|| {
                account.deposit(1);
                DONE.release(1);
            });
        }
        DONE.acquire(4).forget();
        assert_eq!(account.balance(), 4);
    });
}
