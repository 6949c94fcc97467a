//! The async value.

mod batch;
mod derived;
mod errors;
mod graph;
#[path = "../models/graph.rs"]
mod graph_model;
mod listeners;
mod memory;
#[path = "../models/value.rs"]
mod model;
mod panics;
mod policies;
mod reader;
mod reading;
mod runs;
#[path = "../support/mod.rs"]
mod support;
mod types;
mod updates;
mod waiting;

use proptest::prelude::*;
use tercet::Progress;

#[global_allocator]
static ALLOCATOR: support::allocator::Counting = support::allocator::Counting;

fn progress() -> Progress {
    Progress::new("working")
}

proptest! {
    #![proptest_config(support::seeded(500))]

    #[test]
    fn the_value_agrees_with_its_model(keep_last_value: bool, steps in support::steps(100)) {
        model::check(&model::Scenario { keep_last_value, steps });
    }

    #[test]
    fn a_random_graph_agrees_with_recomputing_everything(steps in support::steps(120)) {
        graph_model::check(&steps);
    }
}
