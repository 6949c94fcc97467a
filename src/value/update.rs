//! Writes that depend on the state that they replace.

use std::sync::Arc;
use std::time::{Duration, Instant};

use super::node::Body;
use super::reservation::Reservation;
use super::shared::Shared;
use super::write::When;
use super::{AsyncValue, Snapshot};
use crate::raw::{deadline_after, discard};
use crate::shim::{UNRESERVED_TRIES, now};

/// An update that has been losing for this long reserves its next try.
const STARVED: Duration = Duration::from_millis(1);

impl<T, E, P> AsyncValue<T, E, P> {
    /// As [`set_value`](Self::set_value), and returns the state that it replaced.
    ///
    /// ```
    /// let jobs = tercet::AsyncValue::new(vec![1, 2]);
    /// let taken = jobs.replace(Vec::new());
    /// assert_eq!(taken.value().unwrap(), &[1, 2]);
    /// ```
    pub fn replace(&self, value: T) -> Snapshot<T, E, P> {
        let mut replaced = None;
        let keep = |old: &_| replaced = Some(Snapshot::of(old));
        if let Ok(change) = Shared::commit(&self.shared, Body::Value(value), When::Always, keep) {
            self.shared.announce(change);
        }
        replaced.expect("an unconditional change applies")
    }

    /// As [`set_value`](Self::set_value), unless the state is already an equal value. Then it makes
    /// no new version, tells nobody and returns `false`.
    ///
    /// With it, two values can mirror each other without going round for ever:
    ///
    /// ```
    /// use tercet::AsyncValue;
    ///
    /// let (slider, field) = (AsyncValue::new(0), AsyncValue::new(0));
    /// let bind = |from: &AsyncValue<i32>, to: AsyncValue<i32>| {
    ///     from.subscribe(move |state| _ = state.value().map(|&n| to.set_if_changed(n)))
    /// };
    /// let _bindings = [bind(&slider, field.clone()), bind(&field, slider.clone())];
    /// slider.set_value(7);
    /// assert_eq!(field.read().value(), Some(&7));
    /// assert!(!field.set_if_changed(7));
    /// ```
    pub fn set_if_changed(&self, value: T) -> bool
    where
        T: PartialEq,
    {
        let (mut body, mut tries) = (Body::Value(value), Tries::new(&self.shared));
        loop {
            let old = self.read();
            if matches!(&body, Body::Value(value) if old.value() == Some(value)) {
                drop((old, tries));
                discard(body);
                return false;
            }
            let when = When::Unequal(old.version());
            drop(old);
            match Shared::commit(&self.shared, body, when, |_| ()) {
                Ok(change) => {
                    self.shared.announce(change);
                    return true;
                }
                Err(refused) => body = refused,
            }
            tries.lost();
        }
    }

    /// Replaces the value with `f` of it, atomically. Returns `false` unless the state is a value.
    ///
    /// ```
    /// let hits = tercet::AsyncValue::new(0);
    /// std::thread::scope(|scope| (0..4).for_each(|_| drop(scope.spawn(|| hits.update(|n| n + 1)))));
    /// assert_eq!(hits.read().value(), Some(&4));
    /// ```
    ///
    /// `f` runs with no lock held, and again whenever another write gets in first. If it panics,
    /// nothing changes.
    ///
    /// A slow `f` does not starve. Once it has lost a few times, other threads that write a value
    /// wait for its next try. They give up waiting if that try takes much longer than the last did.
    pub fn update(&self, mut f: impl FnMut(&T) -> T) -> bool {
        let mut tries = Tries::new(&self.shared);
        loop {
            let old = self.read();
            let Some(new) = old.value().map(&mut f) else { return false };
            let when = When::VersionIs(old.version());
            // Held any longer, the guard would keep the old value past this write.
            drop(old);
            if Shared::write_value(&self.shared, new, when) {
                return true;
            }
            tries.lost();
        }
    }

    /// As [`update`](Self::update), but `f` can decline by returning `None`. Returns the state that
    /// it replaced.
    ///
    /// ```
    /// let seats = tercet::AsyncValue::new(1_u32);
    /// let book = || seats.try_update(|free| free.checked_sub(1));
    /// assert_eq!(book().unwrap().value(), Some(&1));
    /// assert_eq!(book().unwrap_err().value(), Some(&0));
    /// ```
    ///
    /// # Errors
    ///
    /// The state that `f` declined, or that is not a value. Nothing has changed.
    #[allow(clippy::type_complexity, reason = "an alias would hide that both are snapshots")]
    pub fn try_update(
        &self,
        mut f: impl FnMut(&T) -> Option<T>,
    ) -> Result<Snapshot<T, E, P>, Snapshot<T, E, P>> {
        let mut tries = Tries::new(&self.shared);
        loop {
            let old = self.snapshot();
            let Some(new) = old.value().and_then(&mut f) else { return Err(old) };
            if Shared::write_value(&self.shared, new, When::VersionIs(old.version())) {
                return Ok(old);
            }
            tries.lost();
        }
    }
}

/// The losses of one read-then-write loop, which earn it a [`Reservation`].
pub(super) struct Tries<'a, T, E, P> {
    shared: &'a Shared<T, E, P>,
    losses: Option<Losses>,
}

struct Losses {
    count: u32,
    first: Instant,
    latest: Instant,
    /// How long the last try with no reservation took.
    usual_try: Duration,
    reserved_tries: u32,
    reservation: Option<Arc<Reservation>>,
}

impl<'a, T, E, P> Tries<'a, T, E, P> {
    #[inline]
    pub(super) fn new(shared: &'a Shared<T, E, P>) -> Self {
        Self { shared, losses: None }
    }

    /// Called before each try but the first.
    #[cold]
    pub(super) fn lost(&mut self) {
        let now = now();
        let losses = self.losses.get_or_insert(Losses {
            count: 0,
            first: now,
            latest: now,
            usual_try: Duration::ZERO,
            reserved_tries: 0,
            reservation: None,
        });
        losses.count = losses.count.saturating_add(1);
        if losses.reserved_tries == 0 {
            (losses.usual_try, losses.latest) = (now - losses.latest, now);
        }
        if losses.count < UNRESERVED_TRIES && now - losses.first < STARVED {
            return;
        }
        // It grows with each lapse, so even a closure that has become slower fits in the end.
        losses.reserved_tries = losses.reserved_tries.saturating_add(1);
        let length = (losses.usual_try + STARVED).saturating_mul(2);
        let length = length.saturating_mul(losses.reserved_tries);
        let ours = Reservation::new(losses.first, deadline_after(length));
        self.shared.cell.write(|_, locked, wakers| {
            let current = &mut locked.extras().reservation;
            if current.as_ref().is_none_or(|theirs| ours.beats(theirs)) {
                current.replace(Arc::clone(&ours)).inspect(|theirs| theirs.end(wakers));
            }
        });
        losses.reservation = Some(ours);
    }
}

impl<T, E, P> Drop for Tries<'_, T, E, P> {
    #[inline]
    fn drop(&mut self) {
        if let Some(Losses { reservation: Some(ours), .. }) = &self.losses {
            give_up(self.shared, ours);
        }
    }
}

#[cold]
fn give_up<T, E, P>(shared: &Shared<T, E, P>, ours: &Arc<Reservation>) {
    drop(shared.cell.write(|_, locked, wakers| {
        locked.extras().reservation.take_if(|current| Arc::ptr_eq(current, ours));
        ours.end(wakers);
        locked.take_spent_extras()
    }));
}
