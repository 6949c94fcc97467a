//! Keeps the keyboard focus in a view while its children come and go.
//!
//! When the focused widget is hidden, disabled or deleted, FLTK gives the focus to the first widget
//! of the window. So a view first moves it to a *holder*, an empty widget over the whole view that
//! draws a focus box, and passes it on as soon as a child has a control.

use std::cell::Cell;
use std::rc::Rc;

use fltk::enums::{Color, Event, Key};
use fltk::group::Group;
use fltk::prelude::*;
use fltk::widget::Widget;
use fltk::{app, draw};

use super::layout::{Area, repaint};

#[derive(Clone)]
pub(super) struct Focus {
    pub(super) holder: Widget,
    /// The focus last left the view for another window, so FLTK will bring it back here.
    is_away: Rc<Cell<bool>>,
}

impl Focus {
    /// Adds the holder to the current group.
    pub(super) fn new() -> Self {
        let mut holder = Widget::default();
        let this = Self { holder: holder.clone(), is_away: Rc::default() };
        let is_away = Rc::clone(&this.is_away);
        holder.draw(|holder| paint(holder));
        holder.handle(move |holder, event| match event {
            // It is no stop for Tab.
            Event::Focus => {
                repaint(holder);
                holder.has_focus() || is_away.get() && !window_has_focus(holder)
            }
            Event::Unfocus => {
                is_away.set(!window_has_focus(holder));
                repaint(holder);
                true
            }
            Event::Shortcut if app::event_key() == Key::Tab => wrap_round(holder),
            _ => false,
        });
        this
    }

    /// Notes where the focus goes when it leaves `child`, a child of the view.
    pub(super) fn watch(&self, child: &mut Group) {
        let is_away = Rc::clone(&self.is_away);
        child.handle(move |child, event| {
            if event == Event::Unfocus {
                is_away.set(!window_has_focus(child));
            }
            false
        });
    }

    /// Takes the focus out of `widget`, if it is there. Call it before the widget goes.
    pub(super) fn vacate(&self, widget: &impl WidgetExt) {
        if app::focus().is_some_and(|focused| focused.inside(widget)) {
            app::set_focus(&self.holder);
            repaint(&self.holder);
        }
    }

    /// Offers the focus to `widget` or a control in it, if no control has it: if the holder does, or
    /// the window itself, which had no control to give it to.
    pub(super) fn offer(&self, widget: &mut impl WidgetExt) {
        let window = self.holder.top_window().and_then(|window| window.as_group());
        if self.holder.has_focus() || window.is_some_and(|window| window.has_focus()) {
            let _ = widget.take_focus();
        }
    }

    pub(super) fn set_visible(&self, widget: &mut impl WidgetExt, visible: bool) {
        if visible {
            widget.show();
        } else {
            self.vacate(widget);
            widget.hide();
        }
    }
}

/// Where the focused widget is under `root`, as the index of each child on the way down.
pub(super) fn place_under(root: &Group) -> Option<Vec<i32>> {
    let mut widget = app::focus().filter(|focused| focused.inside(root))?.as_base_widget();
    let mut place = Vec::new();
    while !widget.is_same(root) {
        let parent = widget.parent()?;
        place.push(parent.find(&widget));
        widget = parent.as_base_widget();
    }
    place.reverse();
    Some(place)
}

/// The widget at `place` under `root`, if it shows and is enabled.
pub(super) fn widget_at(root: &Group, place: &[i32]) -> Option<Widget> {
    let descend = |widget: Widget, &index| widget.as_group()?.child(index);
    place
        .iter()
        .try_fold(root.as_base_widget(), descend)
        .filter(|it| it.visible_r() && it.active_r())
}

/// Takes a Tab that no widget wanted from the view to the other end of the window. FLTK does that
/// only if the two ends are in different children of the window.
fn wrap_round(holder: &Widget) -> bool {
    let is_plain = !(app::is_event_ctrl() || app::is_event_alt() || app::is_event_command());
    let is_in_view = app::focus().zip(holder.parent()).is_some_and(|(it, view)| it.inside(&view));
    let window = holder.top_window().and_then(|window| window.as_group());
    is_plain && is_in_view && window.is_some_and(|mut window| window.take_focus().is_ok())
}

fn window_has_focus(widget: &impl WidgetExt) -> bool {
    let window = widget.top_window().and_then(|window| window.as_group());
    app::focus().zip(window).is_some_and(|(focused, window)| focused.inside(&window))
}

fn paint(holder: &Widget) {
    if holder.has_focus() && app::visible_focus() {
        let Area { x, y, w, h } = Area::of(holder).inset(2, 2);
        draw::set_draw_color(Color::Foreground);
        draw::draw_focus_rect(x, y, w, h);
    }
}
