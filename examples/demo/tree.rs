//! The Task tree tab: a tree on the UI thread, whose handlers hold the widgets of its nodes.

use std::cell::{Cell, RefCell};
use std::rc::Rc;
use std::time::Duration;

use fltk::group::Flex;
use fltk::prelude::*;
use tercet::fltk::{AsyncView, LocalJob, Source, spawn_local};
use tercet::tree::{Group, Item, Local, Policy, Recipe, Tree, call_with};
use tercet::{AsyncValue, Error, NewThread, Progress};

use crate::controls::{self, caption, card, fix, hint, row, segments};
use crate::node::{Node, Status};

const POLICIES: &[(&str, Policy)] = &[
    ("Stop on error", Policy::StopOnError),
    ("Continue on error", Policy::ContinueOnError),
    ("Stop on success", Policy::StopOnSuccess),
    ("Continue on success", Policy::ContinueOnSuccess),
    ("Stop on finished", Policy::StopOnFinished),
    ("Finish all, succeed", Policy::FinishAllAndSuccess),
    ("Finish all, fail", Policy::FinishAllAndError),
];

/// The nodes in the order of their rows: a name, a depth, and for a task its milliseconds.
const NODES: [(&str, i32, Option<u64>); 9] = [
    ("release", 0, None),
    ("fetch", 1, Some(600)),
    ("build", 1, None),
    ("linux", 2, Some(1400)),
    ("macos", 2, Some(2200)),
    ("windows", 2, Some(3000)),
    ("android", 2, Some(1800)),
    ("wasm", 2, Some(1000)),
    ("publish", 1, Some(800)),
];

struct Release {
    nodes: RefCell<Vec<Node>>,
    policy: Cell<Policy>,
    limit: Cell<usize>,
    outcome: AsyncValue<()>,
    running: Cell<Option<LocalJob<()>>>,
}

pub fn page() -> Flex {
    let release = Rc::new(Release {
        nodes: RefCell::default(),
        policy: Cell::new(Policy::StopOnError),
        limit: Cell::new(1),
        outcome: AsyncValue::new(()),
        running: Cell::new(None),
    });
    let mut view = None;

    let introduction =
        "Choose a policy and a limit for the build group, and mark tasks that should fail.";
    let mut run = None;
    let page = controls::page(introduction, || {
        row(|| {
            fix(run.insert(controls::primary_button("Run", || {})), 100);
            controls::spacer();
            caption("Policy", 46);
            let this = Rc::clone(&release);
            controls::menu(POLICIES, 190, move |policy| this.policy.set(policy));
            caption("Limit", 38);
            let (limits, this) = ([("1", 1), ("2", 2), ("3", 3), ("All", 0)], Rc::clone(&release));
            segments(&limits, 2, 44, move |limit| this.limit.set(limit));
        });
        card(12, || {
            let nodes = NODES.map(|(name, depth, work)| Node::new(name, depth, work.is_some()));
            release.nodes.replace(nodes.into());
        });
        let footer = card(2, || {
            let footer =
                view.insert(AsyncView::new(&release.outcome, |()| hint("The tree succeeded")));
            footer.set_unbound_child(|| hint("Press Run")).unbind();
        });
        fix(&footer, 58);
    });

    let mut view = view.expect("the footer was filled");
    run.expect("the row was filled").set_callback(move |_| {
        release.run();
        let this = Rc::clone(&release);
        view.bind(Source::with_retry(&release.outcome, move || this.run()));
    });
    page
}

impl Release {
    fn run(&self) {
        // Dropping a tree calls no handler, so the last run cannot mark the nodes of this one.
        self.running.take().iter().for_each(LocalJob::request_stop);
        let nodes = self.nodes.borrow().clone();
        nodes.iter().for_each(|node| node.set_status(Status::Waiting));

        let mut tasks = nodes.iter().zip(NODES).filter_map(|(node, (name, _, milliseconds))| {
            Some(task(name, Duration::from_millis(milliseconds?), node))
        });
        let (fetch, publish) = (tasks.next(), tasks.next_back());
        let build = group(2, &nodes).policy(self.policy.get()).limit(self.limit.get());
        let recipe =
            group(0, &nodes).children(fetch).child(build.children(tasks)).children(publish);
        let recipe = recipe.on_done(move |_, _| nodes.iter().for_each(Node::skip_if_waiting));

        let completion = self.outcome.restart(Progress::new("Releasing"));
        self.running.set(Some(spawn_local(Tree::local(recipe).run_into(completion))));
    }
}

fn group(index: usize, nodes: &[Node]) -> Group<Local> {
    let (starting, ending) = (nodes[index].clone(), nodes[index].clone());
    Group::local()
        .named(NODES[index].0)
        .on_setup(move |_| starting.set_status(Status::Running))
        .on_done(move |_, outcome| ending.set_status(Status::Ended(outcome)))
}

fn task(name: &str, duration: Duration, node: &Node) -> Recipe<Local> {
    let (asked, starting, ending) = (node.clone(), node.clone(), node.clone());
    call_with(NewThread::new(), move |_| {
        let fails = asked.is_marked_to_fail();
        move |progress| work(duration, fails, progress)
    })
    .named(name)
    .on_setup(move |_, call| starting.follow(call.progress()))
    .on_done(move |_, _, outcome| ending.set_status(Status::Ended(outcome)))
    .into_recipe()
}

fn work(duration: Duration, fails: bool, progress: &Progress) -> Result<(), Error> {
    const STEPS: u32 = 50;
    for step in 1..=STEPS {
        progress.sleep(duration / STEPS)?;
        progress.set_steps(step.into(), STEPS.into());
        if fails && step == STEPS * 3 / 5 {
            return Err("it was marked to fail".into());
        }
    }
    Ok(())
}
