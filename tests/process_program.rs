//! What a process task does to the whole program: its threads and its signals. It is a binary of its
//! own, whose tests take turns.

#![cfg(target_os = "linux")]

#[path = "support/mod.rs"]
mod support;

use std::fs;
use std::process::Command;
use std::sync::Mutex;

use support::{OnDrop, Poller, eventually};
use tercet::tree::{Tree, process};

static TURN: Mutex<()> = Mutex::new(());

fn pipe_threads() -> usize {
    let threads = fs::read_dir("/proc/self/task").unwrap();
    let names = threads.filter_map(|it| fs::read_to_string(it.ok()?.path().join("comm")).ok());
    names.filter(|name| name == "tercet-pipe\n").count()
}

#[test]
fn no_thread_stays_while_a_grandchild_holds_the_pipes() {
    let _turn = TURN.lock();
    // The grandchild reads nothing, and lives until the folder goes.
    const HOLD: &str = "exec 3<&0; (: > ready; while [ -e ready ]; do sleep 0.05; done)";
    for ending in ["cancel", "drop", "exit"] {
        let folder = tempfile::tempdir().unwrap();
        let path = folder.path().to_owned();
        let script = match ending {
            "exit" => format!("{HOLD} >&- 2>&- & until [ -e exit ]; do sleep 0.01; done"),
            _ => format!("{HOLD} & wait"),
        };
        let shell = process(|_| Command::new("sh")).on_setup(move |_, sh| {
            sh.command_mut().args(["-c", &script]).current_dir(&path);
            sh.set_input(vec![0; 4 << 20]);
        });
        let mut run = Tree::new(shell).run_async();
        assert!(Poller::new().poll(&mut run).is_pending());
        eventually(|| folder.path().join("ready").exists() && pipe_threads() == 3);
        match ending {
            "cancel" => {
                run.progress().request_stop();
                assert!(run.wait().unwrap_err().is_cancelled());
            }
            "drop" => drop(run),
            _ => {
                fs::write(folder.path().join("exit"), "").unwrap();
                run.wait().unwrap();
            }
        }
        eventually(|| pipe_threads() == 0);
    }
}

/// Sets how `signal` is handled, until the guard is dropped.
fn handle(signal: libc::c_int, handler: libc::sighandler_t) -> impl Drop {
    // SAFETY: the tests give only the system's own handlers, and put back what was there.
    let set = move |handler| unsafe { libc::signal(signal, handler) };
    let before = set(handler);
    OnDrop(move || _ = set(before))
}

#[test]
fn unread_input_does_not_kill_a_program_that_has_restored_sigpipe() {
    let _turn = TURN.lock();
    let _default = handle(libc::SIGPIPE, libc::SIG_DFL);
    let deaf = process(|_| Command::new("true")).on_setup(|_, it| it.set_input(vec![0; 4 << 20]));
    Tree::new(deaf).run().unwrap();
}

#[test]
fn a_child_that_was_reaped_elsewhere_is_not_killed() {
    let _turn = TURN.lock();
    let _ignored = handle(libc::SIGCHLD, libc::SIG_IGN);
    let folder = tempfile::tempdir().unwrap();
    let path = folder.path().to_owned();
    let script = "(: > ready; while [ -e ready ]; do sleep 0.01; done; : > alive) >&- 2>&- &";
    let shell = process(|_| Command::new("sh")).on_setup(move |_, sh| {
        sh.command_mut().args(["-c", script]).current_dir(&path);
        sh.set_kill_group(true);
    });
    Tree::new(shell).run().unwrap_err();
    eventually(|| fs::remove_file(folder.path().join("ready")).is_ok());
    eventually(|| folder.path().join("alive").exists());
}
