//! For any sequence of queries, stops and invalidations, the result equals a fresh search.

use proptest::collection::vec;
use proptest::prelude::*;

use crate::model::{Edit, Origin, Scenario, Step, Text, check};
use crate::support::seeded;

fn step() -> impl Strategy<Value = Step> {
    let origin = any::<(bool, bool)>()
        .prop_map(|(is_second_list, is_generated)| Origin { is_second_list, is_generated });
    let edit = prop_oneof![
        6 => any::<u8>().prop_map(Edit::Append),
        2 => any::<u8>().prop_map(Edit::Prepend),
        2 => any::<(u8, u8)>().prop_map(|(item, form)| Edit::Paste { item, form }),
        2 => Just(Edit::Backspace),
        2 => Just(Edit::Clear),
    ];
    prop_oneof![
        24 => (edit, prop::bool::weighted(0.3)).prop_map(|(edit, is_held)| Step::Search { edit, is_held }),
        6 => any::<u8>().prop_map(Step::Run),
        1 => any::<u8>().prop_map(Step::Discard),
        2 => Just(Step::Stop),
        2 => origin.clone().prop_map(Step::SetSource),
        2 => prop::option::of(origin).prop_map(Step::SetProvider),
        1 => Just(Step::Invalidate),
    ]
}

proptest! {
    #![proptest_config(seeded(128))]

    #[test]
    fn the_cache_agrees_with_the_model(
        lists in prop::array::uniform2(vec(vec(any::<u8>(), 0..7).prop_map(Text), 0..32)),
        steps in vec(step(), 0..48),
    ) {
        check(&Scenario { lists, steps });
    }
}
