//! The default error, and faults.

use std::error::Error as _;
use std::io;
use std::num::ParseIntError;

use tercet::{AlreadyRunning, AsyncValue, Error, Fault};

#[test]
fn an_error_stands_in_for_what_it_wraps() {
    let source = "x".parse::<u8>().unwrap_err();
    let error = Error::new(source.clone()).clone();
    assert_eq!(error.to_string(), source.to_string());
    assert_eq!(error.downcast_ref::<ParseIntError>(), Some(&source));
    assert!(error.source().is_none());
    assert!(error.fault().is_none());
    assert_eq!(Error::from(AlreadyRunning).to_string(), "a run is already in progress");
}

#[test]
fn a_message_has_no_source() {
    let value = AsyncValue::<u8>::with_error("offline");
    let state = value.read();
    assert!(state.error().unwrap().source().is_none());
    assert_eq!(format!("{:?}", state.error().unwrap()), r#"Error("offline")"#);
}

#[test]
fn a_fault_is_found_through_any_wrapping() {
    let boxed: Box<dyn std::error::Error + Send + Sync> = Fault::Stopped.into();
    let wrapped = [
        boxed.into(),
        io::Error::from(Fault::Stopped).into(),
        Error::new(Error::from(Fault::Stopped)),
    ];
    assert!(wrapped.iter().all(|error: &Error| error.fault() == Some(&Fault::Stopped)));
}

#[test]
fn a_fault_converts_with_its_message() {
    let fault = Fault::Panicked("index 9".into());
    assert_eq!(String::from(fault.clone()), "the work panicked: index 9");
    assert_eq!(io::Error::from(fault).to_string(), "the work panicked: index 9");
    assert_ne!(io::Error::from(Fault::Stopped).kind(), io::ErrorKind::Interrupted);
}

#[test]
fn a_refusal_converts_wherever_a_fault_does() {
    assert_eq!(String::from(AlreadyRunning), "a run is already in progress");
    assert!(io::Error::from(AlreadyRunning).downcast::<AlreadyRunning>().is_ok());
}

#[test]
fn an_error_becomes_an_io_error_of_the_same_kind() {
    let missing = io::Error::from(Error::from(io::Error::new(io::ErrorKind::NotFound, "gone")));
    assert_eq!((missing.kind(), missing.to_string()), (io::ErrorKind::NotFound, "gone".into()));
    let stopped = io::Error::from(Error::from(Fault::Stopped));
    assert_eq!(stopped.kind(), io::ErrorKind::Other);
    assert_eq!(Error::from(stopped).fault(), Some(&Fault::Stopped));
}

#[test]
fn try_value_is_a_result_in_every_state() {
    let value = AsyncValue::<u8, Fault>::with_value(1);
    assert_eq!((value.read().try_value(), value.read().is_in_progress()), (Ok(&1), false));
    let run = value.restart(crate::progress());
    assert_eq!(value.read().try_value(), Err(Fault::InProgress));
    drop(run);
    assert_eq!(value.wait().try_value(), Err(Fault::Abandoned));
}
