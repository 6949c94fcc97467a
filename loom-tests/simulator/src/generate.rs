//! Makes a program from a seed.
//!
//! The waits of a program form no cycle, because things are ranked by their index. Code that a
//! thing's waiters wait for (its run, or the holder of its permits) waits only for things below it,
//! and so does all work that such code submits. A pool has no rank: the kit promises that no size
//! or cap makes such a program hang.

use fastrand::Rng;

use crate::program::{Body, Form, Formula, Millis, Node, On, Op, Pool, Program, Then, Thing};

pub fn generate(seed: u64) -> Program {
    let mut rng = Rng::with_seed(seed);
    // Each program uses a few kinds of operation a lot, which finds more than a little of each.
    let share = rng.u8(2..7);
    let makers = MAKERS
        .iter()
        .filter(|_| rng.u8(..10) < share)
        .flat_map(|&(weight, make)| std::iter::repeat_n(make, weight))
        .collect();
    let unit = if rng.u8(..10) == 0 { 36_000 } else { 1 };
    Generator { rng, makers, unit, pools: 0, things: Vec::new(), budget: 0 }.program()
}

/// Where code runs, and so what it may do.
#[derive(Clone, Copy)]
struct Place {
    /// It may wait only for things below this.
    ceiling: usize,
    /// It may request only runnables below this, or one could request itself for ever.
    request_ceiling: usize,
    /// Zero is a thread's own list, for which nothing waits.
    depth: usize,
}

impl Place {
    fn inside(self) -> Self {
        Self { depth: self.depth + 1, ..self }
    }

    fn below(self, thing: usize) -> Self {
        Self { ceiling: self.ceiling.min(thing), ..self.inside() }
    }
}

const MAX_DEPTH: usize = 4;
const ANY: usize = usize::MAX;

type Maker = fn(&mut Generator, Place) -> Option<Op>;

