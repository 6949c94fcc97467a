//! A fence in two halves: a light one that costs a reader nothing, and a heavy one for the writer.
//!
//! The light half only binds the compiler. The heavy half has the system run a real fence on every
//! core that is running one of the process's threads. Together they order as two `SeqCst` fences do.

use crate::shim::atomic::AtomicBool;
use crate::shim::atomic::Ordering::{Relaxed, SeqCst};
use crate::shim::{global, has_heavy_fence, heavy_fence};

fn is_disabled() -> &'static AtomicBool {
    global!(AtomicBool = AtomicBool::new(false))
}

/// Keeps writes from interrupting other cores, at the price of slower reads.
///
/// A state typically becomes *hot* after some 30,000 reads, and is then read without a memory
/// fence. The write that replaces a hot state pays for that with one process-wide barrier:
/// `membarrier` on Linux, `FlushProcessWriteBuffers` on Windows. The barrier briefly interrupts
/// every core that is running a thread of this process. On Linux, a process's first barrier also
/// takes 10 to 20 ms, to register with the kernel.
///
/// Reads that begin after this call make no state hot, in any value. Call it at the start of `main`
/// if no thread may be interrupted, or if a sandbox kills a process that calls `membarrier`. If it
/// is called later, each state that has become hot still costs one barrier when it is replaced.
///
/// A sandbox that only refuses the barrier needs no such call. Reads then have a fence, and a state
/// that was hot already is kept until its value is dropped.
///
/// ```
/// tercet::disable_process_barrier();
///
/// let gain = tercet::AsyncValue::new(0.5);
/// assert!((0..100_000).all(|_| gain.read().value() == Some(&0.5)));
/// gain.set_value(0.7); // Interrupts nobody.
/// ```
pub fn disable_process_barrier() {
    is_disabled().store(true, Relaxed);
}

/// Does in advance whatever a reader could not do without a lock.
#[inline]
pub(super) fn prepare() {
    if cfg!(windows) {
        has_heavy_fence(system::has_barrier);
    }
}

/// Whether readers may begin to rely on the heavy half. It never blocks.
pub(super) fn is_available() -> bool {
    if !is_disabled().load(Relaxed) && !has_heavy_fence(system::has_barrier) {
        disable_process_barrier();
    }
    !is_disabled().load(Relaxed)
}

/// Issues the heavy half. On `false` the system refused, and nothing has been ordered.
#[must_use]
pub(super) fn issue() -> bool {
    // ORDERING: pairs with the light fence in `Front::try_without_fence`.
    let was_issued = heavy_fence(SeqCst, system::barrier);
    if !was_issued {
        disable_process_barrier();
    }
    was_issued
}

#[cfg(all(target_os = "linux", not(miri)))]
mod system {
    use libc::{c_int, c_long};

    const QUERY: c_int = 0;
    const PRIVATE_EXPEDITED: c_int = 1 << 3;
    const REGISTER_PRIVATE_EXPEDITED: c_int = 1 << 4;

    fn membarrier(command: c_int) -> c_long {
        // SAFETY: the call takes three integers, and touches none of our memory.
        unsafe { libc::syscall(libc::SYS_membarrier, command, 0 as c_int, 0 as c_int) }
    }

    pub(super) fn has_barrier() -> bool {
        let commands = membarrier(QUERY);
        commands > 0 && commands & c_long::from(PRIVATE_EXPEDITED) != 0
    }

    /// Registering can sleep for milliseconds, so it is left to the first writer, not to a reader.
    pub(super) fn barrier() -> bool {
        membarrier(PRIVATE_EXPEDITED) == 0
            || (membarrier(REGISTER_PRIVATE_EXPEDITED) == 0 && membarrier(PRIVATE_EXPEDITED) == 0)
    }
}

#[cfg(all(windows, not(miri)))]
mod system {
    use std::ffi::{c_char, c_void};
    use std::sync::LazyLock;

    #[link(name = "kernel32")]
    unsafe extern "system" {
        safe fn FlushProcessWriteBuffers();
        fn GetModuleHandleA(name: *const c_char) -> *mut c_void;
        fn GetProcAddress(module: *mut c_void, name: *const c_char) -> *mut c_void;
    }

    /// Some versions of Wine return from the call without doing anything, so Wine is not trusted.
    /// Asking can take the loader's lock, so it is done once, when the first cell is made.
    pub(super) fn has_barrier() -> bool {
        // SAFETY: both names end in NUL, and ntdll stays loaded in every process.
        static IS_WINDOWS: LazyLock<bool> = LazyLock::new(|| unsafe {
            let ntdll = GetModuleHandleA(c"ntdll.dll".as_ptr());
            GetProcAddress(ntdll, c"wine_get_version".as_ptr()).is_null()
        });
        *IS_WINDOWS
    }

    pub(super) fn barrier() -> bool {
        FlushProcessWriteBuffers();
        true
    }
}

#[cfg(any(miri, not(any(target_os = "linux", windows))))]
mod system {
    pub(super) fn has_barrier() -> bool {
        false
    }

    pub(super) fn barrier() -> bool {
        false
    }
}
