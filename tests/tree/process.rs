//! Child processes.

use std::io;
use std::process::{Command, Stdio};
use std::sync::mpsc;

use tercet::tree::{Failure, Item, Outcome, Plan, Process, Step, Tree, process};

use crate::support::{Poller, eventually, watchdog};

fn shell(script: impl Into<String>) -> Step<impl Plan<Task = Process> + Send + Sync> {
    let script = script.into();
    process(|_| Command::new("sh"))
        .on_setup(move |_, sh| _ = sh.command_mut().args(["-c", &script]))
}

fn run(root: impl Item) -> Result<(), Failure> {
    let tree = Tree::new(root);
    watchdog(|| tree.run())
}

/// True for a zombie too.
fn exists(id: libc::pid_t) -> bool {
    // SAFETY: signal 0 only asks whether the process exists.
    unsafe { libc::kill(id, 0) == 0 }
}

#[test]
fn input_and_output_larger_than_a_pipe_do_not_deadlock() {
    let input = vec![b'x'; 1 << 20];
    let expected = input.clone();
    let copy = shell("head -c 200000 /dev/zero >&2; cat")
        .on_setup(move |_, sh| sh.set_input(input.clone()))
        .on_done(move |_, sh, _| assert!(sh.stdout() == expected && sh.stderr().len() == 200_000));
    run(copy).unwrap();
}

#[test]
fn a_child_may_ignore_its_input_and_have_no_pipes() {
    let deaf = shell("exit 0").on_setup(|_, sh| {
        sh.set_input(vec![0; 1 << 20]);
        sh.command_mut().stdout(Stdio::null()).stderr(Stdio::null());
    });
    run(deaf).unwrap();
}

#[test]
fn a_failed_child_is_quoted() {
    let failing = shell("echo first >&2; echo disk full >&2; exit 3")
        .on_done(|_, sh, _| assert_eq!(sh.status().unwrap().code(), Some(3)));
    assert_eq!(run(failing).unwrap_err().to_string(), "`sh` failed (exit status: 3): disk full");
}

#[test]
fn a_missing_program_is_named() {
    let failure = run(process(|_| Command::new("/no/such/program"))).unwrap_err();
    assert!(failure.to_string().starts_with("cannot start `/no/such/program`"));
    assert_eq!(
        failure.error().downcast_ref::<io::Error>().unwrap().kind(),
        io::ErrorKind::NotFound
    );
}

#[test]
fn a_cancel_or_a_drop_kills_and_reaps_the_child() {
    for cancel in [true, false] {
        let folder = tempfile::tempdir().unwrap();
        let id_file = folder.path().join("id");
        let (sender, outcomes) = mpsc::channel();
        let sleeper = shell(format!("echo $$ > '{}'; exec sleep 600", id_file.display()))
            .on_done(move |_, sh, outcome| sender.send((outcome, sh.id())).unwrap());
        let mut run = Tree::new(sleeper).run_async();
        assert!(Poller::new().poll(&mut run).is_pending());
        let read_id = || std::fs::read_to_string(&id_file).ok()?.strip_suffix('\n')?.parse().ok();
        eventually(|| read_id().is_some());
        let id = read_id().unwrap();
        assert!(exists(id));
        if cancel {
            run.progress().request_stop();
            assert!(run.wait().unwrap_err().is_cancelled());
            assert_eq!(outcomes.try_recv(), Ok((Outcome::Cancel, Some(id as u32))));
        } else {
            drop(run);
            assert!(outcomes.try_recv().is_err());
        }
        eventually(|| !exists(id));
    }
}
