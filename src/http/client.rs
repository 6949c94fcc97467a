//! Carries a download out: connects, sends the request, follows redirects and reads the body.
//!
//! Each request has a connection to itself, so a body that is not wanted is never read.

use std::io::{self, BufReader, ErrorKind, Read, Write};

use http::StatusCode;
use url::Url;

use super::body::Body;
use super::connection::{Dialer, is_cut};
use super::head::Head;
use super::options::Options;
use super::proxy::Proxies;
use super::request::Request;
use super::tls::Roots;
use super::{DownloadError, Response, address};
use crate::{Error, Fault, Progress};

/// How much of a body is sent or read between two checkpoints.
const CHUNK: usize = 64 << 10;

trait Stream: Read + Write {}

impl<S: Read + Write> Stream for S {}

type Connection = Box<dyn Stream>;

/// One checked download.
pub(super) struct Client {
    pub(super) dialer: Dialer,
    first: Request,
    proxies: Proxies,
    roots: Roots,
    options: Options,
}

impl Client {
    pub(super) fn new(options: &Options) -> Result<Self, DownloadError> {
        let proxies = Proxies::new(&options.route);
        Ok(Self {
            dialer: Dialer::new(options.stall_timeout),
            first: Request::new(options, &proxies)?,
            proxies,
            roots: Roots::new(options.root_certificates.as_deref())?,
            options: options.clone(),
        })
    }

    /// Blocks until the body has ended. It calls `checkpoint` between any two reads or writes.
    pub(super) fn fetch(
        &self,
        progress: &Progress,
        checkpoint: &impl Fn() -> Result<(), Fault>,
    ) -> Result<Response, DownloadError> {
        let (mut request, limit) = (self.first.clone(), self.options.redirect_limit);
        for _ in 0..=limit {
            checkpoint()?;
            progress.set_steps(0, 0);
            let mut connection = BufReader::new(self.send(&request, checkpoint)?);
            let mut head = Head::read(&mut connection).map_err(|error| self.explain(error))?;
            let status = head.status;
            if let Some(location) = head.location().filter(|_| limit > 0) {
                let url = self.target(address::join(&request.url, location)?)?;
                let proxy = self.proxies.choose(&url)?;
                request.redirect(status, url, proxy);
                continue;
            }
            let is_unasked_part =
                status == StatusCode::PARTIAL_CONTENT && !request.asks_for_range();
            if !status.is_success() || is_unasked_part {
                return Err(DownloadError::Status(status.as_u16()));
            }
            let body = Body::new(&request.method, &mut head, connection)
                .map_err(|error| self.explain_in_body(error, 0, None))?;
            let body = self.read(body, progress, checkpoint)?;
            let url = request.url.into();
            return Ok(Response { url, status: status.as_u16(), headers: head.headers, body });
        }
        Err(DownloadError::TooManyRedirects { limit })
    }

    fn target(&self, url: Url) -> Result<Url, DownloadError> {
        if address::is_secure(&self.first.url) && !address::is_secure(&url) {
            return Err(DownloadError::BadUrl("a redirect leads from https to http".to_owned()));
        }
        Ok(url)
    }

    fn send(
        &self,
        request: &Request,
        checkpoint: &impl Fn() -> Result<(), Fault>,
    ) -> Result<Connection, DownloadError> {
        let needs_tunnel = address::is_secure(&request.url) || self.options.always_tunnels;
        let (mut connection, forwarder) = match &request.proxy {
            None => (self.connect(&request.url)?, None),
            Some(proxy) if needs_tunnel => (self.tunnel(request, proxy)?, None),
            Some(proxy) => (self.connect_to_proxy(proxy)?, Some(proxy)),
        };
        self.write(&mut connection, &request.head(forwarder))?;
        for chunk in request.body.iter().flat_map(|body| body.chunks(CHUNK)) {
            checkpoint()?;
            self.write(&mut connection, chunk)?;
        }
        Ok(connection)
    }

