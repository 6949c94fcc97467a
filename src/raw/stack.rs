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
        let mut image = 0;
        // SAFETY: any address may be looked up, and the cache is optional. An entry begins with its
        // function's offset in the image, which stays loaded while that function runs.
        let offset =
            unsafe { RtlLookupFunctionEntry(address - 1, &mut image, ptr::null_mut()).as_ref() };
        offset.map(|&offset| image + offset as usize)
    }));
}

#[cfg(not(any(
    all(unix, not(target_os = "emscripten")),
    all(windows, target_pointer_width = "64")
)))]
fn walk(_: &mut Vec<usize>) {}
