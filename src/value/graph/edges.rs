//! A graph's vertices and edges, kept so that a walk is quick and an edge goes in constant time.

use std::collections::{BTreeMap, BTreeSet};
use std::ops::{Index, IndexMut};

use super::vertex::{Id, Vertex};

/// Where a vertex is kept. It changes when graphs merge.
pub(super) type Slot = u32;

/// One end of an edge: the other end's vertex, and its index in that vertex's list.
#[derive(Clone, Copy)]
struct End {
    slot: Slot,
    index: u32,
}

#[derive(Default)]
struct Entry {
    /// `None` in a free slot.
    id: Option<Id>,
    vertex: Vertex,
    inputs: Vec<End>,
    outputs: Vec<End>,
}

#[derive(Default)]
pub(super) struct Vertices {
    entries: Vec<Entry>,
    slots: BTreeMap<Id, Slot>,
    /// The lowest is used first, so that the end of `entries` can be given back.
    free: BTreeSet<Slot>,
}

impl Vertices {
    pub(super) fn find(&self, id: Id) -> Option<Slot> {
        self.slots.get(&id).copied()
    }

    /// As [`find`](Self::find), but quicker if the vertex is still at `guess`.
    #[inline]
    pub(super) fn find_near(&self, id: Id, guess: Slot) -> Option<Slot> {
        let is_there = self.entries.get(guess as usize).is_some_and(|entry| entry.id == Some(id));
        if is_there { Some(guess) } else { self.find(id) }
    }

    pub(super) fn id(&self, slot: Slot) -> Id {
        self.entries[slot as usize].id.expect("the slot is in use")
    }

    pub(super) fn inputs(&self, slot: Slot) -> impl ExactSizeIterator<Item = Slot> {
        self.entries[slot as usize].inputs.iter().map(|end| end.slot)
    }

    /// Newest first as a rule, so that a stack gives them back in order of height.
    pub(super) fn outputs(&self, slot: Slot) -> impl Iterator<Item = Slot> {
        self.entries[slot as usize].outputs.iter().rev().map(|end| end.slot)
    }

    fn entry(&mut self, slot: Slot) -> &mut Entry {
        &mut self.entries[slot as usize]
    }

    pub(super) fn insert(&mut self, id: Id, vertex: Vertex) -> Slot {
        let slot = self.free.pop_first().unwrap_or_else(|| {
            self.entries.push(Entry::default());
            Slot::try_from(self.entries.len() - 1).expect("too many derived values")
        });
        *self.entry(slot) = Entry { id: Some(id), vertex, ..Entry::default() };
        self.slots.insert(id, slot);
        slot
    }

    pub(super) fn connect(&mut self, input: Slot, output: Slot) {
        let to_output = End { slot: output, index: self.entry(output).inputs.len() as u32 };
        let to_input = End { slot: input, index: self.entry(input).outputs.len() as u32 };
        self.entry(input).outputs.push(to_output);
        self.entry(output).inputs.push(to_input);
    }

    /// Takes a vertex out, with its edges. Returns it and what its outputs were.
    pub(super) fn remove(&mut self, slot: Slot) -> (Vertex, Vec<Slot>) {
        let outputs = self.outputs(slot).collect();
        self.disconnect(slot, |entry| &mut entry.inputs, |entry| &mut entry.outputs);
        self.disconnect(slot, |entry| &mut entry.outputs, |entry| &mut entry.inputs);
        self.slots.remove(&self.id(slot));
        let entry = std::mem::take(self.entry(slot));
        self.free.insert(slot);
        while self.entries.pop_if(|entry| entry.id.is_none()).is_some() {
            self.free.pop_last();
        }
        if self.entries.len() < self.entries.capacity() / 8 {
            self.entries.shrink_to_fit();
        }
        (entry.vertex, outputs)
    }

    /// Removes the edges on one side of a vertex, and their far ends from the other side's lists.
    fn disconnect(
        &mut self,
        slot: Slot,
        near: fn(&mut Entry) -> &mut Vec<End>,
        far: fn(&mut Entry) -> &mut Vec<End>,
    ) {
        while let Some(end) = near(self.entry(slot)).pop() {
            let list = far(self.entry(end.slot));
            list.swap_remove(end.index as usize);
            if let Some(&moved) = list.get(end.index as usize) {
                near(self.entry(moved.slot))[moved.index as usize].index = end.index;
            }
        }
    }

    pub(super) fn absorb(&mut self, mut other: Self) {
        let new_slots: Vec<_> = other
            .entries
            .iter_mut()
            .map(|entry| entry.id.map(|id| self.insert(id, std::mem::take(&mut entry.vertex))))
            .collect();
        for (mut entry, slot) in other.entries.into_iter().zip(&new_slots) {
            let Some(slot) = *slot else { continue };
            for end in entry.inputs.iter_mut().chain(&mut entry.outputs) {
                end.slot = new_slots[end.slot as usize].expect("an edge ends at a vertex");
            }
            (self.entry(slot).inputs, self.entry(slot).outputs) = (entry.inputs, entry.outputs);
        }
    }
}

impl Index<Slot> for Vertices {
    type Output = Vertex;

    #[inline]
    fn index(&self, slot: Slot) -> &Vertex {
        &self.entries[slot as usize].vertex
    }
}

impl IndexMut<Slot> for Vertices {
    #[inline]
    fn index_mut(&mut self, slot: Slot) -> &mut Vertex {
        &mut self.entry(slot).vertex
    }
}
