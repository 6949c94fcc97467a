//! What one thread does next. No action waits for anything that will not end by itself.

use std::panic::{AssertUnwindSafe, catch_unwind, resume_unwind};
use std::sync::atomic::Ordering::Relaxed;
use std::thread;
use std::time::Duration;

use fastrand::Rng;
use futures_lite::future::block_on;
use tercet::{AsyncValue, Fault, Progress, Snapshot};

use crate::support::{Counted, OnDrop, Poller};
use crate::world::{PERMITS, World};

type Value = AsyncValue<Counted>;

/// Every value is below this, and one that has been dropped is not.
const NUMBERS: usize = 1000;

pub fn act(world: &World, rng: &mut Rng) {
    let value = &world.values[rng.usize(..world.values.len())].value;
    match rng.u8(..16) {
        0..3 => read(value, rng),
        3..5 => write(world, value, rng),
        5 => count(world, rng),
        6 => run_here(world, value, rng),
        7 => run_on_the_pool(world, value, rng),
        8..10 => wait(value, rng),
        10 => listen(world, value, rng),
        11..15 => take_permits(world, rng),
        _ => spawn_a_job(world, rng),
    }
}

fn briefly(rng: &mut Rng) -> Duration {
    Duration::from_micros(rng.u64(..200))
}

/// Panics without the hook, whose captured output would grow the heap.
fn panic_if(condition: bool) {
    if condition {
        resume_unwind(Box::new("on purpose"));
    }
}

/// Runs `work`, and passes on any panic but the one that it was told to raise.
fn survive(work: impl FnOnce()) {
    match catch_unwind(AssertUnwindSafe(work)) {
        Err(payload) if payload.downcast_ref() != Some(&"on purpose") => resume_unwind(payload),
        _ => {}
    }
}

fn assert_intact(last_value: Option<&Counted>) {
    assert!(last_value.expect("every value began as one").get() < NUMBERS);
}

fn assert_settled(state: &Snapshot<Counted>) {
    assert!(state.progress().is_none());
    assert_intact(state.last_value());
}

/// Up to eight guards, so that some are past the thread's last slot.
fn read(value: &Value, rng: &mut Rng) {
    let guards: Vec<_> = (0..rng.usize(1..=8)).map(|_| value.read()).collect();
    let mut reader = value.reader();
    if rng.u8(..8) == 0 {
        thread::yield_now();
    }
    guards.iter().for_each(|guard| assert_intact(guard.last_value()));
    let versions = guards.iter().map(|guard| guard.version());
    assert!(versions.chain([reader.read().version()]).is_sorted());
}

fn write(world: &World, value: &Value, rng: &mut Rng) {
    let before = value.read();
    match rng.u8(..4) {
        0 => value.set_error("failed"),
        _ => value.set_value(world.census.make(rng.usize(..NUMBERS))),
    }
    assert!(value.snapshot().version() > before.version());
    assert_intact(before.last_value());
}

fn count(world: &World, rng: &mut Rng) {
    let panics = rng.u8(..8) == 0;
    survive(|| {
        assert!(world.counter.update(|old| {
            let new = world.census.make(old.get() + 1);
            panic_if(panics);
            new
        }));
        world.updates.fetch_add(1, Relaxed);
    });
}

fn run_here(world: &World, value: &Value, rng: &mut Rng) {
    let progress = Progress::default();
    let run = if rng.bool() { Ok(value.restart(progress)) } else { value.start(progress) };
    let Ok(mut run) = run else { return };
    let captured = world.census.make(0);
    let observer = (rng.u8(..4) == 0)
        .then(|| run.progress().observe(briefly(rng), move |_| _ = captured.get()));
    run.progress().advance(1);
    thread::yield_now();
    let result = Ok(world.census.make(rng.usize(..NUMBERS)));
    survive(move || match rng.u8(..4) {
        0 => run.stage(result),
        1 => panic_if(rng.bool()),
        _ => _ = run.complete(result),
    });
    drop(observer);
}

fn run_on_the_pool(world: &World, value: &Value, rng: &mut Rng) {
    let (result, pause, panics) = (world.census.make(1), briefly(rng), rng.u8(..4) == 0);
    value.rerun_on(&world.pool, Progress::default(), move |progress| {
        progress.sleep(pause)?;
        panic_if(panics);
        Ok(result)
    });
}

fn wait(value: &Value, rng: &mut Rng) {
    match rng.u8(..6) {
        0 => assert_settled(&value.wait()),
        1 => assert_settled(&value.stop_and_wait()),
        2 => assert_settled(&block_on(value.wait_async())),
        3 => value.wait_timeout(briefly(rng)).iter().for_each(assert_settled),
        4 => {
            let since = value.read().version();
            let changed = value.wait_changed_timeout(since, briefly(rng));
            assert!(changed.is_none_or(|state| state.version() > since));
        }
        _ => {
            let mut cancelled = value.wait_async();
            if Poller::new().poll(&mut cancelled).is_pending() {
                thread::yield_now();
            }
        }
    }
}

fn listen(world: &World, value: &Value, rng: &mut Rng) {
    let (captured, panics) = (world.census.make(0), rng.u8(..4) == 0);
    let panics_on_drop = rng.u8(..8) == 0;
    let last_words = OnDrop(move || panic_if(panics_on_drop));
    let _subscription = value.subscribe(move |_| {
        let _held = (&captured, &last_words);
        panic_if(panics);
    });
    write(world, value, rng);
}

fn take_permits(world: &World, rng: &mut Rng) {
    let (limit, n) = (&world.limits[rng.usize(..2)], rng.usize(1..=PERMITS));
    let semaphore = &limit.semaphore;
    let permit = match rng.u8(..5) {
        0 => Some(semaphore.acquire(n)),
        1 => Some(block_on(semaphore.acquire_async(n))),
        2 => semaphore.try_acquire(n),
        3 => semaphore.try_acquire_for(n, briefly(rng)),
        _ => {
            let mut cancelled = semaphore.acquire_async(n);
            if Poller::new().poll(&mut cancelled).is_pending() {
                thread::yield_now();
            }
            None
        }
    };
    let Some(permit) = permit else { return };
    survive(|| {
        limit.hold(permit, n, || {
            if rng.u8(..4) == 0 {
                thread::yield_now();
            }
            panic_if(rng.u8(..8) == 0);
        });
    });
}

fn spawn_a_job(world: &World, rng: &mut Rng) {
    let number = rng.usize(..NUMBERS);
    let (result, panics) = (world.census.make(number), rng.u8(..4) == 0);
    let job = world.pool.spawn(move || {
        panic_if(panics);
        result
    });
    let outcome = match rng.u8(..32) {
        0 => return world.pool.clear(),
        1..8 => return,
        8..16 => job.wait_timeout(briefly(rng)),
        16..24 => Some(block_on(job.wait_async())),
        _ => {
            job.request_stop();
            Some(job.wait())
        }
    };
    match outcome {
        Some(Ok(result)) => assert_eq!((result.get(), panics), (number, false)),
        Some(Err(Fault::Panicked(_))) => assert!(panics),
        // It was stopped, or cleared from the queue, or is still to come.
        Some(Err(_)) | None => {}
    }
}
