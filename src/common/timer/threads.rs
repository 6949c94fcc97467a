//! The threads behind the real clock.
//!
//! One thread, the keeper, sleeps until the first deadline. It runs no foreign code while it has that
//! duty: a waker may call an executor, which may block or run its work on the spot. So a thread that
//! takes a due action first sees to it that another thread keeps the remaining deadlines.
//!
//! | A thread is | while it | and then it |
//! |---|---|---|
//! | the keeper | sleeps until the first deadline | looks at the agenda |
//! | a spare | sleeps until it is needed | looks at the agenda, or exits if it was not needed for long |
//! | busy | runs one action | looks at the agenda |
//!
//! The invariant: while the agenda has an entry, there is a keeper, or a thread that is about to
//! look. A thread is started only when all are busy, and an idle process has none.

use std::future::poll_fn;
use std::sync::OnceLock;
use std::time::{Duration, Instant};

use super::agenda::{Action, Agenda, Key};
use crate::NewThread;
use crate::raw::{Monitor, Place, Turn, WaitQueue, Wakers, block_on_until, contain, discard};
use crate::shim::{self, global};

const IDLE_EXPIRY: Duration = Duration::from_secs(10);
/// A thread that would be one more than this with nothing to do exits at once.
const MAX_FREE: usize = 3;

struct Crew {
    agenda: Agenda,
    /// The keeper and the spares, each with the deadline that it keeps. A spare's is never.
    asleep: WaitQueue<Duration>,
    /// The threads that are not busy, those that are still starting included.
    free: usize,
    busy: usize,
}

fn crew() -> &'static Monitor<Crew> {
    global!(
        Monitor<Crew> = Monitor::new(Crew {
            agenda: Agenda::new(),
            asleep: WaitQueue::new(),
            free: 0,
            busy: 0,
        })
    )
}

/// The instant at which the real clock stood at zero. The first caller chooses it.
fn origin(now: Instant) -> Instant {
    *global!(OnceLock<Instant> = OnceLock::new()).get_or_init(|| now)
}

pub(super) fn now() -> Duration {
    let now = shim::now();
    now.saturating_duration_since(origin(now))
}

/// `None` if `time` is too far off to name.
pub(super) fn instant_of(time: Duration) -> Option<Instant> {
    origin(shim::now()).checked_add(time)
}

pub(super) fn with_agenda<R>(critical: impl FnOnce(&mut Agenda) -> R) -> R {
    crew().with(|crew, _| critical(&mut crew.agenda))
}

pub(super) fn schedule(deadline: Duration, action: Action) -> Key {
    let (key, needs_thread) =
        crew().with(|crew, wakers| (crew.agenda.add(deadline, action), crew.find_keeper(wakers)));
    if needs_thread {
        start_thread();
    }
    key
}

/// What a thread does after it has looked at the agenda.
enum Step {
    Fire { action: Action, needs_thread: bool },
    Keep(Duration),
    Rest,
    Exit,
}

impl Crew {
    /// The first deadline, unless a sleeping thread will be up by then.
    fn unkept_deadline(&mut self, wakers: &mut Wakers) -> Option<Duration> {
        let mut first = self.agenda.first_deadline();
        self.asleep.serve(wakers, |kept| {
            first.take_if(|first| *kept <= *first);
            Turn::Skip
        });
        first
    }

    /// Restores the invariant. On `true`, the caller owes a call of [`start_thread`].
    #[must_use]
    fn find_keeper(&mut self, wakers: &mut Wakers) -> bool {
        if self.unkept_deadline(wakers).is_none() {
            return false;
        }
        if self.free == 0 {
            self.free = 1;
            return true;
        }
        // If none is asleep, a free thread is about to look.
        let mut turns = [Turn::Serve].into_iter();
        self.asleep.serve(wakers, |_| turns.next().unwrap_or(Turn::Stop));
        false
    }

    /// Decides for a free thread. If it is to sleep, it gets a `place`.
    fn look(
        &mut self,
        now: Duration,
        may_rest: bool,
        place: &mut Place,
        wakers: &mut Wakers,
    ) -> Step {
        self.asleep.leave(place, wakers);
        if let Some(action) = self.agenda.take_due(now) {
            (self.free, self.busy) = (self.free - 1, self.busy + 1);
            Step::Fire { action, needs_thread: self.find_keeper(wakers) }
        } else if let Some(deadline) = self.unkept_deadline(wakers) {
            *place = self.asleep.join(deadline);
            Step::Keep(deadline)
        } else if may_rest && self.free <= MAX_FREE {
            *place = self.asleep.join(Duration::MAX);
            Step::Rest
        } else {
            self.free -= 1;
            Step::Exit
        }
    }
}

fn start_thread() {
    let Err(error) = NewThread::new().thread_name("tercet-timer").spawn(serve) else { return };
    let refused = crew().with(|crew, wakers| {
        crew.free -= 1;
        // A thread that is left will come back to the agenda, if late.
        (crew.free + crew.busy == 0).then(|| crew.agenda.refuse_all(wakers))
    });
    refused.into_iter().flatten().for_each(discard);
    contain(|| log::error!("could not start a timer thread: {error}"));
}

fn serve() {
    let mut place = Place::NONE;
    // The last deadline that a sleep ran into. Under loom, only this moves the clock.
    let mut reached = Duration::ZERO;
    let (mut was_busy, mut may_rest) = (false, true);
    loop {
        let now = now().max(reached);
        let step = crew().with(|crew, wakers| {
            if was_busy {
                (crew.free, crew.busy) = (crew.free + 1, crew.busy - 1);
            }
            crew.look(now, may_rest, &mut place, wakers)
        });
        (was_busy, may_rest) = (matches!(step, Step::Fire { .. }), true);
        match step {
            Step::Fire { action, needs_thread } => {
                if needs_thread {
                    start_thread();
                }
                match action {
                    Action::Wake(waker) => contain(|| waker.wake()),
                    Action::Run(work) => contain(work),
                    Action::Refused => {}
                }
            }
            Step::Keep(deadline) if !is_woken_before(deadline, &mut place) => reached = deadline,
            Step::Keep(_) => {}
            Step::Rest => may_rest = is_woken_before(now.saturating_add(IDLE_EXPIRY), &mut place),
            Step::Exit => return,
        }
    }
}

fn is_woken_before(deadline: Duration, place: &mut Place) -> bool {
    let woken =
        poll_fn(|context| crew().poll(context, |crew, wakers| crew.asleep.poll(place, wakers)));
    block_on_until(woken, instant_of(deadline)).is_some()
}
