//! The place in a view for a child that the user makes.

use fltk::group::Group;
use fltk::prelude::*;
use fltk::widget::Widget;

use super::AsWidget;
use super::focus::{self, Focus};
use super::layout::{self, Area};
use super::retire::retire;
use crate::raw::catch;

/// Makes the child that shows a value, and can update it in place.
///
/// That keeps its scroll position and focus, and suits a value that changes often: the fltk crate
/// leaks 40 bytes for each widget that is deleted.
///
/// ```no_run
/// use tercet::fltk::fltk::{prelude::*, valuator::FillDial};
/// use tercet::fltk::{AsyncView, Presenter};
///
/// struct Gauge;
///
/// impl Presenter<f64> for Gauge {
///     type Widget = FillDial;
///
///     fn create(&mut self, level: &f64) -> FillDial {
///         let mut dial = FillDial::default();
///         self.update(&mut dial, level);
///         dial
///     }
///
///     fn update(&mut self, dial: &mut FillDial, level: &f64) {
///         dial.set_value(*level);
///     }
/// }
///
/// AsyncView::with_presenter(Gauge).bind(&tercet::AsyncValue::new(0.5));
/// ```
pub trait Presenter<T> {
    /// The type of the child.
    type Widget: AsWidget;

    /// Makes a child for `value`. The view sizes it, and deletes it when it is replaced.
    fn create(&mut self, value: &T) -> Self::Widget;

    /// Makes `widget` show a new value; the view then redraws it. The default replaces it with a
    /// new child.
    fn update(&mut self, widget: &mut Self::Widget, value: &T) {
        *widget = self.create(value);
    }
}

/// Returns the child that shows an `X`: a new one, or the one from last time.
pub(super) type Render<X> = Box<dyn FnMut(&X) -> Widget>;

pub(super) fn from_closure<X, W: AsWidget>(mut make: impl FnMut(&X) -> W + 'static) -> Render<X> {
    Box::new(move |subject| make(subject).as_widget())
}

pub(super) fn from_presenter<T, R: Presenter<T, Widget: 'static> + 'static>(
    mut presenter: R,
) -> Render<T> {
    let mut shown: Option<(R::Widget, Widget)> = None;
    Box::new(move |value| {
        let is_in_use = |widget: &Widget| !widget.was_deleted() && widget.parent().is_some();
        let child = match shown.take().filter(|(_, widget)| is_in_use(widget)) {
            Some((mut child, _)) => {
                presenter.update(&mut child, value);
                child
            }
            None => presenter.create(value),
        };
        let widget = child.as_widget();
        shown = Some((child, widget.clone()));
        widget
    })
}

/// A group with at most one child, which fills it.
pub(super) struct Slot {
    pub(super) group: Group,
    focus: Focus,
}

impl Slot {
    pub(super) fn new(focus: &Focus) -> Self {
        let mut group = layout::panel();
        group.end();
        group.resize_callback(|group, _, _, _, _| fit(group));
        focus.watch(&mut group);
        Self { group, focus: focus.clone() }
    }

    /// Makes what `render` returns the only child. The error is the message of its panic.
    pub(super) fn fill<X>(&mut self, render: &mut Render<X>, subject: &X) -> Result<(), String> {
        // A child may take its first size from its parent, and a hidden slot has not kept up.
        if let Some(view) = self.group.parent().filter(|_| !self.group.visible()) {
            Area::of(&view).place(&mut self.group);
        }
        let focused = focus::place_under(&self.group);
        let outer = Group::try_current();
        self.group.begin();
        let child = catch(|| render(subject));
        Group::set_current(outer.filter(|outer| !outer.was_deleted()).as_ref());
        if !self.group.was_deleted() {
            self.keep_only(child.as_ref().ok());
            if let Ok(child) = &child
                && self.group.children() == 0
            {
                self.group.add(child);
            }
            fit(&self.group);
            // A new child is usually the old one's twin, and the user is still at the same control.
            if let Some(mut twin) = focused.and_then(|place| focus::widget_at(&self.group, &place))
            {
                self.focus.offer(&mut twin);
            }
        }
        child.map(drop)
    }

    pub(super) fn clear(&mut self) {
        if !self.group.was_deleted() {
            self.keep_only(None);
        }
    }

    fn keep_only(&mut self, keep: Option<&Widget>) {
        for child in self.group.clone().into_iter().filter(|child| Some(child) != keep) {
            self.focus.vacate(&child);
            self.group.remove(&child);
            retire(child);
        }
    }
}

fn fit(group: &Group) {
    if let Some(mut child) = group.child(0) {
        Area::of(group).place(&mut child);
    }
}
