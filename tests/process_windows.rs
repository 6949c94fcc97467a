//! The process task on Windows, where the tests that need `sh` do not run. The children are this
//! program.

#![cfg(windows)]

use std::io::{self, Read, Write};
use std::net::{Ipv4Addr, TcpListener, TcpStream};
use std::process::Command;
use std::sync::mpsc;
use std::time::{Duration, Instant};
use std::{env, thread};

use tercet::tree::{Tree, process};

const PATIENCE: Duration = Duration::from_secs(120);

fn playing(role: &str) -> Command {
    let mut command = Command::new(env::current_exe().unwrap());
    command.args(["--ignored", "--exact", "--nocapture", "child"]).env("TERCET_TEST_ROLE", role);
    command
}

#[test]
#[ignore = "other tests run it as their child"]
fn child() {
    match env::var("TERCET_TEST_ROLE").unwrap_or_default().split_once(' ') {
        Some(("copy", _)) => _ = io::copy(&mut io::stdin(), &mut io::stderr()).unwrap(),
        Some(("parent", address)) => {
            // Input comes only once this process has joined its job.
            io::stdin().read_exact(&mut [0]).unwrap();
            eprint!("printed");
            playing(&format!("echo {address}")).status().unwrap();
        }
        Some(("echo", address)) => {
            let test = TcpStream::connect(address).unwrap();
            io::copy(&mut &test, &mut &test).unwrap();
        }
        _ => {}
    }
}

#[test]
fn input_and_output_larger_than_a_pipe_pass() {
    let copy = process(|_| playing("copy "))
        .on_setup(|_, child| child.set_input(vec![b'x'; 1 << 20]))
        .on_done(|_, child, _| assert_eq!(child.stderr().len(), 1 << 20));
    Tree::new(copy).run().unwrap();
}

#[test]
fn a_cancel_keeps_the_output_and_kills_a_grandchild_only_if_asked() {
    for kills_group in [false, true] {
        let listener = TcpListener::bind((Ipv4Addr::LOCALHOST, 0)).unwrap();
        let role = format!("parent {}", listener.local_addr().unwrap());
        let (sender, outputs) = mpsc::channel();
        let parent = process(move |_| playing(&role))
            .on_setup(move |_, child| {
                child.set_kill_group(kills_group);
                child.set_input(vec![0; 4 << 20]);
            })
            .on_done(move |_, child, _| sender.send(child.stderr().to_vec()).unwrap());
        let run = Tree::new(parent).run_async();
        let progress = run.progress().clone();
        let tree = thread::spawn(|| run.wait());
        let (mut grandchild, _) = listener.accept().unwrap();
        progress.request_stop();
        // The grandchild holds all three pipes, and the cancel does not wait for it.
        assert_eq!(outputs.recv_timeout(PATIENCE).unwrap(), b"printed");
        assert!(tree.join().unwrap().unwrap_err().is_cancelled());
        let mut echoes = || grandchild.write_all(&[1]).and(grandchild.read_exact(&mut [0])).is_ok();
        // A process takes a moment to die.
        let start = Instant::now();
        while kills_group && echoes() {
            assert!(start.elapsed() < PATIENCE, "the grandchild lives");
        }
        assert_eq!(echoes(), !kills_group);
    }
}
