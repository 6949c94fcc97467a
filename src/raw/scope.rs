//! Closures that borrow, disguised as closures that do not.
//!
//! 1. A [`Borrowing`] counts in `lent` from before it is made until after its closure is dropped.
//! 2. `lent` rises only while `open` is above zero, which is while a call of [`Borrows::open`] runs.
//! 3. That call lowers `open` only at a moment when `lent` is zero, whether it returns or unwinds.
//! 4. `'scope` outlives that call, because it is a parameter of the receiver's type. It is
//!    invariant, so every call on one value agrees on it.
//!
//! So every closure is gone before `'scope` can end. Nothing here relies on a destructor that the
//! caller could skip: forgetting a `Borrowing` makes `open` wait for ever.

use std::marker::PhantomData;
use std::mem;
use std::sync::Arc;

use super::{Monitor, WaitQueue, block_on_until};

struct Counts {
    open: usize,
    lent: usize,
    waiters: WaitQueue,
}

/// Lends out closures that may borrow for `'scope`.
pub(crate) struct Borrows<'scope> {
    counts: Arc<Monitor<Counts>>,
    scope: PhantomData<&'scope mut &'scope ()>,
}

/// A closure from [`Borrows::lend`].
pub(crate) struct Borrowing<A, R> {
    // Fields drop in order, also if the first one panics (1).
    closure: Box<dyn FnMut(A) -> R + Send>,
    _loan: Loan,
}

struct Loan(Arc<Monitor<Counts>>);

impl<'scope> Borrows<'scope> {
    pub(crate) fn new() -> Self {
        let counts = Counts { open: 0, lent: 0, waiters: WaitQueue::new() };
        Self { counts: Arc::new(Monitor::new(counts)), scope: PhantomData }
    }

    /// Runs `body`, and then blocks until every closure that was lent has been dropped.
    pub(crate) fn open<R>(&self, body: impl FnOnce() -> R) -> R {
        struct Close<'a>(&'a Monitor<Counts>);
        impl Drop for Close<'_> {
            fn drop(&mut self) {
                let closed = self.0.until(
                    |counts| &mut counts.waiters,
                    |counts, _| (counts.lent == 0).then(|| counts.open -= 1),
                );
                // With no deadline, it returns only once the future has (3).
                block_on_until(closed, None);
            }
        }
        self.counts.with(|counts, _| counts.open += 1);
        let _close = Close(&self.counts);
        body()
    }

    /// Ready when no closure is out.
    pub(crate) fn all_returned(&self) -> impl Future<Output = ()> {
        self.counts
            .until(|counts| &mut counts.waiters, |counts, _| (counts.lent == 0).then_some(()))
    }

    /// # Panics
    ///
    /// Outside a call of [`open`](Self::open).
    pub(crate) fn lend<A, R>(
        &self,
        closure: impl FnMut(A) -> R + Send + 'scope,
    ) -> Borrowing<A, R> {
        let is_open = self.counts.with(|counts, _| {
            counts.lent += usize::from(counts.open > 0);
            counts.open > 0
        });
        assert!(is_open, "the scope has ended");
        let loan = Loan(Arc::clone(&self.counts));
        let closure: Box<dyn FnMut(A) -> R + Send + 'scope> = Box::new(closure);
        // SAFETY: only the lifetime changes. The box never leaves the `Borrowing`, which is dropped
        // before `'scope` ends (1 to 4). The lock orders that drop before the return of `open`.
        let closure = unsafe {
            mem::transmute::<Box<dyn FnMut(A) -> R + Send + 'scope>, Box<dyn FnMut(A) -> R + Send>>(
                closure,
            )
        };
        Borrowing { closure, _loan: loan }
    }
}

impl<A, R> Borrowing<A, R> {
    pub(crate) fn call(&mut self, argument: A) -> R {
        (self.closure)(argument)
    }
}

impl Drop for Loan {
    fn drop(&mut self) {
        self.0.with(|counts, wakers| {
            counts.lent -= 1;
            if counts.lent == 0 {
                counts.waiters.wake_all(wakers);
            }
        });
    }
}
