//! The engine's steps: starting, judging, ending and cancelling items.

use std::mem;
use std::sync::Arc;
use std::task::{Poll, Waker};

use super::frames::{Body, Seat, TaskFrame};
use super::{BUDGET, Engine};
use crate::tree::leaf::{Alarm, Leaf, Live, Started, attempt, dispose};
use crate::tree::mode::{Notice, Stored};
use crate::tree::outcome::Ending;
use crate::tree::recipe::{Flow, Kind, Spec};
use crate::tree::scope::Id;
use crate::tree::{Failure, Mode, Outcome, Recipe, Verdict};
use crate::{Fault, raw};

impl<M: Mode> Engine<M> {
    /// Takes one step in the group under the cursor.
    pub(super) fn advance(&mut self, id: Id) {
        let group = self.frames.group_mut(id);
        let has_room = group.spec.limit == 0 || group.running < group.spec.limit;
        if let Some(decision) = group.decision.take() {
            while let Some(child) = self.frames.group(id).first {
                self.cancel(child, true);
            }
            self.finish(id, decision);
        } else if has_room && !group.is_exhausted {
            self.start_next(id);
        } else if group.running == 0 {
            let result = group.spec.policy.conclude(mem::take(&mut group.tally));
            self.finish(id, result);
        } else {
            let was_starting = mem::take(&mut group.is_starting);
            self.cursor = self.frames.frame(id).seat.parent.filter(|_| was_starting);
        }
    }

    fn start_next(&mut self, id: Id) {
        if self.look_at_urgent_trigger(id) {
            return;
        }
        let position = self.frames.position_in(id);
        match self.has_next(id) {
            Ok(true) => {}
            Ok(false) => return self.frames.group_mut(id).is_exhausted = true,
            Err(panic) => return self.frames.group_mut(id).decision = Some(Err(panic)),
        }
        let group = self.frames.group_mut(id);
        let Recipe { name, tasks, kind } = match group.spec.flow {
            Flow::Retry(_, delays) if group.next == 1 => {
                Recipe::alarm(Alarm::Pause(delays.after(group.pass as u32)))
            }
            _ => group.spec.children[group.next].clone(),
        };
        let is_trigger = matches!(group.spec.flow, Flow::Guarded) && group.next == 0;
        group.next += 1;
        if group.spec.is_loop() && group.next == group.spec.children.len() {
            (group.next, group.pass) = (0, group.pass.saturating_add(1));
            self.open_passes += u32::from(!matches!(group.spec.flow, Flow::Repeat(_)));
        }
        let share = self.take_share(id, tasks);
        self.start(Seat { parent: Some(id), position, name, share, is_trigger }, kind);
    }

    fn has_next(&self, id: Id) -> Result<bool, Failure> {
        let group = self.frames.group(id);
        match &group.spec.flow {
            Flow::Retry(..) => Ok(true),
            _ if group.next >= group.spec.children.len() => Ok(false),
            Flow::Repeat(passes) => Ok(group.pass < *passes),
            Flow::While(condition) if group.next == 0 => {
                attempt(|| Ok(condition(&self.scope(self.frames.position_in(id)))))
            }
            _ => Ok(true),
        }
    }

    /// Takes a child's share of the progress from its group. In an uncounted loop the first pass
    /// takes it all.
    fn take_share(&mut self, id: Id, tasks: u64) -> u64 {
        let left = &mut self.frames.frame_mut(id).seat.share;
        let share = tasks.min(*left);
        *left -= share;
        share
    }

    /// Returns whether there was one. If it ends, it takes the cursor from the group `id`.
    fn look_at_urgent_trigger(&mut self, id: Id) -> bool {
        // An endless loop of instant steps takes no time on a virtual clock.
        let is_long = self.open_passes >= BUDGET;
        self.open_passes %= BUDGET;
        let Some(ticket) = self.endings.next_urgent(&self.clock, is_long) else { return false };
        if self.look_at(ticket) {
            self.interrupted.insert(id);
        }
        true
    }

