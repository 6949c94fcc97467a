//! Cuts a failing program down, one edit at a time.
//!
//! No edit can add a cycle of waits: each removes something, or moves code to a place where less
//! waits for it.

use std::mem;

use crate::program::{Body, Form, Formula, Millis, Node, On, Op, Program, Then, Thing};

/// Returns the smallest program found for which `still_fails` holds.
pub fn shrink(mut program: Program, mut still_fails: impl FnMut(&Program) -> bool) -> Program {
    loop {
        let (mut index, mut has_shrunk) = (0, false);
        loop {
            let mut candidate = program.clone();
            let mut editor = Editor { skip: Some(index) };
            editor.program(&mut candidate);
            if editor.skip.is_some() {
                break;
            } else if still_fails(&candidate) {
                (program, has_shrunk) = (candidate, true);
            } else {
                index += 1;
            }
        }
        if !has_shrunk {
            return program;
        }
    }
}

/// Walks a program, passes over `skip` possible edits, and makes the next.
struct Editor {
    skip: Option<usize>,
}

impl Editor {
    fn is_due(&mut self) -> bool {
        let is_due = self.skip == Some(0);
        self.skip = self.skip.and_then(|skip| skip.checked_sub(1));
        is_due
    }

    fn simplify<T: PartialEq>(&mut self, part: &mut T, simplest: T) {
        if *part != simplest && self.is_due() {
            *part = simplest;
        }
    }

    fn lower(&mut self, count: &mut usize) {
        self.simplify(count, count.saturating_sub(1).max(1));
    }

    fn remove_one<T>(&mut self, list: &mut Vec<T>, keep: usize) {
        if list.len() > keep
            && let Some(index) = (0..list.len()).find(|_| self.is_due())
        {
            list.remove(index);
        }
    }

    fn program(&mut self, program: &mut Program) {
        self.remove_one(&mut program.threads, 1);
        self.simplify(&mut program.refused_threads, None);
        program.things.iter_mut().rev().for_each(|thing| self.simplify(thing, Thing::Unused));
        program.threads.iter_mut().for_each(|body| self.body(body));
        program.things.iter_mut().for_each(|thing| self.thing(thing));
        if program.things.last() == Some(&Thing::Unused) && self.is_due() {
            program.things.pop();
        }
        self.remove_one(&mut program.pools, 1);
        for pool in &mut program.pools {
            self.simplify(&mut pool.queue_limit, None);
            self.simplify(&mut pool.extra_threads, None);
            self.simplify(&mut pool.expiry, None);
            self.lower(&mut pool.slots);
        }
    }

    fn thing(&mut self, thing: &mut Thing) {
        match thing {
            Thing::Derived(formula, inputs) => {
                self.simplify(formula, Formula::Sum);
                self.remove_one(inputs, 1);
            }
            Thing::Runnable { on, debounce, retries, max_wait, is_async, work } => {
                self.simplify(max_wait, None);
                self.simplify(is_async, false);
                self.simplify(on, On::NewThread);
                self.simplify(debounce, Millis(0));
                self.simplify(retries, 0);
                self.body(work);
            }
            Thing::Semaphore { permits, .. } => self.lower(permits),
            Thing::Unused | Thing::Source => {}
        }
    }

    fn body(&mut self, body: &mut Body) {
        self.remove_one(body, 0);
        for index in 0..body.len() {
            if let Some(inner) = inner_body(&mut body[index])
                && self.is_due()
            {
                let inner = mem::take(inner);
                body.splice(index..=index, inner);
                return;
            }
        }
        body.iter_mut().for_each(|op| self.op(op));
    }

    fn bodies(&mut self, bodies: &mut Vec<Body>) {
        self.remove_one(bodies, 0);
        bodies.iter_mut().for_each(|body| self.body(body));
    }

    fn op(&mut self, op: &mut Op) {
        if let Some(inner) = inner_body(op) {
            self.body(inner);
        }
        match op {
            Op::Repeat(times, _) => self.lower(times),
            Op::Run { on, .. } | Op::Refresh(on, _) => self.simplify(on, On::NewThread),
            Op::Listen { on, unsubscribe_after, .. } => {
                self.simplify(on, None);
                self.simplify(unsubscribe_after, None);
            }
            Op::Drain { on, form, .. } | Op::Ticks { on, form, .. } => {
                self.simplify(on, On::NewThread);
                self.simplify(form, Form::Block);
            }
            Op::Chain { on, next, then, .. } => {
                self.simplify(on, On::NewThread);
                self.body(next);
                self.then(then);
            }
            Op::Join { works, then, .. } => {
                self.bodies(works);
                self.then(then);
            }
            Op::Map { items, then, .. } => {
                self.lower(items);
                self.then(then);
            }
            Op::Scope { works, .. } => self.bodies(works),
            Op::Observe { delay, .. } => self.simplify(delay, None),
            Op::Wait(_, form)
            | Op::StopAndWait(_, form)
            | Op::WaitForDone(_, form)
            | Op::Hold { form, .. }
            | Op::Produce { form, .. }
            | Op::Submit { form, .. } => self.simplify(form, Form::Block),
            Op::Spawn { promise, meanwhile, then, .. } => {
                self.body(meanwhile);
                self.simplify(promise, false);
                self.then(then);
            }
            Op::Tree(root) => self.node(root),
            Op::TreeOn(on, root, then) => {
                self.simplify(on, On::NewThread);
                self.node(root);
                self.then(then);
            }
            _ => {}
        }
    }

    fn then(&mut self, then: &mut Then) {
        self.simplify(then, Then::Detach);
        if *then != Then::Detach {
            self.simplify(then, Then::Wait(Form::Block));
        }
    }

    fn node(&mut self, node: &mut Node) {
        match node {
            Node::Call(on, work) => {
                self.simplify(on, On::NewThread);
                self.body(work);
            }
            Node::Sequence { children, .. }
            | Node::Parallel { children, .. }
            | Node::Retry(_, children)
            | Node::Deadline(_, children) => {
                if let Some(index) = (0..children.len()).find(|_| self.is_due()) {
                    *node = children.swap_remove(index);
                    return;
                }
                self.remove_one(children, 1);
                children.iter_mut().for_each(|child| self.node(child));
            }
            Node::Timer(_) | Node::WaitFor(_) => {}
        }
    }
}

fn inner_body(op: &mut Op) -> Option<&mut Body> {
    match op {
        Op::Repeat(_, body)
        | Op::Batch(body)
        | Op::Chain { work: body, .. }
        | Op::Map { work: body, .. }
        | Op::Scope { meanwhile: body, .. }
        | Op::Hold { body, .. }
        | Op::Listen { react: body, .. }
        | Op::Run { work: body, .. }
        | Op::Start { work: body, .. }
        | Op::Submit { work: body, .. }
        | Op::Spawn { work: body, .. }
        | Op::Tree(Node::Call(_, body))
        | Op::TreeOn(_, Node::Call(_, body), _) => Some(body),
        _ => None,
    }
}
