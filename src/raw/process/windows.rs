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
    fn WaitForSingleObject(object: RawHandle, milliseconds: u32) -> u32;
}

const ERROR_OPERATION_ABORTED: i32 = 995;
const WAIT_OBJECT_0: u32 = 0;
const EXIT_GRACE_MS: u32 = 50;

pub(crate) struct Breaker {
    tripped: Arc<OnceLock<()>>,
    /// A second handle to each pipe, until its guard is dropped.
    blockable: Vec<Weak<OwnedHandle>>,
}

impl Breaker {
    pub(crate) fn new() -> io::Result<Self> {
        Ok(Self { tripped: Arc::default(), blockable: Vec::new() })
    }

    pub(crate) fn guard<P: AsHandle>(&mut self, pipe: P) -> io::Result<Guarded<P>> {
        let handle = Arc::new(pipe.as_handle().try_clone_to_owned()?);
        self.blockable.push(Arc::downgrade(&handle));
        Ok(Guarded { pipe, tripped: Arc::clone(&self.tripped), _blockable: handle, left: None })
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
    /// A trip goes on cancelling for as long as this lives.
    _blockable: Arc<OwnedHandle>,
    /// Once the breaker is tripped, how much of what the pipe then held is still to be read.
    left: Option<u64>,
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
        let left = self.left.unwrap_or_else(|| self.bytes_held());
        let count = match (&mut self.pipe).take(left).read(buffer) {
            // The count took in a write that was pending, and whose writer has died since.
            Err(error) if error.raw_os_error() == Some(ERROR_OPERATION_ABORTED) => 0,
            result => result?,
        };
        self.left = Some(left - count as u64);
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
            // A child that has begun to exit cannot join.
            Err(error) if !is_exiting(&child) => {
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

fn is_exiting(child: &Child) -> bool {
    // SAFETY: the handle is open.
    unsafe { WaitForSingleObject(child.as_raw_handle(), EXIT_GRACE_MS) == WAIT_OBJECT_0 }
}

fn check(result: i32) -> io::Result<()> {
    if result == 0 { Err(io::Error::last_os_error()) } else { Ok(()) }
}
