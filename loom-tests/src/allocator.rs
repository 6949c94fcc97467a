//! An allocator under which addresses are reused only where a model asks for it.
//!
//! The snapshot cell compares addresses, and loom needs each replay to take the same branches. So
//! what an execution frees stays allocated until the next begins. That also leaves a freed
//! [`Plain`](crate::Plain) intact, to report a use after free.

use std::alloc::{GlobalAlloc, Layout, System};
use std::cell::RefCell;
use std::mem::ManuallyDrop;

/// An allocation that holds one of these takes the address of the last such to be freed.
#[derive(Debug)]
#[repr(align(512))]
pub struct Recycled<T>(pub T);

#[global_allocator]
static ALLOCATOR: Quarantine = Quarantine;

struct Quarantine;

type Block = (*mut u8, Layout);

thread_local! {
    /// `None` outside a model. While it is borrowed, calls go straight to the system.
    static FREED: RefCell<Option<ManuallyDrop<Vec<Block>>>> = const { RefCell::new(None) };
}

fn with_freed<R>(f: impl FnOnce(&mut Vec<Block>) -> Option<R>) -> Option<R> {
    FREED.with(|freed| f(freed.try_borrow_mut().ok()?.as_mut()?))
}

pub fn begin_execution() {
    FREED.with_borrow_mut(|freed| free_all(freed.get_or_insert_default()));
}

pub fn end_model() {
    if let Some(freed) = FREED.take() {
        free_all(&mut ManuallyDrop::into_inner(freed));
    }
}

fn free_all(blocks: &mut Vec<Block>) {
    for (pointer, layout) in blocks.drain(..) {
        // SAFETY: the block came from `System` with this layout, and its owner gave it up.
        unsafe { System.dealloc(pointer, layout) }
    }
}

// SAFETY: every block comes from `System`, and is handed out again only once freed, with its layout.
unsafe impl GlobalAlloc for Quarantine {
    unsafe fn alloc(&self, layout: Layout) -> *mut u8 {
        if layout.align() == align_of::<Recycled<()>>()
            && let Some((pointer, _)) = with_freed(|freed| {
                freed.iter().rposition(|block| block.1 == layout).map(|index| freed.remove(index))
            })
        {
            return pointer;
        }
        // SAFETY: the caller's contract is `System`'s.
        unsafe { System.alloc(layout) }
    }

    unsafe fn dealloc(&self, pointer: *mut u8, layout: Layout) {
        let kept = with_freed(|freed| {
            freed.push((pointer, layout));
            Some(())
        });
        if kept.is_none() {
            // SAFETY: `pointer` came from `System`, with this layout.
            unsafe { System.dealloc(pointer, layout) }
        }
    }
}
