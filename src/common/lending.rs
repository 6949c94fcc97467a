//! Blocking waits that lend a pool worker's slot while the thread sleeps.

use std::cell::Cell;
use std::rc::Rc;
use std::time::Instant;

use crate::raw;
use crate::shim::local;

/// Lets a pool run something else while one of its workers sleeps.
pub(crate) trait SlotLender {
    /// `reclaim` always follows.
    fn lend(&self);
    fn reclaim(&self);
}

local! {
    static LENDER: Cell<Option<Rc<dyn SlotLender>>> = Cell::new(None);
}

/// Sets the lender for this thread's blocking waits, and returns the one before.
pub(crate) fn set_lender(lender: Option<Rc<dyn SlotLender>>) -> Option<Rc<dyn SlotLender>> {
    LENDER.try_with(|current| current.replace(lender)).ok().flatten()
}

/// Blocks on a future whose end may depend on work that is still in a pool's queue.
pub(crate) fn block_on<F: Future>(future: F) -> F::Output {
    block_on_until(future, None).expect("a wait with no deadline does not time out")
}

/// As [`block_on`], but `None` once the deadline has passed.
pub(crate) fn block_on_until<F: Future>(future: F, deadline: Option<Instant>) -> Option<F::Output> {
    let mut loan = Loan(None);
    raw::block_on_with(future, deadline, || loan.begin())
}

struct Loan(Option<Rc<dyn SlotLender>>);

impl Loan {
    fn begin(&mut self) {
        if self.0.is_none() {
            // While the slot is lent the thread has no lender, so a nested wait cannot lend it twice.
            self.0 = set_lender(None).inspect(|lender| lender.lend());
        }
    }
}

impl Drop for Loan {
    fn drop(&mut self) {
        if let Some(lender) = self.0.take() {
            lender.reclaim();
            set_lender(Some(lender));
        }
    }
}
