//! The widget that draws an async value.

use std::fmt::{self, Display};
use std::ops::{Deref, DerefMut};
use std::time::Duration;

use fltk::group::Group;
use fltk::prelude::*;
use fltk::widget::Widget;

use super::driver::{Driver, Remote};
use super::executor::assert_ui_thread;
use super::layout::Area;
use super::slot::{self, Render};
use super::{AsWidget, Look, Presenter, Source, Text};
use crate::{Error, Progress};

/// A widget that shows an [`AsyncValue`](crate::AsyncValue): its value, its error, its progress, or
/// that none is bound.
///
/// ```no_run
/// use tercet::fltk::fltk::{browser::Browser, group::Flex, prelude::*};
/// use tercet::fltk::{AsyncView, Look};
///
/// let title = tercet::AsyncValue::new("Primes");
/// let primes = tercet::AsyncValue::new(vec![2, 3, 5]);
///
/// let mut column = Flex::default_fill().column();
/// column.fixed(&*AsyncView::display(&title), 40);
/// let mut list = AsyncView::new(&primes, |primes| {
///     let mut browser = Browser::default();
///     primes.iter().for_each(|prime| browser.add(&prime.to_string()));
///     browser
/// });
/// list.set_look(Look::Ring).set_keep_last_value(true);
/// column.end();
/// ```
///
/// # As a widget
///
/// It dereferences to a [`Group`]. Do not add or remove that group's children.
///
/// Like any widget, a view joins the current group, which owns it. This type is only a handle, so
/// dropping it does not delete the view. A new view fills its parent. It holds its value until it is
/// unbound or deleted.
///
/// The built-in children take the application's foreground, background and selection colours. In a
/// low view they are laid out in one row.
///
/// # Updates
///
/// Nothing here blocks. Every change, from a method or from the value, takes effect from the event
/// loop, so any method can be called from any callback. After the view is deleted they do nothing.
///
/// The closures that make children run on the UI thread. If one panics, the view shows the message.
///
/// The view sizes each child, and deletes it once it is replaced. If a callback or a handler in that
/// child is running, as it is during a dialog that it opened, the child is deleted after it returns.
///
/// A view that has the keyboard focus keeps it when its child changes.
///
/// # Panics
///
/// The constructors panic off the UI thread, and a view cannot leave that thread:
///
/// ```compile_fail,E0277
/// let view = tercet::fltk::AsyncView::display(&tercet::AsyncValue::new(1));
/// std::thread::spawn(move || drop(view));
/// ```
pub struct AsyncView<T, E = Error, P = Progress> {
    group: Group,
    remote: Remote<T, E, P>,
}

