//! The task tree beside an interpreter of its documented rules.
//!
//! The interpreter shares nothing with the engine: it recurses, keeps each item's whole history,
//! and works out the next move from that history every time.

use std::collections::VecDeque;
use std::future::poll_fn;
use std::panic::resume_unwind;
use std::pin::Pin;
use std::sync::{Arc, Mutex};
use std::task::Poll;
use std::time::Duration;

use arbitrary::Arbitrary;
use tercet::tree::{
    Barrier, Event, Group, Item, Mode, Outcome, Plan, Policy, Recipe, Scope, Step, Storage, Tree,
    Verdict, VirtualClock, future, if_then, inline, nested, timer, wait_for_barrier,
};

#[derive(Debug, Clone, Arbitrary)]
pub struct Scenario {
    /// The items in preorder.
    items: [Choice; 32],
    barrier_advances: u8,
    interruption: Interruption,
    local: bool,
}

#[derive(Debug, Clone, Copy, Arbitrary)]
enum Interruption {
    None,
    /// The handler that writes this line of the log cancels the tree.
    CancelAtLine(u8),
    /// The tree is dropped once this many milliseconds have been played.
    DropAfter(u8),
}

#[derive(Debug, Clone, Copy, Default, Arbitrary)]
struct Choice {
    kind: u8,
    size: u8,
    limit: u8,
    policy: u8,
    passes: u8,
    setup: u8,
    tweak: u8,
    mask: u8,
    flag: bool,
}

/// Runs the real tree and the model, and panics if they differ.
pub fn check(scenario: &Scenario) {
    let mut choices = scenario.items.into_iter().enumerate();
    let children = vec![Node::parse(&mut choices, 0, 1)];
    // The outer timeout ends a tree that waits for a barrier in vain.
    let root = Node { id: 99, kind: Kind::Timeout(PATIENCE), children, ..Node::default() };
    let advances = usize::from(scenario.barrier_advances % 3);
    let interruption = match scenario.interruption {
        Interruption::CancelAtLine(line) => Interruption::CancelAtLine(line % 48),
        Interruption::DropAfter(time) => Interruption::DropAfter(time % 12),
        Interruption::None => Interruption::None,
    };
    let real = play(&root, advances, interruption, scenario.local);
    assert_eq!(real, Model::play(&root, advances, interruption), "{root:#?}");
}

const PATIENCE: u64 = 1000;
const OUTCOMES: [Outcome; 3] = [Outcome::Success, Outcome::Error, Outcome::Cancel];
const POLICIES: [Policy; 7] = [
    Policy::StopOnError,
    Policy::ContinueOnError,
    Policy::StopOnSuccess,
    Policy::ContinueOnSuccess,
    Policy::StopOnFinished,
    Policy::FinishAllAndSuccess,
    Policy::FinishAllAndError,
];

/// An error holds the ids from the item down to the one at fault.
type Ending = Result<(), Vec<usize>>;

#[derive(Debug, Default, PartialEq)]
struct Record {
    log: Vec<String>,
    /// `None` if the tree was dropped. A cancel is an error with no path.
    result: Option<Ending>,
    task_count: u64,
    async_count: u64,
    elapsed: u64,
}

#[derive(Debug, Clone, Default)]
struct Node {
    id: usize,
    kind: Kind,
    children: Vec<Node>,
    /// Whether a task's work succeeds, or a group declares the storage.
    flag: bool,
    setup: Say,
    tweak: Say,
    mask: Vec<Outcome>,
}

#[derive(Debug, Clone, Copy, Default)]
enum Kind {
    Timer(u64),
    #[default]
    Inline,
    Advance,
    Wait,
    Yield,
    Group {
        limit: usize,
        policy: Policy,
        passes: Passes,
    },
    Not,
    And,
    Or,
    If,
    Timeout(u64),
    Nested,
}

#[derive(Debug, Clone, Copy)]
enum Passes {
    Once,
    Counted(usize),
    Uncounted(usize),
}

