//! A task that runs a child process.

use std::io::{self, Read, Write};
use std::pin::Pin;
use std::process::{Child, Command, ExitStatus, Stdio};
use std::task::{Context, Poll, ready};
use std::time::{Duration, Instant};
use std::{fmt, thread};

use super::Call;
use crate::common::timer::Sleep;
use crate::tree::{Plan, Scope, Step, Task, task};
use crate::{Error, Executor, NewThread};

// std cannot wait for a child that another thread may have to kill, so the exit is polled for.
const FIRST_PAUSE: Duration = Duration::from_micros(100);
const LONGEST_PAUSE: Duration = Duration::from_millis(50);
/// How long a killed child may take to die before a thread takes over the wait.
const DEATH_GRACE: Duration = Duration::from_millis(50);
/// How many characters of the child's last error line go into the task's error.
const QUOTED_CHARS: usize = 200;

/// A task that runs the command that `make` returns, and succeeds if it exits with success.
///
/// As with [`Command::output`], the task collects the child's output, and ends when the child has
/// exited and its pipes have closed. A cancel, or dropping the tree, kills the child and reaps it.
/// Processes that the child has started are not killed.
///
/// ```no_run
/// use std::process::Command;
/// use tercet::tree::{Tree, process};
///
/// let version = process(|_| Command::new("rustc"))
///     .on_setup(|_, rustc| _ = rustc.command_mut().arg("--version"))
///     .on_done(|_, rustc, _| print!("{}", String::from_utf8_lossy(rustc.stdout())));
/// Tree::new(version).run().unwrap();
/// ```
pub fn process<F>(make: F) -> Step<impl Plan<Task = Process>>
where
    F: Fn(&Scope<'_>) -> Command + 'static,
{
    task(move |scope| {
        let mut command = make(scope);
        command.stdin(Stdio::null()).stdout(Stdio::piped()).stderr(Stdio::piped());
        Process {
            command,
            input: Vec::new(),
            child: None,
            id: None,
            status: None,
            stdout: Capture::default(),
            stderr: Capture::default(),
            pause: FIRST_PAUSE,
            sleep: None,
        }
    })
}

/// The task of [`process`].
pub struct Process {
    command: Command,
    input: Vec<u8>,
    /// From the start until the child is reaped.
    child: Option<Child>,
    id: Option<u32>,
    status: Option<ExitStatus>,
    stdout: Capture,
    stderr: Capture,
    pause: Duration,
    sleep: Option<Sleep>,
}

impl Process {
    /// The command, for a setup handler to change. It comes with no input and with both outputs
    /// piped; this is the place to redirect them.
    pub fn command_mut(&mut self) -> &mut Command {
        &mut self.command
    }

    /// Sets the bytes that the child reads from its standard input.
    pub fn set_input(&mut self, input: impl Into<Vec<u8>>) {
        self.command.stdin(Stdio::piped());
        self.input = input.into();
    }

    /// The id that the child had, if it was started.
    pub fn id(&self) -> Option<u32> {
        self.id
    }

    /// How the child exited. It is `None` if it was not started, or was killed and is slow to die.
    pub fn status(&self) -> Option<ExitStatus> {
        self.status
    }

    /// All that the child wrote to its standard output. It is empty until the pipe has closed.
    pub fn stdout(&self) -> &[u8] {
        &self.stdout.bytes
    }

    /// All that the child wrote to its standard error. It is empty until the pipe has closed.
    pub fn stderr(&self) -> &[u8] {
        &self.stderr.bytes
    }

    fn poll_exit(&mut self, context: &mut Context<'_>) -> Poll<Result<ExitStatus, Error>> {
        let child = self.child.as_mut().expect("only its tree polls a task");
        loop {
            if let Some(status) = child.try_wait()? {
                (self.child, self.status) = (None, Some(status));
                return Poll::Ready(Ok(status));
            }
            ready!(
                Pin::new(self.sleep.get_or_insert_with(|| Sleep::new(self.pause))).poll(context)
            )?;
            (self.sleep, self.pause) = (None, LONGEST_PAUSE.min(self.pause * 2));
        }
    }

    fn describe(&self, status: ExitStatus) -> String {
        let mut text = format!("`{}` failed ({status})", self.command.get_program().display());
        let stderr = String::from_utf8_lossy(self.stderr());
        if let Some(line) = stderr.lines().map(str::trim).rfind(|line| !line.is_empty()) {
            text.extend(": ".chars().chain(line.chars().take(QUOTED_CHARS)));
        }
        text
    }
}

impl Task for Process {
    type Output = ();

    fn start(&mut self, _: &Scope<'_>) -> Result<(), Error> {
        let spawned = self.command.spawn().map_err(|error| {
            let program = self.command.get_program().display();
            io::Error::new(error.kind(), format!("cannot start `{program}`: {error}"))
        })?;
        // The command may hold the writing end of a pipe that someone reads to its end.
        self.command.stdin(Stdio::null()).stdout(Stdio::null()).stderr(Stdio::null());
        let child = self.child.insert(spawned);
        self.id = Some(child.id());
        self.stdout.read(child.stdout.take());
        self.stderr.read(child.stderr.take());
        if let Some(mut stdin) = child.stdin.take() {
            let input = std::mem::take(&mut self.input);
            // A child is free to exit without reading its input.
            thread::Builder::new().spawn(move || drop(stdin.write_all(&input)))?;
        }
        Ok(())
    }

    fn poll(&mut self, context: &mut Context<'_>) -> Poll<Result<(), Error>> {
        let (stdout, stderr) = (self.stdout.poll(context)?, self.stderr.poll(context)?);
        if stdout.is_pending() || stderr.is_pending() {
            return Poll::Pending;
        }
        let status = ready!(self.poll_exit(context))?;
        Poll::Ready(if status.success() { Ok(()) } else { Err(self.describe(status).into()) })
    }

    fn cancel(&mut self) {
        let Some(mut child) = self.child.take() else { return };
        if let Err(error) = child.kill() {
            log::warn!("cannot kill process {}: {error}", child.id());
        }
        let killed = Instant::now();
        while killed.elapsed() < DEATH_GRACE {
            match child.try_wait() {
                Ok(None) => thread::sleep(FIRST_PAUSE),
                reaped => return self.status = reaped.ok().flatten(),
            }
        }
        NewThread::new().execute(Box::new(move || drop(child.wait())));
    }
}

/// A task that fails after its start must not leave the child behind either.
impl Drop for Process {
    fn drop(&mut self) {
        self.cancel();
    }
}

impl fmt::Debug for Process {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Process")
            .field("command", &self.command)
            .field("id", &self.id)
            .field("status", &self.status)
            .finish_non_exhaustive()
    }
}

