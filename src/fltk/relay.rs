//! Callbacks that stay on the UI thread, and the mailbox through which their news reaches them.

use std::sync::Arc;
use std::time::Duration;

use super::local::spawn;
use crate::common::drive::yield_now;
use crate::common::subscription::Upstream;
use crate::raw::{Monitor, WaitQueue, contain, discard};
use crate::{AsyncValue, Progress, Snapshot, Subscription};

/// As [`AsyncValue::subscribe`], but `listener` runs on the UI thread and need not be `Send`.
///
/// It is called from the event loop, never inside this call or a write: first with the current
/// state, then after changes. It skips to the newest state, and always sees the last. No writer
/// waits for it, and a panic in it is contained.
///
/// ```no_run
/// use tercet::fltk::fltk::{button::Button, prelude::*};
///
/// let document = tercet::AsyncValue::new(String::new());
/// let mut save = Button::default().with_label("Save");
/// let _subscription = tercet::fltk::subscribe_local(&document, move |state| match state.value() {
///     Some(_) => save.activate(),
///     None => save.deactivate(),
/// });
/// ```
///
/// # Panics
///
/// If this is not the UI thread.
#[track_caller]
pub fn subscribe_local<T, E, P>(
    value: &AsyncValue<T, E, P>,
    mut listener: impl FnMut(&Snapshot<T, E, P>) + 'static,
) -> Subscription
where
    T: Send + Sync + 'static,
    E: Send + Sync + 'static,
    P: Send + Sync + 'static,
{
    relay(
        |sender| value.subscribe(move |state| sender.send(state.clone())),
        move |state| listener(&state),
    )
}

/// As [`Progress::observe`], but `observer` runs on the UI thread and need not be `Send`.
///
/// It is called from the event loop, never inside this call. A panic in it is contained.
///
/// # Panics
///
/// If this is not the UI thread.
#[track_caller]
pub fn observe_local(
    progress: &Progress,
    interval: Duration,
    mut observer: impl FnMut(&Progress) + 'static,
) -> Subscription {
    let observed = progress.clone();
    relay(
        |sender| progress.observe(interval, move |_| sender.send(())),
        move |()| observer(&observed),
    )
}

/// Calls `callback` on the UI thread with the newest message from the source that `connect`
/// subscribes to, until the source drops its sender or the subscription is dropped.
#[track_caller]
fn relay<M: Send + 'static>(
    connect: impl FnOnce(Sender<M>) -> Subscription,
    mut callback: impl FnMut(M) + 'static,
) -> Subscription {
    let mailbox = Arc::new(Monitor::new(Mailbox {
        newest: None,
        sender_gone: false,
        unsubscribed: false,
        reader: WaitQueue::new(),
    }));
    let inbox = Arc::clone(&mailbox);
    spawn(async move {
        while let Some(message) = inbox.until(|inbox| &mut inbox.reader, |it, _| it.take()).await {
            contain(|| callback(message));
            yield_now().await;
        }
    });
    let upstream = Upstream::new(connect(Sender(Arc::clone(&mailbox))));
    Subscription::new(move || {
        mailbox.with(|mailbox, wakers| {
            mailbox.unsubscribed = true;
            mailbox.reader.wake_all(wakers);
        });
        upstream.unsubscribe();
    })
}

struct Mailbox<M> {
    newest: Option<M>,
    sender_gone: bool,
    unsubscribed: bool,
    reader: WaitQueue,
}

impl<M> Mailbox<M> {
    /// `None` to wait, and `Some(None)` at the end.
    fn take(&mut self) -> Option<Option<M>> {
        if self.unsubscribed {
            return Some(None);
        }
        (self.newest.is_some() || self.sender_gone).then(|| self.newest.take())
    }
}

struct Sender<M>(Arc<Monitor<Mailbox<M>>>);

impl<M> Sender<M> {
    fn send(&self, message: M) {
        discard(self.0.with(|mailbox, wakers| {
            mailbox.reader.wake_all(wakers);
            mailbox.newest.replace(message)
        }));
    }
}

impl<M> Drop for Sender<M> {
    fn drop(&mut self) {
        self.0.with(|mailbox, wakers| {
            mailbox.sender_gone = true;
            mailbox.reader.wake_all(wakers);
        });
    }
}
