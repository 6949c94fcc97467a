//! A counting semaphore, and RAII guards for it and for mutexes.

mod acquire;
mod count;
mod locker;
mod permit;
mod semaphore;

pub use acquire::Acquire;
pub use locker::{CondvarFor, Lockable, MutexLocker};
pub use permit::Permit;
pub use semaphore::Semaphore;
