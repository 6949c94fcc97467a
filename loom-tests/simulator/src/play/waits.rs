//! The forms that every wait comes in.

use std::pin::pin;
use std::sync::Arc;
use std::task::{self, Poll, Wake, Waker};
use std::time::Duration;

use machine::{Condvar, Mutex, thread};
use tercet::Progress;

use super::Context;
use crate::events::Event;
use crate::oracle::{Stopwatch, note, note_if, require};
use crate::program::{Form, Millis};

const YEARS: Duration = Duration::from_secs(1 << 28);

/// Waits in one form. `None` is a wait that was given up.
pub fn in_form<R, F: Future<Output = R>>(
    form: Form,
    context: Context<'_>,
    blocking: impl FnOnce() -> R,
    with_limit: impl FnOnce(Duration) -> Option<R>,
    future: impl FnOnce() -> F,
) -> Option<R> {
    match form {
        Form::Block => {
            let stopwatch = Stopwatch::start();
            let output = blocking();
            note_if(!stopwatch.elapsed().is_zero(), Event::WaitBlocked);
            Some(output)
        }
        Form::Timeout(_) | Form::Patient => timed(form, with_limit),
        Form::Await | Form::Cancel(_) => polled(form, context, future()),
    }
}

/// Waits in one of the timed forms.
pub fn timed<R>(form: Form, wait: impl FnOnce(Duration) -> Option<R>) -> Option<R> {
    if let Form::Timeout(time) = form {
        return with_timeout(time, wait);
    }
    let output = wait(YEARS);
    require!(output.is_some(), Early, "a timeout of years ran out");
    output
}

/// Waits in one of the async forms.
pub fn polled<F: Future>(form: Form, context: Context<'_>, future: F) -> Option<F::Output> {
    let Form::Cancel(time) = form else { return Some(block_on(future, context)) };
    let waker = Waker::from(Arc::new(Bell::default()));
    let mut future = pin!(future);
    if let Poll::Ready(output) = future.as_mut().poll(&mut task::Context::from_waker(&waker)) {
        return Some(output);
    }
    thread::sleep(time.duration());
    note(Event::FutureCancelled);
    None
}

pub fn with_timeout<R>(time: Millis, timed: impl FnOnce(Duration) -> Option<R>) -> Option<R> {
    let stopwatch = Stopwatch::start();
    let output = timed(time.duration());
    stopwatch.at_most(time.duration(), "a timed wait");
    if output.is_none() {
        note(Event::WaitTimedOut);
        stopwatch.at_least(time.duration(), "a wait that timed out");
    }
    output
}

/// Stands for another crate's runtime. That would keep a worker's slot, so workers use the kit's.
pub fn block_on<F: Future>(future: F, context: Context<'_>) -> F::Output {
    if !context.is_own_thread {
        return Progress::default().block_on(future).expect("nothing can stop this progress");
    }
    let mut future = pin!(future);
    loop {
        // A new waker each time, since only the newest must be woken.
        let bell = Arc::new(Bell::default());
        let waker = Waker::from(Arc::clone(&bell));
        if let Poll::Ready(output) = future.as_mut().poll(&mut task::Context::from_waker(&waker)) {
            return output;
        }
        bell.wait();
        note(Event::FutureWoken);
    }
}

#[derive(Default)]
struct Bell {
    has_rung: Mutex<bool>,
    rung: Condvar,
}

impl Bell {
    fn wait(&self) {
        let mut has_rung = self.has_rung.lock();
        while !*has_rung {
            (has_rung, _) = self.rung.wait(has_rung, None);
        }
    }
}

impl Wake for Bell {
    fn wake(self: Arc<Self>) {
        require!(machine::locks_held() == 0, UnderLock, "a waker was woken");
        *self.has_rung.lock() = true;
        self.rung.notify_one();
    }
}

impl Drop for Bell {
    fn drop(&mut self) {
        require!(machine::locks_held() == 0, UnderLock, "a waker was dropped");
    }
}
