//! Runs the service, and drives it with a real client. Its document is a named pipe, so a request
//! that reads it stays in flight until the test writes.

#![cfg(unix)]

use std::fs::{self, File};
use std::io::{BufRead, BufReader, Write};
use std::path::{Path, PathBuf};
use std::process::{Child, Command, ExitStatus, Stdio};
use std::sync::mpsc::{self, Receiver};
use std::thread::{self, JoinHandle};
use std::time::{Duration, Instant};

use ureq::{Agent, Body, http::Response};

const PATIENCE: Duration = Duration::from_secs(60);

struct Service {
    child: Child,
    folder: PathBuf,
    log: Receiver<String>,
    url: String,
}

impl Service {
    fn start(name: &str, limit: u32) -> Self {
        let folder = Path::new(env!("CARGO_TARGET_TMPDIR")).join(name);
        _ = fs::remove_dir_all(&folder);
        fs::create_dir_all(&folder).unwrap();
        assert!(Command::new("mkfifo").arg(folder.join("pipe")).status().unwrap().success());
        write_config(&folder, "Hello", limit, "pipe");
        let mut service = Command::new(env!("CARGO_BIN_EXE_service"));
        service.arg(folder.join("conf")).arg("0").stdout(Stdio::piped());
        let mut child = service.spawn().unwrap();
        let (lines, (sender, log)) = (child.stdout.take().unwrap(), mpsc::channel());
        thread::spawn(move || {
            BufReader::new(lines).lines().try_for_each(|it| sender.send(it.unwrap()))
        });
        let mut service = Self { child, folder, log, url: String::new() };
        service.url = service.await_log("listening on ").replace("listening on ", "");
        service
    }

    #[track_caller]
    fn await_log(&self, text: &str) -> String {
        loop {
            let line = self.log.recv_timeout(PATIENCE).expect(text);
            if line.contains(text) {
                return line;
            }
        }
    }

    /// Makes a request on a thread, which gives its status and its body.
    fn ask(&self, path: &str) -> JoinHandle<(u16, String)> {
        let url = format!("{}{path}", self.url);
        thread::spawn(move || {
            let mut response = get(&url);
            (response.status().as_u16(), response.body_mut().read_to_string().unwrap())
        })
    }

    fn get(&self, path: &str) -> (u16, String) {
        self.ask(path).join().unwrap()
    }

    /// Begins a count, and gives its stream of lines and the pipe that it reads.
    fn count(&self) -> (impl Iterator<Item = String> + use<>, File) {
        let body = get(&format!("{}/lines", self.url)).into_body().into_reader();
        (BufReader::new(body).lines().map(Result::unwrap), self.pipe())
    }

    /// Blocks until the service opens the document.
    fn pipe(&self) -> File {
        let (path, (sender, opened)) = (self.folder.join("pipe"), mpsc::channel());
        thread::spawn(move || sender.send(File::create(path).unwrap()));
        opened.recv_timeout(PATIENCE).expect("the service never read its document")
    }

    fn press_ctrl_c(&self) {
        let kill = format!("kill -INT {}", self.child.id());
        assert!(Command::new("sh").args(["-c", &kill]).status().unwrap().success());
    }

    fn await_exit(&mut self, mut meanwhile: impl FnMut(&Self)) -> ExitStatus {
        let start = Instant::now();
        loop {
            if let Some(status) = self.child.try_wait().unwrap() {
                return status;
            }
            assert!(start.elapsed() < PATIENCE, "the service never exited");
            meanwhile(self);
            thread::sleep(Duration::from_millis(10));
        }
    }
}

impl Drop for Service {
    fn drop(&mut self) {
        _ = (self.child.kill(), self.child.wait());
    }
}

fn get(url: &str) -> Response<Body> {
    let config = Agent::config_builder().proxy(None).http_status_as_error(false);
    config.timeout_global(Some(PATIENCE)).build().new_agent().get(url).call().unwrap()
}

