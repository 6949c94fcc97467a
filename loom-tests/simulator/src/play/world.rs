//! The pools and things of the program that is running.

use std::any::Any;
use std::cell::RefCell;
use std::mem;
use std::pin::Pin;
use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering::Relaxed};

use machine::thread;
use tercet::{AsyncValue, Executor, Inline, NewThread, Runnable, Semaphore, ThreadPool};

use super::{runnables, values};
use crate::events::Event;
use crate::oracle::{Datum, History, Shown, Stamp, Work, books, foreign, note, note_if, require};
use crate::program::{On, Pool, Program, Thing};

pub type Value = AsyncValue<Datum>;
pub type SharedExecutor = Arc<dyn Executor + Send + Sync>;

/// Each is in an `Arc`, because cloning the kit's handles takes steps, and the world cannot stay
/// borrowed across one.
#[derive(Clone)]
enum Handle {
    Value(Arc<Value>),
    Runnable(Arc<Runnable<Datum>>),
    Semaphore(Arc<Semaphore>),
}

#[derive(Default)]
struct World {
    program: Option<&'static Program>,
    pools: Vec<Arc<ThreadPool>>,
    things: Vec<Option<Handle>>,
    /// Subscriptions and watchers that last until the end.
    guards: Vec<Box<dyn Any>>,
    listeners: Vec<Listener>,
}

/// A listener that stays until the end.
#[derive(Clone)]
pub struct Listener {
    pub value: usize,
    pub last_seen: Arc<AtomicU64>,
    /// If so, it is dropped with any work that its executor drops.
    pub has_executor: bool,
}

thread_local! {
    /// Leaked, since after a failure its destructors would have no machine to run on.
    static WORLD: &'static RefCell<World> = Box::leak(Box::default());
}

fn world<R>(f: impl FnOnce(&mut World) -> R) -> R {
    WORLD.with(|world| f(&mut world.borrow_mut()))
}

fn program() -> &'static Program {
    world(|world| world.program).expect("the world has been built")
}

pub fn build(program: &'static Program) {
    let has_cap = program.pools.iter().any(|pool| pool.extra_threads.is_some());
    books(|books| books.may_abandon = has_cap || program.refused_threads.is_some());
    let pools = program.pools.iter().map(build_pool).map(Arc::new).collect();
    world(|world| (world.program, world.pools) = (Some(program), pools));
    for (index, thing) in program.things.iter().enumerate() {
        let handle = build_thing(index, thing);
        world(|world| world.things.push(handle));
    }
}

fn build_pool(settings: &Pool) -> ThreadPool {
    let pool = ThreadPool::new(settings.slots);
    settings.queue_limit.inspect(|&jobs| pool.set_queue_limit(jobs));
    settings.extra_threads.inspect(|&threads| pool.set_max_extra_threads(threads));
    settings.expiry.inspect(|idle| pool.set_expiry(idle.duration()));
    pool
}

fn build_thing(index: usize, thing: &'static Thing) -> Option<Handle> {
    let first_state = || {
        let stamp = Stamp::new();
        stamp.place();
        Value::new(Datum::written(index, stamp, 1))
    };
    Some(match *thing {
        Thing::Unused => return None,
        Thing::Source => Handle::Value(Arc::new(first_state())),
        Thing::Derived(formula, ref inputs) => {
            let inputs: Option<Vec<_>> = inputs.iter().map(|&input| value(input)).collect();
            Handle::Value(Arc::new(values::derive(formula, &inputs?)))
        }
        Thing::Runnable { .. } => {
            Handle::Runnable(Arc::new(runnables::build(index, first_state())))
        }
        Thing::Semaphore { permits, fair, .. } => {
            let semaphore = if fair { Semaphore::fair(permits) } else { Semaphore::new(permits) };
            Handle::Semaphore(Arc::new(semaphore))
        }
    })
}

fn handle(index: usize) -> Option<Handle> {
    world(|world| world.things.get(index).cloned().flatten())
}

pub fn value(index: usize) -> Option<Value> {
    match handle(index)? {
        Handle::Value(value) => Some(Value::clone(&value)),
        Handle::Runnable(runnable) => Some(runnable.value().clone()),
        Handle::Semaphore(..) => None,
    }
}

pub fn thing(index: usize) -> &'static Thing {
    &program().things[index]
}

pub fn is_derived(index: usize) -> bool {
    matches!(thing(index), Thing::Derived(..))
}

pub fn runnable(index: usize) -> Option<Arc<Runnable<Datum>>> {
    let Handle::Runnable(runnable) = handle(index)? else { return None };
    Some(runnable)
}

pub fn semaphore(index: usize) -> Option<Arc<Semaphore>> {
    let Handle::Semaphore(semaphore) = handle(index)? else { return None };
    Some(semaphore)
}