/// Each kind of operation, with its weight.
const MAKERS: &[(usize, Maker)] = &[
    (4, |g, _| Some(Op::Sleep(g.millis()))),
    (2, |_, at| (at.depth > 0).then_some(Op::Checkpoint)),
    (2, |_, at| (at.depth > 0).then_some(Op::Tick)),
    (1, |_, at| (at.depth > 0).then_some(Op::Panic)),
    (1, |_, at| (at.depth > 0).then_some(Op::Fail)),
    (3, |g, at| (at.depth < 2).then(|| Op::Repeat(g.rng.usize(2..7), g.body(at.inside())))),
    (1, |g, _| Some(Op::Drop(g.thing(ANY, |_| true)?))),
    (2, |g, _| Some(Op::Read(g.value(ANY)?))),
    (3, |g, _| Some(Op::Set(g.source()?))),
    (1, |g, _| Some(Op::SetError(g.source()?))),
    (2, |g, _| Some(Op::Update(g.source()?))),
    (1, |g, _| Some(Op::SetIfChanged(g.source()?))),
    (1, |g, _| Some(Op::Replace(g.source()?))),
    (1, |g, _| Some(Op::TryUpdate(g.source()?))),
    // A batch holds back every derived value, so nothing in it may wait for a thing.
    (2, |g, at| Some(Op::Batch(g.body(at.below(0))))),
    (4, Generator::run),
    (4, Generator::run),
    (2, |g, at| {
        let value = g.source()?;
        Some(Op::Start { value, work: g.body(at.below(value)) })
    }),
    (5, |g, at| {
        let is_runnable = |thing: &Thing| matches!(thing, Thing::Runnable { .. });
        Some(Op::Request(g.thing(at.request_ceiling, is_runnable)?))
    }),
    (2, |g, _| Some(Op::Stop(g.value(ANY)?))),
    (2, |g, _| Some(Op::Pause(g.value(ANY)?, g.millis()))),
    (4, |g, at| Some(Op::Wait(g.value(at.ceiling)?, g.form()))),
    (4, |g, at| Some(Op::Wait(g.value(at.ceiling)?, Form::Block))),
    // A wait that gives up can be for anything, even for the value whose listener it is in.
    (2, |g, _| Some(Op::Wait(g.value(ANY)?, Form::Timeout(g.millis())))),
    (1, |g, at| Some(Op::StopAndWait(g.value(at.ceiling)?, g.form()))),
    (1, |g, _| Some(Op::WaitChanged(g.value(ANY)?, g.millis()))),
    (1, |g, at| Some(Op::Derive(g.value(at.ceiling)?, g.value(at.ceiling)?))),
    (3, |g, at| {
        // Any writer may call it. It reacts only a few times, so it may request anything.
        let react = g.body(Place { ceiling: 0, request_ceiling: ANY, ..at.inside() });
        Some(Op::Listen {
            value: g.value(ANY)?,
            on: g.maybe(Generator::shared_executor),
            unsubscribe_after: g.maybe(Generator::millis),
            react,
        })
    }),
    (2, |g, _| {
        let (interval, delay) = (g.millis(), g.maybe(Generator::millis));
        Some(Op::Observe { value: g.value(ANY)?, interval, delay })
    }),
    (1, |g, _| Some(Op::Drain { on: g.shared_executor(), derived: g.rng.bool(), form: g.form() })),
    (1, |g, _| Some(Op::Ticks { on: g.shared_executor(), interval: g.millis(), form: g.form() })),
    (1, |g, at| (at.depth == 0).then(|| Op::Pester(g.millis()))),
    (1, |g, at| (at.depth == 0).then(|| Op::Refresh(g.shared_executor(), g.millis()))),
    (1, |g, _| {
        let is_closable = |thing: &Thing| matches!(thing, Thing::Semaphore { closable: true, .. });
        Some(Op::Close(g.thing(ANY, is_closable)?))
    }),
    (5, |g, at| {
        let semaphore = g.thing(at.ceiling, |thing| matches!(thing, Thing::Semaphore { .. }))?;
        let (permits, form) = (g.rng.usize(1..3), g.form());
        Some(Op::Hold { semaphore, permits, form, body: g.body(at.below(semaphore)) })
    }),
    (3, |g, at| Some(Op::Submit { pool: g.pool(), form: g.form(), work: g.body(at.inside()) })),
    (4, Generator::spawn),
    (4, Generator::spawn),
    (1, |g, _| {
        let (results, limit) = (g.rng.usize(1..5), g.rng.usize(..3));
        Some(Op::Produce { pool: g.pool(), results, limit, form: g.form() })
    }),
    (2, |g, at| {
        let (pool, work, next) = (g.pool(), g.body(at.inside()), g.body(at.inside()));
        Some(Op::Chain { pool, work, on: g.shared_executor(), next, then: g.then() })
    }),
    (2, |g, at| {
        let (any, pool) = (g.rng.bool(), g.pool());
        Some(Op::Join { any, pool, works: g.bodies(at.inside()), then: g.then() })
    }),
    (2, |g, at| {
        let (pool, items) = (g.pool(), g.rng.usize(..if at.depth < 2 { 6 } else { 2 }));
        Some(Op::Map { pool, items, work: g.body(at.inside()), then: g.then() })
    }),
    (2, |g, at| {
        let (pool, works, wait) = (g.pool(), g.bodies(at.inside()), g.rng.bool());
        Some(Op::Scope { pool, works, wait, meanwhile: g.body(at.inside()) })
    }),
    (1, |g, at| (at.depth == 0 && g.rng.u8(..4) == 0).then_some(Op::Orphan)),
    (1, |g, _| Some(Op::Clear(g.pool()))),
    (1, |g, at| (at.depth == 0).then(|| Op::Shutdown(g.pool()))),
    (1, |g, at| (at.depth == 0).then(|| Op::WaitForDone(g.pool(), g.form()))),
    (3, |g, at| Some(Op::Tree(g.node(at.inside())))),
    (3, |g, at| Some(Op::TreeOn(g.shared_executor(), g.node(at.inside()), g.then()))),
];

