//! A reference-counted node. Unlike `Arc` it has no weak count, its allocation can be used again,
//! and a panic in its destructor is contained. Two owners that begin and end on one thread need no
//! atomic update.

use std::marker::PhantomData;
use std::mem::{self, ManuallyDrop, MaybeUninit};
use std::ops::Deref;
use std::ptr::{self, NonNull};

use super::discard;
use crate::shim::atomic::AtomicUsize;
use crate::shim::atomic::Ordering::{AcqRel, Acquire, Relaxed};

pub(crate) struct Inner<N: ?Sized> {
    references: AtomicUsize,
    node: N,
}

/// Owns one reference to an immutable node.
pub(crate) struct Counted<N: ?Sized> {
    inner: NonNull<Inner<N>>,
    owns: PhantomData<Inner<N>>,
}

/// Owns a node that nothing else can reach.
pub(crate) struct Unshared<N: ?Sized>(Box<Inner<N>>);

/// The allocation of a node that is gone.
pub(super) struct Vacant<N>(Box<MaybeUninit<Inner<N>>>);

// SAFETY: as for `Arc`: any owner's thread may read the node, and any may drop it.
unsafe impl<N: Send + Sync + ?Sized> Send for Counted<N> {}
// SAFETY: a `&Counted` can be cloned into an owner, so it needs the same bounds.
unsafe impl<N: Send + Sync + ?Sized> Sync for Counted<N> {}

impl<N: ?Sized> Unpin for Counted<N> {}

/// Turns a `Counted<N>` into a `Counted<dyn Trait>`. A function cannot name that coercion.
macro_rules! unsize {
    ($counted:expr => $target:ty) => {{
        let inner = $crate::raw::Counted::into_raw($counted);
        #[allow(unsafe_code)]
        // SAFETY: `inner` has just come from `into_raw`, and a coercion can only unsize it.
        let counted = unsafe { $crate::raw::Counted::<$target>::from_raw(inner) };
        counted
    }};
}
pub(crate) use unsize;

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
        Counted { inner: leak(inner), owns: PhantomData }
    }
}

#[inline(always)]
fn leak<N>(inner: Box<Inner<N>>) -> NonNull<Inner<N>> {
    let inner = NonNull::from(Box::leak(inner));
    // For `view`.
    inner.expose_provenance();
    inner
}

impl<N> Counted<N> {
    #[inline]
    pub(crate) fn new(node: N) -> Self {
        let [only] = Self::with_owners(|| node);
        only
    }

    /// It allocates first, so that `make` can build the node in its place.
    #[inline(always)]
    pub(crate) fn with_owners<const OWNERS: usize>(make: impl FnOnce() -> N) -> [Self; OWNERS] {
        const { assert!(OWNERS > 0) };
        let references = AtomicUsize::new(OWNERS);
        let inner = Box::write(Box::new_uninit(), Inner { references, node: make() });
        let inner = leak(inner);
        [(); OWNERS].map(|()| Self { inner, owns: PhantomData })
    }

    /// Views a node without taking a reference.
    ///
    /// # Safety
    ///
    /// `address` is that of a node, and an owner of the node outlives every use of the result.
    #[inline]
    pub(super) unsafe fn view(address: usize) -> ManuallyDrop<Self> {
        // SAFETY: no node is at zero. `leak` exposed this one's provenance.
        let inner = unsafe { NonNull::new_unchecked(ptr::with_exposed_provenance_mut(address)) };
        ManuallyDrop::new(Self { inner, owns: PhantomData })
    }

    /// Parts the node from its allocation, if this is the only owner.
    #[inline]
    pub(super) fn try_vacate(self) -> Result<(N, Vacant<N>), Self> {
        if self.owners() != 1 {
            return Err(self);
        }
        let inner = ManuallyDrop::new(self).as_ptr();
        // SAFETY: the only owner was just given up, so the node's `Box` is ours. The contents
        // are read once, and the box is rebuilt as uninitialised so that it does not drop them.
        unsafe { Ok((ptr::read(&raw const (*inner).node), Vacant(Box::from_raw(inner.cast())))) }
    }
}

impl<N: ?Sized> Counted<N> {
    #[inline]
    fn as_ptr(&self) -> *mut Inner<N> {
        self.inner.as_ptr()
    }

