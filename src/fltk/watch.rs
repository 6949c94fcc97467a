//! Job handlers that stay on the UI thread. The watcher holds only an id.

use std::any::Any;
use std::cell::RefCell;
use std::collections::BTreeMap;
use std::mem::ManuallyDrop;
use std::rc::Rc;
use std::time::Duration;

use super::UiExecutor;
use crate::job::{Event, Watcher};
use crate::shim::local;
use crate::{Executor, Job};

/// As [`Job::watch`], but `handler` runs on the UI thread and need not be `Send`.
///
/// It is called from the event loop, never inside this call, and it hears every event. A panic in
/// it is contained. It is dropped on the UI thread, wherever the watcher is.
///
/// ```no_run
/// use std::time::Duration;
/// use tercet::fltk::{Text, watch_local};
/// use tercet::{ThreadPool, job::Event};
///
/// let mut answer = Text::new("Thinking");
/// let job = ThreadPool::global().spawn(|| 6 * 7);
/// let _watcher = watch_local(&job, Duration::from_millis(40), move |job, event| {
///     if let Event::ResultReady(index) = event
///         && let Ok(number) = job.take(index)
///     {
///         answer.set_text(number);
///     }
/// });
/// ```
///
/// # Panics
///
/// If this is not the UI thread.
#[track_caller]
pub fn watch_local<T: Send + 'static>(
    job: &Job<T>,
    interval: Duration,
    handler: impl FnMut(&Job<T>, Event) + 'static,
) -> Watcher<T> {
    let executor = UiExecutor::new();
    let ticket =
        Ticket::deposit(executor.clone(), Rc::<Handler<T>>::new(RefCell::new(Box::new(handler))));
    job.watch(executor, interval, move |job, event| {
        let handler = ticket.fetch().downcast::<Handler<T>>().expect("an id has one type");
        handler.borrow_mut()(job, event);
    })
}

type Handler<T> = RefCell<Box<dyn FnMut(&Job<T>, Event)>>;

local! {
    /// Never dropped: handlers hold widgets, which must not be touched while the process exits.
    static HANDLERS: ManuallyDrop<RefCell<BTreeMap<usize, Rc<dyn Any>>>> =
        ManuallyDrop::new(RefCell::new(BTreeMap::new()));
}

/// The claim to one of the `HANDLERS`.
struct Ticket {
    id: usize,
    executor: UiExecutor,
}

impl Ticket {
    fn deposit(executor: UiExecutor, handler: Rc<dyn Any>) -> Self {
        let id = Rc::as_ptr(&handler).addr();
        HANDLERS.with(|handlers| handlers.borrow_mut().insert(id, handler));
        Self { id, executor }
    }

    fn fetch(&self) -> Rc<dyn Any> {
        HANDLERS.with(|handlers| Rc::clone(&handlers.borrow()[&self.id]))
    }
}

impl Drop for Ticket {
    fn drop(&mut self) {
        let id = self.id;
        self.executor.execute(Box::new(move || {
            drop(HANDLERS.with(|handlers| handlers.borrow_mut().remove(&id)));
        }));
    }
}
