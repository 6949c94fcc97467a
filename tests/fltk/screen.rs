//! An X server of the tests' own, so that their clicks never reach a real desktop.

use std::io::{BufRead, BufReader};
use std::process::{Child, Command, Stdio};

pub struct Screen(Child);

impl Screen {
    /// Starts Xvfb, and points this process and its children at it. Call it before any thread starts.
    pub fn start() -> Self {
        let mut server = Command::new("Xvfb")
            .args("-displayfd 1 -screen 0 1280x900x24 -nolisten tcp -noreset".split(' '))
            .stdout(Stdio::piped())
            .stderr(Stdio::null())
            .spawn()
            .expect("these tests need Xvfb; .ci/fltk installs it");
        let mut number = String::new();
        BufReader::new(server.stdout.take().unwrap()).read_line(&mut number).unwrap();
        assert!(!number.trim().is_empty(), "Xvfb did not start");
        // SAFETY: the process has no other thread yet.
        unsafe { std::env::set_var("DISPLAY", format!(":{}", number.trim())) };
        Self(server)
    }
}

impl Drop for Screen {
    fn drop(&mut self) {
        // `Child::kill` would leave the server's socket behind.
        // SAFETY: this only signals a child that has not been waited for.
        unsafe { libc::kill(self.0.id() as libc::pid_t, libc::SIGTERM) };
        let _ = self.0.wait();
    }
}

#[track_caller]
pub fn xdotool(arguments: &[&str]) {
    let status = Command::new("xdotool").args(arguments).status();
    assert!(status.expect("these tests need xdotool; .ci/fltk installs it").success());
}

#[track_caller]
pub fn click_at(x: i32, y: i32) {
    xdotool(&["mousemove", &x.to_string(), &y.to_string(), "click", "1"]);
}
