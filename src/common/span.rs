//! Carries a `tracing` span from the thread that submits work to the thread that runs it.
//!
//! Without the feature, a [`Span`] has no size and every function here returns its argument.

use std::panic::{RefUnwindSafe, UnwindSafe};

type Work = Box<dyn FnOnce() + Send>;

/// The span in which work was submitted.
#[derive(Clone)]
pub(crate) struct Span(#[cfg(feature = "tracing")] tracing::Span);

// A feature must not take an auto trait from the types that hold a span.
impl UnwindSafe for Span {}
impl RefUnwindSafe for Span {}

impl Span {
    #[inline]
    pub(crate) fn current() -> Self {
        Self(
            #[cfg(feature = "tracing")]
            tracing::Span::current(),
        )
    }

    #[inline]
    pub(crate) fn in_scope<R>(&self, work: impl FnOnce() -> R) -> R {
        #[cfg(feature = "tracing")]
        let _entered = self.0.enter();
        work()
    }

    /// Makes every poll of `future` run in this span.
    #[inline]
    pub(crate) fn instrument<F: Future>(self, future: F) -> impl Future<Output = F::Output> {
        #[cfg(feature = "tracing")]
        let future = std::panic::AssertUnwindSafe(tracing::Instrument::instrument(future, self.0));
        future
    }
}

/// Makes `work` run in the span that is current now.
#[inline]
pub(crate) fn carry<R>(work: impl FnOnce() -> R) -> impl FnOnce() -> R {
    let span = Span::current();
    move || span.in_scope(work)
}

/// As [`carry`], with no allocation unless there is a span.
#[inline]
pub(crate) fn carry_boxed(work: Work) -> Work {
    #[cfg(feature = "tracing")]
    if let Some(span) = Some(Span::current()).filter(|span| !span.0.is_none()) {
        return Box::new(move || span.in_scope(work));
    }
    work
}

/// Makes every poll of `future` run in the span that is current now.
#[inline]
pub(crate) fn instrument<F: Future>(future: F) -> impl Future<Output = F::Output> {
    Span::current().instrument(future)
}
