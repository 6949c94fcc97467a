//! Tools that the tests share.

#![allow(dead_code, reason = "each test binary uses some of them")]

pub mod allocator;

use std::collections::VecDeque;
use std::panic::{self, AssertUnwindSafe};
use std::pin::Pin;
use std::sync::atomic::AtomicUsize;
use std::sync::atomic::Ordering::SeqCst;
use std::sync::mpsc::{self, RecvTimeoutError};
use std::sync::{Arc, Condvar, Mutex};
use std::task::{Context, Poll, Wake, Waker};
use std::thread;
use std::time::{Duration, Instant};

use arbitrary::{Arbitrary, Unstructured};
use proptest::strategy::Strategy;
use proptest::test_runner::{Config, RngSeed};
use tercet::{Executor, Work};

/// Longer than any test takes, even on a loaded machine under a sanitizer.
pub const PATIENCE: Duration = Duration::from_secs(120);

/// No system can map a stack of this size. Half of a 32-bit address space can be had.
pub const IMPOSSIBLE_STACK: usize = usize::MAX / 4 * if usize::BITS == 32 { 3 } else { 2 };

/// Runs `test` on a thread of its own, and fails if it hangs.
pub fn watchdog<R: Send + 'static>(test: impl FnOnce() -> R + Send + 'static) -> R {
    let (alive, ended) = mpsc::channel::<()>();
    let thread = thread::spawn(move || {
        let _alive = alive;
        test()
    });
    assert_ne!(ended.recv_timeout(PATIENCE), Err(RecvTimeoutError::Timeout), "the test hung");
    thread.join().unwrap_or_else(|payload| panic::resume_unwind(payload))
}

/// Waits for a condition that no gate can signal, such as another thread having gone to sleep.
#[track_caller]
pub fn eventually(mut condition: impl FnMut() -> bool) {
    let start = Instant::now();
    while !condition() {
        assert!(start.elapsed() < PATIENCE, "the condition never held");
        thread::sleep(Duration::from_micros(200));
    }
}

/// The message that `f` panics with.
#[track_caller]
pub fn panic_message<R>(f: impl FnOnce() -> R) -> String {
    let payload = panic::catch_unwind(AssertUnwindSafe(f)).err().expect("it did not panic");
    let text = payload.downcast_ref::<&str>().map(|text| text.to_string());
    text.or_else(|| payload.downcast_ref::<String>().cloned()).unwrap_or_default()
}

/// Seeded settings for a property test. `PROPTEST_CASES` and `PROPTEST_RNG_SEED` override them.
pub fn seeded(cases: u32) -> Config {
    let mut config = Config { failure_persistence: None, ..Config::default() };
    if std::env::var_os("PROPTEST_CASES").is_none() {
        config.cases = cases;
    }
    if std::env::var_os("PROPTEST_RNG_SEED").is_none() {
        config.rng_seed = RngSeed::Fixed(3);
    }
    config
}

/// A whole number from the environment.
pub fn setting(name: &str, default: u64) -> u64 {
    let parse = |text: String| text.parse().unwrap_or_else(|_| panic!("{name} must be a number"));
    std::env::var(name).map_or(default, parse)
}

/// Holds threads until it is opened, and then stays open. Clones are one gate.
#[derive(Clone, Debug, Default)]
pub struct Gate(Arc<(Mutex<bool>, Condvar)>);

impl Gate {
    pub fn new() -> Self {
        Self::default()
    }

    pub fn open(&self) {
        *self.0.0.lock().unwrap() = true;
        self.0.1.notify_all();
    }

    pub fn is_open(&self) -> bool {
        *self.0.0.lock().unwrap()
    }

    #[track_caller]
    pub fn wait(&self) {
        let (open, opened) = &*self.0;
        let is_open =
            *opened.wait_timeout_while(open.lock().unwrap(), PATIENCE, |open| !*open).unwrap().0;
        assert!(is_open, "the gate never opened");
    }
}

/// Makes numbered values, and counts how many are alive. Clones are one census.
#[derive(Clone, Debug, Default)]
pub struct Census(Arc<(AtomicUsize, AtomicUsize)>);

