//! loom's atomics, with one ordering weakened at run time. Only `cargo audit-orderings` builds this.
//!
//! A site is `FILE:LINE:COLUMN:INDEX`, where the index counts the orderings of that call.
//! `TERCET_WEAKEN=SITE=ORDERING` replaces one, and a `Relaxed` fence is no fence. Each site that is
//! not relaxed is printed to stderr the first time that it runs.

#![allow(dead_code, reason = "it mirrors loom's atomics, used or not")]

use std::cell::RefCell;
use std::panic::Location;

use Ordering::{AcqRel, Acquire, Relaxed, Release};
pub(crate) use loom::sync::atomic::Ordering;

type Site = (&'static Location<'static>, usize);

std::thread_local!(static IN_EFFECT: RefCell<Vec<(Site, Option<Ordering>)>> = const { RefCell::new(Vec::new()) });

#[track_caller]
pub(super) fn in_effect(index: usize, written: Ordering) -> Ordering {
    if written == Relaxed {
        return Relaxed;
    }
    let site = (Location::caller(), index);
    let replacement = IN_EFFECT.with_borrow_mut(|sites| {
        let known = sites.iter().find(|(known, _)| *known == site).map(|&(_, ordering)| ordering);
        known.unwrap_or_else(|| {
            let ordering = first_visit(site);
            sites.push((site, ordering));
            ordering
        })
    });
    replacement.unwrap_or(written)
}

fn first_visit((location, index): Site) -> Option<Ordering> {
    let site = format!("{location}:{index}").replace('\\', "/");
    eprintln!("\ntercet-audit reached {site}");
    let request = std::env::var("TERCET_WEAKEN").ok()?;
    let (target, name) = request.rsplit_once('=')?;
    [Relaxed, Acquire, Release, AcqRel]
        .into_iter()
        .find(|ordering| site.ends_with(target) && format!("{ordering:?}") == name)
}

#[track_caller]
pub(crate) fn fence(ordering: Ordering) {
    match in_effect(0, ordering) {
        Relaxed => {}
        ordering => loom::sync::atomic::fence(ordering),
    }
}

macro_rules! atomic {
    ($name:ident $(<$parameter:ident>)?, $value:ty, $($modify:ident)*) => {
        #[derive(Debug, Default)]
        pub(crate) struct $name$(<$parameter>)?(loom::sync::atomic::$name$(<$parameter>)?);

        impl$(<$parameter>)? $name$(<$parameter>)? {
            #[track_caller]
            pub(crate) fn new(value: $value) -> Self {
                Self(loom::sync::atomic::$name::new(value))
            }

            #[track_caller]
            pub(crate) fn load(&self, ordering: Ordering) -> $value {
                self.0.load(in_effect(0, ordering))
            }

            #[track_caller]
            pub(crate) fn store(&self, value: $value, ordering: Ordering) {
                self.0.store(value, in_effect(0, ordering));
            }

            #[track_caller]
            pub(crate) fn compare_exchange(
                &self,
                current: $value,
                new: $value,
                success: Ordering,
                failure: Ordering,
            ) -> Result<$value, $value> {
                self.0.compare_exchange(current, new, in_effect(0, success), in_effect(1, failure))
            }

            #[track_caller]
            pub(crate) fn compare_exchange_weak(
                &self,
                current: $value,
                new: $value,
                success: Ordering,
                failure: Ordering,
            ) -> Result<$value, $value> {
                self.compare_exchange(current, new, success, failure)
            }

            #[track_caller]
            pub(crate) fn try_update(
                &self,
                success: Ordering,
                failure: Ordering,
                update: impl FnMut($value) -> Option<$value>,
            ) -> Result<$value, $value> {
                self.0.try_update(in_effect(0, success), in_effect(1, failure), update)
            }

            $(
                #[track_caller]
                pub(crate) fn $modify(&self, value: $value, ordering: Ordering) -> $value {
                    self.0.$modify(value, in_effect(0, ordering))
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