    #[inline]
    pub(super) fn address(&self) -> usize {
        self.as_ptr().addr()
    }

    /// For [`unsize`].
    #[inline]
    pub(crate) fn into_raw(self) -> NonNull<Inner<N>> {
        ManuallyDrop::new(self).inner
    }

    /// # Safety
    ///
    /// `inner` came from [`into_raw`](Self::into_raw), is at most unsized, and is not used again.
    #[inline]
    pub(crate) unsafe fn from_raw(inner: NonNull<Inner<N>>) -> Self {
        Self { inner, owns: PhantomData }
    }

    /// Gives the node to the caller, if these two are its only owners. Otherwise it drops both.
    #[inline]
    pub(crate) fn reunite<M: ?Sized>(self, other: Counted<M>) -> Option<Unshared<N>> {
        if self.address() != other.address() || self.owners() != 2 {
            return None;
        }
        mem::forget(other);
        // SAFETY: two live nodes cannot share an address, so both of this node's owners were just
        // given up, and its `Box` is ours.
        Some(Unshared(unsafe { Box::from_raw(self.into_raw().as_ptr()) }))
    }

    #[inline]
    fn inner(&self) -> &Inner<N> {
        // SAFETY: the allocation lives while it has an owner: `self`, or the one behind a view.
        unsafe { self.inner.as_ref() }
    }

    #[inline]
    fn owners(&self) -> usize {
        // ORDERING: pairs with the decrement in `drop`, so former owners have finished reading.
        self.inner().references.load(Acquire)
    }

    /// # Safety
    ///
    /// The count has reached zero, and `self` is not used again.
    #[inline(never)]
    unsafe fn free(&mut self) {
        // SAFETY: the caller was the last owner of the `Box` that was leaked for the node.
        discard(unsafe { Box::from_raw(self.as_ptr()) });
    }
}

impl<N: ?Sized> Deref for Counted<N> {
    type Target = N;

    #[inline]
    fn deref(&self) -> &N {
        &self.inner().node
    }
}

impl<N: ?Sized> Clone for Counted<N> {
    #[inline]
    fn clone(&self) -> Self {
        // Forgotten clones must not wrap the count round to zero.
        if self.inner().references.fetch_add(1, Relaxed) > isize::MAX as usize {
            std::process::abort();
        }
        Self { inner: self.inner, owns: PhantomData }
    }
}

impl<N: ?Sized> Drop for Counted<N> {
    #[inline]
    fn drop(&mut self) {
        // ORDERING: releases this owner's reads to, and acquires the others' from, this same
        // decrement and `owners`.
        if self.inner().references.fetch_sub(1, AcqRel) == 1 {
            // SAFETY: the count reached zero, and a view is never without an owner behind it.
            unsafe { self.free() }
        }
    }
}

impl<N: ?Sized> Unshared<N> {
    #[inline]
    pub(crate) fn node(&mut self) -> &mut N {
        &mut self.0.node
    }
}

#[cfg(test)]
mod tests {
    use std::any::Any;
    use std::sync::Arc;

    use super::*;

    fn owners<const OWNERS: usize>(payload: &Arc<()>) -> [Counted<dyn Any>; OWNERS] {
        Counted::with_owners(|| Arc::clone(payload)).map(|owner| unsize!(owner => dyn Any))
    }

    #[test]
    fn the_only_two_owners_reunite_and_drop_the_node_once() {
        let payload = Arc::new(());
        let [one, other] = owners(&payload);
        let mut unshared = one.reunite(other).expect("there are no others");
        assert!(unshared.node().is::<Arc<()>>());
        assert_eq!(Arc::strong_count(&payload), 2);
        drop(unshared);
        assert_eq!(Arc::strong_count(&payload), 1);
    }

    #[test]
    fn a_third_owner_or_another_node_prevents_a_reunion() {
        let payload = Arc::new(());
        let [one, other, third] = owners(&payload);
        assert!(one.reunite(other).is_none());
        let ([left, left_partner], [right, right_partner]) = (owners(&payload), owners(&payload));
        assert!(left.reunite(right).is_none());
        assert_eq!(Arc::strong_count(&payload), 4);
        drop((third, left_partner, right_partner));
        assert_eq!(Arc::strong_count(&payload), 1);
    }
}
