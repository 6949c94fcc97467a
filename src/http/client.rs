//! Checks a download's options, and speaks HTTP through ureq.

use std::io::{self, Read};
use std::net::IpAddr;
use std::sync::Arc;
use std::time::Duration;

use ureq::http::header::RANGE;
use ureq::http::{HeaderName, HeaderValue, Request, StatusCode, Uri};
use ureq::tls::{PemItem, RootCerts, TlsConfig, parse_pem};
use ureq::{Agent, Proxy, ProxyProtocol, ResponseExt};

use super::{DownloadError, Response};
use crate::{Error, Fault, Progress};

/// How much of the body is read between two ticks.
const CHUNK: usize = 64 << 10;
/// Sockets take no timeout of zero.
const SHORTEST_TIMEOUT: Duration = Duration::from_millis(1);
/// A longer timeout is none, since a deadline that far off may overflow the clock.
const LONGEST_TIMEOUT: Duration = Duration::from_secs(365 * 24 * 3600);

#[derive(Clone)]
pub(super) struct Options {
    pub(super) url: String,
    pub(super) headers: Vec<(String, String)>,
    pub(super) size_limit: u64,
    pub(super) stall_timeout: Duration,
    pub(super) redirect_limit: u32,
    pub(super) route: Route,
    pub(super) root_certificates: Option<Arc<[u8]>>,
}

#[derive(Clone)]
pub(super) enum Route {
    FromEnvironment,
    Direct,
    Proxy(String),
}

impl Options {
    pub(super) fn uri(&self) -> Result<Uri, DownloadError> {
        let bad = |why: &str| DownloadError::BadUrl(why.to_owned());
        let uri = Uri::try_from(&self.url).map_err(|error| bad(&error.to_string()))?;
        if !matches!(uri.scheme_str(), Some("http" | "https")) {
            return Err(bad("it must begin with http:// or https://"));
        }
        let host =
            uri.host().filter(|host| !host.is_empty()).ok_or_else(|| bad("it has no host"))?;
        // `Uri` takes a port that it cannot read for none, and the default port would be used.
        let authority = uri.authority().map_or("", |authority| authority.as_str());
        if uri.port_u16().is_none() && !authority.trim_end_matches(':').ends_with(host) {
            return Err(bad("its port is not a number up to 65535"));
        }
        Ok(uri)
    }

    fn request(&self) -> Result<Request<()>, DownloadError> {
        let mut request = Request::new(());
        *request.uri_mut() = self.uri()?;
        for (name, value) in &self.headers {
            let bad = |part| DownloadError::BadOption(format!("header {name:?} has a bad {part}"));
            request.headers_mut().append(
                HeaderName::try_from(name).map_err(|_| bad("name"))?,
                HeaderValue::try_from(value).map_err(|_| bad("value"))?,
            );
        }
        Ok(request)
    }

    fn proxy(&self, uri: &Uri) -> Result<Option<Proxy>, DownloadError> {
        match &self.route {
            Route::FromEnvironment if !is_loopback(uri) => Ok(Proxy::try_from_env()),
            Route::FromEnvironment | Route::Direct => Ok(None),
            Route::Proxy(url) => Proxy::new(url)
                .ok()
                .filter(|it| matches!(it.protocol(), ProxyProtocol::Http | ProxyProtocol::Https))
                .map(Some)
                .ok_or_else(|| DownloadError::BadOption("the proxy is not an HTTP URL".to_owned())),
        }
    }

    fn roots(&self) -> Result<RootCerts, DownloadError> {
        let Some(pem) = &self.root_certificates else { return Ok(RootCerts::WebPki) };
        let certificates = parse_pem(pem).filter_map(|item| match item {
            Ok(PemItem::Certificate(certificate)) => Some(Ok(certificate)),
            Ok(_) => None,
            Err(error) => Some(Err(error)),
        });
        match certificates.collect::<Result<Vec<_>, _>>() {
            Ok(certificates) if !certificates.is_empty() => Ok(certificates.into()),
            _ => Err(DownloadError::BadOption("the root certificates are not PEM".to_owned())),
        }
    }
}

fn is_loopback(uri: &Uri) -> bool {
    let host = uri.host().unwrap_or_default().trim_matches(['[', ']']);
    host.eq_ignore_ascii_case("localhost") || host.parse().is_ok_and(|ip: IpAddr| ip.is_loopback())
}

/// One checked request. It has an agent to itself, because a shutdown closes all of an agent's
/// connections.
pub(super) struct Client {
    pub(super) agent: Agent,
    request: Request<()>,
    options: Options,
}

