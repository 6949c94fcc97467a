//! The description of a download, and the ways to run it.

use std::fmt;
use std::sync::Arc;
use std::time::Duration;

use super::options::{Options, Route};
use super::{DownloadError, Fetch, Response, address};
use crate::common::drive;
use crate::raw::{block_on_until, deadline_after};
use crate::value::Completion;
use crate::{AlreadyRunning, AsyncValue, Error, Executor, Fault, Inline, Progress, ThreadPool};

/// Describes one HTTP request. It is checked when it runs, and can run any number of times.
///
/// ```no_run
/// use tercet::http::Download;
///
/// let page = Download::new("https://example.com/")
///     .size_limit(1 << 20)
///     .start(|response| Ok(response.text()?.to_owned()));
/// println!("{:?}", page.wait().result());
/// ```
#[derive(Clone)]
#[must_use = "a download does nothing until it is started or fetched"]
pub struct Download(Options);

impl Download {
    /// The default of [`size_limit`](Self::size_limit): 64 MiB.
    pub const DEFAULT_SIZE_LIMIT: u64 = 64 << 20;
    /// The default of [`stall_timeout`](Self::stall_timeout): 30 seconds.
    pub const DEFAULT_STALL_TIMEOUT: Duration = Duration::from_secs(30);
    /// The default of [`redirect_limit`](Self::redirect_limit): 10.
    pub const DEFAULT_REDIRECT_LIMIT: u32 = 10;

    /// A `GET` of an `http` or `https` URL. The URL is read as a browser reads it, so it may have
    /// spaces and letters outside ASCII.
    pub fn new(url: impl Into<String>) -> Self {
        Self(Options {
            url: url.into(),
            method: None,
            headers: Vec::new(),
            body: None,
            size_limit: Self::DEFAULT_SIZE_LIMIT,
            stall_timeout: Self::DEFAULT_STALL_TIMEOUT,
            redirect_limit: Self::DEFAULT_REDIRECT_LIMIT,
            route: Route::FromEnvironment,
            always_tunnels: false,
            root_certificates: None,
        })
    }

    /// The URL, as it was given.
    pub fn url(&self) -> &str {
        &self.0.url
    }

    /// Sets the request's method. The default is `GET`, or `POST` if there is a [body](Self::body).
    ///
    /// ```no_run
    /// use tercet::{Progress, http::Download};
    ///
    /// let file = Download::new("https://example.com/big.iso").method("HEAD");
    /// println!("{:?}", file.fetch(&Progress::default())?.header("Content-Length"));
    /// # Ok::<(), tercet::Error>(())
    /// ```
    pub fn method(mut self, method: impl AsRef<str>) -> Self {
        self.0.method = Some(method.as_ref().to_owned());
        self
    }

    /// Sets the bytes to send with the request. Say what they are in a `Content-Type` header.
    ///
    /// ```no_run
    /// use tercet::{Progress, http::Download};
    ///
    /// let search = Download::new("https://example.com/search")
    ///     .header("Content-Type", "application/json")
    ///     .body(r#"{"word": "tercet"}"#);
    /// println!("{}", search.fetch(&Progress::default())?.text()?);
    /// # Ok::<(), tercet::Error>(())
    /// ```
    pub fn body(mut self, bytes: impl Into<Vec<u8>>) -> Self {
        self.0.body = Some(Arc::new(bytes.into()));
        self
    }

    /// Adds a request header.
    ///
    /// `Authorization` and `Cookie` do not follow a redirect. `Host` follows one only within the
    /// same server. `Proxy-Authorization` goes only to the proxy, if one is set.
    pub fn header(mut self, name: impl Into<String>, value: impl Into<String>) -> Self {
        self.0.headers.push((name.into(), value.into()));
        self
    }

    /// The largest body to accept, in bytes after any decompression. `u64::MAX` is no limit.
    pub fn size_limit(mut self, bytes: u64) -> Self {
        self.0.size_limit = bytes;
        self
    }

    /// How long to wait for a name, a connection, or the next bytes. A slow download that keeps
    /// moving never times out. `Duration::MAX` waits for ever.
    pub fn stall_timeout(mut self, timeout: Duration) -> Self {
        self.0.stall_timeout = timeout;
        self
    }

    /// How many redirects to follow. With zero, a redirect is a [`DownloadError::Status`].
    pub fn redirect_limit(mut self, redirects: u32) -> Self {
        self.0.redirect_limit = redirects;
        self
    }

    /// Goes through the HTTP or HTTPS proxy at `url`, whatever the environment says.
    pub fn proxy(mut self, url: impl Into<String>) -> Self {
        self.0.route = Route::Proxy(url.into());
        self
    }

    /// Asks the proxy for a `CONNECT` tunnel to an `http` URL too, for a proxy that does nothing
    /// else. An `https` URL always gets one.
    ///
    /// ```
    /// use tercet::http::Download;
    ///
    /// let page = Download::new("http://example.com/").proxy("localhost:8100").proxy_tunnel();
    /// ```
    pub fn proxy_tunnel(mut self) -> Self {
        self.0.always_tunnels = true;
        self
    }

