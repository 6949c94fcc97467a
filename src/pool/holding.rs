//! Holding a suspended job whose turn has come, without a thread.

use std::sync::Arc;

use super::backlog::{Entry, Key};
use super::scheduler::{Phase, Shared, refused};
use crate::common::drive;
use crate::{Fault, Inline, Progress};

/// Keeps the job out of the queue until `progress` is resumed or stopped.
#[cold]
pub(super) fn hold(pool: &Arc<Shared>, key: Key, entry: Entry, progress: Progress) {
    let too_late = pool.change(|scheduler| {
        if scheduler.phase == Phase::ShutDown {
            return Some(entry);
        }
        scheduler.backlog.hold(key, entry);
        None
    });
    if let Some(entry) = too_late {
        return entry.abandon(Fault::Abandoned);
    }
    let pool = Arc::clone(pool);
    drive::spawn(Inline, async move {
        _ = progress.checkpoint_async().await;
        release(&pool, key);
    });
}

fn release(pool: &Arc<Shared>, key: Key) {
    let failure = pool.with(|scheduler, wakers| {
        scheduler.backlog.release(key);
        // With no thread at all, nobody would come back for the job.
        let is_alone = scheduler.crew.len() == 0 && scheduler.backlog.contains(key);
        let error = is_alone.then(|| scheduler.start(key, pool, wakers).err()).flatten();
        let failure = error.and_then(|error| Some((scheduler.backlog.take(key)?, refused(&error))));
        scheduler.settle(pool, wakers);
        failure
    });
    if let Some((entry, fault)) = failure {
        entry.abandon(fault);
    }
}
