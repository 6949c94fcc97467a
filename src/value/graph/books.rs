//! What a graph's lock guards, and each change to it. Nothing here runs foreign code: what might is
//! returned as [`Garbage`].

use std::mem;
use std::sync::Arc;

use super::edges::{Slot, Vertices};
use super::vertex::{AnyPort, Formula, Id, Time, Vertex};

/// Formulas to drop after the lock.
pub(super) type Garbage = Vec<Box<dyn Formula>>;

#[derive(Default)]
pub(in crate::value) struct Books {
    vertices: Vertices,
    clock: Time,
}

/// The vertices that one thread has claimed, lowest first.
pub(super) struct Round {
    pub(super) members: Vec<Member>,
    /// The ports that have a state set aside for it.
    pub(super) ports: Vec<Arc<dyn AnyPort>>,
    pub(super) as_of: Time,
}

pub(super) struct Member {
    id: Id,
    slot: Slot,
    pub(super) formula: Option<Box<dyn Formula>>,
}

impl Books {
    fn tick(&mut self) -> Time {
        self.clock += 1;
        self.clock
    }

    fn slot(&self, id: Id) -> Slot {
        self.vertices.find(id).expect("a vertex that is in use stays in its graph")
    }

    fn get(&self, id: Id) -> Option<&Vertex> {
        self.vertices.find(id).map(|slot| &self.vertices[slot])
    }

    pub(in crate::value) fn now(&self) -> Time {
        self.clock
    }

    pub(super) fn absorb(&mut self, other: Self) {
        self.vertices.absorb(other.vertices);
        self.clock = self.clock.max(other.clock);
    }

    pub(super) fn add_source(&mut self, id: Id) {
        self.vertices.insert(id, Vertex::default());
    }

    /// Adds a value whose inputs were read after the time `read`, or `None` if they never were. It is
    /// stale if they may have changed. Returns whether the caller must then run a round for it.
    pub(super) fn add_derived(
        &mut self,
        id: Id,
        formula: Box<dyn Formula>,
        inputs: impl Iterator<Item = Id>,
        read: Option<Time>,
    ) -> bool {
        let new = Vertex { formula: Some(formula), follows: true, ..Vertex::default() };
        let new = self.vertices.insert(id, new);
        let (mut is_behind, mut has_busy_input) = (read.is_none(), false);
        for input in inputs {
            let slot = self.slot(input);
            self.vertices.connect(slot, new);
            let input = &mut self.vertices[slot];
            input.has_new_output |= input.is_claimed;
            has_busy_input |= !input.is_idle();
            is_behind |= Some(input.touched) > read;
        }
        let new = &mut self.vertices[new];
        new.is_stale = is_behind || has_busy_input;
        new.is_new = new.is_stale;
        self.tick();
        is_behind && !has_busy_input
    }

    /// Whether a value's state may disagree with those of idle values.
    pub(super) fn is_new(&self, id: Id) -> bool {
        self.get(id).is_some_and(|vertex| vertex.is_new)
    }

    /// Whether a vertex has been idle from the time `since` until now.
    pub(super) fn has_been_idle(&self, id: Id, since: Time) -> bool {
        self.get(id).is_none_or(|vertex| vertex.is_idle() && vertex.touched <= since)
    }

    pub(super) fn touched(&self, id: Id) -> Option<Time> {
        self.get(id).map(|vertex| vertex.touched)
    }

    /// The [`as_of`](super::Refresh::as_of) at which a value will reflect all writes so far.
    pub(super) fn due(&self, id: Id) -> Time {
        match self.get(id).filter(|vertex| vertex.follows) {
            Some(vertex) if vertex.is_stale => self.clock,
            Some(vertex) => vertex.as_of,
            None => 0,
        }
    }

    /// Marks a written value and all that is downstream as stale. Returns the time of the write.
    pub(super) fn mark(&mut self, id: Id, port: &Arc<dyn AnyPort>) -> Option<Time> {
        let written = self.vertices.find(id)?;
        self.vertices[written].written.get_or_insert_with(|| Arc::clone(port));
        let (mut next, mut stack) = (Some(written), Vec::new());
        while let Some(slot) = next {
            if !mem::replace(&mut self.vertices[slot].is_stale, true) {
                stack.extend(self.vertices.outputs(slot));
            }
            next = stack.pop();
        }
        Some(self.tick())
    }

