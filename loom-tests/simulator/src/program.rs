//! A program, as data: what the generator makes, the shrinker cuts and `kept/` stores.
//!
//! An index names an entry of [`Program::things`] or [`Program::pools`]. An operation on a thing
//! that is unused or has been dropped does nothing, so any part of a program can be cut.

use std::ops::Not;
use std::time::Duration;

use serde::{Deserialize, Serialize};

pub type Body = Vec<Op>;

#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
#[serde(transparent)]
pub struct Millis(pub u32);

impl Millis {
    pub fn duration(self) -> Duration {
        Duration::from_millis(self.0.into())
    }
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Program {
    /// No sleep, delay or brief timeout of the program is longer than this.
    pub longest: Millis,
    /// The system refuses this range of the kit's requests for a thread.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub refused_threads: Option<(u32, u32)>,
    pub pools: Vec<Pool>,
    pub things: Vec<Thing>,
    pub threads: Vec<Body>,
}

/// `None` is the kit's default.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Pool {
    pub slots: usize,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub queue_limit: Option<usize>,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub extra_threads: Option<usize>,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub expiry: Option<Millis>,
}

/// Something that the threads share, and can wait for. It depends only on things before it.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub enum Thing {
    Unused,
    Source,
    Derived(Formula, Vec<usize>),
    Runnable {
        on: On,
        debounce: Millis,
        retries: u32,
        #[serde(default, skip_serializing_if = "Option::is_none")]
        max_wait: Option<Millis>,
        /// Its passes are a future on a thread of their own, and `on` is not used.
        #[serde(default, skip_serializing_if = "Not::not")]
        is_async: bool,
        work: Body,
    },
    Semaphore {
        permits: usize,
        fair: bool,
        /// Whether it is acquired in the forms that survive a close.
        #[serde(default, skip_serializing_if = "Not::not")]
        closable: bool,
    },
}

#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub enum Formula {
    /// `map`, `combine` or `combine_all`, by the number of inputs.
    Sum,
    /// The same, after a sleep.
    SlowSum(Millis),
    /// The same, but it panics on a multiple of three.
    FragileSum,
    /// The sum's last bit, through `distinct`.
    Parity,
}

/// An executor.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub enum On {
    Pool(usize),
    /// A new pool with one slot, which its user drops.
    OwnPool,
    NewThread,
    /// Blocks its caller for a while, and then starts a thread.
    Slow(Millis),
    Inline,
}

/// One of the forms of a wait.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub enum Form {
    Block,
    Timeout(Millis),
    /// A timeout of years, which must never run out.
    Patient,
    Await,
    /// Polls the future once, sleeps, and drops it.
    Cancel(Millis),
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub enum Op {
    Sleep(Millis),
    Checkpoint,
    Tick,
    Panic,
    /// Ends the enclosing work with an error.
    Fail,
    Repeat(usize, Body),
    /// Drops the program's handle of a thing.
    Drop(usize),

    /// Holds several guards at once.
    Read(usize),
    Set(usize),
    SetError(usize),
    SetIfChanged(usize),
    Replace(usize),
    Update(usize),
    TryUpdate(usize),
    Batch(Body),
    Run {
        value: usize,
        on: On,
        supersede: bool,
        work: Body,
    },
    /// Carries a run out on this thread. If `work` fails, the guard is dropped.
    Start {
        value: usize,
        work: Body,
    },
    Request(usize),
    Stop(usize),
    /// Suspends the value's run for a while.
    Pause(usize, Millis),
    Wait(usize, Form),
    StopAndWait(usize, Form),
    WaitChanged(usize, Millis),
    /// Combines two values, waits for the result and drops it.
    Derive(usize, usize),
    /// The listener does `react` in its first few calls.
    Listen {
        value: usize,
        #[serde(default, skip_serializing_if = "Option::is_none")]
        on: Option<On>,
        unsubscribe_after: Option<Millis>,
        react: Body,
    },
    /// Observes the progress of the value's run. Each call sleeps for `delay`.
    Observe {
        value: usize,
        interval: Millis,
        delay: Option<Millis>,
    },
    /// Reads each change of a value of its own, or of one derived from it, until nothing can write.
    Drain {
        on: On,
        derived: bool,
        form: Form,
    },
    /// Reads the stream of a run's progress to its end.
    Ticks {
        on: On,
        interval: Millis,
        form: Form,
    },
    /// Keeps requesting a runnable of its own, which has this `max_wait`.
    Pester(Millis),
    /// Lets a runnable of its own refresh a few times.
    Refresh(On, Millis),

    Close(usize),
    Hold {
        semaphore: usize,
        permits: usize,
        form: Form,
        body: Body,
    },

    Submit {
        pool: usize,
        form: Form,
        work: Body,
    },
    Spawn {
        pool: usize,
        promise: bool,
        work: Body,
        meanwhile: Body,
        then: Then,
    },
    /// Reads the results of a job that a pending limit holds back.
    Produce {
        pool: usize,
        results: usize,
        limit: usize,
        form: Form,
    },
    /// `work` on the pool, and `next` through `Job::then`.
    Chain {
        pool: usize,
        work: Body,
        on: On,
        next: Body,
        then: Then,
    },
    /// `Job::any` or `Job::all`, of jobs that each do one of `works`.
    Join {
        any: bool,
        pool: usize,
        works: Vec<Body>,
        then: Then,
    },
    Map {
        pool: usize,
        items: usize,
        work: Body,
        then: Then,
    },
    /// Spawns work that borrows. The scope waits for it, and so do the handles if `wait` is set.
    Scope {
        pool: usize,
        works: Vec<Body>,
        wait: bool,
        meanwhile: Body,
    },
    /// Suspends a job, drops its handle and shuts its pool down.
    Orphan,
    Clear(usize),
    Shutdown(usize),
    WaitForDone(usize, Form),

    /// Runs a tree on this thread.
    Tree(Node),
    TreeOn(On, Node, Then),
}

/// What is done with the handle of a job or a tree.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub enum Then {
    Detach,
    Wait(Form),
    Stop,
    Pause(Millis),
    /// A second thread waits too.
    Share,
    Watch(On),
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub enum Node {
    Timer(Millis),
    Call(On, Body),
    WaitFor(usize),
    Sequence {
        passes: usize,
        children: Vec<Node>,
    },
    Parallel {
        limit: usize,
        first_wins: bool,
        children: Vec<Node>,
    },
    /// A timeout round a sequence.
    Deadline(Millis, Vec<Node>),
    /// A sequence that is tried up to three times, with this first delay.
    Retry(Millis, Vec<Node>),
}