fn write_config(folder: &Path, greeting: &str, limit: u32, document: &str) {
    let text = format!("greeting = {greeting}\nlimit = {limit}\ndocument = {document}\n");
    fs::write(folder.join("new"), text).unwrap();
    fs::rename(folder.join("new"), folder.join("conf")).unwrap();
}

#[test]
fn the_config_reloads_and_a_bad_one_changes_nothing() {
    let service = Service::start("reload", 1);
    assert_eq!(service.get("/"), (200, "Hello\n".into()));
    write_config(&service.folder, "Hi", 1, "pipe");
    service.await_log("\"Hi\"");
    assert_eq!(service.get("/"), (200, "Hi\n".into()));
    write_config(&service.folder, "Broken", 0, "pipe");
    assert_eq!(service.await_log("cannot load").matches("bad limit").count(), 1);
    assert_eq!(service.get("/"), (200, "Hi\n".into()));
}

#[test]
fn a_request_waits_at_the_limit_which_follows_the_config() {
    let service = Service::start("limit", 1);
    let (_lines, pipe) = service.count();
    let waiting = service.ask("/");
    service.await_log("waiting");
    write_config(&service.folder, "Raised", 2, "pipe");
    assert_eq!(waiting.join().unwrap(), (200, "Raised\n".into()));

    write_config(&service.folder, "Lowered", 1, "pipe");
    service.await_log("Lowered");
    let waiting = service.ask("/");
    service.await_log("waiting");
    drop(pipe);
    assert_eq!(waiting.join().unwrap().0, 200);
}

#[test]
fn many_callers_share_one_refresh() {
    let service = Service::start("refresh", 20);
    let callers = [(); 21].map(|()| service.ask("/document"));
    service.await_log("waiting");
    // A second read of the pipe would get nothing, or never end.
    service.pipe().write_all(b"once").unwrap();
    for caller in callers {
        assert_eq!(caller.join().unwrap(), (200, "once".into()));
    }
}

#[test]
fn a_failed_refresh_is_reported_and_tried_again() {
    let service = Service::start("retry", 1);
    write_config(&service.folder, "Hello", 1, "late");
    service.await_log("/late");
    let (status, error) = service.get("/document");
    assert!(status == 500 && error.starts_with("cannot read the document: "), "{error}");
    assert!(service.get("/lines").1.lines().last().unwrap().starts_with("failed: "));
    fs::write(service.folder.join("late"), "here").unwrap();
    assert_eq!(service.get("/document"), (200, "here".into()));
}

#[test]
fn progress_arrives_while_the_work_goes_on() {
    let service = Service::start("progress", 1);
    let (mut lines, mut pipe) = service.count();
    for count in 1..=3 {
        pipe.write_all(b"a line\n").unwrap();
        assert!(lines.any(|line| line == format!("{count} so far")));
    }
    drop(pipe);
    assert_eq!(lines.last().unwrap(), "3 lines");
}

#[test]
fn a_client_that_hangs_up_stops_its_work() {
    let service = Service::start("hang-up", 1);
    let ((lines, mut pipe), start) = (service.count(), Instant::now());
    drop(lines);
    while pipe.write_all(b"a line\n").is_ok() {
        assert!(start.elapsed() < PATIENCE, "the work went on");
    }
    assert_eq!(service.get("/").0, 200);
}

#[test]
fn ctrl_c_turns_waiters_away_and_finishes_what_is_in_flight() {
    let mut service = Service::start("exit", 1);
    let (lines, mut pipe) = service.count();
    let waiting = service.ask("/");
    service.await_log("waiting");
    service.press_ctrl_c();
    assert_eq!(waiting.join().unwrap(), (503, "shutting down\n".into()));
    pipe.write_all(b"one\ntwo\n").unwrap();
    drop(pipe);
    assert_eq!(lines.last().unwrap(), "2 lines");
    assert!(service.await_exit(|_| {}).success());
}

#[test]
fn another_ctrl_c_waits_for_nothing() {
    let mut service = Service::start("force", 1);
    let _stuck = service.count();
    assert_eq!(service.await_exit(Service::press_ctrl_c).code(), Some(130));
}
