//! What is sent: the URL, the method and the body.

use base64::prelude::{BASE64_STANDARD, Engine};
use tercet::http::{Download, DownloadError};
use tercet::{Fault, Progress};

use crate::curl::curl;
use crate::fetch;
use crate::server::{Server, header, ok};
use crate::support::watchdog;

fn sent(server: &Server, download: Download) -> String {
    fetch(&download.no_proxy()).unwrap();
    server.exact_requests().pop().unwrap()
}

#[test]
fn a_url_is_encoded_as_a_browser_encodes_it() {
    let server = Server::replying(ok(""));
    for (typed, target) in [
        ("", "/"),
        ("?q", "/?q"),
        ("/my file.txt", "/my%20file.txt"),
        ("/café?q=é è", "/caf%C3%A9?q=%C3%A9%20%C3%A8"),
        ("/my%20file/100%", "/my%20file/100%"),
        ("/a/../b/./c#part", "/b/c"),
        (r"\a\b", "/a/b"),
        ("/{a}?b[]=\"c\"", "/%7Ba%7D?b[]=%22c%22"),
        ("/pasted \r\n", "/pasted"),
    ] {
        let request = sent(&server, Download::new(format!(" HTTP://{}{typed}", server.address)));
        assert_eq!(request.lines().next().unwrap(), format!("GET {target} HTTP/1.1"));
    }
    let request = sent(&server, Download::new(server.named_url("http", "BÜCHER.localhost")));
    assert!(header(&request, "host").unwrap().starts_with("xn--bcher-kva.localhost:"));
}

#[test]
fn a_login_is_decoded_as_curl_decodes_it() {
    let server = Server::replying(ok(""));
    for (typed, meant) in [
        ("me:p%40ss", "me:p@ss"),
        ("me%40home:a:b", "me@home:a:b"),
        ("token", "token:"),
        (":token", ":token"),
        ("me:%C3%A9+%25", "me:é+%"),
    ] {
        let url = format!("http://{typed}@{}/", server.address);
        let expected = format!("Basic {}", BASE64_STANDARD.encode(meant));
        let request = sent(&server, Download::new(&url));
        assert_eq!(header(&request, "authorization"), Some(&*expected));
        assert_eq!(header(&request, "host"), Some(&*server.address.to_string()));
        if let Some(mut curl) = curl() {
            curl.arg(url).output().unwrap();
            let request = server.exact_requests().pop().unwrap();
            assert!(request.contains("curl/"));
            assert_eq!(header(&request, "authorization"), Some(&*expected), "curl");
        }
    }
}

#[test]
fn a_request_has_a_method_and_a_body() {
    let server = Server::replying(ok(""));
    let base = || server.download();
    for (download, method, length) in [
        (base(), "GET", None),
        (base().body("abc"), "POST", Some("3")),
        (base().method("post"), "POST", Some("0")),
        (base().body("abc").method("PUT").header("Content-Length", "3"), "PUT", Some("3")),
        (base().method("DELETE"), "DELETE", None),
        (base().method("PROPFIND").body("abc"), "PROPFIND", Some("3")),
    ] {
        let request = sent(&server, download);
        assert!(request.starts_with(&format!("{method} / ")), "{request}");
        assert_eq!(header(&request, "content-length"), length);
        assert_eq!(request.matches("content-length").count(), length.iter().len());
        assert_eq!(request.ends_with("\n\nabc"), length == Some("3"));
    }
}

#[test]
fn a_request_that_would_mislead_or_is_too_large_is_not_sent() {
    let server = Server::replying(ok(""));
    let base = || server.download();
    for download in [
        base().method(""),
        base().method("GET /other"),
        base().method("connect"),
        base().body("abc").header("Content-Length", "2"),
        base().header("Transfer-Encoding", "chunked"),
        base().header("Host", "a").header("Host", "b"),
        base().header("A", "b".repeat(128 << 10)),
    ] {
        assert!(matches!(fetch(&download), Err(DownloadError::BadOption(_))), "{download:?}");
    }
    let long = Download::new(server.url("/") + &"a".repeat(64 << 10)).no_proxy();
    assert_eq!(
        fetch(&long).unwrap_err().to_string(),
        "bad URL: it is over the limit of 65536 bytes"
    );
    assert!(server.requests().is_empty());
}

/// More than the buffers of a connection hold.
const LARGE: usize = 64 << 20;

#[test]
fn a_refusal_is_heard_though_the_body_was_not_read() {
    let server = Server::start(|peer| {
        peer.head();
        peer.send("HTTP/1.1 413 Too Large\r\n\r\n");
    });
    let error = fetch(&server.download().body(vec![0; LARGE])).unwrap_err();
    // Windows discards what has arrived when the reset does.
    assert!(matches!(error, DownloadError::Status(413)) || cfg!(windows), "{error}");
}

#[test]
fn a_stop_interrupts_an_upload() {
    let progress = Progress::default();
    let stopper = progress.clone();
    let server = Server::start(move |peer| {
        peer.head();
        stopper.request_stop();
        peer.await_hang_up();
    });
    let upload = server.download().body(vec![0; LARGE]);
    let fetched = watchdog(move || upload.fetch(&progress));
    assert!(matches!(fetched, Err(DownloadError::Fault(Fault::Stopped))));
}