#[derive(Debug, Clone, Copy, Default)]
enum Say {
    #[default]
    Nothing,
    Success,
    Error,
    Panic,
}

impl Say {
    fn new(byte: u8) -> Self {
        *[Self::Success, Self::Error, Self::Panic]
            .get(usize::from(byte % 20))
            .unwrap_or(&Self::Nothing)
    }

    fn verdict(self) -> Verdict {
        match self {
            Self::Nothing => Verdict::Continue,
            Self::Success => Verdict::Success,
            Self::Error => Verdict::error("said the handler"),
            Self::Panic => resume_unwind(Box::new("in a handler")),
        }
    }

    fn ending(self) -> Option<Ending> {
        match self {
            Self::Nothing => None,
            Self::Success => Some(Ok(())),
            Self::Error | Self::Panic => Some(Err(Vec::new())),
        }
    }
}

impl Node {
    /// `runs` is how often the loops around it can run this item.
    fn parse(choices: &mut impl Iterator<Item = (usize, Choice)>, depth: u8, runs: usize) -> Self {
        let (id, choice) = choices.next().unwrap_or((50, Choice::default()));
        let (size, count) = (choice.size % 4, usize::from(choice.passes / 6 % 4));
        let passes = match choice.passes % 6 {
            0 if runs < 9 => Passes::Counted(count),
            1 if runs < 9 => Passes::Uncounted(count),
            _ => Passes::Once,
        };
        let policy = POLICIES[usize::from(choice.policy % 7)];
        let group = Kind::Group { limit: usize::from(choice.limit % 4), policy, passes };
        let (kind, children) = match choice.kind % if depth < 5 { 22 } else { 10 } {
            _ if depth == 0 => (group, size + 2),
            0..=4 => (Kind::Timer(size.into()), 0),
            5 => (Kind::Inline, 0),
            6 | 7 => (Kind::Advance, 0),
            8 => (Kind::Wait, 0),
            9 => (Kind::Yield, 0),
            10 => (Kind::Not, 1),
            11 => (Kind::And, 2),
            12 => (Kind::Or, 2),
            13 => (Kind::If, size + 2),
            14 => (Kind::Timeout(size.into()), 1),
            15 => (Kind::Nested, 1),
            _ => (group, choice.size % 5),
        };
        let runs = runs * if matches!(passes, Passes::Once) { 1 } else { count.max(1) };
        let is_masked_out = |index: usize| choice.mask >= 192 && choice.mask >> index & 1 == 0;
        Self {
            id,
            kind,
            children: (0..children).map(|_| Self::parse(choices, depth + 1, runs)).collect(),
            flag: choice.flag,
            setup: Say::new(choice.setup),
            tweak: Say::new(choice.tweak),
            mask: (0..3).filter(|&i| !is_masked_out(i)).map(|i| OUTCOMES[i]).collect(),
        }
    }

    fn is_task(&self) -> bool {
        matches!(
            self.kind,
            Kind::Timer(_) | Kind::Inline | Kind::Advance | Kind::Wait | Kind::Yield
        )
    }

    fn has_handlers(&self) -> bool {
        self.is_task() || matches!(self.kind, Kind::Group { .. })
    }

    /// Only items with handlers are named.
    fn path(&self, below: Vec<usize>) -> Vec<usize> {
        self.has_handlers().then_some(self.id).into_iter().chain(below).collect()
    }

    fn task_count(&self) -> u64 {
        let body: u64 = self.children.iter().map(Self::task_count).sum();
        match self.kind {
            Kind::Group { passes: Passes::Counted(passes), .. } => body * passes as u64,
            Kind::Nested => 1,
            _ => body + u64::from(self.is_task()),
        }
    }
}

/// One line of the log. `calls` counts the handlers that have seen the nearest storage.
fn line(id: usize, outcome: Option<Outcome>, passes: &[usize], calls: u32) -> String {
    format!("{id} {outcome:?} in passes {passes:?}, call {calls}")
}