    pub(super) fn start(&mut self, seat: Seat, kind: Kind<M>) {
        match kind {
            Kind::Task(leaf) => self.start_task(seat, leaf),
            Kind::Group(spec) => self.enter(seat, spec),
        }
    }

    fn start_task(&mut self, seat: Seat, leaf: Arc<M::Leaf>) {
        let waker = self.endings.waker(self.frames.vacancy(), seat.is_trigger);
        self.alarm.set(None);
        match leaf.start(&self.scope(seat.position), &Waker::from(Arc::clone(&waker))) {
            Started::Ended(result) => {
                self.endings.retire(waker, None);
                self.settle(seat, result);
            }
            Started::Running(live) => {
                let alarm = self.alarm.take().map(|delay| self.clock.deadline_after(delay));
                if let Some(deadline) = alarm {
                    self.endings.set_alarm(waker.ticket, deadline);
                }
                self.frames.insert(seat, Body::Task(TaskFrame { live: Some(live), waker, alarm }));
            }
        }
    }

    pub(super) fn poll_task(&mut self, id: Id) -> Poll<()> {
        let position = self.frames.frame(id).seat.position;
        let task = self.frames.task_mut(id).expect("it is a task");
        let waker = Waker::from(Arc::clone(&task.waker));
        let mut live = task.live.take().expect("polls do not nest");
        let polled = live.poll(&self.scope(position), &waker);
        self.frames.task_mut(id).expect("it is a task").live = Some(live);
        drop(waker);
        polled.map(|result| {
            let seat = self.remove(id);
            self.settle(seat, result);
        })
    }

    fn enter(&mut self, seat: Seat, spec: Arc<Spec<M>>) {
        let id = self.frames.insert_group(seat, Arc::clone(&spec));
        self.cursor = Some(id);
        if let Err(panic) = self.make_storages(id, &spec) {
            // Neither handler is called, since they could not count on their storages.
            return self.leave(id, Err(panic));
        }
        let scope = self.scope(self.frames.position_of(id));
        let stop =
            spec.setup.iter().find_map(|setup| Verdict::catch(|| setup(&scope)).into_result());
        self.frames.group_mut(id).decision = stop;
        if let Flow::Nested(build) = &spec.flow {
            let built = attempt(|| Ok(build(&self.scope(self.frames.position_of(id)))));
            let group = self.frames.group_mut(id);
            match built.and_then(|root| root.validate().map(|()| root)) {
                Ok(root) => {
                    let mut inner = Spec::new();
                    // The nested tree counts as one task, when it ends.
                    inner.children.push(Recipe { tasks: 0, ..root });
                    group.spec = Arc::new(inner);
                }
                Err(failure) => group.decision = Some(Err(failure)),
            }
        }
    }

    fn make_storages(&mut self, id: Id, spec: &Spec<M>) -> Ending {
        for (key, make) in &spec.storages {
            let mut value = attempt(|| Ok(make(&self.scope(self.frames.position_of(id)))))?;
            let filled = self.owner.tell(Some(*key), Notice::Made(value.contents()));
            self.frames.add_value(id, *key, value);
            filled?;
        }
        Ok(())
    }

    /// Ends a group that has no running child.
    fn finish(&mut self, id: Id, real: Ending) {
        let tweak = self.call_done(id, Outcome::of(&real), real.as_ref().err());
        self.leave(id, tweak.into_result().unwrap_or(real));
    }

    fn call_done(&self, id: Id, outcome: Outcome, failure: Option<&Failure>) -> Verdict {
        let scope = self.scope(self.frames.position_of(id)).ended(outcome, failure);
        let handlers = self.frames.group(id).spec.done.iter();
        handlers
            .filter(|(mask, _)| mask.admits(outcome))
            .map(|(_, done)| Verdict::catch(|| done(&scope)))
            .fold(Verdict::Continue, Verdict::then)
    }

