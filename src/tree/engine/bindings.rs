//! A map that a group inherits from the group around it, and adds to without changing the original.

use std::sync::Arc;

const BRANCHES: usize = 4;

/// A trie on the digits of a key, with an entry in every node. A clone shares all nodes, and an
/// insertion copies only the path to its key. No path is longer than a key has digits.
#[derive(Clone)]
pub(super) struct Bindings<V>(Option<Arc<Node<V>>>);

#[derive(Clone)]
struct Node<V> {
    key: usize,
    value: V,
    children: [Option<Arc<Self>>; BRANCHES],
}

impl<V: Copy> Bindings<V> {
    pub(super) fn get(&self, key: usize) -> Option<V> {
        let (mut node, mut digits) = (self.0.as_ref()?, key);
        while node.key != key {
            node = node.children[digits % BRANCHES].as_ref()?;
            digits /= BRANCHES;
        }
        Some(node.value)
    }

    pub(super) fn insert(&mut self, key: usize, value: V) {
        let (mut link, mut digits) = (&mut self.0, key);
        while let Some(shared) = link {
            let node = Arc::make_mut(shared);
            if node.key == key {
                return node.value = value;
            }
            link = &mut node.children[digits % BRANCHES];
            digits /= BRANCHES;
        }
        *link = Some(Arc::new(Node { key, value, children: Default::default() }));
    }
}

impl<V> Default for Bindings<V> {
    fn default() -> Self {
        Self(None)
    }
}
