//! Values that follow other values.
//!
//! Each source has a listener that pokes one private value, and that value's only listener
//! recomputes. So recomputing never runs beside itself, and the last poke always counts.
//!
//! The sources own the whole chain through their listeners. It is dropped when the derived value's
//! last handle unsubscribes them, or when no source can change any more.

use super::handle::Feeder;
use super::node::{Body, Run};
use super::shared::Settings;
use super::{AsyncValue, Snapshot};
use crate::policy::Ignore;
use crate::shim::Mutex;
use crate::{Fault, Subscription};

impl<T, E, P> AsyncValue<T, E, P>
where
    T: Send + Sync + 'static,
    E: Clone + From<Fault> + Send + Sync + 'static,
    P: Send + Sync + 'static,
{
    /// A value that follows this one, with `f` applied to each of its values.
    ///
    /// Errors are cloned, and during a run it shows the same progress, so stopping it stops that
    /// run. It counts as a handle of this value. `f` runs like a [listener](Self::subscribe), and
    /// its panic becomes an error. A direct write to it lasts until this value next changes.
    ///
    /// Its [`last_value`](Snapshot::last_value) is its own, so it has none until `f` has run.
    ///
    /// ```
    /// let text = tercet::AsyncValue::new("one");
    /// let length = text.map(|text| text.len());
    /// text.set_value("three");
    /// assert_eq!(length.read().value(), Some(&5));
    /// ```
    #[must_use = "a derived value follows its sources only while it is held"]
    pub fn map<U>(&self, mut f: impl FnMut(&T) -> U + Send + 'static) -> AsyncValue<U, E, P>
    where
        U: Send + Sync + 'static,
    {
        self.try_map(move |value| Ok(f(value)))
    }

    /// As [`map`](Self::map), for an `f` that can fail.
    ///
    /// ```
    /// use tercet::{AsyncValue, Error};
    ///
    /// let text = AsyncValue::new("80");
    /// let port = text.try_map(|text| text.parse::<u16>().map_err(Error::new));
    /// text.set_value("eighty");
    /// assert!(port.read().error().is_some());
    /// assert_eq!(port.read().last_value(), Some(&80));
    /// ```
    #[must_use = "a derived value follows its sources only while it is held"]
    pub fn try_map<U>(
        &self,
        mut f: impl FnMut(&T) -> Result<U, E> + Send + 'static,
    ) -> AsyncValue<U, E, P>
    where
        U: Send + Sync + 'static,
    {
        let source = self.handle();
        derive(&[self], move |seen| {
            let state = source.snapshot();
            seen.next_state(&[&state], || state.value().map(&mut f))
        })
    }

    /// A value that follows this one and `other`, as [`map`](Self::map) follows one.
    ///
    /// It is in progress while either is, and shows the first such progress. Otherwise it is the
    /// first error, or else `f` of both values.
    ///
    /// ```
    /// use tercet::AsyncValue;
    ///
    /// let (price, count) = (AsyncValue::new(2.5), AsyncValue::new(4));
    /// let total = price.combine(&count, |price, &count| price * f64::from(count));
    /// assert_eq!(total.read().value(), Some(&10.0));
    /// count.set_error("out of stock");
    /// assert_eq!(total.read().error().unwrap().to_string(), "out of stock");
    /// ```
    #[must_use = "a derived value follows its sources only while it is held"]
    pub fn combine<O, U>(
        &self,
        other: &AsyncValue<O, E, P>,
        mut f: impl FnMut(&T, &O) -> U + Send + 'static,
    ) -> AsyncValue<U, E, P>
    where
        O: Send + Sync + 'static,
        U: Send + Sync + 'static,
    {
        let (first, second) = (self.handle(), other.handle());
        derive(&[self, other], move |seen| {
            let (first, second) = (first.snapshot(), second.snapshot());
            seen.next_state(&[&first, &second], || Some(Ok(f(first.value()?, second.value()?))))
        })
    }

    /// As [`combine`](Self::combine), for any number of values of one type.
    ///
    /// ```
    /// use tercet::AsyncValue;
    ///
    /// let parts = [1, 2, 3].map(AsyncValue::new);
    /// let sum = AsyncValue::combine_all(&parts, |parts| parts.iter().copied().sum::<i32>());
    /// parts[0].set_value(10);
    /// assert_eq!(sum.read().value(), Some(&15));
    /// ```
    #[must_use = "a derived value follows its sources only while it is held"]
    pub fn combine_all<'a, U>(
        sources: impl IntoIterator<Item = &'a Self>,
        mut f: impl FnMut(&[&T]) -> U + Send + 'static,
    ) -> AsyncValue<U, E, P>
    where
        U: Send + Sync + 'static,
    {
        let (sources, handles): (Vec<_>, Vec<_>) =
            sources.into_iter().map(|source| (source as &dyn Source, source.handle())).unzip();
        derive(&sources, move |seen| {
            let states: Vec<_> = handles.iter().map(|handle| handle.snapshot()).collect();
            let inputs: Vec<&dyn Input<E, P>> = states.iter().map(|state| state as _).collect();
            seen.next_state(&inputs, || {
                Some(Ok(f(&states.iter().map(Snapshot::value).collect::<Option<Vec<_>>>()?)))
            })
        })
    }
}