/// Builds the real recipe.
#[derive(Clone)]
struct Builder {
    log: Arc<Mutex<Vec<String>>>,
    calls: Storage<u32>,
    barrier: Barrier,
    interruption: Interruption,
}

impl Builder {
    fn handler(
        &self,
        id: usize,
        say: Say,
    ) -> impl Fn(&Scope<'_>, Option<Outcome>) -> Verdict + use<> {
        let this = self.clone();
        move |scope, outcome| {
            let mut calls = scope.get_mut(this.calls);
            *calls += 1;
            let mut log = this.log.lock().unwrap();
            if matches!(this.interruption, Interruption::CancelAtLine(at) if log.len() == usize::from(at))
            {
                scope.progress().request_stop();
            }
            log.push(line(id, outcome, &Vec::from_iter(scope.indices()), *calls));
            drop(log);
            say.verdict()
        }
    }

    fn step(&self, node: &Node, step: Step<impl Plan<Task: Send> + Send + Sync>) -> Recipe {
        let (setup, done) = (self.handler(node.id, node.setup), self.handler(node.id, node.tweak));
        step.named(node.id.to_string())
            .on_setup(move |scope, _| setup(scope, None))
            .on_done_if(&node.mask, move |scope, _, outcome| done(scope, Some(outcome)))
            .into_recipe()
    }

    fn build(&self, node: &Node) -> Recipe {
        let mut children = node.children.iter().map(|child| self.build(child));
        let mut child = || children.next().unwrap();
        let (succeeds, barrier) = (node.flag, self.barrier);
        let work = move || if succeeds { Ok(()) } else { Err("the work failed".into()) };
        match node.kind {
            Kind::Timer(delay) => {
                let timer = timer(Duration::from_millis(delay)).on_setup(move |_, timer| {
                    work().unwrap_or_else(|error| timer.set_error(error))
                });
                self.step(node, timer)
            }
            Kind::Inline => self.step(node, inline(move |_| work())),
            Kind::Advance => {
                let advance = inline(move |scope| scope.barrier(barrier).advance());
                self.step(node, advance)
            }
            Kind::Wait => self.step(node, wait_for_barrier(barrier)),
            Kind::Yield => {
                let yielding = future(move |_| {
                    let mut has_yielded = false;
                    poll_fn(move |context| {
                        // The second time, this leaves a stale wake-up behind.
                        context.waker().wake_by_ref();
                        let is_ready = std::mem::replace(&mut has_yielded, true);
                        if is_ready { Poll::Ready(work()) } else { Poll::Pending }
                    })
                });
                self.step(node, yielding)
            }
            Kind::Not => child().not(),
            Kind::And => child().and(child()),
            Kind::Or => child().or(child()),
            Kind::If => {
                let mut branches = if_then(child(), child());
                for _ in 1..node.children.len() / 2 {
                    branches = branches.else_if(child(), child());
                }
                match children.next() {
                    Some(body) => branches.otherwise(body),
                    None => branches.into_recipe(),
                }
            }
            Kind::Timeout(delay) => child().timeout(Duration::from_millis(delay)),
            Kind::Nested => {
                let inner = child();
                nested(move |_| inner.clone())
            }
            Kind::Group { limit, policy, passes } => {
                let setup = self.handler(node.id, node.setup);
                let done = self.handler(node.id, node.tweak);
                let group = Group::new()
                    .named(node.id.to_string())
                    .limit(limit)
                    .policy(policy)
                    .children(children)
                    .on_setup(move |scope| setup(scope, None))
                    .on_done_if(&node.mask, move |scope, outcome| done(scope, Some(outcome)));
                let group = if node.flag { group.storage(self.calls) } else { group };
                match passes {
                    Passes::Once => group,
                    Passes::Counted(passes) => group.repeat(passes),
                    Passes::Uncounted(passes) => {
                        group.repeat_while(move |scope| scope.index() < passes)
                    }
                }
                .into_recipe()
            }
        }
    }
}

