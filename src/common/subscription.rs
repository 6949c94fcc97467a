//! The guard that keeps a callback subscribed.

use std::fmt;

/// Keeps a listener or an observer subscribed. Dropping it unsubscribes.
///
/// Dropping never blocks, so it is safe inside the callback itself. A call that another thread has
/// already begun runs to its end, and is the last.
#[must_use = "dropping a subscription unsubscribes; call `detach` to keep the callback"]
pub struct Subscription {
    unsubscribe: Option<Box<dyn FnOnce() + Send + Sync>>,
}

impl Subscription {
    pub(crate) fn new(unsubscribe: impl FnOnce() + Send + Sync + 'static) -> Self {
        Self { unsubscribe: Some(Box::new(unsubscribe)) }
    }

    /// Leaves the callback subscribed for as long as its source can change.
    pub fn detach(mut self) {
        self.unsubscribe = None;
    }
}

impl Drop for Subscription {
    fn drop(&mut self) {
        if let Some(unsubscribe) = self.unsubscribe.take() {
            unsubscribe();
        }
    }
}

/// A subscription that another one's closure owns. Detaching the outer one detaches it too.
pub(crate) struct Upstream(Option<Subscription>);

impl Upstream {
    pub(crate) fn new(subscription: Subscription) -> Self {
        Self(Some(subscription))
    }

    pub(crate) fn unsubscribe(mut self) {
        self.0 = None;
    }
}

impl Drop for Upstream {
    fn drop(&mut self) {
        self.0.take().into_iter().for_each(Subscription::detach);
    }
}

// It can only be dropped or detached.
impl std::panic::UnwindSafe for Subscription {}
impl std::panic::RefUnwindSafe for Subscription {}

impl fmt::Debug for Subscription {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Subscription").finish_non_exhaustive()
    }
}
