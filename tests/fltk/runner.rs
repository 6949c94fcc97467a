//! Runs tests one by one on the main thread, and reports as the standard harness does.

use std::panic;
use std::process::ExitCode;
use std::sync::atomic::AtomicUsize;
use std::sync::atomic::Ordering::SeqCst;

use crate::screen::Screen;

pub type Test = (&'static str, fn());

/// FLTK and the kit both swallow panics, so a test fails on any panic anywhere. One that a test
/// wants must be raised with `resume_unwind`, or carry this in its message.
const EXPECTED: &str = "on FLTK's UI thread";

static PANICS: AtomicUsize = AtomicUsize::new(0);

pub fn run(tests: &[Test]) -> ExitCode {
    let (flags, filters): (Vec<_>, Vec<_>) =
        std::env::args().skip(1).partition(|argument| argument.starts_with('-'));
    let has = |flag| flags.iter().any(|given| given == flag);
    if has("--list") {
        tests.iter().filter(|_| !has("--ignored")).for_each(|(name, _)| println!("{name}: test"));
        return ExitCode::SUCCESS;
    }

    let _screen = Screen::start();
    let report = panic::take_hook();
    panic::set_hook(Box::new(move |info| {
        if !info.payload_as_str().is_some_and(|message| message.ends_with(EXPECTED)) {
            PANICS.fetch_add(1, SeqCst);
            report(info);
        }
    }));

    let (mut passed, mut failed) = (0, 0);
    for (name, test) in tests {
        if filters.is_empty() || filters.iter().any(|filter| name.contains(filter)) {
            let returned = panic::catch_unwind(test).is_ok();
            let is_ok = PANICS.swap(0, SeqCst) == 0 && returned;
            println!("test {name} ... {}", if is_ok { "ok" } else { "FAILED" });
            *(if is_ok { &mut passed } else { &mut failed }) += 1;
        }
    }
    let (verdict, code) =
        if failed == 0 { ("ok", ExitCode::SUCCESS) } else { ("FAILED", ExitCode::FAILURE) };
    let skipped = tests.len() - passed - failed;
    println!(
        "\ntest result: {verdict}. {passed} passed; {failed} failed; 0 ignored; 0 measured; \
         {skipped} filtered out\n"
    );
    code
}

/// Lists a module's tests as `TESTS`. One that is left out is reported as dead code.
macro_rules! tests {
    ($($name:ident),* $(,)?) => {
        pub const TESTS: &[$crate::runner::Test] =
            &[$((concat!(module_path!(), "::", stringify!($name)), $name)),*];
    };
}
pub(crate) use tests;