/// Indexes wrap round, so that the shrinker can remove a pool.
pub fn pool(index: usize) -> Arc<ThreadPool> {
    world(|world| Arc::clone(&world.pools[index % world.pools.len()]))
}

pub fn executor(on: On) -> SharedExecutor {
    match on {
        On::Pool(index) => pool(index),
        On::OwnPool => Arc::new(OwnPool(ThreadPool::new(1).into())),
        On::NewThread => Arc::new(NewThread::new()),
        On::Slow(time) => Arc::new(tercet::executor::from_fn(move |work| {
            foreign(|| thread::sleep(time.duration()));
            thread::spawn(work);
        })),
        On::Inline => Arc::new(Inline),
    }
}

/// A pool whose last handle the kit drops. That waits for its jobs, so the thread counts as blocked.
struct OwnPool(Option<ThreadPool>);

impl OwnPool {
    fn pool(&self) -> &ThreadPool {
        self.0.as_ref().expect("it is taken only to be dropped")
    }
}

impl Executor for OwnPool {
    fn execute(&self, work: tercet::Work) {
        self.pool().execute(work);
    }

    fn resume(&self, work: tercet::Work) {
        self.pool().resume(work);
    }

    fn offer(&self, work: tercet::Work) -> Option<Pin<Box<dyn Future<Output = ()> + Send + Sync>>> {
        self.pool().offer(work)
    }
}

impl Drop for OwnPool {
    fn drop(&mut self) {
        foreign(|| {
            books(|books| books.may_lend_slot());
            self.0 = None;
        });
    }
}

/// Begins to follow a piece of work that is about to be submitted.
pub fn work_for(on: On) -> Work {
    let On::Pool(index) = on else { return Work::new(None) };
    let (pool, index) = (pool(index), index % program().pools.len());
    let Pool { slots, queue_limit, extra_threads, .. } = program().pools[index];
    let threads = pool.thread_count();
    let cap = extra_threads.map_or(usize::MAX, |extra| slots + extra);
    // A pool whose threads are all blocked may add one more.
    let cap = cap.max(books(|books| books.most_blocked + books.held_between_items) + 1);
    require!(threads <= cap, OverLimit, "pool {index} has {threads} threads");
    note_if(threads > slots, Event::ExtraThreadUsed);
    note_if(
        queue_limit.is_some_and(|limit| pool.queued_count() > limit.max(1) - 1),
        Event::QueueWasFull,
    );
    Work::new(Some((index, slots)))
}

pub fn keep(guard: impl Any) {
    world(|world| world.guards.push(Box::new(guard)));
}

pub fn expect_last_state(listener: Listener) {
    world(|world| world.listeners.push(listener));
}

pub fn drop_handle(index: usize) {
    books(|books| books.may_stop = true);
    if let Some(handle) = world(|world| world.things.get_mut(index)?.take()) {
        note(Event::HandleDropped);
        drop(handle);
    }
}

/// Checks what must hold once nothing is going on.
pub fn check_at_rest() {
    History::come_to_rest();
    let floors = History::floors();
    let mut states = Vec::new();
    for (index, thing) in program().things.iter().enumerate() {
        if let (Some(semaphore), &Thing::Semaphore { permits, .. }) = (semaphore(index), thing) {
            let free = semaphore.available();
            require!(
                free == permits,
                OverLimit,
                "semaphore {index} has {free} of {permits} permits"
            );
        }
        let state = value(index).map(|value| value.snapshot());
        states
            .push(state.as_ref().map(|state| History::see(index, state.version(), state.state())));
        let Some((state, shown)) = state.zip(states[index].as_ref()) else { continue };
        require!(shown.is_settled(), Hang, "value {index} stays in progress");
        History::check_fresh(shown, &floors);
        if let Thing::Derived(formula, inputs) = thing {
            let inputs: Option<Vec<&Shown>> =
                inputs.iter().map(|&input| states[input].as_ref()).collect();
            let follows =
                inputs.as_ref().is_none_or(|inputs| values::follows(*formula, inputs, shown));
            require!(
                follows,
                WrongState,
                "value {index} rests at {shown:?}, and its inputs at {inputs:?}"
            );
        }
        let may_be_dropped = books(|books| books.may_abandon);
        let stays = |listener: &&Listener| {
            listener.value == index && !(listener.has_executor && may_be_dropped)
        };
        for listener in world(|world| world.listeners.clone()).iter().filter(stays) {
            let (seen, last) = (listener.last_seen.load(Relaxed), state.version());
            require!(
                seen == last,
                WrongState,
                "a listener of value {index} saw version {seen}, and not {last}"
            );
        }
    }
    for pool in world(|world| world.pools.clone()) {
        let (active, queued) = (pool.active_count(), pool.queued_count());
        require!(
            active + queued == 0,
            Hang,
            "a pool rests with {active} active and {queued} queued"
        );
    }
}

pub fn tear_down() {
    let World { pools, things, guards, .. } = world(mem::take);
    drop((things, guards, pools));
}
