//! Time, real or virtual. A time is a duration since its clock began, and `Duration::MAX` is never.

mod agenda;
mod backoff;
mod clock;
mod threads;
mod virtual_clock;

pub(crate) use agenda::is_due;
pub(crate) use backoff::RetryDelays;
pub(crate) use clock::Clock;
pub use clock::Sleep;
pub use virtual_clock::VirtualClock;
