//! A scripted server on loopback.

use std::io::{self, BufRead, BufReader, Read, Write};
use std::net::{Ipv4Addr, SocketAddr, TcpListener, TcpStream};
use std::sync::atomic::AtomicBool;
use std::sync::atomic::Ordering::SeqCst;
use std::sync::{Arc, Mutex};
use std::thread::{self, JoinHandle};

use rustls::{ServerConnection, StreamOwned};
use tercet::http::Download;

use crate::certificate::Certificate;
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
                let socket = stream.try_clone().unwrap();
                let stream = BufReader::new(Box::new(stream) as _);
                script(&mut Peer { stream, socket, log: Arc::clone(&log) });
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

    /// A URL of this server under a name that ends in `.localhost`, to which proxy variables apply.
    pub fn named_url(&self, scheme: &str, host: &str) -> String {
        assert!(host.ends_with(".localhost"));
        format!("{scheme}://{host}:{}/", self.address.port())
    }

    /// With no stall timeout, so that only what a test does can end it.
    pub fn download(&self) -> Download {
        Download::new(self.url("/")).no_proxy().stall_timeout(std::time::Duration::MAX)
    }

    /// The heads of the requests so far, in lower case.
    pub fn requests(&self) -> Vec<String> {
        self.exact_requests().iter().map(|request| request.to_lowercase()).collect()
    }

    /// The requests so far. A body follows its head after an empty line.
    pub fn exact_requests(&self) -> Vec<String> {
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

trait Stream: Read + Write {}

impl<S: Read + Write> Stream for S {}

pub struct Peer {
    stream: BufReader<Box<dyn Stream>>,
    socket: TcpStream,
    log: Arc<Mutex<Vec<String>>>,
}

impl Peer {
    /// Reads a request with its body, and returns its target.
    pub fn request(&mut self) -> String {
        let target = self.head();
        let head = self.log.lock().unwrap().last().unwrap().clone();
        let length = header(&head, "content-length").map_or(0, |length| length.parse().unwrap());
        if length > 0 {
            let mut body = "\n\n".to_owned();
            self.stream.by_ref().take(length).read_to_string(&mut body).unwrap();
            self.log.lock().unwrap().last_mut().unwrap().push_str(&body);
        }
        target
    }

    /// Reads a request's head, and returns its target.
    pub fn head(&mut self) -> String {
        let lines = self.stream.by_ref().lines().map_while(Result::ok);
        let head = Vec::from_iter(lines.take_while(|line| !line.is_empty())).join("\n");
        self.log.lock().unwrap().push(head.clone());
        head.split(' ').nth(1).unwrap_or_default().to_owned()
    }

    pub fn local_address(&self) -> SocketAddr {
        self.socket.local_addr().unwrap()
    }

    /// Logs an empty request, whatever the client speaks.
    pub fn note_arrival(&mut self) {
        self.log.lock().unwrap().push(String::new());
    }

    /// Returns whether the client is still there.
    pub fn send(&mut self, bytes: impl AsRef<[u8]>) -> bool {
        self.stream.get_mut().write_all(bytes.as_ref()).is_ok()
    }

    /// Speaks TLS from here on, and closes with no `close_notify`.
    pub fn secure(&mut self, certificate: &Certificate) {
        let session = ServerConnection::new(certificate.server_config()).unwrap();
        let plain = std::mem::replace(self.stream.get_mut(), Box::new(io::empty()));
        *self.stream.get_mut() = Box::new(StreamOwned::new(session, plain));
    }

    /// Speaks TLS for one request, and closes with a `close_notify`.
    pub fn reply_securely(&mut self, certificate: &Certificate, reply: &str) {
        let session = ServerConnection::new(certificate.server_config()).unwrap();
        let mut secured = BufReader::new(StreamOwned::new(session, self.stream.get_mut()));
        secured.by_ref().lines().map_while(Result::ok).find(String::is_empty);
        let secured = secured.get_mut();
        secured.write_all(reply.as_bytes()).unwrap();
        secured.conn.send_close_notify();
        secured.flush().unwrap();
    }

    /// Reads a request's head but for its last byte, so that closing resets the connection.
    pub fn leave_a_byte_unread(&mut self) {
        let mut head = Vec::new();
        while !head.ends_with(b"\r\n\r") {
            head.push(0);
            self.socket.read_exact(head.last_mut().map(std::slice::from_mut).unwrap()).unwrap();
        }
        self.socket.peek(&mut [0]).unwrap();
    }

    pub fn await_hang_up(&mut self) {
        if let Err(error) = self.stream.read_to_end(&mut Vec::new()) {
            use std::io::ErrorKind::{TimedOut, WouldBlock};
            assert!(!matches!(error.kind(), TimedOut | WouldBlock), "the client never hung up");
        }
    }
}

/// The value of the first header of this name in a request.
pub fn header<'a>(request: &'a str, name: &str) -> Option<&'a str> {
    let mut headers = request.lines().skip(1).map_while(|line| line.split_once(": "));
    headers.find(|header| header.0.eq_ignore_ascii_case(name)).map(|header| header.1)
}

pub fn ok(body: &str) -> String {
    format!("HTTP/1.1 200 OK\r\nContent-Length: {}\r\n\r\n{body}", body.len())
}

pub fn redirect(to: &str) -> String {
    redirect_with(302, to)
}

pub fn redirect_with(status: u16, to: &str) -> String {
    format!("HTTP/1.1 {status} Moved\r\nLocation: {to}\r\nContent-Length: 0\r\n\r\n")
}

/// A server that answers its first request with `first`, its second with "end", and so on in turn.
pub fn alternating(first: impl Into<Vec<u8>>) -> Server {
    let mut replies = [first.into(), ok("end").into()].into_iter().cycle();
    Server::start(move |peer| {
        peer.request();
        peer.send(replies.next().unwrap());
    })
}

/// A thousand `a`s.
pub const GZIP: &[u8] = b"\x1f\x8b\x08\x00\x00\x00\x00\x00\x02\x03\x4b\x4c\x1c\x05\xa3\x60\
    \x14\x0c\x77\x00\x00\x03\xda\x38\x9a\xe8\x03\x00\x00";

/// A thousand `a`s in 29 bytes of gzip, of which the reply has the first `length`.
pub fn gzipped(length: usize) -> Vec<u8> {
    [b"HTTP/1.1 200 OK\r\nContent-Encoding: gzip\r\n\r\n", &GZIP[..length]].concat()
}
