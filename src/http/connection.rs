//! TCP connections that time out, and that another thread can close.

use std::io::{self, ErrorKind, Read, Write};
use std::net::{Ipv4Addr, Ipv6Addr, Shutdown, SocketAddr, TcpStream, ToSocketAddrs};
use std::sync::{Arc, Weak, mpsc};
use std::time::Duration;

use url::Host;

use crate::shim::Mutex;
use crate::{Fault, NewThread};

/// Sockets take no timeout of zero.
const SHORTEST_TIMEOUT: Duration = Duration::from_millis(1);
/// A longer timeout is none, since a deadline that far off may overflow the clock.
const LONGEST_TIMEOUT: Duration = Duration::from_secs(365 * 24 * 3600);

/// Makes the connections of one download, one at a time. Each wait that lasts for the timeout fails
/// with `TimedOut`.
pub(super) struct Dialer {
    timeout: Option<Duration>,
    /// The newest connection, or `None` after a hang-up.
    line: Mutex<Option<Weak<TcpStream>>>,
}

impl Dialer {
    pub(super) fn new(timeout: Duration) -> Self {
        let timeout = (timeout <= LONGEST_TIMEOUT).then(|| timeout.max(SHORTEST_TIMEOUT));
        Self { timeout, line: Mutex::new(Some(Weak::new())) }
    }

    /// Ends a blocked read or write, and refuses all later connections.
    pub(super) fn hang_up(&self) {
        let line = self.line.lock().take();
        if let Some(stream) = line.and_then(|line| line.upgrade()) {
            _ = stream.shutdown(Shutdown::Both);
        }
    }

    pub(super) fn resolve(&self, host: Host<&str>, port: u16) -> io::Result<Vec<SocketAddr>> {
        let name = match host {
            Host::Ipv4(ip) => return Ok(vec![(ip, port).into()]),
            Host::Ipv6(ip) => return Ok(vec![(ip, port).into()]),
            // Browsers and curl ask no name server about these, as RFC 6761 advises.
            Host::Domain(name) if name.rsplit('.').next() == Some("localhost") => {
                let loopback = [Ipv4Addr::LOCALHOST.into(), Ipv6Addr::LOCALHOST.into()];
                return Ok(loopback.map(|ip| SocketAddr::new(ip, port)).into());
            }
            Host::Domain(name) => name.to_owned(),
        };
        // The system's lookup has no timeout, so it gets a thread that can be left behind.
        let (sender, answer) = mpsc::channel();
        NewThread::new().thread_name("tercet-lookup").spawn(move || {
            let found = (&*name, port).to_socket_addrs().map(Vec::from_iter);
            _ = sender.send(found.map_err(|error| {
                io::Error::new(error.kind(), format!("cannot look up {name}: {error}"))
            }));
        })?;
        answer.recv_timeout(self.timeout.unwrap_or(Duration::MAX)).or(Err(ErrorKind::TimedOut))?
    }

    /// Tries the addresses in turn, each for an equal share of the timeout. The error is the first.
    pub(super) fn connect(&self, addresses: &[SocketAddr]) -> io::Result<Socket> {
        let mut first_error = None;
        for address in addresses.iter().take_while(|_| self.line.lock().is_some()) {
            let connected = match self.timeout {
                Some(timeout) => {
                    let share = timeout.div_f64(addresses.len() as f64).max(SHORTEST_TIMEOUT);
                    TcpStream::connect_timeout(address, share)
                }
                None => TcpStream::connect(address),
            };
            match connected {
                Ok(stream) => return self.adopt(stream),
                Err(error) => _ = first_error.get_or_insert(error),
            }
        }
        Err(first_error.unwrap_or_else(|| ErrorKind::AddrNotAvailable.into()))
    }

    fn adopt(&self, stream: TcpStream) -> io::Result<Socket> {
        stream.set_read_timeout(self.timeout)?;
        stream.set_write_timeout(self.timeout)?;
        stream.set_nodelay(true)?;
        let stream = Arc::new(stream);
        *self.line.lock().as_mut().ok_or(Fault::Stopped)? = Arc::downgrade(&stream);
        Ok(Socket { stream, was_reset: false })
    }
}

/// A connection on which a reset fails the next read, not the write that meets it. A server may
/// refuse a request and close before it has read the body, and its answer is still to be had.
pub(super) struct Socket {
    stream: Arc<TcpStream>,
    was_reset: bool,
}

impl Read for Socket {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        match patiently(|| (&*self.stream).read(buffer))? {
            // The system reports a reset once, and then a clean end.
            0 if self.was_reset => Err(ErrorKind::ConnectionReset.into()),
            count => Ok(count),
        }
    }
}

impl Write for Socket {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        if !self.was_reset {
            match patiently(|| (&*self.stream).write(bytes)) {
                Err(error) if is_cut(&error) => self.was_reset = true,
                written => return written,
            }
        }
        Ok(bytes.len())
    }

    fn flush(&mut self) -> io::Result<()> {
        Ok(())
    }
}

/// Retries a call that a signal interrupts, and gives a timeout the same kind on every system.
fn patiently(mut call: impl FnMut() -> io::Result<usize>) -> io::Result<usize> {
    loop {
        match call() {
            Err(error) if error.kind() == ErrorKind::Interrupted => {}
            Err(error) if error.kind() == ErrorKind::WouldBlock => {
                return Err(ErrorKind::TimedOut.into());
            }
            result => return result,
        }
    }
}

/// Whether the connection ended before it should have.
pub(super) fn is_cut(error: &io::Error) -> bool {
    use ErrorKind::*;
    matches!(error.kind(), UnexpectedEof | ConnectionReset | ConnectionAborted | BrokenPipe)
}
