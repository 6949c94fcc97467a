//! A random graph of derived values, beside recomputing everything from the sources.

use std::sync::atomic::AtomicU32;
use std::sync::atomic::Ordering::Relaxed;
use std::sync::{Arc, Mutex};
use std::time::Duration;

use arbitrary::Arbitrary;
use tercet::policy::Ignore;
use tercet::{AsyncValue, Builder, Completion, Fault, Inline, Progress, Snapshot, Subscription};

/// Indices are taken modulo the number of values that are still held.
#[derive(Clone, Copy, Debug, Arbitrary)]
pub enum Step {
    Source,
    Derive(Rule, u8, u8, u8),
    Subscribe { value: u8, on_executor: bool },
    Drop(u8),
    Write(u8, Write),
    Batch([(u8, Write); 3]),
}

#[derive(Clone, Copy, Debug, PartialEq, Arbitrary)]
pub enum Rule {
    Halve,
    FailIfOdd,
    PanicIfSeven,
    Distinct,
    Sum,
    SumAll,
}

#[derive(Clone, Copy, Debug, Arbitrary)]
pub enum Write {
    Value(u8),
    Error,
    Restart,
    Complete(u8),
}

#[derive(Clone, Debug, PartialEq)]
enum Kind {
    Value(u8),
    Error(String),
    InProgress,
}

type Value = AsyncValue<u8, String>;

fn see(state: &Snapshot<u8, String>) -> Kind {
    match state.result() {
        Some(Ok(&value)) => Kind::Value(value),
        Some(Err(error)) => Kind::Error(error.clone()),
        None => Kind::InProgress,
    }
}

impl Rule {
    fn apply(self, inputs: &[u8]) -> Result<u8, String> {
        match self {
            Self::Halve => Ok(inputs[0] / 2),
            Self::FailIfOdd if inputs[0] % 2 == 1 => Err("odd".into()),
            Self::PanicIfSeven if inputs[0] == 7 => Err(Fault::Panicked("seven".into()).into()),
            _ => Ok(inputs.iter().sum::<u8>() % 16),
        }
    }

    fn arity(self) -> usize {
        match self {
            Self::Sum => 2,
            Self::SumAll => 3,
            _ => 1,
        }
    }
}

struct Node {
    /// `None` once its handle is dropped. It may live on in the values derived from it.
    value: Option<Value>,
    /// `None` for a source.
    rule: Option<(Rule, Vec<usize>)>,
    expected: Kind,
    calls: Arc<AtomicU32>,
    run: Option<Completion<u8, String>>,
    listeners: Vec<(Subscription, Arc<Mutex<Vec<Kind>>>)>,
}

/// Checks every step, and that every closure is freed at the end.
pub fn check(steps: &[Step]) {
    let mut graph = Graph(Vec::new());
    graph.add_source();
    for &step in steps {
        let versions = graph.versions();
        let rounds = graph.apply(step);
        graph.compare(&versions, rounds);
    }
    let closures: Vec<_> = graph.0.iter().map(|node| Arc::downgrade(&node.calls)).collect();
    drop(graph);
    assert!(closures.iter().all(|closure| closure.strong_count() == 0), "a closure was leaked");
}

struct Graph(Vec<Node>);

impl Graph {
    fn pick(&self, index: u8, is_wanted: impl Fn(&Node) -> bool) -> Option<usize> {
        let held = |&at: &usize| self.0[at].value.is_some() && is_wanted(&self.0[at]);
        let choices: Vec<_> = (0..self.0.len()).filter(held).collect();
        usize::from(index).checked_rem(choices.len()).map(|index| choices[index])
    }

    fn value(&self, index: usize) -> &Value {
        self.0[index].value.as_ref().unwrap()
    }

    fn add(&mut self, value: Value, rule: Option<(Rule, Vec<usize>)>, calls: Arc<AtomicU32>) {
        let (value, expected) = (Some(value), Kind::Value(0));
        self.0.push(Node { value, rule, expected, calls, run: None, listeners: Vec::new() });
    }

    fn add_source(&mut self) {
        self.add(Builder::new().policy(Ignore).value(0), None, Arc::default());
    }

    /// Returns how often the step may have recomputed each value.
    fn apply(&mut self, step: Step) -> u32 {
        match step {
            Step::Source => self.add_source(),
            Step::Derive(rule, a, b, c) => {
                let inputs = [a, b, c].map(|index| self.pick(index, |_| true));
                if let Some(inputs) = inputs[..rule.arity()].iter().copied().collect() {
                    self.derive(rule, inputs);
                }
            }
            Step::Subscribe { value, on_executor } => {
                if let Some(index) = self.pick(value, |_| true) {
                    self.subscribe(index, on_executor);
                }
            }
            Step::Drop(index) => {
                // A source with a run stays, since dropping its guard would be a write.
                if let Some(index) = self.pick(index, |node| node.run.is_none()) {
                    self.0[index].value = None;
                    self.0[index].listeners.clear();
                }
            }
            Step::Write(index, write) => _ = self.write(index, write),
            Step::Batch(writes) => {
                let write_all = || writes.map(|(index, write)| self.write(index, write));
                // An outcome that a new run has followed gets a round of its own.
                return 1 + u32::from(tercet::batch(write_all).contains(&true));
            }
        }
        1
    }

