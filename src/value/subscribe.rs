//! Subscribing a listener, to run on the writing thread or on an executor.

use std::mem;
use std::sync::Arc;

use super::announce::News;
use super::backlog::{Backlog, Skipped};
use super::listeners::Listeners;
use super::{AsyncValue, Snapshot};
use crate::common::drive::{self, yield_now};
use crate::common::subscription::Upstream;
use crate::raw::{Monitor, WaitQueue, catch, contain};
use crate::{Executor, Subscription, Violation};

impl<T, E, P> AsyncValue<T, E, P> {
    /// Calls `listener` with the current state, and then after each change.
    ///
    /// ```
    /// let value = tercet::AsyncValue::new(1);
    /// let (sender, seen) = std::sync::mpsc::channel();
    /// let subscription = value.subscribe(move |state| sender.send(state.value().copied()).unwrap());
    /// value.set_value(2);
    /// drop(subscription);
    /// value.set_value(3);
    /// assert!(seen.iter().eq([Some(1), Some(2)]));
    /// ```
    ///
    /// # Which thread it runs on
    ///
    /// The first call is on this thread, and normally before this returns. Later calls are on the
    /// thread that writes, before the write returns and after the derived values have been
    /// recomputed. A slow listener therefore slows that write: give it to
    /// [`subscribe_on`](Self::subscribe_on) instead.
    ///
    /// A write never waits for a listener that is running on another thread. It returns, and that
    /// thread makes the next call too. After 10 ms of such calls that thread pauses, for at most
    /// 50 ms, so that the next write takes its place.
    ///
    /// # What it sees
    ///
    /// - It never runs beside itself, and sees rising versions.
    /// - With one writer and no [`batch`](crate::batch), it sees every state.
    /// - When writes overlap it may skip states. It never skips the last one, nor the outcome of the
    ///   newest run that has ended.
    /// - Progress ticks are not changes of state: see [`Progress::observe`](crate::Progress::observe).
    ///
    /// # What it may do
    ///
    /// - It may subscribe, unsubscribe and write. It hears of a write to its own value after it has
    ///   returned.
    /// - Writes in listeners call other listeners in turn. Past 16 such levels, the followers of a
    ///   write hear of it after the listener that made it has returned, so the stack stays small.
    /// - It may wait, except for the run whose start it is hearing of: see [`wait`](Self::wait).
    /// - If it panics, it stays subscribed and the [policy](crate::policy) is told.
    pub fn subscribe(
        &self,
        listener: impl FnMut(&Snapshot<T, E, P>) + Send + 'static,
    ) -> Subscription
    where
        T: Send + Sync + 'static,
        E: Send + Sync + 'static,
        P: Send + Sync + 'static,
    {
        let (audience, subscription) = self.shared.cell.write(|publisher, locked, _| {
            let (listeners, audience) = locked.followers().listeners.get_or_insert_with(|| {
                let listeners = Listeners::new(self.shared.reporter());
                (Arc::clone(&listeners), listeners)
            });
            let current = Snapshot::of(publisher.current());
            (Arc::clone(audience), listeners.add(Box::new(listener), &current))
        });
        News { audiences: vec![audience], ..News::default() }.announce();
        subscription
    }

    /// As [`subscribe`](Self::subscribe), but `listener` runs on `executor`, so it does not delay
    /// a write. The write only hands a call to [`Executor::resume`], which on a pool never blocks.
    ///
    /// ```
    /// use tercet::{AsyncValue, ThreadPool};
    ///
    /// let draft = AsyncValue::new("");
    /// let (sender, saved) = std::sync::mpsc::channel();
    /// let _autosave = draft.subscribe_on(ThreadPool::global(), move |state| {
    ///     sender.send(*state.value().unwrap()).unwrap(); // Or something slow.
    /// });
    /// draft.set_value("Dear");
    /// draft.set_value("Dear all");
    /// assert!(saved.iter().any(|text| text == "Dear all"));
    /// ```
    ///
    /// It skips states when it falls behind, as any listener may, and holds no thread between calls.
    /// If the executor drops a call, as a pool does once it is cleared or shut down, the listener is
    /// dropped too.
    pub fn subscribe_on(
        &self,
        executor: impl Executor + Send + Sync + 'static,
        mut listener: impl FnMut(&Snapshot<T, E, P>) + Send + 'static,
    ) -> Subscription
    where
        T: Send + Sync + 'static,
        E: Send + Sync + 'static,
        P: Send + Sync + 'static,
    {
        let mailbox = Arc::new(Mailbox(Monitor::new(Mail {
            backlog: Backlog::from_version(0),
            is_closed: false,
            reader: WaitQueue::new(),
        })));
        let sender = Sender(Arc::clone(&mailbox));
        let sending = Upstream::new(self.subscribe(move |state| sender.send(state)));
        let (reporter, unsubscribed) = (self.shared.reporter(), Arc::downgrade(&mailbox));
        drive::resume(executor, async move {
            while let Some(state) = mailbox.next().await {
                if let Err(message) = catch(|| listener(&state)) {
                    contain(|| reporter.report(Violation::ListenerPanicked { message }));
                }
                drop(state);
                // Steady writes must not keep a pool's slot from its other work.
                yield_now().await;
            }
        });
        Subscription::new(move || {
            unsubscribed.upgrade().inspect(|mailbox| mailbox.clear());
            sending.unsubscribe();
        })
    }
}

/// Carries states from the writing threads to a listener's executor.
struct Mailbox<T, E, P>(Monitor<Mail<T, E, P>>);

struct Mail<T, E, P> {
    backlog: Backlog<T, E, P>,
    is_closed: bool,
    reader: WaitQueue,
}

impl<T, E, P> Mailbox<T, E, P> {
    async fn next(&self) -> Option<Snapshot<T, E, P>> {
        let next = |mail: &mut Mail<T, E, P>, _: &mut _| {
            mail.backlog.pop().map(Some).or(mail.is_closed.then_some(None))
        };
        self.0.until(|mail| &mut mail.reader, next).await
    }

    /// Drops what it holds, and takes nothing more.
    fn clear(&self) {
        let nothing_is_news = Backlog::from_version(u64::MAX);
        drop(self.0.with(|mail, _| mem::replace(&mut mail.backlog, nothing_is_news)));
    }
}

/// Dropping it lets the listener go, once that has seen what was sent.
struct Sender<T, E, P>(Arc<Mailbox<T, E, P>>);

impl<T, E, P> Sender<T, E, P> {
    fn send(&self, state: &Snapshot<T, E, P>) {
        let mut skipped = Skipped::new();
        self.0.0.with(|mail, wakers| {
            mail.backlog.push(state);
            mail.backlog.skip_ahead(&mut skipped);
            mail.reader.wake_all(wakers);
        });
    }
}

impl<T, E, P> Drop for Sender<T, E, P> {
    fn drop(&mut self) {
        self.0.0.with(|mail, wakers| {
            mail.is_closed = true;
            mail.reader.wake_all(wakers);
        });
    }
}
