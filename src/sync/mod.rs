//! A counting semaphore, and RAII guards for it and for mutexes.

mod acquire;
mod closed;
mod count;
mod line;
mod locker;
mod permit;
mod semaphore;
mod taking;
mod waiters;

pub use acquire::{Acquire, OrClosed};
pub use closed::Closed;
pub use locker::{CondvarFor, Lockable, MutexLocker};
pub use permit::Permit;
pub use semaphore::Semaphore;