    fn derive(&mut self, rule: Rule, inputs: Vec<usize>) {
        let calls = Arc::<AtomicU32>::default();
        let count = Arc::clone(&calls);
        let apply = move |inputs: &[u8]| {
            count.fetch_add(1, Relaxed);
            if rule == Rule::PanicIfSeven && inputs[0] == 7 {
                // Unlike `panic!`, this calls no hook, so a fuzzer goes on.
                std::panic::resume_unwind(Box::new("seven"));
            }
            rule.apply(inputs)
        };
        let first = self.value(inputs[0]);
        let value = match rule {
            Rule::Halve | Rule::PanicIfSeven => first.map(move |&n| apply(&[n]).unwrap()),
            Rule::FailIfOdd => first.try_map(move |&n| apply(&[n])),
            Rule::Distinct => first.distinct(),
            Rule::Sum => {
                first.combine(self.value(inputs[1]), move |&a, &b| apply(&[a, b]).unwrap())
            }
            Rule::SumAll => {
                let values = inputs.iter().map(|&index| self.value(index));
                Value::combine_all(values, move |all| apply(&[*all[0], *all[1], *all[2]]).unwrap())
            }
        };
        self.add(value, Some((rule, inputs)), calls);
    }

    fn subscribe(&mut self, index: usize, on_executor: bool) {
        let heard = Arc::<Mutex<Vec<Kind>>>::default();
        let log = Arc::clone(&heard);
        let listener = move |state: &Snapshot<u8, String>| log.lock().unwrap().push(see(state));
        let subscription = match on_executor {
            true => self.value(index).subscribe_on(Inline, listener),
            false => self.value(index).subscribe(listener),
        };
        assert_eq!(
            heard.lock().unwrap().drain(..).collect::<Vec<_>>(),
            [self.0[index].expected.clone()]
        );
        self.0[index].listeners.push((subscription, heard));
    }

    /// Returns whether it ended a run.
    fn write(&mut self, index: u8, write: Write) -> bool {
        let Some(index) = self.pick(index, |node| node.rule.is_none()) else { return false };
        let Node { value: Some(value), run, expected, .. } = &mut self.0[index] else {
            unreachable!()
        };
        let old_run = run.take();
        let had_run = old_run.is_some();
        *expected = match (write, old_run) {
            (Write::Complete(n), Some(run)) => {
                assert!(run.complete(Ok(n % 16)));
                Kind::Value(n % 16)
            }
            (Write::Value(n) | Write::Complete(n), _superseded) => {
                value.set_value(n % 16);
                Kind::Value(n % 16)
            }
            (Write::Error, _superseded) => {
                value.set_error(index.to_string());
                Kind::Error(index.to_string())
            }
            (Write::Restart, _superseded) => {
                *run = Some(value.restart(Progress::default()));
                Kind::InProgress
            }
        };
        had_run && run.is_none()
    }

    fn versions(&self) -> Vec<Option<(u64, Kind)>> {
        let version =
            |node: &Node| Some((node.value.as_ref()?.read().version(), node.expected.clone()));
        self.0.iter().map(version).collect()
    }

    fn recompute(&self, rule: Rule, inputs: &[usize]) -> Kind {
        let kinds = || inputs.iter().map(|&input| &self.0[input].expected);
        let run = kinds().find(|kind| **kind == Kind::InProgress);
        if let Some(kind) = run.or_else(|| kinds().find(|kind| matches!(kind, Kind::Error(_)))) {
            return kind.clone();
        }
        let number = |kind: &Kind| if let Kind::Value(n) = kind { *n } else { unreachable!() };
        rule.apply(&kinds().map(number).collect::<Vec<_>>()).map_or_else(Kind::Error, Kind::Value)
    }

    fn compare(&mut self, before: &[Option<(u64, Kind)>], rounds: u32) {
        for index in 0..self.0.len() {
            if let Some((rule, inputs)) = &self.0[index].rule {
                self.0[index].expected = self.recompute(*rule, inputs);
            }
            let node = &self.0[index];
            assert!(node.calls.swap(0, Relaxed) <= rounds, "value {index} was computed too often");
            let Some(value) = &node.value else { continue };
            let state = value.snapshot();
            assert_eq!(see(&state), node.expected, "value {index}");
            assert_eq!(value.wait_timeout(Duration::ZERO).is_none(), state.is_in_progress());

            let Some(Some((old_version, old_kind))) = before.get(index) else { continue };
            let changes = state.version() - old_version;
            if let Some((rule, _)) = node.rule {
                assert!(changes <= rounds.into(), "value {index} showed a state in between");
                let is_same_value =
                    matches!(old_kind, Kind::Value(_)) && *old_kind == node.expected;
                assert!(!(rule == Rule::Distinct && is_same_value && rounds == 1 && changes > 0));
            }
            for (_, heard) in &node.listeners {
                let heard = std::mem::take(&mut *heard.lock().unwrap());
                assert!(heard.len() <= rounds as usize);
                assert_eq!(heard.last(), (changes > 0).then_some(&node.expected));
            }
        }
    }
}
