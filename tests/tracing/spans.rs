//! The least subscriber that knows which span is current.

use std::cell::RefCell;
use std::sync::{Mutex, Once};

use tracing::span::{Attributes, Id, Record};
use tracing::{Event, Metadata, Span, Subscriber};
use tracing_core::span::Current;

thread_local!(static ENTERED: RefCell<Vec<Id>> = const { RefCell::new(Vec::new()) });

#[derive(Default)]
struct Spans(Mutex<Vec<&'static Metadata<'static>>>);

impl Subscriber for Spans {
    fn enabled(&self, _: &Metadata<'_>) -> bool {
        true
    }

    fn new_span(&self, span: &Attributes<'_>) -> Id {
        let mut spans = self.0.lock().unwrap();
        spans.push(span.metadata());
        Id::from_u64(spans.len() as u64)
    }

    fn enter(&self, span: &Id) {
        ENTERED.with_borrow_mut(|entered| entered.push(span.clone()));
    }

    fn exit(&self, span: &Id) {
        assert_eq!(ENTERED.with_borrow_mut(Vec::pop).as_ref(), Some(span));
    }

    fn current_span(&self) -> Current {
        let describe = |id: Id| {
            let metadata = self.0.lock().unwrap()[id.into_u64() as usize - 1];
            Current::new(id, metadata)
        };
        ENTERED.with_borrow(|entered| entered.last().cloned()).map_or_else(Current::none, describe)
    }

    fn record(&self, _: &Id, _: &Record<'_>) {}

    fn record_follows_from(&self, _: &Id, _: &Id) {}

    fn event(&self, _: &Event<'_>) {}
}

/// Calls `submit` in a new span, and returns that span's id too.
pub fn in_a_span<R>(submit: impl FnOnce() -> R) -> (Option<Id>, R) {
    static INSTALL: Once = Once::new();
    INSTALL.call_once(|| tracing::subscriber::set_global_default(Spans::default()).unwrap());
    let span = tracing::info_span!("request");
    assert!(span.id().is_some());
    (span.id(), span.in_scope(submit))
}

pub fn current() -> Option<Id> {
    Span::current().id()
}
