//! A reference-counted node. Unlike `Arc` it has no weak count, its allocation can be used again,
//! and a panic in its destructor is contained.

use std::marker::PhantomData;
use std::mem::{ManuallyDrop, MaybeUninit};
use std::ops::Deref;
use std::ptr::{self, NonNull};

use super::discard;
use crate::shim::atomic::AtomicUsize;
use crate::shim::atomic::Ordering::{AcqRel, Acquire, Relaxed};

struct Inner<N> {
    references: AtomicUsize,
    node: N,
}

/// Owns one reference to an immutable node.
pub(crate) struct Counted<N> {
    inner: NonNull<Inner<N>>,
    owns: PhantomData<Inner<N>>,
}

/// The allocation of a node that is gone.
pub(super) struct Vacant<N>(Box<MaybeUninit<Inner<N>>>);

// SAFETY: as for `Arc`: any owner's thread may read the node, and any may drop it.
unsafe impl<N: Send + Sync> Send for Counted<N> {}
// SAFETY: a `&Counted` can be cloned into an owner, so it needs the same bounds.
unsafe impl<N: Send + Sync> Sync for Counted<N> {}

impl<N> Unpin for Counted<N> {}

impl<N> Vacant<N> {
    #[inline]
    pub(super) fn allocate() -> Self {
        Self(Box::new_uninit())
    }

    /// `finish` edits the node where it will stay, which saves a copy.
    #[inline]
    pub(super) fn fill(self, node: N, finish: impl FnOnce(&mut N)) -> Counted<N> {
        let references = AtomicUsize::new(1);
        let mut inner = Box::write(self.0, Inner { references, node });
        finish(&mut inner.node);
        let inner = NonNull::from(Box::leak(inner));
        // For `view`.
        inner.expose_provenance();
        Counted { inner, owns: PhantomData }
    }
}

impl<N> Counted<N> {
    #[inline]
    fn as_ptr(&self) -> *mut Inner<N> {
        self.inner.as_ptr()
    }

    #[inline]
    pub(super) fn address(&self) -> usize {
        self.as_ptr().addr()
    }

    /// Views a node without taking a reference.
    ///
    /// # Safety
    ///
    /// `address` is that of a node, and an owner of the node outlives every use of the result.
    #[inline]
    pub(super) unsafe fn view(address: usize) -> ManuallyDrop<Self> {
        // SAFETY: no node is at zero. `fill` exposed this one's provenance.
        let inner = unsafe { NonNull::new_unchecked(ptr::with_exposed_provenance_mut(address)) };
        ManuallyDrop::new(Self { inner, owns: PhantomData })
    }

    /// Parts the node from its allocation, if this is the only owner.
    #[inline]
    pub(super) fn try_vacate(self) -> Result<(N, Vacant<N>), Self> {
        if !self.is_unique() {
            return Err(self);
        }
        let inner = ManuallyDrop::new(self).as_ptr();
        // SAFETY: the only owner was just given up, so the `Box` from `fill` is ours. The contents
        // are read once, and the box is rebuilt as uninitialised so that it does not drop them.
        unsafe { Ok((ptr::read(&raw const (*inner).node), Vacant(Box::from_raw(inner.cast())))) }
    }

    #[inline]
    fn inner(&self) -> &Inner<N> {
        // SAFETY: the allocation lives while it has an owner: `self`, or the one behind a view.
        unsafe { self.inner.as_ref() }
    }

    #[inline]
    fn is_unique(&self) -> bool {
        // ORDERING: pairs with the decrement in `drop`, so former owners have finished reading.
        self.inner().references.load(Acquire) == 1
    }

    /// # Safety
    ///
    /// The count has reached zero, and `self` is not used again.
    #[inline(never)]
    unsafe fn free(&mut self) {
        // SAFETY: the caller was the last owner of the `Box` that `fill` leaked.
        discard(unsafe { Box::from_raw(self.as_ptr()) });
    }
}

impl<N> Deref for Counted<N> {
    type Target = N;

    #[inline]
    fn deref(&self) -> &N {
        &self.inner().node
    }
}

impl<N> Clone for Counted<N> {
    #[inline]
    fn clone(&self) -> Self {
        // Forgotten clones must not wrap the count round to zero.
        if self.inner().references.fetch_add(1, Relaxed) > isize::MAX as usize {
            std::process::abort();
        }
        Self { inner: self.inner, owns: PhantomData }
    }
}

impl<N> Drop for Counted<N> {
    #[inline]
    fn drop(&mut self) {
        // ORDERING: releases this owner's reads to, and acquires the others' from, this same
        // decrement and `is_unique`.
        if self.inner().references.fetch_sub(1, AcqRel) == 1 {
            // SAFETY: the count reached zero, and a view is never without an owner behind it.
            unsafe { self.free() }
        }
    }
}
