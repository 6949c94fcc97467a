//! Reads, writes and runs of the async value.

use std::sync::Mutex;

use fastrand::Rng;
use tercet::policy::Ignore;
use tercet::{AsyncValue, Completion, Progress, Reader, Snapshot, State};

use crate::checker::Specification;
use crate::recorder::{CALLS, Subject, THREADS, assert_linearizable, assert_rejected, dawdle};

/// A request's own number, which names the value that it writes or the run that it starts.
type Id = usize;

#[derive(Clone, Copy, Debug)]
enum Request {
    Read,
    Snapshot,
    ReadWithReader,
    SetValue(Id),
    SetError,
    Update { slowly: bool },
    Start(Id),
    Restart(Id),
    Complete(Id),
    Stop,
}

#[derive(Clone, Copy, Debug, PartialEq)]
enum Reply {
    Done(bool),
    Saw { version: u64, value: Option<usize>, last_value: Option<usize>, is_running: bool },
}

const INCREMENT: usize = 100;

fn script(rng: &mut Rng, thread: usize) -> [Request; CALLS] {
    let mut run = None;
    std::array::from_fn(|index| {
        let id = 1 + thread * CALLS + index;
        if let Some(run) = run.take_if(|_| rng.u8(..3) == 0) {
            return Request::Complete(run);
        }
        match rng.u8(..14) {
            0..3 => Request::Read,
            3..5 => Request::Snapshot,
            5 => Request::ReadWithReader,
            6..8 => Request::SetValue(id),
            8 => Request::SetError,
            9..11 => Request::Update { slowly: rng.u8(..16) == 0 },
            11 => Request::Start(*run.insert(id)),
            12 => Request::Restart(*run.insert(id)),
            _ => Request::Stop,
        }
    })
}

#[derive(Clone, Copy, PartialEq, Eq, Hash, Debug)]
enum Phase {
    Value,
    Error,
    Running(Id),
}

#[derive(Clone, PartialEq, Eq, Hash, Debug)]
struct Plain {
    version: u64,
    phase: Phase,
    last_value: usize,
}

const START: Plain = Plain { version: 0, phase: Phase::Value, last_value: 0 };

impl Specification for Plain {
    type Request = Request;
    type Reply = Reply;

    fn step(&self, request: Request, reply: Reply) -> Option<Self> {
        let Self { version, phase, last_value } = *self;
        let is_running = matches!(phase, Phase::Running(_));
        let unchanged = |expected| (reply == expected).then(|| self.clone());
        let (applies, phase, last_value) = match request {
            Request::Read | Request::Snapshot | Request::ReadWithReader => {
                let last_value = Some(last_value);
                let value = last_value.filter(|_| phase == Phase::Value);
                return unchanged(Reply::Saw { version, value, last_value, is_running });
            }
            Request::Stop => return unchanged(Reply::Done(is_running)),
            Request::SetValue(id) => (true, Phase::Value, id),
            Request::SetError => (true, Phase::Error, last_value),
            Request::Update { .. } => (phase == Phase::Value, phase, last_value + INCREMENT),
            Request::Start(id) => (!is_running, Phase::Running(id), last_value),
            Request::Restart(id) => (true, Phase::Running(id), last_value),
            Request::Complete(id) => (phase == Phase::Running(id), Phase::Value, id),
        };
        if !applies {
            return unchanged(Reply::Done(false));
        }
        (reply == Reply::Done(true)).then_some(Self { version: version + 1, phase, last_value })
    }
}

/// Each lock here is used by one thread only.
struct Real {
    value: AsyncValue<usize>,
    readers: [Mutex<Reader<usize>>; THREADS],
    runs: [Mutex<Option<Completion<usize>>>; 1 + THREADS * CALLS],
}

fn saw(state: &Snapshot<usize>) -> Reply {
    Reply::Saw {
        version: state.version(),
        value: state.value().copied(),
        last_value: state.last_value().copied(),
        is_running: matches!(state.state(), State::InProgress(_)),
    }
}

impl Subject<Plain> for Real {
    fn new(start: &Plain) -> Self {
        let value = AsyncValue::builder().policy(Ignore).value(start.last_value);
        let readers = std::array::from_fn(|_| Mutex::new(value.reader()));
        Self { value, readers, runs: std::array::from_fn(|_| Mutex::new(None)) }
    }

    fn call(&self, thread: usize, request: Request) -> Reply {
        let value = &self.value;
        let run = |id: Id| self.runs[id].lock().unwrap();
        Reply::Done(match request {
            Request::Read => return saw(&value.read().snapshot()),
            Request::Snapshot => return saw(&value.snapshot()),
            Request::ReadWithReader => return saw(self.readers[thread].lock().unwrap().read()),
            Request::SetValue(id) => {
                value.set_value(id);
                true
            }
            Request::SetError => {
                value.set_error("failed");
                true
            }
            Request::Update { slowly } => value.update(|number| {
                slowly.then(dawdle);
                number + INCREMENT
            }),
            Request::Start(id) => {
                value.start(Progress::default()).map(|started| *run(id) = Some(started)).is_ok()
            }
            Request::Restart(id) => run(id).replace(value.restart(Progress::default())).is_none(),
            Request::Complete(id) => run(id).take().is_some_and(|run| run.complete(Ok(id))),
            Request::Stop => value.request_stop(),
        })
    }
}

/// Its `update` is a read and then a write.
struct LosesUpdates(Real);

impl Subject<Plain> for LosesUpdates {
    fn new(start: &Plain) -> Self {
        Self(Real::new(start))
    }

    fn call(&self, thread: usize, request: Request) -> Reply {
        let Request::Update { slowly } = request else { return self.0.call(thread, request) };
        let old = self.0.value.read().value().copied();
        slowly.then(dawdle);
        Reply::Done(old.map(|old| self.0.value.set_value(old + INCREMENT)).is_some())
    }
}

#[test]
fn the_value_is_linearizable() {
    assert_linearizable::<_, Real>(START, script);
}

#[test]
fn an_update_that_is_not_atomic_is_rejected() {
    assert_rejected::<_, LosesUpdates>(START, script);
}
