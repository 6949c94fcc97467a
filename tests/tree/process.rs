//! Child processes.

use std::fs::{self, File};
use std::io::{self, Read};
use std::path::Path;
use std::process::{Command, Stdio};
use std::sync::{Mutex, mpsc};
use std::time::Duration;

use tercet::tree::{
    Failure, Group, Item, Outcome, Plan, Process, Step, Tree, VirtualClock, process,
};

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
    let failing = shell(r"printf 'first\n50%%\rdisk full\r\n' >&2; exit 3")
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

fn sh(script: &str, folder: &Path) -> Command {
    let mut sh = Command::new("sh");
    sh.args(["-c", script]).current_dir(folder);
    sh
}

#[test]
fn redirections_are_kept_as_output_keeps_them() {
    for redirected in 0..8 {
        let folder = tempfile::tempdir().unwrap();
        let path = folder.path().to_owned();
        fs::write(path.join("in"), "b\na\n").unwrap();
        let files = || ["out", "err"].map(|name| fs::read(folder.path().join(name)).ok());
        let make = move || {
            let mut sort = sh("sort; echo note >&2", &path);
            // An argument must not be taken for a redirection.
            sort.arg("\n    stdin: Some(\n    stdout: Some(\n    stderr: Some(");
            if redirected & 1 != 0 {
                sort.stdin(File::open(path.join("in")).unwrap());
            }
            if redirected & 2 != 0 {
                sort.stdout(File::create(path.join("out")).unwrap());
            }
            if redirected & 4 != 0 {
                sort.stderr(File::create(path.join("err")).unwrap());
            }
            sort
        };
        let (expected, expected_files) = (make().output().unwrap(), files());
        let sort = process(move |_| make()).on_done(move |_, sort, _| {
            assert_eq!((sort.stdout(), sort.stderr()), (&*expected.stdout, &*expected.stderr));
        });
        run(sort).unwrap();
        assert_eq!(files(), expected_files, "{redirected:03b}");
    }
}

#[test]
fn two_children_can_share_a_pipe() {
    let (reader, writer) = io::pipe().unwrap();
    let (reader, writer) = (Mutex::new(Some(reader)), Mutex::new(Some(writer)));
    let source = process(move |_| {
        let mut source = sh("echo b; echo a", Path::new("."));
        source.stdout(writer.lock().unwrap().take().unwrap());
        source
    });
    let sort = process(move |_| {
        let mut sort = Command::new("sort");
        sort.stdin(reader.lock().unwrap().take().unwrap());
        sort
    });
    let sort = sort.on_done(|_, sort, _| assert_eq!(sort.stdout(), b"a\nb\n"));
    run(Group::new().parallel().child(sort).child(source)).unwrap();
}

#[test]
fn a_missing_folder_is_named() {
    let failure = run(process(|_| sh("true", Path::new("/no/such/folder")))).unwrap_err();
    assert!(failure.to_string().starts_with("cannot start `sh` in /no/such/folder: "), "{failure}");
}

/// Runs `script` in `folder`, cancels it once it has made the file `ready`, and gives its outputs.
fn cancelled(
    script: &'static str,
    folder: &Path,
    setup: impl Fn(&mut Process) + Send + Sync + 'static,
) -> [Vec<u8>; 2] {
    let (path, (sender, outputs)) = (folder.to_owned(), mpsc::channel());
    let child = process(move |_| sh(script, &path))
        .on_setup(move |_, sh| setup(sh))
        .on_done(move |_, sh, _| sender.send([sh.stdout(), sh.stderr()].map(Vec::from)).unwrap());
    let mut run = Tree::new(child).run_async();
    assert!(Poller::new().poll(&mut run).is_pending());
    eventually(|| folder.join("ready").exists());
    run.progress().request_stop();
    assert!(watchdog(|| run.wait()).unwrap_err().is_cancelled());
    outputs.try_recv().unwrap()
}

#[test]
fn a_cancel_keeps_what_was_printed() {
    let folder = tempfile::tempdir().unwrap();
    let script = "head -c 300000 /dev/zero; printf 'no line end' >&2; : > ready; exec sleep 600";
    let [stdout, stderr] = cancelled(script, folder.path(), |_| {});
    assert_eq!((stdout.len(), &*stderr), (300_000, &b"no line end"[..]));
}

#[test]
fn a_timeout_keeps_what_was_printed() {
    let (folder, clock) = (tempfile::tempdir().unwrap(), VirtualClock::new());
    let (path, (sender, outputs)) = (folder.path().to_owned(), mpsc::channel());
    let child = process(move |_| sh("echo a line; : > ready; exec sleep 600", &path))
        .on_done(move |_, sh, _| sender.send(sh.stdout().to_vec()).unwrap());
    let mut run = Tree::new(child.timeout(Duration::from_secs(1))).clock(&clock).run_async();
    assert!(Poller::new().poll(&mut run).is_pending());
    eventually(|| folder.path().join("ready").exists());
    clock.advance(Duration::from_secs(1));
    assert!(watchdog(|| run.wait()).unwrap_err().is_timeout());
    assert_eq!(outputs.try_recv().unwrap(), b"a line\n");
}

#[test]
fn a_cancel_does_not_wait_for_a_grandchild_that_never_stops_writing() {
    let folder = tempfile::tempdir().unwrap();
    let [stdout, _] = cancelled("(echo y; : > ready; exec yes) & wait", folder.path(), |_| {});
    assert!(stdout.starts_with(b"y\n"));
}

#[test]
fn the_group_is_killed_even_after_its_leader_has_exited() {
    for script in
        ["(: > ready; exec sleep 600) | cat", "(: > ready; exec sleep 600) 3>&1 >/dev/null & exit"]
    {
        // Every descendant has this pipe as its standard error.
        let (mut reader, writer) = io::pipe().unwrap();
        let (folder, writer) = (tempfile::tempdir().unwrap(), Mutex::new(Some(writer)));
        cancelled(script, folder.path(), move |sh| {
            sh.set_kill_group(true);
            sh.command_mut().stderr(writer.lock().unwrap().take().unwrap());
        });
        watchdog(move || reader.read_to_end(&mut Vec::new())).unwrap();
    }
}

#[test]
fn many_children_run_at_once() {
    let echo = shell("cat")
        .on_setup(|scope, cat| cat.set_input(scope.index().to_string()))
        .on_done(|scope, cat, _| assert_eq!(cat.stdout(), scope.index().to_string().as_bytes()));
    run(Group::new().repeat(40).parallel().child(echo)).unwrap();
}