/// A source, whatever its types.
trait Source {
    fn poke_on_change(&self, trigger: AsyncValue<()>) -> Subscription;
}

impl<T, E, P> Source for AsyncValue<T, E, P>
where
    T: Send + Sync + 'static,
    E: Send + Sync + 'static,
    P: Send + Sync + 'static,
{
    fn poke_on_change(&self, trigger: AsyncValue<()>) -> Subscription {
        self.subscribe(move |_| trigger.set_value(()))
    }
}

/// A source's state, whatever its value's type.
trait Input<E, P> {
    fn parts(&self) -> (u64, Option<&Run<P>>, Option<&E>);
}

impl<T, E, P> Input<E, P> for Snapshot<T, E, P> {
    fn parts(&self) -> (u64, Option<&Run<P>>, Option<&E>) {
        (self.version(), self.node.run(), self.error())
    }
}

/// The sum of the sources' versions at the last computation. It rises with any change.
struct Seen(Option<u64>);

impl Seen {
    /// The derived state, or `None` if the inputs are those of last time.
    fn next_state<U, E: Clone + From<Fault>, P>(
        &mut self,
        inputs: &[&dyn Input<E, P>],
        compute: impl FnOnce() -> Option<Result<U, E>>,
    ) -> Option<Body<U, E, P>> {
        let parts = || inputs.iter().map(|input| input.parts());
        let sum = parts().map(|(version, ..)| version).sum();
        if self.0.replace(sum) == Some(sum) {
            return None;
        }
        if let Some(run) = parts().find_map(|(_, run, _)| run) {
            return Some(Body::InProgress(run.clone(), None));
        }
        let outcome = Fault::catch(|| match parts().find_map(|(.., error)| error) {
            Some(error) => Some(Err(error.clone())),
            None => compute(),
        });
        outcome.unwrap_or_else(|fault| Some(Err(fault.into()))).map(Body::settled)
    }
}

fn derive<U, E, P>(
    sources: &[&dyn Source],
    mut next_state: impl FnMut(&mut Seen) -> Option<Body<U, E, P>> + Send + 'static,
) -> AsyncValue<U, E, P>
where
    Feeder<U, E, P>: Send + 'static,
{
    let trigger = AsyncValue::builder().policy(Ignore).value(());
    let subscriptions =
        sources.iter().map(|source| source.poke_on_change(trigger.clone())).collect();

    let mut seen = Seen(None);
    let first = next_state(&mut seen).expect("the first inputs are new");
    let settings = Settings { sources: Some(Mutex::new(subscriptions)), ..Settings::default() };
    let derived = AsyncValue::from_parts(first, Some(Box::new(settings)));

    let feeder = Feeder::new(&derived.shared);
    // Its first call catches up with any change since `first`.
    let recompute = trigger.subscribe(move |_| {
        if let Some(state) = next_state(&mut seen) {
            feeder.write(state);
        }
    });
    recompute.detach();
    derived
}