impl Client {
    pub(super) fn new(options: &Options) -> Result<Self, DownloadError> {
        let request = options.request()?;
        let timeout = Some(options.stall_timeout.max(SHORTEST_TIMEOUT))
            .filter(|timeout| *timeout <= LONGEST_TIMEOUT);
        let config = Agent::config_builder()
            .proxy(options.proxy(request.uri())?)
            .tls_config(TlsConfig::builder().root_certs(options.roots()?).build())
            .https_only(request.uri().scheme_str() == Some("https"))
            .http_status_as_error(false)
            .max_redirects(options.redirect_limit)
            .max_idle_connections(0)
            .user_agent(concat!("tercet/", env!("CARGO_PKG_VERSION")))
            // The length of a compressed body is unknown, and so would the fraction be.
            .accept_encoding("identity")
            .timeout_resolve(timeout)
            .timeout_connect(timeout)
            .timeout_per_read(timeout)
            .timeout_per_write(timeout);
        Ok(Self { agent: config.build().new_agent(), request, options: options.clone() })
    }

    /// Blocks until the body has ended. It calls `checkpoint` before and after each read.
    pub(super) fn get(
        &self,
        progress: &Progress,
        checkpoint: impl Fn() -> Result<(), Fault>,
    ) -> Result<Response, DownloadError> {
        checkpoint()?;
        progress.set_steps(0, 0);
        let response = self.agent.run(self.request.clone()).map_err(|error| self.explain(error))?;
        let status = response.status();
        let is_unasked_part =
            status == StatusCode::PARTIAL_CONTENT && !self.request.headers().contains_key(RANGE);
        if !status.is_success() || is_unasked_part {
            return Err(DownloadError::Status(status.as_u16()));
        }
        let url = response.get_uri().to_string();
        let (head, body) = response.into_parts();
        let body = self.read(body, progress, checkpoint)?;
        Ok(Response { url, status: status.as_u16(), headers: head.headers, body })
    }

    fn read(
        &self,
        body: ureq::Body,
        progress: &Progress,
        checkpoint: impl Fn() -> Result<(), Fault>,
    ) -> Result<Vec<u8>, DownloadError> {
        let (expected, limit) = (body.content_length(), self.options.size_limit);
        if expected.is_some_and(|length| length > limit) {
            return Err(DownloadError::TooLarge { limit });
        }
        // Memory grows with what has arrived, not with what the server announces.
        let (mut reader, mut bytes, mut chunk) = (body.into_reader(), Vec::new(), vec![0; CHUNK]);
        loop {
            let received = bytes.len() as u64;
            progress.set_steps(received, expected.unwrap_or(0));
            checkpoint()?;
            let count = match reader.read(&mut chunk).map_err(ureq::Error::from) {
                Ok(0) => break,
                Ok(count) => count,
                Err(error) if is_early_end(&error) => {
                    return Err(DownloadError::Truncated { received, expected });
                }
                Err(error) => return Err(self.explain(error)),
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

    fn explain(&self, error: ureq::Error) -> DownloadError {
        use ureq::Error as Ureq;
        match error {
            Ureq::Timeout(_) => DownloadError::Stalled { timeout: self.options.stall_timeout },
            Ureq::TooManyRedirects => {
                DownloadError::TooManyRedirects { limit: self.options.redirect_limit }
            }
            Ureq::BadUri(why) => DownloadError::BadUrl(why),
            Ureq::RequireHttpsOnly(_) => {
                DownloadError::BadUrl("a redirect leads from https to http".to_owned())
            }
            Ureq::Io(error) if is_failure_to_connect(&error) => {
                DownloadError::Connect(error.into())
            }
            Ureq::Io(error) => DownloadError::Transfer(error.into()),
            Ureq::HostNotFound | Ureq::ConnectionFailed | Ureq::ConnectProxyFailed(_) => {
                DownloadError::Connect(Error::new(error))
            }
            _ => DownloadError::Transfer(Error::new(error)),
        }
    }
}

fn is_early_end(error: &ureq::Error) -> bool {
    match error {
        ureq::Error::Io(error) | ureq::Error::Decompress(_, error) => {
            error.kind() == io::ErrorKind::UnexpectedEof
        }
        // The connection closed inside a chunk's header. A real stall is a `Timeout`.
        ureq::Error::BodyStalled => true,
        _ => false,
    }
}

fn is_failure_to_connect(error: &io::Error) -> bool {
    use io::ErrorKind::*;
    matches!(
        error.kind(),
        ConnectionRefused | HostUnreachable | NetworkUnreachable | NetworkDown | AddrNotAvailable
    )
}
