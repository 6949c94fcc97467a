//! The Value tab: one async value, taken through every state by hand.

use std::collections::VecDeque;
use std::sync::Arc;
use std::sync::atomic::AtomicBool;
use std::sync::atomic::Ordering::Relaxed;
use std::thread;
use std::time::Duration;

use fltk::enums::{Align, Font};
use fltk::group::Flex;
use fltk::prelude::*;
use tercet::fltk::{AsyncView, Look, subscribe_local};
use tercet::{AsyncValue, Error, Progress, Runnable, State};

use crate::controls::{self, button, caption, card, fix, grouped, note, row, segments};

const HISTORY_LENGTH: usize = 12;

pub fn page() -> Flex {
    let value = AsyncValue::new("Press Start".to_owned());
    let must_panic = Arc::new(AtomicBool::new(false));
    let count = Runnable::new(value.clone(), || Progress::new("Warming up"), {
        let must_panic = Arc::clone(&must_panic);
        move |progress| count_primes(progress, &must_panic)
    });

    let introduction =
        "An AsyncValue is a value, an error, or work in progress. An AsyncView draws it.";
    controls::page(introduction, || {
        row(|| {
            let runnable = count.clone();
            fix(&controls::primary_button("Start", move || runnable.run()), 100);

            let (target, mut serial) = (value.clone(), 0);
            button("Set a value", move || {
                serial += 1;
                target.set_value(format!("Value number {serial}"));
            });
            let target = value.clone();
            button("Set an error", move || {
                target.set_error(
                    "The server at primes@example.com did not answer. A long message like this \
                     one wraps, and Retry runs the work again.",
                );
            });
            let runnable = count.clone();
            button("Make the worker panic", move || {
                must_panic.store(true, Relaxed);
                match runnable.value().read().progress() {
                    Some(progress) if !progress.is_stop_requested() => progress.resume(),
                    _ => runnable.run(),
                }
            });
        });

        let mut view = None;
        controls::columns(|| {
            card(4, || view = Some(AsyncView::display(&count)));
            fix(&card(14, || history(&value)), 200);
        });
        let mut view = view.expect("the card was filled");
        view.set_label_size(26);

        row(|| {
            caption("Look", 38);
            let looks = [("Bar", Look::Bar), ("Ring", Look::Ring), ("Spinner", Look::Spinner)];
            let target = view.clone();
            segments(&looks, 0, 76, move |look| _ = target.clone().set_look(look));
            controls::spacer();
            caption("Last value during a run", 165);
            segments(&[("Hide", false), ("Keep", true)], 0, 64, move |keep| {
                view.clone().set_keep_last_value(keep);
            });
        });
    })
}

/// Lists the states as a listener hears of them.
fn history(value: &AsyncValue<String>) {
    let mut title = note("States, newest first");
    title.set_label_font(Font::HelveticaBold);
    fix(&*title, 26);
    let mut list = note("");
    list.set_align(Align::TopLeft | Align::Inside);

    let mut lines = VecDeque::new();
    subscribe_local(value, move |snapshot| {
        let state = match snapshot.state() {
            State::Value(_) => "value",
            State::Error(_) => "error",
            State::InProgress(_) => "in progress",
        };
        lines.push_front(format!("v{} · {state}", snapshot.version()));
        lines.truncate(HISTORY_LENGTH);
        list.set_text(lines.make_contiguous().join("\n"));
    })
    .detach();
}

/// Real work, slowed down so that each state can be seen.
fn count_primes(progress: &Progress, must_panic: &AtomicBool) -> Result<String, Error> {
    const STEPS: usize = 200;
    const STEP: usize = 500;
    const WARM_UP_STEPS: usize = 40;

    let pause = || {
        assert!(!must_panic.swap(false, Relaxed), "you asked for it");
        let verdict =
            progress.sleep(Duration::from_millis(40)).and_then(|()| progress.checkpoint());
        if verdict.is_err() && !progress.is_rerun_requested() {
            // Stands for the cleaning up that makes a view say "Stopping…".
            thread::sleep(Duration::from_millis(700));
        }
        verdict
    };
    (0..WARM_UP_STEPS).try_for_each(|_| pause())?;

    let is_prime = |&n: &usize| n > 1 && (2..=n.isqrt()).all(|divisor| n % divisor != 0);
    let mut found = 0;
    for step in 0..STEPS {
        pause()?;
        found += (step * STEP..(step + 1) * STEP).filter(is_prime).count();
        progress.set_message(format!("Counting primes: {} so far", grouped(found)));
        progress.set_steps(step as u64 + 1, STEPS as u64);
    }
    Ok(format!("{} primes below {}", grouped(found), grouped(STEPS * STEP)))
}
