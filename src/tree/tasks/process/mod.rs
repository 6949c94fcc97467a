//! A task that runs a child process.

mod pipes;

use std::pin::Pin;
use std::process::{Child, Command, ExitStatus, Stdio};
use std::task::{Context, Poll, ready};
use std::time::{Duration, Instant};
use std::{fmt, io, mem, thread};

use self::pipes::Pipes;
use crate::common::timer::Sleep;
use crate::raw::Family;
use crate::tree::{Plan, Scope, Step, Task, task};
use crate::{Error, Executor, NewThread};

// std cannot wait for a child that another thread may have to kill, so the exit is polled for.
const FIRST_PAUSE: Duration = Duration::from_micros(100);
const LONGEST_PAUSE: Duration = Duration::from_millis(50);
/// How long a killed child may take to die before a thread takes over the wait.
const DEATH_GRACE: Duration = Duration::from_millis(50);
/// How many characters of the child's last error line go into the task's error.
const QUOTED_CHARS: usize = 200;

#[doc = include_str!("../../../../docs/processes.md")]
pub fn process<F>(make: F) -> Step<impl Plan<Task = Process>>
where
    F: Fn(&Scope<'_>) -> Command + 'static,
{
    task(move |scope| {
        let mut command = make(scope);
        pipes::apply_defaults(&mut command);
        Process {
            command,
            input: Vec::new(),
            kills_group: false,
            running: None,
            id: None,
            status: None,
            pipes: Pipes::default(),
            pause: FIRST_PAUSE,
            sleep: None,
        }
    })
}

/// The task of [`process`].
pub struct Process {
    command: Command,
    input: Vec<u8>,
    kills_group: bool,
    running: Option<Running>,
    id: Option<u32>,
    status: Option<ExitStatus>,
    pipes: Pipes,
    pause: Duration,
    sleep: Option<Sleep>,
}

impl Process {
    /// The command, for a setup handler to change. Unless it redirects them, the child has no input
    /// and both of its outputs are collected.
    pub fn command_mut(&mut self) -> &mut Command {
        &mut self.command
    }

    /// Sets the bytes that the child reads from its standard input.
    pub fn set_input(&mut self, input: impl Into<Vec<u8>>) {
        self.command.stdin(Stdio::piped());
        self.input = input.into();
    }

    /// Makes a cancel kill the child's descendants too, such as the programs that a shell has
    /// started. The default is to kill only the child.
    ///
    /// On Unix the child leads a new process group, so a Ctrl-C at the terminal does not reach it.
    /// On Windows it is put in a job object.
    ///
    /// ```no_run
    /// use std::process::Command;
    /// use std::time::Duration;
    /// use tercet::tree::{Item, Tree, process};
    ///
    /// let build = process(|_| Command::new("make")).on_setup(|_, make| make.set_kill_group(true));
    /// Tree::new(build.timeout(Duration::from_secs(60))).run()?;
    /// # Ok::<(), tercet::Error>(())
    /// ```
    pub fn set_kill_group(&mut self, kills_group: bool) {
        self.kills_group = kills_group;
    }

    /// The id that the child had, if it was started.
    pub fn id(&self) -> Option<u32> {
        self.id
    }

    /// How the child exited. It is `None` if it was not started, or was killed and is slow to die.
    pub fn status(&self) -> Option<ExitStatus> {
        self.status
    }

    /// What the child wrote to its standard output, up to its end or to a cancel.
    pub fn stdout(&self) -> &[u8] {
        &self.pipes.stdout.bytes
    }

    /// What the child wrote to its standard error, up to its end or to a cancel.
    pub fn stderr(&self) -> &[u8] {
        &self.pipes.stderr.bytes
    }

    fn poll_exit(&mut self, context: &mut Context<'_>) -> Poll<Result<ExitStatus, Error>> {
        // The child is reaped last, since until then its id cannot pass to another group.
        ready!(self.pipes.poll_outputs(context))?;
        let running = self.running.as_mut().expect("only its tree polls a task");
        loop {
            if let Some(exit) = running.child.try_wait().transpose() {
                // After an error somebody else has reaped it, so its id must not be used either.
                self.running = None;
                return Poll::Ready(Ok(*self.status.insert(exit?)));
            }
            ready!(
                Pin::new(self.sleep.get_or_insert_with(|| Sleep::new(self.pause))).poll(context)
            )?;
            (self.sleep, self.pause) = (None, LONGEST_PAUSE.min(self.pause * 2));
        }
    }

    /// The system's error is the same for a missing folder as for a missing program.
    fn explain_no_start(&self, error: &io::Error) -> io::Error {
        let program = self.command.get_program().display();
        let folder = self.command.get_current_dir().filter(|folder| !folder.is_dir());
        let place = folder.map_or(String::new(), |folder| format!(" in {}", folder.display()));
        io::Error::new(error.kind(), format!("cannot start `{program}`{place}: {error}"))
    }

    fn describe(&self, status: ExitStatus) -> String {
        let mut text = format!("`{}` failed ({status})", self.command.get_program().display());
        let stderr = String::from_utf8_lossy(self.stderr());
        // A progress meter ends its lines with a bare carriage return.
        if let Some(line) = stderr.split(['\n', '\r']).map(str::trim).rfind(|line| !line.is_empty())
        {
            text.extend(": ".chars().chain(line.chars().take(QUOTED_CHARS)));
        }
        text
    }
}

impl Task for Process {
    type Output = ();

    fn start(&mut self, _: &Scope<'_>) -> Result<(), Error> {
        let spawned = match self.kills_group {
            true => Family::spawn(&mut self.command).map(|(child, family)| (child, Some(family))),
            false => self.command.spawn().map(|child| (child, None)),
        };
        // The command may hold the writing end of a pipe that someone reads to its end.
        self.command.stdin(Stdio::null()).stdout(Stdio::null()).stderr(Stdio::null());
        let (child, family) = spawned.map_err(|error| self.explain_no_start(&error))?;
        self.id = Some(child.id());
        let running = self.running.insert(Running { child, family });
        let served = self.pipes.serve(&mut running.child, mem::take(&mut self.input));
        Ok(served.inspect_err(|_| self.cancel())?)
    }

    fn poll(&mut self, context: &mut Context<'_>) -> Poll<Result<(), Error>> {
        let exit = ready!(self.poll_exit(context));
        // This closes the input. It finds a child to kill only after an error.
        self.cancel();
        let status = exit?;
        Poll::Ready(if status.success() { Ok(()) } else { Err(self.describe(status).into()) })
    }

    fn cancel(&mut self) {
        if let Some(running) = self.running.take() {
            self.status = running.kill();
        }
        self.pipes.close();
    }
}

/// A child that has not been reaped.
struct Running {
    child: Child,
    family: Option<Family>,
}

impl Running {
    /// `None` if the child is slow to die.
    fn kill(self) -> Option<ExitStatus> {
        let Self { mut child, family } = self;
        // The child may have left its group.
        for killed in [family.map_or(Ok(()), Family::kill), child.kill()] {
            if let Err(error) = killed {
                log::warn!("cannot kill process {}: {error}", child.id());
            }
        }
        let killed = Instant::now();
        while killed.elapsed() < DEATH_GRACE {
            match child.try_wait() {
                Ok(None) => thread::sleep(FIRST_PAUSE),
                reaped => return reaped.ok().flatten(),
            }
        }
        NewThread::new().execute(Box::new(move || drop(child.wait())));
        None
    }
}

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
