//! One value, computed on rayon and followed from tokio.
//!
//! `cargo run --release --example rayon_and_tokio`

use futures_lite::StreamExt;
use rayon::prelude::*;
use tercet::{AsyncValue, Error, Progress, State, executor};

const LIMIT: u64 = 1_000_000;

#[tokio::main]
async fn main() -> Result<(), Error> {
    let primes = AsyncValue::new(0);

    // A tokio task follows the states. The stream ends when the last handle has gone.
    let logger = tokio::spawn(primes.changes().for_each(|snapshot| match snapshot.state() {
        State::Value(count) => println!("value: {count}"),
        State::Error(error) => println!("error: {error}"),
        State::InProgress(progress) => println!("{}", progress.message()),
    }));

    // rayon is the executor, and all its threads report to the one progress.
    let on_rayon = executor::from_fn(rayon::spawn);
    primes.run_on(&on_rayon, Progress::new("Counting primes"), |progress| {
        progress.set_steps(0, LIMIT / 1000);
        let count_block = |block| {
            progress.checkpoint()?;
            let count = (block * 1000..(block + 1) * 1000).filter(|&n| is_prime(n)).count();
            progress.advance(1);
            Ok(count)
        };
        (0..LIMIT / 1000).into_par_iter().map(count_block).sum()
    })?;

    let outcome = primes.wait_async().await;
    drop(primes);
    logger.await.map_err(Error::new)?;
    assert_eq!(outcome.value(), Some(&78_498));
    Ok(())
}

fn is_prime(n: u64) -> bool {
    n >= 2 && (2..=n.isqrt()).all(|divisor| !n.is_multiple_of(divisor))
}