fn play(root: &Node, advances: usize, interruption: Interruption, local: bool) -> Record {
    let (calls, barrier) = (Storage::new(), Barrier::new(advances));
    let builder = Builder { log: Arc::default(), calls, barrier, interruption };
    let recipe = Group::new().storage(calls).barrier(barrier).child(builder.build(root));
    let events = Arc::new(Mutex::new(Vec::new()));
    let heard = Arc::clone(&events);
    let listener = move |event| heard.lock().unwrap().push(event);
    let mut record = match local {
        true => drive(Tree::local(recipe).on_event(listener), interruption),
        false => drive(Tree::new(recipe).on_event(listener), interruption),
    };
    check_events(&events.lock().unwrap(), &record);
    record.log = builder.log.lock().unwrap().clone();
    assert_eq!(Arc::strong_count(&builder.log), 1, "a handler was leaked");
    record
}

fn drive<M: Mode>(tree: Tree<(), M>, interruption: Interruption) -> Record {
    let clock = VirtualClock::new();
    let task_count = tree.task_count();
    let mut run = tree.clock(&clock).run_async();
    let mut patience = clock.sleep(match interruption {
        Interruption::DropAfter(time) => Duration::from_micros(u64::from(time) * 1000 + 500),
        _ => Duration::MAX,
    });
    let result = clock.block_on(poll_fn(|context| match Pin::new(&mut run).poll(context) {
        Poll::Ready(result) => Poll::Ready(Some(result)),
        Poll::Pending => Pin::new(&mut patience).poll(context).map(|_| None),
    }));
    let result = result.map(|result| {
        result.map_err(|failure| failure.path().map(|name| name.parse().unwrap()).collect())
    });
    let elapsed = clock.now().as_millis() as u64;
    Record { log: Vec::new(), result, task_count, async_count: run.async_count(), elapsed }
}

fn check_events(events: &[Event], record: &Record) {
    let total = record.task_count;
    assert_eq!(events[..2], [Event::Started, Event::Progress { done: 0, total }]);
    let (mut progress, mut waits, mut endings) = (0, 0, 0);
    for event in &events[2..] {
        assert_eq!(endings, 0, "an event came after the last");
        match *event {
            Event::Progress { done, total: maximum } => {
                assert!(progress < done && done <= total && maximum == total, "{events:?}");
                progress = done;
            }
            Event::AsyncCount(count) => {
                waits += 1;
                assert_eq!(count, waits);
            }
            Event::Done(outcome) => {
                endings += 1;
                assert_eq!(progress, total);
                assert_eq!(outcome == Outcome::Success, record.result == Some(Ok(())));
            }
            _ => panic!("unexpected {event:?}"),
        }
    }
    assert_eq!((waits, endings), (record.async_count, usize::from(record.result.is_some())));
}

/// A running item in the model.
struct Live<'a> {
    node: &'a Node,
    serial: usize,
    /// Innermost first.
    passes: Vec<usize>,
    storage: usize,
    started: usize,
    running: Vec<Live<'a>>,
    results: Vec<Ending>,
    /// A setup stop, or a timeout that has fired.
    forced: Option<Ending>,
}

enum Move {
    Start { child: usize, pass: Option<usize> },
    Wait,
    End(Ending),
}

