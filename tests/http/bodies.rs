//! Where a body ends, and how it is decoded.

use tercet::Progress;
use tercet::http::{DownloadError, Response};

use crate::fetch;
use crate::server::{GZIP, Server, ok};
use crate::support::{Gate, eventually, watchdog};

fn reply(head: &str, body: impl AsRef<[u8]>) -> Server {
    Server::replying([format!("HTTP/1.1 {head}\r\n\r\n").as_bytes(), body.as_ref()].concat())
}

fn get(head: &str, body: impl AsRef<[u8]>) -> Result<Response, DownloadError> {
    let server = reply(head, body);
    fetch(&server.download().header("Range", "bytes=0-"))
}

#[test]
fn a_reset_is_not_the_end_of_a_body() {
    for (framing, body) in
        [("", "ab"), ("Content-Length: 9\r\n", "ab"), ("Transfer-Encoding: chunked\r\n", "9\r\nab")]
    {
        let (arrived, progress) = (Gate::new(), Progress::default());
        let gate = arrived.clone();
        let server = Server::start(move |peer| {
            peer.leave_a_byte_unread();
            peer.send(format!("HTTP/1.1 200 OK\r\n{framing}\r\n{body}"));
            gate.wait();
        });
        let fetching = server.download().fetch_async(&progress);
        eventually(|| progress.steps().0 == 2);
        arrived.open();
        let error = watchdog(|| futures_lite::future::block_on(fetching)).unwrap_err();
        assert!(matches!(error, DownloadError::Truncated { received: 2, .. }), "{error}");
    }
}

#[test]
fn a_reset_that_an_upload_meets_is_not_the_end_of_a_body_either() {
    let server = Server::start(|peer| {
        peer.head();
        peer.send("HTTP/1.1 200 OK\r\n\r\nab");
    });
    assert!(fetch(&server.download().body(vec![0; 64 << 20])).is_err());
}

#[test]
fn a_sloppy_header_does_not_lose_a_whole_body() {
    for head in ["X Powered By: php", "Set-Cookie: a=\x01", "Transfer-Encoding: chunked"] {
        let head = format!("200 OK\r\n{head}\r\nTransfer-Encoding: chunked");
        assert_eq!(get(&head, "2\r\nab\r\n0\r\n\r\n").unwrap().bytes(), b"ab");
    }
}

#[test]
fn a_part_or_a_gzip_stream_knows_its_own_end() {
    let part = "206 Part\r\nContent-Range: bytes 0-3/9";
    assert_eq!(get(part, "abcd").unwrap().bytes(), b"abcd");
    assert!(matches!(get(part, "abc"), Err(DownloadError::Truncated { .. })));
    for cut in 0..GZIP.len() {
        let error = get("200 OK\r\nContent-Encoding: gzip", &GZIP[..cut]).unwrap_err();
        assert!(matches!(error, DownloadError::Truncated { .. }), "{cut}: {error}");
    }
}

#[test]
fn gzip_is_decoded_however_it_is_spelt() {
    for coding in ["gzip", "GZIP", "x-gzip", "identity, Gzip"] {
        let head = format!("200 OK\r\nContent-Encoding: {coding}\r\nContent-Length: 58");
        let response = get(&head, GZIP.repeat(2)).unwrap();
        assert_eq!(response.bytes(), [b'a'; 2000], "{coding}");
        assert_eq!(response.headers().count(), 0);
    }
}

#[test]
fn no_body_is_whole_even_if_it_is_marked_gzip() {
    for (head, body) in [
        ("204 No Content", ""),
        ("204 No Content\r\nContent-Length: 29", ""),
        ("200 OK\r\nContent-Length: 0", ""),
        ("200 OK\r\nTransfer-Encoding: chunked", "0\r\n\r\n"),
    ] {
        assert_eq!(get(&format!("{head}\r\nContent-Encoding: gzip"), body).unwrap().bytes(), b"");
    }
    let server = reply("200 OK\r\nContent-Encoding: gzip\r\nContent-Length: 999", "");
    let response = fetch(&server.download().method("HEAD").size_limit(0)).unwrap();
    assert_eq!(response.header("content-length"), Some("999"));
}

#[test]
fn other_bytes_are_given_as_they_were_sent() {
    for (head, body) in [
        ("206 Part\r\nContent-Encoding: gzip", &GZIP[..9]),
        ("200 OK\r\nContent-Encoding: gzip, br", GZIP),
        ("200 OK\r\nContent-Type: text/plain; charset=iso-8859-1", b"caf\xe9"),
    ] {
        let response = get(head, body).unwrap();
        assert_eq!((response.bytes(), response.headers().count()), (body, 1));
    }
}

#[test]
fn text_has_no_byte_order_mark() {
    let server = Server::replying(ok("\u{feff}{}"));
    let response = fetch(&server.download()).unwrap();
    assert_eq!((response.text().unwrap(), response.bytes().len()), ("{}", 5));
}

#[test]
fn an_untidy_reply_is_read() {
    let many = format!("200 OK{}", "\r\nSet-Cookie: a=b".repeat(500));
    for (head, body) in [
        ("100 Continue\r\n\r\nHTTP/1.1 103 Hints\r\nLink: a\r\n\r\nHTTP/1.0 200", "ab"),
        ("200 OK\nFolded: a\r\n b\nContent-Length : 2", "abc"),
        ("200 OK\r\nContent-Length: 2, 2\r\nContent-Length: 2", "abc"),
        (&many, "ab"),
        (
            "200 OK\r\nContent-Length: 1\r\nTransfer-Encoding: Chunked",
            "1;a-rather-long-extension=1\r\na\r\n001 \nb\n0\r\nTrailer: c\r\n\r\n",
        ),
    ] {
        assert_eq!(get(head, body).unwrap().bytes(), b"ab", "{head}");
    }
}

#[test]
fn a_reply_whose_end_is_in_doubt_is_refused() {
    const CHUNKED: &str = "200 OK\r\nTransfer-Encoding: chunked";
    for (head, body) in [
        ("200 OK\r\nContent-Length: 1\r\nContent-Length: 2", "ab"),
        ("200 OK\r\nContent-Length: -1", "ab"),
        ("200 OK\r\nTransfer-Encoding: gzip, chunked", "0\r\n\r\n"),
        ("200 OK\r\nContent-Encoding: gzip", "this is not gzip"),
        (CHUNKED, "1\r\nab\r\n0\r\n\r\n"),
        (CHUNKED, "1\r\na\r\n\r\n1\r\nb\r\n0\r\n\r\n"),
        (CHUNKED, "1ffffffffffffffff\r\n"),
    ] {
        let error = get(head, body).unwrap_err();
        assert!(matches!(error, DownloadError::Transfer(_)), "{head} {body}: {error}");
    }
}

#[test]
fn endless_headers_are_refused() {
    for (start, again, limit) in [
        ("HTTP/1.1 200 OK\r\nA: ", "b", "65536"),
        ("HTTP/1.1 200 OK\r\n", "A: b\r\n", "65536"),
        ("", "HTTP/1.1 100 Continue\r\n\r\n", "65536"),
        ("HTTP/1.1 200 OK\r\nTransfer-Encoding: chunked\r\n\r\n1;", "a", "4096"),
    ] {
        let server = Server::start(move |peer| {
            peer.request();
            peer.send(start);
            while peer.send(again.repeat(100)) {}
        });
        let error = fetch(&server.download()).unwrap_err();
        assert!(error.to_string().ends_with(&format!("over {limit} bytes")), "{error}");
    }
}
