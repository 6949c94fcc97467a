//! The part of `std::thread` that the kit uses.

use std::io;
use std::panic::{AssertUnwindSafe, catch_unwind};
use std::sync::{Arc, Mutex};
pub use std::thread::{Result, panicking};
use std::time::Duration;

use crate::scheduler::{Signal, State, block, switch, with};
use crate::{elapsed, step, storage};

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct ThreadId(pub usize);

#[derive(Clone, Debug)]
pub struct Thread(ThreadId);

impl Thread {
    pub fn id(&self) -> ThreadId {
        self.0
    }
}

pub fn current() -> Thread {
    Thread(ThreadId(with(|machine| machine.current)))
}

pub fn is_named(name: &str) -> bool {
    with(|machine| machine.me().name.as_deref() == Some(name))
}

pub fn sleep(duration: Duration) {
    step();
    block(State::Blocked { on: Signal::Never, deadline: elapsed().checked_add(duration) });
}

pub fn yield_now() {
    step();
    with(|machine| machine.stand_back());
    switch();
}

/// Starts threads that the machine may refuse.
#[derive(Debug, Default)]
pub struct Builder {
    name: Option<String>,
}

impl Builder {
    pub fn new() -> Self {
        Self::default()
    }

    pub fn name(self, name: String) -> Self {
        Self { name: Some(name) }
    }

    /// Every thread has a stack of std's default size.
    pub fn stack_size(self, _: usize) -> Self {
        self
    }

    pub fn spawn<T: Send + 'static>(
        self,
        body: impl FnOnce() -> T + Send + 'static,
    ) -> io::Result<JoinHandle<T>> {
        match with(|machine| machine.grant_thread()) {
            true => Ok(start(self.name, body)),
            false => Err(io::ErrorKind::WouldBlock.into()),
        }
    }
}

/// Starts a thread that is never refused.
pub fn spawn<T: Send + 'static>(body: impl FnOnce() -> T + Send + 'static) -> JoinHandle<T> {
    start(None, body)
}

fn start<T: 'static>(name: Option<String>, body: impl FnOnce() -> T + 'static) -> JoinHandle<T> {
    let result = Arc::new(Mutex::new(None));
    let for_thread = Arc::clone(&result);
    let body = Box::new(move || {
        let outcome = catch_unwind(AssertUnwindSafe(body));
        *for_thread.lock().expect("nothing panics under it") = Some(outcome);
    });
    let id = with(|machine| machine.add_thread(name, Some(body)));
    shuttle::thread::spawn(|| {
        with(|machine| machine.me().body.take()).expect("a thread starts once")();
        storage::drop_locals();
        with(|machine| machine.end_thread());
    });
    step();
    JoinHandle { thread: Thread(ThreadId(id)), result }
}

#[derive(Debug)]
pub struct JoinHandle<T> {
    thread: Thread,
    result: Arc<Mutex<Option<Result<T>>>>,
}

impl<T> JoinHandle<T> {
    pub fn thread(&self) -> &Thread {
        &self.thread
    }

    pub fn is_finished(&self) -> bool {
        step();
        with(|machine| machine.threads[self.thread.0.0].state == State::Ended)
    }

    pub fn join(self) -> Result<T> {
        if !self.is_finished() {
            block(State::Blocked { on: Signal::EndOf(self.thread.0.0), deadline: None });
        }
        let result = self.result.lock().expect("nothing panics under it").take();
        result.expect("a thread that has ended has a result")
    }
}

/// A thread that has not ended.
pub struct Survivor {
    pub id: ThreadId,
    pub name: Option<String>,
    /// Where it last blocked, if [`Setup::backtraces`](crate::Setup::backtraces) is set.
    pub backtrace: Option<String>,
}

/// Every thread that has not ended, but for the first.
pub fn survivors() -> Vec<Survivor> {
    with(|machine| {
        let describe = |&id: &usize| Survivor {
            id: ThreadId(id),
            name: machine.threads[id].name.clone(),
            backtrace: machine.threads[id].backtrace.as_ref().map(ToString::to_string),
        };
        machine.live[1..].iter().map(describe).collect()
    })
}
