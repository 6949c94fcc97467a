//! The Contention tab: threads read one value while others write it, and then do so to an `RwLock`.

use std::collections::VecDeque;
use std::hint::black_box;
use std::sync::atomic::AtomicBool;
use std::sync::atomic::Ordering::Relaxed;
use std::sync::{Barrier, RwLock};
use std::thread;
use std::time::{Duration, Instant};

use fltk::enums::Event;
use fltk::group::Flex;
use fltk::prelude::*;
use tercet::fltk::AsyncView;
use tercet::{AsyncValue, Error, InputRunnable, Progress};

use crate::chart::{self, Chart, Rates, Sample};
use crate::controls::{self, caption, card, fix, note, row, segments};

/// How long each of the two has the threads to itself.
const TURN: Duration = Duration::from_millis(150);

#[derive(Clone, Copy, Default)]
struct Crowd {
    readers: usize,
    writers: usize,
    /// Nothing is measured while another tab shows.
    is_watched: bool,
}

pub fn page() -> Flex {
    let history = AsyncValue::new(VecDeque::new());
    let sampler = InputRunnable::new(AsyncValue::new(()), Crowd::default(), Progress::default, {
        let history = history.clone();
        move |&crowd, progress| sample(crowd, &history, progress)
    });
    let change = move |edit: &dyn Fn(&mut Crowd)| {
        let mut crowd = *sampler.input();
        edit(&mut crowd);
        sampler.set_input(crowd);
    };

    let introduction =
        "The same threads take turns on an AsyncValue and on std's RwLock, flat out.";
    let mut page = controls::page(introduction, || {
        row(|| {
            caption("Readers", 62);
            let (counts, set) =
                ([("1", 1), ("2", 2), ("4", 4), ("8", 8), ("16", 16)], change.clone());
            segments(&counts, 1, 44, move |count| set(&|crowd| crowd.readers = count));
            controls::spacer();
            caption("Writers", 56);
            let (counts, set) = ([("0", 0), ("1", 1), ("2", 2), ("4", 4)], change.clone());
            segments(&counts, 0, 44, move |count| set(&|crowd| crowd.writers = count));
        });
        card(16, || _ = AsyncView::with_presenter(Chart::default()).bind(&history));
        if cfg!(debug_assertions) {
            fix(&*note("This is a debug build, so the rates mean little. Try --release."), 20);
        }
    });
    page.handle(move |page, event| {
        if matches!(event, Event::Show | Event::Hide) {
            change(&|crowd| crowd.is_watched = page.visible_r());
        }
        false
    });
    page
}

fn sample(
    crowd: Crowd,
    history: &AsyncValue<VecDeque<Sample>>,
    progress: &Progress,
) -> Result<(), Error> {
    if !crowd.is_watched {
        return Ok(());
    }
    let (value, lock) = (AsyncValue::new(0_u64), RwLock::new(0_u64));
    loop {
        let sample = Sample {
            readers: crowd.readers,
            writers: crowd.writers,
            rates: [
                measure(crowd, || value.read().value().copied(), |n| value.set_value(n)),
                measure(crowd, || lock.read().ok().map(|n| *n), |n| *lock.write().unwrap() = n),
            ],
        };
        progress.checkpoint()?;
        history.update(|old| {
            let outdated = (old.len() + 1).saturating_sub(chart::CAPACITY);
            old.iter().copied().skip(outdated).chain([sample]).collect()
        });
    }
}

fn measure(
    crowd: Crowd,
    read: impl Fn() -> Option<u64> + Sync,
    write: impl Fn(u64) + Sync,
) -> Rates {
    let (ready, done) = (Barrier::new(crowd.readers + crowd.writers + 1), AtomicBool::new(false));
    let (ready, done, read, write) = (&ready, &done, &read, &write);
    thread::scope(|scope| {
        let reader = move || repeat(ready, done, |_| _ = black_box(read()));
        let writer = move || repeat(ready, done, write);
        let readers: Vec<_> = (0..crowd.readers).map(|_| scope.spawn(reader)).collect();
        let writers: Vec<_> = (0..crowd.writers).map(|_| scope.spawn(writer)).collect();
        let start = Instant::now();
        ready.wait();
        thread::sleep(TURN);
        done.store(true, Relaxed);
        let seconds = start.elapsed().as_secs_f64();
        let [reads, writes] = [readers, writers].map(|threads| {
            threads.into_iter().flat_map(|thread| thread.join()).sum::<u64>() as f64 / seconds
        });
        Rates { reads, writes }
    })
}

fn repeat(ready: &Barrier, done: &AtomicBool, operation: impl Fn(u64)) -> u64 {
    ready.wait();
    let mut count = 0;
    while !done.load(Relaxed) {
        operation(count);
        count += 1;
    }
    count
}
