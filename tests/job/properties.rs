//! A promise's state machine against a plain model.

use proptest::prelude::*;

use crate::model::{self, Scenario};
use crate::support::{seeded, steps};

proptest! {
    #![proptest_config(seeded(1500))]

    #[test]
    fn a_promise_agrees_with_its_model(pending_limit: u8, steps in steps(80)) {
        model::check(&Scenario { pending_limit, steps });
    }
}
