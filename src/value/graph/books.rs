//! What a graph's lock guards, and each change to it. Nothing here runs foreign code: what might is
//! returned as [`Garbage`].

use std::mem;
use std::sync::Arc;

use super::vertex::{AnyPort, Claim, Formula, Id, IdMap, Time, Vertex};

/// Formulas and ports to drop after the lock.
pub(super) type Garbage = Vec<Box<dyn Send>>;

#[derive(Default)]
pub(in crate::value) struct Books {
    vertices: IdMap<Vertex>,
    /// For each round, the vertices that joined it after it began.
    latecomers: IdMap<Vec<Id>>,
    clock: Time,
    /// Scratch space for the walks.
    stack: Vec<Id>,
}

/// The vertices that one thread has claimed.
pub(super) struct Round {
    pub(super) key: Id,
    pub(super) members: Vec<Member>,
    /// How many of them are done.
    pub(super) done: usize,
}

pub(super) struct Member {
    pub(super) id: Id,
    pub(super) port: Arc<dyn AnyPort>,
    pub(super) formula: Option<Box<dyn Formula>>,
    pub(super) claim: Claim,
    pub(super) as_of: Time,
    pub(super) was_written: bool,
}

impl Member {
    fn of(id: Id, vertex: &mut Vertex, was_written: bool) -> Self {
        let (port, formula) = (Arc::clone(&vertex.port), vertex.formula.take());
        Self { id, port, formula, claim: vertex.claim, as_of: vertex.as_of, was_written }
    }
}

/// How a round goes on, once its members are done.
pub(super) enum Ending {
    /// It has new members.
    NotYet,
    /// It is over, and these members are stale again.
    Over(Vec<Id>),
}

impl Books {
    fn tick(&mut self) -> Time {
        self.clock += 1;
        self.clock
    }

    fn vertex(&mut self, id: Id) -> &mut Vertex {
        self.vertices.get_mut(&id).expect("a vertex that is in use stays in its graph")
    }

    pub(super) fn absorb(&mut self, other: Self) {
        self.vertices.extend(other.vertices);
        self.latecomers.extend(other.latecomers);
        self.clock = self.clock.max(other.clock);
    }

    pub(super) fn add_source(&mut self, id: Id, port: Arc<dyn AnyPort>) {
        self.vertices.insert(id, Vertex::new(port));
    }

    /// Adds a value that was computed from what its inputs showed before their rounds.
    pub(super) fn add_derived(
        &mut self,
        id: Id,
        port: Arc<dyn AnyPort>,
        formula: Box<dyn Formula>,
        inputs: impl Iterator<Item = Id>,
    ) {
        let mut new = Vertex { formula: Some(formula), follows: true, ..Vertex::new(port) };
        for input_id in inputs {
            let input = self.vertex(input_id);
            if !input.outputs.insert(id) {
                continue;
            }
            new.inputs.push(input_id);
            new.is_stale |= input.is_stale;
            if let Some(round) = input.round {
                new.round = Some(round);
                self.latecomers.entry(round).or_default().push(id);
            }
        }
        new.open_inputs = new.inputs.len();
        if new.round.is_some() {
            // Later than its first state, and earlier than any write that it is stale for.
            new.as_of = 1;
        }
        self.tick();
        new.claim = Claim(self.tick());
        self.vertices.insert(id, new);
    }

    /// The round that has a vertex, if one does, and its hold.
    pub(super) fn claim_on(&self, id: Id) -> Option<(Id, Claim)> {
        self.vertices.get(&id).and_then(|vertex| Some((vertex.round?, vertex.claim)))
    }

    /// The hold of the latest round that had a vertex.
    pub(super) fn last_claim_on(&self, id: Id) -> Option<Claim> {
        self.vertices.get(&id).map(|vertex| vertex.claim)
    }

    /// The [`as_of`](super::Refresh::as_of) at which a value will reflect all writes so far.
    pub(super) fn due(&self, id: Id) -> Time {
        match self.vertices.get(&id).filter(|vertex| vertex.follows) {
            Some(vertex) if vertex.is_stale => self.clock,
            Some(vertex) => vertex.as_of,
            None => 0,
        }
    }

    pub(super) fn pin(&mut self, id: Id) {
        self.vertex(id).pins += 1;
    }

    pub(super) fn unpin(&mut self, id: Id) {
        self.vertices.entry(id).and_modify(|vertex| vertex.pins -= 1);
    }

    /// Marks a written value and all that is downstream as stale. Returns the time of the write.
    pub(super) fn mark(&mut self, id: Id) -> Option<Time> {
        self.vertices.get_mut(&id)?.is_written = true;
        self.stack.push(id);
        while let Some(id) = self.stack.pop() {
            let vertex = self.vertices.get_mut(&id).expect("an output is in the graph");
            if !mem::replace(&mut vertex.is_stale, true) {
                self.stack.extend(&vertex.outputs);
            }
        }
        Some(self.tick())
    }