struct Generator {
    rng: Rng,
    makers: Vec<Maker>,
    /// The program's unit of time, in milliseconds.
    unit: u32,
    pools: usize,
    things: Vec<Thing>,
    /// How many more operations may be made.
    budget: usize,
}

impl Generator {
    fn program(mut self) -> Program {
        self.pools = self.rng.usize(1..4);
        let pools = (0..self.pools).map(|_| self.new_pool()).collect();
        self.things.push(Thing::Source);
        for _ in 0..self.rng.usize(1..9) {
            let thing = self.new_thing();
            self.things.push(thing);
        }
        let crowd = if self.rng.u8(..12) == 0 { 25 } else { 6 };
        let mut threads: Vec<_> = (0..self.rng.usize(2..crowd)).map(|_| self.thread()).collect();
        let first = self.rng.u32(..6);
        let refused_threads =
            (self.rng.u8(..8) == 0).then(|| (first, first + (1 << self.rng.u32(..9))));
        if self.rng.bool() {
            // A bystander, who shares only the kit's clock with the rest.
            threads.push(vec![Op::Repeat(6, vec![Op::Tree(Node::Timer(Millis(7 * self.unit)))])]);
        }
        let longest = Millis(100 * self.unit);
        Program { longest, refused_threads, pools, things: self.things, threads }
    }

    fn new_pool(&mut self) -> Pool {
        Pool {
            slots: self.pick(&[1, 1, 2, 3]),
            queue_limit: self.maybe(|g| g.rng.usize(..3)),
            extra_threads: self.maybe(|g| g.rng.usize(..3)),
            expiry: self.maybe(Self::millis),
        }
    }

    fn new_thing(&mut self) -> Thing {
        match self.rng.u8(..9) {
            0..2 => Thing::Source,
            2..5 => {
                let slow = Formula::SlowSum(self.millis());
                let formula = self.pick(&[
                    Formula::Sum,
                    Formula::Sum,
                    slow,
                    Formula::FragileSum,
                    Formula::Parity,
                ]);
                let inputs = (0..self.pick(&[1, 1, 2, 2, 3])).filter_map(|_| self.value(ANY));
                Thing::Derived(formula, inputs.collect())
            }
            5..7 => {
                let rank = self.things.len();
                self.budget = 4;
                Thing::Runnable {
                    on: self.shared_executor(),
                    debounce: self.millis(),
                    retries: self.pick(&[0, 0, 2]),
                    max_wait: self.maybe(Self::millis),
                    is_async: self.rng.u8(..4) == 0,
                    work: self.body(Place { ceiling: rank, request_ceiling: rank, depth: 2 }),
                }
            }
            _ => Thing::Semaphore {
                permits: self.pick(&[1, 1, 2, 3]),
                fair: self.rng.bool(),
                closable: self.rng.u8(..3) == 0,
            },
        }
    }

    fn thread(&mut self) -> Body {
        self.budget = 14;
        let top = Place { ceiling: ANY, request_ceiling: ANY, depth: 0 };
        (0..self.rng.usize(1..7)).filter_map(|_| self.op(top)).collect()
    }

    fn body(&mut self, at: Place) -> Body {
        (0..self.rng.usize(..4)).filter_map(|_| self.op(at)).collect()
    }

    fn bodies(&mut self, at: Place) -> Vec<Body> {
        (0..self.rng.usize(..4)).map(|_| self.body(at)).collect()
    }

    fn op(&mut self, at: Place) -> Option<Op> {
        self.budget = self.budget.checked_sub(1).filter(|_| at.depth <= MAX_DEPTH)?;
        (0..4).find_map(|_| {
            let make = *self.rng.choice(&self.makers)?;
            make(self, at)
        })
    }

