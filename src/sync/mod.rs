//! A counting semaphore, and RAII guards for it and for mutexes.

mod acquire;
mod count;
mod line;
mod locker;
mod permit;
mod semaphore;
mod waiters;

pub use acquire::{Acquire, Closed, OrClosed};
pub use locker::{CondvarFor, Lockable, MutexLocker};
pub use permit::Permit;
pub use semaphore::Semaphore;
