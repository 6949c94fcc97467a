//! The kinds of event that a run counts. One that never happens shows that the programs have
//! stopped reaching something.

macro_rules! events {
    ($($event:ident),* $(,)?) => {
        #[derive(Clone, Copy, Debug)]
        pub enum Event { $($event),* }

        impl Event {
            pub const ALL: &[Self] = &[$(Self::$event),*];
        }
    };
}

events! {
    ClockJumpedWhileIdle, ClockJumpedMidStep, ThreadRefused, ThirtyThreadsAtOnce,
    BarrierGranted, BarrierRefused,
    WaitBlocked, WaitTimedOut, FutureWoken, FutureCancelled, PunctualityChecked,
    WorkPanicked, WorkFailed, WorkDroppedUnrun, WorkRanInsideWork, HandleDropped,
    ValueSet, UpdateRetried, ValueChangedInTime, DerivedComputed, DiamondComputed,
    ValueReplaced, EqualValueSkipped, UpdateDeclined, WriteBatched, ReaderChanged, ReaderEnded,
    RunStarted, RunRefused, RunSuperseded, RunStopped, RunSuspended, GuardDropped,
    ListenerCalled, ListenerSkippedState, ListenerUnsubscribed, ListenerOnExecutor,
    ObserverCalled, TickStreamed,
    PassRequested, PassBegan, AsyncPassBegan, PassRetried, MaxWaitKept, Refreshed,
    PermitTaken, PermitRefusedByClose,
    QueueWasFull, ExtraThreadUsed, PoolCleared, PoolShutDown, PoolWaitedFor,
    JobSucceeded, JobStopped, JobPanicked, JobAbandoned, JobSuspended, JobOrphaned, JobWatched,
    ResultRead, JobChained, AllJoined, AnyJoined, ItemsMapped, ScopeEnded,
    TreeSucceeded, TreeFailed, TreeTimedOut, TreeCancelled, TreeTimerFired, TreeRetried,
}

/// How often each kind of event happened.
#[derive(Clone)]
pub struct Tally(pub Vec<u64>);

impl Default for Tally {
    fn default() -> Self {
        Self(vec![0; Event::ALL.len()])
    }
}

impl Tally {
    pub fn add(&mut self, event: Event, times: u64) {
        self.0[event as usize] += times;
    }

    pub fn merge(&mut self, other: &Self) {
        self.0.iter_mut().zip(&other.0).for_each(|(sum, count)| *sum += count);
    }
}
