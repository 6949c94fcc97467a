//! A map that a group inherits from the group around it, and adds to without changing the original.

use std::iter;
use std::sync::Arc;

const BRANCHES: usize = 4;
/// How many entries go into the trie at once.
const BATCH: usize = 16;

/// The newest entries are a short list, and the rest a trie on the digits of a key. A clone shares
/// both. Adding to the trie copies a path, which the entries of one batch mostly have in common.
#[derive(Clone)]
pub(super) struct Bindings<V> {
    newest: Option<Arc<Link<V>>>,
    trie: Option<Arc<Node<V>>>,
}

struct Link<V> {
    key: usize,
    value: V,
    older: Option<Arc<Self>>,
}

/// No path is longer than a key has digits.
#[derive(Clone)]
struct Node<V> {
    key: usize,
    value: V,
    children: [Option<Arc<Self>>; BRANCHES],
}

/// Keys are made in sequence, so neighbours get the same first digits.
fn digits_of(key: usize) -> usize {
    key.rotate_right(BATCH.ilog2())
}

impl<V: Copy> Bindings<V> {
    pub(super) fn get(&self, key: usize) -> Option<V> {
        if let Some(link) = self.links().find(|link| link.key == key) {
            return Some(link.value);
        }
        let (mut node, mut digits) = (self.trie.as_ref()?, digits_of(key));
        while node.key != key {
            node = node.children[digits % BRANCHES].as_ref()?;
            digits /= BRANCHES;
        }
        Some(node.value)
    }

    pub(super) fn insert(&mut self, key: usize, value: V) {
        if self.links().count() == BATCH {
            let batch = Vec::from_iter(self.links().map(|link| (link.key, link.value)));
            batch.into_iter().rev().for_each(|(key, value)| self.insert_in_trie(key, value));
            self.newest = None;
        }
        self.newest = Some(Arc::new(Link { key, value, older: self.newest.take() }));
    }

    fn links(&self) -> impl Iterator<Item = &Link<V>> {
        iter::successors(self.newest.as_deref(), |link| link.older.as_deref())
    }

    fn insert_in_trie(&mut self, key: usize, value: V) {
        let (mut edge, mut digits) = (&mut self.trie, digits_of(key));
        while let Some(shared) = edge {
            let node = Arc::make_mut(shared);
            if node.key == key {
                return node.value = value;
            }
            edge = &mut node.children[digits % BRANCHES];
            digits /= BRANCHES;
        }
        *edge = Some(Arc::new(Node { key, value, children: Default::default() }));
    }
}

impl<V> Default for Bindings<V> {
    fn default() -> Self {
        Self { newest: None, trie: None }
    }
}