/// Reads one pipe to its end, on a thread of its own.
#[derive(Default)]
struct Capture {
    reader: Option<Call<Vec<u8>>>,
    bytes: Vec<u8>,
}

impl Capture {
    fn read(&mut self, pipe: Option<impl Read + Send + 'static>) {
        let Some(mut pipe) = pipe else { return };
        self.reader.insert(Call::new()).submit(&NewThread::new(), move |progress| {
            let (mut bytes, mut chunk) = (Vec::new(), [0; 8192]);
            // A grandchild can keep writing long after the task is gone.
            while !progress.is_stop_requested() {
                match pipe.read(&mut chunk) {
                    Ok(0) => break,
                    Ok(count) => bytes.extend_from_slice(&chunk[..count]),
                    Err(error) if error.kind() == io::ErrorKind::Interrupted => {}
                    Err(error) => return Err(error.into()),
                }
            }
            Ok(bytes)
        });
    }

    fn poll(&mut self, context: &mut Context<'_>) -> Poll<Result<(), Error>> {
        if let Some(reader) = &mut self.reader {
            self.bytes = ready!(reader.poll(context))?;
            self.reader = None;
        }
        Poll::Ready(Ok(()))
    }
}

impl Drop for Capture {
    fn drop(&mut self) {
        if let Some(reader) = &mut self.reader {
            reader.cancel();
        }
    }
}
