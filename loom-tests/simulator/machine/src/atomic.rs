//! std's atomics, with a step before each operation. Every ordering acts as `SeqCst`.

use std::sync::atomic as real;
pub use std::sync::atomic::{Ordering, compiler_fence};

use crate::scheduler::with;
use crate::step;

pub fn fence(_: Ordering) {
    step();
}

macro_rules! atomic {
    ($name:ident $(<$parameter:ident>)?, $value:ty, $($modify:ident)*) => {
        #[derive(Debug, Default)]
        pub struct $name$(<$parameter>)?(real::$name$(<$parameter>)?);

        impl$(<$parameter>)? $name$(<$parameter>)? {
            pub const fn new(value: $value) -> Self {
                Self(real::$name::new(value))
            }

            pub fn load(&self, ordering: Ordering) -> $value {
                step();
                self.0.load(ordering)
            }

            pub fn store(&self, value: $value, ordering: Ordering) {
                step();
                self.0.store(value, ordering);
            }

            pub fn compare_exchange(
                &self,
                current: $value,
                new: $value,
                success: Ordering,
                failure: Ordering,
            ) -> Result<$value, $value> {
                step();
                self.0.compare_exchange(current, new, success, failure)
            }

            /// Fails for no reason now and then, as it can on ARM.
            pub fn compare_exchange_weak(
                &self,
                current: $value,
                new: $value,
                success: Ordering,
                failure: Ordering,
            ) -> Result<$value, $value> {
                match with(|machine| machine.rng.u8(..16)) {
                    0 => Err(self.load(failure)),
                    _ => self.compare_exchange(current, new, success, failure),
                }
            }

            pub fn try_update(
                &self,
                success: Ordering,
                failure: Ordering,
                mut update: impl FnMut($value) -> Option<$value>,
            ) -> Result<$value, $value> {
                let mut current = self.load(failure);
                while let Some(new) = update(current) {
                    match self.compare_exchange_weak(current, new, success, failure) {
                        Ok(previous) => return Ok(previous),
                        Err(actual) => current = actual,
                    }
                }
                Err(current)
            }

            $(
                pub fn $modify(&self, value: $value, ordering: Ordering) -> $value {
                    step();
                    self.0.$modify(value, ordering)
                }
            )*
        }
    };
}

macro_rules! integers {
    ($($name:ident $value:ty),*) => {
        $(atomic!($name, $value, swap fetch_add fetch_sub fetch_and fetch_or fetch_xor fetch_max fetch_min);)*
    };
}

atomic!(AtomicPtr<T>, *mut T, swap);
atomic!(AtomicBool, bool, swap fetch_and fetch_or fetch_xor);
integers!(AtomicU8 u8, AtomicU32 u32, AtomicU64 u64, AtomicUsize usize, AtomicIsize isize);
