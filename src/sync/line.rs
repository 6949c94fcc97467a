//! A line of requests that finds the oldest one within a size, without looking at the others.
//!
//! The seats are the leaves of a binary tree, in order of arrival. Each node holds the smallest
//! size below it, so a search goes left whenever something there fits. Node 1 is the root, and the
//! children of node `i` are `2i` and `2i + 1`.

use std::num::NonZeroU32;

/// The size of a seat that no search may find.
const HIDDEN: usize = usize::MAX;
/// An empty line keeps no more seats than this allocated.
const IDLE_SEATS: usize = 16;

/// The number of a leaf.
#[derive(Clone, Copy)]
pub(super) struct Seat(NonZeroU32);

pub(super) struct Line<T> {
    smallest: Vec<usize>,
    /// One for each leaf that has been used. `None` once its occupant has left.
    occupants: Vec<Option<T>>,
    occupied: usize,
}

impl<T> Line<T> {
    pub(super) fn new() -> Self {
        Self { smallest: Vec::new(), occupants: Vec::new(), occupied: 0 }
    }

    /// Whether no search can find anybody.
    pub(super) fn is_all_hidden(&self) -> bool {
        self.smallest.get(1).is_none_or(|&size| size == HIDDEN)
    }

    pub(super) fn oldest_within(&self, limit: usize) -> Option<&T> {
        self.smallest.get(1).filter(|&&size| size <= limit)?;
        let mut node = 1;
        while node < self.leaves() {
            node = 2 * node + usize::from(self.smallest[2 * node] > limit);
        }
        self.occupants[node - self.leaves()].as_ref()
    }

    /// Takes a seat at the back, hidden. If the others must move up, `moved` hears of each.
    pub(super) fn push(&mut self, occupant: T, moved: impl FnMut(&T, Seat)) -> Seat {
        if self.occupants.len() == self.leaves() {
            self.close_gaps(moved);
        }
        self.occupants.push(Some(occupant));
        self.occupied += 1;
        self.seat(self.occupants.len() - 1)
    }

    pub(super) fn occupant(&mut self, seat: Seat) -> &mut T {
        self.slot(seat).as_mut().expect("a seat that is held has an occupant")
    }

    pub(super) fn occupants(&self) -> impl Iterator<Item = &T> {
        self.occupants.iter().flatten()
    }

    /// Lets searches find the seat, as one of this size.
    pub(super) fn show(&mut self, seat: Seat, size: usize) {
        let (mut node, mut size) = (seat.0.get() as usize, size);
        while node > 0 && self.smallest[node] != size {
            self.smallest[node] = size;
            size = size.min(self.smallest[node ^ 1]);
            node /= 2;
        }
    }

    pub(super) fn hide(&mut self, seat: Seat) {
        self.show(seat, HIDDEN);
    }

    pub(super) fn remove(&mut self, seat: Seat) {
        self.hide(seat);
        *self.slot(seat) = None;
        self.occupied -= 1;
        if self.occupied == 0 {
            if self.leaves() > IDLE_SEATS { *self = Self::new() } else { self.occupants.clear() }
        }
    }

    /// Leaves at least as many seats free as are taken, which pays for the next call.
    fn close_gaps(&mut self, mut moved: impl FnMut(&T, Seat)) {
        let leaves = (2 * self.occupied).next_power_of_two().max(4);
        let mut smallest = vec![HIDDEN; 2 * leaves];
        let sizes = self.smallest[self.leaves()..].iter().zip(&self.occupants);
        let sizes = sizes.filter(|(_, occupant)| occupant.is_some());
        smallest[leaves..].iter_mut().zip(sizes).for_each(|(leaf, (&size, _))| *leaf = size);
        for node in (1..leaves).rev() {
            smallest[node] = smallest[2 * node].min(smallest[2 * node + 1]);
        }
        self.smallest = smallest;
        self.occupants.retain(Option::is_some);
        self.occupants().enumerate().for_each(|(index, each)| moved(each, self.seat(index)));
    }

    fn leaves(&self) -> usize {
        self.smallest.len() / 2
    }

    fn seat(&self, index: usize) -> Seat {
        let leaf = u32::try_from(self.leaves() + index).ok().and_then(NonZeroU32::new);
        Seat(leaf.expect("too many waiters"))
    }

    fn slot(&mut self, seat: Seat) -> &mut Option<T> {
        let index = seat.0.get() as usize - self.leaves();
        &mut self.occupants[index]
    }
}
