//! What a download gives.

use std::fmt;

use http::HeaderMap;

use super::DownloadError;

/// A response with a status of success, and its whole body.
#[derive(Clone)]
pub struct Response {
    pub(super) url: String,
    pub(super) status: u16,
    pub(super) headers: HeaderMap,
    pub(super) body: Vec<u8>,
}

impl Response {
    /// The URL that answered, after any redirects. It is percent-encoded, and has no fragment.
    pub fn url(&self) -> &str {
        &self.url
    }

    /// The status code, in `200..300`.
    pub fn status(&self) -> u16 {
        self.status
    }

    /// The first header of this name, in any case. `None` if there is none, or it is not UTF-8.
    pub fn header(&self, name: &str) -> Option<&str> {
        str::from_utf8(self.headers.get(name)?.as_bytes()).ok()
    }

    /// Every header: its name in lower case, and its value.
    pub fn headers(&self) -> impl Iterator<Item = (&str, &[u8])> {
        self.headers.iter().map(|(name, value)| (name.as_str(), value.as_bytes()))
    }

    /// The body.
    pub fn bytes(&self) -> &[u8] {
        &self.body
    }

    /// The body, without a copy.
    pub fn into_bytes(self) -> Vec<u8> {
        self.body
    }

    /// The body as text, without a byte-order mark.
    ///
    /// # Errors
    ///
    /// [`DownloadError::NotText`] unless it is UTF-8, whatever charset the server names.
    pub fn text(&self) -> Result<&str, DownloadError> {
        let text = str::from_utf8(&self.body).map_err(DownloadError::NotText)?;
        Ok(text.strip_prefix('\u{feff}').unwrap_or(text))
    }
}

impl fmt::Debug for Response {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Response")
            .field("status", &self.status)
            .field("bytes", &self.body.len())
            .finish_non_exhaustive()
    }
}