impl Live<'_> {
    fn next_move(&self) -> Move {
        let (results, children) = (&self.results[..], &self.node.children);
        let start = |child| match self.running.is_empty() {
            true => Move::Start { child, pass: None },
            false => Move::Wait,
        };
        if let Some(forced) = &self.forced {
            return Move::End(forced.clone());
        }
        match (self.node.kind, results) {
            (Kind::Group { limit, policy, passes }, _) => self.group_move(limit, policy, passes),
            (_, []) => start(0),
            (Kind::Not, [Ok(())]) => Move::End(Err(Vec::new())),
            (Kind::Not, _) => Move::End(Ok(())),
            (Kind::And, [Ok(())]) | (Kind::Or, [Err(_)]) => start(1),
            (Kind::If, _) => {
                let branches = children.len() / 2;
                let failed = results.iter().take(branches).take_while(|r| r.is_err()).count();
                match &results[failed..] {
                    [] if 2 * failed < children.len() => start(2 * failed),
                    [] => Move::End(Ok(())),
                    [Ok(())] if failed < branches => start(2 * failed + 1),
                    [.., body] => Move::End(body.clone()),
                }
            }
            (_, [.., last]) => Move::End(last.clone()),
        }
    }

    fn group_move(&self, limit: usize, policy: Policy, passes: Passes) -> Move {
        let decisive = self.results.iter().find(|result| match policy {
            Policy::StopOnError => result.is_err(),
            Policy::StopOnSuccess => result.is_ok(),
            _ => policy == Policy::StopOnFinished,
        });
        if let Some(result) = decisive {
            return Move::End(result.clone());
        }
        let width = self.node.children.len();
        let count = match passes {
            Passes::Once => None,
            Passes::Counted(count) | Passes::Uncounted(count) => Some(count),
        };
        if self.started < width * count.unwrap_or(1) && (limit == 0 || self.running.len() < limit) {
            return Move::Start {
                child: self.started % width,
                pass: count.map(|_| self.started / width),
            };
        }
        if !self.running.is_empty() {
            return Move::Wait;
        }
        let mut errors = self.results.iter().filter(|result| result.is_err()).cloned();
        Move::End(match policy {
            Policy::StopOnError | Policy::ContinueOnError => errors.next().unwrap_or(Ok(())),
            Policy::FinishAllAndSuccess => Ok(()),
            Policy::FinishAllAndError => errors.next().unwrap_or(Err(Vec::new())),
            _ if self.results.contains(&Ok(())) => Ok(()),
            _ => errors.next_back().unwrap_or(Err(Vec::new())),
        })
    }
}

#[derive(Default)]
struct Model {
    record: Record,
    serials: usize,
    storages: Vec<u32>,
    /// Deadlines and serials.
    timers: Vec<(u64, usize)>,
    woken: Vec<usize>,
    waiters: Vec<usize>,
    missing_advances: usize,
    cancel_at: Option<usize>,
}

impl Model {
    fn play(root: &Node, missing_advances: usize, interruption: Interruption) -> Record {
        let mut model = Self { missing_advances, storages: vec![0], ..Self::default() };
        let mut last_moment = u64::MAX;
        match interruption {
            Interruption::CancelAtLine(line) => model.cancel_at = Some(line.into()),
            Interruption::DropAfter(time) => last_moment = time.into(),
            Interruption::None => {}
        }
        model.record.task_count = root.task_count();
        let (mut live, mut result) = model.start(root, Vec::new(), 0);
        let mut round = VecDeque::new();
        while result.is_none() && !model.is_cancelled() {
            model.record.async_count += 1;
            result = loop {
                if let Some(serial) = round.pop_front() {
                    match model.deliver(&mut live, serial) {
                        Some(result) => break result,
                        None => continue,
                    }
                }
                round.extend(model.woken.drain(..));
                model.timers.sort_unstable();
                if round.is_empty() {
                    model.record.elapsed = model.timers[0].0.min(last_moment);
                    if model.timers[0].0 > last_moment {
                        return model.record;
                    }
                }
                let now = model.record.elapsed;
                round.extend(
                    model.timers.extract_if(.., |timer| timer.0 <= now).map(|timer| timer.1),
                );
            };
        }
        if result.is_none() {
            model.cancel(&live);
        }
        // The real root is a group around this one, so it is still running when this one ends.
        model.record.result = if model.is_cancelled() { Some(Err(Vec::new())) } else { result };
        model.record
    }

    fn is_cancelled(&self) -> bool {
        self.cancel_at.is_some_and(|line| self.record.log.len() > line)
    }

    /// Calls the setup handler, or with an outcome the done handler.
    fn call(&mut self, live: &Live<'_>, outcome: Option<Outcome>) -> Option<Ending> {
        let node = live.node;
        if !node.has_handlers() || outcome.is_some_and(|outcome| !node.mask.contains(&outcome)) {
            return None;
        }
        self.storages[live.storage] += 1;
        self.record.log.push(line(node.id, outcome, &live.passes, self.storages[live.storage]));
        if outcome.is_some() { node.tweak.ending() } else { node.setup.ending() }
    }

