//! What a worker pays to report progress and to stay stoppable.

use std::hint::black_box;

use tercet::Progress;

use super::{Contender, Workload, contender, repeat};

#[derive(Default)]
struct Status {
    fraction: f32,
    stop_requested: bool,
}

pub fn workload() -> Workload {
    super::workload("a progress tick and a stop check", || {
        vec![
            ticking("tercet", Progress::default(), |progress, fraction| {
                progress.set_fraction(fraction);
                progress.is_stop_requested()
            }),
            ticking(
                "parking_lot RwLock",
                parking_lot::RwLock::<Status>::default(),
                |lock, fraction| {
                    lock.write().fraction = fraction;
                    lock.read().stop_requested
                },
            ),
            ticking("std RwLock", std::sync::RwLock::<Status>::default(), |lock, fraction| {
                lock.write().unwrap().fraction = fraction;
                lock.read().unwrap().stop_requested
            }),
        ]
    })
}

fn ticking<S: 'static>(
    name: &'static str,
    status: S,
    tick: impl Fn(&S, f32) -> bool + 'static,
) -> Contender {
    contender(name, move |count| {
        let status = black_box(&status);
        repeat(count, |index| assert!(!tick(status, f32::from(index as u8) * (1.0 / 256.0))))
    })
}
