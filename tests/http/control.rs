//! Stopping, suspending and giving up. A stalling server fails its test unless the client hangs up.

use std::time::Duration;

use tercet::http::{Download, DownloadError};
use tercet::{AsyncValue, Fault, Progress, ThreadPool};

use crate::server::{Server, ok};
use crate::support::{Gate, PATIENCE, eventually, watchdog};

const NO_LENGTH: &str = "HTTP/1.1 200 OK\r\n\r\nab";

/// Starts a download, and waits until the server has its request and `bytes` of the body are back.
fn stalled(server: &Server, bytes: u64) -> AsyncValue<Vec<u8>> {
    let value = server.download().start(|response| Ok(response.into_bytes()));
    eventually(|| server.requests().len() == 1);
    eventually(|| value.read().progress().unwrap().steps().0 == bytes);
    value
}

#[test]
fn a_stop_interrupts_a_stalled_read() {
    let with_length = "HTTP/1.1 200 OK\r\nContent-Length: 9\r\n\r\nab";
    for (reply, bytes) in [("", 0), (with_length, 2), (NO_LENGTH, 2)] {
        let server = Server::stalling_after(reply);
        let value = stalled(&server, bytes);
        let outcome = watchdog(move || value.stop_and_wait());
        assert_eq!(outcome.error().unwrap().fault(), Some(&Fault::Stopped));
    }
}

#[test]
fn a_pools_size_limits_the_downloads_of_its_jobs() {
    let (server, progress) = (Server::stalling_after(NO_LENGTH), Progress::default());
    let (pool, download, control) = (ThreadPool::new(1), server.download(), progress.clone());
    let job = pool.spawn(move || download.fetch(&control).is_err());
    eventually(|| progress.steps().0 == 2);
    assert!(pool.try_start(|| ()).is_err());
    progress.request_stop();
    assert_eq!(job.wait(), Ok(true));
}

#[test]
fn a_stop_needs_no_worker() {
    let server = Server::stalling_after(NO_LENGTH);
    let value = stalled(&server, 2);
    let (sender, ended_on_pool) = std::sync::mpsc::channel();
    let _subscription = value.subscribe(move |snapshot| {
        if snapshot.error().is_some() {
            sender.send(ThreadPool::global().is_worker_thread()).unwrap();
        }
    });
    value.request_stop();
    assert_eq!(ended_on_pool.recv_timeout(PATIENCE), Ok(false));
}

#[test]
fn a_stop_interrupts_a_stalled_handshake() {
    let progress = Progress::default();
    let stopper = progress.clone();
    let server = Server::start(move |peer| {
        stopper.request_stop();
        peer.await_hang_up();
    });
    let download = Download::new(format!("https://{}/", server.address)).no_proxy();
    let fetched = watchdog(move || download.stall_timeout(Duration::MAX).fetch(&progress));
    assert!(matches!(fetched, Err(DownloadError::Fault(Fault::Stopped))));
}

#[test]
fn a_download_that_is_stopped_already_makes_no_request() {
    let (server, progress) = (Server::replying(ok("")), Progress::default());
    progress.request_stop();
    let error = tercet::Error::from(server.download().fetch(&progress).unwrap_err());
    assert_eq!(error.fault(), Some(&Fault::Stopped));
    assert!(server.requests().is_empty());
}

#[test]
fn dropping_the_value_hangs_up() {
    let server = Server::stalling_after(NO_LENGTH);
    let progress = stalled(&server, 2).read().progress().unwrap().clone();
    assert!(progress.is_stop_requested());
}

#[test]
fn a_superseded_download_hangs_up_and_never_writes() {
    let server = Server::stalling_after(NO_LENGTH);
    let value = stalled(&server, 2);
    value.set_value(vec![7]);
    drop(server);
    assert_eq!(value.read().value(), Some(&vec![7]));
}

#[test]
fn giving_up_leaves_the_progress_usable() {
    let (server, progress) = (Server::stalling_after(NO_LENGTH), Progress::default());
    assert!(server.download().fetch_timeout(&progress, Duration::from_millis(20)).is_none());
    assert!(!progress.is_stop_requested());
}

#[test]
fn a_suspended_download_holds_until_it_is_resumed() {
    let (rest, progress) = (Gate::new(), Progress::default());
    let gate = rest.clone();
    let server = Server::start(move |peer| {
        peer.request();
        peer.send(NO_LENGTH);
        gate.wait();
        peer.send("cd");
    });
    let fetching = server.download().fetch_async(&progress);
    eventually(|| progress.steps().0 == 2);
    progress.suspend();
    rest.open();
    eventually(|| progress.is_suspended());
    assert_eq!(progress.fraction(), None);
    progress.resume();
    assert_eq!(watchdog(|| futures_lite::future::block_on(fetching)).unwrap().bytes(), b"abcd");
}

#[test]
fn dropping_a_suspended_future_lets_its_thread_go() {
    let (server, progress) = (Server::replying(ok("")), Progress::default());
    progress.suspend();
    let fetching = server.download().fetch_async(&progress);
    eventually(|| progress.is_suspended());
    drop(fetching);
    eventually(|| !progress.is_suspended());
    assert!(server.requests().is_empty());
}
