//! Jobs with handles, and how the cost grows with the number of those that wait.

use std::hint::black_box;
use std::sync::Barrier;
use std::thread;
use std::time::{Duration, Instant};

use rayon::prelude::*;
use tercet::{Promise, ThreadPool};
use tokio::runtime::Builder;
use tokio::sync::oneshot;

use super::{Contender, Workload, contender, repeat, workload};

const WORKERS: usize = 2;
const SPAWNS: usize = 50_000;

pub fn workloads() -> Vec<Workload> {
    vec![
        workload("50,000 spawns on 2 workers, then wait for each", spawns),
        workload("Fibonacci of 22 through spawn and wait", fibonacci),
        workload("map 10,000 items of 20 µs on 2 workers", maps),
        workload("5,000 submitters on a full queue", || against_a_tenth(5000, submitters)),
        workload("10,000 producers held by a limit", || against_a_tenth(10_000, producers)),
        workload("a reader for each of 50,000 indexes", || against_a_tenth(50_000, readers)),
    ]
}

fn rayon_pool() -> rayon::ThreadPool {
    rayon::ThreadPoolBuilder::new().num_threads(WORKERS).build().unwrap()
}

fn spawns() -> Vec<Contender> {
    let (ours, rayon) = (ThreadPool::new(WORKERS), rayon_pool());
    let tokio = Builder::new_current_thread().max_blocking_threads(WORKERS).build().unwrap();
    vec![
        contender("tercet", move |count| {
            repeat(count, |_| {
                let jobs: Vec<_> = (0..SPAWNS).map(|n| ours.spawn(move || n)).collect();
                assert!(jobs.into_iter().map(|job| job.wait().unwrap()).eq(0..SPAWNS));
            })
        }),
        contender("rayon with a oneshot", move |count| {
            let spawn = |n| {
                let (reply, answer) = oneshot::channel();
                rayon.spawn(move || reply.send(n).unwrap());
                answer
            };
            repeat(count, |_| {
                let jobs: Vec<_> = (0..SPAWNS).map(spawn).collect();
                assert!(jobs.into_iter().map(|job| job.blocking_recv().unwrap()).eq(0..SPAWNS));
            })
        }),
        contender("tokio spawn_blocking", move |count| {
            repeat(count, |_| {
                let jobs: Vec<_> = (0..SPAWNS).map(|n| tokio.spawn_blocking(move || n)).collect();
                tokio.block_on(async {
                    for (n, job) in jobs.into_iter().enumerate() {
                        assert_eq!(job.await.unwrap(), n);
                    }
                });
            })
        }),
    ]
}

/// rayon's `join` allocates nothing and has no handle, so it is the limit and not a like for like.
fn fibonacci() -> Vec<Contender> {
    fn spawning(pool: &'static ThreadPool, n: u32) -> u32 {
        if n < 2 {
            return n;
        }
        let half = pool.spawn(move || spawning(pool, n - 1));
        spawning(pool, n - 2) + half.wait().unwrap()
    }
    fn joining(n: u32) -> u32 {
        if n < 2 {
            return n;
        }
        let (one, other) = rayon::join(|| joining(n - 2), || joining(n - 1));
        one + other
    }
    let (ours, rayon) = (&*Box::leak(Box::new(ThreadPool::new(WORKERS))), rayon_pool());
    vec![
        contender("tercet", move |count| {
            repeat(count, |_| {
                assert_eq!(ours.spawn(|| spawning(ours, black_box(22))).wait(), Ok(17_711))
            })
        }),
        contender("rayon join", move |count| {
            repeat(count, |_| assert_eq!(rayon.install(|| joining(black_box(22))), 17_711))
        }),
    ]
}

fn maps() -> Vec<Contender> {
    const ITEMS: u64 = 10_000;
    #[inline(never)]
    fn churn(seed: u64, rounds: u64) -> u64 {
        (0..rounds).fold(seed, |state, _| black_box(state.rotate_left(5).wrapping_mul(31) ^ 7))
    }
    let trial = |_| repeat(1, |_| _ = churn(1, black_box(1_000_000)));
    let rounds = (20e-6 * 1e6 / (0..5).map(trial).min().unwrap().as_secs_f64()) as u64;
    let (ours, rayon) = (ThreadPool::new(WORKERS), rayon_pool());
    vec![
        contender("tercet", move |count| {
            repeat(count, |_| {
                let job = ours.map(0..ITEMS, move |item| churn(item, rounds));
                black_box(job.results().collect::<Result<Vec<_>, _>>().unwrap());
            })
        }),
        contender("rayon par_iter", move |count| {
            let map =
                || (0..ITEMS).into_par_iter().map(|item| churn(item, rounds)).collect::<Vec<_>>();
            repeat(count, |_| drop(black_box(rayon.install(map))))
        }),
    ]
}

/// A linear cost gives a ratio of one, and a quadratic cost a tenth.
fn against_a_tenth(size: usize, run: fn(usize) -> Duration) -> Vec<Contender> {
    vec![
        contender("tercet", move |count| (0..count).map(|_| run(size)).sum()),
        contender("ten runs of a tenth", move |count| {
            (0..10 * count).map(|_| run(size / 10)).sum()
        }),
    ]
}

/// Each thread submits 5 jobs. Starting and ending the threads is not timed.
fn submitters(threads: usize) -> Duration {
    let pool = ThreadPool::builder().max_threads(1).queue_limit(1).build();
    let (ready, ended) = (Barrier::new(threads + 1), Barrier::new(threads + 1));
    let (open, gate) = std::sync::mpsc::channel::<()>();
    let (submitted, all_submitted) = std::sync::mpsc::channel::<()>();
    pool.start(move || _ = gate.recv());
    thread::scope(|scope| {
        for submitted in vec![submitted; threads] {
            scope.spawn(|| {
                ready.wait();
                (0..5).for_each(|_| pool.start(|| black_box(())));
                drop(submitted);
                ended.wait();
            });
        }
        ready.wait();
        let start = Instant::now();
        drop(open);
        _ = all_submitted.recv();
        let time = start.elapsed();
        ended.wait();
        time
    })
}

/// Times the tasks on one thread, and `drive`, which begins once they all wait.
fn beside_tasks<F: Future<Output = ()> + Send + 'static>(
    tasks: impl Iterator<Item = F>,
    drive: impl AsyncFnOnce(),
) -> Duration {
    let runtime = Builder::new_current_thread().build().unwrap();
    let start = Instant::now();
    let tasks: Vec<_> = tasks.map(|task| runtime.spawn(task)).collect();
    runtime.block_on(async {
        runtime.spawn(async {}).await.unwrap();
        drive().await;
        for task in tasks {
            task.await.unwrap();
        }
    });
    start.elapsed()
}

fn producers(count: usize) -> Duration {
    let (promise, job) = Promise::new();
    job.set_pending_limit(1);
    let produce = |(n, promise): (usize, Promise<usize>)| async move {
        promise.report_async(n).await.unwrap()
    };
    beside_tasks(vec![promise.clone(); count].into_iter().enumerate().map(produce), async || {
        for index in 0..count {
            job.take_async(index).await.unwrap();
        }
    })
}

fn readers(count: usize) -> Duration {
    let (promise, job) = Promise::new();
    let read = |index| {
        let result = job.take_async(index);
        async move { assert_eq!(result.await, Ok(index)) }
    };
    beside_tasks((0..count).map(read), async || (0..count).for_each(|n| promise.report(n).unwrap()))
}
