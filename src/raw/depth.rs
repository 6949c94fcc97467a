//! Measures how deep this thread's stack is.

/// A position on the calling thread's stack. Only the distance between two means anything.
#[inline]
pub(crate) fn stack_position() -> usize {
    // The address of a local will not do everywhere: AddressSanitizer keeps locals on the heap.
    cfg_select! {
        all(target_arch = "x86_64", target_pointer_width = "64", not(miri)) => {
            let position;
            // SAFETY: it copies one register to another.
            unsafe { std::arch::asm!("mov {}, rsp", out(reg) position, options(nomem, nostack)) };
            position
        }
        all(target_arch = "aarch64", target_pointer_width = "64", not(miri)) => {
            let position;
            // SAFETY: it copies one register to another.
            unsafe { std::arch::asm!("mov {}, sp", out(reg) position, options(nomem, nostack)) };
            position
        }
        _ => {
            let local = 0_u8;
            std::ptr::from_ref(std::hint::black_box(&local)).addr()
        }
    }
}
