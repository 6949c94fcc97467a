//! A scripted server on loopback.

use std::io::{BufRead, BufReader, Read, Write};
use std::net::{Ipv4Addr, SocketAddr, TcpListener, TcpStream};
use std::sync::atomic::AtomicBool;
use std::sync::atomic::Ordering::SeqCst;
use std::sync::{Arc, Mutex};
use std::thread::{self, JoinHandle};

use tercet::http::Download;

use crate::support::PATIENCE;

/// Serves one connection at a time. Dropping it waits for the script, and passes its panic on.
pub struct Server {
    pub address: SocketAddr,
    requests: Arc<Mutex<Vec<String>>>,
    closing: Arc<AtomicBool>,
    thread: Option<JoinHandle<()>>,
}

impl Server {
    pub fn start(mut script: impl FnMut(&mut Peer) + Send + 'static) -> Self {
        let listener = TcpListener::bind((Ipv4Addr::LOCALHOST, 0)).unwrap();
        let address = listener.local_addr().unwrap();
        let (requests, closing) = (Arc::default(), Arc::new(AtomicBool::new(false)));
        let (log, closed) = (Arc::clone(&requests), Arc::clone(&closing));
        let thread = thread::spawn(move || {
            for stream in listener.incoming().take_while(|_| !closed.load(SeqCst)) {
                let stream = stream.unwrap();
                stream.set_read_timeout(Some(PATIENCE)).unwrap();
                script(&mut Peer { stream: BufReader::new(stream), log: Arc::clone(&log) });
            }
        });
        Self { address, requests, closing, thread: Some(thread) }
    }

    /// Answers each request with `reply`, and closes the connection.
    pub fn replying(reply: impl Into<Vec<u8>>) -> Self {
        let reply = reply.into();
        Self::start(move |peer| {
            peer.request();
            peer.send(&reply);
        })
    }

    /// Answers each request with `reply`, and then says nothing until the client hangs up.
    pub fn stalling_after(reply: &'static str) -> Self {
        Self::start(move |peer| {
            peer.request();
            peer.send(reply);
            peer.await_hang_up();
        })
    }

    pub fn url(&self, path: &str) -> String {
        format!("http://{}{path}", self.address)
    }

    /// With no stall timeout, so that only what a test does can end it.
    pub fn download(&self) -> Download {
        Download::new(self.url("/")).no_proxy().stall_timeout(std::time::Duration::MAX)
    }

    /// The heads of the requests so far, in lower case.
    pub fn requests(&self) -> Vec<String> {
        self.requests.lock().unwrap().clone()
    }
}

impl Drop for Server {
    fn drop(&mut self) {
        let thread = self.thread.take().unwrap();
        self.closing.store(true, SeqCst);
        if !thread.is_finished() {
            TcpStream::connect(self.address).ok();
        }
        if !thread::panicking() {
            thread.join().expect("the server's script failed");
        }
    }
}

pub struct Peer {
    stream: BufReader<TcpStream>,
    log: Arc<Mutex<Vec<String>>>,
}

impl Peer {
    /// Reads a request's head, and returns its target.
    pub fn request(&mut self) -> String {
        let lines = self.stream.by_ref().lines().map_while(Result::ok);
        let head = Vec::from_iter(lines.take_while(|line| !line.is_empty())).join("\n");
        self.log.lock().unwrap().push(head.to_lowercase());
        head.split(' ').nth(1).unwrap_or_default().to_owned()
    }

    /// Returns whether the client is still there.
    pub fn send(&mut self, bytes: impl AsRef<[u8]>) -> bool {
        self.stream.get_mut().write_all(bytes.as_ref()).is_ok()
    }

    pub fn await_hang_up(&mut self) {
        if let Err(error) = self.stream.read_to_end(&mut Vec::new()) {
            use std::io::ErrorKind::{TimedOut, WouldBlock};
            assert!(!matches!(error.kind(), TimedOut | WouldBlock), "the client never hung up");
        }
    }
}

pub fn ok(body: &str) -> String {
    format!("HTTP/1.1 200 OK\r\nContent-Length: {}\r\n\r\n{body}", body.len())
}

pub fn redirect(to: &str) -> String {
    format!("HTTP/1.1 302 Found\r\nLocation: {to}\r\nContent-Length: 0\r\n\r\n")
}

/// A thousand `a`s in 29 bytes of gzip, of which the reply has the first `length`.
pub fn gzipped(length: usize) -> Vec<u8> {
    const BODY: &[u8] = b"\x1f\x8b\x08\x00\x00\x00\x00\x00\x02\x03\x4b\x4c\x1c\x05\xa3\x60\
        \x14\x0c\x77\x00\x00\x03\xda\x38\x9a\xe8\x03\x00\x00";
    [b"HTTP/1.1 200 OK\r\nContent-Encoding: gzip\r\n\r\n", &BODY[..length]].concat()
}