    fn connect(&self, url: &Url) -> Result<Connection, DownloadError> {
        let addresses = self.dialer.resolve(address::host(url), address::port(url));
        let socket = self.dialer.connect(&addresses.map_err(|error| self.explain(error))?);
        let socket = socket.map_err(|error| match error.kind() {
            ErrorKind::TimedOut => self.explain(error),
            _ => DownloadError::Connect(error.into()),
        })?;
        self.secure_if_https(Box::new(socket), url)
    }

    /// The user may not know that the environment names a proxy, so the error does.
    fn connect_to_proxy(&self, proxy: &Url) -> Result<Connection, DownloadError> {
        self.connect(proxy).map_err(|error| {
            let DownloadError::Connect(cause) = error else { return error };
            let kind = cause.downcast_ref().map_or(ErrorKind::Other, io::Error::kind);
            let place = format!("{}:{}", address::host(proxy), address::port(proxy));
            DownloadError::Connect(io::Error::new(kind, format!("proxy {place}: {cause}")).into())
        })
    }

    fn tunnel(&self, request: &Request, proxy: &Url) -> Result<Connection, DownloadError> {
        let mut connection = self.connect_to_proxy(proxy)?;
        self.write(&mut connection, &request.tunnel_head(proxy))?;
        // What follows the head is the server's, so nothing may be read ahead.
        match Head::read(&mut BufReader::with_capacity(1, &mut connection)) {
            Ok(head) if head.status.is_success() => self.secure_if_https(connection, &request.url),
            Ok(Head { status, .. }) => {
                Err(DownloadError::Connect(format!("the proxy answered {status}").into()))
            }
            Err(error) if error.kind() == ErrorKind::TimedOut => Err(self.explain(error)),
            Err(error) => Err(DownloadError::Connect(error.into())),
        }
    }

    fn secure_if_https(&self, plain: Connection, url: &Url) -> Result<Connection, DownloadError> {
        if !address::is_secure(url) {
            return Ok(plain);
        }
        let secured = self.roots.secure(plain, address::host(url));
        Ok(Box::new(secured.map_err(|error| self.explain(error))?))
    }

    fn write(&self, connection: &mut Connection, bytes: &[u8]) -> Result<(), DownloadError> {
        let written = connection.write_all(bytes).and_then(|()| connection.flush());
        written.map_err(|error| self.explain(error))
    }

    fn read(
        &self,
        mut body: Body<'_>,
        progress: &Progress,
        checkpoint: &impl Fn() -> Result<(), Fault>,
    ) -> Result<Vec<u8>, DownloadError> {
        let (expected, limit) = (body.length, self.options.size_limit);
        if expected.is_some_and(|length| length > limit) {
            return Err(DownloadError::TooLarge { limit });
        }
        // Memory grows with what has arrived, not with what the server announces.
        let (mut bytes, mut chunk) = (Vec::new(), vec![0; CHUNK]);
        loop {
            let received = bytes.len() as u64;
            progress.set_steps(received, expected.unwrap_or(0));
            checkpoint()?;
            let count = match body.reader.read(&mut chunk) {
                Ok(0) => break,
                Ok(count) => count,
                Err(error) => return Err(self.explain_in_body(error, received, expected)),
            };
            if count as u64 > limit - received {
                return Err(DownloadError::TooLarge { limit });
            }
            bytes.try_reserve(count).map_err(|error| DownloadError::Transfer(Error::new(error)))?;
            bytes.extend_from_slice(&chunk[..count]);
        }
        // A body of no stated length seems to end when a stop closes its connection.
        checkpoint()?;
        progress.set_steps(bytes.len() as u64, bytes.len() as u64);
        progress.set_fraction(1.0);
        Ok(bytes)
    }

    fn explain(&self, error: io::Error) -> DownloadError {
        match error.kind() {
            ErrorKind::TimedOut => DownloadError::Stalled { timeout: self.options.stall_timeout },
            _ => DownloadError::Transfer(error.into()),
        }
    }

    fn explain_in_body(
        &self,
        error: io::Error,
        received: u64,
        expected: Option<u64>,
    ) -> DownloadError {
        match is_cut(&error) {
            true => DownloadError::Truncated { received, expected },
            false => self.explain(error),
        }
    }
}
