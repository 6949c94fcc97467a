#![no_main]

#[path = "../../tests/models/tree.rs"]
pub mod model;

libfuzzer_sys::fuzz_target!(|scenario: model::Scenario| model::check(&scenario));
