//! Handing work to a pool from a thread outside it.

use std::hint::black_box;

use tercet::{AsyncValue, Progress, ThreadPool};
use tokio::runtime::{Builder, Runtime};
use tokio::sync::oneshot;

use super::threads::cores;
use super::{Contender, Workload, contender, repeat, workload};

const JOBS: usize = 100_000;

pub fn workloads() -> Vec<Workload> {
    vec![
        workload(format!("100,000 empty jobs on {} workers", cores()), empty_jobs),
        workload("run_on a pool, then wait", round_trips),
    ]
}

fn pools() -> (ThreadPool, rayon::ThreadPool, threadpool::ThreadPool, Runtime) {
    (
        ThreadPool::new(cores()),
        rayon::ThreadPoolBuilder::new().num_threads(cores()).build().unwrap(),
        threadpool::ThreadPool::new(cores()),
        Builder::new_current_thread().max_blocking_threads(cores()).build().unwrap(),
    )
}

fn empty_jobs() -> Vec<Contender> {
    let (ours, rayon, threadpool, tokio) = pools();
    let empty = || black_box(());
    vec![
        contender("tercet", move |count| {
            repeat(count, |_| {
                (0..JOBS).for_each(|_| ours.start(empty));
                ours.wait_for_done();
            })
        }),
        contender("rayon", move |count| {
            repeat(count, |_| {
                rayon.in_place_scope(|scope| (0..JOBS).for_each(|_| scope.spawn(|_| empty())));
            })
        }),
        contender("threadpool", move |count| {
            repeat(count, |_| {
                (0..JOBS).for_each(|_| threadpool.execute(empty));
                threadpool.join();
            })
        }),
        contender("tokio spawn_blocking", move |count| {
            repeat(count, |_| {
                let jobs: Vec<_> = (0..JOBS).map(|_| tokio.spawn_blocking(empty)).collect();
                tokio.block_on(async {
                    for job in jobs {
                        job.await.unwrap();
                    }
                });
            })
        }),
    ]
}

fn round_trips() -> Vec<Contender> {
    let (ours, rayon, threadpool, tokio) = pools();
    let value = AsyncValue::new(0);
    vec![
        contender("tercet", move |count| {
            repeat(count, |index| {
                value.run_on(&ours, Progress::default(), move |_| Ok(index)).unwrap();
                assert_eq!(value.wait().value(), Some(&index));
            })
        }),
        through_oneshot("rayon", move |reply, index| {
            rayon.spawn(move || reply.send(index).unwrap());
        }),
        through_oneshot("threadpool", move |reply, index| {
            threadpool.execute(move || reply.send(index).unwrap());
        }),
        through_oneshot("tokio spawn_blocking", move |reply, index| {
            tokio.spawn_blocking(move || reply.send(index).unwrap());
        }),
    ]
}

fn through_oneshot(
    name: &'static str,
    submit: impl Fn(oneshot::Sender<u64>, u64) + 'static,
) -> Contender {
    contender(name, move |count| {
        repeat(count, |index| {
            let (reply, answer) = oneshot::channel();
            submit(reply, index);
            assert_eq!(answer.blocking_recv(), Ok(index));
        })
    })
}
