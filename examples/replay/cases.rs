//! Turns JSON nodes into recipes, and plays them.

use std::sync::{LazyLock, mpsc};
use std::time::Duration;

use serde::{Deserialize, Deserializer, Serialize};
use serde_json::{Number, Value};
use tercet::tree::{
    Group, Item, Outcome, Policy, Recipe, Scope, Storage, Tree, Verdict, VirtualClock, timer,
};

static LOG: LazyLock<Storage<Vec<String>>> = LazyLock::new(Storage::new);

/// Any other field, such as an expected result, is skipped.
#[derive(Deserialize)]
#[serde(expecting = "a case, with a name and a root")]
pub struct Case {
    name: String,
    root: Node,
}

#[derive(Serialize)]
pub struct Report {
    name: String,
    log: Vec<String>,
    result: Ending,
    task_count: u64,
    async_count: u64,
}

impl Case {
    pub fn play(self) -> Report {
        let clock = VirtualClock::new();
        let (sender, logs) = mpsc::channel();
        let tree = Tree::new(Group::new().storage(*LOG).child(self.root.0))
            .clock(&clock)
            .on_storage_done(*LOG, move |log| _ = sender.send(std::mem::take(log)));
        let task_count = tree.task_count();
        let mut run = tree.run_async();
        let result = clock.block_on(&mut run).map_or(Ending::Error, |()| Ending::Success);
        let log = logs.try_iter().flatten().collect();
        Report { name: self.name, log, result, task_count, async_count: run.async_count() }
    }
}

#[derive(Clone, Copy, Deserialize, Serialize)]
#[serde(rename_all = "snake_case")]
enum Ending {
    Success,
    Error,
}

#[derive(Clone, Copy, Deserialize)]
#[serde(rename_all = "snake_case")]
enum Setup {
    Continue,
    StopSuccess,
    StopError,
}

#[derive(Deserialize)]
#[serde(rename_all = "snake_case")]
enum PolicyName {
    StopOnError,
    ContinueOnError,
    StopOnSuccess,
    ContinueOnSuccess,
    StopOnFinished,
    FinishAllAndSuccess,
    FinishAllAndError,
}

impl From<PolicyName> for Policy {
    fn from(name: PolicyName) -> Self {
        match name {
            PolicyName::StopOnError => Self::StopOnError,
            PolicyName::ContinueOnError => Self::ContinueOnError,
            PolicyName::StopOnSuccess => Self::StopOnSuccess,
            PolicyName::ContinueOnSuccess => Self::ContinueOnSuccess,
            PolicyName::StopOnFinished => Self::StopOnFinished,
            PolicyName::FinishAllAndSuccess => Self::FinishAllAndSuccess,
            PolicyName::FinishAllAndError => Self::FinishAllAndError,
        }
    }
}

#[derive(Deserialize)]
#[serde(try_from = "Fields")]
struct Node(Recipe);

#[derive(Deserialize)]
#[serde(deny_unknown_fields, expecting = "a task or a group")]
struct Fields {
    #[serde(default, deserialize_with = "present")]
    task: Option<Value>,
    #[serde(default, deserialize_with = "present")]
    group: Option<Value>,
    setup: Setup,
    tweak: Option<Ending>,
    outcome: Option<Ending>,
    delay: Option<Whole>,
    limit: Option<Whole>,
    policy: Option<PolicyName>,
    children: Option<Vec<Node>>,
}

/// A count, which some programs write as `5.0`.
#[derive(Deserialize)]
#[serde(try_from = "Number")]
struct Whole(u64);

impl TryFrom<Number> for Whole {
    type Error = String;

    fn try_from(number: Number) -> Result<Self, String> {
        let exact = |float: &f64| float.fract() == 0.0 && (0.0..9e15).contains(float);
        let whole = number.as_u64().or_else(|| Some(number.as_f64().filter(exact)? as u64));
        whole.map(Self).ok_or_else(|| format!("expected a whole number from 0 up, not {number},"))
    }
}

