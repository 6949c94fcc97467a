//! URLs, read as the WHATWG standard says.

use base64::prelude::{BASE64_STANDARD, Engine};
use http::HeaderValue;
use percent_encoding::{CONTROLS, percent_decode_str, percent_encode};
use url::Url;

use super::DownloadError;

const LONGEST_URL: usize = 64 << 10;

/// The error never quotes the URL, which may hold a password.
fn bad(why: impl ToString) -> DownloadError {
    DownloadError::BadUrl(why.to_string())
}

/// A URL as a user gave it.
pub(super) fn parse(text: &str) -> Result<Url, DownloadError> {
    if text.len() > LONGEST_URL {
        return Err(bad(format_args!("it is over the limit of {LONGEST_URL} bytes")));
    }
    // The standard would join the lines, but they are more likely two URLs than one.
    if text.trim().contains(['\r', '\n']) {
        return Err(bad("it has a line break in it"));
    }
    check(Url::parse(text.trim_start_matches('\u{feff}').trim())).map_err(bad)
}

/// The target of a redirect from `base`.
pub(super) fn join(base: &Url, location: &HeaderValue) -> Result<Url, DownloadError> {
    let text = match str::from_utf8(location.as_bytes()) {
        Ok(text) => text.to_owned(),
        // The server gets its own bytes back, whatever their charset.
        Err(_) => percent_encode(location.as_bytes(), CONTROLS).to_string(),
    };
    let mut url = check(base.join(&text))
        .map_err(|why| bad(format_args!("a redirect's target is wrong: {why}")))?;
    if url.origin() == base.origin() && credentials(&url).is_none() {
        // These fail only for a URL with no host.
        _ = (url.set_username(base.username()), url.set_password(base.password()));
    }
    Ok(url)
}

fn check(parsed: Result<Url, url::ParseError>) -> Result<Url, String> {
    match parsed {
        Ok(mut url) if matches!(url.scheme(), "http" | "https") => {
            url.set_fragment(None);
            Ok(url)
        }
        Ok(_) | Err(url::ParseError::RelativeUrlWithoutBase) => {
            Err("it must begin with http:// or https://".to_owned())
        }
        Err(error) => Err(error.to_string()),
    }
}

pub(super) fn is_secure(url: &Url) -> bool {
    url.scheme() == "https"
}

pub(super) fn port(url: &Url) -> u16 {
    url.port_or_known_default().expect("http and https have default ports")
}

pub(super) fn host(url: &Url) -> url::Host<&str> {
    url.host().expect("an http or https URL has a host")
}

/// The URL's user and password, as the value of an authorization header.
pub(super) fn credentials(url: &Url) -> Option<HeaderValue> {
    if url.username().is_empty() && url.password().is_none() {
        return None;
    }
    let pair = format!("{}:{}", url.username(), url.password().unwrap_or_default());
    let encoded = BASE64_STANDARD.encode(Vec::from_iter(percent_decode_str(&pair)));
    Some(format!("Basic {encoded}").try_into().expect("base64 is fit for a header"))
}
