//! Reads the body of a reply: finds its end, as RFC 9112 says, and undoes gzip.

use std::io::{self, BufRead, BufReader, ErrorKind, Read};

use flate2::bufread::MultiGzDecoder;
use http::{Method, StatusCode, header};

use super::head::{Head, invalid};

/// The most bytes in the line before a chunk.
const LONGEST_CHUNK_LINE: u64 = 4 << 10;

/// A body. Reading it fails with `UnexpectedEof` if the connection closes before its end.
pub(super) struct Body<'a> {
    pub(super) reader: Box<dyn Read + 'a>,
    /// How many bytes the reader should give, if that is known.
    pub(super) length: Option<u64>,
}

impl<'a> Body<'a> {
    /// If it decodes the body, it removes the headers that describe the coded one.
    pub(super) fn new(
        method: &Method,
        head: &mut Head,
        stream: impl BufRead + 'a,
    ) -> io::Result<Self> {
        let framing = Framing::of(method, head)?;
        let mut framed = Framed { stream, framing };
        if !is_gzip(head) || framed.is_empty()? {
            let length = if let Framing::Length(length) = framing { Some(length) } else { None };
            return Ok(Self { reader: Box::new(framed), length });
        }
        head.headers.remove(header::CONTENT_ENCODING);
        head.headers.remove(header::CONTENT_LENGTH);
        Ok(Self { reader: Box::new(MultiGzDecoder::new(BufReader::new(framed))), length: None })
    }
}

/// A range counts coded bytes, and cannot be decoded by itself.
fn is_gzip(head: &Head) -> bool {
    let codings = codings(head, header::CONTENT_ENCODING);
    head.status != StatusCode::PARTIAL_CONTENT && (codings == ["gzip"] || codings == ["x-gzip"])
}

fn codings(head: &Head, name: header::HeaderName) -> Vec<String> {
    head.list(name).into_iter().filter(|coding| coding != "identity").collect()
}

/// What is left of a body.
#[derive(Clone, Copy, PartialEq)]
enum Framing {
    Length(u64),
    /// The first chunk's size line is next.
    Chunks,
    /// This many bytes of a chunk, then a line's end, and then the next size line.
    Chunk(u64),
    UntilClose,
}

impl Framing {
    fn of(method: &Method, head: &Head) -> io::Result<Self> {
        if method == Method::HEAD || head.status == StatusCode::NO_CONTENT {
            return Ok(Self::Length(0));
        }
        match &codings(head, header::TRANSFER_ENCODING)[..] {
            [] => {}
            // A proxy may repeat the header. The body is still chunked once.
            all if all.iter().all(|coding| coding == "chunked") => return Ok(Self::Chunks),
            _ => return Err(invalid("the reply has a Transfer-Encoding other than chunked")),
        }
        let lengths = head.list(header::CONTENT_LENGTH);
        let mut lengths = lengths.iter().map(|text| text.parse::<u64>().ok());
        match lengths.next() {
            None => Ok(length_of_range(head).map_or(Self::UntilClose, Self::Length)),
            Some(Some(length)) if lengths.all(|it| it == Some(length)) => Ok(Self::Length(length)),
            Some(_) => Err(invalid("the reply's Content-Length is not one number")),
        }
    }
}

fn length_of_range(head: &Head) -> Option<u64> {
    let is_part = head.status == StatusCode::PARTIAL_CONTENT;
    let range = head.headers.get(header::CONTENT_RANGE).filter(|_| is_part)?.to_str().ok()?;
    let (first, last) = range.strip_prefix("bytes ")?.split_once('/')?.0.split_once('-')?;
    last.parse::<u64>().ok()?.checked_sub(first.parse().ok()?)?.checked_add(1)
}

struct Framed<S> {
    stream: S,
    framing: Framing,
}

impl<S: BufRead> Framed<S> {
    /// Whether the server has said that no bytes are left.
    fn is_empty(&mut self) -> io::Result<bool> {
        if self.framing == Framing::Chunk(0) && !self.line()?.trim_ascii().is_empty() {
            return Err(invalid("a chunk is longer than it says"));
        }
        if matches!(self.framing, Framing::Chunks | Framing::Chunk(0)) {
            self.framing = match httparse::parse_chunk_size(&self.size_line()?) {
                // Trailers may follow, but the body is whole.
                Ok(httparse::Status::Complete((_, 0))) => Framing::Length(0),
                Ok(httparse::Status::Complete((_, size))) => Framing::Chunk(size),
                _ => return Err(invalid("a chunk's size is not a number")),
            };
        }
        Ok(self.framing == Framing::Length(0))
    }

    /// The next line, as httparse wants it. That would take a line with no digits for the last.
    fn size_line(&mut self) -> io::Result<Vec<u8>> {
        let line = self.line()?;
        match line.first() {
            Some(digit) if digit.is_ascii_hexdigit() => Ok([line.trim_ascii(), b"\r\n"].concat()),
            _ => Err(invalid("a chunk has no size")),
        }
    }

    fn line(&mut self) -> io::Result<Vec<u8>> {
        let (mut line, mut stream) = (Vec::new(), (&mut self.stream).take(LONGEST_CHUNK_LINE));
        stream.read_until(b'\n', &mut line)?;
        match (line.last(), stream.limit()) {
            (Some(b'\n'), _) => Ok(line),
            (_, 0) => Err(invalid(format!("a chunk's size is over {LONGEST_CHUNK_LINE} bytes"))),
            _ => Err(ErrorKind::UnexpectedEof.into()),
        }
    }
}

impl<S: BufRead> Read for Framed<S> {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        if buffer.is_empty() || self.is_empty()? {
            return Ok(0);
        }
        let (Framing::Length(left) | Framing::Chunk(left)) = &mut self.framing else {
            return self.stream.read(buffer);
        };
        match (&mut self.stream).take(*left).read(buffer)? {
            0 => Err(ErrorKind::UnexpectedEof.into()),
            count => {
                *left -= count as u64;
                Ok(count)
            }
        }
    }
}
