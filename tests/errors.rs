//! A chain of errors names each cause once, and a search still finds every one.

use std::error::Error as StdError;
use std::sync::Arc;
use std::{fmt, io, iter, panic};

use tercet::tree::{Tree, inline};
use tercet::{Error, Fault};

/// What anyhow's `{:#}` prints.
fn report(error: &(dyn StdError + 'static)) -> String {
    let chain = iter::successors(Some(error), |&error| error.source());
    Vec::from_iter(chain.map(ToString::to_string)).join(": ")
}

fn disk_full() -> io::Error {
    io::Error::new(io::ErrorKind::StorageFull, "disk full")
}

fn is_disk_full(error: &Error) -> bool {
    error.downcast_ref().map(io::Error::kind) == Some(io::ErrorKind::StorageFull)
}

fn through_a_tree(error: Error) -> Error {
    Tree::new(inline(move |_| Err(error.clone())).named("step")).run().unwrap_err().into()
}

/// A user's error that has a message of its own, and a source.
#[derive(Debug)]
struct Saving<E>(E);

impl<E> fmt::Display for Saving<E> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("saving")
    }
}

impl<E: StdError + 'static> StdError for Saving<E> {
    fn source(&self) -> Option<&(dyn StdError + 'static)> {
        Some(&self.0)
    }
}

/// A way to wrap an error, and what it puts before the error's report.
type Wrapper = (fn(Error) -> Error, &'static str);

const WRAPPERS: &[Wrapper] = &[
    (Error::new, ""),
    (|error| io::Error::from(error).into(), ""),
    // It forwards `source`, as thiserror's `transparent` does.
    (|error| Error::new(Arc::new(error)), ""),
    (|error| Error::new(Saving(error)), "saving: "),
    (through_a_tree, "step: "),
    #[cfg(feature = "http")]
    (|error| tercet::http::DownloadError::Connect(error).into(), "could not connect: "),
    #[cfg(feature = "http")]
    (|error| tercet::http::DownloadError::Transfer(error).into(), "the download failed: "),
    #[cfg(feature = "anyhow")]
    (|error| anyhow::Error::new(error).into(), ""),
    #[cfg(feature = "anyhow")]
    (|error| anyhow::Error::new(error).context("loading").into(), "loading: "),
];

#[test]
fn any_two_wrappers_name_a_cause_once_and_let_it_be_found() {
    for (outer, first) in WRAPPERS {
        for (inner, second) in WRAPPERS {
            let full = outer(inner(disk_full().into()));
            assert!(is_disk_full(&full) && full.fault().is_none(), "{full:?}");
            assert_eq!(report(&full), format!("{first}{second}disk full"));

            let stopped = outer(inner(Fault::Stopped.into()));
            assert_eq!(stopped.fault(), Some(&Fault::Stopped), "{stopped:?}");
            assert_eq!(report(&stopped), format!("{first}{second}the work was stopped"));

            assert_eq!(report(&outer(inner("no".into()))), format!("{first}{second}no"));
        }
    }
}

#[test]
fn a_fault_is_found_inside_a_wrapper_that_only_forwards() {
    let error = Error::new(Arc::new(Fault::Stopped));
    assert_eq!(error.fault(), Some(&Fault::Stopped));
    assert!(error.downcast_ref::<io::Error>().is_none());
    assert_eq!(report(&error), "the work was stopped");
}

#[test]
fn a_search_that_panics_leaves_reports_alone() {
    #[derive(Debug)]
    struct Broken;
    impl fmt::Display for Broken {
        fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
            f.write_str("broken")
        }
    }
    impl StdError for Broken {
        fn source(&self) -> Option<&(dyn StdError + 'static)> {
            panic::resume_unwind(Box::new(()))
        }
    }
    assert!(panic::catch_unwind(|| Error::new(Broken).fault().is_some()).is_err());
    assert_eq!(report(&Error::from(disk_full())), "disk full");
}

#[cfg(feature = "http")]
#[test]
fn a_downloads_own_causes_are_named_once() {
    use tercet::http::DownloadError;

    let stopped = Error::from(DownloadError::Fault(Fault::Stopped));
    assert_eq!(report(&stopped), "the work was stopped");
    assert_eq!(stopped.fault(), Some(&Fault::Stopped));

    let cause = String::from_utf8(vec![0xff]).unwrap_err().utf8_error();
    let binary = Error::from(DownloadError::NotText(cause));
    assert_eq!(report(&binary), format!("the body is not text: {cause}"));
    assert_eq!(binary.downcast_ref(), Some(&cause));
}

#[cfg(feature = "anyhow")]
mod with_anyhow {
    use anyhow::{Context, anyhow};
    use tercet::{AsyncValue, Inline, Progress};

    use super::*;

    fn outcome(work: impl FnOnce() -> anyhow::Result<u8> + Send + 'static) -> Error {
        let value = AsyncValue::new(0);
        value.run_on(&Inline, Progress::default(), |_| Ok(work()?)).unwrap();
        value.wait().error().unwrap().clone()
    }

    #[test]
    fn work_keeps_its_contexts_and_its_cause() {
        let error = outcome(|| Err(disk_full()).context("saving").context("closing"));
        assert!(is_disk_full(&error));
        assert_eq!(error.to_string(), "closing");
        assert_eq!(format!("{error:#}"), "closing: saving: disk full");
        assert_eq!(format!("{:#}", anyhow!(error)), "closing: saving: disk full");
        assert_eq!(report(&outcome(|| Err(anyhow!("no {}", "index")))), "no index");
    }

    #[test]
    fn a_stop_is_a_stop_under_any_context() {
        let stops: [fn() -> anyhow::Error; _] = [
            || Fault::Stopped.into(),
            || Error::from(Fault::Stopped).into(),
            || io::Error::from(Fault::Stopped).into(),
            || anyhow::Error::from_boxed(Fault::Stopped.into()),
        ];
        for stop in stops {
            for depth in 0..3 {
                let error = outcome(move || Err((0..depth).fold(stop(), anyhow::Error::context)));
                assert_eq!(error.fault(), Some(&Fault::Stopped), "{error:?}");
            }
        }
    }

    #[test]
    fn new_takes_it_as_the_question_mark_does() {
        assert!(is_disk_full(&Error::new(anyhow!(disk_full()))));
    }
}

#[test]
fn a_fault_carries_the_error_of_work() {
    let failed = Fault::from(disk_full());
    assert!(failed == failed.clone() && failed != Fault::from(disk_full()));
    assert_eq!(report(&failed), "disk full");
    assert_eq!(io::Error::from(failed.clone()).kind(), io::ErrorKind::StorageFull);
    for (wrap, context) in WRAPPERS {
        for error in [wrap(failed.clone().into()), wrap(Error::new(Arc::new(failed.clone())))] {
            assert!(is_disk_full(&error) && error.fault().is_none(), "{error:?}");
            assert_eq!(report(&Fault::from(error)), format!("{context}disk full"));
        }
        assert_eq!(Fault::from(wrap(Fault::Stopped.into())), Fault::Stopped);
    }
}

#[test]
fn another_fault_keeps_its_context() {
    // A constant can be a pattern only while `Fault` derives its equality.
    const NO_RESULT: Fault = Fault::NoResult;
    assert!(matches!(Fault::from(Error::from(NO_RESULT)), NO_RESULT));
    let failed = Fault::from(Error::new(Saving(NO_RESULT)));
    assert_eq!(report(&failed), format!("saving: {NO_RESULT}"));
    assert_eq!(Error::new(failed).fault(), Some(&NO_RESULT));
}
