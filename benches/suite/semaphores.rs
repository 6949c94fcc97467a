//! Taking and returning permits.

use std::hint::black_box;
use std::sync::Arc;
use std::task::{Context, Poll, Waker};
use std::time::{Duration, Instant};

use crossbeam_utils::CachePadded;
use futures_lite::FutureExt;
use futures_lite::future::block_on;

use super::threads::{cores, pin_to_core, share, together};
use super::{Contender, Workload, contender, repeat, workload};

trait Semaphore: Sync + 'static {
    const NAME: &'static str;

    fn create(permits: usize) -> Self;
    fn take(&self);
    fn give(&self);
}

macro_rules! for_each_semaphore {
    ($function:ident($($argument:expr),*)) => {
        vec![
            $function::<tercet::Semaphore>($($argument),*),
            $function::<tokio::sync::Semaphore>($($argument),*),
            $function::<async_lock::Semaphore>($($argument),*),
            #[cfg(target_os = "linux")]
            $function::<Posix>($($argument),*),
            $function::<StdMonitor>($($argument),*),
            $function::<ParkingLotMonitor>($($argument),*),
        ]
    };
}

pub fn workloads() -> Vec<Workload> {
    let (crowd, half) = (4 * cores(), 2 * cores());
    vec![
        workload("semaphore, alone", || for_each_semaphore!(contend(1, 1))),
        workload(format!("semaphore, {crowd} threads on 1 permit"), move || {
            for_each_semaphore!(contend(crowd, 1))
        }),
        workload(format!("semaphore, {crowd} threads on {half} permits"), move || {
            for_each_semaphore!(contend(crowd, half))
        }),
        #[cfg(target_os = "linux")]
        workload("semaphore, ping-pong on one core", || for_each_semaphore!(ping_pong([0, 0]))),
        workload("semaphore, ping-pong on two cores", || for_each_semaphore!(ping_pong([0, 1]))),
        workload(format!("fair semaphore, {crowd} threads on 1 permit"), move || {
            vec![contend::<Fair>(crowd, 1), contend::<tokio::sync::Semaphore>(crowd, 1)]
        }),
        #[cfg(unix)]
        workload(format!("CPU time: semaphore, {} threads on 1 permit", 4 * crowd), move || {
            for_each_semaphore!(oversubscribed(4 * crowd))
        }),
        workload("semaphore, 1,000 tasks on 16 permits", || tasks(tercet::Semaphore::new)),
        workload("fair semaphore, 1,000 tasks on 16 permits", || {
            let mut all = tasks(tercet::Semaphore::fair);
            // It lets a newcomer pass those that wait.
            let async_lock = all.pop().map(Contender::unranked);
            all.into_iter().chain(async_lock).collect()
        }),
        workload("semaphore, each of 80,000 waiters for 2 of 3 permits", || {
            vec![drain("tercet", 80_000), drain("each of 8,000", 8000)]
        }),
    ]
}

/// Each operation takes a permit, takes `steps` small steps, and returns the permit.
fn hold<S: Semaphore>(threads: usize, permits: usize, steps: u32, count: u64) -> Duration {
    let semaphore = CachePadded::new(S::create(permits));
    share(threads, count, |batch| {
        for _ in 0..batch {
            semaphore.take();
            (0..steps).for_each(|step| _ = black_box(step));
            semaphore.give();
        }
    })
}

fn contend<S: Semaphore>(threads: usize, permits: usize) -> Contender {
    contender(S::NAME, move |count| hold::<S>(threads, permits, 0, count))
}

/// The permit is held for about a microsecond, so that waiting by spinning would show.
#[cfg(unix)]
fn oversubscribed<S: Semaphore>(threads: usize) -> Contender {
    contender(S::NAME, move |count| {
        super::threads::cpu_time(|| _ = hold::<S>(threads, 1, 3000, count))
    })
}

fn ping_pong<S: Semaphore>(cores: [usize; 2]) -> Contender {
    contender(S::NAME, move |count| {
        let turns = [1, 0].map(|permits| CachePadded::new(S::create(permits)));
        together(2, |side| {
            pin_to_core(cores[side]);
            for _ in 0..count {
                turns[side].take();
                turns[1 - side].give();
            }
        })
    })
}

/// Each operation takes a permit, yields to the runtime, and returns the permit.
fn tasks(create: fn(usize) -> tercet::Semaphore) -> Vec<Contender> {
    const TASKS: u64 = 1000;
    macro_rules! on_tokio {
        ($name:literal, $create:expr, |$semaphore:ident| $acquire:expr) => {{
            let runtime = tokio::runtime::Runtime::new().unwrap();
            contender($name, move |count| {
                // Enough turns that the tasks contend for longer than they take to spawn.
                let (shared, turns) = (Arc::new($create(16)), count.div_ceil(TASKS).max(20));
                let task = |$semaphore: Arc<_>| async move {
                    for _ in 0..turns {
                        let _permit = $acquire.await;
                        tokio::task::yield_now().await;
                    }
                };
                let start = Instant::now();
                let tasks: Vec<_> =
                    (0..TASKS).map(|_| runtime.spawn(task(Arc::clone(&shared)))).collect();
                tasks.into_iter().for_each(|task| block_on(task).unwrap());
                start.elapsed().mul_f64(count as f64 / (turns * TASKS) as f64)
            })
        }};
    }
    vec![
        on_tokio!("tercet", create, |s| tercet::Semaphore::acquire_async(&s, 1)),
        on_tokio!("tokio", tokio::sync::Semaphore::new, |s| tokio::sync::Semaphore::acquire(&s)),
        on_tokio!("async-lock", async_lock::Semaphore::new, |s| async_lock::Semaphore::acquire(&s)),
    ]
}