/// Tells `null` from a field that is missing.
fn present<'de, D: Deserializer<'de>>(field: D) -> Result<Option<Value>, D::Error> {
    Value::deserialize(field).map(Some)
}

impl TryFrom<Fields> for Node {
    type Error = String;

    fn try_from(mut fields: Fields) -> Result<Self, String> {
        let (kind, id) = match (fields.task.take(), fields.group.take()) {
            (Some(id), None) => ("task", id),
            (None, Some(id)) => ("group", id),
            _ => return Err("a node needs either `task` or `group`".to_owned()),
        };
        let fault = |problem: &str| format!("{kind} {id} {problem}");
        let script = Script {
            prefix: if kind == "group" { "group_" } else { "" },
            id: match &id {
                Value::Number(number) => Some(match Whole::try_from(number.clone()) {
                    Ok(Whole(whole)) => whole.to_string(),
                    Err(_) => number.to_string(),
                }),
                Value::String(text) => Some(text.clone()),
                Value::Null if kind == "group" => None,
                _ => return Err(fault("needs a number or a string as its id")),
            },
            setup: fields.setup,
            tweak: fields.tweak,
        };
        let recipe = if kind == "task" { fields.task(script) } else { fields.group(script) };
        recipe.map(Self).map_err(fault)
    }
}

impl Fields {
    fn task(self, script: Script) -> Result<Recipe, &'static str> {
        if self.limit.is_some() || self.policy.is_some() || self.children.is_some() {
            return Err("cannot have a `limit`, a `policy` or `children`");
        }
        let outcome = self.outcome.ok_or("has no `outcome`")?;
        let delay = Duration::from_millis(self.delay.ok_or("has no `delay`")?.0);
        let at_setup = script.clone();
        let step = timer(delay).on_setup(move |scope, timer| {
            if let Ending::Error = outcome {
                timer.set_error("the case says so");
            }
            at_setup.setup(scope)
        });
        Ok(step.on_done(move |scope, _, outcome| script.done(scope, outcome)).into_recipe())
    }

    fn group(self, script: Script) -> Result<Recipe, &'static str> {
        if self.outcome.is_some() || self.delay.is_some() {
            return Err("cannot have an `outcome` or a `delay`");
        }
        let at_setup = script.clone();
        let group = Group::new()
            .limit(self.limit.ok_or("has no `limit`")?.0.try_into().unwrap_or(usize::MAX))
            .policy(self.policy.ok_or("has no `policy`")?.into())
            .children(self.children.ok_or("has no `children`")?.into_iter().map(|child| child.0))
            .on_setup(move |scope| at_setup.setup(scope))
            .on_done(move |scope, outcome| script.done(scope, outcome));
        Ok(group.into_recipe())
    }
}

/// What one node's handlers log and return.
#[derive(Clone)]
struct Script {
    prefix: &'static str,
    id: Option<String>,
    setup: Setup,
    tweak: Option<Ending>,
}

impl Script {
    fn setup(&self, scope: &Scope<'_>) -> Verdict {
        self.log(scope, "setup");
        match self.setup {
            Setup::Continue => Verdict::Continue,
            Setup::StopSuccess => Verdict::Success,
            Setup::StopError => Verdict::error("stopped by its setup handler"),
        }
    }

    fn done(&self, scope: &Scope<'_>, outcome: Outcome) -> Verdict {
        let word = match outcome {
            Outcome::Success => "success",
            Outcome::Error => "error",
            Outcome::Cancel => "cancel",
        };
        self.log(scope, word);
        match self.tweak {
            None => Verdict::Continue,
            Some(Ending::Success) => Verdict::Success,
            Some(Ending::Error) => Verdict::error("tweaked by its done handler"),
        }
    }

    fn log(&self, scope: &Scope<'_>, word: &str) {
        if let Some(id) = &self.id {
            scope.get_mut(*LOG).push(format!("{}{word} {id}", self.prefix));
        }
    }
}