    /// Claims the stale regions round `seeds`, except those that overlap a round or are pinned.
    pub(super) fn claim(&mut self, seeds: &[Id]) -> Option<Round> {
        let now = self.tick();
        let mut region = Vec::new();
        let mut as_of = now;
        for &seed in seeds {
            if self.claim_on(seed).is_none() {
                self.add_region(seed, now, &mut region, &mut as_of);
            }
        }
        region.sort_unstable();
        let key = *region.first()?;
        let claim = |id| {
            let vertex = self.vertices.get_mut(&id).expect("it was just visited");
            (vertex.round, vertex.claim) = (Some(key), Claim(now));
            vertex.as_of = vertex.as_of.max(as_of);
            let was_written = vertex.is_written;
            if as_of == now {
                (vertex.is_stale, vertex.is_written) = (false, false);
            }
            Member::of(id, vertex, was_written)
        };
        Some(Round { key, members: region.into_iter().map(claim).collect(), done: 0 })
    }

    /// Lowers `as_of` if a port keeps a state back, which leaves the region stale after the round.
    fn add_region(&mut self, seed: Id, now: Time, region: &mut Vec<Id>, as_of: &mut Time) {
        let start = region.len();
        let (mut written, mut is_blocked) = (Vec::new(), false);
        self.stack.push(seed);
        while let Some(id) = self.stack.pop() {
            if let Some(vertex) = self.vertices.get_mut(&id)
                && vertex.is_stale
                && mem::replace(&mut vertex.visited, now) != now
            {
                is_blocked |= vertex.round.is_some() || vertex.pins > 0;
                written.extend(vertex.is_written.then_some(id));
                region.push(id);
                self.stack.extend(&vertex.inputs);
                self.stack.extend(&vertex.outputs);
            }
        }
        if is_blocked {
            return region.truncate(start);
        }
        for id in written {
            *as_of = self.vertex(id).port.select().map_or(*as_of, |time| time.min(*as_of));
        }
    }

    /// Called when all of a round's members are done.
    pub(super) fn finish(&mut self, round: &mut Round, garbage: &mut Garbage) -> Ending {
        let latecomers = self.latecomers.remove(&round.key);
        let mut stale = Vec::new();
        for member in &mut round.members {
            let Some(vertex) = self.vertices.get_mut(&member.id) else { continue };
            match member.formula.take() {
                Some(formula) if vertex.follows => vertex.formula = Some(formula),
                Some(formula) => garbage.push(Box::new(formula)),
                None => {}
            }
            if latecomers.is_none() {
                vertex.round = None;
                if vertex.is_stale {
                    stale.push(member.id);
                } else if vertex.is_closed || (vertex.follows && vertex.open_inputs == 0) {
                    self.stack.push(member.id);
                }
            }
        }
        // Only now, since a vertex that leaves looks at its outputs.
        while let Some(id) = self.stack.pop() {
            self.tidy(id, garbage);
        }
        latecomers.map_or(Ending::Over(stale), |latecomers| self.admit(round, latecomers))
    }

    /// A latecomer can join two rounds. The first of them to finish hands itself over to the other.
    fn admit(&mut self, round: &mut Round, mut latecomers: Vec<Id>) -> Ending {
        latecomers.sort_unstable();
        latecomers.dedup();
        let other_round = latecomers
            .iter()
            .flat_map(|id| self.vertices[id].inputs.iter().chain([id]))
            .find_map(|id| self.vertices.get(id)?.round.filter(|&key| key != round.key));
        let Some(other_round) = other_round else {
            let members = latecomers.into_iter().map(|id| Member::of(id, self.vertex(id), false));
            round.members.extend(members);
            return Ending::NotYet;
        };
        // Their ports keep their previous states until the other round ends.
        latecomers.extend(round.members.iter().map(|member| member.id));
        round.members.clear();
        for &id in &latecomers {
            let vertex = self.vertex(id);
            if vertex.round == Some(round.key) {
                vertex.round = Some(other_round);
            }
        }
        self.latecomers.entry(other_round).or_default().extend(latecomers);
        Ending::Over(Vec::new())
    }

    /// Ends a derived value's computing, because nobody can see it any more.
    pub(super) fn unfollow(&mut self, id: Id, garbage: &mut Garbage) {
        if let Some(vertex) = self.vertices.get_mut(&id) {
            vertex.follows = false;
            garbage.extend(vertex.formula.take().map(|formula| Box::new(formula) as _));
        }
    }

    /// Notes that no more states will be written to a value.
    pub(super) fn close(&mut self, id: Id, garbage: &mut Garbage) {
        self.vertex(id).is_closed = true;
        self.tidy(id, garbage);
    }

    /// Lets go of what an idle vertex no longer needs.
    fn tidy(&mut self, id: Id, garbage: &mut Garbage) {
        self.unfollow_if_final(id, garbage);
        if !self.vertices.get(&id).is_some_and(|vertex| vertex.is_idle() && vertex.is_closed) {
            return;
        }
        let vertex = self.vertices.remove(&id).expect("it was just found");
        for input in &vertex.inputs {
            self.vertices.entry(*input).and_modify(|input| _ = input.outputs.remove(&id));
        }
        for &output in &vertex.outputs {
            self.vertex(output).open_inputs -= 1;
            self.unfollow_if_final(output, garbage);
        }
        garbage.push(Box::new(vertex));
        if self.vertices.len() < self.vertices.capacity() / 8 {
            self.vertices.shrink_to_fit();
            self.stack.shrink_to_fit();
        }
    }

    fn unfollow_if_final(&mut self, id: Id, garbage: &mut Garbage) {
        if self.vertices.get(&id).is_some_and(|vertex| vertex.is_idle() && vertex.open_inputs == 0)
        {
            self.unfollow(id, garbage);
        }
    }
}
