//! Cancelled I/O and job objects.

use std::ffi::c_void;
use std::io::{self, ErrorKind, Read, Write};
use std::os::windows::io::{AsHandle, AsRawHandle, HandleOrNull, OwnedHandle, RawHandle};
use std::process::{Child, Command};
use std::ptr::{null, null_mut};
use std::sync::{Arc, OnceLock, Weak};
use std::thread;
use std::time::Duration;

#[link(name = "kernel32")]
unsafe extern "system" {
    fn AssignProcessToJobObject(job: RawHandle, process: RawHandle) -> i32;
    fn CancelIoEx(file: RawHandle, request: *const c_void) -> i32;
    fn CreateJobObjectW(security: *const c_void, name: *const u16) -> HandleOrNull;
    fn PeekNamedPipe(
        pipe: RawHandle,
        buffer: *mut c_void,
        size: u32,
        read: *mut u32,
        held: *mut u32,
        left_of_message: *mut u32,
    ) -> i32;
    fn TerminateJobObject(job: RawHandle, exit_code: u32) -> i32;
}

const ERROR_OPERATION_ABORTED: i32 = 995;

pub(crate) struct Breaker {
    tripped: Arc<OnceLock<()>>,
    /// A second handle to each pipe, for as long as a call on that pipe may block.
    blockable: Vec<Weak<OwnedHandle>>,
}

impl Breaker {
    pub(crate) fn new() -> io::Result<Self> {
        Ok(Self { tripped: Arc::default(), blockable: Vec::new() })
    }

    pub(crate) fn guard<P: AsHandle>(&mut self, pipe: P) -> io::Result<Guarded<P>> {
        let handle = Arc::new(pipe.as_handle().try_clone_to_owned()?);
        self.blockable.push(Arc::downgrade(&handle));
        Ok(Guarded { pipe, tripped: Arc::clone(&self.tripped), blockable: Some(handle), left: 0 })
    }

    pub(crate) fn trip(self) {
        _ = self.tripped.set(());
        // A cancel misses a call that is just about to begin, so it is repeated.
        for blockable in self.blockable {
            while let Some(handle) = blockable.upgrade() {
                // SAFETY: the handle is open, and a null request stands for all of them.
                unsafe { CancelIoEx(handle.as_raw_handle(), null()) };
                drop(handle);
                thread::sleep(Duration::from_micros(100));
            }
        }
    }
}

pub(crate) struct Guarded<P> {
    pipe: P,
    tripped: Arc<OnceLock<()>>,
    /// `None` once this side has seen the breaker tripped.
    blockable: Option<Arc<OwnedHandle>>,
    /// How much of what the pipe then held is still to be read.
    left: u64,
}

impl<P: AsHandle> Guarded<P> {
    fn bytes_held(&self) -> u64 {
        let (pipe, mut count) = (self.pipe.as_handle().as_raw_handle(), 0);
        // SAFETY: the handle is open, `count` is writable, and the other pointers may be null. It
        // fails on a pipe that is closed and empty, and then leaves `count` at zero.
        unsafe { PeekNamedPipe(pipe, null_mut(), 0, null_mut(), &raw mut count, null_mut()) };
        count.into()
    }
}

impl<P: AsHandle + Read> Read for Guarded<P> {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        while self.tripped.get().is_none() {
            match self.pipe.read(buffer) {
                Err(error) if error.raw_os_error() == Some(ERROR_OPERATION_ABORTED) => {}
                result => return result,
            }
        }
        if self.blockable.take().is_some() {
            self.left = self.bytes_held();
        }
        let count = (&mut self.pipe).take(self.left).read(buffer)?;
        self.left -= count as u64;
        Ok(count)
    }
}

impl<P: Write> Write for Guarded<P> {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        match self.tripped.get() {
            None => self.pipe.write(bytes),
            Some(()) => Err(ErrorKind::WouldBlock.into()),
        }
    }

    fn flush(&mut self) -> io::Result<()> {
        Ok(())
    }
}

/// A job object.
pub(crate) struct Family(OwnedHandle);

impl Family {
    /// std cannot start a child inside a job, so the child joins it just after its start.
    pub(crate) fn spawn(command: &mut Command) -> io::Result<(Child, Self)> {
        // SAFETY: both pointers may be null, and the handle that it returns is ours to close.
        let job = OwnedHandle::try_from(unsafe { CreateJobObjectW(null(), null()) })
            .map_err(|_| io::Error::last_os_error())?;
        let mut child = command.spawn()?;
        // SAFETY: both handles are open.
        let joined =
            unsafe { AssignProcessToJobObject(job.as_raw_handle(), child.as_raw_handle()) };
        match check(joined) {
            // A child that has exited already cannot join.
            Err(error) if !matches!(child.try_wait(), Ok(Some(_))) => {
                _ = child.kill();
                Err(error)
            }
            _ => Ok((child, Self(job))),
        }
    }

    pub(crate) fn kill(self) -> io::Result<()> {
        // SAFETY: the handle is open.
        check(unsafe { TerminateJobObject(self.0.as_raw_handle(), 1) })
    }
}

fn check(result: i32) -> io::Result<()> {
    if result == 0 { Err(io::Error::last_os_error()) } else { Ok(()) }
}
