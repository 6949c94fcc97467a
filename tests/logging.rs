//! What the kit logs. A process has one logger, so this is a binary of its own.

use std::sync::Mutex;

use tercet::policy::{Ignore, Log};
use tercet::{AsyncValue, ErrorPolicy, Progress, Violation};

struct Logger(Mutex<Vec<String>>);

impl log::Log for Logger {
    fn enabled(&self, _: &log::Metadata<'_>) -> bool {
        true
    }

    fn log(&self, record: &log::Record<'_>) {
        self.0.lock().unwrap().push(format!("{} {}", record.level(), record.args()));
    }

    fn flush(&self) {}
}

struct Bomb;

impl Drop for Bomb {
    fn drop(&mut self) {
        panic!("destructor");
    }
}

#[test]
fn misuse_is_logged_louder_than_races() {
    static LOGGER: Logger = Logger(Mutex::new(Vec::new()));
    log::set_logger(&LOGGER).unwrap();
    log::set_max_level(log::LevelFilter::Debug);

    let value = AsyncValue::new(Some(Bomb));
    drop(value.start(Progress::default()));
    Ignore.report(Violation::IncompleteProgress);
    Log.report(Violation::StaleCompletion);
    value.set_value(None);

    let expected = [
        "WARN a run's guard was dropped without a result",
        "DEBUG a superseded run completed",
        "ERROR contained a panic: destructor",
    ];
    assert_eq!(*LOGGER.0.lock().unwrap(), expected);
}
