//! The queue of work for the UI thread.
//!
//! FLTK's own queues lose messages, so this is a separate one. Whoever makes it non-empty wakes the
//! event loop. Before each sleep the loop checks the queue, and if there is work it arms a timeout of
//! zero. So no work is left behind a sleeping loop, and an idle loop has no timer.

use std::cell::OnceCell;
use std::collections::VecDeque;
use std::mem;
use std::time::{Duration, Instant};

use fltk::app;

use crate::raw::{Monitor, contain, discard};
use crate::shim::{global, local};
use crate::{Executor, Work};

/// How long work may keep the loop from its input and its drawing.
const TIME_SLICE: Duration = Duration::from_millis(8);

/// Runs work on FLTK's UI thread, in order, from its event loop. Any thread can use it.
///
/// [`execute`](Executor::execute) never blocks, and never runs the work on the spot. The queue has no
/// limit, a burst wakes the loop once, and input and drawing get their turn during a long one. A
/// panic in the work is contained.
///
/// Work runs only while the event loop does, so the UI thread must not block waiting for it. Once
/// that thread has ended, work is dropped.
///
/// ```no_run
/// use tercet::Executor;
/// use tercet::fltk::{UiExecutor, fltk::app};
///
/// let ui = UiExecutor::new();
/// std::thread::spawn(move || ui.execute(Box::new(app::quit)));
/// ```
#[derive(Clone, Debug)]
pub struct UiExecutor(());

impl UiExecutor {
    /// Connects to the event loop. Make one on the UI thread, and give clones to the others.
    ///
    /// # Panics
    ///
    /// If this is not the UI thread, which is the first that used FLTK.
    #[track_caller]
    #[expect(clippy::new_without_default, reason = "a default should work on any thread")]
    pub fn new() -> Self {
        assert_ui_thread();
        // If the thread is ending, the queue is closed and needs no connection.
        let _ = CONNECTION.try_with(|connection| _ = connection.get_or_init(Connection::open));
        Self(())
    }
}

impl Executor for UiExecutor {
    fn execute(&self, work: Work) {
        let was_empty = queue().with(|queue, _| {
            if queue.closed {
                return Err(work);
            }
            queue.work.push_back(work);
            Ok(queue.work.len() == 1)
        });
        match was_empty {
            Ok(true) => app::awake(),
            Ok(false) => {}
            Err(refused) => discard(refused),
        }
    }
}

#[track_caller]
pub(super) fn assert_ui_thread() {
    assert!(app::is_ui_thread(), "this must be called on FLTK's UI thread");
}

struct Queue {
    work: VecDeque<Work>,
    closed: bool,
}

fn queue() -> &'static Monitor<Queue> {
    global!(Monitor<Queue> = Monitor::new(Queue { work: VecDeque::new(), closed: false }))
}

local! {
    static CONNECTION: OnceCell<Connection> = OnceCell::new();
}

/// Keeps the queue open for as long as the UI thread lives.
struct Connection;

impl Connection {
    fn open() -> Self {
        if !app::is_initialized() {
            app::init_all();
        }
        // FLTK suspends checks during a check, so work run from one could not open a dialog and keep
        // the views alive. Timeouts do nest. This form of timeout is the one that leaks nothing.
        app::add_check(|_| {
            if queued() > 0 && !app::has_timeout2(run_one_slice) {
                app::add_timeout2(0.0, run_one_slice);
            }
        });
        Self
    }
}

impl Drop for Connection {
    fn drop(&mut self) {
        let abandoned = queue().with(|queue, _| {
            queue.closed = true;
            mem::take(&mut queue.work)
        });
        abandoned.into_iter().for_each(discard);
    }
}

fn queued() -> usize {
    queue().with(|queue, _| queue.work.len())
}

fn run_one_slice() {
    let start = Instant::now();
    // One at a time, so that a nested event loop carries on in order.
    for _ in 0..queued() {
        let Some(work) = queue().with(|queue, _| queue.work.pop_front()) else { break };
        contain(work);
        if start.elapsed() >= TIME_SLICE {
            break;
        }
    }
    // After a timeout FLTK goes straight to sleep. A loop round `app::wait` must see the effects.
    app::awake();
}
