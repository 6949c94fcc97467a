//! The task tree.

#[path = "../models/tree.rs"]
mod model;
#[path = "../support/mod.rs"]
mod support;

mod cancel;
mod driving;
mod failures;
mod flow;
mod journal;
#[cfg(unix)]
mod process;
mod replay;
mod scale;
mod storage;
mod tasks;
mod timeouts;

use arbitrary::{Arbitrary, Unstructured};
use proptest::prelude::*;

#[global_allocator]
static ALLOCATOR: support::allocator::Counting = support::allocator::Counting;

proptest! {
    #![proptest_config(support::seeded(3000))]

    #[test]
    fn random_trees_agree_with_the_model(bytes in prop::collection::vec(any::<u8>(), 300)) {
        model::check(&model::Scenario::arbitrary(&mut Unstructured::new(&bytes)).unwrap());
    }
}