impl<T: 'static, E: Display + 'static, P: AsRef<Progress> + 'static> AsyncView<T, E, P> {
    /// Shows `source`, with a child that `make` makes for each value.
    #[track_caller]
    pub fn new<W: AsWidget>(
        source: impl Into<Source<T, E, P>>,
        make: impl FnMut(&T) -> W + 'static,
    ) -> Self {
        let mut view = Self::unbound(slot::from_closure(make));
        view.bind(source);
        view
    }

    /// Shows `source`, with its value as a [`Text`] in the view's label font, size and colour.
    #[track_caller]
    pub fn display(source: impl Into<Source<T, E, P>>) -> Self
    where
        T: Display,
    {
        let mut view = Self::with_presenter(AsText);
        view.bind(source);
        view
    }

    /// A view that is not bound yet, whose value's child `presenter` makes and updates.
    #[track_caller]
    pub fn with_presenter(presenter: impl Presenter<T, Widget: 'static> + 'static) -> Self {
        Self::unbound(slot::from_presenter(presenter))
    }

    #[track_caller]
    fn unbound(render_value: Render<T>) -> Self {
        assert_ui_thread();
        let Area { x, y, w, h } = match Group::try_current() {
            Some(parent) if parent.as_window().is_some() => {
                Area { x: 0, y: 0, ..Area::of(&parent) }
            }
            Some(parent) => Area::of(&parent),
            None => Area { x: 0, y: 0, w: 0, h: 0 },
        };
        let mut group = Group::new(x, y, w, h, None);
        group.make_resizable(false);
        let remote = Driver::start(&mut group, render_value);
        group.end();
        Self { group, remote }
    }

    /// Shows `source` in place of what was bound: a reference to an
    /// [`AsyncValue`](crate::AsyncValue) or to a [`Runnable`](crate::Runnable), or a [`Source`].
    pub fn bind(&mut self, source: impl Into<Source<T, E, P>>) -> &mut Self {
        let source = source.into();
        self.change(move |driver| driver.bind(Some(source)))
    }

    /// Lets go of the value, and shows that none is bound.
    pub fn unbind(&mut self) -> &mut Self {
        self.change(|driver| driver.bind(None))
    }

    /// Chooses how the built-in child draws progress. It starts as [`Look::Bar`].
    pub fn set_look(&mut self, look: Look) -> &mut Self {
        self.change(move |driver| driver.busy.look.set(look))
    }

    /// Says whether to offer a Pause button, which is of use only if the work calls
    /// [`Progress::checkpoint`]. It starts as `true`. For Stop, see [`Progress::set_stoppable`].
    pub fn set_pausable(&mut self, pausable: bool) -> &mut Self {
        self.change(move |driver| driver.busy.pausable.set(pausable))
    }

    /// Says whether the [last good value](crate::Snapshot::last_value) stays visible during a run,
    /// with the progress in a row under it. It starts as `false`.
    pub fn set_keep_last_value(&mut self, keep: bool) -> &mut Self {
        self.change(move |driver| driver.keep_last_value = keep)
    }

    /// Sets how long a run must last before its progress shows. It starts as 150 ms.
    pub fn set_busy_delay(&mut self, delay: Duration) -> &mut Self {
        self.change(move |driver| driver.pacing.delay = delay)
    }

    /// Sets how long the progress stays, at least, once it has shown. It starts as 300 ms.
    pub fn set_busy_minimum(&mut self, minimum: Duration) -> &mut Self {
        self.change(move |driver| driver.pacing.minimum = minimum)
    }

    /// Sets the least time between two states on the screen. The states in between are skipped, and
    /// the last always shows. It starts as 16 ms.
    pub fn set_refresh_interval(&mut self, interval: Duration) -> &mut Self {
        self.change(move |driver| driver.set_refresh_interval(interval))
    }

    /// Replaces the built-in child for errors with one that `make` makes for each.
    pub fn set_error_child<W: AsWidget>(
        &mut self,
        make: impl FnMut(&E) -> W + 'static,
    ) -> &mut Self {
        let render = slot::from_closure(make);
        self.change(|driver| driver.render_error = Some(render))
    }

    /// Replaces the built-in child for progress with one that `make` makes for each run. That child
    /// can follow the ticks with [`observe_local`](super::observe_local).
    pub fn set_progress_child<W: AsWidget>(
        &mut self,
        make: impl FnMut(&P) -> W + 'static,
    ) -> &mut Self {
        let render = slot::from_closure(make);
        self.change(|driver| driver.render_progress = Some(render))
    }

    /// Replaces the built-in child that shows while no value is bound.
    pub fn set_unbound_child<W: AsWidget>(
        &mut self,
        mut make: impl FnMut() -> W + 'static,
    ) -> &mut Self {
        let render = slot::from_closure(move |()| make());
        self.change(|driver| driver.render_unbound = Some(render))
    }

    fn change(&mut self, change: impl FnOnce(&mut Driver<T, E, P>) + 'static) -> &mut Self {
        self.remote.send(|driver| {
            driver.stale = true;
            change(driver);
        });
        self
    }
}

impl<T, E, P> Clone for AsyncView<T, E, P> {
    fn clone(&self) -> Self {
        Self { group: self.group.clone(), remote: self.remote.clone() }
    }
}

impl<T, E, P> Deref for AsyncView<T, E, P> {
    type Target = Group;

    fn deref(&self) -> &Group {
        &self.group
    }
}

impl<T, E, P> DerefMut for AsyncView<T, E, P> {
    fn deref_mut(&mut self) -> &mut Group {
        &mut self.group
    }
}

impl<T, E, P> AsWidget for AsyncView<T, E, P> {
    fn as_widget(&self) -> Widget {
        self.as_base_widget()
    }
}

impl<T, E, P> From<AsyncView<T, E, P>> for Group {
    fn from(view: AsyncView<T, E, P>) -> Self {
        view.group
    }
}

impl<T, E, P> fmt::Debug for AsyncView<T, E, P> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("AsyncView").field("group", &self.group).finish_non_exhaustive()
    }
}

/// The presenter of [`AsyncView::display`].
struct AsText;

impl<T: Display> Presenter<T> for AsText {
    type Widget = Text;

    fn create(&mut self, value: &T) -> Text {
        let mut text = Text::new("");
        self.update(&mut text, value);
        text
    }

    fn update(&mut self, text: &mut Text, value: &T) {
        if let Some(view) = text.parent().and_then(|slot| slot.parent()) {
            text.set_label_font(view.label_font());
            text.set_label_size(view.label_size());
            text.set_label_color(view.label_color());
        }
        text.set_text(value);
    }
}
