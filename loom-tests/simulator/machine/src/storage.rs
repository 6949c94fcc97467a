//! Thread-locals and globals, which begin anew in each execution.

use std::any::Any;
use std::rc::Rc;
use std::{mem, ptr};

use crate::scheduler::with;

/// One thread's value of one [`Local`].
pub(crate) struct Slot {
    key: usize,
    /// `None` once its destructor has begun.
    value: Option<Rc<dyn Any>>,
    has_destructor: bool,
}

/// A thread-local. As in std, one with no destructor can be used from the destructors of others.
pub struct Local<T>(pub fn() -> T);

#[derive(Debug)]
pub struct AccessError;

impl<T: 'static> Local<T> {
    pub fn try_with<R>(&'static self, f: impl FnOnce(&T) -> R) -> Result<R, AccessError> {
        let key = ptr::from_ref(self).addr();
        let known = with(|machine| {
            machine.me().locals.iter().find(|slot| slot.key == key).map(|slot| slot.value.clone())
        });
        let value = known.unwrap_or_else(|| {
            let value: Option<Rc<dyn Any>> = Some(Rc::new(self.0()));
            let slot = Slot { key, value: value.clone(), has_destructor: mem::needs_drop::<T>() };
            with(|machine| machine.me().locals.push(slot));
            value
        });
        Ok(f(value.ok_or(AccessError)?.downcast_ref().expect("a key has one type")))
    }

    pub fn with<R>(&'static self, f: impl FnOnce(&T) -> R) -> R {
        self.try_with(f).expect("the thread is exiting")
    }
}

/// Runs this thread's destructors, in any order, since std promises none.
pub(crate) fn drop_locals() {
    while let Some(value) = with(|machine| {
        let locals = machine.threads[machine.current].locals.iter_mut();
        let left = locals.filter(|slot| slot.has_destructor && slot.value.is_some());
        left.max_by_key(|_| machine.rng.u32(..))?.value.take()
    }) {
        drop(value);
    }
}

/// The execution's one value for the static `key`. It is leaked, as a real global is.
pub fn global<T: Any>(key: &'static u8, make: impl FnOnce() -> T) -> &'static T {
    let key = ptr::from_ref(key).addr();
    let known = with(|machine| machine.globals.iter().find(|(known, _)| *known == key).copied());
    let (_, value) = known.unwrap_or_else(|| {
        let global: (usize, &'static dyn Any) = (key, Box::leak(Box::new(make())));
        with(|machine| machine.globals.push(global));
        global
    });
    value.downcast_ref().expect("a key has one type")
}
