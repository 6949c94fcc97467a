//! Threads that borrow from the model, and take turns at being its main thread.
//!
//! loom can miss an interleaving in which one thread loads an atomic that another loads and then
//! stores, depending on which runs first. So a model that races is checked once with each role first.

use std::cell::Cell;
use std::mem;

use loom::thread;

thread_local! {
    /// How many roles the model's widest race has.
    static ROLES: Cell<usize> = const { Cell::new(1) };
    static FIRST: Cell<usize> = const { Cell::new(0) };
}

pub fn in_every_order(mut check: impl FnMut()) {
    ROLES.set(1);
    FIRST.set(0);
    while FIRST.get() < ROLES.get() {
        check();
        FIRST.set(FIRST.get() + 1);
    }
}

/// Runs two roles at once, and returns what each returned.
pub fn race<A, B>(a: impl FnOnce() -> A, b: impl FnOnce() -> B) -> (A, B) {
    let (mut first, mut second) = (None, None);
    run(vec![Box::new(|| first = Some(a())), Box::new(|| second = Some(b()))]);
    (first.unwrap(), second.unwrap())
}

/// Runs three roles at once, and returns what each returned.
pub fn race3<A, B, C>(
    a: impl FnOnce() -> A,
    b: impl FnOnce() -> B,
    c: impl FnOnce() -> C,
) -> (A, B, C) {
    let (mut first, mut second, mut third) = (None, None, None);
    run(vec![
        Box::new(|| first = Some(a())),
        Box::new(|| second = Some(b())),
        Box::new(|| third = Some(c())),
    ]);
    (first.unwrap(), second.unwrap(), third.unwrap())
}

type Role<'a> = Box<dyn FnOnce() + 'a>;

fn run(mut roles: Vec<Role<'_>>) {
    let count = roles.len();
    ROLES.set(ROLES.get().max(count));
    roles.rotate_left(FIRST.get() % count);
    let own = roles.remove(0);
    let threads: Vec<_> = roles
        .into_iter()
        // SAFETY: each thread is joined below. A panic before that ends the whole execution, and
        // loom resumes no thread after it.
        .map(|role| thread::spawn(unsafe { mem::transmute::<Role<'_>, Role<'static>>(role) }))
        .collect();
    own();
    threads.into_iter().for_each(|thread| thread.join().unwrap());
}
