//! Which functions are running on this thread, read from the unwind tables that panics use.

/// The address of each function that has a frame on this thread's stack.
///
/// It needs no symbols, so it works in a stripped program. It is empty on 32-bit Windows, which has
/// no unwind tables.
pub(crate) fn running_functions() -> Vec<usize> {
    let mut functions = Vec::with_capacity(64);
    walk(&mut functions);
    functions
}

/// The address by which [`running_functions`] names the function that `pointer` points to.
pub(crate) fn function_at(pointer: usize) -> usize {
    cfg_select! {
        // Apple's linker merges the unwind entries of neighbours that unwind alike.
        target_vendor = "apple" => {
            unsafe extern "C" {
                fn _Unwind_FindEnclosingFunction(return_address: usize) -> usize;
            }
            // SAFETY: any address may be looked up.
            unsafe { _Unwind_FindEnclosingFunction(pointer + 1) }
        }
        // The lowest bit chooses the instruction set.
        target_arch = "arm" => pointer & !1,
        _ => pointer,
    }
}

#[cfg(all(unix, not(target_os = "emscripten")))]
fn walk(functions: &mut Vec<usize>) {
    use std::ffi::{c_int, c_void};

    type Visit = extern "C" fn(*mut c_void, &mut Vec<usize>) -> c_int;
    const GO_ON: c_int = 0;

    // The unwinder that std links.
    unsafe extern "C" {
        fn _Unwind_Backtrace(visit: Visit, functions: *mut c_void) -> c_int;
        fn _Unwind_GetRegionStart(frame: *mut c_void) -> usize;
    }

    extern "C" fn visit(frame: *mut c_void, functions: &mut Vec<usize>) -> c_int {
        // SAFETY: `frame` is the unwinder's context, which is valid during this call.
        functions.push(unsafe { _Unwind_GetRegionStart(frame) });
        GO_ON
    }

    // SAFETY: the unwinder only hands the pointer to `visit`, one call at a time, before it returns.
    unsafe { _Unwind_Backtrace(visit, std::ptr::from_mut(functions).cast()) };
}

#[cfg(all(windows, target_pointer_width = "64"))]
fn walk(functions: &mut Vec<usize>) {
    use std::ffi::c_void;
    use std::ptr;

    #[link(name = "kernel32")]
    unsafe extern "system" {
        fn RtlCaptureStackBackTrace(skip: u32, count: u32, to: *mut usize, hash: *mut u32) -> u16;
        fn RtlLookupFunctionEntry(at: usize, image: *mut usize, cache: *mut c_void) -> *const u32;
    }

    let mut returns = vec![0; u16::MAX.into()];
    // SAFETY: `returns` has room for the count that is given, and the hash is optional.
    let count = unsafe {
        RtlCaptureStackBackTrace(0, u16::MAX.into(), returns.as_mut_ptr(), ptr::null_mut())
    };
    functions.extend(returns[..count.into()].iter().filter_map(|address| {
        // The call is just before its return address. The outermost frame returns to zero.
        let (call, mut image) = (address.checked_sub(1)?, 0);
        // SAFETY: any address may be looked up, and the cache is optional.
        let entry = unsafe { RtlLookupFunctionEntry(call, &mut image, ptr::null_mut()) };
        // SAFETY: the entry is this image's, which stays loaded while one of its functions runs.
        (!entry.is_null()).then(|| unsafe { function_of(entry, image) })
    }));
}

/// Where the function of an unwind entry starts.
///
/// # Safety
///
/// `entry` must be in the unwind table of the loaded image that starts at `image`.
#[cfg(all(windows, target_pointer_width = "64"))]
unsafe fn function_of(mut entry: *const u32, image: usize) -> usize {
    const IS_CHAINED: u8 = 4 << 3;
    // SAFETY: an entry begins with its function's offset in the image. On x86-64 its third word is
    // the offset of an `UNWIND_INFO`: flags, the number of codes in the third byte, four bytes in all.
    // The codes follow, two bytes each and padded to an even number, and then any chained entry.
    unsafe {
        // MSVC splits a function into several entries, each of which is chained to an earlier one.
        while cfg!(target_arch = "x86_64") {
            let info = entry.cast::<u8>().with_addr(image + *entry.add(2) as usize);
            if *info & IS_CHAINED == 0 {
                break;
            }
            entry = info.add(4 + 2 * usize::from(*info.add(2)).next_multiple_of(2)).cast();
        }
        image + *entry as usize
    }
}

#[cfg(not(any(
    all(unix, not(target_os = "emscripten")),
    all(windows, target_pointer_width = "64")
)))]
fn walk(_: &mut Vec<usize>) {}

#[cfg(all(test, any(unix, target_pointer_width = "64")))]
mod tests {
    use std::hint::black_box;

    use super::*;

    #[inline(never)]
    fn call(inner: fn() -> Vec<usize>) -> Vec<usize> {
        black_box(black_box(inner)())
    }

    #[test]
    fn a_function_is_found_while_it_runs_and_not_after() {
        let function = function_at(call as fn(_) -> _ as usize);
        assert!(call(running_functions).contains(&function));
        assert!(!running_functions().contains(&function));
    }
}