    /// Connects directly, whatever the environment says.
    pub fn no_proxy(mut self) -> Self {
        self.0.route = Route::Direct;
        self
    }

    /// Trusts the certificates in `pem`, in place of the built-in roots. Every one must parse.
    pub fn root_certificates(mut self, pem: impl AsRef<[u8]>) -> Self {
        self.0.root_certificates = Some(pem.as_ref().into());
        self
    }

    /// Downloads into a new value, which is in progress until `convert` has returned. Dropping the
    /// value stops the download. Otherwise it is as [`run`](Self::run).
    #[must_use = "dropping the value stops the download"]
    pub fn start<T: Send + Sync + 'static>(
        &self,
        convert: impl FnOnce(Response) -> Result<T, Error> + Send + 'static,
    ) -> AsyncValue<T> {
        let (value, completion) = AsyncValue::pending(Progress::new("Downloading"));
        self.carry_out(completion, convert);
        value
    }

    /// Begins a run of `value` that downloads the body and ends in `convert` of it. It does not
    /// block.
    ///
    /// `convert` runs on the global pool, and only on a whole body. No worker is held while the
    /// bytes arrive. A stop, or a panic in `convert`, ends the run in a [`Fault`].
    ///
    /// # Errors
    ///
    /// If a run is in progress. No request is then made.
    pub fn run<T, E, P>(
        &self,
        value: &AsyncValue<T, E, P>,
        progress: P,
        convert: impl FnOnce(Response) -> Result<T, E> + Send + 'static,
    ) -> Result<(), AlreadyRunning>
    where
        T: Send + Sync + 'static,
        E: From<Fault> + From<DownloadError> + Send + Sync + 'static,
        P: AsRef<Progress> + Send + Sync + 'static,
    {
        value.start(progress).map(|completion| self.carry_out(completion, convert))
    }

    fn carry_out<T, E, P>(
        &self,
        completion: Completion<T, E, P>,
        convert: impl FnOnce(Response) -> Result<T, E> + Send + 'static,
    ) where
        E: From<Fault> + From<DownloadError>,
        Completion<T, E, P>: Send + 'static,
    {
        let completion = completion.quiet();
        let fetch = self.fetch_async(completion.control());
        // Polled by whoever wakes it, so that a stop does not have to wait for a free worker.
        drive::spawn(Inline, async move {
            match fetch.await {
                Ok(response) => ThreadPool::global().execute(Box::new(move || {
                    let outcome = match completion.control().is_stop_requested() {
                        true => Err(Fault::Stopped),
                        false => Fault::catch(|| convert(response)),
                    };
                    completion.finish(outcome);
                })),
                Err(DownloadError::Fault(fault)) => _ = completion.finish(Err(fault)),
                Err(error) => _ = completion.finish(Fault::catch(|| Err(error.into()))),
            }
        });
    }

    /// Blocks until the whole body has arrived.
    ///
    /// The steps of `progress` count its bytes, with a total of zero while that is unknown.
    /// Suspending `progress` pauses the reading, and stopping it ends the call at once.
    ///
    /// A pool's job keeps its slot during this call, so a pool's size limits its downloads.
    ///
    /// # Errors
    ///
    /// Whenever there is no whole body with a status of success: see [`DownloadError`].
    pub fn fetch(&self, progress: &Progress) -> Result<Response, DownloadError> {
        block_on_until(self.fetch_async(progress), None).expect("there is no deadline")
    }

    /// As [`fetch`](Self::fetch), but after `timeout` it gives the download up and returns `None`.
    pub fn fetch_timeout(
        &self,
        progress: &Progress,
        timeout: Duration,
    ) -> Option<Result<Response, DownloadError>> {
        block_on_until(self.fetch_async(progress), deadline_after(timeout))
    }

    /// As [`fetch`](Self::fetch), on any runtime. The download begins now, not at the first poll.
    /// Dropping the future closes the connection.
    pub fn fetch_async(&self, progress: &Progress) -> Fetch {
        Fetch::begin(&self.0, progress)
    }
}

/// It leaves out what may be secret: the body, the headers' values, and the URL's user and query.
impl fmt::Debug for Download {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let Options { headers, size_limit, stall_timeout, redirect_limit, .. } = &self.0;
        let url = address::parse(&self.0.url).ok();
        f.debug_struct("Download")
            .field("host", &url.as_ref().and_then(|url| url.host_str()))
            .field("path", &url.as_ref().map(|url| url.path()))
            .field("headers", &Vec::from_iter(headers.iter().map(|(name, _)| name)))
            .field("size_limit", size_limit)
            .field("stall_timeout", stall_timeout)
            .field("redirect_limit", redirect_limit)
            .finish_non_exhaustive()
    }
}
