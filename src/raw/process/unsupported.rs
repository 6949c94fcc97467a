//! On any other system, no process can be started.

use std::io::{self, ErrorKind};
use std::process::{Child, Command};

pub(crate) enum Breaker {}

impl Breaker {
    pub(crate) fn new() -> io::Result<Self> {
        Err(ErrorKind::Unsupported.into())
    }

    pub(crate) fn guard<P>(&mut self, _: P) -> io::Result<P> {
        match *self {}
    }

    pub(crate) fn trip(self) {}
}

pub(crate) enum Family {}

impl Family {
    pub(crate) fn spawn(_: &mut Command) -> io::Result<(Child, Self)> {
        Err(ErrorKind::Unsupported.into())
    }

    pub(crate) fn kill(self) -> io::Result<()> {
        match self {}
    }
}
