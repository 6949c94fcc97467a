#![no_main]

#[path = "../../tests/models/graph.rs"]
pub mod graph;
#[path = "../../tests/models/value.rs"]
pub mod model;

// Each input is read twice: as steps on one value, and as steps on a graph of them.
libfuzzer_sys::fuzz_target!(|bytes: &[u8]| {
    use arbitrary::{Arbitrary, Unstructured};

    if let Ok(scenario) = model::Scenario::arbitrary_take_rest(Unstructured::new(bytes)) {
        model::check(&scenario);
    }
    if let Ok(steps) = Vec::arbitrary_take_rest(Unstructured::new(bytes)) {
        graph::check(&steps);
    }
});
