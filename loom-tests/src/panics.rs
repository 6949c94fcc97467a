//! Notices every panic in a model, even one that the kit contains.

use std::cell::Cell;
use std::io::Write;
use std::sync::Once;
use std::{io, panic, process, thread};

thread_local!(static PANICKED: Cell<bool> = const { Cell::new(false) });

pub fn watch() {
    static HOOK: Once = Once::new();
    HOOK.call_once(|| {
        let default = panic::take_hook();
        panic::set_hook(Box::new(move |panic| {
            if !PANICKED.replace(true) {
                // Past the test's capture, which is lost if unwinding out of loom aborts.
                let thread = thread::current();
                writeln!(io::stderr(), "\nmodel {} {panic}", thread.name().unwrap_or("")).ok();
            }
            if cfg!(tercet_audit) {
                // The audit gives each model a process, and needs only the verdict.
                process::exit(101);
            }
            default(panic);
        }));
    });
    PANICKED.set(false);
}

pub fn assert_none() {
    assert!(!PANICKED.get(), "a panic was caught inside the model");
}
