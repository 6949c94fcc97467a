//! A checked request, and what a redirect makes of it.

use std::sync::Arc;

use http::header::{self, HeaderMap, HeaderName, HeaderValue};
use http::{Method, StatusCode};
use url::{Position, Url};

use super::options::Options;
use super::proxy::Proxies;
use super::{DownloadError, address};

/// The most bytes that the user's headers may have in all.
const LONGEST_HEADERS: usize = 128 << 10;
const USER_AGENT: &str = concat!("tercet/", env!("CARGO_PKG_VERSION"));

#[derive(Clone)]
pub(super) struct Request {
    pub(super) url: Url,
    pub(super) method: Method,
    pub(super) body: Option<Arc<Vec<u8>>>,
    pub(super) proxy: Option<Url>,
    /// The user's headers for the server.
    headers: HeaderMap,
    /// The user's `Proxy-Authorization`, and the proxy that it is meant for.
    proxy_login: Option<(HeaderValue, Url)>,
}

impl Request {
    pub(super) fn new(options: &Options, proxies: &Proxies) -> Result<Self, DownloadError> {
        let url = address::parse(&options.url)?;
        let (method, mut headers) = (method(options)?, headers(options)?);
        let proxy = proxies.choose(&url)?;
        // With no proxy set at all, the header can only be meant for the server.
        let login = proxies.is_any_set().then(|| headers.remove(header::PROXY_AUTHORIZATION));
        let proxy_login = login.flatten().zip(proxy.clone());
        Ok(Self { url, method, body: options.body.clone(), proxy, headers, proxy_login })
    }

    pub(super) fn asks_for_range(&self) -> bool {
        self.headers.contains_key(header::RANGE)
    }

    /// Turns into the request that a redirect to `url` calls for, as the Fetch standard says.
    pub(super) fn redirect(&mut self, status: StatusCode, url: Url, proxy: Option<Url>) {
        use header::*;
        let becomes_get = match status.as_u16() {
            307 | 308 => false,
            303 => ![Method::GET, Method::HEAD].contains(&self.method),
            _ => self.method == Method::POST,
        };
        let mut dropped = vec![AUTHORIZATION, COOKIE];
        if becomes_get {
            (self.method, self.body) = (Method::GET, None);
            dropped.extend([CONTENT_ENCODING, CONTENT_LANGUAGE, CONTENT_LOCATION, CONTENT_TYPE]);
        }
        if url.origin() != self.url.origin() {
            dropped.extend([HOST, PROXY_AUTHORIZATION]);
        }
        dropped.iter().for_each(|name| _ = self.headers.remove(name));
        (self.url, self.proxy) = (url, proxy);
    }

    /// The head of this request. `forwarder` is the proxy that reads it and sends it on, if any.
    pub(super) fn head(&self, forwarder: Option<&Url>) -> Vec<u8> {
        let authority = &self.url[Position::BeforeHost..Position::AfterPort];
        let path = &self.url[Position::BeforePath..];
        let mut head = match forwarder {
            Some(_) => Lines::new(&self.method, &format!("http://{authority}{path}")),
            None => Lines::new(&self.method, path),
        };
        let login = address::credentials(&self.url);
        for (name, default) in [
            (header::HOST, Some(authority.as_bytes())),
            (header::AUTHORIZATION, login.as_ref().map(HeaderValue::as_bytes)),
            (header::USER_AGENT, Some(USER_AGENT.as_bytes())),
            (header::ACCEPT, Some(b"*/*")),
            // The length of a compressed body is unknown, and so would the fraction be.
            (header::ACCEPT_ENCODING, Some(b"identity")),
        ] {
            head.add(&name, default.filter(|_| !self.headers.contains_key(&name)));
        }
        self.headers.iter().for_each(|(name, value)| head.add(name, Some(value)));
        head.add(&header::PROXY_AUTHORIZATION, forwarder.and_then(|proxy| self.login_for(proxy)));
        let expects_body = [Method::POST, Method::PUT, Method::PATCH].contains(&self.method);
        let length = self.body.as_ref().map(|body| body.len()).or(expects_body.then_some(0));
        head.add(&header::CONTENT_LENGTH, length.map(HeaderValue::from));
        head.end()
    }

    /// The head that asks `proxy` for a tunnel to the server.
    pub(super) fn tunnel_head(&self, proxy: &Url) -> Vec<u8> {
        let server = format!("{}:{}", address::host(&self.url), address::port(&self.url));
        let mut head = Lines::new(&Method::CONNECT, &server);
        head.add(&header::HOST, Some(&server));
        head.add(&header::USER_AGENT, Some(USER_AGENT));
        head.add(&header::PROXY_AUTHORIZATION, self.login_for(proxy));
        head.end()
    }

    fn login_for(&self, proxy: &Url) -> Option<HeaderValue> {
        match &self.proxy_login {
            Some((login, meant)) if meant.origin() == proxy.origin() => Some(login.clone()),
            _ => address::credentials(proxy),
        }
    }
}

fn method(options: &Options) -> Result<Method, DownloadError> {
    let Some(name) = &options.method else {
        return Ok(if options.body.is_some() { Method::POST } else { Method::GET });
    };
    let bad = |why: &str| DownloadError::BadOption(format!("the method {why}"));
    let upper = name.to_ascii_uppercase();
    let name = match &*upper {
        "CONNECT" => return Err(bad("CONNECT gives no body to download")),
        "DELETE" | "GET" | "HEAD" | "OPTIONS" | "PATCH" | "POST" | "PUT" => &upper,
        _ => name,
    };
    name.parse().map_err(|_| bad("is not one word of ASCII"))
}

fn headers(options: &Options) -> Result<HeaderMap, DownloadError> {
    let too_many =
        || DownloadError::BadOption(format!("the headers are over {LONGEST_HEADERS} bytes"));
    let sizes = options.headers.iter().map(|(name, value)| name.len() + value.len() + 4);
    if sizes.sum::<usize>() > LONGEST_HEADERS {
        return Err(too_many());
    }
    let body_length = options.body.as_ref().map_or(0, |body| body.len());
    let mut headers = HeaderMap::new();
    for (text, value) in &options.headers {
        let bad = |why| DownloadError::BadOption(format!("header {text:?} {why}"));
        let name = HeaderName::try_from(text).map_err(|_| bad("has a bad name"))?;
        match name {
            // A server that is misled about the body's end reads the rest as another request.
            header::CONTENT_LENGTH if value.trim().parse() == Ok(body_length) => continue,
            header::CONTENT_LENGTH => return Err(bad("is not the length of the body")),
            header::TRANSFER_ENCODING => return Err(bad("cannot be set: a body is sent whole")),
            header::HOST if headers.contains_key(&name) => return Err(bad("is given twice")),
            _ => {}
        }
        let value = HeaderValue::try_from(value).map_err(|_| bad("has a bad value"))?;
        headers.try_append(name, value).map_err(|_| too_many())?;
    }
    Ok(headers)
}

/// A request's head, as it is written.
struct Lines(Vec<u8>);

impl Lines {
    fn new(method: &Method, target: &str) -> Self {
        Self(format!("{method} {target} HTTP/1.1\r\n").into())
    }

    fn add(&mut self, name: &HeaderName, value: Option<impl AsRef<[u8]>>) {
        if let Some(value) = value {
            self.0.extend([name.as_ref(), &b": "[..], value.as_ref(), b"\r\n"].concat());
        }
    }

    fn end(mut self) -> Vec<u8> {
        self.0.extend(b"\r\n");
        self.0
    }
}
