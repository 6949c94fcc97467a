//! Custom types, auto traits and `Debug`.

use std::cell::Cell;
use std::rc::Rc;
use std::sync::atomic::AtomicU32;
use std::sync::atomic::Ordering::SeqCst;

use tercet::value::{Changed, Changes, WaitChanged};
use tercet::{
    AsyncValue, Builder, Completion, Fault, Inline, Progress, ReadGuard, Reader, Snapshot,
    Subscription, Wait, executor, policy,
};

use crate::progress;

/// Not `Clone`, `Debug` or `Default`.
struct Opaque(u8);

struct Failure(Fault);

impl From<Fault> for Failure {
    fn from(fault: Fault) -> Self {
        Self(fault)
    }
}

struct Transfer {
    progress: Progress,
    retries: AtomicU32,
}

impl AsRef<Progress> for Transfer {
    fn as_ref(&self) -> &Progress {
        &self.progress
    }
}

#[test]
fn all_three_types_can_be_custom() {
    let transfer = || Transfer { progress: progress(), retries: AtomicU32::new(0) };
    let (value, completion) = Builder::<Opaque, Failure, Transfer>::default().pending(transfer());
    completion.progress().retries.store(2, SeqCst);
    assert_eq!(value.read().progress().unwrap().retries.load(SeqCst), 2);
    assert!(value.request_stop());
    drop(completion);
    assert!(matches!(value.read().error(), Some(Failure(Fault::Stopped))));

    value.run_on(&Inline, transfer(), |_| Ok(Opaque(3))).unwrap();
    assert!(matches!(value.wait().value(), Some(Opaque(3))));
}

#[test]
fn one_thread_needs_no_bounds_at_all() {
    let text = String::from("borrowed");
    let value = AsyncValue::<_, (), ()>::with_value((Rc::new(1), text.as_str()));
    assert!(value.update(|(count, text)| (Rc::clone(count), &text[..6])));
    assert_eq!(value.wait().value().unwrap().1, "borrow");
}

#[test]
fn handles_name_one_value() {
    let value = AsyncValue::<u8>::default();
    assert!(value.ptr_eq(&value.clone()) && !value.ptr_eq(&AsyncValue::new(0)));
}

/// Compiles only for a type that is not `Send`, since the call would be ambiguous otherwise.
macro_rules! assert_not_send {
    ($($type:ty),*) => {$({
        trait Ambiguous<Marker> {
            fn check() {}
        }
        impl<T> Ambiguous<()> for T {}
        impl<T: Send> Ambiguous<u8> for T {}
        <$type>::check();
    })*};
}

// Checked by the compiler.
const _: fn() = || {
    fn shareable<T: Send + Sync + Unpin + 'static>() {}
    shareable::<(AsyncValue<Opaque>, Snapshot<Opaque>, Reader<Opaque>, ReadGuard<'static, Opaque>)>(
    );
    shareable::<(
        Completion<Opaque>,
        Wait<Opaque>,
        WaitChanged<Opaque>,
        Changes<Opaque>,
        Changed<'static, Opaque>,
        Subscription,
    )>();

    fn unwind_safe<T: std::panic::UnwindSafe + std::panic::RefUnwindSafe>() {}
    unwind_safe::<(AsyncValue<u8>, Snapshot<u8>, Reader<u8>, ReadGuard<'static, u8>)>();
    unwind_safe::<(Completion<u8>, tercet::Runnable<u8>, tercet::InputRunnable<u8, u8>)>();
    unwind_safe::<(tercet::Error, Progress, Subscription, policy::Record)>();

    fn stream<S: tercet::futures_core::Stream>() {}
    stream::<Changes<Opaque>>();

    // A value that cannot be shared, or cannot be dropped elsewhere, keeps every holder on its thread.
    type NotSync = Cell<u8>;
    type NotSend = std::sync::MutexGuard<'static, u8>;
    assert_not_send!(
        AsyncValue<NotSync>,
        Snapshot<NotSync>,
        ReadGuard<'static, NotSync>,
        Reader<NotSync>
    );
    assert_not_send!(
        AsyncValue<NotSend>,
        Snapshot<NotSend>,
        ReadGuard<'static, NotSend>,
        Completion<NotSend>
    );
    assert_not_send!(&AsyncValue<NotSync>, &AsyncValue<NotSend>, &Snapshot<NotSend>, Wait<NotSync>);
};

#[test]
fn everything_is_debug() {
    let value = AsyncValue::new(1);
    let shown = [
        (format!("{value:?}"), "AsyncValue(Snapshot { version: 0, state: Value(1) })"),
        (format!("{:?}", value.read()), "ReadGuard(Snapshot { version: 0, state: Value(1) })"),
        (format!("{:?}", value.reader()), "Reader { version: 0, .. }"),
        (format!("{:?}", value.wait_async()), "Wait { .. }"),
        (format!("{:?}", value.wait_changed_async(4)), "WaitChanged { since: Some(4), .. }"),
        (format!("{:?}", value.wait_for_async(|_| true)), "WaitFor { seen: Some(0), .. }"),
        (format!("{:?}", value.changes()), "Changes { seen: None, .. }"),
        (format!("{:?}", value.subscribe(|_| {})), "Subscription { .. }"),
        (format!("{:?}", AsyncValue::<u8>::builder()), "Builder { .. }"),
        (format!("{:?}", executor::from_fn(drop)), "FromFn { .. }"),
        (format!("{:?}", policy::from_fn(drop)), "FromFn { .. }"),
    ];
    shown.iter().for_each(|(shown, expected)| assert_eq!(shown, expected));
    assert!(format!("{:?}", value.restart(progress())).contains("working"));
}