    /// Claims the stale regions round `seeds`, except those that touch a round.
    pub(super) fn claim(&mut self, seeds: impl IntoIterator<Item = Id>) -> Option<Round> {
        let now = self.tick();
        let mut region = Vec::new();
        for seed in seeds {
            if let Some(seed) = self.vertices.find(seed)
                && !self.vertices[seed].is_claimed
            {
                self.add_region(seed, now, &mut region);
            }
        }
        if region.is_empty() {
            return None;
        }

        let written = |&slot: &Slot| self.vertices[slot].written.clone();
        let ports: Vec<_> = region.iter().filter_map(written).collect();
        // If a port keeps a state back, the whole region stays stale for the round after.
        let kept_back = ports.iter().filter_map(|port| port.select()).min();
        let as_of = kept_back.unwrap_or(now);
        let claim = |slot: Slot| {
            let id = self.vertices.id(slot);
            let vertex = &mut self.vertices[slot];
            (vertex.is_claimed, vertex.touched) = (true, now);
            vertex.as_of = vertex.as_of.max(as_of);
            if kept_back.is_none() {
                (vertex.is_stale, vertex.written) = (false, None);
            }
            Member { id, slot, formula: vertex.formula.take() }
        };
        let mut members: Vec<_> = region.into_iter().map(claim).collect();
        members.sort_unstable_by_key(|member| member.id);
        Some(Round { members, ports, as_of })
    }

    /// Adds the stale vertices that are connected to `seed`, unless they touch a round.
    fn add_region(&mut self, seed: Slot, now: Time, region: &mut Vec<Slot>) {
        let (start, mut touches_a_round) = (region.len(), false);
        let mut stack = vec![seed];
        while let Some(slot) = stack.pop() {
            let vertex = &mut self.vertices[slot];
            touches_a_round |= vertex.is_claimed;
            if vertex.is_stale && mem::replace(&mut vertex.visited, now) != now {
                region.push(slot);
                stack.extend(self.vertices.outputs(slot));
                stack.extend(self.vertices.inputs(slot));
            }
        }
        if touches_a_round {
            region.truncate(start);
        }
    }

    /// Lets a round's vertices go. Returns seeds of the regions that it may have held up.
    pub(super) fn finish(&mut self, members: Vec<Member>, garbage: &mut Garbage) -> Vec<Id> {
        let now = self.tick();
        let (mut stale, mut spent) = (Vec::new(), Vec::new());
        for Member { id, slot, formula } in members {
            let slot = self.vertices.find_near(id, slot).expect("a claimed vertex stays");
            let has_inputs = self.vertices.inputs(slot).len() > 0;
            let vertex = &mut self.vertices[slot];
            (vertex.is_claimed, vertex.is_new, vertex.touched) = (false, false, now);
            if vertex.follows {
                vertex.formula = formula;
            } else {
                garbage.extend(formula);
            }
            if vertex.is_stale {
                stale.push(id);
            } else if vertex.is_closed || (vertex.follows && !has_inputs) {
                spent.push(slot);
            }
            if mem::take(&mut vertex.has_new_output) {
                let outputs = self.vertices.outputs(slot);
                let new = outputs.filter(|&output| self.vertices[output].is_stale);
                stale.extend(new.map(|output| self.vertices.id(output)));
            }
        }
        spent.into_iter().for_each(|slot| self.tidy(slot, garbage));
        stale
    }

    /// Ends a derived value's computing, because nobody can see it any more.
    pub(super) fn unfollow(&mut self, id: Id, garbage: &mut Garbage) {
        if let Some(slot) = self.vertices.find(id) {
            self.vertices[slot].follows = false;
            garbage.extend(self.vertices[slot].formula.take());
        }
    }

    /// Notes that no more states will be written to a value.
    pub(super) fn close(&mut self, id: Id, garbage: &mut Garbage) {
        let slot = self.slot(id);
        self.vertices[slot].is_closed = true;
        self.tidy(slot, garbage);
    }

    /// Lets go of what an idle vertex no longer needs.
    fn tidy(&mut self, slot: Slot, garbage: &mut Garbage) {
        self.unfollow_if_final(slot, garbage);
        if self.vertices[slot].is_idle() && self.vertices[slot].is_closed {
            let (vertex, outputs) = self.vertices.remove(slot);
            garbage.extend(vertex.formula);
            outputs.into_iter().for_each(|output| self.unfollow_if_final(output, garbage));
        }
    }

    fn unfollow_if_final(&mut self, slot: Slot, garbage: &mut Garbage) {
        if self.vertices[slot].is_idle() && self.vertices.inputs(slot).len() == 0 {
            self.unfollow(self.vertices.id(slot), garbage);
        }
    }
}
