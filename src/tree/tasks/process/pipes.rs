//! A child's standard streams.

use std::future::poll_fn;
use std::io::{self, Read, Write};
use std::process::{Child, Command, Stdio};
use std::task::{Context, Poll, ready};

use crate::raw::{self, Breaker};
use crate::tree::Task;
use crate::tree::tasks::call::Call;
use crate::{Error, NewThread};

/// Gives each stream that the user has not set the default of [`Command::output`].
pub(super) fn apply_defaults(command: &mut Command) {
    // std has no getter for these, but on Unix its debug output has a field for each one that is
    // set. It escapes the user's text, so an argument cannot pass for a field.
    let shown = if cfg!(unix) { format!("{command:#?}") } else { String::new() };
    let is_unset = |stream| !shown.contains(&format!("\n    {stream}: Some("));
    if is_unset("stdin") {
        command.stdin(Stdio::null());
    }
    if is_unset("stdout") {
        command.stdout(Stdio::piped());
    }
    if is_unset("stderr") {
        command.stderr(Stdio::piped());
    }
}

/// Serves each of a child's pipes on a thread of its own.
#[derive(Default)]
pub(super) struct Pipes {
    /// From the start until the pipes are closed.
    breaker: Option<Breaker>,
    stdin: Pipe,
    pub(super) stdout: Pipe,
    pub(super) stderr: Pipe,
}

impl Pipes {
    pub(super) fn serve(&mut self, child: &mut Child, input: Vec<u8>) -> io::Result<()> {
        let breaker = self.breaker.insert(Breaker::new()?);
        if let Some(stdout) = child.stdout.take() {
            self.stdout.read(breaker.guard(stdout)?);
        }
        if let Some(stderr) = child.stderr.take() {
            self.stderr.read(breaker.guard(stderr)?);
        }
        if let Some(stdin) = child.stdin.take().filter(|_| !input.is_empty()) {
            self.stdin.write(breaker.guard(stdin)?, input);
        }
        Ok(())
    }

    /// Ready when both outputs have closed.
    pub(super) fn poll_outputs(&mut self, context: &mut Context<'_>) -> Poll<Result<(), Error>> {
        // A child whose input got no thread would see it empty, and might well succeed.
        _ = self.stdin.poll(context)?;
        let (stdout, stderr) = (self.stdout.poll(context)?, self.stderr.poll(context)?);
        if stdout.is_ready() && stderr.is_ready() { Poll::Ready(Ok(())) } else { Poll::Pending }
    }

    /// Takes what the outputs hold and ends the threads, whoever has the pipes' other ends.
    pub(super) fn close(&mut self) {
        let Some(breaker) = self.breaker.take() else { return };
        breaker.trip();
        for pipe in [&mut self.stdin, &mut self.stdout, &mut self.stderr] {
            // Its thread cannot block any more, so this is brief.
            raw::block_on_until(poll_fn(|context| pipe.poll(context)), None);
        }
    }
}

#[derive(Default)]
pub(super) struct Pipe {
    thread: Option<Call<Vec<u8>>>,
    /// What was read, once the thread has ended.
    pub(super) bytes: Vec<u8>,
}

impl Pipe {
    fn read(&mut self, mut pipe: impl Read + Send + 'static) {
        self.run(move || {
            let mut bytes = Vec::new();
            pipe.read_to_end(&mut bytes).map(|_| bytes)
        });
    }

    fn write(&mut self, mut pipe: impl Write + Send + 'static, input: Vec<u8>) {
        self.run(move || {
            // A child is free to exit without reading its input.
            _ = pipe.write_all(&input);
            Ok(Vec::new())
        });
    }

    fn run(&mut self, work: impl FnOnce() -> io::Result<Vec<u8>> + Send + 'static) {
        let thread = NewThread::new().thread_name("tercet-pipe");
        self.thread.insert(Call::new()).submit(&thread, move |_| Ok(work()?));
    }

    fn poll(&mut self, context: &mut Context<'_>) -> Poll<Result<(), Error>> {
        if let Some(thread) = &mut self.thread {
            let result = ready!(thread.poll(context));
            self.thread = None;
            self.bytes = result?;
        }
        Poll::Ready(Ok(()))
    }
}
