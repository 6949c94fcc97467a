//! A configuration that reloads under many readers. A bad file leaves the last good one in use.
//!
//! `cargo run --example config_reload`

use std::path::Path;
use std::{fs, thread};

use tercet::{AsyncValue, Error, Progress, Reader, Runnable};

#[derive(Debug, PartialEq)]
struct Config {
    min_workers: u32,
    max_workers: u32,
}

const FINAL: Config = Config { min_workers: 8, max_workers: 16 };

fn load(path: &Path) -> Result<Config, Error> {
    let text = fs::read_to_string(path)?;
    let (min, max) = text.split_once("..").ok_or("expected MIN..MAX")?;
    let parse = |number: &str| number.trim().parse().map_err(Error::new);
    Ok(Config { min_workers: parse(min)?, max_workers: parse(max)? })
}

/// Stands for a request loop. It never waits for a reload, and never sees half of one.
fn serve(mut config: Reader<Config>) {
    loop {
        let config = config.read().last_value().expect("it began as a value");
        assert_eq!(config.max_workers, 2 * config.min_workers);
        if *config == FINAL {
            return;
        }
        thread::yield_now();
    }
}

fn main() -> Result<(), Error> {
    let folder = tempfile::tempdir()?;
    let path = folder.path().join("workers.conf");
    fs::write(&path, "1..2")?;

    let config = AsyncValue::new(load(&path)?);
    let reload = Runnable::new(config.clone(), || Progress::new("Reloading"), {
        let path = path.clone();
        move |_| load(&path)
    });
    let servers = [(); 4].map(|()| config.reader()).map(|reader| thread::spawn(|| serve(reader)));

    for (text, is_good, in_use) in [("2..4", true, 2), ("3..x", false, 2), ("8..16", true, 8)] {
        fs::write(&path, text)?;
        reload.run(); // A file watcher can call this on every event: a burst costs one more pass.
        let outcome = config.wait();
        match outcome.try_value() {
            Ok(config) => println!("{text}: loaded {config:?}"),
            Err(error) => println!("{text}: {error}, so the last one stays"),
        }
        assert_eq!(outcome.value().is_some(), is_good);
        assert_eq!(outcome.last_value().map(|config| config.min_workers), Some(in_use));
    }

    servers.into_iter().for_each(|server| server.join().expect("every config was whole"));
    Ok(())
}
