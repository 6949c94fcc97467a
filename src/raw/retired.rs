//! The nodes that a cell has replaced, and that a guard may still hold.

use super::Counted;

/// One word, since most cells never retire a node.
pub(super) struct Retired<N>(Option<Box<Lists<N>>>);

struct Lists<N> {
    /// In order of address, each with whether the last scan found it.
    nodes: Vec<(Counted<N>, bool)>,
    kept_for_good: Vec<Counted<N>>,
}

impl<N> Retired<N> {
    #[inline]
    pub(super) fn new() -> Self {
        Self(None)
    }

    /// Whether a scan could free nothing.
    #[inline]
    pub(super) fn is_empty(&self) -> bool {
        self.0.as_ref().is_none_or(|lists| lists.nodes.is_empty())
    }

    pub(super) fn insert_held(&mut self, node: Counted<N>) {
        let nodes = &mut self.lists().nodes;
        let index = nodes.partition_point(|(other, _)| other.address() < node.address());
        nodes.insert(index, (node, true));
    }

    /// Keeps a node until the cell is dropped.
    pub(super) fn keep_for_good(&mut self, node: Counted<N>) {
        self.lists().kept_for_good.push(node);
    }

    #[inline]
    pub(super) fn clear_marks(&mut self) {
        if let Some(lists) = &mut self.0 {
            lists.nodes.iter_mut().for_each(|(_, is_held)| *is_held = false);
        }
    }

    #[inline]
    pub(super) fn mark_held(&mut self, address: usize) {
        if let Some(Lists { nodes, .. }) = self.0.as_deref_mut()
            && let Ok(index) = nodes.binary_search_by_key(&address, |(node, _)| node.address())
        {
            nodes[index].1 = true;
        }
    }

    pub(super) fn take_unmarked(&mut self, mut take: impl FnMut(Counted<N>)) {
        let unmarked = self.lists().nodes.extract_if(.., |(_, is_held)| !*is_held);
        unmarked.for_each(|(node, _)| take(node));
    }

    fn lists(&mut self) -> &mut Lists<N> {
        self.0
            .get_or_insert_with(|| Box::new(Lists { nodes: Vec::new(), kept_for_good: Vec::new() }))
    }
}
