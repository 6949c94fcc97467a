//! State machines against plain models.

use proptest::prelude::*;
use proptest_state_machine::{ReferenceStateMachine, StateMachineTest, prop_state_machine};
use tercet::MutexLocker;
use tercet::parking_lot::Mutex;

use crate::model::{self, Scenario, Start};
use crate::support::{seeded, steps};

proptest! {
    #![proptest_config(seeded(1000))]

    #[test]
    fn the_semaphore_agrees_with_its_model(fair: bool, permits: u8, steps in steps(80)) {
        model::check(&Scenario { start: Start { fair, permits }, steps });
    }
}

#[derive(Clone, Debug)]
struct LockerModel {
    has_mutex: bool,
    locked: bool,
    count: u32,
}

#[derive(Clone, Copy, Debug)]
enum Action {
    Unlock,
    Relock,
    Increment,
    Replace { has_mutex: bool },
}

impl ReferenceStateMachine for LockerModel {
    type State = Self;
    type Transition = Action;

    fn init_state() -> BoxedStrategy<Self> {
        any::<bool>().prop_map(|has_mutex| Self { has_mutex, locked: has_mutex, count: 0 }).boxed()
    }

    fn transitions(_: &Self) -> BoxedStrategy<Action> {
        let replace = any::<bool>().prop_map(|has_mutex| Action::Replace { has_mutex });
        prop_oneof![Just(Action::Unlock), Just(Action::Relock), Just(Action::Increment), replace]
            .boxed()
    }

    fn apply(model: Self, action: &Action) -> Self {
        match *action {
            Action::Unlock => Self { locked: false, ..model },
            Action::Relock => Self { locked: model.has_mutex, ..model },
            Action::Increment => Self { count: model.count + u32::from(model.locked), ..model },
            Action::Replace { has_mutex } => Self { has_mutex, locked: has_mutex, ..model },
        }
    }
}

static COUNT: Mutex<u32> = Mutex::new(0);

struct Locker(MutexLocker<'static, Mutex<u32>>);

impl StateMachineTest for Locker {
    type SystemUnderTest = Self;
    type Reference = LockerModel;

    fn init_test(model: &LockerModel) -> Self {
        *COUNT.try_lock().expect("the last locker left the mutex locked") = 0;
        Self(MutexLocker::optional(model.has_mutex.then_some(&COUNT)))
    }

    fn apply(Self(mut locker): Self, _: &LockerModel, action: Action) -> Self {
        match action {
            Action::Unlock => locker.unlock(),
            Action::Relock => locker.relock(),
            Action::Increment => locker.get_mut().into_iter().for_each(|count| *count += 1),
            Action::Replace { has_mutex } => {
                drop(locker);
                locker = MutexLocker::optional(has_mutex.then_some(&COUNT));
            }
        }
        Self(locker)
    }

    fn check_invariants(Self(locker): &Self, model: &LockerModel) {
        assert_eq!(locker.is_locked(), model.locked);
        assert_eq!(locker.mutex().is_some(), model.has_mutex);
        assert_eq!(locker.get(), model.locked.then_some(&model.count));
        assert_eq!(COUNT.try_lock().map(|count| *count), (!model.locked).then_some(model.count));
    }
}

prop_state_machine! {
    #![proptest_config(seeded(200))]

    #[test]
    fn the_locker_agrees_with_its_model(sequential 1..40 => Locker);
}
