//! A process task leaves no thread. This counts the threads of the process, so it is a binary of its
//! own.

#![cfg(target_os = "linux")]

#[path = "support/mod.rs"]
mod support;

use std::fs;
use std::process::Command;

use support::{Poller, eventually};
use tercet::tree::{Tree, process};

fn pipe_threads() -> usize {
    let threads = fs::read_dir("/proc/self/task").unwrap();
    let names = threads.filter_map(|it| fs::read_to_string(it.ok()?.path().join("comm")).ok());
    names.filter(|name| name == "tercet-pipe\n").count()
}

#[test]
fn no_thread_stays_while_a_grandchild_holds_the_pipes() {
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