    fn run(&mut self, at: Place) -> Option<Op> {
        let value = self.source()?;
        let shared = self.shared_executor();
        let on = self.pick(&[shared, shared, shared, shared, On::OwnPool, On::Inline]);
        Some(Op::Run { value, on, supersede: self.rng.bool(), work: self.body(at.below(value)) })
    }

    fn spawn(&mut self, at: Place) -> Option<Op> {
        let (pool, promise, then) = (self.pool(), self.rng.bool(), self.then());
        let work = self.body(at.inside());
        let meanwhile = self.maybe(|g| g.body(at.inside())).unwrap_or_default();
        Some(Op::Spawn { pool, promise, work, meanwhile, then })
    }

    fn node(&mut self, at: Place) -> Node {
        let children = |g: &mut Self| (0..g.rng.usize(1..4)).map(|_| g.node(at.inside())).collect();
        match self.rng.u8(..if at.depth < 3 { 10 } else { 5 }) {
            0..2 => Node::Timer(self.millis()),
            2..4 => {
                let shared = self.shared_executor();
                Node::Call(
                    self.pick(&[shared, shared, shared, On::OwnPool]),
                    self.body(at.inside()),
                )
            }
            4 => self.value(at.ceiling).map_or(Node::Timer(Millis(0)), Node::WaitFor),
            5 => Node::Sequence { passes: self.rng.usize(1..3), children: children(self) },
            6 => Node::Deadline(self.millis(), children(self)),
            7 => Node::Retry(self.millis(), children(self)),
            _ => Node::Parallel {
                limit: self.rng.usize(2..4),
                first_wins: self.rng.bool(),
                children: children(self),
            },
        }
    }

    fn then(&mut self) -> Then {
        match self.rng.u8(..10) {
            0..3 => Then::Detach,
            3..6 => Then::Wait(self.form()),
            6 => Then::Stop,
            7 => Then::Pause(self.millis()),
            8 => Then::Share,
            _ => Then::Watch(if self.rng.bool() { On::Inline } else { self.shared_executor() }),
        }
    }

    fn form(&mut self) -> Form {
        let time = self.millis();
        let (timeout, cancel) = (Form::Timeout(time), Form::Cancel(time));
        self.pick(&[
            Form::Block,
            Form::Block,
            Form::Block,
            timeout,
            Form::Patient,
            Form::Await,
            cancel,
        ])
    }

    /// An executor whose last handle is never dropped while it has work.
    fn shared_executor(&mut self) -> On {
        match self.rng.u8(..12) {
            0..2 => On::NewThread,
            2 => On::Slow(self.millis()),
            _ => On::Pool(self.pool()),
        }
    }

    /// The first pool gets the most work, so that it fills up.
    fn pool(&mut self) -> usize {
        if self.rng.bool() { 0 } else { self.rng.usize(..self.pools) }
    }

    fn source(&mut self) -> Option<usize> {
        self.thing(ANY, |thing| *thing == Thing::Source)
    }

    fn value(&mut self, ceiling: usize) -> Option<usize> {
        self.thing(ceiling, |thing| !matches!(thing, Thing::Semaphore { .. }))
    }

    fn thing(&mut self, ceiling: usize, fits: fn(&Thing) -> bool) -> Option<usize> {
        let below = 0..self.things.len().min(ceiling);
        self.rng.choice(below.filter(|&index| fits(&self.things[index])).collect::<Vec<_>>())
    }

    /// Few different times, so that deadlines often tie.
    fn millis(&mut self) -> Millis {
        Millis(self.pick(&[0, 1, 10, 10, 20, 100]) * self.unit)
    }

    fn maybe<T>(&mut self, make: impl FnOnce(&mut Self) -> T) -> Option<T> {
        (self.rng.u8(..3) == 0).then(|| make(self))
    }

    fn pick<T: Copy>(&mut self, choices: &[T]) -> T {
        choices[self.rng.usize(..choices.len())]
    }
}
