//! Operations on semaphores.

use std::time::Duration;

use tercet::Error;

use super::{Context, play, waits, world};
use crate::events::Event;
use crate::oracle::{Finally, books, note, promptly, require};
use crate::program::{Form, Op, Thing};

pub fn close(index: usize) {
    let Some(semaphore) = world::semaphore(index) else { return };
    books(|books| _ = books.closed.entry(index).or_insert(false));
    promptly("`close`", || semaphore.close());
    books(|books| books.closed.insert(index, true));
}

pub fn hold(
    index: usize,
    wanted: usize,
    form: Form,
    body: &'static [Op],
    context: Context<'_>,
) -> Result<(), Error> {
    let Some(semaphore) = world::semaphore(index) else { return Ok(()) };
    let Thing::Semaphore { permits, closable, .. } = *world::thing(index) else { return Ok(()) };
    let wanted = wanted.min(permits);
    let closed = || books(|books| books.closed.get(&index).copied());
    let was_closed = closed() == Some(true);
    let Some(answer) = waits::in_form(
        form,
        context,
        || match closable {
            true => semaphore.try_acquire_for(wanted, Duration::MAX),
            false => Some(semaphore.acquire(wanted)),
        },
        |timeout| {
            let permit = semaphore.try_acquire_for(wanted, timeout);
            (permit.is_some() || semaphore.is_closed()).then_some(permit)
        },
        || async {
            let acquire = semaphore.acquire_async(wanted);
            if closable { acquire.or_closed().await.ok() } else { Some(acquire.await) }
        },
    ) else {
        return Ok(());
    };
    let Some(_permit) = answer else {
        note(Event::PermitRefusedByClose);
        require!(closed().is_some(), WrongOutcome, "an open semaphore refused a request");
        return Ok(());
    };
    note(Event::PermitTaken);
    require!(!was_closed, WrongOutcome, "a closed semaphore gave a permit");
    let count = |change: fn(usize, usize) -> usize| {
        books(|books| {
            let in_use = books.permits_in_use.entry(index).or_default();
            *in_use = change(*in_use, wanted);
            *in_use
        })
    };
    let in_use = count(usize::strict_add);
    let _leave = Finally(|| _ = count(usize::strict_sub));
    require!(in_use <= permits, OverLimit, "{in_use} of {permits} permits are held");
    play(body, context)
}
