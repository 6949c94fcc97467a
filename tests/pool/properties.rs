//! The pool's state machine against a plain model.

use proptest::prelude::*;

use crate::model::{self, Scenario};
use crate::support::{seeded, steps};

proptest! {
    #![proptest_config(seeded(300))]

    #[test]
    fn the_pool_agrees_with_its_model(max_threads: u8, steps in steps(80)) {
        model::check(&Scenario { max_threads, steps });
    }
}