/// Queues `waiters` futures and serves them one by one, with a permit too few for the next left
/// free. The time is for each waiter, so the two sizes tie if the cost is linear.
fn drain(name: &'static str, waiters: usize) -> Contender {
    let mut context = Context::from_waker(Waker::noop());
    contender(name, move |count| {
        let queues = count.div_ceil(waiters as u64);
        let elapsed = repeat(queues, |_| {
            let semaphore = tercet::Semaphore::new(3);
            let mut held = semaphore.acquire(2);
            let mut queue: Vec<_> = (0..waiters).map(|_| semaphore.acquire_async(2)).collect();
            queue.iter_mut().for_each(|waiter| assert!(waiter.poll(&mut context).is_pending()));
            for waiter in &mut queue {
                drop(held);
                let Poll::Ready(permit) = waiter.poll(&mut context) else { panic!("not served") };
                held = permit;
            }
        });
        elapsed.mul_f64(count as f64 / (queues * waiters as u64) as f64)
    })
}

impl Semaphore for tercet::Semaphore {
    const NAME: &'static str = "tercet";

    fn create(permits: usize) -> Self {
        Self::new(permits)
    }

    #[inline]
    fn take(&self) {
        self.acquire(1).forget();
    }

    #[inline]
    fn give(&self) {
        self.release(1);
    }
}

struct Fair(tercet::Semaphore);

impl Semaphore for Fair {
    const NAME: &'static str = "tercet";

    fn create(permits: usize) -> Self {
        Self(tercet::Semaphore::fair(permits))
    }

    #[inline]
    fn take(&self) {
        self.0.take();
    }

    #[inline]
    fn give(&self) {
        self.0.give();
    }
}

impl Semaphore for tokio::sync::Semaphore {
    const NAME: &'static str = "tokio";

    fn create(permits: usize) -> Self {
        Self::new(permits)
    }

    /// It has no blocking form. Trying first spares it the cost of the executor.
    #[inline]
    fn take(&self) {
        self.try_acquire().unwrap_or_else(|_| block_on(self.acquire()).unwrap()).forget();
    }

    #[inline]
    fn give(&self) {
        self.add_permits(1);
    }
}

impl Semaphore for async_lock::Semaphore {
    const NAME: &'static str = "async-lock";

    fn create(permits: usize) -> Self {
        Self::new(permits)
    }

    #[inline]
    fn take(&self) {
        self.acquire_blocking().forget();
    }

    #[inline]
    fn give(&self) {
        self.add_permits(1);
    }
}

/// Boxed, because a `sem_t` must not move.
#[cfg(target_os = "linux")]
struct Posix(Box<CachePadded<std::cell::UnsafeCell<libc::sem_t>>>);

// SAFETY: a `sem_t` is made to be used from many threads.
#[cfg(target_os = "linux")]
unsafe impl Sync for Posix {}

#[cfg(target_os = "linux")]
impl Semaphore for Posix {
    const NAME: &'static str = "POSIX sem_t";

    fn create(permits: usize) -> Self {
        // SAFETY: a `sem_t` is plain bytes. Linux's holds no resource, so it needs no destroying.
        let semaphore = Self(Box::new(unsafe { std::mem::zeroed() }));
        // SAFETY: the memory is ours, and stays where it is.
        assert_eq!(unsafe { libc::sem_init(semaphore.0.get(), 0, permits as u32) }, 0);
        semaphore
    }

    #[inline]
    fn take(&self) {
        // SAFETY: `create` initialised it.
        while unsafe { libc::sem_wait(self.0.get()) } != 0 {}
    }

    #[inline]
    fn give(&self) {
        // SAFETY: `create` initialised it.
        unsafe { libc::sem_post(self.0.get()) };
    }
}

struct StdMonitor(std::sync::Mutex<usize>, std::sync::Condvar);

impl Semaphore for StdMonitor {
    const NAME: &'static str = "std Condvar";

    fn create(permits: usize) -> Self {
        Self(permits.into(), std::sync::Condvar::new())
    }

    #[inline]
    fn take(&self) {
        *self.1.wait_while(self.0.lock().unwrap(), |permits| *permits == 0).unwrap() -= 1;
    }

    #[inline]
    fn give(&self) {
        *self.0.lock().unwrap() += 1;
        self.1.notify_one();
    }
}

struct ParkingLotMonitor(parking_lot::Mutex<usize>, parking_lot::Condvar);

impl Semaphore for ParkingLotMonitor {
    const NAME: &'static str = "parking_lot Condvar";

    fn create(permits: usize) -> Self {
        Self(permits.into(), parking_lot::Condvar::new())
    }

    #[inline]
    fn take(&self) {
        let mut permits = self.0.lock();
        self.1.wait_while(&mut permits, |permits| *permits == 0);
        *permits -= 1;
    }

    #[inline]
    fn give(&self) {
        *self.0.lock() += 1;
        self.1.notify_one();
    }
}
