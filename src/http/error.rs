//! Why a download failed.

use std::error::Error as StdError;
use std::str::Utf8Error;
use std::time::Duration;
use std::{fmt, io};

use http::StatusCode;

use crate::common::error::source_past;
use crate::{Error, Fault};

/// Why a download gave no body.
///
/// It converts into [`Error`], [`Fault`], `String` and `io::Error`.
/// [`Error::downcast_ref`] finds it again.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub enum DownloadError {
    /// The URL, or one that a redirect named, cannot be used, for this reason.
    BadUrl(String),
    /// The method, a header, the proxy or the root certificates cannot be used, for this reason.
    BadOption(String),
    /// The server refused the connection or is out of reach, or the proxy would not connect to it.
    Connect(Error),
    /// The status was not a success, or was 206 when no `Range` had been asked for.
    Status(u16),
    /// The redirects went on past the limit, perhaps in a loop.
    #[non_exhaustive]
    TooManyRedirects {
        /// How many were followed.
        limit: u32,
    },
    /// The connection was closed or reset before the body's end.
    #[non_exhaustive]
    Truncated {
        /// How many bytes had arrived.
        received: u64,
        /// How many the server had announced, if it had.
        expected: Option<u64>,
    },
    /// Nothing happened for too long.
    #[non_exhaustive]
    Stalled {
        /// How long that was.
        timeout: Duration,
    },
    /// The body is over the size limit.
    #[non_exhaustive]
    TooLarge {
        /// The limit, in bytes.
        limit: u64,
    },
    /// Anything else went wrong on the way: the name lookup, TLS, or a reply that is not HTTP
    /// or whose headers are over the limit.
    Transfer(Error),
    /// [`Response::text`](super::Response::text) found that the body is not UTF-8.
    NotText(Utf8Error),
    /// The download was stopped, or no thread could be started for it.
    Fault(Fault),
}

impl fmt::Display for DownloadError {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::BadUrl(why) => write!(f, "bad URL: {why}"),
            Self::BadOption(why) => write!(f, "bad download option: {why}"),
            Self::Connect(error) => write!(f, "could not connect: {error}"),
            Self::Status(code) => {
                write!(f, "the server answered {code}")?;
                let reason = StatusCode::from_u16(*code).ok().and_then(|it| it.canonical_reason());
                reason.map_or(Ok(()), |reason| write!(f, " {reason}"))
            }
            Self::TooManyRedirects { limit } => write!(f, "too many redirects: over {limit}"),
            Self::Truncated { received, expected: Some(expected) } => {
                write!(f, "the body was truncated after {received} of {expected} bytes")
            }
            Self::Truncated { received, expected: None } => {
                write!(f, "the body was truncated after {received} bytes")
            }
            Self::Stalled { timeout } => write!(f, "the download stalled for {timeout:?}"),
            Self::TooLarge { limit } => write!(f, "the body is over the limit of {limit} bytes"),
            Self::Transfer(error) => write!(f, "the download failed: {error}"),
            Self::NotText(error) => write!(f, "the body is not text: {error}"),
            Self::Fault(fault) => fault.fmt(f),
        }
    }
}

impl StdError for DownloadError {
    fn source(&self) -> Option<&(dyn StdError + 'static)> {
        match self {
            Self::Connect(error) | Self::Transfer(error) => source_past(error),
            Self::NotText(error) => source_past(error),
            Self::Fault(fault) => source_past(fault),
            _ => None,
        }
    }
}

impl From<Fault> for DownloadError {
    fn from(fault: Fault) -> Self {
        Self::Fault(fault)
    }
}

impl From<DownloadError> for Error {
    fn from(error: DownloadError) -> Self {
        Self::new(error)
    }
}

impl From<DownloadError> for Fault {
    fn from(error: DownloadError) -> Self {
        match error {
            DownloadError::Fault(fault) => fault,
            error => Error::new(error).into(),
        }
    }
}

impl From<DownloadError> for String {
    fn from(error: DownloadError) -> Self {
        error.to_string()
    }
}

impl From<DownloadError> for io::Error {
    fn from(error: DownloadError) -> Self {
        Self::other(error)
    }
}