    fn start<'a>(
        &mut self,
        node: &'a Node,
        passes: Vec<usize>,
        mut storage: usize,
    ) -> (Live<'a>, Option<Ending>) {
        self.serials += 1;
        let serial = self.serials;
        if node.flag && matches!(node.kind, Kind::Group { .. }) {
            storage = self.storages.len();
            self.storages.push(0);
        }
        let (running, results) = (Vec::new(), Vec::new());
        let mut live =
            Live { node, serial, passes, storage, started: 0, running, results, forced: None };
        live.forced = self.call(&live, None);
        if let Some(stop) = live.forced.clone().filter(|_| node.is_task()) {
            return (live, Some(stop.map_err(|below| node.path(below))));
        }
        let mut ends_at_once = false;
        match node.kind {
            Kind::Timer(delay) | Kind::Timeout(delay) => {
                self.timers.push((self.record.elapsed + delay, serial));
            }
            Kind::Yield => self.woken.push(serial),
            Kind::Wait if self.missing_advances > 0 => self.waiters.push(serial),
            Kind::Advance => {
                ends_at_once = true;
                self.missing_advances = self.missing_advances.saturating_sub(1);
                if self.missing_advances == 0 {
                    self.woken.append(&mut self.waiters);
                }
            }
            _ => ends_at_once = true,
        }
        let result = match node.is_task() {
            true => ends_at_once.then(|| self.end_task(&live)),
            false => self.proceed(&mut live),
        };
        (live, result)
    }

    fn proceed(&mut self, live: &mut Live<'_>) -> Option<Ending> {
        while !self.is_cancelled() {
            match live.next_move() {
                Move::Wait => break,
                Move::Start { child, pass } => {
                    live.started += 1;
                    let passes = pass.into_iter().chain(live.passes.iter().copied()).collect();
                    match self.start(&live.node.children[child], passes, live.storage) {
                        (_, Some(result)) => live.results.push(result),
                        (child, None) => live.running.push(child),
                    }
                }
                Move::End(result) => {
                    live.running.iter().for_each(|child| self.cancel(child));
                    return Some(self.end(live, result));
                }
            }
        }
        None
    }

    /// `None` if no running item has this serial, and otherwise whether `live` ended.
    fn deliver(&mut self, live: &mut Live<'_>, serial: usize) -> Option<Option<Ending>> {
        if live.serial == serial && live.node.is_task() {
            return Some(Some(self.end_task(live)));
        }
        if live.serial == serial {
            live.forced = Some(Err(live.node.children[0].path(Vec::new())));
            return Some(self.proceed(live));
        }
        let mut running = live.running.iter_mut().enumerate();
        let (index, result) =
            running.find_map(|(i, child)| Some((i, self.deliver(child, serial)?)))?;
        let Some(result) = result else { return Some(None) };
        live.running.remove(index);
        live.results.push(result);
        Some(self.proceed(live))
    }

    fn end_task(&mut self, live: &Live<'_>) -> Ending {
        let succeeds = live.node.flag || matches!(live.node.kind, Kind::Advance | Kind::Wait);
        self.end(live, if succeeds { Ok(()) } else { Err(Vec::new()) })
    }

    fn end(&mut self, live: &Live<'_>, real: Ending) -> Ending {
        self.timers.retain(|timer| timer.1 != live.serial);
        let outcome = if real.is_ok() { Outcome::Success } else { Outcome::Error };
        self.call(live, Some(outcome)).unwrap_or(real).map_err(|below| live.node.path(below))
    }

    fn cancel(&mut self, live: &Live<'_>) {
        self.timers.retain(|timer| timer.1 != live.serial);
        live.running.iter().for_each(|child| self.cancel(child));
        self.call(live, Some(Outcome::Cancel));
    }
}
