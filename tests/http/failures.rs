//! Each way to fail has its own error, and none gives part of a body.

use std::net::{Ipv4Addr, TcpListener, TcpStream};
use std::time::Duration;

use tercet::http::{Download, DownloadError};

use crate::fetch;
use crate::server::{Server, gzipped, ok, redirect};
use crate::support::watchdog;

const CHUNKED: &str = "HTTP/1.1 200 OK\r\nTransfer-Encoding: chunked\r\n\r\n";

/// The error of a value that is downloaded into.
fn failure(download: Download) -> DownloadError {
    let value = download.start::<()>(|response| panic!("converted {response:?}"));
    let outcome = watchdog(move || value.wait());
    let error = outcome.error().unwrap();
    error.downcast_ref::<DownloadError>().unwrap_or_else(|| panic!("{error}")).clone()
}

#[test]
fn a_bad_url_makes_no_request() {
    // If a URL were let through, its request would go no further than this proxy.
    let proxy = Server::replying("HTTP/1.1 403 Forbidden\r\n\r\n");
    let at = proxy.address;
    for url in [
        String::new(),
        "not a URL".into(),
        "/path".into(),
        "http://".into(),
        format!("{at}"),
        format!("ftp://{at}/"),
        format!("http://:{}/", at.port()),
        format!("http://{at}00000/"),
        format!("http://{at}x/"),
        format!("http://{at}/a\r\nb"),
    ] {
        let error = failure(Download::new(&url).proxy(proxy.url("")));
        assert!(matches!(error, DownloadError::BadUrl(_)), "{url}: {error}");
    }
    assert!(proxy.requests().is_empty());
}

#[test]
fn a_bad_option_makes_no_request() {
    let server = Server::replying(ok(""));
    for (download, culprit) in [
        (server.download().header("a b", "c"), "bad name"),
        (server.download().header("a", "b\r\nc: d"), "bad value"),
        (server.download().proxy(format!("socks5://{}", server.address)), "proxy"),
        (server.download().root_certificates("hello"), "certificates"),
    ] {
        let error = failure(download);
        assert!(
            matches!(&error, DownloadError::BadOption(why) if why.contains(culprit)),
            "{error}"
        );
    }
    assert!(server.requests().is_empty());
}

#[test]
fn a_refused_connection() {
    // The near end of a connection has a port that is ours, and on which nothing listens.
    let listener = TcpListener::bind((Ipv4Addr::LOCALHOST, 0)).unwrap();
    let held = TcpStream::connect(listener.local_addr().unwrap()).unwrap();
    let error = failure(Download::new(format!("http://{}", held.local_addr().unwrap())).no_proxy());
    assert!(matches!(error, DownloadError::Connect(_)), "{error}");

    let address = held.local_addr().unwrap();
    let error = failure(Download::new("http://127.0.0.1:1").proxy(format!("http://a:b@{address}")));
    assert!(error.to_string().contains(&format!("proxy {address}: ")), "{error}");
}

#[test]
fn a_status_that_is_no_success() {
    for status in ["304 Not Modified", "404 Not Found", "500 Internal Server Error", "599"] {
        let server = Server::replying(format!("HTTP/1.1 {status}\r\nContent-Length: 0\r\n\r\n"));
        assert_eq!(failure(server.download()).to_string(), format!("the server answered {status}"));
    }
}

#[test]
fn a_redirect_loop() {
    let server = Server::replying(redirect("/"));
    let error = failure(server.download());
    assert!(matches!(error, DownloadError::TooManyRedirects { limit: 10, .. }), "{error}");
    assert_eq!(server.requests().len(), 11);
    assert!(matches!(failure(server.download().redirect_limit(0)), DownloadError::Status(302)));
}

#[test]
fn a_body_cut_at_any_byte() {
    for whole in [ok("abcdef"), format!("{CHUNKED}2\r\nab\r\n4\r\ncdef\r\n0\r\n")] {
        let body_start = whole.find("\r\n\r\n").unwrap() + 4;
        for cut in 0..whole.len() {
            let server = Server::replying(&whole[..cut]);
            let error = failure(server.download());
            let is_truncated = matches!(error, DownloadError::Truncated { .. });
            assert_eq!(is_truncated, cut >= body_start, "{:?}: {error}", &whole[..cut]);
        }
    }
    let server = Server::replying(gzipped(25));
    assert!(matches!(failure(server.download()), DownloadError::Truncated { .. }));
}

#[test]
fn an_announced_length_is_not_allocated() {
    let server = Server::replying("HTTP/1.1 200 OK\r\nContent-Length: 9000000000000000\r\n\r\nab");
    assert_eq!(
        failure(server.download().size_limit(u64::MAX)).to_string(),
        "the body was truncated after 2 of 9000000000000000 bytes"
    );
}

#[test]
fn a_stall_in_the_head_or_the_body() {
    for reply in ["", "HTTP/1.1 200", CHUNKED, "HTTP/1.1 200 OK\r\n\r\nab"] {
        for timeout in [Duration::ZERO, Duration::from_millis(50)] {
            let server = Server::stalling_after(reply);
            let error = failure(server.download().stall_timeout(timeout));
            assert!(matches!(error, DownloadError::Stalled { .. }), "{reply:?}: {error}");
        }
    }
}

#[test]
fn a_body_over_the_limit() {
    let announced = Server::stalling_after("HTTP/1.1 200 OK\r\nContent-Length: 67108865\r\n\r\n");
    let error = failure(announced.download());
    assert_eq!(error.to_string(), "the body is over the limit of 67108864 bytes");

    let endless = Server::start(|peer| {
        peer.request();
        peer.send("HTTP/1.1 200 OK\r\n\r\n");
        while peer.send([0; 100]) {}
    });
    for server in [endless, Server::replying(gzipped(29))] {
        let error = failure(server.download().size_limit(999));
        assert!(matches!(error, DownloadError::TooLarge { limit: 999, .. }), "{error}");
    }
}

#[test]
fn a_reply_in_the_wrong_protocol() {
    let server = Server::replying("220 mail ready\r\n\r\n");
    assert!(matches!(failure(server.download()), DownloadError::Transfer(_)));

    let plain = Server::start(|peer| {
        peer.send(ok("in the clear"));
        peer.await_hang_up();
    });
    let secure = Download::new(format!("https://{}/", plain.address)).no_proxy();
    assert!(matches!(fetch(&secure), Err(DownloadError::Transfer(_))));
}
