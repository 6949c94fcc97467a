//! Values that follow other values.

use super::formula::derive;
use super::inputs::Input;
use super::{AsyncValue, Snapshot};
use crate::Fault;

impl<T, E, P> AsyncValue<T, E, P>
where
    T: Send + Sync + 'static,
    E: Clone + From<Fault> + Send + Sync + 'static,
    P: Send + Sync + 'static,
{
    /// A *derived value*, which follows this one with `f` applied to each of its values.
    ///
    /// ```
    /// let text = tercet::AsyncValue::new("one");
    /// let length = text.map(|text| text.len());
    /// text.set_value("three");
    /// assert_eq!(length.read().value(), Some(&5));
    /// ```
    ///
    /// # When it is up to date
    ///
    /// A write recomputes each value that depends on it once, on the writing thread, and then calls
    /// the listeners. So a derived value is normally up to date when the write returns.
    ///
    /// If another thread is computing one of those values, the write leaves the work to that thread
    /// and returns. Until that thread is done, a read shows the state before, and a
    /// [`wait`](Self::wait) waits. Either way, no value is ever computed from two versions of one
    /// source.
    ///
    /// # Errors and runs
    ///
    /// - An error of the source is cloned. A panic in `f` becomes an error of this value.
    /// - During a run it shows the source's progress, so stopping it stops that run.
    /// - Its [`last_value`](Snapshot::last_value) is its own, so it has none until `f` has run.
    ///
    /// # Details
    ///
    /// - It counts as a handle of its source, and follows it for as long as it is held.
    /// - `f` runs with no lock held, and never beside itself. It may read, write and make values.
    /// - While `f` runs, no value that shares a dependent with this one is recomputed. So keep it
    ///   brief, and do not wait in it for another derived value's run: wait on that value's source.
    /// - A wait inside `f` does not wait for derived values to be brought up to date.
    /// - A direct write to a derived value lasts until its source next changes.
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
        derive(Input::of(self), move |state, _| state.value().map(&mut f))
    }

    /// A derived value that follows this one, but skips a value equal to the one that it shows.
    ///
    /// Use it after [`map`](Self::map), so that a change to one part of a value wakes nobody who
    /// follows another part. Errors and runs are never skipped.
    ///
    /// ```
    /// let config = tercet::AsyncValue::new(("localhost", 80));
    /// let port = config.map(|&(_, port)| port).distinct();
    /// config.set_value(("example.org", 80));
    /// assert_eq!(port.read().version(), 0);
    /// config.set_value(("example.org", 443));
    /// assert_eq!(port.read().value(), Some(&443));
    /// ```
    #[must_use = "a derived value follows its sources only while it is held"]
    pub fn distinct(&self) -> Self
    where
        T: Clone + PartialEq,
    {
        derive(Input::of(self), |state, own| {
            let shown = own.map(|own| own.snapshot());
            let shown = shown.as_ref().and_then(Snapshot::value);
            state.value().filter(|&value| Some(value) != shown).cloned().map(Ok)
        })
    }

    /// A value that follows this one and `other`, as [`map`](Self::map) follows one.
    ///
    /// It is in progress while either is, and shows the first such progress. Otherwise it is the
    /// first error, or else `f` of both values.
    ///
    /// If another thread is recomputing the two, this call waits until they agree with each other.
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
        derive((Input::of(self), Input::of(other)), move |(first, second), _| {
            Some(Ok(f(first.value()?, second.value()?)))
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
        let inputs: Vec<_> = sources.into_iter().map(Input::of).collect();
        derive(inputs, move |states, _| {
            Some(Ok(f(&states.iter().map(Snapshot::value).collect::<Option<Vec<_>>>()?)))
        })
    }
}
