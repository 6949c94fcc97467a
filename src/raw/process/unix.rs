//! `poll` and process groups.

use std::ffi::{c_int, c_short};
use std::io::{self, ErrorKind, PipeReader, PipeWriter, Read, Write};
use std::os::fd::{AsFd, AsRawFd};
use std::os::unix::process::CommandExt;
use std::process::{Child, Command};
use std::sync::Arc;

/// A pipe of its own, which becomes readable when it is tripped and stays so.
pub(crate) struct Breaker {
    tripped: Arc<PipeReader>,
    trigger: PipeWriter,
}

impl Breaker {
    pub(crate) fn new() -> io::Result<Self> {
        io::pipe().map(|(tripped, trigger)| Self { tripped: Arc::new(tripped), trigger })
    }

    pub(crate) fn guard<P: AsFd>(&mut self, pipe: P) -> io::Result<Guarded<P>> {
        let mut on: c_int = 1;
        // SAFETY: `pipe` keeps the descriptor open, and `FIONBIO` reads one `int`.
        check(unsafe { libc::ioctl(pipe.as_fd().as_raw_fd(), libc::FIONBIO, &raw mut on) })?;
        Ok(Guarded { pipe, tripped: Arc::clone(&self.tripped), left: None })
    }

    pub(crate) fn trip(mut self) {
        // Closing it would not do, since a child that is being forked holds a copy.
        _ = self.trigger.write_all(&[0]);
    }
}

pub(crate) struct Guarded<P> {
    pipe: P,
    tripped: Arc<PipeReader>,
    /// Once the breaker is tripped, how much of what the pipe then held is still to be read. A
    /// grandchild may write for ever, so reading until the pipe is empty might never end.
    left: Option<u64>,
}

impl<P: AsFd> Guarded<P> {
    /// Blocks until the pipe is ready for `event`, and returns true, or the breaker is tripped.
    fn wait(&self, event: c_short) -> io::Result<bool> {
        let mut watched = [(self.pipe.as_fd(), event), (self.tripped.as_fd(), libc::POLLIN)]
            .map(|(fd, events)| libc::pollfd { fd: fd.as_raw_fd(), events, revents: 0 });
        // SAFETY: the array has two entries, and `self` keeps both descriptors open.
        check(unsafe { libc::poll(watched.as_mut_ptr(), 2, -1) })?;
        Ok(watched[1].revents == 0)
    }

    fn bytes_held(&self) -> io::Result<u64> {
        let mut count: c_int = 0;
        let fd = self.pipe.as_fd().as_raw_fd();
        // SAFETY: `self` keeps the descriptor open, and `FIONREAD` writes one `int`.
        check(unsafe { libc::ioctl(fd, libc::FIONREAD, &raw mut count) })?;
        Ok(count.unsigned_abs().into())
    }
}

impl<P: AsFd + Read> Read for Guarded<P> {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        loop {
            if let Some(left) = &mut self.left {
                let count = (&mut self.pipe).take(*left).read(buffer)?;
                *left -= count as u64;
                return Ok(count);
            }
            if !self.wait(libc::POLLIN)? {
                self.left = Some(self.bytes_held()?);
                continue;
            }
            match self.pipe.read(buffer) {
                Err(error) if error.kind() == ErrorKind::WouldBlock => {}
                result => return result,
            }
        }
    }
}

impl<P: AsFd + Write> Write for Guarded<P> {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        loop {
            match without_sigpipe(|| self.pipe.write(bytes)) {
                Err(error)
                    if error.kind() == ErrorKind::WouldBlock && self.wait(libc::POLLOUT)? => {}
                result => return result,
            }
        }
    }

    fn flush(&mut self) -> io::Result<()> {
        Ok(())
    }
}

/// Rust programs ignore `SIGPIPE`, but many tools restore it, and a write to a child that has exited
/// would then kill them. The signal goes to the thread that writes, which can block it and take it.
#[cfg(target_os = "linux")]
fn without_sigpipe(write: impl FnOnce() -> io::Result<usize>) -> io::Result<usize> {
    use std::{mem::zeroed, ptr::null_mut};
    // SAFETY: these are plain C structs, for which zero is valid.
    let (mut sigpipe, mut mask, no_wait) = unsafe { (zeroed(), zeroed(), zeroed()) };
    // SAFETY: each pointer is to a live local.
    unsafe {
        libc::sigemptyset(&raw mut sigpipe);
        libc::sigaddset(&raw mut sigpipe, libc::SIGPIPE);
        libc::pthread_sigmask(libc::SIG_BLOCK, &raw const sigpipe, &raw mut mask);
    }
    let written = write();
    // SAFETY: each pointer is to a live local, or is an output that may be null.
    unsafe {
        libc::sigtimedwait(&raw const sigpipe, null_mut(), &raw const no_wait);
        libc::pthread_sigmask(libc::SIG_SETMASK, &raw const mask, null_mut());
    }
    written
}

#[cfg(not(target_os = "linux"))]
fn without_sigpipe(write: impl FnOnce() -> io::Result<usize>) -> io::Result<usize> {
    write()
}

/// A process group.
pub(crate) struct Family(libc::pid_t);

impl Family {
    pub(crate) fn spawn(command: &mut Command) -> io::Result<(Child, Self)> {
        let child = command.process_group(0).spawn()?;
        let group = Self(child.id().cast_signed());
        Ok((child, group))
    }

    /// The child must not have been reaped, or its id may be another's.
    pub(crate) fn kill(self) -> io::Result<()> {
        // SAFETY: it takes no pointer.
        check(unsafe { libc::kill(-self.0, libc::SIGKILL) })
    }
}

fn check(result: c_int) -> io::Result<()> {
    if result == -1 { Err(io::Error::last_os_error()) } else { Ok(()) }
}
