//! What is fixed when a value is made.

use std::sync::Arc;

use crate::policy::Log;
use crate::raw::contain;
use crate::{ErrorPolicy, Violation};

pub(super) struct Settings {
    pub(super) reporter: Reporter,
    pub(super) keep_last_value: bool,
    pub(super) is_derived: bool,
}

impl Default for Settings {
    fn default() -> Self {
        Self { reporter: Reporter::default(), keep_last_value: true, is_derived: false }
    }
}

/// A value's policy. `None` is [`Log`].
#[derive(Clone, Default)]
pub(super) struct Reporter(pub(super) Option<Arc<dyn ErrorPolicy + Send + Sync>>);

impl Reporter {
    #[cold]
    pub(super) fn report(&self, violation: Violation) {
        let report = || match &self.0 {
            Some(policy) => policy.report(violation),
            None => Log.report(violation),
        };
        if std::thread::panicking() { contain(report) } else { report() }
    }
}
