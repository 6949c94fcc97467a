//! Whole bodies, and the ways to ask for them.

use std::time::Duration;

use tercet::http::{Download, DownloadError, Fetch, Response};
use tercet::{AlreadyRunning, AsyncValue, Fault, Progress, ThreadPool};

use crate::fetch;
use crate::server::{Server, gzipped, ok, redirect};
use crate::support::{Gate, eventually, watchdog};

#[test]
fn a_body_is_converted_into_a_new_value() {
    let server = Server::replying(ok("one two three"));
    let words = server.download().start(|response| Ok(response.text()?.split(' ').count()));
    assert_eq!(watchdog(move || words.wait()).value(), Some(&3));
}

#[test]
fn the_conversion_runs_on_the_global_pool() {
    let server = Server::replying(ok(""));
    let on_pool = server.download().start(|_| Ok(ThreadPool::global().is_worker_thread()));
    assert_eq!(watchdog(move || on_pool.wait()).value(), Some(&true));
}

#[test]
fn a_run_takes_custom_types_and_is_refused_during_another() {
    struct Tagged(Progress);
    impl AsRef<Progress> for Tagged {
        fn as_ref(&self) -> &Progress {
            &self.0
        }
    }
    watchdog(|| {
        let server = Server::replying(ok("body"));
        let value = AsyncValue::<usize, String, Tagged>::with_value(0);
        let run = || {
            server.download().run(&value, Tagged(Progress::default()), |it| Ok(it.bytes().len()))
        };
        let other = value.start(Tagged(Progress::default())).unwrap();
        assert_eq!(run(), Err(AlreadyRunning));
        other.complete(Ok(1));
        run().unwrap();
        assert_eq!(value.wait().value(), Some(&4));
        assert_eq!(server.requests().len(), 1);
    });
}

#[test]
fn an_error_or_a_panic_of_the_conversion_is_the_outcome() {
    watchdog(|| {
        let server = Server::replying(ok("body"));
        let refused = server.download().start::<()>(|_| Err("not JSON".into()));
        assert_eq!(refused.wait().error().unwrap().to_string(), "not JSON");
        let panicked = server.download().start::<()>(|_| panic!("oops"));
        assert_eq!(panicked.wait().error().unwrap().fault(), Some(&Fault::Panicked("oops".into())));
    });
}

#[test]
fn progress_counts_bytes_with_and_without_a_total() {
    for (header, total, fraction) in [("Content-Length: 8\r\n", 8, Some(0.25)), ("", 0, None)] {
        let (rest, progress) = (Gate::new(), Progress::default());
        let gate = rest.clone();
        let server = Server::start(move |peer| {
            peer.request();
            peer.send(format!("HTTP/1.1 200 OK\r\n{header}\r\nab"));
            gate.wait();
            peer.send("cdefgh");
        });
        let fetching = server.download().fetch_async(&progress);
        eventually(|| progress.steps() == (2, total) && progress.fraction() == fraction);
        rest.open();
        let response = watchdog(|| futures_lite::future::block_on(fetching)).unwrap();
        assert_eq!(response.bytes(), b"abcdefgh");
        assert_eq!((progress.steps(), progress.fraction()), ((8, 8), Some(1.0)));
    }
}

#[test]
fn every_framing_gives_the_whole_body() {
    let large = "0123456789".repeat(300_000);
    let chunked =
        "HTTP/1.1 200 OK\r\nTransfer-Encoding: chunked\r\n\r\n1\r\na\r\n2\r\nbc\r\n0\r\n\r\n";
    for (reply, body) in [
        (ok("").into_bytes(), ""),
        (ok(&large).into_bytes(), &*large),
        (chunked.into(), "abc"),
        ("HTTP/1.1 204 No Content\r\n\r\n".into(), ""),
        (gzipped(29), &"a".repeat(1000)),
    ] {
        let server = Server::replying(reply);
        let exact = server.download().size_limit(body.len() as u64);
        assert!(fetch(&exact).unwrap().into_bytes() == body.as_bytes());
    }
}

#[test]
fn headers_go_both_ways_and_credentials_do_not_follow_a_redirect() {
    let server = Server::start(|peer| {
        match &*peer.request() {
            "/" => peer.send(redirect("/moved")),
            _ => peer.send(b"HTTP/1.1 201 Created\r\nETag: 7\r\nContent-Length: 1\r\n\r\n\xff"),
        };
    });
    let download = server.download().header("X-Colour", "red").header("Authorization", "secret");
    let response = fetch(&download.redirect_limit(1)).unwrap();
    assert_eq!((response.status(), response.url()), (201, &*server.url("/moved")));
    assert_eq!((response.header("etag"), response.header("no such")), (Some("7"), None));
    assert!(response.headers().any(|header| header == ("etag", b"7")));
    assert!(matches!(response.text(), Err(DownloadError::NotText(_))));

    let [first, second] = &server.requests()[..] else { panic!("not two requests") };
    assert!(first.contains("x-colour: red") && first.contains("authorization: secret"));
    assert!(second.contains("x-colour: red") && !second.contains("secret"));
}

#[test]
fn a_part_is_accepted_only_if_it_was_asked_for() {
    let server = Server::replying("HTTP/1.1 206 Partial Content\r\nContent-Length: 2\r\n\r\nab");
    assert_eq!(fetch(&server.download().header("Range", "bytes=0-1")).unwrap().bytes(), b"ab");
    assert!(matches!(fetch(&server.download()), Err(DownloadError::Status(206))));
}

#[test]
fn a_proxy_can_be_asked_to_tunnel_plain_http() {
    let origin = Server::replying(ok("direct"));
    let proxy = Server::start(|peer| {
        peer.request();
        peer.send("HTTP/1.1 200 OK\r\n\r\n");
        peer.request();
        peer.send(ok("tunnelled"));
    });
    let download = origin.download().proxy(proxy.url("")).proxy_tunnel();
    assert_eq!(fetch(&download).unwrap().bytes(), b"tunnelled");
    assert!(proxy.requests()[0].starts_with(&format!("connect {}", origin.address)));
}

#[test]
fn a_huge_timeout_is_none() {
    let server = Server::replying(ok("body"));
    let download = server.download().stall_timeout(Duration::from_secs(u64::MAX / 2));
    assert_eq!(fetch(&download).unwrap().bytes(), b"body");
}

#[test]
fn debug_output_has_no_secrets() {
    let download =
        Download::new("http://me:secret@127.0.0.1/file?key=secret").header("A", "secret");
    let download = download.body("secret");
    let shown = format!("{download:?}");
    assert!(shown.contains("/file") && !shown.contains("secret"), "{shown}");
}

const _: fn() = || {
    fn crosses_threads<T: Send + Sync + Unpin + 'static>() {}
    crosses_threads::<(Download, DownloadError, Fetch, Response)>();
};
