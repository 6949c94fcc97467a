//! Where a redirect leads, and what goes with it.

use tercet::http::{Download, DownloadError};

use crate::curl::curl;
use crate::fetch;
use crate::server::{Server, alternating, header, ok, redirect, redirect_with};

fn word(request: &str, index: usize) -> &str {
    request.split(' ').nth(index).unwrap()
}

#[test]
fn a_location_is_resolved_as_curl_resolves_it() {
    for (location, expected) in [
        ("?page=2", "/dir/list?page=2"),
        ("other", "/dir/other"),
        ("./", "/dir/"),
        ("../../up", "/up"),
        ("/a/./b/../c?x=../y", "/a/c?x=../y"),
        ("/my file#part", "/my%20file"),
        ("/a%2Fb", "/a%2Fb"),
        ("/café", "/caf%C3%A9"),
    ] {
        let server = alternating(redirect(location));
        let url = server.url("/dir/list?page=1");
        assert_eq!(fetch(&Download::new(&url).no_proxy()).unwrap().url(), server.url(expected));
        assert_eq!(word(&server.exact_requests()[1], 1), expected);
        if let Some(mut curl) = curl() {
            curl.arg(url).output().unwrap();
            assert_eq!(word(&server.requests()[3], 1), expected.to_lowercase(), "curl");
        }
    }
}

#[test]
fn a_location_may_leave_out_the_scheme_or_not_be_utf_8() {
    let far = Server::replying(ok(""));
    let location = [format!("//{}/caf", far.address).as_bytes(), b"\xe9"].concat();
    let near =
        Server::replying([b"HTTP/1.1 301 x\r\nLocation: ", &*location, b"\r\n\r\n"].concat());
    assert_eq!(fetch(&near.download()).unwrap().url(), far.url("/caf%E9"));
}

#[test]
fn a_location_that_is_not_http_is_refused() {
    let far = Server::replying(ok(""));
    for location in [format!("ftp://{}/", far.address), "data:,a".into(), "http://".into()] {
        let near = Server::replying(redirect(&location));
        assert!(matches!(fetch(&near.download()), Err(DownloadError::BadUrl(_))), "{location}");
    }
}

#[test]
fn a_redirect_with_nowhere_to_go_is_a_status() {
    for (status, headers) in
        [(300, ""), (302, ""), (307, "Location:\r\n"), (304, "Location: /\r\n")]
    {
        let server = Server::replying(format!("HTTP/1.1 {status} x\r\n{headers}\r\n"));
        let error = fetch(&server.download()).unwrap_err();
        assert!(matches!(error, DownloadError::Status(code) if code == status), "{error}");
    }
}

#[test]
fn an_unwanted_body_is_not_read() {
    let far = Server::replying(ok("end"));
    for (status, expected) in [(302, Some("end")), (500, None)] {
        let head = format!("HTTP/1.1 {status} x\r\nLocation: {}\r\n\r\n", far.url("/"));
        let endless = Server::start(move |peer| {
            peer.request();
            peer.send(&head);
            while peer.send([0; 1000]) {}
        });
        let response = fetch(&endless.download()).ok();
        assert_eq!(response.as_ref().map(|it| it.text().unwrap()), expected);
    }
}

#[test]
fn the_method_and_the_body_go_on_as_in_a_browser() {
    for (status, after_post, after_put) in [
        (301, "GET", "PUT"),
        (302, "GET", "PUT"),
        (303, "GET", "GET"),
        (307, "POST", "PUT"),
        (308, "POST", "PUT"),
    ] {
        let server = alternating(redirect_with(status, "/next"));
        for (method, expected) in [("POST", after_post), ("PUT", after_put)] {
            let download = server.download().method(method).header("Content-Type", "a/b");
            fetch(&download.body("payload")).unwrap();
            let next = server.exact_requests().pop().unwrap();
            assert_eq!(word(&next, 0), expected, "{method} after {status}");
            let has = |name| header(&next, name).is_some();
            let kept = [next.ends_with("payload"), has("content-type"), has("content-length")];
            assert_eq!(kept, [expected != "GET"; 3], "{next}");
        }
        fetch(&server.download().method("HEAD")).unwrap();
        assert_eq!(word(&server.exact_requests()[5], 0), "HEAD");
        if let Some(mut curl) = curl() {
            curl.args(["--data", "payload", &server.url("/")]).output().unwrap();
            assert_eq!(word(&server.exact_requests()[7], 0), after_post, "curl");
        }
    }
}

#[test]
fn nothing_meant_for_one_server_reaches_another() {
    let far = alternating(redirect("/again"));
    let near = alternating(redirect(&far.url("/")));
    let names = ["Host", "Proxy-Authorization", "Authorization", "Cookie"];
    let download = Download::new(format!("http://me:pw@{}/", near.address)).no_proxy();
    fetch(&names.iter().fold(download, |download, name| download.header(*name, "secret"))).unwrap();
    assert!(names.iter().all(|name| header(&near.requests()[0], name) == Some("secret")));
    assert_eq!(far.requests().len(), 2);
    for request in far.requests() {
        let host = far.address.to_string();
        assert_eq!(names.map(|name| header(&request, name)), [Some(&*host), None, None, None]);
    }
}

#[test]
fn the_host_and_the_urls_login_stay_within_one_server() {
    let mut paths = ["/b", "/c"].into_iter();
    let server = Server::start(move |peer| {
        peer.request();
        peer.send(match paths.next() {
            Some("/c") => redirect(&format!("http://{}/c", peer.local_address())),
            Some(path) => redirect(path),
            None => ok(""),
        });
    });
    let download = Download::new(format!("http://me:pw@{}/", server.address)).no_proxy();
    fetch(&download.header("Host", "virtual")).unwrap();
    assert_eq!(server.requests().len(), 3);
    for request in server.exact_requests() {
        assert_eq!(header(&request, "host"), Some("virtual"));
        assert_eq!(header(&request, "authorization"), Some("Basic bWU6cHc="));
    }
}
