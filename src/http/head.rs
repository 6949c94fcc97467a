//! Reads the status and the headers of a reply.

use std::io::{self, BufRead, ErrorKind, Read};

use http::StatusCode;
use http::header::{self, HeaderMap, HeaderName, HeaderValue};

/// The most bytes that a reply's head may have, together with any interim replies before it.
const LONGEST_HEAD: u64 = 64 << 10;

pub(super) struct Head {
    pub(super) status: StatusCode,
    pub(super) headers: HeaderMap,
}

impl Head {
    /// Reads the final head, and no byte past it.
    pub(super) fn read(stream: &mut impl BufRead) -> io::Result<Self> {
        let mut stream = stream.take(LONGEST_HEAD);
        loop {
            let head = Self::read_one(&mut stream)?;
            if !head.status.is_informational() || head.status == StatusCode::SWITCHING_PROTOCOLS {
                return Ok(head);
            }
        }
    }

    fn read_one(stream: &mut io::Take<impl BufRead>) -> io::Result<Self> {
        let (mut text, mut lines) = (Vec::new(), 0);
        loop {
            if stream.read_until(b'\n', &mut text)? == 0 || !text.ends_with(b"\n") {
                return Err(match stream.limit() {
                    0 => invalid(format!("the reply's headers are over {LONGEST_HEAD} bytes")),
                    _ => io::Error::new(
                        ErrorKind::UnexpectedEof,
                        "the connection closed before the end of the reply's headers",
                    ),
                });
            }
            lines += 1;
            // The first line shows whether this is HTTP at all.
            if (lines == 1 || text.ends_with(b"\n\r\n") || text.ends_with(b"\n\n"))
                && let Some(head) = Self::parse(&text, lines)?
            {
                return Ok(head);
            }
        }
    }

    /// `None` if the head goes on past `text`.
    fn parse(text: &[u8], lines: usize) -> io::Result<Option<Self>> {
        let mut fields = vec![httparse::EMPTY_HEADER; lines];
        let mut reply = httparse::Response::new(&mut fields);
        let parsed = httparse::ParserConfig::default()
            .allow_multiple_spaces_in_response_status_delimiters(true)
            .allow_obsolete_multiline_headers_in_responses(true)
            .allow_spaces_after_header_name_in_responses(true)
            .ignore_invalid_headers_in_responses(true)
            .parse_response(&mut reply, text);
        let parsed = parsed.map_err(not_http)?;
        let Some(code) = reply.code else { return Err(not_http("it has no status")) };
        if parsed.is_partial() {
            return Ok(None);
        }
        let mut headers = HeaderMap::new();
        for field in reply.headers {
            let unfold = |&byte| if matches!(byte, b'\r' | b'\n') { b' ' } else { byte };
            let value = Vec::from_iter(field.value.iter().map(unfold));
            let name = HeaderName::try_from(field.name).map_err(not_http)?;
            let value = HeaderValue::try_from(value).map_err(not_http)?;
            headers.try_append(name, value).map_err(not_http)?;
        }
        Ok(Some(Self { status: StatusCode::from_u16(code).map_err(not_http)?, headers }))
    }

    /// Where this reply sends the client, if it is a redirect.
    pub(super) fn location(&self) -> Option<&HeaderValue> {
        let redirects = self.status.is_redirection() && self.status != StatusCode::NOT_MODIFIED;
        self.headers.get(header::LOCATION).filter(|location| redirects && !location.is_empty())
    }

    /// The items of a header that is a list, in lower case, from all of its lines.
    pub(super) fn list(&self, name: HeaderName) -> Vec<String> {
        let lines = self.headers.get_all(name).into_iter();
        let items = lines.flat_map(|line| line.as_bytes().split(|&byte| byte == b','));
        let items = items.map(|item| String::from_utf8_lossy(item.trim_ascii()).to_lowercase());
        items.filter(|item| !item.is_empty()).collect()
    }
}

pub(super) fn invalid(why: impl Into<String>) -> io::Error {
    io::Error::new(ErrorKind::InvalidData, why.into())
}

fn not_http(why: impl std::fmt::Display) -> io::Error {
    invalid(format!("the reply is not HTTP: {why}"))
}