    fn leave(&mut self, id: Id, result: Ending) {
        let released = self.release_storages(id);
        let seat = self.remove(id);
        self.settle(seat, result.and(released));
    }

    fn release_storages(&mut self, id: Id) -> Ending {
        let mut released = Ok(());
        while let Some((key, mut value)) = self.frames.group_mut(id).values.pop() {
            let read = self.owner.tell(Some(key), Notice::Leaving(value.contents()));
            let is_returned = self.owner.returned_key == Some(key);
            let unwanted =
                if is_returned { self.owner.returned.replace(value) } else { Some(value) };
            released = released.and(read).and(self.let_go(|| dispose(unwanted)));
        }
        released
    }

    fn remove(&mut self, id: Id) -> Seat {
        let (seat, body) = self.frames.remove(id);
        match body {
            Body::Task(task) => {
                self.endings.retire(task.waker, task.alarm);
                // It may hold the last reference to the task's handlers.
                self.let_go(|| raw::discard(task.live));
            }
            Body::Group(mut group) => {
                self.interrupted.remove(&id);
                self.let_go(|| {
                    group.values.drain(..).rev().for_each(raw::discard);
                    raw::discard(group);
                });
            }
        }
        seat
    }

    /// Hands an item's result to its parent, which takes the cursor.
    fn settle(&mut self, seat: Seat, result: Ending) {
        self.owner.count(seat.share);
        self.cursor = seat.parent;
        let result = match result {
            Ok(()) if seat.is_trigger => Err(Failure::new(Fault::Stopped).within(seat.name)),
            result => result.map_err(|failure| failure.within(seat.name)),
        };
        let Some(id) = seat.parent else { return self.result = Some(result) };
        let group = self.frames.group_mut(id);
        match group.spec.flow {
            Flow::Branches => self.choose_branch(id, result),
            // It was the pause, not the attempt.
            Flow::Retry(..) if group.next == 2 => (group.next, group.pass) = (0, group.pass + 1),
            Flow::Retry(retries, _) => {
                let is_retried =
                    |failure: &Failure| group.pass < retries as usize && !failure.is_panic();
                group.decision =
                    Some(result).filter(|result| !result.as_ref().is_err_and(is_retried));
            }
            _ => group.decision = group.spec.policy.judge(&mut group.tally, result),
        }
    }

    fn choose_branch(&mut self, id: Id, result: Ending) {
        let group = self.frames.group_mut(id);
        let body = group.spec.children.get(group.next).filter(|_| group.next % 2 == 1);
        match (body.map(|body| body.tasks), result) {
            // It was a body, not a condition.
            (None, result) => group.decision = Some(result),
            (Some(_), Ok(())) => {}
            (Some(skipped), Err(_)) => {
                group.next += 1;
                let share = self.take_share(id, skipped);
                self.owner.count(share);
            }
        }
    }

    /// Cancels an item and all that runs inside it: in start order, children before their group.
    /// Without `notify`, no handler or hook is called.
    pub(super) fn cancel(&mut self, top: Id, notify: bool) {
        let mut id = top;
        loop {
            let frame = self.frames.frame_mut(id);
            let position = frame.seat.position;
            match &mut frame.body {
                Body::Task(task) => {
                    self.has_left_work |= task.alarm.is_none();
                    let mut live = task.live.take().expect("it is not being polled");
                    live.cancel(notify.then(|| self.scope(position)).as_ref());
                    self.let_go(|| raw::discard(live));
                }
                Body::Group(group) => {
                    if let Some(child) = group.first {
                        id = child;
                        continue;
                    }
                    if notify {
                        // It ends as cancelled, even if its handler has a verdict or panics.
                        raw::discard(self.call_done(id, Outcome::Cancel, None));
                        let _ = self.release_storages(id);
                    }
                }
            }
            let seat = self.remove(id);
            if notify {
                self.owner.count(seat.share);
            }
            match seat.parent {
                Some(parent) if id != top => id = parent,
                _ => return,
            }
        }
    }
}
