//! The mutex locker, on each kind of mutex.

use std::thread;
use std::time::Duration;

use tercet::sync::{CondvarFor, Lockable};
use tercet::{MutexLocker, parking_lot};

use crate::support::{Gate, panic_message, watchdog};

fn an_unlocked_locker_leaves_the_others_lock_alone<M: Lockable + Sync>(
    mutex: &M,
    is_free: impl Fn() -> bool,
) {
    for by_panic in [false, true] {
        let mut locker = MutexLocker::new(mutex);
        locker.relock();
        locker.unlock();
        locker.unlock();
        assert!(locker.get().is_none() && is_free());

        let (taken, checked) = (Gate::new(), Gate::new());
        thread::scope(|scope| {
            scope.spawn(|| {
                let _locker = MutexLocker::new(mutex);
                taken.open();
                checked.wait();
            });
            taken.wait();
            if by_panic {
                panic_message(move || {
                    let _locker = locker;
                    panic!("with an unlocked locker");
                });
            } else {
                drop(locker);
            }
            let free = is_free();
            checked.open();
            assert!(!free);
        });
        assert!(is_free());
    }
}

#[test]
fn unlocking_and_dropping_release_only_our_own_lock() {
    watchdog(|| {
        let plain = parking_lot::Mutex::new(0);
        an_unlocked_locker_leaves_the_others_lock_alone(&plain, || !plain.is_locked());
        let reentrant = parking_lot::ReentrantMutex::new(0);
        an_unlocked_locker_leaves_the_others_lock_alone(&reentrant, || !reentrant.is_locked());
        let standard = std::sync::Mutex::new(0);
        an_unlocked_locker_leaves_the_others_lock_alone(&standard, || standard.try_lock().is_ok());
    });
}

#[test]
fn lockers_nest_on_a_reentrant_mutex() {
    let mutex = parking_lot::ReentrantMutex::new(5);
    let (outer, mut inner) = (MutexLocker::new(&mutex), MutexLocker::new(&mutex));
    inner.unlock();
    assert!(mutex.is_locked());
    assert_eq!((outer.get(), inner.get()), (Some(&5), None));
    assert_eq!(format!("{inner:?}"), "MutexLocker { is_locked: false, .. }");
}

#[test]
fn a_poisoned_mutex_is_locked_like_any_other() {
    let mutex = std::sync::Mutex::new(1);
    panic_message(|| {
        let _locker = MutexLocker::new(&mutex);
        panic!("poison");
    });
    assert_eq!(MutexLocker::new(&mutex).get(), Some(&1));
}

#[test]
fn a_locker_of_no_mutex_does_nothing() {
    watchdog(|| {
        let mut locker = MutexLocker::<parking_lot::Mutex<u8>>::default();
        let condvar = parking_lot::Condvar::new();
        locker.relock();
        locker.wait(&condvar);
        locker.wait_while(&condvar, |_| true);
        assert!(!locker.wait_timeout(&condvar, Duration::MAX));
        assert!(!locker.is_locked() && locker.mutex().is_none() && locker.get_mut().is_none());
    });
}

fn waits_on<M: Lockable<Data = u32> + Sync>(
    mutex: &M,
    condvar: &impl CondvarFor<M>,
    bump: impl Fn() + Sync,
) {
    let mut locker = MutexLocker::new(mutex);
    locker.unlock();
    while locker.wait_timeout(condvar, Duration::from_millis(1)) {}
    assert!(locker.is_locked());
    thread::scope(|scope| {
        // Each bump needs the lock, so it can happen only during a wait.
        scope.spawn(&bump);
        assert!(locker.wait_timeout(condvar, Duration::MAX));
        locker.wait_while(condvar, |&count| count < 1);
        scope.spawn(&bump);
        while locker.get() < Some(&2) {
            locker.wait(condvar);
        }
        scope.spawn(&bump);
        locker.wait_while(condvar, |&count| count < 3);
        assert_eq!(locker.get(), Some(&3));
    });
}

#[test]
fn it_waits_on_either_kind_of_condvar() {
    watchdog(|| {
        let (mutex, condvar) = (parking_lot::Mutex::new(0), parking_lot::Condvar::new());
        waits_on(&mutex, &condvar, || {
            *mutex.lock() += 1;
            condvar.notify_all();
        });
        let (mutex, condvar) = (std::sync::Mutex::new(0), std::sync::Condvar::new());
        waits_on(&mutex, &condvar, || {
            *mutex.lock().unwrap() += 1;
            condvar.notify_all();
        });
    });
}