impl Census {
    pub fn new() -> Self {
        Self::default()
    }

    pub fn make(&self, number: usize) -> Counted {
        self.0.0.fetch_add(1, SeqCst);
        Counted { number: Box::new(number), census: self.clone() }
    }

    pub fn dropped(&self) -> usize {
        self.0.1.load(SeqCst)
    }

    pub fn alive(&self) -> usize {
        let dropped = self.dropped();
        self.0.0.load(SeqCst).checked_sub(dropped).expect("a value was dropped twice")
    }
}

/// A value of a [`Census`]. Its number is on the heap, where a sanitizer can see a stale read.
#[derive(Debug)]
pub struct Counted {
    number: Box<usize>,
    census: Census,
}

impl Counted {
    pub fn get(&self) -> usize {
        *self.number
    }
}

impl Drop for Counted {
    fn drop(&mut self) {
        *self.number = usize::MAX;
        self.census.0.1.fetch_add(1, SeqCst);
    }
}

/// Runs a closure when it is dropped.
pub struct OnDrop<F: FnMut()>(pub F);

impl<F: FnMut()> Drop for OnDrop<F> {
    fn drop(&mut self) {
        (self.0)();
    }
}

/// Polls futures by hand, and counts their wake-ups.
#[derive(Clone, Debug, Default)]
pub struct Poller(Arc<Wakes>);

#[derive(Debug, Default)]
struct Wakes(AtomicUsize);

impl Wake for Wakes {
    fn wake(self: Arc<Self>) {
        self.0.fetch_add(1, SeqCst);
    }
}

impl Poller {
    pub fn new() -> Self {
        Self::default()
    }

    pub fn waker(&self) -> Waker {
        Waker::from(Arc::clone(&self.0))
    }

    pub fn poll<F: Future + Unpin>(&self, future: &mut F) -> Poll<F::Output> {
        Pin::new(future).poll(&mut Context::from_waker(&self.waker()))
    }

    #[track_caller]
    pub fn ready<F: Future + Unpin>(&self, future: &mut F) -> F::Output {
        let Poll::Ready(output) = self.poll(future) else { panic!("the future is pending") };
        output
    }

    pub fn wakes(&self) -> usize {
        self.0.0.load(SeqCst)
    }

    /// How many clones of its waker the code under test still holds.
    pub fn wakers_held(&self) -> usize {
        Arc::strong_count(&self.0) - 1
    }
}

/// An executor that keeps work until the test runs it. Clones share one queue.
#[derive(Default)]
pub struct Manual {
    queue: Arc<Mutex<VecDeque<Work>>>,
    is_clone: bool,
}

impl Clone for Manual {
    fn clone(&self) -> Self {
        Self { queue: Arc::clone(&self.queue), is_clone: true }
    }
}

/// Work that was never run may own a clone, and that cycle would leak.
impl Drop for Manual {
    fn drop(&mut self) {
        while !self.is_clone && self.take().is_some() {}
    }
}

impl Manual {
    pub fn new() -> Self {
        Self::default()
    }

    pub fn queued(&self) -> usize {
        self.queue.lock().unwrap().len()
    }

    pub fn take(&self) -> Option<Work> {
        self.queue.lock().unwrap().pop_front()
    }

    /// Runs work until there is none, and returns how much there was.
    pub fn run_all(&self) -> usize {
        std::iter::from_fn(|| self.take()).map(|work| work()).count()
    }
}

impl Executor for Manual {
    fn execute(&self, work: Work) {
        self.queue.lock().unwrap().push_back(work);
    }
}

/// Between none and `max_steps` steps of a model. Shrinking removes steps.
pub fn steps<T>(max_steps: usize) -> impl Strategy<Value = Vec<T>>
where
    T: for<'a> Arbitrary<'a> + std::fmt::Debug,
{
    let step = proptest::array::uniform16(proptest::num::u8::ANY)
        .prop_filter_map("not enough bytes", |bytes| {
            T::arbitrary(&mut Unstructured::new(&bytes)).ok()
        });
    proptest::collection::vec(step, 0..=max_steps)
}
